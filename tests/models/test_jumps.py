"""A jump between modes must leave the posterior as it is.

A chain without jumps supplies draws from the posterior, on a sample so short that it needs none. Each draw then gets
one jump, and no statistic may shift. Since the draws are compared in pairs, a shift stands out that two separate chains
would hide in their noise.
"""

import numpy as np
import pytest
from scipy.stats import rankdata

import creditshocks as cs
from creditshocks.models.jumps import jump_between_modes
from creditshocks.models.modes import ModeMapper
from creditshocks.models.rounds import Rounds
from tests.economies import noise

priors, volatility = cs.priors, cs.volatility
DATA, BATCHES, LIMIT = noise(14), 100, 4.5
SHRINKAGE = priors.NormalGamma(global_prior=(6, 1), degrees_of_freedom=8, intercept_sd=0.5)
RULES = {
    "threshold": lambda **given: cs.ThresholdVAR(DATA, 1, threshold_variable="a", delay=(1, 2), trim=0.25, **given),
    "markov": lambda **given: cs.MarkovSwitchingVAR(DATA, 1, **given),
    "markov on a covariate": lambda **given: cs.MarkovSwitchingVAR(DATA, 1, transition_covariates="a", **given),
    "mixture": lambda **given: cs.MixtureVAR(DATA, 1, weight_covariates=["a"], **given),
    "smooth transition": lambda **given: cs.SmoothTransitionVAR(DATA, 1, transition_variable="a", **given),
}
VOLATILITIES = {"constant": volatility.Constant(), "common": volatility.Common()}


def draws_without_jumps(engine, count, rng):
    """Each state with its rows, which hold the regimes and the weights that go with it."""
    state, draws = engine.start(0.5, rng), []
    engine.sweep(state, 1.0, 200, rng)
    for _ in range(count):
        engine.sweep(state, 1.0, 3, rng)
        rounds = Rounds(engine, state, 1.0, rng)
        rows = rounds.rows(engine.rule.rows)
        rounds.update_regimes_and_vars(rows, 1, engine.rule.steps)
        draws.append((state.copy(), rows))
    return draws


def rough_map(engine, states, rng):
    """Drawn from a few states, and then spoilt: its modes differ in every local scale, so that jumps move those too."""
    mapper = ModeMapper(engine.rule)
    given = engine.given({name: value[None] for name, value in engine.read(states).items()})
    modes = mapper.unpack(mapper.cluster(mapper.survey(states, given), np.ones(len(states))))
    modes.size[:] = 1e3
    modes.log_local_mean[:] = rng.normal(-1.5, 0.5, modes.log_local_mean.shape)
    modes.log_local_sd[:] = rng.uniform(0.9, 1.2, modes.log_local_sd.shape)
    return modes


def statistics(engine, states, paths):
    """(draw, statistic): the rank of each variable, each variable's mean rank, the likelihood and the regimes."""
    values = engine.read(states)
    columns = [value.reshape(len(states), -1) for value in values.values()]
    columns.append(engine.infer_regimes({name: value[None] for name, value in values.items()}).pointwise[0])
    columns.append(np.column_stack([paths.sum(axis=1), np.abs(np.diff(paths)).sum(axis=1)]))
    ranks = [rankdata(own, axis=0) / len(states) - 0.5 for own in columns if own.size]
    ranks += [own**2 for own in ranks]
    return np.column_stack([*ranks, *(own.mean(axis=1) for own in ranks)])


def largest_shift(model, jump=jump_between_modes, count=4000):
    """The largest z-score of any statistic's change over one jump, and the share of jumps that were accepted."""
    engine, rng = model.engine, np.random.default_rng(0)
    modes = rough_map(engine, np.array([state for state, _ in draws_without_jumps(engine, 200, rng)]), rng)
    draws = draws_without_jumps(engine, count, rng)
    states, paths = np.array(2 * [state for state, _ in draws]), np.array(2 * [rows.path for _, rows in draws])
    for state, path, (_, rows) in zip(states[count:], paths[count:], draws, strict=True):
        jump(engine.rule, modes, engine.split(state).model, rows._replace(path=path), rng)
    before, after = np.split(statistics(engine, states, paths), 2)
    # Neighbouring draws are correlated, so the errors come from the means of batches.
    shifts = (after - before).reshape(BATCHES, count // BATCHES, -1).mean(axis=1)
    scores = shifts.mean(axis=0) / (shifts.std(axis=0, ddof=1) + 1e-12) * np.sqrt(BATCHES)
    return np.abs(scores).max(), (states[:count] != states[count:]).any(axis=1).mean()


@pytest.mark.parametrize("scales", ["constant", pytest.param("common", marks=pytest.mark.long)])
@pytest.mark.parametrize("rule", RULES)
def test_a_jump_shifts_no_statistic(rule, scales):
    shift, accepted = largest_shift(RULES[rule](prior=SHRINKAGE, volatility=VOLATILITIES[scales]))
    assert shift < LIMIT
    assert accepted > 0.05, "a jump that is never accepted would pass too"

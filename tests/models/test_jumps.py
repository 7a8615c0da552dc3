"""A jump between modes must leave the posterior as it is.

A chain without jumps supplies draws from the posterior, on a sample so short that it needs none. Each draw then gets
one jump, and no statistic may shift. Since the draws are compared in pairs, a shift stands out that two separate chains
would hide in their noise.

A Metropolis-Hastings step is reversible as well: a pair of draws is as likely in one order as in the other. So for any
two statistics f and g, f(before) g(after) - g(before) f(after) must not be off zero either.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import rankdata

import creditshocks as cs
from creditshocks.kernels.compiling import borrowing
from creditshocks.kernels.priors.normal_gamma import NormalGammaPrior, log_density_of_local
from creditshocks.kernels.rules.steps import REGIMES_HELD
from creditshocks.kernels.sweep import sweep
from creditshocks.kernels.volatility.scales import VOLATILITY_HELD, Process
from creditshocks.models.jumps import jump_between_modes
from creditshocks.models.modes import ModeMapper
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.abilities import regression_rows
from tests.economies import noise

priors, volatility = cs.priors, cs.volatility
DATA, DRAWS, BATCHES, LIMIT = noise(14), 4000, 100, 4.5
POOLED = priors.NormalGamma(global_prior=(6, 1), degrees_of_freedom=8, intercept_sd=0.5)
# Here each regime has local variances of its own, which a jump moves too.
SHRINKAGE = priors.NormalGamma(global_prior=(6, 1), degrees_of_freedom=8, intercept_sd=0.5, sparse=True)
OTHER_PRIORS = {
    "triangular": priors.NormalGamma(global_prior=(6, 0.4), variance_prior=(4, 3), intercept_sd=0.5),
    "conjugate": priors.Conjugate(tightness=None, degrees_of_freedom=8, intercept_sd=0.5),
    "horseshoe": priors.Horseshoe(degrees_of_freedom=8, intercept_sd=0.5),
}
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
    """Drawn from a few states, and then spoilt: its modes differ in every local variance, so jumps move those too."""
    mapper = ModeMapper(engine.rule)
    given = engine.given({name: value[None] for name, value in engine.read(states).items()})
    modes = mapper.unpack(mapper.cluster(mapper.survey(states, given), np.ones(len(states))))
    modes.size[:] = 1e3
    modes.log_local_mean[:] = rng.normal(-1.5, 0.5, modes.log_local_mean.shape)
    modes.log_local_sd[:] = rng.uniform(0.9, 1.2, modes.log_local_sd.shape)
    return modes


def ranked(values):
    return rankdata(values, axis=0) / len(values) - 0.5


def shifts(engine, states, paths):
    """(pair, statistic): changes in each variable's rank and its mean rank, in the likelihood and in the regimes."""
    values = engine.read(states)
    columns = [value.reshape(len(states), -1) for value in values.values()]
    columns.append(engine.infer_regimes({name: value[None] for name, value in values.items()}).pointwise[0])
    columns.append(np.column_stack([paths.sum(axis=1), np.abs(np.diff(paths)).sum(axis=1)]))
    ranks = [ranked(own) for own in columns if own.size]
    ranks += [own**2 for own in ranks]
    before, after = np.split(np.column_stack([*ranks, *(own.mean(axis=1) for own in ranks)]), 2)
    return after - before


def asymmetry(engine, states):
    """(pair,): the cross-products above, of each coefficient's size and its local variance."""
    places = engine.parameters.coefs.places
    size_before, size_after = np.split(ranked(np.abs(states[:, places.deviation])), 2)
    local_before, local_after = np.split(ranked(states[:, places.local]), 2)
    return (local_before * size_after - size_before * local_after).mean(axis=1)


def largest_shift(model, jump=jump_between_modes):
    """The largest z-score of any statistic over one jump, and the share of jumps that were accepted."""
    engine, rng = model.engine, np.random.default_rng(0)
    modes = rough_map(engine, np.array([state for state, _ in draws_without_jumps(engine, 200, rng)]), rng)
    draws = draws_without_jumps(engine, DRAWS, rng)
    states, paths = np.array(2 * [state for state, _ in draws]), np.array(2 * [rows.path for _, rows in draws])
    for state, path, (_, rows) in zip(states[DRAWS:], paths[DRAWS:], draws, strict=True):
        jump(engine.rule, modes, engine.split(state).model, rows._replace(path=path), rng)
    changes = np.column_stack([shifts(engine, states, paths), asymmetry(engine, states)])
    # Neighbouring draws are correlated, so the errors come from the means of batches.
    batches = changes.reshape(BATCHES, DRAWS // BATCHES, -1).mean(axis=1)
    scores = batches.mean(axis=0) / (batches.std(axis=0, ddof=1) + 1e-12) * np.sqrt(BATCHES)
    return np.abs(scores).max(), (states[:DRAWS] != states[DRAWS:]).any(axis=1).mean()


def assert_no_shift(model):
    shift, accepted = largest_shift(model)
    assert shift < LIMIT
    assert accepted > 0.05, "a jump that is never accepted would pass too"


@pytest.mark.parametrize("scales", ["constant", pytest.param("common", marks=pytest.mark.slow)])
@pytest.mark.parametrize("rule", RULES)
def test_a_jump_shifts_no_statistic(rule, scales):
    assert_no_shift(RULES[rule](prior=POOLED, volatility=VOLATILITIES[scales]))


@pytest.mark.long
@pytest.mark.parametrize("scales", VOLATILITIES)
@pytest.mark.parametrize("rule", RULES)
def test_nor_does_it_when_it_moves_each_regimes_local_variances(rule, scales):
    assert_no_shift(RULES[rule](prior=SHRINKAGE, volatility=VOLATILITIES[scales]))


@pytest.mark.long
@pytest.mark.parametrize("prior", OTHER_PRIORS)
@pytest.mark.parametrize("rule", ["threshold", "markov"])
def test_nor_does_it_under_the_other_forms_of_prior(rule, prior):
    assert_no_shift(RULES[rule](prior=OTHER_PRIORS[prior]))


# Two faults that give a wrong posterior, and that no test of whole chains notices at a size that CI can afford.

FAULTY = [pytest.param(rule, "constant", marks=[] if rule == "threshold" else [pytest.mark.long]) for rule in RULES]
FAULTY += [pytest.param("threshold", "common", marks=pytest.mark.long)]
FAULTY += [pytest.param(rule, "common", marks=pytest.mark.slow) for rule in RULES if rule != "threshold"]


def jump_with_a_sweep_if_accepted(rule, modes, state, rows, rng):
    if jump_between_modes(rule, modes, state, rows, rng) is not None:
        rows = rows._replace(values=regression_rows(rule, rows.values, state))
        sweep(rule.parameters.system, REGIMES_HELD, Process(), rows, VOLATILITY_HELD, state, 1.0, 1, rng)


@pytest.mark.parametrize(("rule", "scales"), FAULTY)
def test_a_sweep_that_only_accepted_jumps_get_is_caught(rule, scales):
    model = RULES[rule](prior=SHRINKAGE, volatility=VOLATILITIES[scales])
    assert largest_shift(model, jump_with_a_sweep_if_accepted)[0] > LIMIT


@borrowing
def cancelling_the_constant(prior: NormalGammaPrior, local: float, scale: float, shape: float) -> float:
    return log_density_of_local(prior, local, scale, shape) + 0.5 * math.log(local)


@pytest.mark.parametrize(("rule", "scales"), FAULTY)
def test_a_jump_that_leaves_out_the_coefficients_normalising_constant_is_caught(rule, scales):
    model = RULES[rule](prior=SHRINKAGE, volatility=VOLATILITIES[scales])
    system = model.engine.parameters.system
    step = replace(system.coefs.log_density_of_local, kernel=cancelling_the_constant)
    model.engine.parameters.system = replace(system, coefs=replace(system.coefs, log_density_of_local=step))
    assert largest_shift(model)[0] > LIMIT

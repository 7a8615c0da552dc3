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
from creditshocks.models.rounds import Rounds
from tests.models.faults import misstated
from tests.models.jumping import POOLED, RULES, VOLATILITIES, jump, rough_jumps

priors = cs.priors
DRAWS, BATCHES, LIMIT = 4000, 100, 4.5
# Here each regime has local variances of its own, which a jump moves too.
SHRINKAGE = priors.NormalGamma(global_prior=(6, 1), degrees_of_freedom=8, intercept_sd=0.5, sparse=True)
OTHER_PRIORS = {
    "triangular": priors.NormalGamma(global_prior=(6, 0.4), variance_prior=(4, 3), intercept_sd=0.5),
    "conjugate": priors.Conjugate(tightness=None, degrees_of_freedom=8, intercept_sd=0.5),
    "horseshoe": priors.Horseshoe(degrees_of_freedom=8, intercept_sd=0.5),
}


def draws_without_jumps(engine, count, rng):
    """States, and the regimes that go with each."""
    state, states, paths = engine.start(0.5, rng), [], []
    engine.sweep(state, 1.0, 200, rng)
    for _ in range(count):
        rounds = Rounds(engine, state, 1.0, rng)
        rounds.sweep(4, engine.rule.steps)
        states.append(state.copy())
        paths.append(rounds.path)
    return np.array(states), np.array(paths)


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


def largest_shift(model, jump=jump, count=DRAWS, seed=0):
    """The largest z-score of any statistic over one jump, and the share of jumps that were accepted."""
    engine, rng = model.engine, np.random.default_rng(seed)
    jumps = rough_jumps(engine, draws_without_jumps(engine, 200, rng)[0], rng)
    states, paths = (np.concatenate([own, own]) for own in draws_without_jumps(engine, count, rng))
    for state, path in zip(states[count:], paths[count:], strict=True):
        rounds = Rounds(engine, state, 1.0, rng)
        rounds.path = path
        jump(rounds, jumps)
    changes = np.column_stack([shifts(engine, states, paths), asymmetry(engine, states)])
    # Neighbouring draws are correlated, so the errors come from the means of batches.
    batches = changes.reshape(BATCHES, count // BATCHES, -1).mean(axis=1)
    scores = batches.mean(axis=0) / (batches.std(axis=0, ddof=1) + 1e-12) * np.sqrt(BATCHES)
    return np.abs(scores).max(), (states[:count] != states[count:]).any(axis=1).mean()


def assert_no_shift(model):
    """Among some ten thousand statistics in all, one may pass the limit by chance.

    As in calibration, such a test is repeated once, on a fresh sample four times as large. That doubles a true shift.
    """
    shift, accepted = largest_shift(model)
    if shift >= LIMIT:
        shift, accepted = largest_shift(model, count=4 * DRAWS, seed=1)
    assert shift < LIMIT
    assert accepted > 0.05, "a jump that is never accepted would pass too"


@pytest.mark.parametrize("rule", RULES)
def test_a_jump_shifts_no_statistic(rule):
    assert_no_shift(RULES[rule](prior=POOLED))


@pytest.mark.long
@pytest.mark.parametrize("scales", ["outliers", "student t", "episode"])
@pytest.mark.parametrize("rule", RULES)
def test_nor_does_it_when_it_carries_a_volatility(rule, scales):
    assert_no_shift(RULES[rule](prior=POOLED, volatility=VOLATILITIES[scales]))


@pytest.mark.long
@pytest.mark.parametrize("scales", ["constant", "common"])
@pytest.mark.parametrize("rule", RULES)
def test_nor_does_it_when_it_moves_each_regimes_local_variances(rule, scales):
    assert_no_shift(RULES[rule](prior=SHRINKAGE, volatility=VOLATILITIES[scales]))


@pytest.mark.long
@pytest.mark.parametrize("rule", ["threshold", "markov", "mixture", "smooth transition"])
def test_nor_does_it_when_it_carries_a_volatilitys_slopes(rule):
    assert_no_shift(RULES[rule](prior=POOLED, volatility=VOLATILITIES["covariates"]))


@pytest.mark.long
def test_a_jump_that_carries_the_slopes_under_the_wrong_prior_is_caught():
    model = RULES["markov"](prior=POOLED, volatility=VOLATILITIES["covariates"])
    block = model.engine.volatility
    block.process = replace(block.process, carry=misstated(block.process.carry, "slope_prior.sd", 0.4))
    assert largest_shift(model)[0] > LIMIT


STOCHASTIC = VOLATILITIES["by shock"]


@pytest.mark.long
@pytest.mark.parametrize("rule", ["threshold", "markov", "mixture", "smooth transition"])
def test_nor_does_it_under_a_volatility_for_each_shock(rule):
    """The smooth transition's jump holds the volatility. The other rules' jumps are gradual."""
    assert_no_shift(RULES[rule](prior=SHRINKAGE if rule == "markov" else POOLED, volatility=STOCHASTIC))


@pytest.mark.long
def test_nor_does_a_gradual_jump_between_thresholds_whose_regimes_share_their_impact_matrix():
    assert_no_shift(RULES["threshold"](prior=SHRINKAGE, covariance="shared", volatility=STOCHASTIC))


@pytest.mark.long
def test_nor_does_a_gradual_jump_that_holds_the_slopes():
    assert_no_shift(RULES["markov"](prior=POOLED, volatility=replace(STOCHASTIC, covariates="b", slope_sd=0.8)))


@pytest.mark.long
def test_a_gradual_jump_that_relaxes_the_volatility_under_the_wrong_prior_is_caught():
    model = RULES["threshold"](prior=POOLED, volatility=STOCHASTIC)
    block = model.engine.volatility
    block.process = replace(block.process, relax=misstated(block.process.relax, "path_prior.sd_scale", 2.0))
    assert largest_shift(model)[0] > LIMIT


@pytest.mark.parametrize("scales", ["outliers", "covariates", "by shock"])
@pytest.mark.parametrize("rule", RULES)
def test_a_jump_returns_the_log_likelihood_and_leaves_the_weights_of_its_new_state(rule, scales):
    engine, rng = RULES[rule](prior=POOLED, volatility=VOLATILITIES[scales]).engine, np.random.default_rng(0)
    states, paths = draws_without_jumps(engine, 200, rng)
    jumps, checked = rough_jumps(engine, states, rng), 0
    for state, path in zip(states[:60], paths, strict=False):
        rounds = Rounds(engine, state, 1.0, rng)
        rounds.path = path
        if not np.isnan(found := jump(rounds, jumps)):
            given, checked = engine.given_states(state[None]), checked + 1
            assert found + engine.log_jacobian == pytest.approx(given.density[0, 0, np.arange(len(path)), path].sum())
            np.testing.assert_allclose(rounds.weighting.weights, 1 / given.scale[0, 0])
    assert checked > 3


@pytest.mark.long
@pytest.mark.parametrize("prior", OTHER_PRIORS)
@pytest.mark.parametrize("rule", ["threshold", "markov"])
def test_nor_does_it_under_the_other_forms_of_prior(rule, prior):
    assert_no_shift(RULES[rule](prior=OTHER_PRIORS[prior]))


# Two faults that give a wrong posterior, and that no test of whole chains notices at a size that CI can afford.

FAULTY = [pytest.param(rule, "constant", marks=[] if rule == "threshold" else [pytest.mark.long]) for rule in RULES]
FAULTY += [pytest.param("threshold", "common", marks=pytest.mark.long)]
FAULTY += [pytest.param(rule, "common", marks=pytest.mark.slow) for rule in RULES if rule != "threshold"]


def jump_with_a_sweep_if_accepted(rounds, jumps):
    if not np.isnan(jump(rounds, jumps)):
        # The jump has not filled the rows that a smooth transition's VARs see, so this sweep is told that they vary.
        steps, rows = replace(REGIMES_HELD, regression_rows=rounds.engine.rule.steps.regression_rows), rounds.rows()
        system, state = rounds.engine.parameters.system, rounds.parts.model
        rounds.engine.sweep_unweighted(system, steps, rows._replace(as_observed=False), state, 1, rounds.rng)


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


@pytest.mark.long
@pytest.mark.parametrize(
    ("scales", "field"), [("outliers", "outlier_a"), ("student t", "shape"), ("episode", "decay_a")]
)
def test_a_volatility_that_is_carried_under_the_wrong_prior_is_caught(scales, field):
    model = RULES["markov"](prior=POOLED, volatility=VOLATILITIES[scales])
    block = model.engine.volatility
    block.process = replace(block.process, carry=misstated(block.process.carry, field, 2.0))
    assert largest_shift(model)[0] > LIMIT


@pytest.mark.long
def test_so_is_a_centre_that_is_integrated_out_under_the_wrong_prior():
    model = RULES["markov"](prior=POOLED)
    system = model.engine.parameters.system
    model.engine.parameters.system = replace(system, centre=replace(system.centre, base=3 * system.centre.base))
    assert largest_shift(model)[0] > LIMIT

"""Modes that sweeps never cross between get their enumerated weights from a default fit."""

import itertools
import os

import numpy as np
import pytest
from scipy.special import betaln, logsumexp, softmax
from scipy.stats import invgamma

import creditshocks as cs
from creditshocks.kernels.jumps.acceptance import log_mass
from creditshocks.models import samplers
from creditshocks.models.modes import ModeMapper
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.hidden import Hidden
from tests.economies import assert_mean, noise, posterior, quick, table
from tests.models.oracles import standardised

ROWS = 15
PRIOR = cs.priors.Minnesota(own_lag=0, tightness=1e-4, variance_scale=1e-4)
PATHS = np.array([(0, *rest) for rest in itertools.product(range(2), repeat=ROWS - 1)])


@pytest.fixture(scope="module")
def three_levels():
    """Three tight groups of dates. Of two regimes, one takes a single group and the other has to hold two."""
    levels = np.repeat([0.0, 1.0, 2.3], ROWS // 3) + 0.01 * np.random.default_rng(0).standard_normal(ROWS)
    return table(np.append(1.0, levels))


def evidence(model, members):
    """log p(data) for each row of ``members``: the mean is integrated exactly and the variance on a grid."""
    y, logs = standardised(model)[1][:, 0], np.linspace(-14, 4, 150)
    variances = np.exp(logs)
    count, total, squares = ((members @ y**power)[:, None] for power in range(3))
    likelihood = -(squares - total**2 / (variances + count)) / variances - count * logs - np.log1p(count / variances)
    return logsumexp(likelihood / 2 + invgamma.logpdf(variances, 1.5, scale=0.5e-4) + logs, axis=1)


def markov(data):
    moves = [[((PATHS[:, :-1] == i) & (PATHS[:, 1:] == j)).sum(axis=1) for j in (i, 1 - i)] for i in range(2)]
    model = cs.MarkovSwitchingVAR(data, 1, prior=PRIOR, transition_prior=(3, 1))
    return model, sum(betaln(3 + stays, 1 + leaves) for stays, leaves in moves)


def mixture(data):
    """The covariate's slope and the constant are integrated on a grid."""
    model = cs.MixtureVAR(data, 1, prior=PRIOR, weight_covariates=["a"], lagged_weight=False, weight_sd=1)
    grid = np.array(list(itertools.product(np.linspace(-4, 4, 17), repeat=2)))
    odds = model.engine.rule.standardised @ grid.T
    return model, logsumexp(PATHS @ odds - np.logaddexp(0, odds).sum(axis=0) - (grid**2).sum(axis=1) / 2, axis=1)


def first_two_groups_together(fit):
    drawn = fit.reduced_form.weights[..., 1]
    return drawn[..., 2] == drawn[..., 7]


@pytest.mark.parametrize("build", [markov, mixture])
def test_hidden_regimes_get_the_enumerated_weights_of_modes_that_sweeps_cannot_leave(build, three_levels):
    model, log_prior = build(three_levels)
    chances = softmax(log_prior + evidence(model, PATHS) + evidence(model, 1 - PATHS))
    exact = chances @ (PATHS[:, 2] == PATHS[:, 7])
    assert 0.1 < exact < 0.9
    together = first_two_groups_together(quick(model, 600, tune=200, chains=4))
    assert_mean(together, exact)
    assert np.abs(together.mean(axis=1) - exact).max() < 0.1
    # With too little tuning to draw a map there are no jumps.
    assert np.diff(first_two_groups_together(quick(model, 200))).mean() < 0.02


def test_a_threshold_gets_the_enumerated_weights_under_a_prior_that_is_not_conjugate(three_levels):
    outside = table(np.arange(ROWS + 1), ["z"])["z"]
    model = cs.ThresholdVAR(three_levels, 1, threshold_variable=outside, prior=PRIOR)
    thresholds = model.engine.rule.grid.thresholds
    above = (np.arange(ROWS) > thresholds[:, None]) * 1
    exact = softmax(evidence(model, above) + evidence(model, 1 - above)) @ (thresholds > 7)
    assert 0.1 < exact < 0.9
    upper = posterior(quick(model, 600, tune=200, chains=4))["threshold"].to_numpy() > 7
    assert_mean(upper, exact)
    assert np.abs(upper.mean(axis=1) - exact).max() < 0.1
    assert np.diff(posterior(quick(model, 200, tune=200, mixing="local"))["threshold"] > 7).mean() < 0.02


def starting_in(monkeypatch, mode_of):
    """Each start begins in the mode that ``mode_of`` gives for its number: the first groups together, or the last."""
    count = itertools.count()
    paths = np.repeat([[0, 0, 1], [0, 1, 1]], ROWS // 3, axis=1)
    monkeypatch.setattr(Hidden, "first_path", lambda *_: paths[mode_of(next(count))])


def test_the_search_goes_on_until_both_groups_have_found_every_mode(three_levels, monkeypatch):
    model, _ = markov(three_levels)
    usual = posterior(quick(model, 10, tune=200, chains=4, cores=1)).attrs
    assert (usual["starts"], usual["modes"], usual["modes_found_once"]) == (24, 2, 0)

    # Among the first starts, one alone is in the second mode.
    starting_in(monkeypatch, lambda number: int(number == 10 or (number > 30 and number % 3 == 0)))
    fit = quick(model, 10, tune=200, chains=4, cores=1)
    assert (posterior(fit).attrs["starts"], posterior(fit).attrs["modes"]) == (48, 2)
    assert any("48 starts found 2 modes" in note and "1 in 48 or less" in note for note in fit.diagnose().notes)


def test_groups_that_found_different_modes_disagree_and_a_full_run_then_pools_them(three_levels, monkeypatch):
    model, log_prior = markov(three_levels)
    exact = softmax(log_prior + evidence(model, PATHS) + evidence(model, 1 - PATHS)) @ (PATHS[:, 2] == PATHS[:, 7])
    starting_in(monkeypatch, lambda number: int(number == 10))
    fit = quick(model, 200, tune=200, chains=4, cores=1)
    report, together = fit.diagnose(), first_two_groups_together(fit).mean(axis=1)
    assert (together == 1).sum() == 2, "the group that never found the second mode has no map of it"
    assert not report.converged
    assert any("96 starts" in note and "1 of them only once" in note and "1 in 48." in note for note in report.notes)

    starting_in(monkeypatch, lambda number: int(number == 10))
    fit = quick(model, 500, tune=200, chains=4, cores=1)
    assert fit.diagnose().converged and posterior(fit).attrs["attempts"] == 2
    assert_mean(first_two_groups_together(fit), exact)


@pytest.mark.long
@pytest.mark.skipif(not os.environ.get("CREDITSHOCKS_DATA"), reason="CREDITSHOCKS_DATA is not set")
@pytest.mark.parametrize("seed", [1, 2])
def test_a_mixture_finds_the_narrow_mode_that_holds_its_posterior_on_monthly_us_data(seed):
    """Nearly every start with weak feedback ends in a wide mode, where the calm regime has 76% of the dates."""
    from benchmarks.battery import us_monthly

    fit = quick(cs.MixtureVAR(us_monthly(), 2, weight_covariates=["ebp"]), 100, tune=500, chains=4, random_seed=seed)
    np.testing.assert_allclose(fit.regime_shares().mean("draw").max("regime"), 0.83, atol=0.015)


def test_a_tempered_fit_jumps_too(three_levels):
    """Its sweeps come two at a time, which is less than a round. Its two rungs are too near to cross by themselves."""
    together = first_two_groups_together(quick(markov(three_levels)[0], 200, tune=200, temperatures=2))
    assert np.diff(together).mean() > 0.1


@pytest.mark.parametrize(("draws", "attempts"), [(200, 1), (500, 2)])
def test_the_chains_begin_in_different_modes_and_so_disagree_if_no_jump_succeeds(
    three_levels, monkeypatch, draws, attempts
):
    monkeypatch.setattr(Hidden, "tries", 0)
    monkeypatch.setattr(samplers, "CEILING", 12)
    fit = quick(markov(three_levels)[0], draws, tune=200, chains=4)
    assert posterior(fit).attrs["attempts"] == attempts
    assert set(first_two_groups_together(fit).mean(axis=1).round()) == {0, 1}
    assert not fit.diagnose().converged


@pytest.mark.parametrize("prior", [cs.priors.NormalGamma(), cs.priors.NormalGamma(sparse=True)])
def test_a_modes_mass_does_not_follow_the_priors_normalising_constant(prior):
    """Once the local variances are near zero, still smaller ones leave the marginal likelihood as it is."""
    engine, rng = cs.ThresholdVAR(noise(40), 2, threshold_variable="a", prior=prior).engine, np.random.default_rng(0)
    parameters, state = engine.parameters, engine.start(0.5, rng)
    engine.sweep(state, 1.0, 50, rng)
    mapper = ModeMapper(engine)
    jumps, masses = mapper.jumps(mapper.draw(state[None], [np.array([0])], np.ones(1))), []
    shrunk = parameters.centre if parameters.centre.size else parameters.coefs
    for local in (1e-8, 1e-12):
        state[shrunk.places.local] = local
        rounds = Rounds(engine, state, 1.0, np.random.default_rng(0))
        rounds.path[:] = engine.rule.paths(state[engine.places["rule"]].astype(int))
        side = rounds.side()
        masses.append(
            log_mass(parameters.system, engine.rule.steps, engine.volatility.process, jumps, 0, side, rounds.rng)
        )
    assert masses[0] == pytest.approx(masses[1], abs=0.01)

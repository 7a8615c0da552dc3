"""Modes that sweeps never cross between get their enumerated weights from a default fit."""

import itertools

import numpy as np
import pytest
from scipy.special import betaln, logsumexp, softmax
from scipy.stats import invgamma

import creditshocks as cs
from tests.economies import assert_mean, posterior, quick, table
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

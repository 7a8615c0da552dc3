"""Moves of the learned scales, against the exact posterior of a small regression."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import creditshocks as cs
from creditshocks.kernels.algebra.regression import Regression, compute_score
from creditshocks.kernels.priors.moves import offer_locals
from tests.economies import assert_mean, noise


@pytest.mark.parametrize("blocks", [[0, 6], [0, 3, 6]], ids=["jointly", "by equation"])
def test_collapsed_offers_visit_two_sets_of_locals_in_their_exact_proportions(blocks):
    rng, layout = np.random.default_rng(0), cs.VAR(noise(16), 1).engine.parameters.system.coefs
    layout = replace(layout, fixed_mean=np.zeros(6), base=np.ones(6), blocks=np.array(blocks))
    regressors, covariance = rng.standard_normal((12, 1)) + 0.3 * rng.standard_normal((12, 3)), 0.2 * np.eye(2) + 0.8
    observed = regressors @ [[0.5, 0], [0, 0.3], [0.2, 0]] + rng.multivariate_normal([0, 0], covariance, 12)
    sets, design = np.array([[0.01, 0.02, 1, 0.3, 0.01, 1], [0.5, 1, 1, 0.02, 0.4, 1]]), np.kron(np.eye(2), regressors)
    spreads = [design * local @ design.T + np.kron(covariance, np.eye(12)) for local in sets]
    weights = np.array([stats.multivariate_normal(cov=own).pdf(observed.T.ravel()) for own in spreads])
    means = sets * [design.T @ np.linalg.solve(own, observed.T.ravel()) for own in spreads]

    joined, coefs, score, none = (
        np.hstack([regressors, observed]),
        np.zeros((1, 2, 3)),
        np.empty((1, 2, 3)),
        np.zeros(0),
    )
    moments, precision = (joined.T @ joined)[None], np.linalg.inv(covariance)[None].copy()
    compute_score(moments, coefs, score)
    at, now = Regression(np.zeros(6), np.zeros(6), sets[0].copy(), none, none, moments, precision, coefs, score), 0
    draws = np.empty((1, 40000, 7))
    for draw in draws[0]:
        now ^= offer_locals(layout, at, sets[1 - now], 0.0, rng)
        draw[0], draw[1:] = now, at.deviation
    assert_mean(draws, np.append(weights[1], weights @ means) / weights.sum())
    np.testing.assert_allclose(score[0], (observed - regressors @ coefs[0].T).T @ regressors, atol=1e-8)

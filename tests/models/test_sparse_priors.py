"""The horseshoe and SSVS against posteriors found by quadrature and by enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln, logsumexp, softmax

import creditshocks as cs
from creditshocks.errors import SpecificationError
from tests.economies import assert_mean, credit, noise, posterior, quick
from tests.models.oracles import standardised

GDP = credit(40)["gdp"]


def one_series(model, lag_sds):
    """For each row of prior deviations: the log evidence and the lags' posterior means, over a grid of variances."""
    (x, y, _), s = standardised(model), model.engine.parameters.scaling.residual_sd[0]
    noises = np.geomspace(0.2, 5, 60)
    sds = np.column_stack([lag_sds, np.ones(len(lag_sds))])[:, None]
    precision = x.T @ x / noises[:, None, None] + np.eye(x.shape[1]) / sds[..., None] ** 2
    pull = x.T @ y[:, 0] / noises[:, None]
    means = np.linalg.solve(precision, pull[None, ..., None])[..., 0]
    joint = 0.5 * ((means * pull).sum(-1) - np.linalg.slogdet(precision)[1] - (y**2).sum() / noises)
    joint += (
        stats.invgamma.logpdf(noises, 1.5, scale=s**2 / 2) + (1 - len(y) / 2) * np.log(noises) - np.log(sds).sum(-1)
    )
    return logsumexp(joint, axis=1), np.einsum("mv,mvl->ml", softmax(joint, axis=1), means[..., :-1])


@pytest.mark.parametrize("inclusion", [0.3, None])
def test_inclusion_probabilities_are_those_of_enumeration(inclusion):
    model = cs.VAR(GDP, 3, prior=cs.priors.SSVS(inclusion=inclusion, inclusion_prior=(2, 1)))
    subsets = np.array(list(itertools.product([0, 1], repeat=3)))
    prior = stats.bernoulli.logpmf(subsets, inclusion) if inclusion else betaln(2 + subsets, 2 - subsets)
    evidence, means = one_series(model, np.where(subsets, 0.5, 0.01))
    chances, fit = softmax(evidence + prior.sum(axis=1)), quick(model, 4000)
    assert_mean(posterior(fit)["coef_included"], chances @ subsets)
    assert_mean(posterior(fit)["lag_coefs"], chances @ means)
    found = fit.inclusion_probabilities().sel(equation="gdp", regressor=["gdp(-1)", "gdp(-2)", "gdp(-3)"])
    np.testing.assert_allclose(found, chances @ subsets, atol=0.03)


def test_the_horseshoe_posterior_is_that_of_quadrature():
    model, logs = cs.VAR(GDP, 1, prior=cs.priors.Horseshoe()), np.linspace(-12, 12, 81)
    overall, own = (grid.ravel() for grid in np.meshgrid(logs, logs))
    evidence, means = one_series(model, 0.1 * np.exp(overall + own)[:, None])
    weights, drawn = softmax(evidence - np.log(np.cosh(overall) * np.cosh(own))), posterior(quick(model, 6000))
    assert_mean(drawn["lag_coefs"], weights @ means)
    for name, grid in (("coef_global", overall), ("coef_local", own)):
        assert_mean(np.log(drawn[name]), weights @ grid)
        assert_mean(np.log(drawn[name]) ** 2, weights @ grid**2)


def test_inclusion_is_by_regime_and_shared_where_coefficients_are_tied():
    model = cs.MarkovSwitchingVAR(noise(40), 1, prior=cs.priors.SSVS(), tie=[("a", "b")], zero=[("b", "a")])
    found = quick(model, 50).inclusion_probabilities()
    assert found.dims == ("regime", "equation", "regressor") and found.shape == (2, 2, 2)
    assert np.ptp(found.sel(equation="a", regressor="b(-1)").to_numpy()) == 0
    assert found.isnull().sum() == found.sel(equation="b", regressor="a(-1)").isnull().sum() == 2


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (lambda: cs.priors.SSVS(spike=1), "`spike` must be under `slab`"),
        (lambda: cs.priors.SSVS(inclusion=1), "between 0 and 1"),
        (lambda: cs.priors.Horseshoe(tightness=0), "`tightness`"),
        (lambda: quick(cs.VAR(GDP, 1), 5).inclusion_probabilities(), "SSVS"),
    ],
)
def test_bad_input(request_, words):
    with pytest.raises(SpecificationError, match=words):
        request_()

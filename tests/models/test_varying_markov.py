"""Transitions that depend on covariates: the filter, the simulator and what shocks do to the regime."""

import numpy as np
import pytest
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import creditshocks as cs
from creditshocks.errors import CreditShocksError
from tests.economies import assert_mean, credit, posterior, quick, table

MINNESOTA = cs.priors.Minnesota(own_lag=0)


@pytest.fixture(scope="module")
def fit():
    """A high "b" brings on a volatile regime, and does not prolong it."""
    rng, values, crisis = np.random.default_rng(0), np.zeros((400, 2)), False
    for t in range(1, 400):
        crisis = rng.random() < (0.7 if crisis else 1 / (1 + np.exp(2.5 - 1.5 * values[t - 1, 1])))
        values[t] = 0.5 * values[t - 1] + rng.standard_normal(2) * [6 if crisis else 1, 1]
    model = cs.MarkovSwitchingVAR(
        table(values), 1, transition_covariates="b", regimes=["calm", "crisis"], prior=MINNESOTA
    )
    return quick(model, 150)


@pytest.mark.parametrize("regimes", [2, 3])
def test_the_filter_and_smoother_equal_statsmodels(regimes):
    series, outside = credit()["gdp"], credit()["spread"]
    model = cs.MarkovSwitchingVAR(series, 1, regimes=regimes, prior=MINNESOTA, transition_covariates=[outside, "gdp"])
    fit = quick(model, 3)
    draw = posterior(fit).isel(chain=1, draw=2)
    x, slopes = np.column_stack([outside, series])[:-1], draw["transition_coefs"].to_numpy()
    logit = np.concatenate([(np.log(draw["transition"].to_numpy()) - slopes @ x.mean(axis=0))[..., None], slopes], -1)
    # A first row of zeros makes its first regime equally likely to be any, as ours is.
    covariates = np.c_[np.ones(len(x)), x] * (np.arange(len(x)) > 0)[:, None]
    reference = MarkovRegression(
        series.to_numpy()[1:],
        regimes,
        exog=series.to_numpy()[:-1],
        exog_tvtp=covariates,
        switching_variance=True,
    )
    # Its log-odds are against the last regime, and run over (next regime, covariate, regime).
    against_last = (logit - logit[:, -1:])[:, :-1].transpose(1, 2, 0)
    rest = (draw[name].to_numpy().ravel() for name in ("exog_coefs", "lag_coefs", "covariance"))
    values = np.concatenate([against_last.ravel(), *rest])
    theirs = reference.regime_transition_matrix(values)
    np.testing.assert_allclose(fit.transition_probabilities()[1, 2, 1:], theirs.T[1:], atol=1e-12)
    np.testing.assert_allclose(fit.idata.log_likelihood["y"][1, 2], reference.loglikeobs(values), rtol=1e-6)
    smoothed = reference.smooth(values, return_raw=True).smoothed_marginal_probabilities
    np.testing.assert_allclose(fit.regime_probabilities()[1, 2], smoothed.T, atol=1e-7)


def test_a_shock_changes_the_chance_of_a_crisis_by_what_the_logit_says(fit):
    svar, date = fit.identify(), 200
    slopes, matrix = posterior(fit)["transition_coefs"].to_numpy()[..., 0], posterior(fit)["transition"].to_numpy()
    assert (slopes[:, :, 0, 1] > 0).all() and (slopes[:, :, 0, 0] == 0).all()
    sample, reduced = fit.model.engine.sample, fit.reduced_form
    found = svar.girf(1, shocks="b", size=("b", 1), dates=sample.index[date], probabilities=True, random_seed=1)
    # By quadrature over that date's own error in "b".
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    own = (*np.indices(reduced.shape), reduced.weights[:, :, date].argmax(axis=-1))
    mean = reduced.coefs[own][..., 1, :] @ sample.regressors[date] - sample.values[:-1, 1].mean()
    b = mean[..., None] + np.sqrt(reduced.covariance[own][..., 1, 1, None]) * nodes
    odds, slope = (np.diff(values[own], axis=-1) for values in (np.log(matrix), slopes))
    base, moved = (1 / (1 + np.exp(-odds - slope * (b + size))) @ weights / weights.sum() for size in (0, 1))
    assert_mean(found.sel(response="P(crisis)", horizon=1).to_numpy()[:, :, 0, 0] - (moved - base), 0)
    assert (moved - base).mean() > 0.02


def test_a_counterfactual_keeps_the_regimes_unless_the_covariate_moves(fit):
    svar = fit.identify(cs.Cholesky(["b", "a"]))
    start = fit.model.engine.sample.index[-2]
    for shock, alike in (("a", True), ("b", False)):
        free, held = (svar.counterfactual(shock, start=start, end=start, switch=switch) for switch in (True, False))
        assert np.allclose(free, held) == alike


def test_it_goes_on_from_its_file(fit, tmp_path):
    loaded = cs.load(fit.to_netcdf(tmp_path / "fit.nc"))
    assert "transitions: logit on b" in repr(loaded)
    np.testing.assert_array_equal(loaded.forecast(3, random_seed=1), fit.forecast(3, random_seed=1))
    assert posterior(loaded.extend(2, progressbar=False)).sizes["draw"] == 152


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"transition_covariates": ["spred"]}, "Did you mean 'spread'"),
        ({"transition_covariates": [("spread", 0)]}, "lag of at least 1"),
        ({"transition_covariates": ["gdp", "gdp"]}, "`transition_covariates` holds one twice"),
        ({"transition_covariates": 3}, "must list"),
        ({"transition_covariates": "gdp", "transition_sd": 0}, "`transition_sd`"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(CreditShocksError, match=words):
        cs.MarkovSwitchingVAR(credit(), 1, **arguments)

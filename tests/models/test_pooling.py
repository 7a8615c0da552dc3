"""Regimes that are shrunk towards each other: the prior as the manual states it, and its exact posterior."""

import numpy as np
import pytest
from scipy.special import expit

import creditshocks as cs
from creditshocks.errors import SpecificationError
from tests.economies import assert_mean, assert_same_distribution, noise, posterior, quick

priors = cs.priors
# So many degrees of freedom fix the covariance, and the posterior of the coefficients is then exactly normal.
KNOWN_COVARIANCE = priors.Minnesota(pooled=True, degrees_of_freedom=1e8, variance_scale=1.0, own_lag=0.2)


def threshold(data, lags, **options):
    return cs.ThresholdVAR(data, lags, threshold_variable="a", threshold=3.6, **options)


def exact_posterior(model, weights):
    """The mean and deviation (regime, equation, regressor) of the standardised coefficients, by equation."""
    on = model.engine.parameters
    x, y = np.hsplit(on.scaling.joined(on.sample), [on.width])
    design = np.hstack([own[:, None] * x for own in weights])
    shared, own = (part.spread_out(part.base[None])[0, 0] for part in (on.centre, on.coefs))
    means, deviations = [], []
    for j in range(on.size):
        prior = np.kron(np.ones((2, 2)), np.diag(shared[j])) + np.kron(np.eye(2), np.diag(own[j]))
        covariance, start = np.linalg.inv(np.linalg.inv(prior) + design.T @ design), on.mean[:, j].ravel()
        means.append((start + covariance @ design.T @ (y[:, j] - design @ start)).reshape(2, -1))
        deviations.append(np.sqrt(np.diag(covariance)).reshape(2, -1))
    return np.stack(means, axis=1), np.stack(deviations, axis=1)


def standardised_draws(fit):
    scaling, drawn = fit.model.engine.parameters.scaling, posterior(fit)
    lagged = drawn["lag_coefs"].transpose(..., "equation", "lag", "series").to_numpy()
    coefs = np.concatenate([lagged.reshape(*lagged.shape[:4], -1), drawn["exog_coefs"]], axis=-1)
    return (coefs - scaling.level) / scaling.spread[:, None] @ np.linalg.inv(scaling.transform)


@pytest.mark.parametrize("smooth", [False, True], ids=["threshold", "smooth"])
@pytest.mark.parametrize(("series", "lags"), [(2, 2), (4, 10)], ids=["drawn jointly", "drawn by equation"])
def test_the_posterior_is_the_exact_normal(series, lags, smooth):
    data = noise(60, series)
    signal = data["a"].to_numpy()[lags - 1 : -1]
    if smooth:
        fixed = {"transition_variable": "a", "location": 3.6, "smoothness": 3}
        model = cs.SmoothTransitionVAR(data, lags, prior=KNOWN_COVARIANCE, **fixed)
        high = expit(3 * (signal - 3.6) / signal.std())
    else:
        model, high = threshold(data, lags, prior=KNOWN_COVARIANCE), 1.0 * (signal > 3.6)
    assert len(model.engine.parameters.system.update_centre.settings.blocks) == (1 if lags == 2 else series)
    mean, deviation = exact_posterior(model, [1 - high, high])
    scores = (standardised_draws(quick(model, 400 if lags == 2 else 100, tune=5)) - mean) / deviation
    assert_mean(scores, np.zeros(mean.shape), floor=1 / np.sqrt(scores[..., 0, 0, 0].size))
    assert_mean(np.square(scores).mean(axis=(2, 3, 4)), 1.0)


def test_tight_differences_do_not_pin_the_centre():
    model = threshold(noise(60), 2, prior=priors.NormalGamma(difference_sd=0.001))
    coefs = posterior(quick(model, 200))["lag_coefs"].sel(lag=1, equation="a", series="b")
    assert float(coefs.diff("regime").std()) < 0.01 * float(coefs.std())
    assert abs(np.corrcoef(coefs[0, 1:, 0], coefs[0, :-1, 0])[0, 1]) < 0.25


def test_the_prior_on_differences_has_the_stated_widths():
    data = noise(200, 3)
    model = cs.MarkovSwitchingVAR(data, 3, prior=priors.NormalGamma(difference_sd=0.3))
    drawn = model.sample_prior(400, random_seed=0).prior["lag_coefs"].diff("regime").sel(equation="a")
    # These series are white noise, so a residual's standard deviation is the series' own.
    width = drawn.std(["chain", "draw", "regime"]) * data.std().to_numpy() / data["a"].std()
    np.testing.assert_allclose(width, [[0.1, 0.3, 0.3], [0.05] * 3, [0.025] * 3], rtol=0.12)


def test_at_a_known_threshold_the_regimes_are_expected_to_meet():
    data = noise(200)
    drawn = threshold(data, 1).replace(threshold=5.0).sample_prior(400, random_seed=0).prior.sel(equation="b")
    slope = np.cov(data.to_numpy().T)[0] / data["a"].var()

    def gap(at):
        typical = data.mean().to_numpy() + slope * (at - data["a"].mean())
        predicted = (drawn["lag_coefs"].sel(lag=1) * typical).sum("series") + drawn["exog_coefs"].sum("term")
        return float(predicted.diff("regime").std()) / data["b"].std()

    assert gap(5.0) == pytest.approx(0.6, rel=0.12)
    assert gap(data["a"].mean()) > 1.5 * gap(5.0)


def test_neither_units_nor_the_order_of_the_series_matter():
    data = noise(60, 3).cumsum() - 3 * np.arange(60)[:, None]
    model = cs.ThresholdVAR(data, 2, threshold_variable="a", threshold=data["a"].median())
    forward = posterior(quick(model, 500))["lag_coefs"]
    rescaled = model.replace(data=data * [1, 1000, 0.01] + [0, 7, -2])
    factor = np.array([1, 1000, 0.01])
    np.testing.assert_allclose(posterior(quick(rescaled, 500))["lag_coefs"] * factor / factor[:, None], forward, 1e-5)
    backward = posterior(quick(model.replace(data=data.iloc[:, ::-1]), 500))["lag_coefs"]
    assert_same_distribution(forward, backward.sel(equation=forward["equation"], series=forward["series"]))


@pytest.mark.parametrize(
    ("prior", "pooled"),
    [
        (priors.NormalGamma(), True),
        (priors.NormalGamma(pooled=False), False),
        (priors.NormalGamma(sparse=True), False),
        (priors.NormalGamma(sparse=True, pooled=True), True),
        (priors.NormalGamma(triangular=True), False),
        (priors.NormalGamma.boeck_zoerner(journal=True), False),
        (priors.Minnesota(), False),
        (priors.Minnesota(pooled=True), True),
        (priors.Horseshoe(pooled=True, difference_sd=1), True),
    ],
    ids=lambda given: given.briefly()[:50] if hasattr(given, "briefly") else None,
)
def test_which_priors_pool_and_that_files_keep_it(prior, pooled, tmp_path, trusted_files):
    fit = quick(threshold(noise(40), 1, prior=prior), 3, tune=3)
    assert ("difference_raw" in posterior(fit)) == pooled
    assert "coef_raw" in posterior(fit)
    assert cs.load(fit.to_netcdf(tmp_path / "fit.nc")).model.engine.parameters.stated == prior


def test_a_repr_names_only_what_was_set():
    for text in ("", "sparse=True", "pooled=False", "sparse=True, pooled=True", "difference_sd=1.0"):
        assert eval(f"priors.NormalGamma({text})").briefly() == f"NormalGamma({text})"


def test_regimes_with_the_same_lags_have_nothing_to_pool():
    variables = cs.MarkovSwitchingVAR(noise(40), 1, switching=["intercepts", "covariance"]).engine.dims
    assert "coef_local" in variables
    assert "difference_raw" not in variables


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pooled": "yes"}, "`pooled` must be True or False"),
        ({"difference_sd": 1.0}, "needs `pooled=True`"),
        ({"pooled": True, "difference_sd": 0}, "`difference_sd`"),
        ({"pooled": True, "difference_sd": 1e-6}, "at least 0.001"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(SpecificationError, match=message):
        priors.Minnesota(**arguments)

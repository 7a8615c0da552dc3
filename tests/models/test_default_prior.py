"""The default Normal-Gamma, and the own-lag means that every prior chooses."""

import numpy as np
import pytest
from scipy.signal import lfilter

import creditshocks as cs
from benchmarks import battery, forecasts
from creditshocks.errors import SpecificationError
from tests.economies import assert_same_distribution, posterior, quick, table

priors = cs.priors


def persistent(rows=200):
    """White noise with two huge outliers, a stationary autoregression, and a random walk with a drift."""
    shocks = np.random.default_rng(0).standard_normal((3, rows))
    shocks[0, rows // 2 : rows // 2 + 2] = 30
    return table(np.column_stack([shocks[0], lfilter([1], [1, -0.8], shocks[1]), np.cumsum(shocks[2] + 0.5)]))


@pytest.mark.parametrize("name", ["NormalGamma", "Minnesota", "Conjugate", "Hierarchical", "Horseshoe", "SSVS"])
def test_every_prior_centres_own_lags_by_persistence_and_says_so(name):
    data = persistent()
    data["a"] *= np.where(np.arange(len(data)) % 2, -1, 1)
    model = cs.VAR(data * [1e4, 1, 1e-3] + 7, 2, prior=getattr(priors, name)())
    assert "own lags centred on: 0 for a; 0.8 for b; 1 for c" in repr(model)
    np.testing.assert_array_equal(np.diag(model.engine.parameters.mean[0]), [0, 0.8, 1])
    assert "centred on" not in repr(model.replace(prior=getattr(priors, name)(own_lag=1)))


def test_the_order_of_the_series_does_not_matter():
    data = cs.datasets.us_credit()[:"1969Q4"]
    forward, backward = (posterior(quick(cs.VAR(own, 2), 1500, thin=2)) for own in (data, data.iloc[:, ::-1]))
    backward = backward.sel(equation=forward["equation"], series=forward["series"])
    for name in ("lag_coefs", "covariance", "coef_global"):
        assert_same_distribution(forward[name], backward[name])


def test_a_persistent_series_has_its_sum_of_coefficients_held_tighter_than_its_lags():
    drawn = cs.VAR(persistent(), 4).sample_prior(300, random_seed=0).prior["lag_coefs"].sel(equation="c")

    def width(values):
        return float(np.abs(values - values.median()).median())

    assert width(drawn.sel(series="c").sum("lag")) < 0.1 * width(drawn.sel(series="c", lag=1))
    assert width(drawn.sel(series="a").sum("lag")) > width(drawn.sel(series="a", lag=1))


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_a_zero_or_a_tie_on_one_lag_of_a_persistent_series_is_on_that_lag(lag):
    model = cs.MarkovSwitchingVAR(persistent(60), 3, zero=[("a", "c", lag)], tie=[("a", "b", lag)])
    coefs = posterior(quick(model, 5, tune=5))["lag_coefs"].sel(equation="a")
    assert ((coefs.sel(series="c") == 0) == (coefs["lag"] == lag)).all()
    assert ((coefs.sel(series="b").diff("regime") == 0) == (coefs["lag"] == lag)).all()


def test_an_argument_of_the_triangular_form_selects_it():
    assert priors.NormalGamma(variance_prior=(1, 0.25)) == priors.NormalGamma(triangular=True)
    assert priors.NormalGamma.boeck_zoerner().triangular
    assert "factor_global" in cs.VAR(persistent(), 1, prior=priors.NormalGamma(triangular=True)).engine.dims
    with pytest.raises(SpecificationError, match="`variance_prior`, not `degrees_of_freedom`"):
        priors.NormalGamma(triangular=True, degrees_of_freedom=9)


def test_a_world_in_levels_has_roots_near_one(data_folder):
    names = "US CA AU KR CN"
    fit = quick(cs.GlobalVAR(battery.countries(names), battery.trade_weights(names), 2), 100)
    assert float(fit.stability().roots.median()) < 1.01


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 7])
def test_it_forecasts_within_two_percent_of_giannone_lenza_and_primiceri(size, data_folder):
    assert forecasts.over_published(size, priors.NormalGamma())[0].mean() < 1.02


def test_without_standardising_the_prior_is_on_the_coefficients_as_they_are():
    # Hyperpriors this tight leave every lag N(mean, 0.01), so the posterior mean is a ridge regression's.
    fixed = {"own_lag": 1, "shape": 1e6, "global_prior": (1e6, 5e3), "intercept_sd": 0.3, "degrees_of_freedom": 1e7}
    prior, data = priors.NormalGamma(**fixed, plain_lags=True, standardize=False, variance_scale=2), persistent(60)
    model = cs.VAR(data * [1, 0.05, 3] + 4, 1, prior=prior)
    x, y, mean = model.engine.sample.regressors, model.engine.sample.observed, np.eye(4, 3)
    covariance = np.linalg.inv(x.T @ x / 2 + np.diag([100, 100, 100, 1 / 0.09]))
    expected = mean + covariance @ x.T @ (y - x @ mean) / 2
    drawn = posterior(quick(model, 1000))
    coefs = np.concatenate([drawn["lag_coefs"][:, :, 0], drawn["exog_coefs"]], axis=-1).reshape(-1, 3, 4)
    spread = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((coefs.mean(axis=0) - expected.T) / spread, 0, atol=4 / np.sqrt(len(coefs)))
    np.testing.assert_allclose(coefs.std(axis=0) / spread, 1, atol=0.08)


def test_the_journals_prior_has_plain_lags_and_an_inverse_wishart_and_is_saved(tmp_path):
    prior = priors.NormalGamma.boeck_zoerner(1, journal=True)
    fit = quick(cs.VAR(persistent(), 2, prior=prior), 5)
    assert posterior(fit)["coef_group"].to_numpy().tolist() == ["lag 1", "lag 2"]
    assert "factor_global" not in posterior(fit)
    assert cs.load(fit.to_netcdf(tmp_path / "fit.nc")).model.engine.parameters.stated == prior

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

"""A volatility that follows covariates: what it takes, and whether default settings find a known economy's risks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import creditshocks as cs
from benchmarks.known import vulnerable
from creditshocks.diagnostics.backtest.future_scores import likelihood_given
from creditshocks.diagnostics.backtest.refits import Refits
from creditshocks.errors import CreditShocksError, DataNotice
from tests.economies import noise, posterior, quick

Common, Stochastic = cs.volatility.Common, cs.volatility.Stochastic
DATA, NEWS = noise(40), noise(50, seed=1)["b"].rename("news")


@pytest.mark.long
def test_default_settings_find_the_slope_of_a_known_economy():
    model = cs.VAR(vulnerable.simulate(0)[0], 1, volatility=Common(covariates="conditions"))
    fit = model.fit(random_seed=1, progressbar=False)
    row = fit.summary(0.99).loc["volatility_slope", "conditions"]
    assert fit.diagnose().converged and 0.5 < row["lower"] < 1.0 < row["upper"] < 1.7


@pytest.mark.long
def test_its_quantiles_are_nearer_to_the_truth_with_the_covariate():
    """One sample's error in the mean can decide one tail, so both tails of three samples count."""
    found = [
        [
            vulnerable.errors(quick(cs.VAR(data, 1, volatility=own)), truth)
            for own in (Common(covariates="conditions"), Common())
        ]
        for data, truth in map(vulnerable.simulate, range(3))
    ]
    ours, without = np.mean(found, axis=(0, 2))
    assert ours < 0.4 and ours < 0.7 * without


def test_each_dates_predictive_draws_are_as_wide_as_its_covariates_make_them():
    fit = quick(cs.VAR(vulnerable.simulate(0, quarters=150)[0], 1, volatility=Common(covariates="conditions")), 200)
    drawn = fit.to_arviz(groups="posterior_predictive", random_seed=1).posterior_predictive["y"]
    widths = np.log(np.abs(drawn - fit.fitted()).median(["chain", "draw"]).sel(series="gdp"))
    sds = np.log(fit.volatility("gdp").median(["chain", "draw"]).squeeze())
    assert np.polyfit(sds, widths, 1)[0] == pytest.approx(1, abs=0.2)


def test_a_generalised_response_needs_the_regressors_that_would_move_the_covariates():
    fits = [quick(cs.VAR(DATA, 1, exog=NEWS, volatility=Common(covariates=own)), 2) for own in ("b", ())]
    assert [fit.identify().girf(3, paths=2).attrs["histories"][-6:] for fit in fits] == ["1989Q1", "1989Q4"]


def test_a_warning_says_when_one_slope_does_not_suit_all_series():
    data = vulnerable.simulate(0, slope=1.5, quarters=200)[0]
    unmoved = data.assign(gdp=noise(200)["a"].to_numpy())
    common, by_shock = (kind(covariates="conditions") for kind in (Common, Stochastic))
    alarms = [
        quick(cs.VAR(own, 1, volatility=block)).diagnose().alarm
        for own, block in [(unmoved, common), (unmoved, by_shock), (data, common)]
    ]
    assert ["as large as `Common` expects" in alarm for alarm in alarms] == [True, False, False]


@pytest.mark.parametrize("kind", [Common, Stochastic])
def test_slopes_are_in_the_users_units(kind):
    plain, scaled = (
        quick(cs.VAR(DATA * [1, unit], 1, volatility=kind(covariates=["b", NEWS / unit + 7])), 5, tune=0)
        for unit in (1, 128)
    )
    slopes = posterior(plain)["volatility_slope"]
    assert list(slopes["volatility_covariate"]) == ["b", "news"] and ("shock" in slopes.dims) == (kind is Stochastic)
    assert_allclose(posterior(scaled)["volatility_slope"], slopes * [1 / 128, 128], rtol=1e-4)
    assert len(plain.summary().loc["volatility_slope"]) == slopes[0, 0].size


def test_near_the_median_a_slope_is_the_change_in_the_log_variance_for_one_unit():
    fit = quick(cs.VAR(DATA, 1, volatility=Common(covariates="b")), 2)
    draw, before = posterior(fit).isel(chain=0, draw=0), DATA["b"].to_numpy()[:-1]
    explained = 2 * np.log(fit.volatility("a")[0, 0, :, 0]) - draw["log_variance"]
    middle = np.argsort(before)[[18, 20]]
    assert_allclose(np.diff(explained[middle]) / np.diff(before[middle]), draw["volatility_slope"], rtol=0.01)


def test_a_covariate_may_be_a_column_a_regressor_a_series_or_a_table(tmp_path):
    models = [
        cs.VAR(DATA, 1, exog=NEWS, volatility=Common(covariates="news")),
        cs.VAR(DATA, 1, exog=NEWS, volatility=Common(covariates=NEWS)),
        cs.VAR(DATA, 1, exog=NEWS, volatility=Common(covariates=NEWS.to_frame())),
    ]
    fits = [quick(model, 3) for model in models]
    for fit in fits:
        loaded = cs.load(fit.to_netcdf(tmp_path / "fit.nc"))
        assert "Common(covariates=('news',))" in repr(loaded)
        xr.testing.assert_equal(posterior(loaded), posterior(fits[0]))
        assert_allclose(loaded.extend(2, progressbar=False).at_risk("a", 2), quick(models[0], 5).at_risk("a", 2))


def test_a_series_may_pick_the_regime_while_another_of_its_name_moves_the_volatility():
    with pytest.warns(DataNotice, match="trimmed to 1981Q1"):
        model = cs.ThresholdVAR(DATA, 1, threshold_variable=NEWS, volatility=Common(covariates=NEWS[4:] ** 2))
    assert list(model.engine.sample.outside) == ["news", "news (outside)"]
    assert model.engine.sample.volatility_covariates.names == ("news (outside)",)


def test_leave_future_out_keeps_the_meaning_that_the_slopes_had_in_the_refit():
    model = cs.VAR(DATA * np.linspace(1, 5, 40)[:, None], 1, volatility=Common(covariates="b"))
    refits = Refits("model", model, {"draws": 3, "tune": 5, "chains": 1}, 1)
    short = refits.fit(25)
    own = short.model.engine.log_likelihood(short._values)
    assert_allclose(likelihood_given(refits, 25)[..., :25], own, atol=0.01)


PANEL = {"home": DATA, "abroad": noise(40, seed=1)}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Common(covariates=[("a", 2)]), "lag of one period"),
        (lambda: Common(covariates=3), "must list columns"),
        (lambda: Common(covariates="a", slope_sd=0), "`slope_sd`"),
        (lambda: cs.VAR(DATA, 1, volatility=Common(covariates="nfci")), "`covariates`.*'nfci'"),
        (lambda: cs.VAR(DATA, 1, volatility=Common(covariates=["a", "a"])), "twice"),
        (lambda: cs.VAR(DATA, 1, volatility=Common(covariates=0 * NEWS)), "news"),
        (lambda: cs.VAR(DATA, 1, volatility=Common(covariates=NEWS.mask(NEWS.index == "1984Q1"))), "1984Q1"),
        (lambda: cs.VAR(DATA, 1, volatility=Common(covariates=DATA["a"].shift(-1).dropna())), "do not shift"),
        (
            lambda: cs.VAR(
                DATA.mask(DATA.eq(DATA.iloc[9, 1])), 1, missing="estimate", volatility=Common(covariates="b")
            ),
            "'b' helps to set the volatility, so it must be complete",
        ),
        (
            lambda: cs.GlobalVAR(
                PANEL, 1 - pd.DataFrame(np.eye(2), list(PANEL), list(PANEL)), volatility=Common(covariates="a")
            ),
            "GlobalVAR takes no `covariates`",
        ),
    ],
)
def test_bad_covariates_are_named(build, message):
    with pytest.raises(CreditShocksError, match=message):
        build()

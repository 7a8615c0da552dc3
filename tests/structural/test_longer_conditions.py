"""A condition is read at the frequency of its label: a quarter in a monthly model is that series' aggregate."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import creditshocks as cs
from creditshocks.errors import DataError, DataNotice, SpecificationError
from tests.economies import noise, quick, ragged

pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice", "ignore:Parsing '19")


@cache
def monthly(way="growth", regimes=False):
    """The data end in January 1985, so the forecast begins within a quarter."""
    data, options = ragged(61), {"aggregation": {"b": way}}
    return quick(
        cs.ThresholdVAR(data, 1, threshold_variable="a", **options) if regimes else cs.VAR(data, 1, **options), 20
    )


def months(fit, paths, series):
    return xr.concat([fit.completed(), paths], "time").sel(series=series)


def forecast(conditions, fit=None, steps=8):
    return (fit or monthly()).forecast(steps, conditions=conditions, random_seed=1)


@pytest.mark.parametrize("regimes", [False, True])
@pytest.mark.parametrize(("quarter", "last"), [("1985Q1", "1985-03"), ("1985Q2", "1985-06")])
@pytest.mark.parametrize(
    ("way", "weights"),
    [("growth", np.array([1, 2, 3, 2, 1]) / 3), ("average", np.ones(3) / 3), ("sum", np.ones(3)), ("last", np.ones(1))],
)
def test_a_quarter_is_the_series_aggregate_and_its_months_are_free(way, weights, quarter, last, regimes):
    fit = monthly(way, regimes and way == "growth")
    paths = forecast({"b": {quarter: -4}}, fit)
    own = months(fit, paths, "b").sel(time=slice(None, last)).to_numpy()
    assert_allclose(own[..., -len(weights) :] @ weights, -4, atol=1e-8)
    assert own[..., -2].std() > 0.1
    assert_allclose(fit.aggregate(paths).sel(series="b", time=quarter), -4, atol=1e-8)


def test_a_monthly_series_is_averaged_and_a_year_is_read_as_a_year():
    paths = forecast({"a": {"1985Q2": 2.0, "1985-05": 7.0}, "b": {1986: -1.0}, "c": {"1985H2": 3.0}}, steps=23)
    assert_allclose(paths.sel(series="a", time="1985Q2").mean("time"), 2.0)
    assert_allclose(paths.sel(series="a", time="1985-05"), 7.0)
    assert_allclose(monthly().aggregate(paths, "Y").sel(series="b", time="1986"), -1.0)
    assert_allclose(paths.sel(series="c", time=slice("1985-07", "1985-12")).mean("time"), 3.0)


def test_a_year_of_annualised_growth_is_the_growth_of_the_annual_level():
    data = cs.units.declare(noise(60), "percent", {"a": "annualised growth"})
    paths = forecast({"a": {1996: -2.0}}, quick(cs.VAR(data, 1), 10))
    level = (paths.sel(series="a") / 4).cumsum("time").resample(time="YS").mean()
    assert_allclose(level.diff("time"), -2.0)


def test_tables_files_and_pairs_of_quarters_mean_the_same(tmp_path):
    expected = forecast({"b": {"1985Q2": -4.0, "1985Q3": -4.0}})
    table = pd.DataFrame({"b": -4.0}, pd.period_range("1985Q2", periods=2, freq="Q"))
    table.to_csv(tmp_path / "path.csv")
    forms = [table, table["b"], {"b": table["b"]}, table.set_axis(["1985Q2", "1985Q3"]), tmp_path / "path.csv"]
    for form in [*forms, {"b": {("1985Q2", "1985Q3"): -4}}, {"b": dict(table["b"].items())}]:
        assert_array_equal(forecast(form), expected)
    for stamped in (table.to_timestamp(), table.set_axis(["1985-06-30", "1985-09-30"])):
        with pytest.warns(DataNotice, match="spaced as periods like 1985Q2"):
            assert_array_equal(forecast(stamped), expected)
    with pytest.warns(DataNotice, match="without the dates 1985Q3"):
        assert_array_equal(forecast(table, steps=7), forecast(table[:1], steps=7))


def test_a_pair_is_read_at_the_frequency_of_its_shorter_label():
    assert (forecast({"a": {("1985-04", "1985Q2"): 2.0}}).sel(series="a", time="1985Q2") == 2.0).all()
    assert_array_equal(forecast({"a": {(1985, "1985Q2"): 2.0}}), forecast({"a": {"1985Q1": 2.0, "1985Q2": 2.0}}))


def test_ranges_and_spreads_apply_to_the_aggregate():
    fit = monthly()
    within = fit.aggregate(forecast({"b": {"1985Q2": cs.Between(-5, -4)}})).sel(series="b", time="1985Q2")
    assert within.min() >= -5 - 1e-8 and within.max() <= -4 + 1e-8 and within.std() > 0.1
    around = fit.aggregate(forecast({"b": cs.Around({"1985Q2": -4}, sd=0.01)})).sel(series="b", time="1985Q2")
    assert abs(around.mean() + 4) < 0.01 and 0.005 < around.std() < 0.02


def test_named_shocks_deliver_a_quarter():
    stress = monthly().identify().scenario(5, {"b": {"1985Q2": -4}}, driven_by="b", random_seed=1)
    assert_allclose(monthly().aggregate(stress).sel(series="b", time="1985Q2"), -4)


def test_a_global_var_reads_a_year_in_the_same_way():
    panel = {name: noise(60, seed=seed) for seed, name in enumerate("AB")}
    fit = quick(cs.GlobalVAR(panel, 1 - pd.DataFrame(np.eye(2), list(panel), list(panel)), prior=cs.priors.Flat()), 5)
    own = forecast({"A.a": {1996: 1.0}}, fit).sel(series="A.a", time="1996")
    assert_allclose(own.mean("time"), 1.0)
    assert own.std() > 0.1


def test_a_month_of_trading_days_is_their_mean_and_its_growth_is_refused():
    data = noise(65).set_axis(pd.bdate_range("2021-04-01", periods=65).to_period("D"))
    fit = quick(cs.VAR(cs.units.declare(data, transform={"b": "growth"}), 1), 5)
    assert_allclose(forecast({"a": {"2021-07": 1.0}}, fit, 22).sel(series="a").mean("time"), 1.0)
    with pytest.raises(SpecificationError, match="do not fill such periods evenly"):
        forecast({"b": {"2021-07": 1.0}}, fit, 22)


def test_what_could_be_misread_gets_a_notice():
    laid_out = pd.DataFrame({"b": [np.nan, -4.0]}, pd.period_range("1985-02", periods=2, freq="M"))
    with pytest.warns(DataNotice, match="on single dates such as 1985-03"):
        assert (forecast(laid_out).sel(series="b", time="1985-03") == -4).all()
    with pytest.warns(DataNotice, match="on every date in 1985Q2"):
        found = monthly().identify().scenario(5, shocks={"a": {"1985Q2": 1.0}})
    assert_allclose(found.shocks.sel(shock="a", time="1985Q2"), 1.0)


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ({"b": {"1985Q4": 1}}, "1985Q4, outside the forecast"),
        ({"b": {"1984Q4": 1}}, "1984Q4, outside the forecast"),
        ({"b": {1985: 1}}, "in 1985, which ends after the forecast"),
        ({"b": {"1985Q2": 1, ("1985Q1", "1985Q2"): 2}}, "twice at 1985Q2"),
        ({"a": {"1985Q2": 1, ("1985-04", "1985-06"): 2}}, "cannot be met"),
        ({"b": cs.Around({"1985Q2": 1}, sd=[1, 1])}, "needs an `sd`"),
        ({"a": pd.Series(1.0, pd.period_range("1985-03-04", periods=2, freq="W"))}, "frequency W"),
    ],
)
def test_a_period_that_cannot_be_set_is_named(conditions, words):
    with pytest.raises((SpecificationError, DataError), match=words):
        forecast(conditions)

"""Units travel from tables through fits and files to results, and never outlive the values that they describe."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks import transforms, units
from creditshocks.errors import DataError, SpecificationError
from tests.economies import noise, quick

LEVELS = units.declare(np.exp(noise(60).cumsum() / 100), "EUR bn")
PRIOR = cs.priors.Conjugate(own_lag=0)


def described(data):
    return [tuple(row) for row in units.of(data).to_numpy()]


def plain(table):
    return pd.DataFrame(table.to_numpy(), table.index, table.columns)


def identified(data):
    return quick(cs.VAR(data.dropna(), 1, prior=PRIOR), 5).identify()


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (transforms.log, ("100 x log", "log")),
        (transforms.log_difference, ("percent", "growth")),
        (lambda x: transforms.log_difference(x, "year"), ("percent", "yearly growth")),
        (lambda x: transforms.log_difference(x, scale=400), ("percent", "annualised growth")),
        (lambda x: transforms.difference(transforms.log(x), "annualized"), ("percent", "annualised growth")),
        (lambda x: transforms.difference(transforms.log_difference(x)), ("percentage points", "change")),
        (lambda x: transforms.detrend(transforms.log(x)), ("percent", "level")),
        (lambda x: transforms.detrend(transforms.log_difference(x)), ("percent", "growth")),
        (lambda x: transforms.apply_codes(x, 5), ("log points", "change")),
        (lambda x: transforms.deflate(x, x), ("EUR bn, deflated", "level")),
        (lambda x: transforms.splice(x, 2 * x, start="1990"), ("EUR bn", "level")),
        (transforms.shift_survey, ("EUR bn", "level")),
        (lambda x: transforms.to_frequency(transforms.log_difference(x), "Y", "sum"), ("percent", "growth")),
        (lambda x: transforms.to_frequency(transforms.log_difference(x), "Y"), ("percent", "")),
    ],
)
def test_transforms_record_what_they_made(make, expected):
    assert described(make(LEVELS["a"])) == [expected]


def test_a_record_follows_its_values():
    growth = transforms.log_difference(LEVELS, "annualised")
    known = [("percent", "annualised growth")] * 2
    corrected = growth.copy()
    corrected.iloc[30] = 0.0
    for table in (growth.rename(columns=str.upper), growth["1985":"1990"], growth.round(2), corrected, growth[::-1]):
        assert described(table) == known
    assert described(growth.to_timestamp()) == known and json.dumps(growth.attrs)
    for table in (growth / 4, growth.cumsum(), growth.diff(), growth.rolling(4).mean(), plain(growth)):
        assert described(table) == [("", "")] * 2
    assert described(growth.assign(a=LEVELS["a"])) == [("", ""), known[1]]
    both = units.combine(LEVELS, b=growth["b"], c=plain(LEVELS)["a"] + 1)
    assert described(both) == [("EUR bn", "level"), known[1], ("", "")]


@pytest.mark.parametrize("over", ["period", "annualised", "year"])
def test_a_cumulated_response_is_that_of_the_level(over):
    """The transform of the level's response, from zero before the shock, must be the plain response."""
    svar = identified(transforms.log_difference(LEVELS, over))
    level = svar.irf(9, cumulative=True, shocks="a")
    assert described(level) == [("percent", "level")] * 2
    path = np.pad(level[0, 0, :, :, 0], [(4, 0), (0, 0)])
    again = transforms.difference(pd.DataFrame(path, LEVELS.index[:14]), over)[4:]
    np.testing.assert_allclose(again, svar.irf(9, shocks="a")[0, 0, :, :, 0], atol=1e-12)
    np.testing.assert_allclose(svar.girf(9, True, "a", paths=2, random_seed=1), level, atol=1e-9)
    squares = (svar.irf(9, cumulative=True) ** 2).cumsum("horizon")
    np.testing.assert_allclose(svar.fevd(9, cumulative=True), squares / squares.sum("shock"))


def test_the_manuals_level_is_in_percent_and_a_plain_table_gives_a_sum():
    data = cs.datasets.us_credit()
    level, summed = (identified(table).irf(8, cumulative="gdp", shocks="spread") for table in (data, plain(data)))
    np.testing.assert_allclose(4 * level.sel(response="gdp"), summed.sel(response="gdp"))
    assert described(level)[::2] == [("percent", "level"), ("percentage points", "level")]
    titles = [[ax.get_title() for ax in cs.plot_irf(irf).axes[:2]] for irf in (level, summed)]
    assert titles == [["gdp (level)", "inflation"], ["gdp (sum)", "inflation"]]
    declared = units.declare(plain(data), transform={"gdp": "annualised growth"})
    np.testing.assert_array_equal(identified(declared).irf(8, cumulative="gdp", shocks="spread"), level)


def test_units_survive_files_and_refits(tmp_path):
    data = cs.datasets.us_credit()
    fit = cs.load(quick(cs.VAR(data, 1, prior=PRIOR).replace(lags=2), 5).to_netcdf(tmp_path / "fit.nc"))
    svar = fit.identify()
    results = fit.forecast(2), fit.sample_posterior_predictive(), svar.historical_decomposition()
    for result in (*results, svar.counterfactual("rate")):
        assert described(result) == described(data)
    exported = xr.load_dataset(svar.to_netcdf(tmp_path / "svar.nc", 2))
    assert described(exported["irf"].sel(response="gdp")) == [("percentage points", "annualised growth")]
    assert described(exported["fevd"]) == [("", "")] * 4


@pytest.mark.parametrize("long", [False, True])
def test_a_global_var(long, tmp_path):
    weights = pd.DataFrame(1 - np.eye(2), ["US", "U.K."], ["US", "U.K."])
    panel = {name: noise(40, seed=seed) for seed, name in enumerate(weights)}
    transform = {"a": "annualised growth"}
    declared = {name: units.declare(table, transform=transform) for name, table in panel.items()}
    if long:
        stacked = pd.concat(panel).stack().rename_axis(["country", "date", "variable"]).rename("value").reset_index()
        declared = units.declare(stacked, transform=transform).set_index("date")
    fits = [quick(cs.GlobalVAR(each, weights, prior=PRIOR), 5) for each in (declared, panel)]
    fits[0] = cs.load(fits[0].to_netcdf(tmp_path / "fit.nc"))
    level, summed = (fit.identify().irf(3, cumulative=True, responses="a") for fit in fits)
    np.testing.assert_allclose(4 * level, summed)
    assert described(cs.regional_average(level, {"all": list(weights)})) == [("percent", "level")]
    assert described(fits[0].forecast(1, series="US")) == [("percent", "annualised growth"), ("", "")]


def test_bad_declarations():
    with pytest.raises(SpecificationError, match="Did you mean 'yearly growth'"):
        units.declare(LEVELS, transform="year growth")
    with pytest.raises(SpecificationError, match="`unit` names 'c'"):
        units.declare(LEVELS, {"c": "percent"})
    with pytest.raises(DataError, match="no fixed number of days"):
        units.declare(LEVELS.set_axis(pd.period_range("2020-01-01", periods=60)), transform="yearly growth")
    with pytest.raises(DataError, match="frequency"):
        units.combine(LEVELS, y=transforms.to_frequency(LEVELS["a"], "Y"))

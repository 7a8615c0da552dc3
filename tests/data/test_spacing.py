"""A series that is observed less often than its table is transformed as it would be in a table of its own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks import transforms
from creditshocks.errors import DataError, DataNotice

pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")

# The series' frequency, the table's, and how far into its period a value stands; -1 is the end.
PLACES = [
    *[("Q", "M", place) for place in (0, 1, 2)],
    *[("Y", "M", place) for place in (0, 5, 11)],
    *[("Y", "Q", place) for place in (0, 3)],
    ("2Q", "M", 5),
    ("2Q", "Q", 0),
    ("Y", "2Q", 0),
    ("M", "D", 0),
    ("M", "D", -1),
    ("Q", "D", -1),
    ("M", "W", 0),
    ("M", "W", -1),
]
TRANSFORMS = [
    transforms.difference,
    transforms.log_difference,
    lambda data: transforms.log_difference(data, "annualised"),
    lambda data: transforms.log_difference(data, "year"),
    lambda data: transforms.detrend(data, "quadratic"),
    lambda data: transforms.apply_codes(data, 6),
    lambda data: transforms.apply_codes(data, 7),
]


def walk(index, name="x", seed=0):
    return pd.Series(
        100 * np.exp(np.random.default_rng(seed).normal(0.01, 0.02, len(index)).cumsum()), index, name=name
    )


def spread(own, frequency, place):
    """``own`` in a table of a higher frequency, which starts before it and ends after it."""
    dates = own.index.asfreq(frequency, "end") if place < 0 else own.index.asfreq(frequency, "start") + place
    return own.set_axis(dates).reindex(pd.period_range(dates[0] - 4, dates[-1] + 7)), dates


def quarterly(place=2, periods=24):
    own = walk(pd.period_range("2000Q1", periods=periods, freq="Q"))
    return own, *spread(own, "M", place)


@pytest.mark.parametrize(("frequency", "table", "place"), PLACES)
def test_as_in_a_table_of_its_own(frequency, table, place):
    whole = walk(pd.period_range("2000-01", periods=52, freq=frequency))
    filters = [lambda data, method=method: transforms.detrend(data, method) for method in ("hp", "hamilton")]
    for own, each in ((whole, [*TRANSFORMS, *filters]), (whole.drop(whole.index[[3, 9, 10]]), TRANSFORMS)):
        series, dates = spread(own, table, place)
        for transform in each:
            result = transform(series)
            assert result.index.equals(series.index) and result.drop(dates).isna().all()
            assert_allclose(result[dates], transform(own), atol=1e-9)
    series, dates = spread(whole, table, place)
    name = "S" if frequency == "2Q" else frequency
    for target, how in ((name, "average"), ("Y", "sum"), ("Y", "last")):
        expected = transforms.to_frequency(whole, target, how)
        pd.testing.assert_series_equal(transforms.to_frequency(series, target, how), expected)
    moved = transforms.to_frequency(transforms.shift_survey(series), name)
    pd.testing.assert_series_equal(moved, transforms.shift_survey(whole))


def test_each_series_keeps_its_frequency_and_unit():
    own, gdp, dates = quarterly()
    table = pd.DataFrame({"ip": walk(gdp.index, seed=1), "gdp": gdp, "people": gdp.where(gdp.index.month == 6)})
    growth = transforms.log_difference(table, "annualised")
    for name, per_year in (("ip", 12), ("gdp", 4), ("people", 1)):
        assert_allclose(growth[name].dropna(), 100 * per_year * np.diff(np.log(table[name].dropna())))
    assert set(cs.units.of(growth)["transform"]) == {"annualised growth"}
    assert cs.units.of(transforms.difference(transforms.log(gdp, 400))).iat[0, 1] == "annualised growth"
    quarters = transforms.to_frequency(transforms.log_difference(table), "Q")
    assert cs.units.of(quarters)["transform"].tolist() == ["", "growth", "growth"]
    assert set(quarters["people"].dropna().index.quarter) == {2}
    assert_allclose(transforms.difference(gdp.dropna()), own.diff())
    moved = transforms.shift_survey(table, "gdp")
    assert_allclose(moved["gdp"][dates - 3], own)
    pd.testing.assert_series_equal(moved["ip"].dropna(), table["ip"])
    with pytest.warns(DataNotice, match="3 of its own periods"):
        transforms.shift_survey(table, "gdp", 3)


def test_weeks_among_days():
    weeks = walk(pd.period_range("2021-01-06", periods=30, freq="W-WED"))
    days, dates = spread(weeks, "D", -1)
    assert_allclose(transforms.difference(days, "annualised")[dates], 52 * weeks.diff())
    pd.testing.assert_series_equal(transforms.to_frequency(days, "M"), transforms.to_frequency(weeks, "M"))


def test_prices_and_shadow_rates():
    own, nominal, dates = quarterly()
    prices = walk(nominal.index, "prices", 1)
    deflator = transforms.to_frequency(prices, "Q")
    assert_allclose(transforms.deflate(nominal, prices)[dates], transforms.deflate(own, deflator))
    early = spread(deflator, "M", 0)[0]
    assert_allclose(transforms.deflate(nominal, early, 2002)[dates], transforms.deflate(own, deflator, 2002))
    with pytest.warns(DataNotice, match="`prices` is quarterly"):
        assert transforms.deflate(prices, early)["2001Q1"].mean() == pytest.approx(100)
    expected = transforms.splice(own, deflator, "2002", "2003Q2")
    for shadow in (prices, early):
        spliced = transforms.splice(nominal.mask(nominal.index == "2002-06"), shadow, "2002", "2003Q2")
        assert_allclose(spliced.dropna(), expected)
        assert spliced.dropna().index.equals(dates)
    with pytest.raises(DataError, match="less often than `rate`"):
        transforms.splice(nominal, early.where(early.index.month == 1))


def test_doubtful_spacing_gets_a_notice():
    own, series, dates = quarterly()
    with pytest.warns(DataNotice, match="quarterly, although it has only 2 values"):
        assert transforms.difference(series[:"2000-07"]).count() == 1
    late = series.mask(series.index == "2001-03").fillna({pd.Period("2001-02"): own["2001Q1"]})
    with pytest.warns(DataNotice, match="quarterly, although .* not evenly spaced"):
        assert_allclose(transforms.difference(late).dropna(), own.diff()[1:])
    for transform in (transforms.difference, lambda data: transforms.to_frequency(data, "Q", carry=True)):
        with pytest.warns(DataNotice, match="mostly quarterly, but has several values in 2001Q1"):
            transform(series.fillna({pd.Period("2001-02"): 1.0}))
    # Gaps leave most steps half a year long.
    assert transforms.difference(series[dates[[0, 2, 4, 6, 7]]]).count() == 1


def test_nothing_is_lost_in_silence():
    months = walk(pd.period_range("2000-01", periods=11, freq="M"))
    table = pd.DataFrame({"full": months, "x": months.iloc[[0, 2, 7]]})
    for transform in (
        transforms.difference,
        lambda data: transforms.apply_codes(data, 5),
        lambda data: transforms.to_frequency(data, "Q"),
        lambda data: transforms.log(data.assign(x=np.nan)),
        lambda data: transforms.deflate(data, months[3:6]),
        lambda data: transforms.log_difference(months, "year"),
    ):
        with pytest.warns(DataNotice, match="all missing for 'x'"):
            transform(table)


def test_carrying_passes_over_a_quarterly_series():
    own, gdp, _ = quarterly()
    table = pd.DataFrame({"gdp": gdp, "rate": pd.Series([1.0, 2.0], gdp.index[[0, 20]])})
    with pytest.warns(DataNotice, match="'gdp' was not carried"):
        result = transforms.to_frequency(table, "Q", carry=True)
    assert_allclose(result["gdp"].dropna(), own)
    assert result["rate"].notna().all()
    with pytest.warns(DataNotice, match="'gdp' was carried, although it looks quarterly"):
        held = transforms.to_frequency(table, "Q", carry=["gdp", "rate"])
    assert held.loc["2000Q2", "gdp"] == pytest.approx((2 * own.iloc[0] + own.iloc[1]) / 3)


def test_a_nowcasting_vintage(data_folder):
    table = cs.read_series(data_folder / "agencies" / "nyfed_nowcast_vintage.xlsx")
    assert transforms.log_difference(table, "annualised").loc["2008-12", "GDPC1"] == pytest.approx(-8.541, abs=5e-4)
    with pytest.warns(DataNotice, match="not carried"):
        carried = transforms.to_frequency(table, "Q", carry=True)
    for quarters in (carried, transforms.to_frequency(table, "Q")):
        growth = transforms.log_difference(quarters, "annualised")
        assert growth.loc["2008Q4", "GDPC1"] == pytest.approx(-8.541, abs=5e-4)

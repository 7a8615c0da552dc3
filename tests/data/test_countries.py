"""A panel becomes one dated table for each country."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.errors import DataError, DataNotice, SpecificationError

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")

# The US skips 2000Q3, Germany's first and last rows are empty, and Japan has no credit.
WIDE = pd.DataFrame(
    [
        ("2000Q4", "US", 4.0, NAN),
        ("2000Q1", "US", 1.0, NAN),
        ("2000Q2", "US", 2.0, 20.0),
        ("2000Q1", "DE", NAN, NAN),
        ("2000Q2", "DE", 5.0, 50.0),
        ("2000Q3", "DE", 6.0, 60.0),
        ("2000Q4", "DE", NAN, NAN),
        ("2001Q1", "JP", 7.0, NAN),
    ],
    columns=["date", "country", "gdp", "credit"],
)
LONG = WIDE.melt(["date", "country"])
QUARTERS = pd.PeriodIndex(WIDE["date"], freq="Q")


def dated(start, **columns):
    table = pd.DataFrame(columns, dtype=float)
    return table.set_axis(pd.period_range(start, periods=len(table), freq="Q", name="date"))


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.dropna(),
        LONG.set_index(["date", "country", "variable"]),
        WIDE,
        WIDE.set_index(["country", "date"]),
        WIDE.assign(date=QUARTERS).set_index("date"),
        WIDE.assign(date=QUARTERS.to_timestamp()),
    ],
)
def test_every_form_gives_each_country_its_own_span(table):
    before = table.copy()
    tables = cs.by_country(table)
    assert list(tables) == ["US", "DE", "JP"]
    pd.testing.assert_frame_equal(tables["US"], dated("2000Q1", gdp=[1, 2, NAN, 4], credit=[NAN, 20, NAN, NAN]))
    pd.testing.assert_frame_equal(tables["DE"], dated("2000Q2", gdp=[5, 6], credit=[50, 60]))
    pd.testing.assert_frame_equal(tables["JP"], dated("2001Q1", gdp=[7]))
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("table", [LONG, WIDE.assign(note="text")])
def test_the_names_set_the_order_and_the_span(table):
    tables = cs.by_country(table, ["credit", "gdp"], ["DE", "US"])
    assert list(tables) == ["DE", "US"] and list(tables["US"]) == ["credit", "gdp"]
    pd.testing.assert_frame_equal(cs.by_country(table, "credit", "US")["US"], dated("2000Q2", credit=[20]))


def test_a_country_without_a_series_is_left_out_unless_it_is_named():
    with pytest.warns(DataNotice, match="1 country was left out of `table`: 'JP' has no values of 'credit'"):
        assert list(cs.by_country(LONG, ["gdp", "credit"])) == ["US", "DE"]
    with pytest.raises(DataError, match="'JP' has no values of 'credit'"):
        cs.by_country(LONG, ["gdp", "credit"], ["US", "JP"])
    with pytest.warns(DataNotice, match=r"'JP' has no values\."):
        assert list(cs.by_country(WIDE.drop(columns="gdp"))) == ["US", "DE"]


@pytest.mark.parametrize(
    ("dates", "values"),
    [
        ([1990, 1991, 1993], [1, 2, NAN, 3]),
        (["1990-S1", "1990-S2", "1991-S2"], [1, 2, NAN, 3]),
        (["1990-11", "1990-12", "1991-02"], [1, 2, NAN, 3]),
        (pd.bdate_range("2020-01-06", periods=12), range(1, 13)),
    ],
)
def test_other_frequencies_and_numbered_countries(dates, values):
    table = pd.DataFrame({"date": dates, "country": 111.0, "x": range(1, len(dates) + 1)})
    assert_allclose(cs.by_country(table, countries=111)["111"]["x"], values)


def test_units_credit_and_licence_are_kept():
    long = cs.units.declare(LONG, {"gdp": "index", "US.credit": "USD bn", "DE.credit": "EUR bn"})
    long.attrs |= {"credit": "An office.", "licence": "Its terms."}
    tables = cs.by_country(long, ["credit", "gdp"], ["US", "DE"])
    assert cs.units.of(tables["US"])["unit"].tolist() == ["USD bn", "index"]
    assert cs.units.of(tables["DE"])["unit"].tolist() == ["EUR bn", "index"]
    assert (tables["DE"].attrs["credit"], tables["DE"].attrs["licence"]) == ("An office.", "Its terms.")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"US": WIDE}, "must be a pandas DataFrame, not a dict"),
        (WIDE.iloc[:0], "has no rows"),
        (WIDE.drop(columns="country"), "no column 'country'"),
        (LONG.drop(columns="value"), "no column 'value'"),
        (WIDE[["date", "country"]], "no series beside"),
        (WIDE.rename(columns={"credit": "gdp"}), "two columns named 'gdp'"),
        (WIDE.assign(country=WIDE["country"].mask(WIDE.index == 2)), "'country' of `table` is empty in row 2"),
        (pd.concat([WIDE, WIDE.iloc[:1]]), "US.gdp twice at 2000Q4"),
        (WIDE.assign(date="soon"), "must hold dates"),
        (WIDE.assign(date=pd.date_range("2000-01-01", periods=8, freq="11D")), "are not annual, half-yearly"),
        (WIDE.assign(note="text"), "'note' .* is not numeric"),
        (WIDE.assign(gdp=NAN, credit=NAN), "No country of `table` is left"),
    ],
)
def test_bad_tables_are_named(table, words):
    with pytest.raises(DataError, match=words):
        cs.by_country(table)


@pytest.mark.parametrize("table", [LONG, WIDE])
def test_bad_names_are_named(table):
    for options, words in [
        ({"series": "credits"}, "Did you mean 'credit'"),
        ({"countries": "USA"}, "Did you mean 'US'"),
        ({"series": ["gdp", "gdp"]}, "`series` names 'gdp' twice"),
        ({"countries": []}, "`countries` is empty"),
    ]:
        with pytest.raises(SpecificationError, match=words):
            cs.by_country(table, **options)


def test_a_half_yearly_panel_from_its_file(data_folder):
    path = data_folder / "panels" / "romer_romer2017_halfyearly.csv"
    tables = cs.by_country(cs.read_series(path))
    expected = pd.read_csv(path).query("country == 'Australia'")[["gdp", "distress"]]
    assert len(tables) == 24 and tables["Australia"].index.freqstr == "2Q-DEC"
    assert_allclose(tables["Australia"], expected)

"""The dates that users type, and tables whose periods do not simply count up."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import creditshocks as cs
from creditshocks.errors import DataError, DataNotice, SpecificationError
from tests.economies import noise, quick

DATA = noise(60)
MONTHLY = DATA.set_axis(pd.period_range("1984-01", periods=60, freq="M"))
HOLIDAYS = pd.to_datetime(["2024-01-15", "2024-02-19", "2024-03-29"])
TRADING = DATA.set_axis(pd.bdate_range("2024-01-11", periods=63).difference(HOLIDAYS))


def terms(data=DATA, **arguments):
    table = cs.VAR(data, 1, trend="n", **arguments).engine.sample.terms
    return {name: list(map(str, table.index[column > 0])) for name, column in table.items()}


@pytest.fixture(scope="module")
def fit():
    return quick(cs.VAR(DATA, 1, prior=cs.priors.Conjugate()), 20)


QUARTER_FORMS = ["{y}Q{q}", "{y}-Q{q}", "{y}q{q}", "Q{q} {y}", "{q}Q{y}", "{y}:{q}", " {y} Q{q} ", "{y}-{m:02}"]
QUARTER_FORMS += ["{y}M{m}", "{y}-{m:02}-15", "15.{m}.{y}", "{y}{m:02}15"]


@given(st.integers(1, 59), st.sampled_from(QUARTER_FORMS), st.integers(0, 2))
def test_every_spelling_names_its_quarter(row, form, month):
    period = DATA.index[row]
    label = form.format(y=period.year, q=period.quarter, m=period.start_time.month + month)
    assert terms(dummies=[label]) == {str(period): [str(period)]}


@pytest.mark.parametrize(
    "label",
    [
        pd.Period("1985-05"),
        pd.Timestamp("1985-06-30 23:00", tz="Asia/Tokyo"),
        datetime.date(1985, 4, 1),
        np.datetime64("1985-04-01", "ns"),
    ],
    ids=repr,
)
def test_date_objects_name_their_quarter_and_are_saved(label):
    model = cs.VAR(DATA, 1, dummies=label).replace()
    assert list(model.engine.sample.dummies) == ["1985Q2"]


@pytest.mark.parametrize("year", ["1985", 1985, pd.Period("1985")], ids=repr)
def test_a_year_is_a_dummy_for_each_quarter(year):
    assert terms(dummies=[year]) == {f"1985Q{q}": [f"1985Q{q}"] for q in range(1, 5)}
    assert terms(dummies={"strike": year}) == {"strike": [f"1985Q{q}" for q in range(1, 5)]}


def test_longer_labels_cover_their_span():
    assert list(terms(MONTHLY, dummies="1985Q2")) == ["1985-04", "1985-05", "1985-06"]
    assert list(terms(dummies=["1985-H2", pd.Period("1987Q1", "2Q")])) == ["1985Q3", "1985Q4", "1987Q1", "1987Q2"]
    assert len(terms(dummies=[("1985", "1986")])["1985Q1 to 1986Q4"]) == 8
    assert list(terms(dummies=["1980"])) == ["1980Q2", "1980Q3", "1980Q4"]
    assert str(cs.VAR(DATA, 2, start="1980").engine.sample.index[0]) == "1980Q3"
    spliced = cs.transforms.splice(DATA["a"], DATA["b"], "1985", "1986")
    assert spliced.index[spliced == DATA["b"]].equals(pd.period_range("1985Q1", "1986Q4", freq="Q"))
    real = cs.transforms.deflate(MONTHLY["a"], MONTHLY["a"].abs(), base="1985Q2").abs()
    np.testing.assert_allclose(real, MONTHLY["a"].abs().iloc[15:18].mean())


def test_results_take_longer_labels(fit):
    svar, year = fit.identify(), pd.period_range("1985Q1", periods=4, freq="Q")
    assert svar.girf(1, dates="1985", paths=2, random_seed=1).get_index("time").equals(year.to_timestamp())
    exact = svar.counterfactual("a", start="1985Q1", end="1985Q4")
    assert svar.counterfactual("a", start="1985", end="1985").equals(exact)
    assert svar.girf(1, dates=exact["time"][3], paths=2, random_seed=1)["time"] == exact["time"][3]
    for label in ("1996", 1996):
        quarters = fit.forecast(9, conditions={"a": {label: 7.0}}, random_seed=1).sel(series="a", time="1996")
        np.testing.assert_allclose(quarters.mean("time"), 7)
        assert (quarters.std("draw") > 0.1).all()
    each = fit.forecast(9, conditions={"a": {("1996Q1", "1996Q4"): 7.0}}, random_seed=1)
    assert (each.sel(series="a") == 7).all("draw")[0].to_numpy().tolist() == [False] * 4 + [True] * 4 + [False]


def test_narrative_restrictions_take_longer_labels(fit):
    def identify(*restrictions):
        return fit.identify(cs.Signs({"x": list(restrictions)}), random_seed=1).impact

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.errors.CreditShocksWarning)
        each = identify(cs.NarrativeSign("1985Q1", "+"), cs.NarrativeSign("1985Q2", "+"))
        assert identify(cs.NarrativeSign("1985H1", "+")).equals(each)
        episode = identify(cs.MainDriver("1985Q1", "a", until="1985Q4"))
        assert identify(cs.MainDriver("1985", "a")).equals(episode)


def test_a_bare_pair_is_refused_with_both_spellings():
    with pytest.raises(SpecificationError, match=r"\[\('1985Q1', '1985Q4'\)\].*\['1985Q1', '1985Q4'\]"):
        terms(dummies=("1985Q1", "1985Q4"))
    assert len(terms(dummies=("1985Q1", "1985Q4", "1986Q2"))) == 3


@pytest.mark.parametrize("label", ["1985-2", "1985.2", "01/04/1985", "March", "Q2", "1985Q5", 1985.25, 12, None, True])
def test_labels_that_could_be_misread_are_refused(label):
    with pytest.raises(SpecificationError, match="`dummies` holds"):
        terms(dummies=[label])


@pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")
def test_a_fall_and_a_rebound_under_one_dummy_get_a_notice():
    data = DATA.copy()
    data.loc["1985Q2":"1985Q3", "a"] -= 30
    terms(data, dummies={"covid": ("1985Q2", "1985Q3")})
    data.loc["1985Q3", "a"] += 60
    terms(data, dummies=["1985Q2", "1985Q3"])
    with pytest.warns(DataNotice, match=r"'covid'.*falls far in 1985Q2.*`dummies=\['1985Q2', '1985Q3'\]`"):
        assert terms(data, dummies={"covid": ("1985Q2", "1985Q3")}) == {"covid": ["1985Q2", "1985Q3"]}


@pytest.mark.parametrize(
    ("frequency", "spell"),
    [
        ("Q", str),
        ("Q", lambda period: f"Q{period.quarter} {period.year}"),
        ("Q", lambda period: period.end_time.date()),
        ("M", lambda period: period.strftime("%b-%y")),
        ("M", lambda period: period.strftime("%Y-%m-01")),
        ("Y", lambda period: period.year),
        ("2Q", lambda period: f"{period.year}-S{period.quarter // 2 + 1}"),
        ("2Q", lambda period: period.start_time),
    ],
)
def test_an_index_of_text_is_read_as_periods(frequency, spell):
    index = pd.period_range("1950-07", periods=60, freq=frequency)
    model = cs.VAR(DATA.set_axis(pd.Index([spell(period) for period in index])), 1)
    assert model.engine.sample.data.index.equals(index) and model.replace().engine.sample.data.index.equals(index)


def test_surprises_may_be_dated_by_text():
    events = pd.Series([0.1, -0.2, 0.3], ["2008-01-22", "2008-01-22", "2008-04-30"])
    expected = cs.aggregate_surprises(events.set_axis(pd.to_datetime(events.index)))
    pd.testing.assert_series_equal(cs.aggregate_surprises(events), expected)


def test_an_index_that_is_unclear_is_refused():
    with pytest.raises(DataError, match="'Total' in `data` is not a date"):
        cs.VAR(DATA.set_axis([*map(str, DATA.index[1:]), "Total"]), 1)
    with pytest.raises(DataError, match=r"day or the month first\. It must hold"):
        cs.transforms.difference(pd.Series([1.0, 2.0], ["01/02/1990", "01/03/1990"]))


def test_half_years():
    halves = cs.transforms.to_frequency(DATA, "S")
    np.testing.assert_allclose(halves, DATA.to_numpy().reshape(30, 2, 2).mean(axis=1))
    pd.testing.assert_frame_equal(cs.transforms.to_frequency(halves, "Y"), cs.transforms.to_frequency(DATA, "Y"))
    pd.testing.assert_frame_equal(cs.transforms.difference(halves, "year"), halves.diff(2))
    assert terms(halves, dummies={"x": "1985"})["x"] == ["1985Q1", "1985Q3"]
    assert terms(halves, dummies="1985-11", seasonal=True)["season 2"][:2] == ["1980Q3", "1981Q3"]
    assert list(terms(halves, dummies="1985-11")) == ["1985Q3"]


@pytest.mark.parametrize("frequency", ["W-FRI", "2Q", "Y", "D"])
def test_the_datas_own_periods_are_labels_that_can_be_saved(frequency):
    data = DATA.set_axis(pd.period_range("1960-01-01", periods=60, freq=frequency))
    for label in (data.index[9], str(data.index[9]), data.index[9].end_time):
        assert list(cs.VAR(data, 1, dummies=label).replace().engine.sample.dummies) == [str(data.index[9])]


def test_fiscal_years_keep_their_numbering_with_a_notice():
    fiscal = DATA.set_axis(pd.period_range("1980Q1", periods=60, freq="Q-MAR"))
    with pytest.warns(DataNotice, match="'1979-04-01' for 1980Q1"):
        assert list(terms(fiscal, dummies=["1985", "1987Q2"])) == ["1985Q1", "1985Q2", "1985Q3", "1985Q4", "1987Q2"]


@pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")
def test_trading_days_are_consecutive_and_keep_their_dates():
    prior = cs.priors.Conjugate()
    plain, daily = (quick(cs.VAR(data, 2, trend="ct", prior=prior), 5) for data in (DATA, TRADING))
    assert daily.quantile_residuals().get_index("time").equals(TRADING.index[2:])
    future = daily.forecast(4, conditions={"a": {"2024-04-10": 1.0}}, random_seed=1)
    np.testing.assert_array_equal(future, plain.forecast(4, conditions={"a": {2: 1.0}}, random_seed=1))
    assert list(daily.forecast(5).get_index("time").day) == [9, 10, 11, 12, 15]
    assert str(cs.VAR(TRADING, 1, start="2024-01-13").engine.sample.index[0]) == "2024-01-16"
    np.testing.assert_array_equal(cs.transforms.difference(TRADING), TRADING.diff())
    outside = TRADING["b"].iloc[2:].rename("z")
    with pytest.warns(DataNotice, match="trimmed to 2024-01-12"):
        cs.ThresholdVAR(TRADING[["a"]], 2, threshold_variable=outside)
    with pytest.raises(SpecificationError, match="2024-02-19, which the data skip"):
        daily.identify().girf(1, dates="2024-02-19")


def test_holidays_as_empty_rows_and_real_gaps():
    listed = TRADING.reindex(TRADING.index.union(HOLIDAYS))
    with pytest.warns(DataNotice, match="3 days without values.*2024-01-15"):
        sample = cs.VAR(cs.transforms.difference(listed).iloc[1:], 1).engine.sample
    np.testing.assert_array_equal(sample.data, TRADING.diff().iloc[1:])
    with pytest.warns(DataNotice, match="skips from 2024-01-19 to 2024-01-29"):
        cs.VAR(TRADING.drop(pd.bdate_range("2024-01-22", "2024-01-26")), 1)
    broken = TRADING.drop(pd.bdate_range("2024-01-22", "2024-02-02"))
    with pytest.raises(DataError, match="gap: 2024-01-22 is missing"):
        cs.VAR(broken, 1)
    assert cs.transforms.difference(broken).loc["2024-02-05"].isna().all()
    every_day = DATA.set_axis(pd.date_range("2024-01-01", periods=60))
    with pytest.raises(DataError, match="gap: 2024-01-11"):
        cs.VAR(every_day.drop(every_day.index[10]), 1)


def test_a_policy_rate_is_carried_between_its_changes():
    days = pd.to_datetime(["2007-12-11", "2008-01-30", "2008-03-18", "2008-04-30", "2008-10-08"])
    changes = pd.Series([4.25, 3.0, 2.25, 2.0, 1.5], days)
    daily = changes.asfreq("D").ffill()
    expected = daily.groupby(daily.index.to_period("Q")).mean().iloc[1:-1]
    pd.testing.assert_series_equal(cs.transforms.to_frequency(changes, "Q", carry=True), expected)
    both = pd.DataFrame({"rate": changes, "other": daily.where(daily.index.month != 5)})
    last = cs.transforms.to_frequency(both, "Q", "last", carry="rate")
    assert last["rate"].tolist() == [2.25, 2.0, 2.0] and last["other"].isna().tolist() == [False, True, False]
    with pytest.raises(DataError, match="`carry=True`"):
        cs.transforms.to_frequency(changes.to_period("D"), "Q")

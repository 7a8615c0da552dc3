"""The credit gap is the last point of a Hodrick-Prescott cycle that is fitted again at each date."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.filters.hp_filter import hpfilter

import creditshocks as cs
from creditshocks.data.transforms import credit_gap
from creditshocks.errors import DataError, DataNotice, SpecificationError

pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")


def ratio(periods=60, frequency="Q"):
    values = 100 + np.random.default_rng(0).normal(0.3, 1, periods).cumsum()
    return pd.Series(values, pd.period_range("1980", periods=periods, freq=frequency, name="date"), name="credit")


@pytest.mark.parametrize(
    ("frequency", "given", "smoothing"),
    [("Q", None, 400_000), ("Y", None, 1562.5), ("2Q", None, 25_000), ("M", None, 32_400_000), ("Q", 1600, 1600)],
)
def test_as_the_two_sided_filter_refitted_at_each_date(frequency, given, smoothing):
    series = ratio(45, frequency)
    refitted = [hpfilter(series.to_numpy()[:end], smoothing)[0][-1] for end in range(3, 46)]
    assert_allclose(credit_gap(series, given, min_years=0), [0, 0, *refitted], atol=1e-5)


def test_no_later_value_matters():
    series = ratio()
    changed = series.mask(series.index > series.index[49], 500.0)
    for other in (changed, series.iloc[:50]):
        pd.testing.assert_series_equal(credit_gap(other).iloc[:50], credit_gap(series).iloc[:50], check_exact=True)


def test_each_series_starts_after_its_own_years_and_keeps_its_name_and_unit():
    series = ratio()
    table = cs.units.declare(pd.DataFrame({"early": series, "late": 2 * series.iloc[4:-2]}), "percent of GDP")
    gaps = credit_gap(table)
    assert gaps.index.equals(table.index) and gaps.count().to_dict() == {"early": 20, "late": 14}
    assert gaps["late"].first_valid_index() == pd.Period("1991Q1")
    assert cs.units.of(gaps).equals(cs.units.of(table))
    assert credit_gap(series, min_years=5).first_valid_index() == pd.Period("1985Q1")
    assert cs.units.of(credit_gap(cs.transforms.log(series))).loc["credit", "unit"] == "percent"


def test_a_quarterly_series_in_a_monthly_table():
    series = ratio()
    months = series.set_axis(series.index.asfreq("M", "end")).reindex(pd.period_range("1980-01", "1994-12", freq="M"))
    assert_allclose(credit_gap(months).dropna(), credit_gap(series).dropna())


def test_missing_values_have_no_weight_in_the_trend():
    series, smoothing = ratio(30), 10.0
    series.iloc[[1, 2, 12, 13, 14]] = np.nan
    with pytest.warns(DataNotice, match="'credit' has missing values, the first at 1980Q2"):
        gap = credit_gap(series, smoothing, min_years=0)
    assert gap.isna().equals(series.isna())
    for end in (5, 16, 30):
        past, curvature = series.iloc[:end], np.diff(np.eye(end), 2, axis=0)
        trend = np.linalg.solve(np.diag(past.notna()) + smoothing * curvature.T @ curvature, past.fillna(0))
        assert gap.iloc[end - 1] == pytest.approx(past.iloc[-1] - trend[-1], abs=1e-9)


def test_bad_input_is_named():
    with pytest.warns(DataNotice, match="all missing for 'credit'.*`min_years=10`"):
        credit_gap(ratio(40))
    with pytest.raises(SpecificationError, match="`smoothing` must be above zero"):
        credit_gap(ratio(), 0)
    with pytest.raises(SpecificationError, match="`min_years` must be a whole number"):
        credit_gap(ratio(), min_years=-1)
    with pytest.raises(DataError, match="infinite value at 1980Q1"):
        credit_gap(ratio() * np.inf)
    with pytest.raises(DataError, match="to_frequency"):
        credit_gap(ratio(frequency="D"))


def test_the_gaps_that_the_bis_publishes(data_folder):
    panel = pd.read_csv(data_folder / "panels" / "bis_credit_panel_quarterly.csv")
    panel = panel.pivot(index="date", columns="country", values=["gap_ratio", "gap"])
    gaps = credit_gap(panel["gap_ratio"])
    assert gaps.shape[1] == 44 and round(gaps.loc["2007Q4", "US"], 2) == 11.63
    # The BIS rounds its gaps to four decimals.
    assert_allclose(gaps, panel["gap"], rtol=0, atol=2e-4)

"""Backtests of many countries, and of early warnings."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.diagnostics.backtest.early_warnings import Outcomes
from creditshocks.errors import SpecificationError
from tests.models.panel.panels import HOSTILE, TABLES, panel, with_crises

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")

SHORT = {"draws": 10, "tune": 5, "chains": 1, "random_seed": 1, "progressbar": False}


def forecasts(tables=TABLES, **options):
    model = panel(tables=tables)
    return cs.backtest({"panel": model, "separate": model.models}, "1990Q3", series="a", **SHORT, **options)


@cache
def warnings_record():
    years = pd.period_range("1965Q1", "1992Q4", freq="Q")
    ratios = {name: pd.Series(100 + np.sin(np.arange(len(years)) / (3 + n)), years) for n, name in enumerate(TABLES)}
    models = {"gdp": with_crises(), "gap": cs.yardsticks.CreditGap(ratios)}
    return cs.backtest_regimes(models, "1989Q1", [1, 2], **SHORT)


def test_each_country_is_scored_on_its_own_dates_and_no_refit_sees_a_later_one():
    record = forecasts()
    assert record.table().loc[("a", 1, "panel"), "forecasts"] == 6 + 10 + 2
    own = record.country(HOSTILE).scores["outcome"].squeeze().dropna("time")
    np.testing.assert_array_equal(own, TABLES[HOSTILE]["a"]["1990Q3":])
    changed = TABLES["FR"].copy()
    changed.loc["1991Q2":] += 5
    means = [
        own.scores["mean"].sel(country="DE", model="panel") for own in (record, forecasts(TABLES | {"FR": changed}))
    ]
    xr.testing.assert_equal(*(own.sel(time=slice("1991-01-01")) for own in means))
    assert not means[0].sel(time="1991-04-01").equals(means[1].sel(time="1991-04-01"))


def test_a_backtest_of_many_resumes_from_its_checkpoint(tmp_path, monkeypatch, trusted_files):
    first = forecasts(checkpoint=tmp_path / "scores.nc", yardsticks=False)
    monkeypatch.setattr("creditshocks.diagnostics.backtest.entrants.refitted", None)
    xr.testing.assert_identical(forecasts(checkpoint=tmp_path / "scores.nc", yardsticks=False).scores, first.scores)


def test_one_economy_cannot_be_scored_beside_many():
    with pytest.raises(SpecificationError, match="is of one economy"):
        cs.backtest({"panel": panel(), "one": cs.VAR(TABLES["DE"], 1)}, "1990Q1")
    with pytest.raises(SpecificationError, match="no `observed` regimes"):
        cs.backtest_regimes(panel(cs.MarkovSwitchingVAR), "1990Q1")


def test_a_warning_is_scored_only_from_a_calm_date_whose_outcome_is_known():
    holds = pd.DataFrame({"": [0, 0, 0, 1, 0, np.nan, 0, 0, 0, 1]}, pd.period_range("2000", periods=10, freq="Y"))
    nan = np.nan
    np.testing.assert_array_equal(Outcomes.of(holds, [2]).values.ravel(), [0, 1, 1, nan, nan, nan, 0, 1, nan, nan])


def test_the_scores_of_warnings_follow_their_definitions():
    record = warnings_record()
    own = record.scores.sel(model="gdp", horizon=2).to_dataframe().dropna()
    events, others = (own["probability"][own["outcome"] == side].to_numpy() for side in (1, 0))
    row = record.table().loc[2, "gdp"]
    assert row["events"] == len(events) == 6
    assert row["auc"] == pytest.approx((events[:, None] > others).mean())
    assert row["brier"] == pytest.approx(((own["probability"] - own["outcome"]) ** 2).mean())
    bins = record.calibration().loc[2].loc["gdp"]
    assert bins["warnings"] @ bins["observed"] == pytest.approx(6) and bins["warnings"].sum() == len(own)
    chances = record.scores["probability"].sel(model="gdp")
    assert not (chances.sel(horizon=2) < chances.sel(horizon=1)).any()


def test_the_credit_gap_warns_as_a_logit_on_the_outcomes_known_by_then():
    logit = pytest.importorskip("statsmodels.discrete.discrete_model").Logit
    rng, dates = np.random.default_rng(0), pd.period_range("1700", periods=300, freq="Y")
    ratio = pd.Series(100 + 3 * rng.standard_normal(300), dates)
    gap = cs.transforms.credit_gap(ratio.to_frame()).iloc[:, 0].reindex(dates)
    holds = (gap + 3 * rng.logistic(size=300) > 4).shift(fill_value=False).astype(float).to_frame("")
    outcomes = Outcomes.of(holds, [1])
    rows = pd.DataFrame({"came": outcomes.values.ravel(), "one": 1.0, "gap": gap})
    known = rows[:250].dropna()
    expected = logit(known["came"], known[["one", "gap"]]).fit(disp=False).predict(rows[["one", "gap"]][250:251])
    found = cs.yardsticks.CreditGap(ratio).probabilities(outcomes, dates[250:251], None)
    np.testing.assert_allclose(found.ravel(), expected, atol=2e-3)

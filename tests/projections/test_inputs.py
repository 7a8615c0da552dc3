"""Dummies, 2020, gaps, warnings and bad input in local projections."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.errors import CreditShocksError, DataNotice, IdentificationWarning
from creditshocks.structural.identification.identify import identify
from tests.structural.posteriors import point, simulate

DATA, SHOCKS = (own.set_axis(pd.period_range("1985Q1", periods=160, freq="Q")) for own in simulate(160))
PANDEMIC = ["2020Q1", "2020Q2", "2020Q3"]
ASKED = {"lags": 2, "random_seed": 1, "draws": 50}


def struck(size):
    data = DATA.copy()
    data.loc["2020Q1":"2020Q3"] += size * np.array([[-0.3], [-1], [0.8]])
    return data


def test_the_pandemic_is_noticed_and_an_episode_leaves_no_trace_of_it():
    with pytest.warns(DataNotice, match=r"2020Q2.*Episode\('2020Q1'\)"):
        cs.local_projections(struck(30), "credit", 4, **ASKED)
    with warnings.catch_warnings(action="error"):
        calm, loud = (
            cs.local_projections(struck(size), "credit", 4, volatility=cs.volatility.Episode("2020Q1"), **ASKED)
            for size in (0, 30)
        )
    assert_allclose(calm, loud, atol=1e-9)


@pytest.mark.parametrize("dummies", [PANDEMIC, [("2020Q1", "2020Q3")]], ids=["dates", "span"])
def test_a_dummy_takes_out_an_error_that_spreads_as_it_does_in_a_var(dummies):
    """In a VAR with known lags, the shifted errors move every later date."""
    lags = point(DATA).lag_coefs[0, 0, 0]

    def projected(size):
        push = np.zeros(DATA.shape)
        for row in range(2, len(push)):
            push[row] = lags @ np.r_[push[row - 1], push[row - 2]] + size * (str(DATA.index[row]) in PANDEMIC)
        found = cs.local_projections(DATA + push, "credit", 4, size=("credit", 1), dummies=dummies, **ASKED)
        return found.median(["chain", "draw"])

    assert_allclose(projected(20), projected(0), atol=0.06)


def test_a_gap_costs_only_the_rows_that_need_it():
    gapped = DATA.drop(pd.Period("2000Q1"))
    found = cs.local_projections(gapped, "credit", 2, **ASKED)
    assert_allclose(found, cs.local_projections(gapped.reindex(DATA.index), "credit", 2, **ASKED))
    # The last dates of one series are no loss to another's outcomes.
    ragged = DATA.assign(rate=DATA["rate"][:-2])
    whole, cut = (cs.local_projections(own, "credit", 4, bias_correction=False, **ASKED) for own in (DATA, ragged))
    medians = [(own / own.sel(horizon=0, response="credit")).median(["chain", "draw"])[4, :, 0] for own in (whole, cut)]
    assert np.isclose(*medians).tolist() == [True, True, False]


def test_terms_and_regressors_take_out_what_they_name():
    outside = SHOCKS["supply"].shift(7).fillna(0).rename("oil")
    season = pd.Series(DATA.index.quarter == 2, DATA.index)
    moved = DATA.add(0.3 * np.arange(len(DATA)) + 5 * season, axis=0)
    options = {"trend": "ct", "seasonal": True, "exog": outside} | ASKED
    assert_allclose(*(cs.local_projections(own, "rate", 3, **options) for own in (DATA, moved)), atol=1e-7)
    assert not np.allclose(*(cs.local_projections(DATA, "rate", 3, exog=own, **ASKED) for own in (None, outside)))


def test_weak_instruments_and_rare_shocks_get_a_warning():
    useless = pd.Series(np.random.default_rng(0).standard_normal(len(DATA)), DATA.index)
    with pytest.warns(IdentificationWarning, match="instrument for 'rate' is weak"):
        cs.local_projections(DATA, "rate", 2, instrument=useless)
    with pytest.warns(IdentificationWarning, match="few large shocks"):
        cs.local_projections(DATA, pd.Series(DATA.index.isin(DATA.index[[50, 90]]), DATA.index), 2)
    with warnings.catch_warnings(action="error"):
        cs.local_projections(DATA, "rate", 2, instrument=SHOCKS["policy"])


def test_a_result_is_repeatable_and_survives_a_file(tmp_path):
    found = cs.local_projections(DATA, "rate", 2, state=DATA["gdp"] > 0, by_sign=True, **ASKED)
    found.to_netcdf(tmp_path / "projections.nc")
    again = cs.local_projections(DATA, "rate", 2, state=DATA["gdp"] > 0, by_sign=True, **ASKED)
    assert cs.summarize(xr.load_dataarray(tmp_path / "projections.nc")).equals(cs.summarize(again))


TWO = {"A": DATA, "B": DATA[::-1].set_axis(DATA.index)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shock": "credt"}, "Did you mean 'credit'"),
        ({"shock": np.zeros(160)}, "dated Series"),
        ({"shock": DATA["rate"]}, "Rename it"),
        ({"shock": DATA["rate"].shift().rename("past"), "lags": 1}, "controls explain it exactly"),
        ({"shock": SHOCKS}, "3 columns"),
        ({"shock": SHOCKS["policy"].groupby(DATA.index.asfreq("Y")).mean()}, "frequency"),
        ({"shock": SHOCKS["policy"].set_axis(DATA.index - 200)}, "no values from 1985Q1"),
        ({"shock": identify(point(DATA)).shocks()}, "holds 3 shocks"),
        ({"shock": SHOCKS["policy"], "instrument": SHOCKS["policy"]}, "must name the series"),
        ({"instrument": SHOCKS["policy"].where(SHOCKS["policy"] > 1)}, "fill in zeros"),
        ({"instrument": SHOCKS["policy"], "by_sign": True}, "sign need not"),
        ({"size": ("gdp", 1)}, "does not move 'gdp' on impact"),
        ({"size": [1, -1]}, "one size"),
        ({"size": 0}, "zero"),
        ({"horizon": 160}, "only 160 dates"),
        ({"horizon": 150}, "At horizon 1"),
        ({"lags": 60}, "fewer `lags`"),
        ({"state": DATA["rate"]}, "weight from 0 to 1"),
        ({"state": "rate"}, "dated Series"),
        ({"state": DATA["rate"] > 2.5}, "dates of the regime 'high'"),
        ({"state": DATA["rate"] > 0, "regimes": ["a", "b", "c"]}, "3 names"),
        ({"state": {"A": DATA["rate"] > 0}}, "dict of countries too"),
        ({"regimes": ["a", "b"]}, "none is given"),
        ({"volatility": cs.volatility.Common()}, "already allow"),
        ({"dummies": ["1900Q1"]}, "outside the sample"),
        ({"time_effects": True}, "two or more countries"),
        ({"cumulative": "gpd"}, "`cumulative` names"),
        ({"data": DATA.reset_index(drop=True)}, "needs dates"),
        ({"data": DATA.assign(gdp=DATA["gdp"].mask(DATA.index == "2000Q1", np.inf))}, "infinite value at 2000Q1"),
        ({"data": DATA.assign(country="A")}, "by_country"),
        ({"data": DATA.assign(flat=1.0)}, "'flat' of `data` is constant"),
        ({"data": DATA.assign(twice=2 * DATA["gdp"] + 1)}, "'twice' is collinear with 'gdp'"),
        ({"data": {}}, "empty"),
        ({"data": TWO | {"C": DATA[["gdp"]]}}, "data of 'C'.*has the series 'gdp'"),
        ({"data": TWO, "state": {"A": DATA["rate"] > 0}}, "lacks 'B'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(CreditShocksError, match=message):
        cs.local_projections(**{"data": DATA, "shock": "credit", "horizon": 2, "draws": 2} | changes)

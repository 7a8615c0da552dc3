"""Weights that change by year."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.errors import CreditShocksError, DataNotice
from tests.models.global_var.worlds import BANKING, NAMES, TRADE, known_world, quick_fit

PANEL = known_world(60, np.random.default_rng(0))[0]
YEARLY = {1990: TRADE, 1997: BANKING}
pytestmark = pytest.mark.filterwarnings("error::creditshocks.errors.DataNotice")


@pytest.fixture(scope="module")
def fit():
    return quick_fit(cs.GlobalVAR(PANEL, YEARLY, prior=cs.priors.Minnesota()))


@pytest.mark.parametrize(
    "weights",
    [
        YEARLY,
        {"1997": BANKING, "1990": TRADE},
        {pd.Period("1990"): TRADE, np.int64(1997): BANKING},
        pd.concat(YEARLY),
        {"y": YEARLY, "default": TRADE},
    ],
)
def test_each_date_averages_with_the_matrix_of_its_year(weights):
    output = pd.DataFrame({name: PANEL[name]["y"] for name in NAMES})
    expected = pd.concat([output[:"1996Q4"] @ TRADE.loc["U.K."], output["1997Q1":] @ BANKING.loc["U.K."]])
    assert_allclose(cs.GlobalVAR(PANEL, weights).foreign_series("U.K.")["y*"], expected)


def test_the_same_matrix_every_year_is_that_matrix():
    one, every = (quick_fit(cs.GlobalVAR(PANEL, own)) for own in (TRADE, dict.fromkeys(range(1990, 2005), TRADE)))
    assert_allclose(*(own.identify().historical_decomposition("y") for own in (one, every)))


@pytest.mark.parametrize(("at", "matrix"), [(None, BANKING), ("1996Q4", TRADE), ("1997", BANKING)])
def test_the_system_is_solved_with_the_last_weights_or_those_asked_for(fit, at, matrix):
    draw, links = fit.idata.posterior.isel(chain=0, draw=3), np.kron(matrix, np.eye(2))

    def blocks(coefs):
        return np.kron(np.eye(3), np.ones((2, 2))) * np.tile(coefs, 3)

    inverse = np.linalg.inv(np.eye(6) - blocks(draw["foreign_coefs"][0]) @ links)
    lagged = inverse @ (blocks(draw["domestic_coefs"][0]) + blocks(draw["foreign_coefs"][1]) @ links)
    impact = inverse[:, :2] @ np.linalg.cholesky(draw["covariance"][:2].to_numpy())
    assert_allclose(fit.identify(country="USA", at=at).irf(1)[0, 3], [impact, lagged @ impact], atol=1e-10)


def test_the_limit_on_roots_is_applied_under_the_weights_asked_for(fit):
    irf = fit.identify(country="USA", at="1991").irf(400)
    size = np.sqrt(np.square(irf).sum(("response", "shock")))
    roots = (size.sel(horizon=400) / size.sel(horizon=200)) ** (1 / 200)
    limit = float(roots.quantile(0.7))
    assert fit.stability(limit).share != 0.7
    assert fit.identify(country="USA", at="1991", max_root=limit).report["stable_share"] == 0.7


def test_the_history_adds_up_with_a_part_for_the_weights(fit):
    history = fit.identify(country="USA").historical_decomposition("U.K..y").squeeze("response")
    assert_allclose(history.sum("component")[0, 0], PANEL["U.K."]["y"][1:], atol=1e-9)
    assert np.abs(history.sel(component="changing weights")).max() > 0.05
    late = fit.identify(country="USA").historical_decomposition("U.K..y", start="1997Q2")
    assert_allclose(late.sel(component="changing weights"), 0, atol=1e-9)


def test_a_saved_fit_keeps_them(fit, tmp_path):
    loaded = cs.load(fit.to_netcdf(tmp_path / "fit.nc"))
    assert_allclose(*(own.identify(at="1991").irf(2) for own in (fit, loaded)))


def test_a_late_series_is_bridged_under_each_years_weights():
    panel = {name: table.copy() for name, table in PANEL.items()}
    panel["USA"].iloc[:3, 0] = np.nan
    with pytest.warns(DataNotice, match="impute"):
        yearly, first = (cs.GlobalVAR(panel, own).foreign_series("U.K.")[:"1996Q4"] for own in (YEARLY, TRADE))
    assert_allclose(yearly, first)


@pytest.mark.parametrize(
    ("panel", "weights", "message"),
    [
        (PANEL | {"USA": PANEL["USA"].assign(y=PANEL["USA"]["y"] + 100)}, YEARLY, r"jump: y\* in 2 of the countries\."),
        (PANEL, {1992: TRADE, 1997: BANKING}, "starts in 1992, so that matrix also holds from 1990Q1"),
        (PANEL, YEARLY | {2030: TRADE}, "No date of `panel` falls under the `weights` of '2030'"),
    ],
)
def test_surprises_get_a_notice(panel, weights, message):
    with pytest.warns(DataNotice, match=message):
        cs.GlobalVAR(panel, weights)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({1990: TRADE, "later": BANKING}, "distinct years, and 'later' is not"),
        ({1990: TRADE, "1990": BANKING}, "distinct years"),
        ({1990: {"y": TRADE}}, r"`weights\[1990\]` must be a DataFrame"),
        ({"default": {1990: TRADE, 1995: -TRADE}}, r"`weights\['default'\]\[1995\]` has -0.6"),
        ({1990: TRADE, 1995: TRADE.mul([0, 1, 1], axis=0)}, "'USA': In 1995, no partner with a weight has 'y'"),
    ],
)
def test_bad_years_are_named(weights, message):
    with pytest.raises(CreditShocksError, match=message):
        cs.GlobalVAR(PANEL, weights)


def test_forecasts_from_past_dates_are_refused(fit):
    with pytest.raises(CreditShocksError, match="change by year"):
        fit.at_risk("USA.y", 2)

"""Published applications, under the flat prior."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.errors import IdentificationWarning
from creditshocks.structural.identification.identify import identify
from creditshocks.structural.identification.proxy import instrument
from creditshocks.structural.responses import responses
from tests.structural.posteriors import flat, point

pytestmark = pytest.mark.usefixtures("data_folder")

DRAWS = ("chain", "draw")
PANDEMIC = ["2020Q1", "2020Q2", "2020Q3", "2020Q4"]


def point_estimate(reduced, proxy):
    """The impact column with every date's bootstrap weight equal."""
    factor, sample = np.linalg.cholesky(reduced.covariance), reduced.sample
    equal = SimpleNamespace(standard_exponential=np.ones)
    found = instrument([proxy], reduced.residuals, factor, sample, equal)
    return (factor @ found.columns)[0, 0, 0], found.first_stage["F"].item()


def assert_near_the_median(draws, estimates):
    """A least-squares figure is no posterior median, so it is only asked to lie in the central 40% of the draws."""
    assert np.abs((draws < np.asarray(estimates)).mean(DRAWS) - 0.5).max() < 0.2


def test_gertler_and_karadi():
    table = cs.datasets.classic("gertler_karadi2015")
    data = table[["logcpi", "logip", "gs1", "ebp"]] * [100, 100, 1, 1]
    proxy = cs.Proxy(table["ff4_tc"]["1991-01":], "gs1")
    impact, strength = point_estimate(point(data, 12), proxy)
    assert strength == pytest.approx(21.55, abs=0.005)
    assert_allclose(impact[:, 0] / impact[2], [-0.168, 0.148, 1, 0.578], atol=5e-4)
    assert impact[2, 0] == pytest.approx(0.247, abs=5e-4)
    svar = identify(flat(data, 12, (1, 1000)), proxy, random_seed=0)
    assert_near_the_median(svar.irf(0, size=("gs1", 1)).drop_sel(response="gs1")[:, :, 0, :, 0], [-0.168, 0.148, 0.578])
    assert_near_the_median(svar.impact.sel(response="gs1"), 0.247)


def test_dalal_dias_and_uysal():
    us = cs.datasets.us_lending()
    standards = -us[["DRTSCILM", "DRTSCIS"]].mean(axis=1).shift(-1)
    data = pd.DataFrame({"rate": us.FEDFUNDS, "standards": standards, "credit": 100 * np.log(us.BUSLOANS).diff()})
    data = data[:"2024Q4"].dropna()
    proxy = cs.Proxy(cs.aggregate_surprises(cs.datasets.us_policy_surprises()["MAR_IV1"]), "rate", "policy")
    reduced = point(data, 4, dummies=PANDEMIC)
    impact, strength = point_estimate(reduced, proxy)
    assert strength == pytest.approx(17.6, abs=0.05)
    assert (round(impact[0, 0], 2), round(impact[1, 0], 1)) == (0.27, -2.8)
    assert_allclose(impact[:2, 0] ** 2 / np.diag(reduced.covariance[0, 0, 0])[:2], [0.91, 0.13], atol=0.005)
    # The paper counts the quarter of impact as the first, so five years end at horizon 19.
    assert responses(reduced.lag_coefs[0, 0, 0], impact, 19)[:, 2].sum() == pytest.approx(-1.68, abs=0.005)
    with pytest.warns(IdentificationWarning, match="'supply' from 'demand'"):
        signs = cs.Signs({"supply": {"standards": "+"}, "demand": {"credit": "+"}})
        svar = identify(flat(data, 4, (1, 2000), dummies=PANDEMIC), proxy, signs, random_seed=0)
    level = svar.irf(20, cumulative="credit")
    for shock, response, horizon, estimate in [
        ("policy", "rate", 0, 0.27),
        ("policy", "standards", 0, -2.8),
        ("policy", "credit", 19, -1.68),
        ("supply", "credit", 11, 2.9),
        ("supply", "standards", 0, 5.2),
        ("demand", "credit", 0, 0.79),
    ]:
        assert_near_the_median(level.sel(shock=shock, response=response, horizon=horizon), estimate)


def test_uhlig_finds_no_clear_effect_on_output():
    data = cs.datasets.classic("uhlig2005")
    data = 100 * data.drop(columns="ff").join(data["ff"] / 100)
    signs = cs.Signs({"policy": {"pi": "-", "comm": "-", "nbres": "-", "ff": "+"}}, horizons=5)
    irf = identify(flat(data, 12, (1, 1500), trend="n"), signs, rejection="pair", random_seed=0).irf(60)[..., 0]
    output = irf.sel(response="y", horizon=[24, 36, 48, 60]).quantile([0.16, 0.84], DRAWS)
    assert (output[0] < 0).all() and (output[1] > 0).all() and abs(output).max() < 0.35
    assert irf.sel(response="pi", horizon=60).quantile(0.84) < 0
    assert irf.sel(response="ff", horizon=0).median() == pytest.approx(0.2, abs=0.05)


def test_the_volcker_narrative_makes_policy_contractionary():
    reduced = flat(cs.datasets.classic("monetary"), 12, (1, 1000), trend="n")
    signs = {"gdpdef": "-", "cprindex": "-", "bognonbr": "-", "fedfunds": "+"}
    volcker = [cs.NarrativeSign("1979-10", "+"), cs.MainDriver("1979-10", "fedfunds", overwhelming=True)]
    plain, narrative = (
        identify(reduced, cs.Signs({"policy": [signs, *events]}, 5, rejection="pair"), random_seed=0)
        for events in ([], volcker)
    )
    falls = [(svar.irf(24).sel(response="gdpc1", horizon=24) < 0).mean() for svar in (plain, narrative)]
    assert falls[0] < 0.5 and falls[1] > 0.84


def test_optimism_shocks_explain_little():
    signs = cs.Signs({"optimism": {"productivity": 0, "stock_prices": "+"}}, rejection="pair", standardize=False)
    svar = identify(flat(100 * cs.datasets.classic("optimism"), 4, (1, 2000)), signs, random_seed=0)
    assert svar.fevd(40).sel(horizon=40).median(DRAWS).max() < 0.3
    paths = svar.irf(40).sel(response=["consumption", "hours_worked"]).quantile([0.16, 0.84], DRAWS)
    assert (paths[0] < 0).all() and (paths[1] > 0).all()

"""A country's code that is a number is a label, wherever a country is named."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs

CODES = [4, 111, 134]
RNG, DATES = np.random.default_rng(0), pd.period_range("2000Q1", periods=50, freq="Q")
PANEL = {code: pd.DataFrame(RNG.normal(size=(50, 2)), DATES, ["y", "r"]) for code in CODES}
LONG = pd.concat(PANEL, names=["country", "date"]).melt(ignore_index=False).reset_index()
WEIGHTS = pd.DataFrame([[0, 0.25, 0.75], [0.5, 0, 0.5], [0.75, 0.25, 0]], CODES, CODES)


def model(panel=PANEL, weights=WEIGHTS, **options):
    return cs.GlobalVAR(panel, weights, prior=cs.priors.Conjugate(), **options)


@pytest.fixture(scope="module")
def fit():
    own = model(countries={np.int64(111): cs.Country(lags=2)})
    return own.fit(20, chains=2, random_seed=1, progressbar=False, compute_convergence_checks=False)


def test_codes_in_any_type_meet():
    padded = WEIGHTS.rename(columns="{:03}".format)
    for panel, weights in [
        (LONG, WEIGHTS.rename(index=float)),
        (LONG.astype({"country": float}), WEIGHTS),
        (LONG.astype({"country": "category"}), padded),
        ({4: PANEL[4], "111": PANEL[111], 134.0: PANEL[134]}, WEIGHTS.rename_axis("country").reset_index()),
        [cs.read_series(io.StringIO(table.to_csv())) for table in (LONG.astype({"country": float}), WEIGHTS)],
    ]:
        built = model(panel, weights)
        assert built.countries == ("4", "111", "134")
        pd.testing.assert_frame_equal(built.foreign_series(4), model().foreign_series("4"), check_names=False)
    declared = cs.units.declare(LONG.astype({"country": float}), "percent")
    assert model(declared).engine.sample.units["111.y"].name == "percent"


@pytest.mark.parametrize(
    "result",
    [
        lambda fit, a, b: fit.identify(country=a).irf(2, responses=b, cumulative=b),
        lambda fit, a, b: fit.identify().fevd(2, shocks=a, responses=[b, "y"]),
        lambda fit, a, b: fit.identify(country=a).historical_decomposition(a, regions={"other": b}),
        lambda fit, a, b: fit.spillovers(2, a, regions={"both": [a, b]}),
        lambda fit, a, b: fit.forecast(2, series=a, random_seed=1),
        lambda fit, a, b: fit.country(a).residuals(),
        lambda fit, a, b: fit.model.unit_roots(a).to_xarray(),
        lambda fit, a, b: cs.regional_average(fit.residuals([a, b]), {"both": [a, b]}, pd.Series({a: 1, b: 3})),
    ],
)
def test_a_number_gives_what_its_text_does(fit, result):
    xr.testing.assert_identical(result(fit, 111, np.int64(134)), result(fit, "111", "134"))


def test_a_saved_fit_knows_its_codes(fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    loaded = cs.load(tmp_path / "fit.nc")
    assert loaded.model.describe().loc["111", "lags"] == 2
    xr.testing.assert_allclose(loaded.country(111).residuals(), fit.country("111").residuals())

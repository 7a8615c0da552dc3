import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import creditshocks as cs
from creditshocks.errors import IdentificationError, IdentificationWarning, SpecificationError
from creditshocks.structural.identification.identify import identify
from tests.structural.posteriors import LAGS, SERIES, flat, point, repeated, simulate, switching

DATA = simulate()[0]


@pytest.fixture(scope="module")
def svar():
    return identify(flat(DATA))


@pytest.mark.parametrize("lags", [1, 4])
def test_responses_and_variance_shares_agree_with_statsmodels(lags):
    data = cs.datasets.us_credit()
    svar, oracle = identify(point(data, lags)), VAR(data.to_numpy()).fit(lags)
    assert_allclose(svar.irf(12)[0, 0], oracle.irf(12).orth_irfs, atol=1e-10)
    # Growth and inflation are at annual rates, so a quarter adds a fourth of them to the level.
    levels = oracle.irf(12).orth_cum_effects / np.array([[4], [4], [1], [1]])
    assert_allclose(svar.irf(12, cumulative=True)[0, 0], levels, atol=1e-10)
    assert_allclose(svar.fevd(12)[0, 0], oracle.fevd(13).decomp.swapaxes(0, 1), atol=1e-10)


def test_an_order_equals_reordering_the_columns():
    order = ["rate", "gdp", "credit"]
    ordered = identify(point(DATA), cs.Cholesky(order)).irf(6).sel(response=order)
    xr.testing.assert_allclose(ordered, identify(point(DATA[order])).irf(6))


def test_a_generalized_shock_is_the_first_recursive_one():
    reduced = flat(DATA)
    first = identify(reduced, cs.Cholesky(["credit", "rate", "gdp"]))
    generalized = identify(reduced, cs.Generalized())
    assert_allclose(generalized.irf(6, shocks="credit"), first.irf(6, shocks="credit"))
    assert_allclose(generalized.shocks().sel(shock="credit"), first.shocks().sel(shock="credit"))
    with pytest.raises(IdentificationError, match="correlated"):
        generalized.historical_decomposition()


def test_order_invariant_shares_follow_kaufmann_and_valderrama():
    oracle = VAR(DATA.to_numpy()).fit(2)
    cumulated, sigma = oracle.ma_rep(8).cumsum(axis=0), oracle.sigma_u
    expected = ((cumulated @ sigma) ** 2).sum(axis=0) / np.diag(sigma)
    expected /= np.einsum("hij,jk,hik->i", cumulated, sigma, cumulated)[:, None]
    for columns in (SERIES, SERIES[::-1]):
        shares = identify(point(DATA[columns]), cs.Generalized()).fevd(8, cumulative=True)
        assert_allclose(shares.sel(horizon=8, response=SERIES, shock=SERIES)[0, 0], expected)


def test_long_run_effects_are_triangular():
    order = ["credit", "gdp", "rate"]
    reduced = point(DATA)
    svar = identify(reduced, cs.LongRun(order))
    lasting = svar.irf(400, cumulative=True).sel(horizon=400, response=order).to_numpy()[0, 0]
    assert_allclose(np.triu(lasting, 1), 0, atol=1e-9)
    assert (np.diag(lasting) > 0).all()
    assert_allclose(svar.matrix @ svar.matrix.swapaxes(-1, -2), reduced.covariance)
    with pytest.warns(IdentificationWarning, match="1 of 1 .* explosive"):
        identify(repeated(reduced.sample, np.c_[2 * LAGS, np.zeros(3)], np.eye(3)), cs.LongRun())


def test_sizes_and_selection(svar):
    plain = svar.irf(5)
    scaled = svar.irf(5, shocks="rate", responses=["rate", "gdp"], size=("rate", 0.25))
    ratio = 0.25 / plain.sel(horizon=0, response="rate", shock="rate")
    assert_allclose(scaled, plain.sel(shock=["rate"], response=["rate", "gdp"]) * ratio)
    assert_allclose(svar.irf(5, size=-2), -2 * plain)
    by_shock = svar.irf(5, size={"rate": 0.25})
    assert_allclose(by_shock.sel(shock="gdp"), plain.sel(shock="gdp"))
    assert_allclose(by_shock.sel(shock="rate", response="rate", horizon=0), 0.25)
    partly = svar.irf(5, cumulative="gdp")
    assert_allclose(partly.sel(response="gdp"), plain.sel(response="gdp").cumsum("horizon"))
    assert_allclose(partly.sel(response="rate"), plain.sel(response="rate"))


def test_units_scale_their_series_and_nothing_else():
    scale = xr.DataArray([1.0, 100.0, 1.0], coords={"response": SERIES})
    before, after = identify(point(DATA)), identify(point(DATA * scale.to_numpy()))
    assert_allclose(after.irf(8), before.irf(8) * scale)
    assert_allclose(after.fevd(8), before.fevd(8))
    assert_allclose(after.shocks(), before.shocks())


def test_when_only_variances_switch_responses_differ_by_the_impact_matrix():
    reduced = switching(flat(DATA), "markov")
    reduced.coefs[:, :, 1] = reduced.coefs[:, :, 0]
    svar = identify(reduced)
    irf = svar.irf(6)
    assert irf.dims == ("chain", "draw", "regime", "horizon", "response", "shock")
    to_unit_errors = irf.to_numpy() @ np.linalg.inv(svar.impact.to_numpy())[:, :, :, None]
    assert_allclose(to_unit_errors[:, :, 0], to_unit_errors[:, :, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": -1}, "horizon"),
        ({"shocks": "rat"}, "Did you mean 'rate'"),
        ({"shocks": []}, "at least one"),
        ({"responses": 3}, "list of names"),
        ({"cumulative": ["oil"]}, "cumulative"),
        ({"size": ("gdp", 1.0)}, "'credit' does not move 'gdp'"),
        ({"size": {"rate": 0.25}, "shocks": "gdp"}, "pass the pair"),
        ({"size": np.nan}, "finite"),
    ],
)
def test_bad_arguments_are_named(svar, arguments, message):
    with pytest.raises(SpecificationError, match=message):
        svar.irf(**arguments)


def test_an_incomplete_order_is_refused():
    with pytest.raises(SpecificationError, match="Add 'credit'"):
        identify(point(DATA), cs.Cholesky(["rate", "gdp"]))


def test_export_opens_in_xarray(tmp_path):
    svar = identify(switching(flat(DATA, shape=(2, 5)), "threshold"))
    with xr.open_dataset(svar.to_netcdf(tmp_path / "svar.nc", horizon=4, history=True)) as saved:
        xr.testing.assert_identical(saved["irf"], xr.DataArray(svar.irf(4)))
        xr.testing.assert_equal(saved["historical_decomposition"], xr.DataArray(svar.historical_decomposition()))


def test_summary_finds_the_peak_and_its_band(svar):
    irf = svar.irf(12)
    row = cs.summarize(irf, prob=0.9).loc[("rate", "credit")]
    path = irf.sel(shock="rate", response="credit")
    median = path.median(("chain", "draw"))
    assert (row["peak"], row["peak_horizon"]) == (pytest.approx(median.min().item()), median.argmin("horizon"))
    at_peak = path.sel(horizon=row["peak_horizon"])
    assert_allclose(row[["lower", "upper"]], at_peak.quantile([0.05, 0.95]))
    assert row["horizon_lower"] <= row["peak_horizon"] <= row["horizon_upper"]
    assert cs.summarize(irf, horizons=[0, 4]).loc[("rate", "credit", 4), "median"] == pytest.approx(median[4].item())
    assert cs.summarize(at_peak)["median"].item() == pytest.approx(row["peak"])
    with pytest.raises(SpecificationError, match="between 0 and 1"):
        cs.summarize(irf, prob=68)


def test_regime_difference_is_taken_draw_by_draw():
    irf = identify(switching(flat(DATA), "threshold")).irf(4)
    assert_allclose(cs.regime_difference(irf), irf.sel(regime="stress") - irf.sel(regime="calm"))
    assert cs.regime_difference(irf, "calm").attrs["difference"] == "calm minus stress"
    with pytest.raises(SpecificationError, match="regime"):
        cs.regime_difference(irf.sel(regime="calm", drop=True))

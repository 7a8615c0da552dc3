"""R-hat, effective sample size, ranks and the Ljung-Box test are ArviZ's, SciPy's and statsmodels'."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from creditshocks.diagnostics import mixing
from creditshocks.diagnostics.residuals import autocorrelation_table


@pytest.mark.parametrize(("chains", "count"), [(4, 1000), (2, 101), (3, 12), (2, 7), (4, 4)])
def test_they_equal_arviz(chains, count, monkeypatch):
    monkeypatch.setattr(mixing, "_AT_ONCE", 5 * chains * count)
    rng = np.random.default_rng(count)
    noise = rng.standard_normal((6, chains, count, 3))
    walks = [
        signal.lfilter([1], [1, -rho], own, axis=1)
        for rho, own in zip((-0.8, 0, 0.5, 0.9, 0.99, 1), noise, strict=True)
    ]
    apart = np.arange(chains)[:, None, None]
    draws = np.dstack([*walks, walks[1] + apart, walks[1] * (1 + apart), np.round(2 * walks[3])])
    dataset = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    r_hat, ess = mixing.rhat_and_ess(draws)
    np.testing.assert_allclose(ess, az.ess(dataset)["x"], rtol=1e-9)
    np.testing.assert_allclose(r_hat, az.rhat(dataset)["x"], rtol=1e-9)


def test_what_cannot_be_judged_is_nan():
    draws = np.random.default_rng(0).standard_normal((2, 50, 3))
    draws[0, 3, 1], draws[..., 2] = np.nan, 1.0
    r_hat, ess = mixing.rhat_and_ess(draws)
    assert np.isnan(r_hat).tolist() == [False, True, True] and np.isnan(ess[1]) and ess[2] == 100
    assert np.isnan(mixing.rhat_and_ess(draws[:, :3])).all()
    r_hat, ess = mixing.rhat_and_ess(draws[:1, :, :1])
    assert np.isnan(r_hat[0]) and ess[0] > 10


def test_ties_share_their_rank():
    rows = np.random.default_rng(0).integers(5, size=(4, 30)).astype(float)
    np.testing.assert_array_equal(mixing.ranks(rows) + 1, stats.rankdata(rows, axis=1))


def test_the_ljung_box_test_equals_statsmodels():
    errors = signal.lfilter([1], [1, -0.15], np.random.default_rng(0).standard_normal((1, 1, 90, 1)) + 1, axis=2)
    table = autocorrelation_table(xr.DataArray(errors, {"series": ["a"]}, ("chain", "draw", "time", "series")), 2)
    np.testing.assert_allclose(table[["Ljung-Box", "p-value"]], acorr_ljungbox(errors.ravel(), [10], model_df=2))

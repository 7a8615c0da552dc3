"""What only a large model meets: chunks, a cap on the elements that are judged, and the search for one root."""

import numpy as np
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.diagnostics import convergence, roots
from creditshocks.inference.fits import diagnosis
from creditshocks.models import likelihood

DATA = cs.datasets.us_credit()
QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}


def results(fit):
    fit = fit.name_regimes(["a", "b"])  # a copy, which remembers no report
    pointwise = fit.model.engine.log_likelihood(fit._values)
    return [fit.quantile_residuals(), fit.regime_probabilities(), pointwise, fit.diagnose().convergence["ess"]]


def test_chunks_change_no_result(monkeypatch):
    model = cs.MarkovSwitchingVAR(DATA.iloc[:80, :2], 1, volatility=cs.volatility.StudentT())
    fit = model.fit(10, tune=10, chains=2, **QUIET)
    whole, sizes, stacked = results(fit), [], likelihood.stacked
    monkeypatch.setattr(likelihood, "_WORKSPACE", 3 * 2 * 2 * 2 * 79)
    monkeypatch.setattr(likelihood, "stacked", lambda own: sizes.append(own["covariance"].shape[1]) or stacked(own))
    for chunked, expected in zip(results(fit), whole, strict=True):
        np.testing.assert_allclose(chunked, expected, rtol=1e-9)
    assert set(sizes) == {3, 1}


def test_a_wide_systems_roots_are_those_of_all_its_eigenvalues(monkeypatch):
    lags = np.random.default_rng(0).normal(0, 0.012, (2, 15, 12, 10, 10))
    lags[:, :, 0] += 0.9 * np.eye(10)
    found = roots.root_table(lags, None)
    monkeypatch.setattr(roots, "_WIDE", 1000)
    np.testing.assert_allclose(found, roots.root_table(lags, None), atol=1e-4)
    assert 0.1 < found["explosive share"].item() < 0.9


def test_the_cap_on_elements_reaches_the_last_and_spends_nothing_on_constants(monkeypatch):
    monkeypatch.setattr(convergence, "MOST_ELEMENTS", 5)
    draws = np.random.default_rng(0).standard_normal((4, 100, 60))
    draws[..., 50:] = 1.0
    draws[0, :, 49] += 3
    found = convergence.assess("x", xr.DataArray(draws, {"element": range(60)}, ("chain", "draw", "element")))
    assert found.worst == "element 49" and found.r_hat > 1.3


def test_among_many_series_the_responses_to_some_shocks_are_judged(monkeypatch):
    monkeypatch.setattr(diagnosis, "MOST_ELEMENTS", 2 * 4 * len(convergence.JUDGED_HORIZONS))
    judged = {}
    monkeypatch.setattr(
        diagnosis, "assess", lambda name, draws, **_: judged.update({name: draws}) or convergence.assess(name, draws)
    )
    fit = cs.VAR(DATA, 2, prior=cs.priors.Conjugate()).fit(20, **QUIET)
    fit.diagnose()
    expected = fit.identify().irf(12, shocks=["gdp", "spread"]).sel(horizon=convergence.JUDGED_HORIZONS)
    np.testing.assert_allclose(judged["responses"], expected, atol=1e-12)


@pytest.mark.parametrize("stable", [False, True])
def test_tuning_is_skipped_only_where_draws_are_independent(stable):
    model = cs.VAR(DATA, 1, prior=cs.priors.Conjugate(), stable=stable)
    first, second = (model.fit(5, tune=tune, **QUIET).idata.posterior["lag_coefs"] for tune in (0, 30))
    assert np.array_equal(first, second) != stable

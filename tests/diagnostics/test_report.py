import arviz as az
import numpy as np
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.diagnostics.convergence import assess
from creditshocks.errors import ConvergenceWarning
from tests.economies import credit, noise, quick, table

DRAWS = xr.DataArray(
    np.random.default_rng(0).normal(size=(4, 500, 2)), {"x": ["fine", "stuck"]}, ("chain", "draw", "x")
)


def test_the_worst_element_is_named_with_arvizs_figures():
    shifted = DRAWS + xr.DataArray([[0, 0]] * 3 + [[0, 2]], dims=("chain", "x"))
    row = assess("it", shifted)
    assert row.r_hat == pytest.approx(float(az.rhat(shifted.to_dataset(name="v"))["v"].max()))
    assert row.ess == pytest.approx(float(az.ess(shifted.to_dataset(name="v"))["v"].min()))
    assert "x stuck" in row.complaint
    assert assess("it", DRAWS).complaint is None


def test_a_constant_raises_no_alarm_but_chains_frozen_apart_do():
    assert assess("indicator", DRAWS * 0 + 1) is None
    assert assess("indicator", DRAWS.where(DRAWS["x"] == "fine", 0.0)).complaint is None
    assert assess("threshold", DRAWS * 0 + DRAWS["chain"] % 2).r_hat > 1.5


def test_autocorrelation_is_found_where_it_is():
    shocks = np.random.default_rng(0).standard_normal((300, 2))
    shocks[4:, 1] += 0.9 * shocks[:-4, 1].copy()
    report = quick(cs.VAR(table(shocks), 1, prior=cs.priors.Flat())).diagnose()
    assert (report.tables["Residual autocorrelation"]["p-value"] < 0.01).tolist() == [False, True]
    assert "residuals of 'b'" in repr(report)


def test_short_and_single_chains_do_not_count_as_converged():
    model = cs.VAR(noise(50), 1, prior=cs.priors.Conjugate())
    assert "One chain" in quick(model, 1000, chains=1).diagnose().alarm
    with pytest.warns(ConvergenceWarning, match="worth 0 independent"):
        assert quick(model, 2, compute_convergence_checks=True).diagnose().converged is False


def test_names_stay_text_in_html():
    fit = quick(cs.MarkovSwitchingVAR(credit().set_axis(["<b>x</b>", "a & b"], axis=1), 1, regimes=["<i>", "j"]), 10)
    for page in (fit._repr_html_(), fit.model._repr_html_(), fit.diagnose()._repr_html_()):
        assert "&lt;b&gt;x" in page
        assert "<b>x" not in page
        assert "<i>" not in page

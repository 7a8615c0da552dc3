"""Files saved by earlier releases, under either generation of ArviZ, open whole and go on sampling."""

import shutil
from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.data.storage import FORMAT_VERSION
from creditshocks.errors import CreditShocksWarning, FileFormatError
from tests.economies import posterior, quick
from tests.saved_fits import DATA, FOLDER, LATER, MODELS, SINCE, backtest, fingerprint, results

pytestmark = pytest.mark.usefixtures("trusted_files")
SPARSE = cs.priors.NormalGamma(sparse=True)


def saved_fit(path):
    """`make test` opens the files that ArviZ 1 wrote, and `make long` the same fits from the generation before."""
    return pytest.param(path, id=path.stem, marks=[pytest.mark.long] if path.stem.endswith("arviz0") else [])


@pytest.mark.parametrize("path", list(map(saved_fit, sorted(FOLDER.glob("*.nc")))))
def test_a_saved_fit_opens_and_continues(path):
    fit = cs.load(path)
    np.testing.assert_allclose(fingerprint(fit), np.loadtxt(path.with_suffix(".txt")), rtol=1e-9, atol=1e-12)
    if "custom" in path.stem:
        assert "Custom(covariance" in repr(fit)
    else:
        assert fit.extend(2, progressbar=False).idata.posterior.sizes["draw"] == 6


@pytest.mark.parametrize("name", MODELS | LATER | SINCE)
def test_every_model_has_a_saved_file(name):
    assert list(FOLDER.glob(f"format{FORMAT_VERSION}_{name}_arviz*.nc"))


@pytest.mark.parametrize(
    ("name", "terms"),
    [("year_dummies", ["const", "1985Q1", "1986Q1 to 1987Q1"]), ("two_dates", ["const", "1985Q1", "1985Q4"])],
)
def test_the_dates_of_format_1_keep_their_meaning_when_saved_again(name, terms, tmp_path):
    fit = cs.load(cs.load(FOLDER / f"format1_{name}_arviz1.nc").to_netcdf(tmp_path / "fit.nc"))
    assert list(fit.model.engine.sample.terms) == terms


@pytest.mark.parametrize("name", [*MODELS, "us_credit"])
def test_a_checkpoint_of_format_1_resumes(name, tmp_path):
    path = shutil.copy(FOLDER / "checkpoints" / f"format1_{name}.nc", tmp_path / "run.nc")
    before = xr.load_dataset(path, group="draws")["energy"].to_numpy()
    model = cs.VAR(cs.datasets.us_credit(), 1) if name == "us_credit" else MODELS[name]()
    defaulted = name not in ("threshold", "mixture")
    with pytest.warns(CreditShocksWarning, match="earlier release's default") if defaulted else nullcontext():
        quick(model, 5, checkpoint=path)
        fit = quick(model, 6, checkpoint=path)
    assert ("factor_global" in posterior(fit)) == defaulted
    assert posterior(fit).sizes["draw"] == 6
    np.testing.assert_array_equal(fit.idata.sample_stats["tempered_energy"][:, :4], before)


def test_a_checkpoint_whose_dates_meant_another_model_does_not_resume(tmp_path):
    path = shutil.copy(FOLDER / "checkpoints" / "format1_year_dummy.nc", tmp_path / "run.nc")
    with pytest.raises(FileFormatError, match="another model"):
        quick(cs.VAR(DATA, 1, dummies={"strike": "1985"}), 6, checkpoint=path)


@pytest.mark.parametrize("name", [name for name in MODELS | LATER if name != "custom"])
def test_a_checkpoint_of_the_second_release_resumes(name, tmp_path):
    path = shutil.copy(FOLDER / "checkpoints" / f"release_8ee9450_{name}.nc", tmp_path / "run.nc")
    before = xr.load_dataset(path, group="draws")
    model = (MODELS | LATER)[name]()
    defaulted = model.specification.arguments["prior"] == cs.priors.NormalGamma()
    changed = defaulted or isinstance(model, cs.MarkovSwitchingVAR)
    with pytest.warns(CreditShocksWarning, match="earlier release's default") if changed else nullcontext():
        fit = quick(model, 6, checkpoint=path)
    assert posterior(fit).sizes["draw"] == 6
    assert (fit.model.specification.arguments["prior"] == SPARSE) == defaulted
    xr.testing.assert_equal(xr.load_dataset(path, group="draws").isel(draw=slice(4)), before)


def test_a_backtests_checkpoint_of_the_second_release_is_taken_up_without_a_refit(tmp_path, monkeypatch):
    path = shutil.copy(FOLDER / "checkpoints" / "release_8ee9450_backtest.nc", tmp_path / "record.nc")
    monkeypatch.setattr(cs.VAR, "fit", None)
    assert backtest(checkpoint=path, cores=1).scores["crps"].notnull().all()


def test_a_backtests_checkpoint_keeps_the_default_prior_that_it_was_made_with(tmp_path):
    def record(**prior):
        options = {"draws": 20, "tune": 5, "random_seed": 1, "progressbar": False, "checkpoint": tmp_path / "record.nc"}
        return cs.backtest(cs.VAR(DATA, 1, **prior), "1989Q3", horizons=1, cores=1, **options).scores

    before = record(prior=SPARSE)
    with pytest.warns(CreditShocksWarning, match="earlier release's default"):
        xr.testing.assert_equal(record(), before)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("format1_markov", cs.priors.NormalGamma(own_lag=0, triangular=True)),
        ("release_8ee9450_var", SPARSE),
        ("release_8ee9450_smooth_transition", SPARSE),
        ("format3_smooth_transition", cs.priors.NormalGamma()),
    ],
)
def test_a_saved_fit_keeps_its_prior_when_saved_again(name, prior, tmp_path):
    fit = cs.load(cs.load(FOLDER / f"{name}_arviz1.nc").to_netcdf(tmp_path / "fit.nc"))
    assert fit.model.engine.parameters.stated == prior


def saved_result(name):
    return xr.load_dataarray(FOLDER / "results" / f"release_8ee9450_{name}.nc")


def test_the_results_that_the_second_release_exported_keep_their_meaning():
    fit = cs.load(FOLDER / "results" / "release_8ee9450_fit.nc")
    for name, fresh in results(fit).items():
        saved = saved_result(name)
        np.testing.assert_allclose(saved, fresh, atol=1e-9)
        assert cs.units.of(saved).equals(cs.units.of(fresh))
        assert cs.summarize(saved).round(6).to_csv() == cs.summarize(fresh).round(6).to_csv()
        if name in ("irf", "forecast", "scenario"):
            np.testing.assert_allclose(fit.aggregate(saved), fit.aggregate(fresh), atol=1e-9)

import _thread
import importlib.metadata
import importlib.util
import itertools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.compat import groups_of
from creditshocks.data import netcdf
from creditshocks.errors import FileFormatError
from tests.economies import credit, noise, posterior, quick
from tests.inference.test_runs import assert_same_fit


@pytest.fixture(scope="module")
def fit():
    prior = cs.priors.Minnesota(own_lag={"spread": 1})
    dummies = {"oil": (pd.Period("1974Q1"), "1974Q4")}
    return quick(
        cs.VAR(
            credit().to_timestamp(), 2, prior=prior, exog=credit(95, ["rate"])["rate"], dummies=dummies, seasonal=True
        )
    )


@pytest.fixture(scope="module")
def original(fit, tmp_path_factory):
    return fit.to_netcdf(tmp_path_factory.mktemp("original") / "fit.nc")


@pytest.fixture
def saved(original, tmp_path):
    """A copy that a test may spoil."""
    return Path(shutil.copy(original, tmp_path))


def test_a_loaded_fit_is_the_same_and_works(fit, saved):
    loaded = cs.load(saved)
    assert_same_fit(loaded, fit)
    assert repr(loaded) == repr(fit)
    assert loaded.model.specification.fingerprint() == fit.model.specification.fingerprint()
    future = {"exog": credit(95, ["rate"]), "random_seed": 1}
    xr.testing.assert_identical(loaded.forecast(3, **future), fit.forecast(3, **future))
    assert_same_fit(cs.load(loaded.to_netcdf(saved)), fit)


def test_a_model_without_terms_round_trips(tmp_path):
    fit = quick(cs.VAR(credit()["gdp"], 1, trend="n"), 5)
    assert_same_fit(cs.load(fit.to_netcdf(tmp_path / "fit.nc")), fit)


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="before pandas 3, dates reach from 1678 to 2262")
@pytest.mark.parametrize(
    ("year", "frequency"), [(1650, "Y"), (800, "Y"), (1209, "Y-MAR"), (1580, "M"), (1582, "D"), (2250, "Q-JUN")]
)
@pytest.mark.usefixtures("trusted_files")
def test_distant_dates_round_trip(tmp_path, year, frequency):
    index = pd.period_range(pd.Period(year=year, month=9, day=20, freq=frequency), periods=60)
    dated = {"start": index[3], "dummies": {"war": (str(index[50]), index[52].end_time.floor("D"))}}
    fit = quick(cs.VAR(noise(60).set_axis(index), 1, prior=cs.priors.Conjugate(), **dated), 4)
    loaded = cs.load(fit.to_netcdf(tmp_path / "fit.nc"))
    assert_same_fit(loaded, fit)
    assert loaded.model.engine.sample.dummies["war"].to_numpy().nonzero()[0].tolist() == [47, 48, 49]
    assert loaded.idata.observed_data["time"].dtype == fit.idata.observed_data["time"].dtype
    xr.testing.assert_identical(loaded.forecast(2, random_seed=1), fit.forecast(2, random_seed=1))


def test_a_file_names_the_release_that_wrote_it(saved):
    with h5netcdf.File(saved) as file:
        assert file.attrs["creditshocks_version"] == cs.__version__ == importlib.metadata.version("creditshocks")


THREADS = """
import atexit, sys
import creditshocks as cs
model = cs.VAR(cs.datasets.us_credit(), 1, prior=cs.priors.Conjugate())
cs.backtest(model, "2008Q1", cores=2, checkpoint="record.nc", draws=20, progressbar=False)
cs.fit_grid(model, {"lags": [1, 2]}, cores=2, checkpoint="grid", draws=20, tune=0)
atexit.register(model.fit(20, progressbar=False).to_netcdf, "last.nc")
print("distributed" in sys.modules)
"""


@pytest.mark.skipif(not importlib.util.find_spec("distributed"), reason="needs Dask")
@pytest.mark.long
def test_saving_beside_threads_with_dask_installed_and_at_exit(tmp_path):
    """In a new process, where an import of Dask by the writer would race with the threads."""
    environment = os.environ | {"PYTHONPATH": str(Path(cs.__file__).parents[1])}
    assert subprocess.check_output([sys.executable, "-c", THREADS], cwd=tmp_path, env=environment).split() == [b"False"]
    assert len(list(tmp_path.rglob("*.nc"))) == 4
    assert cs.load(tmp_path / "last.nc").model.engine.sample.lags == 1


def test_lazy_arrays_are_written(tmp_path):
    pytest.importorskip("dask.array")
    values = xr.Dataset({"x": ("draw", np.arange(10.0))})
    xr.testing.assert_identical(xr.load_dataset(netcdf.write_netcdf(tmp_path / "lazy.nc", values.chunk(3))), values)


@pytest.fixture
def ctrl_c_is_heard():
    """A shell tells its background jobs to ignore Ctrl-C, and the tests may be one."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_ctrl_c_during_a_save_leaves_the_older_file(fit, saved, monkeypatch, ctrl_c_is_heard):
    before, write, calls = saved.read_bytes(), netcdf._SteadyFile.write, itertools.count()

    def interrupted(self, buffer):
        if next(calls) == 5:
            _thread.interrupt_main()
        return write(self, buffer)

    monkeypatch.setattr(netcdf._SteadyFile, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.to_netcdf(saved)
    assert [file.read_bytes() for file in saved.parent.iterdir()] == [before]
    assert_same_fit(cs.load(fit.to_netcdf(saved)), fit)


def test_arviz_and_xarray_take_the_fit_and_its_file(fit, saved):
    opened = az.from_netcdf(saved)
    assert set(groups_of(fit.idata)) == {
        "posterior",
        "sample_stats",
        "observed_data",
        "constant_data",
        "log_likelihood",
    }
    pd.testing.assert_frame_equal(
        az.summary(opened, var_names="covariance"), az.summary(fit.idata, var_names="covariance")
    )
    assert set(az.compare({"fit": fit.idata, "file": opened}).index) == {"fit", "file"}
    with xr.open_dataset(saved, group="posterior") as dataset:
        np.testing.assert_array_equal(dataset["lag_coefs"], posterior(fit)["lag_coefs"])


@pytest.mark.parametrize("keep", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_named(saved, keep):
    saved.write_bytes(saved.read_bytes()[: int(keep * saved.stat().st_size)])
    with pytest.raises(FileFormatError, match=r"'fit\.nc' is truncated"):
        cs.load(saved)


def test_a_damaged_draw_is_noticed(fit, saved):
    draw = posterior(fit)["lag_coefs"].to_numpy().ravel()[5].tobytes()
    saved.write_bytes(saved.read_bytes().replace(draw, bytes(8)))
    with pytest.raises(FileFormatError, match="damaged"):
        cs.load(saved)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("creditshocks_format", 99, "newer format 99"),
        ("creditshocks_kind", "checkpoint", "holds a checkpoint"),
        ("specification", '{"class": "eval", "arguments": {}}', "does not have"),
        ("settings", "{", "damaged"),
    ],
)
@pytest.mark.usefixtures("trusted_files")
def test_a_file_that_this_release_cannot_read_is_named(saved, name, value, message):
    with h5netcdf.File(saved, "a") as file:
        file.attrs[name] = value
    with pytest.raises(FileFormatError, match=message):
        cs.load(saved)


def test_a_foreign_file_is_named(fit, tmp_path):
    fit.idata.to_netcdf(tmp_path / "trace.nc", engine="h5netcdf")
    with pytest.raises(FileFormatError, match="not a fit saved by creditshocks"):
        cs.load(tmp_path / "trace.nc")


def test_a_failed_save_leaves_the_older_file(fit, saved):
    before = saved.read_bytes()
    broken = cs.load(saved)
    broken.idata.posterior.attrs["unsaveable"] = {"a": object()}
    with pytest.raises(TypeError):
        broken.to_netcdf(saved)
    assert [file.read_bytes() for file in saved.parent.iterdir()] == [before]

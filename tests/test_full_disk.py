"""A write that really fails loses neither the work in memory nor the older file.

The system limits the size of files, in a process of its own: the limit would hit pytest too, and HDF5 may crash.
"""

import errno
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, redirect_stderr, suppress

import numpy as np
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.data.netcdf import write_netcdf
from creditshocks.errors import CreditShocksWarning, DataNotice
from tests.data.server import FRED, fred_file, serving
from tests.economies import credit, quick
from tests.inference.test_runs import assert_same_fit

resource = pytest.importorskip("resource")


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Some releases of Python would leave a library's bytecode cut short.
    sys.dont_write_bytecode = True
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def exact_model():
    return cs.VAR(credit(), 1, prior=cs.priors.Conjugate())


def fails_at_any_point(save, path, points):
    before = contents(save(path).parent)
    for size in np.linspace(0, path.stat().st_size - 1, points):
        with room_for(size), pytest.raises(OSError, match=f"{path.name}.*older file is as it was") as caught:
            save(path)
        assert caught.value.errno == errno.EFBIG
        assert contents(path.parent) == before


def a_fit(folder):
    fit = quick(exact_model(), 20)
    with room_for(5000), pytest.raises(OSError, match="No file was made"):
        fit.to_netcdf(folder / "fit.nc")
    assert not contents(folder)
    fails_at_any_point(fit.to_netcdf, folder / "fit.nc", 10)
    assert_same_fit(cs.load(fit.to_netcdf(folder / "fit.nc")), quick(exact_model(), 20))


def large_arrays(folder):
    """Beyond HDF5's caches, so that it writes, and reads back, before it closes the file."""
    values = xr.Dataset({"x": ("draw", np.arange(2e6)), "names": ("name", [f"{i:0200}" for i in range(5000)])})
    fails_at_any_point(lambda path: write_netcdf(path, values), folder / "large.nc", 6)
    xr.testing.assert_identical(xr.load_dataset(folder / "large.nc"), values)


def results(folder):
    fails_at_any_point(quick(exact_model(), 20).identify().to_netcdf, folder / "results.nc", 4)


def one_result(folder):
    fit = quick(exact_model(), 20)
    gap = fit.forecast(4, random_seed=1) - fit.identify().scenario(4, {"spread": 1.0}, random_seed=1)
    fails_at_any_point(lambda path: gap.to_netcdf(path) or path, folder / "gap.nc", 4)
    xr.testing.assert_identical(xr.load_dataarray(folder / "gap.nc"), xr.DataArray(gap))


def a_note(folder):
    fit, path = quick(exact_model(), 20), folder / "note.html"
    path.write_text("older")
    with room_for(5000), pytest.raises(OSError, match=r"note\.html"):
        fit.report(path, series="gdp", shocks="gdp")
    assert contents(folder) == {"note.html": b"older"}


def a_checkpoint(folder):
    model, path = exact_model(), folder / "run.nc"
    quick(model, 30, checkpoint=path)
    before, unbroken = contents(folder), quick(model, 100)
    with room_for(path.stat().st_size // 2), pytest.warns(CreditShocksWarning, match="sampling goes on.*too large"):
        assert_same_fit(quick(model, 100, checkpoint=path), unbroken)
    assert contents(folder) == before
    assert_same_fit(quick(model, 100, checkpoint=path), unbroken)


def a_backtest(folder):
    def scores(**options):
        model = exact_model()
        return cs.backtest(model, credit().index[-2], draws=20, random_seed=1, progressbar=False, **options).scores

    with room_for(3000), pytest.warns(CreditShocksWarning, match="could not be saved"):
        xr.testing.assert_identical(scores(checkpoint=folder / "record.nc", cores=2), scores())
    assert not contents(folder)


def a_jobs_log(folder):
    with suppress(OSError), open(folder / "job.out", "w") as log, redirect_stderr(log), room_for(0):
        fit = quick(exact_model(), 20, progressbar=True)
    assert_same_fit(fit, quick(exact_model(), 20))


def a_download(folder):
    with pytest.MonkeyPatch.context() as patch, serving(patch, folder) as server:
        server.replies[FRED.format("GDPC1")] = fred_file("GDPC1", credit()["gdp"])
        with room_for(100), pytest.warns(DataNotice, match="could not be cached"):
            assert len(cs.fetch.fred("GDPC1")) == len(credit())
    assert not contents(folder)


def run_case(name, folder):
    try:
        globals()[name](folder)
    except pytest.fail.Exception as error:
        raise AssertionError(str(error)) from None


@pytest.fixture(scope="module")
def other_process():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize(
    "name",
    [
        "a_fit",
        "large_arrays",
        "results",
        "one_result",
        "a_note",
        "a_checkpoint",
        "a_backtest",
        "a_jobs_log",
        "a_download",
    ],
)
@pytest.mark.long
def test_a_full_disk_loses_nothing(other_process, tmp_path, name):
    other_process.submit(run_case, name, tmp_path).result()

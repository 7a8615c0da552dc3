import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.compat import groups_of
from creditshocks.errors import FileFormatError
from tests.economies import credit, posterior, quick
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


@pytest.fixture
def saved(fit, tmp_path):
    return fit.to_netcdf(tmp_path / "fit.nc")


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

"""A file from a stranger opens as it was saved, or is refused at once."""

import json
import os
import re
import runpy
import subprocess
import sys
from copy import deepcopy
from functools import cache, partial

import arviz as az
import h5py
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.compat import groups_of
from creditshocks.data import isolation, storage
from creditshocks.errors import CreditShocksWarning, FileFormatError, SpecificationError
from tests.economies import quick
from tests.saved_fits import DATA, FOLDER, MODELS


@cache
def contents(source):
    with storage.reading(source, "checkpoint" if "checkpoints" in str(source) else "fit") as (attrs, groups):
        return attrs, groups


def rewritten(source, path, change):
    """A copy of a file after ``change(attrs, groups)``, with a checksum to match, as a forger would leave it."""
    attrs, groups = deepcopy(contents(source))
    change(attrs, groups)
    return storage.write_groups(path, attrs["creditshocks_kind"], attrs, groups)


def argument(name, value):
    def change(attrs, _):
        described = json.loads(attrs["specification"])
        described["arguments"][name] = value
        attrs["specification"] = json.dumps(described)

    return change


def values(group, name, where, value):
    def change(_, groups):
        groups[group][name] = groups[group][name].copy()
        groups[group][name].values[where] = value

    return change


def labels(group, **coords):
    return lambda _, groups: groups.update({group: groups[group].assign_coords(coords)})


def setting(**changes):
    return lambda attrs, _: attrs.update(settings=json.dumps(json.loads(attrs["settings"]) | changes))


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        ("var", argument("lags", 1), "'lag_coefs' has the shape"),
        ("var", argument("trend", "c"), "'exog_coefs' has the shape"),
        ("var", argument("lags", 10**9), "too few rows"),
        ("var", argument("prior", {"class": "eval", "fields": {}}), "does not have"),
        ("var", labels("posterior", equation=["b", "a"]), "labels of 'equation'"),
        ("var", values("posterior", "covariance", (1, 2, 0, 0), -1.0), "positive definite"),
        ("var", values("posterior", "covariance", (1, 2), [[1, 2], [2, 1]]), "positive definite"),
        ("var", values("posterior", "lag_coefs", (0, 0), np.nan), "not finite"),
        ("var", values("input_0", "values", (9, 0), 0.0), "observed data"),
        ("var", setting(chains="four"), "chains"),
        ("markov", argument("regimes", 10**9), "at most"),
        ("markov", values("posterior", "transition", (0, 0), 0.9), "probabilities"),
        ("threshold", values("posterior", "delay", (0, 0), 7), "'delay'"),
        ("global", values("posterior", "covariance", (0, 0, 3), 1e3), "positive definite"),
    ],
)
@pytest.mark.usefixtures("trusted_files")
def test_a_specification_that_does_not_fit_its_draws(tmp_path, model, change, message):
    with pytest.raises(FileFormatError, match=message):
        cs.load(rewritten(FOLDER / f"format1_{model}_arviz1.nc", tmp_path / "fit.nc", change))


@pytest.mark.parametrize("edit", ["prior", "presample", "seed", "state", "checksum"])
@pytest.mark.usefixtures("trusted_files")
def test_an_edit_that_would_fit_the_draws_fails_the_checksum(tmp_path, edit):
    path = quick(cs.VAR(DATA, 1, prior=cs.priors.Conjugate(tightness=0.25)), 4).to_netcdf(tmp_path / "fit.nc")
    with h5py.File(path, "a") as file:
        if edit == "prior":
            file.attrs["specification"] = file.attrs["specification"].replace("0.25", "0.5")
        elif edit == "seed":
            file.attrs["settings"] = file.attrs["settings"].replace('"entropy": ', '"entropy": 1')
        elif edit == "checksum":
            del file.attrs["creditshocks_checksum"]
        else:
            file["input_0/values" if edit == "presample" else "sampler_state/numbers"][0] = 1.0
    with pytest.raises(FileFormatError, match="edited"):
        cs.load(path)


def test_what_users_may_do_to_a_file_or_its_draws(tmp_path):
    fit = quick(MODELS["markov"](), 6).name_regimes(["x", "y"])
    groups = {name: group.isel(draw=[0, 2], missing_dims="ignore") for name, group in groups_of(fit.idata).items()}
    groups["posterior"] = groups["posterior"].assign(own=groups["posterior"]["covariance"] * np.nan)
    fit.idata = cs.compat.to_idata(groups)
    with xr.open_datatree(fit.to_netcdf(tmp_path / "fit.nc")) as tree:
        tree.attrs["history"] = "compressed"
        encoding = {"/posterior": {"lag_coefs": {"zlib": True, "shuffle": True}}}
        tree.to_netcdf(tmp_path / "small.nc", engine="h5netcdf", encoding=encoding)
    assert cs.load(tmp_path / "small.nc").forecast(1).sizes["draw"] == 2


@pytest.mark.parametrize(
    "change",
    [values("sampler_state", "numbers", slice(None), 1e9), setting(chains=3), setting(options={"mixing": "local"})],
)
@pytest.mark.usefixtures("trusted_files")
def test_chains_of_another_model_never_reach_the_kernels(tmp_path, change):
    fit = cs.load(rewritten(FOLDER / "format1_threshold_arviz1.nc", tmp_path / "fit.nc", change))
    with pytest.raises(FileFormatError, match="does not belong"):
        fit.extend(1, progressbar=False)


@pytest.mark.parametrize(
    "change",
    [
        values("sampler_state", "numbers", slice(None), -1.0),
        lambda _, groups: groups.update(draws=groups["draws"].isel(draw=[0])),
        lambda _, groups: groups.pop("draws"),
    ],
)
@pytest.mark.usefixtures("trusted_files")
def test_a_checkpoint_is_checked_too(tmp_path, change):
    path = rewritten(FOLDER / "checkpoints" / "format1_var.nc", tmp_path / "run.nc", change)
    with pytest.raises(FileFormatError, match=r"run\.nc"):
        quick(MODELS["var"](), 6, checkpoint=path)


def spoil(file, fault, other):
    group = file["posterior"]
    if fault == "declares 75 GB":
        group.create_dataset("x", (9_375_000_000,), float, chunks=(1000,))
    elif fault == "declares 2 GB":
        group.create_dataset("x", (1,), float, chunks=(250_000_000,), maxshape=(None,))
    elif fault == "declares .* GB":
        group.create_dataset("x", data=["x" * 100_000, *[""] * 5000], dtype=h5py.string_dtype())
        group["x"].make_scale()
    elif fault == "in another file":
        group.create_dataset("x", (1,), float, external=[(other, 0, 8)])
    elif fault == "'y' keeps its values":
        layout = h5py.VirtualLayout((1,), float)
        layout[:] = h5py.VirtualSource(other, "x", (1,))
        group.create_virtual_dataset("y", layout)
    elif fault == "levels of groups":
        group["x"] = file
    else:
        group["x"] = h5py.ExternalLink(other, "/") if fault == "a link" else h5py.SoftLink("/posterior")


CAPPED = """
import resource, sys, psutil
import creditshocks as cs
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 1_000_000_000,) * 2)
for path in sys.argv[1:]:
    try:
        print(type(cs.load(path)).__name__)
    except cs.errors.FileFormatError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.long
def test_hostile_files_are_refused_under_a_cap_on_memory_and_time(tmp_path):
    faults = ["declares 75 GB", "declares 2 GB", "declares .* GB", "in another file", "'y' keeps its values"]
    faults += ["levels of groups", "a link", "link to another place"]
    source, paths = FOLDER / "format1_markov_arviz1.nc", []
    # Whoever opens a pipe waits for ever.
    os.mkfifo(other := str(tmp_path / "other.h5"))
    for number, fault in enumerate(faults):
        paths.append(tmp_path / f"{number}.nc")
        paths[-1].write_bytes(source.read_bytes())
        with h5py.File(paths[-1], "a") as file:
            spoil(file, fault, other)
    paths += [rewritten(source, tmp_path / "regimes.nc", argument("regimes", 10**9)), source]
    lines = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True, timeout=300).splitlines()
    for line, fault in zip(lines, [*faults, "`regimes` is 1000000000", "^MarkovSwitchingFit$"], strict=True):
        assert re.search(fault, line)


@pytest.mark.skipif(sys.platform != "linux", reason="other platforms have only the clock's limit")
@pytest.mark.parametrize(
    ("body", "message"), [("os.abort()", "crashed"), ("while True: pass", "too long"), ("bytearray(10**10)", "Memory")]
)
def test_a_parser_that_fails_takes_nothing_with_it(tmp_path, monkeypatch, body, message):
    (tmp_path / "wild_parser.py").write_text(f"import os\ndef parse():\n    {body}\n")
    monkeypatch.setattr(isolation, "SECONDS", 1)
    with pytest.raises(ValueError, match=message):
        isolation.run_apart(runpy.run_path(str(tmp_path / "wild_parser.py"))["parse"], size=0)


def test_a_python_that_cannot_start_itself_still_loads(monkeypatch):
    monkeypatch.setattr(sys, "executable", None)
    assert cs.load(FOLDER / "format1_var_arviz1.nc").regimes is None


@pytest.mark.skipif(sys.platform == "win32", reason="the host is a shell script")
@pytest.mark.parametrize(
    ("name", "frozen", "starts"),
    [("qgis", False, 0), ("pythonservice", False, 0), ("python", True, 0), ("python3", False, 1)],
)
def test_a_program_that_holds_python_is_not_taken_for_it(tmp_path, monkeypatch, name, frozen, starts):
    host, log = tmp_path / name, tmp_path / "log"
    host.write_text(f"#!/bin/sh\necho started >> '{log}'\nexec sleep 600\n")
    host.chmod(0o755)
    log.touch()
    monkeypatch.setattr(sys, "executable", str(host))
    monkeypatch.setattr(sys, "frozen", frozen, raising=False)
    monkeypatch.setattr(isolation, "SECONDS_TO_START", 0.5)
    assert cs.load(FOLDER / "format1_var_arviz1.nc").regimes is None
    assert log.read_text().count("started") <= starts
    (tmp_path / "cut.nc").write_bytes((FOLDER / "format1_var_arviz1.nc").read_bytes()[:5000])
    with pytest.raises(FileFormatError, match="truncated"):
        cs.load(tmp_path / "cut.nc")


@pytest.mark.usefixtures("trusted_files")
def test_additions_to_the_pymc_model_are_remembered(tmp_path):
    model = cs.VAR(DATA, 1, prior=cs.priors.Conjugate())
    with model.pymc_model:
        pm.Deterministic("extra", 2 * model.pymc_model["variances"].sum())
    saved = quick(model, 4, tune=0, cores=1).to_netcdf(tmp_path / "fit.nc")
    for path in (saved, FOLDER / "extended" / "format1_extended.nc"):
        with pytest.warns(CreditShocksWarning, match=r"additions \(extra\)"):
            fit = cs.load(cs.load(path).to_netcdf(tmp_path / "again.nc"))
        plain = quick(cs.VAR(DATA, 1), 4)
        for call in (
            fit.log_evidence,
            partial(cs.compare, {"a": fit, "b": plain}),
            partial(cs.diagnostics.prior_sensitivity, fit),
        ):
            with pytest.raises(SpecificationError, match="added to `pymc_model`"):
                call()


@pytest.mark.parametrize("source", ["new", "saved", "format1_global_arviz0.nc", "format1_global_arviz1.nc"])
@pytest.mark.usefixtures("trusted_files")
def test_arviz_summarises_a_global_var_and_programs_select_by_variable(tmp_path, source):
    fit = cs.load(FOLDER / source) if source.endswith(".nc") else quick(MODELS["global"](), 4)
    if source == "saved":
        path = fit.to_netcdf(tmp_path / "fit.nc")
        assert len(az.summary(az.from_netcdf(path))) == len(az.summary(fit.idata))
        fit = cs.load(path).extend(1, progressbar=False)
    assert "domestic_coefs[1, USA.a, b]" in az.summary(fit.idata).index
    coefs = fit.idata.posterior["domestic_coefs"]
    np.testing.assert_array_equal(coefs.sel(variable="b"), coefs[..., 1])
    np.testing.assert_array_equal(fit.idata.posterior.sel(variable=["b", "a"])["domestic_coefs"], coefs[..., ::-1])
    np.testing.assert_array_equal(fit.idata.sel(variable="b").posterior["domestic_coefs"], coefs[..., 1])
    np.testing.assert_array_equal(fit.idata.posterior.isel({"variable": 1})["domestic_coefs"], coefs[..., 1])


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_saving_keeps_links_and_modes(tmp_path):
    fit = quick(cs.VAR(DATA, 1), 4)
    target, link = tmp_path / "target.nc", tmp_path / "link.nc"
    link.symlink_to(target)
    for save in (fit.identify().to_netcdf, fit.to_netcdf):
        target.write_text("older")
        target.chmod(0o600)
        save(link)
        assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600 and target.stat().st_size > 5
    (tmp_path / "plain").touch()
    assert fit.to_netcdf(tmp_path / "new.nc").stat().st_mode == (tmp_path / "plain").stat().st_mode
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(FileExistsError, match="device"):
        fit.to_netcdf(tmp_path / "pipe")

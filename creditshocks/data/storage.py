"""The netCDF container of fits and checkpoints: flat groups, checksums, limits and a format version."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from creditshocks import __version__
from creditshocks.compat import memory_limit
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.isolation import run_apart
from creditshocks.data.netcdf import write_netcdf
from creditshocks.errors import CreditShocksWarning, FileFormatError, warn

FORMAT_VERSION = 3
FORMAT, _CHECKSUM = "creditshocks_format", "creditshocks_checksum"

# Our files are not compressed. The arrays of a copy that is may take this many times its size, and a little more.
MOST_GROWTH, SLACK_BYTES = 20, 16_000_000

PathLike = str | os.PathLike[str]


def checksum(attrs: Mapping[str, object], groups: Mapping[str, xr.Dataset]) -> str:
    """A digest of all that says which model the draws are from, and where its chains stand. It is no signature."""
    described = [str(attrs.get(name)) for name in ("specification", "inputs", "settings", "fingerprint")]
    digest = hashlib.sha256(repr(described).encode())
    for name in sorted(name for name in groups if name.startswith(("input_", "sampler_state"))):
        digest.update(repr((name, sorted(groups[name].attrs.items()))).encode())
        for key in sorted(map(str, groups[name].variables)):
            values = groups[name][key].to_numpy()
            numbers = values.dtype.kind in "fi"
            digest.update(values.astype("<f8").tobytes() if numbers else repr(values.tolist()).encode())
    return digest.hexdigest()


def write_groups(path: PathLike, kind: str, attrs: Mapping[str, str], groups: Mapping[str, xr.Dataset]) -> Path:
    """Write one file, atomically. ``kind`` says what it holds."""
    header = {
        "creditshocks_kind": kind,
        FORMAT: FORMAT_VERSION,
        _CHECKSUM: checksum(attrs, groups),
        "creditshocks_version": __version__,
        **attrs,
    }
    return write_netcdf(path, xr.Dataset(attrs=header), groups)


class Saver:
    """Writes the user's ``checkpoint`` over and over."""

    def __init__(self, path: PathLike, kind: str) -> None:
        self.path, self.kind, self.due, self.failing = Path(path).expanduser(), kind, 0.0, False
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"The folder of `checkpoint`, {str(self.path.parent)!r}, does not exist.")

    def save(self, attrs: Mapping[str, str], groups: Callable[[], Mapping[str, xr.Dataset]], last: bool) -> None:
        """Write, unless that would take over a tenth of the time. A failure keeps the older file and the run."""
        began = time.monotonic()
        if began < self.due and not last:
            return
        try:
            write_groups(self.path, self.kind, attrs, groups())
            self.failing = False
        except (OSError, RuntimeError, MemoryError) as error:
            if not self.failing:
                cause = str(error) or "There is too little memory."
                warn(f"The checkpoint could not be saved, and sampling goes on. {cause}", CreditShocksWarning)
            self.failing = True
        self.due = began + 10 * (time.monotonic() - began)


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], dict[str, xr.Dataset]]]:
    """The root's attributes and every group, read whole. Whatever goes wrong in using them is the file's fault."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise FileNotFoundError(f"There is no file {str(source)!r}.")
    source.open("rb").close()
    with _blamed(f"{source.name!r} is truncated, damaged or not a netCDF-4 file"):
        _vet(source)
        with xr.open_datatree(source, engine="h5netcdf", phony_dims="sort", decode_times=_dates()) as tree:
            attrs = {str(name): value for name, value in tree.attrs.items()}
            _check_header(attrs, source.name, kind)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    with _blamed(f"{source.name!r} is damaged, incomplete or edited"):
        if (_CHECKSUM in attrs or attrs[FORMAT] > 1) and attrs[_CHECKSUM] != checksum(attrs, groups):
            raise ValueError("it does not have the specification, data or sampler state that it was saved with")
        yield attrs, groups


def _dates() -> xr.coders.CFDatetimeCoder:
    """In the unit of a new fit's dates. xarray's own is the nanosecond, which reaches only from 1678 to 2262."""
    return xr.coders.CFDatetimeCoder(time_unit=time_coordinate(pd.period_range("2000", periods=1, freq="Y")).unit)


@contextmanager
def _blamed(verdict: str) -> Iterator[None]:
    try:
        yield
    except (FileFormatError, ImportError):
        raise
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".") or type(error).__name__
        raise FileFormatError(f"{verdict}: {cause[:500]}.") from error


def _vet(source: Path) -> None:
    from creditshocks.data.vetting import vet

    most = min(MOST_GROWTH * source.stat().st_size + SLACK_BYTES, memory_limit())
    if fault := run_apart(vet, str(source), most, size=most):
        raise FileFormatError(f"{source.name!r} was refused, because {fault}.")


def _check_header(attrs: Mapping[str, Any], name: str, kind: str) -> None:
    found = attrs.get("creditshocks_kind")
    if found is None:
        raise FileFormatError(f"{name!r} is not a {kind} saved by creditshocks. Open it with xarray or ArviZ.")
    if attrs[FORMAT] > FORMAT_VERSION:
        raise FileFormatError(
            f"{name!r} has the newer format {attrs[FORMAT]}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade creditshocks to {attrs.get('creditshocks_version')} or later."
        )
    if found != kind:
        raise FileFormatError(f"{name!r} holds a {found}, not a {kind}.")

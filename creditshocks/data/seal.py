"""Tell whether a result still holds the values that its attributes describe.

xarray keeps attributes through arithmetic, so ``100 * forecast`` would claim the forecast's units. A result therefore
carries a seal: one more attribute, which lists the others and holds a fingerprint of each value in the first draw. A
selection of those values passes, in any order and after a round trip through netCDF. All other values break the seal,
and the attributes that it lists no longer count.
"""

import base64
import json
import math
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import xarray as xr

from creditshocks.dims import DRAW_DIMS, TIME

Fingerprints = npt.NDArray[np.uint32]

# Each seal has a name of its own. Under one name, xarray would drop both from a difference of two results, as
# conflicting, and leave the attributes on which they agree unchecked.
_PREFIX = "seal_"


class _Seal(NamedTuple):
    """``attrs`` holds a checksum of each attribute that the seal stands for. The ``fingerprints`` are sorted."""

    attrs: dict[str, int]
    draws: int
    fingerprints: Fingerprints


def seal_for(array: xr.DataArray, attrs: Mapping[str, object]) -> dict[str, str]:
    """The attribute that ties ``attrs`` to the present values of ``array``."""
    packed = np.unique(_fingerprints(array)).astype("<u4").tobytes()
    record = {
        "attrs": {name: _checksum(value) for name, value in attrs.items()},
        "draws": _count_draws(array),
        "fingerprints": base64.b64encode(packed).decode(),
    }
    text = json.dumps(record, separators=(",", ":"))
    return {f"{_PREFIX}{_checksum(text):08x}": text}


def is_intact(array: xr.DataArray) -> bool:
    """Whether an array has a seal, and only values that the seal knows."""
    seals = _seals(array.attrs)
    if not seals or array.dtype.kind != "f":
        return False
    found, draws = _fingerprints(array), _count_draws(array)
    return all(draws <= seal.draws and np.isin(found, seal.fingerprints).all() for seal in seals)


def is_broken(array: xr.DataArray) -> bool:
    """Whether an array has a seal, and other values than the seal knows."""
    return bool(_seals(array.attrs)) and not is_intact(array)


def sealed_attrs(attrs: Mapping[str, object]) -> dict[str, object]:
    """The attributes that a seal stands for. One that the user has set since is not among them."""
    seals = _seals(attrs)
    return {
        name: value
        for name, value in attrs.items()
        if any(name in seal.attrs and seal.attrs[name] == _checksum(value) for seal in seals)
    }


def without_seals(attrs: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in attrs.items() if not _is_seal(name, value)}


def unsealed_attrs(attrs: Mapping[str, object]) -> dict[str, object]:
    """The attributes that stay when the values change."""
    lapsing = sealed_attrs(attrs)
    return {name: value for name, value in without_seals(attrs).items() if name not in lapsing}


def true_attrs(array: xr.DataArray) -> dict[str, object]:
    """An array's attributes, less any that describe other values than it holds now."""
    return unsealed_attrs(array.attrs) if is_broken(array) else dict(array.attrs)


def _is_seal(name: object, value: object) -> bool:
    return str(name).startswith(_PREFIX) and name == f"{_PREFIX}{_checksum(value):08x}"


def _seals(attrs: Mapping[str, object]) -> list[_Seal]:
    return [_read(str(value)) for name, value in attrs.items() if _is_seal(name, value)]


@lru_cache(maxsize=16)
def _read(text: str) -> _Seal:
    record = json.loads(text)
    return _Seal(record["attrs"], record["draws"], np.frombuffer(base64.b64decode(record["fingerprints"]), "<u4"))


def _checksum(value: object) -> int:
    return zlib.crc32(str(value).encode(errors="replace"))


def _count_draws(array: xr.DataArray) -> int:
    return math.prod(array.sizes.get(dim, 1) for dim in DRAW_DIMS)


def _fingerprints(array: xr.DataArray) -> Fingerprints:
    """One for each value of the first draw that is not missing: its bits in single precision, mixed with its date.

    Single precision lets a file be stored in it. The date tells a round number from the same one elsewhere on a path.
    """
    first = array.variable.isel({dim: slice(1) for dim in DRAW_DIMS if dim in array.dims})
    with np.errstate(over="ignore"):
        values = np.array(first.to_numpy(), dtype=np.float32)
    bits = values.view(np.uint32)
    dates = array.coords.variables.get(TIME)
    if dates is not None and dates.dtype.kind == "M" and not set(dates.dims) & set(DRAW_DIMS):
        days = dates.set_dims(dict(first.sizes)).to_numpy().astype("datetime64[D]").astype(np.int64)
        # A large odd factor spreads neighbouring days over all 32 bits.
        bits = bits ^ (days * 2_654_435_761).astype(np.uint32)
    return np.asarray(bits)[~np.isnan(values)]

"""Read all of an HDF5 file on trial, refusing whatever a fit has no use for. It runs apart from the package."""

import math
from collections.abc import Iterator

import h5netcdf
import h5py

MOST_OBJECTS, DEEPEST = 20_000, 8

_FILTERS = {h5py.h5z.FILTER_FLETCHER32, h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE}


def vet(path: str, most_bytes: int) -> str:
    """Why the file is refused, or nothing. No array is read before the sizes of all are known."""
    with h5py.File(path, "r") as file:
        groups, count = [(file, 0)], 0
        for group, depth in groups:
            for name in group:
                if (count := count + 1) > MOST_OBJECTS or depth > DEEPEST:
                    return f"it has more than {MOST_OBJECTS:,} objects or {DEEPEST} levels of groups"
                if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                    return f"{name!r} is a link to another place or file"
                if isinstance(item := group[name], h5py.Group):
                    groups.append((item, depth + 1))
                elif fault := _fault(item):
                    return f"{name!r} {fault}"
        datasets = [item for group, _ in groups for item in group.values() if isinstance(item, h5py.Dataset)]
        stored = sum(
            max(math.prod(item.shape), math.prod(item.chunks or ())) * item.dtype.itemsize for item in datasets
        )
        if stored > most_bytes:
            return _too_large(stored, most_bytes)
    # netCDF pads an array to its dimensions, and xarray pads text to the longest label.
    with h5netcdf.File(path, "r") as file:
        variables = list(_variables(file))
        total = sum(8 * math.prod(variable.shape) for variable in variables)
        for variable in variables:
            if total > 8 * most_bytes:
                return _too_large(total, most_bytes)
            values = variable[...]
            if getattr(values, "dtype", None) == "O":
                total += 32 * values.size * max(map(len, values.flat), default=0)
    return _too_large(total, most_bytes) if total > 8 * most_bytes else ""


def _fault(item: h5py.HLObject) -> str:
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return "is not an array"
    properties = item.id.get_create_plist()
    if item.is_virtual or properties.get_external_count():
        return "keeps its values in another file"
    if not {properties.get_filter(i)[0] for i in range(properties.get_nfilters())} <= _FILTERS:
        return "needs a plug-in to be unpacked"
    return "" if item.dtype.kind in "biufc" or h5py.check_string_dtype(item.dtype) else "holds neither numbers nor text"


def _variables(group: h5netcdf.Group) -> Iterator[h5netcdf.Variable]:
    for owner in (group, *group.variables.values()):
        # Reading the attributes is part of the trial.
        dict(owner.attrs)
    yield from group.variables.values()
    for child in group.groups.values():
        yield from _variables(child)


def _too_large(size: int, most_bytes: int) -> str:
    return f"it declares {size / 1e9:.3g} GB of arrays, and the limit for this file is {most_bytes / 1e9:.3g} GB"

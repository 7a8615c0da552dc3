"""Writing netCDF-4 so that a full disk is an ``OSError``.

HDF5 does not recover from a write that fails: it cannot close the file, and then crashes the process. So it is never
told of one. It writes through :class:`_SteadyFile`, and the error is raised once it has closed the file.
"""

import io
import os
from collections.abc import Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from creditshocks.compat import write_atomically

if TYPE_CHECKING:
    from typing_extensions import Buffer

# HDF5 may read its own records back. A longer write is a piece of an array, which it does not.
_LONGEST_RECORD = 1 << 17


class _SteadyFile(io.RawIOBase):
    """Takes every write. After the first that fails, it keeps that ``error``, and holds HDF5's records in memory."""

    def __init__(self, disk: io.FileIO) -> None:
        self.error: OSError | None = None
        self._disk, self._position, self._size = disk, 0, 0
        self._held: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        return self._position

    def write(self, buffer: "Buffer") -> int:
        content = memoryview(buffer).cast("B")
        if self.error is None:
            try:
                self._disk.seek(self._position)
                written = 0
                while written < len(content):
                    written += self._disk.write(content[written:])
            except OSError as error:
                # A traceback would keep a view of memory that HDF5 is about to free.
                self.error = error.with_traceback(None)
        if self.error is not None and len(content) <= _LONGEST_RECORD:
            self._held.append((self._position, bytes(content)))
        self._position += len(content)
        self._size = max(self._size, self._position)
        return len(content)

    def readinto(self, buffer: "Buffer") -> int:
        target = memoryview(buffer).cast("B")
        start, end = self._position, self._position + len(target)
        target[:] = bytes(len(target))
        try:
            self._disk.seek(start)
            self._disk.readinto(target)
        except OSError as error:
            self.error = self.error or error.with_traceback(None)
        for place, record in self._held:
            first, last = max(start, place), min(end, place + len(record))
            if first < last:
                target[first - start : last - start] = record[first - place : last - place]
        self._position = end
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._disk.truncate(self._size)
        except OSError as error:
            self.error = self.error or error
        return self._size


def write_netcdf(
    path: str | os.PathLike[str], root: xr.Dataset, groups: Mapping[str, xr.Dataset] | None = None
) -> Path:
    """Write ``root`` and the ``groups`` under it, atomically, with a checksum on each array of numbers."""
    every: dict[str | None, xr.Dataset] = {None: root}
    every.update((groups or {}).items())

    def write(temporary: Path) -> None:
        # Python raises Ctrl-C in the main thread alone. There it could come inside a write, and so fail it.
        with ThreadPoolExecutor(1) as thread:
            try:
                writing = thread.submit(_write, temporary, every)
            except RuntimeError:  # no thread can start, as in an `atexit` function
                _write(temporary, every)
            else:
                writing.result()

    return write_atomically(path, write)


def _write(path: Path, groups: Mapping[str | None, xr.Dataset]) -> None:
    import h5netcdf

    with open(path, "r+b", buffering=0) as disk:
        steady = _SteadyFile(disk)
        try:
            with h5netcdf.File(steady, "w") as file:
                for name, group in groups.items():
                    # `to_netcdf` would import Dask's scheduler, and ask a running cluster for a lock on the file.
                    store = xr.backends.H5NetCDFStore(file, group=name, mode="w")
                    # A store leaves out what is still lazy, so it is computed first.
                    group.drop_encoding().compute().dump_to_store(store, encoding=_checksums(group))
                    if steady.error is not None:
                        break
        finally:
            if steady.error is not None:
                raise steady.error


def _checksums(group: xr.Dataset) -> dict[Hashable, dict[str, bool]]:
    numbers = [name for name, item in group.items() if item.ndim and item.size and item.dtype.kind in "fi"]
    return {name: {"fletcher32": True} for name in numbers}

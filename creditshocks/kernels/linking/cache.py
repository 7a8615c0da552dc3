"""Where compiled kernels are kept. A cache that is damaged, read-only or full costs time, and never a fit."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from numba.core import caching, config

_FILES = sorted(Path(__file__).parents[1].rglob("*.py"))
_SOURCES = hashlib.sha256(b"".join(path.name.encode() + path.read_bytes() for path in _FILES)).digest()
_DIGEST_BYTES = len(_SOURCES)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _folders(function: Callable[..., object]) -> list[Path]:
    """The first of numba's folders that can be written, then those that cannot, which may have been filled ahead.

    numba's own order is ``NUMBA_CACHE_DIR``, the package's folder, and the user's cache.
    """
    locators = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
    if config.CACHE_DIR:
        locators.insert(0, caching.UserProvidedCacheLocator)
    folders = [Path(locator(function, function.__code__.co_filename).get_cache_path()) for locator in locators]
    for place, folder in enumerate(folders):
        if _is_writable(folder):
            later = [other for other in folders[place + 1 :] if os.path.isdir(other) and not _is_writable(other)]
            return [folder, *folders[:place], *later]
    return folders


class _Files(caching.IndexDataCacheFile):
    """One for each signature. Jobs that start together would race for numba's index, and could read the wrong code.

    A file starts with a digest of its code, its name and the kernels' text. Damaged machine code would crash, and
    another release's may name a type that has moved, so nothing is unpickled unless the digest is right.
    """

    def __init__(self, folders: list[Path], stem: str, stamp: bytes) -> None:
        super().__init__(str(folders[0]), stem, stamp)
        self._folders, self._stem = folders, stem

    def _name(self, key: object) -> str:
        return f"{self._stem}.{hashlib.sha256(repr((key, self._version)).encode()).hexdigest()[:16]}.nbc"

    def _digest(self, name: str, code: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + name.encode() + code).digest()

    def load(self, key: object) -> object:
        name = self._name(key)
        for folder in self._folders:
            try:
                content = (folder / name).read_bytes()
            except OSError:
                continue
            digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if digest == self._digest(name, code):
                return pickle.loads(code)
        return None

    def save(self, key: object, data: object) -> None:
        name, code = self._name(key), self._dump(data)
        with suppress(OSError), self._open_for_write(str(self._folders[0] / name)) as file:
            file.write(self._digest(name, code) + code)


class _AnyFolder(caching.InTreeCacheLocator):
    """Lets a cache open where nothing can be written, which numba would refuse. :func:`_folders` does the choosing."""

    def ensure_cache_path(self) -> None:
        pass


class _Results(caching.CompileResultCacheImpl):
    _locator_classes = (_AnyFolder,)


class KernelCache(caching.FunctionCache):
    """Valid while no kernel's text changes. numba goes by one file's date, which a container's image may round."""

    _impl_class = _Results

    def __init__(self, function: Callable[..., object], role: str) -> None:
        super().__init__(function)
        folders = _folders(function)
        stamp = hashlib.sha256(_SOURCES + Path(function.__code__.co_filename).read_bytes()).digest()
        self._cache_path = str(folders[0])
        self._cache_file = _Files(folders, f"{self._impl.filename_base}.{role}", stamp)

"""A backtest's checkpoint."""

from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

from creditshocks.arrays import Array
from creditshocks.data.storage import PathLike, Saver, reading
from creditshocks.errors import FileFormatError

_KIND = "backtest checkpoint"


class SavedScores(NamedTuple):
    """The results so far, with the ``fingerprint`` of the call and the seed that they came from."""

    name: str
    fingerprint: str
    entropy: int
    results: Array

    @classmethod
    def read(cls, path: PathLike | None) -> "SavedScores | None":
        """None if there is no such file yet."""
        if path is None or not (saver := Saver(path, _KIND)).path.exists():
            return None
        with reading(saver.path, _KIND) as (attrs, groups):
            results = groups["scores"]["results"].to_numpy()
            return cls(saver.path.name, attrs["fingerprint"], int(attrs["settings"]), results)

    def check(self, fingerprint: str, entropy: int | None) -> None:
        """Refuse a call with another ``fingerprint``, or with another seed. A call without one takes the file's."""
        if fingerprint != self.fingerprint or entropy not in (None, self.entropy):
            cause = "other data, models or arguments" if fingerprint != self.fingerprint else "another `random_seed`"
            raise FileFormatError(
                f"The checkpoint {self.name!r} was made with {cause}. Delete it, or give `checkpoint` another path."
            )


def saving(
    path: PathLike | None, fingerprint: str, entropy: int, dims: tuple[str, ...], results: Array
) -> Callable[[bool], None]:
    """A function that writes the ``results`` as they then stand, if a save is due or they are the last."""
    saver, attrs = None if path is None else Saver(path, _KIND), {"fingerprint": fingerprint, "settings": str(entropy)}

    def save(last: bool) -> None:
        if saver:
            saver.save(attrs, lambda: {"scores": xr.Dataset({"results": (dims, results)})}, last)

    return save

"""The files behind the papers' tables. ``sources.csv`` pins each to a commit and a checksum."""

import csv
import hashlib
import io
from collections.abc import Callable
from importlib.resources import files
from typing import NamedTuple

import pandas as pd

from creditshocks.data.download import download
from creditshocks.errors import DataError


class Source(NamedTuple):
    """``sha256`` is ``of`` the whole "file", or of the "values" of the one series that we take from it.

    ``publisher`` is the address of the same vintage at its publisher, if that keeps one and is not the repository.
    """

    repository: str
    commit: str
    path: str
    sha256: str
    of: str
    publisher: str

    @property
    def url(self) -> str:
        return f"https://raw.githubusercontent.com/{self.repository}/{self.commit}/{self.path}"

    def check(self, content: bytes) -> None:
        if (found := hashlib.sha256(content).hexdigest()) != self.sha256:
            raise DataError(f"its checksum is {found[:12]}, and that of the pinned file is {self.sha256[:12]}.")


_LISTED = files(__package__).joinpath("sources.csv").read_text(encoding="utf-8").splitlines()
SOURCES = {row.pop("key"): Source(**row) for row in list(csv.DictReader(_LISTED))}


def read_source(key: str, read: Callable[[io.BytesIO], pd.DataFrame]) -> pd.DataFrame:
    """``read`` of the pinned file, and of no other."""
    source = SOURCES[key]

    def checked(file: io.BytesIO) -> pd.DataFrame:
        if source.of == "file":
            source.check(file.getvalue())
        table = read(file)
        if source.of == "values":
            source.check("".join(f"{date},{value:.2f}\n" for date, value in table.iloc[:, 0].items()).encode())
        return table

    return download(source.url, checked, repr(source.path.rpartition("/")[2]), preferred=source.publisher)

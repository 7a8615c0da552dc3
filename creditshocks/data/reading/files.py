"""Open a file, tell its format by its content, and give its sheets as grids."""

import datetime
import gzip
import io
import os
import warnings
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeVar

import pandas as pd

from creditshocks.data.dates.stamps import Cell
from creditshocks.data.isolation import run_apart
from creditshocks.data.reading.grid import MOST_CELLS, ROW_NUMBER, Grid, as_cell
from creditshocks.data.reading.text import text_grid
from creditshocks.errors import CreditShocksError, CreditShocksWarning, DataError, DataNotice, SpecificationError, warn

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

Loaded = TypeVar("Loaded")
# An empty row costs as much as so many cells.
_EMPTY_ROW = 10
MOST_BYTES = 200_000_000

# How many times its own size a binary file may take, in memory and in time, to be parsed.
_GROWTH = 100
_DATA_FILES = (".xlsx", ".xls", ".dta", ".rda", ".rdata", ".mat", ".dat", ".zip", ".gz")

Source = str | os.PathLike[str] | IO[bytes] | IO[str]
Sheets = dict[str, Callable[[], Grid]]


def open_sheets(source: Source, encoding: str | None) -> tuple[str, Sheets]:
    """The file's name, and a loader for each of its sheets."""
    name, content = _content(source)
    if isinstance(content, str):
        content, encoding = content.encode("utf-8", "replace"), "utf-8"
    sheets = _guarded(name, partial(_sheets, content, name, encoding))
    return name, {sheet: partial(_guarded, name, load) for sheet, load in sheets.items()}


def check_size(size: int, name: str) -> None:
    if size > MOST_BYTES:
        raise DataError(f"{name} holds more than {MOST_BYTES / 1e6:g} MB, the limit. Export only the series you need.")


def _content(source: Source) -> tuple[str, bytes | str]:
    content: bytes | str
    if isinstance(source, str | os.PathLike):
        if "://" in str(source):
            raise SpecificationError(f"{str(source)!r} is an address, not a file. Download it, or use `cs.fetch`.")
        path = Path(source).expanduser()
        name = repr(path.name)
        if path.is_dir():
            raise DataError(f"{name} is a folder. Name one of its files.")
        check_size(path.stat().st_size, name)
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    elif hasattr(source, "read"):
        own = getattr(source, "name", None)
        name = repr(Path(own).name) if isinstance(own, str) else "the file"
        try:
            content = source.read(MOST_BYTES + 1)
        except UnicodeError as error:
            raise DataError(f"{name} was opened with the wrong encoding. Pass its path, or open it as 'rb'.") from error
    else:
        raise SpecificationError(f"`source` must be a path or an open file, not a {type(source).__name__}.")
    check_size(len(content), name)
    if not content.strip():
        raise DataError(f"{name} is empty. Export or download it again.")
    return name, content


def _guarded(name: str, load: Callable[[], Loaded]) -> Loaded:
    """The formats' libraries raise errors of every kind on a damaged file, and warn about styles that we ignore."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl|rdata")
            return load()
    except (CreditShocksError, CreditShocksWarning, ImportError):
        raise
    except Exception as error:
        raise DataError(
            f"{name} is damaged, cut short or locked by a password ({type(error).__name__}: {error}). "
            "Save or download it again."
        ) from error


def _sheets(content: bytes, name: str, encoding: str | None) -> Sheets:
    if content.startswith((b"\x1f\x8b", *(b"BZh%d1AY" % level for level in range(1, 10)), b"\xfd7zXZ")):
        content = _decompress(content, name)
    if content.startswith(b"PK\x03\x04"):
        return _archive(content, name, encoding)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _old_workbook(content, name)
    if content.startswith((b"RDX2\n", b"RDX3\n")):
        from creditshocks.data.reading.r_files import r_tables

        tables = run_apart(r_tables, content, ROW_NUMBER, size=_GROWTH * len(content))
        return {key: partial(_table_grid, table, f"{key!r} in {name}") for key, table in tables.items()}
    if content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI"):
        return _matlab(content, name)
    if content.startswith(b"<stata_dta>") or (102 <= content[0] <= 115 and content[1:3] in (b"\x01\x01", b"\x02\x01")):
        return {"": lambda: _table_grid(pd.read_stata(io.BytesIO(content)), name)}
    return {"": partial(text_grid, content, name, encoding)}


def _decompress(content: bytes, name: str) -> bytes:
    import bz2
    import lzma

    openers: dict[int, Callable[[IO[bytes]], io.BufferedIOBase]] = {
        0x1F: gzip.open,
        ord("B"): bz2.open,
        0xFD: lzma.open,
    }
    with openers[content[0]](io.BytesIO(content)) as file:
        unpacked = file.read(MOST_BYTES + 1)
    check_size(len(unpacked), name)
    return unpacked


def _archive(content: bytes, name: str, encoding: str | None) -> Sheets:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(member.file_size for member in archive.infolist()), name)
    members = archive.namelist()
    if "xl/workbook.xml" in members:
        return _workbook(content, name)
    tables = [each for each in members if each.lower().endswith((".csv", ".tsv", ".txt")) and "__MACOSX" not in each]
    if not tables:
        raise DataError(f"{name} is neither an xlsx workbook nor an archive of CSV files. Save it as xlsx or CSV.")
    if others := [each for each in members if each.lower().endswith(_DATA_FILES) and "__MACOSX" not in each]:
        warn(f"Only the text in {name} was read. Unpack it to read {', '.join(map(repr, others))}.", DataNotice)
    return {each: partial(text_grid, archive.read(each), f"{each!r} in {name}", encoding) for each in tables}


def _workbook(content: bytes, name: str) -> Sheets:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def load(sheet: "ReadOnlyWorksheet") -> Grid:
        # The size that a sheet declares is often wrong.
        sheet.reset_dimensions()
        return _grid(sheet.iter_rows(values_only=True), f"sheet {sheet.title!r} of {name}", book.epoch.date())

    return {sheet.title: partial(load, sheet) for sheet in book.worksheets}


def _old_workbook(content: bytes, name: str) -> Sheets:
    from creditshocks.data.reading.old_workbooks import xls_sheets

    from_1904, sheets = run_apart(xls_sheets, content, size=_GROWTH * len(content))
    epoch = datetime.date(1904, 1, 1) if from_1904 else Grid.epoch
    return {key: partial(_grid, rows, f"sheet {key!r} of {name}", epoch) for key, rows in sheets.items()}


def _matlab(content: bytes, name: str) -> Sheets:
    from creditshocks.data.reading.matlab import mat_tables

    if content.startswith(b"MATLAB 7.3"):
        raise DataError(f"{name} is in MATLAB's format 7.3. Save it again with `save(file, '-v7')`, or as CSV.")
    tables, unread = run_apart(mat_tables, content, size=_GROWTH * len(content))
    if unread:
        # The name of a table, a timetable or a datetime is hidden too.
        listed = ", ".join("an object such as a table" if key == "None" else repr(key) for key in unread)
        warn(f"Left out of {name}: {listed}. Save them as matrices and cell arrays, or by `writetable`.", DataNotice)
    return {key: partial(_grid, rows, f"{key!r} in {name}") for key, rows in tables.items()}


def _table_grid(table: pd.DataFrame, name: str) -> Grid:
    values = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return _grid([table.columns, *values], name)


def _grid(rows: Iterable[Iterable[object]], name: str, epoch: datetime.date = Grid.epoch) -> Grid:
    """Without the empty cells and rows at the end, which formatting alone can make."""
    cells: list[list[Cell]] = []
    count = 0
    for row in rows:
        cells.append(own := [as_cell(value) for value in row])
        count += len(own) or _EMPTY_ROW
        if count > MOST_CELLS:
            raise DataError(f"{name} has more than {MOST_CELLS:,} cells, the limit. Export only the series you need.")
        while own and own[-1] == "":
            own.pop()
    while cells and not cells[-1]:
        cells.pop()
    return Grid(name, cells, epoch=epoch)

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
from typing import IO, Any

import pandas as pd

from creditshocks.data.dates.stamps import Cell
from creditshocks.data.reading.grid import Grid, as_cell
from creditshocks.data.reading.text import text_grid
from creditshocks.errors import CreditShocksError, DataError, SpecificationError

MOST_BYTES = 200_000_000
MOST_CELLS = 30_000_000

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


def _guarded(name: str, load: Callable[[], Any]) -> Any:
    """The formats' libraries raise errors of every kind on a damaged file, and warn about styles that we ignore."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl|rdata")
            return load()
    except (CreditShocksError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"{name} is damaged, cut short or locked by a password ({type(error).__name__}: {error}). "
            "Save or download it again."
        ) from error


def _sheets(content: bytes, name: str, encoding: str | None) -> Sheets:
    if content.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
        content = _decompress(content, name)
    if content.startswith(b"PK\x03\x04"):
        return _archive(content, name, encoding)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _old_workbook(content, name)
    if content.startswith((b"RDX2\n", b"RDX3\n")):
        from creditshocks.data.reading.r_files import r_tables

        return {key: partial(_table_grid, table, f"{key!r} in {name}") for key, table in r_tables(content).items()}
    if content.startswith(b"<stata_dta>") or (102 <= content[0] <= 115 and content[1:3] in (b"\x01\x01", b"\x02\x01")):
        return {"": lambda: _table_grid(pd.read_stata(io.BytesIO(content)), name)}
    return {"": partial(text_grid, content, name, encoding)}


def _decompress(content: bytes, name: str) -> bytes:
    import bz2
    import lzma

    openers: dict[int, Any] = {0x1F: gzip.open, ord("B"): bz2.open, 0xFD: lzma.open}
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
    return {each: partial(text_grid, archive.read(each), f"{each!r} in {name}", encoding) for each in tables}


def _workbook(content: bytes, name: str) -> Sheets:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)

    def load(sheet: Any) -> Grid:
        # The size that a sheet declares is often wrong.
        sheet.reset_dimensions()
        rows = _cells(sheet.iter_rows(values_only=True), name)
        return Grid(f"sheet {sheet.title!r} of {name}", rows, epoch=book.epoch.date())

    return {sheet.title: partial(load, sheet) for sheet in book.worksheets}


def _old_workbook(content: bytes, name: str) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    epoch = datetime.date(1904, 1, 1) if book.datemode else Grid.epoch

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def load(sheet: Any) -> Grid:
        rows = _cells((map(value, row) for row in sheet.get_rows()), name)
        return Grid(f"sheet {sheet.name!r} of {name}", rows, epoch=epoch)

    return {sheet.name: partial(load, sheet) for sheet in book.sheets()}


def _table_grid(table: pd.DataFrame, name: str) -> Grid:
    values = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    return Grid(name, _cells([table.columns, *values], name))


def _cells(rows: Iterable[Iterable[object]], name: str) -> list[list[Cell]]:
    cells, count = [], 0
    for row in rows:
        cells.append([as_cell(value) for value in row])
        count += len(cells[-1])
        if count > MOST_CELLS:
            raise DataError(f"{name} has more than {MOST_CELLS:,} cells, the limit. Export only the series you need.")
    return cells

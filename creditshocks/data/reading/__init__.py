"""Read the files that economists have: bytes become grids of cells, then dates, names and numbers."""

from collections.abc import Iterable, Sequence

import pandas as pd

from creditshocks.data.arguments import as_labels, finite_number, position, whole_number
from creditshocks.data.dates.calendar import FREQUENCIES
from creditshocks.data.reading.axis import Axis, find_axis, names_dates, with_dates
from creditshocks.data.reading.column import Column
from creditshocks.data.reading.files import Sheets, Source, open_sheets
from creditshocks.data.reading.footnotes import without_footnotes
from creditshocks.data.reading.grid import Grid, label
from creditshocks.data.reading.numbers import NumberReader, is_number
from creditshocks.data.reading.panels import find_matrix, read_matrix
from creditshocks.data.reading.table import Options, read_table
from creditshocks.data.text import quoted
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn

# A sheet of notes holds fewer.
_FEWEST_NUMBERS = 6


def read_series(
    source: Source,
    *,
    sheet: str | int | None = None,
    columns: str | Sequence[str] | None = None,
    date_column: str | int | None = None,
    header: int | None = None,
    start: str | pd.Period | None = None,
    frequency: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read time series from a CSV or other text file, an Excel workbook, or a Stata, R or MATLAB file.

    The encoding, separator, decimal mark, header and dates are found from the file. Where it is truly ambiguous, the
    error names the cell and the argument that settles it. Rows, columns and sheets are counted from one.

    Parameters
    ----------
    source : path or open file
        At most 200 MB, after unpacking if it is a zip or gzip archive.
    sheet : str or int, optional
        The sheet, the R or MATLAB variable or the member of an archive, where several hold tables.
    columns : str or list of str, optional
        The series to keep, in this order. Without it, a notice names each column that is left out as a code, flag
        or note. A column of numbers that is named here is kept, whatever it looks like.
    date_column : str or int, optional
        The name or number of the column of dates.
    header : int, optional
        The number of the row of names; of the column, if dates run across the top.
    start : str, optional
        The year, quarter or month of the first row, for a file that has no dates.
    frequency : {"Y", "S", "Q", "M", "W", "D"}, optional
        What the dates stand for, with "S" for half-years. Nothing is averaged: see `transforms.to_frequency`.
    dayfirst : bool, optional
        Whether 01/02/1990 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    missing : str, number or list of them
        Marks of a missing value, such as -999, besides the usual ones.
    encoding : str, optional
        The code page of a text file that is not Unicode.

    Returns
    -------
    DataFrame
        Floats on a sorted PeriodIndex, with FRED-MD's codes in ``attrs["transform_codes"]``. A panel of countries
        comes as the long table (date, country, variable, value) and a weight matrix as a square table, which are
        the forms that `GlobalVAR` takes.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Bank lending\\n\\nQuartal;Kredite\\nQ2 1990;1.250,5\\nQ1 1990;1.234,0\\n")
    >>> cs.read_series(file)["Kredite"].to_dict()
    {Period('1990Q1', 'Q-DEC'): 1234.0, Period('1990Q2', 'Q-DEC'): 1250.5}
    """
    position(frequency, (None, *FREQUENCIES), "frequency")
    position(decimal, (None, ".", ","), "decimal")
    position(dayfirst, (None, True, False), "dayfirst")
    marks = [missing] if isinstance(missing, str) or not isinstance(missing, Iterable) else missing
    own = frozenset(mark.strip() if isinstance(mark, str) else finite_number(mark, "missing") for mark in marks)
    options = Options(
        columns=None if columns is None else as_labels(columns),
        date_column=date_column if isinstance(date_column, str | None) else whole_number(date_column, "date_column"),
        header=None if header is None else whole_number(header, "header"),
        frequency=frequency,
        dayfirst=dayfirst,
        numbers=NumberReader(decimal, own),
    )
    name, sheets = open_sheets(source, encoding)
    grids, notes = {}, {}
    for key in _chosen(sheets, sheet, name):
        grids[key], notes[key] = without_footnotes(sheets[key]())
    if start is not None:
        for key, grid in grids.items():
            if (axis := find_axis(grid, date_column)) is not None:
                raise SpecificationError(
                    f"`start` is for files without dates, but there is {axis.quote(min(axis.stamps))}."
                )
            grids[key] = with_dates(grid, start)
    found = {key: place for key, grid in grids.items() if (place := _locate(grid, options, len(grids) > 1))}
    if not found:
        sheets_seen = f" It holds {quoted(grids)}." if len(grids) > 1 else ""
        raise DataError(_nothing_found(name, list(grids.values())) + sheets_seen)
    numbers = {key: _count_numbers(grid) for key, grid in grids.items() if len(grids) > 1}
    unread = [key for key, count in numbers.items() if key not in found and count >= _FEWEST_NUMBERS]
    lists = [key for key, place in found.items() if len(found) > 1 and _lists_contents(place)]
    lists = lists if len(lists) < len(found) else []
    found = {key: place for key, place in found.items() if key not in lists}
    undated = f" No dates could be read in {quoted(unread)}." if unread else ""
    (key, place), *others = found.items()
    if others or any(2 * numbers[other] >= numbers[key] for other in unread):
        listed = ", ".join(map(repr, [*found, *unread]))
        raise DataError(f"{name} holds several tables.{undated} Pass `sheet` as one of {listed}.")
    if sheet is None and (rest := [*lists, *unread, *(other for other in sheets if other not in grids)]):
        warn(f"Only {key!r} was read from {name}, not {', '.join(map(repr, rest))}. Choose with `sheet`.", DataNotice)
    if isinstance(place, Axis):
        return read_table(place, notes[key], options)
    return read_matrix(grids[key], *place, options.numbers)


def _lists_contents(place: Axis | tuple[int, int]) -> bool:
    """Whether a sheet with dates holds no series, as an index of series or a calendar of releases does.

    It has no numbers, or only counts among many words, and each of its rows describes something else.
    """
    if not isinstance(place, Axis):
        return False
    grid, rows = place.grid, list(place.stamps)
    others = [i for i in range(grid.width) if i not in place.columns]
    columns = [Column(i, "", grid.column(i, rows), NumberReader(flagged=True)) for i in others]
    numeric = [column for column in columns if column.numbers and not column.is_text]
    text = [column for column in columns if column.is_text]
    counts = all(number % 1 == 0 for column in numeric for number in column.numbers)
    described = any(len(set(column.cells)) == len(rows) and "" not in column.cells for column in text)
    return not numeric or (counts and described and len(text) > len(numeric))


def _count_numbers(grid: Grid) -> int:
    return sum(is_number(cell) for cells in grid.rows for cell in cells)


def _chosen(sheets: Sheets, sheet: str | int | None, name: str) -> list[str]:
    keys = list(sheets)
    if sheet is None:
        # An R file is named after its main object.
        return [key for key in keys if name.lower() in (f"'{key.lower()}.rda'", f"'{key.lower()}.rdata'")] or keys
    if keys == [""]:
        raise SpecificationError(f"`sheet` was given, but {name} has no sheets.")
    return [keys[position(sheet, keys if isinstance(sheet, str) else range(1, len(keys) + 1), "sheet")]]


def _locate(grid: Grid, options: Options, one_of_several: bool) -> Axis | tuple[int, int] | None:
    try:
        return find_axis(grid, options.date_column) or find_matrix(grid)
    except (DataError, SpecificationError):
        if one_of_several:
            return None
        raise


def _nothing_found(name: str, grids: Sequence[Grid]) -> str:
    forms = "Write dates like 1990Q1, 1990-01 or 1990-01-31, or pass `date_column`."
    for grid in grids:
        for row, cells in enumerate(grid.rows[:-1]):
            for column, cell in enumerate(cells):
                if names_dates(label(cell)) and grid.cell(row + 1, column) != "":
                    return f"{grid.quote(row + 1, column)} is not a date that can be read. {forms}"
    return f"{name} has no dated rows or columns, and is no square matrix. {forms} If it has none, pass `start`."

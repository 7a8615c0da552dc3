"""A sheet of cells, as every file format is first read."""

import datetime
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property

from creditshocks.data.dates.stamps import Cell
from creditshocks.errors import DataError

# Heads a column that counts each series' rows from zero, in a panel that has no dates.
ROW_NUMBER = "row number"

MOST_CELLS = 30_000_000


def check_cells(rows: int, columns: int, filled: int, name: str) -> None:
    """Refuse a table that is too large, or that a few cells stretch far beyond what they hold."""
    if rows * columns > min(MOST_CELLS, 1_000_000 + 200 * filled):
        raise DataError(
            f"{name} spans {rows:,} rows and {columns:,} columns, beyond the limit for {filled:,} cells. Export only "
            "the series you need."
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of cells, which may differ in length. ``delimiter`` is empty unless they came from text."""

    name: str
    rows: list[list[Cell]]
    delimiter: str = ""
    epoch: datetime.date = datetime.date(1899, 12, 30)
    transposed: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        check_cells(len(self.rows), self.width, sum(map(len, self.rows)), self.name)

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    def cell(self, row: int, column: int) -> Cell:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def column(self, column: int, rows: list[int] | range | None = None) -> list[Cell]:
        chosen = self.rows if rows is None else [self.rows[row] for row in rows]
        return [cells[column] if column < len(cells) else "" for cells in chosen]

    def transpose(self, first_rows: int | None = None) -> "Grid":
        rows = range(len(self.rows))[:first_rows]
        columns = [self.column(column, rows) for column in range(self.width)]
        return Grid(self.name, columns, self.delimiter, self.epoch, not self.transposed)

    def quote(self, row: int, column: int) -> str:
        """A cell and its place, counted from one as the user sees the file."""
        text = label(self.cell(row, column))
        if self.transposed:
            row, column = column, row
        return f"{text[:60]!r} in row {row + 1}, column {column + 1} of {self.name}"


def label(cell: Cell) -> str:
    """A cell as a name: on one line, and with accents composed whichever system saved it."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())


def as_cell(value: object) -> Cell:
    """What a workbook or a table holds, as a cell."""
    if value is None or value != value:
        return ""
    if isinstance(value, datetime.datetime):
        return value.date()
    if isinstance(value, datetime.date):
        return value
    return float(value) if isinstance(value, int | float) else str(value).strip()

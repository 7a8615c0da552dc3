"""Find where a sheet keeps its dates."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from creditshocks.data.dates.columns import numeric_stamps, to_periods
from creditshocks.data.dates.stamps import NUMBERED, PADDED, Stamp, part_of_year, stamp
from creditshocks.data.reading.grid import ROW_NUMBER, Grid, label
from creditshocks.data.reading.numbers import is_number
from creditshocks.errors import DataError, SpecificationError

# Titles and headers are looked for in this many rows.
HEAD = 60

_PARTS = {
    "Y": ("year", "yr", "jahr", "année", "annee", "año", "anno"),
    "S": ("half", "semester", "halbjahr", "semestre"),
    "Q": ("quarter", "qtr", "quartal", "trimestre"),
    "M": ("month", "monat", "mois", "mes", "mese"),
    NUMBERED: ("period",),
    "D": ("day", "tag", "jour"),
}
_DATE_WORDS = re.compile(
    r"(sas|observation[_ ]?)?dates?|time([_ ]?period)?|period[eo]?|datum|fecha|zeit(raum)?|yyyymm(dd)?|"
    + "|".join(word for words in _PARTS.values() for word in words),
    re.I,
)


def names_dates(text: str) -> bool:
    return _DATE_WORDS.fullmatch(text) is not None


@dataclass(frozen=True, eq=False)
class Axis:
    """The dates that run down ``columns`` of ``grid``, by row. A sheet with dates across the top is transposed."""

    grid: Grid
    columns: tuple[int, ...]
    stamps: dict[int, Stamp]

    @property
    def distinct(self) -> int:
        return len(set(self.stamps.values()))

    def quote(self, row: int) -> str:
        return self.grid.quote(row, self.columns[-1])


def find_axis(grid: Grid, date_column: str | int | None) -> Axis | None:
    if date_column is not None:
        return _named_axis(grid, date_column)
    down = _written(grid)
    if down is None or len(down.stamps) < min(5, len(grid.rows) / 2):
        # So few dates may be a title's, above a table that is dated by numbers.
        down = max(filter(None, [down, _split(grid) or _numeric(grid)]), key=lambda axis: axis.distinct, default=None)
    if down is None or down.distinct < grid.width:
        top = grid.transpose(HEAD)
        across = _written(top) or _numeric(top)
        if across is not None and across.distinct > (down.distinct if down else 1):
            return _trimmed(_with_parts(replace(across, grid=grid.transpose())))
    return down and _trimmed(_with_parts(down))


def with_dates(grid: Grid, start: str | pd.Period) -> Grid:
    """An undated sheet with a last column of dates, which count its rows of numbers from ``start``."""
    found = stamp(str(start))
    if found is None or found.kind not in ("Y", "S", "Q", "M", PADDED):
        raise SpecificationError(f"`start` must be a year, quarter or month like '1990Q1' or '1990-01', not {start!r}.")
    first = to_periods({0: found}, lambda _: f"`start={start!r}`", None, None)[1][0]
    rows = [i for i, cells in enumerate(grid.rows) if 2 * sum(map(is_number, cells)) >= sum(c != "" for c in cells) > 0]
    offsets = {row: row - rows[0] for row in range(rows[0], rows[-1] + 1)} if rows else {}
    if grid.cell(0, 0) == ROW_NUMBER:
        offsets = {row: int(label(grid.cell(row, 0))) for row in range(1, len(grid.rows))}
        grid = replace(grid, rows=[cells[1:] for cells in grid.rows])
    periods = {offset: first + offset for offset in set(offsets.values())}
    halves = found.kind == "S"
    dates = {offset: f"{at.year}-S{at.quarter // 2 + 1}" if halves else str(at) for offset, at in periods.items()}
    padded = [[*cells, *[""] * (grid.width - len(cells))] for cells in grid.rows]
    return replace(grid, rows=[[*cells, dates.get(offsets.get(i, -1), "")] for i, cells in enumerate(padded)])


def written_stamps(grid: Grid, column: int) -> dict[int, Stamp]:
    """The dates in a column that is mostly dates and not bare numbers, which could as well be data."""
    count = len(grid.rows)
    filled = [cell for cell in grid.column(column, range(0, count, max(1, count // 200))) if cell != ""]
    written = sum(stamp(cell) is not None and not is_number(cell) for cell in filled)
    if not written or written < sum(is_number(cell) and stamp(cell) is None for cell in filled):
        return {}
    return {row: found for row, cell in enumerate(grid.column(column)) if (found := stamp(cell))}


def _named_axis(grid: Grid, date_column: str | int) -> Axis | None:
    if isinstance(date_column, str):
        hits = [i for row in grid.rows[:HEAD] for i, cell in enumerate(row) if label(cell) == date_column]
    else:
        hits = [date_column - 1] if date_column <= grid.width else []
    if not hits:
        raise SpecificationError(f"`date_column` names {date_column!r}, which is not a column of {grid.name}.")
    stamps = written_stamps(grid, hits[0]) or numeric_stamps(grid.column(hits[0]), grid.epoch, named=True)
    if not stamps:
        raise DataError(f"Column {date_column!r} of {grid.name} holds no dates like 1990Q1, 1990-01 or 1990-01-31.")
    return _trimmed(Axis(grid, (hits[0],), stamps))


def _written(grid: Grid) -> Axis | None:
    axes = [Axis(grid, (column,), written_stamps(grid, column)) for column in range(grid.width)]
    # A lone date is more often a title's "exported on" than a table of one row.
    axes = [axis for axis in axes if axis.distinct > 1 or (axis.stamps and _is_headed(grid, axis.columns[0]))]
    return max(axes, key=lambda axis: (axis.distinct, next(iter(axis.stamps.values())).kind in "QM"), default=None)


def _is_headed(grid: Grid, column: int) -> bool:
    return any(names_dates(label(cell)) for cell in grid.column(column, range(len(grid.rows))[:HEAD]))


def _numeric(grid: Grid) -> Axis | None:
    headed = [column for column in range(grid.width) if _is_headed(grid, column)]
    for column in [*headed, *range(grid.width)]:
        if stamps := numeric_stamps(grid.column(column), grid.epoch, named=column in headed):
            return Axis(grid, (column,), stamps)
    return None


def _split(grid: Grid) -> Axis | None:
    """A column of years beside one of quarters or months. A year may be written only on its first row."""
    for top, cells in enumerate(grid.rows[:HEAD]):
        words = [label(cell).lower() for cell in cells]
        found = {kind: i for kind, names in _PARTS.items() for i, word in enumerate(words) if word in names}
        kind = next((kind for kind in ("M", "Q", "S", NUMBERED) if kind in found), None)
        if kind is None or "Y" not in found:
            continue
        daily, year, stamps = kind == "M" and "D" in found, None, {}
        for row in range(top + 1, len(grid.rows)):
            if (cell := grid.cell(row, found["Y"])) != "":
                year = stamp(cell.removesuffix(".0") if isinstance(cell, str) else cell)
            part = part_of_year(grid.cell(row, found[kind]))
            day = part_of_year(grid.cell(row, found["D"])) if daily else 1
            if year and part is not None and day is not None:
                stamps[row] = Stamp("D" if daily else kind, year.year, part, day)
        if stamps:
            others = [column for column in found.values() if column != found[kind]]
            return Axis(grid, (*others, found[kind]), stamps)
    return None


def _with_parts(axis: Axis) -> Axis:
    """Years with the quarters, months or halves that stand beside them under no heading, as in "Q1" or "Jan"."""
    if any(found.kind != "Y" for found in axis.stamps.values()):
        return axis
    column, stamps = axis.columns[-1] + 1, {}
    year = None
    for row in range(min(axis.stamps), len(axis.grid.rows)):
        year = axis.stamps[row].year if row in axis.stamps else year
        part = axis.grid.cell(row, column)
        if isinstance(part, str) and not is_number(part) and (found := stamp(f"{year} {part}")):
            stamps[row] = found
    whole = stamps.keys() >= axis.stamps.keys() and {found.kind for found in stamps.values()} <= {"S", "Q", "M"}
    return (
        Axis(axis.grid, (*axis.columns, column), stamps)
        if whole and len(set(stamps.values())) > axis.distinct
        else axis
    )


def _trimmed(axis: Axis) -> Axis:
    """Without the dates of titles and footnotes: those that have no values and stand apart from the rest."""
    rows = list(axis.stamps)

    def stray(row: int, neighbour: int) -> bool:
        others = [cell for i, cell in enumerate(axis.grid.rows[row]) if i not in axis.columns]
        return abs(row - neighbour) > 1 and not any(map(is_number, others))

    for end, inner in ((0, 1), (-1, -2)):
        while len(rows) > 1 and stray(rows[end], rows[inner]):
            del rows[end]
    return replace(axis, stamps={row: axis.stamps[row] for row in rows})

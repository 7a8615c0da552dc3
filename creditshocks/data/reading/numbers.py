"""Cells as numbers, under the decimal mark that the file itself shows."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.data.dates.stamps import Cell
from creditshocks.data.reading.grid import Grid
from creditshocks.errors import DataError

_MARKS = (
    ". .. ... … : - -- --- \u2013 \u2014 \u2212 #n/a #na #nv na n/a n.a. n.a nan nd n.d. nc null none missing <na> (na)"
)
_MISSING = frozenset(["", "#n/a n/a", *_MARKS.split()])
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_DRESSED = re.compile(r"(?P<before>[-+(]?)[$€£¥]? ?(?P<inner>-?)(?P<body>.*?) ?[%$€£¥]?(?P<after>[-)]?)")
_UNDER = {
    mark: re.compile(
        rf"([0-9]+|[1-9][0-9]{{0,2}}([{group} '][0-9]{{3}})+|(?=[{mark}][0-9]))([{mark}][0-9]*)?([eE][-+]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
# Letters for provisional, estimated, a break and the like, after a number or the mark of a missing one.
_FLAGGED = re.compile(
    r"(?P<value>.*?[\d.:%])(?P<flag>\s+[a-z]{1,4}(?:\s*@[A-Z])?|\s*(?:[A-Za-z]|\([A-Za-z]\)|\[[A-Za-z]\]|@[A-Z]|\*+|[†‡]))"
)
_SURE_FLAG = re.compile(r"[b-fnprsu]{0,2}[defpru]|[PRE]|[(\[].[)\]]|.*@.|\*+|[†‡]")
# These are as likely to be units.
_UNITS = ("bp", "pp", "eur", "usd")
_MULTIPLES = ("k", "m", "mn", "mm", "mio", "mln", "bn", "bln", "mrd", "tn")


def readings(cell: Cell) -> tuple[float | None, float | None]:
    """The cell's value with a decimal point and with a decimal comma; None where it is no number."""
    if not isinstance(cell, str):
        return (cell, cell) if isinstance(cell, float) and math.isfinite(cell) else (None, None)
    if _PLAIN.fullmatch(cell) and cell[-4:-3] != ".":
        return float(cell), None if "." in cell else float(cell)
    parts = _DRESSED.fullmatch(unicodedata.normalize("NFKC", cell).translate(_SIGNS))
    signs = parts and parts["before"] + parts["inner"] + parts["after"]
    if parts is None or signs not in ("", "+", "-", "()"):
        return None, None
    sign = -1.0 if signs in ("-", "()") else 1.0
    return _value(parts["body"], ".", sign), _value(parts["body"], ",", sign)


def _value(body: str, mark: str, sign: float) -> float | None:
    if not _UNDER[mark].fullmatch(body):
        return None
    value = sign * float(re.sub("[, ']" if mark == "." else "[. ']", "", body).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return cell != "" and readings(cell) != (None, None)


def split_flag(cell: str) -> tuple[str, str]:
    """The number or mark of a missing value, and the letters after it. Other cells have none."""
    match = None if cell[-1:].isdigit() else _FLAGGED.fullmatch(cell)
    if match and (match["value"] in _MISSING or is_number(match["value"])):
        return match["value"], match["flag"].strip()
    return cell, ""


def shows_flags(cells: Iterable[Cell]) -> bool:
    """Whether some cell has letters that can only be a flag, or is the colon that goes with such flags."""
    for value, flag in (split_flag(cell) for cell in cells if isinstance(cell, str)):
        if value == ":" or (flag and value in _MISSING) or _is_sure_flag(flag):
            return True
    return False


def _is_sure_flag(flag: str) -> bool:
    return flag not in _UNITS and _SURE_FLAG.fullmatch(flag) is not None


@dataclass(frozen=True)
class NumberReader:
    """``missing`` holds the user's own marks, and ``legend`` the letters that the sheet's footnotes explain.

    In a ``flagged`` sheet any small letters after a number are flags, but for those that multiply it.
    """

    decimal: str | None = None
    missing: frozenset[str | float] = frozenset()
    flagged: bool = False
    legend: frozenset[str] = frozenset()

    def clean(self, cell: Cell) -> Cell:
        """The cell without flags, and empty if it marks a missing value."""
        if cell in self.missing or cell in self.legend:
            return ""
        if not isinstance(cell, str):
            return cell
        value, flag = split_flag(cell)
        if flag and (flag in self.legend or _is_sure_flag(flag) or self._allows(value, flag)):
            cell = value
        return "" if cell.lower() in _MISSING else cell

    def _allows(self, value: str, flag: str) -> bool:
        return self.flagged and flag.islower() and (value in _MISSING or flag not in _MULTIPLES)

    def read(self, grid: Grid, rows: Sequence[int], columns: Sequence[int]) -> dict[int, Vector]:
        parsed = {column: self._readings(grid, rows, column) for column in columns}
        shown = {column: _marks_shown(both) for column, both in parsed.items()}
        in_file = {mark for marks in shown.values() for mark in marks}
        values = {}
        for column, both in parsed.items():
            mark = self.decimal or _choose_mark(grid, rows, column, both, shown[column], in_file)
            chosen = both[:, ".,".index(mark)]
            if np.isinf(chosen).any():
                row = rows[int(np.isinf(chosen).argmax())]
                raise DataError(f"{grid.quote(row, column)} is not a number with `decimal={mark!r}`. Correct it.")
            codes = [code for code in self.missing if isinstance(code, float)]
            values[column] = np.where(np.isin(chosen, codes), np.nan, chosen)
        return values

    def _readings(self, grid: Grid, rows: Sequence[int], column: int) -> Vector:
        """(row, mark), with NaN for a missing value and infinity where that mark cannot be meant."""
        both = np.full((len(rows), 2), np.nan)
        for i, row in enumerate(rows):
            cell = self.clean(grid.cell(row, column))
            if cell == "":
                continue
            point, comma = readings(cell)
            if point is None and comma is None:
                raise DataError(
                    f"{grid.quote(row, column)} is not a finite number. Correct it, pass `missing=[{str(cell)!r}]` "
                    "if it marks a missing value, or leave the series out with `columns`."
                )
            both[i] = math.inf if point is None else point, math.inf if comma is None else comma
        return both


def _marks_shown(both: Vector) -> dict[str, int]:
    """Each decimal mark that some cell needs, with the first such cell."""
    return {mark: int(np.argmax(ruled)) for mark, ruled in zip(",.", np.isinf(both).T, strict=True) if ruled.any()}


def _choose_mark(
    grid: Grid, rows: Sequence[int], column: int, both: Vector, shown: Mapping[str, int], in_file: set[str]
) -> str:
    if len(shown) == 2:
        point, comma = (grid.quote(rows[shown[mark]], column) for mark in ".,")
        raise DataError(f"{point} has a decimal point and {comma} a decimal comma. Write them alike.")
    if shown or len(in_file) == 1:
        return next(iter(shown or in_file))
    open_cells = np.flatnonzero(np.abs(both[:, 0] - both[:, 1]) > 0)
    if not open_cells.size:
        return "."
    # 1.234 is a decimal, unless semicolons or whole numbers beside it suggest a continental thousand.
    points = all("." in str(grid.cell(rows[i], column)) for i in open_cells.tolist())
    alone = len(open_cells) == np.isfinite(both[:, 0]).sum()
    if points and (grid.delimiter == "," or (grid.delimiter != ";" and alone and not in_file)):
        return "."
    first = int(open_cells[0])
    raise DataError(
        f"{grid.quote(rows[first], column)} could be {both[first, 0]:g} or {both[first, 1]:g}. "
        "Pass `decimal='.'` for the first or `decimal=','` for the second."
    )

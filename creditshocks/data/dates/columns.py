"""A column of dates as periods, settling the order of day and month, the century and the frequency."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from creditshocks.arrays import Array
from creditshocks.data.dates.calendar import FREQUENCIES, at_frequency
from creditshocks.data.dates.stamps import NUMBERED, PADDED, SLASHED, USUAL_YEARS, Cell, Stamp
from creditshocks.errors import DataError

# The numbers that can be counts of days: Excel's from 1913 to 2119, and MATLAB's from 1587 to 2217.
_EXCEL_FIRST, _EXCEL_LAST = 5000, 80_000
_MATLAB_FIRST, _MATLAB_LAST = 580_000, 810_000
_WEEKDAYS = ("THU", "FRI", "SAT", "SUN", "MON", "TUE", "WED")

# Describes the cell in a row.
Quote = Callable[[int], str]


def to_periods(
    stamps: Mapping[int, Stamp], quote: Quote, dayfirst: bool | None, frequency: str | None
) -> tuple[list[int], pd.PeriodIndex]:
    """The rows kept and their periods. Rows are left out only where ``frequency`` picks among several."""
    if dayfirst is None:
        _check_year_is_last(stamps, quote)
    stamps = _settle_numbered(_add_century(stamps, quote), quote, frequency)
    kinds = {("D" if stamp.kind == SLASHED else stamp.kind): row for row, stamp in reversed(list(stamps.items()))}
    if len(kinds) > 1:
        if frequency not in kinds:
            one, other = sorted(kinds.values())[:2]
            raise DataError(
                f"{quote(one)} and {quote(other)} are dates of different frequencies. Write them alike, or pass "
                f"`frequency` as one of {sorted(kinds)} to keep only those rows."
            )
        stamps = {row: stamp for row, stamp in stamps.items() if stamp.kind.replace(SLASHED, "D") == frequency}
    kind = str(frequency) if len(kinds) > 1 else next(iter(kinds))
    if frequency and list(FREQUENCIES).index(frequency) > list(FREQUENCIES).index(kind):
        raise DataError(f"{quote(kinds[kind])} is a longer period than `frequency={frequency!r}`. Leave that out.")
    if frequency is None and kind in "YSQW":
        frequency = kind
    slashed = [row for row, stamp in stamps.items() if stamp.kind == SLASHED]
    orders = (False, True) if slashed and dayfirst is None else (bool(dayfirst),)
    options = {order: _days(stamps, order) for order in orders}
    valid = {order: _periods(days, kind, frequency) for order, days in options.items() if not np.isnat(days).any()}
    if not valid:
        invalid = min((np.isnat(days) for days in options.values()), key=np.sum)
        raise DataError(f"{quote(list(stamps)[np.argmax(invalid)])} is not a date like the others. Correct it.")
    if len(valid) == 2 and not valid[False].equals(valid[True]):
        regular = [order for order in valid if _is_regular(_periods(options[order], kind, None))]
        if len(regular) != 1:
            row = next(row for row in slashed if stamps[row].first != stamps[row].second)
            raise DataError(
                f"{quote(row)} could have the day or the month first. Pass `dayfirst=True` or `dayfirst=False`."
            )
        return list(stamps), valid[regular[0]]
    return list(stamps), next(iter(valid.values()))


def usual_rows(dates: pd.PeriodIndex) -> int:
    """How many rows most dates have. Data within the day have several, and events that share a day do not."""
    return int(np.median(np.unique(dates.asi8, return_counts=True)[1]))


def _check_year_is_last(stamps: Mapping[int, Stamp], quote: Quote) -> None:
    """Refuse 15-01-01, 15-02-01 and so on, which step evenly with the year first."""
    if all(stamp.kind == SLASHED and stamp.year < 100 for stamp in stamps.values()):
        days = _days(
            {row: Stamp("D", 2000 + each.first, each.second, each.year) for row, each in stamps.items()}, False
        )
        if not np.isnat(days).any() and _is_regular(_periods(days, "D", None)):
            raise DataError(
                f"{quote(next(iter(stamps)))} could have the year first. Write it with four digits, or pass `dayfirst` "
                "if it comes last."
            )


def _add_century(stamps: Mapping[int, Stamp], quote: Quote) -> dict[int, Stamp]:
    latest = datetime.date.today().year + 10
    years = {row: latest - (latest - stamp.year) % 100 for row, stamp in stamps.items() if stamp.year < 100}
    if years and max(years.values()) - min(years.values()) > 95:
        raise DataError(f"The century of {quote(max(years, key=years.__getitem__))} is unclear. Write four digits.")
    return {row: stamp._replace(year=years[row]) if row in years else stamp for row, stamp in stamps.items()}


def _settle_numbered(stamps: dict[int, Stamp], quote: Quote, frequency: str | None) -> dict[int, Stamp]:
    """1990:4 is a quarter if 1991:1 comes next, and a month if the numbers pass four."""
    numbered = {row: stamp for row, stamp in stamps.items() if stamp.kind in (NUMBERED, PADDED)}
    if not numbered:
        return stamps
    seen = {(stamp.year, stamp.first) for stamp in numbered.values()}
    if frequency != "M" and len(seen) > 1 and all(part == (year + 1) % 100 for year, part in seen):
        raise DataError(f"{quote(next(iter(numbered)))} seems to be a fiscal year. Write it as one year, like 1990.")
    if sum(part > 4 for _, part in seen) > len(seen) / 10 or frequency == "M":
        kind = "M"
    elif any(part == 4 and (year + 1, 1) in seen for year, part in seen):
        kind = "Q"
    elif all(stamp.kind == PADDED for stamp in numbered.values()):
        kind = "M"
    elif frequency is not None:
        kind = "Q"
    else:
        raise DataError(f"{quote(next(iter(numbered)))} could be a month or a quarter. Pass `frequency='M'` or 'Q'.")
    return stamps | {row: stamp._replace(kind=kind) for row, stamp in numbered.items()}


def _days(stamps: Mapping[int, Stamp], dayfirst: bool) -> Array:
    """Each stamp's first day, or NaT where there is no such date."""

    def day(stamp: Stamp) -> datetime.date | None:
        kind, year, first, second = stamp
        if kind == SLASHED and dayfirst:
            first, second = second, first
        try:
            if kind == "W":
                return datetime.date.fromisocalendar(year, first, 7)
            return datetime.date(year, (first - 1) * {"Q": 3, "S": 6}.get(kind, 1) + 1, second)
        except ValueError:
            return None

    return np.array([day(stamp) for stamp in stamps.values()], dtype="datetime64[D]")


def _periods(days: Array, kind: str, frequency: str | None) -> pd.PeriodIndex:
    distinct = np.unique(days)
    frequency = frequency or (kind if len(distinct) == 1 else _frequency(distinct))
    if frequency == "W":
        # A week is named by the day that the file gives, which is its last.
        weekdays = set(distinct.astype(int) % 7)
        frequency = f"W-{_WEEKDAYS[weekdays.pop()]}" if len(weekdays) == 1 else "W"
    return at_frequency(pd.PeriodIndex.from_ordinals(days.astype(int), freq="D"), frequency).rename("date")


def _frequency(days: Array) -> str:
    months = days.astype("datetime64[M]")
    steps, gaps = np.diff(months).astype(int), np.diff(days).astype(int)
    # First and last working days wander a little. Meetings that fall in distinct months wander more, and stay days.
    if steps.min() > 0 and np.ptp((days - months).astype(int)) <= 7:
        step = np.gcd.reduce(steps)
        if step % 12 == 0:
            return "Y"
        if step == 6 and len(days) > 2:
            return "S"
        return "Q" if step % 3 == 0 else "M"
    return "W" if np.median(gaps) == 7 and not (gaps % 7).any() else "D"


def _is_regular(periods: pd.PeriodIndex) -> bool:
    gaps = np.diff(np.unique(periods.asi8)) // periods.freq.n
    if periods.freqstr == "D":
        return gaps.size > 0 and gaps.min() == 1 and gaps.max() <= 10
    return gaps.size > 0 and bool(np.median(gaps) == 1)


def numeric_stamps(cells: Sequence[Cell], epoch: datetime.date, named: bool) -> dict[int, Stamp]:
    """Dates written as numbers, or nothing if the column's numbers are not dates.

    Data can look like dates, so they must step evenly through time unless the column is ``named`` as dates.
    """
    numbers = {
        row: float(str(cell).replace(",", "."))
        for row, cell in enumerate(cells)
        if isinstance(cell, float) or (isinstance(cell, str) and re.fullmatch(r"[0-9]{1,8}([.,][0-9]+)?", cell))
    }
    distinct = np.unique(list(numbers.values()))
    if not distinct.size or not np.isfinite(distinct).all():
        return {}
    for scheme in _schemes(distinct, epoch):
        stamps = {number: scheme(number) for number in distinct.tolist()}
        days = _days(dict(enumerate(stamps.values())), dayfirst=False)
        valid, high = days[~np.isnat(days)], distinct[-1]
        # Numbers that only count up are as likely to be identifiers as days.
        counting = (_EXCEL_FIRST < high < _EXCEL_LAST or _MATLAB_FIRST < high < _MATLAB_LAST) and high - distinct[
            0
        ] == len(distinct) - 1
        even = len(valid) > max(1, 0.9 * len(days)) and _is_regular(_periods(valid, "D", None))
        if named or (even and not counting):
            return {row: stamps[number] for row, number in numbers.items()}
    return {}


def _schemes(numbers: Array, epoch: datetime.date) -> list[Callable[[float], Stamp]]:
    """The ways to read sorted ``numbers`` as dates, likeliest first."""
    low, high = numbers[0], numbers[-1]

    def within(scale: int) -> bool:
        return bool(USUAL_YEARS.start * scale <= low and high < USUAL_YEARS.stop * scale)

    def fractions(kind: str, count: int, offset: float, tolerance: float) -> tuple[bool, Callable[[float], Stamp]]:
        """Years in ``count`` parts, each dated by its start or middle. Sums of twelfths leave 1970 as 1969.999."""
        parts = numbers * count - offset

        def read(number: float) -> Stamp:
            year, part = divmod(round(number * count - offset), count)
            return Stamp(kind, year, part + 1)

        return within(1) and bool(np.abs(parts - parts.round()).max() < tolerance), read

    def digits(kind: str, scale: int, most: int) -> tuple[bool, Callable[[float], Stamp]]:
        """1990.4 and 1990.12."""
        parts = numbers % 1 * scale
        fits = np.abs(parts - parts.round()).max() < 0.02 and 0.5 < parts.min() <= parts.max() < most + 0.5
        return within(1) and bool(fits), lambda number: Stamp(kind, int(number), round(number % 1 * scale))

    def serial(origin: datetime.date, first: int) -> Callable[[float], Stamp]:
        return lambda number: Stamp("D", *(origin + datetime.timedelta(int(number) - first)).timetuple()[:3])

    whole = not (numbers % 1).any()
    schemes: list[tuple[bool, Callable[[float], Stamp]]] = [
        fractions("Y", 1, 0, 1e-3),
        fractions("Y", 1, 0.5, 1e-3),
        fractions("S", 2, 0, 1e-3),
        fractions("Q", 4, 0, 1e-3),
        digits("Q", 10, 4),
        digits(PADDED, 100, 12),
        fractions("M", 12, 0, 0.07),
        fractions("Q", 4, 0.5, 0.03),
        fractions("M", 12, 0.5, 0.07),
        (within(10) and set(numbers % 10) == {1, 2, 3, 4}, lambda x: Stamp("Q", int(x // 10), int(x % 10))),
        (within(100) and whole, lambda x: Stamp(PADDED, int(x // 100), int(x % 100))),
        (within(10_000) and whole, lambda x: Stamp("D", int(x // 10_000), int(x // 100 % 100), int(x % 100))),
        (low > 60 and _EXCEL_FIRST < high < _EXCEL_LAST, serial(epoch, 0)),
        # MATLAB counts days from the year 0.
        (low > _MATLAB_FIRST and high < _MATLAB_LAST, serial(datetime.date.min, 367)),
    ]
    return [scheme for fits, scheme in schemes if fits]

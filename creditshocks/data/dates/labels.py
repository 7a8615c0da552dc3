"""The dates that users type. A label longer than the data's periods stands for all those that end within it."""

import datetime
import re
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import cast

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Date, DateSpan
from creditshocks.data.dates.calendar import frequency_of
from creditshocks.data.dates.columns import to_periods
from creditshocks.data.dates.stamps import NUMBERED, PADDED, SLASHED, USUAL_YEARS, Stamp, stamp
from creditshocks.errors import DataError, SpecificationError

_CENTURY = 100


def ends(label: object, index: pd.PeriodIndex, argument: str) -> tuple[pd.Period, pd.Period]:
    """The first and last period that ``label`` stands for, at the frequency of ``index`` but not only within it."""
    label = np.asarray(label)[()] if getattr(label, "shape", None) == () else label
    if pd.api.types.is_scalar(label) and pd.isna(label):
        raise SpecificationError(f"`{argument}` holds a missing date.")
    try:
        if isinstance(label, datetime.date | np.datetime64):
            begin = end = pd.Timestamp(label).tz_localize(None)
            readings = []
        else:
            readings = [label] if isinstance(label, pd.Period) else _readings(label, index)
            begin, end = readings[0].start_time, readings[0].end_time
        first, last = _holding(begin, index), _holding(end, index)
    except (ValueError, IndexError, OverflowError) as error:
        raise SpecificationError(f"`{argument}` holds {label!r}, which is not a date like '{index[0]}'.") from error
    if any(_holding(other.start_time, index) != first for other in readings[1:]):
        raise SpecificationError(f"`{argument}` holds {label!r}. Write '{readings[0]}' or '{readings[1]}' instead.")
    if last > first and last.end_time > end:
        last -= 1  # that period ends after the label does
    return first, last


def longer_periods(
    first: object, last: object, index: pd.PeriodIndex, argument: str
) -> list[tuple[pd.Period, pd.Period, pd.Period]]:
    """The periods from the label ``first`` through ``last``, at the frequency of the shorter of the two.

    Each comes with the first and last period of ``index`` that it stands for. There are none unless both labels are
    longer than those of ``index``.
    """
    (begin, begin_last), (end_first, end) = ends(first, index, argument), ends(last, index, argument)
    if begin == begin_last or end_first == end:
        return []
    opening, closing = (own if isinstance(own, pd.Period) else _readings(own, index)[0] for own in (first, last))
    if opening.end_time - opening.start_time <= closing.end_time - closing.start_time:
        period = opening
    else:
        period = closing
        while ends(period - 1, index, argument)[0] >= begin:
            period -= 1
    found = []
    while (own := ends(period, index, argument))[1] <= end:
        found.append((period, *own))
        period += 1
    return found


def _readings(label: object, index: pd.PeriodIndex) -> list[pd.Period]:
    """What a label can mean, each at its own frequency."""
    if not isinstance(label, str | Integral):
        return []
    text, own = re.sub(r"^(\d{4})\.(\d\d?)$", r"\1_\2", str(label).strip()), frequency_of(index)
    if distant := _distant(text, index):
        return distant
    found = stamp(re.sub(r"^(\d{4})(0[1-9]|1[0-2])$", r"\1-\2", text))
    if found is None or (own in ("h", "min", "s") and found.kind == "D"):
        # pandas would put a label without a year in the year 1.
        return [pd.Period(text)] if re.search(r"(1[6-9]|2[01])\d\d", text) else []
    options = [(found, found.kind == SLASHED and dayfirst) for dayfirst in (False, True)]
    if found.kind == NUMBERED:
        if own != "Q" or found.first > 4:
            kinds = ["M"]
        elif ":" in text:
            kinds = ["Q"]
        else:
            kinds = ["Q", "M"]
        options = [(found._replace(kind=kind), False) for kind in kinds]
    return [period for each, dayfirst in options for period in _period(each, dayfirst, index)]


def _distant(text: str, index: pd.PeriodIndex) -> list[pd.Period]:
    """A label from before 1600 or after 2199, as pandas writes it. It is a date only beside data from such times."""
    found = re.fullmatch(r"(?P<year>\d{4})(?P<part>Q[1-4]|-\d\d(-\d\d.*)?)?", text)
    if not found:
        return []
    year = int(found["year"])
    if year in USUAL_YEARS or not index[0].year - _CENTURY <= year <= index[-1].year + _CENTURY:
        return []
    if "Q" in text:
        kind = "Q"
    elif found["part"]:
        kind = ""
    else:
        kind = "Y"
    fiscal = kind and frequency_of(index) in ("Y", "Q")
    return [pd.Period(text, freq=f"{kind}-{index.freqstr[-3:]}" if fiscal else None)]


def _period(found: Stamp, dayfirst: bool, index: pd.PeriodIndex) -> list[pd.Period]:
    """As the data number their years and quarters, which may be fiscal. Nothing if there is no such date."""
    try:
        period = to_periods({0: found}, str, dayfirst, "M" if found.kind == PADDED else None)[1][0]
    except DataError:
        return []
    if found.kind in ("Y", "Q") and frequency_of(index) in ("Y", "Q"):
        period = pd.Period(str(period), freq=f"{found.kind}-{index.freqstr[-3:]}")
    return [period]


def _holding(instant: pd.Timestamp, index: pd.PeriodIndex) -> pd.Period:
    ordinal = pd.Period(instant, freq=index.freq).ordinal
    return pd.Period(ordinal=ordinal - (ordinal - index[0].ordinal) % index.freq.n, freq=index.freq)


def within(span: object, index: pd.PeriodIndex, argument: str) -> Array:
    """Which periods of ``index`` a date, or a (first, last) pair, covers."""
    pair = list(span) if isinstance(span, tuple | list) else [span, span]
    if len(pair) != 2:
        raise SpecificationError(f"Each of `{argument}` is a date or a (first, last) pair, not {span!r}.")
    first, last = ends(pair[0], index, argument)[0], ends(pair[1], index, argument)[1]
    if last < first:
        raise SpecificationError(f"`{argument}` holds {span!r}, which ends before it starts.")
    return (index >= first) & (index <= last)


def rows_of(span: object, index: pd.PeriodIndex, argument: str) -> list[int]:
    """The rows of :func:`within`, of which there must be one."""
    rows = np.flatnonzero(within(span, index, argument)).tolist()
    if not rows:
        inside = not isinstance(span, tuple | list) and index[0] < ends(span, index, argument)[0] < index[-1]
        where = "which the data skip" if inside else f"outside the sample, {index[0]} to {index[-1]}"
        raise SpecificationError(f"`{argument}` names {span}, {where}.")
    return rows


def rows_between(
    start: object, end: object, index: pd.PeriodIndex, arguments: tuple[str, str] = ("start", "end")
) -> range:
    """The rows from ``start`` through ``end``, either of which may be None or a holiday."""
    bounds = [index[0], index[-1]]
    for side, (label, argument) in enumerate(zip((start, end), arguments, strict=True)):
        if label is not None:
            both = ends(label, index, argument)
            if both[1] < index[0] or both[0] > index[-1]:
                raise SpecificationError(f"`{argument}` names {label}, outside the sample, {index[0]} to {index[-1]}.")
            bounds[side] = both[side]
    rows = range(index.searchsorted(bounds[0]), index.searchsorted(bounds[1], side="right"))
    if not rows:
        raise SpecificationError(f"`{arguments[1]}` is {bounds[1]}, before `{arguments[0]}`, {bounds[0]}.")
    return rows


def first_row(label: object, index: pd.PeriodIndex, argument: str = "start") -> int:
    """The row on which ``label`` begins, or 0 for None."""
    return rows_between(label, None, index, (argument, "end"))[0]


def separate_spans(spans: object, index: pd.PeriodIndex, argument: str) -> list[DateSpan]:
    """A list of dates and (first, last) pairs, in which a longer label has become each of its periods."""
    if isinstance(spans, tuple) and len(spans) == 2 and not any(isinstance(each, tuple | list) for each in spans):
        raise SpecificationError(
            f"`{argument}={spans!r}` could be one span or two dates. Write `{argument}={[spans]!r}` for the span, or "
            f"`{argument}={list(spans)!r}` for the dates."
        )
    if spans is None:
        return []
    separate = []
    for span in cast(Iterable[DateSpan], spans if pd.api.types.is_list_like(spans) else [spans]):
        periods = [] if isinstance(span, tuple | list) else list(index[within(span, index, argument)])
        separate += periods or [span]
    return separate


def listed_rows(dates: Date | Sequence[Date], index: pd.PeriodIndex, argument: str) -> list[int]:
    """:func:`rows_of` one label, or of each in a list."""
    labels = cast(Sequence[Date], dates if pd.api.types.is_list_like(dates) else [dates])
    rows = [row for label in labels for row in rows_of(label, index, argument)]
    if not rows or len(set(rows)) < len(rows):
        raise SpecificationError(f"`{argument}` must list at least one date, and none twice.")
    return rows


def written(period: pd.Period) -> str:
    """As a user would type it."""
    if frequency_of(pd.PeriodIndex([period])) == "S":
        return f"{period.year}H{(period.start_time.month + 5) // 6}"
    return str(period)

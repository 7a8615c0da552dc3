"""Which period follows which. Among trading days, weekends and holidays are no periods at all."""

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Indices
from creditshocks.errors import DataError

# Days running. New Year in China and Golden Week in Japan close markets for ten.
USUAL_CLOSURE, LONGEST_CLOSURE = 7, 10

# The frequencies that users name, longest first, with pandas' own name. S is the half-year.
FREQUENCIES = {"Y": "Y", "S": "2Q", "Q": "Q", "M": "M", "W": "W", "D": "D"}
_PER_YEAR = {"Y": 1, "S": 2, "Q": 4, "M": 12, "W": 52}
# The frequency of dates that stand for no known periods.
IRREGULAR = "irregular"


def frequency_of(index: pd.PeriodIndex) -> str:
    """A key of ``FREQUENCIES``, whenever the year or week ends; or pandas' name for any other."""
    name = index.freqstr.partition("-")[0]
    return {"2Q": "S", "6M": "S", "B": "D"}.get(name, name)


def per_year(index: pd.PeriodIndex) -> int:
    """The periods in a year."""
    if frequency_of(index) not in _PER_YEAR:
        raise DataError("A year has no fixed number of days. Convert the data first, with `to_frequency`.")
    return _PER_YEAR[frequency_of(index)]


def at_frequency(index: pd.PeriodIndex, frequency: str) -> pd.PeriodIndex:
    """The longer period in which each one ends."""
    if frequency != "S":
        return index.asfreq(frequency, "end")
    return pd.PeriodIndex.from_ordinals(index.asfreq("Q", "end").asi8 // 2 * 2, freq="2Q").rename(index.name)


def time_coordinate(index: pd.PeriodIndex) -> pd.DatetimeIndex:
    """The first instant of each period, as every ``time`` coordinate holds it.

    It carries no frequency, from which pandas would take ``"2008Q4"`` for a quarter of a fiscal year.
    """
    return pd.DatetimeIndex(index.to_timestamp().to_numpy())


def periods_of(dates: pd.DatetimeIndex, frequency: str) -> pd.PeriodIndex | None:
    """The periods that ``dates`` stand for, or None unless each is the first or each the last day of one."""
    if frequency in ("", IRREGULAR):
        return None
    periods, days = dates.to_period(frequency), dates.to_period("D")
    on_edges = any((periods.asfreq("D", edge) == days).all() for edge in ("start", "end"))
    return periods if on_edges else None


def resampled_frequency(dates: pd.DatetimeIndex) -> str:
    """The calendar periods that resampling to ``dates`` has made, as the frequency on their index tells."""
    step, offsets = dates.freq, pd.offsets
    if isinstance(step, offsets.QuarterBegin) and step.n == 2 and dates.month.isin([1, 7]).all():
        return "2Q-DEC"
    if step is None or step.n != 1:
        return IRREGULAR
    if isinstance(step, offsets.Week):
        return str(step.freqstr)
    names = {
        "Y-DEC": (offsets.YearBegin, offsets.YearEnd),
        "Q-DEC": (offsets.QuarterBegin, offsets.QuarterEnd),
        "M": (offsets.MonthBegin, offsets.MonthEnd),
        "D": (offsets.Day, offsets.BusinessDay),
    }
    for name, kinds in names.items():
        if isinstance(step, kinds) and periods_of(dates, name) is not None:
            return name
    return IRREGULAR


def trading_week(index: pd.PeriodIndex) -> Array | None:
    """For daily data that leave out weekends, whether each day from Monday on is a trading day; otherwise None."""
    if frequency_of(index) != "D" or len(index) < 2:
        return None
    weeks, rest = divmod((index[-1].start_time - index[0].start_time).days + 1, 7)
    in_last_part_week = (np.arange(7) - index[0].day_of_week) % 7 < rest
    possible = np.where(in_last_part_week, weeks + 1, weeks)
    trades = 2 * np.bincount(index.day_of_week, minlength=7) >= possible
    return trades if 5 <= trades.sum() < 7 else None


def absent_days(index: pd.PeriodIndex) -> Indices:
    """The number of days that daily data skip between each date and the next."""
    return np.diff(index.asfreq("D").asi8) - 1


def gaps(index: pd.PeriodIndex) -> Indices:
    """The rows after which a period is missing."""
    if trading_week(index) is None:
        return np.flatnonzero(np.diff(index.asi8) != index.freq.n)
    return np.flatnonzero(absent_days(index) > LONGEST_CLOSURE)


def filled(index: pd.PeriodIndex) -> pd.PeriodIndex:
    """``index`` with the periods that are missing between its first and its last."""
    if trading_week(index) is None:
        return index.union(pd.period_range(index[0], index[-1], freq=index.freq))
    return _trading_days(index, 0)


def shifted(index: pd.PeriodIndex, steps: int) -> pd.PeriodIndex:
    """The period ``steps`` after each. Beyond the data and in their gaps, holidays are not known."""
    if trading_week(index) is None:
        return index + steps
    days = _trading_days(index, abs(steps))
    return days[days.get_indexer(index) + steps]


def following(index: pd.PeriodIndex, steps: int) -> pd.PeriodIndex:
    """The ``steps`` periods after the last."""
    if trading_week(index) is None:
        return pd.period_range(index[-1] + 1, periods=steps)
    days = _trading_days(index, steps)
    return days[days > index[-1]][:steps]


def elapsed(index: pd.PeriodIndex) -> Indices:
    """The number of periods from the first to each."""
    if trading_week(index) is None:
        return (index.asi8 - index.asi8[0]) // index.freq.n
    return _trading_days(index, 0).get_indexer(index)


def _trading_days(index: pd.PeriodIndex, margin: int) -> pd.PeriodIndex:
    """``index`` with its gaps filled, and with at least ``margin`` more days at each end."""
    reach = 3 * margin
    days = pd.period_range(index[0] - reach, index[-1] + reach)
    unknown = np.isin(index.searchsorted(days), [0, *(gaps(index) + 1), len(index)])
    return days[days.isin(index) | (unknown & np.asarray(trading_week(index))[days.day_of_week])]

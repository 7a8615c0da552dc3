"""How often a series is observed, which may be less often than its table has rows: GDP in a monthly table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Indices
from creditshocks.data.dates import calendar
from creditshocks.errors import DataNotice, warn

WORDS = {"Y": "annual", "S": "half-yearly", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}
_MONTHS = {"Y": 12, "S": 6, "Q": 3, "M": 1}

# Fewer values may be evenly spaced by chance.
CONVINCING = 4


class Spacing(NamedTuple):
    """A series' values stand on the table's ``dates``, and are those of its own, longer ``periods``."""

    dates: pd.PeriodIndex
    periods: pd.PeriodIndex
    even: bool

    @property
    def frequency(self) -> str:
        return calendar.frequency_of(self.periods)

    @property
    def is_convincing(self) -> bool:
        return self.even and len(self.dates) >= CONVINCING

    def dates_of(self, periods: pd.PeriodIndex) -> pd.PeriodIndex:
        """The table's date for each of ``periods``: where its value stands, or else where the last value does."""
        usual = self._placed(periods, np.full(len(periods), len(self.dates) - 1))
        rows = self.periods.get_indexer(periods)
        return usual.where(rows < 0, self.dates[rows])

    def shifted(self, steps: int) -> pd.PeriodIndex:
        """Each date's place in the period ``steps`` later."""
        return self._placed(self.periods + steps, np.arange(len(self.dates)))

    def _placed(self, periods: pd.PeriodIndex, like: Indices) -> pd.PeriodIndex:
        """Months differ in length, so a place is counted from the nearer end of its period."""

        def bounds(index: pd.PeriodIndex) -> list[Indices]:
            return [index.asfreq(self.dates.freq, side).asi8 for side in ("start", "end")]

        after, before = (self.dates.asi8[like] - bound for bound in bounds(self.periods[like]))
        first, last = bounds(periods)
        ordinals = np.where(after <= -before, first + after, last + before)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=self.dates.freq)


def spacing_of(series: pd.Series) -> Spacing | None:
    """The longer periods that each hold at most one of the values, or None at the table's own frequency.

    The values may stand anywhere in their periods, and periods may lack one.
    """
    dates = series.index[series.notna().to_numpy()]
    candidates = _steps(dates)
    whole = {name: np.mean(steps % 1 == 0) for name, steps in candidates.items()}
    # Even steps come first, or quarters with many gaps would pass for half-years with one value out of place.
    for name in sorted(candidates, key=lambda name: whole[name] < 1):
        periods = _periods(dates, name)
        if whole[name] > 0.5 and (candidates[name] == 1).any() and periods.is_unique:
            return Spacing(dates, periods, even=bool(whole[name] == 1))
    return None


def _steps(dates: pd.PeriodIndex) -> dict[str, np.ndarray]:
    """For each frequency that ``dates`` could have, longest first, the steps between them in its periods."""
    own = calendar.frequency_of(dates)
    if len(dates) < 2 or own not in WORDS:
        return {}
    if own in _MONTHS:
        months = np.diff(dates.asfreq("M", "end").asi8)
        # Two values alone are more often a series with a gap than half-years.
        longer = [name for name in "YSQ" if _MONTHS[name] > _MONTHS[own] and (name != "S" or len(dates) > 2)]
        return {name: months / _MONTHS[name] for name in longer}
    if len(dates) < 3:
        return {}
    days = _anchors(dates)
    steps = {name: np.diff(days.asfreq("M").asi8) / length for name, length in _MONTHS.items()}
    steps = steps if _keep_their_place(days, 3 if own == "D" else 7) else {}
    if own == "D":
        steps["W"] = np.diff(days.asi8) / 7
    # Meetings often fall on one weekday, but seldom in consecutive weeks.
    return {name: each for name, each in steps.items() if np.mean(each == 1) >= 0.5}


def _periods(dates: pd.PeriodIndex, frequency: str) -> pd.PeriodIndex:
    """A week ends on the day of its value, so that it belongs to that day's month."""
    if frequency == "W":
        return dates.asfreq(pd.offsets.Week(weekday=np.bincount(dates.day_of_week).argmax()))
    return calendar.at_frequency(_anchors(dates), frequency)


def _anchors(dates: pd.PeriodIndex) -> pd.PeriodIndex:
    """The days that place weeks in months: their first if each holds a month's last day, and otherwise their last."""
    if calendar.frequency_of(dates) not in ("W", "D"):
        return dates
    first, last = dates.asfreq("D", "start"), dates.asfreq("D", "end")
    hold_ends = (first.month != (last + 1).month).all()
    return first if hold_ends else last


def _keep_their_place(days: pd.PeriodIndex, leeway: int) -> bool:
    """Whether days stand at one place in their months, but for weekends and holidays."""
    return bool(min(np.ptp(days.day), np.ptp(days.days_in_month - days.day)) <= leeway)


def spacings_of(table: pd.DataFrame) -> dict[str, Spacing]:
    """The spacing of each series that is observed less often than its table. A doubtful one gets a notice."""
    found = {}
    for name, column in table.items():
        if (spacing := spacing_of(column)) is None:
            warn_if_nearly_spaced(column)
            continue
        found[name] = spacing
        if not spacing.is_convincing:
            doubt = f"it has only {len(spacing.dates)} values" if spacing.even else "its values are not evenly spaced"
            warn(f"{name!r} was taken as {WORDS[spacing.frequency]}, although {doubt}.", DataNotice)
    return found


def warn_if_nearly_spaced(series: pd.Series) -> None:
    """One stray value is enough to hide a series' frequency."""
    dates = series.index[series.notna().to_numpy()]
    for name, steps in _steps(dates).items():
        periods = _periods(dates, name)
        if np.mean(steps == 1) > 0.5 and periods.has_duplicates:
            warn(
                f"{series.name!r} is mostly {WORDS[name]}, but has several values in "
                f"{periods[periods.duplicated()][0]}, so it was taken as {WORDS[calendar.frequency_of(dates)]} with "
                f"gaps. If it is {WORDS[name]}, keep one value in each period.",
                DataNotice,
            )
            return


def on_own_periods(series: pd.Series, spacing: Spacing | None) -> pd.Series:
    return series if spacing is None else series[spacing.dates].set_axis(spacing.periods)


def at_own_frequencies(
    table: pd.DataFrame, transform: Callable[[pd.DataFrame], pd.DataFrame]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """``transform`` of each series on its own periods, put back on the table's dates, and each one's frequency."""
    spacings = spacings_of(table)
    frequencies = dict.fromkeys(table, calendar.frequency_of(table.index))
    usual = table.drop(columns=list(spacings))
    columns = dict(transform(usual).items()) if usual.shape[1] else {}
    for name, spacing in spacings.items():
        result = transform(on_own_periods(table[name], spacing).to_frame())[name]
        columns[name] = result.reindex(spacing.periods).set_axis(spacing.dates)
        frequencies[name] = spacing.frequency
    return pd.DataFrame({name: columns[name].reindex(table.index) for name in table}), frequencies

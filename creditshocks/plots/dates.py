"""Axes that run over dates or horizons, and recessions on them."""

from functools import partial

import numpy as np
import pandas as pd

from creditshocks.data.checks import as_table
from creditshocks.data.dates import calendar
from creditshocks.errors import DataError
from creditshocks.lazy import Axes, mdates, mpl
from creditshocks.plots.style import GREY

_PERIODS = {"2Q": "half-years", "Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}
_MONTHS = {"Y": 12, "2Q": 6, "Q": 3, "M": 1}


def periods(frequency: str) -> str:
    return _PERIODS.get(frequency.partition("-")[0], "periods")


def span(count: int, frequency: str) -> str:
    """Such as "1 quarter" or "4 quarters"."""
    return f"{count} {periods(frequency).removesuffix('s') if count == 1 else periods(frequency)}"


def horizon_axis(ax: Axes, frequency: str) -> None:
    """Whole-number ticks, on whole years where there is room."""
    steps = {"Q": [1, 2, 4, 8, 10], "M": [1, 1.2, 2.4, 3, 6, 10]}.get(frequency[:1], [1, 2, 5, 10])
    ax.xaxis.set_major_locator(mpl.ticker.MaxNLocator(6, integer=True, steps=steps, min_n_ticks=1))


def date_axis(ax: Axes, frequency: str, recessions: pd.Series | None = None, most: int = 9) -> None:
    """Years, of which there are so many at ``most``, or over a short span the data's own periods above their years."""
    months = _MONTHS.get(frequency.partition("-")[0])
    within_years = most + (1 if months == 1 else 4)
    maxticks = dict.fromkeys(range(7), most) | {mdates.MONTHLY: within_years}
    locator = mdates.AutoDateLocator(minticks=3 if most > 5 else 2, maxticks=maxticks)
    ax.xaxis.set_major_locator(locator)
    if months is None:
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    else:
        locator.intervald[mdates.MONTHLY] = [count for count in (1, 3, 6, 12) if count >= months]
        ax.xaxis.set_major_formatter(mpl.ticker.FuncFormatter(partial(_tick, ax, frequency, months)))
    shade_recessions(ax, recessions)


def _tick(ax: Axes, frequency: str, months: int, value: float, _: int | None) -> str:
    def named(tick: float) -> tuple[str, int]:
        date = pd.Timestamp(mdates.num2date(tick).date())
        quarter = date.to_period(frequency if months == 3 else "Q")
        part = {1: f"{date:%b}", 3: f"Q{quarter.quarter}", 6: f"H{(quarter.quarter + 1) // 2}"}.get(months, "")
        return part if date.day == 1 else "", quarter.qyear

    low, high = sorted(ax.get_xlim())
    ticks, (part, year) = [tick for tick in ax.xaxis.get_majorticklocs() if low <= tick <= high], named(value)
    if months == 12 or (len(ticks) > 1 and ticks[1] - ticks[0] > 360):
        return str(mdates.num2date(value).year)
    # A year stands under its first tick, unless the next year's would run into it.
    own = [tick for tick in ticks if named(tick)[1] == year]
    shown = value <= min(own, default=value) and (len(own) != 1 or value != ticks[0] or len(ticks) < 5)
    return f"{part}\n{year}" if shown else part


def bar_width(time: pd.DatetimeIndex) -> float:
    """The days that one period's bar takes: those of a long month or quarter, lest bars leave slits."""
    return float(np.quantile(np.diff(time) / np.timedelta64(1, "D"), 0.75)) if len(time) > 1 else 25.0


def shading_note(recessions: pd.Series | None) -> str:
    return "" if recessions is None else "Vertical shading marks recessions"


def shade_recessions(ax: Axes, recessions: pd.Series | None) -> None:
    """Shade the periods in which a boolean Series is true, leaving the axis limits as they are.

    Parameters
    ----------
    ax
        Axes with dates along the bottom.
    recessions
        True or 1 in a recession, at any frequency, such as ``cs.datasets.us_recessions()``.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> gdp = cs.datasets.us_credit()["gdp"].to_timestamp()
    >>> figure, ax = plt.subplots()
    >>> _ = ax.plot(gdp)
    >>> cs.shade_recessions(ax, cs.datasets.us_recessions())
    >>> plt.close(figure)
    """
    if recessions is None:
        return
    table = as_table(recessions, "recessions").fillna(0.0)
    if table.shape[1] != 1 or not table.isin([0.0, 1.0]).all(axis=None):
        raise DataError("`recessions` must be one Series of True and False, such as `months > 0`.")
    inside = table.iloc[:, 0].to_numpy() == 1
    periods, counted = table.index[inside], calendar.elapsed(table.index)[inside]
    limits = ax.get_xlim()
    for spell in np.split(np.arange(len(periods)), np.flatnonzero(np.diff(counted) > 1) + 1):
        if spell.size:
            start, end = periods[spell[0]].start_time, (periods[spell[-1]] + 1).start_time
            ax.axvspan(start, end, color=GREY, alpha=0.22, linewidth=0, zorder=0)
    ax.set_xlim(limits)

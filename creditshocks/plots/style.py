"""The look that every figure shares. Nothing here changes matplotlib's global settings."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Array
from creditshocks.data.checks import as_table
from creditshocks.data.dates import calendar
from creditshocks.errors import DataError
from creditshocks.lazy import Axes, Figure, mdates, mpl, plt
from creditshocks.structural.summary import tails

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#7B5C3E", "#6A51A3", "#B8B03A")
LINE_STYLES = ("-", "--", "-.", ":")
INK = "#222222"
GREY = "#9A9A9A"
BANDS = (0.68, 0.9)

Probabilities = float | Iterable[float] | None

_PERIODS = {"2Q": "half-years", "Y": "years", "Q": "quarters", "M": "months", "W": "weeks", "D": "days"}


def color(number: int) -> str:
    return COLORS[number % len(COLORS)]


def line_style(number: int) -> str:
    """Overlaid lines differ in dash as well as colour, so they survive printing in grey."""
    return LINE_STYLES[number % len(LINE_STYLES)]


def text(label: object) -> str:
    """A user's label, shown as typed rather than as mathematics."""
    return str(label).replace("$", r"\$")


def grid(
    rows: int,
    columns: int,
    panel: tuple[float, float] = (2.9, 2.1),
    figsize: tuple[float, float] | None = None,
    **options: Any,
) -> tuple[Figure, Array]:
    """A figure and its (row, column) axes, each about ``panel`` inches."""
    size = figsize or (max(panel[0] * columns + 0.4, 4.6), max(panel[1] * rows + 0.7, 3.2))
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained", **options)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(GREY)
        ax.tick_params(labelsize=8.5, color=GREY, labelcolor=INK, length=3)
        ax.locator_params(axis="y", nbins=5)
        ax.margins(x=0)
    return figure, axes


def wrapped_grid(
    count: int, columns: int, panel: tuple[float, float] = (2.9, 2.1), figsize: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    """``count`` axes in rows of at most ``columns``, as even as they can be."""
    rows = -(-count // columns)
    figure, axes = grid(rows, -(-count // rows), panel, figsize)
    for ax in axes.flat[count:]:
        ax.remove()
    return figure, list(axes.flat[:count])


def title(ax: Axes, label: object) -> None:
    ax.set_title(text(label), fontsize=10, color=INK)


def zero_line(ax: Axes) -> None:
    ax.axhline(0.0, color=INK, linewidth=0.6, zorder=1.5)


def probabilities(prob: Probabilities) -> list[float]:
    """The bands' probabilities, the widest first."""
    listed = [] if prob is None else list(prob) if isinstance(prob, Iterable) else [prob]
    return sorted(listed, key=tails)


def fan(ax: Axes, x: Any, draws: Array, prob: Probabilities = BANDS, number: int = 0, alpha: float = 0.2) -> Any:
    """The median of ``draws`` (draws, x) inside nested bands, in the ``number``-th style. Returns the line."""
    for probability in probabilities(prob) if len(draws) > 1 else ():
        lower, upper = np.quantile(draws, tails(probability), axis=0)
        ax.fill_between(x, lower, upper, color=color(number), alpha=alpha, linewidth=0)
        if len(x) == 1:
            ax.vlines(x, lower, upper, color=color(number), alpha=2 * alpha, linewidth=8)
    style: dict[str, Any] = {
        "color": color(number),
        "linestyle": line_style(number),
        "marker": "o" if len(x) == 1 else "",
    }
    return ax.plot(x, np.median(draws, axis=0), linewidth=1.6, **style)[0]


def band_note(prob: Probabilities) -> str:
    """What the line and the bands of :func:`fan` show."""
    listed = [f"{100 * probability:g}%" for probability in reversed(probabilities(prob))]
    return f"median with {' and '.join(listed)} band{'s' * (len(listed) > 1)}" if listed else "median"


def stacked_bars(ax: Axes, x: Any, parts: Array, width: Any, colors: Sequence[str]) -> list[Any]:
    """Bars of ``parts`` (x, part), with positive values stacked upwards and negative ones downwards."""
    above, below, bars = np.zeros(len(parts)), np.zeros(len(parts)), []
    for number, (part, shade) in enumerate(zip(parts.T, colors, strict=True)):
        style: dict[str, Any] = {"color": shade, "linewidth": 0, "hatch": "////" if number >= len(COLORS) else None}
        bars.append(ax.bar(x, part, width, bottom=np.where(part >= 0, above, below), **style))
        above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
    # Each bar's base would otherwise pin the axis limits.
    ax.use_sticky_edges = False
    return bars


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[object]) -> None:
    """One legend above the panels."""
    widest = max(len(str(label)) for label in labels)
    columns = max(1, min(len(labels), int(figure.get_figwidth() / (0.6 + 0.068 * widest))))
    # matplotlib hides labels that start with an underscore, so the texts are set afterwards.
    box = figure.legend(handles, ["x"] * len(labels), loc="outside upper center", ncols=columns, frameon=False)
    for entry, label in zip(box.get_texts(), labels, strict=True):
        entry.set(text=text(label), fontsize=9)


def horizon_axis(figure: Figure, axes: Iterable[Axes], frequency: str, note: str = "") -> None:
    """Whole-number ticks, and one label under the panels."""
    steps = {"Q": [1, 2, 4, 8, 10], "M": [1, 1.2, 2.4, 3, 6, 10]}.get(frequency[:1], [1, 2, 5, 10])
    for ax in axes:
        ax.xaxis.set_major_locator(mpl.ticker.MaxNLocator(6, integer=True, steps=steps, min_n_ticks=1))
    label = f"{_PERIODS.get(frequency.partition('-')[0], 'periods').capitalize()} after the shock"
    footnote(figure, f"{label} ({note})" if note else label)


def footnote(figure: Figure, note: str) -> None:
    figure.supxlabel(text(note), fontsize=9, color=INK)


def date_axis(ax: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator, show_offset=False))


def bar_width(time: pd.DatetimeIndex) -> float:
    """The days that one period's bar takes."""
    return 0.9 * float(np.median(np.diff(time) / np.timedelta64(1, "D"))) if len(time) > 1 else 25.0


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

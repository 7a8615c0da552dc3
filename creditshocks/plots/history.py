"""A historical decomposition as stacked bars."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.units import Unit
from creditshocks.dims import COMPONENT, RESPONSE, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels
from creditshocks.structural.history import REMAINDER
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.summary import pooled

# So many draws tell whether a few have taken over the mean.
_CHECKED_DRAWS = 300


def plot_history(
    history: xr.DataArray,
    *,
    responses: Labels = None,
    baseline: bool = False,
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot a historical decomposition: the shocks' posterior mean contributions, stacked, and their sum as a line.

    Where explosive draws have taken over the means, it draws medians and says so.

    Parameters
    ----------
    history
        From ``svar.historical_decomposition``.
    responses
        The series to draw. The default is all.
    baseline
        Also draw the initial conditions and exogenous terms, so that the line is the data.
    recessions
        A boolean Series of periods to shade.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> history = fit.identify().historical_decomposition("gdp")
    >>> len(cs.plot_history(history, recessions=cs.datasets.us_recessions()).axes)
    1
    """
    history = check_result(history, "history", (TIME, RESPONSE, COMPONENT))
    history = history.isel({RESPONSE: select(responses, history.get_index(RESPONSE), "responses")})
    meaning = meaning_of(history)
    kinds = np.broadcast_to(history["kind"] if "kind" in history.coords else "shock", history.sizes[COMPONENT])
    drawn = np.isin(kinds, ["shock", REMAINDER]) | baseline
    if not drawn.any():
        raise SpecificationError("`history` holds no shock. Pass `baseline=True` to draw its other components.")
    draws = pooled(history, RESPONSE, TIME, COMPONENT)[..., drawn]
    parts, totals, kind = draws.mean(axis=0), draws.sum(axis=-1).mean(axis=0), "mean"
    some = np.median(draws[:: math.ceil(len(draws) / _CHECKED_DRAWS)], axis=0)
    if not (np.abs(parts).sum(axis=-1).max(axis=-1) <= 2 * np.abs(some).sum(axis=-1).max(axis=-1)).all():
        parts, totals, kind = np.median(draws, axis=0), np.median(draws.sum(axis=-1), axis=0), "median"
    canvas = Canvas(ax, labels, colors, figsize)
    time, components = history.get_index(TIME), history.get_index(COMPONENT)[drawn]
    looks = [canvas.fill(number, name) for number, name in enumerate(components)]
    for number in np.flatnonzero(kinds[drawn] == REMAINDER):
        looks[number] = canvas.fill(0) | {"facecolor": canvas.named.get(REMAINDER, "#BDBDBD"), "hatch": "....."}
    # On a wide, dark bar the line alone would be lost.
    dots = {"marker": "o", "markersize": style.width(2.2), "mfc": "white", "mew": 0.6} if len(time) <= 60 else {}
    axes = canvas.grid(len(parts), 1, (7.8, 2.0 if len(parts) > 1 else 2.8), sharex=True)
    for own, name, values, total in zip(axes.flat, history.get_index(RESPONSE), parts, totals, strict=True):
        bars = canvas.bars(own, time, values, dates.bar_width(time), looks)
        (line,) = own.plot(time, total, **style.ink(0.5), **dots)
        unit = meaning.series_units.get(name, Unit())
        canvas.zero_line(own)
        canvas.title(own, canvas.name(name))
        canvas.ylabel(own, (unit if baseline else unit.moved).words or style.unit_of([history], [name]))
        dates.date_axis(own, meaning.frequency, recessions)
    entries = zip([*map(canvas.name, components), "sum"], [*bars, line], strict=True)
    sources = "the shocks and the other terms" if baseline else "the shocks"
    notes = [f"Posterior {kind} contributions of {sources}"]
    if kind == "median":
        notes.append("Explosive draws distort the means, and medians need not add up to the line")
    return canvas.finish(entries, *notes, dates.shading_note(recessions))

"""A historical decomposition as stacked bars."""

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.dims import COMPONENT, RESPONSE, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.structural.history import REMAINDER
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import check_result, pooled


def plot_history(
    history: xr.DataArray,
    *,
    responses: Labels = None,
    baseline: bool = False,
    recessions: pd.Series | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Posterior mean contributions of the shocks, stacked, with their sum as a line.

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
    figsize
        Width and height in inches.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> history = fit.identify().historical_decomposition("gdp")
    >>> len(cs.plot_history(history, recessions=cs.datasets.us_recessions()).axes)
    1
    """
    history = check_result(history, "history", (TIME, RESPONSE, COMPONENT))
    history = history.isel({RESPONSE: select(responses, history.get_index(RESPONSE), "responses")})
    kinds = np.broadcast_to(history["kind"] if "kind" in history.coords else "shock", history.sizes[COMPONENT])
    drawn = np.isin(kinds, ["shock", REMAINDER]) | baseline
    if not drawn.any():
        raise SpecificationError("`history` holds no shock. Pass `baseline=True` to draw its other components.")
    parts = pooled(history, RESPONSE, TIME, COMPONENT).mean(axis=0)[..., drawn]
    colors = [style.GREY if kind == REMAINDER else style.color(number) for number, kind in enumerate(kinds[drawn])]
    time = history.get_index(TIME)
    figure, axes = style.grid(len(parts), 1, (8.4, 2.2 if len(parts) > 1 else 3.0), figsize, sharex=True)
    for ax, name, values in zip(axes.flat, history.get_index(RESPONSE), parts, strict=True):
        bars = style.stacked_bars(ax, time, values, style.bar_width(time), colors)
        (line,) = ax.plot(time, values.sum(axis=-1), color=style.INK, linewidth=0.9)
        style.zero_line(ax)
        style.title(ax, name)
        style.date_axis(ax)
        style.shade_recessions(ax, recessions)
    style.legend(figure, [*bars, line], [*history.get_index(COMPONENT)[drawn], "sum"])
    return figure

"""The stretches that a model has filled in."""

from typing import Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data.dates.labels import rows_between
from creditshocks.dims import SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.structural.responses import Labels
from creditshocks.structural.summary import pooled


def plot_completed(
    fit: Fit,
    *,
    series: Labels = None,
    start: Date | None = None,
    end: Date | None = None,
    prob: style.Probabilities = style.BANDS,
    recessions: pd.Series | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """The data as a line, each filled stretch inside nested bands, and published aggregates as means of their dates.

    Parameters
    ----------
    series
        The default is those with a filled value between ``start`` and ``end``.
    prob, recessions, figsize
        As in :func:`plot_forecast`.

    Examples
    --------
    >>> data = cs.datasets.us_credit()
    >>> data.loc["2001":"2002", "spread"] = np.nan
    >>> model = cs.VAR(data, lags=2, prior=cs.priors.Conjugate(), missing="estimate")
    >>> fit = model.fit(200, tune=50, random_seed=1, progressbar=False)
    >>> len(cs.plot_completed(fit, start=1998).axes)
    1
    """
    if not isinstance(fit, Fit):
        raise SpecificationError(f"`fit` must be the result of a model's `fit()`, not a {type(fit).__name__}.")
    sample = fit.model.engine.sample
    rows, units = rows_between(start, end, sample.data.index), sample.units
    lacking, given = sample.known.iloc[rows].isna(), sample.given.iloc[rows]
    completed = fit.completed(list(lacking.columns[lacking.any()]) or None if series is None else series)[:, :, rows]
    time, names = completed.get_index(TIME), list(completed.get_index(SERIES))
    figure, axes = style.wrapped_grid(len(names), 2, (4.3, 2.4) if len(names) > 1 else (6.5, 2.8), figsize)
    handles: dict[str, Any] = {}
    for ax, name in zip(axes, names, strict=True):
        filled, published, draws = (
            lacking[name].to_numpy(),
            given[name].to_numpy(),
            pooled(completed.loc[..., name], TIME),
        )
        # Each stretch opens from the observations beside it.
        for first, last in np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2):
            near = slice(max(first - 1, 0), last + 1)
            handles["estimated"] = style.fan(ax, time[near], draws[:, near], prob)
            handles["estimated"].set_linewidth(1.1)
        if not filled.all():
            alone = ~filled & np.r_[True, filled[:-1]] & np.r_[filled[1:], True]
            marks: dict[str, Any] = {"marker": ".", "markevery": alone, "markersize": 4} if alone.any() else {}
            (handles["data"],) = ax.plot(time, np.where(filled, np.nan, published), c=style.INK, lw=1.1, **marks)
        if (totals := filled & ~np.isnan(published)).any():
            rule, ends = sample.aggregates[name], np.flatnonzero(totals)
            spans = published[ends] / rule.weights.sum(), time[np.maximum(ends + 1 - rule.span, 0)], time[ends]
            handles["published, as a mean"] = ax.hlines(*spans, color=style.color(1), linewidth=1.4, zorder=3)
        style.title(ax, name)
        ax.set_ylabel(style.text(units[name].name if name in units else ""), fontsize=8.5, color=style.INK)
        ax.margins(x=0.02)
        style.date_axis(ax)
        style.shade_recessions(ax, recessions)
    style.legend(figure, list(handles.values()), list(handles))
    style.footnote(figure, style.band_note(prob).capitalize())
    return figure

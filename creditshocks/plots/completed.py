"""The stretches that a model has filled in."""

import numpy as np
import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data.dates.labels import rows_between
from creditshocks.dims import SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.lazy import Figure
from creditshocks.moved import formerly
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.responses import Labels
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, probabilities


@formerly(bands="prob")
def plot_completed(
    fit: Fit,
    *,
    series: Labels = None,
    start: Date | None = None,
    end: Date | None = None,
    bands: Bands = style.BANDS,
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot the data with their estimated missing values, which are drawn inside nested bands.

    Published aggregates, such as quarterly values in a monthly model, are drawn as means over their dates.

    Parameters
    ----------
    series
        The default is those with a filled value between ``start`` and ``end``.
    bands, recessions
        As in :func:`plot_forecast`.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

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
    rows = rows_between(start, end, sample.data.index)
    lacking, given = sample.known.iloc[rows].isna(), sample.given.iloc[rows]
    completed = fit.completed(list(lacking.columns[lacking.any()]) or None if series is None else series)[:, :, rows]
    time, names = completed.get_index(TIME), list(completed.get_index(SERIES))
    bands, canvas = probabilities(bands), Canvas(ax, labels, colors, figsize)
    axes = canvas.wrapped(len(names), 2, (3.9, 2.3) if len(names) > 1 else (6.5, 2.8))
    handles: dict[str, Handle] = {}
    for own, name in zip(axes, names, strict=True):
        filled, published = lacking[name].to_numpy(), given[name].to_numpy()
        draws, look = pooled(completed.loc[..., name], TIME), canvas.line(0, "estimated", share=0.7)
        # Each stretch opens from the observations beside it.
        for first, last in np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2):
            near = slice(max(first - 1, 0), last + 1)
            handles["estimated"] = canvas.fan(own, time[near], draws[:, near], bands, look | {"linestyle": "--"})
        if not filled.all():
            alone = ~filled & np.r_[True, filled[:-1]] & np.r_[filled[1:], True]
            (line,) = own.plot(time, np.where(filled, np.nan, published), **style.ink())
            if alone.any():
                line.set(marker=".", markevery=alone, markersize=4)
            handles["data"] = line
        if (totals := filled & ~np.isnan(published)).any():
            rule, ends = sample.aggregates[name], np.flatnonzero(totals)
            spans = published[ends] / rule.weights.sum(), time[np.maximum(ends + 1 - rule.span, 0)], time[ends]
            color = canvas.color(1, "published")
            handles["published, as a mean"] = own.hlines(*spans, color=color, linewidth=style.width(1.2), zorder=3)
        canvas.title(own, canvas.name(name))
        canvas.ylabel(own, style.unit_of([completed], [name]))
        own.margins(x=0.02)
        dates.date_axis(own, sample.index.freqstr, recessions)
    entries = [(canvas.name(words), handle) for words, handle in handles.items()]
    return canvas.finish(entries, style.band_note(bands), dates.shading_note(recessions))

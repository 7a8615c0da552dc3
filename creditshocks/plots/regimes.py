"""Regime probabilities behind a series."""

import numpy as np
import pandas as pd

from creditshocks.data.checks import as_table
from creditshocks.data.dates import calendar
from creditshocks.data.units import Unit, read
from creditshocks.dims import SAMPLE
from creditshocks.errors import DataError, SpecificationError
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.lazy import Figure
from creditshocks.models.rules.threshold import Threshold
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.responses import Labels, select

# The height of the strip that marks recessions, as a share of a panel's.
_STRIP_HEIGHT = 0.07


def plot_regimes(
    fit: RegimeFit,
    series: Labels | pd.Series | pd.DataFrame = None,
    *,
    regimes: Labels = None,
    kind: str = "smoothed",
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot the regimes' posterior probabilities as shading behind a series, with a panel for each series.

    Parameters
    ----------
    fit
        Of any model with regimes.
    series
        Names of the model's series, or dated series of your own. The default is the threshold or transition
        variable, as delayed, or else the first series.
    regimes
        The regimes to shade, stacked. The default is all but the first.
    kind
        As in ``fit.regime_probabilities``. A mixture's logit weights are "predicted".
    recessions
        A boolean Series of periods, marked in a strip below.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> model = cs.ThresholdVAR(cs.datasets.us_credit(), 1, threshold_variable="spread", prior=cs.priors.Conjugate())
    >>> fit = model.fit(100, tune=0, random_seed=1, progressbar=False, compute_convergence_checks=False)
    >>> figure = cs.plot_regimes(fit, ["gdp", "spread"], recessions=cs.datasets.us_recessions())
    """
    if not isinstance(fit, RegimeFit):
        raise SpecificationError(f"`fit` must be the fit of a model with regimes, not a {type(fit).__name__}.")
    names, index = list(fit.regimes or ()), fit.model.engine.sample.index
    shaded = list(range(1, len(names))) if regimes is None else select(regimes, names, "regimes")
    shares = fit.regime_probabilities(kind).mean(SAMPLE).to_numpy()[:, shaded]
    canvas = Canvas(ax, labels, colors, figsize)
    table, units, thresholds = _lines(canvas, fit, series)
    edges = calendar.time_coordinate(index.append(index[-1:] + 1))
    tops = np.cumsum(np.pad(shares, ((0, 0), (1, 0))), axis=1)
    heights = [1.0] * table.shape[1]
    if recessions is not None and ax is None:
        heights.append(_STRIP_HEIGHT)
    axes = canvas.grid(len(heights), 1, (7.8, 2.1 * np.mean(heights)), sharex=True, height_ratios=heights)
    handles: dict[str, Handle] = {}
    for own, (name, column), unit in zip(axes.flat, table.items(), units, strict=False):
        twin = canvas.twin(own, "probability")
        for layer, regime in enumerate(shaded):
            color, hatch = canvas.color(regime, names[regime]), style.HATCHES[layer % len(style.HATCHES)]
            face, edge = (color, 0.3), (color, 0.5)
            handles[f"P({canvas.name(names[regime])}), right"] = twin.stairs(
                tops[:, layer + 1],
                edges,
                baseline=tops[:, layer],
                linewidth=0,
                facecolor=face,
                edgecolor=edge,
                hatch=hatch,
                fill=True,
            )
        twin.set(ylim=(0, 1), yticks=[0, 0.5, 1], zorder=own.get_zorder() - 1, facecolor=own.get_facecolor())
        twin.patch.set_visible(True)
        own.patch.set_visible(False)
        middles = table.index.start_time + (table.index.end_time - table.index.start_time) / 2
        own.plot(middles, column.to_numpy(), **style.ink())
        for value in thresholds:
            label = "median threshold" if fit.model.engine.rule.slides else "threshold"
            handles[label] = own.axhline(value, **style.ink(0.55), linestyle="--")
        canvas.title(own, canvas.name(name))
        canvas.ylabel(own, unit.words or style.UNKNOWN_UNIT)
        own.set_xlim(edges[0], edges[-1])
        dates.date_axis(own, index.freqstr)
    if recessions is not None:
        strip = axes[-1, 0] if ax is None else own.inset_axes((0, 0, 1, 0.04), sharex=own)
        dates.shade_recessions(strip, recessions)
        for patch in strip.patches:
            patch.set(color=style.ink()["color"], alpha=0.7)
            handles["recession"] = patch
        strip.set_yticks([])
        strip.spines["left"].set_visible(False)
        if ax is None:
            own.tick_params(bottom=False)
        else:
            strip.set_axis_off()
    return canvas.finish(handles.items())


def _lines(
    canvas: Canvas, fit: RegimeFit, series: Labels | pd.Series | pd.DataFrame
) -> tuple[pd.DataFrame, list[Unit], np.ndarray]:
    """The series to draw, their units, and the thresholds to mark on them."""
    rule = fit.model.engine.rule
    sample, none = rule.sample, np.zeros(0)
    if isinstance(series, pd.Series | pd.DataFrame):
        table = as_table(series, "series").sort_index()
        table = table[(table.index.end_time >= sample.time[0]) & (table.index.start_time <= sample.index[-1].end_time)]
        if table.empty:
            raise DataError(f"`series` has no dates in the sample, {sample.index[0]} to {sample.index[-1]}.")
        known = read(series, "series")
        return table, [known.get(name, Unit()) for name in table], none
    if series is not None or not hasattr(rule, "signal"):
        columns = [0] if series is None else select(series, sample.series, "series")
        table = fit.mean_data.iloc[sample.presample :, columns]
        return table, [sample.units.get(name, Unit()) for name in table], none
    if isinstance(rule, Threshold):
        posterior = fit.idata.posterior
        delay = int(np.bincount(posterior["delay"].to_numpy().ravel()).argmax())
        thresholds = np.atleast_1d(posterior["threshold"].median(SAMPLE))
    else:
        delay, thresholds = rule.delay, none
    name, unit = f"{canvas.name(rule.signal.name)}, lag {delay}", sample.units.get(rule.signal.name, Unit())
    return pd.DataFrame({name: rule.signal.at_lag(sample, delay)}, sample.index), [unit], thresholds

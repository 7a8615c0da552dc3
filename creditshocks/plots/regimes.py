"""Regime probabilities behind a series."""

from typing import Any

import numpy as np
import pandas as pd

from creditshocks.data.checks import as_table
from creditshocks.data.dates import calendar
from creditshocks.dims import SAMPLE
from creditshocks.errors import DataError, SpecificationError
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.lazy import Axes, Figure
from creditshocks.models.rules.threshold import Threshold
from creditshocks.plots import style
from creditshocks.structural.responses import Labels, select


def plot_regimes(
    fit: RegimeFit,
    series: Labels | pd.Series | pd.DataFrame = None,
    *,
    regimes: Labels = None,
    kind: str = "smoothed",
    recessions: pd.Series | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """The posterior probability of regimes, shaded behind a series, with a panel for each series.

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
    figsize
        Width and height in inches.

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
    table, thresholds = _lines(fit, series)
    edges = calendar.time_coordinate(index.append(index[-1:] + 1))
    tops = np.cumsum(np.pad(shares, ((0, 0), (1, 0))), axis=1)
    heights = [1.0] * table.shape[1] + [0.07] * (recessions is not None)
    figure, axes = style.grid(
        len(heights), 1, (8.4, 2.1 * np.mean(heights)), figsize, sharex=True, height_ratios=heights
    )
    handles: dict[str, Any] = {}
    for ax, (name, column) in zip(axes.flat, table.items(), strict=False):
        twin = ax.twinx()
        for layer, regime in enumerate(shaded):
            look = {"color": style.color(regime), "alpha": 0.3, "linewidth": 0, "fill": True}
            handles[f"P({names[regime]}), right"] = twin.stairs(
                tops[:, layer + 1], edges, baseline=tops[:, layer], **look
            )
        _behind(twin, ax)
        middles = table.index.start_time + (table.index.end_time - table.index.start_time) / 2
        ax.plot(middles, column.to_numpy(), color=style.INK, linewidth=1.1)
        for value in thresholds:
            label = "median threshold" if fit.model.engine.rule.slides else "threshold"
            handles[label] = ax.axhline(value, color=style.INK, linewidth=0.8, linestyle="--")
        ax.set_ylabel(style.text(name), fontsize=9)
    bottom = axes[-1, 0]
    bottom.set_xlim(edges[0], edges[-1])
    style.date_axis(bottom)
    if recessions is not None:
        style.shade_recessions(bottom, recessions)
        for patch in bottom.patches:
            patch.set(color=style.INK, alpha=0.7)
            handles["recession"] = patch
        bottom.set_yticks([])
        bottom.spines["left"].set_visible(False)
        axes[-2, 0].tick_params(bottom=False)
    style.legend(figure, list(handles.values()), list(handles))
    return figure


def _behind(twin: Axes, ax: Axes) -> None:
    twin.set(ylim=(0, 1), yticks=[0, 0.5, 1], zorder=ax.get_zorder() - 1)
    twin.spines[["top", "left", "bottom"]].set_visible(False)
    twin.spines["right"].set_color(style.GREY)
    twin.tick_params(labelsize=8.5, color=style.GREY, labelcolor=style.INK, length=3)
    ax.patch.set_visible(False)


def _lines(fit: RegimeFit, series: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """The series to draw, and the thresholds to mark on them."""
    rule = fit.model.engine.rule
    sample, none = rule.sample, np.zeros(0)
    if isinstance(series, pd.Series | pd.DataFrame):
        table = as_table(series, "series").sort_index()
        table = table[(table.index.end_time >= sample.time[0]) & (table.index.start_time <= sample.index[-1].end_time)]
        if table.empty:
            raise DataError(f"`series` has no dates in the sample, {sample.index[0]} to {sample.index[-1]}.")
        return table, none
    if series is not None or not hasattr(rule, "signal"):
        columns = [0] if series is None else select(series, sample.series, "series")
        return fit.mean_data.iloc[sample.presample :, columns], none
    if isinstance(rule, Threshold):
        posterior = fit.idata.posterior
        delay = int(np.bincount(posterior["delay"].to_numpy().ravel()).argmax())
        thresholds = np.atleast_1d(posterior["threshold"].median(SAMPLE))
    else:
        delay, thresholds = rule.delay, none
    name = f"{rule.signal.name}, lag {delay}"
    return pd.DataFrame({name: rule.signal.at_lag(sample, delay)}, sample.index), thresholds

"""Scatter plots for choosing the restriction that labels hidden regimes."""

import math

import numpy as np

from creditshocks.data.arguments import position
from creditshocks.data.units import Unit
from creditshocks.dims import REGIME
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.hidden import HiddenRegimeFit
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import pooled

_OF_SERIES = ("variance", "mean", "intercept", "persistence")
_OVERALL = {"persistence": "probability of staying", "share": "share of the sample", "variance": "overall variance"}
_MOST_POINTS = 1000


def plot_labelling(
    fit: HiddenRegimeFit,
    features: Labels = ("variance", "mean"),
    *,
    against: str = "persistence",
    series: Labels = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot each regime's draws of some features, to choose the one that undoes label switching.

    There is a row for each feature and a column for each series.

    A feature whose clouds lie apart vertically can label the regimes: ``fit.relabel(feature, series)``. Each panel
    says in what share of draws that feature ranks the regimes in its commonest order, which tells how well it agrees
    with the present labels. At most 1,000 evenly spaced draws are shown, and variances are on a log scale.

    Parameters
    ----------
    fit
        Of a Markov-switching or mixture model, labelled or from ``fit(relabel=False)``.
    features
        Any of "variance", "mean", "intercept" and "persistence", as in ``fit.regime_feature``.
    against : {"persistence", "share", "variance"}
        The feature of the whole regime that runs along the bottom.
    series
        The default is all.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    References
    ----------
    Kaufmann and Valderrama (2007), ECB Working Paper 816, appendix B.

    Examples
    --------
    >>> model = cs.MarkovSwitchingVAR(cs.datasets.us_credit(), 1, prior=cs.priors.Conjugate())
    >>> fit = model.fit(20, tune=10, chains=2, random_seed=1, progressbar=False, compute_convergence_checks=False)
    >>> len(cs.plot_labelling(fit, "variance").axes)
    4
    """
    if not isinstance(fit, HiddenRegimeFit):
        raise SpecificationError(
            f"`fit` must be a Markov-switching or mixture model's, whose labels can swap, not a {type(fit).__name__}."
        )
    known, regimes = fit.model.engine.sample.series, list(fit.regimes or ())
    rows = [_OF_SERIES[i] for i in select(features, _OF_SERIES, "features")]
    columns = [known[i] for i in select(series, known, "series")]
    position(against, list(_OVERALL), "against")
    across = pooled(fit.regime_feature(against), REGIME)
    panels = [pooled(fit.regime_feature(feature, name), REGIME) for feature in rows for name in columns]
    shown = slice(None, None, math.ceil(len(across) / _MOST_POINTS))
    canvas = Canvas(ax, labels, colors, figsize)
    axes, units = canvas.grid(len(rows), len(columns), (2.5, 2.1), sharex=True), fit.model.engine.sample.units
    looks = [{"color": canvas.color(k, name), "marker": style.MARKERS[k % 4]} for k, name in enumerate(regimes)]
    for own, (row, column), values in zip(axes.flat, np.ndindex(axes.shape), panels, strict=True):
        for k, look in enumerate(looks):
            own.scatter(across[shown, k], values[shown, k], s=6, alpha=0.35, linewidths=0, rasterized=True, **look)
        unit = units.get(columns[column], Unit())
        words = "sum of own lags" if rows[row] == "persistence" else unit.words or style.UNKNOWN_UNIT
        if rows[row] == "variance":
            style.log_axis(own)
            words = f"squared {unit.moved.name or style.UNKNOWN_UNIT}"
        agreement = np.unique(values.argsort(axis=1), axis=0, return_counts=True)[1].max() / len(values)
        note = f"{agreement:.0%} in order" if np.ptp(values, axis=1).any() else "shared"
        canvas.title(own, f"{canvas.name(columns[column])}: {note}")
        canvas.ylabel(own, words, rows[row])
        own.margins(x=0.04)
    canvas.xlabel(_OVERALL[against])
    handles = [own.scatter([], [], s=24, **look) for look in looks]
    return canvas.finish(zip(map(canvas.name, regimes), handles, strict=True))

"""Several models' regime weights in one plot."""

from collections.abc import Mapping

import pandas as pd

from creditshocks.data.arguments import position
from creditshocks.diagnostics.comparison import Comparison, regime_weights
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.lazy import Figure
from creditshocks.plots import dates
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels


def plot_regime_weights(
    fits: Comparison | Mapping[str, Fit],
    *,
    regimes: Mapping[str, str] | None = None,
    recessions: pd.Series | None = None,
    separate: bool = False,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot the posterior mean weight of one regime of each model over time. Linear models are left out.

    A mixture shows its logit's weights, a smooth transition its blend, and the others their regime's probability.

    Parameters
    ----------
    fits
        From ``cs.compare``, or a dict of fits by name, which need not share their data.
    regimes
        The regime to draw, by model. The default is each model's least common.
    recessions
        A boolean Series of periods to shade.
    separate
        Give each model a row of its own.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    References
    ----------
    Bennani, Burgard and Neuenkirch (2023), The financial accelerator in the euro area, figure E4.

    Examples
    --------
    >>> model = cs.ThresholdVAR(cs.datasets.us_credit(), 1, threshold_variable="spread", prior=cs.priors.Conjugate())
    >>> fits = cs.fit_grid(model, {"delay": [1, 2]}, draws=100, tune=0, compute_convergence_checks=False)
    >>> len(cs.plot_regime_weights(fits, separate=True).axes)
    2
    """
    weights = fits.weights if isinstance(fits, Comparison) else regime_weights(fits)
    if weights.empty:
        raise SpecificationError("No model in `fits` has regimes, so there are no weights to draw.")
    if not isinstance(regimes, Mapping | None):
        raise SpecificationError('`regimes` must be a dict from models to regimes, such as {"threshold": "high"}.')
    chosen = {model: weights[model].mean().idxmin() for model in weights.columns.unique(0)}
    for model, regime in (regimes or {}).items():
        position(model, list(chosen), "regimes")
        position(regime, list(weights[model]), "regimes")
        chosen[model] = regime
    rows, canvas = len(chosen) if separate else 1, Canvas(ax, labels, colors, figsize)
    axes, entries = canvas.grid(rows, 1, (7.8, 1.25 if separate else 2.6), sharex=True), []
    for number, pair in enumerate(chosen.items()):
        own, path = axes[number % rows, 0], weights[pair].dropna().to_timestamp()
        look = canvas.line(number, pair[0]) | ({"linestyle": "-"} if separate else {})
        entries.append((": ".join(map(canvas.name, pair)), own.plot(path.index, path.to_numpy(), **look)[0]))
        if separate:
            canvas.title(own, entries[-1][0])
    for own in axes.flat:
        own.set(ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
        canvas.ylabel(own, "weight")
        dates.date_axis(own, weights.index.freqstr, recessions)
    return canvas.finish(() if separate else entries, "Posterior means", dates.shading_note(recessions))

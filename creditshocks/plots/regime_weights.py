"""Several models' regime weights in one plot."""

from collections.abc import Mapping

import pandas as pd

from creditshocks.data.arguments import position
from creditshocks.diagnostics.comparison import Comparison, regime_weights
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.lazy import Figure
from creditshocks.plots import style


def plot_regime_weights(
    fits: Comparison | Mapping[str, Fit],
    *,
    regimes: Mapping[str, str] | None = None,
    recessions: pd.Series | None = None,
    separate: bool = False,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """The posterior mean weight of one regime of each model, over time. Linear models are left out.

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
    figsize
        Width and height in inches.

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
    rows = len(chosen) if separate else 1
    figure, axes = style.grid(rows, 1, (8.4, 1.25 if separate else 2.8), figsize, sharex=True)
    labels, lines = [f"{model}: {regime}" for model, regime in chosen.items()], []
    for number, pair in enumerate(chosen.items()):
        ax, path = axes[number % rows, 0], weights[pair].dropna().to_timestamp()
        dashes = "-" if separate else style.line_style(number)
        lines += ax.plot(path.index, path.to_numpy(), color=style.color(number), linestyle=dashes, linewidth=1.5)
        if separate:
            style.title(ax, labels[number])
    for ax in axes.flat:
        ax.set(ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
        ax.set_ylabel("weight", fontsize=9)
        style.date_axis(ax)
        style.shade_recessions(ax, recessions)
    if not separate:
        style.legend(figure, lines, labels)
    return figure

"""A mixture's predicted probabilities over each covariate."""

import numpy as np

from creditshocks.dims import REGIME
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.mixture import MixtureFit
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import pooled


def plot_weight_curves(
    fit: MixtureFit,
    covariates: Labels = None,
    *,
    regimes: Labels = None,
    prob: style.Probabilities = style.BANDS,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """A regime's weight as each covariate runs over its observed range, with the others at their means.

    Ticks along the bottom mark the observed values, so that one can see where a curve rests on few dates.

    Parameters
    ----------
    fit
        Of a :class:`MixtureVAR`.
    covariates
        The panels to draw. The default is all.
    regimes
        The regimes to draw. The default is all but the first.
    prob
        The probability inside each band, or None for no bands.
    figsize
        Width and height in inches.

    References
    ----------
    Bennani, Burgard and Neuenkirch (2023), The financial accelerator in the euro area, figure 2.

    Examples
    --------
    >>> model = cs.MixtureVAR(cs.datasets.us_credit(), 1, prior=cs.priors.Conjugate())
    >>> fit = model.fit(20, tune=10, chains=2, random_seed=1, progressbar=False, compute_convergence_checks=False)
    >>> len(cs.plot_weight_curves(fit, ["gdp", "spread"]).axes)
    2
    """
    if not isinstance(fit, MixtureFit):
        raise SpecificationError(f"`fit` must be a MixtureVAR's, not a {type(fit).__name__}.")
    labels, names, prob = fit.rule.covariates.labels, list(fit.regimes or ()), style.probabilities(prob)
    if len(labels) == 1:
        raise SpecificationError("The model has no `weight_covariates`, so there are no curves to draw.")
    columns = [1 + i for i in select(covariates, labels[1:], "covariates")]
    drawn = list(range(1, len(names))) if regimes is None else select(regimes, names, "regimes")
    figure, axes = style.wrapped_grid(len(columns), 4, (2.5, 2.3), figsize)
    for ax, column in zip(axes, columns, strict=True):
        curve = fit.weight_curve(labels[column])
        lines = [style.fan(ax, curve["value"].data, pooled(curve.isel({REGIME: k}), "value"), prob, k) for k in drawn]
        observed = fit.rule.design[:, column]
        ax.plot(observed, np.full(len(observed), -0.03), "|", color=style.INK, markersize=4, markeredgewidth=0.5)
        ax.set(ylim=(-0.06, 1.02), yticks=[0, 0.25, 0.5, 0.75, 1])
        ax.margins(x=0.02)
        style.title(ax, labels[column])
    style.legend(figure, lines, [f"weight of {names[k]}" for k in drawn])
    style.footnote(figure, f"Lagged covariate, with the others at their means ({style.band_note(prob)})")
    return figure

"""A mixture's predicted probabilities over each covariate."""

import numpy as np

from creditshocks.data.units import Unit
from creditshocks.dims import REGIME
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.mixture import MixtureFit
from creditshocks.lazy import Figure
from creditshocks.moved import formerly
from creditshocks.plots import style
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, probabilities


@formerly(bands="prob")
def plot_weight_curves(
    fit: MixtureFit,
    covariates: Labels = None,
    *,
    regimes: Labels = None,
    bands: Bands = style.BANDS,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot a regime's weight as each covariate runs over its observed range, with the others at their means.

    Ticks along the bottom mark the observed values, so that one can see where a curve rests on few dates.

    Parameters
    ----------
    fit
        Of a :class:`MixtureVAR`.
    covariates
        The panels to draw. The default is all.
    regimes
        The regimes to draw. The default is all but the first.
    bands
        The probability inside each band, or None for no bands.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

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
    known, names, bands = fit.rule.covariates.labels, list(fit.regimes or ()), probabilities(bands)
    if len(known) == 1:
        raise SpecificationError("The model has no `weight_covariates`, so there are no curves to draw.")
    columns = [1 + i for i in select(covariates, known[1:], "covariates")]
    drawn = list(range(1, len(names))) if regimes is None else select(regimes, names, "regimes")
    canvas = Canvas(ax, labels, colors, figsize)
    for own, column in zip(canvas.wrapped(len(columns), 4, (2.6, 2.3)), columns, strict=True):
        curve, lines = fit.weight_curve(known[column]), []
        for k in drawn:
            draws, look = pooled(curve.isel({REGIME: k}), "value"), canvas.line(k, names[k])
            lines.append(canvas.fan(own, curve["value"].data, draws, bands, look, len(drawn) > 1))
        observed, name = fit.rule.design[:, column], fit.rule.covariates.signals[column - 1][0].name
        own.plot(observed, np.full(len(observed), -0.03), "|", **style.ink(), markersize=4, markeredgewidth=0.5)
        own.set(ylim=(-0.06, 1.02), yticks=[0, 0.25, 0.5, 0.75, 1])
        own.margins(x=0.02)
        unit = fit.rule.sample.units.get(name, Unit()).words or style.UNKNOWN_UNIT
        own.set_xlabel(style.text(canvas.name(unit)))
        canvas.title(own, known[column].replace(name, canvas.name(name), 1))
        canvas.ylabel(own, "weight")
    # A weight lies between 0 and 1, so no band is cut.
    canvas.bands.clear()
    entries = zip([f"weight of {canvas.name(names[k])}" for k in drawn], lines, strict=True)
    return canvas.finish(entries, "Each lagged covariate, with the others at their means", style.band_note(bands))

"""Rank ECDFs of a calibration, inside their simultaneous band."""

import numpy as np

from creditshocks.diagnostics.calibration import Calibration
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.responses import Labels, select


def plot_calibration(
    calibration: Calibration,
    *,
    variables: Labels = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot a calibration: each quantity's rank ECDF less the uniform one, with a panel for each variable.

    One band serves all panels: a right sampler keeps every line inside it. A hump means that the posterior is too
    high and a dip that it is too low. A hump and then a dip mean too narrow, and the reverse too wide.

    Parameters
    ----------
    calibration
        From ``cs.diagnostics.calibrate``.
    variables
        Rows of its table to draw. The default is all.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit().iloc[:20, :2], lags=1, prior=cs.priors.Conjugate(own_lag=0))
    >>> calibration = cs.diagnostics.calibrate(model, 20, tune=0, thin=1, random_seed=1, progressbar=False)
    >>> len(cs.plot_calibration(calibration, variables=["responses", "log_likelihood"]).axes)
    2
    """
    if not isinstance(calibration, Calibration):
        raise SpecificationError(
            f"`calibration` must come from `cs.diagnostics.calibrate`, not be a {type(calibration).__name__}."
        )
    known = list(calibration.table.index)
    names = [known[i] for i in select(variables, known, "variables")]
    ecdf, band = calibration.ecdf(), calibration.band()
    ranks = np.concatenate([[0.0], ecdf.index, [1.0]])
    lines, limits = (np.pad(own.sub(own.index, axis=0), ((1, 1), (0, 0))) for own in (ecdf, band))
    outside = ((lines < limits[:, :1]) | (lines > limits[:, 1:])).any(axis=0)
    reach = 1.05 * max(np.abs(lines).max(), np.abs(limits).max())

    canvas = Canvas(ax, labels, colors, figsize)
    entries: dict[str, Handle] = {}
    for own, name in zip(canvas.wrapped(len(names), 4, (2.5, 1.8)), names, strict=True):
        shade = own.fill_between(ranks, *limits.T, color=style.GREY, alpha=0.25, linewidth=0)
        entries[f"{100 * (1 - calibration.level):.3g}% simultaneous band"] = shade
        for i in np.flatnonzero(ecdf.columns.get_level_values("variable") == name):
            if outside[i]:
                words, look, alpha, zorder = "outside it", canvas.line(1, "outside it", share=0.95), 1.0, 3
            else:
                words, look, alpha, zorder = "inside it", canvas.line(0, "inside it", share=0.55), 0.7, 2
            (entries[words],) = own.plot(ranks, lines[:, i], alpha=alpha, zorder=zorder, **look)
        own.set(ylim=(-reach, reach), xticks=[0, 0.5, 1])
        canvas.zero_line(own)
        canvas.title(own, canvas.name(name))
        canvas.ylabel(own, "ECDF less uniform")
    canvas.xlabel("fractional rank")
    return canvas.finish(
        entries.items(), f"Ranks of the truth among the draws, in {len(calibration.ranks)} replications"
    )

"""The posterior of a threshold."""

import numpy as np

from creditshocks.compat import groups_of
from creditshocks.data.arguments import whole_number
from creditshocks.data.units import Unit
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.lazy import Axes, Figure
from creditshocks.models.rules.threshold import Threshold
from creditshocks.plots import style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels


def plot_threshold(
    fit: RegimeFit,
    *,
    profile: bool = False,
    bins: int = 60,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot the threshold's posterior between its trimming bounds, stacked by chain. Each threshold has a column.

    Chains that agree share every bar equally. A bar of one colour is a mode that only one chain has found.

    Parameters
    ----------
    fit
        Of a :class:`ThresholdVAR` with an estimated threshold.
    profile
        Add the exact log posterior of every threshold and delay under a conjugate prior, which shows valleys too deep
        for any draw. Under another prior it is only a guide.
    bins
        The number of bars between the bounds.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> model = cs.ThresholdVAR(cs.datasets.us_credit(), 1, threshold_variable="spread", prior=cs.priors.Conjugate())
    >>> fit = model.fit(100, tune=0, random_seed=1, progressbar=False, compute_convergence_checks=False)
    >>> len(cs.plot_threshold(fit, profile=True).axes)
    2
    """
    if not isinstance(fit, RegimeFit) or not isinstance(rule := fit.model.engine.rule, Threshold):
        raise SpecificationError(f"`fit` must be a ThresholdVAR's, not a {type(fit).__name__}.")
    bins = whole_number(bins, "bins")
    if not rule.slides:
        raise SpecificationError("The threshold is fixed, so it has no posterior. `cs.plot_regimes` shows its regimes.")
    draws = groups_of(fit.idata)["posterior"]["threshold"].to_numpy()
    draws = draws.reshape(*draws.shape[:2], -1)
    count = draws.shape[-1]
    canvas, unit = Canvas(ax, labels, colors, figsize), rule.sample.units.get(rule.signal.name, Unit()).words
    axes = canvas.grid(2 if profile else 1, count, (7.2 / count**0.6, 2.3), sharex="col")
    handles: dict[str, Handle] = {}
    for column, own in enumerate(np.moveaxis(draws, -1, 0)):
        allowed = rule.grid.thresholds[rule.allowed[:, 1 + column]]
        edges = np.histogram_bin_edges(allowed, bins)
        masses = np.array([np.histogram(chain, edges)[0] for chain in own]).T / own.size
        looks = [canvas.fill(chain, f"chain {chain}") for chain in range(len(own))]
        bars = canvas.bars(axes[0, column], (edges[1:] + edges[:-1]) / 2, masses, 0.9 * np.diff(edges), looks)
        handles |= {f"chain {chain}": bar for chain, bar in enumerate(bars)}
        axes[0, column].set_ylim(bottom=0)
        if profile:
            handles |= _draw_profile(canvas, axes[1, column], rule, allowed)
        for panel in axes[:, column]:
            for bound in (allowed.min(), allowed.max()):
                handles["trim bounds"] = panel.axvline(bound, color=style.GREY, lw=style.width(0.7), linestyle="--")
            panel.margins(x=0.03)
        which = "Threshold" if count == 1 else ("Lower threshold", "Upper threshold")[column]
        words = f"{which} on {canvas.name(rule.signal.name)}"
        if unit:
            words += f" ({canvas.name(unit)})"
        axes[-1, column].set_xlabel(style.text(words))
    canvas.ylabel(axes[0, 0], "posterior probability")
    if profile:
        exact = fit.model.engine.exact_evidence() is not None
        canvas.ylabel(axes[1, 0], "exact log posterior" if exact else "log posterior, conjugate guide")
    return canvas.finish(handles.items())


def _draw_profile(canvas: Canvas, ax: Axes, rule: Threshold, thresholds: np.ndarray) -> dict[str, Handle]:
    """A line for each delay, with any other threshold summed out. Returns those that need a legend."""
    heights = rule.profile - np.logaddexp.reduce(rule.profile)
    lines: dict[str, Handle] = {}
    for number, delay in enumerate(rule.grid.delays):
        rows = rule.allowed[:, 0] == number
        values, groups = np.unique(thresholds[rows], return_inverse=True)
        summed = np.full(len(values), -np.inf)
        np.logaddexp.at(summed, groups, heights[rows])
        (lines[f"delay {delay}"],) = ax.plot(values, summed, linestyle=canvas.line(number)["linestyle"], **style.ink())
    return lines if len(lines) > 1 else {}

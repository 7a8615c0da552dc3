"""A forest plot of one effect under the variants of a model."""

import numpy as np
import xarray as xr

from creditshocks.dims import STATUS, VARIANT
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels
from creditshocks.plots.effects import draw_forest, label_forest, layers_of, mark_median
from creditshocks.structural.results import check_result
from creditshocks.structural.tables import Bands, probabilities
from creditshocks.studies.effects import at_last_horizon
from creditshocks.studies.robustness.result import CONVERGED
from creditshocks.studies.robustness.variants import BASELINE


def plot_robustness(
    result: xr.DataArray,
    *,
    bands: Bands = style.BANDS,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot one effect under each variant of a model, inside its bands, with a line at the baseline's median.

    A variant that failed or did not converge says so in its label.

    Parameters
    ----------
    result
        From :func:`robustness`, for one series and one shock. A path is drawn at its last horizon, and regimes are set
        side by side.
    bands, ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Conjugate())
    >>> effect = lambda fit: fit.identify().irf(4, shocks="spread", responses="gdp")
    >>> result = cs.robustness(model, effect, {"4 lags": {"lags": 4}}, defaults=False, progressbar=False)
    >>> [label.get_text() for label in cs.plot_robustness(result).axes[0].get_yticklabels()]
    ['baseline', '4 lags']
    """
    result = at_last_horizon(check_result(result, "result", [VARIANT]))
    layers = layers_of(result, "result", (VARIANT,), len(style.MARKERS))
    canvas, listed, shown = Canvas(ax, labels, colors, figsize), probabilities(bands), list(result.get_index(VARIANT))
    panel, entries = draw_forest(canvas, layers, VARIANT, shown, listed, spare_rows=1, width=5.6)
    if BASELINE in shown:
        for number, (names, own) in enumerate(layers.items()):
            mark_median(panel, own.sel({VARIANT: BASELINE}), canvas.color(number, *names))
    statuses = np.broadcast_to(result.coords.get(STATUS, CONVERGED), len(shown))
    rows = [
        name if own == CONVERGED else f"{canvas.name(name)} ({own})" for name, own in zip(shown, statuses, strict=True)
    ]
    notes = label_forest(canvas, panel, dict(enumerate(rows)), list(layers.values()), listed)
    if BASELINE in shown:
        panel.get_yticklabels()[shown.index(BASELINE)].set_fontweight("bold")
    return canvas.finish(entries, *notes)

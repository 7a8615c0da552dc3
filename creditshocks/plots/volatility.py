"""The residuals' standard deviations through time."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.moved import formerly
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels
from creditshocks.plots.forecast import draw_fans
from creditshocks.structural.responses import Labels
from creditshocks.structural.results import check_result
from creditshocks.structural.tables import Bands


@formerly(bands="prob")
def plot_volatility(
    volatility: xr.DataArray | Mapping[str, xr.DataArray],
    *,
    series: Labels = None,
    bands: Bands = style.BANDS,
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot each residual's standard deviation over time, inside nested bands.

    The scale is logarithmic, so that one very volatile date does not hide the others.

    Parameters
    ----------
    volatility
        From ``fit.volatility()``, or a dict of them by name, which are overlaid.
    series, bands, recessions
        As in :func:`plot_forecast`.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=1, volatility=cs.volatility.Common())
    >>> fit = model.fit(100, tune=100, random_seed=1, progressbar=False)
    >>> len(cs.plot_volatility(fit.volatility()).axes)
    4
    """
    for layer in volatility.values() if isinstance(volatility, Mapping) else [volatility]:
        if (check_result(layer, "volatility") <= 0).any():
            raise SpecificationError(
                "`volatility` must hold standard deviations, all above zero. `cs.plot_forecast` draws differences."
            )
    canvas = Canvas(ax, labels, colors, figsize)
    entries = draw_fans(canvas, volatility, "volatility", series, bands, recessions)
    for own in canvas.axes:
        style.log_axis(own)
    notes = "Residual standard deviations, on a log scale", style.band_note(bands), dates.shading_note(recessions)
    return canvas.finish(entries, *notes)

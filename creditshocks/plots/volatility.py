"""The residuals' standard deviations through time."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from creditshocks.dims import SERIES, TIME
from creditshocks.lazy import Figure, mpl
from creditshocks.plots import style
from creditshocks.plots.forecast import plot_forecast
from creditshocks.structural.responses import Labels
from creditshocks.structural.summary import check_result


def plot_volatility(
    volatility: xr.DataArray | Mapping[str, xr.DataArray],
    *,
    series: Labels = None,
    prob: style.Probabilities = style.BANDS,
    recessions: pd.Series | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Each residual's standard deviation inside nested bands, on a log scale so that one loud date hides nothing.

    Parameters
    ----------
    volatility
        From ``fit.volatility()``, or a dict of them by name, which are overlaid.
    series, prob, recessions, figsize
        As in :func:`plot_forecast`.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=1, volatility=cs.volatility.Common())
    >>> fit = model.fit(100, tune=100, random_seed=1, progressbar=False)
    >>> len(cs.plot_volatility(fit.volatility()).axes)
    4
    """
    for layer in (volatility.values() or [None]) if isinstance(volatility, Mapping) else [volatility]:
        check_result(layer, "volatility", (TIME, SERIES))
    figure = plot_forecast(volatility, series=series, prob=prob, recessions=recessions, figsize=figsize)
    for ax in figure.axes:
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        ax.yaxis.set_major_locator(mpl.ticker.LogLocator(subs=(1,) if high > 500 * low else (1, 2, 5)))
        if high < 5 * low:
            ax.yaxis.set_major_locator(mpl.ticker.MaxNLocator(4))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
        for line in ax.lines:
            line.set_linewidth(1.0)
    figure.supylabel("Residual standard deviation", fontsize=9, color=style.INK)
    return figure

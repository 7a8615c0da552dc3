"""Variance shares as stacked bars."""

import numpy as np
import xarray as xr

from creditshocks.dims import HORIZON, REGIME, RESPONSE, SHOCK
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import check_result, pooled


def plot_fevd(fevd: xr.DataArray, *, responses: Labels = None, figsize: tuple[float, float] | None = None) -> Figure:
    """Posterior mean variance shares, stacked, with a panel for each series and regime.

    Means are drawn because, unlike medians, they add up. ``cs.plot_irf(fevd)`` draws the shares with bands.

    Parameters
    ----------
    fevd
        From ``svar.fevd``.
    responses
        The series to draw. The default is all.
    figsize
        Width and height in inches.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> len(cs.plot_fevd(fit.identify().fevd(8), responses="gdp").axes)
    1
    """
    fevd = check_result(fevd, "fevd", (HORIZON, RESPONSE, SHOCK))
    fevd = fevd.isel({RESPONSE: select(responses, fevd.get_index(RESPONSE), "responses")})
    series, shocks = fevd.get_index(RESPONSE), fevd.get_index(SHOCK)
    if REGIME in fevd.dims:
        figure, table = style.grid(fevd.sizes[REGIME], len(series), figsize=figsize)
        axes = list(table.flat)
        for ax, regime in zip(table[:, 0], fevd.get_index(REGIME), strict=True):
            ax.set_ylabel(style.text(regime), fontsize=10)
    else:
        figure, axes = style.wrapped_grid(len(series), 3, (3.2, 2.3), figsize)
        fevd = fevd.expand_dims(REGIME)
    shares = pooled(fevd, REGIME, RESPONSE, HORIZON, SHOCK).mean(axis=0)
    colors = [style.color(number) for number in range(len(shocks))]
    for ax, (regime, row) in zip(axes, np.ndindex(shares.shape[:2]), strict=True):
        bars = style.stacked_bars(ax, fevd[HORIZON].to_numpy(), shares[regime, row], 0.85, colors)
        ax.set_ylim(0, max(1.0, shares.sum(axis=-1).max()))
        if regime == 0:
            style.title(ax, series[row])
    style.legend(figure, bars, shocks)
    style.horizon_axis(figure, axes, fevd.attrs.get("frequency", ""), "mean share of forecast error variance")
    return figure

"""A forecast error variance decomposition as stacked bars."""

import numpy as np
import xarray as xr

from creditshocks.dims import HORIZON, REGIME, RESPONSE, SHOCK
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure, mpl
from creditshocks.plots import dates
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.summary import pooled

_ROUNDING = 1e-6


def plot_fevd(
    fevd: xr.DataArray,
    *,
    responses: Labels = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot a variance decomposition as stacked posterior mean shares, with a panel for each series and regime.

    Means are drawn because, unlike medians, they add up. ``cs.plot_irf(fevd)`` draws the shares with bands.

    Parameters
    ----------
    fevd
        From ``svar.fevd``.
    responses
        The series to draw. The default is all.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> len(cs.plot_fevd(fit.identify().fevd(8), responses="gdp").axes)
    1
    """
    fevd = check_result(fevd, "fevd", (HORIZON, RESPONSE, SHOCK))
    meaning = meaning_of(fevd)
    if (meaning.kind and not meaning.is_share) or fevd.min() < -_ROUNDING or fevd.max() > 1 + _ROUNDING:
        raise SpecificationError(
            "`fevd` must hold shares between 0 and 1, as `svar.fevd` gives them; the figure puts them in percent. "
            "`cs.plot_irf` draws multiples and differences."
        )
    fevd = fevd.isel({RESPONSE: select(responses, fevd.get_index(RESPONSE), "responses")})
    series, shocks = fevd.get_index(RESPONSE), fevd.get_index(SHOCK)
    canvas, regimes = Canvas(ax, labels, colors, figsize), list(fevd.get_index(REGIME)) if REGIME in fevd.dims else []
    if regimes:
        axes = list(canvas.grid(len(regimes), len(series), (2.6, 2.0)).flat)
    else:
        axes, fevd = canvas.wrapped(len(series), 2 if len(series) == 4 else 3, (3.1, 2.2)), fevd.expand_dims(REGIME)
    shares, frequency = pooled(fevd, REGIME, RESPONSE, HORIZON, SHOCK).mean(axis=0), meaning.horizon_frequency
    looks = [canvas.fill(number, shock) for number, shock in enumerate(shocks)]
    for own, (regime, row) in zip(axes, np.ndindex(shares.shape[:2]), strict=True):
        bars = canvas.bars(own, fevd[HORIZON].to_numpy(), shares[regime, row], 0.85, looks)
        own.set_ylim(0, max(1.0, shares.sum(axis=-1).max()))
        own.yaxis.set_major_formatter(mpl.ticker.PercentFormatter(1.0, symbol=""))
        dates.horizon_axis(own, frequency)
        if regime == 0:
            canvas.title(own, canvas.name(series[row]))
        if not regimes or row == 0:
            canvas.ylabel(own, "percent of variance", canvas.name(regimes[regime]) if regimes else "")
    canvas.xlabel(f"{dates.periods(frequency)} after the shock")
    entries = zip(map(canvas.name, shocks), bars, strict=True)
    return canvas.finish(entries, "Each shock's posterior mean share of the forecast error variance")

"""Fan charts."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.arguments import whole_number
from creditshocks.data.checks import as_table
from creditshocks.dims import SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.moved import formerly
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, probabilities


@formerly(bands="prob")
def plot_forecast(
    forecast: xr.DataArray | Mapping[str, xr.DataArray],
    data: pd.DataFrame | pd.Series | None = None,
    *,
    series: Labels = None,
    last: int = 40,
    bands: Bands = style.BANDS,
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot a fan chart: median forecasts inside nested bands, after the data that lead up to them.

    Parameters
    ----------
    forecast
        From ``fit.forecast``, ``svar.scenario`` or ``svar.counterfactual``. A dict of them is overlaid.
    data
        The observed series. Values on the forecast's dates are drawn too.
    series
        The series to draw. The default is all.
    last
        How many periods of ``data`` to draw before the forecast starts.
    bands
        The probability inside each band, or None for no bands.
    recessions
        A boolean Series of periods to shade.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> data = cs.datasets.us_credit()
    >>> fit = cs.VAR(data, lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> len(cs.plot_forecast(fit.forecast(8, random_seed=1), data).axes)
    4
    """
    canvas = Canvas(ax, labels, colors, figsize)
    entries = draw_fans(canvas, forecast, "forecast", series, bands, recessions, data, last)
    return canvas.finish(entries, style.band_note(bands), dates.shading_note(recessions))


def draw_fans(
    canvas: Canvas,
    results: xr.DataArray | Mapping[str, xr.DataArray],
    argument: str,
    series: Labels,
    bands: Bands,
    recessions: pd.Series | None,
    data: pd.DataFrame | pd.Series | None = None,
    last: int = 0,
) -> list[tuple[str, Handle]]:
    """A panel for each series of (time, series) results. Returns the legend's entries."""
    given = results if isinstance(results, Mapping) else {"": results}
    layers = {name: check_result(layer, argument, (TIME, SERIES)) for name, layer in given.items()}
    if not layers:
        raise SpecificationError(f"`{argument}` is empty.")
    known = list(dict.fromkeys(name for layer in layers.values() for name in layer.get_index(SERIES)))
    names, bands = [known[i] for i in select(series, known, "series")], probabilities(bands)
    observed = pd.DataFrame()
    if data is not None:
        observed = as_table(data, "data").to_timestamp()
        days = np.concatenate([layer[TIME].to_numpy() for layer in layers.values()])
        first = max(observed.index.searchsorted(days.min()) - whole_number(last, "last", minimum=0), 0)
        observed = observed.iloc[first:].loc[: days.max()]
    handles: dict[str, Handle] = {}
    for ax, name in zip(canvas.wrapped(len(names), 2, (3.9, 2.3)), names, strict=True):
        if name in observed:
            (handles["data"],) = ax.plot(observed.index, observed[name], **style.ink())
        shown = []
        for number, (label, layer) in enumerate(layers.items()):
            if name in layer.get_index(SERIES):
                time, draws = layer.get_index(TIME), pooled(layer.sel({SERIES: name}), TIME)
                before = observed[name][observed.index < time[0]].dropna()[-1:] if name in observed else pd.Series()
                if len(before):
                    # The fan opens from the last observation.
                    time, draws = before.index.append(time), np.insert(draws, 0, before.iloc[0], axis=1)
                look = canvas.line(number, label, share=1.0 if len(time) < 100 else 0.7)
                handles[label] = canvas.fan(ax, time, draws, bands, look, len(layers) > 1)
                shown.append(layer)
        canvas.title(ax, canvas.name(name))
        canvas.ylabel(ax, style.unit_of(shown, [name]))
        dates.date_axis(ax, meaning_of(shown[0]).frequency, recessions)
    return [] if "" in layers else [(canvas.name(label), handle) for label, handle in handles.items()]

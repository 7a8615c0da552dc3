"""Fan charts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.arguments import whole_number
from creditshocks.data.checks import as_table
from creditshocks.dims import SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import check_result, pooled


def plot_forecast(
    forecast: xr.DataArray | Mapping[str, xr.DataArray],
    data: pd.DataFrame | pd.Series | None = None,
    *,
    series: Labels = None,
    last: int = 40,
    prob: style.Probabilities = style.BANDS,
    recessions: pd.Series | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Median forecasts inside nested bands, after the data that lead up to them.

    Parameters
    ----------
    forecast
        From ``fit.forecast`` or ``svar.counterfactual``, or a dict of them by name, which are overlaid.
    data
        The observed series. Values on the forecast's dates are drawn too.
    series
        The series to draw. The default is all.
    last
        How many periods of ``data`` to draw before the forecast starts.
    prob
        The probability inside each band, or None for no bands.
    recessions
        A boolean Series of periods to shade.
    figsize
        Width and height in inches.

    Examples
    --------
    >>> data = cs.datasets.us_credit()
    >>> fit = cs.VAR(data, lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> len(cs.plot_forecast(fit.forecast(8, random_seed=1), data).axes)
    4
    """
    given = forecast if isinstance(forecast, Mapping) else {"": forecast}
    layers = {name: check_result(layer, "forecast", (TIME, SERIES)) for name, layer in given.items()}
    if not layers:
        raise SpecificationError("`forecast` is empty.")
    known = list(dict.fromkeys(name for layer in layers.values() for name in layer.get_index(SERIES)))
    names, prob = [known[i] for i in select(series, known, "series")], style.probabilities(prob)
    observed = pd.DataFrame()
    if data is not None:
        observed = as_table(data, "data").to_timestamp()
        dates = np.concatenate([layer[TIME].to_numpy() for layer in layers.values()])
        first = max(observed.index.searchsorted(dates.min()) - whole_number(last, "last", minimum=0), 0)
        observed = observed.iloc[first:].loc[: dates.max()]
    figure, axes = style.wrapped_grid(len(names), 2, (4.3, 2.4), figsize)
    handles: dict[str, Any] = {}
    for ax, name in zip(axes, names, strict=True):
        if name in observed:
            (handles["data"],) = ax.plot(observed.index, observed[name], color=style.INK, linewidth=1.1)
        for number, (label, layer) in enumerate(layers.items()):
            if name in layer.get_index(SERIES):
                time, draws = layer.get_index(TIME), pooled(layer.sel({SERIES: name}), TIME)
                before = observed[name][observed.index < time[0]].dropna()[-1:] if name in observed else pd.Series()
                if len(before):
                    # The fan opens from the last observation.
                    time, draws = before.index.append(time), np.insert(draws, 0, before.iloc[0], axis=1)
                handles[label] = style.fan(ax, time, draws, prob, number, 0.2 if len(layers) == 1 else 0.13)
        style.title(ax, name)
        style.date_axis(ax)
        style.shade_recessions(ax, recessions)
    if "" not in layers:
        style.legend(figure, list(handles.values()), list(handles))
    style.footnote(figure, style.band_note(prob).capitalize())
    return figure

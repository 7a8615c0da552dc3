"""A grid of impulse responses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.units import Unit, of_result
from creditshocks.dims import HORIZON, RESPONSE, SAMPLE, SHOCK
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Axes, Figure
from creditshocks.plots import style
from creditshocks.structural.identification.sets import BOUND
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import check_result, pooled

_GRID = (HORIZON, RESPONSE, SHOCK)
_MOST_PANELS = 150


def plot_irf(
    irf: xr.DataArray | Mapping[str, xr.DataArray],
    *,
    shocks: Labels = None,
    responses: Labels = None,
    prob: style.Probabilities = style.BANDS,
    bounds: xr.DataArray | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Median responses inside nested bands, a row for each series and a column for each shock.

    Parameters
    ----------
    irf
        Responses from ``irf`` or ``girf``, or a dict of them by name. Regimes, dates and the dict's entries are
        overlaid. Variance shares work too.
    shocks, responses
        The panels to draw. The default is all.
    prob
        The probability inside each band, or None for no bands.
    bounds
        From ``svar.identified_set``. The posterior medians of both bounds are drawn as thin lines.
    figsize
        Width and height in inches.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> figure = cs.plot_irf(fit.identify().irf(12), shocks="spread")
    >>> len(figure.axes)
    4
    """
    layers = _layers(irf, "irf")
    rows, columns = _labels(layers, RESPONSE, responses, "responses"), _labels(layers, SHOCK, shocks, "shocks")
    if len(rows) * len(columns) > _MOST_PANELS:
        raise SpecificationError(f"That is {len(rows) * len(columns)} panels. Choose some `shocks` or `responses`.")
    prob = style.probabilities(prob)
    edges = {} if bounds is None else dict(_layers(check_result(bounds, "bounds", [BOUND]), "bounds", BOUND))
    if len(columns) == 1:
        figure, axes = style.wrapped_grid(len(rows), 4 if len(rows) > 9 else 3, (3.2, 2.3), figsize)
    else:
        figure, table = style.grid(len(rows), len(columns), figsize=figsize, sharex=True)
        axes = list(table.flat)
    handles: dict[str, Any] = {}
    for ax, (row, column) in zip(axes, np.ndindex(len(rows), len(columns)), strict=True):
        panel = {RESPONSE: rows[row], SHOCK: columns[column]}
        style.zero_line(ax)
        for number, (name, layer) in enumerate(layers):
            if _has(layer, panel):
                draws, alpha = pooled(layer.sel(panel), HORIZON), 0.2 if len(layers) == 1 else 0.13
                handles[name] = style.fan(ax, layer[HORIZON].to_numpy(), draws, prob, number, alpha)
            edge = edges.get(name, edges.get("") if number == 0 else None)
            if edge is not None and _has(edge, panel):
                handles[f"{name} identified set".strip()] = _draw_bounds(ax, edge.sel(panel), number)
        if len(columns) == 1:
            style.title(ax, _response_title(rows[row], layers))
        elif row == 0:
            style.title(ax, _shock_title(columns[column]))
        if len(columns) > 1 and column == 0:
            ax.set_ylabel(style.text(_response_title(rows[row], layers)), fontsize=10)
    named = {name or "median": handle for name, handle in handles.items()}
    if list(named) != ["median"]:
        style.legend(figure, list(named.values()), list(named))
    note = style.band_note(prob) if any(len(pooled(layer, *_GRID)) > 1 for _, layer in layers) else ""
    attrs = layers[0][1].attrs
    parts = [_shock_title(columns[0]) if len(columns) == 1 else "", attrs.get("difference", ""), note]
    style.horizon_axis(figure, axes, attrs.get("frequency", ""), "; ".join(filter(None, parts)))
    return figure


def _response_title(series: str, layers: list[tuple[str, xr.DataArray]]) -> str:
    """A cumulated response says whether it is a level or only a sum."""
    kinds = {
        of_result(layer).get(series, Unit()).transform
        for _, layer in layers
        if f", {series}, " in f", {layer.attrs.get('cumulated')}, "
    }
    return f"{series} ({' and '.join(sorted(kinds))})" if kinds and "" not in kinds else series


def _shock_title(shock: object) -> str:
    return str(shock) if str(shock).lower().endswith("shock") else f"{shock} shock"


def _has(layer: xr.DataArray, panel: Mapping[str, object]) -> bool:
    return all(label in layer.get_index(dim) for dim, label in panel.items())


def _draw_bounds(ax: Axes, bounds: xr.DataArray, number: int) -> Any:
    medians = np.median(pooled(bounds, HORIZON, BOUND), axis=0)
    return ax.plot(bounds[HORIZON], medians, color=style.color(number), linewidth=0.9, linestyle=(0, (2, 1.5)))[0]


def _layers(results: object, argument: str, *kept: str) -> list[tuple[str, xr.DataArray]]:
    """One array for each line of a panel, and its name."""
    layers = []
    for name, given in results.items() if isinstance(results, Mapping) else [("", results)]:
        result = check_result(given, argument, _GRID)
        others = [dim for dim in result.dims if dim not in (*SAMPLE, *_GRID, *kept)]
        for where in np.ndindex(*(result.sizes[dim] for dim in others)):
            labels = [result.get_index(dim)[i] for dim, i in zip(others, where, strict=True)]
            frequency = result.attrs.get("frequency", "D")
            labels = [label.to_period(frequency) if isinstance(label, pd.Timestamp) else label for label in labels]
            words = filter(None, map(str, [name, *labels]))
            layers.append((", ".join(words), result.isel(dict(zip(others, where, strict=True)))))
    if not layers:
        raise SpecificationError(f"`{argument}` is empty.")
    return layers


def _labels(layers: list[tuple[str, xr.DataArray]], dim: str, wanted: Labels, argument: str) -> list[str]:
    known = list(dict.fromkeys(label for _, layer in layers for label in layer.get_index(dim)))
    return [known[i] for i in select(wanted, known, argument)]

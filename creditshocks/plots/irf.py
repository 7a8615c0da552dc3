"""A grid of impulse responses."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.units import Unit, of_result
from creditshocks.dims import HORIZON, RESPONSE, SAMPLE, SHOCK
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Axes, Figure
from creditshocks.moved import formerly
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels
from creditshocks.structural.identification.sets import BOUND
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import check_result, pooled
from creditshocks.structural.tables import Bands, probabilities

_GRID = (HORIZON, RESPONSE, SHOCK)
_MOST_PANELS = 150

# The names of one line in each panel, and its draws.
Layer = tuple[tuple[str, ...], xr.DataArray]


@formerly(bands="prob")
def plot_irf(
    irf: xr.DataArray | Mapping[str, xr.DataArray],
    *,
    shocks: Labels = None,
    responses: Labels = None,
    bands: Bands = style.BANDS,
    bounds: xr.DataArray | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Median responses inside nested bands, a row for each series and a column for each shock.

    If a few explosive draws stretch the outer band, the axis follows the inner one, and triangles mark the cut.

    Parameters
    ----------
    irf
        Responses from ``irf`` or ``girf``, or a dict of them by name. Regimes, dates and the dict's entries are
        overlaid. Variance shares work too.
    shocks, responses
        The panels to draw. The default is all.
    bands
        The probability inside each band, or None for no bands.
    bounds
        From ``svar.identified_set``. The posterior medians of both bounds are drawn as thin lines.
    ax
        Your own axes, one for each panel, row by row. They keep their style, the first takes the legend, and the note
        below the figure is left to your caption.
    labels
        A dict from the names of series, shocks, regimes, models or units to the text to show. Other keys are ignored,
        so one dict can serve every figure. A global VAR's countries and variables may be named apart.
    colors
        A list in the legend's order, or a dict by name. The default is your ``axes.prop_cycle``, if you have set one.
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
    bands, canvas = probabilities(bands), Canvas(ax, labels, colors, figsize)
    edges = {} if bounds is None else dict(_layers(check_result(bounds, "bounds", [BOUND]), "bounds", BOUND))
    if len(columns) == 1:
        axes = canvas.wrapped(len(rows), 4 if len(rows) > 9 else 2 if len(rows) == 4 else 3, (3.1, 2.2))
    else:
        axes = list(canvas.grid(len(rows), len(columns), (2.6, 2.0), sharex=True).flat)
    handles: dict[str, Any] = {}
    frequency = layers[0][1].attrs.get("frequency", "")
    for own, (row, column) in zip(axes, np.ndindex(len(rows), len(columns)), strict=True):
        panel = {RESPONSE: rows[row], SHOCK: columns[column]}
        canvas.zero_line(own)
        for number, (names, layer) in enumerate(layers):
            look, words = canvas.line(number, *names), ", ".join(map(canvas.name, names))
            if _has(layer, panel):
                draws = pooled(layer.sel(panel), HORIZON)
                handles[words] = canvas.fan(own, layer[HORIZON].to_numpy(), draws, bands, look, len(layers) > 1)
            edge = edges.get(names, edges.get(()) if number == 0 else None)
            if edge is not None and _has(edge, panel):
                handles[f"{words} identified set".strip()] = _draw_bounds(own, edge.sel(panel), look["color"])
        shown = [layer for _, layer in layers if rows[row] in layer.get_index(RESPONSE)]
        response, unit = _response_title(canvas, rows[row], shown), style.unit_of(shown, [rows[row]])
        if len(columns) == 1:
            canvas.title(own, response)
        elif row == 0:
            canvas.title(own, _shock_title(canvas, columns[column]))
        if column == 0:
            canvas.ylabel(own, unit, response * (len(columns) > 1))
        dates.horizon_axis(own, frequency)
    canvas.xlabel(f"{dates.periods(frequency)} after the shock")
    named = {name or "median": handle for name, handle in handles.items()}
    note = style.band_note(bands) if any(len(pooled(layer, *_GRID)) > 1 for _, layer in layers) else ""
    difference = layers[0][1].attrs.get("difference")
    gap = f"Difference: {' minus '.join(map(canvas.name, difference.split(' minus ')))}" if difference else ""
    return canvas.finish(
        named.items() if list(named) != ["median"] else (),
        shock_note(canvas, columns, [layer for _, layer in layers]),
        gap,
        note,
    )


def shock_note(canvas: Canvas, shocks: list[str], results: list[xr.DataArray]) -> str:
    """Which shock it is, if there is one, and how large, unless the results differ in that."""
    sizes = {result.attrs.get("size", "") for result in results}
    size = sizes.pop() if len(sizes) == 1 else ""
    sentences, rest = [], []
    for shock in shocks:
        if found := re.search(rf"(?:^|; ){re.escape(shock)}: (\S+) on (.*?)(?:; |$)", size):
            amount, series = found.groups()
            plain = f", {series}, " not in f", {results[0].attrs.get('cumulated')}, "
            unit = canvas.name(of_result(results[0]).get(series, Unit()).name) * plain
            unit = unit.replace("points", "point") if amount in ("1", "-1") else unit
            who = "shock" if shocks == [series] else _shock_title(canvas, shock)
            sentences.append(f"The {who} moves {canvas.name(series)} by {f'{amount} {unit}'.strip()} on impact")
        else:
            rest.append(shock)
    amount = size.rpartition("others: ")[2]
    if len(rest) == 1:
        sentences.append(f"The {_shock_title(canvas, rest[0])} is {amount or 'shown'}")
    elif rest and amount:
        sentences.append(f"{'Other shocks' if sentences else 'Shocks'} are {amount}")
    return ". ".join(sentences)


def _response_title(canvas: Canvas, series: str, results: list[xr.DataArray]) -> str:
    """A cumulated response says whether it is a level or only a sum."""
    kinds = {
        of_result(result).get(series, Unit()).transform
        for result in results
        if f", {series}, " in f", {result.attrs.get('cumulated')}, "
    }
    return canvas.name(series) + f" ({' and '.join(sorted(kinds))})" * bool(kinds and "" not in kinds)


def _shock_title(canvas: Canvas, shock: str) -> str:
    name = canvas.name(shock)
    return name if name.lower().endswith("shock") else f"{name} shock"


def _has(layer: xr.DataArray, panel: Mapping[str, object]) -> bool:
    return all(label in layer.get_index(dim) for dim, label in panel.items())


def _draw_bounds(ax: Axes, bounds: xr.DataArray, color: Any) -> Any:
    medians = np.median(pooled(bounds, HORIZON, BOUND), axis=0)
    return ax.plot(bounds[HORIZON], medians, color=color, linewidth=style.width(0.6), linestyle=(0, (2, 1.5)))[0]


def _layers(results: object, argument: str, *kept: str) -> list[Layer]:
    """One array for each line of a panel, and its names."""
    layers = []
    for name, given in results.items() if isinstance(results, Mapping) else [("", results)]:
        result = check_result(given, argument, _GRID)
        others = [dim for dim in result.dims if dim not in (*SAMPLE, *_GRID, *kept)]
        for where in np.ndindex(*(result.sizes[dim] for dim in others)):
            labels = [result.get_index(dim)[i] for dim, i in zip(others, where, strict=True)]
            frequency = result.attrs.get("frequency", "D")
            labels = [label.to_period(frequency) if isinstance(label, pd.Timestamp) else label for label in labels]
            words = filter(None, map(str, [name, *labels]))
            layers.append((tuple(words), result.isel(dict(zip(others, where, strict=True)))))
    if not layers:
        raise SpecificationError(f"`{argument}` is empty.")
    return layers


def _labels(layers: list[Layer], dim: str, wanted: Labels, argument: str) -> list[str]:
    known = list(dict.fromkeys(label for _, layer in layers for label in layer.get_index(dim)))
    return [known[i] for i in select(wanted, known, argument)]

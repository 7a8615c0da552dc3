"""A grid of impulse responses."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.dates import calendar
from creditshocks.data.units import Unit
from creditshocks.dims import HORIZON, RESPONSE, SAMPLE, SHOCK, SIZE
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Artist, Axes, ColorType, Figure
from creditshocks.moved import formerly
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.identification.sets import BOUND
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, probabilities

_GRID = (HORIZON, RESPONSE, SHOCK)
_MOST_PANELS = 150

# The names of one line in each panel, and its draws.
Layer = tuple[tuple[str, ...], xr.DataArray]
Label = TypeVar("Label")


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
    """Plot median impulse responses inside nested bands, with a row for each series and a column for each shock.

    If a few explosive draws stretch the outer band, the axis follows the inner one, and triangles mark the cut.

    Parameters
    ----------
    irf
        Responses from ``irf`` or ``girf``, or a dict of them by name. Regimes, dates and the dict's entries are
        overlaid. A variance decomposition works too.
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
        axes = canvas.wrapped(len(rows), _panels_a_row(len(rows)), (3.1, 2.2))
    else:
        axes = list(canvas.grid(len(rows), len(columns), (2.6, 2.0), sharex=True).flat)
    handles: dict[str, Handle] = {}
    meanings = [meaning_of(layer) for _, layer in layers]
    frequency = _agreed(own.horizon_frequency for own in meanings if own.horizon_frequency) or ""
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
        response, unit = response_title(canvas, rows[row], shown), style.unit_of(shown, [rows[row]])
        if len(columns) == 1:
            canvas.title(own, response)
        elif row == 0:
            canvas.title(own, _shock_title(canvas, columns[column]))
        if column == 0:
            canvas.ylabel(own, unit, response if len(columns) > 1 else "")
        dates.horizon_axis(own, frequency)
    canvas.xlabel(f"{dates.periods(frequency)} after the shock")
    named = {name or "median": handle for name, handle in handles.items()}
    note = style.band_note(bands) if any(len(pooled(layer, *_GRID)) > 1 for _, layer in layers) else ""
    return canvas.finish(
        named.items() if list(named) != ["median"] else (),
        shock_note(canvas, columns, [layer for _, layer in layers]),
        difference_note(canvas, meanings),
        note,
    )


def difference_note(canvas: Canvas, meanings: Iterable[Meaning]) -> str:
    """Which regime is taken from which, if all results are the same difference."""
    difference = _agreed(own.difference for own in meanings)
    return f"Difference: {' minus '.join(map(canvas.name, difference))}" if difference else ""


def size_unit(meaning: Meaning, series: str) -> str:
    """The unit of a shock's impact on this series. A cumulated series has another, so none is given."""
    return "" if series in meaning.cumulated else meaning.series_units.get(series, Unit()).name


def _panels_a_row(panels: int) -> int:
    if panels == 4:
        return 2
    return 4 if panels > 9 else 3


def shock_note(canvas: Canvas, shocks: list[str], results: list[xr.DataArray]) -> str:
    """Which shock it is, if there is one, and how large, unless the results differ in that."""
    meanings = [meaning_of(result) for result in results]
    sentences, rest = [], {}
    for shock in shocks:
        having = [own for own, result in zip(meanings, results, strict=True) if shock in result.get_index(SHOCK)]
        size = _agreed(own.sizes.get(shock) for own in having)
        if size is None or not size.series:
            rest[shock] = size
            continue
        unit = size_unit(having[0], size.series)
        is_one = abs(size.amount) == 1 and not size.varies
        unit = canvas.name(unit).replace("points", "point") if is_one else canvas.name(unit)
        who = "shock" if shocks == [size.series] else _shock_title(canvas, shock)
        amount = f"{size.amount:g} {unit}".strip()
        if size.varies:
            amount = f"its size, in {unit}," if unit else "its size"
        sentences.append(f"The {who} moves {canvas.name(size.series)} by {amount} on impact")
    size = _agreed(rest.values())
    if len(rest) == 1:
        sentences.append(f"The {_shock_title(canvas, next(iter(rest)))} is {size or 'shown'}")
    elif size:
        sentences.append(f"{'Other shocks' if sentences else 'Shocks'} are {size}")
    return ". ".join(sentences)


def _agreed(labels: Iterable[Label]) -> Label | None:
    """The label that all results share, if they do."""
    distinct = set(labels)
    return distinct.pop() if len(distinct) == 1 else None


def response_title(canvas: Canvas, series: str, results: list[xr.DataArray]) -> str:
    """A cumulated response says whether it is a level or only a sum."""
    meanings = [own for own in map(meaning_of, results) if series in own.cumulated and not own.is_share]
    kinds = {own.series_units.get(series, Unit()).transform or "cumulated" for own in meanings}
    return f"{canvas.name(series)} ({' and '.join(sorted(kinds))})" if kinds else canvas.name(series)


def _shock_title(canvas: Canvas, shock: str) -> str:
    name = canvas.name(shock)
    return name if name.lower().endswith("shock") else f"{name} shock"


def _has(layer: xr.DataArray, panel: Mapping[str, object]) -> bool:
    return all(label in layer.get_index(dim) for dim, label in panel.items())


def _draw_bounds(ax: Axes, bounds: xr.DataArray, color: ColorType) -> Artist:
    medians = np.median(pooled(bounds, HORIZON, BOUND), axis=0)
    return ax.plot(bounds[HORIZON], medians, color=color, linewidth=style.width(0.6), linestyle=(0, (2, 1.5)))[0]


def _layers(results: object, argument: str, *kept: str) -> list[Layer]:
    """One array for each line of a panel, and its names."""
    layers = []
    for name, given in results.items() if isinstance(results, Mapping) else [("", results)]:
        result = check_result(given, argument, _GRID)
        others = [dim for dim in result.dims if dim not in (*SAMPLE, *_GRID, *kept)]
        axes = [_as_shown(result.get_index(dim), meaning_of(result).frequency) for dim in others]
        for where in np.ndindex(*map(len, axes)):
            labels = [axis[i] for axis, i in zip(axes, where, strict=True)]
            words = filter(None, map(str, [name, *labels]))
            layers.append((tuple(words), result.isel(dict(zip(others, where, strict=True)))))
    if not layers:
        raise SpecificationError(f"`{argument}` is empty.")
    return layers


def _as_shown(labels: pd.Index, frequency: str) -> pd.Index:
    if labels.name == SIZE:
        return labels.map(size_label)
    if not isinstance(labels, pd.DatetimeIndex):
        return labels
    periods = calendar.periods_of(labels, frequency)
    return labels.to_period("D") if periods is None else periods


def size_label(size: object) -> str:
    """A number needs the word, which a user's own label for a size does not."""
    return f"size {size:g}" if isinstance(size, float) else str(size)


def _labels(layers: list[Layer], dim: str, wanted: Labels, argument: str) -> list[str]:
    known = list(dict.fromkeys(label for _, layer in layers for label in layer.get_index(dim)))
    return [known[i] for i in select(wanted, known, argument)]

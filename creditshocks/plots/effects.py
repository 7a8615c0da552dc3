"""What the figures of single effects share: their layers, their captions, and the rows of a forest plot."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from creditshocks.dims import HORIZON, RESPONSE, SAMPLE, SERIES, SHOCK, SIZE, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Axes, ColorType
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Handle
from creditshocks.plots.irf import difference_note, response_title, shock_note, size_label
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.summary import pooled

Results = xr.DataArray | Mapping[str, xr.DataArray]
Layers = dict[tuple[str, ...], xr.DataArray]


def layers_of(results: Results, argument: str, kept: tuple[str, ...], most: int) -> Layers:
    """By name, an array of the ``kept`` dimensions for each entry of a dict and each label of any other."""
    layers = {}
    for name, given in results.items() if isinstance(results, Mapping) else [("", results)]:
        result = check_result(given, argument, kept)
        others = [dim for dim in result.dims if dim not in (*SAMPLE, *kept)]
        for dim in set(others) & {RESPONSE, SHOCK, SERIES, HORIZON, TIME}:
            if result.sizes[dim] > 1:
                raise SpecificationError(f"`{argument}` has {result.sizes[dim]} labels of {dim!r}. Select one of them.")
        for where in np.ndindex(*(result.sizes[dim] for dim in others)):
            own = result.isel(dict(zip(others, where, strict=True)))
            labels = [_label(own, str(dim)) for dim in others if result.sizes[dim] > 1]
            layers[tuple(filter(None, [str(name), *labels]))] = own
    if not 0 < len(layers) <= most:
        raise SpecificationError(f"`{argument}` makes {len(layers)} sets of results. Choose from 1 to {most}.")
    return layers


def _label(result: xr.DataArray, dim: str) -> str:
    return size_label(result[dim].item()) if dim == SIZE else str(result[dim].item())


def described(canvas: Canvas, results: list[xr.DataArray], bands: list[float]) -> tuple[str, str, list[str]]:
    """The series that the results are of, if they say, its unit, and the notes below the figure."""
    first, meaning = results[0], meaning_of(results[0])
    series = [str(first[dim].item()) for dim in (RESPONSE, SERIES) if dim in first.coords][:1]
    notes = []
    if meaning.unit == "probability" and "measure" in first.attrs:
        notes.append(f"Probability of {first.attrs['measure']}")
    if SHOCK in first.coords and meaning.sizes:
        notes.append(shock_note(canvas, [str(first[SHOCK].item())], [own.expand_dims(SHOCK) for own in results]))
    notes.append(difference_note(canvas, [meaning]))
    if set(SAMPLE) & set(first.dims):
        notes.append(style.band_note(bands))
    title = "".join(response_title(canvas, name, results) for name in series)
    return title, style.unit_of(results, series or [""]), notes


def when(result: xr.DataArray) -> str:
    """Such as " after 4 quarters", if the result is of one horizon."""
    if HORIZON not in result.coords:
        return ""
    horizon = int(result[HORIZON].item())
    return f" after {dates.span(horizon, meaning_of(result).horizon_frequency)}" if horizon else " on impact"


def offset(number: int, count: int) -> float:
    """How far the ``number``-th of so many layers stands from the middle of its row."""
    return 0.7 * (number - (count - 1) / 2) / count


def draw_forest(
    canvas: Canvas, layers: Layers, dim: str, shown: Sequence[str], bands: list[float], spare_rows: int, width: float
) -> tuple[Axes, list[tuple[str, Handle]]]:
    """A row for each label of ``dim`` that is ``shown``. Returns the panel, and the legend's entries."""
    ((panel,),) = canvas.grid(1, 1, (width, (0.11 + 0.06 * len(layers)) * (len(shown) + spare_rows) + 0.3))
    entries: list[tuple[str, Handle]] = []
    for number, (names, own) in enumerate(layers.items()):
        own = own.dropna(dim, how="all")
        places = [row for row, name in enumerate(shown) if name in own[dim]]
        draws = pooled(own.sel({dim: [shown[row] for row in places]}), dim)
        y, color = np.array(places) + offset(number, len(layers)), canvas.color(number, *names)
        marker = canvas.intervals(panel, y, draws, bands, color, style.MARKERS[number])
        if names:
            entries.append((", ".join(map(canvas.name, names)), marker))
    return panel, entries


def mark_median(panel: Axes, draws: xr.DataArray, color: ColorType) -> None:
    """A line across all rows."""
    panel.axvline(float(draws.median()), color=color, linewidth=style.width(0.5), linestyle=(0, (3, 2)), zorder=1)


def label_forest(
    canvas: Canvas, panel: Axes, ticks: Mapping[float, str], results: list[xr.DataArray], bands: list[float]
) -> list[str]:
    """Name the rows, the effect and its unit. Returns the notes below the figure."""
    panel.axvline(0.0, **style.ink(0.4))
    panel.margins(x=0.04)
    panel.tick_params(axis="y", length=0)
    panel.set_yticks(list(ticks), [style.text(canvas.name(name)) for name in ticks.values()])
    panel.set_ylim(max(ticks) + 0.7, -0.7)
    title, unit, notes = described(canvas, results, bands)
    canvas.title(panel, title and title + when(results[0]))
    panel.set_xlabel(style.text(canvas.name(unit)))
    return notes

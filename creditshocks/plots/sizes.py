"""The response per unit of shock, against the shock's size."""

import numpy as np

from creditshocks.data.arguments import position
from creditshocks.dims import HORIZON, RESPONSE, SHOCK, SIZE
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.plots.effects import Layers, Results, layers_of, offset, when
from creditshocks.plots.irf import difference_note, response_title, size_unit
from creditshocks.structural.results import meaning_of
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, probabilities

_MOST_PANELS, _MOST_LINES = 12, 6


def plot_by_size(
    result: Results,
    horizon: int | None = None,
    *,
    bands: Bands = 0.68,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot the response per unit of shock against the shock's size, with a panel for each series.

    In a linear model the lines are level. If adverse shocks do more, they lie farther from zero on that side.

    Parameters
    ----------
    result
        The responses to one shock, from ``girf`` with several sizes or from :func:`local_projections` by sign, or a
        dict of them by name. Starting regimes, components and the dict's entries are overlaid.
    horizon
        The default is the last that all results have.
    bands, ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> model = cs.ThresholdVAR(cs.datasets.us_credit(), 1, threshold_variable="spread", prior=cs.priors.Flat())
    >>> svar = model.fit(25, random_seed=1, progressbar=False, compute_convergence_checks=False).identify()
    >>> girf = svar.girf(4, "gdp", "spread", "gdp", size=("spread", [-0.5, -0.25, 0.25, 0.5]), random_seed=1)
    >>> len(cs.plot_by_size(girf).axes)
    1
    """
    layers = layers_of(result, "result", (SIZE, HORIZON, RESPONSE), _MOST_LINES)
    first = next(iter(layers.values())).get_index(HORIZON).tolist()
    shared = [own for own in first if all(own in layer[HORIZON] for layer in layers.values())]
    if not shared:
        raise SpecificationError("The entries of `result` have no horizon in common.")
    horizon = shared[-1 if horizon is None else position(horizon, shared, "horizon")]
    # A shock of zero has no response per unit.
    layers = {names: own.sel({HORIZON: horizon}).drop_sel({SIZE: 0}, errors="ignore") for names, own in layers.items()}
    series = list(dict.fromkeys(name for own in layers.values() for name in own.get_index(RESPONSE)))
    if len(series) > _MOST_PANELS:
        raise SpecificationError(f"That is {len(series)} panels. Select up to {_MOST_PANELS} responses.")
    canvas, listed = Canvas(ax, labels, colors, figsize), probabilities(bands)
    span = np.ptp(np.concatenate([[0], *(own[SIZE] for own in layers.values())]))
    handles: dict[str, Handle] = {}
    for panel, name in zip(canvas.wrapped(len(series), 2 if len(series) == 4 else 3, (3.4, 2.5)), series, strict=True):
        having = {names: own for names, own in layers.items() if name in own[RESPONSE]}
        canvas.zero_line(panel)
        for names, own in having.items():
            number, own = list(layers).index(names), own.sel({RESPONSE: name}).sortby(SIZE)
            sizes, look = own[SIZE].to_numpy(), canvas.line(number, *names)
            per_unit = pooled(own, SIZE) / sizes
            for side in (sizes < 0, sizes > 0):
                if side.any():
                    # A single size is a bar, which must not hide another layer's.
                    x = sizes[side] + (0.1 * span * offset(number, len(layers)) if side.sum() == 1 else 0)
                    line = canvas.fan(panel, x, per_unit[:, side], listed, look, len(layers) > 1)
                    line.set(marker=style.MARKERS[number % len(style.MARKERS)], markersize=3.5)
                    handles[", ".join(map(canvas.name, names))] = line
        results = list(having.values())
        panel.margins(x=0.06)
        canvas.title(panel, response_title(canvas, name, results) + when(results[0]))
        unit = canvas.name(style.unit_of(results, [name]))
        canvas.ylabel(panel, f"{unit}, per unit of shock" if unit else "per unit of shock")
    canvas.xlabel(_size_label(canvas, layers))
    gap = difference_note(canvas, map(meaning_of, layers.values()))
    note = "Each response is divided by its shock's size, so a linear model gives level lines"
    return canvas.finish(
        [(words, line) for words, line in handles.items() if words], note, gap, style.band_note(listed)
    )


def _size_label(canvas: Canvas, layers: Layers) -> str:
    """What the sizes measure, if all layers agree on that."""
    found = set()
    for own in layers.values():
        meaning = meaning_of(own)
        size = meaning.sizes.get(str(own[SHOCK].item())) if SHOCK in own.coords else None
        if size is None:
            found.add("")
        elif size.series:
            unit = size_unit(meaning, size.series)
            found.add(f"impact on {canvas.name(size.series)}" + (f", {canvas.name(unit)}" if unit else ""))
        else:
            found.add("standard deviations")
    return f"size of the shock ({found.pop()})" if len(found) == 1 and all(found) else "size of the shock"

"""Historical decompositions and counterfactuals: what each shock contributed, and the sample without some shocks."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Date, Seed
from creditshocks.data.arguments import generator
from creditshocks.data.dates.labels import first_row, rows_between
from creditshocks.dims import COMPONENT, RESPONSE, SERIES, TIME
from creditshocks.errors import ConvergenceWarning, warn
from creditshocks.structural.form import Part
from creditshocks.structural.history import INITIAL, REMAINDER, by_shock, effects
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import Labels

if TYPE_CHECKING:
    from creditshocks.structural.identified import Identified


# In standard deviations of a series: the contribution from which a draw counts as exploding, and how much such draws
# may add to the posterior mean without a warning.
_WILD, _DISTORTING = 30, 0.5


def decomposed(
    svar: "Identified",
    responses: Labels,
    start: Date | None,
    max_gb: float | None,
    columns: list[int],
    origins: Mapping[str, list[int]],
) -> xr.DataArray:
    """The historical decomposition by the shocks ``columns`` and by ``origins``.

    Each origin is a group of equations. Their errors, less the part that those shocks explain, form one component.
    """
    form, sample = svar._form, svar._form.sample
    rows, first = form.select(responses, "responses"), first_row(start, sample.index)
    named, terms = svar.shock_names[: len(columns)], form.terms(first)
    has_remainder = len(columns) > len(named)
    parts = [(name, "shock") for name in named]
    if has_remainder:
        parts.append((REMAINDER, REMAINDER))
    parts += [(name, "origin") for name in origins]
    count = len(parts)
    parts += [(INITIAL, INITIAL), *((name, "term") for name in terms)]
    # `effects` gives the initial conditions last, and the result has them between the shocks and the terms.
    time, order = sample.time[first:], [*range(count), -1, *range(count, len(parts) - 1)]
    advice = "Name the `responses`, group origins into `regions`" if origins else "Name the `responses`"
    form.check_size((len(time), len(rows), len(parts)), advice, max_gb)

    def compute(part: Part) -> Array:
        errors, shocks = svar._errors(part, columns), svar._shocks(part, columns)
        pieces = by_shock(errors, shocks[..., : len(named)])
        if has_remainder:
            pieces.append((errors[..., len(named) :], shocks[..., len(named) :]))
        if origins:
            left = part.residuals - shocks @ errors.mT
            pieces += [(own, left[..., own]) for own in origins.values()]
        pieces = [(loadings, values[:, first:]) for loadings, values in [*pieces, *map(part.term, terms)]]
        initial = part.data[:, first : first + sample.presample][:, -sample.lags :]
        return effects(part, pieces, part.weights[:, first:], initial)[:, :, rows][..., order]

    values = form.collect(compute, len(time) * len(parts))
    _warn_if_swamped(values[..., :count], sample.observed[:, rows], form.to_be_stable)
    coords = {TIME: time, RESPONSE: [svar.series[row] for row in rows], COMPONENT: _distinct(parts)}
    result = svar.label(values, "historical_decomposition", coords, Meaning.of_data(sample, coords[RESPONSE]))
    return result.assign_coords(kind=(COMPONENT, [kind.replace("origin", "shock") for _, kind in parts]))


def counterfactual(
    svar: "Identified",
    without: Labels,
    start: Date | None,
    end: Date | None,
    switch: bool,
    random_seed: Seed,
    max_gb: float | None,
) -> xr.DataArray:
    """See ``Structural.counterfactual``."""
    sample, columns, rng = svar._form.sample, svar._columns(without, "without"), generator(random_seed)
    svar._form.check_size(sample.observed.shape, "Use `historical_decomposition(responses)`", max_gb)
    rows, off = rows_between(start, end, sample.index), np.zeros(sample.observed.shape, dtype=bool)
    off[rows.start : rows.stop, columns] = True

    def compute(part: Part) -> Array:
        piece = svar._errors(part, columns), svar._shocks(part, columns) * off[:, columns]
        return part.data[:, sample.presample :] - effects(part, [piece], part.weights)[..., 0]

    paths = svar._form.collect(compute, len(sample.index))
    if switch:
        paths = svar._switched(paths, off, rng)
    removed = ", ".join(svar.shock_names[column] for column in columns)
    coords = {TIME: sample.time, SERIES: svar.series}
    return svar.label(paths, "counterfactual", coords, Meaning.of_data(sample), without=removed)


def _distinct(components: Iterable[tuple[str, str]]) -> list[str]:
    """Names from (name, kind), each told from an earlier one by its kind."""
    names: list[str] = []
    for name, kind in components:
        while name in names:
            name = f"{name} ({kind})"
        names.append(name)
    return names


def _warn_if_swamped(parts: Array, observed: Array, remedy: str) -> None:
    """Parts of an explosive draw grow without bound while they cancel, and a few such draws take over the mean."""
    size = np.maximum(parts.max(axis=(2, 4)), -parts.min(axis=(2, 4))) / observed.std(axis=0)
    wild = ~(size < _WILD)
    if not np.where(wild, size, 0).mean(axis=(0, 1)).max() < _DISTORTING:
        warn(
            f"In {wild.any(axis=-1).sum()} of {wild[..., 0].size} draws the shocks' contributions explode, which "
            f"distorts posterior means. They were kept. Read medians, or {remedy}.",
            ConvergenceWarning,
        )

"""Summaries of a set-identified posterior: one representative draw, and the bounds of the set."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Indices, Seed
from creditshocks.data.arguments import generator, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.dims import REGIME
from creditshocks.errors import IdentificationError
from creditshocks.structural.identification.rotations import RotationSearch
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import Labels, cumulate

if TYPE_CHECKING:
    from creditshocks.structural.identified import Identified

BOUND = "bound"
BOUNDS = ("lower", "upper")


def closest_to_median(paths: Array) -> tuple[int, int]:
    """The (chain, draw) of ``paths`` nearest to their pointwise median, in standard deviations (Fry and Pagan 2011).

    Responses that a zero or a scaling fixes have no spread, and do not count.
    """
    flat = paths.reshape(paths.shape[0] * paths.shape[1], *paths.shape[2:])
    spread = flat.std(axis=0)
    # Against the same series' other responses, so that its units do not matter.
    varies = spread > 1e-9 * np.abs(flat).max(axis=(0, -3, -1))[..., None, :, None]
    gaps = (flat - np.median(flat, axis=0))[:, varies] / spread[varies]
    chain, draw = divmod(int(np.square(gaps).sum(axis=1).argmin()), paths.shape[1])
    return chain, draw


def identified_set(
    svar: "Identified",
    horizon: int,
    cumulative: bool | Labels,
    shocks: Labels,
    responses: Labels,
    rotations: int,
    draws: int,
    random_seed: Seed,
) -> xr.DataArray:
    """See ``Structural.identified_set``."""
    if (search := svar.search) is None:
        raise IdentificationError("Only a posterior identified by `Signs` has an identified set to bound.")
    (chains, length), count, rng = svar._form.shape, whole_number(rotations, "rotations"), generator(random_seed)
    kept = np.unique(np.linspace(0, length - 1, min(whole_number(draws, "draws"), length)).astype(int))
    few = svar._picked(np.ix_(range(chains), kept))
    horizon, columns, rows, summed = few._request(horizon, cumulative, shocks, responses, None)
    known, sources = search.found.rotation[:, kept], search.found.source[:, kept]
    check_size((count, *known.shape[2:]), "Use fewer `rotations`", what="The rotations of one draw")
    paths = few._form.collect(lambda part: part.reaching(rows, few._errors(part, svar._all_columns), horizon))
    cumulate(paths, summed, [svar.series[row] for row in rows], svar._form.sample)
    # Turned back, they answer the orthogonal shocks that the search rotates.
    paths = paths.reshape(*known.shape[:3], *paths.shape[-3:]) @ known.mT[:, :, :, None]
    flat, wanted = sources + length * np.arange(chains)[:, None], np.array(columns)
    bounds = [
        _extreme_responses(search, flat.item(i), paths[i], known[i], wanted, count, rng) for i in np.ndindex(flat.shape)
    ]
    values = np.reshape(bounds, (*flat.shape, *bounds[0].shape))
    axes = {REGIME: svar._form.regimes, BOUND: BOUNDS}
    meaning = Meaning.of_responses(svar._form.sample, [svar.series[row] for row in rows], summed)
    result = few._by_horizon(values, "identified_set", rows, columns, meaning, axes, rotations=count)
    return result.assign_coords(draw=kept)


def _extreme_responses(
    search: RotationSearch,
    draw: int,
    paths: Array,
    known: Array,
    columns: Indices,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """(regime, bound, horizon, response, shock): the extremes over up to ``count`` admissible rotations of one draw.

    ``paths`` (regime, horizon, response, size) answer its orthogonal shocks, and ``known`` (regime, size, column) is a
    rotation that is known to be admissible.
    """
    draws = np.full(count, draw)
    slots, rotation, _ = search.propose(draws, rng)
    if search.narratives is not None:
        rotation = rotation[search.narratives.holds(draws[slots], rotation).all(axis=1)]
    candidates = np.concatenate([known[None], rotation])[..., columns].transpose(1, 3, 2, 0)
    regimes, horizons, rows, size = paths.shape
    reached = paths.reshape(regimes, 1, -1, size) @ candidates
    bounds = np.stack([reached.min(axis=-1), reached.max(axis=-1)], axis=1)
    return bounds.mT.reshape(regimes, 2, horizons, rows, len(columns))

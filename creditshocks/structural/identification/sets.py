"""Summaries of a set-identified posterior: one representative draw, and the bounds of the set."""

import numpy as np

from creditshocks.arrays import Array, Indices
from creditshocks.structural.identification.rotations import RotationSearch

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


def extreme_responses(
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

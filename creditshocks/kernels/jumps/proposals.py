"""How a rule proposes its state in another mode: by its path of regimes, or by its coordinates."""

import math

import numpy as np

from creditshocks.arrays import Indices, Vector
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.compiling import inlined, kernel
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.structural.paths import pick, softmax

# A proposal's spread over its mode's own.
_WIDER = 1.3


@kernel
def _log_density_of_path(modes: ModeMap, orders: Indices, path: Indices, weights: Vector) -> float:
    """The log-probability of ``path`` under the map. Fills the ``weights`` (mode x order) with their parts in it."""
    regimes, top = orders.shape[1], -np.inf
    overlap = np.empty((regimes, regimes))
    for mode in range(modes.share.size):
        overlap.fill(0.0)
        for k in range(regimes):
            for t in range(path.size):
                overlap[k, path[t]] += modes.log_chances[mode, k, t]
        for which in range(len(orders)):
            total = math.log(modes.share[mode])
            for k in range(regimes):
                total += overlap[orders[which, k], k]
            weights[mode * len(orders) + which] = total
            top = max(top, total)
    total = 0.0
    for i in range(weights.size):
        weights[i] = math.exp(weights[i] - top)
        total += weights[i]
    return top + math.log(total)


@kernel
def propose_path(
    modes: ModeMap, orders: Indices, path: Indices, rng: np.random.Generator
) -> tuple[int, int, int, float]:
    """Change as few dates of ``path`` as turn a draw by the origin's chances into one by the target's.

    The map's regimes are the chain's when taken in one of ``orders``. Returns the origin, the target, that row of
    ``orders`` and the proposal's log-ratio.
    """
    weights, gains = np.empty(modes.share.size * len(orders)), np.empty(orders.shape[1])
    log_ratio = _log_density_of_path(modes, orders, path, weights)
    origin, which = divmod(pick(weights, rng.random()), len(orders))
    target = pick(modes.share, rng.random())
    old, new, order = modes.log_chances[origin], modes.log_chances[target], orders[which]
    for t in range(path.size):
        if not accept(new[order[path[t]], t] - old[order[path[t]], t], rng):
            for k in range(gains.size):
                gains[k] = max(math.exp(new[order[k], t]) - math.exp(old[order[k], t]), 0.0)
            path[t] = pick(gains, rng.random())
    return origin, target, which, log_ratio - _log_density_of_path(modes, orders, path, weights)


@inlined
def _spread(modes: ModeMap, mode: int, p: int, grain: Vector) -> float:
    return _WIDER * math.hypot(modes.coordinate_sd[mode, 0, p], grain[p])


@kernel
def _log_density_of_point(modes: ModeMap, grain: Vector, point: Vector, weights: Vector) -> float:
    """The log-density of ``point`` under the map's mixture of normals. Fills ``weights`` with the modes' shares."""
    for mode in range(weights.size):
        weights[mode] = math.log(modes.share[mode])
        for p in range(point.size):
            if grain[p] > 0.0:
                spread = _spread(modes, mode, p, grain)
                weights[mode] -= 0.5 * ((point[p] - modes.coordinate_mean[mode, 0, p]) / spread) ** 2 + math.log(spread)
    top = weights.max()
    softmax(weights)
    return top - math.log(weights.max())


@kernel
def propose_point(modes: ModeMap, grain: Vector, point: Vector, rng: np.random.Generator) -> tuple[int, int, float]:
    """Redraw ``point`` from a normal around one mode's coordinates, of a spread no finer than ``grain``.

    All regimes have the same coordinates here. Those with no grain stay put. Returns the origin, the target and the
    proposal's log-ratio.
    """
    target, weights = pick(modes.share, rng.random()), np.empty(modes.share.size)
    log_ratio = _log_density_of_point(modes, grain, point, weights)
    origin = pick(weights, rng.random())
    for p in range(point.size):
        if grain[p] > 0.0:
            point[p] = modes.coordinate_mean[target, 0, p] + _spread(modes, target, p, grain) * rng.standard_normal()
    return origin, target, log_ratio - _log_density_of_point(modes, grain, point, weights)

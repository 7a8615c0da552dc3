"""How a rule's coordinates are carried from one mode to another, and which mode a state is in."""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import dot
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.jumps.mode_map import Jumps, ModeMap
from creditshocks.kernels.structural.paths import softmax


@borrowing
def carry_point(modes: ModeMap, mode: int, point: Vector, noise: Vector, redraw: bool) -> float:
    """Turn the coordinates into standard normal noise, or with ``redraw`` that noise into this mode's coordinates.

    Returns the log-density of ``point`` under the mode's normal.
    """
    mean, count = modes.coordinate_mean[mode], point.size
    for p in range(count):
        if redraw:
            point[p] = mean[p] + dot(modes.coordinate_root[mode, p], noise, count)
        else:
            inverse = modes.coordinate_inverse_root[mode, p]
            noise[p] = dot(inverse, point, count) - dot(inverse, mean, count)
    return -0.5 * (dot(noise, noise, count) + count * LOG_TWO_PI) - modes.coordinate_log_volume[mode]


@kernel
def locate(jumps: Jumps, part: Vector, path: Indices, chances: Matrix) -> None:
    """Fill ``chances`` (order, mode) with the probability that a state belongs to each mode, in each order of regimes.

    A jump draws its origin from these. Any such probabilities keep the posterior, since they enter its test.
    """
    modes, orders = jumps.modes, jumps.rule.orders
    count, regimes = modes.share.size, orders.shape[1]
    if jumps.rule.is_told_by_path:
        # (the chain's regime, the map's regime, mode)
        overlap = np.zeros((regimes, regimes * count))
        log_chances = modes.log_chances.reshape(path.size, regimes * count)
        for t in range(path.size):
            own = overlap[path[t]]
            for i in range(own.size):
                own[i] += log_chances[t, i]
        for which in range(len(orders)):
            for mode in range(count):
                chances[which, mode] = math.log(modes.share[mode])
                for k in range(regimes):
                    chances[which, mode] += overlap[orders[which, k], k * count + mode]
    else:
        point, noise = np.empty(modes.coordinate_mean.shape[1]), np.empty(modes.coordinate_mean.shape[1])
        jumps.rule.coordinates(part, point)
        for mode in range(count):
            chances[0, mode] = math.log(modes.share[mode]) + carry_point(modes, mode, point, noise, False)
    softmax(chances.reshape(-1))

"""How a rule's coordinates and a path of regimes are carried from one mode to another, and which mode a state is in.

Each kernel works in two directions. Without ``redraw`` it turns the present values into noise. With it, it turns that
noise into the values that it stands for in this mode.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import dot
from creditshocks.kernels.algebra.variates import carry_category
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.jumps.mode_map import Jumps, ModeMap
from creditshocks.kernels.structural.paths import softmax


@borrowing
def carry_point(modes: ModeMap, mode: int, point: Vector, noise: Vector, redraw: bool) -> float:
    """Between the coordinates and standard normal noise. Returns the log-density of ``point`` in the mode's normal."""
    mean, count = modes.coordinate_mean[mode], point.size
    for p in range(count):
        if redraw:
            point[p] = mean[p] + dot(modes.coordinate_root[mode, p], noise, count)
        else:
            inverse = modes.coordinate_inverse_root[mode, p]
            noise[p] = dot(inverse, point, count) - dot(inverse, mean, count)
    return -0.5 * (dot(noise, noise, count) + count * LOG_TWO_PI) - modes.coordinate_log_volume[mode]


@borrowing
def fill_contrasts(contrasts: Matrix, by_regime: Matrix, point: Vector) -> None:
    """Fill ``point`` with ``contrasts`` (regime - 1, regime) times ``by_regime``, row by row.

    Where only the differences between the regimes' coefficients matter, these are the coordinates.
    """
    regimes, width = by_regime.shape
    for c in range(regimes - 1):
        for i in range(width):
            point[c * width + i] = 0.0
            for k in range(regimes):
                point[c * width + i] += contrasts[c, k] * by_regime[k, i]


@borrowing
def set_contrasts(contrasts: Matrix, point: Vector, by_regime: Matrix) -> None:
    """The inverse of :func:`fill_contrasts`. The mean over the regimes stays as it is."""
    regimes, width = by_regime.shape
    for i in range(width):
        mean = 0.0
        for k in range(regimes):
            mean += by_regime[k, i] / regimes
        for k in range(regimes):
            by_regime[k, i] = mean
            for c in range(regimes - 1):
                by_regime[k, i] += contrasts[c, k] * point[c * width + i]


@borrowing
def carry_markov_path(moves: Array, path: Indices, uniforms: Vector, redraw: bool, rng: np.random.Generator) -> float:
    """By a Markov chain with the chances ``moves`` (time, regime before, regime). Returns the path's log-chance."""
    total, product, before = 0.0, 1.0, 0
    for t in range(path.size):
        chances = moves[t, before]
        before = path[t] = carry_category(chances, path[t], uniforms, t, redraw, rng.random())
        # A logarithm is slow, so one serves as many factors as floating point can hold.
        product *= chances[before]
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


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

"""Moves of single dates between hidden regimes, with the coefficients integrated out.

Given the coefficients, a date rarely leaves a small regime, because they were fitted to it. Here it is judged by how
well each regime's other dates predict it. Every regime's posterior mean and covariance follow by low-rank updates.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    dot,
    log_diagonal,
    solve_lower,
    solve_lower_rows,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.rules.collapsed import collapse, prior_precision
from creditshocks.kernels.system import System, gather_moments, prior_mean


@kernel
def _project(covariance: Matrix, row: Vector, width: int, whole: bool, projected: Matrix) -> None:
    """(equation, coefficient): each fitted value's covariance with the coefficients, or only up to its own equation."""
    for j in range(len(projected)):
        count = len(covariance) if whole else (j + 1) * width
        for p in range(count):
            projected[j, p] = 0.0
        for i in range(width):
            weight, source = row[i], np.uint64(j * width + i)
            for p in range(count):
                projected[j, p] += weight * covariance[source, p]


@kernel
def _predict(
    coefs: Vector,
    covariance: Matrix,
    noise: Matrix,
    row: Vector,
    sign: float,
    projected: Matrix,
    root: Matrix,
    error: Vector,
) -> float:
    """The log-density of ``row`` given a regime's other rows, over that of a zero error under ``noise`` alone.

    ``sign`` is -1 if the regime holds the row and 1 if not. Leaves the factor of noise + sign x (the covariance of the
    fitted values) in ``root``, and the residual whitened by it in ``error``.
    """
    size = len(noise)
    width = coefs.size // size
    _project(covariance, row, width, False, projected)
    for j in range(size):
        error[j] = row[width + j] - dot(coefs[j * width :], row, width)
        for m in range(j + 1):
            root[j, m] = noise[j, m] + sign * dot(projected[j, m * width :], row, width)
    if not cholesky(root, size):
        return np.nan
    solve_lower(root, error, size)
    ratio = 1.0
    for j in range(size):
        ratio *= root[j, j] / noise[j, size]
    return -0.5 * dot(error, error, size) - sign * math.log(ratio)


@kernel
def _absorb(
    coefs: Vector, covariance: Matrix, row: Vector, sign: float, projected: Matrix, root: Matrix, error: Vector
) -> None:
    """Add or remove the row that :func:`_predict` has just weighed."""
    size, count = projected.shape
    _project(covariance, row, count // size, True, projected)
    for j in range(size):
        for m in range(j):
            for p in range(count):
                projected[j, p] -= root[j, m] * projected[m, p]
        for p in range(count):
            projected[j, p] /= root[j, j]
        for p in range(count):
            weight = sign * projected[j, p]
            coefs[p] += weight * error[j]
            for q in range(count):
                covariance[p, q] -= weight * projected[j, q]


@kernel
def reassign_dates(
    system: System,
    state: Vector,
    joined: Matrix,
    whitener: Array,
    weights: Matrix,
    transition: Array,
    power: float,
    scans: int,
    path: Indices,
    rng: np.random.Generator,
) -> None:
    """Offer each date another regime, ``scans`` times over. The caller must then redraw the coefficients jointly.

    The prior of a path is the product of ``weights`` (time, regime) and ``transition`` (time or 1, regime, next
    regime) along it. The system may have no ties.
    """
    regimes, size, width = system.regimes, system.equations, system.width
    count = size * width
    moments, counts = np.empty((regimes, width + size, width + size)), np.empty(regimes)
    gather_moments(joined, path, moments, counts)
    mean = prior_mean(system)
    ridge, independent = prior_precision(system, state)
    factor = np.empty((count, count))
    coefs = np.empty((regimes, count))
    covariance = np.empty((regimes, count, count))
    # Each regime's tempered error covariance, with the diagonal of its Cholesky factor as a last column.
    noise = np.empty((regimes, size, size + 1))
    level = np.empty(regimes)
    for k in range(regimes):
        own = slice(k, k + 1)
        if (
            collapse(mean[own], ridge[k], independent[k], whitener[own], moments[own], power, factor, coefs[k])
            == -np.inf
        ):
            return
        solve_lower_transposed(factor, coefs[k], count)
        inverse = np.zeros((count, count))
        for p in range(count):
            coefs[k, p] += mean[k, p // width, p % width]
            inverse[p, p] = 1.0
        solve_lower_rows(factor, inverse, count)
        np.dot(inverse, inverse.T, covariance[k])
        for j in range(size):
            column = noise[k, j]
            column.fill(0.0)
            column[j] = 1.0 / power
            solve_lower_transposed(whitener[k], column, size)
            solve_lower(whitener[k], column, size)
            column[size] = 1.0 / (math.sqrt(power) * whitener[k, j, j])
        level[k] = power * log_diagonal(whitener[k], size)

    projected, roots, errors = np.empty((size, count)), np.empty((2, size, size)), np.empty((2, size))
    for step in range(scans * len(joined)):
        t = step % len(joined)
        old = path[t]
        new = (old + 1 + int(rng.random() * (regimes - 1))) % regimes
        odds = weights[t, new] / weights[t, old]
        now, later = min(t, len(transition) - 1), min(t + 1, len(transition) - 1)
        if t > 0:
            odds *= transition[now, path[t - 1], new] / transition[now, path[t - 1], old]
        if t + 1 < len(joined):
            odds *= transition[later, new, path[t + 1]] / transition[later, old, path[t + 1]]
        # Two stages, each a Metropolis test, spare the linear algebra for dates that the prior holds in place.
        log_odds = math.log(odds)
        screen = 0.5 * log_odds
        if not accept(screen, rng):
            continue
        log_ratio = log_odds - screen + level[new] - level[old]
        log_ratio -= _predict(coefs[old], covariance[old], noise[old], joined[t], -1.0, projected, roots[0], errors[0])
        log_ratio += _predict(coefs[new], covariance[new], noise[new], joined[t], 1.0, projected, roots[1], errors[1])
        if accept(log_ratio, rng):
            _absorb(coefs[old], covariance[old], joined[t], -1.0, projected, roots[0], errors[0])
            _absorb(coefs[new], covariance[new], joined[t], 1.0, projected, roots[1], errors[1])
            path[t] = new

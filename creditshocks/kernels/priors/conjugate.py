"""The normal-inverse-Wishart posterior, from one Cholesky factorisation a regime.

Given Sigma, the coefficients are N(mean, Sigma (x) P^-1). P depends on ``hyper``: the tightness, and in a
hierarchy the looseness of two sets of dummy rows, then a factor on each series' residual variance.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import wishart_posterior
from creditshocks.kernels.algebra.linalg import cholesky, dot, log_diagonal, solve_lower_transposed
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record

# The position in ``hyper`` of the first series' factor.
SCALES = 3


class Ridge(Record):
    """What P is made of, and the prior of ``hyper``.

    ``diagonal`` is (part, regime, regressor): a fixed part, a part that the squared tightness divides, and in a
    hierarchy one more such part for each series, which its factor multiplies. All zeros make the flat prior.
    ``dummies`` (set, regime, row, regressor), over their looseness, add their cross-products.

    ``prior`` is (2, hyper): Gamma shapes and rates. The logarithms move along ``directions`` (direction, hyper), of
    which there are none if nothing is learned.
    """

    diagonal: Array
    dummies: Array
    prior: Matrix
    directions: Matrix


@kernel
def variance_prior_at(prior: Matrix, hyper: Vector) -> Matrix:
    """The inverse Gammas, with each series' factor on its scale."""
    scaled = prior.copy()
    for j in range(hyper.size - SCALES):
        scaled[1, j] *= hyper[SCALES + j]
    return scaled


@kernel
def ridge_rows(ridge: Ridge, hyper: Vector, regime: int) -> tuple[Vector, Matrix]:
    """P is the first on its diagonal, plus the cross-products of the second."""
    parts, (sets, _, count, width) = ridge.diagonal, ridge.dummies.shape
    diagonal, rows = np.empty(width), np.empty((sets * count, width))
    for i in range(width):
        tightened = parts[1, regime, i]
        for j in range(len(parts) - 2):
            tightened += parts[2 + j, regime, i] * hyper[SCALES + j]
        diagonal[i] = parts[0, regime, i] + tightened / hyper[0] ** 2
    used = 0
    for row in range(sets * count):
        empty = True
        for i in range(width):
            rows[used, i] = ridge.dummies[row // count, regime, row % count, i] / hyper[1 + row // count]
            empty &= rows[used, i] == 0.0
        used += not empty
    return diagonal, rows[:used]


@kernel
def _add_dummies(diagonal: Vector, rows: Matrix, mean: Matrix, triangle: Matrix) -> float:
    """Add rows that the prior mean fits exactly. Returns half of what they add to the log-determinant of P."""
    (count, width), size = rows.shape, len(mean)
    joined, small = np.zeros(width + size), np.empty((count, count))
    for row in range(count):
        for i in range(width):
            joined[i] = rows[row, i]
        for j in range(size):
            joined[width + j] = dot(mean[j], joined, width)
        for a in range(width + size):
            for b in range(a + 1 if joined[a] != 0.0 else 0):
                triangle[a, b] += joined[a] * joined[b]
        for i in range(width):
            joined[i] /= diagonal[i]
        for other in range(row + 1):
            small[row, other] = (row == other) + dot(joined, rows[other], width)
    return log_diagonal(small, count) if cholesky(small, count) else -np.inf


@kernel
def conjugate_posterior(
    ridge: Ridge,
    mean: Array,
    prior: Matrix,
    hyper: Vector,
    moments: Array,
    counts: Vector,
    power: float,
    triangles: Array,
    roots: Array,
    posterior: Array,
) -> float:
    """The log marginal likelihood, with the likelihood raised to ``power``.

    Fills ``triangles``, shaped like ``moments``, with the Cholesky factors of the cross-products plus the prior's, and
    ``roots`` and ``posterior`` as :func:`~creditshocks.kernels.algebra.covariance.wishart_posterior` does.
    """
    regimes, size, width = mean.shape
    scatter = np.empty((regimes, size, size))
    rows = np.empty(regimes)
    total, prior = 0.0, variance_prior_at(prior, hyper)
    for regime in range(regimes):
        triangle = triangles[regime]
        rows[regime] = power * counts[regime]
        for a in range(width + size):
            for b in range(a + 1):
                triangle[a, b] = power * moments[regime, a, b]
        diagonal, dummies = ridge_rows(ridge, hyper, regime)
        total += size * _add_dummies(diagonal, dummies, mean[regime], triangle)
        for i in range(width):
            weight = diagonal[i]
            if weight == 0.0:
                rows[regime] -= 1.0
                continue
            total += 0.5 * size * math.log(weight)
            triangle[i, i] += weight
            for j in range(size):
                if mean[regime, j, i] != 0.0:
                    triangle[width + j, i] += weight * mean[regime, j, i]
                    for m in range(j + 1):
                        triangle[width + j, width + m] += weight * mean[regime, j, i] * mean[regime, m, i]
        for j in range(size):
            triangle[width + j, width + j] += 2.0 * prior[1, j]
        if not cholesky(triangle, width + size):
            return -np.inf
        for i in range(width):
            total -= size * math.log(triangle[i, i])
        for j in range(size):
            for m in range(j + 1):
                value = -2.0 * prior[1, j] if m == j else 0.0
                for i in range(m + 1):
                    value += triangle[width + j, width + i] * triangle[width + m, width + i]
                scatter[regime, j, m] = value
    return total + wishart_posterior(prior, scatter, rows, 1.0, roots, posterior)


@kernel
def draw_conjugate(triangles: Array, whitener: Array, coefs: Array, rng: np.random.Generator) -> None:
    """Draw ``coefs`` (regime, equation, regressor) given the covariance."""
    regimes, size, width = coefs.shape
    for regime in range(regimes):
        for j in range(size):
            for i in range(width):
                value = rng.standard_normal()
                for m in range(j):
                    value -= whitener[regime, j, m] * coefs[regime, m, i]
                coefs[regime, j, i] = value / whitener[regime, j, j]
        for j in range(size):
            for i in range(width):
                coefs[regime, j, i] += triangles[regime, width + j, i]
            solve_lower_transposed(triangles[regime], coefs[regime, j], width)

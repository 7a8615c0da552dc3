"""The normal-inverse-Wishart posterior, from one Cholesky factorisation a regime.

Given Sigma, the coefficients on regressor i are N(mean[:, i], Sigma / ridge[i]). ``ridge`` is (2, regime, regressor):
a part that the tightness leaves alone, and a part that its square divides. A ridge of zero is the flat prior.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import wishart_posterior
from creditshocks.kernels.algebra.linalg import cholesky, solve_lower_transposed
from creditshocks.kernels.compiling import kernel


@kernel
def conjugate_posterior(
    ridge: Array,
    mean: Array,
    prior: Matrix,
    tightness: float,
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
    total = 0.0
    for regime in range(regimes):
        triangle = triangles[regime]
        rows[regime] = power * counts[regime]
        for a in range(width + size):
            for b in range(a + 1):
                triangle[a, b] = power * moments[regime, a, b]
        for i in range(width):
            weight = ridge[0, regime, i] + ridge[1, regime, i] / tightness**2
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

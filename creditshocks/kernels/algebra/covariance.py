"""The error model: Gaussian, with Sigma = H^-1 D H^-T in each regime.

H = I - A is unit lower triangular, and row j of A regresses error j on the errors before it. D is diagonal. Regimes
may share D, or both. An inverse Wishart with diagonal scale Psi and nu degrees of freedom is the case
d[j] ~ InverseGamma((nu - n + j + 1) / 2, Psi[j] / 2) and A[j, l] ~ N(0, d[j] / Psi[l]), counting j from zero.

``factor`` holds the free elements of A row by row, for each regime or once. ``variances`` is (regime or 1, equation).
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.linalg import cholesky, log_diagonal, solve_lower_transposed
from creditshocks.kernels.compiling import borrowing, kernel

LOG_TWO_PI = math.log(2.0 * math.pi)


class WishartPosterior(NamedTuple):
    """An inverse Wishart for each regime. The arrays' lengths say what the regimes share."""

    # (regime or 1, equation, equation): the Cholesky factors of Psi plus the residuals' cross-products.
    roots: Array
    # (regime or 1, equation): the inverse Gammas of D.
    shape: Matrix
    scale: Matrix


@kernel
def fill_whitener(factor: Vector, variances: Matrix, whitener: Array) -> None:
    """(regime, equation, equation): the lower triangular W = D^-1/2 H, so that Sigma^-1 = W'W."""
    regimes, size, _ = whitener.shape
    p = 0
    for regime in range(regimes):
        if p == factor.size:
            p = 0
        for j in range(size):
            inverse = 1.0 / math.sqrt(variances[min(regime, len(variances) - 1), j])
            for m in range(size):
                whitener[regime, j, m] = inverse if m == j else 0.0
                if m < j:
                    whitener[regime, j, m] = -factor[p] * inverse
                    p += 1


@kernel
def fill_precision(whitener: Array, power: float, precision: Array) -> None:
    """``power`` times W'W, for any number of rows in W."""
    regimes, rows, size = whitener.shape
    for regime in range(regimes):
        for j in range(size):
            for m in range(size):
                total = 0.0
                for row in range(rows):
                    total += whitener[regime, row, j] * whitener[regime, row, m]
                precision[regime, j, m] = power * total


@kernel
def log_likelihood(whitener: Array, scatter: Array, counts: Vector) -> float:
    """Of residuals with cross-products ``scatter`` (regime, equation, equation) and ``counts`` rows a regime."""
    total = 0.0
    for regime in range(counts.size):
        for j in range(whitener.shape[1]):
            total += counts[regime] * (math.log(whitener[regime, j, j]) - 0.5 * LOG_TWO_PI)
            for a in range(j + 1):
                for b in range(j + 1):
                    total -= 0.5 * whitener[regime, j, a] * scatter[regime, a, b] * whitener[regime, j, b]
    return total


@borrowing
def log_constants(whitener: Array, counts: Vector) -> float:
    """The log-likelihood if every residual were zero."""
    total, size = 0.0, whitener.shape[1]
    for k in range(counts.size):
        total += counts[k] * (log_diagonal(whitener[k], size) - 0.5 * size * LOG_TWO_PI)
    return total


@borrowing
def wishart_posterior(
    shape: Vector, scale: Vector, scatter: Array, counts: Vector, power: float, posterior: WishartPosterior
) -> float:
    """Fill ``posterior``, and return the log marginal likelihood of residuals with cross-products ``scatter``.

    ``shape`` and ``scale`` (equation,) are those of the inverse Gamma priors on D. Scales of zero make the prior flat.
    """
    roots, new_shape, new_scale = posterior.roots, posterior.shape, posterior.scale
    pools, size = new_shape.shape
    proper = scale[0] > 0.0
    roots.fill(0.0)
    for pool in range(pools):
        for j in range(size):
            new_shape[pool, j], new_scale[pool, j] = shape[j], scale[j]
    total = 0.0
    for regime in range(counts.size):
        total -= 0.5 * power * counts[regime] * size * LOG_TWO_PI
        for j in range(size):
            new_shape[min(regime, pools - 1), j] += 0.5 * power * counts[regime]
            for m in range(j + 1):
                roots[min(regime, len(roots) - 1), j, m] += power * scatter[regime, j, m]
    for regime in range(len(roots)):
        for j in range(size):
            roots[regime, j, j] += 2.0 * scale[j]
        if not cholesky(roots[regime], size):
            return -np.inf
        for j in range(size):
            new_scale[min(regime, pools - 1), j] += 0.5 * roots[regime, j, j] ** 2 - scale[j]
            prior_root = math.sqrt(2.0 * scale[j]) if proper else 1.0
            total -= (size - 1 - j) * math.log(roots[regime, j, j] / prior_root)
    for pool in range(pools):
        for j in range(size):
            total += math.lgamma(new_shape[pool, j]) - new_shape[pool, j] * math.log(new_scale[pool, j])
            if proper:
                total -= math.lgamma(shape[j]) - shape[j] * math.log(scale[j])
    return total


@borrowing
def draw_wishart(posterior: WishartPosterior, factor: Vector, variances: Matrix, rng: np.random.Generator) -> None:
    """Draw the covariances from an inverse Wishart: D from its inverse Gammas, then each row of A given D."""
    roots = posterior.roots
    pools, size = variances.shape
    for pool in range(pools):
        for j in range(size):
            variances[pool, j] = posterior.scale[pool, j] / rng.standard_gamma(posterior.shape[pool, j])
    p = 0
    for regime in range(len(roots)):
        for j in range(1, size):
            spread = math.sqrt(variances[min(regime, pools - 1), j])
            for m in range(j):
                factor[p + m] = roots[regime, j, m] + spread * rng.standard_normal()
            solve_lower_transposed(roots[regime], factor[p:], j)
            p += j

"""An approximation to the covariances' posterior with the coefficients integrated out, which a jump proposes from.

A covariance is H^-1 D H^-T, as in :mod:`~creditshocks.kernels.algebra.covariance`. As under an inverse Wishart, each
variance in D is an inverse Gamma, and each row of H is normal given it. But here each row has degrees of freedom and a
precision of its own, from one step of restricted maximum likelihood (Patterson and Thompson 1971, Biometrika 58). That
matters in a regime of few dates, where the coefficients absorb the errors of some equations and not of others.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import NormalPrior, collapse
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    dot,
    invert_factored,
    log_diagonal,
    row_products,
    scaled_identity,
    solve_lower,
    solve_lower_rows,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.regression import compute_score, residual_scatter
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.system import System, variances_in


class Expansion(NamedTuple):
    """The log-posterior of each row of H, to second order around a guess, and times the row's variance."""

    # (regime or 1, row, column): the guess at H, and the gradient there by the row's slopes on the errors before it.
    guess: Array
    gradient: Array
    # (regime or 1, row, column, column): the precision of those slopes.
    information: Array
    # (regime or 1, row): the sum of the row's squared residuals, and the dates that the coefficients leave to it.
    squares: Matrix
    degrees: Matrix


@kernel
def expand(system: System, prior: NormalPrior, moments: Array, counts: Vector, covariance: Array) -> Expansion:
    """Around each regime's guess at its ``covariance``. The degrees of freedom are NaN if that fails."""
    size, factors, pools = system.equations, min(system.factors, system.regimes), system.pools
    expansion = Expansion(
        guess=np.zeros((factors, size, size)),
        gradient=np.zeros((factors, size, size)),
        information=np.zeros((factors, size, size, size)),
        squares=np.zeros((pools, size)),
        degrees=np.zeros((pools, size)),
    )
    for k in range(system.regimes):
        if not _add_regime(prior, k, moments[k : k + 1], counts[k], covariance[k], expansion):
            expansion.degrees.fill(np.nan)
    # The inverse Wishart prior counts as one more date for each series.
    for k in range(factors):
        for j in range(size):
            for m in range(j):
                scale, slope = 2.0 * system.variance_scale[m], expansion.guess[k, j, m]
                expansion.information[k, j, m, m] += scale
                expansion.gradient[k, j, m] += scale * slope
                expansion.squares[min(k, pools - 1), j] += scale * slope**2
    return expansion


@kernel
def _add_regime(
    prior: NormalPrior, regime: int, moments: Array, count: float, covariance: Matrix, expansion: Expansion
) -> bool:
    _, size, width = prior.mean.shape
    root, inverse = covariance.copy(), scaled_identity(size, 1.0)
    if not cholesky(root, size):
        return False
    solve_lower_rows(root, inverse, size)
    whitener = inverse.T.copy()

    # The coefficients' posterior at the guess, and the residuals at its mean.
    uncertainty, deviation = np.empty((size * width, size * width)), np.empty(size * width)
    if collapse(prior, regime, whitener.reshape(1, size, size), moments, 1.0, uncertainty, deviation) == -np.inf:
        return False
    solve_lower_transposed(uncertainty, deviation, deviation.size)
    invert_factored(uncertainty)
    coefs = prior.mean[regime : regime + 1].copy()
    for p in range(deviation.size):
        coefs[0, p // width, p % width] += deviation[p]
    score, scatter = np.empty_like(coefs), np.empty((1, size, size))
    compute_score(moments, coefs, score)
    residual_scatter(moments, coefs, score, scatter)

    # What the coefficients' uncertainty adds to the residuals' expected cross-products.
    absorbed = np.zeros((size, size))
    for j in range(size):
        for m in range(size):
            for i in range(width):
                absorbed[j, m] += dot(uncertainty[j * width + i, m * width :], moments[0, i], width)

    own, pool = min(regime, len(expansion.guess) - 1), min(regime, len(expansion.squares) - 1)
    for j in range(size):
        row = expansion.guess[own, j]
        for m in range(j + 1):
            row[m] = whitener[j, m] / whitener[j, j]
        used = 0.0
        for m in range(j + 1):
            used += whitener[j, m] * dot(absorbed[m], whitener[j], j + 1)
            expansion.squares[pool, j] += row[m] * dot(scatter[0, m], row, j + 1)
        expansion.degrees[pool, j] += count - used
        if j == 0:
            continue
        explained = _explained(uncertainty, whitener[j, : j + 1], score[0, :j])
        for m in range(j):
            expansion.gradient[own, j, m] += dot(scatter[0, m], row, j + 1) + dot(absorbed[m], row, j + 1)
            for i in range(m + 1):
                expansion.information[own, j, m, i] += scatter[0, m, i] - explained[m, i]
    return True


@kernel
def _explained(uncertainty: Matrix, loadings: Vector, score: Matrix) -> Matrix:
    """The part of the earlier errors' cross-products that a shock's own coefficients could explain just as well.

    The shock is the errors times ``loadings``, and ``score`` is the earlier errors' cross-products with the regressors.
    """
    width = score.shape[1]
    of_shock, summed = np.zeros((width, width)), np.empty(loadings.size * width)
    for i in range(width):
        summed.fill(0.0)
        for j in range(loadings.size):
            weight, source = loadings[j], uncertainty[j * width + i]
            for p in range(summed.size):
                summed[p] += weight * source[p]
        for m in range(loadings.size):
            weight, source = loadings[m], summed[m * width :]
            for other in range(width):
                of_shock[i, other] += weight * source[other]
    return row_products(row_products(score, of_shock), score)


@kernel
def carry_covariances(system: System, expansion: Expansion, state: Vector, noise: Vector, redraw: bool) -> float:
    """Between the covariances in ``state`` and standard normal ``noise``, with a number for each element of D and H.

    Returns the log of their inverse Wishart prior over the approximation's density. It is not finite if there is none.
    """
    size, (factors, pools) = system.equations, (len(expansion.guess), system.pools)
    slopes, variances = state[system.factor.places.deviation], variances_in(system, state)
    for k in range(factors):
        for j in range(1, size):
            if not cholesky(expansion.information[k, j], j):
                return np.nan
            solve_lower(expansion.information[k, j], expansion.gradient[k, j], j)
            expansion.squares[min(k, pools - 1), j] -= dot(expansion.gradient[k, j], expansion.gradient[k, j], j)

    total = 0.0
    for pool in range(pools):
        for j in range(size):
            shape, scale = system.variance_shape[j], system.variance_scale[j]
            new_shape = shape + 0.5 * max(expansion.degrees[pool, j], 0.0)
            new_scale = scale + 0.5 * max(expansion.squares[pool, j], 0.0)
            total -= _carry_variance(variances[pool], j, new_shape, new_scale, noise[pool * size :], redraw)
            variance = variances[pool, j]
            total += shape * np.log(scale / variance) - math.lgamma(shape) - scale / variance

    start = 0
    for k in range(factors):
        for j in range(1, size):
            own, standard = slopes[start : start + j], noise[variances.size + start :][:j]
            root, spread = expansion.information[k, j], math.sqrt(variances[min(k, pools - 1), j])
            _carry_slopes(own, expansion.guess[k, j], root, expansion.gradient[k, j], spread, standard, redraw)
            total += 0.5 * dot(standard, standard, j) - log_diagonal(root, j)
            for m in range(j):
                total += (
                    0.5 * math.log(2.0 * system.variance_scale[m]) - system.variance_scale[m] * (own[m] / spread) ** 2
                )
            start += j
    return total


@borrowing
def _carry_variance(variances: Vector, j: int, shape: float, scale: float, noise: Vector, redraw: bool) -> float:
    """The cube root of a Gamma variate is nearly normal (Wilson and Hilferty 1931). Returns the density of the log."""
    mean, sd = 1.0 - 1.0 / (9.0 * shape), 1.0 / (3.0 * math.sqrt(shape))
    if not redraw:
        noise[j] = ((scale / (shape * variances[j])) ** (1.0 / 3.0) - mean) / sd
    cube_root = mean + sd * noise[j]
    if not cube_root > 0.0:
        return np.nan
    if redraw:
        variances[j] = scale / (shape * cube_root**3)
    return math.log(cube_root / (3.0 * sd)) - 0.5 * (noise[j] ** 2 + LOG_TWO_PI)


@borrowing
def _carry_slopes(
    slopes: Vector, guess: Vector, root: Matrix, whitened: Vector, spread: float, noise: Vector, redraw: bool
) -> None:
    """They are minus ``guess``, plus L'^-1 (``whitened`` + ``spread`` x ``noise``) with L the ``root``."""
    count = slopes.size
    if redraw:
        for m in range(count):
            slopes[m] = whitened[m] + spread * noise[m]
        solve_lower_transposed(root, slopes, count)
        for m in range(count):
            slopes[m] -= guess[m]
        return
    for m in range(count):
        step = 0.0
        for i in range(m, count):
            step += root[i, m] * (slopes[i] + guess[i])
        noise[m] = (step - whitened[m]) / spread

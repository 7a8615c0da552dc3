"""One regime's likelihood with its coefficients integrated out, given the covariance and the prior's variances.

The coefficients fit the present division of the dates, so a rule moves freely only when they are not held fixed. These
kernels need a system with no ties. Their vectors run over equations, then regressors, and pin those that are zero.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import fill_precision
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    copy_into,
    dot,
    log_diagonal,
    solve_lower,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.regression import (
    Layout,
    all_stable,
    coefficient_means,
    compute_score,
    fill,
    residual_scatter,
)
from creditshocks.kernels.compiling import borrowing, kernel

# The prior precision that holds at zero a coefficient that a regime leaves out.
PINNED = 1e40


class NormalPrior(NamedTuple):
    """The coefficients of regime k have the precision Sigma^-1 (x) ``kronecker[k]`` + diag(``diagonal[k]``)."""

    # (regime, equation, regressor).
    mean: Array
    # (regime, regressor, regressor). It has no rows unless the prior is conjugate.
    kronecker: Array
    # (regime, equation x regressor).
    diagonal: Matrix


@kernel
def collapse(
    prior: NormalPrior, regime: int, unmixing: Array, moments: Array, power: float, factor: Matrix, centre: Vector
) -> float:
    """The log marginal likelihood of one regime's rows, less two terms that a caller must add if they change.

    Those are the whitener's log-determinant for each row, and the normalising constant of the prior. ``unmixing`` and
    ``moments`` have a leading axis for the layers of :mod:`~creditshocks.kernels.algebra.weighted_moments`. Afterwards
    ``factor`` and ``centre`` hold the coefficients' posterior, for :func:`draw_collapsed`: the Cholesky factor L of its
    precision, and L' times its mean deviation.
    """
    squares = fill_posterior(prior, regime, unmixing, moments, power, 0, factor, centre)
    return integrate(factor, centre) - 0.5 * squares


@kernel
def fill_posterior(
    prior: NormalPrior,
    regime: int,
    unmixing: Array,
    moments: Array,
    power: float,
    start: int,
    factor: Matrix,
    centre: Vector,
) -> float:
    """One regime's posterior precision and its precision times its mean deviation, from row and column ``start`` on.

    Returns ``power`` times the sum of the squared shocks at the prior mean.
    """
    mean, kronecker, diagonal = prior.mean[regime : regime + 1], prior.kronecker[regime], prior.diagonal[regime]
    _, size, width = mean.shape
    precision = np.empty((len(moments), size, size))
    scatter = np.empty((1, size, size))
    score = np.empty((1, size, width))
    fill_precision(unmixing, 1.0, precision)
    centre[start : start + size * width].fill(0.0)
    squares = 0.0
    for layer in range(len(moments)):
        compute_score(moments[layer : layer + 1], mean, score)
        residual_scatter(moments[layer : layer + 1], mean, score, scatter)
        squares += dot(scatter.reshape(-1), precision[layer].reshape(-1), scatter.size)
        for j in range(size):
            for i in range(width):
                row = start + j * width + i
                for m in range(size):
                    centre[row] += power * precision[layer, j, m] * score[0, m, i]
                for m in range(j + 1):
                    weight = power * precision[layer, j, m]
                    target = factor[row, start + m * width :]
                    for other in range(width):
                        target[other] = weight * moments[layer, i, other] + (target[other] if layer else 0.0)
                    for other in range(len(kronecker)):
                        target[other] += precision[layer, j, m] * kronecker[i, other]
                factor[row, row] += 0.0 if layer else diagonal[row - start]
    return power * squares


@borrowing
def integrate(factor: Matrix, centre: Vector) -> float:
    """Factorise what :func:`fill_posterior` left, and return the log of its integral over the coefficients."""
    if not cholesky(factor, centre.size):
        return -math.inf
    solve_lower(factor, centre, centre.size)
    return 0.5 * dot(centre, centre, centre.size) - log_diagonal(factor, centre.size)


@borrowing
def draw_collapsed(factor: Matrix, centre: Vector, rng: np.random.Generator) -> None:
    """Turn ``centre`` into a draw of the deviations, from the normal posterior that :func:`collapse` left."""
    for p in range(centre.size):
        centre[p] += rng.standard_normal()
    solve_lower_transposed(factor, centre, centre.size)


@kernel
def adopt_if_stable(layout: Layout, by_cell: Array, state: Vector) -> bool:
    """Put the deviations (regime, equation, regressor) in ``state``, unless they break the limit to stable VARs."""
    deviation = np.empty(layout.base.size)
    for p in range(deviation.size):
        deviation[p] = by_cell[layout.first_regime[p], layout.equation[p], layout.regressor[p]]
    if layout.stability.lagged > 0:
        coefs = np.zeros(by_cell.shape)
        fill(layout, coefficient_means(layout, state), deviation, coefs)
        if not all_stable(layout, coefs, 0, len(coefs)):
            return False
    copy_into(state[layout.places.deviation], deviation)
    return True

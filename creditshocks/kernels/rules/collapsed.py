"""One regime's likelihood with its coefficients integrated out, given the covariance and the prior's scales.

A rule moves freely only when the coefficients, which fit the present split of the rows, are not held fixed. These
kernels need a system with no ties. Their vectors run over equations, then regressors, and pin those that are zero.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import fill_precision
from creditshocks.kernels.algebra.linalg import cholesky, copy_into, cross_products, dot, log_diagonal, solve_lower
from creditshocks.kernels.algebra.regression import Layout, all_stable, compute_score, fill, residual_scatter
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors.conjugate import ridge_rows
from creditshocks.kernels.system import CONJUGATE, PINNED, RULE, TIGHTNESS, System


@kernel
def prior_precision(system: System, state: Vector) -> tuple[Array, Matrix]:
    """The coefficients' prior precision in each regime: Sigma^-1 (x) ridge + diag(independent).

    The ridge is empty unless the prior is conjugate.
    """
    count, cells, conjugate = system.bounds[1], system.coefs.cells, system.kind == CONJUGATE
    ridge = np.empty((system.regimes, system.width * conjugate, system.width))
    independent = np.full((system.regimes, system.equations * system.width), 0.0 if conjugate else PINNED)
    if conjugate:
        for regime in range(system.regimes):
            diagonal, rows = ridge_rows(system.ridge, state[system.bounds[TIGHTNESS] : system.bounds[RULE]], regime)
            cross_products(rows, ridge[regime])
            for i in range(system.width):
                ridge[regime, i, i] += diagonal[i]
    else:
        for p in range(count):
            independent[cells[2, p], cells[0, p] * system.width + cells[1, p]] = 1.0 / (
                system.coefs.normal[1, p] * state[count + p]
            )
    return ridge, independent


@kernel
def collapse(
    mean: Array,
    ridge: Matrix,
    independent: Vector,
    whitener: Array,
    moments: Array,
    power: float,
    factor: Matrix,
    centre: Vector,
) -> float:
    """The log marginal likelihood of one regime's rows, less a constant and the whitener's log-determinant for each.

    The constant depends on the prior's scales, so a move of those must add it. ``mean`` has a leading axis of length
    one. ``whitener`` and ``moments`` have one for the layers of :mod:`~creditshocks.kernels.algebra.layers`.
    Afterwards ``factor`` is the Cholesky factor L of the posterior precision, and L'^-1 (``centre`` + noise) is a draw
    of the deviations.
    """
    _, size, width = mean.shape
    precision = np.empty((len(moments), size, size))
    scatter = np.empty((1, size, size))
    score = np.empty((1, size, width))
    fill_precision(whitener, 1.0, precision)
    centre.fill(0.0)
    squares = 0.0
    for layer in range(len(moments)):
        compute_score(moments[layer : layer + 1], mean, score)
        residual_scatter(moments[layer : layer + 1], mean, score, scatter)
        squares += dot(scatter.reshape(-1), precision[layer].reshape(-1), scatter.size)
        for j in range(size):
            for i in range(width):
                row = j * width + i
                for m in range(size):
                    centre[row] += power * precision[layer, j, m] * score[0, m, i]
                for m in range(j + 1):
                    weight = power * precision[layer, j, m]
                    target = factor[row, m * width :]
                    for other in range(width):
                        target[other] = weight * moments[layer, i, other] + (target[other] if layer else 0.0)
                    for other in range(len(ridge)):
                        target[other] += precision[layer, j, m] * ridge[i, other]
                factor[row, row] += 0.0 if layer else independent[row]
    if not cholesky(factor, centre.size):
        return -math.inf
    solve_lower(factor, centre, centre.size)
    return 0.5 * (dot(centre, centre, centre.size) - power * squares) - log_diagonal(factor, centre.size)


@kernel
def adopt_if_stable(layout: Layout, every: Vector, coefs: Array, state: Vector) -> bool:
    """Put the deviations of ``every`` cell in ``state``, unless they break the limit to stable draws.

    ``coefs`` is work space.
    """
    deviation, by_cell = np.empty(layout.cells.shape[1]), every.reshape(coefs.shape)
    for p in range(deviation.size):
        deviation[p] = by_cell[layout.cells[2, p], layout.cells[0, p], layout.cells[1, p]]
    fill(layout.cells, layout.normal[0], deviation, coefs)
    if not all_stable(layout, coefs, 0, len(coefs)):
        return False
    copy_into(state, deviation)
    return True

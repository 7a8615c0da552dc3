"""Independent normal priors on the coefficients, as under Minnesota and, given their variances, all shrinkage priors.

Their Gibbs step is :func:`~creditshocks.kernels.algebra.regression.draw_coefficients`. This file has what the moves
that integrate the coefficients out need to know of them.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import PINNED, NormalPrior, adopt_if_stable, collapse, draw_collapsed
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI, draw_wishart, log_likelihood, wishart_posterior
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    dot,
    invert_factored,
    log_diagonal,
    scaled_identity,
    solve_lower_rows,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.regression import Layout, compute_score, residual_scatter
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.system import System, empty_wishart, unpack, variances_in


@borrowing
def fill_precision(system: System, state: Vector, diagonal: Matrix) -> None:
    """Fill ``diagonal`` (regime, equation x regressor) with the coefficients' prior precisions."""
    layout = system.coefs
    local = state[layout.places.local]
    diagonal.fill(PINNED)
    for p in range(local.size):
        cell = layout.equation[p] * system.width + layout.regressor[p]
        diagonal[layout.first_regime[p], cell] = 1.0 / (layout.base[p] * local[p])


@borrowing
def log_prior_of_local(layout: Layout, state: Vector, group: int, local: float) -> float:
    """All that a local variance adds to the log-posterior of its logarithm, besides what :func:`refit` counts.

    That is the shrinkage prior's density, and the normalising constant of the coefficient's normal prior.
    """
    scale, shape = state[layout.places.scale][group], state[layout.places.shape][group]
    jacobian, normalising_constant = math.log(local), -0.5 * math.log(local)
    return layout.log_density_of_local(local, scale, shape) + jacobian + normalising_constant


@kernel
def _expected_scatter(
    prior: NormalPrior, regime: int, moments: Array, guess: Matrix, factor: Matrix, centre: Vector, scatter: Array
) -> float:
    """One regime's residual ``scatter``, as its marginal posterior would have it if the covariance were ``guess``.

    Returns the degrees of freedom that the coefficients use up. ``factor`` and ``centre`` are work space.
    """
    _, size, width = prior.mean.shape
    count, root, whitener = size * width, guess.copy(), scaled_identity(size, 1.0)
    if not cholesky(root, size):
        return np.nan
    solve_lower_rows(root, whitener, size)
    if collapse(prior, regime, whitener.T.copy().reshape(1, size, size), moments, 1.0, factor, centre) == -np.inf:
        return np.nan
    solve_lower_transposed(factor, centre, count)
    coefs = prior.mean[regime : regime + 1].copy()
    score = np.empty_like(coefs)
    for p in range(count):
        coefs[0, p // width, p % width] += centre[p]
    compute_score(moments, coefs, score)
    residual_scatter(moments, coefs, score, scatter)
    invert_factored(factor)
    covariance, diagonal, used = factor, prior.diagonal[regime], float(width)
    for p in range(count):
        used -= covariance[p, p] * diagonal[p] / size
    for j in range(size):
        for m in range(size):
            scatter[0, j, m] -= used * guess[j, m]
            for i in range(width):
                scatter[0, j, m] += dot(covariance[j * width + i, m * width :], moments[0, i], width)
    return used


@kernel
def refit(
    system: System,
    state: Vector,
    prior: NormalPrior,
    moments: Array,
    counts: Vector,
    guess: Array,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """As :func:`~creditshocks.kernels.priors.requests.refit`, if the covariances' prior were an inverse Wishart.

    The covariances are proposed from an inverse Wishart near their marginal posterior. Given them the coefficients come
    from their exact conditional, and so are integrated out of the result.
    """
    regimes, size = system.regimes, system.equations
    count = size * system.width
    factor, deviation = np.empty((count, count)), np.empty((regimes, count))
    scatter, degrees_left = np.empty((regimes, size, size)), counts.copy()
    for k in range(regimes):
        own = slice(k, k + 1)
        degrees_left[k] -= _expected_scatter(prior, k, moments[own], guess[k], factor, deviation[k], scatter[own])
    proposal = empty_wishart(system)
    log_weight = wishart_posterior(system.variance_shape, system.variance_scale, scatter, degrees_left, 1.0, proposal)
    if not math.isfinite(log_weight):
        return np.nan
    if redraw:
        draw_wishart(proposal, state[system.factor.places.deviation], variances_in(system, state), rng)
    _, whitener = unpack(system, state)
    log_weight -= log_likelihood(whitener, scatter, degrees_left)
    for k in range(regimes):
        own = slice(k, k + 1)
        log_weight += collapse(prior, k, whitener[own], moments[own], 1.0, factor, deviation[k])
        log_weight += counts[k] * (log_diagonal(whitener[k], size) - 0.5 * size * LOG_TWO_PI)
        if redraw:
            draw_collapsed(factor, deviation[k], rng)
    if redraw and not adopt_if_stable(system.coefs, deviation.reshape(prior.mean.shape), state):
        return np.nan
    return log_weight

"""Coefficients and covariances drawn afresh for another division of the rows, with the weight that corrects the draw.

A covariance fits the present division as closely as the coefficients do, so a leap to another mode must replace both.
It comes from an inverse Wishart near its marginal posterior. Given it, the coefficients are integrated out exactly.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import (
    LOG_TWO_PI,
    draw_wishart,
    log_likelihood,
    wishart_posterior,
)
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    dot,
    invert_factored,
    log_diagonal,
    scaled_identity,
    solve_lower_rows,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.regression import compute_score, residual_scatter
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors.conjugate import conjugate_posterior, draw_conjugate
from creditshocks.kernels.rules.collapsed import adopt_if_stable, collapse, prior_precision
from creditshocks.kernels.system import (
    CONJUGATE,
    FACTOR,
    RULE,
    TIGHTNESS,
    TRIANGULAR,
    VARIANCES,
    System,
    prior_mean,
    unpack,
)


@kernel
def _expected_scatter(
    mean: Array, independent: Vector, moments: Array, guess: Matrix, factor: Matrix, centre: Vector, scatter: Array
) -> float:
    """One regime's residual ``scatter``, as its marginal posterior would have it if the covariance were ``guess``.

    Returns the degrees of freedom that the coefficients use up. ``factor`` and ``centre`` are work space.
    """
    _, size, width = mean.shape
    count, root, whitener = size * width, guess.copy(), scaled_identity(size, 1.0)
    if not cholesky(root, size):
        return np.nan
    solve_lower_rows(root, whitener, size)
    layer = whitener.T.copy().reshape(1, size, size)
    if collapse(mean, np.empty((0, width)), independent, layer, moments, 1.0, factor, centre) == -np.inf:
        return np.nan
    solve_lower_transposed(factor, centre, count)
    coefs, score = mean.copy(), np.empty_like(mean)
    for p in range(count):
        coefs[0, p // width, p % width] += centre[p]
    compute_score(moments, coefs, score)
    residual_scatter(moments, coefs, score, scatter)
    invert_factored(factor)
    covariance, used = factor, float(width)
    for p in range(count):
        used -= covariance[p, p] * independent[p] / size
    for j in range(size):
        for m in range(size):
            scatter[0, j, m] -= used * guess[j, m]
            for i in range(width):
                scatter[0, j, m] += dot(covariance[j * width + i, m * width :], moments[0, i], width)
    return used


@kernel
def _triangular_over_wishart(system: System, state: Vector) -> float:
    """The log of the triangular factor's own prior over the one that :func:`wishart_posterior` assumes."""
    bounds, cells, size, total = system.bounds, system.factor.cells, system.equations, 0.0
    variances = state[bounds[VARIANCES] : bounds[TIGHTNESS]].reshape(-1, size)
    for p in range(bounds[FACTOR + 1] - bounds[FACTOR]):
        own = system.factor.normal[1, p] * state[bounds[FACTOR + 1] + p]
        assumed = variances[min(cells[2, p], len(variances) - 1), cells[0, p]] / system.variance_prior[1, cells[1, p]]
        total += 0.5 * math.log(assumed / own) + state[bounds[FACTOR] + p] ** 2 * (1.0 / assumed - 0.5 / own)
    return total


@kernel
def refit(
    system: System, state: Vector, moments: Array, counts: Vector, guess: Array, redraw: bool, rng: np.random.Generator
) -> float:
    """The log of the posterior over the proposal, less a constant, for rows with these ``moments``.

    With ``redraw`` the proposal first replaces the coefficients and covariances in ``state``. It is fitted from a
    ``guess`` at each regime's covariance. The result is NaN where a leap must be refused.
    """
    bounds, regimes, size, prior = system.bounds, system.regimes, system.equations, system.variance_prior
    variances = state[bounds[VARIANCES] : bounds[TIGHTNESS]].reshape(-1, size)
    slopes, mean, count = state[bounds[FACTOR] : bounds[FACTOR + 1]], prior_mean(system), size * system.width
    roots, posterior = np.empty((system.factors, size, size)), np.empty((2, len(variances), size))
    conjugate, (ridge, independent) = system.kind == CONJUGATE, prior_precision(system, state)
    factor, deviation = np.empty((0, 0) if conjugate else (count, count)), np.empty(regimes * count)
    triangles, scatter, left = np.empty_like(moments), np.empty((regimes, size, size)), counts.copy()
    if conjugate:
        hyper = state[bounds[TIGHTNESS] : bounds[RULE]]
        weight = conjugate_posterior(
            system.ridge, mean, prior, hyper, moments, counts, 1.0, triangles, roots, posterior
        )
    else:
        for k in range(regimes):
            own = slice(k, k + 1)
            left[k] -= _expected_scatter(
                mean[own], independent[k], moments[own], guess[k], factor, deviation[:count], scatter[own]
            )
        weight = wishart_posterior(prior, scatter, left, 1.0, roots, posterior)
    if not math.isfinite(weight):
        return np.nan
    if redraw:
        draw_wishart(roots, posterior, slopes, variances, rng)
    coefs, whitener = unpack(system, state)
    if conjugate and redraw:
        draw_conjugate(triangles, whitener, coefs, rng)
        for p in range(deviation.size):
            deviation[p] = coefs.reshape(-1)[p] - mean.reshape(-1)[p]
    if not conjugate:
        weight -= log_likelihood(whitener, scatter, left)
        weight += _triangular_over_wishart(system, state) if system.kind == TRIANGULAR else 0.0
        for k in range(regimes):
            own, centre = slice(k, k + 1), deviation[k * count : (k + 1) * count]
            weight += collapse(mean[own], ridge[k], independent[k], whitener[own], moments[own], 1.0, factor, centre)
            weight += counts[k] * (log_diagonal(whitener[k], size) - 0.5 * size * LOG_TWO_PI)
            for p in range(count if redraw else 0):
                centre[p] += rng.standard_normal()
            solve_lower_transposed(factor, centre, count)
    stable = not redraw or adopt_if_stable(system.coefs, deviation, coefs, state)
    return weight if stable and math.isfinite(weight) else np.nan

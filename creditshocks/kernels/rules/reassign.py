"""Moves of single dates between hidden regimes, with the covariances or the coefficients integrated out.

Given those, a date rarely enters or leaves a small regime, because they were fitted to its present dates. Here it is
judged by how well each regime's other dates predict it.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import collapse
from creditshocks.kernels.algebra.covariance import draw_wishart, wishart_posterior
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    dot,
    invert_factored,
    log_diagonal,
    row_products,
    solve_lower,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated, weighted_moments
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.priors.requests import prior_of_coefficients
from creditshocks.kernels.system import WISHART, System, empty_wishart, unpack, variances_in

# Where both regimes have more dates than this, the ordinary draw of the path does as well as these moves.
_FEW = 200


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
    impact: Matrix,
    determinant: float,
    variances: Vector,
    row: Vector,
    sign: float,
    projected: Matrix,
    root: Matrix,
    error: Vector,
) -> float:
    """The log-density of ``row`` given a regime's other rows, over that of a zero error given the coefficients.

    The *noise* is the errors' covariance: that of shocks with these ``variances`` and this ``impact`` (shock,
    equation), which has this ``determinant``. ``sign`` is -1 if the regime holds the row and 1 if not. Leaves the
    Cholesky factor of noise + sign x (the fitted values' covariance) in ``root``, and the residual whitened by it in
    ``error``.
    """
    size = len(impact)
    width = coefs.size // size
    _project(covariance, row, width, False, projected)
    for j in range(size):
        error[j] = row[width + j] - dot(coefs[j * width :], row, width)
        for m in range(j + 1):
            noise = 0.0
            for shock in range(size):
                noise += impact[shock, j] * variances[shock] * impact[shock, m]
            root[j, m] = noise + sign * dot(projected[j, m * width :], row, width)
    if not cholesky(root, size):
        return np.nan
    solve_lower(root, error, size)
    ratio = 1.0 / determinant**2
    for j in range(size):
        ratio *= root[j, j] ** 2 / variances[j]
    return -0.5 * (dot(error, error, size) + sign * math.log(ratio))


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


@borrowing
def _offer(
    weights: Matrix, transition: Array, path: Indices, counts: Vector, t: int, rng: np.random.Generator
) -> tuple[int, float]:
    """A regime for date ``t`` that has passed a first test on half of its prior log-odds, and the other half.

    Two stages spare the linear algebra for dates that the prior holds in place. A date that fails keeps its own regime.
    Beyond ``_FEW`` dates in both regimes, fewer dates are offered.
    """
    old, regimes = path[t], weights.shape[1]
    new = (old + 1 + int(rng.random() * (regimes - 1))) % regimes
    if rng.random() * min(counts[old] - 1.0, counts[new]) > _FEW:
        return old, 0.0
    odds = weights[t, new] / weights[t, old]
    now, later = min(t, len(transition) - 1), min(t + 1, len(transition) - 1)
    if t > 0:
        odds *= transition[now, path[t - 1], new] / transition[now, path[t - 1], old]
    if t + 1 < path.size:
        odds *= transition[later, new, path[t + 1]] / transition[later, old, path[t + 1]]
    if rng.random() ** 2 < odds:
        return new, 0.5 * math.log(odds)
    return old, 0.0


@borrowing
def _count(errors: Vector, regime: int, sign: float, scatter: Array, counts: Vector) -> None:
    """Add or remove a date, whose ``errors`` run over regimes and then equations."""
    size = scatter.shape[1]
    counts[regime] += sign
    for j in range(size):
        for m in range(j + 1):
            scatter[regime, j, m] += sign * errors[regime * size + j] * errors[regime * size + m]


@kernel
def _without_covariances(
    system: System,
    rows: Rows,
    state: Vector,
    weights: Matrix,
    transition: Array,
    power: float,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps of each date's regime with the covariances integrated out, then a draw of those given the path.

    The covariances' prior is an inverse Wishart, and all shocks share a date's scale.
    """
    regimes, size, width = system.regimes, system.equations, system.width
    joined, path = rows.values, rows.path
    shape, scale = system.variance_shape, system.variance_scale
    by_regime, _ = unpack(system, state)
    to_errors = np.zeros((regimes * size, width + size))
    for p in range(regimes * size):
        to_errors[p, width + p % size] = 1.0
        for i in range(width):
            to_errors[p, i] = -by_regime[p // size, p % size, i]
    errors = row_products(joined, to_errors)
    scatter, counts = np.zeros((regimes, size, size)), np.zeros(regimes)
    for t in range(len(joined)):
        for p in range(regimes * size):
            errors[t, p] *= rows.weights[t, 0]
        _count(errors[t], path[t], 1.0, scatter, counts)
    posterior = empty_wishart(system)
    current = wishart_posterior(shape, scale, scatter, counts, power, posterior)
    for t in range(len(joined)):
        old = path[t]
        new, log_ratio = _offer(weights, transition, path, counts, t, rng)
        if new == old:
            continue
        _count(errors[t], old, -1.0, scatter, counts)
        _count(errors[t], new, 1.0, scatter, counts)
        trial = wishart_posterior(shape, scale, scatter, counts, power, posterior)
        if accept(log_ratio + trial - current, rng):
            path[t], current = new, trial
        else:
            _count(errors[t], old, 1.0, scatter, counts)
            _count(errors[t], new, -1.0, scatter, counts)
    if math.isfinite(wishart_posterior(shape, scale, scatter, counts, power, posterior)):
        draw_wishart(posterior, state[system.factor.places.deviation], variances_in(system, state), rng)


@borrowing
def _fill_impact(whitener: Matrix, rotation: Array, regime: int, impact: Matrix) -> None:
    """(shock, equation): the impact of each of a regime's shocks on the errors."""
    size = len(whitener)
    impact.fill(0.0)
    for j in range(size):
        if len(rotation) == 0:
            impact[j, j] = 1.0
        else:
            for i in range(size):
                impact[j, i] = rotation[min(regime, len(rotation) - 1), i, j]
        solve_lower(whitener, impact[j], size)


@kernel
def _without_coefficients(
    system: System,
    rows: Rows,
    state: Vector,
    weights: Matrix,
    transition: Array,
    power: float,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps of each date's regime, given the covariances and with the coefficients integrated out.

    Every regime's posterior mean and covariance of the coefficients follow each move by a low-rank update.
    """
    regimes, size, width = system.regimes, system.equations, system.width
    count, layers = size * width, rows.weights.shape[1]
    joined, path = rows.values, rows.path
    _, whitener = unpack(system, state)
    moments, counts = np.empty((regimes * layers, width + size, width + size)), np.empty(regimes)
    weighted_moments(joined, rows.weights, path, moments, counts)
    prior = prior_of_coefficients(system, state)
    by_layer = rotated(whitener, rows.rotation).reshape(regimes, layers, -1, size)
    coefs, covariance = np.empty((regimes, count)), np.empty((regimes, count, count))
    # Each regime's impact of the shocks, its determinant, and the log-density of no error.
    impact, determinant, level = np.empty((regimes, size, size)), np.empty(regimes), np.empty(regimes)
    for k in range(regimes):
        factor, own = covariance[k], moments[k * layers : (k + 1) * layers]
        if collapse(prior, k, by_layer[k], own, power, factor, coefs[k]) == -np.inf:
            return
        solve_lower_transposed(factor, coefs[k], count)
        for p in range(count):
            coefs[k, p] += prior.mean[k, p // width, p % width]
        invert_factored(factor)
        _fill_impact(whitener[k], rows.rotation, k, impact[k])
        determinant[k] = math.exp(-log_diagonal(whitener[k], size))
        level[k] = -power * math.log(determinant[k])

    projected, variances = np.empty((size, count)), np.empty(size)
    old_root, new_root = np.empty((size, size)), np.empty((size, size))
    old_error, new_error = np.empty(size), np.empty(size)
    for t in range(len(joined)):
        old = path[t]
        new, log_ratio = _offer(weights, transition, path, counts, t, rng)
        if new == old:
            continue
        for j in range(size):
            variances[j] = 1.0 / (power * rows.weights[t, min(j, layers - 1)] ** 2)
        log_ratio += level[new] - level[old]
        log_ratio -= _predict(
            coefs[old],
            covariance[old],
            impact[old],
            determinant[old],
            variances,
            joined[t],
            -1.0,
            projected,
            old_root,
            old_error,
        )
        log_ratio += _predict(
            coefs[new],
            covariance[new],
            impact[new],
            determinant[new],
            variances,
            joined[t],
            1.0,
            projected,
            new_root,
            new_error,
        )
        if accept(log_ratio, rng):
            _absorb(coefs[old], covariance[old], joined[t], -1.0, projected, old_root, old_error)
            _absorb(coefs[new], covariance[new], joined[t], 1.0, projected, new_root, new_error)
            path[t] = new
            counts[old] -= 1.0
            counts[new] += 1.0


@kernel
def reassign_dates(
    system: System,
    rows: Rows,
    state: Vector,
    weights: Matrix,
    transition: Array,
    power: float,
    collapses: bool,
    rng: np.random.Generator,
) -> None:
    """Offer each date another regime, under a proper prior.

    The prior of a path is the product of ``weights`` (time, regime) and ``transition`` (time or 1, regime, next
    regime) along it. If it ``collapses`` the coefficients, they may have no ties, and must next be redrawn jointly.
    """
    if system.form == WISHART and len(rows.rotation) == 0:
        _without_covariances(system, rows, state, weights, transition, power, rng)
    if collapses:
        _without_coefficients(system, rows, state, weights, transition, power, rng)

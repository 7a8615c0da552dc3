"""The normal-inverse-Wishart prior, whose posterior comes from one Cholesky factorisation a regime.

Given Sigma, the coefficients are N(mean, Sigma (x) P^-1). P depends on hyperparameters, which may be learned as in
Giannone, Lenza and Primiceri (2015, REStat 97).
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import PINNED, adopt_if_stable
from creditshocks.kernels.algebra.covariance import WishartPosterior, draw_wishart, fill_whitener, wishart_posterior
from creditshocks.kernels.algebra.linalg import (
    add_into,
    cholesky,
    copy_into,
    cross_products,
    dot,
    log_diagonal,
    log_product,
    row_products,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.regression import STABLE_TRIES
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors import wishart
from creditshocks.kernels.records import Record
from creditshocks.kernels.system import System, deviations_by_cell, empty_wishart, prior_mean, variances_in

# Positions among the hyperparameters. After the tightness, a hierarchy has the looseness of each of two sets of dummy
# observations, and then a factor on each series' residual variance.
TIGHTNESS, LOOSENESS, SCALES = 0, 1, 3

# A sweep takes at most so many slice steps. The first few directions matter most, and always get one.
_MOST_SLICES, _ALWAYS_SLICED = 7, 4
# Of a slice, in logs.
_SLICE_WIDTH = 5.0
# With a guess at the posterior, a sweep makes so many proposals from a Student t around it. It then takes one slice
# step with this chance, so that a chain cannot stick where the guess is poor.
_PROPOSALS, _DEGREES_OF_FREEDOM, _CHANCE_OF_SLICE = 2, 10.0, 0.1


class ConjugatePrior(Record):
    """What P is made of, and the prior of the hyperparameters. All zeros make the flat prior."""

    # (regime, regressor): the parts of P's diagonal that stay as they are, and that the squared tightness divides.
    fixed: Matrix
    tightened: Matrix
    # (series, regime, regressor): in a hierarchy, one more tightened part for each series, which its factor multiplies.
    by_series: Array
    # (set, regime, row, regressor): dummy observations. Divided by their looseness, they add their cross-products to P.
    dummies: Array
    # (hyperparameter,): the Gamma priors.
    hyper_shape: Vector
    hyper_rate: Vector
    # (direction, hyperparameter): how the logs move together. There are no directions if nothing is learned.
    directions: Matrix
    # A guess at the posterior of the learned hyperparameters' logs, if the rows are always the same: which they are,
    # their mean, and the Cholesky factor of their precision. All are empty if there is no guess.
    guessed: Indices
    guess_mean: Vector
    guess_root: Matrix


@kernel
def _variance_scale(system: System, hyper: Vector) -> Vector:
    """The scales of the inverse Gammas, with each series' factor."""
    scale = system.variance_scale.copy()
    for j in range(hyper.size - SCALES):
        scale[j] *= hyper[SCALES + j]
    return scale


@kernel
def _diagonal_and_dummies(prior: ConjugatePrior, hyper: Vector, regime: int) -> tuple[Vector, Matrix]:
    """P is the first on its diagonal, plus the cross-products of the second."""
    sets, _, count, width = prior.dummies.shape
    diagonal, rows = prior.tightened[regime].copy(), np.empty((sets * count, width))
    for j in range(len(prior.by_series)):
        factor, source = hyper[SCALES + j], prior.by_series[j, regime]
        for i in range(width):
            diagonal[i] += factor * source[i]
    over_tightness = hyper[TIGHTNESS] ** -2.0
    for i in range(width):
        diagonal[i] = prior.fixed[regime, i] + diagonal[i] * over_tightness
    used = 0
    for which in range(sets):
        weight = 1.0 / hyper[LOOSENESS + which]
        for row in range(count):
            source = prior.dummies[which, regime, row]
            if dot(source, source, width) > 0.0:
                for i in range(width):
                    rows[used, i] = weight * source[i]
                used += 1
    return diagonal, rows[:used]


@kernel
def fill_precision(system: System, state: Vector, kronecker: Array) -> None:
    """Fill ``kronecker`` (regime, regressor, regressor) with P."""
    for regime in range(system.regimes):
        diagonal, rows = _diagonal_and_dummies(system.conjugate, state[system.places.hyperparameters], regime)
        cross_products(rows, kronecker[regime])
        for i in range(system.width):
            kronecker[regime, i, i] += diagonal[i]


@kernel
def _add_dummies(diagonal: Vector, rows: Matrix, mean: Matrix, triangle: Matrix) -> float:
    """Add rows that the prior mean fits exactly. Returns half of what they add to the log-determinant of P."""
    count, width = rows.shape
    size = len(mean)
    if count == 0:
        return 0.0
    fitted, joined, scaled = row_products(rows, mean), np.empty((count, width + size)), np.empty((count, width))
    for row in range(count):
        for i in range(width):
            joined[row, i] = rows[row, i]
            scaled[row, i] = rows[row, i] / diagonal[i]
        for j in range(size):
            joined[row, width + j] = fitted[row, j]
    products = np.empty_like(triangle)
    cross_products(joined, products)
    add_into(triangle.reshape(-1), products.reshape(-1))
    small = row_products(scaled, rows)
    for row in range(count):
        small[row, row] += 1.0
    return log_diagonal(small, count) if cholesky(small, count) else -np.inf


@kernel
def conjugate_posterior(
    system: System,
    mean: Array,
    hyper: Vector,
    moments: Array,
    counts: Vector,
    power: float,
    triangles: Array,
    covariances: WishartPosterior,
) -> float:
    """The log marginal likelihood at the hyperparameters ``hyper``, with the likelihood raised to ``power``.

    Fills ``triangles``, shaped like ``moments``, with the Cholesky factors of the cross-products plus the prior's, and
    ``covariances`` with their marginal posterior.
    """
    regimes, size, width = mean.shape
    scatter = np.empty((regimes, size, size))
    rows = np.empty(regimes)
    scale = _variance_scale(system, hyper)
    total = 0.0
    for regime in range(regimes):
        triangle = triangles[regime]
        rows[regime] = power * counts[regime]
        source, target = moments[regime].reshape(-1), triangle.reshape(-1)
        for a in range(target.size):
            target[a] = power * source[a]
        diagonal, dummies = _diagonal_and_dummies(system.conjugate, hyper, regime)
        total += size * _add_dummies(diagonal, dummies, mean[regime], triangle)
        precisions = np.ones(width)
        for i in range(width):
            weight = diagonal[i]
            if weight == 0.0:
                # Under a flat prior each coefficient uses up a row.
                rows[regime] -= 1.0
                continue
            precisions[i] = weight
            triangle[i, i] += weight
            for j in range(size):
                if mean[regime, j, i] != 0.0:
                    triangle[width + j, i] += weight * mean[regime, j, i]
                    for m in range(j + 1):
                        triangle[width + j, width + m] += weight * mean[regime, j, i] * mean[regime, m, i]
        for j in range(size):
            triangle[width + j, width + j] += 2.0 * scale[j]
        if not cholesky(triangle, width + size):
            return -np.inf
        for i in range(width):
            precisions[i] /= triangle[i, i] ** 2
        total += 0.5 * size * log_product(precisions)
        for j in range(size):
            for m in range(j + 1):
                value = -2.0 * scale[j] if m == j else 0.0
                for i in range(m + 1):
                    value += triangle[width + j, width + i] * triangle[width + m, width + i]
                scatter[regime, j, m] = value
    return total + wishart_posterior(system.variance_shape, scale, scatter, rows, 1.0, covariances)


@kernel
def _draw_if_stable(
    system: System,
    mean: Array,
    triangles: Array,
    covariances: WishartPosterior,
    state: Vector,
    rng: np.random.Generator,
) -> bool:
    """Draw the covariances from their marginal posterior, then the coefficients given them. False if unstable."""
    regimes, size, width = mean.shape
    factor, variances = state[system.factor.places.deviation], variances_in(system, state)
    draw_wishart(covariances, factor, variances, rng)
    whitener, coefs = np.empty((regimes, size, size)), np.empty_like(mean)
    fill_whitener(factor, variances, whitener)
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
            for i in range(width):
                coefs[regime, j, i] -= mean[regime, j, i]
    return adopt_if_stable(system.coefs, coefs, state)


@kernel
def _update_hyperparameters(
    system: System,
    mean: Array,
    hyper: Vector,
    density: float,
    moments: Array,
    counts: Vector,
    power: float,
    triangles: Array,
    covariances: WishartPosterior,
    rng: np.random.Generator,
) -> None:
    """Slice-sample ``hyper`` from its posterior with the coefficients and covariances integrated out (Neal 2003).

    ``density`` is :func:`conjugate_posterior` at the start. That function's results are left at the new ``hyper``.
    """
    prior = system.conjugate
    directions = len(prior.directions)
    slices = min(directions, _MOST_SLICES)
    if prior.guessed.size > 0:
        density = _propose_from_guess(system, mean, hyper, density, moments, counts, power, triangles, covariances, rng)
        slices = 1 if rng.random() < _CHANCE_OF_SLICE else 0
    for turn in range(slices):
        chosen = turn
        if prior.guessed.size > 0:
            chosen = int(rng.random() * directions)
        elif directions > _MOST_SLICES and turn >= _ALWAYS_SLICED:
            chosen = _ALWAYS_SLICED + int(rng.random() * (directions - _ALWAYS_SLICED))
        direction, start = prior.directions[chosen], hyper.copy()
        level = density - rng.standard_exponential()
        low = -_SLICE_WIDTH * rng.random()
        high = low + _SLICE_WIDTH
        while True:
            step, prior_change = low + (high - low) * rng.random(), 0.0
            for h in range(hyper.size):
                hyper[h] = start[h] * math.exp(step * direction[h])
                prior_change += prior.hyper_shape[h] * step * direction[h] - prior.hyper_rate[h] * (hyper[h] - start[h])
            density = conjugate_posterior(system, mean, hyper, moments, counts, power, triangles, covariances)
            if density + prior_change >= level or high - low < 1e-12:
                break
            if step < 0.0:
                low = step
            else:
                high = step


@kernel
def _propose_from_guess(
    system: System,
    mean: Array,
    hyper: Vector,
    density: float,
    moments: Array,
    counts: Vector,
    power: float,
    triangles: Array,
    covariances: WishartPosterior,
    rng: np.random.Generator,
) -> float:
    """Independence Metropolis steps, with the arguments of :func:`_update_hyperparameters`. Returns the new density."""
    prior, trial, taken = system.conjugate, hyper.copy(), True
    count = prior.guessed.size
    noise = np.empty(count)
    for _ in range(_PROPOSALS):
        stretch = math.sqrt(0.5 * _DEGREES_OF_FREEDOM / rng.standard_gamma(0.5 * _DEGREES_OF_FREEDOM))
        for a in range(count):
            noise[a] = stretch * rng.standard_normal()
        solve_lower_transposed(prior.guess_root, noise, count)
        for a in range(count):
            trial[prior.guessed[a]] = math.exp(prior.guess_mean[a] + noise[a])
        proposed = conjugate_posterior(system, mean, trial, moments, counts, power, triangles, covariances)
        taken = accept(proposed + _prior_over_guess(prior, trial) - density - _prior_over_guess(prior, hyper), rng)
        if taken:
            density = proposed
            copy_into(hyper, trial)
    if not taken:
        conjugate_posterior(system, mean, hyper, moments, counts, power, triangles, covariances)
    return density


@kernel
def _prior_over_guess(prior: ConjugatePrior, hyper: Vector) -> float:
    """The log of the ratio of the two densities, less a constant."""
    count, total = prior.guessed.size, 0.0
    standard = np.zeros(count)
    for a in range(count):
        h = prior.guessed[a]
        log_value = np.log(hyper[h])
        total += prior.hyper_shape[h] * log_value - prior.hyper_rate[h] * hyper[h]
        for b in range(a + 1):
            standard[b] += prior.guess_root[a, b] * (log_value - prior.guess_mean[a])
    return total + 0.5 * (_DEGREES_OF_FREEDOM + count) * math.log1p(
        dot(standard, standard, count) / _DEGREES_OF_FREEDOM
    )


@kernel
def _draw_all(
    system: System, state: Vector, moments: Array, counts: Vector, power: float, learns: bool, rng: np.random.Generator
) -> None:
    """Draw the hyperparameters if it ``learns``, and then the rest. Nothing changes unless the VARs come out stable."""
    trial, mean = state.copy(), prior_mean(system, state)
    hyper = trial[system.places.hyperparameters]
    triangles, covariances = np.empty_like(moments), empty_wishart(system)
    density = conjugate_posterior(system, mean, hyper, moments, counts, power, triangles, covariances)
    if not math.isfinite(density):
        raise FloatingPointError("The data do not determine the coefficients. Use a tighter prior.")
    tries = STABLE_TRIES
    if learns:
        _update_hyperparameters(system, mean, hyper, density, moments, counts, power, triangles, covariances, rng)
        # That move ignored the limit to stable VARs, so it stands or falls with the one draw that follows it.
        tries = 1
    for _ in range(tries):
        if _draw_if_stable(system, mean, triangles, covariances, trial, rng):
            copy_into(state, trial)
            break


@kernel
def update_conjugate(
    system: System, state: Vector, moments: Array, counts: Vector, power: float, rng: np.random.Generator
) -> None:
    """Draw any learned hyperparameters, the covariances and the coefficients from their joint posterior."""
    learns = len(system.conjugate.directions) > 0
    _draw_all(system, state, moments, counts, power, learns, rng)
    if learns and system.coefs.stability.lagged > 0:
        # The one try may have failed, so the rest is drawn again, at whichever hyperparameters stood.
        _draw_all(system, state, moments, counts, power, False, rng)


@kernel
def refit(
    system: System, state: Vector, moments: Array, counts: Vector, redraw: bool, rng: np.random.Generator
) -> float:
    """As :func:`~creditshocks.kernels.priors.requests.refit`. The proposal is the exact posterior."""
    mean, hyper = prior_mean(system, state), state[system.places.hyperparameters]
    triangles, covariances = np.empty_like(moments), empty_wishart(system)
    log_weight = conjugate_posterior(system, mean, hyper, moments, counts, 1.0, triangles, covariances)
    if not math.isfinite(log_weight):
        return np.nan
    if redraw and not _draw_if_stable(system, mean, triangles, covariances, state, rng):
        return np.nan
    return log_weight


@kernel
def prior_of_level(system: System, state: Vector, whitener: Array) -> tuple[float, float]:
    """The shape and rate with which the prior, the coefficients' included, resists a factor on the covariances."""
    hyper = state[system.places.hyperparameters]
    shape, rate = wishart.prior_of_level(system, state, _variance_scale(system, hyper), whitener)
    deviations, white = deviations_by_cell(system, state), np.empty(system.width)
    for k in range(system.regimes):
        diagonal, rows = _diagonal_and_dummies(system.conjugate, hyper, k)
        for j in range(system.equations):
            for i in range(system.width):
                white[i] = 0.0
                for m in range(j + 1):
                    white[i] += whitener[k, j, m] * deviations[k, m, i]
                if 0.0 < diagonal[i] < PINNED:
                    shape += 0.5
                    rate += 0.5 * diagonal[i] * white[i] ** 2
            for row in range(len(rows)):
                rate += 0.5 * dot(rows[row], white, system.width) ** 2
    return shape, rate

"""The Gibbs update that all models share: every regime's VAR, given the rows that belong to it.

A chain's whole state is one flat vector, so it can be swapped, permuted, saved and sent elsewhere as it is.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra import covariance
from creditshocks.kernels.algebra.linalg import copy_into, cross_products
from creditshocks.kernels.algebra.regression import (
    STABLE_TRIES,
    Layout,
    Regression,
    all_stable,
    compute_score,
    draw_coefficients,
    fill,
    residual_scatter,
)
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.priors.conjugate import Ridge, conjugate_posterior, draw_conjugate
from creditshocks.kernels.priors.horseshoe import HORSESHOE, update_horseshoe
from creditshocks.kernels.priors.normal_gamma import update_normal_gamma
from creditshocks.kernels.priors.ssvs import SPIKE_AND_SLAB, update_ssvs
from creditshocks.kernels.records import Record

CONJUGATE, WISHART, TRIANGULAR = 0, 1, 2

# The prior precision that holds at zero a coefficient that a regime leaves out.
PINNED = 1e40

# A state's parts, in order, after the coefficients'. A layout has four: deviations, locals, scales and shapes.
FACTOR, VARIANCES, TIGHTNESS, RULE = 4, 8, 9, 10

_MOST_SLICES = 7


class System(Record):
    """The fixed description of a set of VARs and their prior.

    ``kind`` says how coefficients and covariance are drawn. ``bounds`` cuts a state into its parts. ``factors`` is the
    number of distinct triangular factors.
    """

    kind: int
    regimes: int
    equations: int
    width: int
    factors: int
    coefs: Layout
    factor: Layout
    variance_prior: Matrix
    ridge: Ridge
    bounds: Indices


@kernel
def unpack(system: System, state: Vector) -> tuple[Array, Array]:
    """Coefficients (regime, equation, regressor) and whiteners (regime, equation, equation)."""
    bounds, size = system.bounds, system.equations
    coefs = np.zeros((system.regimes, size, system.width))
    whitener = np.empty((system.regimes, size, size))
    fill(system.coefs.cells, system.coefs.normal[0], state[: bounds[1]], coefs)
    variances = state[bounds[VARIANCES] : bounds[TIGHTNESS]].reshape(-1, size)
    covariance.fill_whitener(state[bounds[FACTOR] : bounds[FACTOR + 1]], variances, whitener)
    return coefs, whitener


@kernel
def prior_mean(system: System) -> Array:
    """(regime, equation, regressor)."""
    mean = np.zeros((system.regimes, system.equations, system.width))
    fill(system.coefs.cells, system.coefs.normal[0], np.zeros(system.bounds[1]), mean)
    return mean


@kernel
def fills_regimes(path: Indices, regimes: int, fewest: int) -> bool:
    """Whether ``path`` gives every regime at least ``fewest`` rows."""
    for regime in range(regimes if fewest else 0):
        count = 0
        for t in range(path.size):
            count += path[t] == regime
        if count < fewest:
            return False
    return True


@kernel
def gather_moments(joined: Matrix, path: Indices, moments: Array, counts: Vector) -> None:
    """The cross-products and the number of the rows of ``joined`` that ``path`` gives to each regime."""
    rows = np.empty_like(joined)
    for regime in range(counts.size):
        count = 0
        for t in range(len(joined)):
            if path[t] == regime:
                for i in range(joined.shape[1]):
                    rows[count, i] = joined[t, i]
                count += 1
        counts[regime] = count
        cross_products(rows[:count], moments[regime])


@kernel
def _update_conjugate(
    system: System, state: Vector, moments: Array, counts: Vector, power: float, rng: np.random.Generator
) -> None:
    """Slice-sample any learned hyperparameters from their marginal posterior, then draw all else exactly."""
    bounds, size, layout = system.bounds, system.equations, system.coefs
    ridge, prior, mean = system.ridge, system.variance_prior, prior_mean(system)
    trial = state.copy()
    variances = trial[bounds[VARIANCES] : bounds[TIGHTNESS]].reshape(-1, size)
    factor, hyper = trial[bounds[FACTOR] : bounds[FACTOR + 1]], trial[bounds[TIGHTNESS] : bounds[RULE]]
    triangles = np.empty_like(moments)
    roots = np.empty((system.factors, size, size))
    posterior = np.empty((2, len(variances), size))
    coefs = np.empty_like(mean)
    whitener = np.empty((system.regimes, size, size))

    # Under the limit to stable draws new hyperparameters stand or fall with the one draw that follows them, and a
    # second pass then redraws the rest at whichever stood.
    learning = len(ridge.directions)
    for _ in range(2 if learning and layout.lagged else 1):
        copy_into(hyper, state[bounds[TIGHTNESS] : bounds[RULE]])
        density = conjugate_posterior(ridge, mean, prior, hyper, moments, counts, power, triangles, roots, posterior)
        if not math.isfinite(density):
            raise FloatingPointError("The data do not determine the coefficients. Use a tighter prior.")
        for turn in range(min(learning, _MOST_SLICES)):
            # The first directions matter most. Among many series, the rest of the turns go to a few at random.
            chosen = turn if learning <= _MOST_SLICES or turn < 4 else 4 + int(rng.random() * (learning - 4))
            direction, start, level = ridge.directions[chosen], hyper.copy(), density - rng.standard_exponential()
            low = -5.0 * rng.random()
            high = low + 5.0
            while True:
                step, change = low + (high - low) * rng.random(), 0.0
                for h in range(hyper.size):
                    hyper[h] = start[h] * math.exp(step * direction[h])
                    change += ridge.prior[0, h] * step * direction[h] - ridge.prior[1, h] * (hyper[h] - start[h])
                density = conjugate_posterior(
                    ridge, mean, prior, hyper, moments, counts, power, triangles, roots, posterior
                )
                if density + change >= level or high - low < 1e-12:
                    break
                low, high = (step, high) if step < 0.0 else (low, step)
        for _ in range(1 if learning else STABLE_TRIES):
            covariance.draw_wishart(roots, posterior, factor, variances, rng)
            covariance.fill_whitener(factor, variances, whitener)
            draw_conjugate(triangles, whitener, coefs, rng)
            if all_stable(layout, coefs, 0, system.regimes):
                for p in range(bounds[1]):
                    trial[p] = coefs[layout.cells[2, p], layout.cells[0, p], layout.cells[1, p]] - layout.normal[0, p]
                copy_into(state, trial)
                break
        learning = 0


@kernel
def regression_at(
    bounds: Indices, state: Vector, moments: Array, precision: Array, coefs: Array, score: Array
) -> Regression:
    """``bounds`` starts at one layout's parts."""
    deviation, local = state[bounds[0] : bounds[1]], state[bounds[1] : bounds[2]]
    scale, shape = state[bounds[2] : bounds[3]], state[bounds[3] : bounds[4]]
    return Regression(deviation, local, scale, shape, moments, precision, coefs, score)


@kernel
def _update_errors(
    system: System, state: Vector, scatter: Array, counts: Vector, power: float, rng: np.random.Generator
) -> None:
    bounds, size = system.bounds, system.equations
    variances = state[bounds[VARIANCES] : bounds[TIGHTNESS]].reshape(-1, size)
    factor = state[bounds[FACTOR] : bounds[FACTOR + 1]]
    if system.kind == WISHART:
        roots = np.empty((system.factors, size, size))
        posterior = np.empty((2, len(variances), size))
        if not math.isfinite(
            covariance.wishart_posterior(system.variance_prior, scatter, counts, power, roots, posterior)
        ):
            raise FloatingPointError("The data do not determine the covariance. Use a tighter prior.")
        covariance.draw_wishart(roots, posterior, factor, variances, rng)
        return
    # The triangular factor is a regression of each error on those before it.
    slopes = np.zeros(scatter.shape)
    precision = np.zeros(scatter.shape)
    score = scatter.copy()
    fill(system.factor.cells, system.factor.normal[0], factor, slopes)
    for regime in range(counts.size):
        for j in range(size):
            precision[regime, j, j] = power / variances[min(regime, len(variances) - 1), j]
            for m in range(j):
                for i in range(size):
                    score[regime, j, i] -= slopes[regime, j, m] * scatter[regime, m, i]
    if size > 1:
        at = regression_at(bounds[FACTOR:], state, scatter, precision, slopes, score)
        draw_coefficients(system.factor, at, rng)
        update_normal_gamma(system.factor, at, rng)
    covariance.draw_variances(system.variance_prior, slopes, score, counts, power, variances, rng)


@borrowing
def update_coefficients(layout: Layout, at: Regression, redraw: bool, rng: np.random.Generator) -> None:
    """The coefficients if ``redraw``, then whatever scales their prior learns."""
    if redraw:
        draw_coefficients(layout, at, rng)
    if layout.family == HORSESHOE:
        update_horseshoe(layout, at, rng)
    elif layout.family == SPIKE_AND_SLAB:
        update_ssvs(layout, at, rng)
    elif at.scale.size:
        update_normal_gamma(layout, at, rng)


@kernel
def update_system(
    system: System,
    state: Vector,
    moments: Array,
    counts: Vector,
    power: float,
    sweeps: int,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Update coefficients, covariances and the prior's variables ``sweeps`` times; return the log-likelihood.

    ``moments`` is (regime, width + equation, width + equation), the cross-products of [X Y] over ``counts`` rows. The
    likelihood is raised to ``power``. ``redraw`` is False when the caller has just drawn the coefficients itself.
    """
    log_likelihood = 0.0
    for sweep in range(sweeps):
        if system.kind == CONJUGATE:
            _update_conjugate(system, state, moments, counts, power, rng)
        coefs, whitener = unpack(system, state)
        score = np.empty_like(coefs)
        scatter = np.empty_like(whitener)
        compute_score(moments, coefs, score)
        if system.kind != CONJUGATE:
            precision = np.empty_like(whitener)
            covariance.fill_precision(whitener, power, precision)
            at = regression_at(system.bounds, state, moments, precision, coefs, score)
            update_coefficients(system.coefs, at, redraw or sweep > 0, rng)
        residual_scatter(moments, coefs, score, scatter)
        if system.kind != CONJUGATE:
            _update_errors(system, state, scatter, counts, power, rng)
            whitener = unpack(system, state)[1]
        log_likelihood = covariance.log_likelihood(whitener, scatter, counts)
    return log_likelihood

"""Sweeps of the VARs and their volatility, given each date's regime.

Both take ``rows`` of [X Y] and their ``path`` of regimes. They update ``state``, the volatility's ``part`` and the
``weighting`` that goes with it, leave the last ``shocks`` (time, shock) behind, and return the log-likelihood.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI, fill_precision
from creditshocks.kernels.algebra.layers import Weighting, rotated, weighted_moments
from creditshocks.kernels.algebra.linalg import dot, log_diagonal, row_products, solve_lower
from creditshocks.kernels.algebra.regression import Layout, compute_score, fill, residual_scatter
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors.conjugate import ridge_rows, variance_prior_at
from creditshocks.kernels.system import (
    CONJUGATE,
    FACTOR,
    PINNED,
    RULE,
    TIGHTNESS,
    TRIANGULAR,
    VARIANCES,
    System,
    regression_at,
    unpack,
    update_coefficients,
    update_system,
)
from creditshocks.kernels.volatility.impact import draw_raw, draw_rows, take_apart, turn_pairs
from creditshocks.kernels.volatility.scales import STOCHASTIC, Process, update_scales


@kernel
def _fill_shocks(rows: Matrix, path: Indices, coefs: Array, unmixing: Array, shocks: Matrix) -> None:
    regimes, size, width = coefs.shape
    loadings = np.zeros((regimes * size, width + size))
    for k in range(regimes):
        for j in range(size):
            for m in range(size):
                loadings[k * size + j, width + m] = unmixing[k, j, m]
                for i in range(width):
                    loadings[k * size + j, i] -= unmixing[k, j, m] * coefs[k, m, i]
    every = row_products(rows, loadings)
    for t in range(len(rows)):
        for j in range(size):
            shocks[t, j] = every[t, path[t] * size + j]


@kernel
def _constants(whitener: Array, counts: Vector) -> float:
    total, size = 0.0, whitener.shape[1]
    for k in range(counts.size):
        total += counts[k] * (log_diagonal(whitener[k], size) - 0.5 * size * LOG_TWO_PI)
    return total


@kernel
def _level_prior(system: System, state: Vector, coefs: Array, whitener: Array) -> tuple[float, float]:
    """The shape and rate with which the prior resists a common factor on every covariance."""
    bounds, size = system.bounds, system.equations
    hyper = state[bounds[TIGHTNESS] : bounds[RULE]]
    prior, shape, rate = variance_prior_at(system.variance_prior, hyper), 0.0, 0.0
    for p in range(bounds[TIGHTNESS] - bounds[VARIANCES]):
        shape += prior[0, p % size]
        rate += prior[1, p % size] / state[bounds[VARIANCES] + p]
    for k in range(0 if system.kind == TRIANGULAR else system.factors):
        for j in range(size):
            for m in range(j):
                shape, rate = shape + 0.5, rate + prior[1, m] * whitener[k, j, m] ** 2
    if system.kind == CONJUGATE:
        fill(system.coefs.cells, np.zeros(bounds[1]), state[: bounds[1]], coefs)
        for k in range(system.regimes):
            (diagonal, rows), white = ridge_rows(system.ridge, hyper, k), np.empty(system.width)
            for j in range(size):
                for i in range(system.width):
                    white[i] = 0.0
                    for m in range(j + 1):
                        white[i] += whitener[k, j, m] * coefs[k, m, i]
                    if 0.0 < diagonal[i] < PINNED:
                        shape, rate = shape + 0.5, rate + 0.5 * diagonal[i] * white[i] ** 2
                for row in range(len(rows)):
                    rate += 0.5 * dot(rows[row], white, system.width) ** 2
    return max(shape, 0.0), rate


@kernel
def sweep_one_scale(
    system: System,
    process: Process,
    rows: Matrix,
    path: Indices,
    state: Vector,
    part: Vector,
    weighting: Weighting,
    shocks: Matrix,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """One scale a date only weights the cross-products, so the VARs are updated as under constant variance."""
    moments, counts = np.empty((system.regimes, rows.shape[1], rows.shape[1])), np.empty(system.regimes)
    level, log_likelihood = np.zeros((1, 3)), 0.0
    for _ in range(sweeps):
        for k in range(system.regimes):
            counts[k] = weighted_moments(rows, weighting.weights, path, k, moments[k : k + 1])
        update_system(system, state, moments, counts, power, 1, True, rng)
        coefs, whitener = unpack(system, state)
        _fill_shocks(rows, path, coefs, whitener, shocks)
        if process.kind == STOCHASTIC:
            level[0, 0], level[0, 1] = _level_prior(system, state, coefs, whitener)
        log_likelihood = update_scales(process, part, shocks, power, level, weighting.weights, rng)
        log_likelihood += _constants(whitener, counts)
        for p in range(system.bounds[VARIANCES], system.bounds[TIGHTNESS]):
            state[p] *= math.exp(-level[0, 2])
    return log_likelihood


@kernel
def _draw_impact(
    prior: Matrix,
    whitener: Matrix,
    rotation: Matrix,
    scatter: Array,
    count: float,
    power: float,
    unmixing: Matrix,
    rng: np.random.Generator,
) -> None:
    """From ``scatter`` (regime x shock, equation, equation) of the regimes that share it, which have ``count`` rows."""
    size = len(unmixing)
    total, columns = np.zeros((size, size, size)), np.empty((size, size))
    for layer in range(len(scatter)):
        for a in range(size):
            for b in range(size):
                total[layer % size, a, b] += power * scatter[layer, a, b]
    for j in range(size):
        for i in range(size):
            total[j, i, i] += 2.0 * prior[1, i]
            columns[j, i] = rotation[i, j]
        solve_lower(whitener, columns[j], size)
    draw_rows(unmixing, columns, total, power * count + 2.0 * prior[0, 0] - 1.0, rng)
    turn_pairs(unmixing, total, rng)


@kernel
def sweep_by_shock(
    system: System,
    layout: Layout,
    raw: Array,
    process: Process,
    rows: Matrix,
    path: Indices,
    state: Vector,
    part: Vector,
    weighting: Weighting,
    shocks: Matrix,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Each shock of each regime is a regression of its own, whose precision has rank one.

    ``layout`` ties a regime's coefficients over its shocks. Their draws are then from the full conditional, which takes
    in all that every shock says of every equation. ``raw`` receives the normals behind the rotations.
    """
    (weights, rotation), bounds, prior = weighting, system.bounds, system.variance_prior
    regimes, size, factors = system.regimes, system.equations, system.factors
    moments, counts = np.empty((regimes * size, rows.shape[1], rows.shape[1])), np.empty(regimes)
    tied, score = np.zeros((regimes * size, size, system.width)), np.empty((regimes * size, size, system.width))
    precision, scatter = np.empty((regimes * size, size, size)), np.empty((regimes * size, size, size))
    level, log_likelihood, sharing = np.empty((size, 3)), 0.0, regimes // factors
    fill(layout.cells, layout.normal[0], state[: bounds[1]], tied)
    whitener = unpack(system, state)[1]
    for _ in range(sweeps):
        unmixing = rotated(whitener, rotation)
        for k in range(regimes):
            counts[k] = weighted_moments(rows, weights, path, k, moments[k * size : (k + 1) * size])
        fill_precision(unmixing.reshape(regimes * size, 1, size), power, precision)
        compute_score(moments, tied, score)
        update_coefficients(layout, regression_at(bounds, state, moments, precision, tied, score), True, rng)
        residual_scatter(moments, tied, score, scatter)
        level.fill(0.0)
        for f in range(factors):
            own, count = scatter[f * size : (f + sharing) * size], counts[f : f + sharing].sum()
            _draw_impact(prior, whitener[f], rotation[f], own, count, power, unmixing[f], rng)
            for j in range(size):
                level[j, 0] += prior[0, size - 1]
                for i in range(size):
                    level[j, 1] += prior[1, i] * unmixing[f, j, i] ** 2
                    for k in range(f + 1, f + sharing):
                        unmixing[k, j, i] = unmixing[f, j, i]
        _fill_shocks(rows, path, unpack(system, state)[0], unmixing, shocks)
        log_likelihood = update_scales(process, part, shocks, power, level, weights, rng)
        for f in range(factors):
            for j in range(size):
                for i in range(size):
                    unmixing[f, j, i] *= math.exp(0.5 * level[j, 2])
            factor = state[bounds[FACTOR] + f * size * (size - 1) // 2 :]
            take_apart(unmixing[f], rotation[f], factor, state[bounds[VARIANCES] + f * size :])
        whitener = unpack(system, state)[1]
        log_likelihood += _constants(whitener, counts) - 0.5 * len(rows) * level[:, 2].sum()
    for f in range(factors):
        draw_raw(rotation[f], raw[f], rng)
    return log_likelihood

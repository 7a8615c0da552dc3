"""A country's Gibbs sweep: a VAR's, with any cointegrating relations.

The regression is Y = X G' + Z B' A + E. G and the covariance belong to a :class:`System`. The loadings A
(relation, equation) and the vectors B (relation, long-run regressor) have independent normal priors, so the space
that B spans is uniform. A state is the system's, then A and B.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import fill_precision, log_likelihood
from creditshocks.kernels.algebra.layers import Weighting, rotated, weighted_moments
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    copy_into,
    dot,
    multiply,
    row_products,
    scaled_identity,
    solve_lower,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.variates import generalized_inverse_gaussian
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.system import RULE, System, unpack, update_system


class Relations(NamedTuple):
    """Their number, the long-run regressors' and the precision of the loadings' prior."""

    rank: int
    long: int
    loading_precision: float


@kernel
def _draw_normal(precision: Matrix, linear: Vector, target: Vector, rng: np.random.Generator) -> None:
    """``target`` ~ N(precision^-1 linear, precision^-1). Both inputs are overwritten."""
    if not cholesky(precision, target.size):
        raise FloatingPointError("The data do not determine the long-run relations.")
    solve_lower(precision, linear, target.size)
    for i in range(target.size):
        target[i] = linear[i] + rng.standard_normal()
    solve_lower_transposed(precision, target, target.size)


@kernel
def _add_kronecker(left: Matrix, right: Matrix, total: Matrix) -> None:
    """To the lower triangle of ``total``."""
    columns = len(right)
    for i in range(len(left)):
        for a in range(columns):
            for j in range(i + 1):
                for b in range(columns):
                    total[i * columns + a, j * columns + b] += left[i, j] * right[a, b]


@kernel
def _rebalance(loadings: Matrix, vectors: Matrix, ridge: float, rng: np.random.Generator) -> None:
    """Exact draws of the scalings and shears that leave A'B as it is, along which the two conditionals crawl."""
    rank, size = loadings.shape
    long = vectors.shape[1]
    for j in range(rank):
        chi, psi = ridge * dot(loadings[j], loadings[j], size), long * dot(vectors[j], vectors[j], long)
        scale = math.sqrt(generalized_inverse_gaussian(0.5 * (long - size), chi, psi, rng))
        for i in range(size):
            loadings[j, i] /= scale
        for i in range(long):
            vectors[j, i] *= scale
        for k in range(rank):
            if k != j:
                precision = long * dot(vectors[k], vectors[k], long) + ridge * dot(loadings[j], loadings[j], size)
                linear = ridge * dot(loadings[k], loadings[j], size) - long * dot(vectors[j], vectors[k], long)
                shear = (linear + math.sqrt(precision) * rng.standard_normal()) / precision
                for i in range(size):
                    loadings[k, i] -= shear * loadings[j, i]
                for i in range(long):
                    vectors[j, i] += shear * vectors[k, i]


@kernel
def _update_relations(
    loadings: Matrix,
    vectors: Matrix,
    moments: Array,
    coefs: Matrix,
    whitener: Array,
    power: float,
    ridge: float,
    rng: np.random.Generator,
) -> None:
    """Draw A given B, then B given A. ``moments`` and ``whitener`` are by layer."""
    size, width = coefs.shape
    layers, long = len(moments), vectors.shape[1]
    levels, precision, pull = np.empty((layers, long, long)), np.empty((layers, size, size)), np.zeros((long, size))
    fill_precision(whitener, power, precision)
    for layer in range(layers):
        for a in range(long):
            row = moments[layer, width + size + a]
            copy_into(levels[layer, a], row[width + size :])
            for j in range(size):
                cross = row[width + j] - dot(row, coefs[j], width)
                for m in range(size):
                    pull[a, m] += cross * precision[layer, j, m]
    total, linear = scaled_identity(loadings.size, ridge), np.empty(loadings.shape)
    multiply(vectors, False, pull, False, linear)
    for layer in range(layers):
        _add_kronecker(row_products(row_products(vectors, levels[layer]), vectors), precision[layer], total)
    _draw_normal(total, linear.reshape(-1), loadings.reshape(-1), rng)
    total = scaled_identity(vectors.size, float(long))
    for layer in range(layers):
        _add_kronecker(row_products(row_products(loadings, precision[layer]), loadings), levels[layer], total)
    _draw_normal(total, row_products(loadings, pull).reshape(-1), vectors.reshape(-1), rng)
    _rebalance(loadings, vectors, ridge, rng)


@kernel
def _error_map(coefs: Matrix, loadings: Matrix, vectors: Matrix) -> Matrix:
    """(equation, column): [-G, I, -A'B], which turns a row of [X Y Z] into its errors."""
    size, width = coefs.shape
    mapping = np.zeros((size, width + size + vectors.shape[1]))
    for j in range(size):
        mapping[j, width + j] = 1.0
        for i in range(width):
            mapping[j, i] = -coefs[j, i]
        for k in range(len(vectors)):
            for i in range(vectors.shape[1]):
                mapping[j, width + size + i] -= loadings[k, j] * vectors[k, i]
    return mapping


@kernel
def _reduce(moments: Matrix, mapping: Matrix, width: int, reduced: Matrix) -> None:
    """What the system sees: the cross-products of X and of Y less its long-run part, which ``mapping`` gives."""
    half = row_products(mapping, moments)
    scatter = row_products(half, mapping)
    for a in range(width):
        for b in range(width):
            reduced[a, b] = moments[a, b]
    for j in range(len(mapping)):
        for i in range(width):
            reduced[width + j, i] = reduced[i, width + j] = half[j, i]
        for m in range(len(mapping)):
            reduced[width + j, width + m] = scatter[j, m]


@kernel
def _parts(system: System, relations: Relations, state: Vector) -> tuple[Matrix, Matrix]:
    """A and B."""
    size, (rank, long, _), first = system.equations, relations, system.bounds[RULE]
    loadings = state[first : first + rank * size].reshape(rank, size)
    return loadings, state[first + rank * size : first + rank * (size + long)].reshape(rank, long)


@kernel
def move_weighted(
    system: System,
    relations: Relations,
    rows: Matrix,
    weighting: Weighting,
    state: Vector,
    power: float,
    rng: np.random.Generator,
) -> None:
    """Draw the relations under a volatility, from ``rows`` of [X Y Z]."""
    (loadings, vectors), (weights, rotation) = _parts(system, relations, state), weighting
    coefs, whitener = unpack(system, state)
    moments = np.empty((weights.shape[1], rows.shape[1], rows.shape[1]))
    weighted_moments(rows, weights, np.full(len(rows), relations.rank), relations.rank, moments)
    layers = rotated(whitener, rotation)[0].reshape(len(moments), -1, system.equations)
    _update_relations(loadings, vectors, moments, coefs[0], layers, power, relations.loading_precision, rng)


@kernel
def sweep_country(
    system: System,
    relations: Relations,
    moments: Array,
    counts: Vector,
    state: Vector,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Update ``state`` under the likelihood to ``power``. ``moments`` (1, column, column) are those of [X Y Z]."""
    size, width = system.equations, system.width
    loadings, vectors = _parts(system, relations, state)
    none, reduced = np.zeros((size, width)), np.empty((1, width + size, width + size))
    coefs, whitener = unpack(system, state)
    for sweep in range(sweeps):
        if sweep == 0 or relations.rank:
            _reduce(moments[0], _error_map(none, loadings, vectors), width, reduced[0])
        update_system(system, state, reduced, counts, power, 1, True, rng)
        coefs, whitener = unpack(system, state)
        if relations.rank:
            _update_relations(loadings, vectors, moments, coefs[0], whitener, power, relations.loading_precision, rng)
    mapping = _error_map(coefs[0], loadings, vectors)
    return log_likelihood(
        whitener, row_products(row_products(mapping, moments[0]), mapping).reshape(1, size, size), counts
    )

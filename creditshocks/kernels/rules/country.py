"""The cointegrating relations of a country in error-correction form (Koop, Leon-Gonzalez and Strachan 2010).

The regression is Y = X G' + Z B' A + E. G and the covariance belong to a :class:`System`, which sees Y less its
long-run part. The loadings A (relation, equation) and the vectors B (relation, long-run regressor) have independent
normal priors, so the space that B spans is uniform. The rule's part of a state is A, then B. A country in levels has
neither, nor any Z.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import fill_precision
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
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated, weighted_moments
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.rules.steps import REGIMES
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import System, unpack


class Relations(Record):
    rank: int
    # The columns of Z.
    long_run_regressors: int
    loading_precision: float
    # (1, column, column): the cross-products of [X Y Z] as they were observed.
    moments: Array


@kernel
def short_run_moments(relations: Relations, system: System, rows: Rows, state: Vector, sums: Sums, number: int) -> None:
    """The cross-products of X and of Y less its long-run part."""
    if number > 0 and relations.rank == 0:
        return
    loadings, vectors = _loadings_and_vectors(relations, system, state)
    mapping = _error_map(np.zeros((system.equations, system.width)), loadings, vectors)
    _reduce(_all_moments(relations, rows)[0], mapping, system.width, sums.moments[0])
    sums.counts[0] = len(rows.values)


@kernel
def update_relations(
    relations: Relations, system: System, rows: Rows, state: Vector, sums: Sums, power: float, rng: np.random.Generator
) -> None:
    """Draw A and B given the short-run coefficients and the covariance. ``sums.scatter`` follows them."""
    if relations.rank == 0:
        return
    loadings, vectors = _loadings_and_vectors(relations, system, state)
    moments, coefs = _all_moments(relations, rows), sums.coefs[0]
    _draw_loadings_and_vectors(
        loadings, vectors, moments, coefs, sums.unmixing, power, relations.loading_precision, rng
    )
    mapping = _error_map(coefs, loadings, vectors)
    multiply(row_products(mapping, moments[0]), False, mapping, True, sums.scatter[0])


@kernel
def update_weighted_relations(
    relations: Relations,
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> int:
    """Draw A and B under a volatility, given all else."""
    if relations.rank == 0:
        return REGIMES
    loadings, vectors = _loadings_and_vectors(relations, system, state)
    coefs, whitener = unpack(system, state)
    moments = _all_moments(relations, rows)
    by_layer = rotated(whitener, rows.rotation).reshape(len(moments), -1, system.equations)
    _draw_loadings_and_vectors(loadings, vectors, moments, coefs[0], by_layer, power, relations.loading_precision, rng)
    return REGIMES


@kernel
def short_run_rows(relations: Relations, system: System, rows: Rows, state: Vector) -> None:
    """X, and Y less its long-run part."""
    loadings, vectors = _loadings_and_vectors(relations, system, state)
    width, mapping = system.width, _error_map(np.zeros((system.equations, system.width)), loadings, vectors)
    short_run = row_products(rows.values, mapping)
    for t in range(len(short_run)):
        copy_into(rows.regression[t], rows.values[t, :width])
        copy_into(rows.regression[t, width:], short_run[t])


@kernel
def _loadings_and_vectors(relations: Relations, system: System, state: Vector) -> tuple[Matrix, Matrix]:
    """Views of A and B."""
    rank, size, part = relations.rank, system.equations, state[system.places.rule]
    return part[: rank * size].reshape(rank, size), part[rank * size :].reshape(rank, relations.long_run_regressors)


@kernel
def _all_moments(relations: Relations, rows: Rows) -> Array:
    """(layer, column, column): the weighted cross-products of [X Y Z]."""
    if rows.as_observed:
        return relations.moments
    columns = rows.values.shape[1]
    moments = np.empty((rows.weights.shape[1], columns, columns))
    weighted_moments(rows.values, rows.weights, rows.path, moments, np.empty(1))
    return moments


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
def _rebalance(loadings: Matrix, vectors: Matrix, loading_precision: float, rng: np.random.Generator) -> None:
    """Exact draws of the scalings and shears that leave A'B as it is, along which the two conditionals crawl."""
    rank, size = loadings.shape
    long = vectors.shape[1]
    for j in range(rank):
        chi = loading_precision * dot(loadings[j], loadings[j], size)
        psi = long * dot(vectors[j], vectors[j], long)
        scale = math.sqrt(generalized_inverse_gaussian(0.5 * (long - size), chi, psi, rng))
        for i in range(size):
            loadings[j, i] /= scale
        for i in range(long):
            vectors[j, i] *= scale
        for k in range(rank):
            if k != j:
                precision = long * dot(vectors[k], vectors[k], long) + loading_precision * dot(
                    loadings[j], loadings[j], size
                )
                linear = loading_precision * dot(loadings[k], loadings[j], size) - long * dot(
                    vectors[j], vectors[k], long
                )
                shear = (linear + math.sqrt(precision) * rng.standard_normal()) / precision
                for i in range(size):
                    loadings[k, i] -= shear * loadings[j, i]
                for i in range(long):
                    vectors[j, i] += shear * vectors[k, i]


@kernel
def _draw_loadings_and_vectors(
    loadings: Matrix,
    vectors: Matrix,
    moments: Array,
    coefs: Matrix,
    whitener: Array,
    power: float,
    loading_precision: float,
    rng: np.random.Generator,
) -> None:
    """Draw A from its normal conditional given B, then B given A. ``moments`` and ``whitener`` are by layer."""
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
    total, linear = scaled_identity(loadings.size, loading_precision), np.empty(loadings.shape)
    multiply(vectors, False, pull, False, linear)
    for layer in range(layers):
        _add_kronecker(row_products(row_products(vectors, levels[layer]), vectors), precision[layer], total)
    _draw_normal(total, linear.reshape(-1), loadings.reshape(-1), rng)
    total = scaled_identity(vectors.size, float(long))
    for layer in range(layers):
        _add_kronecker(row_products(row_products(loadings, precision[layer]), loadings), levels[layer], total)
    _draw_normal(total, row_products(loadings, pull).reshape(-1), vectors.reshape(-1), rng)
    _rebalance(loadings, vectors, loading_precision, rng)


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

"""A country's Gibbs sweep: a VAR's, with any cointegrating relations and missing values.

The regression is Y = X G' + Z B' A + E. G and the covariance belong to a :class:`System`. The loadings A
(relation, equation) and the vectors B (relation, long-run regressor) have independent normal priors, so the space
that B spans is uniform. A state is the system's, then A, B and the missing values.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import fill_precision, log_likelihood
from creditshocks.kernels.algebra.linalg import cholesky, dot, solve_lower, solve_lower_transposed
from creditshocks.kernels.algebra.regression import compute_score, draw_coefficients, residual_scatter
from creditshocks.kernels.algebra.variates import generalized_inverse_gaussian
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors.normal_gamma import update_centred
from creditshocks.kernels.system import RULE, TRIANGULAR, System, _update_errors, unpack, update_system


class CountryData(NamedTuple):
    """Rows of [X Y Z]: the first are ``head`` plus ``effects`` (gap, row, column) times the missing values.

    ``rest`` holds the cross-products of the others, and ``rows`` counts all. ``gap_precision`` is that of each
    missing value's prior, zero where the likelihood alone gives its density.
    """

    head: Matrix
    effects: Array
    gap_precision: Vector
    rest: Matrix
    rows: float
    rank: int
    loading_precision: float


@kernel
def _product(left: Matrix, right: Matrix) -> Matrix:
    """``left`` times the transpose of ``right``."""
    result = np.empty((len(left), len(right)))
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0.0
            for m in range(left.shape[1]):
                total += left[i, m] * right[j, m]
            result[i, j] = total
    return result


@kernel
def _transposed(matrix: Matrix) -> Matrix:
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@kernel
def _draw_normal(precision: Matrix, linear: Vector, target: Vector, rng: np.random.Generator) -> None:
    """``target`` ~ N(precision^-1 linear, precision^-1). Both inputs are overwritten."""
    if not cholesky(precision, target.size):
        raise FloatingPointError("The data do not determine the long-run relations or the missing values.")
    solve_lower(precision, linear, target.size)
    for i in range(target.size):
        target[i] = linear[i] + rng.standard_normal()
    solve_lower_transposed(precision, target, target.size)


@kernel
def _draw_matrix(
    left: Matrix, right: Matrix, linear: Matrix, ridge: float, target: Matrix, rng: np.random.Generator
) -> None:
    """A normal draw whose precision is the Kronecker product of ``left`` and ``right``, plus ``ridge``."""
    size, columns = target.size, len(right)
    precision = np.empty((size, size))
    for i in range(len(left)):
        for a in range(columns):
            for j in range(i + 1):
                for b in range(columns):
                    precision[i * columns + a, j * columns + b] = left[i, j] * right[a, b]
            precision[i * columns + a, i * columns + a] += ridge
    _draw_normal(precision, linear.reshape(size), target.reshape(size), rng)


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
    moments: Matrix,
    coefs: Matrix,
    whitener: Matrix,
    power: float,
    ridge: float,
    rng: np.random.Generator,
) -> None:
    """Draw A given B, then B given A."""
    size, width = coefs.shape
    long = vectors.shape[1]
    levels, cross = np.empty((long, long)), np.empty((long, size))
    for a in range(long):
        row = moments[width + size + a]
        for b in range(long):
            levels[a, b] = power * row[width + size + b]
        for j in range(size):
            cross[a, j] = power * (row[width + j] - dot(row, coefs[j], width))
    root = _transposed(whitener)
    precision = _product(root, root)
    pull = _product(cross, precision)
    spread = _product(_product(vectors, levels), vectors)
    _draw_matrix(spread, precision, _product(vectors, _transposed(pull)), ridge, loadings, rng)
    strength = _product(_product(loadings, precision), loadings)
    _draw_matrix(strength, levels, _product(loadings, pull), float(long), vectors, rng)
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
def _impute(data: CountryData, whitened_map: Matrix, missing: Vector, rng: np.random.Generator) -> None:
    """The errors are linear in the missing values, so these are jointly normal."""
    gaps, rows, columns = data.effects.shape
    size = len(whitened_map)
    slopes = np.zeros((gaps, rows * size))
    for gap in range(gaps):
        for t in range(rows):
            for i in range(columns):
                if data.effects[gap, t, i] != 0.0:
                    for j in range(size):
                        slopes[gap, t * size + j] -= data.effects[gap, t, i] * whitened_map[j, i]
    precision = _product(slopes, slopes)
    for gap in range(gaps):
        precision[gap, gap] += data.gap_precision[gap]
    errors = _product(data.head, whitened_map).reshape(1, rows * size)
    _draw_normal(precision, _product(errors, slopes)[0], missing, rng)


@kernel
def _moments(data: CountryData, missing: Vector) -> Matrix:
    gaps, rows, columns = data.effects.shape
    moments, head = data.rest.copy(), data.head.copy()
    for t in range(rows):
        for gap in range(gaps):
            for i in range(columns):
                head[t, i] += missing[gap] * data.effects[gap, t, i]
        for a in range(columns):
            for b in range(columns):
                moments[a, b] += head[t, a] * head[t, b]
    return moments


@kernel
def _reduce(moments: Matrix, mapping: Matrix, width: int, reduced: Matrix) -> None:
    """What the system sees: the cross-products of X and of Y less its long-run part, which ``mapping`` gives."""
    half = _product(mapping, moments)
    scatter = _product(half, mapping)
    for a in range(width):
        for b in range(width):
            reduced[a, b] = moments[a, b]
    for j in range(len(mapping)):
        for i in range(width):
            reduced[width + j, i] = reduced[i, width + j] = half[j, i]
        for m in range(len(mapping)):
            reduced[width + j, width + m] = scatter[j, m]


@kernel
def _update_plainly(
    system: System, state: Vector, moments: Array, counts: Vector, power: float, rng: np.random.Generator
) -> None:
    """Every Normal-Gamma conditional once, without the moves that carry the coefficients along with their scales."""
    bounds = system.bounds
    deviation, local = state[bounds[0] : bounds[1]], state[bounds[1] : bounds[2]]
    coefs, whitener = unpack(system, state)
    score, work = np.empty_like(coefs), np.empty_like(whitener)
    compute_score(moments, coefs, score)
    fill_precision(whitener, power, work)
    draw_coefficients(system.coefs, deviation, local, moments, work, coefs, score, rng)
    update_centred(system.coefs, deviation, local, state[bounds[2] : bounds[3]], state[bounds[3] : bounds[4]], rng)
    residual_scatter(moments, coefs, score, work)
    _update_errors(system, state, work, counts, power, rng)


@kernel
def sweep_country(
    system: System, data: CountryData, state: Vector, power: float, sweeps: int, rng: np.random.Generator
) -> float:
    """Update ``state`` under the likelihood to ``power``, which must be one if values are missing.

    Under the Normal-Gamma prior, only the first of the ``sweeps`` makes the dearer moves.
    """
    size, width, rank = system.equations, system.width, data.rank
    long = len(data.rest) - width - size
    first = system.bounds[RULE]
    loadings = state[first : first + rank * size].reshape(rank, size)
    vectors = state[first + rank * size : first + rank * (size + long)].reshape(rank, long)
    missing = state[first + rank * (size + long) :]
    counts, none = np.full(1, data.rows), np.zeros((size, width))
    moments, reduced = _moments(data, missing), np.empty((1, width + size, width + size))
    coefs, whitener = unpack(system, state)
    for sweep in range(sweeps):
        if sweep == 0 or rank or missing.size:
            _reduce(moments, _error_map(none, loadings, vectors), width, reduced[0])
        if system.kind == TRIANGULAR and sweep > 0:
            _update_plainly(system, state, reduced, counts, power, rng)
        else:
            update_system(system, state, reduced, counts, power, min(sweeps, 1), sweeps > 0, rng)
        coefs, whitener = unpack(system, state)
        if rank:
            _update_relations(loadings, vectors, moments, coefs[0], whitener[0], power, data.loading_precision, rng)
        if missing.size:
            _impute(data, _product(whitener[0], _transposed(_error_map(coefs[0], loadings, vectors))), missing, rng)
            moments = _moments(data, missing)
    mapping = _error_map(coefs[0], loadings, vectors)
    return log_likelihood(whitener, _product(_product(mapping, moments), mapping).reshape(1, size, size), counts)

"""Factorisations and solves that work in place on C-ordered arrays.

Small matrices use plain loops, which beat a LAPACK call's overhead. Larger ones go to SciPy's LAPACK.
"""

import math

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.lapack import bind
from creditshocks.kernels.compiling import borrowing, inlined, kernel

# The order of matrix from which LAPACK's routines beat plain loops.
_LAPACK_FROM = 160

_dpotrf, _dpotri = bind(cython_lapack, "dpotrf"), bind(cython_lapack, "dpotri")
_dtrsm, _dgemm = bind(cython_blas, "dtrsm"), bind(cython_blas, "dgemm")
_LEFT, _UPPER, _TRANSPOSED, _NON_UNIT, _AS_IT_IS = (ord(letter) for letter in "LUTNN")


@inlined
def dot(left: Vector, right: Vector, size: int) -> float:
    """Inner product of the first ``size`` elements."""
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@borrowing
def cholesky(matrix: Matrix, size: int) -> bool:
    """Replace the lower triangle of the leading ``size`` block by its Cholesky factor; False if there is none.

    The upper triangle is neither read nor cleared.
    """
    if size >= _LAPACK_FROM:
        # Fortran sees the transpose, so its upper factor is our lower one.
        return _dpotrf(_UPPER, size, matrix, matrix.shape[1], 0) == 0
    for j in range(0, size, 2):
        pivot = matrix[j, j] - dot(matrix[j], matrix[j], j)
        if not pivot > 0.0:
            return False
        matrix[j, j] = math.sqrt(pivot)
        if j + 1 == size:
            break
        below = matrix[j + 1, j] = (matrix[j + 1, j] - dot(matrix[j + 1], matrix[j], j)) / matrix[j, j]
        pivot = matrix[j + 1, j + 1] - dot(matrix[j + 1], matrix[j + 1], j) - below**2
        if not pivot > 0.0:
            return False
        matrix[j + 1, j + 1] = math.sqrt(pivot)
        _substitute_two_columns(matrix, j, matrix, j + 2, size)
    return True


@inlined
def _substitute_two_columns(factor: Matrix, column: int, rows: Matrix, first: int, stop: int) -> None:
    """Two steps of forward substitution by ``factor``, in each of ``rows[first:stop]``.

    It takes four rows at a time, which keeps eight sums in registers and halves the time. Where fewer are left, the
    last row is repeated. The indices are unsigned, which spares numba its test for negative ones.
    """
    j, k = np.uint64(column), np.uint64(column + 1)
    over_j, over_k, between = 1.0 / factor[j, j], 1.0 / factor[k, k], factor[k, j]
    for row in range(first, stop, 4):
        a, b = np.uint64(row), np.uint64(min(row + 1, stop - 1))
        c, d = np.uint64(min(row + 2, stop - 1)), np.uint64(min(row + 3, stop - 1))
        aj, bj, cj, dj = rows[a, j], rows[b, j], rows[c, j], rows[d, j]
        ak, bk, ck, dk = rows[a, k], rows[b, k], rows[c, k], rows[d, k]
        for m in range(j):
            at_j, at_k = factor[j, m], factor[k, m]
            aj, ak = aj - rows[a, m] * at_j, ak - rows[a, m] * at_k
            bj, bk = bj - rows[b, m] * at_j, bk - rows[b, m] * at_k
            cj, ck = cj - rows[c, m] * at_j, ck - rows[c, m] * at_k
            dj, dk = dj - rows[d, m] * at_j, dk - rows[d, m] * at_k
        aj, bj, cj, dj = aj * over_j, bj * over_j, cj * over_j, dj * over_j
        rows[a, j], rows[b, j], rows[c, j], rows[d, j] = aj, bj, cj, dj
        rows[a, k], rows[b, k] = (ak - aj * between) * over_k, (bk - bj * between) * over_k
        rows[c, k], rows[d, k] = (ck - cj * between) * over_k, (dk - dj * between) * over_k


@kernel
def solve_lower(factor: Matrix, vector: Vector, size: int) -> None:
    """``vector`` becomes L^-1 ``vector``, with L the leading ``size`` block of ``factor``."""
    for i in range(size):
        total = vector[i]
        for j in range(i):
            total -= factor[i, j] * vector[j]
        vector[i] = total / factor[i, i]


@kernel
def solve_lower_transposed(factor: Matrix, vector: Vector, size: int) -> None:
    """``vector`` becomes L'^-1 ``vector``."""
    for i in range(size - 1, -1, -1):
        value = vector[i] / factor[i, i]
        vector[i] = value
        for j in range(i):
            vector[j] -= factor[i, j] * value


@borrowing
def solve_lower_rows(factor: Matrix, rows: Matrix, size: int) -> None:
    """Each row of ``rows`` becomes L^-1 times itself."""
    if size >= _LAPACK_FROM:
        stride = factor.shape[1]
        _dtrsm(_LEFT, _UPPER, _TRANSPOSED, _NON_UNIT, size, len(rows), 1.0, factor, stride, rows, rows.shape[1])
        return
    for j in range(0, size - 1, 2):
        _substitute_two_columns(factor, j, rows, 0, len(rows))
    if size % 2 == 1:
        for row in rows:
            row[size - 1] = (row[size - 1] - dot(row, factor[size - 1], size - 1)) / factor[size - 1, size - 1]


@kernel
def invert_factored(factor: Matrix) -> None:
    """What :func:`cholesky` left of a matrix becomes its whole inverse."""
    _dpotri(_UPPER, len(factor), factor, len(factor), 0)
    for i in range(len(factor)):
        for j in range(i):
            factor[j, i] = factor[i, j]


@kernel
def multiply(left: Matrix, flip_left: bool, right: Matrix, flip_right: bool, result: Matrix) -> None:
    """``result`` becomes the product of two matrices, each transposed if flipped. ``np.dot`` is slow to compile."""
    # Fortran sees the transposes, so it takes them in the other order.
    first, second = _TRANSPOSED if flip_right else _AS_IT_IS, _TRANSPOSED if flip_left else _AS_IT_IS
    (rows, columns), inner = result.shape, left.shape[0] if flip_left else left.shape[1]
    right_stride, left_stride, stride = max(right.shape[1], 1), max(left.shape[1], 1), max(columns, 1)
    _dgemm(first, second, columns, rows, inner, 1.0, right, right_stride, left, left_stride, 0.0, result, stride)


@kernel
def row_products(left: Matrix, right: Matrix) -> Matrix:
    """``left`` times the transpose of ``right``."""
    result = np.empty((len(left), len(right)))
    multiply(left, False, right, True, result)
    return result


@inlined
def cross_products(rows: Matrix, moments: Matrix) -> None:
    """``moments`` becomes the cross-products of ``rows``, of which there may be none."""
    multiply(rows, True, rows, False, moments)


@kernel
def scaled_identity(size: int, value: float) -> Matrix:
    matrix = np.zeros((size, size))
    for i in range(size):
        matrix[i, i] = value
    return matrix


@kernel
def log_diagonal(factor: Matrix, size: int) -> float:
    """Log-determinant of the leading ``size`` block of a triangular matrix."""
    total = 0.0
    for i in range(size):
        total += math.log(factor[i, i])
    return total


@borrowing
def log_product(factors: Vector) -> float:
    """The sum of the logs. A logarithm is slow, so one serves as many factors as floating point can hold."""
    total, product = 0.0, 1.0
    for factor in factors:
        product *= factor
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@inlined
def quick_exp(x: float) -> float:
    """exp(x) to 12 digits from -40 to 40, and above zero everywhere. Unlike the library's, it lets a loop vectorise."""
    y = max(x, -500.0) / 1024
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))))))
    return value**1024


@kernel
def copy_into(target: Array, source: Array) -> None:
    """Slice assignment, without the shape checks that are slow to compile."""
    for i in range(source.size):
        target[i] = source[i]


@borrowing
def add_into(target: Vector, source: Vector) -> None:
    for i in range(source.size):
        target[i] += source[i]


@kernel
def is_stable(lag_coefs: Matrix) -> bool:
    """Whether every root of a VAR lies inside the unit circle. ``lag_coefs`` is (equation, lag x series).

    The companion matrix is squared until a power has norm below one, which proves stability, or overflows. That is
    about ten times cheaper than its eigenvalues.
    """
    series, size = lag_coefs.shape
    power, squared = np.zeros((size, size)), np.empty((size, size))
    for i in range(size):
        if i < series:
            copy_into(power[i], lag_coefs[i])
        else:
            power[i, i - series] = 1.0
    for _ in range(45):
        flat = power.reshape(size * size)
        squared_norm = dot(flat, flat, flat.size)
        if squared_norm < 1.0:
            return True
        if not squared_norm < 1e60:
            return False
        multiply(power, False, power, False, squared)
        power, squared = squared, power
    return False

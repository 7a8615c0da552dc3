"""Factorisations and solves that work in place on C-ordered arrays.

Small matrices use plain loops, which beat a LAPACK call's overhead. Larger ones go to SciPy's LAPACK, bound by symbol
name so that the kernels that use it can still be cached on disk.
"""

import math
from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.compiling import kernel

_LAPACK_FROM = 48


def _bind(library: str, name: str, arguments: int) -> Any:
    symbol = f"creditshocks_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_dpotrf = _bind("lapack", "dpotrf", 5)
_dpotri = _bind("lapack", "dpotri", 5)
_dtrsm = _bind("blas", "dtrsm", 11)
_LEFT, _UPPER, _TRANSPOSED, _NON_UNIT = (ord(letter) for letter in "LUTN")


@kernel
def dot(left: Vector, right: Vector, size: int) -> float:
    """Inner product of the first ``size`` elements."""
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@kernel
def cholesky(matrix: Matrix, size: int) -> bool:
    """Replace the lower triangle of the leading ``size`` block by its Cholesky factor; False if there is none.

    The upper triangle is neither read nor cleared.
    """
    if size >= _LAPACK_FROM:
        # Fortran sees the transpose, so its upper factor is our lower one.
        words = np.empty(4, np.int32)
        words[0], words[1], words[2], words[3] = _UPPER, size, matrix.shape[1], 0
        _dpotrf(words[0:].ctypes, words[1:].ctypes, matrix.ctypes, words[2:].ctypes, words[3:].ctypes)
        return words[3] == 0
    for j in range(size):
        pivot = matrix[j, j]
        for m in range(j):
            pivot -= matrix[j, m] * matrix[j, m]
        if not pivot > 0.0:
            return False
        matrix[j, j] = math.sqrt(pivot)
        inverse = 1.0 / matrix[j, j]
        for i in range(j + 1, size):
            total = matrix[i, j]
            for m in range(j):
                total -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = total * inverse
    return True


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


@kernel
def solve_lower_rows(factor: Matrix, rows: Matrix, size: int) -> None:
    """Each row of ``rows`` becomes L^-1 times itself."""
    words = np.empty(8, np.int32)
    words[0], words[1], words[2], words[3] = _LEFT, _UPPER, _TRANSPOSED, _NON_UNIT
    words[4], words[5], words[6], words[7] = size, rows.shape[0], factor.shape[1], rows.shape[1]
    one = np.ones(1)
    side, triangle, transpose, diagonal = words[0:].ctypes, words[1:].ctypes, words[2:].ctypes, words[3:].ctypes
    order, count, stride, row_stride = words[4:].ctypes, words[5:].ctypes, words[6:].ctypes, words[7:].ctypes
    _dtrsm(
        side, triangle, transpose, diagonal, order, count, one.ctypes, factor.ctypes, stride, rows.ctypes, row_stride
    )


@kernel
def invert_factored(factor: Matrix) -> None:
    """What :func:`cholesky` left of a matrix becomes its whole inverse."""
    words = np.empty(3, np.int32)
    words[0], words[1], words[2] = _UPPER, len(factor), 0
    _dpotri(words[0:].ctypes, words[1:].ctypes, factor.ctypes, words[1:].ctypes, words[2:].ctypes)
    for i in range(len(factor)):
        for j in range(i):
            factor[j, i] = factor[i, j]


@kernel
def cross_products(rows: Matrix, moments: Matrix) -> None:
    """``moments`` becomes the cross-products of ``rows``, of which there may be none."""
    if len(rows):
        np.dot(rows.T, rows, moments)
    else:
        moments.fill(0.0)


@kernel
def log_diagonal(factor: Matrix, size: int) -> float:
    """Log-determinant of the leading ``size`` block of a triangular matrix."""
    total = 0.0
    for i in range(size):
        total += math.log(factor[i, i])
    return total


@kernel
def quick_exp(x: float) -> float:
    """exp(x) to 12 digits from -40 to 40, and above zero everywhere. Unlike the library's, it lets a loop vectorise."""
    y = max(x, -500.0) / 1024
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))))))
    for _ in range(10):
        value *= value
    return value


@kernel
def copy_into(target: Vector, source: Vector) -> None:
    """Slice assignment, without the shape checks that are slow to compile."""
    for i in range(source.size):
        target[i] = source[i]


@kernel
def is_stable(lag_coefs: Matrix) -> bool:
    """Whether every root of a VAR lies inside the unit circle. ``lag_coefs`` is (equation, lag x series).

    The companion matrix is squared until a power has norm below one, which proves stability, or overflows. That is
    about ten times cheaper than its eigenvalues.
    """
    series, size = lag_coefs.shape
    power = np.zeros((size, size))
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
        power = np.dot(power, power)
    return False

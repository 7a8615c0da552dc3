"""Gram-Schmidt orthonormalisation of a few rows. Unlike LAPACK's QR, this skips the zeros with which a row ends."""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.compiling import borrowing, kernel


@borrowing
def orthonormalise_row(rows: Matrix, row: int, loadings: Vector) -> None:
    """Make a row orthonormal to those above it, or zero. ``loadings`` gets what it was in terms of them all."""
    for other in range(row + 1):
        loadings[other] = rows.shape[1]
    _project_out(rows, row, loadings)


@borrowing
def _project_out(rows: Matrix, row: int, loadings: Vector) -> None:
    """As :func:`orthonormalise_row`, where ``loadings`` come in as the lengths beyond which each row is zero."""
    own = rows[row]
    for other in range(row + 1):
        total, earlier = 0.0, rows[other, : int(loadings[other])]
        for j in range(len(earlier)):
            total += own[j] * earlier[j]
        if other < row:
            loadings[other] = total
            for j in range(len(earlier)):
                own[j] -= total * earlier[j]
        else:
            loadings[row] = math.sqrt(total)
            shrink = 1.0 / loadings[row] if total > 0.0 else 0.0
            for j in range(len(own)):
                own[j] *= shrink


@kernel
def _orthonormalise(bases: Array, triangles: Array) -> None:
    lengths = np.zeros(bases.shape[1])
    for each in range(len(bases)):
        length = 0
        for row in range(bases.shape[1]):
            for j in range(length, bases.shape[2]):
                if bases[each, row, j] != 0.0:
                    length = j + 1
            lengths[row] = length
            for other in range(row + 1):
                triangles[each, row, other] = lengths[other]
            _project_out(bases[each], row, triangles[each, row])


def row_basis(rows: Array) -> tuple[Array, Array]:
    """A lower triangle and orthonormal rows whose product is ``rows`` (..., row, column), by modified Gram-Schmidt."""
    bases, triangles = np.array(rows, dtype=float, order="C"), np.zeros((*rows.shape[:-1], rows.shape[-2]))
    if rows.size:
        _orthonormalise(bases.reshape(-1, *bases.shape[-2:]), triangles.reshape(-1, *triangles.shape[-2:]))
    return triangles, bases

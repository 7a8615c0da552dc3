"""Rejection sampling of orthogonal matrices, one column at a time.

A shock's restrictions are rows, to be multiplied by its column. ``edges[shock]`` says where its zeros, its positive
rows and its (larger, smaller) pairs of rows start, and where the pairs end. Columns are stored as rows of ``basis``.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.kernels.compiling import kernel


@kernel
def orthonormalize(basis: Matrix, count: int) -> None:
    """Row ``count`` loses its parts along the rows before it, and gets length one."""
    size = basis.shape[1]
    for previous in range(count):
        along = 0.0
        for i in range(size):
            along += basis[previous, i] * basis[count, i]
        for i in range(size):
            basis[count, i] -= along * basis[previous, i]
    length = 0.0
    for i in range(size):
        length += basis[count, i] * basis[count, i]
    scale = 1.0 / math.sqrt(length)
    for i in range(size):
        basis[count, i] *= scale


@kernel
def passing_sign(rows: Matrix, edges: Indices, shock: int, basis: Matrix, column: int) -> float:
    """1 if the column meets the shock's inequalities, -1 if its negative does, and 0 if neither."""
    sign, larger = 1.0, 0.0
    first, middle = edges[shock, 1], edges[shock, 2]
    for row in range(first, edges[shock, 3]):
        value = 0.0
        for i in range(basis.shape[1]):
            value += rows[row, i] * basis[column, i]
        if row < middle:
            if row == first and value < 0.0:
                sign = -1.0
            if not sign * value > 0.0:
                return 0.0
        elif (row - middle) % 2 == 0:
            larger = abs(value)
        elif not larger > abs(value):
            return 0.0
    return sign


@kernel
def search_rotations(
    found: Array,
    passes: Indices,
    all_rows: Array,
    fixed: Array,
    draws: Indices,
    edges: Indices,
    single: int,
    columns: int,
    most: float,
    tries: int,
    count: bool,
    rng: np.random.Generator,
) -> int:
    """For each of ``draws``, the first admissible rotation in ``tries``. Returns the number of tries made.

    ``found`` (draws, column, size) gets the ``fixed`` columns, the shocks' columns, then a uniform completion.
    ``passes`` gets 1 or 0, or with ``count`` how many of all ``tries`` were admissible.

    The first ``single`` shocks each get one column, uniform where their zeros hold. The others exclude one another, so
    each of ``columns`` further columns suits at most one of them. If these allow N assignments, the try is kept with
    probability N / ``most`` and takes one at random, which gives every admissible rotation the same chance.
    """
    size, given, shocks = fixed.shape[2], fixed.shape[1], len(edges)
    basis, chosen = np.empty((size, size)), np.empty((size, size))
    matches = np.empty(shocks)
    made = 0
    for slot in range(len(draws)):
        rows = all_rows[draws[slot]]
        passes[slot] = 0
        for column in range(given):
            for i in range(size):
                basis[column, i] = chosen[column, i] = fixed[draws[slot], column, i]
        for _ in range(tries):
            made += 1
            spare = columns - (shocks - single)
            for shock in range(shocks):
                matches[shock] = 0.0
            for step in range(single + columns):
                column = top = given + step
                if step < single:
                    for row in range(edges[step, 0], edges[step, 1]):
                        for i in range(size):
                            basis[top, i] = rows[row, i]
                        orthonormalize(basis, top)
                        top += 1
                for i in range(size):
                    basis[top, i] = rng.standard_normal()
                orthonormalize(basis, top)
                for i in range(size):
                    basis[column, i] = basis[top, i]
                needed = False
                for shock in range(min(step, single), step + 1 if step < single else shocks):
                    sign = passing_sign(rows, edges, shock, basis, column)
                    if sign != 0.0:
                        matches[shock] += 1.0
                        needed = matches[shock] == 1.0
                        if needed or rng.random() * matches[shock] < 1.0:
                            for i in range(size):
                                chosen[given + shock, i] = sign * basis[column, i]
                        break
                if not needed:
                    spare -= 1
                    if step < single or spare < 0:
                        break
            assignments = 1.0
            for shock in range(shocks):
                assignments *= matches[shock]
            if assignments == 0.0 or rng.random() * most >= assignments:
                continue
            passes[slot] += 1
            if passes[slot] == 1:
                for column in range(given + shocks, size):
                    for i in range(size):
                        chosen[column, i] = rng.standard_normal()
                    orthonormalize(chosen, column)
                for column in range(size):
                    for i in range(size):
                        found[slot, column, i] = chosen[column, i]
            if not count:
                break
    return made

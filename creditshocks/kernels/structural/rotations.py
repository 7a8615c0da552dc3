"""Sign and zero restrictions: rejection sampling of orthogonal matrices, one column at a time.

A shock's restrictions are rows, to be multiplied by its column. Columns are stored as rows of ``basis``.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.kernels.compiling import kernel


class Edges(NamedTuple):
    """(shock,): the rows at which each kind of a shock's restrictions starts, and the row after its last."""

    zeros: Indices  # rows whose product with the column must be zero
    positive: Indices  # rows whose product must be above zero
    pairs: Indices  # rows in pairs, of which the first must give the larger absolute value
    end: Indices


class Search(NamedTuple):
    """How to search. The shocks stand in the order in which their columns are drawn."""

    edges: Edges
    single: int  # the number of shocks, at the front, that each get a column of their own
    columns: int  # the number of columns that are drawn for the other shocks together
    most: float  # the most assignments of those columns to those shocks that there can be
    tries: int
    count_passes: bool  # whether to make all the tries, and count those that are admissible


@kernel
def orthonormalize(basis: Matrix, count: int) -> None:
    """Make the row ``count`` of ``basis`` orthogonal to the rows before it, and give it length one (Gram-Schmidt)."""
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
def passing_sign(rows: Matrix, first: int, middle: int, end: int, basis: Matrix, column: int) -> float:
    """1 if the column meets a shock's inequalities, -1 if its negative does, and 0 if neither.

    The shock's positive rows run from ``first`` up to ``middle``, and its pairs from there up to ``end``.
    """
    sign, larger = 1.0, 0.0
    for row in range(first, end):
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
    search: Search,
    rng: np.random.Generator,
) -> int:
    """For each of ``draws``, draw a rotation from the uniform (Haar) distribution given that it meets the restrictions.

    This is the rejection sampler of Rubio-Ramirez, Waggoner and Zha (2010). Under zeros it gives the proposal of
    Arias, Rubio-Ramirez and Waggoner (2018), which needs their importance weights. Returns the number of tries made.

    ``found`` (draws, column, size) gets the first admissible rotation: the ``fixed`` columns, the shocks' columns, then
    a uniform completion. ``passes`` gets 1 or 0, or with ``count_passes`` the number of admissible tries.

    The first ``single`` shocks each get one column, uniform where their zeros hold. The others exclude one another, so
    each of ``columns`` further columns suits at most one of them. If these allow N assignments, the try is kept with
    probability N / ``most`` and takes one at random, which gives every admissible rotation the same chance.
    """
    edges, single, columns, most, tries, count_passes = search
    size, given, shocks = fixed.shape[2], fixed.shape[1], len(edges.end)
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
                    for row in range(edges.zeros[step], edges.positive[step]):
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
                # The column is offered to the one shock that it was drawn for, or else to all that share columns.
                if step < single:
                    first, last = step, step + 1
                else:
                    first, last = single, shocks
                for shock in range(first, last):
                    positive, pairs, end = edges.positive[shock], edges.pairs[shock], edges.end[shock]
                    sign = passing_sign(rows, positive, pairs, end, basis, column)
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
            if not count_passes:
                break
    return made

"""Gaussian regressions in several regimes, with independent normal priors on coefficients that may be tied or zero.

Everything works from cross-products. ``moments`` is (regime, width, width) with X'X in its leading block,
``precision`` (regime, equation, equation) is the errors' inverse covariance, and ``score``
(regime, equation, regressor) is the residuals' cross-product with the regressors.
"""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import cholesky, is_stable, solve_lower, solve_lower_transposed
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import Record

STABLE_TRIES = 25


class Layout(Record):
    """Where each free coefficient sits, and its prior: N(mean, base x local).

    ``cells`` is (4, coefficient): equation, regressor, and the half-open range of regimes that share it.
    ``normal`` is (2, coefficient): mean and base. ``blocks`` bounds the runs of coefficients that are drawn together,
    and ``largest`` is the longest run.

    ``groups`` is (4, group): the half-open range of its ``members``, the group before it in a chain of lags or -1,
    and the end of that chain. ``family`` says which prior's kernel updates the scales, and ``hyper`` (number, group) is
    that kernel's to read.
    If ``lagged`` is above zero, the prior is limited to stable VARs: each run of ``stride`` regressors is a VAR whose
    first ``lagged`` are lags. Those of a ``differenced`` series are its last level, then its changes.
    """

    cells: Indices
    normal: Matrix
    blocks: Indices
    largest: int
    groups: Indices
    members: Indices
    hyper: Matrix
    family: int
    lagged: int
    stride: int
    differenced: Array


class Regression(NamedTuple):
    """One layout's parts of a state, and its data. Every move keeps ``coefs`` and ``score`` up to date."""

    deviation: Vector
    local: Vector
    scale: Vector
    shape: Vector
    moments: Array
    precision: Array
    coefs: Array
    score: Array


@borrowing
def fill(cells: Indices, mean: Vector, deviation: Vector, coefs: Array) -> None:
    """Write the coefficients into ``coefs`` (regime, equation, regressor)."""
    for p in range(deviation.size):
        for regime in range(cells[2, p], cells[3, p]):
            coefs[regime, cells[0, p], cells[1, p]] = mean[p] + deviation[p]


@kernel
def all_stable(layout: Layout, coefs: Array, first: int, last: int) -> bool:
    """Whether regimes ``first`` to ``last`` - 1 meet the limit to stable VARs, if there is one."""
    lagged, size = layout.lagged, coefs.shape[1]
    if lagged == 0:
        return True
    lag_coefs = np.empty((size, lagged))
    for regime in range(first, last):
        for start in range(0, coefs.shape[2], layout.stride):
            for j in range(size):
                for i in range(lagged):
                    lag_coefs[j, i] = coefs[regime, j, start + i]
                    if i >= size and layout.differenced[i % size]:
                        lag_coefs[j, i - size] += lag_coefs[j, i]
                        lag_coefs[j, i] *= -1.0
            if not is_stable(lag_coefs):
                return False
    return True


@borrowing
def compute_score(moments: Array, coefs: Array, score: Array) -> None:
    """Y'X - B X'X, where ``moments`` holds the cross-products of [X Y]."""
    regimes, equations, width = coefs.shape
    for regime in range(regimes):
        for j in range(equations):
            for i in range(width):
                total = moments[regime, width + j, i]
                for m in range(width):
                    total -= coefs[regime, j, m] * moments[regime, i, m]
                score[regime, j, i] = total


@borrowing
def residual_scatter(moments: Array, coefs: Array, score: Array, scatter: Array) -> None:
    """(regime, equation, equation): the residuals' cross-products."""
    regimes, equations, width = coefs.shape
    for regime in range(regimes):
        for j in range(equations):
            for m in range(j + 1):
                total = moments[regime, width + j, width + m]
                for i in range(width):
                    total -= coefs[regime, j, i] * moments[regime, width + m, i]
                    total -= score[regime, j, i] * coefs[regime, m, i]
                scatter[regime, j, m] = total
                scatter[regime, m, j] = total


@borrowing
def _block_precision(cells: Indices, start: int, size: int, moments: Array, precision: Array, factor: Matrix) -> None:
    """The likelihood's precision for a block, in the lower triangle of ``factor``."""
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = 0.0
    run = 0
    while run < size:
        # Neighbouring regressors of one equation fill contiguous memory, which vectorises.
        q = start + run
        length = 1
        while (
            run + length < size
            and cells[1, q + length] == cells[1, q] + length
            and cells[0, q + length] == cells[0, q]
            and cells[2, q + length] == cells[2, q]
            and cells[3, q + length] == cells[3, q]
        ):
            length += 1
        column, regressor = np.uint64(run), np.uint64(cells[1, q])
        for a in range(run, size):
            p = start + a
            own = cells[1, p]
            for regime in range(max(cells[2, p], cells[2, q]), min(cells[3, p], cells[3, q])):
                weight = precision[regime, cells[0, p], cells[0, q]]
                for b in range(np.uint64(min(length, a - run + 1))):
                    factor[a, column + b] += weight * moments[regime, own, regressor + b]
        run += length


@borrowing
def condition(layout: Layout, at: Regression, local: Vector, block: int, factor: Matrix, centre: Vector) -> bool:
    """A block's conditional under ``local``: L'^-1 (``centre`` + noise) is the step to a draw, with L in ``factor``.

    That of one equation takes in what every other equation says about it, through ``precision``.
    """
    cells, precision, score, start = layout.cells, at.precision, at.score, layout.blocks[block]
    size = layout.blocks[block + 1] - start
    _block_precision(cells, start, size, at.moments, precision, factor)
    for a in range(size):
        p = start + a
        prior = 1.0 / (layout.normal[1, p] * local[p])
        factor[a, a] += prior
        total = -prior * at.deviation[p]
        for regime in range(cells[2, p], cells[3, p]):
            for j in range(score.shape[1]):
                total += precision[regime, cells[0, p], j] * score[regime, j, cells[1, p]]
        centre[a] = total
    found = cholesky(factor, size)
    solve_lower(factor, centre, size)
    return found


@borrowing
def take_step(layout: Layout, at: Regression, start: int, size: int, step: Vector) -> None:
    """Add ``step`` to ``size`` coefficients from ``start``."""
    cells, deviation, moments, score = layout.cells, at.deviation, at.moments, at.score
    for a in range(size):
        p, change = start + a, step[a]
        deviation[p] += change
        for regime in range(cells[2, p], cells[3, p]):
            at.coefs[regime, cells[0, p], cells[1, p]] = layout.normal[0, p] + deviation[p]
            own, row = score[regime, cells[0, p]], moments[regime, cells[1, p]]
            for i in range(own.size):
                own[i] -= change * row[i]


@kernel
def draw_coefficients(layout: Layout, at: Regression, rng: np.random.Generator) -> None:
    """Draw each block from its full conditional."""
    cells, blocks, largest = layout.cells, layout.blocks, layout.largest
    factor, centre, step = np.empty((largest, largest)), np.empty(largest), np.empty(largest)
    for block in range(blocks.size - 1):
        start, size = blocks[block], blocks[block + 1] - blocks[block]
        if not condition(layout, at, at.local, block, factor, centre):
            raise FloatingPointError("The data do not determine the coefficients. Use a tighter prior.")
        # A run of unstable draws leaves the block as it was, which keeps the truncated posterior exact.
        for _ in range(STABLE_TRIES):
            for a in range(size):
                step[a] = centre[a] + rng.standard_normal()
            solve_lower_transposed(factor, step, size)
            first, last = len(at.coefs), 0
            for p in range(start, start + size if layout.lagged else 0):
                first, last = min(first, cells[2, p]), max(last, cells[3, p])
                for regime in range(cells[2, p], cells[3, p]):
                    at.coefs[regime, cells[0, p], cells[1, p]] = layout.normal[0, p] + (
                        at.deviation[p] + step[p - start]
                    )
            if all_stable(layout, at.coefs, first, last):
                take_step(layout, at, start, size, step)
                break
        else:
            fill(cells, layout.normal[0], at.deviation, at.coefs)

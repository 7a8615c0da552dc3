"""Gaussian regressions in several regimes, with independent normal priors on coefficients that may be tied or zero.

Everything works from cross-products. ``moments`` is (regime, width, width) with X'X in its leading block,
``precision`` (regime, equation, equation) is the errors' inverse covariance, and ``score``
(regime, equation, regressor) is the residuals' cross-product with the regressors.
"""

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import cholesky, is_stable, solve_lower, solve_lower_transposed
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record

STABLE_TRIES = 25


class Layout(Record):
    """Where each free coefficient sits, and its prior: N(mean, base x local).

    ``cells`` is (4, coefficient): equation, regressor, and the half-open range of regimes that share it.
    ``normal`` is (2, coefficient): mean and base. ``blocks`` bounds the runs of coefficients that are drawn together.

    ``groups`` is (4, group): the half-open range of its ``members``, the group before it in a chain of lags or -1,
    and the end of that chain. ``family`` says which prior's kernel updates the scales, and ``hyper`` (number, group) is
    that kernel's to read.
    If ``lagged`` is above zero, the prior is limited to stable VARs: each run of ``stride`` regressors is a VAR whose
    first ``lagged`` are lags. Those of a ``differenced`` series are its last level, then its changes.
    """

    cells: Indices
    normal: Matrix
    blocks: Indices
    groups: Indices
    members: Indices
    hyper: Matrix
    family: int
    lagged: int
    stride: int
    differenced: Array


@kernel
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


@kernel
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


@kernel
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


@kernel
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


@kernel
def draw_coefficients(
    layout: Layout,
    deviation: Vector,
    local: Vector,
    moments: Array,
    precision: Array,
    coefs: Array,
    score: Array,
    rng: np.random.Generator,
) -> None:
    """Draw each block from its full conditional, keeping ``coefs`` and ``score`` up to date.

    The conditional of one equation takes in what every other equation says about it, through ``precision``.
    """
    cells, mean, base, blocks = layout.cells, layout.normal[0], layout.normal[1], layout.blocks
    largest = 0
    for block in range(blocks.size - 1):
        largest = max(largest, blocks[block + 1] - blocks[block])
    factor = np.empty((largest, largest))
    gradient = np.empty(largest)
    step = np.empty(largest)
    for block in range(blocks.size - 1):
        start, size = blocks[block], blocks[block + 1] - blocks[block]
        _block_precision(cells, start, size, moments, precision, factor)
        first, last = coefs.shape[0], 0
        for a in range(size):
            p = start + a
            first, last = min(first, cells[2, p]), max(last, cells[3, p])
            prior = 1.0 / (base[p] * local[p])
            factor[a, a] += prior
            total = -prior * deviation[p]
            for regime in range(cells[2, p], cells[3, p]):
                for j in range(coefs.shape[1]):
                    total += precision[regime, cells[0, p], j] * score[regime, j, cells[1, p]]
            gradient[a] = total
        if not cholesky(factor, size):
            raise FloatingPointError("The data do not determine the coefficients. Use a tighter prior.")
        solve_lower(factor, gradient, size)

        # A run of unstable draws leaves the block as it was, which keeps the truncated posterior exact.
        for _ in range(STABLE_TRIES):
            for a in range(size):
                step[a] = gradient[a] + rng.standard_normal()
            solve_lower_transposed(factor, step, size)
            for a in range(size):
                p = start + a
                for regime in range(cells[2, p], cells[3, p]):
                    coefs[regime, cells[0, p], cells[1, p]] = mean[p] + (deviation[p] + step[a])
            if all_stable(layout, coefs, first, last):
                for a in range(size):
                    p = start + a
                    deviation[p] += step[a]
                    equation, regressor, change = cells[0, p], cells[1, p], step[a]
                    for regime in range(cells[2, p], cells[3, p]):
                        for i in range(coefs.shape[2]):
                            score[regime, equation, i] -= change * moments[regime, regressor, i]
                break
        else:
            fill(cells, mean, deviation, coefs)

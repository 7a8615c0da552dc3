"""Moves of learned scales that take the coefficients along. A deviation is N(0, base x local).

A small coefficient pins its local, and a small local its coefficient, so their conditionals alone would crawl.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into, dot, solve_lower_transposed
from creditshocks.kernels.algebra.regression import Layout, Regression, all_stable, condition, fill, take_step
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.compiling import borrowing, kernel


@borrowing
def offer_local(layout: Layout, at: Regression, p: int, trial: float, rng: np.random.Generator) -> None:
    """Offer element ``p`` a local from its prior, with its coefficient integrated out. That can switch it on or off."""
    cells, base, moments, precision, score = layout.cells, layout.normal[1, p], at.moments, at.precision, at.score
    equation, regressor = cells[0, p], cells[1, p]
    information, pull = 0.0, 0.0
    for regime in range(cells[2, p], cells[3, p]):
        information += precision[regime, equation, equation] * moments[regime, regressor, regressor]
        for j in range(score.shape[1]):
            pull += precision[regime, equation, j] * score[regime, j, regressor]
    pull += information * at.deviation[p]
    old, new = 1.0 + information * base * at.local[p], 1.0 + information * base * trial
    variance = base * trial / new
    log_ratio = 0.5 * (math.log(old / new) + pull**2 * (variance - base * at.local[p] / old))
    if trial > 1e-280 and accept(log_ratio, rng):
        drawn = variance * pull + math.sqrt(variance) * rng.standard_normal()
        change = drawn - at.deviation[p]
        at.local[p], at.deviation[p] = trial, drawn
        for regime in range(cells[2, p], cells[3, p]):
            at.coefs[regime, equation, regressor] = layout.normal[0, p] + drawn
            for i in range(score.shape[2]):
                score[regime, equation, i] -= change * moments[regime, regressor, i]


@borrowing
def carry(
    layout: Layout,
    at: Regression,
    members: Indices,
    log_ratio: float,
    moved: Matrix,
    shift: Array,
    rng: np.random.Generator,
) -> bool:
    """Offer ``members``, all of the same regimes, the locals ``moved[0]``. Returns whether they took them.

    Each coefficient is rescaled as far as the prior rather than the data holds it. ``log_ratio`` is that of the scales'
    own prior, times the Jacobian. ``moved[1]`` and ``shift``, shaped like the score, are work space.
    """
    cells, mean, base = layout.cells, layout.normal[0], layout.normal[1]
    deviation, local, _, _, moments, precision, coefs, score = at
    shift.fill(0.0)
    for p in members:
        equation, regressor = cells[0, p], cells[1, p]
        information = 0.0
        for regime in range(cells[2, p], cells[3, p]):
            information += precision[regime, equation, equation] * moments[regime, regressor, regressor]
        old, new = base[p] * local[p], base[p] * moved[0, p]
        tightening = (1.0 + information * old) / (1.0 + information * new)
        moved[1, p] = deviation[p] * math.sqrt(tightening * (new / old))
        log_ratio += 0.5 * (math.log(tightening) + deviation[p] ** 2 / old * (1.0 - tightening))
        change = moved[1, p] - deviation[p]
        for regime in range(cells[2, p], cells[3, p]):
            for i in range(score.shape[2]):
                shift[regime, equation, i] += change * moments[regime, regressor, i]
    for p in members:
        for regime in range(cells[2, p], cells[3, p]):
            for j in range(score.shape[1]):
                midway = score[regime, j, cells[1, p]] - 0.5 * shift[regime, j, cells[1, p]]
                log_ratio += (moved[1, p] - deviation[p]) * precision[regime, cells[0, p], j] * midway
    if not accept(log_ratio, rng):
        return False
    first, last = cells[2, members[0]], cells[3, members[0]]
    for p in members:
        for regime in range(first, last):
            coefs[regime, cells[0, p], cells[1, p]] = mean[p] + moved[1, p]
    if not all_stable(layout, coefs, first, last):
        fill(cells, mean, deviation, coefs)
        return False
    for p in members:
        local[p], deviation[p] = moved[0, p], moved[1, p]
    for regime in range(first, last):
        for j in range(score.shape[1]):
            for i in range(score.shape[2]):
                score[regime, j, i] -= shift[regime, j, i]
    return True


@kernel
def offer_locals(layout: Layout, at: Regression, trial: Vector, log_ratio: float, rng: np.random.Generator) -> bool:
    """Offer the locals ``trial``, with the coefficients integrated out. Returns whether they were taken.

    :func:`carry` sees one regressor at a time, and fails where several are collinear, as levels are. Here each block in
    turn takes its new locals and is redrawn, and the test multiplies their marginal likelihoods' ratios. The reverse
    move takes the blocks in the other order. With one block this is exact collapsing.
    """
    blocks, largest, deviation, score = layout.blocks, layout.largest, at.deviation.copy(), at.score.copy()
    factor, centre, forwards = np.empty((largest, largest)), np.empty(largest), rng.random() < 0.5
    for turn in range(blocks.size - 1):
        block = turn if forwards else blocks.size - 2 - turn
        start, size, same = blocks[block], blocks[block + 1] - blocks[block], True
        for p in range(start, start + size):
            same &= trial[p] == at.local[p]
        if same:
            continue
        for sign, local in ((-0.5, at.local), (0.5, trial)):
            if not condition(layout, at, local, block, factor, centre):
                log_ratio = np.nan
            total, product = dot(centre, centre, size), 1.0
            for a in range(size):
                variance = layout.normal[1, start + a] * local[start + a]
                total -= at.deviation[start + a] ** 2 / variance
                product *= variance * factor[a, a] ** 2
                if product > 1e100 or a + 1 == size:
                    total, product = total - math.log(product), 1.0
            log_ratio += sign * total
        for a in range(size):
            centre[a] += rng.standard_normal()
        solve_lower_transposed(factor, centre, size)
        take_step(layout, at, start, size, centre)
    if accept(log_ratio, rng) and all_stable(layout, at.coefs, 0, len(at.coefs)):
        copy_into(at.local, trial)
        return True
    copy_into(at.deviation, deviation)
    copy_into(at.score.reshape(-1), score.reshape(-1))
    fill(layout.cells, layout.normal[0], deviation, at.coefs)
    return False

"""Metropolis-Hastings moves that any shrinkage prior can use, which move the coefficients along with their variances.

A small coefficient pins its local variance, and a small local variance its coefficient, so their two conditionals alone
would crawl. A prior is right without these moves, and mixes faster with them.
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into, dot, solve_lower_transposed
from creditshocks.kernels.algebra.regression import Layout, Regression, all_stable, block_conditional, fill, take_step
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.compiling import borrowing, kernel

# Below this, one over a local variance would overflow.
SMALLEST_LOCAL = 1e-280


@borrowing
def offer_local(layout: Layout, regression: Regression, p: int, trial: float, rng: np.random.Generator) -> None:
    """Offer coefficient ``p`` the local variance ``trial``, which the caller has drawn from its prior.

    The test has the coefficient integrated out, so it can switch that on or off. If it passes, the coefficient is drawn
    from its conditional. Under the limit to stable VARs that draw would need a check, so no offer is made.
    """
    moments, precision, score = regression.moments, regression.precision, regression.score
    equation, regressor, base = layout.equation[p], layout.regressor[p], layout.base[p]
    if layout.stability.lagged > 0:
        return
    information, pull = 0.0, 0.0
    for regime in range(layout.first_regime[p], layout.stop_regime[p]):
        information += precision[regime, equation, equation] * moments[regime, regressor, regressor]
        for j in range(score.shape[1]):
            pull += precision[regime, equation, j] * score[regime, j, regressor]
    pull += information * regression.deviation[p]
    old, new = 1.0 + information * base * regression.local[p], 1.0 + information * base * trial
    variance = base * trial / new
    log_ratio = 0.5 * (math.log(old / new) + pull**2 * (variance - base * regression.local[p] / old))
    if trial > SMALLEST_LOCAL and accept(log_ratio, rng):
        drawn = variance * pull + math.sqrt(variance) * rng.standard_normal()
        change = drawn - regression.deviation[p]
        regression.local[p], regression.deviation[p] = trial, drawn
        for regime in range(layout.first_regime[p], layout.stop_regime[p]):
            regression.coefs[regime, equation, regressor] = regression.mean[p] + drawn
            for i in range(score.shape[2]):
                score[regime, equation, i] -= change * moments[regime, regressor, i]


@kernel
def offer_rescaled(
    layout: Layout, regression: Regression, members: Indices, trial: Vector, log_ratio: float, rng: np.random.Generator
) -> bool:
    """Offer ``members`` the local variances ``trial[members]``. True if they took them.

    Each coefficient is rescaled with its variance, as far as the prior rather than the data holds it. ``log_ratio`` is
    that of the variances' own prior, times the Jacobian of the proposal.
    """
    deviation, local, coefs, score = regression.deviation, regression.local, regression.coefs, regression.score
    moments, precision = regression.moments, regression.precision
    first_regime, stop_regime = layout.first_regime, layout.stop_regime
    first, stop = len(coefs), 0
    rescaled, score_change = np.empty(local.size), np.zeros(score.shape)
    for p in members:
        equation, regressor = layout.equation[p], layout.regressor[p]
        first, stop = min(first, first_regime[p]), max(stop, stop_regime[p])
        information = 0.0
        for regime in range(first_regime[p], stop_regime[p]):
            information += precision[regime, equation, equation] * moments[regime, regressor, regressor]
        old, new = layout.base[p] * local[p], layout.base[p] * trial[p]
        tightening = (1.0 + information * old) / (1.0 + information * new)
        rescaled[p] = deviation[p] * math.sqrt(tightening * (new / old))
        log_ratio += 0.5 * (math.log(tightening) + deviation[p] ** 2 / old * (1.0 - tightening))
        change = rescaled[p] - deviation[p]
        for regime in range(first_regime[p], stop_regime[p]):
            for i in range(score.shape[2]):
                score_change[regime, equation, i] += change * moments[regime, regressor, i]
    for p in members:
        equation, regressor = layout.equation[p], layout.regressor[p]
        for regime in range(first_regime[p], stop_regime[p]):
            for j in range(score.shape[1]):
                midway = score[regime, j, regressor] - 0.5 * score_change[regime, j, regressor]
                log_ratio += (rescaled[p] - deviation[p]) * precision[regime, equation, j] * midway
    if not accept(log_ratio, rng):
        return False
    for p in members:
        for regime in range(first_regime[p], stop_regime[p]):
            coefs[regime, layout.equation[p], layout.regressor[p]] = regression.mean[p] + rescaled[p]
    if not all_stable(layout, coefs, first, stop):
        fill(layout, regression.mean, deviation, coefs)
        return False
    for p in members:
        local[p], deviation[p] = trial[p], rescaled[p]
    for regime in range(first, stop):
        for j in range(score.shape[1]):
            for i in range(score.shape[2]):
                score[regime, j, i] -= score_change[regime, j, i]
    return True


@borrowing
def _log_marginal(
    layout: Layout, regression: Regression, local: Vector, block: int, factor: Matrix, centre: Vector
) -> float:
    """The log-likelihood with one block integrated out under ``local``, less a constant. Leaves its conditional."""
    start = layout.blocks[block]
    size = layout.blocks[block + 1] - start
    if not block_conditional(layout, regression, local, block, factor, centre):
        return np.nan
    total, product = dot(centre, centre, size), 1.0
    for a in range(size):
        variance = layout.base[start + a] * local[start + a]
        total -= regression.deviation[start + a] ** 2 / variance
        # A logarithm is slow, so one serves as many factors as floating point can hold.
        product *= variance * factor[a, a] ** 2
        if product > 1e100:
            total, product = total - math.log(product), 1.0
    return 0.5 * (total - math.log(product))


@kernel
def offer_locals(
    layout: Layout, regression: Regression, trial: Vector, log_ratio: float, rng: np.random.Generator
) -> bool:
    """Offer all the local variances ``trial``, with the coefficients integrated out. True if they were taken.

    :func:`offer_rescaled` sees one regressor at a time, and fails where several are collinear, as levels are. Here each
    block in turn takes its new variances and is redrawn, and the test multiplies their marginal likelihoods' ratios.
    The reverse move takes the blocks in the other order. With one block this is exact collapsing.
    """
    blocks, largest = layout.blocks, layout.largest_block
    deviation, score = regression.deviation.copy(), regression.score.copy()
    factor, centre = np.empty((largest, largest)), np.empty(largest)
    forwards = rng.random() < 0.5
    for turn in range(blocks.size - 1):
        block = turn if forwards else blocks.size - 2 - turn
        start, size = blocks[block], blocks[block + 1] - blocks[block]
        same = True
        for p in range(start, start + size):
            same &= trial[p] == regression.local[p]
        if same:
            continue
        log_ratio -= _log_marginal(layout, regression, regression.local, block, factor, centre)
        log_ratio += _log_marginal(layout, regression, trial, block, factor, centre)
        for a in range(size):
            centre[a] += rng.standard_normal()
        solve_lower_transposed(factor, centre, size)
        take_step(layout, regression, start, size, centre)
    if accept(log_ratio, rng) and all_stable(layout, regression.coefs, 0, len(regression.coefs)):
        copy_into(regression.local, trial)
        return True
    copy_into(regression.deviation, deviation)
    copy_into(regression.score.reshape(-1), score.reshape(-1))
    fill(layout, regression.mean, deviation, regression.coefs)
    return False

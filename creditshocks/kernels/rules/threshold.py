"""The regimes of a threshold VAR: moves of the thresholds and the delay, with the coefficients integrated out.

Given the coefficients, which fit the present split of the dates, a threshold could hardly move (Chen and Lee 1995 draw
it so). Here every move weighs a split by its marginal likelihood given the covariances and the prior's variances, and
then draws the coefficients anew.
"""

import math

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.kernels.algebra.collapsed import adopt_if_stable, collapse, draw_collapsed
from creditshocks.kernels.algebra.linalg import copy_into, log_diagonal
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors.requests import prior_of_coefficients
from creditshocks.kernels.records import Record
from creditshocks.kernels.rules.splits import DELAY, LOWER, UPPER, Splits, fill_path, moments_between, regime_edges
from creditshocks.kernels.rules.steps import REGIMES, REGIMES_AND_COEFFICIENTS
from creditshocks.kernels.rules.threshold_window import Bias, draw_in_window
from creditshocks.kernels.structural.paths import pick
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import System, unpack


class ThresholdMoves(Record):
    splits: Splits
    # The chance that a sweep proposes another delay or a far split.
    far_rate: float
    # How many neighbouring thresholds a sweep draws among. It is one if the thresholds are fixed.
    window: int
    # The split moves in one sweep out of so many.
    period: int
    bias: Bias


@kernel
def update_threshold(
    moves: ThresholdMoves,
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> int:
    """Perhaps propose another delay or a far split, then draw each threshold among its neighbours."""
    if number % moves.period != 0:
        return REGIMES
    if rng.random() < moves.far_rate:
        _offer_other_split(system, moves.splits, moves.bias, rows, state, power, rng)
    if moves.window > 1:
        for boundary in range(1, system.regimes):
            draw_in_window(system, moves.splits, moves.bias, rows, state, boundary, moves.window, power, rng)

    fill_path(moves.splits, state[system.places.rule], system.regimes, rows.path)

    # The windows have drawn every regime's coefficients. Under the limit to stable VARs, their one try may have failed.
    if moves.window > 1 and system.coefs.stability.lagged == 0:
        return REGIMES_AND_COEFFICIENTS
    return REGIMES


@kernel
def threshold_moments(
    moves: ThresholdMoves, system: System, rows: Rows, state: Vector, sums: Sums, number: int
) -> None:
    """Each regime's cross-products under the present split, which as a rule are the difference of two running sums."""
    split, layers = state[system.places.rule], rows.weights.shape[1]
    edges = regime_edges(moves.splits, split, system.regimes)
    for k in range(system.regimes):
        moments = sums.moments[k * layers : (k + 1) * layers]
        moments_between(moves.splits, rows, int(split[DELAY]), edges[k], edges[k + 1], moments)
        sums.counts[k] = edges[k + 1] - edges[k]


@kernel
def _offer_other_split(
    system: System, splits: Splits, bias: Bias, rows: Rows, state: Vector, power: float, rng: np.random.Generator
) -> None:
    """A Metropolis-Hastings step of the split and all coefficients, given the covariances and the shrinkage.

    It proposes another delay at the same thresholds, or a *far* split from ``splits.proposal``. The coefficients come
    from their conditional under the proposal, and so are integrated out of the test.
    """
    split = state[system.places.rule]
    trial = split.copy()
    delays, lowers, uppers = splits.log_prior.shape
    far = delays == 1 or rng.random() < 0.5
    if far:
        flat = pick(splits.proposal.reshape(-1), rng.random())
        trial[DELAY], trial[LOWER], trial[UPPER] = flat // (lowers * uppers), flat // uppers % lowers, flat % uppers
    else:
        trial[DELAY] = (int(split[DELAY]) + 1 + int(rng.random() * (delays - 1))) % delays
    if splits.log_prior[int(trial[DELAY]), int(trial[LOWER]), int(trial[UPPER])] == -np.inf:
        return

    size, count = system.equations, system.equations * system.width
    prior = prior_of_coefficients(system, state)
    _, whitener = unpack(system, state)
    moments = np.empty((rows.weights.shape[1], system.width + size, system.width + size))
    by_layer = rotated(whitener, rows.rotation).reshape(system.regimes, len(moments), -1, size)
    factor, deviation = np.empty((count, count)), np.empty((system.regimes, count))
    log_ratio = 0.0
    for candidate, is_trial in ((split, False), (trial, True)):
        delay, lower, upper = int(candidate[DELAY]), int(candidate[LOWER]), int(candidate[UPPER])
        log_weight = splits.log_prior[delay, lower, upper] + bias.log_weight[delay, lower]
        if far:
            log_weight -= math.log(splits.proposal[delay, lower, upper])
        edges = regime_edges(splits, candidate, system.regimes)
        for k in range(system.regimes):
            moments_between(splits, rows, delay, edges[k], edges[k + 1], moments)
            log_weight += power * (edges[k + 1] - edges[k]) * log_diagonal(whitener[k], size)
            log_weight += collapse(prior, k, by_layer[k], moments, power, factor, deviation[k])
            if is_trial:
                draw_collapsed(factor, deviation[k], rng)
        log_ratio += log_weight if is_trial else -log_weight
    if accept(log_ratio, rng) and adopt_if_stable(system.coefs, deviation.reshape(prior.mean.shape), state):
        copy_into(split, trial)

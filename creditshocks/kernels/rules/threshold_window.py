"""An exact draw of one threshold among its neighbours, with the coefficients integrated out.

The dates within a window around the threshold are *contested*: each will go to the regime below or to the one above. A
regime's other dates give its coefficients a normal posterior. The contested dates' predictive density under that
posterior is what the regime gains in marginal likelihood by taking them.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import adopt_if_stable, collapse
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    dot,
    log_diagonal,
    multiply,
    solve_lower,
    solve_lower_rows,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.priors.requests import prior_of_coefficients
from creditshocks.kernels.records import Record
from creditshocks.kernels.rules.splits import DELAY, LOWER, UPPER, Splits, moments_between, regime_edges
from creditshocks.kernels.structural.paths import pick, softmax
from creditshocks.kernels.system import System, deviations_by_cell, unpack


class Bias(Record):
    """For ``mixing="bias"``. Each array is (delay, grid). They belong to one chain, so a kernel may write to them."""

    # What is added to the log-prior of the lower threshold.
    log_weight: Matrix
    # Over all windows, ``above[g] / below[g]`` estimates the posterior odds of threshold g + 1 against g. Both are
    # empty unless the bias is being learned.
    below: Matrix
    above: Matrix


class Contest(NamedTuple):
    """What one regime makes of the contested dates, in the order in which it would take them."""

    # The Cholesky factor of the coefficients' posterior precision without those dates.
    factor: Matrix
    # A row for each date and shock: the regressors, whitened by ``factor``, and the residual.
    design: Matrix
    residuals: Vector
    # The Cholesky factor of the residuals' joint predictive covariance.
    predictive: Matrix
    # What the log marginal likelihood gains from the first 0, 1, 2, ... dates.
    gains: Vector


@kernel
def draw_in_window(
    system: System,
    splits: Splits,
    bias: Bias,
    rows: Rows,
    state: Vector,
    boundary: int,
    window: int,
    power: float,
    rng: np.random.Generator,
) -> None:
    """Draw the threshold between regimes ``boundary`` - 1 and ``boundary``, then the coefficients of those two.

    The draw is from their joint conditional given the covariances, the shrinkage and the delay, within a ``window`` of
    so many thresholds that is placed at random around the present one.
    """
    split = state[system.places.rule]
    delay, lower, upper = int(split[DELAY]), int(split[LOWER]), int(split[UPPER])
    # The threshold below regime k is at position k of a split, so `boundary` is both that position and that regime.
    log_prior = splits.log_prior[delay, :, upper] if boundary == LOWER else splits.log_prior[delay, lower, :]
    first, last = _place_window(log_prior, int(split[boundary]), window, rng)

    # The sorted dates from `low` up to `high` are contested. The regime above takes them from the top down.
    cuts, edges = splits.cuts[delay], regime_edges(splits, split, system.regimes)
    low, high = cuts[first], cuts[last]
    contested = splits.order[delay][low:high]
    prior = prior_of_coefficients(system, state)
    _, whitener = unpack(system, state)
    unmixing, deviation = rotated(whitener, rows.rotation), deviations_by_cell(system, state)
    size, width = system.equations, system.width
    moments = np.empty((rows.weights.shape[1], width + size, width + size))
    contests = []
    for k in range(boundary - 1, boundary + 1):
        is_above = k == boundary
        start, stop = (high, edges[k + 1]) if is_above else (edges[k], low)
        moments_between(splits, rows, delay, start, stop, moments)
        factor, centre = np.empty((size * width, size * width)), deviation[k].reshape(-1)
        if collapse(prior, k, unmixing[k].reshape(len(moments), -1, size), moments, power, factor, centre) == -np.inf:
            raise FloatingPointError("The data do not determine the coefficients. Use a tighter prior.")
        solve_lower_transposed(factor, centre, centre.size)
        coefs = np.empty((size, width))
        for j in range(size):
            for i in range(width):
                coefs[j, i] = prior.mean[k, j, i] + deviation[k, j, i]
        log_determinant = log_diagonal(whitener[k], size)
        contests.append(_contest(rows, contested, is_above, coefs, unmixing[k], log_determinant, power, factor))
    below, above = contests[0], contests[1]

    chances = np.empty(last - first + 1)
    for g in range(first, last + 1):
        chances[g - first] = log_prior[g] + below.gains[cuts[g] - low] + above.gains[high - cuts[g]]
        if boundary == LOWER:
            chances[g - first] += bias.log_weight[delay, g]
    softmax(chances)
    if bias.below.size > 0:
        _record_odds(bias, delay, first, chances)
    chosen = first + pick(chances, rng.random())

    _add_draw(below, (cuts[chosen] - low) * size, deviation[boundary - 1].reshape(-1), rng)
    _add_draw(above, (high - cuts[chosen]) * size, deviation[boundary].reshape(-1), rng)
    if adopt_if_stable(system.coefs, deviation, state):
        split[boundary] = chosen


@borrowing
def _place_window(log_prior: Vector, present: int, window: int, rng: np.random.Generator) -> tuple[int, int]:
    """The first and last threshold of a window that holds the ``present`` one, less those that the prior rules out."""
    first = present - int(rng.random() * window)
    last = min(first + window, log_prior.size) - 1
    first = max(first, 0)
    while log_prior[first] == -np.inf:
        first += 1
    while log_prior[last] == -np.inf:
        last -= 1
    return first, last


@kernel
def _contest(
    rows: Rows,
    dates: Indices,
    descending: bool,
    coefs: Matrix,
    unmixing: Matrix,
    log_determinant: float,
    power: float,
    factor: Matrix,
) -> Contest:
    """Predict ``dates`` from a regime's other dates, whose posterior has the mean ``coefs`` and this ``factor``.

    One Cholesky factor of the joint predictive covariance gives the density of the first date, the first two, and so
    on.
    """
    size, width = coefs.shape
    values, weights = rows.values, rows.weights
    count = dates.size * size
    design = np.zeros((count, size * width))
    residuals = np.zeros(count)
    root = math.sqrt(power)
    for t in range(dates.size):
        date = dates[dates.size - 1 - t] if descending else dates[t]
        row = values[date]
        for m in range(size):
            error = row[width + m] - dot(coefs[m], row, width)
            for j in range(size):
                weight = root * weights[date, min(j, weights.shape[1] - 1)] * unmixing[j, m]
                residuals[t * size + j] += weight * error
                target = design[t * size + j, m * width :]
                for i in range(width):
                    target[i] = weight * row[i]
    predictive = np.empty((count, count))
    if count > 0:
        solve_lower_rows(factor, design, size * width)
        multiply(design, False, design, True, predictive)
    for a in range(count):
        predictive[a, a] += 1.0
    if not cholesky(predictive, count):
        raise FloatingPointError("The prior is too diffuse for the threshold to be sampled. Use a tighter one.")
    standard = residuals.copy()
    solve_lower(predictive, standard, count)
    gains = np.zeros(dates.size + 1)
    for t in range(dates.size):
        gains[t + 1] = gains[t] + power * log_determinant
        for a in range(t * size, (t + 1) * size):
            gains[t + 1] -= 0.5 * standard[a] ** 2 + math.log(predictive[a, a])
    return Contest(factor, design, residuals, predictive, gains)


@kernel
def _add_draw(contest: Contest, count: int, deviation: Vector, rng: np.random.Generator) -> None:
    """Turn the posterior mean ``deviation`` into a draw, given the first ``count`` rows of the contest as well.

    That is a draw without those rows, corrected by its own error in forecasting them (Hoffman and Ribak 1991).
    """
    design, residuals, draw = contest.design, contest.residuals, np.empty(deviation.size)
    for p in range(draw.size):
        draw[p] = rng.standard_normal()
    for a in range(count):
        residuals[a] -= dot(design[a], draw, draw.size) + rng.standard_normal()
    solve_lower(contest.predictive, residuals, count)
    solve_lower_transposed(contest.predictive, residuals, count)
    for a in range(count):
        for p in range(draw.size):
            draw[p] += residuals[a] * design[a, p]
    solve_lower_transposed(contest.factor, draw, draw.size)
    for p in range(draw.size):
        deviation[p] += draw[p]


@borrowing
def _record_odds(bias: Bias, delay: int, first: int, chances: Vector) -> None:
    """Add one window's ``chances`` to the sums from which the bias is learned, with the present bias taken out."""
    for g in range(first, first + chances.size - 1):
        tilt = math.exp(0.5 * (bias.log_weight[delay, g + 1] - bias.log_weight[delay, g]))
        bias.below[delay, g] += chances[g - first] * tilt
        bias.above[delay, g] += chances[g + 1 - first] / tilt

"""Moves of the threshold and the delay, with the coefficients integrated out.

A split is (delay, lower, upper): positions in the list of delays and on the grid of thresholds. With two regimes
``upper`` is zero. The rule's part of a state holds those three numbers.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.layers import rotated, weighted_moments
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    copy_into,
    dot,
    log_diagonal,
    multiply,
    solve_lower,
    solve_lower_rows,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.regression import fill
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.rules.collapsed import adopt_if_stable, collapse, prior_precision
from creditshocks.kernels.structural.paths import pick, softmax
from creditshocks.kernels.system import RULE, System, prior_mean, unpack, update_system


class Splits(Record):
    """The ways to split the sample.

    ``rows`` is (delay, time, regressor + equation): [X Y] sorted by the delayed threshold variable. ``sums`` holds the
    cross-products of the first 0, 1, 2, ... of them. ``cuts`` (delay, grid) counts the rows at or below each threshold.
    ``log_prior`` and ``proposal`` are (delay, lower, upper), the latter being the probabilities of a far jump.

    A sweep jumps with probability ``jump_rate``, weighs ``window`` neighbouring thresholds, and then updates the VARs
    ``updates`` times. Under a volatility ``sums`` is empty, and ``weights``, sorted like the rows, and ``rotation`` are
    those of a ``Weighting``.
    """

    rows: Array
    sums: Array
    cuts: Indices
    log_prior: Array
    proposal: Array
    window: int
    jump_rate: float
    updates: int
    weights: Array
    rotation: Array


@kernel
def _edges(cuts: Indices, split: Vector, regimes: int, rows: int) -> Indices:
    edges = np.zeros(regimes + 1, np.int64)
    for boundary in range(1, regimes):
        edges[boundary] = cuts[int(split[0]), int(split[boundary])]
    edges[regimes] = rows
    return edges


@kernel
def _between(splits: Splits, delay: int, start: int, stop: int, moments: Array) -> None:
    """(layer, column, column) cross-products of a run of the sorted rows."""
    if not splits.sums.size:
        same = np.full(stop - start, start)
        weighted_moments(splits.rows[delay][start:stop], splits.weights[delay][start:stop], same, start, moments)
        return
    sums = splits.sums[delay]
    for a in range(moments.shape[1]):
        for b in range(moments.shape[1]):
            moments[0, a, b] = sums[stop, a, b] - sums[start, a, b]


@kernel
def _predict_rows(
    rows: Matrix,
    weights: Matrix,
    descending: bool,
    coefs: Matrix,
    unmixing: Matrix,
    log_determinant: float,
    power: float,
    factor: Matrix,
    gains: Vector,
) -> tuple[Matrix, Matrix, Vector]:
    """What adding the first 0, 1, 2, ... of ``rows`` to a regime gains in log marginal likelihood, in ``gains``.

    ``coefs`` is the posterior mean without them. One Cholesky factor of the rows' joint predictive covariance gives
    every partial sum. Returns the rows' whitened design, that factor, and their whitened residuals.
    """
    size, width = coefs.shape
    count = len(rows) * size
    design = np.zeros((count, size * width))
    residuals = np.zeros(count)
    root = math.sqrt(power)
    for t in range(len(rows)):
        date = len(rows) - 1 - t if descending else t
        row = rows[date]
        for m in range(size):
            error = row[width + m] - dot(coefs[m], row, width)
            for j in range(size):
                weight = root * weights[date, min(j, weights.shape[1] - 1)] * unmixing[j, m]
                residuals[t * size + j] += weight * error
                target = design[t * size + j, m * width :]
                for i in range(width):
                    target[i] = weight * row[i]
    predictive = np.empty((count, count))
    if count:
        solve_lower_rows(factor, design, size * width)
        multiply(design, False, design, True, predictive)
    for a in range(count):
        predictive[a, a] += 1.0
    if not cholesky(predictive, count):
        raise FloatingPointError("The prior is too diffuse for the threshold to be sampled. Use a tighter one.")
    standard = residuals.copy()
    solve_lower(predictive, standard, count)
    gains[0] = 0.0
    for t in range(len(rows)):
        gains[t + 1] = gains[t] + power * log_determinant
        for a in range(t * size, (t + 1) * size):
            gains[t + 1] -= 0.5 * standard[a] ** 2 + math.log(predictive[a, a])
    return design, predictive, residuals


@kernel
def _draw_given_rows(
    design: Matrix, predictive: Matrix, residuals: Vector, count: int, draw: Vector, rng: np.random.Generator
) -> None:
    """Whitened coefficients given the first ``count`` residuals: a prior draw, corrected by its own forecast error."""
    for p in range(draw.size):
        draw[p] = rng.standard_normal()
    for a in range(count):
        residuals[a] -= dot(design[a], draw, draw.size) + rng.standard_normal()
    solve_lower(predictive, residuals, count)
    solve_lower_transposed(predictive, residuals, count)
    for a in range(count):
        for p in range(draw.size):
            draw[p] += residuals[a] * design[a, p]


@kernel
def _slide(
    system: System,
    splits: Splits,
    state: Vector,
    boundary: int,
    power: float,
    bias: Matrix,
    flow: Array,
    rng: np.random.Generator,
) -> None:
    """Draw one threshold exactly within a randomly placed window around it, then its two regimes' coefficients."""
    split = state[system.bounds[RULE] :]
    delay, lower, upper = int(split[0]), int(split[1]), int(split[2])
    log_prior = splits.log_prior[delay, :, upper] if boundary == 1 else splits.log_prior[delay, lower, :]
    first = int(split[boundary]) - int(rng.random() * splits.window)
    last = min(first + splits.window, log_prior.size) - 1
    first = max(first, 0)
    while log_prior[first] == -np.inf:
        first += 1
    while log_prior[last] == -np.inf:
        last -= 1

    rows, cuts = splits.rows[delay], splits.cuts[delay]
    edges = _edges(splits.cuts, split, system.regimes, len(rows))
    low, high = cuts[first], cuts[last]
    size, width = system.equations, system.width
    count = size * width
    mean = prior_mean(system)
    coefs, whitener = unpack(system, state)
    ridge, independent = prior_precision(system, state)
    factors = np.empty((2, count, count))
    deviation = np.zeros(coefs.size)
    fill(system.coefs.cells, np.zeros(system.bounds[1]), state[: system.bounds[1]], deviation.reshape(coefs.shape))
    scales, unmixing = splits.weights[delay], rotated(whitener, splits.rotation)
    moments = np.empty((scales.shape[1], width + size, width + size))
    gains = np.empty((2, high - low + 1))
    sides = []
    for side in range(2):
        k = boundary - 1 + side
        start, stop = (high, edges[k + 1]) if side else (edges[k], low)
        centre = deviation[k * count : (k + 1) * count]
        _between(splits, delay, start, stop, moments)
        layers = unmixing[k].reshape(len(moments), -1, size)
        if (
            collapse(mean[k : k + 1], ridge[k], independent[k], layers, moments, power, factors[side], centre)
            == -np.inf
        ):
            raise FloatingPointError("The data do not determine the coefficients. Use a tighter prior.")
        solve_lower_transposed(factors[side], centre, count)
        for p in range(count):
            coefs[k, p // width, p % width] = mean[k, p // width, p % width] + centre[p]
        each = log_diagonal(whitener[k], size)
        sides.append(
            _predict_rows(
                rows[low:high],
                scales[low:high],
                side == 1,
                coefs[k],
                unmixing[k],
                each,
                power,
                factors[side],
                gains[side],
            )
        )
    weights = np.empty(last - first + 1)
    for g in range(first, last + 1):
        weights[g - first] = log_prior[g] + gains[0, cuts[g] - low] + gains[1, high - cuts[g]]
        if boundary == 1:
            weights[g - first] += bias[delay, g]
    softmax(weights)
    if flow.size:
        # Over all windows, the ratio of these sums estimates the posterior odds of two neighbouring thresholds.
        for g in range(first, last):
            tilt = math.exp(0.5 * (bias[delay, g + 1] - bias[delay, g]))
            flow[0, delay, g] += weights[g - first] * tilt
            flow[1, delay, g] += weights[g + 1 - first] / tilt
    chosen = first + pick(weights, rng.random())

    draw = np.empty(count)
    for side in range(2):
        design, predictive, residuals = sides[side]
        joining = high - cuts[chosen] if side else cuts[chosen] - low
        _draw_given_rows(design, predictive, residuals, joining * size, draw, rng)
        solve_lower_transposed(factors[side], draw, count)
        for p in range(count):
            deviation[(boundary - 1 + side) * count + p] += draw[p]
    if adopt_if_stable(system.coefs, deviation, coefs, state):
        split[boundary] = chosen


@kernel
def _jump(system: System, splits: Splits, state: Vector, power: float, bias: Matrix, rng: np.random.Generator) -> None:
    """Propose another delay at the same thresholds, or any split at all from ``splits.proposal``."""
    split = state[system.bounds[RULE] :]
    trial = split.copy()
    delays, lowers, uppers = splits.log_prior.shape
    far = delays == 1 or rng.random() < 0.5
    if far:
        flat = pick(splits.proposal.reshape(-1), rng.random())
        trial[0], trial[1], trial[2] = flat // (lowers * uppers), flat // uppers % lowers, flat % uppers
    else:
        trial[0] = (int(split[0]) + 1 + int(rng.random() * (delays - 1))) % delays

    count = system.equations * system.width
    mean = prior_mean(system)
    coefs, whitener = unpack(system, state)
    ridge, independent = prior_precision(system, state)
    factor = np.empty((count, count))
    deviation = np.empty(coefs.size)
    moments = np.empty((splits.weights.shape[2], splits.rows.shape[2], splits.rows.shape[2]))
    layers = rotated(whitener, splits.rotation).reshape(system.regimes, len(moments), -1, system.equations)
    log_ratio = 0.0
    for sign in (-1.0, 1.0):
        at = trial if sign > 0.0 else split
        delay, lower, upper = int(at[0]), int(at[1]), int(at[2])
        if splits.log_prior[delay, lower, upper] == -np.inf:
            return
        log_ratio += sign * (splits.log_prior[delay, lower, upper] + bias[delay, lower])
        if far:
            log_ratio -= sign * math.log(splits.proposal[delay, lower, upper])
        edges = _edges(splits.cuts, at, system.regimes, splits.rows.shape[1])
        for k in range(system.regimes):
            centre = deviation[k * count : (k + 1) * count]
            _between(splits, delay, edges[k], edges[k + 1], moments)
            log_ratio += sign * power * (edges[k + 1] - edges[k]) * log_diagonal(whitener[k], system.equations)
            log_ratio += sign * collapse(
                mean[k : k + 1], ridge[k], independent[k], layers[k], moments, power, factor, centre
            )
            if sign > 0.0:
                for p in range(count):
                    centre[p] += rng.standard_normal()
                solve_lower_transposed(factor, centre, count)
    if accept(log_ratio, rng) and adopt_if_stable(system.coefs, deviation, coefs, state):
        copy_into(split, trial)


@kernel
def sweep_threshold(
    system: System,
    splits: Splits,
    state: Vector,
    power: float,
    bias: Matrix,
    flow: Array,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Move the split and update every regime, ``sweeps`` times; return the log-likelihood.

    ``bias`` (delay, grid) is added to the log-prior of the lower threshold. Unless it is empty, ``flow``
    (2, delay, grid) gathers the evidence from which that bias is learned.
    """
    split = state[system.bounds[RULE] :]
    moments = np.empty((system.regimes, splits.rows.shape[2], splits.rows.shape[2]))
    counts = np.empty(system.regimes)
    log_likelihood = 0.0
    for _ in range(sweeps):
        if rng.random() < splits.jump_rate:
            _jump(system, splits, state, power, bias, rng)
        if splits.window > 1:
            for boundary in range(1, system.regimes):
                _slide(system, splits, state, boundary, power, bias, flow, rng)
        if len(splits.rotation):
            continue  # The impact matrices belong to the volatility's sweep, which updates the VARs too.
        edges = _edges(splits.cuts, split, system.regimes, splits.rows.shape[1])
        for k in range(system.regimes):
            _between(splits, int(split[0]), edges[k], edges[k + 1], moments[k : k + 1])
            counts[k] = edges[k + 1] - edges[k]
        redraw = splits.window <= 1 or system.coefs.lagged > 0
        log_likelihood = update_system(system, state, moments, counts, power, splits.updates, redraw, rng)
    return log_likelihood

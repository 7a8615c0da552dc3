"""A panel's thresholds, drawn over the whole grid given the coefficients and with the covariances integrated out.

One economy's coefficients fit its present split of the dates, and hold the threshold back. In a panel the other
countries pin those, so it is the covariances that would.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import wishart_posterior
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.densities import regime_log_densities, shocks_in_every_regime
from creditshocks.kernels.priors.wishart import update_wishart
from creditshocks.kernels.rules.splits import DELAY, LOWER, UPPER, Splits, fill_path, regime_edges
from creditshocks.kernels.rules.threshold import ThresholdMoves, update_threshold
from creditshocks.kernels.structural.paths import pick, softmax
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import WISHART, System, empty_wishart, unpack


@inlined
def _integrates_covariances(system: System, rows: Rows) -> bool:
    """That needs an inverse Wishart, and one scale for all of a date's shocks."""
    return system.form == WISHART and len(rows.rotation) == 0


@kernel
def _weighted_errors(system: System, rows: Rows, state: Vector) -> Array:
    """(time, regime, equation): the errors had each regime held, at a scale of one."""
    coefs, unchanged = unpack(system, state)
    unchanged.fill(0.0)
    for k in range(system.regimes):
        for j in range(system.equations):
            unchanged[k, j, j] = 1.0
    errors = shocks_in_every_regime(rows.values, coefs, unchanged)
    for t in range(len(errors)):
        for k in range(system.regimes):
            for j in range(system.equations):
                errors[t, k, j] *= rows.weights[t, 0]
    return errors


@borrowing
def _count(errors: Matrix, regime: int, sign: float, scatter: Array, counts: Vector) -> None:
    """Add a date to a regime, or remove it."""
    counts[regime] += sign
    for j in range(errors.shape[1]):
        for m in range(j + 1):
            scatter[regime, j, m] += sign * errors[regime, j] * errors[regime, m]


@kernel
def add_split_likelihoods(
    system: System, splits: Splits, rows: Rows, state: Vector, boundary: int, table: Matrix
) -> None:
    """Add to the finite entries of ``table`` (delay, grid) the log-likelihood if one threshold stood there."""
    regimes, size, integrates = system.regimes, system.equations, _integrates_covariances(system, rows)
    errors, posterior = _weighted_errors(system, rows, state), empty_wishart(system)
    density = np.zeros((len(errors), regimes)) if integrates else regime_log_densities(system, rows, state, 1.0)
    split = state[system.places.rule].copy()
    for delay in range(len(table)):
        split[DELAY] = delay
        order, edges = splits.order[delay], regime_edges(splits, split, regimes)
        # The regime below the threshold starts empty, and takes the dates one by one.
        edges[boundary] = edges[boundary - 1]
        scatter, counts, total = np.zeros((regimes, size, size)), np.zeros(regimes), 0.0
        for k in range(regimes):
            for t in order[edges[k] : edges[k + 1]]:
                _count(errors[t], k, 1.0, scatter, counts)
                total += density[t, k]
        place, found = edges[boundary], np.nan
        for g in range(table.shape[1]):
            if table[delay, g] == -np.inf:
                continue
            while place < splits.cuts[delay, g]:
                t = order[place]
                _count(errors[t], boundary, -1.0, scatter, counts)
                _count(errors[t], boundary - 1, 1.0, scatter, counts)
                total += density[t, boundary - 1] - density[t, boundary]
                place, found = place + 1, np.nan
            if integrates and math.isnan(found):
                found = wishart_posterior(system.variance_shape, system.variance_scale, scatter, counts, 1.0, posterior)
            table[delay, g] += found if integrates else total


@kernel
def move_split(
    system: System,
    splits: Splits,
    rows: Rows,
    state: Vector,
    boundary: int,
    delay: int,
    position: int,
    rng: np.random.Generator,
) -> None:
    """Put the delay and one threshold where they were drawn, and draw any covariances that were integrated out."""
    split, regimes, size = state[system.places.rule], system.regimes, system.equations
    split[DELAY], split[boundary] = delay, position
    fill_path(splits, split, regimes, rows.path)
    if not _integrates_covariances(system, rows):
        return
    errors = _weighted_errors(system, rows, state)
    scatter, counts = np.zeros((regimes, size, size)), np.zeros(regimes)
    for t in range(len(errors)):
        _count(errors[t], rows.path[t], 1.0, scatter, counts)
    update_wishart(system, state, scatter, counts, 1.0, rng)


@kernel
def prior_of_boundary(log_prior: Array, split: Vector, boundary: int) -> Matrix:
    """(delay, grid): the log-prior of the delay and one threshold, with any other threshold as in ``split``."""
    if boundary == LOWER:
        return log_prior[:, :, int(split[UPPER])].copy()
    return log_prior[:, int(split[LOWER]), :].copy()


@kernel
def draw_cell(table: Matrix, rng: np.random.Generator) -> tuple[int, int]:
    """A delay and a position, from their log-probabilities."""
    chances = table.reshape(-1)
    softmax(chances)
    chosen = pick(chances, rng.random())
    return chosen // table.shape[1], chosen % table.shape[1]


@kernel
def update_own_threshold(
    moves: ThresholdMoves,
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> int:
    """Draw each of a country's own thresholds over its whole grid, and then make the usual moves. ``power`` is one."""
    for boundary in range(1, system.regimes):
        table = prior_of_boundary(moves.splits.log_prior, state[system.places.rule], boundary)
        add_split_likelihoods(system, moves.splits, rows, state, boundary, table)
        delay, position = draw_cell(table, rng)
        move_split(system, moves.splits, rows, state, boundary, delay, position, rng)
    return update_threshold(moves, system, rows, state, sums, number, power, rng)

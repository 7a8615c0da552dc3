"""The ways in which thresholds can split the sample.

A *split* is three positions: in the list of delays, and of the lower and the upper threshold on their grid. With two
regimes the upper position is zero. The rule's part of a state holds these three numbers.
"""

import numpy as np

from creditshocks.arrays import Array, Indices, Vector
from creditshocks.kernels.algebra.weighted_moments import Rows, moments_of_dates
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import Record

# Positions in a split. The threshold between regimes k - 1 and k is at position k.
DELAY, LOWER, UPPER = 0, 1, 2


class Splits(Record):
    # (delay, time): the dates, sorted by the delayed threshold variable. A regime is a run of them.
    order: Indices
    # (delay, time + 1, column, column): the cross-products of the first 0, 1, 2, ... sorted rows, as observed.
    running_moments: Array
    # (delay, grid): how many dates lie at or below each threshold.
    cuts: Indices
    # (delay, lower, upper): the log-prior of each split, and the chance that a far move proposes it.
    log_prior: Array
    proposal: Array


class FreePositions(Record):
    """For a jump: the positions of a split that can take several values are its coordinates."""

    splits: Splits
    regimes: int
    free: Indices


@kernel
def regime_edges(splits: Splits, split: Vector, regimes: int) -> Indices:
    """Regime k has the sorted dates from ``edges[k]`` up to ``edges[k + 1]``."""
    edges = np.zeros(regimes + 1, np.int64)
    for boundary in range(1, regimes):
        edges[boundary] = splits.cuts[int(split[DELAY]), int(split[boundary])]
    edges[regimes] = splits.order.shape[1]
    return edges


@kernel
def fill_path(splits: Splits, split: Vector, regimes: int, path: Indices) -> None:
    order, edges = splits.order[int(split[DELAY])], regime_edges(splits, split, regimes)
    for k in range(regimes):
        for place in range(edges[k], edges[k + 1]):
            path[order[place]] = k


@kernel
def moments_between(splits: Splits, rows: Rows, delay: int, start: int, stop: int, moments: Array) -> None:
    """Fill ``moments`` (layer, column, column) with the weighted cross-products of a run of the sorted dates."""
    if not rows.as_observed:
        moments_of_dates(rows.values, rows.weights, splits.order[delay][start:stop], moments)
        return
    running = splits.running_moments[delay]
    for a in range(moments.shape[1]):
        for b in range(moments.shape[1]):
            moments[0, a, b] = running[stop, a, b] - running[start, a, b]


@borrowing
def split_coordinates(positions: FreePositions, split: Vector, point: Vector) -> None:
    for p in range(point.size):
        point[p] = split[positions.free[p]]


@kernel
def settle_split(
    positions: FreePositions,
    guide: Array,
    point: Vector,
    split: Vector,
    path: Indices,
    uniforms: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The log-prior of the split to which ``point`` rounds. With ``redraw``, that split and its path are taken."""
    log_prior = positions.splits.log_prior
    if redraw:
        for p in range(point.size):
            if not -0.5 < point[p] < log_prior.shape[positions.free[p]] - 0.5:
                return -np.inf
            split[positions.free[p]] = np.rint(point[p])
    found = log_prior[int(split[DELAY]), int(split[LOWER]), int(split[UPPER])]
    if redraw and found > -np.inf:
        fill_path(positions.splits, split, positions.regimes, path)
    return found

"""What the rules with hidden regimes share."""

from dataclasses import field

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import log_product
from creditshocks.kernels.algebra.variates import carry_category
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import Record

# How often a path is drawn in search of one that gives every regime enough rows.
PATH_TRIES = 1000
# Dates move with the coefficients integrated out in one sweep of so many. More passes would gain less than they cost.
COLLAPSES_EVERY = 4
# The log-density of a regime on a date on which another was observed. Unlike minus infinity, it keeps sums finite.
RULED_OUT = -1e30


class PathLimits(Record):
    # The rows that each regime must keep. It is zero under a proper prior.
    fewest_rows: int
    # Whether single dates may move with the coefficients integrated out.
    collapses: bool
    # (time, regime): zero where another regime was observed, and otherwise one. It is empty if none ever was.
    allowed: Matrix = field(default_factory=lambda: np.zeros((0, 0)))


@borrowing
def fills_regimes(path: Indices, regimes: int, fewest: int) -> bool:
    """Whether ``path`` gives every regime at least ``fewest`` rows."""
    if fewest == 0:
        return True
    for regime in range(regimes):
        count = 0
        for t in range(path.size):
            if path[t] == regime:
                count += 1
        if count < fewest:
            return False
    return True


@borrowing
def fill_contrasts(contrasts: Matrix, by_regime: Matrix, point: Vector) -> None:
    """Fill ``point`` with ``contrasts`` (regime - 1, regime) times ``by_regime``, row by row.

    Where only the differences between the regimes' coefficients matter, these are the coordinates.
    """
    regimes, width = by_regime.shape
    for c in range(regimes - 1):
        for i in range(width):
            point[c * width + i] = 0.0
            for k in range(regimes):
                point[c * width + i] += contrasts[c, k] * by_regime[k, i]


@borrowing
def set_contrasts(contrasts: Matrix, point: Vector, by_regime: Matrix) -> None:
    """The inverse of :func:`fill_contrasts`. The mean over the regimes stays as it is."""
    regimes, width = by_regime.shape
    for i in range(width):
        mean = 0.0
        for k in range(regimes):
            mean += by_regime[k, i] / regimes
        for k in range(regimes):
            by_regime[k, i] = mean
            for c in range(regimes - 1):
                by_regime[k, i] += contrasts[c, k] * point[c * width + i]


@kernel
def carry_markov_path(moves: Array, path: Indices, uniforms: Vector, redraw: bool, rng: np.random.Generator) -> float:
    """In a jump, between ``path`` and the ``uniforms`` that select it. Returns the log of its probability.

    It is that of a Markov chain with the chances ``moves`` (time, regime before, regime).
    """
    taken, before = np.empty(path.size), 0
    for t in range(path.size):
        chances = moves[t, before]
        before = path[t] = carry_category(chances, path[t], uniforms, t, redraw, rng.random())
        taken[t] = chances[before]
    return log_product(taken)

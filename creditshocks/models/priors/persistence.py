"""Which series persist, and the regressors in which a prior can hold their sums of coefficients."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector

OwnLag: TypeAlias = float | Mapping[str, float] | Literal["auto"]

# The means that "auto" chooses among, and the autocorrelations that divide them.
MEANS, LIMITS = np.array([0.0, 0.8, 1.0]), (0.6, 0.9)
# Trends can come from abroad. Countries that each had unit roots of their own too would feed back into an explosion.
MOST_WHEN_OPEN = 0.9


def own_lags(values: Matrix) -> Vector:
    """For each column of (time, series), the prior mean of its first own lag.

    In a Gaussian autoregression the changes have 2 (1 - autocorrelation) times the variance of the levels. Mean
    absolute sizes stand in for both, so that a few outliers do not decide.
    """
    changes, levels = np.abs(np.diff(values, axis=0)), np.abs(values - np.median(values, axis=0))
    autocorrelation = 1 - (changes.mean(axis=0) / np.maximum(levels.mean(axis=0), 1e-300)) ** 2 / 2
    return np.asarray(MEANS[np.searchsorted(LIMITS, autocorrelation)])


def can_difference(run: Sequence[int], free: Array, tied: Array) -> bool:
    """Whether restrictions on the regressors ``run``, one series' lags, mean the same on its level and changes.

    The changes at a lag draw on all later lags, so zeros and ties must run to the last lag.
    """
    restrictions = ~free[..., run], (tied | ~free)[..., run]
    return not any((held[..., :-1] & ~held[..., 1:]).any() for held in restrictions)


def differencing(runs: Sequence[Sequence[int]], width: int) -> Matrix:
    """What turns each run of lags into the latest level and the changes. That level's coefficient is the run's sum."""
    basis = np.eye(width)
    for run in runs:
        basis[run[1:], run[1:]], basis[run[1:], run[:-1]] = -1.0, 1.0
    return basis

"""Regressions whose shocks have a scale for each date.

The likelihood is a sum over layers, each with its own weights on the rows and its own rows of the whitener. One scale a
date makes one layer, with the whole whitener. A scale for each shock makes a layer of each.
"""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.kernels.algebra.linalg import cross_products
from creditshocks.kernels.compiling import kernel


class Weighting(NamedTuple):
    """``weights`` (time, layer) are one over the scales.

    ``rotation`` (regime or 1, equation, shock) turns the covariance's Cholesky factor into the impact of the shocks
    that have scales of their own. It is empty under one scale a date.
    """

    weights: Matrix
    rotation: Array


@kernel
def rotated(whitener: Array, rotation: Array) -> Array:
    """(regime, shock, equation): what turns errors into shocks."""
    if not len(rotation):
        return whitener
    regimes, size, _ = whitener.shape
    result = np.zeros_like(whitener)
    for regime in range(regimes):
        for m in range(size):
            for j in range(size):
                for i in range(m + 1):
                    result[regime, j, i] += rotation[min(regime, len(rotation) - 1), m, j] * whitener[regime, m, i]
    return result


@kernel
def weighted_moments(rows: Matrix, weights: Matrix, path: Indices, regime: int, moments: Array) -> int:
    """(layer, column, column) cross-products of the rows that ``path`` gives to ``regime``. Returns their number."""
    work, count = np.empty_like(rows), 0
    for layer in range(len(moments)):
        count = 0
        for t in range(len(rows)):
            if path[t] == regime:
                weight = weights[t, layer]
                for i in range(rows.shape[1]):
                    work[count, i] = weight * rows[t, i]
                count += 1
        cross_products(work[:count], moments[layer])
    return count

"""The weighted cross-products of [X Y] in each regime, in which a model's blocks meet.

The rule says which regime a date belongs to, the volatility weights the date, and the prior sees only the sums. With
one scale a date there is one *layer* of weights. With a scale for each shock there is a layer for each, and the
likelihood is a sum over the layers.
"""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import cross_products
from creditshocks.kernels.compiling import kernel


class Rows(NamedTuple):
    """The sample as a sweep sees it."""

    # (time, column): [X Y], standardised, with any missing values filled in.
    values: Matrix
    # (time, layer): one over each date's scales.
    weights: Matrix
    # [X Y] of the regression that the VARs see. It is ``values``, unless the rule has a step that fills it.
    regression: Matrix
    # (regime or 1, equation, shock): what turns the covariance's Cholesky factor into the impact of shocks that have
    # scales of their own. It is empty otherwise.
    rotation: Array
    # (time,): each date's regime. A rule that draws the regimes leaves them here.
    path: Indices
    # Whether nothing is weighted or filled in, so that sums which a rule has made ahead still hold.
    as_observed: bool


@kernel
def rotated(whitener: Array, rotation: Array) -> Array:
    """(regime, shock, equation): the *unmixing* matrices, which turn errors into shocks."""
    if len(rotation) == 0:
        return whitener
    regimes, size, _ = whitener.shape
    unmixing = np.zeros_like(whitener)
    for regime in range(regimes):
        for m in range(size):
            for j in range(size):
                for i in range(m + 1):
                    unmixing[regime, j, i] += rotation[min(regime, len(rotation) - 1), m, j] * whitener[regime, m, i]
    return unmixing


@kernel
def moments_of_dates(values: Matrix, weights: Matrix, dates: Indices, moments: Array) -> None:
    """Fill ``moments`` (layer, column, column) with the weighted cross-products of these dates' rows."""
    chosen = np.empty((dates.size, values.shape[1]))
    for layer in range(len(moments)):
        for row in range(dates.size):
            t = np.uint64(dates[row])
            weight = weights[t, layer]
            for i in range(values.shape[1]):
                chosen[row, i] = weight * values[t, i]
        cross_products(chosen, moments[layer])


@kernel
def weighted_moments(values: Matrix, weights: Matrix, path: Indices, moments: Array, counts: Vector) -> None:
    """Fill ``moments`` (regime x layer, column, column), and ``counts`` with the number of dates in each regime."""
    layers = weights.shape[1]
    dates = np.empty_like(path)
    for regime in range(counts.size):
        count = 0
        for t in range(path.size):
            if path[t] == regime:
                dates[count] = t
                count += 1
        counts[regime] = count
        moments_of_dates(values, weights, dates[:count], moments[regime * layers : (regime + 1) * layers])

"""All missing values at once, from their banded precision matrix (Chan, Poon and Zhu 2023, J. Econometrics 236).

The shocks are linear in the free directions of those values, and each direction moves only a few dates.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into, multiply
from creditshocks.kernels.compiling import kernel


class Effects(NamedTuple):
    """How the standardised rows move with the directions, on the ``dates`` where any does. ``guessed`` has those rows.

    ``starts`` cuts ``directions`` and ``kinds`` by date. Moves repeat, so each kind is held once: it adds ``values``
    to ``columns``, both (kind, entry). The prior's ``precision`` has a row for each direction, which ends with its
    diagonal element, and ``pull`` is that times the mean. ``first`` is the earliest direction that each is tied to.

    Positions are unsigned, which spares the loops a test for negative ones.
    """

    dates: Array
    guessed: Matrix
    starts: Array
    directions: Array
    kinds: Array
    columns: Array
    values: Matrix
    first: Array
    precision: Matrix
    pull: Vector


@kernel
def completed_rows(effects: Effects, guessed: Matrix, raw: Vector) -> Matrix:
    """All rows, from those that hold the guesses."""
    dates, starts, directions, kinds = effects.dates, effects.starts, effects.directions, effects.kinds
    columns, values = effects.columns, effects.values
    rows = np.empty_like(guessed)
    copy_into(rows.reshape(-1), guessed.reshape(-1))
    for d in range(dates.size):
        for move in range(starts[d], starts[d + 1]):
            t, kind, size = dates[d], kinds[move], raw[directions[move]]
            for entry in range(columns.shape[1]):
                rows[t, columns[kind, entry]] += values[kind, entry] * size
    return rows


@kernel
def _slopes(columns: Array, values: Matrix, maps: Array, layers: int) -> tuple[Array, Array]:
    """What each kind of move does to the shocks (regime, kind, shock), and their inner products within layers."""
    _, regimes, size = maps.shape
    kinds = len(columns)
    slopes, products = np.zeros((regimes, kinds, size)), np.zeros((regimes, regimes, layers, kinds, kinds))
    for k in range(regimes):
        for a in range(kinds):
            for entry in range(columns.shape[1]):
                for j in range(size):
                    slopes[k, a, j] += values[a, entry] * maps[columns[a, entry], k, j]
    for k, other, j in np.ndindex(regimes, regimes, size):
        own, layer = slopes[other, :, j].copy(), min(j, layers - 1)
        for a in range(kinds):
            for b in range(kinds):
                products[k, other, layer, a, b] += slopes[k, a, j] * own[b]
    return slopes, products


@kernel
def _conditional(effects: Effects, maps: Array, shares: Matrix, weights: Matrix) -> tuple[Matrix, Vector, float]:
    """The precision, as the prior's is stored, that times the mean, and the sum of squared shocks at the guesses."""
    dates, starts, directions, kinds = effects.dates, effects.starts, effects.directions, effects.kinds
    width, regimes, size = maps.shape
    layers = weights.shape[1]
    band, pull, guessed = effects.precision.copy(), effects.pull.copy(), effects.guessed
    last, one = np.uint64(band.shape[1] - 1), np.uint64(1)
    slopes, products = _slopes(effects.columns, effects.values, maps, layers)
    shocks, squares = np.empty(size), 0.0
    every = np.empty((len(guessed), regimes, size))
    multiply(guessed, False, maps.reshape(width, regimes * size), False, every.reshape(-1, regimes * size))
    for d in range(dates.size):
        t, start, end = dates[d], starts[d], starts[d + 1]
        for j in range(size):
            total = 0.0
            for k in range(regimes):
                total += shares[t, k] * every[d, k, j]
            shocks[j] = total * weights[t, min(j, layers - 1)] ** 2
            squares += total * shocks[j]
        for k in range(regimes):
            if shares[t, k] == 0.0:
                continue
            for a in range(start, end):
                total = 0.0
                for j in range(size):
                    total += slopes[k, kinds[a], j] * shocks[j]
                pull[directions[a]] -= shares[t, k] * total
            for other in range(regimes):
                if shares[t, other] == 0.0:
                    continue
                for layer in range(layers):
                    weight = shares[t, k] * shares[t, other] * weights[t, layer] ** 2
                    for a in range(start, end):
                        i, kind = directions[a], kinds[a]
                        for b in range(start, a + one):
                            band[i, last + directions[b] - i] += weight * products[k, other, layer, kind, kinds[b]]
    return band, pull, squares


@kernel
def draw_missing(
    effects: Effects, maps: Array, shares: Matrix, weights: Matrix, raw: Vector, rng: np.random.Generator
) -> float:
    """Draw the missing values, ``raw``, from their normal conditional given the parameters, regimes and volatility.

    ``maps`` (column, regime, shock) turn a row into shocks, and ``shares`` (time, regime) blend them. ``weights``
    (time, layer) are one over the scales. Returns the log-density of what was observed, up to terms that stay as they
    are when the weights of the affected dates change but keep their product.
    """
    band, pull, squares = _conditional(effects, maps, shares, weights)
    first = effects.first
    last, count = np.uint64(band.shape[1] - 1), np.uint64(raw.size)
    # The Cholesky factor takes the precision's place, with its diagonal inverted.
    for i in range(count):
        pivot = band[i, last]
        for j in range(first[i], i):
            total = band[i, last + j - i]
            for m in range(max(first[i], first[j]), j):
                total -= band[i, last + m - i] * band[j, last + m - j]
            band[i, last + j - i] = total = total * band[j, last]
            pivot -= total * total
            pull[i] -= total * pull[j]
        if not pivot > 0.0:
            raise FloatingPointError("The data do not determine the missing values. Use a tighter prior.")
        band[i, last] = 1.0 / math.sqrt(pivot)
        pull[i] *= band[i, last]
        squares += math.log(pivot) - pull[i] ** 2
    for back in range(raw.size):
        own = np.uint64(raw.size - 1 - back)
        raw[own] = (pull[own] + rng.standard_normal()) * band[own, last]
        for j in range(first[own], own):
            pull[j] -= band[own, last + j - own] * raw[own]
    return -0.5 * squares

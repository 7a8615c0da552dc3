"""Filtering, smoothing and sampling of a hidden Markov chain whose first regime is equally likely to be any.

That start does not depend on the transition matrix, which keeps its Dirichlet update exact.
``log_density`` is (time, regime) and ``transition`` (time or 1, regime, next regime), dated by the next regime.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.structural.paths import pick


@kernel
def filter_regimes(log_density: Matrix, transition: Array) -> tuple[Matrix, Matrix, Vector]:
    """Hamilton's filter: P(regime at t | data to t - 1), P(regime at t | data to t), and log p(data at t | the past).

    Each row is shifted by its maximum, so an outlier cannot underflow.
    """
    steps, regimes = log_density.shape
    predicted = np.empty((steps, regimes))
    filtered = np.empty((steps, regimes))
    pointwise = np.empty(steps)
    for t in range(steps):
        top, now = -np.inf, min(t, len(transition) - 1)
        for k in range(regimes):
            if t == 0:
                chance = 1.0 / regimes
            else:
                chance = 0.0
                for previous in range(regimes):
                    chance += filtered[t - 1, previous] * transition[now, previous, k]
            predicted[t, k] = chance
            if chance > 0.0:
                top = max(top, log_density[t, k])
        total = 0.0
        for k in range(regimes):
            filtered[t, k] = predicted[t, k] * (math.exp(log_density[t, k] - top) if log_density[t, k] < top else 1.0)
            total += filtered[t, k]
        for k in range(regimes):
            filtered[t, k] /= total
        pointwise[t] = top + math.log(total)
    return predicted, filtered, pointwise


@kernel
def smooth_regimes(predicted: Matrix, filtered: Matrix, transition: Array) -> Matrix:
    """P(regime at t | all data)."""
    smoothed, regimes = filtered.copy(), filtered.shape[1]
    for t in range(len(filtered) - 2, -1, -1):
        now = min(t + 1, len(transition) - 1)
        for k in range(regimes):
            total = 0.0
            for following in range(regimes):
                if predicted[t + 1, following] > 0.0:
                    total += transition[now, k, following] * smoothed[t + 1, following] / predicted[t + 1, following]
            smoothed[t, k] *= total
    return smoothed


@kernel
def sample_path(filtered: Matrix, transition: Array, path: Indices, rng: np.random.Generator) -> None:
    """Draw all the regimes from their joint conditional given the parameters, by backward sampling (Chib 1996)."""
    weights = np.empty(filtered.shape[1])
    for t in range(path.size - 1, -1, -1):
        now = min(t + 1, len(transition) - 1)
        for k in range(weights.size):
            weights[k] = filtered[t, k] * (transition[now, k, path[t + 1]] if t + 1 < path.size else 1.0)
        path[t] = pick(weights, rng.random())


@kernel
def pointwise_likelihood(log_density: Matrix, transition: Array) -> Vector:
    """log p(data at t | data to t - 1)."""
    _, _, pointwise = filter_regimes(log_density, transition)
    return pointwise


@kernel
def pointwise_gradient(log_density: Matrix, transition: Array, weights: Vector) -> tuple[Matrix, Array]:
    """The gradients of ``weights`` . :func:`pointwise_likelihood`, by one pass backwards through the filter."""
    predicted, filtered, _ = filter_regimes(log_density, transition)
    steps, regimes = log_density.shape
    by_density = np.zeros((steps, regimes))
    by_transition = np.zeros(transition.shape)
    by_filtered = np.zeros(regimes)
    for t in range(steps - 1, -1, -1):
        common, now = weights[t], min(t, len(transition) - 1)
        for k in range(regimes):
            common -= by_filtered[k] * filtered[t, k]
        for k in range(regimes):
            by_density[t, k] = filtered[t, k] * (by_filtered[k] + common)
        if t == 0:
            break
        for previous in range(regimes):
            by_filtered[previous] = 0.0
            for k in range(regimes):
                by_predicted = by_density[t, k] / predicted[t, k] if predicted[t, k] > 0.0 else 0.0
                by_transition[now, previous, k] += filtered[t - 1, previous] * by_predicted
                by_filtered[previous] += transition[now, previous, k] * by_predicted
    return by_density, by_transition

"""Multinomial logit weights that may depend on their own past, with the gradient through that recursion.

    weights[t] = softmax(index[t] + feedback / 2 x weights[t - 1])

With two regimes ``feedback`` is the logit coefficient on the lagged weight. The weights before the sample are equal.
``index`` and ``log_density`` are (time, regime).
"""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.structural.paths import softmax


@kernel
def logit_weights(index: Matrix, feedback: float) -> Matrix:
    """(time, regime)."""
    weights = index.copy()
    for t in range(len(index)):
        if t > 0:
            for k in range(index.shape[1]):
                weights[t, k] += 0.5 * feedback * weights[t - 1, k]
        softmax(weights[t])
    return weights


@kernel
def weigh_regimes(log_density: Matrix, weights: Matrix) -> tuple[Matrix, Vector]:
    """The responsibilities P(regime at t | data to t), and log p(data at t | data to t - 1)."""
    responsibilities = np.empty_like(weights)
    pointwise = np.empty(len(weights))
    for t in range(len(weights)):
        top, total = -np.inf, 0.0
        for k in range(weights.shape[1]):
            if weights[t, k] > 0.0:
                top = max(top, log_density[t, k])
        for k in range(weights.shape[1]):
            share = weights[t, k] * (math.exp(log_density[t, k] - top) if log_density[t, k] < top else 1.0)
            responsibilities[t, k] = share
            total += share
        for k in range(weights.shape[1]):
            responsibilities[t, k] /= total
        pointwise[t] = top + math.log(total)
    return responsibilities, pointwise


@kernel
def back_propagate(weights: Matrix, feedback: float, by_log_weight: Matrix) -> float:
    """Turn a gradient by the log-weights into one by the index, in place, and return the one by ``feedback``."""
    steps, regimes = weights.shape
    by_feedback = 0.0
    for t in range(steps - 1, -1, -1):
        total = 0.0
        for k in range(regimes):
            if t + 1 < steps:
                by_feedback += 0.5 * by_log_weight[t + 1, k] * weights[t, k]
                by_log_weight[t, k] += 0.5 * feedback * by_log_weight[t + 1, k] * weights[t, k]
            total += by_log_weight[t, k]
        for k in range(regimes):
            by_log_weight[t, k] -= total * weights[t, k]
    return by_feedback


@kernel
def pointwise_likelihood(log_density: Matrix, index: Matrix, feedback: Vector) -> Vector:
    """log p(data at t | data to t - 1). ``feedback`` has one element."""
    _, pointwise = weigh_regimes(log_density, logit_weights(index, feedback[0]))
    return pointwise


@kernel
def pointwise_gradient(
    log_density: Matrix, index: Matrix, feedback: Vector, outer: Vector
) -> tuple[Matrix, Matrix, Vector]:
    """The gradients of ``outer`` . :func:`pointwise_likelihood`."""
    weights = logit_weights(index, feedback[0])
    by_density, _ = weigh_regimes(log_density, weights)
    for t in range(len(weights)):
        for k in range(weights.shape[1]):
            by_density[t, k] *= outer[t]
    by_index = by_density.copy()
    return by_density, by_index, np.full(1, back_propagate(weights, feedback[0], by_index))

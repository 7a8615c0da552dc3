"""One recursion that simulates every model.

Each regime has a score at each date, linear in the past of the series and in the previous regime::

    score[k] = offset[t, k] + sum_l loadings[k, l] . y[t - 1 - l] + feedback[k] . memory

A link turns the scores into the weight of each regime's VAR. Where transitions depend on covariates, there is a score
for each pair (previous regime, regime), and those of the regime in memory count.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.compiling import kernel

LARGEST = 0  # threshold: the regime with the highest score, the first on a tie
MARKOV = 1  # a regime is drawn from the softmax, and remembered
MIXTURE = 2  # a regime is drawn from the softmax, and the probabilities are remembered
BLEND = 3  # smooth transition: the softmax weights the regimes' means and impact matrices


@kernel
def softmax(scores: Vector) -> None:
    """Scores become probabilities, in place."""
    top = -np.inf
    for k in range(scores.size):
        top = max(top, scores[k])
    total = 0.0
    for k in range(scores.size):
        scores[k] = math.exp(scores[k] - top)
        total += scores[k]
    for k in range(scores.size):
        scores[k] /= total


@kernel
def pick(weights: Vector, uniform: float) -> int:
    """The category that a uniform number selects, from weights that need not add to one."""
    total = 0.0
    for k in range(weights.size):
        total += weights[k]
    remaining = uniform * total
    chosen = 0
    for k in range(weights.size):
        if weights[k] > 0.0:
            chosen = k
            remaining -= weights[k]
            if remaining < 0.0:
                break
    return chosen


@kernel
def simulate_path(
    path: Matrix,
    probabilities: Matrix,
    memory: Vector,
    coefs: Array,
    impact: Array,
    terms: Matrix,
    link: int,
    loadings: Array,
    offset: Matrix,
    feedback: Matrix,
    shocks: Matrix,
    uniforms: Vector,
) -> None:
    """Fill the last ``time`` rows of ``path`` (presample + time, series) and ``probabilities`` (time, regime).

    ``coefs`` is (regime, equation, regressor) and ``impact`` (regime, equation, shock). ``terms`` is (time, term),
    ``shocks`` (time, shock) and ``uniforms`` (time,). ``loadings`` is (score, depth, series), ``offset``
    (time, score) and ``feedback`` (regime, previous regime). ``memory`` (regime,) is updated in place.
    """
    steps, regimes = probabilities.shape
    series = path.shape[1]
    presample = path.shape[0] - steps
    width = coefs.shape[2]
    lagged = width - terms.shape[1]
    regressors = np.empty(width)
    weights = np.empty(regimes)
    for t in range(steps):
        now = presample + t
        # Before the first date there is no regime to leave, and all are equally likely.
        first, known = 0, len(loadings) == regimes
        for previous in range(0 if known else regimes):
            if memory[previous] > 0.0:
                first, known = previous * regimes, True
        for k in range(regimes):
            score = offset[t, first + k] if known else 0.0
            for lag in range(loadings.shape[1] * known):
                for i in range(series):
                    score += loadings[first + k, lag, i] * path[now - 1 - lag, i]
            for previous in range(regimes):
                if memory[previous] > 0.0:
                    score += feedback[k, previous] * memory[previous]
            weights[k] = score
        chosen = 0
        if link == LARGEST:
            for k in range(regimes):
                if weights[k] > weights[chosen]:
                    chosen = k
        else:
            softmax(weights)
            chosen = pick(weights, uniforms[t])
        for k in range(regimes):
            indicator = 1.0 if k == chosen else 0.0
            probabilities[t, k] = indicator if link == LARGEST else weights[k]
            memory[k] = weights[k] if link == MIXTURE else indicator
            if link != BLEND:
                weights[k] = indicator

        for lag in range(lagged // series):
            for i in range(series):
                regressors[lag * series + i] = path[now - 1 - lag, i]
        for i in range(terms.shape[1]):
            regressors[lagged + i] = terms[t, i]
        for j in range(series):
            value = 0.0
            for k in range(regimes):
                if weights[k] > 0.0:
                    total = 0.0
                    for i in range(width):
                        total += coefs[k, j, i] * regressors[i]
                    for i in range(shocks.shape[1]):
                        total += impact[k, j, i] * shocks[t, i]
                    value += weights[k] * total
            path[now, j] = value

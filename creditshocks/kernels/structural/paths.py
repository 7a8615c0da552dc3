"""One recursion that simulates every model.

Each regime has a score at each date, linear in the past of the series and in the previous regime::

    score[k] = offset[t, k] + sum_l loadings[k, l] . y[t - 1 - l] + feedback[k] . memory

A link turns the scores into the weight of each regime's VAR. Where transitions depend on covariates, there is a score
for each pair (previous regime, regime), and those of the regime in memory count.
"""

import math
from typing import Any

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.compiling import borrowing, inlined, kernel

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


@inlined
def weigh_regimes(
    weights: Vector,
    chances: Vector,
    memory: Vector,
    path: Matrix,
    now: int,
    link: int,
    loadings: Array,
    offset: Vector,
    feedback: Matrix,
    uniform: float,
) -> None:
    """Fill the ``weights`` of the regimes' VARs in the row ``now``, and their ``chances``, and update ``memory``."""
    regimes = len(weights)
    # Before the first date there is no regime to leave, and all are equally likely.
    first, known = 0, len(loadings) == regimes
    for previous in range(0 if known else regimes):
        if memory[previous] > 0.0:
            first, known = previous * regimes, True
    for k in range(regimes):
        score = offset[first + k] if known else 0.0
        for lag in range(loadings.shape[1] * known):
            for i in range(path.shape[1]):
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
        chosen = pick(weights, uniform)
    for k in range(regimes):
        indicator = 1.0 if k == chosen else 0.0
        chances[k] = indicator if link == LARGEST else weights[k]
        memory[k] = weights[k] if link == MIXTURE else indicator
        if link != BLEND:
            weights[k] = indicator


@inlined
def add_mean(path: Matrix, now: int, weights: Vector, coefs: Array, terms: Vector, regressors: Vector) -> None:
    """Add to the row ``now`` its mean given the rows before. ``regressors`` is working space."""
    series, width = coefs.shape[1:]
    lagged = width - len(terms)
    for lag in range(lagged // series):
        for i in range(series):
            regressors[lag * series + i] = path[now - 1 - lag, i]
    for i in range(len(terms)):
        regressors[lagged + i] = terms[i]
    for k in range(len(weights)):
        for j in range(series if weights[k] > 0.0 else 0):
            total = 0.0
            for i in range(width):
                total += coefs[k, j, i] * regressors[i]
            path[now, j] += weights[k] * total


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
    system, scratch = (coefs, impact, terms, link, loadings, offset, feedback), np.empty(coefs.shape[2] + len(memory))
    _simulate(path, probabilities, memory, system, shocks, uniforms, scratch)


@borrowing
def _simulate(
    path: Matrix, probabilities: Matrix, memory: Vector, system: Any, shocks: Matrix, uniforms: Vector, scratch: Vector
) -> None:
    (steps, regimes), (coefs, impact, terms, link, loadings, offset, feedback) = probabilities.shape, system
    presample, weights, regressors = len(path) - steps, scratch[:regimes], scratch[regimes:]
    for t in range(steps):
        now = presample + t
        weigh_regimes(weights, probabilities[t], memory, path, now, link, loadings, offset[t], feedback, uniforms[t])
        for j in range(path.shape[1]):
            error = 0.0
            for k in range(regimes):
                for i in range(shocks.shape[1] if weights[k] > 0.0 else 0):
                    error += weights[k] * impact[k, j, i] * shocks[t, i]
            path[now, j] = error
        add_mean(path, now, weights, coefs, terms[t], regressors)

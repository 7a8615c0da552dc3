"""One recursion that simulates every model.

Each regime has a score at each date, linear in the past of the series and in the previous regime::

    score[k] = offset[t, k] + sum_l loadings[k, l] . y[t - 1 - l] + feedback[k] . memory

A link turns the scores into the weight of each regime's VAR. Where transitions depend on covariates, there is a score
for each pair (previous regime, regime), and those of the regime in memory count.

The shocks' volatility may follow the series too. The *loudness* of a shock is the factor by which last period's values
of those covariates multiply its standard deviation.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.compiling import borrowing, inlined, kernel

LARGEST = 0  # threshold: the regime with the highest score, the first on a tie
MARKOV = 1  # a regime is drawn from the softmax, and remembered
MIXTURE = 2  # a regime is drawn from the softmax, and the probabilities are remembered
BLEND = 3  # smooth transition: the softmax weights the regimes' means and impact matrices


class Loudness(NamedTuple):
    """How the shocks' log variances follow series of the VAR, as :mod:`creditshocks.data.covariates` explains."""

    slopes: Matrix  # (shock or 1, covariate)
    series: Indices  # (covariate,), as are the rest
    centre: Vector
    spread: Vector
    low: Vector
    high: Vector
    mean: Vector


class Dynamics(NamedTuple):
    """One draw's VARs and the rule that picks among them, on the dates to be simulated."""

    coefs: Array  # (regime, equation, regressor)
    terms: Matrix  # (time, term): the deterministic and exogenous regressors
    link: int
    loadings: Array  # (score, depth, series)
    offset: Matrix  # (time, score)
    feedback: Matrix  # (regime, previous regime)
    loudness: Loudness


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
    # The scores that count start at `first`. With a score for each pair of regimes, that depends on the previous one.
    # Before the first date there is no regime to leave, so the scores are not `known`, and all are equally likely.
    first, known = 0, len(loadings) == regimes
    if not known:
        for previous in range(regimes):
            if memory[previous] > 0.0:
                first, known = previous * regimes, True
    for k in range(regimes):
        score = 0.0
        if known:
            score = offset[first + k]
            for lag in range(loadings.shape[1]):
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
        if weights[k] > 0.0:
            for j in range(series):
                total = 0.0
                for i in range(width):
                    total += coefs[k, j, i] * regressors[i]
                path[now, j] += weights[k] * total


@borrowing
def fill_loudness(factors: Vector, before: Vector, loudness: Loudness) -> None:
    """Fill the ``factors`` that multiply each shock's scale, given the series' values on the date ``before``."""
    slopes, series, centre, spread, low, high, mean = loudness
    factors.fill(0.0)
    for c in range(len(series)):
        value = min(max(before[series[c]], low[c]), high[c])
        damped = spread[c] * math.asinh((value - centre[c]) / spread[c]) - mean[c]
        for layer in range(len(slopes)):
            factors[layer] += slopes[layer, c] * damped
    for layer in range(len(slopes)):
        factors[layer] = math.exp(0.5 * factors[layer])
    if len(slopes) == 1:
        # A common volatility gives every shock the same factor.
        factors.fill(factors[0])


@kernel
def simulate_path(
    path: Matrix,
    probabilities: Matrix,
    memory: Vector,
    dynamics: Dynamics,
    impact: Array,
    shocks: Matrix,
    uniforms: Vector,
) -> None:
    """Fill the last ``time`` rows of ``path`` (presample + time, series) and ``probabilities`` (time, regime).

    ``impact`` (regime, equation, shock) turns ``shocks`` (time, shock) into errors, and ``uniforms`` (time,) pick the
    regimes of a random rule. The shocks are first scaled by their loudness. ``memory`` (regime,) is updated in place.
    """
    scratch = np.empty(len(memory) + dynamics.coefs.shape[2] + shocks.shape[1])
    simulate_using(path, probabilities, memory, dynamics, impact, shocks, uniforms, scratch)


@borrowing
def simulate_using(
    path: Matrix,
    probabilities: Matrix,
    memory: Vector,
    dynamics: Dynamics,
    impact: Array,
    shocks: Matrix,
    uniforms: Vector,
    scratch: Vector,
) -> None:
    """As :func:`simulate_path`, for a caller that runs many paths and so brings its own working space.

    ``scratch`` has room for the regimes, the regressors and the shocks.
    """
    steps, regimes = probabilities.shape
    coefs, terms, link, loadings, offset, feedback, loudness = dynamics
    presample, edge = len(path) - steps, regimes + coefs.shape[2]
    weights, regressors, factors = scratch[:regimes], scratch[regimes:edge], scratch[edge:]
    factors.fill(1.0)
    for t in range(steps):
        now = presample + t
        if len(loudness.series) > 0:
            fill_loudness(factors, path[now - 1], loudness)
        weigh_regimes(weights, probabilities[t], memory, path, now, link, loadings, offset[t], feedback, uniforms[t])
        for j in range(path.shape[1]):
            error = 0.0
            for k in range(regimes):
                if weights[k] > 0.0:
                    for i in range(shocks.shape[1]):
                        error += weights[k] * impact[k, j, i] * shocks[t, i] * factors[i]
            path[now, j] = error
        add_mean(path, now, weights, coefs, terms[t], regressors)

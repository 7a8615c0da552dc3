"""One draw's predictive distributions from many dates, under a nonlinear model."""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.structural.paths import (
    Dynamics,
    Loudness,
    add_mean,
    fill_loudness,
    pick,
    simulate_using,
    weigh_regimes,
)


class Draw(NamedTuple):
    """One draw's VARs, and the rule that picks among them (see :mod:`creditshocks.kernels.structural.paths`)."""

    coefs: Array  # (regime, equation, regressor)
    factor: Array  # (regime, equation, shock)
    link: int
    loadings: Array  # (score, depth, series)
    feedback: Matrix  # (regime, previous regime)
    loudness: Loudness


class Origins(NamedTuple):
    """What is known on each date from which a forecast is made."""

    histories: Array  # (origin, presample, series)
    memories: Matrix  # (origin, regime)
    scales: Array  # (origin, step, shock), without the loudness
    terms: Array  # (origin, step, term)
    offsets: Array  # (origin, step, score)


class Workspace(NamedTuple):
    path: Matrix  # (presample + step, series)
    impact: Matrix  # (equation, shock)
    spare: Vector  # room for the regressors, or for the regimes' chances
    weights: Vector  # (regime,)
    memory: Vector  # (regime,)
    factors: Vector  # (shock,): the loudness


@borrowing
def look_ahead(
    means: Array,
    deviations: Array,
    draw: Draw,
    known: Origins,
    impulse: Matrix,
    rows: Indices,
    sums: Array,
    noise: Array,
    uniforms: Matrix,
    sampled: bool,
    work: Workspace,
) -> None:
    """Fill the predictive ``means`` and ``deviations`` (path, origin, step, row) of sums of the series ``rows``.

    ``sums`` (row, step, step) weights the path up to each step. Each sum is normal given its date's regime and the
    path before. ``impulse`` (regime, equation) joins the first step's errors. All origins share ``noise`` (path, step,
    shock) and ``uniforms`` (path, step). If ``sampled``, the means include their own date's shocks, and so are draws.
    """
    coefs, factor, link, loadings, feedback, loudness = draw
    histories, memories, scales, terms, offsets = known
    path, impact, spare, weights, memory, factors = work
    factors.fill(1.0)
    origins, presample, size = histories.shape
    steps, regimes = sums.shape[1], len(coefs)
    for run in range(len(noise) * origins):
        p, origin = divmod(run, origins)
        for t in range(presample + steps):
            for i in range(size):
                path[t, i] = histories[origin, t, i] if t < presample else 0.0
        for k in range(regimes):
            memory[k] = memories[origin, k]
        for t in range(steps):
            now = presample + t
            weigh_regimes(
                weights, spare, memory, path, now, link, loadings, offsets[origin, t], feedback, uniforms[p, t]
            )
            add_mean(path, now, weights, coefs, terms[origin, t], spare)
            if len(loudness.series) > 0:
                fill_loudness(factors, path[now - 1], loudness)
            for i in range(size):
                for j in range(size):
                    impact[i, j] = 0.0
            for k in range(regimes):
                if weights[k] > 0.0:
                    for i in range(size):
                        if t == 0:
                            path[now, i] += weights[k] * impulse[k, i]
                        for j in range(size):
                            impact[i, j] += weights[k] * factor[k, i, j] * scales[origin, t, j] * factors[j]
            for place in range(len(rows)):
                mean = variance = 0.0
                for before in range(t + 1):
                    mean += sums[place, t, before] * path[presample + before, rows[place]]
                for j in range(size):
                    variance += (sums[place, t, t] * impact[rows[place], j]) ** 2
                    if sampled:
                        mean += sums[place, t, t] * impact[rows[place], j] * noise[p, t, j]
                means[p, origin, t, place] = mean
                deviations[p, origin, t, place] = math.sqrt(variance)
            for i in range(size):
                for j in range(size):
                    path[now, i] += impact[i, j] * noise[p, t, j]


@kernel
def chances_of_entering(found: Matrix, regime: int, draw: Draw, known: Origins, noise: Array, uniforms: Matrix) -> None:
    """Fill ``found`` (origin, step) with the probability that ``regime`` holds on some date up to each step.

    Each path adds its chances of the regime until it has entered it, which is exact for the first step.
    """
    origins, presample, size = known.histories.shape
    (paths, steps), regimes = uniforms.shape, len(draw.coefs)
    path, shocks = np.empty((presample + steps, size)), np.empty((steps, size))
    chances, memory = np.empty((steps, regimes)), np.empty(regimes)
    scratch = np.empty(regimes + draw.coefs.shape[2] + size)
    found.fill(0.0)
    for origin in range(origins):
        terms, offset = known.terms[origin], known.offsets[origin]
        dynamics = Dynamics(draw.coefs, terms, draw.link, draw.loadings, offset, draw.feedback, draw.loudness)
        for t in range(presample):
            copy_into(path[t], known.histories[origin, t])
        for p in range(paths):
            copy_into(memory, known.memories[origin])
            for t in range(steps):
                for j in range(size):
                    shocks[t, j] = noise[p, t, j] * known.scales[origin, t, j]
            simulate_using(path, chances, memory, dynamics, draw.factor, shocks, uniforms[p], scratch)
            total, has_entered = 0.0, False
            for t in range(steps):
                if not has_entered:
                    total += chances[t, regime]
                    has_entered = pick(chances[t], uniforms[p, t]) == regime
                found[origin, t] += total / paths


@kernel
def average_chances(
    mean: Matrix, history: Matrix, memories: Matrix, dynamics: Dynamics, factor: Array, noise: Array, uniforms: Matrix
) -> None:
    """Fill the ``mean`` (step, regime) of the regimes' probabilities, over paths that all follow one ``history``.

    Each path has its own row of ``memories``, which it changes, and of ``noise`` (path, step, shock) and ``uniforms``.
    """
    (steps, regimes), (presample, size) = mean.shape, history.shape
    path, chances = np.empty((presample + steps, size)), np.empty((steps, regimes))
    scratch = np.empty(regimes + dynamics.coefs.shape[2] + size)
    for t in range(presample):
        for i in range(size):
            path[t, i] = history[t, i]
    mean.fill(0.0)
    for p in range(len(noise)):
        simulate_using(path, chances, memories[p], dynamics, factor, noise[p], uniforms[p], scratch)
        for t in range(steps):
            for k in range(regimes):
                mean[t, k] += chances[t, k] / len(noise)

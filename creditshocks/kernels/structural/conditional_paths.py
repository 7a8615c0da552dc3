"""A map from any noise to a regime model's path that meets conditions, and to that path's weight.

``noise`` (time, shock + 1) stands for a future: standard normal shocks, and a uniform number that picks the regime.

A *near* condition is met on its own date, by the smallest change in that date's free shocks. A *far* one, which they
barely move on impact, is met by Newton's method along a fixed direction through all dates.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.gram_schmidt import orthonormalise_row
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.structural.paths import BLEND, add_mean, weigh_regimes
from creditshocks.kernels.structural.ranges import squeezed

_NUDGE, _TOLERANCE = 1e-5, 1e-8
# A range's proposal comes from one regime, and must also cover louder ones.
_WIDER = 2.0


class Plan(NamedTuple):
    """Errors are ``impact`` (time, regime, equation, shock) times the noise, plus ``pushed`` (time, regime, equation).

    ``free`` (time, shock) is one where the noise may adjust. A condition bounds the sum of the series ``rows`` with
    ``sums`` (condition, time). Those near date t are ``edges[t]`` to ``edges[t + 1]``, and the far ones follow.
    """

    impact: Array
    pushed: Array
    free: Matrix
    rows: Indices
    sums: Matrix
    low: Vector
    high: Vector
    edges: Indices


class Trail(NamedTuple):
    """What a walk leaves, by date: the path after its presample, the regimes' weights and the noise that it used.

    ``memory`` and the cumulative ``log_weight`` start with a row for the date before.
    ``forced`` is a walk's input: a regime plus a fraction, which replaces the uniform number unless it is negative.
    ``chosen`` (time, 2) has each regime and the chance that it had. ``bases`` (regime, 2, condition, shock) and
    ``known`` (regime, condition, 3) keep what :func:`_prepare` finds, and ``spare`` is working space.
    """

    path: Matrix
    weights: Matrix
    used: Matrix
    memory: Matrix
    log_weight: Vector
    forced: Vector
    chosen: Matrix
    bases: Array
    known: Array
    spare: Vector


@inlined
def _summed(plan: Plan, path: Matrix, condition: int, last: int) -> float:
    total, presample = 0.0, len(path) - len(plan.free)
    for t in range(last):
        total += plan.sums[condition, t] * path[presample + t, plan.rows[condition]]
    return total


@borrowing
def _prepare(plan: Plan, c: int, t: int, weights: Vector, bases: Array, facts: Vector, spare: Vector) -> None:
    """A near condition's slopes in its date's noise, and the direction in which it is met, given the earlier ones.

    ``facts`` gets one over the slope in that direction, its log, and what the given shocks add.
    """
    row, place, facts[2] = plan.rows[c], c - plan.edges[t], 0.0
    for k in range(len(weights)):
        facts[2] += weights[k] * plan.sums[c, t] * plan.pushed[t, k, row]
    for j in range(bases.shape[2]):
        slope = 0.0
        for k in range(len(weights)):
            slope += weights[k] * plan.sums[c, t] * plan.impact[t, k, row, j]
        bases[0, c, j], bases[1, c, j] = slope, slope * plan.free[t, j]
    orthonormalise_row(bases[1, plan.edges[t] :], place, spare)
    facts[0], facts[1] = 1.0 / spare[place], -math.log(spare[place])


@borrowing
def walk(noise: Matrix, first: int, last: int, system: tuple[Any, ...], plan: Plan, trail: Trail) -> float:
    """Fill ``trail`` from the date ``first`` up to ``last``, meeting the near conditions. Returns their log weight."""
    coefs, terms, link, loadings, offset, feedback = system
    path, weights, used, memory, log_weight, forced, chosen, bases, known, spare = trail
    size, regimes, presample = path.shape[1], weights.shape[1], len(path) - len(weights)
    for t in range(first, last):
        now, total = presample + t, log_weight[t]
        for j in range(size + 1):
            used[t, j] = noise[t, j]
        for again in range(1 + (forced[t] >= 0.0)):
            if again:
                used[t, size] = 0.0
                for k in range(regimes):
                    used[t, size] += spare[k] * min(max(forced[t] - k, 0.0), 1.0)
            for k in range(regimes):
                memory[t + 1, k] = memory[t, k]
            weigh_regimes(
                weights[t], spare, memory[t + 1], path, now, link, loadings, offset[t], feedback, used[t, size]
            )
        for k in range(regimes):
            if weights[t, k] > 0.0:
                chosen[t, 0], chosen[t, 1] = k, spare[k]
        for i in range(size):
            path[now, i] = 0.0
        add_mean(path, now, weights[t], coefs, terms[t], spare)
        regime = int(chosen[t, 0])
        for c in range(plan.edges[t], plan.edges[t + 1]):
            reach, basis, facts = bases[regime, 0, c], bases[regime, 1, c], known[regime, c]
            if link == BLEND or facts[0] == 0.0:
                _prepare(plan, c, t, weights[t], bases[regime], facts, spare)
            value, along = _summed(plan, path, c, t + 1) + facts[2], 0.0
            for j in range(size):
                value += reach[j] * used[t, j]
                along += basis[j] * used[t, j]
            low, high = along + (plan.low[c] - value) * facts[0], along + (plan.high[c] - value) * facts[0]
            if plan.low[c] == plan.high[c]:
                moved, mass = low, facts[1] - 0.5 * low * low
            else:
                moved, mass = squeezed(along, low, high)
            total += mass
            for j in range(size):
                used[t, j] += (moved - along) * basis[j]
        for k in range(regimes):
            for i in range(size if weights[t, k] > 0.0 else 0):
                error = plan.pushed[t, k, i]
                for j in range(size):
                    error += plan.impact[t, k, i, j] * used[t, j]
                path[now, i] += weights[t, k] * error
        log_weight[t + 1] = total
    return log_weight[last]


class Far(NamedTuple):
    """The far conditions' orthonormal ``directions`` (condition, flat noise).

    Their values are about ``centre`` plus ``triangle`` times the coordinates along those, and are met at ``solution``.
    """

    directions: Matrix
    triangle: Matrix
    centre: Vector
    solution: Vector
    moved: Matrix
    slopes: Matrix
    scratch: Matrix


@borrowing
def walk_far(
    noise: Matrix, at: Vector, until: int, system: tuple[Any, ...], plan: Plan, trail: Trail, far: Far, values: Vector
) -> float:
    """Walk with the coordinates ``at`` along the directions, and fill the far conditions' ``values``."""
    width = noise.shape[1]
    for t in range(len(noise)):
        for j in range(width):
            far.moved[t, j] = noise[t, j]
    for c in range(len(at)):
        step = at[c] - coordinate(noise, far.directions[c])
        for t in range(until):
            for j in range(width):
                far.moved[t, j] += step * far.directions[c, t * width + j]
    log_weight = walk(far.moved, until * 0, until, system, plan, trail)
    for c in range(len(at)):
        values[c] = _summed(plan, trail.path, plan.edges[-1] + c, until)
    return log_weight


@borrowing
def coordinate(noise: Matrix, direction: Vector) -> float:
    total = 0.0
    for t in range(len(noise)):
        for j in range(noise.shape[1]):
            total += noise[t, j] * direction[t * noise.shape[1] + j]
    return total


@borrowing
def _solve(noise: Matrix, at: Vector, until: int, system: tuple[Any, ...], plan: Plan, trail: Trail, far: Far) -> float:
    """Move ``at`` until the far conditions hold too. Returns the log weight of all, or minus infinity on failure."""
    count, total = len(at), 0.0
    targets, values, nudged, step = far.scratch[0], far.scratch[1], far.scratch[2], far.scratch[3]
    for c in range(count):
        # The noise along the direction is otherwise unused, so it picks the value within a range.
        low, high = plan.low[plan.edges[-1] + c], plan.high[plan.edges[-1] + c]
        mean, spread = far.centre[c], _WIDER * far.triangle[c, c]
        for other in range(c):
            mean += _WIDER * far.triangle[c, other] * step[other]
        step[c], mass = squeezed(coordinate(noise, far.directions[c]), (low - mean) / spread, (high - mean) / spread)
        targets[c] = mean + spread * step[c]
        total += 0.0 if low == high else mass + math.log(spread) + 0.5 * step[c] ** 2
    for attempt in range(8 + count):
        log_weight, miss = walk_far(noise, at, until, system, plan, trail, far, values), 0.0
        for c in range(count):
            miss += abs(values[c] - targets[c]) / (far.triangle[c, c] + 1e-4 * abs(targets[c]))
        # A step that lands exactly stayed in one linear piece, or was tiny, so the slopes before it still hold.
        if attempt and miss < _TOLERANCE:
            for c in range(count):
                total -= 0.5 * at[c] ** 2 + math.log(far.scratch[4, c])
            return total + log_weight
        for j in range(count):
            at[j] += _NUDGE
            walk_far(noise, at, until, system, plan, trail, far, nudged)
            at[j] -= _NUDGE
            for c in range(count):
                far.slopes[c, j] = (nudged[c] - values[c]) / _NUDGE
        for c in range(count):
            orthonormalise_row(far.slopes, c, nudged)
            step[c], far.scratch[4, c] = targets[c] - values[c], nudged[c]
            for other in range(c):
                step[c] -= nudged[other] * step[other]
            step[c] /= nudged[c]
            for j in range(count):
                at[j] += step[c] * far.slopes[c, j]
    return -np.inf


@kernel
def linearised(noise: Matrix, until: int, system: tuple[Any, ...], plan: Plan, trail: Trail) -> Far:
    """Around the least free noise that Gauss-Newton steps find to meet them, which is no part of a chain's state."""
    count, (steps, width), first = len(plan.rows) - plan.edges[-1], noise.shape, plan.edges[-1]
    far = Far(
        np.zeros((count, steps * width)), np.zeros((count, count)), np.zeros(count), np.zeros(count),
        np.zeros((steps, width)), np.zeros((count, count)), np.zeros((7, count)),
    )  # fmt: skip
    for _ in range(5 if count else 0):
        for place in range(until * width):
            t, j = divmod(place, width)
            far.moved[t, j] = noise[t, j] * (1.0 - plan.free[t, j]) if j < width - 1 else 0.5
            for c in range(count):
                far.moved[t, j] += far.solution[c] * far.directions[c, place]
        walk(far.moved, until * 0, until, system, plan, trail)
        for c in range(count):
            far.centre[c] = _summed(plan, trail.path, first + c, until)
        for place in range(until * width):
            t, j = divmod(place, width)
            if j < width - 1 and plan.free[t, j] > 0.0:
                far.moved[t, j] += _NUDGE
                walk(far.moved, until * 0, until, system, plan, trail)
                far.moved[t, j] -= _NUDGE
                for c in range(count):
                    far.directions[c, place] = (_summed(plan, trail.path, first + c, until) - far.centre[c]) / _NUDGE
        for c in range(count):
            far.centre[c] -= coordinate(far.moved, far.directions[c])
            orthonormalise_row(far.directions, c, far.triangle[c])
            value = far.centre[c]
            for other in range(c):
                value += far.triangle[c, other] * far.solution[other]
            far.solution[c] = (min(max(value, plan.low[first + c]), plan.high[first + c]) - value) / far.triangle[c, c]
    return far


@borrowing
def weigh(
    noise: Matrix, at: Vector, first: int, until: int, system: tuple[Any, ...], plan: Plan, trail: Trail, far: Far
) -> float:
    """The log weight of all conditions. Without far ones, the dates before ``first`` are as last walked."""
    if len(at):
        return _solve(noise, at, until, system, plan, trail, far)
    return walk(noise, first, until, system, plan, trail)

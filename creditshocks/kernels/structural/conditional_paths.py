"""A nonlinear model's conditional forecast: any noise gives a path that meets the conditions, and a weight.

``noise`` (time, shock + 1) stands for a future: standard normal shocks, and a uniform number that picks the regime.

A *near* condition is met on its own date, by the smallest change in that date's free shocks. A *far* one, which they
barely move on impact, is met by Newton's method along a fixed direction through all dates.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.gram_schmidt import orthonormalise_row
from creditshocks.kernels.algebra.linalg import cholesky
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.structural.paths import BLEND, Dynamics, add_mean, fill_loudness, weigh_regimes
from creditshocks.kernels.structural.ranges import truncated_normal

# The step of a numerical derivative, and the miss, in standard deviations, at which Newton's method stops.
_NUDGE, _TOLERANCE = 1e-5, 1e-8
# This share of a target is added to its standard deviation, so that rounding in a large target is not a miss.
_ROUNDING_SHARE = 1e-4
# Newton's method gives up after so many steps, and one more for each far condition.
_NEWTON_STEPS = 8
_GAUSS_NEWTON_STEPS = 5
# The entry of `Trail.forced` for a date whose regime its uniform number picks.
NOT_FORCED = -1.0
# A range's proposal comes from one regime, and must also cover louder ones.
_WIDER = 2.0


class Scaling(NamedTuple):
    """What a date's impact is made of. Where the volatility follows the path, :func:`walk` makes it anew."""

    columns: Array  # (regime, equation, shock): the impact of the structural shocks
    is_drawn: Matrix  # (time, shock): one where a shock's value is not given
    white: Array  # (regime, shock that the volatility scales, structural shock)
    order: Indices  # (time, shock): the shocks that are free to adjust come last
    scale: Matrix  # (time, shock), without the loudness
    factors: Vector  # (shock,): working space, as is the next
    root: Matrix  # (shock, shock)


class Plan(NamedTuple):
    """One draw's conditions, and how its shocks can meet them.

    Errors are ``impact`` (time, regime, equation, shock) times the noise, plus ``pushed`` (time, regime, equation).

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
    scaling: Scaling


class Near(NamedTuple):
    """How each near condition is met in each regime. :func:`_prepare` fills an entry when it is first needed."""

    slopes: Array  # (regime, condition, shock): of the condition's value in its date's noise
    directions: Array  # (regime, condition, shock): the unit vector along which the noise moves to meet it
    step: Matrix  # (regime, condition): one over the slope in that direction, or zero until it is prepared
    log_step: Matrix  # (regime, condition)
    pushed: Matrix  # (regime, condition): what the given shocks add to the value


class Trail(NamedTuple):
    """A simulated path and all that goes with it, by date. :func:`walk` fills it, and only ``forced`` is an input."""

    path: Matrix  # (presample + time, series)
    weights: Matrix  # (time, regime)
    used: Matrix  # (time, shock + 1): the noise, as it was changed to meet the conditions
    memory: Matrix  # (1 + time, regime), from the date before the first
    log_weight: Vector  # (1 + time,), cumulated from the date before the first
    forced: Vector  # (time,): a regime plus a fraction, which replaces the uniform number, or else NOT_FORCED
    regime: Indices  # (time,)
    chance: Vector  # (time,): the probability that the regime had
    near: Near
    spare: Vector  # room for the regressors, or for the regimes' chances


@inlined
def _summed(plan: Plan, path: Matrix, condition: int, last: int) -> float:
    """The sum that a condition bounds, over the dates up to ``last``."""
    total, presample = 0.0, len(path) - len(plan.free)
    for t in range(last):
        total += plan.sums[condition, t] * path[presample + t, plan.rows[condition]]
    return total


@borrowing
def _prepare(plan: Plan, c: int, t: int, weights: Vector, regime: int, near: Near, spare: Vector) -> None:
    """Fill ``near`` for the condition ``c`` of the date ``t``. Its direction leaves that date's earlier ones met."""
    row, place = plan.rows[c], c - plan.edges[t]
    near.pushed[regime, c] = 0.0
    for k in range(len(weights)):
        near.pushed[regime, c] += weights[k] * plan.sums[c, t] * plan.pushed[t, k, row]
    for j in range(near.slopes.shape[2]):
        slope = 0.0
        for k in range(len(weights)):
            slope += weights[k] * plan.sums[c, t] * plan.impact[t, k, row, j]
        near.slopes[regime, c, j] = slope
        near.directions[regime, c, j] = slope * plan.free[t, j]
    orthonormalise_row(near.directions[regime, plan.edges[t] :], place, spare)
    near.step[regime, c] = 1.0 / spare[place]
    near.log_step[regime, c] = -math.log(spare[place])


@inlined
def _draw_regime(t: int, now: int, dynamics: Dynamics, trail: Trail) -> None:
    """Fill the date's weights and memory, for its uniform number. The regimes' chances are left in ``trail.spare``."""
    weights, memory, uniform = trail.weights[t], trail.memory[t + 1], trail.used[t, -1]
    _, _, link, loadings, offset, feedback, _ = dynamics
    for k in range(len(weights)):
        memory[k] = trail.memory[t, k]
    weigh_regimes(weights, trail.spare, memory, trail.path, now, link, loadings, offset[t], feedback, uniform)


@borrowing
def _rescale(plan: Plan, t: int, before: Vector, weights: Vector, dynamics: Dynamics) -> None:
    """Fill the impact of date t in the regimes that have weight, given the series on the date ``before``.

    Shocks with scales of their own are correlated in any other basis. The free ones then follow the rest.
    """
    columns, is_drawn, white, order, scale, factors, root = plan.scaling
    size, impact = len(factors), plan.impact
    fill_loudness(factors, before, dynamics.loudness)
    for k in range(len(weights)):
        if weights[k] == 0.0:
            continue
        if len(dynamics.loudness.slopes) == 1:
            for i in range(size):
                for j in range(size):
                    impact[t, k, i, j] = columns[k, i, j] * is_drawn[t, j] * scale[t, j] * factors[j]
            continue
        for a in range(size):
            for b in range(a + 1):
                total = 0.0
                for m in range(size):
                    total += white[k, m, order[t, a]] * white[k, m, order[t, b]] * (scale[t, m] * factors[m]) ** 2
                root[a, b] = total
        cholesky(root, size)
        for i in range(size):
            for b in range(size):
                total = 0.0
                for a in range(b, size):
                    total += columns[k, i, order[t, a]] * is_drawn[t, order[t, a]] * root[a, b]
                impact[t, k, i, order[t, b]] = total


@borrowing
def walk(noise: Matrix, first: int, last: int, dynamics: Dynamics, plan: Plan, trail: Trail) -> float:
    """Simulate the dates from ``first`` up to ``last`` into ``trail``, meeting the near conditions on the way.

    Returns the log importance weight of those conditions.
    """
    path, weights, used, near, spare = trail.path, trail.weights, trail.used, trail.near, trail.spare
    size, regimes, presample = path.shape[1], weights.shape[1], len(path) - len(weights)
    feeds_back = len(dynamics.loudness.series) > 0
    for t in range(first, last):
        now, total = presample + t, trail.log_weight[t]
        for j in range(size + 1):
            used[t, j] = noise[t, j]

        _draw_regime(t, now, dynamics, trail)
        if trail.forced[t] >= 0.0:
            # Now that the chances are known, find the uniform number that picks the forced regime.
            used[t, size] = 0.0
            for k in range(regimes):
                used[t, size] += spare[k] * min(max(trail.forced[t] - k, 0.0), 1.0)
            _draw_regime(t, now, dynamics, trail)
        for k in range(regimes):
            if weights[t, k] > 0.0:
                trail.regime[t], trail.chance[t] = k, spare[k]

        for i in range(size):
            path[now, i] = 0.0
        add_mean(path, now, weights[t], dynamics.coefs, dynamics.terms[t], spare)

        if feeds_back:
            _rescale(plan, t, path[now - 1], weights[t], dynamics)
        regime = trail.regime[t]
        for c in range(plan.edges[t], plan.edges[t + 1]):
            # A blend's weights and the loudness change with the path, and the slopes with them.
            if dynamics.link == BLEND or feeds_back or near.step[regime, c] == 0.0:
                _prepare(plan, c, t, weights[t], regime, near, spare)
            slopes, direction, step = near.slopes[regime, c], near.directions[regime, c], near.step[regime, c]
            value, along = _summed(plan, path, c, t + 1) + near.pushed[regime, c], 0.0
            for j in range(size):
                value += slopes[j] * used[t, j]
                along += direction[j] * used[t, j]
            low, high = along + (plan.low[c] - value) * step, along + (plan.high[c] - value) * step
            if plan.low[c] == plan.high[c]:
                moved, mass = low, near.log_step[regime, c] - 0.5 * low * low
            else:
                moved, mass = truncated_normal(along, low, high)
            total += mass
            for j in range(size):
                used[t, j] += (moved - along) * direction[j]

        for k in range(regimes):
            if weights[t, k] > 0.0:
                for i in range(size):
                    error = plan.pushed[t, k, i]
                    for j in range(size):
                        error += plan.impact[t, k, i, j] * used[t, j]
                    path[now, i] += weights[t, k] * error
        trail.log_weight[t + 1] = total
    return trail.log_weight[last]


class Far(NamedTuple):
    """The far conditions' orthonormal ``directions`` (condition, flat noise).

    Their values are about ``centre`` plus ``triangle`` times the coordinates along those, and are met at ``solution``.
    """

    directions: Matrix
    triangle: Matrix
    centre: Vector
    solution: Vector
    moved: Matrix  # (time, shock + 1): the noise, as last moved along the directions


class Newton(NamedTuple):
    """Working space for Newton's method, by far condition."""

    slopes: Matrix  # (condition, coordinate)
    targets: Vector
    values: Vector
    nudged: Vector
    step: Vector
    pivots: Vector  # their product is the slopes' determinant, but for its sign


@kernel
def newton_space(count: int) -> Newton:
    slopes = np.zeros((count, count))
    return Newton(slopes, np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count))


@borrowing
def walk_far(
    noise: Matrix, at: Vector, until: int, dynamics: Dynamics, plan: Plan, trail: Trail, far: Far, values: Vector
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
    log_weight = walk(far.moved, 0, until, dynamics, plan, trail)
    for c in range(len(at)):
        values[c] = _summed(plan, trail.path, plan.edges[-1] + c, until)
    return log_weight


@borrowing
def coordinate(noise: Matrix, direction: Vector) -> float:
    """The inner product of the flattened noise and a direction."""
    total = 0.0
    for t in range(len(noise)):
        for j in range(noise.shape[1]):
            total += noise[t, j] * direction[t * noise.shape[1] + j]
    return total


@borrowing
def _solve(
    noise: Matrix, at: Vector, until: int, dynamics: Dynamics, plan: Plan, trail: Trail, far: Far, newton: Newton
) -> float:
    """Move ``at`` until the far conditions hold too. Returns the log weight of all, or minus infinity on failure."""
    count, total = len(at), 0.0
    slopes, targets, values, nudged, step, pivots = newton
    for c in range(count):
        # The noise along the direction is otherwise unused, so it picks the value within a range.
        low, high = plan.low[plan.edges[-1] + c], plan.high[plan.edges[-1] + c]
        mean, spread = far.centre[c], _WIDER * far.triangle[c, c]
        for other in range(c):
            mean += _WIDER * far.triangle[c, other] * step[other]
        step[c], mass = truncated_normal(
            coordinate(noise, far.directions[c]), (low - mean) / spread, (high - mean) / spread
        )
        targets[c] = mean + spread * step[c]
        if low != high:
            total += mass + math.log(spread) + 0.5 * step[c] ** 2
    for attempt in range(_NEWTON_STEPS + count):
        log_weight, miss = walk_far(noise, at, until, dynamics, plan, trail, far, values), 0.0
        for c in range(count):
            miss += abs(values[c] - targets[c]) / (far.triangle[c, c] + _ROUNDING_SHARE * abs(targets[c]))
        # A step that lands exactly stayed in one linear piece, or was tiny, so the slopes before it still hold.
        if attempt > 0 and miss < _TOLERANCE:
            for c in range(count):
                total -= 0.5 * at[c] ** 2 + math.log(pivots[c])
            return total + log_weight
        for j in range(count):
            at[j] += _NUDGE
            walk_far(noise, at, until, dynamics, plan, trail, far, nudged)
            at[j] -= _NUDGE
            for c in range(count):
                slopes[c, j] = (nudged[c] - values[c]) / _NUDGE
        for c in range(count):
            orthonormalise_row(slopes, c, nudged)
            step[c], pivots[c] = targets[c] - values[c], nudged[c]
            for other in range(c):
                step[c] -= nudged[other] * step[other]
            step[c] /= nudged[c]
            for j in range(count):
                at[j] += step[c] * slopes[c, j]
    return -np.inf


@kernel
def linearised(noise: Matrix, until: int, dynamics: Dynamics, plan: Plan, trail: Trail) -> Far:
    """The far conditions, linearised around the least free noise that Gauss-Newton steps find to meet them.

    That point does not depend on the free noise that comes in, so it is no part of a chain's state.
    """
    steps, width = noise.shape
    first = plan.edges[-1]
    count = len(plan.rows) - first
    far = Far(
        directions=np.zeros((count, steps * width)),
        triangle=np.zeros((count, count)),
        centre=np.zeros(count),
        solution=np.zeros(count),
        moved=np.zeros((steps, width)),
    )
    if count == 0:
        return far
    for _ in range(_GAUSS_NEWTON_STEPS):
        for place in range(until * width):
            t, j = divmod(place, width)
            # Free shocks start from zero, and the uniform number that picks the regime from its median.
            far.moved[t, j] = noise[t, j] * (1.0 - plan.free[t, j]) if j < width - 1 else 0.5
            for c in range(count):
                far.moved[t, j] += far.solution[c] * far.directions[c, place]
        walk(far.moved, 0, until, dynamics, plan, trail)
        for c in range(count):
            far.centre[c] = _summed(plan, trail.path, first + c, until)
        for place in range(until * width):
            t, j = divmod(place, width)
            if j < width - 1 and plan.free[t, j] > 0.0:
                far.moved[t, j] += _NUDGE
                walk(far.moved, 0, until, dynamics, plan, trail)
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
    noise: Matrix,
    at: Vector,
    first: int,
    until: int,
    dynamics: Dynamics,
    plan: Plan,
    trail: Trail,
    far: Far,
    newton: Newton,
) -> float:
    """The log weight of all conditions. Without far ones, the dates before ``first`` are as last walked."""
    if len(at):
        return _solve(noise, at, until, dynamics, plan, trail, far, newton)
    return walk(noise, first, until, dynamics, plan, trail)

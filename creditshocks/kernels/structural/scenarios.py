"""A Markov chain on one draw's noise, which samples a regime model's future given conditions."""

import math
from typing import Any

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.structural.conditional_paths import Plan, Trail, coordinate, linearised, walk, walk_far, weigh
from creditshocks.kernels.structural.paths import BLEND, LARGEST


@kernel
def steer(
    noise: Matrix,
    twin: Matrix,
    at: Vector,
    centre: Matrix,
    until: int,
    tries: int,
    sweeps: int,
    system: tuple[Any, ...],
    plan: Plan,
    trail: Trail,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Move ``noise`` and the far coordinates ``at`` towards their law given the conditions, and fill ``trail``.

    The conditions end before ``until``. Returns the state's log weight, which is minus infinity if no start was found,
    and the log of the mean weight of ``tries`` fresh futures, which estimates the conditions' density.

    Each move turns a run of dates towards new noise, about a ``centre`` that should be near its mean, or draws its
    uniform numbers anew. ``twin`` takes every such move, about zero. It so remains a free future, on much the same
    random numbers. Until the last sweeps, other moves swap a run's regimes outright, which finds the unlikely ones.
    """
    trail.known.fill(0.0)
    size, far, start = noise.shape[1] - 1, linearised(noise, until, system, plan, trail), until * 0
    trial, there, back = noise.copy(), far.scratch[5], far.scratch[6]
    current, density = weigh(noise, at, start, until, system, plan, trail, far), -np.inf
    for attempt in range(max(tries, 30)):
        if attempt >= tries and current > -np.inf:
            break
        for t in range(until):
            for j in range(size + 1):
                if j == size or plan.free[t, j] > 0.0:
                    trial[t, j] = rng.random() if j == size else rng.standard_normal()
        for c in range(len(at)):
            there[c] = far.solution[c] + coordinate(trial, far.directions[c])
        found = weigh(trial, there, start, until, system, plan, trail, far)
        if found > -np.inf:
            density = np.logaddexp(density, found - math.log(max(tries, 1)))
            if not current > -np.inf:
                current = found
                _copy(trial, noise, there, at)
    if not current > -np.inf:
        return -np.inf, density
    _copy(noise, trial, at, there)
    kinds, stale, regimes = 1 if system[2] in (LARGEST, BLEND) else 2, start, trail.weights.shape[1]
    walk_far(noise, at, until, system, plan, trail, far, back)
    held, offered = trail.chosen.copy(), trail.chosen.copy()
    for turn in range(sweeps * until * kinds):
        # Going back in time, each walk can begin where its move does.
        first, luck = until - 1 - turn // kinds % until, turn % kinds == 1
        last = min(first + 1 + int(rng.random() ** 3 * until), until)
        angle = 0.5 * math.pi * rng.random() ** 1.5 / (last - first) ** 0.25
        keep, add, ratio = math.cos(angle), math.sin(angle), 0.0
        swap = luck and turn < (sweeps - 1) * until * kinds and rng.random() < 0.8
        by = 1 + int(rng.random() * (regimes - 1))
        for t in range(first, until if swap else last):
            if swap:
                trail.forced[t] = (held[t, 0] + by * (t < last)) % regimes + rng.random()
            elif luck:
                trial[t, size] = twin[t, size] = rng.random()
            for j in range(0 if luck else size):
                if plan.free[t, j] > 0.0:
                    fresh = add * rng.standard_normal()
                    trial[t, j] = centre[t, j] + keep * (noise[t, j] - centre[t, j]) + fresh
                    twin[t, j] = keep * twin[t, j] + fresh
                    ratio += centre[t, j] * (noise[t, j] - trial[t, j])
        found = weigh(trial, there, min(first, stale), until, system, plan, trail, far)
        for t in range(0 if len(at) else first, until):
            offered[t, 0], offered[t, 1] = trail.chosen[t, 0], trail.chosen[t, 1]
            if swap and t >= first:
                # A uniform number cannot pick a regime whose chance is lost in rounding.
                kept = offered[t, 0] == int(trail.forced[t]) and offered[t, 1] > 1e-13
                ratio += math.log(offered[t, 1] / held[t, 1]) if kept else -np.inf
                trial[t, size], trail.forced[t] = trail.used[t, size], held[t, 0] + 0.5
        accepted = found - current + ratio > -rng.standard_exponential()
        if accepted and len(at):
            # Where a change of regime leaves several solutions, the move counts only if it can be undone.
            for c in range(len(at)):
                back[c] = there[c]
            accepted = weigh(noise, back, start, until, system, plan, trail, far) > -np.inf
            for c in range(len(at)):
                accepted = accepted and abs(back[c] - at[c]) < 1e-4
        for t in range(0 if len(at) else first, until):
            trail.forced[t] = -1.0
            if accepted:
                held[t, 0], held[t, 1] = offered[t, 0], offered[t, 1]
        if accepted:
            current, stale = found, until
            _copy(trial[first:], noise[first:], there, at)
        else:
            stale = first
            _copy(noise[first:], trial[first:], at, there)
    walk_far(noise, at, until, system, plan, trail, far, back)
    walk(far.moved, until, len(noise), system, plan, trail)
    return current, density


@borrowing
def _copy(noise: Matrix, noise_to: Matrix, at: Vector, at_to: Vector) -> None:
    for t in range(len(noise)):
        for j in range(noise.shape[1]):
            noise_to[t, j] = noise[t, j]
    for c in range(len(at)):
        at_to[c] = at[c]

"""A nonlinear model's conditional forecast, sampled by a Metropolis-Hastings chain on one draw's future noise."""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.structural.conditional_paths import (
    NOT_FORCED,
    Plan,
    Trail,
    coordinate,
    linearised,
    newton_space,
    walk,
    walk_far,
    weigh,
)
from creditshocks.kernels.structural.paths import BLEND, LARGEST, Dynamics

# The fresh futures that are tried before a draw is said to have no start.
_FEWEST_TRIES = 30
# Of the moves of the regimes, the share that swap them outright.
_SWAP_SHARE = 0.8
# A uniform number cannot pick a regime whose chance is lost in rounding.
_LEAST_CHANCE = 1e-13
# Far coordinates that differ by less are the same solution.
_SAME_SOLUTION = 1e-4
# A move's length and angle are uniform numbers raised to the first two powers, which favours small moves. The angle is
# then divided by the length raised to the third.
_SHORT_RUNS, _SMALL_ANGLES, _ANGLE_DECAY = 3, 1.5, 0.25


class Chain(NamedTuple):
    """One draw's chain. Noise is (time, shock + 1): standard normal shocks, then the uniform that picks the regime."""

    noise: Matrix
    twin: Matrix  # a free future, on much the same random numbers
    at: Vector  # the coordinates along the far conditions' directions
    centre: Matrix  # what the moves turn about, which should be near the noise's conditional mean


@kernel
def draw_conditional_path(
    chain: Chain,
    until: int,
    tries: int,
    sweeps: int,
    dynamics: Dynamics,
    plan: Plan,
    trail: Trail,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Draw the future shocks and regimes given the parameters and the conditions, and fill ``trail`` with their path.

    The conditions end before ``until``. Returns the state's log weight, which is minus infinity if no start was found,
    and the log of the mean weight of ``tries`` fresh futures, which estimates the conditions' density.

    A move of the shocks turns a run of dates towards new noise, about the centre (a preconditioned Crank-Nicolson
    step). Under a random rule it alternates with a move of the regimes, which draws a run's uniform numbers anew. The
    twin takes every such move, about zero, and so remains a free future. Until the last sweep, most moves of the
    regimes instead swap a run's regimes outright, which finds the unlikely ones.
    """
    noise, twin, at, centre = chain
    size, regimes = noise.shape[1] - 1, trail.weights.shape[1]
    trail.near.step.fill(0.0)
    far, newton = linearised(noise, until, dynamics, plan, trail), newton_space(len(at))
    trial, trial_at, back = noise.copy(), np.zeros(len(at)), np.zeros(len(at))

    # Fresh futures estimate the density, and give a start if the present state has no weight.
    current, density = weigh(noise, at, 0, until, dynamics, plan, trail, far, newton), -np.inf
    for attempt in range(max(tries, _FEWEST_TRIES)):
        if attempt >= tries and current > -np.inf:
            break
        for t in range(until):
            for j in range(size):
                if plan.free[t, j] > 0.0:
                    trial[t, j] = rng.standard_normal()
            trial[t, size] = rng.random()
        for c in range(len(at)):
            trial_at[c] = far.solution[c] + coordinate(trial, far.directions[c])
        found = weigh(trial, trial_at, 0, until, dynamics, plan, trail, far, newton)
        if found > -np.inf:
            density = np.logaddexp(density, found - math.log(max(tries, 1)))
            if not current > -np.inf:
                current = found
                _copy(trial, noise, trial_at, at)
    if not current > -np.inf:
        return -np.inf, density
    _copy(noise, trial, at, trial_at)
    walk_far(noise, at, until, dynamics, plan, trail, far, back)

    held_regime, held_chance = trail.regime.copy(), trail.chance.copy()
    offered_regime, offered_chance = trail.regime.copy(), trail.chance.copy()
    moves_a_date = 1 if dynamics.link in (LARGEST, BLEND) else 2
    moves_a_sweep = until * moves_a_date
    stale = 0  # from this date on, the trail may be that of a rejected move
    for turn in range(sweeps * moves_a_sweep):
        # Going back in time, each walk can begin where its move does. Most runs are short, and long ones turn less.
        first = until - 1 - turn // moves_a_date % until
        last = min(first + 1 + int(rng.random() ** _SHORT_RUNS * until), until)
        angle = 0.5 * math.pi * rng.random() ** _SMALL_ANGLES / (last - first) ** _ANGLE_DECAY
        keep, add, log_ratio = math.cos(angle), math.sin(angle), 0.0
        moves_regimes = turn % moves_a_date == 1
        swaps = moves_regimes and turn < (sweeps - 1) * moves_a_sweep and rng.random() < _SWAP_SHARE
        swap_by = 1 + int(rng.random() * (regimes - 1))

        if swaps:
            for t in range(first, last):
                trail.forced[t] = (held_regime[t] + swap_by) % regimes + rng.random()
            for t in range(last, until):
                trail.forced[t] = held_regime[t] + rng.random()
        elif moves_regimes:
            for t in range(first, last):
                trial[t, size] = twin[t, size] = rng.random()
        else:
            for t in range(first, last):
                for j in range(size):
                    if plan.free[t, j] > 0.0:
                        fresh = add * rng.standard_normal()
                        trial[t, j] = centre[t, j] + keep * (noise[t, j] - centre[t, j]) + fresh
                        twin[t, j] = keep * twin[t, j] + fresh
                        log_ratio += centre[t, j] * (noise[t, j] - trial[t, j])

        found = weigh(trial, trial_at, min(first, stale), until, dynamics, plan, trail, far, newton)
        # Meeting a far condition changes the noise of every date.
        first_changed = 0 if len(at) else first
        for t in range(first_changed, until):
            offered_regime[t], offered_chance[t] = trail.regime[t], trail.chance[t]
            if swaps and t >= first:
                obeyed = offered_regime[t] == int(trail.forced[t]) and offered_chance[t] > _LEAST_CHANCE
                log_ratio += math.log(offered_chance[t] / held_chance[t]) if obeyed else -np.inf
                trial[t, size] = trail.used[t, size]
                trail.forced[t] = held_regime[t] + 0.5  # for the move back, below
        accepted = found - current + log_ratio > -rng.standard_exponential()
        if accepted and len(at):
            # Where a change of regime leaves several solutions, the move counts only if it can be undone.
            for c in range(len(at)):
                back[c] = trial_at[c]
            accepted = weigh(noise, back, 0, until, dynamics, plan, trail, far, newton) > -np.inf
            for c in range(len(at)):
                accepted = accepted and abs(back[c] - at[c]) < _SAME_SOLUTION

        for t in range(first_changed, until):
            trail.forced[t] = NOT_FORCED
            if accepted:
                held_regime[t], held_chance[t] = offered_regime[t], offered_chance[t]
        if accepted:
            current, stale = found, until
            _copy(trial[first:], noise[first:], trial_at, at)
        else:
            stale = first
            _copy(noise[first:], trial[first:], at, trial_at)
    walk_far(noise, at, until, dynamics, plan, trail, far, back)
    walk(far.moved, until, len(noise), dynamics, plan, trail)
    return current, density


@borrowing
def _copy(noise: Matrix, noise_to: Matrix, at: Vector, at_to: Vector) -> None:
    for t in range(len(noise)):
        for j in range(noise.shape[1]):
            noise_to[t, j] = noise[t, j]
    for c in range(len(at)):
        at_to[c] = at[c]

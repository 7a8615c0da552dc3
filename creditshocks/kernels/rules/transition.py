"""The sweep of a smooth-transition VAR, which given its transition is one regression on [(1 - G) X, G X].

The rule's part of a state is the location and the smoothness.
"""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into, cross_products, solve_lower_transposed
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.rules.collapsed import adopt_if_stable, collapse, prior_precision
from creditshocks.kernels.system import RULE, System, prior_mean, unpack, update_system


@kernel
def _blended_moments(joined: Matrix, variable: Vector, rule: Vector, width: int, moments: Matrix) -> None:
    rows = np.empty((len(joined), joined.shape[1] + width))
    for t in range(len(joined)):
        weight = 1.0 / (1.0 + math.exp(-rule[1] * (variable[t] - rule[0])))
        for i in range(width):
            rows[t, i] = (1.0 - weight) * joined[t, i]
        for i in range(joined.shape[1]):
            rows[t, width + i] = (weight if i < width else 1.0) * joined[t, i]
    cross_products(rows, moments)


@kernel
def sweep_transition(
    system: System,
    joined: Matrix,
    variable: Vector,
    prior: Vector,
    state: Vector,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Move the transition with the coefficients integrated out and update the rest; return the log-likelihood.

    ``prior`` holds the bounds of the uniform location, then the mean and standard deviation of the log-smoothness.
    Equal bounds, or a deviation of zero, hold that parameter fixed.
    """
    rule = state[system.bounds[RULE] :]
    low, high, centre, spread = prior[0], prior[1], prior[2], prior[3]
    count, width = system.equations * system.width, system.width // 2
    mean = prior_mean(system)
    moments = np.empty((2, 1, joined.shape[1] + width, joined.shape[1] + width))
    factor = np.empty((count, count))
    deviation = np.empty(count)
    counts = np.full(1, float(len(joined)))
    _blended_moments(joined, variable, rule, width, moments[0, 0])
    log_likelihood = 0.0
    for _ in range(sweeps):
        coefs, whitener = unpack(system, state)
        ridge, independent = prior_precision(system, state)
        current = -np.inf
        # The transition that stands comes first. It is always taken, so its factor draws the coefficients.
        for move in range(4):
            trial = rule.copy()
            log_ratio = 0.0
            if move == 1:
                # A draw from the prior crosses between modes; the random walks explore one.
                trial[0] = low + (high - low) * rng.random()
                trial[1] = math.exp(centre + spread * rng.standard_normal())
            elif move:
                step = jittered_step(0.1, 1.0, rng)
                trial[0] += 0.3 * step * (high - low) * rng.standard_normal()
                if spread > 0.0:
                    trial[1] *= math.exp(step * spread * rng.standard_normal())
                    log_ratio = ((math.log(rule[1]) - centre) ** 2 - (math.log(trial[1]) - centre) ** 2) / (
                        2 * spread**2
                    )
            if move:
                if not low <= trial[0] <= high:
                    continue
                _blended_moments(joined, variable, trial, width, moments[1, 0])
            own = moments[min(move, 1)]
            proposed = collapse(mean, ridge[0], independent[0], whitener, own, power, factor, deviation)
            current = current if move else proposed
            if not accept(log_ratio + proposed - current, rng):
                continue
            for p in range(count):
                deviation[p] += rng.standard_normal()
            solve_lower_transposed(factor, deviation, count)
            if adopt_if_stable(system.coefs, deviation, coefs, state):
                current = proposed
                copy_into(rule, trial)
                copy_into(moments[0].reshape(-1), own.reshape(-1))
        # Where the factor failed, or one try may have been unstable, the usual draw follows.
        redraw = system.coefs.lagged > 0 or current == -np.inf
        log_likelihood = update_system(system, state, moments[0], counts, power, 1, redraw, rng)
    return log_likelihood

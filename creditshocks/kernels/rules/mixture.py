"""The regimes of a logit mixture VAR.

The rule's part of a state is the logit's coefficients (regime, covariate), and last the feedback of the lagged weight.
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import add_into, copy_into, dot, log_product, multiply, row_products
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.densities import regime_log_densities
from creditshocks.kernels.records import Record
from creditshocks.kernels.rules.hidden import (
    COLLAPSES_EVERY,
    PATH_TRIES,
    PathLimits,
    fills_regimes,
)
from creditshocks.kernels.rules.logit import back_propagate, logit_weights
from creditshocks.kernels.rules.reassign import reassign_dates
from creditshocks.kernels.rules.steps import NO_REGIMES, REGIMES
from creditshocks.kernels.structural.paths import pick, softmax
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import System

_LEAPFROG_STEPS = 6


class LogitWeights(Record):
    # (time, covariate), standardised.
    covariates: Matrix
    # The standard deviations of the normal priors on the rule's part of a state. Zero holds a coefficient fixed.
    prior_sd: Vector
    # (regime - 1, regime): orthonormal contrasts between the regimes.
    contrasts: Matrix
    limits: PathLimits
    # Where each economy's dates begin, and where the last one's end. A panel lays its countries' dates end to end.
    bounds: Indices
    # Whether a sweep leaves the logit as it is, because a panel's countries share it.
    is_held: bool = False


@kernel
def update_mixture(
    logit: LogitWeights,
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> int:
    """Draw the logit with the indicators summed out, then each date's indicator given it, then move single dates."""
    regimes, limits, path = system.regimes, logit.limits, rows.path
    part = state[system.places.rule]
    density = relative_densities(system, rows, state, power)
    shares, trial, before = np.empty_like(density), np.empty_like(path), part.copy()
    if logit.is_held:
        _logit_posterior(logit, density, part, np.empty(part.size), shares)
    else:
        update_logit(logit, density, part, shares, rng)
    for attempt in range(PATH_TRIES):
        for t in range(path.size):
            trial[t] = pick(shares[t], rng.random())
        if fills_regimes(trial, regimes, limits.fewest_rows):
            copy_into(path, trial)
            if power > 0.0 and limits.fewest_rows == 0:
                weights = logit_weights(row_products(logit.covariates, part[:-1].reshape(regimes, -1)), part[-1])
                no_memory = np.ones((1, regimes, regimes))
                collapses = limits.collapses and number % COLLAPSES_EVERY == 0
                reassign_dates(system, rows, state, weights, no_memory, power, collapses, rng)
            return REGIMES
        if attempt == 0:
            # The logit's move ignored the limit on the indicators, so it falls with the first draw of them.
            copy_into(part, before)
            _logit_posterior(logit, density, part, np.empty(part.size), shares)
    return NO_REGIMES


@kernel
def relative_densities(system: System, rows: Rows, state: Vector, power: float) -> Matrix:
    """(time, regime): each row's likelihood under each regime, scaled so that a row's sum to one."""
    density = regime_log_densities(system, rows, state, power)
    for t in range(len(density)):
        softmax(density[t])
    return density


@kernel
def _logit_posterior(logit: LogitWeights, density: Matrix, position: Vector, gradient: Vector, shares: Matrix) -> float:
    """The log-posterior of the logit with the indicators summed out. Fills its gradient and the responsibilities.

    ``density`` is each row's likelihood under each regime, at any scale.
    """
    log_posterior, spread, own = 0.0, logit.prior_sd, np.empty(gradient.size)
    gradient.fill(0.0)
    for economy in range(logit.bounds.size - 1):
        start, stop = logit.bounds[economy], logit.bounds[economy + 1]
        covariates = logit.covariates[start:stop]
        log_posterior += _logit_likelihood(covariates, density[start:stop], position, own, shares[start:stop])
        add_into(gradient, own)
    for p in range(position.size):
        if spread[p] > 0.0:
            log_posterior -= 0.5 * (position[p] / spread[p]) ** 2
            gradient[p] -= position[p] / spread[p] ** 2
    return log_posterior


@kernel
def _logit_likelihood(covariates: Matrix, density: Matrix, position: Vector, gradient: Vector, shares: Matrix) -> float:
    """One economy's part of that."""
    steps, regimes = density.shape
    width = covariates.shape[1]
    index = row_products(covariates, position[:-1].reshape(regimes, width))
    weights = logit_weights(index, position[-1])
    mixed = np.empty(steps)
    for t in range(steps):
        total = 0.0
        for k in range(regimes):
            total += weights[t, k] * density[t, k]
        for k in range(regimes):
            shares[t, k] = index[t, k] = weights[t, k] * density[t, k] / total
        mixed[t] = total
    gradient[-1] = back_propagate(weights, position[-1], index)
    multiply(index, True, covariates, False, gradient[:-1].reshape(regimes, width))
    return log_product(mixed)


@kernel
def update_logit(logit: LogitWeights, density: Matrix, rule: Vector, shares: Matrix, rng: np.random.Generator) -> None:
    """One Hamiltonian step of the logit, given the VARs and with the indicators summed out.

    ``shares`` ends as the responsibilities at the point that stands.
    """
    position, spread = rule.copy(), logit.prior_sd
    gradient = np.empty(rule.size)
    momentum = np.empty(rule.size)
    trial_shares = np.empty_like(shares)
    for p in range(rule.size):
        momentum[p] = rng.standard_normal()
    start = _logit_posterior(logit, density, position, gradient, shares)
    start -= 0.5 * dot(momentum, momentum, rule.size)
    step = min(jittered_step(0.15, 3.0, rng) / math.sqrt(len(density)), 0.6)
    end = start
    for _ in range(_LEAPFROG_STEPS):
        for p in range(rule.size):
            momentum[p] += 0.5 * step * spread[p] * gradient[p]
            position[p] += step * spread[p] * momentum[p]
        end = _logit_posterior(logit, density, position, gradient, trial_shares)
        for p in range(rule.size):
            momentum[p] += 0.5 * step * spread[p] * gradient[p]
    if accept(end - 0.5 * dot(momentum, momentum, rule.size) - start, rng):
        copy_into(rule, position)
        copy_into(shares.reshape(-1), trial_shares.reshape(-1))

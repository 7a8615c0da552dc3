"""The sweep of a logit mixture VAR.

The rule's part of a state is the logit's coefficients (regime, covariate), then the feedback of the lagged weight.
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import log_densities
from creditshocks.kernels.algebra.linalg import copy_into, dot, multiply, row_products
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.rules.leaps import Modes
from creditshocks.kernels.rules.logit import back_propagate, logit_weights
from creditshocks.kernels.rules.markov import PATH_TRIES
from creditshocks.kernels.rules.reassign import reassign_dates
from creditshocks.kernels.structural.paths import pick, softmax
from creditshocks.kernels.system import RULE, System, fills_regimes, gather_moments, unpack, update_system

_LEAPS, _GLIDES = 6, 40


@kernel
def _logit_posterior(
    covariates: Matrix, spread: Vector, density: Matrix, position: Vector, gradient: Vector, shares: Matrix
) -> float:
    """The log-posterior of the logit with the indicators summed out. Fills its gradient and the responsibilities.

    ``density`` is each row's likelihood under each regime, at any scale, and ``spread`` the prior standard deviations.
    A spread of zero holds its coefficient fixed.
    """
    steps, regimes = density.shape
    width = covariates.shape[1]
    index = row_products(covariates, position[:-1].reshape(regimes, width))
    weights = logit_weights(index, position[-1])
    log_posterior, product = 0.0, 1.0
    for t in range(steps):
        total = 0.0
        for k in range(regimes):
            total += weights[t, k] * density[t, k]
        for k in range(regimes):
            shares[t, k] = index[t, k] = weights[t, k] * density[t, k] / total
        product *= total
        if product < 1e-100:
            log_posterior, product = log_posterior + math.log(product), 1.0
    gradient[-1] = back_propagate(weights, position[-1], index)
    multiply(index, True, covariates, False, gradient[:-1].reshape(regimes, width))
    for p in range(position.size):
        if spread[p] > 0.0:
            log_posterior -= 0.5 * (position[p] / spread[p]) ** 2
            gradient[p] -= position[p] / spread[p] ** 2
    return log_posterior + math.log(product)


@kernel
def _update_logit(
    covariates: Matrix, spread: Vector, density: Matrix, rule: Vector, shares: Matrix, rng: np.random.Generator
) -> None:
    """One Hamiltonian trajectory. ``shares`` ends as the responsibilities at the point that stands."""
    position = rule.copy()
    gradient = np.empty(rule.size)
    momentum = np.empty(rule.size)
    trial_shares = np.empty_like(shares)
    for p in range(rule.size):
        momentum[p] = rng.standard_normal()
    start = _logit_posterior(covariates, spread, density, position, gradient, shares)
    start -= 0.5 * dot(momentum, momentum, rule.size)
    step = min(jittered_step(0.15, 3.0, rng) / math.sqrt(len(covariates)), 0.6)
    end = start
    for _ in range(_LEAPS):
        for p in range(rule.size):
            momentum[p] += 0.5 * step * spread[p] * gradient[p]
            position[p] += step * spread[p] * momentum[p]
        end = _logit_posterior(covariates, spread, density, position, gradient, trial_shares)
        for p in range(rule.size):
            momentum[p] += 0.5 * step * spread[p] * gradient[p]
    if accept(end - 0.5 * dot(momentum, momentum, rule.size) - start, rng):
        copy_into(rule, position)
        copy_into(shares.reshape(-1), trial_shares.reshape(-1))


@kernel
def glide_logit(
    system: System,
    joined: Matrix,
    covariates: Matrix,
    spread: Vector,
    modes: Modes,
    orders: Indices,
    state: Vector,
    rng: np.random.Generator,
) -> None:
    """Random walks of the logit, with the indicators summed out, along the differences between examples on the map.

    Strong feedback makes the weights tip abruptly, which leaves narrow valleys that defeat a gradient.
    """
    rule, regimes, width = state[system.bounds[RULE] :], system.regimes, covariates.shape[1]
    (coefs, whitener), density = unpack(system, state), np.empty((len(joined), regimes))
    log_densities(joined, coefs, whitener, 1.0, density)
    for t in range(len(joined)):
        softmax(density[t])
    trial, current = rule.copy(), -np.inf
    for _ in range(_GLIDES):
        weights = logit_weights(row_products(covariates, trial[:-1].reshape(regimes, width)), trial[-1])
        proposed, product = 0.0, 1.0
        for t in range(len(joined)):
            product *= dot(weights[t], density[t], regimes)
            if product < 1e-100 or t + 1 == len(joined):
                proposed, product = proposed + math.log(product), 1.0
        for p in range(rule.size):
            proposed -= 0.5 * (trial[p] / spread[p]) ** 2 if spread[p] > 0.0 else 0.0
        if accept(proposed - current, rng):
            current = proposed
            copy_into(rule, trial)
        copy_into(trial, rule)
        order, step = orders[int(rng.random() * len(orders))], jittered_step(0.15, 0.8, rng)
        for sign in (-1.0, 1.0):
            marks = modes.marks[pick(modes.share, rng.random())]
            example = 2 + int(rng.random() * (marks.shape[1] - 2))
            for p in range(rule.size - 1):
                trial[p] += sign * step * marks[order[p // width], example, p % width]
            trial[-1] += sign * step * marks[0, example, width]


@kernel
def sweep_mixture(
    system: System,
    joined: Matrix,
    covariates: Matrix,
    spread: Vector,
    fewest: int,
    collapses: bool,
    state: Vector,
    path: Indices,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Draw the logit, the indicators and the VARs, ``sweeps`` times; return the log-likelihood given the indicators.

    ``joined`` is [X Y]. Only indicators that give every regime ``fewest`` rows are allowed, and no others
    reach ``path``. ``collapses`` is as in :func:`~creditshocks.kernels.rules.reassign.reassign_dates`.
    """
    regimes = system.regimes
    rule = state[system.bounds[RULE] :]
    density = np.empty((len(joined), regimes))
    shares = np.empty((len(joined), regimes))
    even = np.ones((1, regimes, regimes))
    moments = np.empty((regimes, joined.shape[1], joined.shape[1]))
    counts = np.empty(regimes)
    trial = np.empty_like(path)
    log_likelihood = -np.inf
    for _ in range(sweeps):
        coefs, whitener = unpack(system, state)
        log_densities(joined, coefs, whitener, power, density)
        for t in range(len(joined)):
            softmax(density[t])
        before = rule.copy()
        _update_logit(covariates, spread, density, rule, shares, rng)
        for attempt in range(PATH_TRIES):
            for t in range(len(joined)):
                trial[t] = pick(shares[t], rng.random())
            if fills_regimes(trial, regimes, fewest):
                copy_into(path, trial)
                if power > 0.0 and not fewest:
                    weights = logit_weights(row_products(covariates, rule[:-1].reshape(regimes, -1)), rule[-1])
                    reassign_dates(system, state, joined, weights, even, power, collapses, path, rng)
                gather_moments(joined, path, moments, counts)
                log_likelihood = update_system(system, state, moments, counts, power, 1, True, rng)
                break
            if attempt == 0:
                # The logit's move ignored the limit on the indicators, so it falls with the first draw of them.
                copy_into(rule, before)
                _logit_posterior(covariates, spread, density, rule, before, shares)
    return log_likelihood

"""The sweep of a Markov-switching VAR. The rule's part of a state is the transition matrix, row by row."""

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import log_densities
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.rules.hamilton import filter_regimes, sample_path
from creditshocks.kernels.rules.reassign import reassign_dates
from creditshocks.kernels.system import RULE, System, fills_regimes, gather_moments, unpack, update_system

PATH_TRIES = 1000


@kernel
def draw_transition(concentration: Matrix, path: Indices, transition: Matrix, rng: np.random.Generator) -> None:
    """Each row from its Dirichlet conditional."""
    counts = concentration.copy()
    for t in range(1, path.size):
        counts[path[t - 1], path[t]] += 1.0
    for row in range(len(counts)):
        total = 0.0
        for k in range(len(counts)):
            transition[row, k] = rng.standard_gamma(counts[row, k])
            total += transition[row, k]
        for k in range(len(counts)):
            transition[row, k] /= total


@kernel
def draw_path(
    system: System,
    joined: Matrix,
    transition: Array,
    fewest: int,
    collapses: bool,
    state: Vector,
    path: Indices,
    power: float,
    rng: np.random.Generator,
) -> bool:
    """Draw ``path`` given the rest. False if no try gave every regime ``fewest`` rows.

    ``path`` then stays as it was, since the volatility, the missing values and the leaps all go on from it.
    ``collapses`` is as in :func:`reassign_dates`.
    """
    coefs, whitener = unpack(system, state)
    log_density = np.empty((len(joined), system.regimes))
    log_densities(joined, coefs, whitener, power, log_density)
    filtered = filter_regimes(log_density, transition)[1]
    trial = np.empty_like(path)
    for _ in range(PATH_TRIES):
        sample_path(filtered, transition, trial, rng)
        if fills_regimes(trial, system.regimes, fewest):
            copy_into(path, trial)
            if power > 0.0 and not fewest:
                reassign_dates(system, state, joined, np.ones_like(filtered), transition, power, collapses, path, rng)
            return True
    return False


@kernel
def sweep_markov(
    system: System,
    joined: Matrix,
    concentration: Matrix,
    fewest: int,
    collapses: bool,
    state: Vector,
    path: Indices,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Draw the path, the transitions and the VARs, ``sweeps`` times; return the log-likelihood given the path.

    ``joined`` is [X Y]. Only the first sweep ``collapses`` the coefficients: the transitions hold a date to its
    neighbours, so more passes gain less than they cost.
    """
    regimes = system.regimes
    transition = state[system.bounds[RULE] :].reshape(1, regimes, regimes)
    moments, counts = np.empty((regimes, joined.shape[1], joined.shape[1])), np.empty(regimes)
    log_likelihood = -np.inf
    for sweep in range(sweeps):
        if draw_path(system, joined, transition, fewest, collapses and sweep == 0, state, path, power, rng):
            draw_transition(concentration, path, transition[0], rng)
            gather_moments(joined, path, moments, counts)
            log_likelihood = update_system(system, state, moments, counts, power, 1, True, rng)
    return log_likelihood

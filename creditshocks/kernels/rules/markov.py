"""The sweep of a Markov-switching VAR. The rule's part of a state is the transition matrix, row by row."""

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import log_densities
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
def sweep_markov(
    system: System,
    joined: Matrix,
    concentration: Matrix,
    fewest: int,
    scans: int,
    state: Vector,
    path: Indices,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Draw the path, the transitions and the VARs, ``sweeps`` times; return the log-likelihood given the path.

    ``joined`` is [X Y]. Only paths that give every regime ``fewest`` rows are allowed. ``scans`` is as in
    :func:`reassign_dates`, for the first sweep only: the transitions hold a date to
    its neighbours, so more passes gain less than they cost.
    """
    regimes = system.regimes
    transition = state[system.bounds[RULE] :].reshape(regimes, regimes)
    log_density = np.empty((len(joined), regimes))
    even = np.ones((len(joined), regimes))
    moments = np.empty((regimes, joined.shape[1], joined.shape[1]))
    counts = np.empty(regimes)
    log_likelihood = -np.inf
    for sweep in range(sweeps):
        coefs, whitener = unpack(system, state)
        log_densities(joined, coefs, whitener, power, log_density)
        filtered = filter_regimes(log_density, transition)[1]
        for _ in range(PATH_TRIES):
            sample_path(filtered, transition, path, rng)
            if fills_regimes(path, regimes, fewest):
                if scans and power > 0.0 and sweep == 0:
                    reassign_dates(system, state, joined, whitener, even, transition, power, scans, path, rng)
                draw_transition(concentration, path, transition, rng)
                gather_moments(joined, path, moments, counts)
                log_likelihood = update_system(system, state, moments, counts, power, sweeps > 0, rng)
                break
    return log_likelihood

"""The sweep of a Markov-switching VAR whose transitions depend on standardised ``covariates`` (time, covariate).

The chance of a move from i to j at t is proportional to transition[i, j] exp(slopes[i, j] . covariates[t]). The rule's
part of a state is ``transition``, then ``slopes`` (regime, next regime, covariate).
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into, row_products
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.rules.markov import draw_path
from creditshocks.kernels.system import RULE, System, gather_moments, update_system


@kernel
def _fill_row(covariates: Matrix, row: Vector, slopes: Matrix, chances: Matrix) -> None:
    """``chances`` (time, next regime), out of one regime."""
    scores = row_products(covariates, slopes)
    for t in range(len(covariates)):
        top, total = -np.inf, 0.0
        for j in range(row.size):
            top = max(top, scores[t, j])
        for j in range(row.size):
            chances[t, j] = row[j] * math.exp(scores[t, j] - top) + 1e-300
            total += chances[t, j]
        for j in range(row.size):
            chances[t, j] /= total


@kernel
def _log_moves(covariates: Matrix, targets: Indices, row: Vector, slopes: Matrix, chances: Matrix) -> float:
    _fill_row(covariates, row, slopes, chances)
    total = 0.0
    for t in range(targets.size):
        total += math.log(chances[t, targets[t]])
    return total


@kernel
def _update_row(
    covariates: Matrix,
    targets: Indices,
    concentration: Vector,
    spread: float,
    row: Vector,
    slopes: Matrix,
    rng: np.random.Generator,
) -> None:
    """Given the moves out of one regime: its slopes by an elliptical slice, then its row by exact Gamma draws."""
    chances, trial, other = np.empty((targets.size, row.size)), slopes.copy(), np.empty(slopes.size)
    level = _log_moves(covariates, targets, row, slopes, chances) - rng.standard_exponential()
    for p in range(other.size):
        other[p] = spread * rng.standard_normal()
    angle = 2.0 * math.pi * rng.random()
    low, high, now, moved = angle - 2.0 * math.pi, angle, slopes.reshape(-1), trial.reshape(-1)
    while True:
        for p in range(other.size):
            moved[p] = math.cos(angle) * now[p] + math.sin(angle) * other[p]
        if _log_moves(covariates, targets, row, trial, chances) >= level or high - low < 1e-12:
            break
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * rng.random()
    copy_into(now, moved)
    # A Dirichlet row is Gamma variates over their total. One exponential a date undoes the normalisation that couples
    # them (Caron and Doucet 2012, Journal of Computational and Graphical Statistics 21).
    shapes, rates = concentration.copy(), np.ones(row.size)
    total = rng.standard_gamma(concentration.sum())
    for t in range(targets.size):
        wait = rng.standard_exponential() / total
        shapes[targets[t]] += 1.0
        for j in range(row.size):
            rates[j] += wait * chances[t, j] / row[j]
    total = 0.0
    for j in range(row.size):
        row[j] = rng.standard_gamma(shapes[j]) / rates[j] + 1e-290
        total += row[j]
    for j in range(row.size):
        row[j] /= total


@kernel
def sweep_varying_markov(
    system: System,
    joined: Matrix,
    covariates: Matrix,
    concentration: Matrix,
    spread: float,
    fewest: int,
    collapses: bool,
    state: Vector,
    path: Indices,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """As :func:`~creditshocks.kernels.rules.markov.sweep_markov`. ``spread`` is each slope's prior deviation."""
    regimes, rule = system.regimes, state[system.bounds[RULE] :]
    rows, slopes = rule[: regimes**2].reshape(regimes, regimes), rule[regimes**2 :].reshape(regimes, regimes, -1)
    transition, chances = np.empty((len(joined), regimes, regimes)), np.empty((len(joined), regimes))
    moments, counts = np.empty((regimes, joined.shape[1], joined.shape[1])), np.empty(regimes)
    own, targets = np.empty_like(covariates), np.empty_like(path)
    log_likelihood = -np.inf
    for sweep in range(sweeps):
        for i in range(regimes):
            _fill_row(covariates, rows[i], slopes[i], chances)
            for t in range(len(joined)):
                for j in range(regimes):
                    transition[t, i, j] = chances[t, j]
        if not draw_path(system, joined, transition, fewest, collapses and sweep == 0, state, path, power, rng):
            continue
        for i in range(regimes):
            count = 0
            for t in range(1, path.size):
                if path[t - 1] == i:
                    copy_into(own[count], covariates[t])
                    targets[count], count = path[t], count + 1
            _update_row(own[:count], targets[:count], concentration[i], spread, rows[i], slopes[i], rng)
        gather_moments(joined, path, moments, counts)
        log_likelihood = update_system(system, state, moments, counts, power, 1, True, rng)
    return log_likelihood

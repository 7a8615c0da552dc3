"""The regimes of a Markov-switching VAR. The rule's part of a state is the transition matrix, row by row."""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.densities import regime_log_densities
from creditshocks.kernels.records import Record
from creditshocks.kernels.rules.hamilton import filter_regimes, sample_path
from creditshocks.kernels.rules.hidden import (
    COLLAPSES_EVERY,
    PATH_TRIES,
    RULED_OUT,
    PathLimits,
    carry_markov_path,
    fills_regimes,
)
from creditshocks.kernels.rules.reassign import reassign_dates
from creditshocks.kernels.rules.steps import NO_REGIMES, REGIMES
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import System


class MarkovChain(Record):
    # (regime, next regime): the Dirichlet prior of each row.
    concentration: Matrix
    limits: PathLimits
    # Whether a sweep leaves the transitions as they are, because a panel's countries share them.
    is_held: bool = False


@kernel
def update_markov(
    chain: MarkovChain,
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> int:
    """Draw the path of regimes given the parameters, then the transition matrix given the path (Chib 1996)."""
    transition = state[system.places.rule].reshape(1, system.regimes, system.regimes)
    if not draw_path(system, chain.limits, rows, transition, state, number, power, rng):
        return NO_REGIMES
    if not chain.is_held:
        draw_transition(chain.concentration, rows.path, transition[0], rng)
    return REGIMES


@kernel
def draw_path(
    system: System,
    limits: PathLimits,
    rows: Rows,
    transition: Array,
    state: Vector,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> bool:
    """Draw the path from its conditional by forward filtering and backward sampling, then move single dates.

    Returns False if no try gave every regime enough rows. The path then stays as it was, since the volatility, the
    missing values and the jumps all go on from it.
    """
    log_density = regime_log_densities(system, rows, state, power)
    allowed, is_known = np.ones_like(log_density), limits.allowed.size > 0
    for t in range(len(limits.allowed)):
        is_known &= limits.allowed[t].sum() == 1.0
        for k in range(system.regimes):
            if limits.allowed[t, k] == 0.0:
                allowed[t, k], log_density[t, k] = 0.0, RULED_OUT
    _, filtered, _ = filter_regimes(log_density, transition)
    trial = np.empty_like(rows.path)
    for _ in range(PATH_TRIES):
        sample_path(filtered, transition, trial, rng)
        if fills_regimes(trial, system.regimes, limits.fewest_rows):
            copy_into(rows.path, trial)
            if power > 0.0 and limits.fewest_rows == 0 and not is_known:
                collapses = limits.collapses and number % COLLAPSES_EVERY == 0
                reassign_dates(system, rows, state, allowed, transition, power, collapses, rng)
            return True
    return False


@kernel
def draw_transition(concentration: Matrix, path: Indices, transition: Matrix, rng: np.random.Generator) -> None:
    """Draw each row of the transition matrix from its Dirichlet conditional, given the path."""
    counts = _with_moves(concentration, path)
    for row in range(len(counts)):
        total = 0.0
        for k in range(len(counts)):
            transition[row, k] = rng.standard_gamma(counts[row, k])
            total += transition[row, k]
        for k in range(len(counts)):
            transition[row, k] /= total


@kernel
def _with_moves(concentration: Matrix, path: Indices) -> Matrix:
    counts = concentration.copy()
    for t in range(1, path.size):
        counts[path[t - 1], path[t]] += 1.0
    return counts


@borrowing
def log_chance_of_path(transition: Array, path: Indices) -> float:
    """Given its first regime, and the ``transition`` (time or 1, regime, next regime) into each date."""
    total = 0.0
    for t in range(1, path.size):
        total += math.log(transition[min(t, len(transition) - 1), path[t - 1], path[t]] + 1e-300)
    return total


@borrowing
def log_dirichlet_constants(concentration: Matrix) -> float:
    """The log of the product of each row's multivariate Beta function."""
    total = 0.0
    for row in concentration:
        weight = 0.0
        for one in row:
            total += math.lgamma(one)
            weight += one
        total -= math.lgamma(weight)
    return total


@kernel
def settle_markov(
    chain: MarkovChain,
    guide: Array,
    point: Vector,
    part: Vector,
    path: Indices,
    uniforms: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """In a jump the transitions are integrated out, and drawn given the new path, unless they are held."""
    prior = chain.concentration
    log_weight = -carry_markov_path(guide, path, uniforms, redraw, rng) - math.log(len(prior))
    if chain.is_held:
        return log_weight + log_chance_of_path(part.reshape(1, len(prior), len(prior)), path)
    if redraw:
        draw_transition(prior, path, part.reshape(prior.shape), rng)
    return log_weight + log_dirichlet_constants(_with_moves(prior, path)) - log_dirichlet_constants(prior)

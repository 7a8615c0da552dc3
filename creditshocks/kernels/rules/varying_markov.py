"""The regimes of a Markov-switching VAR whose transitions depend on covariates (Filardo 1994, JBES 12).

The chance of a move from i to j at t is proportional to transition[i, j] exp(slopes[i, j] . covariates[t]). The rule's
part of a state is ``transition``, then ``slopes`` (regime, next regime, covariate).
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import copy_into, dot, row_products
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.rules.hidden import PathLimits, carry_markov_path, fill_contrasts, set_contrasts
from creditshocks.kernels.rules.markov import draw_path, log_chance_of_path, log_dirichlet_constants
from creditshocks.kernels.rules.steps import NO_REGIMES, REGIMES
from creditshocks.kernels.structural.paths import softmax
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import System


class VaryingChain(Record):
    # (time, covariate), standardised.
    covariates: Matrix
    # (regime, next regime): the Dirichlet prior of each row.
    concentration: Matrix
    # The standard deviation of each slope's normal prior.
    slope_sd: float
    # (regime - 1, regime): orthonormal contrasts between the next regimes.
    contrasts: Matrix
    limits: PathLimits
    # Whether a sweep leaves the transitions as they are, because a panel's countries share them.
    is_held: bool = False


class _Moves(NamedTuple):
    """The moves out of one regime."""

    # (move, covariate).
    covariates: Matrix
    # (move, next regime): their chances at the covariates' means.
    rows: Matrix
    # (move,): the regime that each went to.
    targets: Indices


@kernel
def update_varying_markov(
    chain: VaryingChain,
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> int:
    """Draw the path of regimes given the parameters, then the transitions out of each regime given the path."""
    regimes, path, covariates = system.regimes, rows.path, chain.covariates
    part = state[system.places.rule]
    transition, slopes = part[: regimes**2].reshape(regimes, regimes), part[regimes**2 :].reshape(regimes, regimes, -1)

    by_date = _transitions_by_date(covariates, transition, slopes)
    if not draw_path(system, chain.limits, rows, by_date, state, number, power, rng):
        return NO_REGIMES

    if not chain.is_held:
        table = np.zeros_like(path)
        table[0] = -1
        update_transitions(chain, path, table, transition.reshape(1, regimes, regimes), slopes, 1, rng)
    return REGIMES


@kernel
def update_transitions(
    chain: VaryingChain,
    path: Indices,
    table: Indices,
    transitions: Array,
    slopes: Array,
    slices: int,
    rng: np.random.Generator,
) -> None:
    """Draw the ``slopes``, by so many elliptical ``slices``, and then the ``transitions`` given the path.

    In a panel the countries' dates lie end to end, and each country may have a matrix of its own among the
    ``transitions``. ``table`` (time,) says which one leads into each date, and is -1 on a country's first.
    """
    regimes, covariates = len(slopes), chain.covariates
    # The dates that follow one in regime i: their covariates, their matrices, and the regimes that they went to.
    own, tables, targets = np.empty_like(covariates), np.empty_like(path), np.empty_like(path)
    chances = np.empty((path.size, regimes))
    for i in range(regimes):
        count = 0
        for t in range(path.size):
            if table[t] >= 0 and path[t - 1] == i:
                copy_into(own[count], covariates[t])
                tables[count], targets[count] = table[t], path[t]
                count += 1
        moves = _Moves(own[:count], np.empty((count, regimes)), targets[:count])
        for t in range(count):
            copy_into(moves.rows[t], transitions[tables[t], i])
        for _ in range(slices):
            _draw_slopes(moves, chain.slope_sd, slopes[i], chances[:count], rng)
        stop = 0
        for number in range(len(transitions)):
            start = stop
            while stop < count and tables[stop] == number:
                stop += 1
            _draw_row(targets[start:stop], chances[start:stop], chain.concentration[i], transitions[number, i], rng)


@kernel
def _transitions_by_date(covariates: Matrix, transition: Matrix, slopes: Array) -> Array:
    """(time, regime, next regime)."""
    dates, regimes = len(covariates), len(transition)
    by_date, chances = np.empty((dates, regimes, regimes)), np.empty((dates, regimes))
    for i in range(regimes):
        _fill_chances(covariates, transition[i : i + 1], slopes[i], chances)
        for t in range(dates):
            for j in range(regimes):
                by_date[t, i, j] = chances[t, j]
    return by_date


@kernel
def _fill_chances(covariates: Matrix, rows: Matrix, slopes: Matrix, chances: Matrix) -> None:
    """``chances`` (time, next regime) out of one regime, from its ``rows`` (time or 1, next regime)."""
    scores, regimes = row_products(covariates, slopes), len(slopes)
    for t in range(len(covariates)):
        top, total, now = -np.inf, 0.0, min(t, len(rows) - 1)
        for j in range(regimes):
            top = max(top, scores[t, j])
        for j in range(regimes):
            chances[t, j] = rows[now, j] * math.exp(scores[t, j] - top) + 1e-300
            total += chances[t, j]
        for j in range(regimes):
            chances[t, j] /= total


@kernel
def _log_moves(moves: _Moves, slopes: Matrix, chances: Matrix) -> float:
    """The log-probability of the moves. Fills ``chances``."""
    _fill_chances(moves.covariates, moves.rows, slopes, chances)
    total = 0.0
    for t in range(moves.targets.size):
        total += math.log(chances[t, moves.targets[t]])
    return total


@kernel
def _draw_slopes(moves: _Moves, slope_sd: float, slopes: Matrix, chances: Matrix, rng: np.random.Generator) -> None:
    """Draw one regime's slopes given the moves out of it, by an elliptical slice (Murray, Adams and MacKay 2010).

    Leaves ``chances`` at the new slopes.
    """
    trial, other = slopes.copy(), np.empty(slopes.size)
    level = _log_moves(moves, slopes, chances) - rng.standard_exponential()
    for p in range(other.size):
        other[p] = slope_sd * rng.standard_normal()
    angle = 2.0 * math.pi * rng.random()
    low, high = angle - 2.0 * math.pi, angle
    now, moved = slopes.reshape(-1), trial.reshape(-1)
    while True:
        for p in range(other.size):
            moved[p] = math.cos(angle) * now[p] + math.sin(angle) * other[p]
        if _log_moves(moves, trial, chances) >= level or high - low < 1e-12:
            break
        if angle < 0.0:
            low = angle
        else:
            high = angle
        angle = low + (high - low) * rng.random()
    copy_into(now, moved)


@kernel
def _draw_row(targets: Indices, chances: Matrix, concentration: Vector, row: Vector, rng: np.random.Generator) -> None:
    """Draw one row of ``transition`` given its slopes and the moves out of its regime.

    A Dirichlet row is Gamma variates over their total. One exponential a date undoes the normalisation that couples
    them (Caron and Doucet 2012, Journal of Computational and Graphical Statistics 21).
    """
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
def varying_coordinates(chain: VaryingChain, part: Vector, point: Vector) -> None:
    """Out of each regime, the contrasts of the log transitions. Then, out of each, those of the slopes."""
    regimes, logs = len(chain.concentration), np.empty((len(chain.concentration), 1))
    transition, slopes = part[: regimes**2].reshape(regimes, regimes), part[regimes**2 :].reshape(regimes, regimes, -1)
    of_rows, of_slopes = _split_point(point, regimes)
    for i in range(regimes):
        for j in range(regimes):
            logs[j, 0] = math.log(transition[i, j])
        fill_contrasts(chain.contrasts, logs, of_rows[i])
        fill_contrasts(chain.contrasts, slopes[i], of_slopes[i])


@kernel
def _split_point(point: Vector, regimes: int) -> tuple[Matrix, Matrix]:
    count = regimes * (regimes - 1)
    return point[:count].reshape(regimes, -1), point[count:].reshape(regimes, -1)


@kernel
def settle_varying_markov(
    chain: VaryingChain,
    guide: Array,
    point: Vector,
    part: Vector,
    path: Indices,
    uniforms: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """In a jump the transitions follow their coordinates, unless they are held, and the path follows the guide."""
    regimes = len(chain.concentration)
    transition, slopes = part[: regimes**2].reshape(regimes, regimes), part[regimes**2 :].reshape(regimes, regimes, -1)
    total = 0.0 if chain.is_held else _settle_transitions(chain, point, transition, slopes, redraw)
    total -= carry_markov_path(guide, path, uniforms, redraw, rng) + math.log(regimes)
    return total + log_chance_of_path(_transitions_by_date(chain.covariates, transition, slopes), path)


@kernel
def _settle_transitions(chain: VaryingChain, point: Vector, transition: Matrix, slopes: Array, redraw: bool) -> float:
    """The log-prior of the coordinates, which with ``redraw`` become the transitions."""
    regimes = len(transition)
    of_rows, of_slopes = _split_point(point, regimes)
    if redraw:
        transition.fill(0.0)
        for i in range(regimes):
            set_contrasts(chain.contrasts, of_rows[i], transition[i].reshape(regimes, 1))
            softmax(transition[i])
            set_contrasts(chain.contrasts, of_slopes[i], slopes[i])

    # The Dirichlet priors as densities of the contrasts, and the normal priors of the slopes.
    total = 0.5 * regimes * math.log(regimes) - log_dirichlet_constants(chain.concentration)
    for i in range(regimes):
        for j in range(regimes):
            total += chain.concentration[i, j] * np.log(transition[i, j])
    flat, sd = of_slopes.reshape(-1), chain.slope_sd
    return total - 0.5 * dot(flat, flat, flat.size) / sd**2 - flat.size * (0.5 * LOG_TWO_PI + math.log(sd))

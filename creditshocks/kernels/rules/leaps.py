"""Metropolis-Hastings leaps between the modes of a regime model.

A leap goes from an ``origin`` to a ``target``, whose regimes are the chain's when taken in ``order``. Its test gives
each mode its right weight however rough the map of modes is. The map only decides how often a leap succeeds.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import log_likelihood
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.algebra.regression import compute_score, residual_scatter
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.rules.refit import refit
from creditshocks.kernels.structural.paths import pick, softmax
from creditshocks.kernels.system import System, gather_moments, unpack

# A proposal's spread over its mode's own.
_WIDER = 1.3


class Modes(Record):
    """Each has a leading axis for the mode, and from ``log_chances`` on another for the regime.

    ``share`` is the chance of aiming at it, and ``size`` counts the draws that it was mapped from. ``log_chances`` are
    by date, and ``covariance`` is the standardised errors'. ``marks`` and ``log_locals`` then have the mean and the
    deviation, of the rule's own numbers and of each (equation x regressor) cell's local scale. A few examples
    of the marks follow those two.
    """

    share: Vector
    size: Vector
    log_chances: Array
    covariance: Array
    marks: Array
    log_locals: Array


@kernel
def _nearness(modes: Modes, orders: Indices, path: Indices, weights: Vector) -> float:
    """The log-probability of ``path`` under the map. Fills the ``weights`` (mode x order) with their parts in it."""
    regimes, top = orders.shape[1], -np.inf
    overlap = np.empty((regimes, regimes))
    for mode in range(modes.share.size):
        overlap.fill(0.0)
        for k in range(regimes):
            for t in range(path.size):
                overlap[k, path[t]] += modes.log_chances[mode, k, t]
        for which in range(len(orders)):
            total = math.log(modes.share[mode])
            for k in range(regimes):
                total += overlap[orders[which, k], k]
            weights[mode * len(orders) + which], top = total, max(top, total)
    total = 0.0
    for i in range(weights.size):
        weights[i] = math.exp(weights[i] - top)
        total += weights[i]
    return top + math.log(total)


@kernel
def couple_paths(modes: Modes, orders: Indices, path: Indices, rng: np.random.Generator) -> tuple[int, int, int, float]:
    """Change as few dates of ``path`` as turn a draw by the origin's chances into one by the target's.

    Returns the origin, the target, the row of ``orders`` and the proposal's log-ratio.
    """
    weights, gains = np.empty(modes.share.size * len(orders)), np.empty(orders.shape[1])
    log_ratio = _nearness(modes, orders, path, weights)
    (origin, which), target = divmod(pick(weights, rng.random()), len(orders)), pick(modes.share, rng.random())
    old, new, order = modes.log_chances[origin], modes.log_chances[target], orders[which]
    for t in range(path.size):
        if not accept(new[order[path[t]], t] - old[order[path[t]], t], rng):
            for k in range(gains.size):
                gains[k] = max(math.exp(new[order[k], t]) - math.exp(old[order[k], t]), 0.0)
            path[t] = pick(gains, rng.random())
    return origin, target, which, log_ratio - _nearness(modes, orders, path, weights)


@kernel
def propose_marks(
    share: Vector, marks: Array, grain: Vector, point: Vector, rng: np.random.Generator
) -> tuple[int, int, float]:
    """Redraw ``point`` from a normal around one mode's ``marks``, of a spread no finer than ``grain``.

    Marks with no grain stay put. Returns the origin, the target and the proposal's log-ratio.
    """
    origin, target, log_ratio, weights = 0, pick(share, rng.random()), 0.0, np.empty(share.size)
    for side in range(2):
        for mode in range(share.size):
            weights[mode] = math.log(share[mode])
            for p in range(point.size):
                if grain[p] > 0.0:
                    spread = _WIDER * math.hypot(marks[mode, 0, 1, p], grain[p])
                    weights[mode] -= 0.5 * ((point[p] - marks[mode, 0, 0, p]) / spread) ** 2 + math.log(spread)
        top = weights.max()
        softmax(weights)
        log_ratio += (1 - 2 * side) * (top - math.log(weights.max()))
        if side == 0:
            origin = pick(weights, rng.random())
            for p in range(point.size):
                if grain[p] > 0.0:
                    spread = _WIDER * math.hypot(marks[target, 0, 1, p], grain[p])
                    point[p] = marks[target, 0, 0, p] + spread * rng.standard_normal()
    return origin, target, log_ratio


@kernel
def _carry_locals(system: System, modes: Modes, origin: int, target: int, order: Indices, state: Vector) -> float:
    """Move the Normal-Gamma's locals on which two modes clearly differ; return the log of prior ratio x Jacobian.

    A coefficient that one mode needs may be switched off in the other, where it could not be refitted.
    """
    layout, bounds, log_ratio = system.coefs, system.bounds, 0.0
    clear = max(0.3, 2.5 * math.sqrt(1.0 / modes.size[origin] + 1.0 / modes.size[target]))
    for g in range(0 if layout.family else layout.groups.shape[1]):
        scale, shape = state[bounds[2] + g], state[bounds[3] + g]
        for p in layout.members[layout.groups[0, g] : layout.groups[1, g]]:
            # Regimes that stand side by side are runs of one regression's regressors.
            regime = order[layout.cells[2, p] + layout.cells[1, p] // layout.stride]
            cell = layout.cells[0, p] * layout.stride + layout.cells[1, p] % layout.stride
            old, new = modes.log_locals[origin, regime, :, cell], modes.log_locals[target, regime, :, cell]
            here, there = max(old[1], 0.5), max(new[1], 0.5)
            if (new[0] - old[0]) ** 2 > clear**2 * (here**2 + there**2) / 2:
                local = state[bounds[1] + p]
                moved = new[0] + there / here * (math.log(local) - old[0])
                if not -600.0 < moved < 600.0:
                    return -np.inf
                state[bounds[1] + p] = math.exp(moved)
                # The half is the coefficient's normalising constant, which `collapse` leaves out.
                log_ratio += math.log(there / here) + (shape - 0.5) * (moved - math.log(local))
                log_ratio -= 0.5 * shape * scale * (math.exp(moved) - local)
    return log_ratio


@kernel
def try_leap(
    system: System,
    modes: Modes,
    origin: int,
    target: int,
    order: Indices,
    log_ratio: float,
    rows: tuple[Matrix, Matrix],
    paths: tuple[Indices, Indices],
    fewest: int,
    state: Vector,
    trial: Vector,
    rng: np.random.Generator,
) -> float:
    """Refit the VARs of ``trial`` and offer it to ``state``. Returns the log-likelihood if it is taken, or else NaN.

    ``rows`` and ``paths`` are those of the state and the trial. ``log_ratio`` is that of the rule's prior and proposal.
    """
    width = system.width + system.equations
    moments, counts = np.empty((system.regimes, width, width)), np.empty(system.regimes)
    guess = np.empty((system.regimes, system.equations, system.equations))
    # Whether the map's locals help depends on the pair of modes, so some leaps go without.
    if rng.random() < 0.7:
        log_ratio += _carry_locals(system, modes, origin, target, order, trial)
    for side in range(2):
        gather_moments(rows[side], paths[side], moments, counts)
        if not math.isfinite(log_ratio) or counts.min() < fewest:
            return np.nan
        for k in range(system.regimes):
            copy_into(guess[k].reshape(-1), modes.covariance[target if side else origin, order[k]])
        log_ratio += (2 * side - 1) * refit(system, trial if side else state, moments, counts, guess, side > 0, rng)
    if not accept(log_ratio, rng):
        return np.nan
    copy_into(state, trial)
    # No sweep may follow here. One that only accepted leaps got would move the chain off its posterior.
    coefs, whitener = unpack(system, state)
    score, scatter = np.empty_like(coefs), np.empty_like(whitener)
    compute_score(moments, coefs, score)
    residual_scatter(moments, coefs, score, scatter)
    return log_likelihood(whitener, scatter, counts)

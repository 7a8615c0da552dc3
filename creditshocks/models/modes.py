"""A map of a regime model's modes, drawn while tuning, and exact leaps between them.

A leap proposes another division of the dates together with VARs refitted to it, and keeps the prior's learned scales.
Its Metropolis-Hastings test gives each mode its right weight however rough the map is. The map only decides how often
a leap succeeds.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.layers import Weighting
from creditshocks.kernels.rules.refit import refit
from creditshocks.kernels.system import gather_moments, update_system

if TYPE_CHECKING:
    from creditshocks.models.rules.base import Rule

_MODES, _PASSES = 20, 8


class Modes(NamedTuple):
    """Each has a leading axis for the mode, and all but ``share`` then one for the regime.

    ``share`` is the chance of aiming at it. ``log_chances`` are those of each date's regime, ``covariance`` is the
    standardised errors', and ``centre`` and ``spread`` are the means and deviations of the rule's ``marks``.
    """

    share: Vector
    log_chances: Array
    covariance: Array
    centre: Array
    spread: Array

    @classmethod
    def find(cls, chances: Array, covariance: Array, marks: Array, recent: Array) -> "Modes":
        """Cluster (draw, regime, ...) by their ``chances``. Modes that hold ``recent`` draws are aimed at more."""
        points, rng = chances.reshape(len(chances), -1), np.random.default_rng(0)
        lengths, nearest, centres = np.einsum("ij,ij->i", points, points), np.ones(len(points)), []
        while len(centres) < _MODES and nearest.sum() > 1e-6:
            centres.append(points[rng.choice(len(points), p=nearest / nearest.sum())])
            distance = np.maximum(lengths - 2 * points @ centres[-1] + centres[-1] @ centres[-1], 0.0)
            nearest = np.minimum(nearest, distance) if len(centres) > 1 else distance
        means = np.array(centres)
        for _ in range(_PASSES):
            labels = ((means**2).sum(axis=1) - 2 * points @ means.T).argmin(axis=1)
            members = (labels == np.unique(labels)[:, None]).astype(float)
            sizes = members.sum(axis=1)
            means = members @ points / sizes[:, None]

        def mean(values: Array) -> Array:
            return np.asarray(np.tensordot(members / sizes[:, None], values, 1))

        # A mode keeps a little doubt about every date, so that no path is beyond it.
        doubt = (0.02 / sizes + 1e-4)[:, None, None]
        smoothed = (mean(chances) + doubt) / (1 + chances.shape[1] * doubt)
        share = np.sqrt(members @ recent / recent.sum() + 0.002)
        spread = np.sqrt(np.maximum(mean(marks**2) - mean(marks) ** 2, 0.0))
        return cls(share / share.sum(), np.log(smoothed), mean(covariance), mean(marks), spread)

    def packed(self) -> Matrix:
        return np.hstack([part.reshape(len(self.share), -1) for part in self])

    @classmethod
    def unpacked(cls, packed: Matrix, rule: "Rule") -> "Modes":
        count, regimes, size = len(packed), rule.parameters.regimes, rule.parameters.size
        ends = 1 + regimes * len(rule.rows), 1 + regimes * (len(rule.rows) + size**2)
        marks = packed[:, ends[1] :].reshape(count, 2, regimes, -1)
        chances, covariance = packed[:, 1 : ends[0]], packed[:, ends[0] : ends[1]]
        shaped = chances.reshape(count, regimes, -1), covariance.reshape(count, regimes, size, size)
        return cls(packed[:, 0], *shaped, marks[:, 0], marks[:, 1])


class Leap(NamedTuple):
    """A proposal from the mode ``origin`` to ``target``, whose regimes are the chain's when taken in ``order``.

    ``log_ratio`` is that of the rule's prior and of the proposal, and ``part`` and ``path`` are the rule's new state.
    """

    origin: int
    target: int
    order: Indices
    part: Vector
    path: Indices
    log_ratio: float


def choose(log_weights: Vector, rng: np.random.Generator) -> int:
    return int((log_weights + rng.gumbel(size=len(log_weights))).argmax())


def leap_by_marks(
    modes: Modes,
    old: Vector,
    grain: Vector,
    settle: Callable[[Vector], tuple[Vector, float]],
    path: Indices,
    rng: np.random.Generator,
) -> Leap | None:
    """For a rule that its marks fix: draw them from a normal around one mode, of a spread no finer than ``grain``.

    Marks with no grain stay as they are. ``settle`` gives the rule's part of a state at some marks, and their log-prior.
    """
    centre, spread, free = modes.centre[:, 0], 1.3 * np.hypot(modes.spread[:, 0], grain), grain > 0

    def nearness(marks: Vector) -> Vector:
        standard = (marks - centre)[:, free] / spread[:, free]
        return np.asarray(np.log(modes.share) - (0.5 * standard**2 + np.log(spread[:, free])).sum(axis=1))

    target = choose(np.log(modes.share), rng)
    new = np.where(free, centre[target] + spread[target] * rng.standard_normal(len(old)), old)
    (moved, log_prior), here = settle(new), nearness(old)
    if log_prior == -np.inf:
        return None
    log_ratio = log_prior - settle(old)[1] + np.logaddexp.reduce(here) - np.logaddexp.reduce(nearness(new))
    return Leap(choose(here, rng), target, np.arange(modes.centre.shape[1]), moved, path, log_ratio)


def leap(
    rule: "Rule", modes: Modes, state: Vector, weighting: Weighting | None, path: Indices, rng: np.random.Generator
) -> float | None:
    """Try one, from ``state`` and its ``path``. If it succeeds, return the log-likelihood there."""
    parameters, system = rule.parameters, rule.parameters.system
    if (move := rule.leap(modes, state[parameters.length :], path, rng)) is None:
        return None
    trial, log_ratio = np.concatenate([state[: parameters.length], move.part]), move.log_ratio
    for sign, at, own, mode in ((-1, state, path, move.origin), (1, trial, move.path, move.target)):
        rows, regimes = rule.regression(at, own)
        moments, counts = np.empty((system.regimes, rows.shape[1], rows.shape[1])), np.empty(system.regimes)
        gather_moments(rows if weighting is None else rows * weighting.weights, regimes, moments, counts)
        if counts.min() < parameters.fewest_rows:
            return None
        log_ratio += sign * refit(system, at, moments, counts, modes.covariance[mode, move.order], sign > 0, rng)
    if not log_ratio > -rng.standard_exponential():
        return None
    state[:], path[:] = trial, move.path
    return update_system(system, state, moments, counts, 1.0, 1, True, rng)

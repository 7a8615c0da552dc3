"""A map of a regime model's modes, drawn from what the chains saw while tuning, and the proposals that use it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.rules.leaps import Modes, propose_marks, try_leap
from creditshocks.models.block import Seen

if TYPE_CHECKING:
    from creditshocks.models.likelihood import Likelihood
    from creditshocks.models.rules.base import Rule

_MODES, _PASSES, _EXAMPLES = 20, 8, 4


class Leap(NamedTuple):
    """A rule's proposal, as the kernel takes it. ``part`` and ``path`` are the rule's new state."""

    origin: int
    target: int
    order: Indices
    log_ratio: float
    part: Vector
    path: Indices


class Atlas:
    """Makes and uses the maps of one rule's modes. A chain holds a map as one row of numbers for each mode."""

    def __init__(self, rule: "Rule") -> None:
        self.rule, parameters = rule, rule.parameters
        marks, cells = rule.marks(np.ones((1, rule.length))).shape[-1], parameters.size * parameters.width
        self.ends = np.cumsum([len(rule.rows), parameters.size**2, marks, cells])
        self.width = 2 + parameters.regimes * (self.ends[-1] + (1 + _EXAMPLES) * marks + cells)

    def survey(self, states: Matrix, given: "Likelihood") -> Array:
        """(draw, regime, ...): each date's chance, the covariance, the rule's marks and the log locals."""
        parameters, leading = self.rule.parameters, (len(states), len(self.rule.regimes))
        covariance = given.covariance[0] / np.outer(*[parameters.scaling.spread] * 2)
        log_locals = parameters.coefs.spread_out(np.log(states[:, slice(*parameters.bounds[1:3])]))
        marks = self.rule.marks(states[:, parameters.length :][:, : self.rule.length])
        parts = given.regimes.smoothed[0].mT, covariance, marks, log_locals
        return np.concatenate([part.reshape(*leading, part[0, 0].size) for part in parts], axis=-1)

    def draw(self, surveyed: Array, recent: Array) -> Matrix:
        """Cluster (draw, regime, ...) by the dates' chances. Modes that hold ``recent`` draws are aimed at more."""
        members = _clusters(surveyed[..., : self.ends[0]].reshape(len(surveyed), -1))
        sizes = members.sum(axis=1)
        means = np.tensordot(members / sizes[:, None], surveyed, 1)
        squares = np.tensordot(members / sizes[:, None], surveyed[..., self.ends[1] :] ** 2, 1)
        deviations = np.sqrt(np.maximum(squares - means[..., self.ends[1] :] ** 2, 0.0))
        # A mode keeps a little doubt about every date, so that no path is beyond it.
        doubt, chances = (0.02 / sizes + 1e-4)[:, None, None], means[..., : self.ends[0]]
        chances[...] = np.log((chances + doubt) / (chances + doubt).sum(axis=1, keepdims=True))
        share = np.sqrt(members @ recent / recent.sum() + 0.002)
        places = np.argmax(members.cumsum(axis=1) >= np.linspace(0.4, 1, _EXAMPLES)[:, None, None] * sizes[:, None], -1)
        by_regime = np.concatenate([means, deviations, *surveyed[places, :, slice(*self.ends[1:3])]], axis=-1)
        return np.column_stack([share / share.sum(), sizes, by_regime.reshape(len(sizes), -1)])

    def unfold(self, packed: Matrix) -> Modes:
        by_regime = packed[:, 2:].reshape(len(packed), len(self.rule.regimes), -1)
        cuts = [*self.ends, *(self.ends[3] + self.ends[2:] - self.ends[1])]
        chances, covariance, *rest, examples = np.split(by_regime, cuts, axis=-1)
        marks = np.stack([*rest[::2], *np.split(examples, _EXAMPLES, axis=-1)], axis=2)
        parts = packed[:, 0], packed[:, 1], chances, covariance, marks, np.stack(rest[1::2], axis=2)
        return Modes(*(np.array(part, order="C") for part in parts))

    def leap(self, modes: Modes, state: Vector, seen: Seen, path: Indices, rng: np.random.Generator) -> float:
        """Try one, from ``state`` and its ``path``. Returns the log-likelihood if it succeeds, or else NaN."""
        rule, parameters = self.rule, self.rule.parameters
        if (move := rule.leap(modes, state[parameters.length :], path, rng)) is None:
            return np.nan
        trial = np.concatenate([state[: parameters.length], move.part])
        (old, before), (new, after) = (
            rule.regression(seen.rows, state, path),
            rule.regression(seen.rows, trial, move.path),
        )
        rows = Seen(old, seen.weighting).weighted, Seen(new, seen.weighting).weighted
        paths = before, after
        energy = try_leap(parameters.system, modes, *move[:4], rows, paths, parameters.fewest_rows, state, trial, rng)
        if not np.isnan(energy):
            path[:] = move.path
        return energy


def _clusters(points: Matrix) -> Matrix:
    """(cluster, point) memberships by k-means, from centres that are drawn far apart."""
    rng, lengths = np.random.default_rng(0), np.einsum("ij,ij->i", points, points)
    means, nearest = points[:0], np.full(len(points), float(points.shape[1]))
    while len(means) < _MODES and nearest.sum() > 1e-6:
        means = np.vstack([means, points[rng.choice(len(points), p=nearest / nearest.sum())]])
        nearest = np.clip(lengths - 2 * points @ means[-1] + means[-1] @ means[-1], 0.0, nearest)
    for _ in range(_PASSES):
        labels = ((means**2).sum(axis=1) - 2 * points @ means.T).argmin(axis=1)
        members: Matrix = (labels == np.unique(labels)[:, None]).astype(float)
        means = members @ points / members.sum(axis=1, keepdims=True)
    return members


def leap_by_marks(
    modes: Modes,
    old: Vector,
    grain: Vector,
    settle: Callable[[Vector], tuple[Vector, float]],
    path: Indices,
    rng: np.random.Generator,
) -> Leap | None:
    """For a rule that its marks fix. ``settle`` gives the rule's part of a state at some marks, and their log-prior."""
    new = old.copy()
    origin, target, log_ratio = propose_marks(modes.share, modes.marks, grain, new, rng)
    moved, log_prior = settle(new)
    if log_prior == -np.inf:
        return None
    return Leap(origin, target, np.arange(modes.marks.shape[1]), log_ratio + log_prior - settle(old)[1], moved, path)

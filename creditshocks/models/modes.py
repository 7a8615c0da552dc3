"""The map of a regime model's modes, which is drawn from what the chains saw while tuning."""

from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Matrix
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.records import end_to_end
from creditshocks.models.rules.abilities import JumpsBetweenModes
from creditshocks.models.rules.base import Rule

if TYPE_CHECKING:
    from creditshocks.models.likelihood import Likelihood

_MOST_MODES = 20
_K_MEANS_PASSES = 8
# The draws of each mode that the map keeps as they are.
_EXAMPLES = 4

# A chain holds a map as one row of numbers for each mode, which starts with these two and goes on by regime.
_SHARE, _SIZE, _BY_REGIME = 0, 1, 2


class ModeMapper:
    """Makes the maps of one rule's modes.

    A *survey* describes a draw by a row of numbers for each regime, whose parts are at ``places``. A mode is a cluster
    of surveys. The map has their means, the standard deviations of the last two parts, and examples of the coordinates.
    """

    def __init__(self, rule: Rule) -> None:
        self.rule, parameters = rule, rule.parameters
        coordinates = self._coordinates(np.ones((1, rule.length))).shape[-1]
        cells = parameters.size * parameters.width
        surveyed = {
            "chances": len(rule.rows),
            "covariance": parameters.size**2,
            "coordinates": coordinates,
            "log_locals": cells,
        }
        added = {"coordinate_sd": coordinates, "log_local_sd": cells, "examples": _EXAMPLES * coordinates}
        self.places = end_to_end(surveyed | added)
        self.survey_length = sum(surveyed.values())
        self.row_length = _BY_REGIME + parameters.regimes * self.places["examples"].stop

    def _coordinates(self, parts: Matrix) -> Array:
        if isinstance(self.rule, JumpsBetweenModes):
            return self.rule.coordinates(parts)
        return np.zeros((len(parts), len(self.rule.regimes), 0))

    def survey(self, states: Matrix, given: "Likelihood") -> Array:
        """(draw, regime, ...): each date's chance, the covariance, the rule's coordinates and the locals' logs."""
        parameters = self.rule.parameters
        spread = parameters.scaling.spread
        parts = (
            given.regimes.smoothed[0].mT,
            given.covariance[0] / np.outer(spread, spread),
            self._coordinates(states[:, parameters.length : parameters.length + self.rule.length]),
            parameters.coefs.spread_out(np.log(states[:, parameters.coefs.places.local])),
        )
        leading = len(states), len(self.rule.regimes)
        return np.concatenate([part.reshape(*leading, part[0, 0].size) for part in parts], axis=-1)

    def cluster(self, surveys: Array, recent: Array) -> Matrix:
        """A map, as a chain holds it, from the draws' surveys. Modes with ``recent`` draws are aimed at more."""
        chances, coordinates = self.places["chances"], self.places["coordinates"]
        members = _k_means(surveys[..., chances].reshape(len(surveys), -1))
        sizes = members.sum(axis=1)
        means = np.tensordot(members / sizes[:, None], surveys, 1)
        spread_out = slice(coordinates.start, None)
        squares = np.tensordot(members / sizes[:, None], surveys[..., spread_out] ** 2, 1)
        deviations = np.sqrt(np.maximum(squares - means[..., spread_out] ** 2, 0.0))

        # A mode keeps a little doubt about every date, so that no path is beyond it.
        doubtful = means[..., chances] + (0.02 / sizes + 1e-4)[:, None, None]
        means[..., chances] = np.log(doubtful / doubtful.sum(axis=1, keepdims=True))
        share = np.sqrt(members @ recent / recent.sum() + 0.002)

        # The examples are spaced evenly over the later draws of each mode.
        ranks = np.linspace(0.4, 1, _EXAMPLES)[:, None, None] * sizes[:, None]
        examples = surveys[np.argmax(members.cumsum(axis=1) >= ranks, axis=-1), :, coordinates]
        by_regime = np.concatenate([means, deviations, *examples], axis=-1)
        return np.column_stack([share / share.sum(), sizes, by_regime.reshape(len(sizes), -1)])

    def unpack(self, packed: Matrix) -> ModeMap:
        """For the kernels."""
        by_regime = packed[:, _BY_REGIME:].reshape(len(packed), len(self.rule.regimes), -1)
        parts = {name: by_regime[..., place].copy() for name, place in self.places.items()}
        *leading, coordinates = parts["coordinates"].shape
        return ModeMap(
            share=packed[:, _SHARE].copy(),
            size=packed[:, _SIZE].copy(),
            log_chances=parts["chances"],
            covariance=parts["covariance"],
            coordinate_mean=parts["coordinates"],
            coordinate_sd=parts["coordinate_sd"],
            coordinate_examples=parts["examples"].reshape(*leading, _EXAMPLES, coordinates),
            log_local_mean=parts["log_locals"],
            log_local_sd=parts["log_local_sd"],
        )


def _k_means(points: Matrix) -> Matrix:
    """(cluster, point) memberships, from centres that are drawn far apart."""
    rng, lengths = np.random.default_rng(0), np.einsum("ij,ij->i", points, points)
    means, nearest = points[:0], np.full(len(points), float(points.shape[1]))
    while len(means) < _MOST_MODES and nearest.sum() > 1e-6:
        means = np.vstack([means, points[rng.choice(len(points), p=nearest / nearest.sum())]])
        nearest = np.clip(lengths - 2 * points @ means[-1] + means[-1] @ means[-1], 0.0, nearest)
    for _ in range(_K_MEANS_PASSES):
        labels = ((means**2).sum(axis=1) - 2 * points @ means.T).argmin(axis=1)
        members: Matrix = (labels == np.unique(labels)[:, None]).astype(float)
        means = members @ points / members.sum(axis=1, keepdims=True)
    return members

"""The map of a regime model's modes, which is drawn from what the chains saw while tuning."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.diagnostics.convergence import spread
from creditshocks.kernels.jumps.mode_map import Jumps, ModeMap
from creditshocks.kernels.records import end_to_end
from creditshocks.models.rules.abilities import JumpsBetweenModes

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

_K_MEANS_PASSES = 8
# A mode is described from at most so many of its draws.
_MOST_DESCRIBED = 150
# The covariance of a mode's coordinates is shrunk towards that of all modes, which counts as so many draws.
_POOLED_DRAWS = 15
# With more coefficients than this, a jump costs several sweeps, and is made less often in proportion.
_ALWAYS_JUMPING = 250
# A gradual jump is tried in this share of the rounds.
_CHANCE_OF_GRADUAL = 0.025
# Its steps are the root of the dates that it moves times this, if the regimes share their impact matrix and if not.
_STEPS_WITH_ONE_IMPACT, _STEPS_WITH_OWN_IMPACTS = 20.0, 60.0


class ModeMapper:
    """Makes the maps of one model's modes.

    A *mode* on a map is a cluster of draws that divide the dates among the regimes alike. A wide mode of the posterior
    is several of these. A chain holds a map as one row of numbers for each mode, whose parts are at ``places``.
    """

    def __init__(self, engine: "VAREngine") -> None:
        self.engine, self.rule = engine, cast(JumpsBetweenModes, engine.rule)
        parameters, dates, regimes = engine.parameters, len(engine.rule.rows), engine.parameters.system.regimes
        coordinates, size = len(self.rule.grain), parameters.size
        self.shapes: dict[str, tuple[int, ...]] = {
            "share": (),
            "size": (),
            "chances": (dates, parameters.regimes),
            "path_guide": self.rule.guide_shape,
            "coordinate_mean": (coordinates,),
            "coordinate_covariance": (coordinates, coordinates),
            "covariance": (regimes, size, size),
            "centre": (parameters.centre.size,),
            "log_local_mean": (parameters.coefs.size,),
            "log_local_sd": (parameters.coefs.size,),
            "volatility_mean": (engine.volatility.length,),
            "rates": (dates, regimes),
            # One of its draws, as a whole state.
            "example": (engine.length,),
        }
        self.places = end_to_end({name: math.prod(shape) for name, shape in self.shapes.items()})
        self.row_length = self.places["example"].stop

    def draw(self, states: Matrix, members: list[Indices], shares: Vector) -> Matrix:
        """A map, as a chain holds it. Each of ``members`` lists one mode's ``states``, whose labels must agree."""
        members = [own[spread(len(own), _MOST_DESCRIBED)] for own in members]
        sizes = np.array([len(own) for own in members])
        weights = np.repeat(np.diag(1 / sizes), sizes, axis=1)
        parts = self._means(states[np.concatenate(members)], weights)
        parts |= {"share": shares, "size": sizes, "example": states[[own[-1] for own in members]]}

        own = parts["coordinate_covariance"] * sizes[:, None, None]
        pooled = own.sum(axis=0) / sizes.sum()
        shrunk = (own + _POOLED_DRAWS * pooled) / (sizes + _POOLED_DRAWS)[:, None, None]
        parts["coordinate_covariance"] = shrunk + np.diag(self.rule.grain**2)
        return np.hstack([parts[name].reshape(len(members), math.prod(shape)) for name, shape in self.shapes.items()])

    def _means(self, states: Matrix, weights: Matrix) -> dict[str, Array]:
        """What describes each mode, from the (mode, draw) ``weights`` of the draws."""
        engine, parameters = self.engine, self.engine.parameters
        given, regimes = engine.given_states(states), parameters.system.regimes
        chances, scale = given.regimes.smoothed[0], parameters.scaling.spread

        def mean(values: Array) -> Array:
            return np.tensordot(weights, values, 1)

        points = self._coordinates(states)
        apart = points - (weights > 0).T @ mean(points)
        log_locals = np.log(states[:, parameters.coefs.places.local])
        # The mean is geometric, so that it follows the level of the log variances. A regime's own dates count most.
        log_rates = np.log(0.5 * given.squares[0, :, :, :regimes, 0] + 1e-12)
        counts = chances + 1e-3 if regimes > 1 else np.ones_like(log_rates)
        return {
            "chances": mean(chances),
            "path_guide": self.rule.path_guides(given.values, given.regimes, weights),
            "coordinate_mean": mean(points),
            "coordinate_covariance": mean(apart[:, :, None] * apart[:, None]),
            "covariance": np.linalg.inv(mean(np.linalg.inv(given.covariance[0, :, :regimes]))) / np.outer(scale, scale),
            "centre": mean(states[:, parameters.centre.places.deviation]),
            "log_local_mean": mean(log_locals),
            "log_local_sd": np.sqrt(np.maximum(mean(log_locals**2) - mean(log_locals) ** 2, 0.0)),
            "volatility_mean": mean(engine.volatility.on_real_line(states[:, engine.places["volatility"]])),
            "rates": np.exp(mean(counts * log_rates) / mean(counts)),
        }

    def parts(self, packed: Matrix) -> dict[str, Array]:
        """Copies of a map's parts, each with the modes on its first axis."""
        return {
            name: packed[:, self.places[name]].reshape(len(packed), *own).copy() for name, own in self.shapes.items()
        }

    def carried(self, earlier: "ModeMapper", packed: Matrix) -> Matrix:
        """A map of the same model on slightly ``earlier`` dates, restated for these. Any map gives a right sampler."""
        engine, old, parts = self.engine, earlier.engine, earlier.parts(packed)
        rows, examples = engine.rows_in(old), engine.carried(old, parts["example"])
        for name in ("chances", "rates", "path_guide"):
            if parts[name].size:
                parts[name] = parts[name][:, rows]
        # A threshold's coordinate is its place among the sample's values, so each mode moves as its example does.
        parts["coordinate_mean"] += self._coordinates(examples) - earlier._coordinates(parts["example"])
        parts["volatility_mean"] = engine.volatility.carried(old.volatility, parts["volatility_mean"], rows)
        parts["example"] = examples
        return np.hstack([own.reshape(len(packed), -1) for own in parts.values()])

    def _coordinates(self, states: Matrix) -> Matrix:
        points = np.empty((len(states), len(self.rule.grain)))
        for part, point in zip(states[:, self.engine.places["rule"]], points, strict=True):
            self.rule.jumps.coordinates(part, point)
        return points

    def accepts(self, packed: Matrix) -> bool:
        """Whether a map from a file is one of these. The kernels check no bounds, so they must get no other."""
        if packed.shape[1] != self.row_length:
            return False
        parts = self.parts(packed)
        is_positive = (np.linalg.eigvalsh(parts["coordinate_covariance"]) > 0).all() and (parts["path_guide"] > 0).all()
        return bool(is_positive) and self.engine.accepts(parts["example"])

    def jumps(self, packed: Matrix) -> Jumps:
        """For the kernels."""
        parts = self.parts(packed)
        chances, covariance = parts.pop("chances"), parts.pop("coordinate_covariance")
        del parts["example"]
        # A mode keeps a little doubt about every date, so that no path is beyond it.
        doubtful = chances + (0.02 / parts["size"] + 1e-4)[:, None, None]
        log_chances = np.log(doubtful / doubtful.sum(axis=-1, keepdims=True))
        variances, axes = np.linalg.eigh(covariance)
        modes = ModeMap(
            **parts,
            aim=_aims(parts["share"], chances, 1.0 if self.rule.jumps_gradually else 0.5),
            log_chances=np.ascontiguousarray(log_chances.transpose(1, 2, 0)),
            coordinate_root=np.ascontiguousarray(axes * variances[:, None] ** 0.5 @ axes.mT),
            coordinate_inverse_root=np.ascontiguousarray(axes * variances[:, None] ** -0.5 @ axes.mT),
            coordinate_log_volume=0.5 * np.log(variances).sum(axis=1),
        )
        tries = self.rule.tries if len(packed) > 1 else 0
        chance = min(1.0, _ALWAYS_JUMPING / self.engine.parameters.coefs.size)
        jumps = Jumps(self.rule.jumps, modes, self.rule.sweeps_per_round, tries, chance)
        if not self.rule.jumps_gradually:
            return jumps
        steps = _STEPS_WITH_OWN_IMPACTS if self.engine.parameters.pools > 1 else _STEPS_WITH_ONE_IMPACT
        return replace(jumps, chance=_CHANCE_OF_GRADUAL * chance**2, is_gradual=True, steps_per_root_date=steps)


def _aims(shares: Vector, chances: Array, focus: float) -> Matrix:
    """(origin, target). Sweeps connect the modes that are alike, so a jump aims more at those that are not.

    With a ``focus`` under one it also tries light modes often, which a gradual jump cannot afford.
    """
    distances = ((chances[:, None] - chances) ** 2).sum(axis=(2, 3))
    aims = (1 - np.eye(len(shares))) * (shares * (distances + 1e-3)) ** focus
    return np.asarray(aims / np.maximum(aims.sum(axis=1, keepdims=True), 1e-300))


def k_means(points: Matrix, most: int) -> list[Indices]:
    """The members of up to ``most`` clusters, from centres that are drawn far apart."""
    rng, lengths = np.random.default_rng(0), np.einsum("ij,ij->i", points, points)
    means, nearest = points[:0], np.full(len(points), float(points.shape[1]))
    while len(means) < most and nearest.sum() > 1e-6:
        means = np.vstack([means, points[rng.choice(len(points), p=nearest / nearest.sum())]])
        nearest = np.clip(lengths - 2 * points @ means[-1] + means[-1] @ means[-1], 0.0, nearest)
    for _ in range(_K_MEANS_PASSES):
        labels = ((means**2).sum(axis=1) - 2 * points @ means.T).argmin(axis=1)
        members = labels == np.unique(labels)[:, None]
        means = members @ points / members.sum(axis=1, keepdims=True)
    return [np.flatnonzero(own) for own in members]

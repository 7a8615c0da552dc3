"""An engine's sweep as a sampler: what it watches while tuning, its leaps, and its ladder of temperatures."""

from typing import TYPE_CHECKING, Self

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Options, Vector
from creditshocks.data.arguments import whole_number
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS
from creditshocks.dims import IMPUTED
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import MOST_RUNGS, Chain, geometric_ladder
from creditshocks.kernels.rules.leaps import Modes
from creditshocks.models.block import Seen
from creditshocks.models.modes import Atlas
from creditshocks.structural.responses import responses

if TYPE_CHECKING:
    from creditshocks.models.engine import Move, VAREngine

# The most sweeps that a draw is given, on each rung. It falls in proportion beyond ``LARGEST`` coefficients.
CEILING, LARGEST = 128, 1000

_MOST_WATCHED = 200


class EngineSampler(Sampler):
    """A round is ``sweeps`` of an engine's own, and then, at power one, a leap if the rule has any."""

    _unfolded: tuple[Matrix, Modes] | None = None

    def __init__(self, engine: "VAREngine", ladder: Vector, sweeps: int | None = None) -> None:
        rule, parameters = engine.rule, engine.parameters
        self.engine, self.ladder, self.sweeps = engine, ladder, sweeps or (2 if len(ladder) > 1 else rule.batch or 1)
        self.atlas, self.searches = Atlas(rule), rule.leaps and not engine.volatility.model.by_shock
        exact = rule.is_exact and not engine.volatility.varies
        self.learns, self.independent = not exact, exact and len(ladder) == 1
        most = CEILING * min(1.0, LARGEST / max(parameters.coefs.size, 1))
        self.effort = -(-(12 if rule.batch else 4) // self.sweeps // len(ladder)) if self.learns else 1
        self.ceiling = max(int(most / self.sweeps), self.effort) if self.learns else 1

    @classmethod
    def tempered(cls, engine: "VAREngine", options: Options) -> Self:
        """On as many ``temperatures`` as ``options`` ask for."""
        for name in set(options) - {"temperatures"}:
            raise SpecificationError(f"`{name}` is not an option of this model's Gibbs sampler.")
        count = whole_number(options.get("temperatures", 1), "temperatures", most=MOST_RUNGS)
        if count > 1:
            # A weakened likelihood may not pin the missing values down.
            engine.require_complete("Tempering")
            engine.require_proper("Tempering")
        return cls(engine, geometric_ladder(count, engine.rule.lowest_power))

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        return self.engine.start(quantile, rng)

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        return self.engine.sweep(state, power, rounds * self.sweeps, chain.rng, self.leaping(chain.modes, power))

    def leaping(self, packed: Matrix, power: float, move: "Move | None" = None) -> "Move | None":
        """``move``, or the rule's sweep, with a leap after each round."""
        if not len(packed) or power != 1.0:
            return move
        if (known := self._unfolded) is None or known[0] is not packed:
            known = self._unfolded = packed, self.atlas.unfold(packed)
        rule, modes = self.engine.rule, known[1]

        def sweep(state: Vector, seen: Seen, path: Indices, _: float, sweeps: int, rng: np.random.Generator) -> float:
            for _ in range(0, sweeps, self.sweeps):
                rule.glide(modes, state, seen, rng)
                energy = (move or rule.sweep)(state, seen, path, 1.0, min(sweeps, self.sweeps), rng)
                there = self.atlas.leap(modes, state, seen, path, rng) if energy > -np.inf else np.nan
                energy = energy if np.isnan(there) else there
            return energy

        return sweep

    def watch(self, states: Matrix) -> Matrix:
        """By regime: a survey for the atlas, then what convergence is judged on."""
        engine, rule, parameters = self.engine, self.engine.rule, self.engine.parameters
        given = engine.given({name: value[None] for name, value in engine.read(states).items()})
        coefs, root = given.coefs[0], np.linalg.cholesky(given.typical_covariance[0])
        paths = responses(coefs[..., : parameters.lagged], root, max(JUDGED_HORIZONS))[:, :, JUDGED_HORIZONS]
        flat = np.dstack([part.reshape(*coefs.shape[:2], -1) for part in (paths, coefs[..., rule.foreign])])
        parts = [flat[..., np.unique(np.linspace(0, flat.shape[-1] - 1, _MOST_WATCHED).astype(int))]]
        if engine.volatility.varies:
            parts.append(np.linalg.norm(given.impact[0] * given.scale[0, :, None, -1:], axis=-1))
        if gaps := len(engine.sample.cells):
            some = given.values[IMPUTED][0, :, None, :: -(1 + gaps // _MOST_WATCHED)]
            parts.append(np.repeat(some, coefs.shape[1], axis=1))
        if rule.regimes:
            survey = self.atlas.survey(states, given)
            marks = survey[..., slice(*self.atlas.ends[1:3])] if rule.judged else survey[..., :0]
            parts = [survey, survey[..., : len(rule.rows)].mean(axis=-1, keepdims=True), marks, *parts]
        return np.dstack(parts).reshape(len(states), -1)

    def digest(self, seen: Array, window: int) -> tuple[Array, Matrix]:
        rule, modes = self.engine.rule, np.zeros((0, 0))
        if rule.regimes:
            ordered = rule.in_common_order(seen.reshape(*seen.shape[:2], len(rule.regimes), -1))
            surveyed, seen = np.split(ordered, self.atlas.ends[-1:], axis=-1)
            if self.searches:
                recent = np.tile(np.arange(seen.shape[1]) >= seen.shape[1] - window, len(seen))
                modes = self.atlas.draw(surveyed.reshape(-1, *surveyed.shape[2:]), recent)
        return seen[:, -window:].reshape(len(seen), window, -1), modes

    def read(self, states: Matrix) -> dict[str, Array]:
        return self.engine.read(states)

    def accepts(self, chain: Chain) -> bool:
        mapped = not len(chain.modes) or (self.searches and chain.modes.shape[1] == self.atlas.width)
        return bool(mapped) and self.engine.accepts(chain.states) and super().accepts(chain)

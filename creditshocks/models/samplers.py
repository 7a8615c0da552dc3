"""An engine's sweep as a sampler: what it watches while tuning, its leaps, and its ladder of temperatures."""

from typing import TYPE_CHECKING, Self

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Options, Vector
from creditshocks.data.arguments import whole_number
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import MOST_RUNGS, Chain, geometric_ladder
from creditshocks.kernels.algebra.layers import Weighting
from creditshocks.models.modes import Modes, leap
from creditshocks.structural.responses import responses

if TYPE_CHECKING:
    from creditshocks.models.engine import Move, VAREngine

# The most sweeps that a draw is given, on all rungs together. It falls in proportion beyond ``LARGEST`` coefficients.
CEILING, LARGEST = 160, 1000

_MOST_WATCHED = 200


class EngineSampler(Sampler):
    """A round is ``sweeps`` of an engine's own, and then, at power one, a leap if the rule has any."""

    def __init__(self, engine: "VAREngine", ladder: Vector, sweeps: int | None = None) -> None:
        rule, parameters = engine.rule, engine.parameters
        self.engine, self.ladder, self.sweeps = engine, ladder, sweeps or (2 if len(ladder) > 1 else rule.batch or 1)
        self.searches = rule.leaps and not engine.volatility.model.by_shock
        self.learns = not (rule.is_exact and not engine.volatility.varies)
        most = CEILING * min(1.0, LARGEST / max(parameters.coefs.size, 1))
        self.effort = -(-(12 if rule.batch else 4) // self.sweeps // len(ladder)) if self.learns else 1
        self.ceiling = max(int(most / self.sweeps / len(ladder)), self.effort)

    @classmethod
    def tempered(cls, engine: "VAREngine", options: Options) -> Self:
        """On as many ``temperatures`` as ``options`` ask for."""
        for name in set(options) - {"temperatures"}:
            raise SpecificationError(f"`{name}` is not an option of this model's Gibbs sampler.")
        count = whole_number(options.get("temperatures", 1), "temperatures", most=MOST_RUNGS)
        if count > 1 and not engine.parameters.prior.proper:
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
        rule, modes = self.engine.rule, Modes.unpacked(packed, self.engine.rule)

        def sweep(
            state: Vector, weighting: Weighting | None, path: Indices, _: float, sweeps: int, rng: np.random.Generator
        ) -> float:
            for _ in range(0, sweeps, self.sweeps):
                energy = (move or rule.sweep)(state, weighting, path, 1.0, min(sweeps, self.sweeps), rng)
                if energy > -np.inf and (there := leap(rule, modes, state, weighting, path, rng)) is not None:
                    energy = there
            return energy

        return sweep

    def watch(self, states: Matrix) -> Matrix:
        """By regime: each date's chance, the covariance and the rule's marks, then what convergence is judged on."""
        engine, rule, parameters = self.engine, self.engine.rule, self.engine.parameters
        given = engine.given({name: value[None] for name, value in engine.read(states).items()})
        coefs, leading = given.coefs[0], (len(states), parameters.regimes)
        paths = responses(coefs[..., : parameters.lagged], np.linalg.cholesky(given.typical_covariance[0]), 12)
        judged = [paths[:, :, JUDGED_HORIZONS], coefs[..., parameters.lag > 0][..., parameters.lagged :]]
        flat = np.concatenate([part.reshape(*leading, -1) for part in judged], axis=-1)
        parts = [flat[..., np.unique(np.linspace(0, flat.shape[-1] - 1, _MOST_WATCHED).astype(int))]]
        if engine.volatility.varies:
            last = np.linalg.norm(given.impact[0] * given.scale[0, :, None, -1:], axis=-1)
            parts.append(last)
        if rule.regimes:
            chances, spread = given.regimes.smoothed[0].mT, parameters.scaling.spread
            covariance = (given.covariance[0] / np.outer(spread, spread)).reshape(*leading, -1)
            marks = rule.marks(states[:, engine.edges[1] : engine.edges[2]])
            parts = [chances, covariance, marks, chances.mean(axis=-1, keepdims=True), *parts]
        return np.concatenate(parts, axis=-1).reshape(len(states), -1)

    def digest(self, seen: Array, window: int) -> tuple[Array, Matrix]:
        rule, size, modes = self.engine.rule, self.engine.parameters.size, np.zeros((0, 0))
        if rule.regimes:
            seen = rule.in_common_order(seen.reshape(*seen.shape[:2], len(rule.regimes), -1))
            ends = np.cumsum([len(rule.rows), size**2, rule.marks(np.ones((1, rule.length))).shape[-1]])
            if self.searches:
                chances, covariance, marks, _ = np.split(seen.reshape(-1, *seen.shape[2:]), ends, axis=-1)
                recent = np.tile(np.arange(seen.shape[1]) >= seen.shape[1] - window, len(seen))
                modes = Modes.find(chances, covariance, marks, recent).packed()
            seen = seen[..., ends[1 if rule.judged else 2] :]
        return seen[:, -window:].reshape(len(seen), window, -1), modes

    def read(self, states: Matrix) -> dict[str, Array]:
        return self.engine.read(states)

    def accepts(self, chain: Chain) -> bool:
        if len(chain.modes):
            rule, size = self.engine.rule, self.engine.parameters.size
            marks = rule.marks(np.ones((1, rule.length))).shape[-1] if self.searches else -1
            if chain.modes.shape[1] != 1 + len(rule.regimes) * (len(rule.rows) + size**2 + 2 * marks) or marks < 0:
                return False
        return super().accepts(chain) and self.engine.accepts(chain.states)

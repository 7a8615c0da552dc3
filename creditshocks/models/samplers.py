"""An engine's sweep as a sampler, on a ladder of temperatures."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from creditshocks.arrays import Array, Matrix, Options, Vector
from creditshocks.data.arguments import whole_number
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import MOST_RUNGS, geometric_ladder

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine


class Effort(NamedTuple):
    """A rule's defaults: sweeps between swaps, swaps a draw, temperatures, and the lowest power."""

    sweeps: int
    swaps: int = 1
    temperatures: int = 1
    lowest: float = 0.1


class EngineSampler(Sampler):
    """Runs an engine's own sweep."""

    def __init__(self, engine: "VAREngine", sweeps: int, swaps: int, ladder: Vector) -> None:
        self.engine, self.sweeps, self.swaps, self.ladder = engine, sweeps, swaps, ladder

    @classmethod
    def tempered(cls, engine: "VAREngine", options: Options) -> Self:
        """At the rule's effort, or on as many ``temperatures`` as ``options`` ask for."""
        for name in set(options) - {"temperatures"}:
            raise SpecificationError(f"`{name}` is not an option of this model's Gibbs sampler.")
        effort, proper = engine.effort, engine.parameters.prior.proper
        if not proper and options.get("temperatures", 1) != 1:
            engine.require_proper("Tempering")
        count = options.get("temperatures", effort.temperatures if proper else 1)
        ladder = geometric_ladder(whole_number(count, "temperatures", most=MOST_RUNGS), effort.lowest)
        return cls(engine, effort.sweeps, effort.swaps, ladder)

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        return self.engine.start(quantile, rng)

    def sweep(self, state: Vector, power: float, memory: Vector, tuning: bool, rng: np.random.Generator) -> float:
        return self.engine.sweep(state, power, self.sweeps, rng)

    def read(self, states: Matrix) -> dict[str, Array]:
        return self.engine.read(states)

    def accepts(self, states: Matrix) -> bool:
        return super().accepts(states) and self.engine.accepts(states)

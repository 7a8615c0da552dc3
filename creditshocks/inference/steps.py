"""Our Gibbs updates as PyMC step methods, for ``pm.sample`` to run alone or beside its own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pytensor
from pymc.step_methods.compound import BlockedStep

from creditshocks.arrays import Array
from creditshocks.compat import interpreted
from creditshocks.executors import one_thread
from creditshocks.inference.learning import Schedule, learn
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain, advance
from creditshocks.lazy import PyMCModel, Tensor

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.rules.abilities import HasDiscreteVariable

_AHEAD = 64


class GibbsStep(BlockedStep):
    """Update ``vars``, the random variables that make up the engine's state, by one draw of ``sampler``.

    The point holds the coldest rung; hotter ones live in the step, and the sampler learns over ``tune`` draws.
    """

    name = "creditshocks_gibbs"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"tempered_energy": (float, [])}

    def __init__(
        self, vars: Sequence[Tensor], engine: "VAREngine", sampler: Sampler, tune: int, *, model: PyMCModel, **_: Any
    ) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.engine, self.sampler, self.tuning_length, self.tune = engine, sampler, tune, True
        self.names = [variable.name for variable in vars]
        self.to_constrained = _transformer(model, vars, "backward")
        self.to_unconstrained = _transformer(model, vars, "forward")
        self.rng = np.random.default_rng()
        self.chain: Chain | None = None
        self.last: dict[str, Array] = {}
        self.ahead: list[tuple[dict[str, Array], float]] = []

    def set_rng(self, rng: np.random.Generator) -> None:
        """Begin a new chain. PyMC 5 calls this, and PyMC 6 calls :meth:`setup_chain`."""
        self.rng, self.chain, self.tune = np.random.default_rng(rng), None, True

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.set_rng(rng)
        self.tuning_length = tune

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        if self.chain is None:
            seed = np.random.SeedSequence(int(self.rng.integers(2**63)))
            self.chain, self.batch, self.last = Chain.begin(self.sampler, self.rng.random(), seed), 1, {}
        if not self.last or any(np.asarray(point[name]).tobytes() != own.tobytes() for name, own in self.last.items()):
            # If another step moves these variables too, nothing is drawn ahead again.
            self.batch, self.ahead = 0 if self.last else 1, []
            constrained = self.to_constrained(*(np.asarray(point[value.name])[None] for value in self.vars))
            self.chain.states[0] = self.engine.write(dict(zip(self.names, constrained, strict=True)))[0]
        if not self.ahead:
            with one_thread():
                self.ahead = self._draw_ahead(self.chain)
        self.last, energy = self.ahead.pop()
        return {**point, **{name: own.copy() for name, own in self.last.items()}}, [{"tempered_energy": energy}]

    def _draw_ahead(self, chain: Chain) -> list[tuple[dict[str, Array], float]]:
        """The next draws, the first last. To express one in PyMC's terms takes nearly as long as a hundred."""
        # PyMC may end the tuning before ``tuning_length``, and nothing may be learned after that.
        schedule = Schedule(self.tuning_length * self.tune)
        stops = [stop - chain.iteration for stop in (*schedule.lessons, schedule.tune) if stop > chain.iteration]
        count, self.batch = min([max(self.batch, 1), *stops]), min(2 * self.batch, _AHEAD)
        self.chain, states, stats = advance(self.sampler, chain, count, schedule.tune, 1, keep_tuning=True)
        learn(self.sampler, [self.chain], schedule, self.chain.iteration)
        drawn = self.engine.read(states)
        pairs = list(zip(self.vars, self.to_unconstrained(*(drawn[name] for name in self.names)), strict=True))
        return [
            ({value.name: np.array(own[row], dtype=value.dtype) for value, own in pairs}, stats["energies"][row, 0])
            for row in reversed(range(count))
        ]


class DiscreteStep(BlockedStep):
    """Draw the rule's one integer variable from its conditional, beside NUTS. It suits any prior."""

    name = "creditshocks_discrete"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}

    def __init__(self, vars: Sequence[Tensor], engine: "VAREngine", *, model: PyMCModel, **_: Any) -> None:
        self.vars, self.engine, self.rng = [model.rvs_to_values[vars[0]]], engine, np.random.default_rng()
        self.names = [name for name in engine.dims if name not in engine.optional]
        outputs = model.replace_rvs_by_values([model[name] for name in self.names])
        self.inputs = [value.name for value in model.value_vars]
        self.evaluate = pytensor.function(model.value_vars, outputs, mode=interpreted(), on_unused_input="ignore")

    def set_rng(self, rng: np.random.Generator) -> None:
        self.rng = np.random.default_rng(rng)

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.set_rng(rng)

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        values = zip(self.names, self.evaluate(*(point[name] for name in self.inputs)), strict=True)
        density = self.engine.given({name: value[None, None] for name, value in values}).density[0, 0]
        rule = cast("HasDiscreteVariable", self.engine.rule)
        drawn = np.array(rule.draw_discrete(density, self.rng), dtype=self.vars[0].dtype)
        return {**point, self.vars[0].name: drawn}, []


def _transformer(model: PyMCModel, variables: Sequence[Tensor], direction: str) -> Any:
    """Compile the map between random variables and their unconstrained values, for (draw, ...) of each."""
    inputs, outputs = [], []
    for variable in variables:
        transform = model.rvs_to_transforms[variable]
        one = (model.rvs_to_values[variable] if direction == "backward" else variable).type
        inputs.append(one.clone(shape=(None, *one.shape))())
        outputs.append(
            inputs[-1] if transform is None else getattr(transform, direction)(inputs[-1], *variable.owner.inputs)
        )
    return pytensor.function(inputs, outputs, mode=interpreted())

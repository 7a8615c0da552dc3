"""Our Gibbs updates as PyMC step methods, for ``pm.sample`` to run alone or beside its own."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, cast

import numpy as np
import pytensor
from pymc.step_methods.compound import BlockedStep

from creditshocks.arrays import Array
from creditshocks.compat import interpreted
from creditshocks.executors import one_thread
from creditshocks.inference.learning import Schedule, learn
from creditshocks.inference.protocol import InPyMC, Sampler
from creditshocks.inference.tempering import Chain, advance
from creditshocks.lazy import PyMCModel, Tensor

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.rules.abilities import HasDiscreteVariable

# The most draws that a Gibbs step makes at once. Converting one to PyMC's terms takes nearly as long as a hundred.
_AHEAD = 64

# PyMC's state: the unconstrained value of every random variable, by name.
Point = dict[str, Array]
# What a step reports of one draw, and how it declares the type and shape of each of those statistics.
Statistics = list[dict[str, float]]
StatisticTypes = dict[str, tuple[type, list[int]]]


class _Draw(NamedTuple):
    point: Point
    energy: float


class GibbsStep(BlockedStep):
    """Update ``vars``, the random variables that make up the engine's state, by one draw of ``sampler``.

    Under parallel tempering, PyMC's point holds the state at power 1 and the step keeps the others. The sampler
    adapts during the first ``tune`` draws. For speed the step makes draws in batches, and hands them out one by one.
    """

    name = "creditshocks_gibbs"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[StatisticTypes] = {"tempered_energy": (float, [])}

    def __init__(
        self, vars: Sequence[Tensor], engine: InPyMC, sampler: Sampler, tune: int, *, model: PyMCModel, **_: object
    ) -> None:
        self.vars = [model.rvs_to_values[variable] for variable in vars]
        self.engine, self.sampler, self.tuning_length, self.tune = engine, sampler, tune, True
        self.names = [variable.name for variable in vars]
        self.to_constrained = _transformer(model, vars, "backward")
        self.to_unconstrained = _transformer(model, vars, "forward")
        self.rng = np.random.default_rng()
        self.chain: Chain | None = None
        # The draw that was handed out last, the draws that wait for their turn, and the size of the next batch.
        self.last: Point = {}
        self.ahead: list[_Draw] = []
        self.batch = 1

    def set_rng(self, rng: np.random.Generator) -> None:
        """Begin a new chain. PyMC 5 calls this, and PyMC 6 calls :meth:`setup_chain`."""
        self.rng, self.chain, self.tune = np.random.default_rng(rng), None, True

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.set_rng(rng)
        self.tuning_length = tune

    def step(self, point: Point) -> tuple[Point, Statistics]:
        if self.chain is None:
            seed = np.random.SeedSequence(int(self.rng.integers(2**63)))
            self.chain, self.last = Chain.begin(self.sampler, self.rng.random(), seed), {}
        if not self.last:
            self._start_from(point, self.chain, batch=1)
        elif any(np.asarray(point[name]).tobytes() != own.tobytes() for name, own in self.last.items()):
            # Another step moves these variables too, so draws that are made ahead would be wasted. A batch size of
            # zero never doubles.
            self._start_from(point, self.chain, batch=0)
        if not self.ahead:
            with one_thread():
                self.ahead = self._draw_ahead(self.chain)
        self.last, energy = self.ahead.pop()
        return {**point, **{name: own.copy() for name, own in self.last.items()}}, [{"tempered_energy": energy}]

    def _start_from(self, point: Point, chain: Chain, batch: int) -> None:
        """Put the chain at PyMC's point, and drop any draws that were made ahead."""
        self.batch, self.ahead = batch, []
        constrained = self.to_constrained(*(np.asarray(point[value.name])[None] for value in self.vars))
        chain.states[0] = self.engine.write(dict(zip(self.names, constrained, strict=True)))[0]

    def _draw_ahead(self, chain: Chain) -> list[_Draw]:
        """The next batch of draws, in reverse order so that they can be popped."""
        # PyMC may end the tuning before ``tuning_length``, and nothing may be learned after that.
        schedule = Schedule(self.tuning_length if self.tune else 0)
        until_stops = [stop - chain.iteration for stop in (*schedule.lessons, schedule.tune) if stop > chain.iteration]
        count = min([max(self.batch, 1), *until_stops])
        self.batch = min(2 * self.batch, _AHEAD)

        stretch = advance(self.sampler, chain, count, schedule.tune, thin=1, keep_tuning=True)
        self.chain = stretch.chain
        learn(self.sampler, [self.chain], schedule, self.chain.iteration, may_repeat=False)

        drawn = self.engine.read(stretch.states)
        unconstrained = self.to_unconstrained(*(drawn[name] for name in self.names))
        draws = []
        for row in reversed(range(count)):
            pairs = zip(self.vars, unconstrained, strict=True)
            point = {value.name: np.array(own[row], dtype=value.dtype) for value, own in pairs}
            draws.append(_Draw(point, stretch.energies[row, 0]))
        return draws


class DiscreteStep(BlockedStep):
    """Draw the rule's one integer variable from its conditional, beside NUTS. It suits any prior."""

    name = "creditshocks_discrete"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[StatisticTypes] = {}

    def __init__(self, vars: Sequence[Tensor], engine: "VAREngine", *, model: PyMCModel, **_: object) -> None:
        self.vars, self.engine, self.rng = [model.rvs_to_values[vars[0]]], engine, np.random.default_rng()
        self.names = [name for name in engine.dims if name not in engine.optional]
        outputs = model.replace_rvs_by_values([model[name] for name in self.names])
        self.inputs = [value.name for value in model.value_vars]
        self.evaluate = pytensor.function(model.value_vars, outputs, mode=interpreted(), on_unused_input="ignore")

    def set_rng(self, rng: np.random.Generator) -> None:
        self.rng = np.random.default_rng(rng)

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        self.set_rng(rng)

    def step(self, point: Point) -> tuple[Point, Statistics]:
        values = zip(self.names, self.evaluate(*(point[name] for name in self.inputs)), strict=True)
        density = self.engine.given({name: value[None, None] for name, value in values}).density[0, 0]
        rule = cast("HasDiscreteVariable", self.engine.rule)
        drawn = np.array(rule.draw_discrete(density, self.rng), dtype=self.vars[0].dtype)
        return {**point, self.vars[0].name: drawn}, []


def _transformer(
    model: PyMCModel, variables: Sequence[Tensor], direction: Literal["forward", "backward"]
) -> Callable[..., list[Array]]:
    """Compile the map between random variables and their unconstrained values, for (draw, ...) of each."""
    inputs, outputs = [], []
    for variable in variables:
        transform = model.rvs_to_transforms[variable]
        one_draw = (model.rvs_to_values[variable] if direction == "backward" else variable).type
        draws = one_draw.clone(shape=(None, *one_draw.shape))()
        inputs.append(draws)
        outputs.append(draws if transform is None else getattr(transform, direction)(draws, *variable.owner.inputs))
    return pytensor.function(inputs, outputs, mode=interpreted())

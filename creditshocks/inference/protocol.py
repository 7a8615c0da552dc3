"""What the inference layer needs from a model. Models implement these; users never meet them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Coords, Dims, Indices, Matrix, Options, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.dims import CHAIN, DRAW, OBSERVED, SAMPLE, SERIES, TIME
from creditshocks.lazy import PyMCModel
from creditshocks.structural.form import Form

if TYPE_CHECKING:
    from creditshocks.inference.tempering import Chain
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.priors.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Regimes:
    """The regimes' probabilities on each date t, as (chain, draw, time, regime).

    They are ``predicted`` from the data up to t - 1, ``filtered`` from the data up to t, and ``smoothed`` from all the
    data. ``pointwise`` (chain, draw, time) is the log-likelihood of each date, log p(data at t | data up to t - 1).
    """

    predicted: Array
    filtered: Array
    smoothed: Array
    pointwise: Array

    @classmethod
    def known(cls, weights: Array, pointwise: Array) -> "Regimes":
        """For a rule under which the past determines the regime, so that the three probabilities are the same."""
        return cls(weights, weights, weights, pointwise)


def draw_regimes(chances: Array, rng: np.random.Generator) -> Array:
    """Draw a regime from the probabilities along the last axis, independently for every position on the other axes."""
    uniform = rng.random((*chances.shape[:-1], 1))
    boundaries = chances.cumsum(axis=-1)[..., :-1]
    return np.asarray((uniform > boundaries).sum(axis=-1))


class CompiledNuts(Protocol):
    """A PyMC model that nutpie has compiled."""

    def with_data(self, **data: Array) -> "CompiledNuts": ...


class Census(NamedTuple):
    """What the search for modes has found. It counts only the modes that may hold a part of the posterior."""

    starts: int = 0
    modes: int = 0
    found_once: int = 0
    missed_by_a_group: int = 0


class Search(ABC):
    """How a sampler finds the modes of its posterior. A *map* of them is a matrix with a row for each.

    ``starts`` (start, draw, quantity) is what :meth:`Sampler.watch` has recorded of the last draws of fresh starts.
    """

    @abstractmethod
    def start(self, present: Vector, quantile: float, rng: np.random.Generator) -> Vector:
        """As :meth:`Sampler.start`, but more varied, since a poor start costs little here.

        It may keep a part of the chain's ``present`` state that is the same in all modes.
        """

    @abstractmethod
    def census(self, starts: Array, group: Indices) -> tuple[Census, Vector]:
        """Count the modes, given the ``group`` of chains that made each start. Also the log-mass of each start's."""

    @abstractmethod
    def first_map(self, starts: Array, log_masses: Vector, known: Matrix) -> Matrix:
        """The modes that are ``known`` already, and then those of the starts. The first few are the heaviest."""

    @abstractmethod
    def pooled(self, maps: list[Matrix], states: Matrix) -> Matrix:
        """One map of the modes in which the chains' ``states`` are, and then of the heaviest on their ``maps``."""

    @abstractmethod
    def example(self, present: Vector, modes: Matrix, rank: int) -> Vector:
        """A state in the mode of this rank, to follow the ``present`` one. The ranks wrap around."""


class Sampler(ABC):
    """A Markov kernel whose state is one flat vector, and which can be run under parallel tempering.

    Its target is the prior times the likelihood raised to a power, so the power 1 gives the posterior. (A sampler may
    weaken something other than the likelihood.) In one *round*, the state at every power is swept, and neighbouring
    states may swap. One *draw* is several rounds, and their number is called the *effort*.
    """

    # The powers, from 1 down. Each is one rung, or temperature.
    ladder: Vector = np.ones(1)
    # The sweeps that each rung gets in a round.
    sweeps = 1
    # The rounds in a draw at the start of tuning, and the most that tuning may choose.
    effort = 1
    ceiling = 1
    # Whether tuning chooses the effort.
    learns = False
    # If it has one, tuning begins with many fresh starts, in order to find the posterior's modes.
    search: Search | None = None
    # Whether convergence rests on more than tuning watches, so that even a run of one round a draw may need longer.
    watches_a_part = False
    # Whether each draw is independent of the last, so that tuning can be skipped.
    independent = False
    # Whether :meth:`draws` may stand in for :meth:`sweep`. It then has one rung, no search and no memory.
    is_plain = False

    @abstractmethod
    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        """A first state. Each chain has its own ``quantile`` between 0 and 1, which spreads the starting points."""

    @abstractmethod
    def sweep(self, state: Vector, power: float, rounds: int, chain: "Chain", tuning: bool) -> float:
        """Update ``state`` in place, and return its energy: the part of the log-target that ``power`` multiplies."""

    def explore(self, chain: "Chain", tune: int) -> None:
        """Before the first of ``tune`` iterations of tuning, move the chain to a better start. Most need none."""
        return

    def draws(self, chain: "Chain", count: int) -> tuple[Matrix, Vector]:
        """Advance the chain's state by so many draws at once. Returns each draw's state and energy."""
        raise NotImplementedError

    @abstractmethod
    def read(self, states: Matrix) -> dict[str, Array]:
        """The posterior variables, each (draw, ...), that these (draw, state) states hold."""

    @abstractmethod
    def watch(self, states: Matrix) -> Matrix:
        """The quantities that tuning records of these (draw, state) states, as (draw, quantity)."""

    @abstractmethod
    def digest(self, seen: Array, window: int, modes: Matrix) -> tuple[Array, Matrix]:
        """Summarise everything that :meth:`watch` has recorded, which is ``seen`` (chain, draw, quantity).

        Returns the last ``window`` draws of the quantities that must mix well, and a new map in place of ``modes``.
        """

    def accepts(self, chain: "Chain") -> bool:
        """Whether a chain that was read from a file can be continued by this sampler."""
        if np.isnan(chain.states).any() or not np.isfinite(chain.modes).all():
            return False
        # Each mode's row begins with its weight.
        return bool((chain.modes[:, :1] > 0).all()) and chain.effort <= self.ceiling

    def understands(self, chain: "Chain") -> bool:
        """Whether what an accepted chain has watched and mapped is laid out as this sampler's would be."""
        return not len(chain.seen) or chain.seen.shape[1:] == self.watch(chain.states[:1]).shape[1:]

    def carried(self, earlier: "Sampler", chain: "Chain") -> "Chain | None":
        """A ``chain`` of the same model on slightly ``earlier`` dates, restated for these. None if it cannot be."""
        return None

    def first_memory(self) -> Vector:
        """The first value of whatever each chain adapts on its own while tuning. Most samplers have nothing."""
        return np.zeros(0)

    def learn(self, memory: Vector) -> None:
        """Adapt ``memory`` in place, at the end of each stage of tuning."""
        return


class Variables(ABC):
    """The names and labels of a posterior's variables.

    ``dims`` gives the dimensions of each. No result needs the ``optional`` ones, so ``fit(omit=...)`` may drop them.
    """

    dims: Dims
    coords: Coords
    optional: tuple[str, ...]
    has_gibbs: bool
    # Calibration compiles NUTS once for all its data sets, and leaves the result here.
    compiled: CompiledNuts | None = None

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one draw of each variable."""
        coords = self.coords
        return {name: tuple(len(coords[dim]) for dim in own) for name, own in self.dims.items()}

    def draw_size(self, omit: Sequence[str] = ()) -> int:
        """How many numbers one draw holds, without the variables in ``omit``."""
        return sum(math.prod(shape) for name, shape in self.shapes.items() if name not in omit)

    @abstractmethod
    def check_values(self, values: Values) -> None:
        """Raise a ValueError if (chain, draw, ...) values of the right shapes, from a file, cannot be draws."""

    def dataset(self, values: Values) -> xr.Dataset:
        """Label (chain, draw, ...) values."""
        variables = {name: ((*SAMPLE, *own), values[name]) for name, own in self.dims.items() if name in values}
        used = {dim for own, _ in variables.values() for dim in own}
        chains, draws = values[next(iter(variables))].shape[:2]
        coords = {CHAIN: np.arange(chains), DRAW: np.arange(draws), **self.coords}
        return xr.Dataset(variables, {dim: labels for dim, labels in coords.items() if dim in used})


class InPyMC(Variables):
    """A model's variables as its PyMC model names them, with the map between those and a chain's state."""

    parameters: "Parameters"
    # The integer variables that ``DiscreteStep`` can draw beside NUTS.
    discrete: tuple[str, ...] = ()

    @property
    @abstractmethod
    def observations(self) -> dict[str, Matrix]:
        """The data of each observed variable, by its name."""

    @abstractmethod
    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        """As :meth:`Sampler.start`."""

    @abstractmethod
    def read(self, states: Matrix) -> dict[str, Array]:
        """(draw, ...) variables from (draw, state)."""

    @abstractmethod
    def write(self, values: Values) -> Matrix:
        """The inverse of :meth:`read`, from the random variables alone."""

    @abstractmethod
    def step_sampler(self, options: Options) -> Sampler:
        """The sampler behind the PyMC step method."""

    def require_pymc(self) -> None:
        """Refuse PyMC's samplers where its model is not the posterior that the Gibbs sampler draws from."""
        return

    def as_in_a_fit(self, posterior: xr.Dataset) -> xr.Dataset:
        """A :meth:`dataset` of these variables, and of any that a user has added, as a fit holds it."""
        return posterior


class Engine(Variables):
    """The numerical side of a model: its data, its variables, its samplers and its likelihood."""

    sample: Sample
    # The variables that are NaN where a country of a panel lacks a label that another has.
    padded: frozenset[str] = frozenset()

    def in_pymc(self, what: str) -> InPyMC:
        """The variables of the PyMC model, for ``what`` goes through that."""
        return self.single(what)

    @abstractmethod
    def build(self) -> PyMCModel:
        """The generative PyMC model."""

    @abstractmethod
    def samplers(self, options: Options) -> list[Sampler]:
        """One sampler for each independent part of the posterior. Their variables have distinct names."""

    @abstractmethod
    def single(self, what: str) -> "VAREngine":
        """This engine, if it models one economy. Otherwise raise an error which says that ``what`` needs one."""

    @abstractmethod
    def reduced_form(self, values: Values, names: tuple[str, ...] | None, rng: np.random.Generator) -> Form:
        """The posterior in the form that structural analysis starts from. ``names`` are those of the regimes."""

    @abstractmethod
    def infer_regimes(self, values: Values) -> Regimes:
        """The regimes' probabilities on each date, given each draw."""

    @abstractmethod
    def simulate(self, values: Values, rng: np.random.Generator) -> Array:
        """Simulate the whole sample from its presample, once for each draw: (chain, draw, time, series)."""

    @abstractmethod
    def predict(self, values: Values, rng: np.random.Generator) -> Array:
        """Simulate each date given the actual data before it, once for each draw: (chain, draw, time, series)."""

    @property
    @abstractmethod
    def constants(self) -> xr.Dataset:
        """The data that the likelihood conditions on."""

    @property
    def data_coords(self) -> Coords:
        """The labels of :attr:`observed`."""
        return {TIME: self.sample.time, SERIES: list(self.sample.series)}

    @property
    def observed(self) -> Matrix:
        """The modelled observations as (time, series), with NaN where a value is missing."""
        return np.array(self.sample.known, dtype=float)[self.sample.presample :]

    @abstractmethod
    def log_likelihood(self, values: Values) -> xr.DataArray:
        """The log-likelihood of each date given the past, on the dates that no missing value touches."""

    def groups(self, values: Values, omit: Sequence[str]) -> dict[str, xr.Dataset]:
        """The groups of ``idata`` that hold the data and the log-likelihood, from (chain, draw, ...) values."""
        coords = self.data_coords
        groups = {
            "observed_data": xr.Dataset({OBSERVED: (tuple(coords), self.observed)}, coords),
            "constant_data": self.constants,
        }
        if "log_likelihood" not in omit and len(self.scored_dates):
            groups["log_likelihood"] = self.log_likelihood(values).to_dataset()
        return groups

    @property
    def scored_dates(self) -> pd.Index:
        """The dates of :meth:`log_likelihood`."""
        return self.sample.time[self.sample.whole]

    @abstractmethod
    def aligned(self, values: Values) -> dict[str, Array]:
        """The variables that change once all draws agree on the order and signs of shocks with their own volatility."""

    def assemble(self, values: Values) -> dict[str, Array]:
        """The posterior's variables from those of the samplers."""
        return dict(values)

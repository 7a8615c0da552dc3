"""What the inference layer needs from a model. Models implement these; users never meet them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Coords, Dims, Matrix, Options, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.dims import CHAIN, DRAW, OBSERVED, SAMPLE, SERIES, TIME
from creditshocks.lazy import PyMCModel
from creditshocks.structural.form import Form

if TYPE_CHECKING:
    from creditshocks.inference.tempering import Chain
    from creditshocks.models.engine import VAREngine


@dataclass(frozen=True, eq=False)
class Regimes:
    """(chain, draw, time, regime) probabilities given the data to t - 1, to t and to the end.

    ``pointwise`` (chain, draw, time) is log p(data at t | data to t - 1).
    """

    predicted: Array
    filtered: Array
    smoothed: Array
    pointwise: Array

    @classmethod
    def known(cls, weights: Array, pointwise: Array) -> "Regimes":
        """For rules under which the past fixes the regime."""
        return cls(weights, weights, weights, pointwise)


def draw_regimes(chances: Array, rng: np.random.Generator) -> Array:
    """One of the last axis, independently everywhere else."""
    return np.asarray((rng.random((*chances.shape[:-1], 1)) > chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1))


class Sampler(ABC):
    """A Markov kernel on flat states, for a path of targets from the posterior (power 1) to something easier.

    In a round, every rung of ``ladder`` is swept and neighbours may swap. A draw takes ``effort`` rounds at first. If
    the sampler ``learns``, tuning changes that, up to ``ceiling``. If it ``searches``, tuning begins with fresh starts.
    """

    ladder: Vector = np.ones(1)
    # The sweeps in a round, on each rung.
    sweeps = 1
    effort, ceiling = 1, 1
    learns, searches = False, False
    # Whether a draw owes nothing to the last, so that tuning has nothing to do.
    independent = False

    @abstractmethod
    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        """A first state. Chains get evenly spaced ``quantile``, by which to disperse."""

    @abstractmethod
    def sweep(self, state: Vector, power: float, rounds: int, chain: "Chain", tuning: bool) -> float:
        """Update ``state`` in place, and return its energy: the part of the log-target that ``power`` multiplies."""

    @abstractmethod
    def read(self, states: Matrix) -> dict[str, Array]:
        """(draw, ...) posterior variables from (draw, state)."""

    @abstractmethod
    def watch(self, states: Matrix) -> Matrix:
        """(draw, ...): what there is to learn from, in (draw, state)."""

    @abstractmethod
    def digest(self, seen: Array, window: int) -> tuple[Array, Matrix]:
        """From all (chain, draw, ...) that was watched: what must mix in the last ``window`` draws, and the modes."""

    def accepts(self, chain: "Chain") -> bool:
        """Whether a chain that came from a file can go on."""
        if len(chain.seen) and chain.seen.shape[1:] != self.watch(chain.states[:1]).shape[1:]:
            return False
        sound = not np.isnan(chain.states).any() and np.isfinite(chain.modes).all() and (chain.modes[:, :1] > 0).all()
        return bool(sound) and chain.effort <= self.ceiling

    def first_memory(self) -> Vector:
        """What a chain learns on its own while tuning."""
        return np.zeros(0)

    def learn(self, memory: Vector) -> None:
        """Adapt ``memory`` in place, at the end of each stage of tuning."""
        return


class Engine(ABC):
    """A model's internals.

    ``dims`` has every posterior variable. Results do not need the ``optional`` ones, which ``fit(omit=...)`` may drop.
    """

    sample: Sample
    dims: Dims
    coords: Coords
    optional: tuple[str, ...]
    has_gibbs: bool
    # Calibration compiles NUTS once for all its data sets, and leaves the result here.
    compiled: Any = None

    @abstractmethod
    def build(self) -> PyMCModel: ...

    @abstractmethod
    def samplers(self, options: Options) -> list[Sampler]:
        """One sampler for each independent part of the posterior. Their variables have distinct names."""

    @abstractmethod
    def single(self, what: str) -> "VAREngine":
        """This engine, if it is that of one economy, as ``what`` requires."""

    @abstractmethod
    def reduced_form(self, values: Values, names: tuple[str, ...] | None, rng: np.random.Generator) -> Form: ...

    @abstractmethod
    def infer_regimes(self, values: Values) -> Regimes: ...

    @abstractmethod
    def simulate(self, values: Values, rng: np.random.Generator) -> Array:
        """(chain, draw, time, series): the sample again, from its presample."""

    @abstractmethod
    def predict(self, values: Values, rng: np.random.Generator) -> Array:
        """(chain, draw, time, series): each date again, given the data before it."""

    @property
    @abstractmethod
    def constants(self) -> xr.Dataset:
        """What the likelihood takes as given."""

    @property
    def observed(self) -> Matrix:
        """(time, series), NaN where a value is missing."""
        return np.array(self.sample.known, dtype=float)[self.sample.presample :]

    @abstractmethod
    def log_likelihood(self, values: Values) -> xr.DataArray:
        """Of each date given the past, on the dates that no missing value touches."""

    def groups(self, values: Values, omit: Sequence[str]) -> dict[str, xr.Dataset]:
        """The groups that stand beside the posterior, from (chain, draw, ...) values."""
        coords = {TIME: self.sample.time, SERIES: list(self.sample.series)}
        groups = {
            "observed_data": xr.Dataset({OBSERVED: (tuple(coords), self.observed)}, coords),
            "constant_data": self.constants,
        }
        if "log_likelihood" not in omit and self.sample.whole.any():
            groups["log_likelihood"] = self.log_likelihood(values).to_dataset()
        return groups

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of one draw of each variable."""
        coords = self.coords
        return {name: tuple(len(coords[dim]) for dim in own) for name, own in self.dims.items()}

    def draw_size(self, omit: Sequence[str] = ()) -> int:
        """The numbers in one draw of the variables that are kept."""
        return sum(math.prod(shape) for name, shape in self.shapes.items() if name not in omit)

    @abstractmethod
    def check_values(self, values: Values) -> None:
        """Raise a ValueError if (chain, draw, ...) values of the right shapes, from a file, cannot be draws."""

    @abstractmethod
    def aligned(self, values: Values) -> dict[str, Array]:
        """The variables that change once all draws agree on the order and signs of shocks with their own volatility."""

    def assemble(self, values: Values) -> dict[str, Array]:
        """The posterior's variables from those of the samplers."""
        return dict(values)

    def dataset(self, values: Values) -> xr.Dataset:
        """Label (chain, draw, ...) values."""
        variables = {name: ((*SAMPLE, *own), values[name]) for name, own in self.dims.items() if name in values}
        used = {dim for own, _ in variables.values() for dim in own}
        chains, draws = next(iter(variables.values()))[1].shape[:2]
        coords = {CHAIN: np.arange(chains), DRAW: np.arange(draws), **self.coords}
        return xr.Dataset(variables, {dim: labels for dim, labels in coords.items() if dim in used})

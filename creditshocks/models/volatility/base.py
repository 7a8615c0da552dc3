"""The volatility as a block: one scale a date, e[t] = scale[t] u[t] with u[t] ~ N(0, Sigma)."""

import math
from typing import Any, ClassVar

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array, Dims, Matrix, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Tensor
from creditshocks.models.block import Block


class Volatility:
    """An error model, as a frozen dataclass. One without variables is constant.

    ``dims`` names its random variables, each with its dimensions among time and series. Chains start with all at one.
    """

    dims: ClassVar[Dims] = {}

    def variables(self, sample: Sample) -> dict[str, Tensor]:
        """Create them in the current PyMC model."""
        return {}

    def scale(self, values: Values, sample: Sample) -> Any:
        """(..., time), from arrays with any leading axes or from tensors."""
        return np.ones(len(sample.index))

    def update(self, state: Values, sample: Sample, shocks: Matrix, power: float, rng: np.random.Generator) -> None:
        """Redraw ``state`` in place, under the likelihood to ``power``. Row t of ``shocks`` is N(0, scale[t]^2 I)."""

    def simulate(self, draws: Values, steps: int, rng: np.random.Generator) -> Array:
        """The scales after the sample, which must broadcast to (chain, draw, step)."""
        return np.ones(steps)


class Scale(Block):
    """A volatility on one sample. Its part of a state is its variables, end to end."""

    def __init__(self, model: Volatility, sample: Sample) -> None:
        if not isinstance(model, Volatility):
            raise SpecificationError(f"`volatility` must be an instance from cs.volatility, not {model!r}.")
        self.model, self.sample, self.dims, self.varies = model, sample, model.dims, bool(model.dims)
        sizes = {dims.TIME: len(sample.index), dims.SERIES: len(sample.series)}
        self.shapes = {name: tuple(sizes[dim] for dim in own) for name, own in self.dims.items()}
        self.edges = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        self.length = self.edges[-1]

    def variables(self) -> dict[str, Tensor]:
        return self.model.variables(self.sample)

    def scale(self, values: Values) -> Any:
        return self.model.scale(values, self.sample)

    def start(self) -> Vector:
        return np.ones(self.length)

    def read(self, parts: Array) -> dict[str, Array]:
        """Views of ``parts``, which may also be a single state's."""
        spans = zip(self.shapes.items(), self.edges, self.edges[1:], strict=False)
        return {
            name: parts[..., first:last].reshape((*parts.shape[:-1], *shape)) for (name, shape), first, last in spans
        }

    def write(self, values: Values, draws: int) -> Matrix:
        return np.hstack([np.zeros((draws, 0)), *(values[name].reshape(draws, -1) for name in self.dims)])

"""A worked block: the shocks' variance changes by one unknown factor on a known date."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from creditshocks.arrays import Array, Dims, Matrix, Values
from creditshocks.data.dates.labels import first_row
from creditshocks.data.sample import Sample
from creditshocks.inference.specification import storable
from creditshocks.lazy import Tensor, pm
from creditshocks.models.volatility.base import Volatility


@lru_cache(maxsize=8)
def after(start: str, sample: Sample) -> Array:
    """Which dates are from ``start`` on. Every sweep asks, and dates are slow to read."""
    return np.arange(len(sample.index)) >= first_row(start, sample.index)


@storable
@dataclass(frozen=True)
class LouderFrom(Volatility):
    """From ``start`` on, e[t] ~ N(0, loudness x Sigma), with loudness ~ InverseGamma(``shape``, ``shape``)."""

    start: str
    shape: float = 3.0

    dims: ClassVar[Dims] = {"loudness": ()}

    def variables(self, sample: Sample) -> dict[str, Tensor]:
        return {"loudness": pm.InverseGamma("loudness", self.shape, self.shape)}

    def scale(self, values: Values, sample: Sample) -> Any:
        # Plain arithmetic serves arrays of draws and PyMC's tensors alike.
        return values["loudness"][..., None] ** (0.5 * after(self.start, sample))

    def update(self, state: Values, sample: Sample, shocks: Matrix, power: float, rng: np.random.Generator) -> None:
        # With the likelihood raised to `power`, tempering and the evidence work too.
        loud = shocks[after(self.start, sample)]
        rate = self.shape + 0.5 * power * np.square(loud).sum()
        state["loudness"][...] = rate / rng.standard_gamma(self.shape + 0.5 * power * loud.size)

    def simulate(self, draws: Values, steps: int, rng: np.random.Generator) -> Array:
        return np.sqrt(draws["loudness"])[..., None]

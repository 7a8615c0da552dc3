"""A worked block: the shocks' variance changes by one unknown factor on a known date."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values
from creditshocks.data.dates.labels import first_row
from creditshocks.data.sample import Sample
from creditshocks.inference.specification import storable
from creditshocks.kernels.volatility.scales import Process
from creditshocks.lazy import Tensor, pm
from creditshocks.models.volatility.base import Variable, Volatility
from creditshocks.models.volatility.scale import Scale


@storable
@dataclass(frozen=True)
class LouderFrom(Volatility):
    """From ``start`` on, e[t] ~ N(0, loudness x Sigma), with loudness ~ InverseGamma(``shape``, ``shape``)."""

    start: str
    shape: float = 3.0

    @property
    def state(self) -> Mapping[str, Variable]:
        return {"loudness": Variable()}

    def process(self, sample: Sample) -> Process:
        # Dates are slow to read, so each row's spell is found once.
        after = np.arange(len(sample.index)) >= first_row(self.start, sample.index)
        return replace(super().process(sample), spells=after.astype(np.int64))

    def variables(self, on: Scale) -> dict[str, Tensor]:
        return {"loudness": pm.InverseGamma("loudness", self.shape, self.shape)}

    def scale(self, values: Values, on: Scale) -> Any:
        # Plain arithmetic serves arrays of draws and PyMC's tensors alike.
        return values["loudness"][..., None] ** (0.5 * on.process.spells)

    def update(self, state: Values, on: Scale, shocks: Matrix, power: float, rng: np.random.Generator) -> None:
        # With the likelihood raised to `power`, tempering and the evidence work too.
        loud = shocks[on.process.spells == 1]
        rate = self.shape + 0.5 * power * np.square(loud).sum()
        state["loudness"][...] = rate / rng.standard_gamma(self.shape + 0.5 * power * loud.size)

    def simulate(self, values: Values, on: Scale, dates: Indices, rng: np.random.Generator) -> Array:
        return self.scale(values, on).take(dates, axis=-1, mode="clip")

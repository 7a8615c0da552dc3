"""What a volatility answers for itself: e[t] = B (scale[t] u[t]), with u[t] standard normal and BB' the covariance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Coords, Dims, Indices, Matrix, Values
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Regimes, draw_regimes
from creditshocks.inference.specification import without_defaults
from creditshocks.kernels.volatility.scales import Process
from creditshocks.lazy import Tensor
from creditshocks.models.named import ArrayOrTensor
from creditshocks.models.priors.parameters import Structure
from creditshocks.structural.volatility import FutureVolatility

if TYPE_CHECKING:
    from creditshocks.models.likelihood import Likelihood
    from creditshocks.models.volatility.scale import Scale

# The variable that holds the slopes of the log variances on any covariates.
SLOPE = "volatility_slope"


class Variable(NamedTuple):
    """Its dimensions, where chains start, and the bounds of its values."""

    dims: tuple[str, ...] = ()
    start: float = 1.0
    low: float = 0.0
    high: float = np.inf


class Volatility:
    """An error model, as a frozen dataclass. One without variables is constant.

    Methods take ``on``, the same on one sample, and variables with any leading axes. Scales are (..., time), or
    (..., shock, time) if ``by_shock``. They leave out what any covariates explain, by which ``on`` multiplies them.
    """

    by_shock: ClassVar[bool] = False
    # The models that offer it, if not all do.
    only_for: ClassVar[tuple[str, ...]] = ()

    @property
    def state(self) -> Mapping[str, Variable]:
        """What a chain's state holds, end to end."""
        return {}

    @property
    def raw(self) -> Dims:
        """The PyMC model's random variables that only stand behind those of :attr:`state`."""
        return {}

    @property
    def exchangeable(self) -> str | None:
        """The variable, if any, that is a priori independent and alike on all dates, and multiplies their scales."""
        return None

    @property
    def judged(self) -> tuple[str, ...]:
        """Its variables that must converge, besides the volatility of the last date."""
        return ()

    def briefly(self) -> str:
        """Its repr, with only the arguments that were set."""
        return without_defaults(self)

    def coords(self, sample: Sample) -> Coords:
        """The labels of any dimensions besides time and shock."""
        return {}

    def process(self, sample: Sample) -> Process:
        """How the kernels update it. By default they leave that to :meth:`update`."""
        return Process()

    def variables(self, on: "Scale") -> dict[str, Tensor]:
        """Create them in the current PyMC model, and return those of :attr:`state`."""
        return {}

    def to_raw(self, values: Values) -> dict[str, Array]:
        return {}

    def from_raw(self, values: Values) -> dict[str, Array]:
        return {}

    def scale(self, values: Values, on: "Scale") -> ArrayOrTensor:
        """Over the sample, from arrays or from tensors."""
        return np.ones(len(on.sample.index))

    def typical(self, values: Values, on: "Scale") -> Array:
        """The scale, without its time axis, at which shocks are measured unless a date is named."""
        return np.ones(())

    def update(self, state: Values, on: "Scale", shocks: Matrix, power: float, rng: np.random.Generator) -> None:
        """Redraw ``state`` in place, under the likelihood to ``power``. Row t of ``shocks`` is N(0, scale[t]^2)."""

    def simulate(self, values: Values, on: "Scale", dates: Indices, rng: np.random.Generator) -> Array:
        """(..., run, step) scales on runs of ``dates``, given the date before each run. They may pass the sample."""
        return np.ones(dates.shape)

    def future(self, values: Values, on: "Scale", dates: Indices, rng: np.random.Generator) -> FutureVolatility:
        """:meth:`simulate` on one run of ``dates``. Conditions inform only the random parts that this names."""
        return FutureVolatility.of(on.simulate(values, dates[None], rng)[..., 0, :, :])

    def predictive(self, given: "Likelihood") -> Regimes:
        """The regimes and each date's density given the dates before, with its own latent scales integrated out."""
        return given.regimes

    def foreseen(self, given: "Likelihood", rng: np.random.Generator) -> tuple[Indices, Array]:
        """A draw of each date's regime and (time, layer) scales, from :meth:`predictive`."""
        dates = np.arange(len(given.sample.index))[:, None]
        scales = given.volatility.simulate(given.values, dates, rng)[..., 0, :]
        return draw_regimes(given.predictive.predicted, rng), scales

    def known(self, given: "Likelihood", steps: int, rng: np.random.Generator) -> tuple[Indices, Array]:
        """Given the data up to each date, a draw of its regime and of the (time, step, layer) scales that follow it."""
        scales = given.volatility.simulate(given.values, self._following(given, steps), rng)
        return draw_regimes(given.predictive.filtered, rng), scales

    @staticmethod
    def _following(given: "Likelihood", steps: int) -> Indices:
        return np.arange(len(given.sample.index))[:, None] + np.arange(1, steps + 1)

    def turning_points(self, sample: Sample) -> Indices:
        """The rows from which the model has parameters that earlier dates say nothing of."""
        return np.zeros(0, dtype=np.int64)

    def within(self, dates: pd.PeriodIndex, sample: Sample) -> "Volatility":
        """As it could be stated on some of the sample's dates alone."""
        return self

    def adapt(self, structure: Structure) -> Structure:
        """With what this asks of the prior."""
        return replace(structure, weighted=bool(self.state), by_shock=self.by_shock)


def checked_volatility(volatility: object) -> Volatility:
    if not isinstance(volatility, Volatility):
        raise SpecificationError(
            f"`volatility` must be an instance from cs.volatility, such as StudentT(), not {volatility!r}."
        )
    return volatility

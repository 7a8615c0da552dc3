"""The volatility path of a posterior, in the sample and after it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from creditshocks.arrays import Array, Date, Indices, Values
from creditshocks.data.dates.labels import rows_of
from creditshocks.errors import SpecificationError

TYPICAL = "typical"


def deviations(impact: Array, scale: Array) -> Array:
    """The errors' standard deviations (..., time, equation).

    ``impact`` is (..., equation, shock) and ``scale`` is (..., time, layer). A layer is one scale: all shocks share a
    single layer, or each has its own.
    """
    squares = np.square(impact)
    return np.asarray(np.sqrt(scale**2 @ squares.reshape(*squares.shape[:-1], scale.shape[-1], -1).sum(axis=-1).mT))


def scale_given(slopes: Any, damped: Any) -> Any:
    """The factor (..., time, layer) by which covariates multiply the scales, from arrays or from tensors.

    ``slopes`` is (..., layer, covariate), and the covariates' ``damped`` values are (..., time, covariate).
    """
    return np.exp(0.5 * (damped @ slopes.mT))


class FutureVolatility(NamedTuple):
    """A draw of the ``scale`` (..., step, layer) after the sample, with its random parts, which conditions can inform.

    The log variance is a known path plus h[t] + ``jumps``[t], where h[t] = ``persistence`` h[t-1] + ``sd``
    ``innovations``[t] starts from zero. Where ``degrees`` is above zero, exp(jump) is inverse Gamma, as in a Student t.
    Otherwise a jump is an outlier, with the chance ``outlier_rate``. Layers with one number in ``process`` move as one.
    Innovations and jumps are (..., step, layer), and the rest (..., layer).
    """

    scale: Array
    innovations: Array
    jumps: Array
    persistence: Array
    sd: Array
    degrees: Array
    outlier_rate: Array
    process: Array

    @classmethod
    def of(cls, scale: Array, **parts: ArrayLike) -> "FutureVolatility":
        """The parts that are left out are zero, and each layer is a process."""
        layers = (*scale.shape[:-2], scale.shape[-1])
        parts = {"process": np.arange(layers[-1]), **parts}
        shapes = {name: scale.shape if name in ("innovations", "jumps") else layers for name in cls._fields[1:]}
        return cls(scale, *(np.broadcast_to(parts.get(name, 0.0), shape) for name, shape in shapes.items()))

    @property
    def is_random(self) -> bool:
        return bool(self.sd.any() or self.degrees.any() or self.outlier_rate.any())

    def picked(self, pick: tuple[int | slice | Array, ...]) -> "FutureVolatility":
        return FutureVolatility(*(own[pick] for own in self))


@dataclass(frozen=True, eq=False)
class VolatilityPath:
    """e[t] = ``impact`` (``scale``[t] u[t]), with u standard normal. Every array starts with (chain, draw).

    ``impact`` is (regime, equation, shock). ``scale`` is (time, layer), with one layer unless it is ``by_shock``, and
    is one at the volatility that ``label`` names. There the block, whose ``draws`` these are, has the scales ``unit``.
    ``simulate_parts`` simulates one run of dates as ``simulate`` does, and keeps its random parts. Both leave out
    the factor that any covariates give, whose ``slopes`` are (layer, covariate).
    """

    impact: Array
    scale: Array
    unit: Array
    draws: Values
    simulate: Callable[[Values, Indices, np.random.Generator], Array]
    by_shock: bool
    simulate_parts: Callable[[Values, Indices, np.random.Generator], FutureVolatility] | None = None
    label: str = ""
    slopes: Array | None = None

    @property
    def covariance(self) -> Array:
        return np.asarray(self.impact @ self.impact.mT)

    def measured_from(self, scale: Array, label: str) -> "VolatilityPath":
        """The same path, with these (layer,) scales as the new one."""
        impact, relative = self.impact * scale[..., None, None, :], self.scale / scale[..., None, :]
        return replace(self, impact=impact, scale=relative, unit=self.unit * scale, label=label)

    def at(self, date: Date, index: pd.PeriodIndex) -> "VolatilityPath":
        """Measured from one date, or from the root mean square of those in a longer one."""
        rows = rows_of(date, index, "at")
        label = " to ".join(map(str, index[sorted({rows[0], rows[-1]})]))
        return self.measured_from(np.sqrt(np.square(self.scale[..., rows, :]).mean(axis=-2)), label)

    def ahead(self, first: Indices, steps: int, rng: np.random.Generator) -> Array:
        """Simulate the scales (run, step, layer) from each row of ``first`` on, given the date before it."""
        return np.asarray(
            self.simulate(self.draws, first[:, None] + np.arange(steps), rng) / self.unit[..., None, None, :]
        )

    def future(self, first: int, steps: int, rng: np.random.Generator) -> FutureVolatility:
        """Simulate one run of scales as :meth:`ahead` does, and keep its random parts."""
        if self.simulate_parts is None:
            return FutureVolatility.of(self.ahead(np.array([first]), steps, rng)[..., 0, :, :])
        found = self.simulate_parts(self.draws, first + np.arange(steps), rng)
        return FutureVolatility.of(**found._asdict() | {"scale": found.scale / self.unit[..., None, :]})

    def picked(self, pick: tuple[int | slice | Array, ...]) -> "VolatilityPath":
        names = ("impact", "scale", "unit", "slopes")
        arrays = {name: own[pick] for name in names if (own := getattr(self, name)) is not None}
        return replace(self, draws={name: own[pick] for name, own in self.draws.items()}, **arrays)


def no_dates() -> SpecificationError:
    return SpecificationError("`at` picks a date's volatility, and this model's is constant. Fit with `volatility=`.")

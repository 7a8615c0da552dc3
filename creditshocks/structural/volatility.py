"""A posterior's volatility, as results see it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Date, Indices, Values
from creditshocks.data.dates.labels import rows_of
from creditshocks.errors import SpecificationError

TYPICAL = "typical"


def deviations(impact: Array, scale: Array) -> Array:
    """(..., time, equation): the errors' standard deviations, from (..., equation, shock) and (..., time, layer)."""
    squares = np.square(impact)
    return np.asarray(np.sqrt(scale**2 @ squares.reshape(*squares.shape[:-1], scale.shape[-1], -1).sum(axis=-1).mT))


@dataclass(frozen=True, eq=False)
class VolatilityPath:
    """e[t] = ``impact`` (``scale``[t] u[t]), with u standard normal. Every array starts with (chain, draw).

    ``impact`` is (regime, equation, shock). ``scale`` is (time, layer), with one layer unless it is ``by_shock``, and
    is one at the volatility that ``label`` names. There the block, whose ``draws`` these are, has the scales ``unit``.
    """

    impact: Array
    scale: Array
    unit: Array
    draws: Values
    simulate: Callable[[Values, Indices, np.random.Generator], Array]
    by_shock: bool
    label: str = ""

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
        """(run, step, layer): scales simulated from each row of ``first`` on, given the date before it."""
        return np.asarray(
            self.simulate(self.draws, first[:, None] + np.arange(steps), rng) / self.unit[..., None, None, :]
        )

    def picked(self, pick: Any) -> "VolatilityPath":
        arrays = {name: getattr(self, name)[pick] for name in ("impact", "scale", "unit")}
        return replace(self, draws={name: own[pick] for name, own in self.draws.items()}, **arrays)


def no_dates() -> SpecificationError:
    return SpecificationError("`at` picks a date's volatility, and this model's is constant. Fit with `volatility=`.")

"""The series that a volatility follows, and how their far-out values are damped."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Indices, Vector

# The place, among the VAR's series, of a covariate that is not one of them.
OUTSIDE = -1
# A covariate acts up to so many standard deviations beyond its range in the sample, and no further.
_REACH = 1.0


def _arcsinh_around(values: Any, centre: Vector, spread: Vector) -> Any:
    return spread * np.arcsinh((values - centre) / spread)


@dataclass(frozen=True, eq=False)
class VolatilityCovariates:
    """Each covariate x acts on a log variance through ``spread`` arcsinh((x - ``centre``) / ``spread``) - ``mean``.

    That moves one for one with x near the ``centre``, and as its logarithm far from there. x is first held between
    ``low`` and ``high``, so the variance has a ceiling, and cannot drive a simulated path to infinity. These numbers
    are fixed by the data that the model was built on. ``series`` has each one's column in the VAR, or ``OUTSIDE``.
    """

    names: tuple[str, ...]
    series: Indices
    centre: Vector
    spread: Vector
    low: Vector
    high: Vector
    mean: Vector
    # The standard deviation of the damped values, which scales the prior of each slope.
    sd: Vector

    @classmethod
    def of(cls, table: pd.DataFrame, series: Sequence[str]) -> "VolatilityCovariates":
        """From the covariates' values on the dates before the modelled ones, and the names of the VAR's ``series``."""
        values, names = table.to_numpy(dtype=float), tuple(table.columns)
        centre, spread = np.median(values, axis=0), values.std(axis=0)
        damped = _arcsinh_around(values, centre, spread)
        return cls(
            names=names,
            series=np.array([series.index(name) if name in series else OUTSIDE for name in names], dtype=np.int64),
            centre=centre,
            spread=spread,
            low=values.min(axis=0) - _REACH * spread,
            high=values.max(axis=0) + _REACH * spread,
            mean=damped.mean(axis=0),
            sd=damped.std(axis=0),
        )

    @cached_property
    def is_inside(self) -> Array:
        return np.asarray(self.series != OUTSIDE)

    @cached_property
    def inside(self) -> "VolatilityCovariates":
        """Those that are series of the VAR. Simulated paths feed back through them."""
        return self._only(self.is_inside)

    @cached_property
    def outside(self) -> "VolatilityCovariates":
        return self._only(~self.is_inside)

    def _only(self, kept: Array) -> "VolatilityCovariates":
        arrays = {own.name: getattr(self, own.name)[kept] for own in fields(self) if own.name != "names"}
        return VolatilityCovariates(tuple(compress(self.names, kept)), **arrays)

    def damped(self, values: Any) -> Any:
        """What the slopes multiply, from the covariates' ``values`` (..., covariate). They may be a tensor."""
        return _arcsinh_around(values.clip(self.low, self.high), self.centre, self.spread) - self.mean


NO_COVARIATES = VolatilityCovariates.of(pd.DataFrame(index=[0]), ())

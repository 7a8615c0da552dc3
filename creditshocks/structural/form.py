"""The interface between a posterior and its results, for one economy and for a global VAR.

A :class:`Form` is the whole posterior. To save memory, results are computed on one :class:`Part` of it at a time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Coords, Indices, Matrix
from creditshocks.data.sample import Sample
from creditshocks.data.sizes import check_size
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import Labels, cumulated_names, responses, select
from creditshocks.structural.results import labelled, new_result
from creditshocks.structural.volatility import FutureVolatility

# Numbers in the largest working array of a part.
_WORKSPACE = 1_000_000
_MOST_DRAWS = 256

# Indexes (chain, draw, ...) arrays.
At = tuple[int, slice]
# Picks (chain, draw) from the leading axes of an array.
Pick = tuple[int | slice | Array, ...]
# For flat draws and a number of steps, given the data up to each date: its regime (draw, time), and the scales that
# follow (draw, time, step, layer).
Foresight = Callable[[Indices, int, np.random.Generator], tuple[Indices, Array]]
# Errors as loadings (draw, [regime,] equation, column), or as the equations that they are, times (draw, time, column).
Piece = tuple[Array | list[int], Array]


def blocks(shape: tuple[int, ...], step: int = 128) -> Iterator[At]:
    """A few draws at a time, which keeps intermediate arrays small."""
    return ((chain, slice(first, first + step)) for chain in range(shape[0]) for first in range(0, shape[1], step))


class Part(ABC):
    """A block of consecutive draws of one chain.

    Arrays start with the draw axis, and only a model with regimes has a regime axis after it.
    """

    at: At
    may_be_singular: ClassVar[bool] = False

    @property
    @abstractmethod
    def residuals(self) -> Array:
        """The reduced-form residuals (draw, time, equation)."""

    @property
    @abstractmethod
    def data(self) -> Array:
        """The data (draw, presample + time, series), with each draw's values for any that are missing."""

    @property
    def weights(self) -> Array:
        """The weight of each regime on each date (draw, time, regime)."""
        return np.ones((*self.residuals.shape[:2], 1))

    @property
    @abstractmethod
    def root(self) -> Array:
        """A square root (..., equation, column) of the errors' covariance matrix."""

    @property
    def roots(self) -> tuple[Array, Array | None]:
        """:attr:`root` in two: the columns that a volatility scales, and any (shock, column) that correlates them."""
        return self.root, None

    @property
    @abstractmethod
    def deviations(self) -> Array:
        """Each residual's standard deviation (draw, time, equation)."""

    @abstractmethod
    def known(self, steps: int, rng: np.random.Generator) -> tuple[Array | None, Array]:
        """What a forecaster knows on each date, given the data up to it.

        Returns the rule's memory (draw, time, regime), or None if that is the form's own, and the volatility's scales
        (draw, time or 1, step, layer) over the next ``steps`` periods.
        """

    @abstractmethod
    def drift(self, values: Matrix) -> Array:
        """What the terms add (draw, time, equation) to a linear model, when they take these ``values`` (time, term)."""

    @abstractmethod
    def exog(self, name: str) -> Array:
        """The coefficients (..., equation, 1) on one term."""

    @abstractmethod
    def term(self, name: str) -> Piece:
        """What one of the form's ``terms`` adds to the equations."""

    @abstractmethod
    def solve(self, errors: Array) -> tuple[Array, Array]:
        """The lag coefficients (..., equation, lag x series), and :meth:`on_impact` of ``errors``."""

    def on_impact(self, errors: Array) -> Array:
        """What (..., equation, column) errors do to the series within the period."""
        return errors

    def responses(self, errors: Array, horizon: int) -> Array:
        """Impulse responses (..., horizon, series, column) of all series to a few columns of ``errors``."""
        return responses(*self.solve(errors), horizon)

    def reaching(self, rows: Sequence[int], errors: Array, horizon: int) -> Array:
        """Impulse responses of a few ``rows`` to many columns of ``errors``, which a global VAR computes faster."""
        return self.responses(errors, horizon)[..., rows, :]


class Form(ABC):
    """A reduced-form posterior. ``regimes`` is None for a linear model, whose results leave that dimension out."""

    sample: Sample
    regimes: tuple[str, ...] | None
    # The default limit on a result, in gigabytes.
    max_gb: ClassVar[float | None] = None
    to_be_stable: ClassVar[str] = "fit with `stable=True`"

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""

    @property
    def regime_axis(self) -> tuple[int, ...]:
        return (len(self.regimes),) if self.regimes else ()

    @property
    def feeds_back(self) -> bool:
        """Whether the volatility follows series of the VAR, so that a path's shocks depend on the path itself."""
        return bool(self.sample.volatility_covariates.is_inside.any())

    @property
    def is_linear(self) -> bool:
        """Whether paths are linear in their noise. Only then do forecasts and their tails have a closed form."""
        return not self.regimes and not self.feeds_back

    @property
    @abstractmethod
    def attrs(self) -> dict[str, str]:
        """Which volatility shocks are measured from, unless it is constant."""

    @property
    def exog(self) -> list[str]:
        """The exogenous regressors that the user gave."""
        return list(self.sample.exog.columns)

    def terms(self, first: int) -> list[str]:
        """The deterministic and exogenous components of a history that starts on the date ``first``."""
        return list(self.sample.terms.columns)

    @abstractmethod
    def part(self, at: At) -> Part: ...

    @abstractmethod
    def picked(self, pick: Pick) -> Self:
        """The same posterior with only the draws that ``pick`` selects."""

    @abstractmethod
    def future_terms(self, steps: int, exog: pd.DataFrame | pd.Series | None) -> Matrix:
        """The deterministic and exogenous terms (step, term) after the sample."""

    @abstractmethod
    def known_terms(self, steps: int) -> tuple[Matrix, Matrix]:
        """The terms as foreseen from a date add two parts: the calendar's (time + step, term), and that date's own."""

    @abstractmethod
    def future_volatility(self, steps: int, rng: np.random.Generator) -> FutureVolatility:
        """Draw the volatility after the sample, whose scales are (chain, draw, step, layer)."""

    def select(self, labels: Labels, argument: str) -> list[int]:
        """The rows of the named series."""
        return select(labels, self.sample.series, argument)

    def cumulated(self, cumulative: bool | Labels, rows: Sequence[int]) -> list[str]:
        """The names of those of ``rows`` that ``cumulative`` asks for."""
        return cumulated_names(cumulative, rows, self.sample.series, self.select)

    def check_size(self, shape: Sequence[int], advice: str, max_gb: float | None = None) -> None:
        """Refuse a result of ``shape`` for each draw, if it is too large."""
        check_size((*self.shape, *shape), advice, self.max_gb if max_gb is None else max_gb)

    def collect(self, compute: Callable[[Any], Array], columns: int = 1, solves: bool = True) -> Array:
        """Call ``compute`` on each :class:`Part`, and join the results into one (chain, draw, ...) array.

        The parts are sized to fit in memory. ``compute`` is taken to hold about ``columns`` numbers for each series,
        and also the solved system unless ``solves`` is False.
        """
        size = len(self.sample.series)
        width = max(size * self.sample.lags, columns) if solves else columns
        step = int(np.clip(_WORKSPACE / (size * width), 1, _MOST_DRAWS))
        result = None
        for at in blocks(self.shape, step):
            found = compute(self.part(at))
            result = np.empty((*self.shape, *found.shape[1:]), found.dtype) if result is None else result
            result[at] = found
        assert result is not None
        return result

    def label(
        self,
        values: Array,
        name: str,
        coords: Coords,
        meaning: Meaning,
        source: Indices | None = None,
        /,
        **attrs: object,
    ) -> xr.DataArray:
        """Label ``values`` as a result.

        ``source`` (chain, draw) is the fit's draw behind each draw, and ``attrs`` say how the result came about.
        """
        return new_result(labelled(values, name, coords, source), meaning, self.sample.index, **attrs)

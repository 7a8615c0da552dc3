"""What all results ask of a posterior, be it one economy's or a global VAR's. They take a few draws at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Coords, Indices, Matrix
from creditshocks.data.sample import Sample
from creditshocks.data.sizes import check_size
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import Labels, responses, select
from creditshocks.structural.results import labelled, new_result
from creditshocks.structural.volatility import FutureVolatility

# Numbers in the largest working array of a part.
_WORKSPACE = 1_000_000

# Indexes (chain, draw, ...) arrays.
At = tuple[int, slice]
# Picks (chain, draw) from the leading axes of an array.
Pick = tuple[Any, Any]
# For flat draws and a number of steps, given the data up to each date: its regime (draw, time), and the scales that
# follow (draw, time, step, layer).
Foresight = Callable[[Indices, int, np.random.Generator], tuple[Indices, Array]]
# Errors as loadings (draw, [regime,] equation, column), or as the equations that they are, times (draw, time, column).
Piece = tuple[Array | list[int], Array]


def blocks(shape: tuple[int, ...], step: int = 128) -> Iterator[At]:
    """A few draws at a time, which keeps intermediate arrays small."""
    return ((chain, slice(first, first + step)) for chain in range(shape[0]) for first in range(0, shape[1], step))


class Part(ABC):
    """Some draws. Arrays start with (draw,), and only a model with regimes has a regime axis after it."""

    at: At
    may_be_singular: ClassVar[bool] = False

    @property
    @abstractmethod
    def residuals(self) -> Array:
        """(draw, time, equation)."""

    @property
    @abstractmethod
    def data(self) -> Array:
        """(draw, presample + time, series)."""

    @property
    def weights(self) -> Array:
        """(draw, time, regime)."""
        return np.ones((*self.residuals.shape[:2], 1))

    @property
    @abstractmethod
    def root(self) -> Array:
        """(..., equation, column), whose outer product is the errors' covariance."""

    @property
    def roots(self) -> tuple[Array, Array | None]:
        """:attr:`root` in two: the columns that a volatility scales, and any (shock, column) that correlates them."""
        return self.root, None

    @property
    @abstractmethod
    def deviations(self) -> Array:
        """(draw, time, equation): each residual's standard deviation."""

    @abstractmethod
    def known(self, steps: int, rng: np.random.Generator) -> tuple[Array | None, Array]:
        """Given the data up to each date: the scales (draw, time or 1, step, layer) that follow it, and before them
        the rule's memory (draw, time, regime), unless that is the form's own."""

    @abstractmethod
    def drift(self, values: Matrix) -> Array:
        """(draw, time, equation): what the terms add, at their ``values`` (time, term). For a linear model."""

    @abstractmethod
    def exog(self, name: str) -> Array:
        """(..., equation, 1): the coefficients on one term."""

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
        """(..., horizon, series, column), for a few columns of errors."""
        return responses(*self.solve(errors), horizon)

    def reaching(self, rows: Sequence[int], errors: Array, horizon: int) -> Array:
        """The same, for a few ``rows`` and many errors."""
        return self.responses(errors, horizon)[..., rows, :]


class Form(ABC):
    """``regimes`` is None for a linear model, whose results leave that dimension out."""

    sample: Sample
    regimes: tuple[str, ...] | None
    # The default limit on a result, in gigabytes.
    max_gb: ClassVar[float | None] = None
    to_be_stable: ClassVar[str] = "fit with `stable=True`"

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """(chains, draws)."""

    @property
    def regime_axis(self) -> tuple[int, ...]:
        return (len(self.regimes),) if self.regimes else ()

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
        """Some of the draws."""

    @abstractmethod
    def future_terms(self, steps: int, exog: pd.DataFrame | pd.Series | None) -> Matrix:
        """(step, term) after the sample."""

    @abstractmethod
    def known_terms(self, steps: int) -> tuple[Matrix, Matrix]:
        """The terms as foreseen from a date add two parts: the calendar's (time + step, term), and that date's own."""

    @abstractmethod
    def future_volatility(self, steps: int, rng: np.random.Generator) -> FutureVolatility:
        """With scales (chain, draw, step, layer) after the sample."""

    def select(self, labels: Labels, argument: str) -> list[int]:
        """The rows of the named series."""
        return select(labels, self.sample.series, argument)

    def cumulated(self, cumulative: bool | Labels, rows: Sequence[int]) -> list[str]:
        """The names of those of ``rows`` that ``cumulative`` asks for."""
        if cumulative is None or isinstance(cumulative, bool | np.bool_):
            asked = list(rows) if cumulative else []
        else:
            labels = (
                cumulative if isinstance(cumulative, Iterable) and not isinstance(cumulative, str) else [cumulative]
            )
            asked = [row for label in labels for row in self.select([label], "cumulative")]
        series = self.sample.series
        return [series[row] for row in rows if row in asked]

    def check_size(self, shape: Sequence[int], advice: str, max_gb: float | None = None) -> None:
        """Refuse a result of ``shape`` for each draw, if it is too large."""
        check_size((*self.shape, *shape), advice, self.max_gb if max_gb is None else max_gb)

    def collect(self, compute: Callable[[Any], Array], columns: int = 1, solves: bool = True) -> Array:
        """(chain, draw, ...) results of each :class:`Part`. ``compute`` holds about ``columns`` numbers a series.

        It may also hold the solved system, unless ``solves`` is False.
        """
        size = len(self.sample.series)
        step = int(np.clip(_WORKSPACE / (size * max(solves * size * self.sample.lags, columns)), 1, 256))
        result = None
        for at in blocks(self.shape, step):
            found = compute(self.part(at))
            result = np.empty((*self.shape, *found.shape[1:]), found.dtype) if result is None else result
            result[at] = found
        assert result is not None
        return result

    def label(
        self, values: Array, name: str, coords: Coords, meaning: Meaning, source: Indices | None = None, /, **attrs: Any
    ) -> xr.DataArray:
        """A result. ``source`` (chain, draw) is the fit's draw behind each, and ``attrs`` say how it came about."""
        return new_result(labelled(values, name, coords, source), meaning, self.sample.index, **attrs)

"""The coefficients of a panel: the typical economy's, which has the user's prior, and each country's departure.

    coefficients[country, regime] = typical[regime] + centre[country] + difference[country, regime]

All countries are standardised by the same spreads, so that to pool coefficients is to pool them in the user's units.
Each is still centred on its own means.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.sample import CONSTANT
from creditshocks.kernels.panel.coefficients import LEAST_VARIANCE, Typical
from creditshocks.kernels.priors.pooling import no_centre
from creditshocks.kernels.records import Step
from creditshocks.kernels.system import System
from creditshocks.lazy import Tensor, pt
from creditshocks.models.priors import pooling
from creditshocks.models.priors.coefficients import Coefficients
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.priors.scaling import Scaling

# What the countries may differ in. Each has a *spread*: the standard deviation across countries of what a typical move
# in a regressor does to a series, in that series' residual standard deviations. The last two are the countries' own
# parts in the differences between regimes.
SPREADS = ("own lags", "other lags", "regimes' lags", "regimes' constants")
OWN_LAGS, OTHER_LAGS, REGIMES_LAGS, REGIMES_CONSTANTS = range(len(SPREADS))
_FIXED = -1


def _geometric_mean(each: Sequence[Array]) -> Array:
    return np.asarray(np.exp(np.log(each).mean(axis=0)))


@dataclass(frozen=True, eq=False)
class CommonUnits:
    """The typical country's ``spread`` of each series and of the ``exog`` that all have, and its persistence.

    If the countries share an unknown threshold, their constants are all measured where the signal is at ``meeting``.
    Two regimes' constants differ by more the further from the threshold they are measured. At each country's own means,
    pooling that difference would therefore shrink the difference in the slopes.
    """

    spread: Vector
    exog: Mapping[str, float]
    own_lag: Mapping[str, float]
    meeting: float | None

    @classmethod
    def of(cls, alone: Sequence[Parameters], meeting: float | None) -> "CommonUnits":
        """From the parameters that each country would have ``alone``."""
        first = alone[0].sample
        common = [name for name in first.exog if all(name in own.sample.exog for own in alone)]
        exog = {name: float(_geometric_mean([_spread_of_term(own, name) for own in alone])) for name in common}
        middle = np.sort([own.own_lag for own in alone], axis=0)[len(alone) // 2]
        spread = _geometric_mean([own.scaling.spread for own in alone])
        return cls(spread, exog, dict(zip(first.series, map(float, middle), strict=True)), meeting)

    def with_own_lags(self, alone: Parameters) -> Parameters:
        """A country's prior, with the same series taken as persistent as in all others."""
        if list(alone.own_lag) == list(self.own_lag.values()):
            return alone
        return alone.stated.with_own_lag(self.own_lag).bind(alone.sample, alone.structure)

    def scaling(self, alone: Parameters) -> Scaling:
        """A country's own, but with the common spreads."""
        scaling, ratio = alone.scaling, alone.scaling.spread / self.spread
        signal, boundary = alone.structure.signal, alone.structure.boundary
        point = self.meeting if boundary is None else boundary
        is_centred_there = boundary is not None and alone.pooled.any()
        if signal is not None and point is not None and scaling.centre.any() and not is_centred_there:
            scaling = scaling.centred_where(alone.sample, signal, float(np.clip(point, signal.min(), signal.max())))
        factors = np.ones(alone.width)
        factors[: alone.lagged] = np.tile(ratio, alone.sample.lags)
        for name, spread in self.exog.items():
            factors[_column(alone, name)] = _spread_of_term(alone, name) / spread
        transform = factors[:, None] * scaling.transform
        return replace(scaling, spread=self.spread, transform=transform, residual_sd=scaling.residual_sd * ratio)

    def columns(self, alone: Parameters) -> Indices:
        """Where a country has the typical economy's regressors: the lags, any constant, and the common ``exog``."""
        terms = [*([] if alone.sample.trend == "n" else [CONSTANT]), *self.exog]
        return np.array([*range(alone.lagged), *(_column(alone, name) for name in terms)], dtype=np.int64)


def _column(parameters: Parameters, term: str) -> int:
    return parameters.lagged + int(parameters.sample.terms.columns.get_loc(term))


def _spread_of_term(parameters: Parameters, term: str) -> Array:
    column = _column(parameters, term)
    return np.asarray(1 / parameters.scaling.transform[column, column])


class TypicalParameters(Parameters):
    """The user's prior, on the regressors that all countries have. Its variances are the countries' geometric means.

    A panel's state holds only its coefficients, in the first ``stop`` places.
    """

    def __init__(self, alone: Sequence[Parameters], units: CommonUnits) -> None:
        self.alone, self.units, first = alone, units, alone[0]
        sample, columns = first.sample, units.columns(first)
        bare = replace(
            sample,
            trend="n" if sample.trend == "n" else "c",
            seasonal=False,
            dummies=sample.dummies.iloc[:, :0],
            exog=sample.exog[list(units.exog)],
        )
        structure = replace(first.structure, free=first.free[..., columns], tied=first.tied[:, columns])
        super().__init__(bare, first.stated, structure)
        self.stop = self.coefs.stop

    def _choose_units(self, runs: list[list[int]], tied: Array) -> None:
        first = self.alone[0]
        scaling, columns = self.units.scaling(first), self.units.columns(first)
        transform = scaling.transform[np.ix_(columns, columns)]
        self.scaling = replace(scaling, transform=transform, level=scaling.level[:, columns])
        self.lags_centred_at, self.own_lag, self.differenced = scaling.centre, first.own_lag, first.differenced

    def normal(self) -> tuple[Matrix, Matrix]:
        variances = [own.normal()[1][:, self.units.columns(own)] for own in self.alone]
        return self.own_lag[:, None] * np.eye(self.size, self.width), _geometric_mean(variances)

    def difference_variances(self) -> Matrix:
        return _geometric_mean([own.difference_variances()[:, self.units.columns(own)] for own in self.alone])

    def for_kernels(self) -> Typical:
        count = self.coefs.size
        zeros = np.zeros(count, dtype=np.int64)
        as_one_equation = replace(
            self.coefs.layout(),
            equation=zeros,
            regressor=np.arange(count),
            first_regime=zeros,
            stop_regime=zeros + 1,
            blocks=np.array([0, count]),
            largest_block=count,
        )
        step = pooling.centre_step(self.centre, as_one_equation, at_once=True)
        return Typical(as_one_equation, step, has_centre=self.centre.size > 0)

    def shifts(self, states: Matrix) -> Matrix:
        """(draw, coefficient): how far the coefficients are from their prior's fixed means."""
        centre = np.pad(states[:, self.centre.places.deviation], ((0, 0), (0, 1)))
        return np.asarray(states[:, self.coefs.places.deviation] + centre[:, self.coefs.centre_element])

    def shift_variables(self) -> Tensor:
        """:meth:`shifts`, from new variables in the current PyMC model."""
        centre = pt.concatenate([pt.mul(*self.centre.variables()), np.zeros(1)])
        return pt.mul(*self.coefs.variables()) + centre[self.coefs.centre_element]


class Level(NamedTuple):
    """One level of a country's departure, and for each of its elements the spread that scales it, or -1."""

    elements: Coefficients
    kind: Indices

    def local(self, spreads: Tensor) -> Tensor:
        """(..., element): the factors on the base variances, from an array or a tensor (..., spread)."""
        is_scaled = (self.kind != _FIXED).astype(float)
        return (spreads[..., np.maximum(self.kind, 0)] ** 2 + LEAST_VARIANCE) * is_scaled + (1 - is_scaled)


class CountryParameters(Parameters):
    """A country's departure from the typical economy, and its own covariances.

    Its part of a state begins with what the typical economy adds to each coefficient, and its local variances are the
    squared spreads. The panel keeps both up to date. Under full pooling the lags ``are_common``.
    """

    # The tensors of the typical coefficients' shifts and of the spreads, while the PyMC model is being built.
    _given: tuple[Tensor, Tensor]

    def __init__(self, alone: Parameters, typical: TypicalParameters, are_common: bool) -> None:
        self.alone, self.units = alone, typical.units
        super().__init__(alone.sample, alone.stated, alone.structure)
        column = np.full(self.width, -1)
        column[self.units.columns(alone)] = np.arange(typical.width)
        coefs, own = self.coefs, column[self.coefs.regressor]
        slots = typical.coefs.slot[coefs.owner % self.regimes, coefs.equation, own]
        # For each coefficient, the typical one that it follows, or -1.
        self.typical_element = np.where(own >= 0, slots, -1)
        self.is_common = self._is_slope & are_common

    def _choose_units(self, runs: list[list[int]], tied: Array) -> None:
        alone, self.scaling = self.alone, self.units.scaling(self.alone)
        self.lags_centred_at, self.own_lag, self.differenced = self.scaling.centre, alone.own_lag, alone.differenced

    @property
    def _is_slope(self) -> Array:
        """(regressor,): the lags and the common exogenous regressors. Other terms are each country's own."""
        terms = self.sample.terms.columns.isin(list(self.units.exog))
        return np.append(np.ones(self.lagged, dtype=bool), terms)

    def _variances_at_a_spread_of_one(self) -> Matrix:
        """(equation, regressor). A typical move is a series' residual deviation, or for a level its own deviation."""
        s, move = self.scaling.residual_sd, np.ones(self.width)
        lag = np.maximum(self.lag, 1)
        move[: self.lagged] = np.tile(s, self.sample.lags)
        for level, *changes in self.differenced:
            move[level] = self.alone.scaling.spread[level] / self.scaling.spread[level]
            lag[changes] -= 1
        return np.asarray((s[:, None] / (move * lag)) ** 2)

    def _coefficients(self, tied: Array) -> tuple[Coefficients, Coefficients, Vector]:
        """The country's centre, which is empty unless it has regimes, and the rest of its departure."""
        is_slope, learned = self._is_slope, self._variances_at_a_spread_of_one()
        is_constant = np.arange(self.width) == (-1 if self.sample.trend == "n" else self.lagged)
        mean, wide = self.alone.normal()
        loudness = (self.alone.scaling.spread / self.scaling.spread)[:, None] ** 2
        of_country = np.where(is_slope, learned, wide * loudness)
        country_kind = np.where(is_slope, np.where(self.is_own, OWN_LAGS, OTHER_LAGS), _FIXED)
        of_regime = np.where(is_slope | is_constant, learned, self.alone.difference_variances() * loudness)
        regime_kind = np.select([is_slope, is_constant], [REGIMES_LAGS, REGIMES_CONSTANTS], _FIXED)

        self.pooled = (self.free.sum(axis=0) > 1) & ~tied
        unshrunk = partial(
            Coefficients,
            equations=self.sample.series,
            regressors=self.alone.regressor_labels,
            shrinkage=None,
            sequences=[None] * self.width,
            proper=True,
        )
        self.typical_place = slice(0, self.alone.coefs.size)
        nothing = np.zeros_like(tied), np.zeros_like(mean)
        centre = unshrunk("coef", self.pooled[None], *nothing, of_country, start=self.typical_place.stop)
        coefs = unshrunk(
            "difference" if centre.size else "coef",
            self.free,
            tied,
            mean,
            np.where(self.pooled, of_regime, of_country),
            side_by_side=self.structure.side_by_side,
            start=centre.stop,
            centre=centre,
        )
        kind = np.where(self.pooled, regime_kind, country_kind)
        self.levels = (
            Level(centre, country_kind[centre.equation, centre.regressor]),
            Level(coefs, kind[coefs.equation, coefs.regressor]),
        )
        return centre, coefs, of_country[0]

    def _system(self, form: int) -> System:
        """The panel's own step draws the centre, and needs plain draws."""
        system = super()._system(form)
        coefs, by_shock = (
            replace(layout, typical=self.typical_place, correlation=0.0)
            for layout in (system.coefs, system.coefs_by_shock)
        )
        return replace(system, coefs=coefs, coefs_by_shock=by_shock, update_centre=Step(no_centre))

    def follow(self, parts: Matrix, shifts: Matrix, spreads: Matrix) -> None:
        """Write the typical economy's ``shifts`` and the ``spreads`` into the (draw, state) ``parts``."""
        parts[:, self.typical_place] = np.pad(shifts, ((0, 0), (0, 1)))[:, self.typical_element]
        for level in self.levels:
            parts[:, level.elements.places.local] = level.local(spreads)

    def scale_departure(self, parts: Matrix) -> None:
        """Complete :meth:`write` once the ``parts`` :meth:`follow` the panel. It took all local variances as one."""
        for level in self.levels:
            places = level.elements.places
            parts[:, places.deviation] *= np.sqrt(parts[:, places.local])

    def start(self, rng: np.random.Generator) -> Vector:
        return np.append(np.zeros(self.typical_place.stop), super().start(rng))

    def write(self, values: Values, draws: int) -> Matrix:
        return np.hstack([np.zeros((draws, self.typical_place.stop)), super().write(values, draws)])

    def in_units(self, standard: Array, parts: Matrix) -> Array:
        """Under full pooling, the departures that only keep the precisions finite are left out."""
        own = np.where(self.is_common, self.mean, standard)
        return super().in_units(own + self.coefs.spread_out(parts[:, self.typical_place]), parts)

    def given(self, shifts: Tensor, spreads: Tensor) -> Self:
        """A copy whose PyMC variables hang on those of the panel."""
        other = copy.copy(self)
        other._given = shifts, spreads
        return other

    def coefficients(self, root: Tensor, hyper: Tensor) -> Tensor:
        shifts, spreads = self._given
        departure = pt.zeros(self.free.shape)
        for level in self.levels:
            if level.elements.size:
                raw, scale = level.elements.variables()
                departure += self.free * level.elements.spread_tensor(raw * scale * pt.sqrt(level.local(spreads)))
        typical = self.coefs.spread_tensor(pt.concatenate([shifts, np.zeros(1)])[self.typical_element])
        return self.tensor_in_units(self.mean + typical + departure * ~self.is_common)

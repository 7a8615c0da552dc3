"""A user's tables, shock and state, checked and laid on one calendar.

Every array has the axes (country, date), and is NaN where a value is missing. One economy is a panel of one country.
"""

from collections.abc import Container, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.data import checks, units
from creditshocks.data.arguments import as_label, position, whole_number
from creditshocks.data.dates import calendar
from creditshocks.data.dummies import Dummies, period_dummies
from creditshocks.data.sample import Sample, check_terms
from creditshocks.data.text import quoted
from creditshocks.diagnostics.convergence import spread
from creditshocks.dims import COUNTRY, REGIME, SAMPLE, SHOCK, TIME
from creditshocks.errors import DataError, SpecificationError, naming
from creditshocks.inference.fits.base import Fit
from creditshocks.models.rules.observed import names_in
from creditshocks.models.rules.signals import regime_names
from creditshocks.structural.results import check_result, meaning_of

Dated: TypeAlias = pd.Series | Mapping[str, pd.Series]
Data: TypeAlias = pd.DataFrame | Mapping[str, pd.DataFrame]

# The name of the only country, where the data are of one economy.
_ALONE = ""
# The most draws of an identified shock that are used.
_MOST_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Tables:
    """``values`` is (country, date, series). ``sample`` has the calendar, the names, the units and the terms."""

    sample: Sample
    countries: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, data: Data, trend: str, seasonal: bool, dummies: Dummies | None) -> "Tables":
        given = {as_label(name): own for name, own in data.items()} if isinstance(data, Mapping) else {_ALONE: data}
        if not given:
            raise DataError("`data` is empty.")
        tables: dict[str, pd.DataFrame] = {}
        for country, own in given.items():
            with nullcontext() if country == _ALONE else naming(country, "data"):
                tables[country] = _checked_table(own, next(iter(tables.values()), None))
        index = calendar.filled(reduce(pd.Index.union, (own.index for own in tables.values())))
        check_terms(trend, seasonal, index)
        # A series may be constant in some countries, as a measure of distress is where there was none.
        if len(complete := pd.concat(tables.values()).dropna()) > complete.shape[1]:
            checks.check_varies(complete, "data")
            checks.check_independent(complete - complete.mean())
        first, *others = map(units.read, given.values())
        shared = {name: unit for name, unit in first.items() if all(own.get(name) == unit for own in others)}
        leader, nothing = next(iter(tables.values())).reindex(index), pd.DataFrame(index=index)
        sample = Sample(
            data=leader,
            lags=0,
            presample=0,
            trend=trend,
            seasonal=bool(seasonal),
            dummies=period_dummies(dummies, index),
            exog=nothing,
            outside=nothing,
            units=shared,
        )
        return cls(sample, tuple(tables), np.array([own.reindex(index)[leader.columns] for own in tables.values()]))

    @property
    def is_panel(self) -> bool:
        return len(self.countries) > 1

    def each(self, given: object, argument: str) -> list[object]:
        """An argument for each country. It is a dict by country, or else the same for all."""
        if not isinstance(given, Mapping):
            return [given] * len(self.countries)
        if self.countries == (_ALONE,):
            raise SpecificationError(f"`{argument}` is a dict, which needs `data` to be a dict of countries too.")
        named = {as_label(name): own for name, own in given.items()}
        self._check_has_countries(named, argument)
        return [named[name] for name in self.countries]

    def _check_has_countries(self, names: Container[str], argument: str) -> None:
        if lacking := [name for name in self.countries if name not in names]:
            raise DataError(f"`{argument}` lacks {quoted(lacking)}. Give it every country of `data`.")

    def aligned(self, given: object, argument: str) -> Array:
        """A Series or a table, or one for each country, as (country, date, column)."""
        tables, index = [checks.as_table(own, argument) for own in self.each(given, argument)], self.sample.index
        for table in tables:
            checks.check_frequency(table, index, argument)
            checks.check_finite(table.fillna(0.0), argument)
            if table.shape[1] != tables[0].shape[1] or (table.shape[1] > 1 and set(table) != set(tables[0])):
                raise DataError(f"The countries of `{argument}` must have the same columns.")
        in_order = [own[tables[0].columns] if own.shape[1] > 1 else own for own in tables]
        return self._with_values(np.array([own.reindex(index) for own in in_order]), argument)

    def one_series(self, given: object, argument: str) -> Array:
        """:meth:`aligned`, for a single series: (country, date)."""
        values = self.aligned(given, argument)
        if values.shape[-1] > 1:
            raise DataError(f"`{argument}` has {values.shape[-1]} columns. Select one of them.")
        return values[..., 0]

    def of_result(self, result: xr.DataArray, argument: str, *leading: str) -> Array:
        """A fit's result by date, as (*leading, country, date)."""
        index = self.sample.index
        if (frequency := meaning_of(result).frequency) not in ("", index.freqstr):
            raise DataError(f"`{argument}` has frequency {frequency} and the data have {index.freqstr}.")
        plain = xr.DataArray(result, attrs={})
        if COUNTRY not in plain.dims:
            plain = plain.drop_vars(COUNTRY, errors="ignore").expand_dims({COUNTRY: list(self.countries)})
        elif self.countries == (_ALONE,):
            raise SpecificationError(f"`{argument}` is of a panel, and `data` of one economy. Choose its country.")
        self._check_has_countries(plain.get_index(COUNTRY), argument)
        if others := [dim for dim in plain.dims if dim not in (*leading, COUNTRY, TIME)]:
            raise SpecificationError(f"`{argument}` also has the dimension {others[0]!r}. Select one of its labels.")
        plain = plain.reindex({COUNTRY: list(self.countries), TIME: self.sample.time})
        return self._with_values(plain.transpose(*leading, COUNTRY, TIME).to_numpy(), argument)

    def _with_values(self, values: Array, argument: str) -> Array:
        if np.isnan(values).all():
            index = self.sample.index
            raise DataError(f"`{argument}` has no values from {index[0]} to {index[-1]}, the data's dates.")
        return values


def _checked_table(given: pd.DataFrame, leader: pd.DataFrame | None) -> pd.DataFrame:
    """One country's table, which must be like the first country's."""
    if isinstance(given, pd.DataFrame) and COUNTRY in (*given.columns, *given.index.names):
        raise DataError("`data` is a long table of countries. Make a dict of them first, with `cs.by_country(data)`.")
    table = checks.as_table(given, "data")
    checks.check_has_values(table, "data")
    checks.check_finite(table.fillna(0.0), "data")
    checks.check_regular(table.index, "data")
    if leader is not None:
        checks.check_frequency(table, leader.index, "data")
        if set(table) != set(leader):
            raise DataError(f"It has the series {quoted(table)}, and the first country has {quoted(leader)}.")
    return table[~checks.holidays(table)]


def shifted(values: Array, steps: int) -> Array:
    """The values (country, date, ...) of so many dates later, or for negative ``steps`` earlier."""
    dates, moved = values.shape[1], np.full(values.shape, np.nan)
    if abs(steps) < dates:
        moved[:, max(-steps, 0) : dates - max(steps, 0)] = values[:, max(steps, 0) : dates - max(-steps, 0)]
    return moved


class Shock(NamedTuple):
    """What the outcomes are regressed on, and how that identifies the shock."""

    name: str
    # "recursive", "observed", "instrumented" or "identified", which is a fit's draws.
    kind: str
    regressor: Array  # (draw, country, date)
    # How many of the first series enter with their current values.
    earlier: int = 0

    @classmethod
    def of(cls, shock: object, instrument: Dated | None, tables: Tables) -> "Shock":
        series = tables.sample.series
        if isinstance(shock, str | int):
            column = position(str(shock), series, "shock")
            if instrument is None:
                return cls(series[column], "recursive", tables.values[None, ..., column], column)
            return cls(series[column], "instrumented", tables.one_series(instrument, "instrument")[None])
        if instrument is not None:
            raise SpecificationError("With an `instrument`, `shock` must name the series of `data` that it moves.")
        if isinstance(shock, xr.DataArray):
            return cls._identified(shock, tables)
        if not isinstance(shock, pd.Series | pd.DataFrame | Mapping):
            raise SpecificationError(
                "`shock` must be the name of a series in `data`, a dated Series, or a fit's draws of one shock, such "
                f"as `svar.shocks('credit')`, and not a {type(shock).__name__}."
            )
        values = tables.one_series(shock, "shock")
        (name,) = checks.as_table(tables.each(shock, "shock")[0], "shock").columns
        if name in series:
            raise SpecificationError(
                f"`shock` is a Series named {name!r}, like a series of `data`. Rename it, or pass `shock={name!r}`."
            )
        return cls(name, "observed", values[None])

    @classmethod
    def _identified(cls, given: xr.DataArray, tables: Tables) -> "Shock":
        shocks = check_result(given, "shock", [*SAMPLE, TIME, SHOCK])
        if shocks.sizes[SHOCK] > 1:
            example = f"svar.shocks({str(shocks.get_index(SHOCK)[-1])!r})"
            raise SpecificationError(f"`shock` holds {shocks.sizes[SHOCK]} shocks. Choose one, as in `{example}`.")
        values = tables.of_result(shocks.isel({SHOCK: 0}), "shock", *SAMPLE)
        values = values.reshape(-1, *values.shape[2:])
        return cls(str(shocks.get_index(SHOCK)[0]), "identified", values[spread(len(values), _MOST_DRAWS)])

    @property
    def is_from_outside(self) -> bool:
        """Whether the data's lags tell nothing of its own past, so that its lags must be controls too."""
        return self.kind in ("observed", "instrumented")

    @property
    def is_common(self) -> bool:
        """Whether all countries have the same value on each date."""
        return bool((pd.DataFrame(self.regressor[0]).nunique() <= 1).all())


class State(NamedTuple):
    """Each regime's weight (country, date, regime), as known before that date's shock. Without regimes it is one."""

    regimes: tuple[str, ...] | None
    weights: Array

    @classmethod
    def of(cls, state: Dated | Fit | None, delay: int, regimes: Sequence[str] | None, tables: Tables) -> "State":
        delay = whole_number(delay, "delay", minimum=0)
        if state is None:
            if regimes is not None:
                raise SpecificationError("`regimes` names the regimes of a `state`, and none is given.")
            return cls(None, np.ones((*tables.values.shape[:2], 1)))
        if isinstance(state, Fit):
            names, weights = _regimes_of_fit(state, tables)
        else:
            names, weights = _regimes_of_series(tables.each(state, "state"), regimes, tables)
            weights = shifted(weights, -delay)
        if regimes is not None:
            if len(given := regime_names(regimes)) != len(names):
                raise SpecificationError(f"`regimes` has {len(given)} names, and `state` has {len(names)} regimes.")
            names = given
        return cls(names, weights)


def _regimes_of_fit(fit: Fit, tables: Tables) -> tuple[tuple[str, ...], Array]:
    """The predicted probabilities. Filtered or smoothed ones would have seen the shock and what followed it."""
    if fit.regimes is None:
        raise SpecificationError("`state` is the fit of a linear model, which has no regimes.")
    chances = fit.regime_probabilities("predicted").mean(SAMPLE)
    return fit.regimes, np.moveaxis(tables.of_result(chances, "state", REGIME), 0, -1)


def _regimes_of_series(
    each: list[object], regimes: Sequence[str] | None, tables: Tables
) -> tuple[tuple[str, ...], Array]:
    """From each country's labels, or from its weight of the second regime."""
    states = [own for own in each if isinstance(own, pd.Series)]
    if len(states) < len(each):
        raise SpecificationError(
            "`state` must be a dated Series, such as `data['spread'] > 2`, a dict of them by country, or a fit with "
            "regimes."
        )

    def aligned(columns: list[pd.Series]) -> Array:
        return tables.one_series(
            dict(zip(tables.countries, columns, strict=True)) if tables.is_panel else columns[0], "state"
        )

    labels = pd.concat(states, ignore_index=True).dropna()
    if len(labels) and all(isinstance(label, str) for label in labels):
        names = names_in(labels) if regimes is None else regime_names(regimes)
        if unknown := sorted(set(labels) - set(names)):
            raise SpecificationError(f"`state` holds {quoted(unknown)}, and the `regimes` are {quoted(names)}.")
        if len(names) < 2:
            raise DataError(f"`state` is {names[0]!r} on every date.")
        holds = [[(own == name).astype(float).where(own.notna()) for own in states] for name in names]
        return names, np.stack(list(map(aligned, holds)), axis=-1)
    weight = aligned(states)
    if np.nanmin(weight) < 0 or np.nanmax(weight) > 1:
        raise DataError(
            f"`state` runs from {np.nanmin(weight):.4g} to {np.nanmax(weight):.4g}. It must be true or false, a weight "
            "from 0 to 1, or a regime's name. Compare it with a threshold, as in `state > state.quantile(0.75)`."
        )
    return ("low", "high"), np.stack([1 - weight, weight], axis=-1)

"""The rows and controls of each horizon's regression, and the choice of their lags."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix
from creditshocks.data.dates import calendar
from creditshocks.errors import DataError
from creditshocks.projections.inputs import Shock, State, Tables, shifted
from creditshocks.projections.regression import Controls

# The most lags that the criterion tries: two years of quarters or months, and four of any other period.
_MOST_LAGS = {"Q": 8, "M": 24}
_OTHER_MOST_LAGS = 4
# It tries no order that leaves a regime fewer rows than this for each lagged value, since it would then overfit.
_ROWS_A_CONTROL = 5
# A regression needs this many rows more than it has controls, in all and in each regime.
_SPARE_ROWS = 5


class Rows(NamedTuple):
    """Those of one regression. ``places`` (country, date) marks them."""

    places: Array
    controls: Controls


@dataclass(frozen=True, eq=False)
class Design:
    """``exog`` is (country, date, column). ``episode`` (date,) marks dates that may not enter even as lags."""

    tables: Tables
    shock: Shock
    state: State
    exog: Array
    episode: Array
    time_effects: bool
    lags: int

    @cached_property
    def system(self) -> Array:
        """The series (country, date, series) whose lags are controls."""
        if not self.shock.is_from_outside:
            return self.tables.values
        return np.concatenate([self.tables.values, self.shock.regressor[0, ..., None]], axis=-1)

    def rows(self, horizon: int, known: Array, current: bool = True) -> Rows:
        """The rows on which the outcomes are ``known`` (country, date), as all else must be.

        ``current`` says whether the series before a recursive shock enter with their current values.
        """
        values = self._stochastic(self.shock.earlier if current else 0)
        places = self._places(horizon, known, values)
        self._check_enough(places, values.shape[-1], horizon)
        weights = self.state.weights[places]
        by_regime = (weights[:, :, None] * values[places][:, None]).reshape(len(weights), -1)
        controls = np.hstack([by_regime, self.exog[places], self._deterministic(horizon, places)])
        found = Controls(controls, np.nonzero(places)[1] if self.time_effects else None)
        if found.freedom < _SPARE_ROWS:
            raise _too_few(f"{places.sum()} dates are", places.sum() - found.freedom, horizon)
        return Rows(places, found)

    def _stochastic(self, earlier: int) -> Array:
        lagged = [shifted(self.system, -lag) for lag in range(1, self.lags + 1)]
        return np.concatenate([self.tables.values[..., :earlier], *lagged], axis=-1)

    def _places(self, horizon: int, known: Array, stochastic: Array) -> Array:
        """A date's dummy takes its error out of a model. Here that error is in the rows of h earlier dates too."""
        dummies = self.tables.sample.dummies
        single = dummies.loc[:, dummies.sum() == 1].any(axis=1).to_numpy()
        left_out = touching(single, 0, horizon) | touching(self.episode, -self.lags, horizon)
        needed = (stochastic, self.exog, self.state.weights, self.shock.regressor[0, ..., None])
        return np.asarray(known & ~left_out & np.all([np.isfinite(own).all(axis=-1) for own in needed], axis=0))

    def _deterministic(self, horizon: int, places: Array) -> Matrix:
        """Each country's own terms, with a span's dummy on every date up to the horizon, and the regimes' constants."""
        sample, (countries, dates) = self.tables.sample, np.nonzero(places)
        spans = sample.dummies.loc[:, sample.dummies.sum() > 1].to_numpy(dtype=float)[None]
        ahead = [np.nan_to_num(shifted(spans, step))[0] for step in range(horizon + 1)]
        terms = np.hstack([sample.terms.drop(columns=sample.dummies.columns).to_numpy(dtype=float), *ahead])
        own = (np.eye(len(places))[countries][:, :, None] * terms[dates][:, None]).reshape(len(dates), -1)
        return own if sample.trend == "n" else np.hstack([own, self.state.weights[places][:, 1:]])

    def _check_enough(self, places: Array, controls: int, horizon: int) -> None:
        for regime, count in zip(self.state.regimes or [""], self.state.weights[places].sum(axis=0), strict=True):
            if count < controls + _SPARE_ROWS:
                where = f" of the regime {regime!r}" if regime else ""
                raise _too_few(f"{count:.0f} dates{where} are", controls, horizon)

    def with_chosen_lags(self) -> "Design":
        """With the order that Akaike's criterion picks for a linear VAR in the same series, all on the same rows."""
        known, size = np.isfinite(self.system).all(axis=-1), self.system.shape[-1]
        most = _MOST_LAGS.get(calendar.frequency_of(self.tables.sample.index), _OTHER_MOST_LAGS)
        while most > 1:
            longest = replace(self, lags=most)
            places = longest._places(0, known, longest._stochastic(0))
            if self.state.weights[places].sum(axis=0).min() >= _ROWS_A_CONTROL * most * size:
                break
            most -= 1
        if most == 1:
            return replace(self, lags=1)
        linear, criteria = State(None, np.ones((*known.shape, 1))), {}
        for lags in range(1, most + 1):
            rows = replace(self, state=linear, lags=lags).rows(0, places, current=False)
            residuals = rows.controls.residuals(self.system[rows.places])
            # Time effects leave nothing of a series that all countries share.
            residuals = residuals[:, residuals.std(axis=0) > 1e-9 * self.system[rows.places].std(axis=0)]
            penalty = 2 * lags * residuals.shape[1] ** 2 / len(residuals)
            criteria[lags] = np.linalg.slogdet(residuals.T @ residuals)[1] + penalty
        return replace(self, lags=min(criteria, key=criteria.__getitem__))


def touching(marked: Array, first: int, last: int) -> Array:
    """(date,): whether any date from ``first`` to ``last`` periods after each is ``marked``."""
    return np.any([shifted(marked[None], step)[0] == 1 for step in range(first, last + 1)], axis=0)


def _too_few(left: str, controls: int, horizon: int) -> DataError:
    return DataError(
        f"At horizon {horizon} only {left} complete, for {controls} controls. Use fewer `lags` or series, a shorter "
        "`horizon`, or a longer sample. If a shock or an instrument is missing where nothing happened, fill in zeros."
    )

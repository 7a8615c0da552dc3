"""The regressions of all horizons, and draws from the joint sampling distribution of their coefficients."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.errors import DataError
from creditshocks.projections.design import Design, Rows
from creditshocks.projections.inputs import shifted
from creditshocks.projections.regression import jackknife


class Coefficients(NamedTuple):
    """Draws (draw, regime, sign, horizon, response) of the regressor's effects.

    ``on_anchor`` is its effect, on impact, on the series that sets the shock's size, estimated on the same rows.
    """

    on_outcomes: Array
    on_anchor: Array


@dataclass(frozen=True, eq=False)
class Projections:
    """With ``by_sign``, the positive and the negative part of the shock are two regressors."""

    design: Design
    by_sign: bool

    @property
    def signs(self) -> int:
        """The number of regressors in each regime."""
        return 2 if self.by_sign else 1

    @cached_property
    def on_impact(self) -> Rows:
        """Every row that has a shock."""
        return self.design.rows(0, np.ones(self.design.tables.values.shape[:2], dtype=bool))

    @cached_property
    def innovations(self) -> Array:
        """The regressor (draw, country, date), less what the controls explain of it."""
        (places, controls), shock = self.on_impact, self.design.shock
        found = np.full(shock.regressor.shape, np.nan)
        found[:, places] = controls.residuals(shock.regressor[:, places, None])[..., 0]
        if np.abs(found[0, places]).max() <= 1e-8 * np.abs(shock.regressor[0, places]).max():
            what = "`instrument`" if shock.kind == "instrumented" else f"The shock {shock.name!r}"
            if self.design.time_effects and shock.is_common:
                raise DataError(
                    f"{what} is the same in all countries, so time effects absorb it. Turn off `time_effects`."
                )
            raise DataError(f"{what} is constant, or the controls explain it exactly. Drop any series that repeats it.")
        return found

    @cached_property
    def regressors(self) -> Array:
        """(draw, country, date, regime x sign)."""
        parts = [self.design.shock.regressor]
        if self.by_sign:
            parts = [np.maximum(self.innovations, 0), np.minimum(self.innovations, 0)]
        both = self.design.state.weights[..., None] * np.stack(parts, axis=-1)[..., None, :]
        return np.asarray(both.reshape(*both.shape[:3], -1))

    @cached_property
    def _full_design(self) -> Design:
        """Large shocks come in spells, so the shock's past sizes must be controls before its parts are surprises."""
        if not self.by_sign:
            return self.design
        sizes = np.abs(self.innovations).mean(axis=0)[..., None]
        past = [np.nan_to_num(shifted(sizes, -lag), nan=np.nanmean(sizes)) for lag in range(1, self.design.lags + 1)]
        known = np.where(self.on_impact.places[..., None], self.design.exog, np.nan)
        return replace(self.design, exog=np.concatenate([known, *past], axis=-1))

    @cached_property
    def effective_dates(self) -> Matrix:
        """(regime, sign): how many dates of equal weight would estimate each coefficient's variance as well.

        These are Satterthwaite's degrees of freedom. A few large shocks leave few, however long the sample is.
        """
        places, controls = self.on_impact
        innovations = controls.residuals(self.regressors[:, places])
        lengths = np.linalg.norm(innovations, axis=1).min(axis=0)
        if lengths.min() <= 1e-8 * lengths.max():
            regime = (self.design.state.regimes or ("",))[int(lengths.argmin()) // self.signs]
            raise DataError(f"The shock does not vary in the regime {regime!r}, so it has no response there.")
        squares = np.zeros((*places.shape, innovations.shape[-1]))
        squares[places] = np.square(np.linalg.pinv(innovations)).mean(axis=0).T
        by_date = squares.sum(axis=0)
        counts = by_date.sum(axis=0) ** 2 / np.square(by_date).sum(axis=0)
        return np.asarray(counts.reshape(-1, self.signs))

    def draw(self, outcomes: Array, anchor: Array, count: int, rng: np.random.Generator) -> Coefficients:
        """``outcomes`` is (country, date, horizon, response), and ``anchor`` (country, date).

        A draw is the estimate plus each date's part in it times a standard normal. A date has the same normal in every
        regression, which gives the coefficients their joint covariance. Draws come in opposite pairs, so that their
        median is the estimate. Each pair takes the next draw of the shock, if it has several.
        """
        # A shock that the controls explain is refused here, before any regression on it.
        shocks, _, dates = self.innovations.shape
        freedom = self.effective_dates.ravel()
        width = len(freedom)
        pairs = math.ceil(count / (2 * shocks))
        normals = rng.standard_normal((shocks, pairs, dates))
        student = np.sqrt(freedom / rng.chisquare(freedom, (shocks, pairs, width)))[..., None]
        # (pair, draw of the shock, side of the pair, regressor, horizon, response)
        on_outcomes = np.empty((pairs, shocks, 2, width, *outcomes.shape[2:]))
        on_anchor = np.empty_like(on_outcomes)
        for horizon in range(outcomes.shape[2]):
            for known, columns in _with_same_rows(outcomes[:, :, horizon], anchor):
                places, controls = self._full_design.rows(horizon, known)
                left = np.column_stack([outcomes[:, :, horizon][places][:, columns], anchor[places]])
                regression = controls.regress(left, self.regressors[:, places])
                parts = jackknife(regression, controls, places).reshape(shocks, dates, -1)
                noise = student * (normals @ parts).reshape(shocks, pairs, width, -1)
                both = regression.coefs[:, None] + np.stack([noise.swapaxes(0, 1), -noise.swapaxes(0, 1)], axis=2)
                on_outcomes[..., horizon, columns] = both[..., :-1]
                on_anchor[..., horizon, columns] = both[..., -1:]
        shape = (-1, *self.effective_dates.shape, *outcomes.shape[2:])
        return Coefficients(on_outcomes.reshape(shape)[:count], on_anchor.reshape(shape)[:count])

    def deviations(self) -> Vector:
        """(regime,): the standard deviation of the shock's innovation."""
        places, controls = self.on_impact
        weights, squares = self.design.state.weights[places], np.square(self.innovations[0, places])
        return np.asarray(np.sqrt(squares @ weights / weights.sum(axis=0) * places.sum() / controls.freedom))

    @cached_property
    def one_step(self) -> tuple[Rows, Matrix]:
        """The rows on which all series are known, and their forecast errors (row, series)."""
        values = self.design.tables.values
        rows = self.design.rows(0, np.isfinite(values).all(axis=-1), current=False)
        return rows, rows.controls.residuals(values[rows.places])

    def instrumented_impacts(self, series: int) -> Vector:
        """(regime,): the impact on one ``series`` of an instrumented shock of one standard deviation.

        As in a proxy VAR, the shock is the combination of forecast errors that best explains the instrument.
        """
        (places, controls), errors = self.one_step
        instrument, impacts = controls.residuals(self.design.shock.regressor[0, places, None])[:, 0], []
        for weights in self.design.state.weights[places].T:
            weighted = errors * np.sqrt(weights / weights.sum())[:, None]
            shock = weighted @ np.linalg.lstsq(weighted, instrument * np.sqrt(weights))[0]
            impacts.append(abs(weighted[:, series] @ shock) / np.linalg.norm(shock))
        return np.asarray(np.array(impacts) * np.sqrt(places.sum() / controls.freedom))


def _with_same_rows(outcomes: Array, anchor: Array) -> list[tuple[Array, list[int]]]:
    """Group the ``outcomes`` (country, date, response) by where they and the ``anchor`` are known."""
    groups: dict[bytes, tuple[Array, list[int]]] = {}
    for column in range(outcomes.shape[-1]):
        known = np.isfinite(outcomes[..., column]) & np.isfinite(anchor)
        groups.setdefault(known.tobytes(), (known, []))[1].append(column)
    return list(groups.values())

"""Predictive distributions from each date of the sample, given the regime and the volatility that were known then.

Exogenous regressors and series outside the VAR stay at that date's values, and dummies are zero after it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.data.dates.calendar import frequency_of, per_year
from creditshocks.data.units import CHANGES, Unit
from creditshocks.kernels.structural.outlooks import Draw, Origins, Workspace, look_ahead
from creditshocks.structural.form import Form, Part
from creditshocks.structural.future.predictive import Predictive
from creditshocks.structural.future.request import by_date
from creditshocks.structural.reduced_form import Slice
from creditshocks.structural.simulation import check_no_overflow, plain

# The paths that are simulated for a regime model, over all its draws.
_PATHS = 16_000
# The two moments of a normal, which share an axis so that a few draws give one array.
_MEAN, _SD = 0, 1


class Target(NamedTuple):
    """What is predicted of a series. ``sums`` (step, 1 + step) weights its values from the origin on."""

    sums: Matrix
    words: str
    unit: str

    @classmethod
    def of(cls, unit: Unit, index: pd.PeriodIndex, steps: int, mean_growth: bool) -> "Target":
        """Its value at each step, or its mean up to there. A log gives its growth, in percent a year."""
        ahead, counts = np.eye(steps, steps + 1, 1), np.arange(1, steps + 1)[:, None]
        if not mean_growth:
            return cls(ahead, "value", unit.name)
        if unit.transform != "log":
            return cls(ahead.cumsum(axis=0) / counts, "mean growth" if unit.transform in CHANGES else "mean", unit.name)
        # The unit is "log", or a multiple such as "100 x log". Others are left unscaled.
        times, _, rest = unit.name.partition(" x ")
        if unit.name == "log":
            percent = 100.0
        elif rest == "log":
            percent = 100 / float(times)
        else:
            percent = 1.0
        rate = 1 if frequency_of(index) == "D" else per_year(index)
        growth = (ahead - np.eye(1, steps + 1)) * percent * rate / counts
        measure = "percent" if "log" in unit.name else "change in the log"
        return cls(growth, "mean growth", f"{measure} a year" if rate > 1 else measure)

    def measured(self, unit: Unit) -> Unit:
        """Its unit, given the series'. A mean of annual rates is one too."""
        return Unit(self.unit, unit.transform if unit.transform in CHANGES else "")

    def outcomes(self, values: Array) -> Matrix:
        """The outcomes (origin, row of ``sums``) in a series' ``values``. They are NaN where the data end too soon."""
        steps, reach = self.sums.shape[1] - 1, (self.sums != 0).cumsum(axis=1).argmax(axis=1)
        found = sliding_window_view(np.append(values, np.zeros(steps)), steps + 1) @ self.sums.T
        return np.where(np.arange(len(values))[:, None] + reach < len(values), found, np.nan)


def outlook(
    form: Form,
    rows: list[int],
    sums: Array,
    horizons: Sequence[int],
    every_date: bool,
    rng: np.random.Generator,
    impulses: Callable[[Part], Array] | None = None,
) -> Predictive:
    """The predictive distribution (origin, horizon, row, case) of some targets, from each date or from the last.

    ``sums`` (row, step, 1 + step) are the targets' weights.

    The first case has no extra shock. ``impulses(part)`` (draw, [regime,] equation, shock) gives the others, which join
    the first step's errors.
    """
    dates, steps, kept = len(form.sample.index), sums.shape[1], np.array(horizons) - 1
    origins = np.arange(dates) if every_date else np.array([dates - 1])
    moving, held = form.known_terms(steps)
    ahead = origins[:, None] + np.arange(1, steps + 1)
    at_end = None if every_date else form.future_volatility(steps, rng).scale

    def compute(part: Part) -> Array:
        memory, scale = part.known(steps, rng) if at_end is None else (None, at_end[part.at][:, None])
        errors = np.zeros((len(scale), *form.regime_axis, len(form.sample.series), 1))
        errors = errors if impulses is None else np.concatenate([errors, impulses(part)], axis=-1)
        # (draw, origin, series, presample), the earliest first.
        past = sliding_window_view(part.data, form.sample.presample, axis=1)[:, origins + 1]
        if isinstance(part, Slice) and form.regimes:
            memory = part.form.memory[part.at][:, origins] if memory is None else memory
            terms = moving[ahead] + held[origins, None]
            moments = _simulated(part, past.mT, memory, scale, terms, origins, errors, rows, sums[..., 1:], rng)
        else:
            lag_coefs, drift = part.solve(part.drift(np.vstack([moving[origins[0] :], held[origins]])).mT)
            drift = drift[..., ahead.T - origins[0]] + drift[..., None, -len(origins) :]
            moments = _exact(part, past, lag_coefs, drift, scale, errors, rows, sums[..., 1:])
        moments[:, _MEAN] += (past[:, :, None, rows, -1] * sums[..., 0].T)[:, None, ..., None]
        return moments[:, :, :, :, kept]

    moments = form.collect(compute, 4 * len(origins) * max(steps, form.sample.lags))
    check_no_overflow(moments, "forecasts")
    return Predictive(*(moments[:, :, side].reshape(-1, *moments.shape[4:]) for side in (_MEAN, _SD)))


def _exact(
    part: Part, past: Array, lag_coefs: Array, drift: Array, scale: Array, errors: Array, rows: list[int], sums: Array
) -> Array:
    """The predictive means and standard deviations (draw, moment, 1, origin, step, row, case) of a linear model.

    ``drift`` is (draw, series, step, origin).
    """
    (draws, size, steps, origins), means = drift.shape, []
    state = past[..., ::-1].transpose(0, 3, 2, 1).reshape(draws, -1, origins)[:, : lag_coefs.shape[-1]]
    for step in range(steps):
        state = np.concatenate([lag_coefs @ state + drift[:, :, step], state[:, :-size]], axis=1)
        means.append(state[:, rows])
    root, _ = part.roots
    effects = part.reaching(rows, np.concatenate([root, errors], axis=-1), steps - 1)
    loadings = np.stack([by_date(own, effects[:, None, :, place]) for place, own in enumerate(sums)], axis=2)
    mean = np.einsum("rts,sdro->dotr", sums, means)[..., None] + loadings[:, None, :, :, 0, size:]
    squares = np.square(loadings[..., :size]).reshape(*loadings.shape[:4], scale.shape[-1], -1).sum(axis=-1)
    variance = np.square(scale).reshape(*scale.shape[:2], -1) @ squares.reshape(draws, steps * len(rows), -1).mT
    sd = np.sqrt(variance).reshape(draws, -1, steps, len(rows), 1)
    return np.stack(np.broadcast_arrays(mean, sd), axis=1)[:, :, None]


def _simulated(
    part: Slice,
    past: Array,
    memory: Array,
    scale: Array,
    terms: Array,
    origins: Indices,
    errors: Array,
    rows: list[int],
    sums: Array,
    rng: np.random.Generator,
) -> Array:
    """As :func:`_exact`, for a regime model. The third axis holds simulated paths, in antithetic pairs."""
    form, steps = part.form, terms.shape[1]
    presample, size = past.shape[2:]
    pairs = math.ceil(_PATHS / (2 * math.prod(form.shape)))
    chain, draws = part.at
    rule = form.rule.picked((slice(chain, chain + 1), draws))
    rows_known = np.minimum(origins[:, None] + 1 + np.arange(presample + steps), (origins + presample)[:, None])
    outside = form.sample.outside.ffill().to_numpy(dtype=float)[rows_known]
    offsets = np.stack([rule.offset(own, presample)[0] for own in outside], axis=1)
    moments = np.empty((len(scale), errors.shape[-1], 2, 2 * pairs, len(origins), steps, len(rows)))
    coefs, factor = form.coefs[part.at], part.root
    wanted, sums, terms = np.array(rows, dtype=np.int64), plain(sums), plain(terms)
    scale = np.broadcast_to(scale, (len(scale), len(origins), steps, size))
    _, regimes, _, regressors = coefs.shape
    work = Workspace(
        path=np.empty((presample + steps, size)),
        impact=np.empty((size, size)),
        spare=np.empty(regressors + regimes),
        weights=np.empty(regimes),
        memory=np.empty(regimes),
    )
    for d, own in enumerate(moments):
        noise, uniforms = rng.standard_normal((pairs, steps, size)), rng.random((pairs, steps))
        noise, uniforms = np.concatenate([noise, -noise]), np.concatenate([uniforms, 1 - uniforms])
        loadings, feedback = plain(rule.loadings[0, d]), plain(rule.feedback[0, d])
        draw = Draw(plain(coefs[d]), plain(factor[d]), int(rule.link), loadings, feedback)
        known = Origins(plain(past[d]), plain(memory[d]), plain(scale[d]), terms, plain(offsets[d]))
        for case, found in enumerate(own):
            impulse = plain(errors[d, ..., case])
            look_ahead(found[_MEAN], found[_SD], draw, known, impulse, wanted, sums, noise, uniforms, work)
    return np.moveaxis(moments, 1, -1)

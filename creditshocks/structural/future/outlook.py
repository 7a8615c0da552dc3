"""Predictive distributions from each date of the sample, given the regime and the volatility that were known then.

Exogenous regressors and series outside the VAR stay at that date's values, and dummies are zero after it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.data.dates.calendar import frequency_of, per_year
from creditshocks.data.units import CHANGES, Unit
from creditshocks.errors import SpecificationError
from creditshocks.kernels.structural.outlooks import Draw, Origins, Workspace, chances_of_entering, look_ahead
from creditshocks.kernels.structural.paths import BLEND
from creditshocks.structural.form import Form, Part
from creditshocks.structural.future.predictive import Predictive
from creditshocks.structural.future.request import by_date
from creditshocks.structural.reduced_form import ReducedForm, Slice
from creditshocks.structural.simulation import check_no_overflow, loudness_of, plain, scale_from_outside

# The paths that are simulated where there is no closed form, over all its draws.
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

    @classmethod
    def by_period(cls, unit: Unit, index: pd.PeriodIndex, steps: int) -> "Target":
        """Its growth in each single period, measured as its mean growth is."""
        first = cls.of(unit, index, 1, mean_growth=True)
        before, now = first.sums[0]
        sums = before * np.eye(steps, steps + 1) + now * np.eye(steps, steps + 1, 1)
        return cls(sums, "growth" if first.words == "mean growth" else "value", first.unit)

    def measured(self, unit: Unit) -> Unit:
        """Its unit, given the series'. A mean of annual rates is one too."""
        return Unit(self.unit, unit.transform if unit.transform in CHANGES else "")

    def outcomes(self, values: Array) -> Matrix:
        """The outcomes (origin, row of ``sums``) in a series' ``values``. They are NaN where the data end too soon."""
        steps, reach = self.sums.shape[1] - 1, (self.sums != 0).cumsum(axis=1).argmax(axis=1)
        found = sliding_window_view(np.append(values, np.zeros(steps)), steps + 1) @ self.sums.T
        return np.where(np.arange(len(values))[:, None] + reach < len(values), found, np.nan)


class Vantage(NamedTuple):
    """For each of some forecasts, the modelled dates from which it takes what it knows.

    In an ordinary forecast all are its origin. A mix of two dates shows what each thing added to a change between them.
    """

    series: Indices  # (origin, series or 1): for the latest values of the VAR's series
    outside: Indices  # (origin, outside series or 1)
    regressors: Indices  # (origin, term or 1): for the exogenous regressors
    calendar: Indices  # (origin,): for the trend and the season
    latent: Indices  # (origin,): for a hidden regime and the volatility

    @classmethod
    def of(cls, origins: Indices) -> "Vantage":
        return cls(origins[:, None], origins[:, None], origins[:, None], origins, origins)


def outlook(
    form: Form,
    rows: list[int],
    sums: Array,
    horizons: Sequence[int],
    vantage: Vantage | None,
    rng: np.random.Generator,
    impulses: Callable[[Part], Array] | None = None,
) -> Predictive:
    """The predictive distribution (origin, horizon, row, case) of some targets.

    ``sums`` (row, step, 1 + step) are the targets' weights. With no ``vantage``, the one origin is the last date.

    The first case has no extra shock. ``impulses(part)`` (draw, [regime,] equation, shock) gives the others, which join
    the first step's errors.
    """
    forecaster, kept = _Forecaster(form, rows, sums, vantage, rng), np.array(horizons) - 1
    moments = forecaster.collect(lambda part: forecaster.moments(part, impulses)[:, :, :, :, kept])
    return Predictive(*(moments[:, :, side].reshape(-1, *moments.shape[4:]) for side in (_MEAN, _SD)))


def chance_of(
    form: Form, row: int, sums: Matrix, event: Callable[[Array], Array], vantage: Vantage, rng: np.random.Generator
) -> Array:
    """The probabilities (origin, ...) of events. ``event`` maps a target's paths (..., step) to ones and zeros."""
    forecaster = _Forecaster(form, [row], sums[None], vantage, rng, sampled=True)

    def share(part: Part) -> Array:
        return np.asarray(event(forecaster.moments(part)[:, _MEAN, ..., 0, 0]).mean(axis=1))

    return np.asarray(forecaster.collect(share).mean(axis=(0, 1)))


def chance_of_regime(form: Form, regime: int, steps: int, vantage: Vantage | None, rng: np.random.Generator) -> Array:
    """The probabilities (chain, draw, origin, step) that a regime holds on some date up to each step."""
    if isinstance(form, ReducedForm) and form.rule.link == BLEND:
        raise SpecificationError("A smooth transition blends its regimes, so none ever begins. Use `forecast_regimes`.")
    forecaster = _Forecaster(form, [], np.zeros((0, steps, 1 + steps)), vantage, rng)
    return np.asarray(forecaster.collect(lambda part: forecaster.entering(part, regime)))


class _Forecaster:
    """Predicts a few draws at a time. If ``sampled``, it gives simulated values in place of the normals' means."""

    def __init__(
        self,
        form: Form,
        rows: list[int],
        sums: Array,
        vantage: Vantage | None,
        rng: np.random.Generator,
        sampled: bool = False,
    ) -> None:
        dates, self.steps = len(form.sample.index), sums.shape[1]
        self.form, self.rows, self.sums, self.rng, self.sampled = form, rows, sums, rng, sampled
        self.vantage = Vantage.of(np.array([dates - 1])) if vantage is None else vantage
        self.pairs = math.ceil(_PATHS / (2 * math.prod(form.shape)))
        self.moving, held = form.known_terms(self.steps)
        self.held = np.take_along_axis(held, self.vantage.regressors, axis=0)
        self.ahead = self.vantage.calendar[:, None] + np.arange(1, self.steps + 1)
        # The draws' own last volatility has seen all the data, so a forecast from the end needs no filter.
        self.at_end = form.future_volatility(self.steps, rng).scale if vantage is None else None

    def collect(self, compute: Callable[[Part], Array]) -> Array:
        # The parts' sizes do not depend on the vantage, so that one seed gives each date one distribution.
        origins = len(self.form.sample.index) if self.at_end is None else 1
        found = self.form.collect(compute, 4 * origins * max(self.steps, self.form.sample.lags))
        check_no_overflow(found, "forecasts")
        return found

    @cached_property
    def outside(self) -> Array:
        """(origin, presample + step, outside series). After each origin they stay as they are."""
        sample, origins = self.form.sample, self.vantage.outside[:, None]
        rows = np.minimum(origins + 1 + np.arange(sample.presample + self.steps)[:, None], origins + sample.presample)
        return np.asarray(sample.outside.ffill().to_numpy(dtype=float)[rows, np.arange(sample.outside.shape[1])])

    def moments(self, part: Part, impulses: Callable[[Part], Array] | None = None) -> Array:
        """The normals' means and standard deviations (draw, moment, path, origin, step, row, case)."""
        form, sample = self.form, self.form.sample
        memory, scale = self._known(part)
        errors = np.zeros((len(scale), *form.regime_axis, len(sample.series), 1))
        errors = errors if impulses is None else np.concatenate([errors, impulses(part)], axis=-1)
        past = self._past(part)
        if isinstance(part, Slice) and not form.is_linear:
            moments = self._simulated(part, past, memory, scale, errors)
        else:
            moments = self._exact(part, past, scale, errors)
        moments[:, _MEAN] += (past[:, :, None, self.rows, -1] * self.sums[..., 0].T)[:, None, ..., None]
        return moments

    def entering(self, part: Part, regime: int) -> Array:
        """The probabilities (draw, origin, step) that a regime holds on some date up to each step."""
        memory, scale = self._known(part)
        past = self._past(part)
        found = np.empty((*past.shape[:2], self.steps))
        for own, simulation in zip(found, self._simulations(cast(Slice, part), past, memory, scale), strict=True):
            chances_of_entering(own, regime, *simulation)
        return found

    def _past(self, part: Part) -> Array:
        """(draw, origin, series, presample), the earliest first."""
        sample = self.form.sample
        windows = sliding_window_view(part.data, sample.presample, axis=1)
        return windows[:, self.vantage.series + 1, np.arange(len(sample.series))]

    def _known(self, part: Part) -> tuple[Array | None, Array]:
        """As ``Part.known``, by origin, and with what covariates from outside the VAR add to the scales."""
        if self.at_end is None:
            memory, scale = part.known(self.steps, self.rng)
            memory = None if memory is None else memory[:, self.vantage.latent]
            scale = scale[:, self.vantage.latent] if scale.shape[1] > 1 else scale
        else:
            memory, scale = None, self.at_end[part.at][:, None]
        sample = self.form.sample
        if isinstance(part, Slice) and sample.volatility_covariates.outside.names:
            latest = pd.DataFrame(self.outside[:, -1], columns=sample.outside.columns)
            scale = scale * scale_from_outside(sample, part.form.slopes[part.at], latest)[:, :, None]
        return memory, scale

    def _exact(self, part: Part, past: Array, scale: Array, errors: Array) -> Array:
        """:meth:`moments` of a linear model, which need one path alone."""
        rows, sums, first = self.rows, self.sums[..., 1:], self.vantage.calendar.min()
        lag_coefs, drift = part.solve(part.drift(np.vstack([self.moving[first:], self.held])).mT)
        drift = drift[..., self.ahead.T - first] + drift[..., None, -len(self.held) :]
        (draws, size, steps, origins), means = drift.shape, []
        state = past[..., ::-1].transpose(0, 3, 2, 1).reshape(draws, -1, origins)[:, : lag_coefs.shape[-1]]
        for step in range(steps):
            state = np.concatenate([lag_coefs @ state + drift[:, :, step], state[:, :-size]], axis=1)
            means.append(state[:, rows])
        root, _ = part.roots
        effects = part.reaching(rows, np.concatenate([root, errors], axis=-1), steps - 1)
        # (draw, step, row, date of the shock, shock and then case)
        loadings = np.stack([by_date(own, effects[:, None, :, place]) for place, own in enumerate(sums)], axis=2)
        mean = np.einsum("rts,sdro->dotr", sums, means)[..., None] + loadings[:, None, :, :, 0, size:]
        squares = np.square(loadings[..., :size]).reshape(*loadings.shape[:4], scale.shape[-1], -1).sum(axis=-1)
        variance = np.square(scale).reshape(*scale.shape[:2], -1) @ squares.reshape(draws, steps * len(rows), -1).mT
        mean, sd = mean[:, None], np.sqrt(variance).reshape(draws, 1, -1, steps, len(rows), 1)
        if self.sampled:
            shocks = self._noise((draws, self.pairs, 1, steps, size), axis=1) * scale[:, None]
            mean = mean + np.einsum("dposj,dtrsj->dpotr", shocks, loadings[..., :size], optimize=True)[..., None]
        return np.stack(np.broadcast_arrays(mean, sd), axis=1)

    def _noise(self, shape: tuple[int, ...], axis: int) -> Array:
        """Standard normal, in antithetic pairs along ``axis``."""
        noise = self.rng.standard_normal(shape)
        return np.concatenate([noise, -noise], axis=axis)

    def _simulations(
        self, part: Slice, past: Array, memory: Array | None, scale: Array
    ) -> Iterator[tuple[Draw, Origins, Array, Matrix]]:
        """For each draw, what the kernels simulate from: its model, its origins, its noise and its uniform numbers."""
        form, steps, pairs = part.form, self.steps, self.pairs
        draws, origins, size, presample = past.shape
        chain, some = part.at
        rule = form.rule.picked((slice(chain, chain + 1), some))
        offsets = np.stack([rule.offset(own, presample)[0] for own in self.outside], axis=1)
        coefs, slopes = form.coefs[part.at], form.slopes[part.at]
        factor = part.root.reshape(draws, coefs.shape[1], size, size)
        memory = form.memory[part.at][:, self.vantage.latent] if memory is None else memory
        terms = plain(self.moving[self.ahead] + self.held[:, None])
        scale = np.broadcast_to(scale, (draws, origins, steps, size))
        for d in range(draws):
            noise, uniforms = self._noise((pairs, steps, size), axis=0), self.rng.random((pairs, steps))
            loadings, feedback = plain(rule.loadings[0, d]), plain(rule.feedback[0, d])
            loudness = loudness_of(form.sample, slopes[d])
            draw = Draw(plain(coefs[d]), plain(factor[d]), int(rule.link), loadings, feedback, loudness)
            known = Origins(plain(past[d].mT), plain(memory[d]), plain(scale[d]), terms, plain(offsets[d]))
            yield draw, known, noise, np.concatenate([uniforms, 1 - uniforms])

    def _simulated(self, part: Slice, past: Array, memory: Array | None, scale: Array, errors: Array) -> Array:
        """:meth:`moments` of a model with regimes, or with a volatility that follows its series."""
        draws, origins, size, presample = past.shape
        regimes, _, regressors = part.form.coefs.shape[2:]
        moments = np.empty((draws, errors.shape[-1], 2, 2 * self.pairs, origins, self.steps, len(self.rows)))
        errors = errors.reshape(draws, regimes, size, -1)
        wanted, sums = np.array(self.rows, dtype=np.int64), plain(self.sums[..., 1:])
        work = Workspace(
            path=np.empty((presample + self.steps, size)),
            impact=np.empty((size, size)),
            spare=np.empty(regressors + regimes),
            weights=np.empty(regimes),
            memory=np.empty(regimes),
            factors=np.empty(size),
        )
        for d, (draw, known, noise, uniforms) in enumerate(self._simulations(part, past, memory, scale)):
            for case, (means, sds) in enumerate(moments[d]):
                impulse = plain(errors[d, ..., case])
                look_ahead(means, sds, draw, known, impulse, wanted, sums, noise, uniforms, self.sampled, work)
        return np.moveaxis(moments, 1, -1)

"""Draws from the predictive distribution, free or conditional on paths of some series."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Matrix, Seed
from creditshocks.data import checks
from creditshocks.data.arguments import finite_number, generator, position, whole_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.dates.labels import within
from creditshocks.data.sample import Sample
from creditshocks.data.sizes import check_size
from creditshocks.dims import SERIES, TIME
from creditshocks.errors import ConvergenceWarning, SpecificationError, warn
from creditshocks.kernels.structural.paths import MARKOV, MIXTURE, pick, simulate_path
from creditshocks.kernels.structural.scenarios import conditioning, slice_scenario
from creditshocks.structural.form import Form, Part
from creditshocks.structural.reduced_form import ReducedForm, Slice
from creditshocks.structural.results import unit_attrs
from creditshocks.structural.simulation import Table, check_no_overflow, outside_values, plain, rule_offset, system_of

Conditions: TypeAlias = Table | Mapping[str, Any]

_SWEEPS = (40, 40, 80, 160, 320, 640)


def forecast(
    reduced: ReducedForm,
    steps: int,
    *,
    conditions: Conditions | None = None,
    exog: Table | None = None,
    outside: Table | None = None,
    random_seed: Seed = None,
) -> xr.DataArray:
    """(chain, draw, time, series): one future for each draw, with future shocks and changes of regime.

    ``conditions`` is a table by date, NaN where free, or maps each series to a number for every date, a list from the
    first date on, or a mapping from dates or steps (the first is 1) to values. A year pins each of its periods. Every
    shock adjusts to meet them; the parameters' draws are not reweighted. ``exog`` and ``outside`` give the paths of
    exogenous regressors and of series outside the VAR that pick the regime.
    """
    sample, steps = reduced.sample, whole_number(steps, "steps")
    check_size((*reduced.shape, steps, len(sample.series)), "Use fewer `steps`")
    pinned = pinned_values(conditions, sample, steps)
    future, free = Future(reduced, steps, exog, outside, generator(random_seed)), np.isnan(pinned)
    if reduced.regimes is None:
        paths = reduced.collect(lambda part: future.linear(part, pinned), steps * int(1 + (~free).sum()))
    else:
        paths = future.switching()[0] if free.all() else future.switching_pinned(pinned)
    check_no_overflow(paths, "forecasts")
    paths[:, :, ~free] = pinned[~free]
    return label_forecast(reduced, paths, pinned, range(len(sample.series)))


def label_forecast(form: Form, paths: Array, pinned: Matrix, rows: Sequence[int]) -> xr.DataArray:
    sample, series = form.sample, form.sample.series
    held = ", ".join(name for name, column in zip(series, pinned.T, strict=True) if not np.isnan(column).all())
    coords = {TIME: time_coordinate(sample.future_index(len(pinned))), SERIES: [series[row] for row in rows]}
    return form.label(paths, "forecast", coords, conditional_on=held or "nothing", **unit_attrs(sample, coords[SERIES]))


def linear_paths(
    part: Part, start: Array, drift: Array, scale: Array, pinned: Matrix, rng: np.random.Generator
) -> Array:
    """Exact (draw, time, series) paths after ``start`` (draw, lag, series), that meet ``pinned``.

    ``drift`` is (draw, time, equation), and ``scale`` (draw or 1, time, shock or 1) the volatility.
    """
    (draws, lags, _), (root, shared), steps = start.shape, part.roots, len(pinned)

    def errors(noise: Array) -> Array:
        return np.asarray(root @ ((noise if shared is None else noise @ shared.mT) * scale).mT)

    shocks = rng.standard_normal((draws, steps, (root if shared is None else shared).shape[-1]))
    lag_coefs, impulses = part.solve(drift.mT + errors(shocks))

    def run(impulses: Array) -> Array:
        paths = np.concatenate([start, impulses.mT], axis=1)
        for now in range(lags, lags + steps):
            paths[:, now] += (lag_coefs @ paths[:, now - lags : now][:, ::-1].reshape(draws, -1, 1))[..., 0]
        return paths[:, lags:]

    paths, (dates, held) = run(impulses), np.nonzero(~np.isnan(pinned))
    if dates.size:
        # The smallest change in the shocks that meets the conditions turns a free draw into a conditional one.
        (rows, which), elapsed = np.unique(held, return_inverse=True), dates[:, None] - np.arange(steps)
        effects = part.reaching(rows.tolist(), root, int(dates.max()))
        loadings = effects[:, np.maximum(elapsed, 0), which[:, None]] * (elapsed >= 0)[..., None] * scale[:, None]
        loadings = loadings if shared is None else loadings @ shared[:, None]
        basis, triangle = np.linalg.qr(loadings.reshape(draws, len(dates), -1).mT)
        pivots = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
        if part.may_be_singular and (
            pivots.shape[1] < len(dates) or (pivots < 1e-10 * np.linalg.norm(triangle, axis=1)).any()
        ):
            raise SpecificationError(
                "`conditions` pins more series than the full covariance has shocks. "
                "Pin fewer, or use `covariance='block'`."
            )
        change = basis @ np.linalg.solve(triangle.mT, (pinned[dates, held] - paths[:, dates, held])[..., None])
        paths = run(impulses + part.on_impact(errors(change.reshape(shocks.shape))))
        paths[:, dates, held] = pinned[dates, held]
    return paths


def pinned_values(conditions: Conditions | None, sample: Sample, steps: int) -> Matrix:
    """(time, series), NaN where a series is free."""
    index = sample.future_index(steps)
    pinned = np.full((steps, len(sample.series)), np.nan)
    if conditions is None:
        return pinned
    if isinstance(conditions, pd.Series):
        conditions = conditions.to_frame()
    if not isinstance(conditions, pd.DataFrame | Mapping):
        raise SpecificationError("`conditions` must be a DataFrame by date, or a dict like {'rate': [1.0, 1.25]}.")
    for name, path in conditions.items():
        column = position(name, sample.series, "conditions")
        for when, value in _dated(path, index):
            if value is None or value is pd.NA or (isinstance(value, Real) and np.isnan(float(value))):
                continue
            by_step = isinstance(when, int | np.integer) and (when <= steps or when < 1600)
            dated = np.arange(1, steps + 1) == when if by_step else within(when, index, "conditions")
            if not dated.any():
                raise SpecificationError(
                    f"`conditions` pins {name!r} at {when}, outside the forecast: steps 1 to {steps}, "
                    f"{index[0]} to {index[-1]}. Drop that value, or change `steps`."
                )
            for date in index[dated & ~np.isnan(pinned[:, column])]:
                raise SpecificationError(f"`conditions` pins {name!r} twice at {date}. Keep one value.")
            pinned[dated, column] = finite_number(value, "conditions")
    return pinned


def _dated(path: Any, index: pd.PeriodIndex) -> list[tuple[Any, Any]]:
    if isinstance(path, pd.Series) and isinstance(path.index, pd.PeriodIndex):
        checks.check_frequency(path.to_frame(), index, "conditions")
    if isinstance(path, Mapping | pd.Series):
        return list(path.items())
    return list(enumerate([path] * len(index) if np.ndim(path) == 0 else path, 1))


class Future:
    """The inputs of a simulation past the end of the sample."""

    def __init__(
        self, reduced: ReducedForm, steps: int, exog: Table | None, outside: Table | None, rng: np.random.Generator
    ) -> None:
        sample, dates = reduced.sample, len(reduced.sample.index)
        self.reduced, self.steps, self.rng, self.scale = reduced, steps, rng, reduced.future_scales(steps, rng)
        self.terms = sample.future_terms(steps, exog).to_numpy(dtype=float)
        self.offset = rule_offset(reduced, outside_values(reduced, steps, outside), dates, dates + steps)
        self.factor = reduced.factor
        self.start = np.vstack([sample.values[-sample.presample :], np.zeros((steps, len(sample.series)))])

    def linear(self, part: Slice, pinned: Matrix) -> Array:
        start, drift = part.data[:, -self.reduced.sample.lags :], self.terms @ part.of(self.reduced.exog_coefs).mT
        return linear_paths(part, start, drift, self.scale[part.at], pinned, self.rng)

    def switching(self) -> tuple[Array, Array]:
        """Free paths (chain, draw, time, series), and the weights of the regimes along them."""
        reduced, rng = self.reduced, self.rng
        shocks = rng.standard_normal((*reduced.shape, self.steps, self.start.shape[1])) * self.scale
        uniforms = rng.random((*reduced.shape, self.steps))
        paths, weights, path = (
            np.empty(shocks.shape),
            np.empty((*uniforms.shape, reduced.coefs.shape[2])),
            plain(self.start),
        )
        for draw in np.ndindex(reduced.shape):
            system = system_of(reduced, draw, self.factor[draw], self.terms, self.offset[draw])
            inputs: tuple[Any, ...] = (*system, shocks[draw], uniforms[draw])
            simulate_path(path, weights[draw], plain(reduced.memory[draw][-1]), *inputs)
            paths[draw] = path[-self.steps :]
            if reduced.rule.link in (MARKOV, MIXTURE):
                chosen = [pick(row, uniform) for row, uniform in zip(weights[draw], uniforms[draw], strict=True)]
                weights[draw] = np.eye(weights.shape[-1])[chosen]
        return paths, weights

    def switching_pinned(self, pinned: Matrix) -> Array:
        """Shocks and regimes drawn jointly given the pins, by a Markov chain for each draw.

        The chains start from free paths, and their length doubles until the pins' density has stopped rising.
        """
        reduced, rng, held = self.reduced, self.rng, ~np.isnan(pinned)
        dates = np.flatnonzero(held.any(axis=1))
        places, until = np.where(held.any(axis=1), held.any(axis=1).cumsum() - 1, -1), int(dates[-1]) + 1
        noise = rng.standard_normal((*reduced.shape, self.steps, pinned.shape[1] + 1))
        paths, path = np.empty((*reduced.shape, *pinned.shape)), plain(self.start)
        weights, density = np.empty((self.steps, reduced.coefs.shape[2])), np.full(reduced.shape, np.nan)
        for sweeps in _SWEEPS:
            before = density.copy()
            for draw in np.ndindex(reduced.shape):
                system = system_of(reduced, draw, self.factor[draw], self.terms, self.offset[draw])
                scale = plain(np.broadcast_to(self.scale[draw], pinned.shape))
                roots = self.factor[draw] * scale[dates, None, None]
                pins = pinned, places, scale, *map(plain, conditioning(roots @ roots.mT, held[dates]))
                memory = plain(reduced.memory[draw][-1])
                density[draw] = slice_scenario(path, weights, noise[draw], memory, system, pins, until, sweeps, rng)
                paths[draw] = path[-self.steps :]
            rise = density - before
            if rise.mean() <= max(2 * rise.std() / np.sqrt(rise.size), 1e-9):
                return paths
        warn(
            "The conditions are so far from what the model expects that the forecasts of the other series and dates "
            "had not settled. Pin values nearer to the unconditional forecast.",
            ConvergenceWarning,
        )
        return paths

"""Draws from the predictive distribution, free or conditional on paths of some series."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Matrix, Seed
from creditshocks.data import checks
from creditshocks.data.arguments import finite_number, position, whole_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.dates.labels import within
from creditshocks.data.sample import Sample
from creditshocks.data.sizes import check_size
from creditshocks.dims import SERIES, TIME
from creditshocks.errors import ConvergenceWarning, SpecificationError, warn
from creditshocks.kernels.paths import MARKOV, MIXTURE, pick, simulate_path
from creditshocks.kernels.scenarios import conditioning, slice_scenario
from creditshocks.structural.history import blocks
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import responses
from creditshocks.structural.results import SERIES_UNITS, labelled, unit_attrs
from creditshocks.structural.schemes import lower_factor
from creditshocks.structural.simulation import (
    Table,
    check_no_overflow,
    generator,
    outside_values,
    plain,
    rule_offset,
    system_of,
)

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
    future = Future(reduced, steps, exog, outside)
    rng = generator(random_seed)
    free = np.isnan(pinned)
    if reduced.coefs.shape[2] == 1:
        paths = future.linear(pinned, rng)
    else:
        paths = future.switching(rng)[0] if free.all() else future.switching_pinned(pinned, rng)
    check_no_overflow(paths, "forecasts")
    paths[:, :, ~free] = pinned[~free]
    held = [name for name, column in zip(sample.series, free.T, strict=True) if not column.all()]
    attrs = {"units": SERIES_UNITS, "conditional_on": ", ".join(held) or "nothing", **unit_attrs(sample)}
    return labelled(
        paths, "forecast", {TIME: time_coordinate(sample.future_index(steps)), SERIES: sample.series}, attrs
    )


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

    def __init__(self, reduced: ReducedForm, steps: int, exog: Table | None, outside: Table | None) -> None:
        sample, dates = reduced.sample, len(reduced.sample.index)
        self.reduced, self.steps = reduced, steps
        self.terms = sample.future_terms(steps, exog).to_numpy(dtype=float)
        self.offset = rule_offset(reduced, outside_values(reduced, steps, outside), dates, dates + steps)
        self.factor = lower_factor(reduced.covariance)
        self.start = np.vstack([sample.values[-sample.presample :], np.zeros((steps, len(sample.series)))])

    def linear(self, pinned: Matrix, rng: np.random.Generator) -> Array:
        """Exact draws: a free path, moved by its regression on the pinned values."""
        reduced, (steps, series) = self.reduced, pinned.shape
        lags = reduced.sample.lags
        shocks = rng.standard_normal((*reduced.shape, steps, series))
        factor, lag_coefs = self.factor[:, :, 0], reduced.lag_coefs[:, :, 0]
        drift = self.terms @ reduced.exog_coefs[:, :, 0].swapaxes(-1, -2)

        def run() -> Array:
            paths = np.empty((*reduced.shape, steps + lags, series))
            paths[:, :, steps:] = reduced.sample.values[-lags:][::-1]
            paths[:, :, :steps] = (drift + shocks @ factor.swapaxes(-1, -2))[:, :, ::-1]
            for now in range(steps - 1, -1, -1):
                past = paths[:, :, now + 1 : now + 1 + lags].reshape(*reduced.shape, -1, 1)
                paths[:, :, now] += (lag_coefs @ past)[..., 0]
            return paths[:, :, steps - 1 :: -1].copy()

        dates, rows = np.nonzero(~np.isnan(pinned))
        if dates.size == 0:
            return run()
        gaps = pinned[dates, rows] - run()[:, :, dates, rows]
        elapsed = dates[:, None] - np.arange(steps)
        for block in blocks(reduced.shape):
            effects = responses(lag_coefs[block], factor[block], int(dates.max()))
            loadings = effects[:, np.maximum(elapsed, 0), rows[:, None]] * (elapsed >= 0)[..., None]
            basis, triangle = np.linalg.qr(loadings.reshape(len(effects), len(dates), -1).swapaxes(-1, -2))
            change = basis @ np.linalg.solve(triangle.swapaxes(-1, -2), gaps[block][..., None])
            shocks[block] += change.reshape(-1, steps, series)
        return run()

    def switching(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Free paths (chain, draw, time, series), and the weights of the regimes along them."""
        reduced = self.reduced
        shocks = rng.standard_normal((*reduced.shape, self.steps, self.start.shape[1]))
        uniforms = rng.random((*reduced.shape, self.steps))
        paths, weights, path = np.empty(shocks.shape), np.empty(self.offset.shape), plain(self.start)
        for draw in np.ndindex(reduced.shape):
            system = system_of(reduced, draw, self.factor[draw], self.terms, self.offset[draw])
            inputs: tuple[Any, ...] = (*system, shocks[draw], uniforms[draw])
            simulate_path(path, weights[draw], plain(reduced.memory[draw][-1]), *inputs)
            paths[draw] = path[-self.steps :]
            if reduced.rule.link in (MARKOV, MIXTURE):
                chosen = [pick(row, uniform) for row, uniform in zip(weights[draw], uniforms[draw], strict=True)]
                weights[draw] = np.eye(weights.shape[-1])[chosen]
        return paths, weights

    def switching_pinned(self, pinned: Matrix, rng: np.random.Generator) -> Array:
        """Shocks and regimes drawn jointly given the pins, by a Markov chain for each draw.

        The chains start from free paths, and their length doubles until the pins' density has stopped rising.
        """
        reduced, held = self.reduced, ~np.isnan(pinned)
        patterns, pattern = np.unique(held, axis=0, return_inverse=True)
        pattern = np.where(held.any(axis=1), pattern.ravel(), -1)
        until = int(np.flatnonzero(pattern >= 0)[-1]) + 1
        noise = rng.standard_normal((*reduced.shape, self.steps, pinned.shape[1] + 1))
        paths, path = np.empty((*reduced.shape, *pinned.shape)), plain(self.start)
        weights, density = np.empty(self.offset.shape[2:]), np.full(reduced.shape, np.nan)
        for sweeps in _SWEEPS:
            before = density.copy()
            for draw in np.ndindex(reduced.shape):
                system = system_of(reduced, draw, self.factor[draw], self.terms, self.offset[draw])
                pins = (pinned, pattern, *map(plain, conditioning(reduced.covariance[draw], patterns)))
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

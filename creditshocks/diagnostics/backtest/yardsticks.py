"""Simple benchmark forecasts, for `cs.backtest` to score beside the models."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.data.arguments import position, whole_number
from creditshocks.data.sample import Sample, prepare_sample
from creditshocks.data.units import Unit
from creditshocks.diagnostics.backtest.early_warnings import CreditGap
from creditshocks.diagnostics.backtest.empirical import Empirical
from creditshocks.diagnostics.backtest.skewed_t import SkewedT
from creditshocks.errors import DataError, DataNotice, warn
from creditshocks.lazy import arch, optimize
from creditshocks.structural.future.linear import run_forward
from creditshocks.structural.future.outlook import Target
from creditshocks.structural.future.predictive import Predictive
from creditshocks.structural.future.request import by_date
from creditshocks.structural.future.risk import Numbers, chances
from creditshocks.structural.responses import responses
from creditshocks.structural.tables import Summary

__all__ = ["GARCH", "Autoregression", "CreditGap", "Historical", "QuantileRegression", "RandomWalk"]

_DRAWS = 500
# The paths that a GARCH simulates, and the fewest dates that it takes for its variance's three parameters.
_PATHS, _FEWEST_FOR_GARCH = 10_000, 20
_FEWEST_OUTCOMES = 5


class Yardstick(ABC):
    def __init__(self, data: pd.DataFrame | pd.Series, lags: int) -> None:
        self.sample = prepare_sample(data, lags)

    def shortened(self, first: int, count: int) -> Sample:
        """The modelled dates from ``first`` up to ``count``.

        :meta private:
        """
        sample, rows = self.sample, slice(first, count + self.sample.presample)
        none = sample.exog.iloc[first:count]
        return replace(sample, data=sample.data.iloc[rows], outside=sample.outside.iloc[rows], exog=none, dummies=none)

    @abstractmethod
    def predict(
        self, sample: Sample, rows: list[int], sums: Array, horizons: Sequence[int], rng: np.random.Generator
    ) -> Predictive:
        """The predictive distribution (horizon, row) from the end of ``sample``.

        :meta private:
        """

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.sample.series)}; lags={self.sample.lags})"


class Autoregression(Yardstick):
    """A univariate autoregression of each series on a constant and its ``lags``, under a flat prior.

    The errors are normal.

    Examples
    --------
    >>> cs.yardsticks.Autoregression(cs.datasets.us_credit()["gdp"], lags=4)
    Autoregression(gdp; lags=4)
    """

    def __init__(self, data: pd.DataFrame | pd.Series, lags: int = 2) -> None:
        super().__init__(data, lags)

    def _draws(self, design: Matrix, values: Vector, rng: np.random.Generator) -> tuple[Matrix, Vector]:
        """Draw the coefficients and the variance from their posterior."""
        _require_rows(design)
        basis, triangle = np.linalg.qr(design)
        dates, coefficients = design.shape
        squares = np.square(values - basis @ (basis.T @ values)).sum()
        variance = squares / rng.chisquare(dates - coefficients, _DRAWS)
        noise = rng.standard_normal((design.shape[1], _DRAWS)) * np.sqrt(variance)
        return (np.linalg.pinv(triangle) @ ((basis.T @ values)[:, None] + noise)).T, variance

    def predict(
        self, sample: Sample, rows: list[int], sums: Array, horizons: Sequence[int], rng: np.random.Generator
    ) -> Predictive:
        """:meta private:"""
        size, steps, found = len(sample.series), sums.shape[1], []
        for row, own in zip(rows, sums[:, np.array(horizons) - 1], strict=True):
            design = sample.regressors[:, [*range(row, size * sample.lags, size), -1]]
            coefs, variance = self._draws(design, sample.observed[:, row], rng)
            lag_coefs, start = coefs[:, None, :-1], np.tile(sample.values[-sample.lags :, [row]], (_DRAWS, 1, 1))
            paths = run_forward(lag_coefs, start, coefs[:, None, -1:].repeat(steps, axis=-1))[..., 0]
            loadings = by_date(
                own[:, 1:], responses(lag_coefs, np.sqrt(variance)[:, None, None], steps - 1).swapaxes(1, 2)
            )
            found.append(
                [paths @ own[:, 1:].T + own[:, 0] * start[:, -1], np.linalg.norm(loadings, axis=(2, 3)) + 1e-100]
            )
        return Predictive(*np.moveaxis(np.array(found), 0, -1))


class RandomWalk(Autoregression):
    """A random walk without drift for each series, with normal steps as large as its past ones.

    Examples
    --------
    >>> cs.yardsticks.RandomWalk(cs.datasets.us_credit()["gdp"])
    RandomWalk(gdp; lags=1)
    """

    def __init__(self, data: pd.DataFrame | pd.Series) -> None:
        super().__init__(data, 1)

    def _draws(self, design: Matrix, values: Vector, rng: np.random.Generator) -> tuple[Matrix, Vector]:
        _require_rows(design)
        squares = np.square(values - design[:, 0]).sum()
        return np.tile([1.0, 0.0], (_DRAWS, 1)), squares / rng.chisquare(len(values), _DRAWS)


class Historical(Yardstick):
    """The distribution of all past outcomes of each series, whatever the present state of the economy.

    A column that is known to be a log is predicted by its past changes. A level that trends needs to be one, or to be
    turned into growth. Quantile losses are those of the sample's own quantiles. The other scores smooth the sample.

    References
    ----------
    Brownlees and Souza (2021), Backtesting global growth-at-risk, Journal of Monetary Economics 118.

    Examples
    --------
    >>> cs.yardsticks.Historical(cs.datasets.us_credit()["gdp"])
    Historical(gdp)
    """

    def __init__(self, data: pd.DataFrame | pd.Series) -> None:
        super().__init__(data, 1)

    def predict(
        self, sample: Sample, rows: list[int], sums: Array, horizons: Sequence[int], rng: np.random.Generator
    ) -> Predictive:
        """:meta private:"""
        pairs = list(zip(rows, sums, strict=True))
        return Empirical.of([[self._outcomes(sample, row, own[h - 1]) for row, own in pairs] for h in horizons])

    @staticmethod
    def _outcomes(sample: Sample, row: int, weights: Vector) -> Vector:
        """Of the target that has these ``weights`` on the series' values from the origin on."""
        values, level = sample.values[:, row], 0.0
        if _is_log(sample, row):
            # The value of a log is today's plus its change, so the past outcomes are taken net of their own origins.
            level = weights.sum()
            weights = np.append(weights[0] - level, weights[1:])
        weights = np.trim_zeros(weights)
        if len(values) - len(weights) + 1 < _FEWEST_OUTCOMES:
            raise DataError(f"It would have fewer than {_FEWEST_OUTCOMES} past outcomes.")
        return np.asarray(sliding_window_view(values, len(weights)) @ weights + level * values[-1])

    def __repr__(self) -> str:
        return f"Historical({', '.join(self.sample.series)})"


class GARCH(Yardstick):
    """An autoregression of each series on a constant and its ``lags``, whose errors follow a GARCH(1, 1).

    The package ``arch`` fits it, by normal quasi-maximum likelihood. Future shocks are drawn from the past standardised
    residuals (filtered historical simulation), so they keep their skew and their tails. A column that is known to be a
    log is modelled by its growth.

    References
    ----------
    Bollerslev (1986), Generalized autoregressive conditional heteroskedasticity, Journal of Econometrics 31. Brownlees
    and Souza (2021), Backtesting global growth-at-risk, Journal of Monetary Economics 118.

    Examples
    --------
    >>> cs.yardsticks.GARCH(cs.datasets.us_credit()["gdp"])
    GARCH(gdp; lags=2)
    """

    def __init__(self, data: pd.DataFrame | pd.Series, lags: int = 2) -> None:
        super().__init__(data, lags)

    def predict(
        self, sample: Sample, rows: list[int], sums: Array, horizons: Sequence[int], rng: np.random.Generator
    ) -> Predictive:
        """:meta private:"""
        targets = []
        for row, own in zip(rows, sums[:, np.array(horizons) - 1], strict=True):
            values, steps = sample.values[:, row], sums.shape[1]
            if _is_log(sample, row):
                paths = values[-1] + self._paths(np.diff(values), steps, rng).cumsum(axis=1)
            else:
                paths = self._paths(values, steps, rng)
            targets.append(own[:, 1:] @ paths.T + own[:, :1] * values[-1])
        return Empirical.of(list(zip(*targets, strict=True)))

    def _paths(self, values: Vector, steps: int, rng: np.random.Generator) -> Matrix:
        """(path, step). The optimiser needs the series at a standard deviation near one."""
        lags, centre, spread = self.sample.lags, values.mean(), values.std()
        if len(values) < 2 * lags + _FEWEST_FOR_GARCH or not spread > 0:
            raise DataError(f"A GARCH needs {2 * lags + _FEWEST_FOR_GARCH} dates on which the series varies.")
        model = arch.arch_model((values - centre) / spread, mean="ar", lags=lags, rescale=False)
        fitted = model.fit(disp="off", show_warning=False)
        shocks = fitted.std_resid[lags:]

        def resampled(size: int | tuple[int, ...]) -> Array:
            return np.asarray(rng.choice(shocks, size))

        future = fitted.forecast(horizon=steps, method="simulation", simulations=_PATHS, rng=resampled)
        return np.asarray(centre + spread * np.asarray(future.simulations.values)[-1])


class QuantileRegression(Yardstick):
    """A quantile regression for each horizon, on a constant and the latest value of every column of ``data``.

    With growth and an index of financial conditions this is "growth at risk". A column that is known to be a log enters
    as its growth. Quantile losses are the regressions' own. Where their quantiles cross, a backtest puts them in order
    and says so in its ``notes``. The other scores need a whole distribution, so a skewed t is fitted to the 5, 25, 75
    and 95% quantiles, likewise in order.

    References
    ----------
    Adrian, Boyarchenko and Giannone (2019), Vulnerable growth, American Economic Review 109.

    Examples
    --------
    >>> regression = cs.yardsticks.QuantileRegression(cs.datasets.us_credit()[["gdp", "spread"]])
    >>> regression.coefficients("gdp", horizon=4, prob=[0.05, 0.5]).columns.tolist()
    ['const', 'gdp', 'spread']
    """

    def __init__(self, data: pd.DataFrame | pd.Series) -> None:
        super().__init__(data, 1)

    def coefficients(self, series: str, horizon: int, prob: Numbers = 0.05) -> pd.DataFrame:
        """A row for each ``prob``, for mean growth over the ``horizon``, on the whole sample.

        Each row is its own regression. A notice says on how many dates their fitted quantiles cross.
        """
        sample, row = self.sample, position(series, self.sample.series, "series")
        horizon = whole_number(horizon, "horizon", most=len(sample.index))
        target = Target.of(sample.units.get(series, Unit()), sample.index, horizon, True)
        outcomes, probs = target.outcomes(sample.values[:, row])[:, -1], chances(prob)
        design = _design(sample)
        found = [_regress(design, outcomes, each) for each in probs]
        fitted = design[np.isfinite(design).all(axis=1)] @ np.transpose(found)
        if crossed := rearranged(fitted, probs)[1].sum():
            warn(
                f"The quantiles that these coefficients give cross on {crossed} of {len(fitted)} dates. Sort them on "
                "each date before use, as `cs.backtest` does.",
                DataNotice,
            )
        return Summary(found, pd.Index(probs, name="prob"), ["const", *sample.series])

    def predict(
        self, sample: Sample, rows: list[int], sums: Array, horizons: Sequence[int], rng: np.random.Generator
    ) -> Predictive:
        """:meta private:"""
        design, outcomes, levels = _design(sample), [], []
        for row, own in zip(rows, sums[:, np.array(horizons) - 1], strict=True):
            # The value of a log is predicted by its change.
            values, is_log = sample.values[:, row], _is_log(sample, row)
            level = values[:, None] * own.sum(axis=1)
            levels.append(level if is_log else np.zeros_like(level))
            outcomes.append(Target(own, "", "").outcomes(values) - levels[-1])

        @cache
        def quantiles(prob: float) -> Array:
            found = [[_regress(design, each, prob) @ design[-1] for each in own.T] for own in outcomes]
            return np.asarray((found + np.array(levels)[:, -1]).T)

        return SkewedT.matching(quantiles)


def rearranged(quantiles: Array, probs: Sequence[float]) -> tuple[Array, Array]:
    """``quantiles`` (..., prob) sorted to rise with ``probs``, and where they crossed by more than rounding."""
    ordered = np.sort(quantiles, axis=-1)[..., np.argsort(np.argsort(probs))]
    return ordered, (np.abs(ordered - quantiles) > 1e-9 * np.abs(quantiles).max(axis=-1, keepdims=True)).any(axis=-1)


def _is_log(sample: Sample, row: int) -> bool:
    return sample.units.get(sample.series[row], Unit()).transform == "log"


def _design(sample: Sample) -> Matrix:
    columns = [np.ones(len(sample.values))]
    for name, values in zip(sample.series, sample.values.T, strict=True):
        latest = Target.of(unit := sample.units.get(name, Unit()), sample.index, 1, True)
        columns.append(np.append(np.nan, latest.outcomes(values)[:-1]) if unit.transform == "log" else values)
    return np.column_stack(columns)


def _regress(design: Matrix, values: Vector, prob: float) -> Vector:
    """Exactly, from the dual linear programme. Rows with a missing value are left out."""
    whole = np.isfinite(design).all(axis=1) & np.isfinite(values)
    _require_rows(design[whole])
    scales, size = np.abs(design[whole]).max(axis=0) + 1e-300, np.abs(values[whole]).max() + 1e-300
    found = optimize.linprog(
        -values[whole] / size, A_eq=(design[whole] / scales).T, b_eq=0 * scales, bounds=(prob - 1, prob)
    )
    return np.asarray(-found.eqlin.marginals * size / scales)


def _require_rows(design: Matrix) -> None:
    if len(design) < design.shape[1] + 3:
        raise DataError(f"It would have {len(design)} dates for {design.shape[1]} coefficients.")

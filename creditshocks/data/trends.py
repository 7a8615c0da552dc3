"""A series less its trend: a polynomial, the Hodrick-Prescott filter on two sides or one, or Hamilton's regression."""

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Indices
from creditshocks.data import checks
from creditshocks.data.arguments import positive_number
from creditshocks.data.dates import calendar
from creditshocks.errors import DataError, DataNotice, warn

# Hodrick and Prescott's lambda. Ravn and Uhlig (2002) scale it by the fourth power of the frequency.
_QUARTERLY_SMOOTHING = 1600
# The Basel Committee's lambda, for credit cycles that are about four times as long as business cycles.
_QUARTERLY_CREDIT_SMOOTHING = 400_000
_DEGREES = {"mean": 0, "linear": 1, "quadratic": 2}
METHODS = (*_DEGREES, "hp", "hamilton")


def cycle(table: pd.DataFrame, method: str, smoothing: float | None) -> pd.Series:
    """The one series of ``table`` less its trend. See ``transforms.detrend`` for the methods."""
    checks.check_finite(table, "data")
    series = table.iloc[:, 0]
    year = calendar.per_year(table.index) if method == "hamilton" else 0
    needed = 4 * year + 2 if year else _DEGREES.get(method, 2) + 2
    if len(series) < needed:
        raise DataError(f"Column {series.name!r} has {len(series)} values, and `method={method!r}` needs {needed}.")
    if method in _DEGREES:
        time = calendar.elapsed(series.index)
        return series - np.polynomial.Polynomial.fit(time, series, _DEGREES[method])(time)
    checks.check_consecutive(series.index, str(series.name))
    if method == "hp":
        from statsmodels.tsa.filters.hp_filter import hpfilter

        weight = _smoothing(smoothing, _QUARTERLY_SMOOTHING, table.index)
        return pd.Series(hpfilter(series.to_numpy(), weight)[0], series.index)
    past = pd.DataFrame({lag: series.shift(lag) for lag in range(2 * year, 3 * year)}).dropna().assign(constant=1.0)
    later = series[past.index]
    return later - past.to_numpy() @ np.linalg.lstsq(past, later)[0]


def one_sided_cycle(series: pd.Series, smoothing: float | None, min_years: int) -> pd.Series:
    """``series`` less its one-sided Hodrick-Prescott trend, once ``min_years`` of values have gone before."""
    weight = _smoothing(smoothing, _QUARTERLY_CREDIT_SMOOTHING, series.index)
    skipped = min_years * calendar.per_year(series.index)
    known = series.dropna()
    if len(known) <= skipped:
        return pd.Series(np.nan, series.index)
    checks.check_finite(known.to_frame(), "data")
    if len(gaps := calendar.gaps(known.index)):
        warn(
            f"{series.name!r} has missing values, the first at {known.index[gaps[0]] + 1}. Its trend was carried "
            "across them.",
            DataNotice,
        )
    trend = one_sided_trend(known.to_numpy(), calendar.elapsed(known.index), weight)
    return (known - trend).iloc[skipped:].reindex(series.index)


def one_sided_trend(values: Array, times: Indices, smoothing: float) -> Array:
    """At each of ``times``, the last point of the Hodrick-Prescott trend of the values up to then.

    That is the Kalman filter's estimate of a level whose slope is a random walk, and which is observed with noise of
    ``smoothing`` times the variance of the slope's steps. The noise has variance one here. Nothing is assumed about
    the start, so the trend passes through the first two values and the result is exact.
    """
    trend = np.array(values, dtype=float)
    if len(values) < 3:
        return trend
    transition = np.array([[1.0, 1.0], [0.0, 1.0]])
    # A step of the slope moves the level in the same period.
    step_covariance = np.ones((2, 2)) / smoothing

    # The level and slope that the first two values give. Any steps between the two make the slope less certain.
    distance = times[1] - times[0]
    slope_variance = (2 + np.sum(np.arange(distance) ** 2) / smoothing) / distance**2
    state = np.array([values[1], (values[1] - values[0]) / distance])
    covariance = np.array([[1.0, 1 / distance], [1 / distance, slope_variance]])

    for row in range(2, len(values)):
        for _ in range(times[row] - times[row - 1]):
            state = transition @ state
            covariance = transition @ covariance @ transition.T + step_covariance
        gain = covariance[:, 0] / (covariance[0, 0] + 1)
        state = state + gain * (values[row] - state[0])
        covariance = covariance - np.outer(gain, covariance[0])
        trend[row] = state[0]
    return trend


def _smoothing(given: float | None, quarterly: float, index: pd.PeriodIndex) -> float:
    """The user's lambda, or else the ``quarterly`` one at the frequency of ``index``."""
    if given is None:
        return quarterly * (calendar.per_year(index) / 4) ** 4
    return positive_number(given, "smoothing")

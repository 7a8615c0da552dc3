"""Whether the model has left autocorrelation, outliers or a pattern of variance in its residuals."""

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.data.sample import Sample
from creditshocks.dims import SAMPLE, SERIES, TIME
from creditshocks.lazy import special
from creditshocks.structural.tables import Summary

# A normal error is this many deviations out once in 500 million draws.
FAR = 6.0
# The most dates that a warning names.
_NAMED = 6
# The Ljung-Box test looks at so many more lags than the model has.
_EXTRA_LAGS = 8
# The rounds in which outliers are set aside, and the least variance that a series' ordinary dates are taken to have.
_ROUNDS, _LEAST_VARIANCE = 3, 0.05
# A day in the first period that the pandemic shook.
_PANDEMIC = "2020-03-15"
# The share of dates that count as loud. A series' shocks there are misjudged if they are off by more than this factor,
# and an F test rejects at this level.
_LOUD_SHARE, _MISJUDGED, _LEVEL = 0.2, 1.5, 0.001


def autocorrelation_table(residuals: xr.DataArray, model_lags: int) -> pd.DataFrame:
    """Ljung-Box tests on the posterior mean of (chain, draw, time, series) residuals, one row a series.

    Each test looks at eight more lags than the model has, or as many as a short sample allows, and gives up a degree
    of freedom for each of the model's.
    """
    mean = residuals.mean(SAMPLE).transpose(SERIES, TIME)
    rows, dates = (mean - mean.mean(TIME)).to_numpy(), mean.sizes[TIME]
    lags = min(model_lags + _EXTRA_LAGS, dates - 2)
    squares = sum((rows[:, lag:] * rows[:, :-lag]).sum(axis=1) ** 2 / (dates - lag) for lag in range(1, lags + 1))
    statistic = dates * (dates + 2) * squares / (rows**2).sum(axis=1) ** 2
    columns = {"lags": lags, "Ljung-Box": statistic, "p-value": special.chdtrc(max(lags - model_lags, 1), statistic)}
    return Summary(columns, index=list(mean[SERIES].to_numpy()))


def outlier_sizes(residuals: Matrix) -> Matrix:
    """The sizes of standardised residuals (time, series), in standard deviations of their series' ordinary dates.

    An outlier inflates the variance that it is measured by, so those beyond ``FAR`` are set aside.
    """
    squares, wild = residuals**2, np.zeros(residuals.shape, dtype=bool)
    for _ in range(_ROUNDS):
        others = (squares.sum(axis=0, where=~wild) - squares * ~wild) / ((~wild).sum(axis=0) - ~wild)
        # Tiny residuals all round, as in an overfitted model, must not make an ordinary one look wild.
        sizes = np.sqrt(squares / np.maximum(others, _LEAST_VARIANCE))
        wild = sizes > FAR
    return np.asarray(sizes)


def pandemic_start(index: pd.PeriodIndex) -> pd.Period | None:
    """The first period that the pandemic shook, if ``index`` has it."""
    start = pd.Period(_PANDEMIC, freq=index.freq)
    return start if start in index else None


def outlier_warnings(residuals: Matrix, sample: Sample) -> list[str]:
    """A warning if any standardised residuals (time, series) lie far outside the predictive distribution."""
    sizes = outlier_sizes(residuals)
    wild = sizes > FAR
    if not wild.any():
        return []
    worst, count = sizes.max(axis=1), int(wild.any(axis=1).sum())
    dates = ", ".join(map(str, sample.index[np.sort(np.argsort(-worst)[: min(count, _NAMED)])]))
    if count > _NAMED:
        dates += f" and {count - _NAMED} more dates"
    return [
        f"The residuals of {dates} lie far outside the "
        f"predictive: that of {sample.series[sizes.max(axis=0).argmax()]!r} in {sample.index[worst.argmax()]} is "
        f"{worst.max():.0f} times its usual size. Such dates can decide the responses and every band. "
        f"{_remedy(sample, wild)}"
    ]


def common_slope_warnings(residuals: Array, loudness: Vector, sample: Sample) -> list[str]:
    """A warning if one slope for all shocks misjudges a series on the dates of the highest ``loudness``.

    That is what the covariates add to the log variance. ``residuals`` (chain, draw, time, series) are standardised.
    """
    squares, loud = np.square(residuals).mean(axis=(0, 1)), loudness > np.quantile(loudness, 1 - _LOUD_SHARE)
    if not loud.any():
        return []
    ratios = squares[loud].mean(axis=0) / squares[~loud].mean(axis=0)
    below = special.fdtr(loud.sum(), (~loud).sum(), ratios)
    misjudged = (np.minimum(below, 1 - below) < _LEVEL / 2) & (np.abs(np.log(ratios)) > 2 * np.log(_MISJUDGED))
    if not misjudged.any():
        return []
    worst = np.abs(np.log(ratios) * misjudged).argmax()
    return [
        f"On the fifth of dates on which the `covariates` raise the volatility most, the shocks of "
        f"{sample.series[worst]!r} are {np.sqrt(ratios[worst]):.1f} times as large as `Common` expects. Its tails are "
        f"then too {'wide' if ratios[worst] < 1 else 'narrow'}, in a crisis and in a stress scenario. `Stochastic` "
        "gives each shock its own slopes."
    ]


def _remedy(sample: Sample, wild: Array) -> str:
    """The volatility to advise. Any other than an episode would discount a financial crisis along with the pandemic."""
    start = pandemic_start(sample.index)
    if start is not None and (sample.index[wild.any(axis=1)].year == start.year).any():
        return f"Fit with `volatility=cs.volatility.Episode({str(start)!r})`, which discounts the pandemic alone."
    return (
        "Fit with `volatility=cs.volatility.Common(outliers=True)`, or with `Stochastic(outliers=True)` where one "
        "series jumps alone. Both also discount what those dates say of credit shocks, so compare the results."
    )

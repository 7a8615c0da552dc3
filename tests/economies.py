"""Small data sets and short runs that many tests share."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

import creditshocks as cs
from creditshocks.diagnostics.mixing import rhat_and_ess

QUIET = {"progressbar": False, "compute_convergence_checks": False}


def table(values, names="abcdef"):
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    return pd.DataFrame(
        values, pd.period_range("1980Q1", periods=len(values), freq="Q"), list(names)[: values.shape[1]]
    )


def noise(rows, columns=2, seed=0):
    """Correlated series, away from zero and on unequal scales, so that standardising has work to do."""
    shocks = np.random.default_rng(seed).standard_normal((rows, columns))
    return table((shocks + 0.5 * shocks[:, :1]) * np.arange(1, columns + 1) ** 2 + 3)


def ragged(rows=62, seed=0):
    """Monthly: "a" is complete, "b" is quarterly from its second quarter, and "c" starts late, skips and ends early."""
    data = noise(rows, 3, seed).set_axis(pd.period_range("1980-01", periods=rows, freq="M"))
    data["b"] = data["b"].rolling(3).mean().where(data.index.month % 3 == 0)
    data.iloc[2, 1] = data.iloc[[0, 1, 2, 3, 20, -1], 2] = np.nan
    return data


def two_volatilities(rows=120, seed=0):
    """Calm and turbulent spells of 20 periods. Returns the data and whether each date is turbulent."""
    rng = np.random.default_rng(seed)
    turbulent = np.arange(rows) // 20 % 3 == 1
    values = np.zeros((rows, 2))
    for t in range(1, rows):
        values[t] = 0.4 * values[t - 1] + (3.0 if turbulent[t] else 0.6) * rng.standard_normal(2) - 2 * turbulent[t]
    return table(values), turbulent


@cache
def _us_credit():
    return cs.datasets.us_credit()


def credit(rows=90, columns=("gdp", "spread")):
    return _us_credit().iloc[:rows][list(columns)].copy()


def quick(model, draws=100, **arguments):
    return model.fit(draws, **({"tune": 50, "chains": 2, "random_seed": 1} | QUIET | arguments))


def posterior(fit):
    return cs.compat.groups_of(fit.idata)["posterior"]


def mean_and_error(draws):
    """The mean of each element of (chain, draw, ...) and its Monte Carlo standard error."""
    flat = np.asarray(draws, dtype=float)
    flat = flat.reshape(*flat.shape[:2], -1)
    with np.errstate(all="ignore"):
        ess = np.nan_to_num(rhat_and_ess(flat)[1], nan=1.0)
    return flat.mean(axis=(0, 1)), flat.std(axis=(0, 1)) / np.sqrt(ess) + 1e-12


def assert_mean(draws, expected, floor=0.0):
    """Within 4.5 standard errors. ``floor`` is the least error, for events too rare to have been drawn."""
    mean, error = mean_and_error(draws)
    assert (np.abs(mean - np.ravel(expected)) / np.maximum(error, floor)).max() < 4.5


def assert_same_distribution(first, second):
    """The share of draws below each pooled decile and median agrees, within 4.5 standard errors."""
    first, second = (
        np.asarray(draws.transpose("chain", "draw", ...) if isinstance(draws, xr.DataArray) else draws)
        for draws in (first, second)
    )
    pooled = np.concatenate([draws.reshape(-1, *draws.shape[2:]) for draws in (first, second)])
    for cut in np.quantile(pooled, [0.1, 0.5, 0.9], axis=0):
        (one, error), (other, other_error) = (mean_and_error(draws <= cut) for draws in (first, second))
        assert (np.abs(one - other) / np.hypot(error, other_error)).max() < 4.5

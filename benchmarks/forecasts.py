"""The priors' forecasts: against Giannone, Lenza and Primiceri's table 2, and against an AR(2) on the battery.

Name "regimes" for the default prior against the sparse one in models with regimes.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.battery import DEVELOPMENT, HELD_OUT, table
from benchmarks.convergence import regime_models
from benchmarks.fits import QUIET

SMALL, MEDIUM = ["RGDP", "PGDP", "FedFunds"], ["Cons", "Inv", "Hours", "RealComp"]
# Mean squared errors of those three, a quarter and a year ahead, by the number of series.
PUBLISHED = {
    3: [[9.61, 1.32, 1.04], [3.85, 1.45, 0.32]],
    7: [[7.97, 1.35, 1.03], [3.42, 1.58, 0.31]],
    22: [[8.18, 1.10, 1.00], [3.97, 0.96, 0.36]],
}


def _ahead(lag_coefs: np.ndarray, constant: np.ndarray, history: np.ndarray) -> np.ndarray:
    """(step, series): the median over draws of the next four periods' expectations."""
    lags = lag_coefs.shape[1]
    path = [np.broadcast_to(row, constant.shape) for row in history[-lags:]]
    for _ in range(4):
        path.append(constant + np.einsum("dlij,ldj->di", lag_coefs, np.array(path[: -lags - 1 : -1])))
    return np.median(path[lags:], axis=1)


def _forecast(data: pd.DataFrame, lags: int, prior: Any, origin: int) -> np.ndarray:
    """From the rows before ``origin``. With no prior, from each series' least-squares AR(2)."""
    known = data.to_numpy()[:origin]
    if prior is None:
        fits = np.array([np.linalg.lstsq(np.c_[y[1:-1], y[:-2], np.ones(origin - 2)], y[2:])[0] for y in known.T])
        return _ahead(np.array([[np.diag(fits[:, 0]), np.diag(fits[:, 1])]]), fits[None, :, 2], known)
    with warnings.catch_warnings(action="ignore"):
        fit = cs.VAR(data.iloc[:origin], lags, prior=prior).fit(250, tune=50, chains=1, cores=1, omit="all", **QUIET)
    return _ahead(fit.idata.posterior["lag_coefs"].data[0], fit.idata.posterior["exog_coefs"].data[0, ..., 0], known)


def squared_errors(data: pd.DataFrame, lags: int, prior: Any, origins: range) -> np.ndarray:
    """(2, series): their means one and four periods ahead, from expanding samples."""
    forecast = partial(_forecast, data, lags, prior)
    forecast(origins[0])  # compiled once, for both workers
    with ProcessPoolExecutor(2) as pool:
        forecasts = np.array(list(pool.map(forecast, origins)))
    outcomes = np.array([data.shift(-step).to_numpy()[origins] for step in (0, 3)])
    return np.nanmean((outcomes - forecasts[:, [0, 3]].swapaxes(0, 1)) ** 2, axis=1)


def over_published(size: int, prior: Any) -> np.ndarray:
    """(2, 3): our errors in their design, over theirs."""
    data = table("benchmarks/glp2015_quarterly")
    others = {3: [], 7: MEDIUM, 22: list(data.columns.drop([*SMALL, "Inv"]))}[size]
    errors = squared_errors(data[SMALL + others], 5, prior, range(64, 200))[:, :3]
    return errors * 100**2 / np.array([[1], [16]]) / PUBLISHED[size]


def over_autoregression(data: pd.DataFrame, prior: Any) -> np.ndarray:
    """(2,): the geometric mean over series, from about 60 origins in the last three fifths of the sample to 2019."""
    data = data.loc[:"2019"]
    first, lags = 2 * len(data) // 5, 6 if data.index.freqstr == "M" else 4
    origins = range(first, len(data), max(1, round((len(data) - first) / 60)))
    ratios = squared_errors(data, lags, prior, origins) / squared_errors(data, lags, None, origins)
    return np.exp(np.log(ratios).mean(axis=1))


def _regime_scores(name: str, kind: str, sparse: bool, origin: int) -> np.ndarray:
    """(score, step, series): the squared errors of the medians, and the CRPS, of the next four periods."""
    case, options = HELD_OUT[name], {"prior": cs.priors.NormalGamma(sparse=sparse)}
    data, model = case.load(), regime_models(case, **options)[kind]
    if sparse and kind == "Markov":
        model = model.replace(transition_prior=(2, 1))
    with warnings.catch_warnings(action="ignore"):
        fit = model.replace(data=data.iloc[:origin]).fit(60, tune=15, chains=1, cores=1, omit="all", **QUIET)
        paths = np.concatenate([fit.forecast(4, random_seed=seed).to_numpy()[0] for seed in range(8)])
    outcome = data.to_numpy()[origin : origin + 4]
    crps = np.abs(paths - outcome).mean(axis=0) - np.abs(paths - np.roll(paths, 7, axis=0)).mean(axis=0) / 2
    return np.array([(np.median(paths, axis=0) - outcome) ** 2, crps])


def regimes_over_sparse(name: str, kind: str) -> np.ndarray:
    """(2,): mean squared errors and CRPS under the default prior over those under the sparse one.

    Both are geometric means over the series and one to four periods ahead, from 16 origins in the last half of the
    sample to 2019.
    """
    length = len(HELD_OUT[name].load().loc[:"2019"])
    origins = np.linspace(length // 2, length - 4, 16).astype(int).tolist()
    _regime_scores(name, kind, False, origins[0])  # compiled once, for both workers
    with ProcessPoolExecutor(2) as pool:
        default, sparse = (
            np.mean(list(pool.map(partial(_regime_scores, name, kind, own), origins)), axis=0) for own in (False, True)
        )
    return np.exp(np.log(default / sparse).mean(axis=(1, 2)))


def regimes() -> None:
    for kind in ("threshold", "Markov", "mixture", "smooth"):
        ratios = np.array([regimes_over_sparse(name, kind) for name in HELD_OUT])
        print(kind, ratios.T.round(2).tolist(), "means", np.exp(np.log(ratios).mean(axis=0)).round(2), flush=True)


def main() -> None:
    default, learned = cs.priors.NormalGamma(), cs.priors.Hierarchical()
    for name, case in (HELD_OUT | DEVELOPMENT).items():
        for prior in (default, cs.priors.NormalGamma(sparse=True)):
            ratios = over_autoregression(case.load(), prior)
            print(name, prior.briefly(), "over an AR(2):", ratios.round(2), flush=True)
    for prior, size in [(default, 3), (default, 7), (learned, 3), (learned, 7), (learned, 22)]:
        ratios = over_published(size, prior)
        print(type(prior).__name__, size, ratios.round(3).tolist(), "means", ratios.mean(axis=1).round(3), flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["regimes"]:
        regimes()
    else:
        main()

"""An economy whose growth at risk is known: tight conditions lower its growth and raise the variance of its shocks.

``python -m benchmarks.known.vulnerable`` prints how far the estimated quantiles are from the true ones.
"""

from typing import Any

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.fits import QUIET

CONSTANT, LAGS, ROOT = np.array([2.0, 0.0]), np.array([[0.3, -0.7], [0.0, 0.85]]), np.array([[2.0, 0.0], [-0.1, 0.4]])
HORIZON, PROBS = 4, [0.05, 0.95]


def step(state: np.ndarray, slope: float, rng: np.random.Generator) -> np.ndarray:
    """The next quarter's growth and conditions."""
    scale = np.exp(0.5 * slope * np.arcsinh(state[..., 1:]))
    return CONSTANT + state @ LAGS.T + scale * rng.standard_normal(state.shape) @ ROOT.T


def simulate(seed: int, slope: float = 1.0, quarters: int = 300) -> tuple[pd.DataFrame, np.ndarray]:
    """The data, and the true quantiles (time, prob) of mean growth over the year after each date but the first."""
    rng, values = np.random.default_rng(seed), np.zeros((quarters, 2))
    for t in range(1, quarters):
        values[t] = step(values[t - 1], slope, rng)
    state, growth = np.repeat(values[1:, None], 4000, axis=1), 0.0
    for _ in range(HORIZON):
        state = step(state, slope, rng)
        growth += state[..., 0] / HORIZON
    data = pd.DataFrame(values, pd.period_range("1950Q1", periods=quarters, freq="Q"), ["gdp", "conditions"])
    return data, np.quantile(growth, PROBS, axis=1).T


def errors(fit: Any, truth: np.ndarray) -> np.ndarray:
    """(prob,): the mean absolute error of each quantile."""
    return np.abs(fit.at_risk("gdp", HORIZON, PROBS).to_numpy() - truth).mean(axis=0)


def main(samples: int = 20) -> None:
    for slope in (1.0, 0.0):
        found, covered = [], 0
        for seed in range(100, 100 + samples):
            data, truth = simulate(seed, slope, 200)
            blocks = (cs.volatility.Common(covariates=own, outliers=True) for own in ("conditions", ()))
            fits = [cs.VAR(data, 1, volatility=block).fit(250, tune=200, omit="all", **QUIET) for block in blocks]
            found.append([errors(fit, truth) for fit in fits])
            row = fits[0].summary(0.9).loc["volatility_slope", "conditions"]
            covered += row["lower"] < slope < row["upper"]
        ours, without = np.mean(found, axis=0).round(2)
        print(f"Slope {slope:g}: errors {ours} with the covariate and {without} without. ", end="")
        print(f"The 90% band covers the slope in {covered} of {samples} samples.", flush=True)


if __name__ == "__main__":
    main()

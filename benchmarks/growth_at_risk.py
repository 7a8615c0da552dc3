"""Growth at risk out of sample: ``python -m benchmarks.growth_at_risk design | record [ECONOMY ...] | others``.

"design" scores the candidates on the data that the defaults were chosen on. "record" scores the chosen model on the
data that were held out, and "others" every candidate on the United States. They give the tables of
docs/forecast-record.md.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.battery import table

Common, Stochastic = cs.volatility.Common, cs.volatility.Stochastic
CONDITIONS, REGRESSION, CHOSEN = "conditions", "quantile regression", "VAR with the covariate"
# With all three quantiles, those of the regression that cross are sorted, which helps it after 2020.
ASKED = {"series": "gdp", "mean_growth": True, "prob": [0.05, 0.5, 0.95], "yardsticks": False, "progressbar": False}


def united_states(last: str | None = None) -> pd.DataFrame:
    """With the Chicago Fed's index."""
    return _growth_beside("benchmarks/us_macro_nfci_quarterly", "GDPC1", "NFCI")[:last]


def euro_area() -> pd.DataFrame:
    """With the net share of banks that tightened their standards for firms, dated by the survey's round."""
    return _growth_beside("ea_lending_quarterly", "GDP", "BLS_STANDARDS")


def _growth_beside(name: str, output: str, conditions: str) -> pd.DataFrame:
    raw = cs.read_series(Path(os.environ["CREDITSHOCKS_DATA"]) / f"{name}.csv")
    data = cs.units.combine(cs.transforms.log_difference(raw[[output]], "annualised"), raw[[conditions]])
    return data.rename(columns={output: "gdp", conditions: CONDITIONS}).dropna()


def country(code: str) -> pd.DataFrame:
    """With the IMF's index, from 1973 to 2016."""
    panel = table("panels/brownlees_souza2021_quarterly")
    return panel.loc[panel["country"] == code, ["gdp_growth", "nfci"]].set_axis(["gdp", CONDITIONS], axis=1).dropna()


class Economy(NamedTuple):
    load: Callable[[], pd.DataFrame]
    start: str


# Besides the United States, twelve countries have an index of their own. The three largest are held out.
DESIGN = {"US to 1992": Economy(partial(united_states, "1992Q4"), "1983Q1")} | {
    code: Economy(partial(country, code), "1984Q1")
    for code in ("AUS", "CAN", "CHE", "ESP", "FRA", "ITA", "KOR", "MEX", "SWE")
}
HELD_OUT = {"US": Economy(united_states, "1993Q1"), "EA": Economy(euro_area, "2010Q1")} | {
    code: Economy(partial(country, code), "1984Q1") for code in ("DEU", "GBR", "JPN")
}

FOLLOWING = {"covariates": CONDITIONS, "outliers": True}
PERSISTENT = {"persistence_prior": (20, 1.5), "sd_prior": 0.5, "slope_sd": 0.5}
CANDIDATES: dict[str, Callable[[pd.DataFrame], Any]] = {
    REGRESSION: cs.yardsticks.QuantileRegression,
    CHOSEN: lambda data: cs.VAR(data, 2, volatility=Common(**FOLLOWING)),
    "VAR without it": lambda data: cs.VAR(data, 2, volatility=Common(outliers=True)),
    "persistent AR(1)": lambda data: cs.VAR(data, 2, volatility=Common(**FOLLOWING, **PERSISTENT)),
    "no outliers": lambda data: cs.VAR(data, 2, volatility=Common(covariates=CONDITIONS)),
    "by shock": lambda data: cs.VAR(data, 2, volatility=Stochastic(**FOLLOWING)),
    "growth as a covariate too": lambda data: cs.VAR(
        data, 2, volatility=Common(covariates=[CONDITIONS, "gdp"], outliers=True)
    ),
    "four lags": lambda data: cs.VAR(data, 4, volatility=Common(**FOLLOWING)),
    "sparse prior": lambda data: cs.VAR(
        data, 2, prior=cs.priors.NormalGamma(sparse=True), volatility=Common(**FOLLOWING)
    ),
}


def _design_losses(candidate: str, name: str) -> np.ndarray:
    """At one and four quarters, from short chains."""
    economy = DESIGN[name]
    models = {candidate: CANDIDATES[candidate](economy.load())}
    with warnings.catch_warnings(action="ignore"):
        record = cs.backtest(
            models, economy.start, [1, 4], draws=150, tune=100, chains=1, cores=1, random_seed=1, **ASKED
        )
    return record.table()["loss 5%"].to_numpy()


def design() -> None:
    print("| Candidate | US to 1992, 1 | 4 | Nine countries, 1 | 4 | All ten |\n|---|--:|--:|--:|--:|--:|")
    losses = {}
    with ProcessPoolExecutor(2) as pool:
        for candidate in CANDIDATES:
            losses[candidate] = np.array(list(pool.map(partial(_design_losses, candidate), DESIGN)))
            logs = np.log(losses[candidate] / losses[REGRESSION])
            ratios = np.exp([*logs[0], *logs[1:].mean(axis=0), logs.mean()])
            print(f"| {candidate} | {' | '.join(f'{own:.2f}' for own in ratios)} |", flush=True)


def record(name: str) -> None:
    """At default settings."""
    data, began = HELD_OUT[name].load(), time.perf_counter()
    models = {key: CANDIDATES[key](data) for key in (CHOSEN, "VAR without it", REGRESSION)}
    models |= {"historical": cs.yardsticks.Historical(data["gdp"]), "GARCH": cs.yardsticks.GARCH(data["gdp"])}
    whole = cs.backtest(models, HELD_OUT[name].start, [1, 4], random_seed=1, **ASKED)
    records = {name: whole}
    if data.index[-1].year > 2020:
        records[f"{name} without 2020"] = whole.without("2020")
    for words, own in records.items():
        scores = own.table().loc["gdp"]
        found = scores[["forecasts", "loss 5%", "below 5%"]].assign(
            over_regression=scores["loss 5%"] / scores["loss 5%"].xs(REGRESSION, level="model"),
            p_value=own.diebold_mariano("quantile_loss", REGRESSION).loc["gdp", "p_value"],
            median_loss=scores["loss 50%"] / scores["loss 50%"].xs("VAR without it", level="model"),
        )
        print(words, found.round(3).to_string(), sep="\n", flush=True)
    print(f"That took {time.perf_counter() - began:.0f} s.", flush=True)


def others() -> None:
    data, start = united_states(), HELD_OUT["US"].start
    whole = cs.backtest(
        {name: build(data) for name, build in CANDIDATES.items()}, start, [1, 4], random_seed=1, **ASKED
    )
    for own in (whole, whole.without("2020")):
        losses, below = (own.table().loc["gdp", column].unstack("horizon") for column in ("loss 5%", "below 5%"))
        print(pd.concat({"over the regression": losses / losses.loc[REGRESSION], "below": below}, axis=1).round(3))


if __name__ == "__main__":
    if sys.argv[1:] == ["design"]:
        design()
    elif sys.argv[1:] == ["others"]:
        others()
    else:
        for economy in sys.argv[2:] or HELD_OUT:
            record(economy)

"""The manual's how-tos, run on known economies. Name "2020", "2008", "compare" or "others" to run a part."""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.known.designs import (
    DESIGNS,
    HORIZON,
    LAGS,
    QUICK,
    SIZE,
    SLOW,
    Design,
    linear_economy,
    loud_economy,
    regime_economy,
)
from benchmarks.known.economy import Drawn
from benchmarks.known.study import SHORT, bands, scored

volatility = cs.volatility
COMMON = volatility.Common(outliers=True)


def _each(work: Callable[[int], list[dict[str, Any]]], samples: int) -> pd.DataFrame:
    """The rows that ``work`` gives for each seed. The first compiles the kernels, once for both workers."""
    first = work(0)
    with ProcessPoolExecutor(2) as pool:
        return pd.DataFrame([row for rows in (first, *pool.map(work, range(1, samples))) for row in rows])


# A pandemic

_LINEAR = Design("Four series", lambda: linear_economy(QUICK, "loans"), 92, "linear")
# Here the effect is five times as large in the crisis, and so a linear VAR's answer depends on the weight of that.
_KINKED = Design("Kinked", regime_economy(QUICK, "loans", "threshold", 0.03, 1.5, effect=-1.0, kink=True), 92, "linear")
_DATES = pd.period_range("2003Q1", periods=_LINEAR.dates, freq="Q")
# In standard deviations of the shocks to growth, inflation, loans and the spread. The pandemic's are about the size of
# the euro area's residuals.
_CRISIS = {"2008Q3": [0, 0, 0, 3], "2008Q4": [0, 0, 0, 5], "2009Q1": [0, 0, 0, 2]}
_PANDEMIC = {
    "2020Q1": [-6, -1, 4, 2],
    "2020Q2": [-20, -3, 5, 1],
    "2020Q3": [19, 1, -2, -2],
    "2020Q4": [0, 0, -2, 0],
    "2021Q1": [1, 3, 0, 0],
    "2021Q2": [3, 1, -2, 0],
    "2021Q3": [3, 1, 0, 0],
}
_TREATMENTS: dict[str, dict[str, Any]] = {
    "None": {},
    "Common(outliers=True)": {"volatility": COMMON},
    "Stochastic(outliers=True)": {"volatility": volatility.Stochastic(outliers=True)},
    "StudentT()": {"volatility": volatility.StudentT()},
    "Episode": {"volatility": volatility.Episode("2020Q1")},
    "Dummies for 2020": {"dummies": ["2020Q1", "2020Q2", "2020Q3", "2020Q4"]},
    "Dummies for 2020 and 2021": {"dummies": list(map(str, pd.period_range("2020Q1", "2021Q4", freq="Q")))},
    "Data to 2019": {},
}


def _on_dates(shocks: dict[str, list[int]]) -> np.ndarray:
    return pd.DataFrame(shocks).T.reindex(_DATES.astype(str), fill_value=0).to_numpy(dtype=float)


def with_pandemic(design: Design, seed: int, spreads: bool) -> Drawn:
    """A sample with a credit crisis, and a pandemic that either ``spreads`` as other shocks do or is only added."""
    economy, pandemic = design.economy, _on_dates(_PANDEMIC)
    shocks = _on_dates(_CRISIS) + pandemic if spreads else _on_dates(_CRISIS)
    values, stress = economy.simulate(len(_DATES), 1, np.random.default_rng(seed), shocks)
    observed = values[:, 0] if spreads else values[:, 0] + pandemic * np.diag(economy.impact[0])
    return Drawn(pd.DataFrame(observed, _DATES, economy.series), stress[:, 0])


def _treated(kinked: bool, spreads: bool, seed: int) -> list[dict[str, Any]]:
    design = _KINKED if kinked else _LINEAR
    drawn, rows = with_pandemic(design, seed, spreads), []
    for name, options in _TREATMENTS.items():
        data = drawn.data[:"2019"] if name == "Data to 2019" else drawn.data
        fit = cs.VAR(data, LAGS, **options).fit(random_seed=seed, **SHORT)
        rows += [row | {"quantity": name} for row in bands(fit, design, drawn, seed)]
    return rows


def pandemic(samples: int = 100) -> None:
    for spreads in (False, True):
        found = _each(partial(_treated, False, spreads), samples)
        error = ((found["median"] - found["truth"]) ** 2).groupby(found["quantity"]).mean() ** 0.5
        print("The pandemic", "spreads as other shocks do" if spreads else "is added to the data")
        print(scored(found).loc["irf"].assign(rmse=error).round(2).to_string(), flush=True)


def discounted_crisis(samples: int = 60) -> None:
    estimates = _each(partial(_treated, True, False), samples).pivot(index="seed", columns="quantity", values="median")
    error = (estimates.sub(estimates["Data to 2019"], axis=0) ** 2).mean() ** 0.5
    print("An effect of {:.2f} in calm times, and {:.2f} in the crisis".format(*_KINKED.economy.irf(HORIZON, SIZE)))
    print(pd.DataFrame({"estimate": estimates.mean(), "distance from the data to 2019": error}).round(2), flush=True)


# Comparing models

_RIVALS = [
    Design("Linear, volatility follows the spread", loud_economy(SLOW, ""), 200, "threshold"),
    Design("Linear, hidden loud spells", regime_economy(QUICK, "", "markov", 0.25, 2.0), 200, "threshold"),
    Design("Threefold effect", regime_economy(QUICK, "", "threshold", 0.3, 1.5, effect=-0.5), 200, "threshold"),
    Design("Fivefold effect", regime_economy(QUICK, "", "threshold", 0.3, 1.5, effect=-1.0), 200, "threshold"),
]
# What both models are given, and what the threshold model alone is.
_RECIPES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Conjugate, constant variance": ({"prior": cs.priors.Conjugate()}, {}),
    "Common": ({"volatility": COMMON}, {}),
    "Common, shared covariance": ({"volatility": COMMON}, {"covariance": "shared"}),
}


def _compared(rival: int, seed: int) -> list[dict[str, Any]]:
    design, rows = _RIVALS[rival], []
    data = design.sample(seed).data
    for recipe, (both, own) in _RECIPES.items():
        models = {"linear": cs.VAR(data, LAGS, **both), "threshold": design.model_of(data, **both, **own)}
        fits = {name: model.fit(random_seed=seed, **SHORT) for name, model in models.items()}
        table = cs.compare(fits, evidence=False, cores=1).table
        gap = table["loo"]["threshold"] - table["loo"]["linear"]
        rows.append({"recipe": recipe, "ahead": gap > 0, "clearly ahead": gap > 2 * table["loo_gap_se"].max()})
    return rows


def compare(samples: int = 40) -> None:
    for rival, design in enumerate(_RIVALS):
        print(f"{design.name}: the share of samples in which the threshold model is, by LOO,")
        print(_each(partial(_compared, rival), samples).groupby("recipe").mean().round(2).to_string(), flush=True)


# The other how-tos


def _others(seed: int) -> list[dict[str, Any]]:
    kink, linear, rng = DESIGNS["Kink"], DESIGNS["Linear"], np.random.default_rng(seed)
    drawn = kink.sample(seed)
    fit = kink.model_of(drawn.data, volatility=COMMON).fit(random_seed=seed, **SHORT)
    covered = {
        f"under stress, with Common: {row['response']}, {row['quantity']}": row["lower"] <= row["truth"] <= row["upper"]
        for row in bands(fit, kink, drawn, seed)
    }
    path = np.array([2.6, 3.0, 3.4, 3.4])
    stress = fit.identify().scenario(8, {"spread": path.tolist()}, driven_by="spread", random_seed=seed)
    effects = {
        "scenario: estimated effect": float(stress.difference.sel(series="gdp").sum("time").median()),
        "scenario: true effect": kink.economy.scenario(drawn, path, 8, rng),
    }
    following = volatility.Common(covariates=["spread"], outliers=True)
    risk = cs.VAR(drawn.data, LAGS, volatility=following).fit(random_seed=seed, **SHORT).at_risk("gdp", 4)
    outcome = drawn.data["gdp"].rolling(4).mean().shift(-4).to_timestamp().reindex(risk.get_index("time"))
    effects["growth at risk: outcomes under the 5% quantile"] = (outcome < risk.to_numpy())[outcome.notna()].mean()

    drawn = linear.sample(seed)
    gaps = drawn.data.copy()
    gaps.iloc[rng.choice(np.arange(LAGS, len(gaps) - 1), len(gaps) // 5, replace=False), 0] = np.nan
    (row,) = bands(linear.model_of(gaps, missing="estimate").fit(random_seed=seed, **SHORT), linear, drawn, seed)
    covered["gaps: a fifth of growth missing"] = row["lower"] <= row["truth"] <= row["upper"]
    signs = cs.Signs({"spread": {"spread": "+", "rate": "-"}}, horizons=[0, 1])
    svar = linear.model_of(drawn.data).fit(random_seed=seed, **SHORT).identify(signs, random_seed=seed)
    lower, upper = (
        svar.irf(HORIZON, responses="gdp", size=("spread", SIZE)).sum("horizon").quantile([0.05, 0.95]).to_numpy()
    )
    covered["sign restrictions"] = lower <= row["truth"] <= upper
    effects["sign restrictions: width over the recursive band's"] = (upper - lower) / (row["upper"] - row["lower"])
    return [{f"coverage, {name}": own for name, own in covered.items()} | effects]


def others(samples: int = 50) -> None:
    print(_each(_others, samples).mean().round(2).to_string(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts: dict[str, Callable[[], None]] = {
        "2020": pandemic,
        "2008": discounted_crisis,
        "compare": compare,
        "others": others,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()

"""The Federal Reserve's 2025 severely adverse scenario, and a backtest."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.battery import table
from benchmarks.fits import QUIET
from benchmarks.forecasts import MEDIUM, SMALL
from benchmarks.measure import Row, best_time, machine_factor

HELD = ["real_gdp_growth", "unemployment", "house_prices", "spread"]


def _wall_time(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def run() -> list[Row]:
    import bvar

    fed = pd.concat(table(f"benchmarks/fed_stress_2025_{name}") for name in ("historic", "severely_adverse"))
    plain = fed[["real_gdp_growth", "unemployment", "cpi_inflation", "treasury_3m", "treasury_10y"]]
    growth = cs.transforms.log_difference(fed[["house_prices", "stock_index"]])
    both = pd.concat([plain, growth, (fed["bbb_yield"] - fed["treasury_10y"]).rename("spread")], axis=1).dropna()
    data, adverse, factor = both[:"2024Q4"], both["2025Q1":][HELD], machine_factor()
    options = {"prior": cs.priors.Conjugate(), "dummies": ["2020Q2", "2020Q3"]}
    linear = cs.VAR(data, 2, **options).fit(**QUIET)
    svar, size = linear.identify(), "4,000 draws, 13 quarters, 8 series, 4 of them held"
    rows = [Row(f"Linear scenario: {size}", best_time(lambda: svar.scenario(13, adverse)), "s", 2 * factor)]

    theirs = bvar.BVAR(2, bvar.NaturalConjugate(), stationary=False, random_state=1)
    theirs.sample(data, 4000, progressbar=False)
    means = np.array(adverse.reindex(columns=data.columns))
    baseline = best_time(lambda: theirs.forecast(13, constraint_mean=means, N_draws=4000, N_burn=0), repeats=1)
    ours = best_time(lambda: linear.forecast(13, conditions=adverse))
    rows.append(Row("The same as a conditional forecast", ours, "s", baseline / 10, baseline, "bvar"))

    for name, model in {
        "threshold": cs.ThresholdVAR(data, 2, threshold_variable="spread", **options),
        "Markov": cs.MarkovSwitchingVAR(data, 2, **options),
    }.items():
        regimes = model.fit(tune=90, **QUIET).identify()
        regimes.median_target().scenario(13, adverse)
        seconds = _wall_time(lambda own=regimes: own.scenario(13, adverse, random_seed=1))
        rows.append(Row(f"The same scenario, {name} model, on two cores", seconds, "s", 30 * factor))

    model = cs.VAR(table("benchmarks/glp2015_quarterly")[SMALL + MEDIUM], 5, prior=cs.priors.Conjugate())
    seconds = _wall_time(lambda: cs.backtest(model, "1975Q1", [1, 4], progressbar=False))
    return [*rows, Row("Backtest: 136 refits, 7 series, 5 lags, conjugate, with yardsticks", seconds, "s", 20 * factor)]

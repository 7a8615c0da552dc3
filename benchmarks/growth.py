"""How time and memory grow at ten times the sample, the series, the draws and the countries."""

import itertools
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.fits import QUIET, sweep_seconds
from benchmarks.measure import Row, apart, best_time
from creditshocks.executors import one_thread

# Periods, series and draws. A chain of 200 draws is enough to time the first two.
SIZES = {"periods": (200, 3, 200), "series": (200, 3, 200), "draws": (200, 3, 1000)}
BLOCKS = {
    "`Hierarchical`": lambda data: cs.VAR(data, 2, prior=cs.priors.Hierarchical()),
    "`StudentT`": lambda data: cs.VAR(data, 2, volatility=cs.volatility.StudentT()),
    "`Episode`": lambda data: cs.VAR(data, 2, volatility=cs.volatility.Episode(data.index[100])),
    "`Common`, outliers": lambda data: cs.VAR(data, 2, volatility=cs.volatility.Common(outliers=True)),
    "`Stochastic`": lambda data: cs.VAR(data, 2, volatility=cs.volatility.Stochastic()),
    "`Breaks`": lambda data: cs.VAR(data, 2, volatility=cs.volatility.Breaks(data.index[len(data) // 2])),
    "Gaps": lambda data: cs.VAR(data.assign(y0=data["y0"].mask(data.index.month == 6)), 2, missing="estimate"),
    "Mixed frequency": lambda data: cs.VAR(
        data.assign(y0=data["y0"].rolling(3).mean().where(data.index.month % 3 == 0)), 2, aggregation={"y0": "average"}
    ),
}


def simulated(rows: int, series: int) -> pd.DataFrame:
    """Persistent series with spells of higher volatility."""
    values = np.random.default_rng(0).standard_normal((rows, series)) * (1 + (np.arange(rows) // 20 % 3 == 1))[:, None]
    for t in range(1, rows):
        values[t] += 0.6 * values[t - 1]
    return pd.DataFrame(values, pd.period_range("1900-01", periods=rows, freq="M"), [f"y{i}" for i in range(series)])


def global_seconds(count: int) -> float:
    """To fit so many countries of three series each, and to compute one shock's responses."""
    wide = simulated(80, 3 * count)
    panel = {f"C{i}": wide.iloc[:, 3 * i : 3 * i + 3].set_axis(["y", "p", "r"], axis=1) for i in range(count)}
    model = cs.GlobalVAR(panel, pd.DataFrame((1 - np.eye(count)) / (count - 1), list(panel), list(panel)), 1)
    return best_time(lambda: model.fit(200, tune=0, chains=1, cores=1, **QUIET).identify().irf(20, shocks="C0.y"), 1)


def job_seconds(block: str, periods: int, series: int, draws: int) -> float:
    """Of a fit, its diagnosis, one shock's responses and a forecast, on one core. Tuning is too short to learn."""

    def job(data: pd.DataFrame, count: int) -> float:
        start = time.process_time()
        fit = BLOCKS[block](data).fit(count, tune=20, chains=1, cores=1, **QUIET)
        fit.diagnose()
        fit.identify().irf(20, shocks="y1")
        fit.forecast(8, random_seed=1)
        return time.process_time() - start

    with one_thread():
        job(simulated(120, 3), 8)
        return job(simulated(periods, series), draws)


def blocks() -> Iterator[Row]:
    for block, (axis, (what, usual)) in itertools.product(BLOCKS, enumerate(SIZES.items())):
        larger = [size * (10 if axis == i else 1) for i, size in enumerate(usual)]
        base, (seconds, peak) = job_seconds(block, *usual), apart(job_seconds, block, *larger)
        yield Row(f"{block}, {larger[axis]:,} {what}", seconds, "s", None, base, f"{usual[axis]:,}", megabytes=peak)


def run() -> list[Row]:
    short = simulated(100, 5)
    models = [cs.VAR(short, 2), cs.ThresholdVAR(short, 2, threshold_variable="y0"), cs.MarkovSwitchingVAR(short, 2)]
    rows = []
    for model in [*models, cs.MixtureVAR(short, 2), cs.SmoothTransitionVAR(short, 2)]:
        base, long = (1e3 * sweep_seconds(one, 100) for one in (model, model.replace(data=simulated(1000, 5))))
        rows.append(Row(f"`{type(model).__name__}` sweep, 1,000 periods", long, "ms", 10 * base, base, "100 periods"))
    base, long = (
        best_time(lambda n=n: models[0].fit(n, tune=0, cores=1, **QUIET).identify().irf(20), 1) for n in (250, 2500)
    )
    rows.append(Row("`VAR` fit and responses, 10,000 draws", long, "s", None, base, "1,000 draws"))
    rows.append(
        Row(
            "`GlobalVAR` fit and responses, 40 countries",
            global_seconds(40),
            "s",
            None,
            global_seconds(4),
            "4 countries",
        )
    )
    return [*rows, *blocks()]

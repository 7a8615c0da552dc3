"""The cost of filling, the mixed-frequency example, and how often bands cover months that were hidden."""

from typing import Any

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.battery import table
from benchmarks.fits import QUIET, sweep_seconds, timed_fit
from benchmarks.measure import Row, best_time, machine_factor
from creditshocks.models.rounds import Rounds

RATES, AVERAGE = ["UNRATE", "FEDFUNDS", "BAA10Y"], {"GDPC1": "average"}
SMALL = ["GDPC1", "INDPRO", "CPIAUCSL", *RATES]


def fill_seconds(model: Any, repeats: int = 300) -> float:
    engine, rng = model.engine, np.random.default_rng(0)
    engine.sweep(state := engine.start(0.5, rng), 1.0, 10, rng)
    rounds = Rounds(engine, state, 1.0, rng)

    def fill() -> None:
        for _ in range(repeats):
            engine.missing.rows(rounds.parts.missing)
            rounds.update_missing_values()

    return best_time(fill) / repeats


def coverage(data: pd.DataFrame, name: str) -> float:
    """The share of a monthly series inside its 90% bands, when only its quarterly averages are given."""
    quarterly = cs.transforms.to_frequency(data[name], "Q")
    options = {"aggregation": {name: "average"}, "volatility": cs.volatility.Common(outliers=True)}
    fit = cs.VAR([quarterly, data.drop(columns=name)], 6, **options).fit(500, **QUIET)
    low, high = np.quantile(fit.completed(name)[..., 0], [0.05, 0.95], axis=(0, 1))
    return float(((low < data[name]) & (data[name] < high)).mean())


def run() -> list[Row]:
    raw, rows = table("benchmarks/us_mixed_frequency_monthly"), []
    data = cs.units.combine(cs.transforms.log(raw.drop(columns=RATES)), raw[RATES])
    example = cs.VAR(data, 6, aggregation=AVERAGE, volatility=cs.volatility.Common(outliers=True))
    small = cs.VAR(data[SMALL], 6, aggregation=AVERAGE)
    late = data.assign(**{name: data[name]["1990":] for name in ("BUSLOANS", "BAA10Y", "PAYEMS")})
    for name, model in {
        "11 series, `Common(outliers=True)`": example,
        "the same, 3 more series missing to 1989": example.replace(data=late),
        "6 series, constant variance": small,
        "the same, `Conjugate`": small.replace(prior=cs.priors.Conjugate()),
    }.items():
        fill = 1e3 * fill_seconds(model)
        rest = 1e3 * sweep_seconds(model) - fill
        rows.append(Row(f"Filling monthly GDP: {name}", fill, "ms", rest, rest, "rest of the sweep"))
    longer = pd.concat([data[SMALL][:"2025"].diff(3)] * 10).set_axis(pd.period_range("1600", periods=7080, freq="M"))
    short, long = (1e3 * fill_seconds(small.replace(data=longer[3:end]), 50) for end in (708, None))
    rows.append(Row("Filling, 7,080 months", long, "ms", 10 * short, short, "708 months"))
    for model in (example.replace(data=data[SMALL]), example):
        judged, seconds = timed_fit(model)
        name = f"Monthly GDP, {len(model.engine.sample.series)} series, `Common(outliers=True)`: default fit"
        rows.append(Row(name, seconds, "s", 180 * machine_factor()))
        rows.append(Row("The same, worst R-hat less one", judged["r_hat"].max() - 1, "", 0.01))
    held_out = table("classics/gertler_karadi2015")[["logip", "logcpi", "gs1", "ebp"]]
    return rows + [Row(f"90% bands, {name} by quarter", 100 * coverage(held_out, name), "%") for name in held_out]

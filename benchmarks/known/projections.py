"""Local projections on economies whose answer is known. ``docs/referee-record.md`` has the results.

Name "development", "held-out", "shocks" or "panels", and the number of samples of each design.
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import creditshocks as cs
from benchmarks.known import panel
from benchmarks.known.designs import DESIGNS, DEVELOPMENT, HELD_OUT, SIZE, Design
from benchmarks.known.economy import Drawn, Economy
from benchmarks.known.study import SHORT, scored

HORIZONS = (1, 4, 8)
# The dates of the one long sample over whose histories a true response is averaged.
_LONG = 4000

# From a seed, the projections and the truth (regime or sign, horizon).
Case = Callable[[int], tuple[xr.DataArray, np.ndarray]]


def _by_regime(economy: Economy, drawn: Drawn, size: float = SIZE) -> np.ndarray:
    return np.array([economy.girf(own, size, drawn, np.random.default_rng(0)) for own in HORIZONS]).T


@cache
def _truth(name: str) -> np.ndarray:
    economy = DESIGNS[name].economy
    if DESIGNS[name].model == "linear":
        return np.array([[economy.irf(own, SIZE)[0] for own in HORIZONS]])
    return _by_regime(economy, economy.sample(_LONG, np.random.default_rng(0)))


def _project(data: Any, economy: Economy, seed: int, **options: Any) -> xr.DataArray:
    options = {"shock": economy.credit, "size": (economy.credit, SIZE)} | options
    asked = {"cumulative": True, "responses": economy.output, "draws": 250, "random_seed": seed}
    return cs.local_projections(data, horizon=HORIZONS[-1], **asked, **options)


def recursive(design: Design, seed: int, **options: Any) -> tuple[xr.DataArray, np.ndarray]:
    """By the true regimes, if there are any."""
    drawn = design.sample(seed)
    if design.model != "linear":
        options |= {"state": pd.Series(drawn.stress > 0.5, drawn.data.index), "delay": 0}
    return _project(drawn.data, design.economy, seed, **options), _truth(design.name)


def by_sign(design: Design, seed: int) -> tuple[xr.DataArray, np.ndarray]:
    """In an economy whose mean is linear, so that the two signs mirror each other."""
    found = _project(design.sample(seed).data, design.economy, seed, by_sign=True)
    return found / np.sign(found["size"]), np.tile(_truth(design.name)[:1], (2, 1))


def from_outside(design: Design, argument: str, strength: float, seed: int) -> tuple[xr.DataArray, np.ndarray]:
    """A known part of the credit shock, with this ``strength`` beside the rest, is the ``shock`` or the instrument."""
    economy, rng = design.economy, np.random.default_rng(seed)
    added, index = np.zeros((design.dates, len(economy.series))), design.sample(0).data.index
    added[:, economy.series.index(economy.credit)] = known = strength * rng.standard_normal(design.dates)
    data = pd.DataFrame(economy.simulate(design.dates, 1, rng, added)[0][:, 0], index, economy.series)
    return _project(data, economy, seed, **{argument: pd.Series(known, index, name="news")}), _truth(design.name)


def from_a_fit(design: Design, seed: int) -> tuple[xr.DataArray, np.ndarray]:
    """A linear fit gives its shocks, and one with regimes gives those."""
    data = design.sample(seed).data
    fit = design.model_of(data).fit(random_seed=seed, **SHORT)
    taken = {"state": fit} if fit.regimes else {"shock": fit.identify().shocks(design.economy.credit)}
    return _project(data, design.economy, seed, **taken), _truth(design.name)


@cache
def _panel_truth(name: str, size: float) -> np.ndarray:
    """The mean over many countries of the response to a shock of this ``size``, scaled to the usual size."""
    rng = np.random.default_rng(0)
    economies = [panel.DESIGNS[name].country(rng) for _ in range(200)]
    return np.mean([_by_regime(own, own.sample(400, rng), size) for own in economies], axis=0) * SIZE / size


def in_a_panel(name: str, seed: int, true_size: float = SIZE, **options: Any) -> tuple[xr.DataArray, np.ndarray]:
    design = panel.DESIGNS[name]
    tables, _ = design.sample(seed)
    state = {country: own["spread"] > design.centre.boundary for country, own in tables.items()}
    return _project(tables, design.centre, seed, state=state, **options), _panel_truth(name, true_size)


_SIX, _MONTHLY = DESIGNS["Linear, six series"], DESIGNS["Copy of US monthly"]
PARTS: dict[str, dict[str, Case]] = {
    "development": {own.name: partial(recursive, own) for own in DEVELOPMENT},
    "held-out": {own.name: partial(recursive, own) for own in HELD_OUT},
    "shocks": {
        "Observed": partial(from_outside, _SIX, "shock", 1.0),
        "Instrumented": partial(from_outside, _SIX, "instrument", 0.5),
        "Weakly instrumented": partial(from_outside, _SIX, "instrument", 0.15),
        "A fit's shocks": partial(from_a_fit, _SIX),
        "A threshold fit's regimes": partial(from_a_fit, DESIGNS["Volatility alone, five series"]),
        "A Markov fit's regimes": partial(from_a_fit, DESIGNS["Markov, threefold, long"]),
        "By sign": partial(by_sign, _SIX),
        "By sign, with changing volatility": partial(by_sign, DESIGNS["Volatility alone, five series"]),
        "Copy of US monthly, without the bias correction": partial(recursive, _MONTHLY, bias_correction=False),
    },
    "panels": {
        "Threefold": partial(in_a_panel, "Threefold"),
        "Threefold, against a small shock": partial(in_a_panel, "Threefold", true_size=SIZE / 25),
        "Common shocks": partial(in_a_panel, "Common"),
        "Common shocks, no time effects": partial(in_a_panel, "Common", time_effects=False),
        "Common shocks, without the bias correction": partial(in_a_panel, "Common", bias_correction=False),
    },
}


def run(case: Case, seeds: range) -> pd.DataFrame:
    """A row for each sample, horizon and quantity, as ``scored`` takes them. A sample that is refused has none."""
    rows = []
    for seed in seeds:
        try:
            with warnings.catch_warnings(action="ignore"):
                found, truth = case(seed)
        except cs.errors.DataError:
            continue
        draws = found.sel(horizon=list(HORIZONS)).to_numpy().reshape(-1, len(truth), len(HORIZONS))
        quantities = {"first": (draws[:, 0], truth[0])}
        if len(truth) > 1:
            quantities["second"] = draws[:, 1], truth[1]
            quantities["difference"] = draws[:, 1] - draws[:, 0], truth[1] - truth[0]
        for quantity, (values, true) in quantities.items():
            bands = np.quantile(values, [0.05, 0.5, 0.95], axis=0).T
            for horizon, own, band in zip(HORIZONS, true, bands, strict=True):
                names = {"seed": seed, "response": horizon, "quantity": quantity, "truth": own}
                rows.append(names | dict(zip(("lower", "median", "upper"), band, strict=True)))
    return pd.DataFrame(rows)


def main(words: list[str]) -> None:
    samples = next((int(word) for word in words if word.isdigit()), 400)
    coverages = " | ".join(f"Coverage at {own}" for own in HORIZONS)
    print(f"| Design | Samples | {coverages} | Truth | Bias | Width |\n" + "|---" * 8 + "|")
    for part in [word for word in words if not word.isdigit()] or ["held-out", "shocks", "panels"]:
        for name, case in PARTS[part].items():
            rows = run(case, range(1000, 1000 + samples))
            scores = scored(rows)
            # A ratio has no mean, so the bias is the median error.
            scores["bias"] = (rows["median"] - rows["truth"]).groupby([rows["response"], rows["quantity"]]).median()
            cells = [", ".join(f"{100 * own:.0f}" for own in scores["coverage"].xs(when)) for when in HORIZONS]
            last = scores.xs(HORIZONS[-1])
            cells += [", ".join(f"{own:.2f}" for own in last[column]) for column in ("truth", "bias", "width")]
            print(f"| {name} | {rows['seed'].nunique()} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

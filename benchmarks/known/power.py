"""Whether ``cs.power``, from one sample of a known economy, tells how often its true difference is found.

Name designs: ``python -m benchmarks.known.power "Kink, rare"``. ``docs/trust.md`` has the shares that are really found.
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import creditshocks as cs
from benchmarks.known.designs import DESIGNS, HORIZON, SIZE
from benchmarks.known.economy import Economy

_NAMES = ("Kink, rare", "Mixture, threefold", "Markov, threefold, long")
# The user's samples, and the simulated ones for each.
_USERS, _SAMPLES = 6, 20


def difference(economy: Economy, fit: Any) -> xr.DataArray:
    irf = fit.identify().irf(HORIZON, True, economy.credit, economy.output, size=(economy.credit, SIZE))
    return cs.regime_difference(irf)


def main(names: list[str]) -> None:
    print("| Design | Truth | Power, by user's sample | Mean | Samples lost |\n" + "|---" * 5 + "|")
    warnings.simplefilter("ignore")
    for design in (DESIGNS[name] for name in names or _NAMES):
        truth, effect = float(np.diff(design.economy.irf(HORIZON, SIZE))[0]), partial(difference, design.economy)
        tables = []
        for seed in range(1000, 1000 + _USERS):
            fit = design.model_of(design.sample(seed).data).fit(400, tune=50, random_seed=seed, progressbar=False)
            tables.append(cs.power(fit, effect, truth, samples=_SAMPLES, random_seed=seed, progressbar=False).table)
        found, lost = [own["found"].item() for own in tables], sum(_SAMPLES - own["samples"].item() for own in tables)
        listed = ", ".join(f"{own:.0%}" for own in found)
        print(f"| {design.name} | {truth:.2f} | {listed} | {np.mean(found):.0%} | {lost} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

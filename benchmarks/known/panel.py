"""Panels of economies whose answer is known. ``docs/panel-record.md`` has the results.

Name designs, and the number of samples of each: ``python -m benchmarks.known.panel Threefold None 50``.
"""

import sys
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import creditshocks as cs
from benchmarks.known.designs import HORIZON, LAGS, SIZE, SLOW, regime_economy
from benchmarks.known.economy import Economy
from benchmarks.known.study import SHORT, scored

COUNTRIES, DATES = 16, 120
# Standard deviations across countries: of growth's and inflation's own lags, of the spread's effect on growth, of what
# stress adds to that, of the logs of the shocks' sizes, and of the series' means.
_OWN_LAG, _EFFECT, _ADDED, _SIZES, _MEANS = 0.08, 0.08, 0.1, 0.2, 0.3


@dataclass(frozen=True)
class PanelDesign:
    """Under stress the spread's ``effect`` on growth is added to -0.25. A share of each shock's variance is ``common``.

    The countries' spreads, and their thresholds with them, are ``shifted`` with this standard deviation. ``options``
    are the panel's, and ``sampling`` those of its fit.
    """

    effect: float
    rule: str = "threshold"
    common: float = 0.0
    shifted: float = 0.0
    options: dict[str, Any] = field(default_factory=dict)
    sampling: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def centre(self) -> Economy:
        louder, recession = (2.0, -0.5) if self.rule == "markov" else (1.5, 0.0)
        changes = {"effect": self.effect, "kink": self.rule != "markov", "recession": recession}
        return regime_economy(SLOW, "", self.rule, 0.3, louder, **changes)()

    def country(self, rng: np.random.Generator) -> Economy:
        """The centre with coefficients, sizes and means of its own. With no difference at the centre, none has one."""
        economy, size = self.centre, len(self.centre.series)
        gdp, inflation, spread = map(economy.series.index, ("gdp", "inflation", "spread"))
        change = np.zeros_like(economy.lags)
        change[:, 0, [gdp, inflation], [gdp, inflation]] = _OWN_LAG * rng.standard_normal(2).clip(-2, 2)
        change[:, 0, gdp, spread] = _EFFECT * rng.standard_normal()
        change[1, 0, gdp, spread] += _ADDED * rng.standard_normal() * (self.effect != 0)
        # The changes turn about the calm means, with the spread at its boundary, and all series are then shifted.
        pivot = np.linalg.solve(np.eye(size) - economy.lags[0].sum(axis=0), economy.constant[0])
        pivot[spread], shift, lags = economy.boundary, _MEANS * rng.standard_normal(size), economy.lags + change
        shift[spread] *= self.shifted / _MEANS
        constant = economy.constant - change.sum(axis=1) @ pivot + shift - lags.sum(axis=1) @ shift
        impact = economy.impact * np.exp(_SIZES * rng.standard_normal()) * np.sqrt(1 - self.common)
        return replace(economy, constant=constant, lags=lags, impact=impact, boundary=economy.boundary + shift[spread])

    def sample(
        self, seed: int, countries: int = COUNTRIES, dates: int = DATES
    ) -> tuple[dict[str, pd.DataFrame], np.ndarray]:
        """Each country's table, and their true differences between the regimes' responses."""
        rng, index = np.random.default_rng(seed), pd.period_range(end="2019Q4", periods=dates, freq="Q")
        common = np.sqrt(self.common / (1 - self.common)) * rng.standard_normal((dates, len(self.centre.series)))
        economies = {f"C{number:02d}": self.country(rng) for number in range(countries)}
        tables = {
            name: pd.DataFrame(own.simulate(dates, 1, rng, common)[0][:, 0], index, own.series)
            for name, own in economies.items()
        }
        return tables, np.array([true_difference(own) for own in economies.values()])

    def model_of(self, table: pd.DataFrame) -> Any:
        """As a user would write it, with no option but the series that picks the regime."""
        if self.rule == "markov":
            return cs.MarkovSwitchingVAR(table, LAGS)
        return cs.ThresholdVAR(table, LAGS, threshold_variable="spread")


DESIGNS = {
    "Threefold": PanelDesign(-0.5),
    "Threefold, two chains": PanelDesign(-0.5, sampling={"chains": 2, "tune": 100}),
    "None": PanelDesign(0.0),
    "Own thresholds": PanelDesign(-0.5, options={"rule": "own"}),
    "Shifted": PanelDesign(-0.5, shifted=0.3),
    "Shifted, own thresholds": PanelDesign(-0.5, shifted=0.3, options={"rule": "own"}),
    "Hidden": PanelDesign(-0.5, "markov"),
    "Common": PanelDesign(0.0, common=0.5),
    "Common, time effects": PanelDesign(0.0, common=0.5, options={"time_effects": True}),
    "Common, threefold, time effects": PanelDesign(-0.5, common=0.5, options={"time_effects": True}),
}


def true_difference(economy: Economy) -> float:
    calm, stressed = economy.irf(HORIZON, SIZE)
    return float(stressed - calm)


def difference(svar: Any) -> xr.DataArray:
    """Growth's response to a credit shock, summed over the horizons, under stress less in calm."""
    irf = svar.irf(HORIZON, shocks="spread", responses="gdp", size=("spread", SIZE))
    return irf.sum(["horizon", "shock", "response"]).diff("regime").squeeze("regime", drop=True)


def bands(design: PanelDesign, seed: int, **sizes: int) -> list[dict[str, Any]]:
    """The truth and the 90% band: of the mean difference, of the typical economy's, and of each country's."""
    tables, truths = design.sample(seed, **sizes)
    panel = cs.Panel({name: design.model_of(own) for name, own in tables.items()}, **design.options)
    with warnings.catch_warnings(action="ignore"):
        fit = panel.fit(random_seed=seed, omit="all", **SHORT | {"tune": 80} | design.sampling)
        svar, warned = fit.identify(), any("time_effects=True" in text for text in fit.diagnose().warnings)
        each = difference(svar)
        found = [
            ("mean of the countries", each.mean("country"), truths.mean()),
            ("typical economy", difference(svar.typical()), true_difference(design.centre)),
            *(("each country", each.isel(country=number), truth) for number, truth in enumerate(truths)),
        ]
    return [
        {"seed": seed, "response": "difference", "quantity": quantity, "truth": truth, "warned": warned}
        | dict(zip(("lower", "median", "upper"), np.quantile(draws, [0.05, 0.5, 0.95]), strict=True))
        for quantity, draws, truth in found
    ]


def main(words: list[str]) -> None:
    samples = next((int(word) for word in words if word.isdigit()), 50)
    print("| Design | Of | Truth | Bias | Coverage | Width | Excludes zero | Warned |\n" + "|---" * 8 + "|")
    for name in [word for word in words if not word.isdigit()] or DESIGNS:
        rows = pd.DataFrame([row for seed in range(1000, 1000 + samples) for row in bands(DESIGNS[name], seed)])
        for (_, quantity), own in scored(rows).iterrows():
            numbers = f"{own['truth']:.3f} | {own['bias']:+.3f} | {own['coverage']:.0%} | {own['width']:.3f}"
            shares = f"{own['excludes_zero']:.0%} | {rows['warned'].mean():.0%}"
            print(f"| {name} | {quantity} | {numbers} | {shares} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

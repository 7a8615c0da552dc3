"""The study's designs. The default prior was chosen on ``DEVELOPMENT``, and is judged on ``HELD_OUT``."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks import battery
from benchmarks.known.economy import Drawn, Economy

LAGS = 2
# The answer is output's response to a recursive credit shock of this size, summed up to this horizon.
HORIZON, SIZE = 8, 0.25

# Two sets of equations, in which the spread is slow or quick to return. Each has its terms on the distances from these
# means. "e" names a shock, and "2" a second lag.
_MEANS = {"gdp": 0.7, "inflation": 0.7, "loans": 1.0, "spread": 2.0, "rate": 3.0, "equity": 1.5}
SLOW = {
    "gdp": {"gdp": 0.25, "inflation": -0.1, "spread": -0.25, "rate": -0.02, "equity": 0.01, "e gdp": 0.55},
    "inflation": {"gdp": 0.02, "inflation": 0.75, "e gdp": 0.03, "e inflation": 0.22},
    "loans": {"gdp": 0.2, "loans": 0.6, "spread": -0.3, "e gdp": 0.1, "e loans": 0.7},
    "spread": {"gdp": -0.02, "spread": 0.88, "loans": 0.01, "e gdp": -0.06, "e spread": 0.22},
    "rate": {"gdp": 0.1, "inflation": 0.15, "spread": -0.1, "rate": 0.9, "e spread": -0.06, "e rate": 0.35},
    "equity": {"equity": 0.1, "rate": -0.2, "e gdp": 1.0, "e spread": -2.5, "e equity": 5.0},
}
QUICK = {
    "gdp": {"gdp": 0.3, "gdp 2": 0.1, "spread": -0.35, "spread 2": 0.1, "loans": 0.04, "rate": -0.03, "e gdp": 0.6},
    "inflation": {"gdp": 0.05, "inflation": 0.5, "inflation 2": 0.2, "spread": -0.04, "e inflation": 0.3},
    "loans": {"gdp 2": 0.25, "loans": 0.5, "loans 2": 0.15, "spread": -0.2, "e gdp": 0.2, "e loans": 0.9},
    "spread": {"gdp": -0.04, "spread": 0.95, "spread 2": -0.17, "rate": 0.01, "e gdp": -0.08, "e spread": 0.3},
    "rate": {"gdp": 0.08, "inflation": 0.1, "rate": 1.25, "rate 2": -0.32, "e spread": -0.08, "e rate": 0.3},
    "equity": {"equity": 0.15, "spread": 0.5, "e gdp": 1.5, "e spread": -3.0, "e equity": 6.0},
}


def linear_economy(equations: dict[str, dict[str, float]], others: str) -> Economy:
    """An economy of growth, inflation, the spread and these ``others``, with the same VAR in both regimes."""
    series = tuple(name for name in _MEANS if name in ("gdp", "inflation", "spread", *others.split()))

    def terms(label: str) -> np.ndarray:
        return np.array([[equations[row].get(label.format(column), 0.0) for column in series] for row in series])

    lags, means = np.array([terms("{}"), terms("{} 2")]), np.array([_MEANS[name] for name in series])
    both = (np.array([part, part]) for part in (means - lags.sum(axis=0) @ means, lags, terms("e {}")))
    return Economy(series, "gdp", "spread", *both, boundary=_MEANS["spread"])


def _stressed(
    economy: Economy,
    louder: float = 1.0,
    effect: float = 0.0,
    kink: bool = False,
    recession: float = 0.0,
    persistence: float = 0.0,
) -> Economy:
    """Under stress the shocks are ``louder``, and the rest is added to the economy's coefficients.

    ``effect`` goes to the spread's effect on growth, ``recession`` to growth's constant, and ``persistence`` to the
    spread's own lag. At a ``kink`` the two regimes meet at the boundary. Otherwise they meet at the spread's mean, and
    so growth jumps at the boundary.
    """
    gdp, spread = economy.series.index("gdp"), economy.series.index("spread")
    constant, lags, impact = economy.constant.copy(), economy.lags.copy(), economy.impact.copy()
    meeting = economy.boundary if kink else _MEANS["spread"]
    lags[1, 0, [gdp, spread], spread] += effect, persistence
    constant[1, [gdp, spread]] += recession - effect * meeting, -persistence * meeting
    impact[1] *= louder
    return replace(economy, constant=constant, lags=lags, impact=impact)


def regime_economy(
    equations: dict[str, dict[str, float]], others: str, rule: str, share: float, louder: float, **changes: Any
) -> Callable[[], Economy]:
    """An economy whose ``rule`` puts about this ``share`` of its dates under stress. See :func:`_stressed`."""

    def make() -> Economy:
        # A spell of hidden stress lasts ten quarters on average.
        chain = {"leave": 0.1, "enter": 0.1 * share / (1 - share)}
        linear = replace(linear_economy(equations, others), rule=rule, slope=6.0, **chain)
        boundary = _stressed(linear, louder).with_share(share).boundary
        return _stressed(replace(linear, boundary=boundary), louder, **changes)

    return make


def loud_economy(equations: dict[str, dict[str, float]], others: str) -> Callable[[], Economy]:
    """A linear economy whose volatility alone follows the spread. Its highest 30% of dates count as stressed."""
    return lambda: replace(linear_economy(equations, others), loudness=0.6).with_share(0.3)


def kink_economy() -> Economy:
    """Three series. Above a spread of 2.3, its effect on growth is three times as large, and the shocks 1.5 times."""
    return _stressed(replace(linear_economy(SLOW, ""), boundary=2.3), louder=1.5, effect=-0.5, kink=True)


def copy_of(load: Callable[[], pd.DataFrame], output: str, credit: str) -> Callable[[], Economy]:
    """The linear economy that least squares finds in real data, up to 2019. It needs ``CREDITSHOCKS_DATA``."""

    def make() -> Economy:
        data = load().loc[:"2019"]
        values, size = data.to_numpy(), data.shape[1]
        x = np.hstack([*(values[LAGS - lag : -lag] for lag in range(1, LAGS + 1)), np.ones((len(data) - LAGS, 1))])
        coefs = np.linalg.lstsq(x, values[LAGS:])[0]
        errors = values[LAGS:] - x @ coefs
        impact = np.linalg.cholesky(errors.T @ errors / (len(x) - x.shape[1]))
        both = (np.array([part, part]) for part in (coefs[-1], coefs[:-1].reshape(LAGS, size, size).mT, impact))
        return Economy(tuple(data.columns), output, credit, *both).with_share(0.3)

    return make


@dataclass(frozen=True)
class Design:
    """An economy, the length of its samples, and the ``model`` that is fitted to them.

    That is "linear", "threshold", "known threshold", "smooth", "markov" or "mixture".
    """

    name: str
    make: Callable[[], Economy]
    dates: int
    model: str

    @cached_property
    def economy(self) -> Economy:
        return self.make()

    def sample(self, seed: int) -> Drawn:
        """A sample with enough dates in each regime for ``Flat`` to be fitted too."""
        rng, fewest = np.random.default_rng(seed), (LAGS + 1) * len(self.economy.series) + 3
        while True:
            drawn = self.economy.sample(self.dates, rng)
            stressed = int((drawn.stress[LAGS:] > 0.5).sum())
            if self.model == "linear" or fewest <= stressed <= self.dates - LAGS - fewest:
                return drawn

    def model_of(self, data: pd.DataFrame, **options: Any) -> Any:
        """As a user would write it, with no option but the series that picks the regime."""
        economy = self.economy
        if self.model == "linear":
            return cs.VAR(data, LAGS, **options)
        if self.model == "markov":
            return cs.MarkovSwitchingVAR(data, LAGS, **options)
        if self.model == "mixture":
            return cs.MixtureVAR(data, LAGS, weight_covariates=[economy.credit], **options)
        if self.model == "smooth":
            if isinstance(options.get("prior"), cs.priors.Flat):
                # A flat prior cannot estimate the smoothness, so it is given the true one.
                options["smoothness"] = economy.slope * data[economy.credit].std()
            return cs.SmoothTransitionVAR(data, LAGS, transition_variable=economy.credit, **options)
        threshold = economy.boundary if self.model == "known threshold" else None
        return cs.ThresholdVAR(data, LAGS, threshold_variable=economy.credit, threshold=threshold, **options)


_EA_LENDING = copy_of(battery.DEVELOPMENT["EA lending"].load, "gdp", "standards")
_US_LENDING = copy_of(battery.DEVELOPMENT["US lending"].load, "gdp", "standards")
_US_ASSETS = copy_of(battery.DEVELOPMENT["US assets"].load, "GDPC1", "SP500")
_US_CONDITIONS = copy_of(battery.us_spread, "GDPC1", "BAA10YM")
_US_MONTHLY = copy_of(battery.HELD_OUT["US monthly"].load, "INDPRO", "BAA10Y")
_STRESS_TEST = copy_of(lambda: battery.HELD_OUT["Stress test"].load().drop(columns="vix"), "real_gdp_growth", "spread")

DEVELOPMENT = [
    Design("Kink", kink_economy, 200, "known threshold"),
    Design(
        "Threefold, short",
        regime_economy(SLOW, "loans rate", "threshold", 0.25, 1.5, effect=-0.5),
        120,
        "known threshold",
    ),
    Design(
        "Smaller, estimated",
        regime_economy(SLOW, "rate", "threshold", 0.2, 1.5, effect=-0.2, kink=True),
        300,
        "threshold",
    ),
    Design("None, short", regime_economy(SLOW, "loans", "threshold", 0.35, 1.5), 80, "threshold"),
    Design("Smooth, threefold", regime_economy(SLOW, "", "smooth", 0.3, 1.0, effect=-0.5), 200, "smooth"),
    Design(
        "Markov, threefold", regime_economy(SLOW, "", "markov", 0.25, 2.0, effect=-0.5, recession=-0.5), 200, "markov"
    ),
    Design("Mixture, smaller", regime_economy(SLOW, "rate", "mixture", 0.3, 2.0, effect=-0.2), 200, "mixture"),
    Design("Volatility alone", loud_economy(SLOW, ""), 200, "threshold"),
    Design("Linear", lambda: linear_economy(SLOW, "loans rate"), 120, "linear"),
    Design("Copy of EA lending", _EA_LENDING, 60, "linear"),
    Design("Copy of US lending", _US_LENDING, 120, "linear"),
    Design("Copy of US assets", _US_ASSETS, 120, "linear"),
]
HELD_OUT = [
    Design(
        "Kink, rare",
        regime_economy(QUICK, "rate", "threshold", 0.1, 1.5, effect=-0.5, kink=True),
        500,
        "known threshold",
    ),
    Design("Threefold, estimated", regime_economy(QUICK, "", "threshold", 0.4, 1.5, effect=-0.5), 60, "threshold"),
    Design(
        "Smaller and more lasting",
        regime_economy(QUICK, "loans rate equity", "threshold", 0.25, 1.3, effect=-0.15, persistence=0.08, kink=True),
        160,
        "known threshold",
    ),
    Design("Smooth, kink", regime_economy(QUICK, "loans", "smooth", 0.25, 1.0, effect=-0.5, kink=True), 160, "smooth"),
    Design("Markov, threefold, long", regime_economy(QUICK, "rate", "markov", 0.15, 2.0, effect=-0.5), 400, "markov"),
    Design("Markov, none", regime_economy(QUICK, "", "markov", 0.3, 2.0, recession=-0.6), 120, "markov"),
    Design("Mixture, threefold", regime_economy(QUICK, "", "mixture", 0.25, 2.0, effect=-0.5), 200, "mixture"),
    Design("Volatility alone, five series", loud_economy(QUICK, "loans rate"), 140, "threshold"),
    Design("Linear, six series", lambda: linear_economy(QUICK, "loans rate equity"), 160, "linear"),
    Design("Copy of US conditions, with a threshold", _US_CONDITIONS, 140, "threshold"),
    Design("Copy of US conditions", _US_CONDITIONS, 140, "linear"),
    Design("Copy of US monthly", _US_MONTHLY, 400, "linear"),
    Design("Copy of the stress test", _STRESS_TEST, 100, "linear"),
]
DESIGNS = {design.name: design for design in DEVELOPMENT + HELD_OUT}

"""One loud episode that starts on a known date and fades."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Coords, Date, Indices, Values
from creditshocks.data.arguments import positive_pair, whole_number
from creditshocks.data.dates.labels import first_row
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Regimes
from creditshocks.inference.specification import storable
from creditshocks.kernels.records import Step
from creditshocks.kernels.volatility.episode import EpisodePrior, carry_episode, update_episode
from creditshocks.kernels.volatility.scales import Process
from creditshocks.lazy import Tensor, pm, special
from creditshocks.models.likelihood import Likelihood
from creditshocks.models.named import ArrayOrTensor
from creditshocks.models.volatility.base import Variable, Volatility
from creditshocks.models.volatility.constant import Constant
from creditshocks.models.volatility.scale import Scale

PERIOD = "episode_period"


@storable
@dataclass(frozen=True)
class Episode(Volatility):
    """From ``start``, e[t] ~ N(0, s[t]^2 Sigma), with a free s on each of the first ``periods`` dates, then a decay.

    The free scales are Pareto(1, 1), so at least one. j dates after the last of them, s - 1 is rho^j times as large,
    in forecasts too. The posterior adds ``episode_scale`` (episode_period) and ``episode_decay``, which is rho. Typical
    volatility is s = 1.

    Parameters
    ----------
    start : date
        The first loud date: for the pandemic, "2020-03" or "2020Q1".
    periods : int
    decay_prior : pair
        Beta prior of rho. The default has mode 0.8 and standard deviation 0.2.

    References
    ----------
    Lenza and Primiceri (2022), How to estimate a vector autoregression after March 2020, Journal of Applied
    Econometrics 37.

    Examples
    --------
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, volatility=cs.volatility.Episode("2008Q3"))
    VAR
      ...
      volatility: Episode(start='2008Q3')
    """

    start: Date
    _: KW_ONLY
    periods: int = 3
    decay_prior: tuple[float, float] = (3.0357, 1.5089)

    def __post_init__(self) -> None:
        if self.start is None:
            raise SpecificationError("`Episode` needs the date on which it starts, such as '2020Q1'.")
        object.__setattr__(self, "periods", whole_number(self.periods, "periods", most=100))
        object.__setattr__(self, "decay_prior", positive_pair(self.decay_prior, "decay_prior"))

    @property
    def state(self) -> Mapping[str, Variable]:
        return {
            "episode_scale": Variable((PERIOD,), start=5.0, low=1.0),
            "episode_decay": Variable(start=0.6, high=1.0),
        }

    def _first(self, sample: Sample) -> int:
        return first_row(self.start, sample.index, "Episode(start)")

    def coords(self, sample: Sample) -> Coords:
        dates = sample.index.append(sample.future_index(self.periods))
        return {PERIOD: list(map(str, dates[self._first(sample) :][: self.periods]))}

    def process(self, sample: Sample) -> Process:
        elapsed = np.arange(len(sample.index)) - self._first(sample)
        prior = EpisodePrior(elapsed, *self.decay_prior)
        return Process(Step(update_episode, prior), Step(carry_episode, prior), spells=elapsed)

    def variables(self, on: Scale) -> dict[str, Tensor]:
        return {
            "episode_scale": pm.Pareto("episode_scale", 1.0, 1.0, dims=PERIOD),
            "episode_decay": pm.Beta("episode_decay", *self.decay_prior),
        }

    def _after(self, values: Values, elapsed: Indices) -> ArrayOrTensor:
        """The scales, so many dates after the start."""
        own, has_begun = elapsed.clip(0, self.periods - 1), np.where(elapsed >= 0, 1.0, 0.0)
        left = has_begun * values["episode_decay"][..., None] ** (elapsed - own).clip(0)
        return 1 + (values["episode_scale"][..., own] - 1) * left

    def scale(self, values: Values, on: Scale) -> ArrayOrTensor:
        return self._after(values, on.process.spells)

    def simulate(self, values: Values, on: Scale, dates: Indices, rng: np.random.Generator) -> Array:
        scales: Array = self._after(values, dates.ravel() + on.process.spells[0])
        return scales.reshape(*scales.shape[:-1], *dates.shape)

    def _alone(self, given: Likelihood) -> Array:
        """The dates whose scale bears on no other."""
        spells = given.volatility.process.spells
        return (spells >= 0) & (spells < self.periods - 1)

    def predictive(self, given: Likelihood) -> Regimes:
        # Over s > 1, s^-(n + 2) exp(-r / s^2) integrates to an incomplete Gamma function.
        alone, density, shape = self._alone(given), given.density.copy(), (len(given.sample.series) + 1) / 2
        rate = np.maximum(0.5 * given.squares[..., 0][:, :, alone], 1e-3)
        integral = np.log(0.5 * special.gammainc(shape, rate)) + special.gammaln(shape) - shape * np.log(rate)
        density[:, :, alone] = given.constants[:, :, None] + integral
        return given.rule.infer(given.values, density)

    def foreseen(self, given: Likelihood, rng: np.random.Generator) -> tuple[Indices, Array]:
        regimes, scale = super().foreseen(given, rng)
        return regimes, np.where(self._alone(given)[:, None], 1 + rng.pareto(1.0, scale.shape), scale)

    def known(self, given: Likelihood, steps: int, rng: np.random.Generator) -> tuple[Indices, Array]:
        """The episode is not foreseen, and a free scale has its prior until its date is seen."""
        regimes, spells = super().known(given, 1, rng)[0], given.volatility.process.spells
        scales = np.ones((*given.shape, len(spells), steps, 1))
        for row in np.flatnonzero(spells >= 0):
            own = given.values["episode_scale"]
            own = np.where(np.arange(self.periods) <= spells[row], own, 1 + rng.pareto(1.0, own.shape))
            scales[:, :, row, :, 0] = self._after(
                {**given.values, "episode_scale": own}, spells[row] + 1 + np.arange(steps)
            )
        return regimes, scales

    def turning_points(self, sample: Sample) -> Indices:
        return np.array([self._first(sample)])

    def within(self, dates: pd.PeriodIndex, sample: Sample) -> Volatility:
        loud = sample.index[self._first(sample) :][: self.periods]
        if not (seen := loud.isin(dates)).any():
            return Constant()
        return replace(self, start=loud[seen][0], periods=self.periods - int(seen.argmax()))

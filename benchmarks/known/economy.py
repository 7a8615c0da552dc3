"""A two-regime economy, its samples and its true responses. None of this uses the package, so it can check it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

# The dates that are dropped before a sample begins.
_DROPPED = 100
# The simulated paths behind a true generalised response.
_PATHS = 4000


class Drawn(NamedTuple):
    """A sample, and the weight of the stressed regime on each of its dates."""

    data: pd.DataFrame
    stress: np.ndarray


@dataclass(frozen=True, eq=False)
class Economy:
    """y[t] = constant + A[1] y[t-1] + A[2] y[t-2] + impact e[t]. Each of those has a calm and a stressed value.

    The ``rule`` gives the stressed regime its weight. It is "threshold", "smooth" or "mixture" in last period's
    ``credit`` series, about ``boundary`` and with the logistic's ``slope``, or "markov", with the chances to ``enter``
    and to ``leave`` stress. All shocks are also scaled by exp(``loudness`` x the distance of that series from
    ``boundary``), where the distance counts up to one.
    """

    series: tuple[str, ...]
    output: str
    credit: str
    # (regime, equation), (regime, lag, equation, series) and (regime, equation, shock).
    constant: np.ndarray
    lags: np.ndarray
    impact: np.ndarray
    rule: str = "threshold"
    boundary: float = 0.0
    slope: float = 0.0
    enter: float = 0.0
    leave: float = 0.0
    loudness: float = 0.0

    @property
    def _credit(self) -> int:
        return self.series.index(self.credit)

    def _stress(self, last: np.ndarray, stress: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """(path,): this date's weight, from the ``last`` date's series and its ``stress``."""
        distance = last[:, self._credit] - self.boundary
        if self.rule == "threshold":
            return 1.0 * (distance > 0)
        if self.rule == "markov":
            return 1.0 * (uniform < np.where(stress > 0.5, 1 - self.leave, self.enter))
        weight = expit(self.slope * distance)
        return weight if self.rule == "smooth" else 1.0 * (uniform < weight)

    def _step(self, past: np.ndarray, stress: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """``past`` (path, lag, series) one date later."""
        scale = np.exp(self.loudness * np.clip(past[:, :1, self._credit] - self.boundary, -1, 1))
        calm, stressed = (
            self.constant[k] + np.einsum("lij,plj->pi", self.lags[k], past) + (scale * shocks) @ self.impact[k].T
            for k in range(2)
        )
        today = calm + stress[:, None] * (stressed - calm)
        return np.concatenate([today[:, None], past[:, :-1]], axis=1)

    def simulate(
        self, dates: int, paths: int, rng: np.random.Generator, added: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The series (date, path, series) and the stressed regime's weights (date, path).

        ``added`` (date, shock) comes on top of the random shocks.
        """
        size = len(self.series)
        added = np.vstack([np.zeros((_DROPPED, size)), np.zeros((dates, size)) if added is None else added])
        calm_mean = np.linalg.solve(np.eye(size) - self.lags[0].sum(axis=0), self.constant[0])
        past, stress = np.tile(calm_mean, (paths, self.lags.shape[1], 1)), np.zeros(paths)
        values, weights = [], []
        for extra in added:
            stress = self._stress(past[:, 0], stress, rng.random(paths))
            past = self._step(past, stress, rng.standard_normal((paths, size)) + extra)
            values.append(past[:, 0])
            weights.append(stress)
        return np.array(values[_DROPPED:]), np.array(weights[_DROPPED:])

    def sample(self, dates: int, rng: np.random.Generator) -> Drawn:
        values, stress = self.simulate(dates, 1, rng)
        index = pd.period_range(end="2019Q4", periods=dates, freq="Q")
        return Drawn(pd.DataFrame(values[:, 0], index, self.series), stress[:, 0])

    def with_share(self, share: float) -> "Economy":
        """The same, with the ``boundary`` that puts about this share of the dates in the stressed regime."""
        economy = self
        for _ in range(6):
            values, _ = economy.simulate(100, 300, np.random.default_rng(0))
            economy = replace(economy, boundary=float(np.quantile(values[..., self._credit], 1 - share)))
        return economy

    def _impulses(self, size: float) -> np.ndarray:
        """(regime, series): the recursive credit shock, scaled to move the credit series by ``size``."""
        column = self.impact[..., self._credit]
        return size * column / column[:, [self._credit]]

    def irf(self, horizon: int, size: float) -> np.ndarray:
        """(regime,): output's response, summed over the horizons, while the economy stays in each regime."""
        past = np.zeros((2, self.lags.shape[1], len(self.series)))
        past[:, 0] = total = self._impulses(size)
        for _ in range(horizon):
            today = np.einsum("klij,klj->ki", self.lags, past)
            past, total = np.concatenate([today[:, None], past[:, :-1]], axis=1), total + today
        return total[:, self.series.index(self.output)]

    def girf(self, horizon: int, size: float, drawn: Drawn, rng: np.random.Generator) -> np.ndarray:
        """(regime,): the same when the regime may change, averaged over the sample's own dates in each regime."""
        values, order, found = drawn.data.to_numpy(), self.lags.shape[1], np.zeros(2)
        for regime in range(2):
            own = order + np.flatnonzero((drawn.stress[order:] > 0.5) == regime)
            dates = np.resize(own, _PATHS)
            stress = drawn.stress[dates]
            past = np.stack([values[dates - lag] for lag in range(1, order + 1)], axis=1)
            baseline = self._step(past, stress, rng.standard_normal((_PATHS, len(self.series))))
            shocked = baseline.copy()
            shocked[:, 0] += np.stack([1 - stress, stress], axis=1) @ self._impulses(size)
            both, stress = np.concatenate([shocked, baseline]), np.tile(stress, 2)
            for _ in range(horizon + 1):
                output = both[:, 0, self.series.index(self.output)]
                found[regime] += output[:_PATHS].mean() - output[_PATHS:].mean()
                stress = self._stress(both[:, 0], stress, np.tile(rng.random(_PATHS), 2))
                both = self._step(both, stress, np.tile(rng.standard_normal((_PATHS, len(self.series))), (2, 1)))
        return found

    def scenario(self, drawn: Drawn, credit: np.ndarray, horizon: int, rng: np.random.Generator) -> float:
        """The mean effect on output, summed over the horizon, of holding the last series to the path ``credit``."""
        last = drawn.data.to_numpy()[::-1][: self.lags.shape[1]]
        both, stress, effect = np.tile(last, (2 * _PATHS, 1, 1)), np.full(2 * _PATHS, drawn.stress[-1]), 0.0
        for step in range(horizon):
            stress = self._stress(both[:, 0], stress, np.tile(rng.random(_PATHS), 2))
            both = self._step(both, stress, np.tile(rng.standard_normal((_PATHS, len(self.series))), (2, 1)))
            if step < len(credit):
                both[:_PATHS, 0, -1] = credit[step]
            output = both[:, 0, self.series.index(self.output)]
            effect += output[:_PATHS].mean() - output[_PATHS:].mean()
        return effect

"""An exact test that ranks are uniform, with the simultaneous band for their ECDF that goes with it.

The statistic is the smallest two-sided binomial tail probability of the ECDF at any rank (Saeilynoja, Buerkner and
Vehtari 2022, Statistics and Computing 32).
"""

from bisect import bisect_right

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.lazy import stats


class Uniformity:
    """The test for ``replications`` independent ranks, each equally likely to be any of 0 to ``draws``."""

    def __init__(self, replications: int, draws: int) -> None:
        self.replications, self.draws = replications, draws
        # The ECDF is one at the last rank whatever happens, so that rank is left out.
        self.points: Vector = np.arange(1, draws + 1) / (draws + 1)
        counts, chances = np.arange(replications + 1), self.points[:, None]
        below, above = stats.binom.cdf(counts, replications, chances), stats.binom.sf(counts - 1, replications, chances)
        # Mirror images of a count are equally extreme, and rounding must not say otherwise.
        self._tails: Matrix = np.minimum(below, above).astype(np.float32).astype(float)
        self._step = np.trim_zeros(stats.poisson.pmf(counts, replications / (draws + 1)), "b")
        self._total = stats.poisson.pmf(replications, replications)

    def counts(self, ranks: Array) -> Indices:
        """(point, ...): how many of ``ranks`` (replication, ...) are at most 0, 1 and so on."""
        return np.array([(ranks <= rank).sum(axis=0) for rank in range(self.draws)])

    def _chance_of_reaching(self, tail: float) -> float:
        """Uniform counts are independent Poisson counts given their total, so each rank is one convolution."""
        if (bound := 2 * self.draws * tail) < 1e-9:
            return bound  # Subtraction from one would return rounding error.
        mass = np.ones(1)
        for inside in self._tails > tail:
            mass = self._add_rank(mass) * inside
        return float(1 - self._add_rank(mass)[-1] / self._total)

    def _add_rank(self, mass: Vector) -> Vector:
        spread = np.convolve(mass, self._step)[: self.replications + 1]
        return np.pad(spread, (0, self.replications + 1 - len(spread)))

    def p_values(self, ranks: Array) -> Vector:
        """The p-value of each quantity, from its ``ranks`` (replication, quantity)."""
        tails = np.take_along_axis(self._tails, self.counts(ranks), axis=1).min(axis=0)
        return np.array([self._chance_of_reaching(tail) for tail in tails])

    def band(self, level: float) -> Indices:
        """(2, point): the least and greatest counts. An ECDF leaves them just if its p-value is at most ``level``."""
        candidates = np.unique(np.append(self._tails[self._tails <= level], 0.0))
        inside = self._tails > candidates[bisect_right(candidates, level, key=self._chance_of_reaching) - 1]
        return np.array([inside.argmax(axis=1), self.replications - inside[:, ::-1].argmax(axis=1)])

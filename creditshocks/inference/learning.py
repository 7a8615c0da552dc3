"""What the chains of a run learn together while tuning: where the modes are, and how much work a draw needs.

Nothing changes after tuning, so the kept draws come from one fixed kernel, under which the chains are independent.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array
from creditshocks.diagnostics.mixing import ranks
from creditshocks.lazy import special

if TYPE_CHECKING:
    from creditshocks.inference.protocol import Sampler
    from creditshocks.inference.tempering import Chain

# Below this many tuning iterations there is too little to learn from, and a chain keeps its first effort.
LEAST_TUNING = 100

# While searching, a chain starts again at these offsets from its own quantile.
OFFSETS = (-0.15, 0.15, -0.05, 0.05)
_LESSONS, _MOST_SEEN = (0.2, 0.3, 0.4, 0.6, 1.0), 400

# The autocorrelation time to aim at, in draws. The largest of a few hundred R-hats then stays under 1.01.
_AIM = 2.0


@dataclass(frozen=True)
class Schedule:
    """The plan of ``tune`` iterations of ``thin`` draws each. Draws are counted from one."""

    tune: int
    thin: int = 1

    @cached_property
    def lessons(self) -> list[int]:
        """The draws after which the chains learn. The first ends the search."""
        return [int(self.tune * share) * self.thin for share in _LESSONS if self.tune >= LEAST_TUNING]

    def restart(self, draw: int) -> float | None:
        """The offset at which a searching chain starts again before this draw, if it does."""
        count, rest = divmod(draw - 1, max(int(self.tune * _LESSONS[0]) * self.thin // (len(OFFSETS) + 1), 1))
        return OFFSETS[count - 1] if self.lessons and not rest and 0 < count <= len(OFFSETS) else None

    def window(self, lesson: int) -> int:
        """How many of the draws before a lesson are watched. The earlier ones let the chains settle."""
        stage = lesson - max([0, *(one for one in self.lessons if one < lesson)])
        return min(stage if lesson == self.lessons[0] else stage * 7 // 8, _MOST_SEEN)

    def watches(self, draw: int) -> bool:
        return any(draw in own for own in self._watched)

    @cached_property
    def _watched(self) -> list[range]:
        return [range(lesson - self.window(lesson) + 1, lesson + 1) for lesson in self.lessons]


def mixing_time(draws: Array) -> float:
    """A lower confidence bound on the longest autocorrelation time in (chain, draw, quantity).

    It compares the means of batches of ranks with the mean of all chains, so chains that sit apart count as slow.
    """
    chains, count, _ = draws.shape
    pooled = draws.reshape(chains * count, -1)
    pooled = pooled[:, np.ptp(pooled, axis=0) > 1e-9 * np.abs(pooled).max(axis=0)]
    longest = 1.0
    if pooled.size:
        ranked = ranks(np.ascontiguousarray(pooled.T)).T
        ranked = (ranked / ranked.std(axis=0)).reshape(chains, count, -1)
        for size in 2 ** np.arange(1, int(math.log2(count / 2)) + 1):
            means = ranked[:, count % size :].reshape(-1, size, ranked.shape[-1]).mean(axis=1)
            luck = special.chdtri(len(means) - 1, 0.5 / ranked.shape[-1]) / (len(means) - 1)
            longest = max(longest, size * means.var(axis=0, ddof=1).max() / luck)
    return longest


def learn(sampler: "Sampler", chains: Sequence["Chain"], schedule: Schedule, draw: int) -> None:
    """If ``draw`` is a lesson, give all ``chains`` the same map of modes and the same effort, in place."""
    # Chains that an older release began may have watched only part of the window.
    if draw not in schedule.lessons or (window := min(schedule.window(draw), len(chains[0].seen))) < 8:
        return
    last = draw == schedule.lessons[-1]
    watched, modes = sampler.digest(np.array([chain.seen for chain in chains]), window)
    effort = chains[0].effort
    if not (sampler.searches and draw == schedule.lessons[0]):
        # Tuning only has to measure, so it leaves most of the work to the draws that are kept.
        aim, most = (_AIM, sampler.ceiling) if last else (1.5 * _AIM, max(sampler.ceiling // 4, sampler.effort))
        effort = min(math.ceil(effort * mixing_time(watched) / aim), most)
    for chain in chains:
        chain.effort, chain.modes = effort, modes
        chain.seen = chain.seen if sampler.searches and not last else chain.seen[:0].copy()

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

# The shares of the tuning period after which the chains pool what they have seen. Each of these moments is a "lesson".
_LESSONS = (0.2, 0.3, 0.4, 0.6, 1.0)
# Until the first lesson the chains search for modes. Each starts again at these offsets from its own quantile.
_OFFSETS = (-0.15, 0.15, -0.05, 0.05)
# A lesson learns from at least and at most this many draws of each chain.
_FEWEST_SEEN = 8
_MOST_SEEN = 400
# After each lesson the chains settle, so only this share of the draws until the next is watched.
_WATCHED_SHARE = 7 / 8

# The autocorrelation time to aim at, in draws. The largest of a few hundred R-hats then stays under 1.01.
_AIM = 2.0
# Tuning only has to measure the mixing, so until the last lesson it aims lower and stays well under the ceiling.
_AIM_WHILE_TUNING = 3.0
_SHARE_OF_CEILING_WHILE_TUNING = 1 / 4

# A quantity whose range is below this share of its size is a constant.
_CONSTANT = 1e-9


@dataclass(frozen=True)
class Schedule:
    """When the chains restart, watch and learn, over ``tune`` iterations of ``thin`` draws. Draws count from one."""

    tune: int
    thin: int = 1

    @cached_property
    def lessons(self) -> list[int]:
        """The draws after which the chains learn. The first of them ends the search for modes."""
        if self.tune < LEAST_TUNING:
            return []
        return [int(self.tune * share) * self.thin for share in _LESSONS]

    def restart(self, draw: int) -> float | None:
        """The offset at which a searching chain starts again before this draw, or None if it goes on."""
        if not self.lessons:
            return None
        draws_per_start = self.lessons[0] // (len(_OFFSETS) + 1)
        finished_starts, draws_since = divmod(draw - 1, draws_per_start)
        if draws_since == 0 and 1 <= finished_starts <= len(_OFFSETS):
            return _OFFSETS[finished_starts - 1]
        return None

    def window(self, lesson: int) -> int:
        """How many of the draws before a lesson are watched."""
        earlier = [one for one in self.lessons if one < lesson]
        if not earlier:
            return min(lesson, _MOST_SEEN)
        return min(int((lesson - max(earlier)) * _WATCHED_SHARE), _MOST_SEEN)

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
    pooled = pooled[:, np.ptp(pooled, axis=0) > _CONSTANT * np.abs(pooled).max(axis=0)]
    if not pooled.size:
        return 1.0
    quantities = pooled.shape[1]
    ranked = ranks(np.ascontiguousarray(pooled.T)).T
    ranked = (ranked / ranked.std(axis=0)).reshape(chains, count, quantities)
    longest = 1.0
    for size in 2 ** np.arange(1, int(math.log2(count / 2)) + 1):
        means = ranked[:, count % size :].reshape(-1, size, quantities).mean(axis=1)
        # The largest of many sample variances is too high by chance alone, by about this chi-squared quantile.
        degrees = len(means) - 1
        by_chance = special.chdtri(degrees, 0.5 / quantities) / degrees
        longest = max(longest, size * means.var(axis=0, ddof=1).max() / by_chance)
    return longest


def learn(sampler: "Sampler", chains: Sequence["Chain"], schedule: Schedule, draw: int) -> None:
    """If ``draw`` is a lesson, give all ``chains`` the same map of modes and the same effort, in place."""
    if draw not in schedule.lessons:
        return
    # Chains that an older release began may have watched only part of the window.
    window = min(schedule.window(draw), len(chains[0].seen))
    if window < _FEWEST_SEEN:
        return
    watched, modes = sampler.digest(np.array([chain.seen for chain in chains]), window)
    is_last = draw == schedule.lessons[-1]
    # Chains that have been starting afresh say nothing of how fast they mix.
    was_searching = sampler.searches and draw == schedule.lessons[0]
    effort = chains[0].effort
    if not was_searching:
        effort = _effort_needed(sampler, effort * mixing_time(watched), is_last)
    for chain in chains:
        chain.effort, chain.modes = effort, modes
        # The map of modes is drawn from all of tuning, so a searching sampler keeps its record until the last lesson.
        if is_last or not sampler.searches:
            chain.seen = chain.seen[:0].copy()


def _effort_needed(sampler: "Sampler", rounds_to_mix: float, is_last: bool) -> int:
    """The rounds in a draw that bring an autocorrelation time of ``rounds_to_mix`` down to the aim."""
    if is_last:
        return min(math.ceil(rounds_to_mix / _AIM), sampler.ceiling)
    most = max(int(sampler.ceiling * _SHARE_OF_CEILING_WHILE_TUNING), sampler.effort)
    return min(math.ceil(rounds_to_mix / _AIM_WHILE_TUNING), most)

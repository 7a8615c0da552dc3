"""What the chains of a run learn while tuning: where the modes are, and how much work a draw needs.

The chains of a model with several modes form two *groups*, which search for those modes and map them apart. R-hat
compares the groups, and so reveals a mode that one of them has missed. Nothing changes after tuning, so each chain's
kept draws come from one fixed kernel.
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
    from creditshocks.inference.protocol import Sampler, Search
    from creditshocks.inference.tempering import Chain

# Below this many tuning iterations there is too little to learn from, and a chain keeps its first effort.
LEAST_TUNING = 100
GROUPS = 2

# The shares of the tuning period after which the chains pool what they have seen. Each of these moments is a "lesson".
_LESSONS = (0.2, 0.3, 0.4, 0.6, 1.0)
# Until the first lesson the chains search for modes. A fresh start lasts so many draws, of which the last are watched.
_DRAWS_PER_START, WATCHED_PER_START = 6, 4
# The search is repeated while it finds new modes, up to so many times in all.
_MOST_SEARCHES = 4
# Until the second lesson the chains visit the modes on their map, each for so many draws.
_DRAWS_PER_VISIT = 5
# A lesson learns from at least and at most this many draws of each chain.
_FEWEST_SEEN = 8
_MOST_SEEN = 400
# After each lesson the chains settle, so only this share of the draws until the next is watched.
_WATCHED_SHARE = 7 / 8

# The autocorrelation time to aim at, in draws. By default that gives 1,150 effective draws, where the criterion asks
# for 400. With fewer than about 800, the largest of a few hundred R-hats would often pass 1.01 by chance.
_AIM = 3.5
# A run of one round a draw is not checked and prolonged, unless it has several modes. So it must mix this well.
_SAFE = 2.0
# Tuning only has to measure the mixing, so until the last lesson it aims lower and stays well under the ceiling.
_AIM_WHILE_TUNING = 7.0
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

    @property
    def end_of_search(self) -> int:
        """The first lesson, or zero if there is none."""
        return min(self.lessons, default=0)

    @property
    def end_of_visits(self) -> int:
        """The second lesson, or zero if there is none."""
        return min(self.lessons[1:], default=0)

    def first_measurement(self, searches: bool) -> int:
        """The first lesson that measures the mixing. Chains that start afresh or visit modes say nothing of it."""
        return min(lesson for lesson in self.lessons if not searches or lesson > self.end_of_visits)

    def is_searching(self, draw: int) -> bool:
        return draw <= self.end_of_search

    def starts_afresh(self, draw: int) -> bool:
        """Whether a searching chain makes a fresh start before this draw."""
        has_time = self.is_searching(draw + _DRAWS_PER_START - 1)
        return has_time and (draw - 1) % _DRAWS_PER_START == 0

    def visit(self, draw: int) -> int | None:
        """If a searching chain moves to a mode on its map before this draw, how many such visits will follow."""
        if not self.end_of_search < draw <= self.end_of_visits:
            return None
        following, into_visit = divmod(self.end_of_visits - draw + 1, _DRAWS_PER_VISIT)
        return following - 1 if into_visit == 0 else None

    def window(self, lesson: int) -> int:
        """How many of the draws before a lesson are watched."""
        earlier = [one for one in self.lessons if one < lesson]
        if not earlier:
            return min(lesson, _MOST_SEEN)
        return min(int((lesson - max(earlier)) * _WATCHED_SHARE), _MOST_SEEN)

    def watches(self, draw: int, searches: bool) -> bool:
        if searches and self.is_searching(draw):
            into_start = (draw - 1) % _DRAWS_PER_START
            return self.starts_afresh(draw - into_start) and into_start >= _DRAWS_PER_START - WATCHED_PER_START
        return any(draw in own for own in self._watched)

    @cached_property
    def _watched(self) -> list[range]:
        return [range(lesson - self.window(lesson) + 1, lesson + 1) for lesson in self.lessons]


def groups_of(sampler: "Sampler", chains: Sequence["Chain"]) -> list[Sequence["Chain"]]:
    """The chains that learn together."""
    if sampler.search is None:
        return [chains]
    return [chains[first::GROUPS] for first in range(min(GROUPS, len(chains)))]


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


def learn(
    sampler: "Sampler", chains: Sequence["Chain"], schedule: Schedule, draw: int, may_repeat: bool = True
) -> None:
    """If ``draw`` is a lesson, give each group of ``chains`` its map of modes, and all the same effort, in place.

    If the search for modes is not done, and it ``may_repeat``, the chains are sent back to their first iteration.
    """
    if draw not in schedule.lessons:
        return
    groups = groups_of(sampler, chains)
    if sampler.search is not None and draw == schedule.end_of_search:
        _end_search(sampler.search, groups, schedule, may_repeat)
        return
    # Chains that an older release began may have watched only part of the window.
    window = min(schedule.window(draw), len(chains[0].seen))
    if window < _FEWEST_SEEN:
        return

    # Each group's mixing is measured by itself, since more effort would not bring two maps into agreement.
    times, is_last = [], draw == schedule.lessons[-1]
    for group in groups:
        watched, modes = sampler.digest(np.array([chain.seen for chain in group]), window, group[0].modes)
        times.append(mixing_time(watched))
        for chain in group:
            chain.modes = modes
    effort = chains[0].effort
    if draw >= schedule.first_measurement(sampler.search is not None):
        effort = _effort_needed(sampler, effort * float(np.mean(times)), is_last)
    for chain in chains:
        chain.effort = effort
        # A map is drawn from all that followed the search, so such chains keep their record until the last lesson.
        if is_last or sampler.search is None:
            chain.seen = chain.seen[:0].copy()


def _end_search(search: "Search", groups: list[Sequence["Chain"]], schedule: Schedule, may_repeat: bool) -> None:
    """Search again while a mode that matters has been found only once or by one group. Otherwise draw the maps."""
    chains = [chain for group in groups for chain in group]
    # Chains that an older release began may have watched only the end of their first start.
    each, partial = divmod(len(chains[0].seen), WATCHED_PER_START)
    starts = np.concatenate([chain.seen[partial:].reshape(each, WATCHED_PER_START, -1) for chain in chains])
    group_of_start = np.repeat(np.arange(len(groups)), [each * len(group) for group in groups])
    census, log_masses = search.census(starts, group_of_start)
    searches = each // (schedule.end_of_search // _DRAWS_PER_START)
    if may_repeat and searches < _MOST_SEARCHES and (census.found_once or census.missed_by_a_group):
        for chain in chains:
            chain.iteration = 0
        return
    for number, group in enumerate(groups):
        own = group_of_start == number
        modes = search.first_map(starts[own], log_masses[own], group[0].modes)
        for chain in group:
            chain.modes, chain.census, chain.seen = modes, census, chain.seen[:0].copy()
            # The jumps now do much of the work.
            chain.effort = math.ceil(chain.effort / 2)


def _effort_needed(sampler: "Sampler", rounds_to_mix: float, is_last: bool) -> int:
    """The rounds in a draw that bring an autocorrelation time of ``rounds_to_mix`` down to the aim."""
    if is_last:
        rounds = math.ceil(rounds_to_mix / _AIM)
        if rounds == 1 and rounds_to_mix >= _SAFE:
            rounds = 2
        return min(rounds, sampler.ceiling)
    most = max(int(sampler.ceiling * _SHARE_OF_CEILING_WHILE_TUNING), sampler.effort)
    return min(math.ceil(rounds_to_mix / _AIM_WHILE_TUNING), most)


def likely_effort(sampler: "Sampler", chain: "Chain", schedule: Schedule) -> float | None:
    """The effort that tuning will probably end with, or None if nothing has been measured yet."""
    draw = chain.iteration * schedule.thin
    if not sampler.learns or not schedule.lessons or draw >= schedule.lessons[-1]:
        return chain.effort
    if draw < schedule.first_measurement(sampler.search is not None):
        return None
    # The present effort was rounded up, by a half on average.
    return min(max((chain.effort - 0.5) * _AIM_WHILE_TUNING / _AIM, 1), sampler.ceiling)

"""One chain of any sampler, by non-reversible parallel tempering. With one rung it is a plain chain.

Even and odd pairs of rungs take turns to swap, so a state keeps moving one way along the ladder. While tuning, the
inner rungs move until every pair rejects equally often (Syed, Bouchard-Cote, Deligiannidis and Doucet 2022, JRSS B 84).
"""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.errors import BreakdownError
from creditshocks.inference.learning import WATCHED_PER_START, Schedule
from creditshocks.inference.protocol import Census, Sampler, Search

MOST_RUNGS = 1000

# The shares of the tuning period at which a stage ends, and a chain adapts its ladder to what that stage showed.
_STAGES = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 0.95)
# With fewer rounds than this, the rejection rates are too noisy to move the ladder by.
_FEWEST_ROUNDS = 8
# Rejection rates are kept within these limits, so that every pair of rungs has a positive and finite barrier.
_RATE_LIMITS = (1e-3, 0.98)
# A power of zero has no logarithm, so a ladder that ends there is shifted by this share of its lowest other power.
_SHIFT_FROM_ZERO = 1e-3
# A fresh start in the search for modes stays within these quantiles.
_QUANTILE_LIMITS = (0.02, 0.98)
# Multiples of this, less their whole part, spread evenly between 0 and 1 however many there are.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def starting_quantiles(chains: int) -> list[float]:
    """One number for each chain, evenly spaced between 0 and 1, by which a sampler spreads the starting points."""
    return [(chain + 1) / (chains + 1) for chain in range(chains)]


def geometric_ladder(count: int, lowest: float) -> Vector:
    """``count`` powers from 1 down to ``lowest``, which is above zero."""
    return np.geomspace(1.0, lowest, count)


@contextmanager
def _naming_breakdowns() -> Iterator[None]:
    """Compiled kernels can raise only Python's own errors. Turn those into a ``BreakdownError``."""
    try:
        yield
    except FloatingPointError as error:
        raise BreakdownError(str(error)) from error
    except np.linalg.LinAlgError as error:
        raise BreakdownError("A covariance became singular while sampling. Use a tighter prior.") from error


class Round(NamedTuple):
    """What one round of sweeps and swaps leaves: each rung's energy, and how well the rungs communicate."""

    energies: list[float]
    swap_probability: float
    round_trips: int


@dataclass(eq=False)
class Chain:
    """All that a chain needs to go on exactly where it stopped.

    Attributes
    ----------
    states
        One state for each rung: (rung, state). The first, at power 1, is the draw from the posterior.
    ladder
        Each rung's power.
    rejections
        For each pair of neighbouring rungs, the sum of its rejection probabilities since the ladder last moved. The
        last entry counts the rounds in those sums.
    heading
        1 for each state that has been at the hot end since it was last at the cold end, and otherwise 0.
    memory
        Whatever the sampler adapts for this chain alone.
    effort
        The number of rounds in a draw.
    quantile
        The chain's place among the starting points.
    rounds, iteration
        How many rounds of swaps and how many iterations the chain has made, tuning included.
    attempt
        How many times tuning has begun. It begins again if the chains disagree about the modes.
    modes
        The posterior's modes, between which the sampler jumps. A group of chains learns them together while tuning.
    census
        What the search for those modes found.
    seen
        What this chain has recorded while tuning, from which ``effort`` and ``modes`` are learned.
    """

    states: Matrix
    ladder: Vector
    rejections: Vector
    heading: Vector
    memory: Vector
    rng: np.random.Generator
    effort: int
    quantile: float = 0.5
    rounds: int = 0
    iteration: int = 0
    attempt: int = 1
    modes: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    census: Census = field(default_factory=Census)
    seen: Matrix = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    @_naming_breakdowns()
    def begin(cls, sampler: Sampler, quantile: float, seed: np.random.SeedSequence) -> "Chain":
        rng = np.random.default_rng(seed)
        rungs = len(sampler.ladder)
        states = np.array([sampler.start(quantile, rng) for _ in range(rungs)])
        return cls(
            states=states,
            ladder=sampler.ladder.copy(),
            rejections=np.zeros(rungs),
            heading=np.zeros(rungs),
            memory=sampler.first_memory(),
            rng=rng,
            effort=sampler.effort,
            quantile=quantile,
        )

    def copy(self) -> "Chain":
        """A chain that can be advanced without changing this one. It shares the arrays that never change in place."""
        return replace(
            self,
            states=self.states.copy(),
            ladder=self.ladder.copy(),
            rejections=self.rejections.copy(),
            heading=self.heading.copy(),
            memory=self.memory.copy(),
            rng=copy.deepcopy(self.rng),
        )

    @property
    def rounds_on_this_ladder(self) -> float:
        return float(self.rejections[-1])

    @property
    def rejection_rates(self) -> Vector:
        """How often each pair of neighbouring rungs has rejected a swap since the ladder last moved."""
        return self.rejections[:-1] / self.rounds_on_this_ladder

    def step(self, sampler: Sampler, rounds: int, tuning: bool) -> Round:
        """Sweep every rung, and then let neighbouring rungs swap their states."""
        powers = self.ladder.tolist()
        energies = [
            sampler.sweep(state, power, rounds, self, tuning) for state, power in zip(self.states, powers, strict=True)
        ]
        if len(powers) == 1:
            return Round(energies, 1.0, 0)
        swap_probability = self._swap(powers, energies)
        # A round trip ends when a state that has been at the hot end is back at the cold end.
        round_trips = int(self.heading[0])
        self.heading[0], self.heading[-1] = 0.0, 1.0
        return Round(energies, swap_probability, round_trips)

    def _swap(self, powers: list[float], energies: list[float]) -> float:
        """Propose this round's swaps, which also reorder ``energies``. Returns their mean acceptance probability."""
        pairs = len(powers) - 1
        chances = [
            math.exp(min(0.0, (powers[i] - powers[i + 1]) * (energies[i + 1] - energies[i]))) for i in range(pairs)
        ]
        total = 0.0
        for i, chance in enumerate(chances):
            total += chance
            self.rejections[i] += 1.0 - chance
            has_turn = i % 2 == self.rounds % 2 or pairs == 1
            if has_turn and self.rng.random() < chance:
                self.states[i], self.states[i + 1] = self.states[i + 1].copy(), self.states[i].copy()
                self.heading[i], self.heading[i + 1] = self.heading[i + 1], self.heading[i]
                energies[i], energies[i + 1] = energies[i + 1], energies[i]
        self.rejections[-1] += 1.0
        self.rounds += 1
        return total / pairs

    def adapt(self, sampler: Sampler, tune: int) -> None:
        """Count an iteration. If it ends a stage of tuning, adapt the sampler's memory and the ladder."""
        self.iteration += 1
        if self.iteration > tune or all(self.iteration != int(tune * stage) for stage in _STAGES):
            return
        sampler.learn(self.memory)
        if len(self.ladder) > 2 and self.rounds_on_this_ladder >= _FEWEST_ROUNDS:
            self._respace_ladder()

    def _respace_ladder(self) -> None:
        """Move the inner rungs so that every pair would reject equally often."""
        rates = np.clip(self.rejection_rates, *_RATE_LIMITS)
        # A pair that nearly always rejects is a higher barrier than its rate shows, which the logarithm brings out.
        barrier = np.append(0.0, np.cumsum(-np.log1p(-rates)))
        shift = self.ladder[-2] * _SHIFT_FROM_ZERO if self.ladder[-1] == 0 else 0.0
        log_powers = np.interp(np.linspace(0, barrier[-1], len(barrier)), barrier, np.log(self.ladder + shift))
        self.ladder[1:-1] = np.exp(log_powers[1:-1]) - shift
        self.rejections[:] = 0.0


class Stretch(NamedTuple):
    """A chain after some iterations, with one row in each array for every iteration that was kept."""

    chain: Chain
    states: Matrix  # (draw, state), at power 1
    energies: Matrix  # (draw, rung)
    swap_rate: Vector
    round_trips: Indices


@_naming_breakdowns()
def advance(sampler: Sampler, chain: Chain, count: int, tune: int, thin: int, keep_tuning: bool = False) -> Stretch:
    """Run a copy of ``chain`` for ``count`` iterations. An iteration is ``thin`` draws, of which the last is kept.

    The chain's first ``tune`` iterations are tuning, and are dropped unless ``keep_tuning`` is set.
    """
    chain, schedule = chain.copy(), Schedule(tune, thin)
    kept = count if keep_tuning else min(count, max(0, chain.iteration + count - tune))
    stretch = Stretch(
        chain=chain,
        states=np.empty((kept, chain.states.shape[1])),
        energies=np.empty((kept, len(chain.ladder))),
        swap_rate=np.zeros(kept),
        round_trips=np.zeros(kept, dtype=np.int64),
    )
    watched: list[Vector] = []
    if sampler.independent:
        # Independent draws need no tuning, so those iterations are only counted.
        chain.iteration += count - kept
        count = kept
    if sampler.is_plain:
        _iterate_at_once(sampler, chain, schedule, count, stretch, watched)
    else:
        for row in range(kept - count, kept):
            rounds = _iterate(sampler, chain, schedule, watched)
            chain.adapt(sampler, tune)
            if row >= 0:
                stretch.states[row] = chain.states[0]
                stretch.energies[row] = rounds[-1].energies
                stretch.swap_rate[row] = sum(one.swap_probability for one in rounds) / len(rounds)
                stretch.round_trips[row] = sum(one.round_trips for one in rounds)
    if watched:
        new = sampler.watch(np.array(watched))
        chain.seen = np.concatenate([chain.seen, new]) if len(chain.seen) else new
    return stretch


def _iterate_at_once(
    sampler: Sampler, chain: Chain, schedule: Schedule, count: int, stretch: Stretch, watched: list[Vector]
) -> None:
    """Make ``count`` iterations of a plain sampler, and put the last of them in ``stretch``."""
    first, thin, dropped = chain.iteration * schedule.thin + 1, schedule.thin, count - len(stretch.states)
    states, energies = sampler.draws(chain, count * thin)
    if sampler.learns and chain.iteration < schedule.tune:
        watched += [state for draw, state in enumerate(states, first) if schedule.watches(draw, searches=False)]
    chain.iteration += count
    kept = slice((dropped + 1) * thin - 1, None, thin)
    stretch.states[:], stretch.energies[:, 0] = states[kept], energies[kept]


def _iterate(sampler: Sampler, chain: Chain, schedule: Schedule, watched: list[Vector]) -> list[Round]:
    """Make the draws of one iteration. The states that tuning will learn from are appended to ``watched``."""
    tuning = chain.iteration < schedule.tune
    first = chain.iteration * schedule.thin + 1
    rounds = []
    if tuning and first == 1:
        sampler.explore(chain, schedule.tune)
    for draw in range(first, first + schedule.thin):
        if tuning and sampler.search is not None:
            _restart_if_due(sampler.search, chain, schedule, draw, len(chain.seen) + len(watched))
        if len(chain.ladder) > 1:
            rounds += [chain.step(sampler, 1, tuning) for _ in range(chain.effort)]
        else:
            # With nothing to swap, one call of the compiled sweep makes all the rounds.
            rounds.append(chain.step(sampler, chain.effort, tuning))
        if tuning and sampler.learns and schedule.watches(draw, sampler.search is not None):
            watched.append(chain.states[0].copy())
    return rounds


def _restart_if_due(search: Search, chain: Chain, schedule: Schedule, draw: int, seen: int) -> None:
    """Make a fresh start, or visit a mode on the map. ``seen`` is how many draws the chain has watched."""
    if schedule.starts_afresh(draw):
        quantile = (chain.quantile + _GOLDEN_RATIO * (seen // WATCHED_PER_START)) % 1
        chain.states[0] = search.start(chain.states[0], float(np.clip(quantile, *_QUANTILE_LIMITS)), chain.rng)
    elif len(chain.modes) and (following := schedule.visit(draw)) is not None:
        # Of four chains, two end in the heaviest mode and the others in the next two. If the jumps cannot join those
        # modes, the chains then disagree.
        last = sum(chain.quantile > beyond for beyond in (0.5, 0.75))
        chain.states[0] = search.example(chain.states[0], chain.modes, last + following)

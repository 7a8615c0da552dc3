"""One chain of any sampler, by non-reversible parallel tempering. With one rung it is a plain chain.

Even and odd pairs of rungs take turns to swap, so a state keeps moving one way along the ladder. While tuning, the
inner rungs move until every pair rejects equally often (Syed, Bouchard-Cote, Deligiannidis and Doucet 2022, JRSS B 84).
"""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.errors import BreakdownError
from creditshocks.inference.learning import Schedule
from creditshocks.inference.protocol import Sampler

MOST_RUNGS = 1000

_STAGES = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 0.95)


def geometric_ladder(count: int, lowest: float) -> Vector:
    """``count`` powers from 1 down to ``lowest``, which is above zero."""
    return np.geomspace(1.0, lowest, count)


@contextmanager
def _naming_breakdowns() -> Iterator[None]:
    """Kernels raise Python's own errors, with the cause and its remedy as the message."""
    try:
        yield
    except FloatingPointError as error:
        raise BreakdownError(str(error)) from error
    except np.linalg.LinAlgError as error:
        raise BreakdownError("A covariance became singular while sampling. Use a tighter prior.") from error


@dataclass(eq=False)
class Chain:
    """All that a chain needs to go on exactly where it stopped.

    ``states`` is (rung, state). ``rejections`` holds, for each pair of rungs, the sum of its rejection probabilities
    in this stage, and last the number of rounds. ``heading`` is 1 for a state that has been at the hot end since it
    was last at the cold one. ``effort`` is the rounds in a draw. It and ``modes`` are learned from what all chains have
    ``seen`` while tuning. ``attempt`` counts the times that sampling has begun.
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
    seen: Matrix = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    @_naming_breakdowns()
    def begin(cls, sampler: Sampler, quantile: float, seed: np.random.SeedSequence) -> "Chain":
        rng = np.random.default_rng(seed)
        rungs = len(sampler.ladder)
        states = np.array([sampler.start(quantile, rng) for _ in range(rungs)])
        blank = np.zeros(rungs), np.zeros(rungs), sampler.first_memory()
        return cls(states, sampler.ladder.copy(), *blank, rng, sampler.effort, quantile)

    def step(self, sampler: Sampler, rounds: int, tuning: bool) -> tuple[list[float], float, int]:
        """Sweep every rung, then swap. Returns the energies, the mean swap probability and the round trips ended."""
        powers = self.ladder.tolist()
        energies = [
            sampler.sweep(state, power, rounds, self, tuning) for state, power in zip(self.states, powers, strict=True)
        ]
        if len(powers) == 1:
            return energies, 1.0, 0
        total = 0.0
        chances = [
            math.exp(min(0.0, (powers[i] - powers[i + 1]) * (energies[i + 1] - energies[i])))
            for i in range(len(powers) - 1)
        ]
        for i, chance in enumerate(chances):
            total += chance
            self.rejections[i] += 1.0 - chance
            if (i % 2 == self.rounds % 2 or len(chances) == 1) and self.rng.random() < chance:
                self.states[i], self.states[i + 1] = self.states[i + 1].copy(), self.states[i].copy()
                self.heading[i], self.heading[i + 1] = self.heading[i + 1], self.heading[i]
                energies[i], energies[i + 1] = energies[i + 1], energies[i]
        self.rejections[-1] += 1.0
        self.rounds += 1
        trips = int(self.heading[0])
        self.heading[0], self.heading[-1] = 0.0, 1.0
        return energies, total / len(chances), trips

    def adapt(self, sampler: Sampler, tune: int) -> None:
        """Count an iteration, and learn if it ends a stage of tuning."""
        self.iteration += 1
        if self.iteration > tune or all(self.iteration != int(tune * stage) for stage in _STAGES):
            return
        sampler.learn(self.memory)
        if len(self.ladder) > 2 and self.rejections[-1] >= 8:
            # A pair that always rejects hides a barrier above its rate, which the logarithm brings out.
            rates = np.clip(self.rejections[:-1] / self.rejections[-1], 1e-3, 0.98)
            barrier = np.append(0.0, np.cumsum(-np.log1p(-rates)))
            floor = self.ladder[-2] * 1e-3 if self.ladder[-1] == 0 else 0.0
            spaced = np.interp(np.linspace(0, barrier[-1], len(barrier)), barrier, np.log(self.ladder + floor))
            self.ladder[1:-1] = np.exp(spaced[1:-1]) - floor
            self.rejections[:] = 0.0


@_naming_breakdowns()
def advance(
    sampler: Sampler, chain: Chain, count: int, tune: int, thin: int, keep_tuning: bool = False
) -> tuple[Chain, Matrix, dict[str, Array]]:
    """A copy of ``chain`` that is ``count`` iterations on, with the states and statistics of those after tuning.

    An iteration is ``thin`` draws, of which the last is kept.
    """
    own = {name: getattr(chain, name).copy() for name in ("states", "ladder", "rejections", "heading", "memory")}
    chain, schedule, watched = replace(chain, **own, rng=copy.deepcopy(chain.rng)), Schedule(tune, thin), []
    kept = count if keep_tuning else min(count, max(0, chain.iteration + count - tune))
    states = np.empty((kept, chain.states.shape[1]))
    stats: dict[str, Array] = {"energies": np.empty((kept, len(chain.ladder)))}
    stats |= {"swap_rate": np.zeros(kept), "round_trips": np.zeros(kept, dtype=np.int64)}
    # With nothing to swap, all the rounds are one call.
    steps, rounds = (chain.effort, 1) if len(chain.ladder) > 1 else (1, chain.effort)
    for row in range(kept - count, kept):
        results, tuning = [], chain.iteration < tune
        first, idle = chain.iteration * thin + 1, tuning and sampler.independent and not keep_tuning
        for draw in range(first, first if idle else first + thin):
            if tuning and sampler.searches and (offset := schedule.restart(draw)) is not None:
                chain.states[0] = sampler.start(np.clip(chain.quantile + offset, 0.02, 0.98), chain.rng)
            results += [chain.step(sampler, rounds, tuning) for _ in range(steps)]
            if tuning and sampler.learns and schedule.watches(draw):
                watched.append(chain.states[0].copy())
        chain.adapt(sampler, tune)
        if row >= 0:
            states[row] = chain.states[0]
            stats["energies"][row] = results[-1][0]
            stats["swap_rate"][row] = sum(result[1] for result in results) / len(results)
            stats["round_trips"][row] = sum(result[2] for result in results)
    if watched:
        new = sampler.watch(np.array(watched))
        chain.seen = np.concatenate([chain.seen, new]) if len(chain.seen) else new
    return chain, states, stats

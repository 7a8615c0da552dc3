"""Where a chain should start a threshold that all countries share.

Thousands of dates make its posterior sharp and its valleys deep, and every country's coefficients and volatility adapt
to the present split. So a chain stays on the hill where it starts. The scan drags the threshold down its grid and up
again, while all else is sampled. The likelihood ratios of neighbouring places then give the ratios of their marginal
posteriors (Bennett 1976, Journal of Computational Physics 22). Each chain scans alone, so R-hat still compares
independent answers.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.lazy import special
from creditshocks.models.rounds import Rounds

if TYPE_CHECKING:
    from creditshocks.models.panel.shared_threshold import SharedThreshold

# A place stays in the running if its log-posterior is within this of the best, plus three standard errors.
_MARGIN = 4.0
# Each pass stays this many times as long at a place as the one before.
_SLOWER = 3
# Ordinary sweeps find their way among so many places.
_NEAR = 6
# The log-posteriors are known well enough with this standard error.
_ACCURATE = 1.0
_BISECTIONS = 40
# The two neighbours of a place, in the order of `SharedThreshold.slopes`.
_BELOW, _ABOVE = 0, 1


def log_ratios(from_below: Array, from_above: Array) -> Vector:
    """Bennett's estimate, for each pair of neighbours, of the log of the upper one's posterior over the lower one's.

    Both arguments are (pair, draw): that log-ratio given all else, in draws made at the lower and at the upper place.
    """
    both = np.hstack([from_below, from_above])
    low, high = both.min(axis=1), both.max(axis=1)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_higher = special.expit(both - middle[:, None]).mean(axis=1) > 0.5
        low, high = np.where(is_higher, middle, low), np.where(is_higher, high, middle)
    return np.asarray((low + high) / 2)


class Scan:
    """Of one ``boundary``. Each of the ``rounds`` sweeps all else, and yields the countries."""

    def __init__(
        self, rule: "SharedThreshold", boundary: int, rounds: Iterator[Sequence[Rounds]], rng: np.random.Generator
    ) -> None:
        self.rule, self.boundary, self.rounds, self.rng = rule, boundary, rounds, rng
        self.countries = next(rounds)

    def run(self, budget: int) -> None:
        """Scan ever more slowly, over the places still in the running, for at most about ``budget`` rounds."""
        places, stay = self.rule.places(self.countries, self.boundary), 1
        if len(places) <= 1 or 2 * len(places) > budget:
            return
        while True:
            budget -= 2 * stay * len(places)
            height, error = self._profile(places, stay)
            running = np.flatnonzero(height >= height.max() - _MARGIN - 3 * error)
            kept = slice(running[0], running[-1] + 1)
            places, height, error = places[kept], height[kept], error[kept]
            affordable = budget // (2 * len(places))
            if len(places) <= _NEAR or error.max() <= _ACCURATE or affordable <= stay:
                break
            # A pass that would leave too little for a slower one takes all that is left.
            stay = affordable if affordable < stay * _SLOWER * (1 + _SLOWER) else stay * _SLOWER
        self._drag_to(int(self.rng.choice(places, p=special.softmax(height))))

    def _drag_to(self, goal: int) -> None:
        present = self.rule.place(self.countries, self.boundary)
        for place in np.linspace(present, goal, abs(goal - present) + 1)[1:]:
            self.rule.move(self.countries, self.boundary, round(place), self.rng)
            next(self.rounds)

    def _profile(self, places: range, stay: int) -> tuple[Vector, Vector]:
        """Each place's log-posterior, and the standard error of its distance from the best."""
        self._drag_to(places[-1])
        # (direction, place, draw, side): the log-ratios with the neighbour below and the one above.
        seen = np.array([self._pass(places[::-1], stay)[::-1], self._pass(places, stay)])
        from_below, from_above = seen[:, :-1, :, _ABOVE], seen[:, 1:, :, _BELOW]
        height = np.append(0.0, log_ratios(np.hstack(list(from_below)), np.hstack(list(from_above))).cumsum())
        # All else lags behind the threshold, so the two directions disagree: by about twice the variance of their mean.
        down, up = (from_below + from_above).mean(axis=2) / 2
        lag = np.append(0.0, (down - up).cumsum())
        return height, np.sqrt(np.abs(lag - lag[height.argmax()]) / 2)

    def _pass(self, places: range, stay: int) -> Array:
        found = np.empty((len(places), stay, 2))
        for own, place in zip(found, places, strict=True):
            self.rule.move(self.countries, self.boundary, place, self.rng)
            for draw in own:
                next(self.rounds)
                draw[:] = self.rule.slopes(self.countries, self.boundary)
        return found

"""The search for a regime model's modes: which of them fresh starts have found, and which belong on the map."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.inference.protocol import Census, Search
from creditshocks.kernels.jumps.acceptance import log_mass
from creditshocks.models.modes import ModeMapper, k_means
from creditshocks.models.rounds import Rounds

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

# A map has at most so many clusters of the draws, and as many again that only fresh starts have seen.
_MOST_CLUSTERS = 20
# When the groups pool their maps, they keep so many clusters. That leaves room to visit those of a new search.
_MOST_POOLED = 10
# The share that a cluster is given on top of its share of the recent draws.
_LEAST_SHARE = 0.002

# A mode reaches as far as a squared distance of so many times the variance of its draws, plus that of one date which
# changes its regime. Distances are between the dates' chances of the regimes.
_SAME_MODE, _ONE_DATE = 3.0, 2.0
# A start has not settled if its variance is this many times the median.
_UNSETTLED = 2.0
# A mode is weighed on up to so many of its most central starts. That gives its log-mass to within about five.
_STARTS_WEIGHED = 3
# A mode matters to the search if its log-mass is this near to the heaviest one's. It is mapped if it is this near.
_MATTERS, _MAPPED = 8.0, 30.0
# So many modes are mapped however light they seem, since only the jumps weigh them exactly.
_ALWAYS_MAPPED = 5


class Draws(NamedTuple):
    """States, and each date's chances of the regimes as (draw, time, regime). All are labelled alike."""

    states: Matrix
    chances: Array

    @classmethod
    def of(cls, engine: "VAREngine", seen: Array) -> "Draws":
        """From what the sampler has watched, with any leading axes."""
        states, chances = np.split(seen.reshape(-1, seen.shape[-1]), [engine.length], axis=1)
        return cls(*engine.rule.in_common_order(states, chances.reshape(len(states), -1, len(engine.rule.regimes))))

    @property
    def points(self) -> Matrix:
        return self.chances.reshape(len(self.chances), -1)


class ModeSearch(Search):
    def __init__(self, engine: "VAREngine") -> None:
        self.engine, self.mapper = engine, ModeMapper(engine)

    def start(self, present: Vector, quantile: float, rng: np.random.Generator) -> Vector:
        state = self.engine.start(quantile, rng)
        self.mapper.rule.vary_start(Rounds(self.engine, state, 1.0, rng))
        return state

    def census(self, starts: Array, group: Indices) -> tuple[Census, Vector]:
        # Labels that suit all modes may not exist, so each start is labelled by itself.
        draws = Draws(*map(np.concatenate, zip(*(Draws.of(self.engine, own) for own in starts), strict=True)))
        mode, distance = self._modes_of_starts(draws.points.reshape(*starts.shape[:2], -1))
        rows = np.arange(len(draws.states)).reshape(starts.shape[:2])
        nearest_first = np.argsort(distance, kind="stable")
        chosen = np.concatenate(
            [nearest_first[mode[nearest_first] == own][:_STARTS_WEIGHED] for own in np.unique(mode)]
        )
        log_masses = np.full(mode.max() + 1, -np.inf)
        np.fmax.at(log_masses, mode[chosen], self._log_masses(draws.states, list(rows[chosen])))

        found_by = [group[mode == own] for own in np.flatnonzero(log_masses >= log_masses.max() - _MATTERS)]
        census = Census(
            starts=len(starts),
            modes=len(found_by),
            found_once=sum(len(own) == 1 for own in found_by),
            missed_by_a_group=sum(len(set(own)) < len(set(group)) for own in found_by),
        )
        return census, log_masses[mode]

    def _modes_of_starts(self, points: Array) -> tuple[Indices, Vector]:
        """From (start, draw, ...) chances, the number of each start's mode and its distance from that mode's centre.

        A mode is the starts within reach of one central start. A start that has not settled is on its way between two
        modes, and only joins the nearer.
        """
        means, variances = points.mean(axis=1), points.var(axis=1, ddof=1).sum(axis=-1)
        typical, distances = np.median(variances), self._distances(means, means)
        in_reach = distances < _SAME_MODE * np.maximum(variances, typical)[:, None] + _ONE_DATE
        left, centres = variances <= _UNSETTLED * typical + _ONE_DATE, []
        while left.any():
            centres.append(int(np.where(left, in_reach[:, left].sum(axis=1), 0).argmax()))
            left &= ~in_reach[centres[-1]]
        return distances[centres].argmin(axis=0), distances[centres].min(axis=0)

    def _distances(self, these: Matrix, those: Matrix) -> Matrix:
        """The squared distances between two sets of chances, each in the order of the regimes that suits it best."""
        orders, regimes = self.mapper.rule.jumps.orders, len(self.engine.rule.regimes)
        products = these @ those.T
        for order in orders[1:]:
            reordered = those.reshape(len(those), -1, regimes)[..., order].reshape(those.shape)
            products = np.maximum(products, these @ reordered.T)
        return np.asarray((these**2).sum(axis=1)[:, None] + (those**2).sum(axis=1) - 2 * products)

    def _log_masses(self, states: Matrix, members: list[Indices]) -> Vector:
        """Of the posterior around each list of ``states``, less a constant. It is their median weight in a jump."""
        engine, rng = self.engine, np.random.default_rng(0)
        if engine.volatility.model.by_shock:
            # Here a jump gives a single state no weight, so every mode may matter. They only get an order.
            return np.linspace(0.0, -1e-3, len(members))
        jumps = self.mapper.jumps(self.mapper.draw(states, members, np.ones(len(members))))
        blocks = engine.parameters.system, engine.rule.steps, engine.volatility.process, jumps
        masses = np.empty(len(members))
        for mode, own in enumerate(members):
            weights = []
            for state in states[own]:
                rounds = Rounds(engine, state, 1.0, rng)
                # A state does not hold its regimes, so a sweep draws them.
                if rounds.sweep(1, engine.rule.steps) > -np.inf:
                    weights.append(log_mass(*blocks, mode, rounds.side(), rng))
            finite = [weight for weight in weights if np.isfinite(weight)]
            masses[mode] = np.median(finite) if finite else -np.inf
        return masses

    def first_map(self, starts: Array, log_masses: Vector, known: Matrix) -> Matrix:
        # The starts of one mode have the same log-mass, so its distinct values list the modes.
        heaviest = np.unique(log_masses)[-_ALWAYS_MAPPED:]
        kept = log_masses >= min(heaviest[-1] - _MAPPED, heaviest[0])
        draws, by_draw = Draws.of(self.engine, starts[kept]), np.repeat(log_masses[kept], starts.shape[1])
        if len(known):
            draws = self._labelled_as(known, draws)
        members = sorted(k_means(draws.points, _MOST_CLUSTERS), key=len, reverse=True)
        # The largest cluster of each mode comes before all others, so that the first few are in different modes.
        masses = np.array([np.quantile(by_draw[own], 0.5, method="lower") for own in members])
        leading = np.unique(masses, return_index=True)[1][::-1]
        members = [members[i] for i in (*leading, *np.setdiff1d(np.arange(len(members)), leading))]
        found = self.mapper.draw(draws.states, members, np.full(len(members), _LEAST_SHARE))
        return np.vstack([known, found]) if len(known) else found

    def pooled(self, maps: list[Matrix], states: Matrix) -> Matrix:
        """Each of its modes is one state, and all have the same labels."""
        engine, parts = self.engine, self.mapper.parts(np.vstack(maps))
        heaviest = parts["example"][np.argsort(-parts["share"], kind="stable")[:_MOST_POOLED]]
        every = np.vstack([states, heaviest])
        draws = Draws(*engine.rule.in_common_order(every, engine.given_states(every).regimes.smoothed[0]))
        # The chains will begin in the first few, so those are as far apart as the chains ended.
        distances, order = self._distances(draws.points[: len(states)], draws.points[: len(states)]), [0]
        for _ in range(len(states) - 1):
            order.append(int(distances[order].min(axis=0).argmax()))
        members = np.array([*order, *range(len(states), len(every))])[:, None]
        return self.mapper.draw(draws.states, list(members), np.full(len(members), _LEAST_SHARE))

    def example(self, present: Vector, modes: Matrix, rank: int) -> Vector:
        return modes[rank % len(modes), self.mapper.places["example"]].copy()

    def redrawn(self, draws: Draws, recent: Array, modes: Matrix) -> Matrix:
        """Clusters of the ``draws``, and those of the last map's ``modes`` which no draw has come near.

        A mode that the chains never jump to may be light, or only hard to reach. So it stays on the map.
        """
        members = k_means(draws.points, _MOST_CLUSTERS)
        shares = np.array([recent[own].sum() for own in members]) / recent.sum() + _LEAST_SHARE
        found = self.mapper.draw(draws.states, members, shares)
        if not len(modes):
            return found
        places = self.mapper.places
        variances = np.array([draws.points[own].var(axis=0).sum() for own in members])
        distances = self._distances(modes[:, places["chances"]], found[:, places["chances"]])
        unvisited = modes[(distances > variances + _ONE_DATE).all(axis=1)][:_MOST_CLUSTERS]
        unvisited[:, places["share"]] = _LEAST_SHARE
        return np.vstack([found, unvisited])

    def labelled_draws(self, seen: Array, modes: Matrix) -> Draws:
        """What the sampler has watched, with the regimes labelled as on the map."""
        draws = Draws.of(self.engine, seen)
        return self._labelled_as(modes, draws) if len(modes) else draws

    def _labelled_as(self, modes: Matrix, draws: Draws) -> Draws:
        """The ``draws``, all in the one order of the regimes that agrees best with the map."""
        parts, jumps = self.mapper.parts(modes), self.mapper.rule.jumps
        overlap = draws.chances.mean(axis=0).T @ np.tensordot(parts["share"], parts["chances"], 1)
        best = int(overlap[jumps.orders, np.arange(jumps.orders.shape[1])].sum(axis=1).argmax())
        if best == 0:
            return draws
        states, positions = draws.states.copy(), jumps.permutations[best]
        states[:, : len(positions)] = states[:, positions]
        return Draws(states, draws.chances[..., jumps.orders[best]])

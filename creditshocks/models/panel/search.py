"""The search for a panel's modes. Given what they share the countries are independent, so each has a map of its own.

A chain holds all the maps as one matrix. A row is a mode's share, its country, and then its row on that country's map.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.diagnostics.convergence import spread
from creditshocks.dims import TIME_EFFECT
from creditshocks.inference.learning import GROUPS
from creditshocks.inference.protocol import Census, Search
from creditshocks.kernels.jumps.mode_map import NO_JUMPS, Jumps
from creditshocks.kernels.records import end_to_end
from creditshocks.models.engine import VAREngine
from creditshocks.models.likelihood import Likelihood
from creditshocks.models.rules.hidden import Hidden
from creditshocks.models.search import Draws, ModeSearch

if TYPE_CHECKING:
    from creditshocks.models.panel.engine import PanelEngine

_SHARE, _COUNTRY, _ROW = 0, 1, 2
# At a fresh start this share of the countries start again. The others keep the typical economy in place.
_RESTARTED = 0.6
# A country's map is drawn from at most so many draws.
_MOST_DRAWS = 400
# A country tries a jump in this share of the rounds in which it would alone.
_CHANCE = 0.5


class _Mapped(VAREngine):
    """A country as its map sees it: the typical economy fixes its labels, and any time ``effects`` are typical ones."""

    def __init__(self, member: VAREngine, effects: Matrix | None = None) -> None:
        vars(self).update(vars(member), effects=effects)
        if isinstance(member.rule, Hidden):
            self.rule = rule = member.rule.on(member.sample)
            rule.orders = member.rule.orders[:1]

    effects: Matrix | None

    def given(self, values: Values) -> Likelihood:
        if self.effects is None:
            return super().given(values)
        shape = (*values["covariance"].shape[:2], *self.effects.shape)
        return super().given({**values, TIME_EFFECT: np.broadcast_to(self.effects, shape)})


class PanelSearch(Search):
    """It watches any time effects of a draw, and then each jumping country's state and chances of the regimes."""

    # The last maps that the chains brought, each with the same for the kernels.
    _unpacked: tuple[tuple[Matrix, list[Jumps]], ...] = ()

    def __init__(self, engine: "PanelEngine") -> None:
        jumping = {number: own for number, own in enumerate(engine.members) if engine.rules.can_jump(own.rule)}
        self.engine, self.searches = engine, {number: ModeSearch(_Mapped(own)) for number, own in jumping.items()}
        self.effects = slice(0, len(engine.sample.index) * len(engine.sample.series) if engine.time_effects else 0)
        sizes = {
            str(number): own.length + len(own.rule.rows) * len(own.rule.regimes) for number, own in jumping.items()
        }
        self.places = dict(zip(jumping, end_to_end(sizes, self.effects.stop).values(), strict=True))
        self.width = self.effects.stop + sum(sizes.values())

    def _effects_in(self, states: Matrix) -> Matrix:
        if self.engine.time_effects is None:
            return states[:, :0]
        return states[:, self.engine.places["time effects"]][:, self.effects]

    def _given(self, effects: Array) -> Mapping[int, ModeSearch]:
        """The countries' searches, at the mean of these (..., time x series) standardised time ``effects``."""
        block = self.engine.time_effects
        if block is None:
            return self.searches
        mean = effects.reshape(-1, len(block.index), block.size).mean(axis=0) * block.spread
        members = self.engine.members
        return {number: ModeSearch(_Mapped(members[number], mean[block.dates[number]])) for number in self.searches}

    def watch(self, states: Matrix) -> Matrix:
        engine, parts = self.engine, [self._effects_in(states)]
        values = {name: value[None] for name, value in engine.read(states).items()}
        for number in self.searches:
            chances = engine.members[number].infer_regimes(engine.values_of(number, values)).smoothed[0]
            parts += [states[:, engine.country_places[number]], chances.reshape(len(states), -1)]
        return np.hstack(parts)

    def _joined(self, maps: Mapping[int, Matrix]) -> Matrix:
        width = max(own.mapper.row_length for own in self.searches.values())
        rows = [
            np.column_stack(
                [own[:, _SHARE], np.full(len(own), number), own, np.zeros((len(own), width - own.shape[1]))]
            )
            for number, own in maps.items()
        ]
        return np.vstack(rows)

    def _map_of(self, number: int, modes: Matrix) -> Matrix:
        if not len(modes):
            return modes
        return modes[modes[:, _COUNTRY] == number, _ROW : _ROW + self.searches[number].mapper.row_length]

    def _with_countries(self, present: Vector, countries: Mapping[int, Vector]) -> Vector:
        """The ``present`` state, with other parts for some ``countries``. Those keep what the panel shares."""
        engine, state = self.engine, present.copy()
        for number, own in countries.items():
            part, place = state[engine.country_places[number]], engine.members[number].places["rule"]
            shared = part[place][engine.rules.shared_place].copy()
            part[:] = own
            part[place][engine.rules.shared_place] = shared
        engine.tied(state[None])
        return state

    def start(self, present: Vector, quantile: float, rng: np.random.Generator) -> Vector:
        """Each country that starts again does so at a quantile of its own."""
        fresh = {
            number: search.start(present, rng.uniform(0.02, 0.98), rng)
            for number, search in self.searches.items()
            if rng.random() < _RESTARTED
        }
        return self._with_countries(present, fresh)

    def example(self, present: Vector, modes: Matrix, rank: int) -> Vector:
        each = {
            number: own.example(present, self._map_of(number, modes), rank) for number, own in self.searches.items()
        }
        return self._with_countries(present, each)

    def census(self, starts: Array, group: Indices) -> tuple[Census, Vector]:
        """The log-masses are (start, country). Starts that keep some countries as they were make no true count."""
        searches = self._given(starts[..., self.effects])
        masses = [search.census(starts[..., self.places[number]], group)[1] for number, search in searches.items()]
        return Census(), np.column_stack(masses)

    def first_map(self, starts: Array, log_masses: Vector, known: Matrix) -> Matrix:
        searches = self._given(starts[..., self.effects]).items()
        return self._joined(
            {
                number: search.first_map(starts[..., self.places[number]], masses, self._map_of(number, known))
                for (number, search), masses in zip(searches, log_masses.T, strict=True)
            }
        )

    def redrawn(self, seen: Array, window: int, modes: Matrix) -> Matrix:
        """New maps, from all that the chains have ``seen``. The last ``window`` draws give the modes their shares."""
        chains, count, _ = seen.shape
        some = spread(count, _MOST_DRAWS // chains)
        seen, recent = seen[:, some], np.tile(some >= count - window, chains)
        return self._joined(
            {
                number: own.redrawn(
                    Draws.of(own.engine, seen[..., self.places[number]]), recent, self._map_of(number, modes)
                )
                for number, own in self._given(seen[..., self.effects]).items()
            }
        )

    def pooled(self, maps: list[Matrix], states: Matrix) -> Matrix:
        places = self.engine.country_places
        return self._joined(
            {
                number: search.pooled([self._map_of(number, own) for own in maps], states[:, places[number]])
                for number, search in self._given(self._effects_in(states)).items()
            }
        )

    def carried(self, earlier: "PanelSearch", modes: Matrix) -> Matrix:
        """The maps of the same panel on slightly ``earlier`` dates, restated for these."""
        return self._joined(
            {
                number: search.mapper.carried(earlier.searches[number].mapper, earlier._map_of(number, modes))
                for number, search in self.searches.items()
                if number in earlier.searches
            }
        )

    def accepts(self, modes: Matrix) -> bool:
        """Whether maps from a file are these. The kernels check no bounds, so they must get no others."""
        if modes.shape[1] <= _ROW or set(modes[:, _COUNTRY]) != set(self.searches):
            return False
        return all(search.mapper.accepts(self._map_of(number, modes)) for number, search in self.searches.items())

    def jumps(self, modes: Matrix) -> list[Jumps]:
        """For each country's kernels."""
        known = self._unpacked
        for packed, jumps in known:
            if packed is modes:
                return jumps
        jumps = [NO_JUMPS] * len(self.engine.members)
        for number, search in self.searches.items():
            alone = search.mapper.jumps(self._map_of(number, modes))
            jumps[number] = replace(alone, chance=_CHANCE * alone.chance)
        self._unpacked = (*known[-GROUPS:], (modes, jumps))
        return jumps

"""The Gibbs sampler of a panel."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Options, Vector
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS, spread
from creditshocks.dims import TYPICAL_LAG_COEFS
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.jumps.mode_map import NO_JUMPS, Jumps
from creditshocks.kernels.panel.coefficients import (
    Countries,
    Departures,
    Typical,
    fill_information,
    integrate_departure,
    update_panel,
)
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.models.engine import VAREngine
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.panel.parameters import CountryParameters, Level
from creditshocks.models.panel.rules import OwnRules
from creditshocks.models.panel.search import PanelSearch
from creditshocks.models.panel.typical import SPREAD_SD, TypicalEconomy
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.hidden import Hidden
from creditshocks.structural.responses import responses

if TYPE_CHECKING:
    from creditshocks.models.panel.engine import PanelEngine

# The most rounds in a draw, and those before tuning has measured the mixing of a panel that is not linear with a
# constant volatility.
_CEILING, _FIRST_EFFORT = 32, 2
# The rounds that bring a first state's countries and typical economy together.
_FIRST_ROUNDS = 3
# The most rounds that a chain spends on finding its start, for each iteration of tuning.
_EXPLORING = 8
# The rounds in a draw while the chains search for modes.
_EFFORT_IN_SEARCH = 3
# In each round, one country in so many is offered another labelling of its hidden regimes.
_SWAPS_EVERY = 8
# Tuning watches so many countries, and so many impulse responses in each regime of each.
_WATCHED_COUNTRIES, _WATCHED_RESPONSES = 24, 32


def _padded(rows: Sequence[Array], fill: float, width: int = 0) -> Array:
    found = np.full((len(rows), max(width, *map(len, rows))), fill)
    for row, own in zip(found, rows, strict=True):
        row[: len(own)] = own
    return found


def _departures(levels: Sequence[Level], starts: Indices) -> Departures:
    return Departures(
        sizes=np.array([level.elements.size for level in levels]),
        value_start=starts + [level.elements.places.deviation.start for level in levels],
        local_start=starts + [level.elements.places.local.start for level in levels],
        base=_padded([level.elements.base for level in levels], 1.0),
        kind=_padded([level.kind for level in levels], -1),
    )


def countries_for_kernels(typical: TypicalEconomy, each: Sequence[CountryParameters], starts: Indices) -> Countries:
    """For a state that begins with the ``typical`` economy, and in which the countries begin at ``starts``."""
    centres, differences = (_departures(levels, starts) for levels in zip(*(own.levels for own in each), strict=True))
    return Countries(
        centres=centres,
        differences=differences,
        centre_element=_padded([own.coefs.centre_element for own in each], -1),
        typical_element=_padded([own.typical_element for own in each], -1),
        typical_start=starts + np.array([own.typical_place.start for own in each], dtype=np.int64),
        spreads=typical.spreads,
        learned=typical.learned,
        spread_sd=SPREAD_SD,
    )


class Evidence:
    """What each country's data say of its departure from the typical economy, in one chain."""

    def __init__(
        self, countries: Countries, rules: OwnRules, rounds: Sequence[Rounds], steps: Sequence[RuleSteps]
    ) -> None:
        self.countries, self.rules, self.rounds, self.steps = countries, rules, rounds, steps
        count, size = countries.typical_element.shape
        self.information, self.pull = np.empty((count, size, size)), np.empty((count, size))
        self.factor, self.whitened = np.empty((size, size)), np.empty(size)

    def gather(self, country: int) -> float:
        """Bring it up to date. Returns the log-likelihood with no departure."""
        own = self.rounds[country]
        system, state = own.engine.parameters.system, own.parts.model
        return fill_information(
            system, self.steps[country], own.rows(), state, self.information[country], self.pull[country]
        )

    def log_marginal(self, country: int, spreads: Vector) -> float:
        """The log-likelihood with the departure integrated out, whose posterior is left in ``factor`` and ``whitened``.

        It includes what a shared rule says of the country's regimes.
        """
        own, found = self.rounds[country], self.gather(country)
        found += integrate_departure(
            self.countries, country, spreads, self.information[country], self.pull[country], self.factor, self.whitened
        )
        return found + self.rules.log_chance(own)

    def offer_other_labels(self, country: int, spreads: Vector, rng: np.random.Generator) -> None:
        """A Metropolis step that permutes one country's hidden regimes against the others'.

        The departure is integrated out, and must be drawn next.
        """
        own = self.rounds[country]
        rule, state = cast(Hidden, own.engine.rule), own.parts.model
        if len(rule.orders) == 1:
            return
        chosen = 1 + int(rng.random() * (len(rule.orders) - 1))
        positions = rule.permutations[chosen].in_state[: own.engine.parameters.length if self.rules.shared else None]
        before, path, present = state.copy(), own.path.copy(), self.log_marginal(country, spreads)
        state[: len(positions)], own.path[:] = before[positions], np.argsort(rule.orders[chosen])[path]
        if not accept(self.log_marginal(country, spreads) - present, rng):
            state[:], own.path[:] = before, path


def sweep_country(country: Rounds, steps: RuleSteps, jumps: Jumps = NO_JUMPS) -> float:
    """One ordinary sweep. Returns the log-likelihood."""
    try:
        return country.run(1, steps, jumps)
    except FloatingPointError:
        if country.engine.volatility.varies:
            country.engine.volatility.refuse_still_series()
        raise


def watched(member: VAREngine, states: Matrix) -> Matrix:
    """(draw, quantity): some of a country's impulse responses, and its rule. No order of the regimes changes them."""
    given = member.given_states(states)
    root = np.linalg.cholesky(given.typical_covariance[0])
    paths = responses(given.coefs[0][..., : member.parameters.lagged], root, max(JUDGED_HORIZONS))
    flat = paths[:, :, JUDGED_HORIZONS].reshape(*root.shape[:2], -1)
    parts = [np.sort(flat[..., spread(flat.shape[-1], _WATCHED_RESPONSES)], axis=1)]
    for name in (*member.rule.judged, *member.volatility.model.judged):
        own = given.values[name][0]
        parts.append(np.sort(own, axis=1) if own.ndim > 1 else own)
    if member.rule.regimes:
        parts.append(np.sort(given.regimes.smoothed[0].mean(axis=1), axis=1))
    return np.hstack([part.reshape(len(states), -1) for part in parts])


class PanelSampler(Sampler):
    """A round is one ordinary sweep of each country, and then the steps that tie them together."""

    learns, watches_a_part, ceiling = True, True, _CEILING

    def __init__(self, engine: "PanelEngine", options: Options) -> None:
        first = engine.members[0]
        self.engine, self.is_hidden = engine, isinstance(first.rule, Hidden)
        # It is the fit that relabels hidden regimes, once they are sampled.
        if (GibbsOptions.of(options, ("relabel",) if self.is_hidden else ()).temperatures or 1) > 1:
            raise SpecificationError("A panel has no tempering. Leave out `temperatures`.")
        if first.rule.sweeps_per_round or first.volatility.varies or engine.time_effects:
            self.effort = _FIRST_EFFORT
        self.search: PanelSearch | None = None
        if any(engine.rules.can_jump(own.rule) for own in engine.members):
            self.search, self.effort = PanelSearch(engine), _EFFORT_IN_SEARCH
        self.steps = [engine.rules.steps(own.rule, engine.time_effects is not None) for own in engine.members]
        starts = np.array([place.start for place in engine.country_places])
        self.countries = countries_for_kernels(engine.typical, engine.departures, starts)

    @cached_property
    def typical(self) -> Typical:
        return self.engine.typical.parameters.for_kernels()

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        state = self.engine.start(quantile, rng)
        self.run(state, _FIRST_ROUNDS, rng)
        return state

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        jumps = self.search.jumps(chain.modes) if self.search and len(chain.modes) else None
        return self.run(state, rounds, chain.rng, jumps)

    def explore(self, chain: Chain, tune: int) -> None:
        rounds = (countries for countries, _ in self._rounds(chain.states[0], chain.rng))
        self.engine.rules.explore(rounds, _EXPLORING * tune, chain.rng)

    def run(self, state: Vector, rounds: int, rng: np.random.Generator, jumps: Sequence[Jumps] | None = None) -> float:
        """Update ``state`` in place. Returns the log-likelihood after the countries' last sweeps."""
        last = 0.0
        for countries, log_likelihood in itertools.islice(self._rounds(state, rng, jumps), rounds):
            self.engine.rules.update(countries, rng)
            last = log_likelihood
        return last

    def _rounds(
        self, state: Vector, rng: np.random.Generator, jumps: Sequence[Jumps] | None = None
    ) -> Iterator[tuple[list[Rounds], float]]:
        """Update all but a shared rule, again and again. Yields the countries, and their log-likelihood."""
        engine, effects = self.engine, self.engine.time_effects
        countries = [
            Rounds(member, state[place], 1.0, rng)
            for member, place in zip(engine.members, engine.country_places, strict=True)
        ]
        evidence, spreads = Evidence(self.countries, engine.rules, countries, self.steps), state[self.countries.spreads]
        if effects:
            effects.take_out(state[engine.places["time effects"]], countries)
        while True:
            log_likelihood = sum(map(sweep_country, countries, self.steps, jumps or [NO_JUMPS] * len(countries)))
            if effects:
                effects.update(state[engine.places["time effects"]], countries, self.steps, rng)
            if self.is_hidden:
                for country in rng.integers(len(countries), size=math.ceil(len(countries) / _SWAPS_EVERY)):
                    evidence.offer_other_labels(int(country), spreads, rng)
            for number in range(len(countries)):
                evidence.gather(number)
            update_panel(self.countries, self.typical, evidence.information, evidence.pull, state, rng)
            yield countries, log_likelihood

    def read(self, states: Matrix) -> dict[str, Array]:
        return self.engine.read(states)

    def watch(self, states: Matrix) -> Matrix:
        """What must mix well, after whatever the search needs to map the modes."""
        engine = self.engine
        typical = engine.typical.read(states[:, engine.places["typical"]])[TYPICAL_LAG_COEFS]
        parts = [self.search.watch(states)] if self.search else []
        parts.append((np.sort(typical, axis=1) if self.is_hidden else typical).reshape(len(states), -1))
        for number in spread(len(engine.members), _WATCHED_COUNTRIES):
            parts.append(watched(engine.members[number], states[:, engine.country_places[number]]))
        return np.hstack(parts)

    def digest(self, seen: Array, window: int, modes: Matrix) -> tuple[Array, Matrix]:
        if self.search is None:
            return seen[:, -window:], modes
        return seen[:, -window:, self.search.width :], self.search.redrawn(seen, window, modes)

    def accepts(self, chain: Chain) -> bool:
        if len(chain.modes) and (self.search is None or not self.search.accepts(chain.modes)):
            return False
        return self.engine.accepts(chain.states) and super().accepts(chain)

    def carried(self, earlier: Sampler, chain: Chain) -> Chain | None:
        old, modes = cast(PanelSampler, earlier), chain.modes
        states = self.engine.carried(old.engine, chain.states)
        if states is None or (self.search is None) != (old.search is None):
            return None
        if len(modes) and self.search and old.search:
            modes = self.search.carried(old.search, modes)
        found = replace(chain.copy(), states=states, modes=modes, seen=np.zeros((0, 0)))
        return found if self.accepts(found) else None

"""A new country that borrows from a fitted panel.

The panel's draws of what it shares are the new country's prior. A chain's state holds one of them beside the country,
and a Metropolis step offers it another, with the country's departure integrated out.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Matrix, Values, Vector
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.panel.coefficients import draw_departure
from creditshocks.kernels.rules.splits import fill_path
from creditshocks.models.engine import VAREngine
from creditshocks.models.panel.parameters import CountryParameters
from creditshocks.models.panel.sampler import Evidence, countries_for_kernels, sweep_country, watched
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.hidden import Hidden
from creditshocks.models.rules.threshold import Threshold

if TYPE_CHECKING:
    from creditshocks.models.panel.engine import PanelEngine

_CEILING, _FIRST_EFFORT = 32, 2


class BorrowingSampler(Sampler):
    """A state is the typical economy's part of one of the panel's, and then the country's."""

    learns, ceiling, effort = True, _CEILING, _FIRST_EFFORT

    def __init__(self, panel: "PanelEngine", values: Values, member: VAREngine, parameters: CountryParameters) -> None:
        """``values`` (chain, draw, ...) are the panel's."""
        self.member, self.parameters, self.rules, self.edge = member, parameters, panel.rules, panel.typical.length
        draws = math.prod(values["covariance"].shape[:2])
        # The first country's values fill the places of the rule that are not shared.
        values = panel.values_of(0, values) | {name: values[name] for name in panel.common_dims if name in values}
        flat = {name: own.reshape(draws, *own.shape[2:]) for name, own in values.items()}
        self.typical = panel.typical.write(flat, draws)
        self.shifts = panel.typical.parameters.shifts(self.typical)
        self.shared = (
            panel.members[0].rule.write(flat, draws)[:, self.rules.shared_place] if self.rules.shared else None
        )
        self.steps = self.rules.steps(member.rule, has_time_effects=False)
        self.countries = countries_for_kernels(panel.typical, [parameters], np.array([self.edge]))

    def _follow(self, state: Vector, draw: int) -> None:
        """Give the country one of the panel's draws."""
        state[: self.edge], own = self.typical[draw], state[self.edge :]
        self.parameters.follow(own[None], self.shifts[None, draw], state[None, self.countries.spreads])
        if self.shared is not None:
            own[self.member.places["rule"]][self.rules.shared_place] = self.shared[draw]

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        state = np.append(np.zeros(self.edge), self.member.start(quantile, rng))
        self._follow(state, int(rng.integers(len(self.typical))))
        return state

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        rng, rule, spreads = chain.rng, self.member.rule, state[self.countries.spreads]
        country, log_likelihood = Rounds(self.member, state[self.edge :], 1.0, rng), 0.0
        evidence = Evidence(self.countries, self.rules, [country], [self.steps])

        def log_marginal() -> float:
            if isinstance(rule, Threshold):
                fill_path(rule.splits, country.parts.model[self.parameters.length :], len(rule.regimes), country.path)
            return evidence.log_marginal(0, spreads)

        for _ in range(rounds):
            log_likelihood = sweep_country(country, self.steps)
            if isinstance(rule, Hidden):
                evidence.offer_other_labels(0, spreads, rng)
            before, present = state.copy(), log_marginal()
            self._follow(state, int(rng.integers(len(self.typical))))
            if not accept(log_marginal() - present, rng):
                state[:] = before
                log_marginal()
            draw_departure(self.countries, 0, evidence.factor, evidence.whitened, state, rng)
        return log_likelihood

    def read(self, states: Matrix) -> dict[str, Array]:
        values = self.member.read(states[:, self.edge :])
        return {name: own for name, own in values.items() if name not in self.member.optional}

    def watch(self, states: Matrix) -> Matrix:
        return watched(self.member, states[:, self.edge :])

    def digest(self, seen: Array, window: int, modes: Matrix) -> tuple[Array, Matrix]:
        return seen[:, -window:], modes

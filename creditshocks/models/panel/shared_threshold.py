"""A threshold that all countries of a panel share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.panel import thresholds
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.splits import DELAY, Splits
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.system import System
from creditshocks.models.panel.rules import OwnRules, rule_part
from creditshocks.models.panel.scan import Scan
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.splits import SplitGrid
from creditshocks.models.rules.threshold import Threshold

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel

# A shared threshold is one of so many quantiles of all countries' values, by the number of regimes.
_CANDIDATES = {2: 200, 3: 60}


class SharedThreshold(OwnRules):
    """One threshold and delay. ``trim`` applies to all dates together, so a country may never leave one regime."""

    choice = "shared"

    def __init__(self, alone: Sequence[Threshold], arguments: Mapping[str, object]) -> None:
        super().__init__(alone, arguments)
        grid, variable = alone[0].grid, np.hstack([rule.variable for rule in alone])
        fixed, candidates = (None, grid.thresholds) if alone[0].slides else (grid.thresholds, None)
        if fixed is None and arguments["threshold_grid"] is None:
            levels = np.linspace(0, 1, _CANDIDATES[grid.regimes] + 2)[1:-1]
            candidates = np.unique(np.quantile(variable, levels))
        fewest, self.meeting = alone[0].parameters.size + 2, float(np.median(variable))
        self.grid = SplitGrid.of(
            variable, list(grid.delays), grid.regimes, fixed, grid.trim, fewest, grid.prior, candidates
        )

    def member(self, alone: Rule, parameters: Parameters) -> Rule:
        return Threshold(alone.sample, parameters, alone.regimes, cast(Threshold, alone).signal, self.grid)

    def steps(self, rule: Rule, has_time_effects: bool) -> RuleSteps:
        step = rule.steps.update_regimes
        held = replace(step.settings, far_rate=0.0, window=1)  # type: ignore[type-var]
        return replace(rule.steps, update_regimes=Step(step.kernel, held))

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """Each threshold in turn, with the delay, from its conditional over the whole grid."""
        for boundary in range(1, self.grid.regimes):
            table = self._log_prior(countries, boundary)
            self._add_likelihoods(countries, boundary, table)
            delay, place = thresholds.draw_cell(table, rng)
            self.move(countries, boundary, place, rng, delay)

    def explore(self, rounds: Iterator[Sequence[Rounds]], budget: int, rng: np.random.Generator) -> None:
        for boundary in range(1, self.grid.regimes):
            Scan(self, boundary, rounds, rng).run(budget // (self.grid.regimes - 1))

    def _log_prior(self, countries: Sequence[Rounds], boundary: int) -> Matrix:
        """(delay, grid), with any other threshold where it is."""
        log_prior = cast(Threshold, countries[0].engine.rule).splits.log_prior
        table: Matrix = thresholds.prior_of_boundary(log_prior, rule_part(countries[0]), boundary)
        if not cast(Threshold, self.first).slides:
            table[:, np.arange(table.shape[1]) != self.place(countries, boundary)] = -np.inf
        return table

    @staticmethod
    def _for_kernels(country: Rounds) -> tuple[System, Splits, Rows, Vector]:
        engine = country.engine
        return engine.parameters.system, cast(Threshold, engine.rule).splits, country.rows(), country.parts.model

    def _add_likelihoods(self, countries: Sequence[Rounds], boundary: int, table: Matrix) -> None:
        for country in countries:
            thresholds.add_split_likelihoods(*self._for_kernels(country), boundary, table)

    def place(self, countries: Sequence[Rounds], boundary: int) -> int:
        """Where on the grid a threshold is."""
        return int(rule_part(countries[0])[boundary])

    def places(self, countries: Sequence[Rounds], boundary: int) -> range:
        """The unbroken stretch of the grid around there that the prior allows, at the present delay."""
        here, log_prior = self.place(countries, boundary), self._log_prior(countries, boundary)
        barred = np.flatnonzero(log_prior[int(rule_part(countries[0])[DELAY])] == -np.inf)
        return range(barred[barred < here].max(initial=-1) + 1, barred[barred > here].min(initial=log_prior.shape[1]))

    def move(
        self, countries: Sequence[Rounds], boundary: int, place: int, rng: np.random.Generator, delay: int | None = None
    ) -> None:
        delay = int(rule_part(countries[0])[DELAY]) if delay is None else delay
        for country in countries:
            thresholds.move_split(*self._for_kernels(country), boundary, delay, place, rng)

    def slopes(self, countries: Sequence[Rounds], boundary: int) -> Vector:
        """The rise in the conditional log-posterior from the place below to this one, and from this to the next."""
        here, delay = self.place(countries, boundary), int(rule_part(countries[0])[DELAY])
        log_prior = self._log_prior(countries, boundary)
        near = np.clip([here - 1, here, here + 1], 0, log_prior.shape[1] - 1)
        table = np.full_like(log_prior, -np.inf)
        table[delay, near] = log_prior[delay, near]
        self._add_likelihoods(countries, boundary, table)
        return np.asarray(np.diff(table[delay, near]))

    def standing_alone(self, model: "AnyModel") -> "AnyModel":
        if not cast(Threshold, self.first).slides:
            return model
        return model.replace(threshold_grid=self.grid.thresholds.tolist(), trim=0.0)

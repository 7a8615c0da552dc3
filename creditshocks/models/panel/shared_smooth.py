"""A smooth transition that all countries of a panel share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from creditshocks.arrays import Array, Values, Vector
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.algebra.weighted_moments import rotated
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.rules.transition import LOCATION, SMOOTHNESS, held_moments
from creditshocks.kernels.system import unpack
from creditshocks.lazy import special
from creditshocks.models.panel.rules import OwnRules, rule_part
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.smooth import Smooth

# The Metropolis steps of a shared smooth transition in a round.
_WALKS = 4


class SharedSmooth(OwnRules):
    """One location and smoothness. The smoothness is per standard deviation of all countries' values together."""

    choice = "shared"

    def __init__(self, alone: Sequence[Smooth], arguments: Mapping[str, object]) -> None:
        super().__init__(alone, arguments)
        variable, self.prior = np.concatenate([rule.variable * rule.unit for rule in alone]), alone[0].prior
        self.unit, self.meeting = float(variable.std()), float(np.median(variable))
        if self.prior.low < self.prior.high:
            trim = cast(float, arguments["trim"])
            low, high = np.quantile(variable, [trim, 1 - trim])
            self.prior = replace(self.prior, low=float(low), high=float(high))

    def member(self, alone: Rule, parameters: Parameters) -> Rule:
        own = cast(Smooth, alone)
        return Smooth(own.sample, parameters, own.regimes, own.signal, own.delay, self.prior, self.unit)

    def steps(self, rule: Rule, has_time_effects: bool) -> RuleSteps:
        rows = rule.steps.regression_rows
        return RuleSteps(weighted_moments=Step(held_moments, rows.settings), regression_rows=rows)

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """Random walks of the location and of the smoothness's log, given the coefficients."""
        variable = np.concatenate([cast(Smooth, own.engine.rule).variable for own in countries])
        low, high = np.concatenate([self._shocks(own) for own in countries], axis=1)
        # With the weight G, the squared shocks are a constant + G (slope + G curvature).
        slope, curvature = 2 * (low * (high - low)).sum(axis=1), np.square(high - low).sum(axis=1)
        prior = cast(Smooth, self.members[0]).standard_prior

        def log_posterior(part: Vector) -> float:
            if not prior.low <= part[LOCATION] <= prior.high:
                return -np.inf
            weight = special.expit(part[SMOOTHNESS] * (variable - part[LOCATION]))
            distance = (np.log(part[SMOOTHNESS]) - prior.log_smoothness_mean) / (prior.log_smoothness_sd or 1.0)
            return float(-0.5 * (weight @ (slope + weight * curvature) + distance**2))

        part = rule_part(countries[0]).copy()
        present = log_posterior(part)
        for _ in range(_WALKS):
            steps, trial = jittered_step(0.005, 0.3, rng) * rng.standard_normal(2), part.copy()
            trial[LOCATION] += steps[0] * (prior.high - prior.low)
            trial[SMOOTHNESS] *= np.exp(4 * steps[1] * prior.log_smoothness_sd)
            if accept((proposed := log_posterior(trial)) - present, rng):
                part, present = trial, proposed
        for country in countries:
            rule_part(country)[:] = part

    @staticmethod
    def _shocks(country: Rounds) -> Array:
        """(regime, time, shock): the shocks had either regime held alone."""
        rows, state = country.rows(), country.parts.model
        coefs, whitener = unpack(country.engine.parameters.system, state)
        maps, _ = cast(Smooth, country.engine.rule).error_maps(coefs, state)
        return np.asarray(rows.values @ (rotated(whitener, rows.rotation) @ maps).mT * rows.weights)

    def in_own_terms(self, values: Values, member: Rule, alone: Rule) -> dict[str, Array]:
        return {"smoothness": values["smoothness"] * cast(Smooth, alone).unit / self.unit}

"""How a model's blocks take turns. The steps of one sweep are in :mod:`creditshocks.kernels.sweep`."""

from typing import TYPE_CHECKING, cast

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.sweep import sweep, sweep_rule_alone
from creditshocks.kernels.volatility.scales import VOLATILITY_HELD
from creditshocks.models.jumps import jump_between_modes
from creditshocks.models.rules.abilities import JumpsBetweenModes, regression_rows

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine


class Rounds:
    """Updates one chain's ``state`` in place, under the likelihood raised to ``power``.

    The regimes and the dates' weights are not part of a state. They are kept here, from one step to the next.
    """

    def __init__(self, engine: "VAREngine", state: Vector, power: float, rng: np.random.Generator) -> None:
        self.engine, self.power, self.rng = engine, power, rng
        self.parts = engine.split(state)
        self.path = engine.rule.fixed_path.copy()
        self.weighting = engine.volatility.weighting(self.parts.volatility)

    def run(self, sweeps: int, steps: RuleSteps, modes: ModeMap | None) -> float:
        """Make ``sweeps`` sweeps with the rule's ``steps``, in rounds. Returns the log-likelihood."""
        rule, volatility, missing = self.engine.rule, self.engine.volatility, self.engine.missing
        per_round = self._sweeps_per_round(sweeps, modes)
        log_likelihood = -np.inf
        for done in range(0, sweeps, per_round):
            values = missing.rows(self.parts.missing)
            if rule.sweeps_per_round or not volatility.varies:
                found = self.update_regimes_and_vars(self.rows(values), min(sweeps, per_round), steps, modes)
                if found == -np.inf:
                    # Under the flat prior, a hidden rule may find no path that gives every regime enough rows.
                    continue
                log_likelihood = found
            if volatility.varies:
                log_likelihood = self.update_vars_and_volatility(values, per_round)
            if missing.length and done + per_round < sweeps:
                self.update_missing_values()
            elif missing.length:
                # After the last round, the log-likelihood must follow the new values.
                log_likelihood -= self._log_density_of_missing()
                self.update_missing_values()
                log_likelihood += self._log_density_of_missing()
        return log_likelihood

    def _sweeps_per_round(self, sweeps: int, modes: ModeMap | None) -> int:
        """With nothing to do between sweeps, all of them are one round, and so one call of the kernel."""
        rule, varies, has_gaps = self.engine.rule, self.engine.volatility.varies, self.engine.missing.length > 0
        if rule.sweeps_per_round and (modes is not None or varies or has_gaps):
            return rule.sweeps_per_round
        return 1 if has_gaps else sweeps

    def rows(self, values: Matrix) -> Rows:
        """The completed rows ``values`` as the rule's steps see them."""
        volatility = self.engine.volatility
        weights, rotation = self.weighting
        weighted = values * weights if volatility.varies and not volatility.model.by_shock else values
        as_observed = not (volatility.varies or self.engine.missing.length)
        return Rows(values, weights, weighted, rotation, self.path, as_observed)

    def update_regimes_and_vars(self, rows: Rows, sweeps: int, steps: RuleSteps, modes: ModeMap | None = None) -> float:
        """Sweeps with the volatility held, and then a jump between modes if there is a map of them."""
        engine, state, rng = self.engine, self.parts.model, self.rng
        system, jumper = engine.parameters.system, cast(JumpsBetweenModes, engine.rule)
        engine.parameters.reflect(state, rng)
        if steps.alone:
            sweep_rule_alone(system, steps, rows, state, self.power, sweeps, rng)
            # The sweeps that update the volatility follow, and give the log-likelihood.
            return np.nan
        if modes is not None:
            jumper.move_within_mode(modes, state, rows, rng)
        process, count = engine.volatility.process, sweeps * steps.period
        log_likelihood = sweep(system, steps, process, rows, VOLATILITY_HELD, state, self.power, count, rng)
        if modes is None or log_likelihood == -np.inf:
            return log_likelihood
        after_jump = jump_between_modes(jumper, modes, state, rows, rng)
        return log_likelihood if after_jump is None else after_jump

    def update_vars_and_volatility(self, values: Matrix, per_round: int) -> float:
        """Sweeps with the regimes held. If the rule has had its own sweeps this round, one or two are enough."""
        rule, volatility, sweeps = self.engine.rule, self.engine.volatility, per_round
        if rule.sweeps_per_round:
            # With a scale for each shock, the rule's sweeps have left the VARs alone.
            sweeps = 2 if volatility.model.by_shock else 1
        rows = regression_rows(rule, values, self.parts.model)
        return volatility.sweep(
            rows, self.path, self.parts.model, self.parts.volatility, self.weighting, self.power, sweeps, self.rng
        )

    def update_missing_values(self) -> None:
        """Draw them given all else, which needs power one.

        If a series is far off after a gap, the large shock may have come on either date. An outlier may therefore move
        to the next date, in a Metropolis-Hastings step with the missing values integrated out.
        """
        missing, volatility, parts, rng = self.engine.missing, self.engine.volatility, self.parts, self.rng
        density = missing.update(parts.missing, parts.model, self.weighting, self.path, rng)
        offer = volatility.swapped(parts.volatility, missing.holes, rng) if volatility.varies else None
        if offer is None:
            return
        trial, log_ratio = offer
        weighting, drawn = volatility.weighting(trial), parts.missing.copy()
        log_ratio += missing.update(drawn, parts.model, weighting, self.path, rng) - density
        if log_ratio > -rng.standard_exponential():
            parts.missing[:] = drawn
            parts.volatility[:] = trial
            self.weighting.weights[...] = weighting.weights

    def _log_density_of_missing(self) -> float:
        return self.engine.missing.energy(self.parts.missing, self.parts.model, self.weighting, self.path)

"""How Python and the compiled sweep take turns. The steps of one sweep are in :mod:`creditshocks.kernels.sweep`."""

from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.jumps.acceptance import Side
from creditshocks.kernels.jumps.mode_map import NO_JUMPS, Jumps
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.sweep import sweep
from creditshocks.models.rules.abilities import ReshapesRows

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine


class Rounds:
    """Updates one chain's ``state`` in place, under the likelihood raised to ``power``.

    The regimes and the dates' weights are not part of a state. They are kept here, from one step to the next.
    """

    def __init__(self, engine: "VAREngine", state: Vector, power: float, rng: np.random.Generator) -> None:
        self.engine, self.power, self.rng = engine, power, rng
        self.parts, self.missing = engine.split(state), engine.missing
        self.path = engine.rule.fixed_path.copy()
        self.weighting = engine.volatility.weighting(self.parts.volatility)
        self.volatility = engine.volatility.for_kernels(self.parts.volatility, self.weighting)

    def take_out(self, effects: Matrix) -> None:
        """From now on, take a panel's time ``effects`` (time, series) out of the standardised series."""
        self.missing = self.engine.missing.less(effects)

    def run(self, sweeps: int, steps: RuleSteps, jumps: Jumps) -> float:
        """Make ``sweeps`` sweeps with the rule's ``steps``. Returns the log-likelihood.

        They are one call of the kernel, unless Python has a volatility or missing values to draw between rounds.
        """
        volatility, has_gaps = self.engine.volatility, self.missing.length > 0
        per_round = sweeps
        if has_gaps or volatility.is_updated_in_python:
            per_round = max(self.engine.rule.sweeps_per_round, 1)
        log_likelihood = -np.inf
        for done in range(0, sweeps, per_round):
            found = self.sweep(min(sweeps, per_round), steps, jumps)
            if found > -np.inf and volatility.is_updated_in_python:
                found = self._update_volatility_in_python(steps)
            if found == -np.inf:
                # Under the flat prior, a hidden rule may find no path that gives every regime enough rows.
                continue
            log_likelihood = found
            if has_gaps and done + per_round < sweeps:
                self.update_missing_values()
            elif has_gaps:
                # After the last round, the log-likelihood must follow the new values.
                log_likelihood -= self._log_density_of_missing()
                self.update_missing_values()
                log_likelihood += self._log_density_of_missing()
        return log_likelihood

    def rows(self) -> Rows:
        """The sample as a sweep sees it, with the present missing values and weights."""
        engine, (weights, rotation) = self.engine, self.weighting
        volatility, system = engine.volatility, engine.parameters.system
        values = regression = self.missing.rows(self.parts.missing)
        if isinstance(engine.rule, ReshapesRows):
            regression = np.empty((len(values), system.width + system.equations))
        as_observed = not volatility.varies and values is engine.rule.rows
        return Rows(values, weights, regression, rotation, self.path, as_observed)

    def side(self) -> Side:
        """The chain as a jump between modes sees it."""
        return Side(self.parts.model, self.volatility.part, self.rows())

    def sweep(self, sweeps: int, steps: RuleSteps, jumps: Jumps = NO_JUMPS) -> float:
        """One call of the kernel."""
        engine, state, count = self.engine, self.parts.model, sweeps * steps.period
        system, process = engine.parameters.system, engine.volatility.process
        engine.parameters.reflect(state, self.rng)
        return sweep(system, steps, process, jumps, self.rows(), self.volatility, state, self.power, count, self.rng)

    def _update_volatility_in_python(self, steps: RuleSteps) -> float:
        """A sweep with no jump leaves the shocks from which it is drawn, and another gives the log-likelihood."""
        block, part = self.engine.volatility, self.parts.volatility
        if self.sweep(1, steps) == -np.inf:
            return -np.inf
        block.model.update(block.views(part), block, self.volatility.shocks, self.power, self.rng)
        self.weighting.weights[...] = block.weighting(part).weights
        return self.sweep(1, steps)

    def update_missing_values(self) -> None:
        """Draw them given all else, which needs power one.

        If a series is far off after a gap, the large shock may have come on either date. An outlier may therefore move
        to the next date, in a Metropolis-Hastings step with the missing values integrated out.
        """
        missing, volatility, parts, rng = self.missing, self.engine.volatility, self.parts, self.rng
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
        return self.missing.energy(self.parts.missing, self.parts.model, self.weighting, self.path)

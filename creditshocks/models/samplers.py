"""An engine's sweep as a sampler: its ladder of temperatures, and what it watches and learns while tuning."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS, spread
from creditshocks.dims import IMPUTED
from creditshocks.inference.learning import GROUPS
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain, geometric_ladder
from creditshocks.kernels.jumps.mode_map import NO_JUMPS, Jumps
from creditshocks.kernels.sweep import make_draws
from creditshocks.kernels.system import System
from creditshocks.kernels.volatility.scales import VOLATILITY_HELD
from creditshocks.models.priors.laplace_guess import with_guess
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.abilities import JumpsBetweenModes
from creditshocks.models.search import Draws, ModeSearch
from creditshocks.structural.responses import responses

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

# The most sweeps that a draw is given, on each rung. It falls in proportion beyond ``LARGEST`` coefficients.
CEILING, LARGEST = 128, 1000
# Regimes mix more slowly if each shock has its own volatility, so their ceiling is then this many times higher.
_MORE_BY_SHOCK = 2

# The sweeps in a draw until tuning has measured how many it needs. A rule that learns its regimes mixes more slowly.
_FIRST_SWEEPS, _FIRST_SWEEPS_WITH_REGIMES = 4, 12
# The second falls in proportion beyond so many coefficients.
_SLOW_TO_START = 500
# The sweeps between two swaps of neighbouring temperatures.
_SWEEPS_BETWEEN_SWAPS = 2
# How many numbers of each kind tuning watches, at most.
_MOST_WATCHED = 200


class EngineSampler(Sampler):
    """It makes ``sweeps`` of an engine's sweeps between two swaps of temperatures. Only the posterior's rung jumps."""

    # The last maps of modes that the chains brought, each with the same for the kernels.
    _unpacked: tuple[tuple[Matrix, Jumps], ...] = ()

    def __init__(self, engine: "VAREngine", ladder: Vector, sweeps: int | None = None) -> None:
        rule = engine.rule
        self.engine, self.ladder = engine, ladder
        if sweeps is None:
            sweeps = _SWEEPS_BETWEEN_SWAPS if len(ladder) > 1 else max(rule.sweeps_per_round, 1)
        self.sweeps = sweeps
        can_jump = isinstance(rule, JumpsBetweenModes) and rule.can_jump
        self.search: ModeSearch | None = ModeSearch(engine) if can_jump else None
        self.learns = not engine.is_exact
        self.independent = engine.is_exact and len(ladder) == 1
        needs_python = rule.sweeps_per_round or engine.volatility.varies or engine.missing.length
        self.is_plain = len(ladder) == 1 and not needs_python
        if self.learns:
            coefficients, first_sweeps = max(engine.parameters.coefs.size, 1), _FIRST_SWEEPS
            if rule.sweeps_per_round:
                first_sweeps = math.ceil(_FIRST_SWEEPS_WITH_REGIMES * min(1.0, _SLOW_TO_START / coefficients))
            self.effort = math.ceil(first_sweeps / (sweeps * len(ladder)))
            most_sweeps = CEILING * min(1.0, LARGEST / coefficients)
            if rule.sweeps_per_round and engine.volatility.model.by_shock:
                most_sweeps *= _MORE_BY_SHOCK
            self.ceiling = max(int(most_sweeps / sweeps), self.effort)

    @classmethod
    def tempered(cls, engine: "VAREngine", temperatures: int | None) -> Self:
        """On so many rungs, or by default on one."""
        count = temperatures or 1
        if count > 1:
            # A weakened likelihood may not pin the missing values down.
            engine.require_complete("Tempering")
            engine.require_proper("Tempering")
        return cls(engine, geometric_ladder(count, engine.rule.lowest_power))

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        return self.engine.start(quantile, rng)

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        jumps = self.jumps_of(chain) if power == 1.0 else NO_JUMPS
        return self.engine.sweep(state, power, rounds * self.sweeps, chain.rng, jumps)

    def draws(self, chain: Chain, count: int) -> tuple[Matrix, Vector]:
        engine, state, sweeps = self.engine, chain.states[0], chain.effort * self.sweeps
        rows = Rounds(engine, state, 1.0, chain.rng).rows()
        states, energies = np.empty((count, len(state))), np.empty(count)
        blocks = self._system_for_known_rows, engine.rule.steps, engine.volatility.process, NO_JUMPS
        make_draws(*blocks, rows, VOLATILITY_HELD, state, sweeps, states, energies, chain.rng)
        return states, energies

    @cached_property
    def _system_for_known_rows(self) -> System:
        """With a guess at any weights that a conjugate prior learns."""
        parameters, rule = self.engine.parameters, self.engine.rule
        has_long_run = rule.rows.shape[1] > parameters.system.width + parameters.size
        if not parameters.learned or has_long_run:
            return parameters.system
        return with_guess(parameters, *parameters.moments(rule.rows, rule.fixed_path))

    def jumps_of(self, chain: Chain) -> Jumps:
        """By the chain's map of modes, if tuning has drawn one."""
        if self.search is None or len(chain.modes) == 0:
            return NO_JUMPS
        known = self._unpacked
        for packed, jumps in known:
            if packed is chain.modes:
                return jumps
        jumps = self.search.mapper.jumps(chain.modes)
        self._unpacked = (*known[-GROUPS:], (chain.modes, jumps))
        return jumps

    def watch(self, states: Matrix) -> Matrix:
        """What convergence is judged on. With regimes it is the states themselves, and each date's chances."""
        if not self.engine.rule.regimes:
            return self._judged(states)
        chances = self.engine.given_states(states).regimes.smoothed[0]
        return np.hstack([states, chances.reshape(len(states), -1)])

    def _judged(self, states: Matrix) -> Matrix:
        engine, rule, draws = self.engine, self.engine.rule, len(states)
        given = engine.given_states(states)
        coefs, root = given.coefs[0], np.linalg.cholesky(given.typical_covariance[0])
        paths = responses(coefs[..., : engine.parameters.lagged], root, max(JUDGED_HORIZONS))[:, :, JUDGED_HORIZONS]
        flat = np.dstack([part.reshape(*coefs.shape[:2], -1) for part in (paths, coefs[..., rule.foreign])])
        parts = [flat[..., spread(flat.shape[-1], _MOST_WATCHED)], *(given.values[name][0] for name in rule.judged)]
        if engine.volatility.varies:
            # Each error's standard deviation on the last date.
            parts.append(np.linalg.norm(given.impact[0] * given.scale[0, :, None, -1:], axis=-1))
        for name in engine.volatility.model.judged:
            # Each chain has its own order of the shocks, which sorting undoes.
            own = given.values[name][0]
            parts.append(np.sort(own, axis=1) if engine.volatility.model.by_shock else own)
        if gaps := len(engine.sample.cells):
            parts.append(given.values[IMPUTED][0, :, :: -(1 + gaps // _MOST_WATCHED)])
        return np.hstack([part.reshape(draws, -1) for part in parts])

    def digest(self, seen: Array, window: int, modes: Matrix) -> tuple[Array, Matrix]:
        if not self.engine.rule.regimes:
            return seen[:, -window:], modes
        chains, count, _ = seen.shape
        recent = np.tile(np.arange(count) >= count - window, chains)
        if self.search is None:
            draws = Draws.of(self.engine, seen)
        else:
            draws = self.search.labelled_draws(seen, modes)
            modes = self.search.redrawn(draws, recent, modes)
        judged = np.hstack([self._judged(draws.states[recent]), draws.chances[recent].mean(axis=1)])
        return judged.reshape(chains, window, -1), modes

    def read(self, states: Matrix) -> dict[str, Array]:
        return self.engine.read(states)

    def accepts(self, chain: Chain) -> bool:
        if len(chain.modes) and self.search is None:
            return False
        return self.engine.accepts(chain.states) and super().accepts(chain)

    def carried(self, earlier: Sampler, chain: Chain) -> Chain | None:
        if type(earlier) is not type(self) or not self.engine.has_variables_of(earlier.engine):
            return None
        if len(chain.ladder) != len(self.ladder) or chain.memory.shape != self.first_memory().shape:
            return None
        modes = chain.modes
        if len(modes):
            if self.search is None or earlier.search is None:
                return None
            modes = self.search.mapper.carried(earlier.search.mapper, modes)
        states, effort = self.engine.carried(earlier.engine, chain.states), min(chain.effort, self.ceiling)
        found = replace(chain.copy(), states=states, modes=modes, effort=effort, seen=np.zeros((0, 0)))
        return found if self.accepts(found) and self.understands(found) else None

    def understands(self, chain: Chain) -> bool:
        if self.search is not None and len(chain.modes) and not self.search.mapper.accepts(chain.modes):
            return False
        return super().understands(chain)

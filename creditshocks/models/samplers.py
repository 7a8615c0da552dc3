"""An engine's sweep as a sampler: its ladder of temperatures, and what it watches and learns while tuning."""

import math
from typing import TYPE_CHECKING, Self

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS
from creditshocks.dims import IMPUTED
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain, geometric_ladder
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.models.modes import ModeMapper
from creditshocks.models.rules.abilities import JumpsBetweenModes
from creditshocks.structural.responses import responses

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

# The most sweeps that a draw is given, on each rung. It falls in proportion beyond ``LARGEST`` coefficients.
CEILING, LARGEST = 128, 1000

# The sweeps in a draw until tuning has measured how many it needs. A rule that learns its regimes mixes more slowly.
_FIRST_SWEEPS, _FIRST_SWEEPS_WITH_REGIMES = 4, 12
# The sweeps between two swaps of neighbouring temperatures.
_SWEEPS_BETWEEN_SWAPS = 2
# How many numbers of each kind tuning watches, at most.
_MOST_WATCHED = 200


class EngineSampler(Sampler):
    """It makes ``sweeps`` of an engine's sweeps between two swaps of temperatures. Only the posterior's rung jumps."""

    # The last map of modes that a chain brought, and the same for the kernels.
    _unpacked: tuple[Matrix, ModeMap] | None = None

    def __init__(self, engine: "VAREngine", ladder: Vector, sweeps: int | None = None) -> None:
        rule = engine.rule
        self.engine, self.ladder, self.mapper = engine, ladder, ModeMapper(rule)
        if sweeps is None:
            sweeps = _SWEEPS_BETWEEN_SWAPS if len(ladder) > 1 else max(rule.sweeps_per_round, 1)
        self.sweeps = sweeps
        self.searches = isinstance(rule, JumpsBetweenModes) and rule.can_jump and not engine.volatility.model.by_shock
        self.learns = not engine.is_exact
        self.independent = engine.is_exact and len(ladder) == 1
        if self.learns:
            first_sweeps = _FIRST_SWEEPS_WITH_REGIMES if rule.sweeps_per_round else _FIRST_SWEEPS
            self.effort = math.ceil(first_sweeps / (sweeps * len(ladder)))
            most_sweeps = CEILING * min(1.0, LARGEST / max(engine.parameters.coefs.size, 1))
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
        modes = self.modes_of(chain) if power == 1.0 else None
        return self.engine.sweep(state, power, rounds * self.sweeps, chain.rng, modes)

    def modes_of(self, chain: Chain) -> ModeMap | None:
        """The chain's map of modes, if tuning has drawn one."""
        if len(chain.modes) == 0:
            return None
        known = self._unpacked
        if known is None or known[0] is not chain.modes:
            known = self._unpacked = chain.modes, self.mapper.unpack(chain.modes)
        return known[1]

    def watch(self, states: Matrix) -> Matrix:
        """By regime: a survey for the map of modes, then what convergence is judged on."""
        engine, rule = self.engine, self.engine.rule
        given = engine.given({name: value[None] for name, value in engine.read(states).items()})
        coefs, root = given.coefs[0], np.linalg.cholesky(given.typical_covariance[0])
        draws, regimes, _, _ = coefs.shape
        parts = []
        if rule.regimes:
            survey = self.mapper.survey(states, given)
            parts += [survey, survey[..., self.mapper.places["chances"]].mean(axis=-1, keepdims=True)]
            if rule.judged:
                parts.append(survey[..., self.mapper.places["coordinates"]])

        paths = responses(coefs[..., : engine.parameters.lagged], root, max(JUDGED_HORIZONS))[:, :, JUDGED_HORIZONS]
        flat = np.dstack([part.reshape(draws, regimes, -1) for part in (paths, coefs[..., rule.foreign])])
        parts.append(flat[..., np.unique(np.linspace(0, flat.shape[-1] - 1, _MOST_WATCHED).astype(int))])
        if engine.volatility.varies:
            # Each error's standard deviation on the last date.
            parts.append(np.linalg.norm(given.impact[0] * given.scale[0, :, None, -1:], axis=-1))
        if gaps := len(engine.sample.cells):
            some = given.values[IMPUTED][0, :, None, :: -(1 + gaps // _MOST_WATCHED)]
            parts.append(np.repeat(some, regimes, axis=1))
        return np.dstack(parts).reshape(draws, -1)

    def in_common_order(self, seen: Array) -> Array:
        """(chain, draw, regime, ...), which starts with each date's chance, with the regimes labelled alike."""
        return seen

    def digest(self, seen: Array, window: int) -> tuple[Array, Matrix]:
        chains, draws, _ = seen.shape
        regimes, modes = len(self.engine.rule.regimes), np.zeros((0, 0))
        if regimes:
            ordered = self.in_common_order(seen.reshape(chains, draws, regimes, -1))
            surveys, seen = np.split(ordered, [self.mapper.survey_length], axis=-1)
            if self.searches:
                recent = np.tile(np.arange(draws) >= draws - window, chains)
                modes = self.mapper.cluster(surveys.reshape(chains * draws, regimes, -1), recent)
        return seen[:, -window:].reshape(chains, window, -1), modes

    def read(self, states: Matrix) -> dict[str, Array]:
        return self.engine.read(states)

    def accepts(self, chain: Chain) -> bool:
        if len(chain.modes) and not (self.searches and chain.modes.shape[1] == self.mapper.row_length):
            return False
        return self.engine.accepts(chain.states) and super().accepts(chain)

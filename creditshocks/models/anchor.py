"""The marginal likelihood of a regime model in two legs, which meet at one fixed division of the dates, the *anchor*.

Regimes appear abruptly as the likelihood gains power, so tempering would need very long to weigh them. With the regimes
held at the anchor it is smooth and cheap. A jump to the anchor and back then bridges from there to the whole posterior.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.inference.evidence import Anchor
from creditshocks.inference.tempering import Chain
from creditshocks.kernels.jumps.bridging import ratio_from_anchor, ratio_to_anchor
from creditshocks.kernels.jumps.mode_map import NO_JUMPS
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.steps import REGIMES_HELD, KnownMoments, RuleSteps, known_moments
from creditshocks.models.modes import ModeMapper
from creditshocks.models.rounds import Rounds
from creditshocks.models.samplers import EngineSampler

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine


class AnchoredSampler(EngineSampler, Anchor):
    """Tempers the model whose rule is held as it is in a draw from the heaviest of the ``modes``."""

    def __init__(self, engine: "VAREngine", ladder: Vector, modes: Matrix) -> None:
        super().__init__(engine, ladder)
        self.effort, self.learns, self.search = 1, False, None
        mapper = ModeMapper(engine)
        parts = mapper.parts(modes)
        self.jumps, self.mode = mapper.jumps(modes), int(parts["share"].argmax())
        self.state = parts["example"][self.mode]
        # A state does not hold its regimes, so a sweep draws them.
        rounds = Rounds(engine, self.state, 1.0, np.random.default_rng(0))
        rounds.sweep(1, engine.rule.steps)
        self.path, rows = rounds.path, rounds.rows()
        self.steps = replace(REGIMES_HELD, regression_rows=engine.rule.steps.regression_rows)
        if rows.as_observed:
            self.steps.regression_rows(engine.parameters.system, rows, rounds.parts.model)
            moments, counts = engine.parameters.moments(rows.regression, self.path)
            regimes = engine.parameters.system.regimes
            self.steps = RuleSteps(
                weighted_moments=Step(known_moments, KnownMoments(moments[:regimes], counts[:regimes]))
            )

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        return np.array(self.state)

    def _at_anchor(self, state: Vector, power: float, rng: np.random.Generator) -> Rounds:
        rounds = Rounds(self.engine, state, power, rng)
        rounds.path[:] = self.path
        return rounds

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        return self._at_anchor(state, power, chain.rng).run(rounds * self.sweeps, self.steps, NO_JUMPS)

    def log_ratios(self, of_posterior: Matrix, of_anchor: Matrix, rng: np.random.Generator) -> Matrix:
        engine, ratios = self.engine, np.empty((len(of_posterior), 2))
        blocks = engine.parameters.system, engine.rule.steps, engine.volatility.process, self.jumps, self.mode
        for row, (free, held) in enumerate(zip(of_posterior.copy(), of_anchor.copy(), strict=True)):
            rounds = Rounds(engine, free, 1.0, rng)
            rounds.sweep(1, engine.rule.steps)
            ratios[row, 0] = ratio_to_anchor(*blocks, rounds.side(), self.state[engine.places["rule"]], self.path, rng)
            ratios[row, 1] = ratio_from_anchor(*blocks, self._at_anchor(held, 1.0, rng).side(), rng)
        return ratios

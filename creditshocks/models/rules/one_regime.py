"""The rule of a linear VAR."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from creditshocks.arrays import Array, Indices, Values, Vector
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.steps import REGIMES_HELD, KnownMoments, RuleSteps, known_moments
from creditshocks.lazy import Tensor
from creditshocks.models.named import operations
from creditshocks.models.rules.abilities import HasEvidence
from creditshocks.models.rules.base import Rule
from creditshocks.structural.reduced_form import RegimeRule


class OneRegime(HasEvidence):
    """One regime holds throughout."""

    label, sweeps_per_round = "VAR", 0

    def log_density(
        self, history: Tensor, errors: list[Tensor], whiteners: list[Tensor], named: Mapping[str, Tensor]
    ) -> Tensor:
        return operations.gaussian_log_density(errors[0], whiteners[0])

    def infer(self, values: Values, density: Array) -> Regimes:
        return Regimes.known(np.broadcast_to(1.0, density.shape), density[..., 0])

    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        return RegimeRule.single(shape, self.sample)

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        return np.zeros(0), None

    @cached_property
    def steps(self) -> RuleSteps:
        return fixed_steps(self)

    @cached_property
    def moments(self) -> tuple[Array, Vector]:
        """The cross-products of the rows, and their number."""
        return self.parameters.moments(self.rows, self.fixed_path)

    def evidence(self, hyper: Vector) -> float | None:
        return self.parameters.evidence(*self.moments, hyper)


def fixed_steps(rule: Rule) -> RuleSteps:
    """The steps of a rule that has nothing to learn. If the rows never change, they are summed once."""
    if rule.sample.gaps or rule.parameters.structure.weighted:
        return REGIMES_HELD
    known = KnownMoments(*rule.parameters.moments(rule.rows, rule.fixed_path))
    return RuleSteps(weighted_moments=Step(known_moments, known))

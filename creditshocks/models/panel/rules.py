"""The rule's parameters in a panel: each country's own, or shared.

Every country's state holds a whole rule. Where that is shared, the countries' sweeps hold it fixed, and the panel then
draws it from all their dates and gives each a copy.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from creditshocks.arrays import Array, Values, Vector
from creditshocks.errors import SpecificationError
from creditshocks.kernels.panel import thresholds
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.steps import REGIMES_HELD, RuleSteps
from creditshocks.lazy import Tensor
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.abilities import JumpsBetweenModes
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.hidden import Hidden
from creditshocks.models.rules.threshold import Threshold

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel

# The arguments that state a rule's prior, on which countries that share it must agree.
_OF_THE_RULE = (
    *("delay", "moving_average", "trim", "threshold", "threshold_grid", "threshold_prior"),
    *("location", "smoothness", "smoothness_prior"),
    *("transition_prior", "transition_sd", "weight_sd", "lagged_weight_sd"),
)


class OwnRules:
    """Each country has a rule of its own. The subclasses share one.

    It is made from the rules that the countries would have alone. :meth:`on` then gives it their rules in the panel.
    """

    choice = "own"
    # A value of the signal at which all countries' constants are measured, if they share an unknown boundary.
    meeting: float | None = None
    members: Sequence[Rule]

    def __init__(self, alone: Sequence[Rule], arguments: Mapping[str, object]) -> None:
        self.first, self.arguments = alone[0], arguments

    def check(self, name: str, arguments: Mapping[str, object]) -> None:
        """Refuse a country, with these ``arguments``, that cannot share the rule."""
        if self.choice == "own":
            return
        for key in _OF_THE_RULE:
            own, wanted = arguments.get(key), self.arguments.get(key)
            if not np.array_equal(np.array(own, dtype=object), np.array(wanted, dtype=object)):
                raise SpecificationError(
                    f"Countries that share a rule need the same `{key}`. {name!r} has {own!r}, and the first "
                    f"{wanted!r}. Make them alike, or pass `rule='own'`."
                )

    def member(self, alone: Rule, parameters: Parameters) -> Rule:
        """A country's rule in the panel, on its ``parameters`` there."""
        rule = alone.on(alone.sample)
        rule.parameters = parameters
        if isinstance(rule, Hidden):
            rule.is_held = self.choice != "own"
        return rule

    def on(self, members: Sequence[Rule]) -> Self:
        other = copy.copy(self)
        vars(other).pop("_stacked", None)
        other.members = members
        return other

    @property
    def shared(self) -> tuple[str, ...]:
        """The variables that all countries have in common."""
        rule = self.members[0]
        return () if self.choice == "own" else (*rule.dims, *rule.prior_dims)

    @property
    def shared_place(self) -> slice:
        """Where those lie in the rule's part of a state."""
        return slice(0, 0 if self.choice == "own" else None)

    def shared_variables(self) -> dict[str, Tensor]:
        """Create them in the current PyMC model."""
        return self.members[0].variables() if self.shared else {}

    def own_variables(self, rule: Rule) -> dict[str, Tensor]:
        """Create a country's others in the current PyMC model."""
        return {} if self.shared else rule.variables()

    def steps(self, rule: Rule, has_time_effects: bool) -> RuleSteps:
        """A country's kernels. Sums that were made ahead do not hold once time effects are taken out."""
        if rule.sweeps_per_round == 0:
            return REGIMES_HELD if has_time_effects else rule.steps
        if isinstance(rule, Threshold) and rule.slides:
            moves = replace(rule.steps.update_regimes.settings, far_rate=0.0)  # type: ignore[type-var]
            return replace(rule.steps, update_regimes=Step(thresholds.update_own_threshold, moves))
        return rule.steps

    def log_chance(self, country: Rounds) -> float:
        """The log of the probability that a shared rule gives to a country's hidden regimes, if it has any."""
        rule = country.engine.rule
        if not self.shared or not isinstance(rule, Hidden):
            return 0.0
        values = rule.read(rule_part(country)[None])
        return rule.log_chance({name: value[None] for name, value in values.items()}, country.path)

    def can_jump(self, rule: Rule) -> bool:
        """Whether a country can jump between modes on its own. A shared threshold or transition leaves it none."""
        is_free = isinstance(rule, Hidden) or self.choice == "own"
        return is_free and isinstance(rule, JumpsBetweenModes) and rule.can_jump

    def update(self, countries: Sequence[Rounds], rng: np.random.Generator) -> None:
        """Draw what is shared, given all else."""

    def explore(self, rounds: Iterator[Sequence[Rounds]], budget: int, rng: np.random.Generator) -> None:
        """Find a good start for what is shared, in a ``budget`` of ``rounds`` that each sweep all else."""

    def standing_alone(self, model: "AnyModel") -> "AnyModel":
        """The model of an ordinary fit that can hold a country's draws."""
        return model

    def in_own_terms(self, values: Values, member: Rule, alone: Rule) -> dict[str, Array]:
        """The variables whose meaning differs between a country's rule as a ``member``, and ``alone``."""
        return {}


def rule_part(country: Rounds) -> Vector:
    """A view of the rule's part of a country's state."""
    return country.parts.model[country.engine.parameters.length :]

"""Which class shares each kind of rule across the countries of a panel."""

from collections.abc import Mapping, Sequence
from typing import cast

from creditshocks.data.arguments import position
from creditshocks.errors import SpecificationError
from creditshocks.models.panel.rules import OwnRules
from creditshocks.models.panel.shared_hidden import SharedLogit, SharedMarkov, SharedSlopes, SharedVaryingMarkov
from creditshocks.models.panel.shared_smooth import SharedSmooth
from creditshocks.models.panel.shared_threshold import SharedThreshold
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.logit import Logit
from creditshocks.models.rules.markov import Markov
from creditshocks.models.rules.smooth import Smooth
from creditshocks.models.rules.threshold import Threshold
from creditshocks.models.rules.varying_markov import VaryingMarkov

CHOICES = ("own", "shared", "shared_slopes")
_SHARING: Mapping[type, type[OwnRules]] = {
    Threshold: SharedThreshold,
    Smooth: SharedSmooth,
    Markov: SharedMarkov,
    VaryingMarkov: SharedVaryingMarkov,
    Logit: SharedLogit,
}


def panel_rules(choice: str, alone: Sequence[Rule], arguments: Mapping[str, object]) -> OwnRules:
    """The rule of a panel whose countries would have these ``alone``."""
    first = alone[0]
    position(choice, CHOICES, "rule")
    if choice == "shared_slopes":
        if not isinstance(first, VaryingMarkov):
            raise SpecificationError("`rule='shared_slopes'` is for a MarkovSwitchingVAR with `transition_covariates`.")
        return SharedSlopes(cast(Sequence[VaryingMarkov], alone), arguments)
    if choice == "own" or all(rule.sweeps_per_round == 0 for rule in alone):
        return OwnRules(alone, arguments)
    if type(first) not in _SHARING:
        raise SpecificationError(f"The rule of a {first.label} cannot be shared. Pass `rule='own'`.")
    return _SHARING[type(first)](alone, arguments)

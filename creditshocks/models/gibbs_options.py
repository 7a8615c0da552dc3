"""The options of ``fit`` that belong to the Gibbs sampler."""

from collections.abc import Sequence
from dataclasses import dataclass

from creditshocks.arrays import Options
from creditshocks.data.arguments import position, whole_number
from creditshocks.data.text import plural
from creditshocks.errors import SpecificationError
from creditshocks.inference.tempering import MOST_RUNGS
from creditshocks.inference.wording import in_backticks

MIXING = ("auto", "exact", "jumps", "bias", "tempering", "local")
# Programs and checkpoints of earlier releases say this for "jumps".
_OLDER_JUMPS = "leaps"


@dataclass(frozen=True)
class GibbsOptions:
    # The rungs of parallel tempering, if the user has set them.
    temperatures: int | None = None
    # How a threshold crosses between its modes.
    mixing: str = "auto"
    # Whether a random permutation of hidden regimes' labels ends each draw. It would scramble a trace from `pm.sample`.
    permutes: bool = True

    @classmethod
    def of(cls, given: Options, known: Sequence[str] = ()) -> "GibbsOptions":
        """Check what a user has ``given`` to a model that takes ``temperatures`` and the ``known`` options."""
        if unknown := sorted(set(given) - {"temperatures", *known}):
            verb = plural(len(unknown), "is not an option", "are not options")
            raise SpecificationError(f"{in_backticks(unknown)} {verb} of this model's Gibbs sampler.")
        temperatures = None
        if "temperatures" in given:
            temperatures = whole_number(given["temperatures"], "temperatures", most=MOST_RUNGS)
        mixing = given.get("mixing", "auto")
        if isinstance(mixing, str) and mixing == _OLDER_JUMPS:
            mixing = "jumps"
        return cls(temperatures, MIXING[position(mixing, MIXING, "mixing")])

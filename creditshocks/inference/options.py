"""The arguments of ``Model.fit``, as the records in which they reach the samplers."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

from creditshocks.arrays import Options, Seed
from creditshocks.data.text import plural
from creditshocks.errors import SpecificationError
from creditshocks.executors import Executor
from creditshocks.inference.wording import in_backticks
from creditshocks.keywords import SamplerKeywords


@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where the chains run, and whether their progress is shown. None of this changes the draws."""

    cores: int | None = None
    executor: Executor | None = None
    progressbar: bool = False


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The arguments of one call of ``Model.fit``, which documents them, as the user gave them."""

    draws: int
    tune: int
    chains: int
    thin: int
    random_seed: Seed
    sampler: str | None
    sampler_options: SamplerKeywords
    omit: str | Sequence[str]
    checkpoint: str | os.PathLike[str] | None
    until_converged: bool
    max_draws: int | None
    compute_convergence_checks: bool
    execution: Execution

    def refuse_gibbs_only_arguments(self) -> None:
        """Raise if the call asks for anything that needs our own Gibbs chains, which PyMC's samplers do not run."""
        is_given = {
            "checkpoint": self.checkpoint is not None,
            "until_converged": self.until_converged,
            "executor": self.execution.executor is not None,
        }
        if given := [name for name in is_given if is_given[name]]:
            verb = plural(len(given), "needs", "need")
            raise SpecificationError(f"{in_backticks(given)} {verb} the Gibbs sampler on the model as it was built.")


@dataclass(frozen=True, kw_only=True)
class NutsOptions:
    """The settings of NUTS, under the names and with the defaults that PyMC gives them."""

    target_accept: float = 0.8
    max_treedepth: int = 10

    def updated(self, options: Options) -> Self:
        """These settings, with the user's ``options`` in place of the defaults."""
        known = [field.name for field in fields(self)]
        if unknown := [name for name in options if name not in known]:
            are_not = plural(len(unknown), "is not an option", "are not options")
            raise SpecificationError(f"{in_backticks(unknown)} {are_not} of NUTS, which takes {in_backticks(known)}.")
        return replace(self, **options)


# A prior that learns its scales gives the posterior the shape of a funnel, in which NUTS needs small steps.
SMALL_STEPS = NutsOptions(target_accept=0.95)

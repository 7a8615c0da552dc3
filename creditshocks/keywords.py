"""The types of the keywords that are handed on to ``Model.fit``."""

from collections.abc import Sequence
from typing import TypedDict


class GibbsKeywords(TypedDict, total=False):
    """The options of the Gibbs samplers. Each model's sampler refuses those that do not apply to it."""

    temperatures: int
    mixing: str


class SamplerKeywords(GibbsKeywords, total=False):
    """The keywords of ``Model.fit`` that only some samplers or some models take."""

    relabel: bool
    target_accept: float
    max_treedepth: int


class RefitKeywords(SamplerKeywords, total=False):
    """For a check that fits a model again: also the arguments that say how long to sample and what to keep."""

    draws: int
    tune: int
    chains: int
    sampler: str | None
    thin: int
    omit: str | Sequence[str]
    until_converged: bool
    max_draws: int | None
    compute_convergence_checks: bool

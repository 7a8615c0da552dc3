"""The keywords that a check passes on to ``Model.fit`` when it fits a model again."""

from collections.abc import Sequence
from typing import TypedDict


class SamplerOptions(TypedDict, total=False):
    """The options of the samplers. ``Model.fit`` and each model's docstring explain them."""

    temperatures: int
    mixing: str
    relabel: bool
    target_accept: float
    max_treedepth: int


class RefitOptions(SamplerOptions, total=False):
    """Those options, and the arguments of ``Model.fit`` that say how long to sample and what to keep."""

    draws: int
    tune: int
    chains: int
    sampler: str | None
    thin: int
    omit: str | Sequence[str]
    until_converged: bool
    max_draws: int | None
    compute_convergence_checks: bool

"""The rule as a block: which regime holds on each date."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.diagnostics.convergence import Limits
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.lazy import Tensor
from creditshocks.models.block import Block
from creditshocks.models.priors.parameters import Parameters
from creditshocks.structural.reduced_form import RegimeRule


class Rule(Block, ABC):
    """A new rule writes the five abstract methods below, and those of :class:`Block` if it has variables.

    :mod:`~creditshocks.models.rules.abilities` has what it may add. Whatever depends on the observations must be a
    ``cached_property``, so that :meth:`on` can drop it.
    """

    # The model that users know it by.
    label: str
    # The sweeps between two jumps, and between two draws of any missing values. Zero says that the rule has nothing to
    # learn.
    sweeps_per_round: int
    # The variables that decide convergence, beside the responses, and the limits for those and the regimes' shares.
    judged: tuple[str, ...] = ()
    limits = Limits()
    # The power of the likelihood on the hottest rung of a ladder of temperatures.
    lowest_power = 0.1
    # The regressors, besides the lags, on which responses rest.
    foreign: Indices = np.zeros(0, dtype=np.int64)

    def __init__(self, sample: Sample, parameters: Parameters, regimes: tuple[str, ...] = ()) -> None:
        self.sample, self.parameters, self.regimes = sample, parameters, regimes
        # The names under which missing values are listed.
        self.series: Sequence[str] = sample.series

    @abstractmethod
    def log_density(
        self, history: Tensor, errors: list[Tensor], whiteners: list[Tensor], named: Mapping[str, Tensor]
    ) -> Tensor:
        """For PyMC: (time,) log p(y[t] | the past), from each regime's errors and all rows of the data."""

    @abstractmethod
    def infer(self, values: Values, density: Array) -> Regimes:
        """The regimes' probabilities under each draw, from the (chain, draw, time, regime) log-densities."""

    @abstractmethod
    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        """The rule as the simulator takes it. With this, every response, forecast and scenario works."""

    @abstractmethod
    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        """The rule's part of a first state, and optionally a path of regimes to fit the VARs to before sampling."""

    @property
    @abstractmethod
    def steps(self) -> RuleSteps:
        """Its kernels in the Gibbs sweep."""

    def warnings(self, values: Values) -> list[str]:
        """What users must hear about these draws."""
        return []

    def in_common_order(self, states: Matrix, chances: Array) -> tuple[Matrix, Array]:
        """States and their (draw, time, regime) chances, with the regimes labelled alike in all of them."""
        return states, chances

    @cached_property
    def rows(self) -> Matrix:
        """[X Y], standardised, with the guesses at any missing values."""
        return self.parameters.scaling.joined(self.sample)

    @cached_property
    def fixed_path(self) -> Indices:
        """Each date's regime, until a step of the rule draws another."""
        return np.zeros(len(self.rows), dtype=np.int64)

    def on(self, sample: Sample) -> Self:
        """The same prior on the rule, conditioned on another sample."""
        other = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(other, name)
        other.sample = sample
        return other

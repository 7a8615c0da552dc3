"""Regimes that follow a Markov chain."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.jumps.mode_map import RuleJumps
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules import hamilton
from creditshocks.kernels.rules.hidden import RULED_OUT, PathLimits
from creditshocks.kernels.rules.markov import MarkovChain, log_chance_of_path, settle_markov, update_markov
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.structural.paths import MARKOV
from creditshocks.lazy import Tensor, pm
from creditshocks.models.named import operations
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rules.abilities import HasTransitions
from creditshocks.models.rules.hidden import Hidden
from creditshocks.structural.reduced_form import RegimeRule


class Markov(Hidden, HasTransitions):
    """The regime is a Markov chain with Dirichlet rows.

    ``observed`` has, by date, the number of each regime that is known. Those are data, so the likelihood includes their
    probabilities.
    """

    label = "MarkovSwitchingVAR"

    def __init__(
        self,
        sample: Sample,
        parameters: Parameters,
        regimes: tuple[str, ...],
        concentration: Matrix,
        observed: pd.Series | None = None,
    ) -> None:
        super().__init__(sample, parameters, regimes)
        self.labels = observed
        self.concentration, self.length = concentration, concentration.size
        self.dims, self.coords = {"transition": (dims.REGIME, dims.NEXT_REGIME)}, {dims.NEXT_REGIME: list(regimes)}

    @cached_property
    def known(self) -> Indices:
        """(time,): each date's regime where it was observed, and -1 where it was not."""
        if self.labels is None:
            return np.full(len(self.sample.index), -1)
        return np.asarray(self.labels.reindex(self.sample.index).fillna(-1), dtype=np.int64)

    @cached_property
    def allowed(self) -> Matrix:
        known = self.known[:, None]
        return np.asarray((known < 0) | (known == np.arange(len(self.regimes))), dtype=float)

    @property
    def is_observed(self) -> bool:
        return bool((self.known >= 0).any())

    @property
    def can_jump(self) -> bool:
        """Known dates hold the regimes in place, and a jump's paths would break them."""
        return super().can_jump and not self.is_observed

    @cached_property
    def orders(self) -> Indices:
        """Only regimes that are never observed can trade their labels."""
        orders, seen = np.array(self.parameters.symmetries()), np.unique(self.known[self.known >= 0])
        return np.asarray(orders[(orders[:, seen] == seen).all(axis=1)])

    @cached_property
    def path_limits(self) -> PathLimits:
        limits = super().path_limits
        return replace(limits, allowed=self.allowed) if self.is_observed else limits

    def variables(self) -> dict[str, Tensor]:
        return {"transition": pm.Dirichlet("transition", self.concentration, dims=self.dims["transition"])}

    def transitions(self, values: Values, history: Tensor | None = None) -> Array:
        """(..., time or 1, regime, next regime) into each date, from arrays or, with a ``history``, from tensors."""
        return values["transition"][..., None, :, :]

    def log_density(
        self, history: Tensor, errors: list[Tensor], whiteners: list[Tensor], named: Mapping[str, Tensor]
    ) -> Tensor:
        forward = operations.KernelOp(hamilton.pointwise_likelihood, hamilton.pointwise_gradient)
        density = operations.regime_log_densities(errors, whiteners)
        if self.is_observed:
            density += RULED_OUT * (1 - self.allowed)
        return forward(density, self.transitions(named, history))

    def read(self, parts: Matrix) -> dict[str, Array]:
        return {"transition": parts.reshape(-1, *self.concentration.shape)}

    def write(self, values: Values, draws: int) -> Matrix:
        return values["transition"].reshape(-1, self.concentration.size)

    def check(self, values: Values) -> None:
        if values["transition"].min() < 0 or not np.allclose(values["transition"].sum(axis=-1), 1):
            raise ValueError("a draw of 'transition' does not hold probabilities")

    def permuted(self, order: Sequence[int]) -> Indices:
        return np.arange(self.concentration.size).reshape(self.concentration.shape)[np.ix_(order, order)].ravel()

    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        rule = RegimeRule.blank(MARKOV, shape, len(self.concentration), 0, self.sample)
        rule.feedback[...] = np.log(np.maximum(values["transition"], 1e-300)).mT
        return rule

    def infer(self, values: Values, density: Array) -> Regimes:
        transition = np.array(self.transitions(values), order="C")
        if self.is_observed:
            density = density + RULED_OUT * (1 - self.allowed)
        regimes = Regimes(density.copy(), density.copy(), density.copy(), np.empty(density.shape[:-1]))
        for at in np.ndindex(density.shape[:2]):
            predicted, filtered, regimes.pointwise[at] = hamilton.filter_regimes(density[at], transition[at])
            regimes.predicted[at], regimes.filtered[at] = predicted, filtered
            regimes.smoothed[at] = hamilton.smooth_regimes(predicted, filtered, transition[at])
        return regimes

    def log_chance(self, values: Values, path: Indices) -> float:
        return log_chance_of_path(np.array(self.transitions(values)[0, 0], order="C"), path)

    def draw_paths(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> Indices:
        paths = np.empty(regimes.pointwise.shape, dtype=np.int64)
        transition = np.array(self.transitions(values), order="C")
        for at in np.ndindex(paths.shape[:2]):
            hamilton.sample_path(regimes.filtered[at], transition[at], paths[at], rng)
        return paths

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        transition = np.concatenate([rng.dirichlet(row + 2) for row in self.concentration])
        return transition, np.where(self.known < 0, self.first_path(quantile, rng), self.known)

    @cached_property
    def _chain(self) -> MarkovChain:
        return MarkovChain(self.concentration, self.path_limits, self.is_held)

    @cached_property
    def steps(self) -> RuleSteps:
        return RuleSteps(Step(update_markov, self._chain))

    @cached_property
    def jumps(self) -> RuleJumps:
        return self.in_any_order(settle=Step(settle_markov, self._chain))

    @property
    def guide_shape(self) -> tuple[int, int, int]:
        return len(self.rows), len(self.regimes), len(self.regimes)

    def path_guides(self, values: Values, regimes: Regimes, members: Matrix) -> Array:
        """In each mode, the chance of each date's regime given that of the date before, and all the data."""
        predicted, filtered, smoothed = regimes.predicted[0], regimes.filtered[0], regimes.smoothed[0]
        gains = smoothed / np.maximum(predicted, 1e-300)
        before = np.concatenate([np.ones_like(filtered[:, :1]), filtered[:, :-1]], axis=1)
        pairs = before[..., None] * self.transitions(values)[0] * gains[:, :, None]
        pairs[:, 0] = smoothed[:, 0, None]
        pairs = np.tensordot(members, pairs, 1)
        # A mode keeps a little doubt about every move. After a regime that it never saw on a date, it stays or returns.
        chances = pairs.sum(axis=2, keepdims=True)
        pairs += 1e-3 * (chances + np.eye(len(self.regimes))) + 1e-4
        return np.asarray(pairs / pairs.sum(axis=-1, keepdims=True))

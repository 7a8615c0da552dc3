"""Regimes that follow a Markov chain whose transitions depend on lagged covariates (Filardo 1994, JBES 12)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.kernels.jumps.mode_map import RuleJumps
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.rules.varying_markov import (
    VaryingChain,
    settle_varying_markov,
    update_varying_markov,
    varying_coordinates,
)
from creditshocks.kernels.structural.paths import MARKOV
from creditshocks.lazy import Tensor, pm, pt, special
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rules.markov import Markov
from creditshocks.models.rules.signals import Covariates
from creditshocks.structural.reduced_form import RegimeRule


class VaryingMarkov(Markov):
    """``transition`` holds at the covariates' means, and each move has slopes of its own on them.

    Only a row's differences matter, but raw slopes for every move make the prior the same under any labelling.
    """

    judged = ("transition_coefs",)

    def __init__(
        self,
        sample: Sample,
        parameters: Parameters,
        regimes: tuple[str, ...],
        concentration: Matrix,
        observed: pd.Series | None,
        covariates: Covariates,
        sd: float,
    ) -> None:
        super().__init__(sample, parameters, regimes, concentration, observed)
        self.covariates, self.sd, self.spread = covariates, sd, sd / np.sqrt(2)
        self.per_unit = np.diag(covariates.transform)[1:]
        self.centre = -covariates.transform[1:, 0] / self.per_unit
        self.shape = (*concentration.shape, len(self.centre))
        own = (*self.dims["transition"], dims.COVARIATE)
        self.dims, self.prior_dims = {**self.dims, "transition_coefs": own}, {"transition_raw": own}
        self.coords = {**self.coords, dims.COVARIATE: covariates.labels[1:]}
        self.length += int(np.prod(self.shape))

    def _against_staying(self, raw: Tensor) -> Tensor:
        stay = np.arange(len(self.regimes))
        return (raw - raw[..., stay, stay, :][..., None, :]) * self.per_unit

    def slope_variables(self) -> dict[str, Tensor]:
        own = self.dims["transition_coefs"]
        coefs = self._against_staying(pm.Normal("transition_raw", 0, self.spread, dims=own))
        return {"transition_coefs": pm.Deterministic("transition_coefs", coefs, dims=own)}

    def variables(self) -> dict[str, Tensor]:
        slopes = self.slope_variables()
        return super().variables() | slopes

    def transitions(self, values: Values, history: Tensor | None = None) -> Array:
        library, softmax = (np, special.softmax) if history is None else (pt, pt.special.softmax)
        centred = library.stack(self.covariates.columns(self.sample, history)[1:], axis=1) - self.centre
        scores = library.moveaxis(values["transition_coefs"] @ centred.T, -1, -3)
        return softmax(library.log(super().transitions(values) + np.float64(1e-300)) + scores, axis=-1)

    def read(self, parts: Matrix) -> dict[str, Array]:
        rows, raw = np.split(parts, [self.concentration.size], axis=1)
        raw = raw.reshape(-1, *self.shape)
        return super().read(rows) | {"transition_raw": raw, "transition_coefs": self._against_staying(raw)}

    def write(self, values: Values, draws: int) -> Matrix:
        return np.hstack([super().write(values, draws), values["transition_raw"].reshape(draws, -1)])

    def permuted(self, order: Sequence[int]) -> Indices:
        slopes = np.arange(self.concentration.size, self.length).reshape(self.shape)
        return np.append(super().permuted(order), slopes[np.ix_(order, order)])

    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        slopes = values["transition_coefs"]
        constant = np.log(values["transition"] + 1e-300) - slopes @ self.centre
        coefs = np.concatenate([constant[..., None], slopes], axis=-1).reshape(*shape, self.concentration.size, -1)
        return self.covariates.scores(MARKOV, coefs, len(self.regimes), self.sample)

    @cached_property
    def standardised(self) -> Matrix:
        return (np.column_stack(self.covariates.columns(self.sample)[1:]) - self.centre) * self.per_unit

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        rows, path = super().start(quantile, rng)
        return np.append(rows, 0.3 * self.spread * rng.standard_normal(self.shape)), path

    @cached_property
    def for_kernels(self) -> VaryingChain:
        prior = self.concentration, float(self.spread), self.contrasts
        return VaryingChain(self.standardised, *prior, self.path_limits, self.is_held)

    @cached_property
    def steps(self) -> RuleSteps:
        return RuleSteps(Step(update_varying_markov, self.for_kernels))

    @cached_property
    def jumps(self) -> RuleJumps:
        own = self.for_kernels
        jumps = self.in_any_order(Step(settle_varying_markov, own))
        return jumps if self.is_held else replace(jumps, coordinates=Step(varying_coordinates, own))

    @property
    def grain(self) -> Vector:
        regimes, _, covariates = self.shape
        return np.full(0 if self.is_held else regimes * (regimes - 1) * (1 + covariates), 0.1)

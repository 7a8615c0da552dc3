"""One country's model given its foreign variables, in levels or in error-correction form."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.country import (
    Relations,
    short_run_moments,
    short_run_rows,
    update_relations,
    update_weighted_relations,
)
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.models.engine import VAREngine
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.global_var.error_correction import ErrorCorrection
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.abilities import ChoosesSampler, ReshapesRows
from creditshocks.models.rules.one_regime import OneRegime
from creditshocks.models.samplers import EngineSampler
from creditshocks.structural.global_var.world import Block, foreign_name


class GivenForeign(OneRegime, ReshapesRows, ChoosesSampler):
    """One regime. In error-correction form, ``correction`` is the parameters and the rows are [X Y Z]."""

    label = "GlobalVAR"

    def __init__(self, block: Block, prior: Prior, structure: Structure, loading_sd: float) -> None:
        if block.rank is None:
            shrunk = [[foreign_name(name, lag) for lag in range(block.foreign_lags + 1)] for name in block.foreign]
            zeros = 0 if structure.free is None else int((~structure.free).sum())
            parameters = prior.bind(block.sample, replace(structure, shrunk=shrunk, zeros=zeros))
        else:
            parameters = ErrorCorrection(block, prior, structure, loading_sd)
        super().__init__(block.sample, parameters)
        self._block, self.series, self.loading_sd = block, block.series, loading_sd
        self.foreign = block.foreign_columns.ravel().astype(np.int64)
        self.correction = parameters if isinstance(parameters, ErrorCorrection) else None
        self.sweeps_per_round = 2 if block.rank else 0

    @cached_property
    def block(self) -> Block:
        """It follows ``sample``, which :meth:`on` replaces."""
        return self._block if self._block.sample is self.sample else replace(self._block, sample=self.sample)

    @cached_property
    def rows(self) -> Matrix:
        return self.parameters.standardised_rows(self.sample.joined)

    @cached_property
    def steps(self) -> RuleSteps:
        moments, _ = self.moments
        long_run_regressors = len(self.correction.terms) if self.correction else 0
        relations = Relations(self.block.rank or 0, long_run_regressors, self.loading_sd**-2.0, moments)
        if self.parameters.structure.weighted:
            return RuleSteps(
                Step(update_weighted_relations, relations), regression_rows=Step(short_run_rows, relations)
            )
        return RuleSteps(
            weighted_moments=Step(short_run_moments, relations), update_relations=Step(update_relations, relations)
        )

    def error_maps(self, coefs: Array, state: Vector) -> tuple[Array, Matrix]:
        long_run = [-self.correction.long_run(state)] if self.correction else []
        return np.hstack([-coefs[0], np.eye(self.parameters.size), *long_run])[None], np.ones((len(self.rows), 1))

    def sampler(self, engine: VAREngine, options: GibbsOptions) -> EngineSampler:
        """A country with missing values stays on one rung, while the others are tempered."""
        return EngineSampler.tempered(engine, 1 if self.sample.gaps else options.temperatures)

    def evidence(self, hyper: Vector) -> float | None:
        return super().evidence(hyper) if self.correction is None else None

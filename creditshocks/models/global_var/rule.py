"""One country's model given its foreign variables, in either form."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Options, Vector
from creditshocks.kernels.rules.country import Relations, move_weighted, sweep_country
from creditshocks.models.block import Seen
from creditshocks.models.engine import VAREngine
from creditshocks.models.global_var.error_correction import ErrorCorrection
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.base import Rule
from creditshocks.models.samplers import EngineSampler
from creditshocks.structural.global_var.world import Block, foreign_name


class GivenForeign(Rule):
    """One regime."""

    label = "GlobalVAR"

    def __init__(self, block: Block, prior: Prior, structure: Structure, loading_sd: float) -> None:
        if block.rank is None:
            shrunk = [[foreign_name(name, lag) for lag in range(block.foreign_lags + 1)] for name in block.foreign]
            zeros = 0 if structure.free is None else int((~structure.free).sum())
            parameters = prior.bind(block.sample, replace(structure, shrunk=shrunk, zeros=zeros))
        else:
            parameters = ErrorCorrection(block, prior, structure, loading_sd)
        super().__init__(block.sample, parameters)
        self._block, self.foreign = block, block.foreign_columns.ravel().astype(np.int64)
        self.correction = parameters if isinstance(parameters, ErrorCorrection) else None
        self.relations = Relations(
            block.rank or 0, len(self.correction.terms) if self.correction else 0, loading_sd**-2.0
        )

    @cached_property
    def block(self) -> Block:
        """It follows ``sample``, which :meth:`on` replaces."""
        return self._block if self._block.sample is self.sample else replace(self._block, sample=self.sample)

    @property
    def series(self) -> Sequence[str]:
        return self.block.series

    def standardised_rows(self, joined: Array) -> Array:
        return self.correction.standardised(joined) if self.correction else super().standardised_rows(joined)

    @cached_property
    def rows(self) -> Matrix:
        return self.standardised_rows(self.sample.joined)

    def sweep(
        self, state: Vector, seen: Seen, path: Indices, power: float, sweeps: int, rng: np.random.Generator
    ) -> float:
        if self.correction is not None:
            self.correction.reflect(state, rng)
        fixed = self.parameters.system, self.relations
        if seen.weighting is None:
            return sweep_country(*fixed, *self.fixed_moments(seen.rows), state, power, sweeps, rng)
        move_weighted(*fixed, seen.rows, seen.weighting, state, power, rng)
        return 0.0

    @property
    def batch(self) -> int:
        return 2 * bool(self.block.rank)

    def regression(self, rows: Matrix, state: Vector, path: Indices) -> tuple[Matrix, Indices]:
        """With Y less its long-run part."""
        width = self.parameters.width
        if self.correction is not None:
            rows, levels = np.hsplit(rows.copy(), [width + self.parameters.size])
            rows[:, width:] -= levels @ self.correction.long_run(state).T
        return np.ascontiguousarray(rows), self.fixed_path

    def error_maps(self, coefs: Array, state: Vector, path: Indices) -> tuple[Array, Matrix]:
        long_run = [-self.correction.long_run(state)] if self.correction else []
        return np.hstack([-coefs[0], np.eye(self.parameters.size), *long_run])[None], np.ones((len(self.rows), 1))

    def sampler(self, engine: VAREngine, options: Options) -> EngineSampler:
        """A country with missing values stays on one rung, while the others are tempered."""
        return EngineSampler.tempered(engine, {**options, "temperatures": 1} if self.sample.gaps else options)

    def evidence(self, hyper: Vector) -> float | None:
        return super().evidence(hyper) if self.correction is None else None

"""One country's model given its foreign variables, in either form and with any missing first values."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Options, Values, Vector
from creditshocks.dims import GAP
from creditshocks.errors import ImproperPriorError
from creditshocks.kernels.algebra.layers import Weighting
from creditshocks.kernels.rules.country import CountryData, move_weighted, sweep_country
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.engine import VAREngine
from creditshocks.models.global_var.error_correction import ErrorCorrection
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.base import Rule
from creditshocks.models.samplers import EngineSampler
from creditshocks.structural.global_var.world import Block, foreign_name


class GivenForeign(Rule):
    """One regime. Its part of a state is each missing value's distance from its guess, in typical changes."""

    label = "GlobalVAR"

    def __init__(self, block: Block, prior: Prior, structure: Structure, loading_sd: float) -> None:
        if block.rank is None:
            shrunk = [[foreign_name(name, lag) for lag in range(block.foreign_lags + 1)] for name in block.foreign]
            zeros = 0 if structure.free is None else int((~structure.free).sum())
            parameters = prior.bind(block.sample, replace(structure, shrunk=shrunk, zeros=zeros))
        else:
            parameters = ErrorCorrection(block, prior, structure, loading_sd)
        super().__init__(block.sample, parameters)
        self._block, self.loading_sd, self.gaps = block, loading_sd, len(block.gaps)
        self.length, self.correction = self.gaps, parameters if isinstance(parameters, ErrorCorrection) else None
        (rows, columns), self.foreign = block.gaps.T, block.foreign_columns.ravel().astype(np.int64)
        self.gap_scale = np.sqrt((np.diff(block.sample.values, axis=0) ** 2).mean(axis=0))[columns]
        # The model gives no density to the presample. There the prior is twice as wide as a random walk run backwards.
        distance = np.bincount(columns, minlength=len(block.variables))[columns] - rows
        self.gap_precision = (rows < block.sample.presample) / (4.0 * distance)
        if self.gaps:
            dates = block.sample.data.index
            self.coords = {GAP: [f"{block.series[column]} {dates[row]}" for row, column in block.gaps]}
            self.dims, self.prior_dims = {"imputed": (GAP,)}, {"imputed_raw": (GAP,)}

    @cached_property
    def block(self) -> Block:
        """It follows ``sample``, which :meth:`on` replaces."""
        return self._block if self._block.sample is self.sample else replace(self._block, sample=self.sample)

    def _standardised(self, joined: Array) -> Array:
        if self.correction is not None:
            return self.correction.standardised(joined)
        scaling, regressors = self.parameters.scaling, joined[..., : self.parameters.width]
        observed = joined[..., self.parameters.width :] - regressors @ scaling.level.T
        return np.concatenate([regressors @ scaling.transform.T, observed / scaling.spread], axis=-1)

    @cached_property
    def rows(self) -> Matrix:
        return self._standardised(self.block.joined)

    @cached_property
    def data(self) -> CountryData:
        joined, effects = self.rows, self._standardised(self.block.gap_effects)
        head, rest = np.split(joined, [effects.shape[1]])
        return CountryData(
            head=np.array(head, order="C"),
            effects=np.array(effects * self.gap_scale[:, None, None], order="C"),
            gap_precision=self.gap_precision,
            rest=np.ascontiguousarray(rest.T @ rest),
            rows=float(len(joined)),
            rank=self.block.rank or 0,
            loading_precision=self.loading_sd**-2.0,
        )

    def sweep(
        self,
        state: Vector,
        weighting: Weighting | None,
        path: Indices,
        power: float,
        sweeps: int,
        rng: np.random.Generator,
    ) -> float:
        if self.correction is not None:
            self.correction.reflect(state, rng)
        if weighting is None:
            return sweep_country(self.parameters.system, self.data, state, power, sweeps, rng)
        move_weighted(self.parameters.system, self.data, self._completed(state), weighting, state, power, rng)
        return 0.0

    def _completed(self, state: Vector) -> Matrix:
        if not self.gaps:
            return self.rows
        rows = self.rows.copy()
        rows[: len(self.data.head)] += np.tensordot(state[self.parameters.length :], self.data.effects, 1)
        return rows

    @property
    def batch(self) -> int:
        return 2 * bool(self.gaps or self.block.rank)

    def regression(self, state: Vector, path: Indices) -> tuple[Matrix, Indices]:
        """With the missing values filled in, and Y less its long-run part."""
        width, rows = self.parameters.width, self._completed(state)
        if self.correction is not None:
            rows, levels = np.hsplit(rows.copy(), [width + self.parameters.size])
            rows[:, width:] -= levels @ self.correction.long_run(state).T
        return np.ascontiguousarray(rows), self.fixed_path

    def sampler(self, engine: VAREngine, options: Options) -> EngineSampler:
        """A country with missing values is never tempered, since a weakened likelihood may not pin them down."""
        return EngineSampler.tempered(engine, {**options, "temperatures": 1} if self.gaps else options)

    def require_complete(self, what: str) -> None:
        if self.gaps:
            raise ImproperPriorError(f"{what} needs complete data, and {self.block.name!r} has missing first values.")

    def evidence(self, hyper: Vector) -> float | None:
        return super().evidence(hyper) if self.correction is None else None

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, None]:
        return rng.standard_normal(self.gaps), None

    def read(self, parts: Matrix) -> dict[str, Array]:
        return {"imputed": self.block.guesses + self.gap_scale * parts, "imputed_raw": parts}

    def write(self, values: Values, draws: int) -> Matrix:
        return values.get("imputed_raw", np.zeros((draws, 0)))

    def variables(self) -> dict[str, Tensor]:
        if not self.gaps:
            return {}
        raw = pm.Flat("imputed_raw", dims=GAP)
        pm.Potential("presample", -0.5 * (self.gap_precision * raw**2).sum())
        return {"imputed": pm.Deterministic("imputed", self.block.guesses + self.gap_scale * raw, dims=GAP)}

    def latent_errors(self, named: Mapping[str, Tensor], coefs: Tensor) -> Tensor | None:
        if not self.gaps:
            return None
        block, size = self.block, self.parameters.size
        head, rest = np.split(block.joined, [block.gap_effects.shape[1]])
        joined = pt.concatenate([head + pt.tensordot(named["imputed"] - block.guesses, block.gap_effects, 1), rest])
        return joined[:, -size:] - pt.dot(joined[:, :-size], coefs[0].T)

    def residuals(self, values: Values, coefs: Array) -> list[Array]:
        return [self.block.residuals(coefs[:, :, 0], values.get("imputed", np.zeros(0)))]

    @property
    def observed(self) -> Matrix:
        data = self.sample.values.copy()
        data[self.block.gaps[:, 0], self.block.gaps[:, 1]] = np.nan
        return data[self.sample.presample :]

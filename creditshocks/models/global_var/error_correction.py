"""A country's parameters in error-correction form, reported as the VAR in levels that they imply."""

from dataclasses import replace

import numpy as np
import pandas as pd

from creditshocks import dims
from creditshocks.arrays import Array, Matrix, Values, Vector
from creditshocks.data.sample import CONSTANT, TREND, Sample
from creditshocks.diagnostics.cointegration import ReducedRank
from creditshocks.dims import LONG_RUN_TERM, RELATION
from creditshocks.lazy import Tensor, pm
from creditshocks.models.named import ArrayOrTensor
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.parameters import Parameters, Structure
from creditshocks.structural.global_var.world import Block, foreign_name


class ErrorCorrection(Parameters):
    """dx[t] = A'B z[t-1] + G w[t] + e[t].

    The short-run coefficients G and the covariance are those of a VAR in differences under ``prior``. The levels z are
    cleared of the deterministic terms and whitened, and dx is standardised. Then B ~ N(0, 1 / columns), which makes
    its row space uniform, and A ~ N(0, ``loading_sd``^2).
    """

    def __init__(self, block: Block, prior: Prior, structure: Structure, loading_sd: float) -> None:
        sample, self.rank, self.loading_sd = block.sample, block.rank or 0, loading_sd
        size, self.levels = len(block.variables), sample.regressors.shape[1]
        changes, shrunk = _in_differences(block)
        # The differences have a lag fewer than the levels, which is kept as zeros so that there may be none.
        free = np.ones((1, size, changes.regressors.shape[1]), dtype=bool)
        free[..., block.lagged - size : block.lagged] = False
        super().__init__(changes, prior.with_own_lag(0.0), replace(structure, free=free, shrunk=shrunk))
        # It is the changes that are centred, and the posterior's lags are of the levels.
        self.lags_centred_at = np.zeros(size)
        self.short_map = np.zeros((self.width, self.levels))
        self.short_map[free[0, 0]] = block.short_run
        self.terms = list(block.long_run_columns)
        self.long_map, self.whitening = _whitened_levels(block)
        if self.rank:
            self.reference = np.linalg.pinv(ReducedRank(block).vectors(self.rank) @ np.linalg.inv(self.whitening))
            self.length += self.rank * (size + len(self.terms))
            self.coords = {**self.coords, RELATION: np.arange(1, self.rank + 1), LONG_RUN_TERM: self.terms}
            self.prior_dims = {
                "loadings": (dims.EQUATION, RELATION),
                "cointegration": (RELATION, LONG_RUN_TERM),
                "loadings_raw": (RELATION, dims.EQUATION),
                "space_raw": (RELATION, LONG_RUN_TERM),
                **self.prior_dims,
            }

    def standardised_rows(self, joined: Array) -> Array:
        """Rows of [X Y Z] as the kernel takes them, from rows of [X Y] in levels."""
        regressors, scaling = joined[..., : self.levels], self.scaling
        changes = joined[..., self.levels :] - regressors[..., : self.size]
        short = regressors @ self.short_map.T
        parts = [short @ scaling.transform.T, (changes - short @ scaling.level.T) / scaling.spread]
        return np.concatenate([*parts, regressors @ self.long_map.T], axis=-1)

    def long_run(self, state: Vector) -> Matrix:
        """(equation, column): A'B."""
        loadings, vectors = self._relations(state[None, : self.length])
        return np.asarray(loadings[0].T @ vectors[0])

    def start(self, rng: np.random.Generator) -> Vector:
        """A dispersed state: small loadings on a random space."""
        loadings, vectors = rng.standard_normal(self.rank * self.size), rng.standard_normal(self.rank * len(self.terms))
        return np.concatenate([super().start(rng), 0.1 * loadings, vectors / np.sqrt(len(self.terms))])

    def reflect(self, state: Vector, rng: np.random.Generator) -> None:
        """Half of the time, mirror A and B in a random plane. That changes neither A'B nor their prior.

        Draws of one given the other cannot pass through zero where the data are firm, so their signs would stick.
        """
        if not self.rank or rng.random() < 0.5:
            return
        normal = rng.standard_normal(self.rank)
        mirror = normal[:, None] * (2 * normal / (normal @ normal))
        for part in self._relations(state[None, : self.length]):
            part[0] -= mirror @ part[0]

    def _levels(self, short: ArrayOrTensor, long_run: ArrayOrTensor) -> ArrayOrTensor:
        spread = self.scaling.spread[:, None]
        return np.eye(self.size, self.levels) + short @ self.short_map + spread * (long_run @ self.long_map)

    def coefficients(self, root: Tensor, hyper: Tensor) -> Tensor:
        short = super().coefficients(root, hyper)
        long_run = np.zeros((self.size, len(self.terms)))
        if self.rank:
            loadings = pm.Normal("loadings_raw", sigma=self.loading_sd, dims=self.prior_dims["loadings_raw"])
            vectors = pm.Normal("space_raw", sigma=len(self.terms) ** -0.5, dims=self.prior_dims["space_raw"])
            long_run = loadings.T @ vectors
        return self._levels(short[0], long_run)[None]

    def _relations(self, parts: Matrix) -> tuple[Array, Array]:
        """Views of A and B, (draw, relation, ...)."""
        own, draws = parts[:, self.system.places.rule], len(parts)
        loadings, vectors = own[:, : self.rank * self.size], own[:, self.rank * self.size :]
        return loadings.reshape(draws, self.rank, self.size), vectors.reshape(draws, self.rank, len(self.terms))

    def in_units(self, standard: Array, parts: Matrix) -> Array:
        loadings, vectors = self._relations(parts)
        levels: Array = self._levels(super().in_units(standard, parts)[:, 0], loadings.mT @ vectors)
        return levels[:, None]

    def read(self, parts: Matrix) -> dict[str, Array]:
        values = super().read(parts)
        loadings, vectors = self._relations(parts)
        if self.rank:
            # Only the space is identified. Its basis is the one that lines up with the reduced-rank estimate.
            basis = vectors @ self.reference
            values["cointegration"] = np.linalg.solve(basis, vectors) @ self.whitening
            values["loadings"] = self.scaling.spread[:, None] * (loadings.swapaxes(1, 2) @ basis)
        return values | {"loadings_raw": loadings, "space_raw": vectors}

    def write(self, values: Values, draws: int) -> Matrix:
        long_run = [values[name].reshape(draws, -1) for name in ("loadings_raw", "space_raw") if self.rank]
        return np.hstack([super().write(values, draws), *long_run])


def _in_differences(block: Block) -> tuple[Sample, list[list[str]]]:
    """The short-run regression as a sample, and the names of each foreign variable's changes."""
    sample = block.sample
    changes = sample.data.diff()
    foreign = {
        f"d {foreign_name(variable, lag)}": block.foreign[variable].diff().shift(lag)
        for lag in range(block.foreign_lags)
        for variable in block.foreign
    }
    kept = [name for name in sample.exog if name in block.terms and name not in block.long_run]
    exog = pd.concat([sample.exog[kept], pd.DataFrame(foreign)], axis=1)
    # A term that stands in the long-run relations leaves the short run.
    trend = sample.trend
    if CONSTANT in block.long_run:
        trend = "n"
    elif TREND in block.long_run:
        trend = trend.rstrip("t")
    differenced = replace(
        sample, data=changes.fillna(changes.mean()), trend=trend, exog=exog.reindex(sample.index), gaps=None
    )
    return differenced, [list(foreign)[i :: block.foreign.shape[1]] for i in range(block.foreign.shape[1])]


def _whitened_levels(block: Block) -> tuple[Matrix, Matrix]:
    """The maps to uncorrelated, unit-variance long-run regressors: from all regressors, and from their own."""
    regressors = block.sample.regressors
    unit = np.eye(regressors.shape[1])
    measured = [name for name in block.sample.exog if name not in block.breaks]
    free = unit[[block.lagged + i for i, term in enumerate(block.terms) if term not in (*block.long_run, *measured)]]
    cleared = unit[list(block.long_run_columns.values())]
    if len(free):
        cleared = cleared - np.linalg.lstsq(regressors @ free.T, regressors @ cleared.T, rcond=None)[0].T @ free
    triangle = np.linalg.qr(regressors @ cleared.T, mode="r")
    whitening = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]).T * np.sqrt(len(regressors))
    return whitening @ cleared, whitening

"""Reduced-rank regression of a country's model given its foreign variables, and the tests that rest on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix
from creditshocks.data.sample import lag_matrix
from creditshocks.errors import DataError
from creditshocks.lazy import stats
from creditshocks.structural.global_var.world import Block, foreign_name
from creditshocks.structural.tables import Summary

_REPLICATIONS = 199


class _Regression(NamedTuple):
    """The error-correction form: the ``changes`` are explained by ``short_run`` and ``long_run`` regressors."""

    changes: Array
    short_run: Array
    long_run: Array


class _Canonical(NamedTuple):
    """Squared canonical correlations, and their vectors (..., relation, long-run regressor)."""

    eigenvalues: Array
    vectors: Array


def partial_out(values: Array, regressors: Array) -> Array:
    """Least-squares residuals, whatever the regressors' units. Some may be zero or collinear."""
    scaled = regressors / np.maximum(np.linalg.norm(regressors, axis=-2, keepdims=True), 1e-300)
    return values - scaled @ (np.linalg.pinv(scaled, 1e-11) @ values) if regressors.shape[-1] else values


@dataclass(frozen=True, eq=False)
class ReducedRank:
    """Johansen's estimator, on the dates that no missing value touches."""

    block: Block

    @property
    def first(self) -> int:
        return int((~self.block.sample.whole).sum())

    @property
    def joined(self) -> Matrix:
        return self.block.sample.joined[self.first :]

    def __post_init__(self) -> None:
        block, joined = self.block, self.joined
        needed = len(block.short_run) + len(block.long_run_columns) + len(block.variables) + 1
        if len(joined) < needed:
            raise DataError(
                f"`panel` has {len(joined)} complete dates to explain, and the error-correction form needs {needed}. "
                "Use fewer `lags` or `foreign` variables."
            )

    def _parts(self, joined: Array) -> _Regression:
        size = len(self.block.variables)
        short = joined[..., :-size] @ self.block.short_run.T
        long = joined[..., list(self.block.long_run_columns.values())]
        return _Regression(changes=joined[..., -size:] - joined[..., :size], short_run=short, long_run=long)

    def _canonical(self, joined: Array) -> _Canonical:
        changes, short, long = self._parts(joined)
        both, size = partial_out(np.concatenate([changes, long], axis=-1), short), changes.shape[-1]
        basis, triangle = np.linalg.qr(both[..., size:])
        overlap = basis.mT @ np.linalg.qr(both[..., :size])[0]
        vectors, correlations, _ = np.linalg.svd(overlap, full_matrices=False)
        return _Canonical(np.minimum(correlations**2, 1 - 1e-15), np.linalg.solve(triangle, vectors).mT)

    @cached_property
    def _estimate(self) -> _Canonical:
        return self._canonical(self.joined)

    def vectors(self, rank: int) -> Matrix:
        """The cointegrating vectors (relation, long-run regressor).

        Each relation is scaled to unit variance, and to rise with the first variable.
        """
        vectors = self._estimate.vectors[:rank]
        return vectors * np.sqrt(len(self.joined)) * np.where(vectors[:, :1] < 0, -1, 1)

    def _trace(self, eigenvalues: Array, rank: int) -> Array:
        return -len(self.joined) * np.log1p(-eigenvalues[..., rank:]).sum(axis=-1)

    def bic(self, rank: int) -> float:
        """Schwarz's criterion, up to a constant."""
        free = rank * (len(self.block.variables) + len(self.block.long_run_columns) - rank)
        return float(self._trace(self._estimate.eigenvalues, rank) + free * np.log(len(self.joined)))

    def p_value(self, rank: int) -> float:
        """The p-value of the trace test of that rank, by the wild bootstrap (Cavaliere, Rahbek and Taylor 2014).

        Tables of critical values do not cover foreign variables with breaks. The foreign variables keep their
        observed paths, and the seed is fixed, so that the same data always give the same rank.
        """
        block, size = self.block, len(self.block.variables)
        relations = self.vectors(rank) @ np.eye(block.short_run.shape[1])[list(block.long_run_columns.values())]
        selector = np.vstack([block.short_run, relations])
        design, changes = self.joined[:, :-size] @ selector.T, self._parts(self.joined).changes
        norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        slopes = np.linalg.lstsq(design / norms, changes, rcond=None)[0] / norms[:, None]
        coefs = slopes.T @ selector + np.eye(size, selector.shape[1])
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(design), _REPLICATIONS, 1))
        errors = signs * (changes - design @ slopes)[:, None]
        paths = np.tile(self.joined, (_REPLICATIONS, 1, 1))
        for date in range(len(design)):
            if date:
                previous = paths[:, date - 1]
                paths[:, date, : block.lagged] = np.hstack([previous[:, -size:], previous[:, : block.lagged - size]])
            paths[:, date, -size:] = paths[:, date, :-size] @ coefs.T + errors[date]
        exceeding = self._trace(self._canonical(paths).eigenvalues, rank) >= self._trace(
            self._estimate.eigenvalues, rank
        )
        return float((exceeding.sum() + 1) / (_REPLICATIONS + 1))

    def choose(self, rule: str) -> int:
        """The rank with the least BIC, or the first that the trace test does not reject at 5%."""
        size = len(self.block.variables)
        if rule == "bic":
            return min(range(size + 1), key=self.bic)
        return next((rank for rank in range(size) if self.p_value(rank) > 0.05), size)

    def table(self) -> pd.DataFrame:
        """One row for each rank."""
        eigenvalues, size = self._estimate.eigenvalues, len(self.block.variables)
        columns = {
            "eigenvalue": [*eigenvalues, np.nan],
            "trace": [*(self._trace(eigenvalues, rank) for rank in range(size)), np.nan],
            "p-value": [*map(self.p_value, range(size)), np.nan],
            "bic": [self.bic(rank) for rank in range(size + 1)],
        }
        return Summary(columns, dtype=float).rename_axis("rank")

    def weak_exogeneity(self, rank: int) -> pd.DataFrame:
        """F tests that the country's relations do not predict the change in each foreign variable."""
        block, sample = self.block, self.block.sample
        lags = max(1, sample.lags - 1, block.foreign_lags - 1)
        changes = np.diff(np.hstack([sample.values, block.foreign.to_numpy(dtype=float)]), axis=0)
        start = max(sample.presample, lags + 1 + int(sample.cells[:, 0].max(initial=-1)) + 1)
        joined = sample.joined[start - sample.presample :]
        terms = [block.lagged + i for i, term in enumerate(block.terms) if term not in block.long_run]
        controls = np.hstack([lag_matrix(changes, lags, start - 1), joined[:, terms]])
        relations = self._parts(joined).long_run @ self.vectors(rank).T
        explained = changes[start - 1 :, len(block.variables) :]
        without, within = (
            (partial_out(explained, design) ** 2).sum(axis=0) for design in (controls, np.hstack([controls, relations]))
        )
        freedom = len(joined) - int(controls.any(axis=0).sum()) - rank
        statistic = (without / within - 1) * freedom / rank if rank and freedom > 0 else np.full(len(within), np.nan)
        columns = {"rank": rank, "F": statistic, "df": freedom, "p-value": stats.f.sf(statistic, rank, freedom)}
        return Summary(columns, index=pd.Index(map(foreign_name, block.foreign), name="foreign"))

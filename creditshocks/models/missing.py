"""Missing values as a block, which completes the data before the others see them."""

import copy
from functools import cached_property
from typing import Self, cast

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.gaps import Gaps
from creditshocks.dims import GAP, IMPUTED
from creditshocks.errors import DataError
from creditshocks.kernels.algebra.weighted_moments import rotated
from creditshocks.kernels.missing import Effects, completed_rows, draw_missing
from creditshocks.kernels.system import unpack
from creditshocks.lazy import Sparse, Tensor, pm, pt, sparse
from creditshocks.models.block import Block, Weighting
from creditshocks.models.rules.abilities import ReshapesRows
from creditshocks.models.rules.base import Rule

RAW, DIRECTION = f"{IMPUTED}_raw", "gap_direction"


class Missing(Block):
    """Its part of a state is the raw numbers of the sample's :class:`Gaps`. A complete sample has none."""

    def __init__(self, rule: Rule) -> None:
        sample = rule.sample
        self.rule, self.sample, self.gaps = rule, sample, cast(Gaps, sample.gaps)
        if not sample.gaps:
            return
        self.length = self.gaps.basis.shape[1]
        own = DIRECTION if self.gaps.aggregates else GAP
        self.dims, self.prior_dims = {IMPUTED: (GAP,)}, {RAW: (own,)}
        labels = [f"{rule.series[column]} {sample.data.index[row]}" for row, column in self.gaps.cells]
        self.coords = {own: np.arange(self.length), GAP: labels}
        # A country lacks only a few first values, and its rows have been counted already.
        if rule.label != "GlobalVAR":
            self._require_enough_observations()

    def _require_enough_observations(self) -> None:
        counts, needed = self.sample.given.iloc[self.sample.presample :].count(), self.rule.parameters.fewest_rows
        if counts.min() < needed:
            name = counts.index[counts < needed][0]
            raise DataError(
                f"Column {name!r} of `data` has too few observations for the Flat prior: {counts[name]}, where it "
                f"needs {needed}. Use another prior, or fewer `lags`."
            )

    def variables(self) -> dict[str, Tensor]:
        if not self.length:
            return {}
        raw = pm.Flat(RAW, dims=self.prior_dims[RAW])
        pm.Potential("presample", -0.5 * pt.sqr(_times(self.gaps.prior, raw) + self.gaps.offset).sum())
        return {IMPUTED: pm.Deterministic(IMPUTED, self.sample.guesses + _times(self.gaps.basis, raw), dims=GAP)}

    def joined(self, imputed: Tensor) -> Tensor:
        """[X Y] in the user's units."""
        guessed = self.sample.joined
        return guessed + _times(self.sample.effects, imputed - self.sample.guesses).reshape(guessed.shape)

    def read(self, parts: Matrix) -> dict[str, Array]:
        return {IMPUTED: self.sample.guesses + parts @ self.gaps.basis.T, RAW: parts} if self.length else {}

    def write(self, values: Values, draws: int) -> Matrix:
        return values.get(RAW, np.zeros((draws, self.length)))

    def start(self, rng: np.random.Generator) -> Vector:
        return 0.5 * rng.standard_normal(self.length)

    # Sampling

    @cached_property
    def guessed_rows(self) -> Matrix:
        """The rule's rows, with the guesses at the missing values."""
        return self.rule.rows

    def less(self, known: Matrix) -> Self:
        """The same block, if a ``known`` (time, series) part of the standardised errors is taken out of the series."""
        other, rows = copy.copy(self), self.guessed_rows.copy()
        rows[:, -known.shape[1] :] -= known
        other.guessed_rows = rows
        if self.length:
            other.effects = self.effects._replace(guessed=rows[self.effects.dates])
        return other

    @cached_property
    def effects(self) -> Effects:
        """How each raw number moves the standardised rows, and the raw numbers' prior."""
        rule, length = self.rule, self.length
        rows, width = rule.rows.shape
        standardise = sparse.csr_array(rule.parameters.standardised_rows(np.eye(self.sample.joined.shape[1])).T)
        moved = (sparse.kron(sparse.eye_array(rows), standardise) @ (self.sample.effects @ self.gaps.basis)).tocoo()
        dates, columns = np.divmod(moved.row.astype(np.int64), width)
        pairs, move = np.unique(dates * length + moved.col, return_inverse=True)
        kinds, columns, values = _distinct_rows(sparse.csr_array((moved.data, (move, columns)), (len(pairs), width)))
        dates, starts = np.unique(pairs // length, return_index=True)
        starts, directions = np.append(starts, len(pairs)), pairs % length

        # The precision is a band, in which a raw number's row begins at the first one that shares a date with it.
        prior, first = sparse.tril(self.gaps.prior.T @ self.gaps.prior).tocoo(), np.arange(length)
        np.minimum.at(first, directions, np.repeat(directions[starts[:-1]], np.diff(starts)))
        np.minimum.at(first, prior.row, prior.col)
        precision = np.zeros((length, 1 + (np.arange(length) - first).max()))
        precision[prior.row, prior.col - prior.row - 1] = prior.data
        pull = -self.gaps.prior.T @ self.gaps.offset
        found = Effects(dates, rule.rows[dates], starts, directions, kinds, columns, values, first, precision, pull)
        return Effects._make(own.astype(np.uint64) if own.dtype.kind == "i" else own for own in found)

    @cached_property
    def holes(self) -> Indices:
        """The dates on which a series is missing between two of its own observations."""
        known = self.sample.known
        between = known.isna() & known.ffill().notna() & known.bfill().notna()
        return np.flatnonzero(between.any(axis=1).iloc[self.sample.presample :])

    def rows(self, part: Vector) -> Matrix:
        """The rule's rows, completed."""
        return completed_rows(self.effects, self.guessed_rows, part) if self.length else self.guessed_rows

    def update(
        self, part: Vector, state: Vector, weighting: Weighting, path: Indices, rng: np.random.Generator
    ) -> float:
        """Draw ``part`` given the parameters and the rule in ``state``, and the ``path`` that a sweep left.

        Returns what the kernel does.
        """
        return draw_missing(self.effects, *self._to_shocks(state, weighting, path), part, rng)

    def energy(self, part: Vector, state: Vector, weighting: Weighting, path: Indices) -> float:
        """The part of the log-likelihood that moves with the missing values."""
        maps, shares, weights = self._to_shocks(state, weighting, path)
        rows = self.rows(part)
        shocks = sum(shares[:, k, None] * (rows @ maps[:, k]) for k in range(shares.shape[1]))
        return float(-0.5 * np.square(shocks * weights).sum())

    def _to_shocks(self, state: Vector, weighting: Weighting, path: Indices) -> tuple[Array, Matrix, Matrix]:
        """The kernel's ``maps``, ``shares`` and ``weights``."""
        coefs, whitener = unpack(self.rule.parameters.system, state)
        if isinstance(self.rule, ReshapesRows):
            maps, shares = self.rule.error_maps(coefs, state)
        else:
            regimes, size, _ = coefs.shape
            maps = np.concatenate([-coefs, np.tile(np.eye(size), (regimes, 1, 1))], axis=-1)
            shares = np.eye(regimes)[path]
        maps = rotated(whitener, weighting.rotation) @ maps
        return np.ascontiguousarray(maps.transpose(2, 0, 1)), shares, weighting.weights


def _distinct_rows(matrix: Sparse) -> tuple[Indices, Indices, Matrix]:
    """Which kind each row is, then each kind's columns and values, padded with zeros."""
    counts = np.diff(matrix.indptr)
    most = counts.max(initial=1)
    held, entries = np.arange(most) < counts[:, None], np.zeros((len(counts), 2, most))
    entries[:, 0][held], entries[:, 1][held] = matrix.indices, matrix.data
    _, examples, kinds = np.unique(entries.round(13), return_index=True, return_inverse=True, axis=0)
    return kinds.ravel(), entries[examples, 0].astype(np.int64), entries[examples, 1]


def _times(matrix: Sparse, vector: Tensor) -> Tensor:
    entries = matrix.tocoo()
    return pt.zeros(matrix.shape[0])[entries.row].inc(entries.data * vector[entries.col])

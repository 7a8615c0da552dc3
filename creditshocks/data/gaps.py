"""The missing values of a sample, the directions in which its aggregates leave them free, and a first guess."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Indices, Vector
from creditshocks.data import checks
from creditshocks.data.aggregates import Aggregate
from creditshocks.data.dates import calendar
from creditshocks.errors import DataError, DataNotice, warn
from creditshocks.lazy import Sparse, sparse, sparse_linalg

_PERSISTENCES = (0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999)
_FEWEST = 10


class Product(NamedTuple):
    """The regressor ``term`` is another, ``lag``, times ``factor`` (time,)."""

    term: int
    lag: int
    factor: Vector


@dataclass(frozen=True, eq=False)
class Gaps:
    """The missing values of a sample.

    ``cells`` (gap, 2) has the row and column of each, for which the sample holds a guess.

    The values are the guesses plus ``basis`` (gap, direction) times free, raw numbers, so they meet their aggregates
    whatever those are. The model gives no density to the presample. Its prior is that ``prior`` times the raw numbers,
    plus ``offset``, is standard normal. ``published`` holds the values of the ``aggregates``, on their last dates.
    """

    cells: Indices
    basis: Sparse
    prior: Sparse
    offset: Vector
    aggregates: Mapping[str, Aggregate] = field(default_factory=dict)
    published: pd.DataFrame = field(default_factory=pd.DataFrame)
    products: Sequence[Product] = ()

    def effects(self, lags: int, presample: int, shape: tuple[int, int], size: int) -> Sparse:
        """How the flattened [X Y], which has that ``shape``, moves with each missing value: (time x column, gap)."""
        (rows, series), back = self.cells.T, np.arange(lags + 1)[:, None]
        # Lag 0 is the observation itself, which the negative position reaches.
        entries = np.broadcast_arrays(
            rows + back - presample, ((back - 1) * size + series) % shape[1], np.arange(len(rows))
        )
        dates, columns, gaps = np.array(entries)[:, (entries[0] >= 0) & (entries[0] < shape[0])]
        parts = [(np.ones(len(gaps)), dates * shape[1] + columns, gaps)]
        for term, lag, factor in self.products:
            own = columns == lag
            parts.append((factor[dates[own]], dates[own] * shape[1] + term, gaps[own]))
        values, places, gaps = map(np.concatenate, zip(*parts, strict=True))
        return sparse.coo_array((values, (places, gaps)), (shape[0] * shape[1], len(rows)))


def whole_span(table: pd.DataFrame, aggregates: Mapping[str, Aggregate]) -> pd.DataFrame:
    """Every period from the first value of a series at the model's own frequency to the last value of any."""
    checks.check_finite(table.fillna(0.0), "data")
    first = table.drop(columns=list(aggregates)).first_valid_index()
    kept = table.loc[first : table.last_valid_index()]
    if first > table.first_valid_index():
        names = ", ".join(map(repr, table.columns[table.loc[: first - 1].notna().any()]))
        warn(f"`data` was trimmed to start in {first}, before which it has only {names}.", DataNotice)
    if calendar.frequency_of(kept.index) == "D":
        return checks.consecutive_rows(kept, "data")
    return checks.consecutive_rows(kept.reindex(pd.period_range(first, kept.index[-1], freq=first.freq)), "data")


def guessed(
    table: pd.DataFrame, aggregates: Mapping[str, Aggregate], lags: int, presample: int
) -> tuple[pd.DataFrame, Gaps | None]:
    """The table with guesses at what is missing. Priors take their scales from it, so they are as rough as data."""
    if not table.isna().any(axis=None):
        return table, None
    published, filled, hidden, parts = table[list(aggregates)].copy(), table.copy(), table.isna(), []
    for name in table.columns[hidden.any()]:
        weights = aggregates[name].weights if name in aggregates else np.ones(1)
        values = table[name].to_numpy(copy=True)
        for date in table.index[: len(weights) - 1][~np.isnan(values[: len(weights) - 1])]:
            warn(f"The value of {name!r} at {date} is left out, since it reaches back before the data.", DataNotice)
            values[table.index.get_loc(date)] = published.loc[date, name] = np.nan
        _check_enough(pd.Series(values, table.index, name=name).dropna(), lags)
        hidden[name] |= len(weights) > 1
        filled[name], *own = _guess(values, weights, presample)
        parts.append((table.columns.get_loc(name), *own))
    for own in (table.drop(columns=published.columns).dropna(), published.dropna()):
        if len(own) > own.shape[1] + 1 > 2:
            checks.check_independent(own.loc[:, own.nunique() > 1] - own.mean()[own.nunique() > 1])
    columns, bases, priors, offsets = zip(*parts, strict=True)
    basis, cells = sparse.block_diag(bases, "csc"), np.argwhere(hidden.to_numpy())
    # In the order of time, the directions have a banded precision.
    order = np.argsort(basis.indices[basis.indptr[:-1]] % len(table), kind="stable")
    basis = basis.tocsr()[np.searchsorted(columns, cells[:, 1]) * len(table) + cells[:, 0]][:, order]
    prior = sparse.block_diag(priors, "csr")[:, order]
    return filled, Gaps(cells, basis, prior, np.concatenate(offsets), aggregates, published)


def _check_enough(seen: pd.Series, lags: int) -> None:
    if len(seen) < (needed := max(_FEWEST, 2 * lags + 2)):
        raise DataError(
            f"Column {seen.name!r} of `data` has too few observations: {len(seen)} in the sample, where {lags} `lags` "
            f"need at least {needed}. Drop it, or find a longer series."
        )
    checks.check_varies(seen.to_frame(), "data")


class _Autoregression(NamedTuple):
    """An AR(1) that was fitted to one series with gaps."""

    bic: float
    sd: float
    mean: Vector
    whiten: Sparse  # turns the series into its innovations
    free: Sparse  # the same, of the directions in which the gaps are free
    factor: "sparse_linalg.SuperLU"  # of those directions' precision


def _guess(values: Vector, weights: Vector, presample: int) -> tuple[Vector, Sparse, Sparse, Vector]:
    """One series, then its part of the basis, the prior and the offset of :class:`Gaps`.

    An AR(1) around a mean or a trend is fitted to what was observed, by the BIC. It is the presample's prior, and the
    guess is one fixed draw from it.
    """
    length, seen = len(values), np.flatnonzero(~np.isnan(values))
    sums = sparse.diags_array(list(weights[::-1]), offsets=-np.arange(len(weights)), shape=(length, length))
    sums, level = sums.tocsr()[seen], values[seen].mean() / weights.sum()
    meeting = sums.T @ sparse_linalg.spsolve((sums @ sums.T).tocsc(), values[seen] - level * weights.sum())
    basis, design = _free_directions(sums.tocsc()), np.vander(np.arange(length) / length, 2, increasing=True)
    fits = []
    for persistence in _PERSISTENCES:
        diagonals = [np.r_[np.sqrt(1 - persistence**2), np.ones(length - 1)], -persistence]
        whiten = sparse.diags_array(diagonals, offsets=(0, -1), shape=(length, length)).tocsr()
        free, white = whiten @ basis, whiten @ np.column_stack([meeting, design])
        factor = sparse_linalg.splu((free.T @ free).tocsc(), "NATURAL", 0.0)
        white -= free @ factor.solve(free.T @ white)
        volume = np.log(factor.U.diagonal()).sum() - np.log(1 - persistence**2)
        for terms in (1, 2):
            coefs = np.linalg.lstsq(white[:, 1 : 1 + terms], white[:, 0])[0]
            sd = np.linalg.norm(white[:, 0] - white[:, 1 : 1 + terms] @ coefs) / np.sqrt(len(seen))
            sd = max(sd, 1e-8 * values[seen].std())
            bic = 2 * len(seen) * np.log(sd) + volume + terms * np.log(len(seen))
            fits.append(_Autoregression(bic, sd, design[:, :terms] @ coefs, whiten, free, factor))
    _, sd, mean, whiten, free, factor = min(fits, key=lambda fit: fit.bic)
    # NumPy promises never to change this generator's numbers, so a saved model is built again as it was.
    noise = sd * np.random.RandomState(0).standard_normal(length)
    guess = meeting + basis @ factor.solve(free.T @ (noise - whiten @ (meeting - mean)))
    offset = (whiten @ (guess - mean))[:presample] / sd
    exact = ~np.isnan(values) & (len(weights) == 1)
    return np.where(exact, values, level + guess), sd * basis, free[:presample], offset


def _free_directions(sums: Sparse) -> Sparse:
    """(date, direction): a basis of the changes that leave ``sums`` (observation, date) as they are.

    Each ends on a date of its own, and is as short as it can be. No way to aggregate needs more than three dates.
    """
    entries: list[tuple[float, int, int]] = []
    pointers, count = sums.indptr, 0
    for last in range(sums.shape[1]):
        for first in range(last, max(last - 3, -1), -1):
            own = slice(pointers[first], pointers[last + 1])
            rows, counts = sums.indices[own], np.diff(pointers[first : last + 2])
            found = _null_vector(tuple(sums.data[own]), tuple(rows - rows[:1].sum()), tuple(counts))
            if found is not None:
                entries += [(value, first + step, count) for step, value in enumerate(found) if value]
                count += 1
                break
    values, dates, directions = zip(*entries, strict=True)
    return sparse.csc_array((values, (dates, directions)), (sums.shape[1], count))


@lru_cache(1024)
def _null_vector(values: tuple[float, ...], rows: tuple[int, ...], counts: tuple[int, ...]) -> Vector | None:
    """A null vector of a few sparse columns, with a one in its last place, or None if there is none."""
    columns = np.zeros((1 + len(set(rows)), len(counts)))
    columns[np.unique(rows, return_inverse=True)[1], np.repeat(np.arange(len(counts)), counts)] = values
    found = np.append(np.linalg.lstsq(columns[:, :-1], -columns[:, -1])[0], 1.0)
    return np.where(np.abs(found) < 1e-12, 0.0, found) if np.abs(columns @ found).max() < 1e-12 else None

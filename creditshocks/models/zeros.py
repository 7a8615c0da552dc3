"""Coefficients that users name, to fix them at zero or to tie them between regimes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from creditshocks.arrays import Array
from creditshocks.data.arguments import position
from creditshocks.data.sample import Sample
from creditshocks.errors import DataNotice, SpecificationError, warn
from creditshocks.inference.specification import storable


@storable
@dataclass(frozen=True)
class BlockExogenous:
    """For ``zero``: the equations of these series leave out every lag of the others, as for a small open economy.

    This restricts only the lags. To keep the other series' shocks from moving the block on impact too, order it first.

    Parameters
    ----------
    series : str or sequence of str
        The block that the rest cannot move.

    References
    ----------
    Cushman and Zha (1997), Identifying monetary policy in a small open economy under flexible exchange rates, Journal
    of Monetary Economics 39.

    Examples
    --------
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, zero=cs.BlockExogenous(["gdp", "inflation"]))
    VAR
      gdp, inflation, rate, spread; 1959Q4 to 2009Q3 (200 periods)
      2 lags; terms: const; 8 coefficients fixed at zero
      prior: NormalGamma()
      own lags centred on: 0 for gdp; 0.8 for inflation; 1 for rate, spread
    """

    series: str | Sequence[str]

    def __post_init__(self) -> None:
        names = [self.series] if isinstance(self.series, str) else self.series
        listed = tuple(map(str, names)) if isinstance(names, Iterable) else ()
        if not listed:
            raise SpecificationError(f"`series` must name one or more series, not {self.series!r}.")
        object.__setattr__(self, "series", tuple(sorted(listed)) if isinstance(names, set) else listed)


Cell: TypeAlias = tuple[str, str] | tuple[str, str, int] | BlockExogenous
Cells: TypeAlias = Sequence[Cell] | BlockExogenous
Zero: TypeAlias = Cells | Mapping[str, Cells]


def free_cells(zero: Zero | None, sample: Sample, regimes: Sequence[str]) -> Array:
    """A mask (regime, equation, regressor) of the coefficients that ``zero`` leaves to be estimated."""
    free = np.ones((max(len(regimes), 1), len(sample.series), sample.regressors.shape[1]), dtype=bool)
    if isinstance(zero, Mapping) and regimes:
        for regime, cells in zero.items():
            free[position(regime, regimes, "zero")] = ~marked(cells, sample, "zero")
    elif zero is not None:
        free[:] = ~marked(zero, sample, "zero")
    if not free.any():
        raise SpecificationError("`zero` leaves no coefficient to estimate.")
    return free


def marked(
    cells: object,
    sample: Sample,
    argument: str,
    lagged: Mapping[str, Sequence[int]] | None = None,
    absent: Collection[str] = (),
) -> Array:
    """A mask (equation, regressor) of the coefficients that ``cells`` name.

    ``lagged`` gives further variables that a cell may name, each with its regressors from lag 0 on. A cell that names
    one of the ``absent`` variables is passed over.
    """
    regressors = _regressors_by_lag(sample, lagged or {})
    mask = np.zeros((len(sample.series), sample.regressors.shape[1]), dtype=bool)
    listed = cells if isinstance(cells, Iterable) and not isinstance(cells, str | Mapping) else [cells]
    for cell in listed:
        if isinstance(cell, BlockExogenous):
            mask[:, : len(sample.series) * sample.lags] |= _lags_left_out(cell, sample, argument, absent)
            continue
        if not isinstance(cell, tuple | list) or len(cell) not in (2, 3):
            raise SpecificationError(
                f"`{argument}` lists tuples (equation, series or term[, lag]) or `cs.BlockExogenous`, not {cell!r}."
            )
        equation, variable, *lags = cell
        if str(equation) in absent or str(variable) in absent:
            continue
        row = position(equation, sample.series, argument)
        by_lag = list(regressors.values())[position(variable, list(regressors), argument)]
        columns = list(by_lag.values())
        if lags:
            columns = [columns[position(lag, list(by_lag), argument)] for lag in lags]
        mask[row, columns] = True
    return mask


def _regressors_by_lag(sample: Sample, lagged: Mapping[str, Sequence[int]]) -> dict[str, dict[int, int]]:
    """For each name that a cell may use, the regressor that holds each of its lags. A term has only the lag 0."""
    size = len(sample.series)
    first_term = size * sample.lags
    regressors = {name: {0: first_term + i} for i, name in enumerate(sample.terms.columns)}
    for name, columns in lagged.items():
        regressors[name] = dict(enumerate(columns))
    for i, name in enumerate(sample.series):
        regressors[name] = {lag: (lag - 1) * size + i for lag in range(1, sample.lags + 1)}
    return regressors


def _lags_left_out(block: BlockExogenous, sample: Sample, argument: str, absent: Collection[str]) -> Array:
    """A mask (equation, lagged regressor) of the other series' lags in the equations of an exogenous block."""
    members = [position(name, sample.series, argument) for name in block.series if name not in absent]
    inside = np.isin(range(len(sample.series)), members)
    if inside.all() and not absent:
        raise SpecificationError(f"`{argument}` puts every series in the exogenous block. Leave some out.")
    follows_an_outsider = inside[1:] & ~inside[:-1]
    if follows_an_outsider.any():
        warn(
            f"The exogenous block, {', '.join(block.series)}, is not first in the data, so by default the "
            "others' shocks move it on impact. Put it first there, or in `cs.Cholesky(order=...)`.",
            DataNotice,
        )
    return np.outer(inside, np.tile(~inside, sample.lags))

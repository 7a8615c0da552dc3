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

    That limits the dynamics alone. For the others' shocks to leave the block alone on impact too, order it first.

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
        if not isinstance(names, Iterable) or not (listed := tuple(map(str, names))):
            raise SpecificationError(f"`series` must name one or more series, not {self.series!r}.")
        object.__setattr__(self, "series", tuple(sorted(listed)) if isinstance(names, set) else listed)


Cell: TypeAlias = tuple[str, str] | tuple[str, str, int] | BlockExogenous
Cells: TypeAlias = Sequence[Cell] | BlockExogenous
Zero: TypeAlias = Cells | Mapping[str, Cells]


def free_cells(zero: Zero | None, sample: Sample, regimes: Sequence[str]) -> Array:
    """(regime, equation, regressor): the coefficients that ``zero`` leaves."""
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
    """(equation, regressor): the coefficients that ``cells`` name.

    ``lagged`` has more sources, each with its regressors from lag 0 on. Names that are ``absent`` are passed over.
    """
    series, size = list(sample.series), len(sample.series)
    sources = {name: {0: size * sample.lags + i} for i, name in enumerate(sample.terms.columns)}
    sources |= {name: dict(enumerate(columns)) for name, columns in (lagged or {}).items()}
    sources |= {name: dict(enumerate(range(i, size * sample.lags, size), start=1)) for i, name in enumerate(series)}
    mask = np.zeros((size, sample.regressors.shape[1]), dtype=bool)
    for cell in cells if isinstance(cells, Iterable) and not isinstance(cells, str | Mapping) else [cells]:
        if isinstance(cell, BlockExogenous):
            inside = np.isin(
                range(size), [position(name, series, argument) for name in cell.series if name not in absent]
            )
            if inside.all() and not absent:
                raise SpecificationError(f"`{argument}` puts every series in the exogenous block. Leave some out.")
            if (np.diff(inside.astype(int)) > 0).any():
                warn(
                    f"The exogenous block, {', '.join(cell.series)}, is not first in the data, so by default the "
                    "others' shocks move it on impact. Put it first there, or in `cs.Cholesky(order=...)`.",
                    DataNotice,
                )
            mask[:, : size * sample.lags] |= np.outer(inside, np.tile(~inside, sample.lags))
        elif not isinstance(cell, tuple | list) or len(cell) not in (2, 3):
            raise SpecificationError(
                f"`{argument}` lists tuples (equation, series or term[, lag]) or `cs.BlockExogenous`, not {cell!r}."
            )
        elif str(cell[0]) not in absent and str(cell[1]) not in absent:
            equation = position(cell[0], series, argument)
            by_lag = list(sources.values())[position(cell[1], list(sources), argument)]
            columns = list(by_lag.values())
            mask[equation, columns if len(cell) == 2 else columns[position(cell[2], list(by_lag), argument)]] = True
    return mask

"""The foreign averages that weights give."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix
from creditshocks.data.arguments import position
from creditshocks.errors import DataError, SpecificationError
from creditshocks.models.global_var.panel import carried_back
from creditshocks.models.global_var.weights import DEFAULT, Tables, Weights, holders_of, in_force, listed

# The part of a foreign average's squared changes that new weights may cause without a notice.
_MOST_JUMPS = 0.1


class Partners:
    """Who sees whom, variable by variable."""

    def __init__(self, tables: Tables, weights: Weights, global_variables: Sequence[str]) -> None:
        self.tables, self.weights, self.global_variables = tables, weights, global_variables
        self.holders = holders_of(tables)
        for variable in global_variables:
            position(variable, list(self.holders), "global_variables")
            if len(self.holders[variable]) > 1:
                raise SpecificationError(
                    f"The global variable {variable!r} is in the data of {listed(self.holders[variable])}. Keep it "
                    "in one country, or in a block of its own."
                )
        self.dates = next(iter(tables.values())).index
        self._found: dict[str, tuple[Array, pd.DataFrame]] = {}

    def is_closed(self, country: str) -> bool:
        """Whether the country's row is zero in every matrix."""
        return not any(matrix.loc[country].any() for own in self._by_variable.values() for matrix in own.values())

    def shares(self, variable: str) -> Array:
        """(date, country, holder): the weights, renormalised over the countries that have ``variable``."""
        return self._of(variable)[0]

    def sees(self, country: str, variable: str) -> bool:
        """Whether a partner with a weight has ``variable``. That must be so on all dates or on none."""
        seen = self.shares(variable)[:, list(self.tables).index(country)].any(axis=-1)
        if seen.any() and not seen.all():
            raise DataError(
                f"In {self.dates[seen.argmin()].year}, no partner with a weight has {variable!r}, though in other "
                "years some have. Give one a weight, or leave the variable out of this country's `foreign`."
            )
        return bool(seen.all())

    def average(self, variable: str) -> pd.DataFrame:
        """(date, country): the foreign counterpart of ``variable``."""
        return self._of(variable)[1]

    def jumpy(self, variable: str) -> list[str]:
        """The countries whose foreign average owes much of its movement to new weights."""
        shares, average = self._of(variable)
        jumps = np.einsum("tch,th->tc", np.diff(shares, axis=0), carried_back(self._data(variable))[:-1])
        return list(average.columns[np.square(jumps).sum(axis=0) > _MOST_JUMPS * np.square(average.diff()).sum()])

    @cached_property
    def _by_variable(self) -> dict[Any, Any]:
        """Each variable's matrices by year."""
        weights: Any = self.weights
        given = weights if isinstance(weights, Mapping) and isinstance([*weights, ""][0], str) else {DEFAULT: weights}
        return {name: own if isinstance(own, Mapping) else {0: own} for name, own in given.items()}

    def _data(self, variable: str) -> pd.DataFrame:
        return pd.DataFrame({name: self.tables[name][variable] for name in self.holders[variable]})

    def _of(self, variable: str) -> tuple[Array, pd.DataFrame]:
        if variable not in self._found:
            holders, years = self.holders[variable], self._by_variable.get(variable, self._by_variable.get(DEFAULT))
            if variable in self.global_variables:
                years = {0: pd.DataFrame({holders[0]: [float(name != holders[0]) for name in self.tables]})}
            elif years is None:
                raise SpecificationError(
                    f"`weights` has no matrix for {variable!r}. Add one, or one named {DEFAULT!r}."
                )
            distinct = [own[holders].div(own[holders].sum(axis=1), axis=0).fillna(0.0) for own in years.values()]
            used = in_force(list(years), self.dates)
            average = _averaged(self._data(variable), [own.to_numpy().T for own in distinct], used)
            self._found[variable] = np.array(distinct)[used], pd.DataFrame(average, self.dates, list(self.tables))
        return self._found[variable]


def _averaged(data: pd.DataFrame, matrices: list[Matrix], used: Array) -> Matrix:
    """Each date's average under its own of the (holder, country) ``matrices``."""
    return np.array([_chain_linked(data, weights) for weights in matrices])[used, np.arange(len(data))]


def _chain_linked(data: pd.DataFrame, weights: Matrix) -> Matrix:
    """Weighted averages. Before a partner's data begin, the average moves with the partners that have data.

    Averaging the sampler's imputed values instead would tie every country's chain to every other's.
    """
    guessed = carried_back(data).to_numpy()
    average, known = guessed @ weights, data.notna().to_numpy()
    for date in np.flatnonzero(~known.all(axis=1))[::-1]:
        present = weights * known[date, :, None]
        present = np.where(present.any(axis=0), present, weights)
        change = (guessed[date + 1] - guessed[date]) @ present / np.maximum(present.sum(axis=0), 1e-300)
        average[date] = average[date + 1] - change
    return np.asarray(average)

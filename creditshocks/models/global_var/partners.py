"""The foreign averages that weights give."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix
from creditshocks.data.arguments import position
from creditshocks.errors import DataError, SpecificationError
from creditshocks.models.global_var.panel import carried_back
from creditshocks.models.global_var.weights import DEFAULT, Matrices, Tables, Weights, holders_of, in_force, listed

# The part of a foreign average's squared changes that new weights may cause without a notice.
_MOST_JUMPS = 0.1
# A matrix that holds on all dates is filed under this year, which precedes any data.
_ALWAYS = 0
# This keeps a country without partners from dividing by zero.
_TINY = 1e-300


class _Foreign(NamedTuple):
    """One variable's weights (date, country, holder), and the foreign averages (date, country) that they give."""

    shares: Array
    average: pd.DataFrame


class Partners:
    """Each country's partners and foreign averages, variable by variable.

    The *holders* of a variable are the countries that have it. A country *sees* a variable if it gives a positive
    weight to one of the holders.
    """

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
        self._found: dict[str, _Foreign] = {}

    def is_closed(self, country: str) -> bool:
        """Whether the country's row is zero in every matrix."""
        return not any(matrix.loc[country].any() for own in self._by_variable.values() for matrix in own.values())

    def shares(self, variable: str) -> Array:
        """(date, country, holder): the weights, renormalised over the countries that have ``variable``."""
        return self._foreign(variable).shares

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
        return self._foreign(variable).average

    def jumpy(self, variable: str) -> list[str]:
        """The countries whose foreign average owes much of its movement to new weights."""
        shares, average = self._foreign(variable)
        # What each date's average would change by, if the weights changed and the partners' data did not.
        jumps = np.einsum("tch,th->tc", np.diff(shares, axis=0), carried_back(self._data(variable))[:-1])
        is_jumpy = np.square(jumps).sum(axis=0) > _MOST_JUMPS * np.square(average.diff()).sum()
        return list(average.columns[is_jumpy])

    @cached_property
    def _by_variable(self) -> dict[str, Mapping[int, pd.DataFrame]]:
        """Each variable's weight matrices, by the year from which they hold."""
        given: dict[str, Matrices]
        if isinstance(self.weights, Mapping) and all(isinstance(key, str) for key in self.weights):
            given = {str(variable): matrices for variable, matrices in self.weights.items()}
        else:
            given = {DEFAULT: self.weights}
        return {name: own if isinstance(own, Mapping) else {_ALWAYS: own} for name, own in given.items()}

    def _data(self, variable: str) -> pd.DataFrame:
        return pd.DataFrame({name: self.tables[name][variable] for name in self.holders[variable]})

    def _matrices(self, variable: str) -> Mapping[int, pd.DataFrame]:
        """The weight matrices of ``variable``, by year. For a global variable, every other country sees its holder."""
        if variable in self.global_variables:
            (holder,) = self.holders[variable]
            return {_ALWAYS: pd.DataFrame({holder: [0.0 if name == holder else 1.0 for name in self.tables]})}
        by_year = self._by_variable.get(variable, self._by_variable.get(DEFAULT))
        if by_year is None:
            raise SpecificationError(f"`weights` has no matrix for {variable!r}. Add one, or one named {DEFAULT!r}.")
        return by_year

    def _foreign(self, variable: str) -> _Foreign:
        if variable not in self._found:
            holders, by_year, data = self.holders[variable], self._matrices(variable), self._data(variable)
            renormalised = [own[holders].div(own[holders].sum(axis=1), axis=0).fillna(0.0) for own in by_year.values()]
            # Average under every matrix, and then let each date take the matrix that is in force on it.
            averages = np.array([_chain_linked(data, matrix.to_numpy().T) for matrix in renormalised])
            used = in_force(list(by_year), self.dates)
            average = pd.DataFrame(averages[used, np.arange(len(data))], self.dates, list(self.tables))
            self._found[variable] = _Foreign(np.array(renormalised)[used], average)
        return self._found[variable]


def _chain_linked(data: pd.DataFrame, weights: Matrix) -> Matrix:
    """Each country's weighted average of ``data`` (date, holder), under ``weights`` (holder, country).

    Before a partner's data begin, the average is chain-linked: it moves with the partners that do have data.
    Averaging the sampler's imputed values instead would tie every country's chain to every other's.
    """
    guessed = carried_back(data).to_numpy()
    average, known = guessed @ weights, data.notna().to_numpy()
    for date in np.flatnonzero(~known.all(axis=1))[::-1]:
        present = weights * known[date, :, None]
        present = np.where(present.any(axis=0), present, weights)
        change = (guessed[date + 1] - guessed[date]) @ present / np.maximum(present.sum(axis=0), _TINY)
        average[date] = average[date + 1] - change
    return np.asarray(average)

"""The countries of a global VAR: each one's regression, and where it sits in the stacked system."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from creditshocks.arrays import Date, Indices, Matrix, Vector
from creditshocks.data.arguments import as_label, as_labels, position, positions
from creditshocks.data.countries import series_name
from creditshocks.data.dates.labels import rows_of
from creditshocks.data.gaps import Gaps
from creditshocks.data.sample import Sample
from creditshocks.dims import COUNTRY, VARIABLE
from creditshocks.errors import SpecificationError
from creditshocks.lazy import sparse
from creditshocks.structural.responses import Labels


def prefix_of(country: str) -> str:
    """What marks a country's PyMC variables among all. PyMC and netCDF bar slashes from names."""
    return country.replace("/", " ").strip(":") + "::"


def foreign_name(variable: str, lag: int = 0) -> str:
    return f"{variable}*(-{lag})" if lag else f"{variable}*"


@dataclass(frozen=True, eq=False)
class Block:
    """One country's regression in levels, whichever form it is estimated in.

    The regressors of ``sample`` are the own lags, the ``terms``, then every foreign variable at lag 0, 1 and so on.
    ``foreign`` holds those on all dates.
    ``long_run`` names the foreign variables and terms in the cointegrating relations, of which there are ``rank``;
    a VARX has None.
    """

    name: str
    sample: Sample
    foreign: pd.DataFrame
    foreign_lags: int
    breaks: tuple[str, ...]
    exog: tuple[str, ...]
    long_run: tuple[str, ...]
    rank: int | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return self.sample.series

    @property
    def series(self) -> list[str]:
        return [series_name(self.name, variable) for variable in self.variables]

    @property
    def lagged(self) -> int:
        return self.sample.lags * len(self.variables)

    @cached_property
    def terms(self) -> list[str]:
        """The terms other than foreign variables."""
        names = list(self.sample.terms.columns)
        return names[: len(names) - self.foreign.shape[1] * (self.foreign_lags + 1)]

    def future_terms(self, steps: int, exog: pd.DataFrame | pd.Series | None) -> pd.DataFrame:
        """Dummies and their interactions end with the sample, and breaks last."""
        sample = replace(self.sample, exog=self.sample.exog[list(self.exog)])
        terms = sample.future_terms(steps, exog if self.exog else None)
        return terms.reindex(columns=self.terms, fill_value=0.0).assign(**dict.fromkeys(self.breaks, 1.0))

    def known_terms(self, steps: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """As the sample's, but only breaks and the user's regressors are held."""
        moving, held = self.sample.known_terms(steps)
        return moving, held * held.columns.isin([*self.breaks, *self.exog])

    @cached_property
    def foreign_columns(self) -> Indices:
        """(lag, foreign variable): positions among the regressors."""
        first = self.lagged + len(self.terms)
        return np.arange(first, self.sample.regressors.shape[1]).reshape(self.foreign_lags + 1, -1)

    @cached_property
    def long_run_columns(self) -> dict[str, int]:
        """The regressors in the cointegrating relations, by label."""
        own = {variable: i for i, variable in enumerate(self.variables)}
        foreign = {
            foreign_name(variable): int(self.foreign_columns[1, i])
            for i, variable in enumerate(self.foreign)
            if foreign_name(variable) in self.long_run
        }
        return own | foreign | {term: self.lagged + i for i, term in enumerate(self.terms) if term in self.long_run}

    @cached_property
    def short_run(self) -> Matrix:
        """(short-run regressor, regressor): lagged own changes, unrestricted terms, then foreign changes."""
        unit, size = np.eye(self.sample.regressors.shape[1]), len(self.variables)
        terms = [self.lagged + i for i, term in enumerate(self.terms) if term not in self.long_run]
        foreign = unit[self.foreign_columns[:-1].ravel()] - unit[self.foreign_columns[1:].ravel()]
        return np.vstack([unit[: self.lagged - size] - unit[size : self.lagged], unit[terms], foreign])


@dataclass(frozen=True, eq=False)
class World:
    """All countries of a global VAR, and the weights that link them.

    ``links[i, j]`` is the weight of series j in the foreign variable that series i's country sees.

    The system is solved with those. ``spells`` has all of the sample's, by the row of the data from which each held.
    """

    blocks: tuple[Block, ...]
    links: Matrix
    spells: Mapping[int, Matrix]

    @property
    def is_reweighted(self) -> bool:
        return len(self.spells) > 1

    def at(self, date: Date | None) -> "World":
        """Solved with the weights of that date, or their mean over a longer one."""
        if date is None or not self.is_reweighted:
            return self
        rows = self.sample.presample + np.asarray(rows_of(date, self.sample.index, "at"))
        counts = np.bincount(np.searchsorted(list(self.spells), rows, side="right") - 1, minlength=len(self.spells))
        return replace(self, links=np.average(list(self.spells.values()), axis=0, weights=counts))

    @cached_property
    def countries(self) -> list[str]:
        return [block.name for block in self.blocks]

    @cached_property
    def series(self) -> list[str]:
        return [name for block in self.blocks for name in block.series]

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(variable for block in self.blocks for variable in block.variables))

    @cached_property
    def country_of(self) -> Indices:
        return np.repeat(np.arange(len(self.blocks)), [len(block.variables) for block in self.blocks])

    @cached_property
    def variable_of(self) -> Indices:
        return np.array([self.variables.index(name) for block in self.blocks for name in block.variables])

    @cached_property
    def rows(self) -> dict[str, slice]:
        """The rows of each country's series in the stacked system."""
        return self._slices([len(block.variables) for block in self.blocks])

    @cached_property
    def gap_rows(self) -> dict[str, slice]:
        """The positions of each country's missing values among all of them."""
        return self._slices([len(block.sample.cells) for block in self.blocks])

    def _slices(self, sizes: list[int]) -> dict[str, slice]:
        ends = np.cumsum(sizes).tolist()
        return {name: slice(end - size, end) for name, size, end in zip(self.countries, sizes, ends, strict=True)}

    @cached_property
    def gaps(self) -> Indices:
        """(gap, 2): rows and columns of ``sample.values``."""
        return np.vstack([block.sample.cells + np.array([0, self.rows[block.name].start]) for block in self.blocks])

    @cached_property
    def sample(self) -> Sample:
        """One sample of every country's series, without terms."""
        first = self.blocks[0].sample
        data = pd.DataFrame(np.hstack([block.sample.values for block in self.blocks]), first.data.index, self.series)
        none = pd.DataFrame(index=first.index)
        units = {series_name(own.name, name): unit for own in self.blocks for name, unit in own.sample.units.items()}
        gaps = None
        if own := [block.sample.gaps for block in self.blocks if block.sample.gaps]:
            basis, prior = (
                sparse.block_diag([getattr(one, name) for one in own], "csr") for name in ("basis", "prior")
            )
            gaps = Gaps(self.gaps, basis, prior, np.concatenate([one.offset for one in own]))
        return Sample(
            data=data,
            lags=first.presample,
            presample=first.presample,
            trend="n",
            seasonal=False,
            dummies=none,
            exog=none,
            outside=first.outside,
            units=units,
            gaps=gaps,
        )

    @property
    def lags(self) -> int:
        """The number of lags of the solved system."""
        return self.sample.lags

    @cached_property
    def scale(self) -> Vector:
        """The size of each series' changes. The system is solved in these units, so that the user's do not matter."""
        return np.sqrt((np.diff(self.sample.values, axis=0) ** 2).mean(axis=0))

    @cached_property
    def spreaders(self) -> tuple[Matrix, Matrix]:
        """What turns a coefficient on an own, or on a foreign, variable into scaled ones on every series."""
        ratio = self.scale / self.scale[:, None]
        same_country = self.country_of == self.country_of[:, None]
        return same_country * ratio, self.links * ratio

    @cached_property
    def term_equations(self) -> Indices:
        """The equation of each element of ``exog_coefs``."""
        counts = [len(block.terms) for block in self.blocks for _ in block.variables]
        return np.repeat(np.arange(len(self.series)), counts)

    @cached_property
    def term_names(self) -> list[str]:
        """The term of each element of ``exog_coefs``."""
        return [term for block in self.blocks for _ in block.variables for term in block.terms]

    @cached_property
    def term_groups(self) -> list[str]:
        """The names of :attr:`term_names`, but with one for all outlier dummies, which may number hundreds.

        Their interactions share that name too.
        """

        def group_of(term: str, block: Block) -> str:
            is_outlier = term in block.sample.exog.columns and term not in (*block.breaks, *block.exog)
            return "dummies" if is_outlier or term in block.sample.dummies else term

        return [group_of(term, block) for block in self.blocks for _ in block.variables for term in block.terms]

    @cached_property
    def past_terms(self) -> Matrix:
        return self.term_values(block.sample.terms for block in self.blocks)

    def term_values(self, tables: Iterable[pd.DataFrame]) -> Matrix:
        """The value of each element's term (time, element of ``exog_coefs``), from each country's table of terms."""
        pairs = zip(self.blocks, tables, strict=True)
        return np.hstack([np.tile(table[own.terms].to_numpy(dtype=float), len(own.variables)) for own, table in pairs])

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one draw of each of the posterior's arrays of coefficients."""
        table = (len(self.series), len(self.variables))
        return {
            "domestic_coefs": (max(block.sample.lags for block in self.blocks), *table),
            "foreign_coefs": (max(block.foreign_lags for block in self.blocks) + 1, *table),
            "exog_coefs": (len(self.term_names),),
        }

    @cached_property
    def cells(self) -> dict[str, dict[str, tuple[Indices, Indices]]]:
        """By country and posterior variable: flat positions in (equation, regressor), and in the variable."""
        places = {name: np.arange(np.prod(shape)).reshape(shape) for name, shape in self.shapes.items()}
        cells = {}
        for number, block in enumerate(self.blocks):
            rows, size = self.rows[block.name], len(block.variables)
            local = np.arange(size * block.sample.regressors.shape[1]).reshape(size, -1)
            own, foreign = self.variable_of[rows], [self.variables.index(name) for name in block.foreign]
            pairs = {
                "domestic_coefs": (
                    local[:, : block.lagged],
                    places["domestic_coefs"][: block.sample.lags, rows][..., own].swapaxes(0, 1),
                ),
                "foreign_coefs": (
                    local[:, block.foreign_columns],
                    places["foreign_coefs"][: block.foreign_lags + 1, rows][..., foreign].swapaxes(0, 1),
                ),
                "exog_coefs": (
                    local[:, block.lagged : block.lagged + len(block.terms)],
                    np.flatnonzero(self.country_of[self.term_equations] == number),
                ),
            }
            cells[block.name] = {name: (here.ravel(), there.ravel()) for name, (here, there) in pairs.items()}
        return cells

    @cached_property
    def long_run_terms(self) -> list[str]:
        """All that enters any cointegrating relation: the variables, their foreign averages, then terms."""
        terms = [name for block in self.blocks if block.rank for name in block.long_run_columns]
        return list(dict.fromkeys([*self.variables, *map(foreign_name, self.variables), *terms]))

    def block(self, country: object, argument: str = "country") -> Block:
        return self.blocks[position(as_label(country), self.countries, argument)]

    @cached_property
    def _named_rows(self) -> dict[str, list[int]]:
        variables = {name: np.flatnonzero(self.variable_of == i).tolist() for i, name in enumerate(self.variables)}
        countries = {name: list(range(rows.start, rows.stop)) for name, rows in self.rows.items()}
        return variables | countries | {name: [row] for row, name in enumerate(self.series)}

    def select(self, labels: Labels, argument: str) -> list[int]:
        """The rows of the named series, countries and variables, or all for None."""
        if labels is None:
            return list(range(len(self.series)))
        listed = as_labels(labels)
        if not listed:
            raise SpecificationError(f"`{argument}` must list at least one series, country or variable.")
        named = self._named_rows
        if unknown := [label for label in listed if label not in named]:
            positions(unknown, list(named), argument)  # refuses, with the nearest match
        found = [named[label] for label in listed]
        return list(dict.fromkeys(row for rows in found for row in rows))

    def tags(self, dim: str, rows: list[int]) -> dict[str, tuple[str, list[str]]]:
        """The coordinates that give each series along ``dim`` its country and its variable."""
        return {
            COUNTRY: (dim, [self.countries[i] for i in self.country_of[rows]]),
            VARIABLE: (dim, [self.variables[i] for i in self.variable_of[rows]]),
        }

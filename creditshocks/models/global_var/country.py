"""What one country's model contains, and the regression that follows from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data import units
from creditshocks.data.arguments import position, positions, whole_number
from creditshocks.data.dates.labels import first_row
from creditshocks.data.dummies import Dummies, period_dummies, warn_if_cancelling
from creditshocks.data.gaps import Gaps, Product
from creditshocks.data.sample import CONSTANT, TREND, Sample, prepare_sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable
from creditshocks.lazy import sparse
from creditshocks.models.global_var.panel import carried_back
from creditshocks.models.global_var.partners import Partners
from creditshocks.models.priors import Custom
from creditshocks.models.priors.base import Prior
from creditshocks.models.volatility.base import Volatility
from creditshocks.models.zeros import Cells
from creditshocks.structural.global_var.world import Block, foreign_name

FORMS = ("varx", "ecm")
RANK_RULES = ("bic", "trace")


@storable
@dataclass(frozen=True, kw_only=True, repr=False)
class Country:
    """Where one country's model differs from the rest of a :class:`GlobalVAR`. None keeps the common setting.

    Parameters
    ----------
    form, lags, foreign_lags, prior, volatility, trend, seasonal, dummies, breaks, rank, long_run, zero
        As in :class:`GlobalVAR`. Each replaces the common setting.
    foreign : sequence of str
        The foreign and global variables that the country sees. An empty list makes it a closed VAR.
    exog : sequence of str
        The columns of the model's ``exog`` that it sees.
    interactions : mapping
        From a dummy's name to the variables whose first lag gets an extra coefficient on the dummy's dates. Write
        a foreign variable as ``"y*"``. Responses and forecasts are those of the other, ordinary dates.

    Examples
    --------
    >>> cs.Country(foreign=["y"], dummies={"crisis": ("1998Q3", "1999Q1")}, interactions={"crisis": "rate"})
    Country(foreign=('y',), dummies={'crisis': ('1998Q3', '1999Q1')}, interactions={'crisis': ('rate',)})
    """

    form: str | None = None
    lags: int | None = None
    foreign_lags: int | None = None
    foreign: Sequence[str] | None = None
    prior: Prior | None = None
    trend: str | None = None
    seasonal: bool | None = None
    exog: Sequence[str] | None = None
    dummies: Dummies | None = None
    interactions: Mapping[str, Sequence[str]] | None = None
    breaks: Sequence[Date] | Mapping[str, Date] | None = None
    rank: int | str | None = None
    long_run: Sequence[str] | None = None
    zero: Cells | None = None
    volatility: Volatility | None = None

    def __post_init__(self) -> None:
        for name in ("foreign", "exog", "long_run"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, names_of(getattr(self, name), name))
        if self.interactions is not None:
            if not isinstance(self.interactions, Mapping):
                raise SpecificationError("`interactions` must be a dict like {'crisis': ['rate']}.")
            listed = {str(dummy): names_of(names, "interactions") for dummy, names in self.interactions.items()}
            object.__setattr__(self, "interactions", listed)
        position(self.form, (*FORMS, None), "form")
        position(self.trend, ("n", "c", "ct", None), "trend")
        for name, least in (("lags", 1), ("foreign_lags", 0)):
            if getattr(self, name) is not None:
                whole_number(getattr(self, name), name, least)
        if isinstance(self.rank, str):
            position(self.rank, RANK_RULES, "rank")
        elif self.rank is not None:
            whole_number(self.rank, "rank", 0)

    @property
    def given(self) -> dict[str, Any]:
        """:meta private:"""
        return {field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None}

    def __repr__(self) -> str:
        return f"Country({', '.join(f'{name}={value!r}' for name, value in self.given.items())})"


def names_of(names: object, argument: str) -> tuple[str, ...]:
    """One name or several, each once."""
    if not isinstance(names, Iterable) or isinstance(names, Mapping):
        raise SpecificationError(f"`{argument}` must be a name or a list of names, not {names!r}.")
    ordered = sorted(names) if isinstance(names, set | frozenset) else names
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(map(str, ordered)))


def settled(common: Country, own: Country) -> Country:
    """A country's own settings over the common ones."""
    spec = replace(common, **own.given)
    spec = replace(spec, foreign_lags=spec.lags) if spec.foreign_lags is None else spec
    if spec.form == "ecm" and spec.foreign_lags == 0:
        raise SpecificationError("The error-correction form needs `foreign_lags` of at least 1.")
    if spec.form == "varx" and (own.rank is not None or own.long_run is not None):
        raise SpecificationError("`rank` and `long_run` belong to the error-correction form. Pass `form='ecm'`.")
    if spec.form == "ecm" and isinstance(spec.prior, Custom):
        raise SpecificationError("A `Custom` prior is on coefficients in levels. Pass `form='varx'`.")
    if spec.form == "ecm" and spec.zero:
        raise SpecificationError(
            "`zero` fixes coefficients in levels, which the error-correction form does not estimate one by one. Pass "
            "`form='varx'`, or drop a foreign variable with `foreign`."
        )
    return spec


def foreign_variables(name: str, spec: Country, partners: Partners, insist: bool) -> tuple[list[str], list[str]]:
    """The foreign variables that a country sees, and those it was to see but none of its partners has."""
    known = list(partners.holders)
    if spec.foreign is None:
        wanted = [variable for variable in known if len(partners.holders[variable]) > 1]
    else:
        wanted = [known[i] for i in positions(spec.foreign, known, "foreign")]
    if not insist:
        if partners.is_closed(name):
            return [], []
        wanted = [v for v in dict.fromkeys([*wanted, *partners.global_variables]) if partners.holders[v] != [name]]
    unseen = [variable for variable in wanted if not partners.sees(name, variable)]
    if insist and unseen:
        raise SpecificationError(f"`foreign` names {unseen[0]!r}, which no partner with a weight has. Drop it.")
    return [variable for variable in wanted if variable not in unseen], unseen


def build_block(
    name: str, spec: Country, seen: Sequence[str], partners: Partners, exog: pd.DataFrame | None, presample: int
) -> Block:
    """A country's regression. The rank is left for the caller to set."""
    table, lags, foreign_lags = partners.tables[name], spec.lags or 1, spec.foreign_lags or 0
    data, index = carried_back(table), table.index[presample:]
    foreign = pd.DataFrame({variable: partners.average(variable)[name] for variable in seen}, index=table.index)
    known = [] if exog is None else list(exog.columns)
    used = [known[i] for i in positions(spec.exog, known, "exog")]
    dummies, breaks = _dummies(spec.dummies, index), break_dates(spec.breaks, index)
    products, interactions = _interactions(spec, dummies, data, foreign)
    shifted = [
        foreign.shift(lag).set_axis([foreign_name(variable, lag) for variable in seen], axis=1)
        for lag in range(foreign_lags + 1)
    ]
    parts = [dummies, breaks, *([] if exog is None else [exog[used]]), products, *shifted]
    terms = pd.concat([part.reindex(index) for part in parts], axis=1)
    sample = prepare_sample(
        data,
        lags,
        exog=terms if terms.shape[1] else None,
        trend=spec.trend or "c",
        seasonal=bool(spec.seasonal),
        depth=presample,
    )
    # As dummies rather than regressors they are not standardised, and are zero in forecasts.
    sample = replace(sample, dummies=dummies, exog=sample.exog.drop(columns=dummies.columns), units=units.read(table))
    warn_if_cancelling(dummies, data, lags)
    long_run = _long_run(spec, seen, partners.global_variables, list(breaks.columns))
    sample = replace(sample, gaps=_first_values(table, sample, interactions))
    return Block(name, sample, foreign, foreign_lags, tuple(breaks.columns), tuple(used), long_run)


def _first_values(table: pd.DataFrame, sample: Sample, interactions: Mapping[str, tuple[str, int]]) -> Gaps | None:
    """In typical changes from their guesses. The presample's prior is twice as wide as a random walk run backwards."""
    columns, rows = np.nonzero(table.isna().to_numpy().T)
    if not len(rows):
        return None
    scale = np.sqrt((np.diff(sample.values, axis=0) ** 2).mean(axis=0))[columns]
    precision = (rows < sample.presample) / (4.0 * (np.bincount(columns)[columns] - rows))
    basis, prior = (sparse.diags_array(own).tocsr() for own in (scale, np.sqrt(precision)))
    products = [
        Product(sample.regressor_names.index(term), lag, sample.dummies[dummy].to_numpy())
        for term, (dummy, lag) in interactions.items()
    ]
    return Gaps(np.column_stack([rows, columns]), basis, prior, np.zeros(len(rows)), products=products)


def _dummies(dummies: Dummies | None, index: pd.PeriodIndex) -> pd.DataFrame:
    """As in every model, except that a named dummy may be a list of spells, if one of them is a pair."""
    if not isinstance(dummies, Mapping):
        return period_dummies(dummies, index)
    columns = {}
    for name, span in dummies.items():
        several = isinstance(span, list | tuple) and any(isinstance(part, list | tuple) for part in span)
        columns[str(name)] = period_dummies(list(span) if several else [span], index).max(axis=1)
    return pd.DataFrame(columns, index=index)


def break_dates(breaks: Any, index: pd.PeriodIndex) -> pd.DataFrame:
    """A step dummy for each date."""
    if isinstance(breaks, Mapping):
        named = list(breaks.items())
    else:
        several = isinstance(breaks, Iterable) and not isinstance(breaks, str)
        named = [("", date) for date in (breaks if several else [] if breaks is None else [breaks])]
    columns = {}
    for name, date in named:
        if not (first := first_row(date, index, "breaks")):
            raise SpecificationError(f"`breaks` names {date}, outside the sample, {index[1]} to {index[-1]}.")
        columns[str(name) or f"from {index[first]}"] = (np.arange(len(index)) >= first).astype(float)
    return pd.DataFrame(columns, index=index)


def _interactions(
    spec: Country, dummies: pd.DataFrame, data: pd.DataFrame, foreign: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, tuple[str, int]]]:
    """The products, and for those of own variables, which may be imputed, the dummy and the variable."""
    lagged = pd.concat([data, foreign.rename(columns=foreign_name)], axis=1).shift(1).reindex(dummies.index)
    products, own = {}, {}
    for dummy, variables in (spec.interactions or {}).items():
        position(dummy, list(dummies.columns), "interactions")
        if dummies[dummy].sum() <= len(variables):
            raise SpecificationError(
                f"The dummy {dummy!r} covers {dummies[dummy].sum():.0f} date(s), too few for itself and "
                f"{len(variables)} `interactions`. Lengthen it, or drop them: a dummy alone removes a single date."
            )
        for column in positions(variables, list(lagged.columns), "interactions"):
            term = f"{dummy} x {lagged.columns[column]}(-1)"
            products[term] = dummies[dummy] * lagged.iloc[:, column]
            if column < data.shape[1]:
                own[term] = dummy, column
    return pd.DataFrame(products, index=dummies.index), own


def _long_run(spec: Country, seen: Sequence[str], shared: Sequence[str], breaks: list[str]) -> tuple[str, ...]:
    """The labels of the foreign variables and terms in the cointegrating relations."""
    asked = {TREND, *breaks, *shared} if spec.long_run is None else set(spec.long_run)
    if "breaks" in asked:
        asked |= set(breaks)
    if CONSTANT in asked and (spec.trend != "c" or spec.seasonal):
        raise SpecificationError("A constant in `long_run` needs `trend='c'` and no seasonal dummies.")
    foreign = [foreign_name(variable) for variable in seen if variable not in shared or variable in asked]
    return (*foreign, *sorted(asked))

"""What one country's model contains, and the regression that follows from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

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

# A missing value in the presample has this many times the variance that a random walk, run backwards, would give it.
_PRESAMPLE_VARIANCE = 4.0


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
        """The settings that are not None.

        :meta private:
        """
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        return f"Country({', '.join(f'{name}={value!r}' for name, value in self.given.items())})"


class _Interaction(NamedTuple):
    """A regressor that is the ``dummy`` times the first lag of the country's own series in ``column``."""

    dummy: str
    column: int


def names_of(names: object, argument: str) -> tuple[str, ...]:
    """One name or several as a tuple, without repeats."""
    if not isinstance(names, Iterable) or isinstance(names, Mapping):
        raise SpecificationError(f"`{argument}` must be a name or a list of names, not {names!r}.")
    if isinstance(names, str):
        return (names,)
    ordered = sorted(names) if isinstance(names, set | frozenset) else names
    return tuple(dict.fromkeys(map(str, ordered)))


def settled(common: Country, own: Country) -> Country:
    """A country's full specification: the common settings, with its own in their place where it has any."""
    spec = replace(common, **own.given)
    if spec.foreign_lags is None:
        spec = replace(spec, foreign_lags=spec.lags)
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
    """The foreign variables that enter a country's model, and those that were wanted but that none of its partners has.

    ``insist`` says that the user listed them for this very country. The list is then taken as it stands, and a variable
    that no partner has is an error.
    """
    known = list(partners.holders)
    if spec.foreign is None:
        wanted = [variable for variable in known if len(partners.holders[variable]) > 1]
    else:
        wanted = [known[i] for i in positions(spec.foreign, known, "foreign")]
    if not insist:
        if partners.is_closed(name):
            return [], []
        with_global = dict.fromkeys([*wanted, *partners.global_variables])
        wanted = [variable for variable in with_global if partners.holders[variable] != [name]]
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
    regressors = [] if exog is None else [exog[used]]
    parts = [dummies, breaks, *regressors, products, *shifted]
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


def _first_values(table: pd.DataFrame, sample: Sample, interactions: Mapping[str, _Interaction]) -> Gaps | None:
    """The missing first values of a country's series, if there are any.

    Each is its guess plus an unknown number of the series' typical changes. The likelihood covers those in the modelled
    sample. Those in the presample get a normal prior, which is twice as wide as a random walk run backwards.
    """
    columns, rows = np.nonzero(table.isna().to_numpy().T)
    if not len(rows):
        return None
    typical_change = np.sqrt((np.diff(sample.values, axis=0) ** 2).mean(axis=0))[columns]
    steps_to_first_value = np.bincount(columns)[columns] - rows
    precision = np.where(rows < sample.presample, 1 / (_PRESAMPLE_VARIANCE * steps_to_first_value), 0.0)
    basis = sparse.diags_array(typical_change).tocsr()
    prior = sparse.diags_array(np.sqrt(precision)).tocsr()
    products = [
        Product(sample.regressor_names.index(term), column, sample.dummies[dummy].to_numpy())
        for term, (dummy, column) in interactions.items()
    ]
    return Gaps(np.column_stack([rows, columns]), basis, prior, np.zeros(len(rows)), products=products)


def _dummies(dummies: Dummies | None, index: pd.PeriodIndex) -> pd.DataFrame:
    """Dummies as in every model. Here a named dummy may also be a list of spells, if one of them is a pair of dates."""
    if not isinstance(dummies, Mapping):
        return period_dummies(dummies, index)
    columns = {}
    for name, span in dummies.items():
        several = isinstance(span, list | tuple) and any(isinstance(part, list | tuple) for part in span)
        columns[str(name)] = period_dummies(list(span) if several else [span], index).max(axis=1)
    return pd.DataFrame(columns, index=index)


def dummies_within(dummies: Dummies | None, index: pd.PeriodIndex, dates: pd.PeriodIndex) -> Dummies:
    """Those of a model on ``index`` that mark any of these ``dates``, under the same names."""
    table = _dummies(dummies, index).loc[dates]
    return {name: [(date, date) for date in dates[own > 0]] for name, own in table.items() if own.any()}


def break_dates(breaks: Sequence[Date] | Mapping[str, Date] | Date | None, index: pd.PeriodIndex) -> pd.DataFrame:
    """A step dummy for each date in ``breaks``, which is one from that date on."""
    named: list[tuple[str, Date]]
    if breaks is None:
        named = []
    elif isinstance(breaks, Mapping):
        named = list(breaks.items())
    elif isinstance(breaks, Iterable) and not isinstance(breaks, str):
        named = [("", date) for date in breaks]
    else:
        named = [("", breaks)]
    columns = {}
    for name, date in named:
        first = first_row(date, index, "breaks")
        if first == 0:
            raise SpecificationError(f"`breaks` names {date}, outside the sample, {index[1]} to {index[-1]}.")
        columns[str(name) or f"from {index[first]}"] = (np.arange(len(index)) >= first).astype(float)
    return pd.DataFrame(columns, index=index)


def _interactions(
    spec: Country, dummies: pd.DataFrame, data: pd.DataFrame, foreign: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, _Interaction]]:
    """The products of dummies and lagged variables, and which of them use the country's own series.

    Those must be computed again whenever the sampler imputes a value.
    """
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
                own[term] = _Interaction(dummy, column)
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

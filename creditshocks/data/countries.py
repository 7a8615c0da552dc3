"""A panel of countries as one dated table for each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from creditshocks.data import checks, units
from creditshocks.data.arguments import as_labels, positions
from creditshocks.data.checks import LONG
from creditshocks.data.dates import calendar
from creditshocks.data.text import plural, quoted
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn

# The columns of a long table that together identify a value.
_KEYS = ["date", "country", "variable"]
_FORMS = (
    f"Pass a long table with the columns {', '.join(LONG)}, or a table with the columns date and country and one for "
    "each series."
)


def by_country(
    table: pd.DataFrame, series: str | Sequence[str] | None = None, countries: str | Sequence[str] | None = None
) -> dict[str, pd.DataFrame]:
    """One dated table for each country of a panel, each on its own span.

    Parameters
    ----------
    table : DataFrame
        A long table with the columns ``date``, ``country``, ``variable`` and ``value``, as `read_series` returns a
        panel; or a table with ``date``, ``country`` and a column for each series. Index levels count as columns.
    series : str or list of str, optional
        The series to keep, in this order. A country that has no value at all of one of them is left out, with a
        notice. By default each country keeps every series that it has.
    countries : str or list of str, optional
        The countries to keep, in this order. It is an error if one of them lacks one of ``series``.

    Returns
    -------
    dict of DataFrame
        By country, floats on consecutive periods, from the first to the last on which any of its series has a value.
        Whatever is missing in between is NaN. Each table keeps the panel's known units, credit and licence.

    Examples
    --------
    >>> panel = pd.DataFrame(
    ...     {
    ...         "date": ["2007Q1", "2007Q3", "2007Q2", "2007Q3"],
    ...         "country": ["US", "US", "DE", "DE"],
    ...         "credit": [165.0, 169.0, None, 119.0],
    ...     }
    ... )
    >>> tables = cs.by_country(panel)
    >>> tables["US"]["credit"].tolist()
    [165.0, nan, 169.0]
    >>> tables["DE"]["credit"].to_dict()
    {Period('2007Q3', 'Q-DEC'): 119.0}
    """
    named_series, named_countries = _names(series, "series"), _names(countries, "countries")
    long = _as_long(table, named_series)
    given = split(long, "table", _FORMS)
    variables = [str(name) for name in long["variable"].unique()]
    positions(named_series, variables, "series")
    positions(named_countries, list(given), "countries")

    tables: dict[str, pd.DataFrame] = {}
    lacking: dict[str, str] = {}
    for country in named_countries or given:
        own = given[country].reindex(columns=named_series or variables)
        empty = own.columns[own.isna().all()]
        if named_series and len(empty):
            lacking[country] = f"no values of {quoted(empty)}"
        elif len(empty) == own.shape[1]:
            lacking[country] = "no values"
        else:
            tables[country] = _on_own_span(own.drop(columns=empty), country)
    if lacking:
        _report(lacking, were_named=named_countries is not None, any_left=bool(tables))

    known = units.read(long, "table")
    for country, own in tables.items():
        own.attrs = dict(table.attrs)
        units.attach(own, {name: known.get(series_name(country, name), units.Unit()) for name in own})
    return tables


def series_name(country: str, variable: str) -> str:
    """The name of one country's series among those of all countries."""
    return f"{country}.{variable}"


def split(long: pd.DataFrame, argument: str, advice: str) -> dict[str, pd.DataFrame]:
    """A long table as one wide table for each country. ``advice`` says what to pass if it lacks a column."""
    if not set(LONG) <= set(long.columns):
        long = long.reset_index()
    _check_has_columns(long, LONG, argument, advice)
    for name in _KEYS:
        if long[name].isna().any():
            row = int(np.argmax(long[name].isna()))
            raise DataError(f"Column {name!r} of `{argument}` is empty in row {row}. Fill or drop it.")
    dates = _dates(long["date"], argument)
    long = long[LONG].astype({"variable": str}).assign(country=as_labels(long["country"].tolist()), date=dates)
    long.attrs = {}
    duplicates = long[long.duplicated(_KEYS)]
    if len(duplicates):
        date, country, variable = duplicates[_KEYS].iloc[0]
        raise DataError(f"`{argument}` has {series_name(country, variable)} twice at {date}. Drop the duplicate.")
    return {
        str(country): rows.pivot(index="date", columns="variable", values="value")[rows["variable"].unique()]
        for country, rows in long.groupby("country", sort=False)
    }


def _dates(column: pd.Series, argument: str) -> pd.Index:
    """A long table's dates. Each distinct one is read only once."""
    codes, distinct = pd.factorize(column)
    if not isinstance(distinct, pd.PeriodIndex | pd.DatetimeIndex):
        written = distinct
        distinct = checks.written_as_periods(written, f"{argument}['date']")
        checks.check_one_a_day(distinct, written, argument)
    return distinct[codes]


def _check_has_columns(table: pd.DataFrame, names: list[str], argument: str, advice: str) -> None:
    if missing := [name for name in names if name not in table.columns]:
        raise DataError(f"`{argument}` has no column {missing[0]!r}. {advice}")


def _names(given: str | Sequence[str] | None, argument: str) -> list[str] | None:
    """One name or several, each given once."""
    if given is None:
        return None
    names = as_labels(given)
    if not names:
        raise SpecificationError(f"`{argument}` is empty. Name at least one, or leave it out to keep all.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise SpecificationError(f"`{argument}` names {repeated[0]!r} twice. Name it once.")
    return names


def _as_long(table: pd.DataFrame, series: list[str] | None) -> pd.DataFrame:
    """Either form of a panel as a long table, with its attrs."""
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"`table` must be a pandas DataFrame, not a {type(table).__name__}. {_FORMS}")
    if len(table) == 0:
        raise DataError("`table` has no rows.")
    levels = [name for name in LONG if name in table.index.names and name not in table.columns]
    flat = table.reset_index(levels).reset_index(drop=True).rename(columns=str)
    if flat.columns.has_duplicates:
        raise DataError(f"`table` has two columns named {flat.columns[flat.columns.duplicated()][0]!r}. Rename one.")
    _check_has_columns(flat, ["date", "country"], "table", _FORMS)
    if flat["date"].dtype.kind == "M" and flat["date"].notna().all():
        # All countries' timestamps together show the frequency, which those of a country with gaps may not.
        codes, distinct = pd.factorize(flat["date"])
        periods = checks.as_periods(distinct, "table", any_order=True)
        if calendar.frequency_of(periods) != "D":
            flat["date"] = periods[codes]
    if "variable" in flat.columns:
        return flat
    names = list(flat.columns.drop(["date", "country"]))
    if not names:
        raise DataError(f"`table` has no series beside its dates and countries. {_FORMS}")
    chosen = [names[place] for place in positions(series, names, "series")]
    blocks = [flat[["date", "country"]].assign(variable=name, value=flat[name]) for name in chosen]
    long = pd.concat(blocks, ignore_index=True)
    long.attrs = dict(table.attrs)
    return long


def _on_own_span(own: pd.DataFrame, country: str) -> pd.DataFrame:
    """A country's table on every period from its first value to its last."""
    argument = f"table[{country!r}]"
    own = checks.as_table(own, argument)
    checks.check_regular(own.index, argument)
    own = own.reindex(calendar.filled(own.index))
    return own.loc[own.first_valid_index() : own.last_valid_index()].rename_axis("date")


def _report(lacking: dict[str, str], were_named: bool, any_left: bool) -> None:
    """Say which countries lack what: in a notice if they can be left out, and otherwise in an error."""
    faults = []
    for fault in dict.fromkeys(lacking.values()):
        names = [country for country in lacking if lacking[country] == fault]
        faults.append(f"{quoted(names)} {plural(len(names), 'has', 'have')} {fault}")
    listed = "; ".join(faults)
    if were_named:
        raise DataError(f"In `table`, {listed}. Choose other `countries`, or other `series`.")
    if not any_left:
        raise DataError(f"No country of `table` is left, because {listed}. Choose other `series`.")
    count = len(lacking)
    warn(f"{count} {plural(count, 'country was', 'countries were')} left out of `table`: {listed}.", DataNotice)

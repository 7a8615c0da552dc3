"""The user's weights between countries, checked."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from creditshocks.arrays import Array
from creditshocks.data.arguments import as_label, position
from creditshocks.errors import DataError, DataNotice, warn

# One matrix, or one for each year from which it holds.
Matrices: TypeAlias = pd.DataFrame | Mapping[int, pd.DataFrame]
Weights: TypeAlias = Matrices | Mapping[str, Matrices]
Tables = Mapping[str, pd.DataFrame]

DEFAULT = "default"

# A row whose sum is further than this from one is rescaled with a notice.
_SUM_TOLERANCE = 1e-6
# A row whose sum is closer than this to one is left as it is, so that a saved model is rebuilt to the last bit.
_ROUNDING = 1e-13
_MOST_LISTED = 6


def checked_weights(weights: Weights, tables: Tables, global_variables: Sequence[str]) -> Weights:
    """``weights`` on the panel's countries, with rows that add to one or to zero."""
    # A block that holds global variables alone is nobody's partner, and need not have partners.
    optional = [name for name, table in tables.items() if set(table.columns) <= set(global_variables)]
    known = [*holders_of(tables), DEFAULT]
    if not isinstance(weights, Mapping) or _is_keyed_by_year(list(weights), known):
        return _checked_years(weights, "weights", tables, optional)
    # A matrix that serves several variables is checked once, so that any notice about it is given once.
    distinct: dict[int, Matrices] = {}
    for variable, matrix in weights.items():
        position(variable, known, "weights")
        if id(matrix) not in distinct:
            distinct[id(matrix)] = _checked_years(matrix, f"weights[{variable!r}]", tables, optional)
    return {str(variable): distinct[id(matrix)] for variable, matrix in weights.items()}


def _is_keyed_by_year(keys: Sequence[object], variables: Sequence[str]) -> bool:
    return not any(key in variables for key in keys) and any(_year(key) for key in keys)


def _year(key: object) -> int | None:
    """The year that a key such as 1995, "1995" or 1995.0 stands for, if any."""
    found = re.fullmatch(r"(?P<year>\d{4})(\.0)?", str(key))
    return int(found["year"]) if found else None


def _checked_years(given: object, argument: str, tables: Tables, optional: list[str]) -> Matrices:
    """One checked matrix, or one for each year. Years are the keys of a mapping, or the outer level of an index."""
    if isinstance(given, pd.DataFrame) and given.index.nlevels == 2:
        given = {year: rows.droplevel(0) for year, rows in given.groupby(level=0, dropna=False)}
    if not isinstance(given, Mapping) or not given:
        return _checked(given, argument, list(tables), optional)
    years: dict[int, pd.DataFrame] = {}
    for key, matrix in given.items():
        year = _year(key)
        if year is None or year in years:
            raise DataError(
                f"The keys of `{argument}` must be distinct years, and {key!r} is not. For weights by variable and by "
                "year, write {'default': {2000: first, 2001: second}}."
            )
        years[year] = _checked(matrix, f"{argument}[{key!r}]", list(tables), optional)
    dates = next(iter(tables.values())).index
    if min(years) > dates[0].year:
        warn(f"`{argument}` starts in {min(years)}, so that matrix also holds from {dates[0]} to then.", DataNotice)
    used = in_force(sorted(years), dates)
    if unused := [str(year) for i, year in enumerate(sorted(years)) if i not in used]:
        warn(f"No date of `panel` falls under the `{argument}` of {listed(unused)}.", DataNotice)
    return dict(sorted(years.items()))


def in_force(years: Sequence[int], dates: pd.PeriodIndex) -> Array:
    """On each date, the position of the latest of the sorted ``years`` that has begun, or else of the first."""
    return np.asarray(np.searchsorted(years, dates.year, side="right") - 1).clip(0)


def _checked(matrix: object, argument: str, countries: list[str], optional: list[str]) -> pd.DataFrame:
    """One weight matrix, in the order of the panel's ``countries`` and with rows that add to one or to zero."""
    if not isinstance(matrix, pd.DataFrame):
        raise DataError(
            f"`{argument}` must be a DataFrame with the countries as its index and its columns, not a "
            f"{type(matrix).__name__}."
        )
    table = _labelled_by_country(matrix, argument, countries, optional)
    values = _as_numbers(table.reindex(index=countries, columns=countries, fill_value=0.0), argument, countries)
    totals = values.sum(axis=1)
    distance = np.where(totals == 0, 0.0, np.abs(totals - 1))
    if off := [countries[row] for row in np.flatnonzero(distance > _SUM_TOLERANCE)]:
        outside = [label for label in table.columns if label not in countries]
        reason = f", without {listed(outside)}, which `panel` lacks" if outside else ""
        warn(f"The rows of `{argument}` for {listed(off)} do not sum to one{reason}. They were rescaled.", DataNotice)
    divisor = np.where(distance < _ROUNDING, 1.0, totals)
    return pd.DataFrame(values / divisor[:, None], countries, countries)


def _labelled_by_country(
    matrix: pd.DataFrame, argument: str, countries: list[str], optional: list[str]
) -> pd.DataFrame:
    """The matrix with the panel's spelling of each country. All but the ``optional`` need a row and a column."""
    if "country" in matrix.columns and "country" not in countries:
        matrix = matrix.set_index("country")
    spelled = partial(_spelled, countries=countries)
    matrix = matrix.rename(index=spelled, columns=spelled)
    for axis, labels in (("row", matrix.index), ("column", matrix.columns)):
        if labels.has_duplicates:
            raise DataError(f"`{argument}` has two {axis}s named {labels[labels.duplicated()][0]!r}. Drop one.")
        if missing := [name for name in countries if name not in labels and name not in optional]:
            unused = [label for label in labels if label not in countries]
            raise DataError(
                f"`{argument}` has no {axis} for {listed(missing)}, which `panel` has. Add or rename it"
                + (f"; the unused {axis}s are {listed(unused)}." if unused else ".")
                + " A block such as oil needs none if `global_variables` lists its variables."
            )
    return matrix


def _as_numbers(given: pd.DataFrame, argument: str, countries: list[str]) -> Array:
    """The weights as floats that are finite and not negative. The diagonal must be zero or empty."""
    values = given.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    diagonal = np.eye(len(countries), dtype=bool)
    values[diagonal & given.isna().to_numpy()] = 0.0
    faults = {
        "Every weight must be a finite number; use 0 for none.": ~np.isfinite(values),
        "Weights cannot be negative; set it to 0.": values < 0,
        "The diagonal must be zero, since a country is not its own partner.": diagonal & (values != 0),
    }
    for advice, wrong in faults.items():
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise DataError(
                f"`{argument}` has {given.iat[row, column]} in row {countries[row]!r}, column {countries[column]!r}. "
                + advice
            )
    return np.asarray(values)


def _spelled(code: object, countries: list[str]) -> str:
    """A country's code as the panel spells it. pandas reads the code 004 as 4 in a column, and as "004" in a header."""
    name = as_label(code)
    same = [own for own in countries if name.isdecimal() and own.isdecimal() and int(own) == int(name)]
    return same[0] if len(same) == 1 else name


def listed(names: Sequence[str]) -> str:
    """The first few names for a message, with a count of the rest."""
    shown = ", ".join(map(repr, names[:_MOST_LISTED]))
    return f"{shown} and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else shown


def holders_of(tables: Tables) -> dict[str, list[str]]:
    """The countries that have each variable."""
    holders: dict[str, list[str]] = {}
    for name, table in tables.items():
        for variable in table:
            holders.setdefault(variable, []).append(name)
    return holders

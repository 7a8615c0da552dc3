"""The user's weights between countries, checked."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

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


def checked_weights(weights: Weights, tables: Tables, global_variables: Sequence[str]) -> Weights:
    """``weights`` on the panel's countries, with rows that add to one or to zero."""
    # A block that holds global variables alone is nobody's partner, and need not have partners.
    optional = [name for name, table in tables.items() if set(table.columns) <= set(global_variables)]
    known = [*holders_of(tables), DEFAULT]
    if not isinstance(weights, Mapping) or (not set(weights) & set(known) and any(map(_year, weights))):
        return _checked_years(weights, "weights", tables, optional)
    distinct: dict[int, Matrices] = {}
    for variable, matrix in weights.items():
        position(variable, known, "weights")
        if id(matrix) not in distinct:
            distinct[id(matrix)] = _checked_years(matrix, f"weights[{variable!r}]", tables, optional)
    return {str(variable): distinct[id(matrix)] for variable, matrix in weights.items()}


def _year(key: object) -> int | None:
    return int(found[1]) if (found := re.fullmatch(r"(\d{4})(\.0)?", str(key))) else None


def _checked_years(given: Any, argument: str, tables: Tables, optional: list[str]) -> Matrices:
    if isinstance(given, pd.DataFrame) and given.index.nlevels == 2:
        given = {year: rows.droplevel(0) for year, rows in given.groupby(level=0, dropna=False)}
    if not isinstance(given, Mapping) or not given:
        return _checked(given, argument, list(tables), optional)
    years: dict[int, pd.DataFrame] = {}
    for key, matrix in given.items():
        if (year := _year(key)) is None or year in years:
            raise DataError(
                f"The keys of `{argument}` must be distinct years, and {key!r} is not. For weights by variable and by "
                "year, write {'default': {2000: first, 2001: second}}."
            )
        years[year] = _checked(matrix, f"{argument}[{key!r}]", list(tables), optional)
    dates = next(iter(tables.values())).index
    if min(years) > dates[0].year:
        warn(f"`{argument}` starts in {min(years)}, so that matrix also holds from {dates[0]} to then.", DataNotice)
    if unused := [str(year) for i, year in enumerate(sorted(years)) if i not in in_force(sorted(years), dates)]:
        warn(f"No date of `panel` falls under the `{argument}` of {listed(unused)}.", DataNotice)
    return dict(sorted(years.items()))


def in_force(years: Sequence[int], dates: pd.PeriodIndex) -> Array:
    """On each date, the position of the latest of the sorted ``years`` that has begun, or else of the first."""
    return np.asarray(np.searchsorted(years, dates.year, side="right") - 1).clip(0)


def _checked(matrix: Any, argument: str, countries: list[str], optional: list[str]) -> pd.DataFrame:
    if not isinstance(matrix, pd.DataFrame):
        raise DataError(
            f"`{argument}` must be a DataFrame with the countries as its index and its columns, not a "
            f"{type(matrix).__name__}."
        )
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
    given = matrix.reindex(index=countries, columns=countries, fill_value=0.0)
    values = given.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    diagonal = np.eye(len(countries), dtype=bool)
    values[diagonal & given.isna().to_numpy()] = 0.0
    faults = {
        "Every weight must be a finite number; use 0 for none.": ~np.isfinite(values),
        "Weights cannot be negative; set it to 0.": values < 0,
        "The diagonal must be zero, since a country is not its own partner.": diagonal & (values != 0),
    }
    for advice, wrong in faults.items():
        for row, column in np.argwhere(wrong):
            raise DataError(
                f"`{argument}` has {given.iat[row, column]} in row {countries[row]!r}, column {countries[column]!r}. "
                + advice
            )
    totals = values.sum(axis=1)
    if off := [name for name, total in zip(countries, totals, strict=True) if total and abs(total - 1) > 1e-6]:
        outside = [label for label in matrix.columns if label not in countries]
        reason = f", without {listed(outside)}, which `panel` lacks" if outside else ""
        warn(f"The rows of `{argument}` for {listed(off)} do not sum to one{reason}. They were rescaled.", DataNotice)
    # Rows that already add to one stay as they are, so that a saved model is rebuilt to the last bit.
    divisor = np.where((totals == 0) | (np.abs(totals - 1) < 1e-13), 1.0, totals)
    return pd.DataFrame(values / divisor[:, None], countries, countries)


def _spelled(code: object, countries: list[str]) -> str:
    """As the panel has it. pandas reads the code 004 as 4 in a column, and as "004" in a header."""
    name = as_label(code)
    same = [own for own in countries if name.isdecimal() and own.isdecimal() and int(own) == int(name)]
    return same[0] if len(same) == 1 else name


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:6])) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def holders_of(tables: Tables) -> dict[str, list[str]]:
    """The countries that have each variable."""
    holders: dict[str, list[str]] = {}
    for name, table in tables.items():
        for variable in table:
            holders.setdefault(variable, []).append(name)
    return holders

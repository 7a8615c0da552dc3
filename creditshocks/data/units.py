"""What each series measures. `cs.transforms` and `cs.datasets` record it, and fits, files and results carry it.

The record lies in a table's ``attrs``, with a few of each series' values. It counts only for a column that still has
them, so it follows a renamed or shortened series and lapses when other arithmetic changes one.
"""

import json
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data import checks, seal
from creditshocks.data.arguments import as_label, by_column, position
from creditshocks.data.dates import calendar
from creditshocks.errors import DataError, SpecificationError

__all__ = ["combine", "declare", "of"]

Data = TypeVar("Data", bound=pd.Series | pd.DataFrame)

# Of a table and of a result. Text, because netCDF and Parquet must be able to store it.
RECORD, RESULT = "units_record", "series_units"

CHANGES = tuple(f"{over}{kind}" for kind in ("growth", "change") for over in ("", "annualised ", "yearly "))
PERCENT_LOG = "100 x log"

_MOVEMENTS = {"percent": "percentage points", PERCENT_LOG: "percent", "log": "log points"}
# The record keeps so many values of each series. A column is still that series if over this share of them are
# unchanged, to within the last share of their median absolute deviation.
_PROBES, _UNCHANGED_SHARE, _ROUNDING_SHARE = 32, 0.75, 0.03


class Unit(NamedTuple):
    """The name of a series' unit, and how it was made from a level. Either is empty if unknown."""

    name: str = ""
    transform: str = ""

    @property
    def over(self) -> str:
        """Whether a change is "annualised" or "yearly"; otherwise empty."""
        return self.transform.rpartition(" ")[0]

    @property
    def words(self) -> str:
        """The unit as the label of an axis, or nothing if it is not known."""
        return self.name and self.name + {"annualised": ", annual rate", "yearly": ", year on year"}.get(self.over, "")

    @property
    def moved(self) -> "Unit":
        """The unit of a change in the series, such as an impulse response."""
        return self._replace(name=_MOVEMENTS.get(self.name, self.name))

    @property
    def cumulated(self) -> "Unit":
        """The unit of a cumulated impulse response."""
        return self._replace(transform="level") if self.transform in CHANGES else Unit(self.moved.name, "sum")


Units = Mapping[str, Unit]


def of(data: pd.DataFrame | pd.Series | xr.DataArray) -> pd.DataFrame:
    """Each series' ``unit`` and ``transform``, in a table or in a result. What is not known is empty.

    A cumulated response has the transform "level" if the series is known to be a change, and otherwise "sum". A
    result's units lapse after arithmetic, as a table's do.

    Examples
    --------
    >>> cs.units.of(cs.datasets.us_credit()).loc["gdp"].tolist()
    ['percent', 'annualised growth']
    """
    if isinstance(data, xr.DataArray):
        known = from_attrs(seal.true_attrs(data))
        names: list[str] = next(
            (np.ravel(data[dim]).tolist() for dim in ("response", "series") if dim in data.coords), []
        )
    else:
        known, names = read(data), list(_wide(data))
    rows = [known.get(name, Unit()) for name in names]
    return pd.DataFrame(rows, pd.Index(names, name="series"), ["unit", "transform"])


def declare(
    data: Data, unit: str | Mapping[str, str] | None = None, transform: str | Mapping[str, str] | None = None
) -> Data:
    """A copy of a table that knows what its series measure. A long panel's series may be named by their variable.

    Parameters
    ----------
    unit : str or dict, optional
        Free text, such as "EUR bn" or "percent", for all series or by name. Growth is in percent unless you say.
    transform : str or dict, optional
        "level", "log", "growth" or "change". The last two are from the period before, or are "annualised growth",
        "yearly change" and so on.

    Examples
    --------
    >>> plain = pd.DataFrame({"gdp": [2.4, 3.1], "rate": [5.0, 5.25]}, ["2007Q2", "2007Q3"])
    >>> cs.units.of(cs.units.declare(plain, "percent", {"gdp": "annualised growth"}))
               unit          transform
    series
    gdp     percent  annualised growth
    rate    percent              level
    """
    table = _wide(data)
    known = read(data)
    variables = {name: name.rpartition(".")[2] for name in table} if _is_long(data) else {}
    labels = list(dict.fromkeys([*table, *variables.values()]))
    names, transforms = by_column(unit, labels, "unit"), by_column(transform, labels, "transform")
    for series in table:
        name, made = (given.get(series, given.get(variables.get(series, series))) for given in (names, transforms))
        if name is None and made is None:
            continue
        before = known.get(series, Unit())
        if made is None:
            made = before.transform or "level"
        made = str(made).replace("annualized", "annualised")
        position(made, ("level", "log", *CHANGES), "transform")
        if not isinstance(name, str | None):
            raise SpecificationError(f"`unit` must be text such as 'percent', not {name!r}.")
        known[series] = Unit(name or ("percent" if made.endswith("growth") else before.name), made)
        if known[series].over:
            calendar.per_year(table.index)
    declared: Data = data.copy()
    return attach(declared, known)


def combine(*tables: pd.DataFrame | pd.Series, **series: pd.Series) -> pd.DataFrame:
    """Tables and named series side by side, with their units, which ``pd.concat`` and ``pd.DataFrame`` would drop.

    A later series replaces an earlier one of the same name.

    Examples
    --------
    >>> data = cs.datasets.us_credit()
    >>> cs.units.of(cs.units.combine(data, rate=cs.transforms.difference(data["rate"]))).loc["rate"].tolist()
    ['percentage points', 'change']
    """
    parts = [(f"table {i}", table) for i, table in enumerate(tables, 1)]
    parts += [(name, own.rename(name) if isinstance(own, pd.Series) else own) for name, own in series.items()]
    if not parts:
        raise SpecificationError("Give `combine` at least one table or series.")
    columns: dict[str, pd.Series] = {}
    known: dict[str, Unit] = {}
    for argument, part in parts:
        table, own = checks.as_table(part, argument), read(part, argument)
        checks.check_frequency(table, next(iter(columns.values()), table).index, argument)
        columns |= dict(table.items())
        known |= {name: own.get(name, Unit()) for name in table}
    return attach(pd.DataFrame(columns).sort_index().rename_axis(parts[0][1].index.name), known)


def attach(data: Data, units: Units) -> Data:
    """Record ``units`` in the attrs of ``data`` itself, in place of any before."""
    data.attrs.pop(RECORD, None)
    if not any(map(any, units.values())):
        return data
    table = _wide(data)
    record = {}
    for name, values in zip(table, table.to_numpy().T, strict=True):
        # A zero would stay what it is under any scaling.
        rows = np.flatnonzero(np.isfinite(values) & (values != 0))
        if rows.size and any(units.get(name, ())):
            rows = rows[np.unique(np.linspace(0, len(rows) - 1, _PROBES).astype(int))]
            record[name] = [*units[name], table.index.asi8[rows].tolist(), [float(f"{x:.7g}") for x in values[rows]]]
    data.attrs[RECORD] = json.dumps(record, separators=(",", ":"))
    return data


def read(data: pd.DataFrame | pd.Series, argument: str = "data") -> dict[str, Unit]:
    """The recorded units that still hold, by the names that the series have now."""
    if RECORD not in getattr(data, "attrs", ()):
        return {}
    table = _wide(data, argument)
    values, ordinals = table.to_numpy(), pd.Index(table.index.asi8)
    found: dict[str, dict[str, Unit]] = {}
    for recorded, (name, transform, dates, probes) in json.loads(data.attrs[RECORD]).items():
        rows, probes = ordinals.get_indexer(dates), np.array(probes)
        distance = np.abs(values[rows] - probes[:, None])[rows >= 0]
        # Rounding, and a few corrected values, leave a series what it was.
        near = distance <= _ROUNDING_SHARE * np.median(np.abs(probes - np.median(probes))) + 1e-6 * np.abs(probes).min()
        for series in table.columns[near.sum(axis=0) > _UNCHANGED_SHARE * np.isfinite(distance).sum(axis=0)]:
            found.setdefault(series, {})[recorded] = Unit(name, transform)
    agreed = {series: {units[series]} if series in units else set(units.values()) for series, units in found.items()}
    return {series: units.pop() for series, units in agreed.items() if len(units) == 1}


def _is_long(data: pd.DataFrame | pd.Series) -> bool:
    return isinstance(data, pd.DataFrame) and set(checks.LONG) <= {*data.columns, *data.index.names}


def _wide(data: pd.DataFrame | pd.Series, argument: str = "data") -> pd.DataFrame:
    """A long panel's series are named as in a global VAR. Events on one day count as the first, and text not at all."""
    if _is_long(data):
        data = data if set(checks.LONG) <= set(data.columns) else data.reset_index()
        names = data["country"].map(as_label).astype(str) + "." + data["variable"].astype(str)
        wide = data.assign(variable=names).drop_duplicates(["date", "variable"])
        data = wide.pivot(index="date", columns="variable", values="value")[names.unique()]
    elif isinstance(data, pd.DataFrame):
        data = data.infer_objects().select_dtypes(["number", "bool"])
    elif not isinstance(data, pd.Series):
        raise DataError(f"`{argument}` must be a pandas DataFrame or Series, not a {type(data).__name__}.")
    return checks.as_table(data[~data.index.duplicated()], argument, any_order=True)


def as_attrs(units: Units) -> dict[str, str]:
    """The units as an attribute of a result."""
    return {RESULT: json.dumps(units)}


def from_attrs(attrs: Mapping[str, object]) -> dict[str, Unit]:
    """The inverse of :func:`as_attrs`."""
    return {name: Unit(*unit) for name, unit in json.loads(str(attrs.get(RESULT, "{}"))).items()}

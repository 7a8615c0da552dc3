"""The tables in an R data file. It runs apart from the package."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import rdata
import xarray as xr

_FREQUENCIES = {1: "Y", 2: "2Q", 4: "Q", 12: "M"}


def r_tables(content: bytes, row_number: str) -> dict[str, pd.DataFrame]:
    """Time series, data frames, labelled matrices and lists of them, under names like ``list$element``.

    ``row_number`` heads the column that counts the rows of a panel without dates.
    """
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "ts": _time_series, "Date": _dates}
    objects = rdata.conversion.convert(rdata.parser.parse_data(content, extension=".rda"), classes)
    vectors = {str(key): value for key, value in objects.items() if isinstance(value, np.ndarray) and value.ndim < 3}
    tables = {name: pd.DataFrame(value).add_prefix(f"{name} ") for name, value in vectors.items() if value.ndim}
    return tables | {name: table for key, own in objects.items() for name, table in _tables(str(key), own, row_number)}


def _time_series(values: object, attributes: Mapping[str, np.ndarray]) -> object:
    start, _, frequency = attributes["tsp"]
    if frequency not in _FREQUENCIES:
        return values
    first = pd.Period(
        ordinal=round((start - 1970) * (4 if frequency == 2 else frequency)), freq=_FREQUENCIES[frequency]
    )
    names = values.coords.get(values.dims[-1]) if isinstance(values, xr.DataArray) else None
    table = pd.DataFrame(np.asarray(values), columns=None if names is None else names.to_numpy())
    table.insert(0, "date", pd.period_range(first, periods=len(table)).map(_written))
    return table


def _written(period: pd.Period) -> str:
    return f"{period.year}-S{period.quarter // 2 + 1}" if period.freq.n == 2 else str(period)


def _dates(days: object, _: Mapping[str, object]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.asarray(days, dtype=float), unit="D")


def _tables(name: str, value: object, row_number: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, pd.DataFrame):
        yield name, value
    elif isinstance(value, xr.DataArray) and value.ndim == 2:
        labelled = value.dims[0] in value.coords
        yield name, value.to_pandas().rename_axis("").reset_index(drop=not labelled)
    elif isinstance(value, dict):
        parts = {key: table for each, part in value.items() for key, table in _tables(str(each), part, row_number)}
        is_panel = parts.keys() == value.keys() and not any("" in part for part in parts.values())
        if (
            parts
            and is_panel
            and all(part.select_dtypes(exclude="number").columns.isin(["date"]).all() for part in parts.values())
        ):
            yield name, pd.concat([_long(key, part, row_number) for key, part in parts.items()])
        else:
            yield from ((f"{name}${key}", part) for key, part in parts.items())


def _long(country: str, table: pd.DataFrame, row_number: str) -> pd.DataFrame:
    """A country's series one below the other. Without dates, `read_series` counts their rows from its ``start``."""
    when = "date" if "date" in table else row_number
    long = table.assign(**{when: table.get("date", range(len(table)))}).melt(when, var_name="variable")
    return long.assign(country=country)[[when, "country", "variable", "value"]]

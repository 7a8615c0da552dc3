"""A user's panel as one table for each country, all on the same dates."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from creditshocks.data import checks, units
from creditshocks.data.arguments import as_label
from creditshocks.data.checks import LONG
from creditshocks.data.countries import series_name, split
from creditshocks.errors import DataError, DataNotice, warn

Panel: TypeAlias = pd.DataFrame | Mapping[str, pd.DataFrame | pd.Series]

_FORMS = f"Pass a long table with the columns {', '.join(LONG)}, or a dict with a DataFrame for each country."


def country_tables(panel: Panel, max_gap: int) -> dict[str, pd.DataFrame]:
    """Checked tables, in which only the first ``max_gap`` values of a series may be missing."""
    given = split(panel, "panel", _FORMS) if isinstance(panel, pd.DataFrame) else panel
    if not isinstance(given, Mapping) or not given:
        raise DataError(f"`panel` must be a table with the columns {', '.join(LONG)}, or a dict of DataFrames.")
    tables = {as_label(name): checks.as_table(table, f"panel[{name!r}]") for name, table in given.items()}
    if len(tables) < len(given):
        raise DataError("Two countries of `panel` have the same name. Rename one.")
    for name, table in tables.items():
        if table.isna().all(axis=None):
            raise DataError(f"{name!r} has no values in `panel`. Drop it.")
    empty = [series_name(name, column) for name, own in tables.items() for column in own.columns[own.isna().all()]]
    if empty:
        warn(f"Left out of `panel`, because they have no values: {', '.join(empty)}.", DataNotice)
    tables = _on_common_dates({name: table.dropna(axis=1, how="all") for name, table in tables.items()})
    names = pd.Index([series_name(name, column) for name, table in tables.items() for column in table])
    if names.has_duplicates:
        raise DataError(f"Two series of `panel` would both be named {names[names.duplicated()][0]!r}. Rename one.")
    _check_gaps(pd.concat(tables.values(), axis=1).set_axis(names, axis=1), max_gap)
    known = units.read(panel, "panel") | {
        series_name(as_label(name), column): unit
        for name, own in given.items()
        for column, unit in units.read(own).items()
    }
    return {
        name: units.attach(table, {column: known.get(series_name(name, column), units.Unit()) for column in table})
        for name, table in tables.items()
    }


def _on_common_dates(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Check that all countries have the same dates, after dropping those at either end on which none has a value."""
    index = next(iter(tables.values())).index
    for name, table in tables.items():
        checks.check_frequency(table, index, f"panel[{name!r}]")
    tables = {name: checks.consecutive_rows(table, f"panel[{name!r}]") for name, table in tables.items()}
    first = min(table.first_valid_index() for table in tables.values())
    last = max(table.last_valid_index() for table in tables.values())
    spans = {name: (max(first, table.index[0]), min(last, table.index[-1])) for name, table in tables.items()}
    # A mismatch is reported against a country with the most common span.
    usual = max(spans, key=lambda name: list(spans.values()).count(spans[name]))
    usual_start, usual_end = spans[usual]
    for name, (start, end) in spans.items():
        if (start, end) != (usual_start, usual_end):
            raise DataError(
                f"The dates of `panel` do not match: {name!r} runs from {start} to {end}, and "
                f"{usual!r} from {usual_start} to {usual_end}. Cut every country to the same dates."
            )
    kept = {name: table.loc[first:last] for name, table in tables.items()}
    for name, table in kept.items():
        unshared = table.index.symmetric_difference(kept[usual].index)
        if len(unshared):
            raise DataError(
                f"Only one of {name!r} and {usual!r} has {unshared[0]} in `panel`. Keep the days that all have."
            )
    if any(table.index[0] < first or table.index[-1] > last for table in tables.values()):
        warn(f"`panel` was trimmed to {first} to {last}, outside which it has no values.", DataNotice)
    return kept


def _check_gaps(wide: pd.DataFrame, max_gap: int) -> None:
    """Allow missing values only at the start of a series: at most ``max_gap``, and at most half of the dates."""
    # How many values each series lacks before its first.
    late = wide.notna().to_numpy().argmax(axis=0)
    advice = " A global VAR estimates only a series' first values, whatever `missing` is."
    before_first_value = np.arange(len(wide))[:, None] < late
    checks.check_finite(wide.mask(before_first_value, 0.0), "panel", advice)
    worst = int(late.argmax())
    if late[worst] > min(max_gap, len(wide) // 2):
        limit = f"`max_gap` is {max_gap}. Raise it," if 2 * late[worst] <= len(wide) else "that is most. Lengthen it,"
        raise DataError(
            f"{wide.columns[worst]!r} starts in {wide.index[late[worst]]}, which leaves {late[worst]} values to "
            f"impute, and {limit} start the panel later, or drop the series."
        )
    if late.any():
        listed = ", ".join(f"{name} ({count})" for name, count in zip(wide.columns, late, strict=True) if count)
        warn(f"The sampler will impute the first values of {listed}. `fit.imputed()` has their draws.", DataNotice)


def carried_back(table: pd.DataFrame) -> pd.DataFrame:
    """A rough guess at the missing first values: each series' average change, run backwards."""
    steps_to_first_value = table.isna()[::-1].cumsum()[::-1]
    return table.bfill() - steps_to_first_value * table.diff().mean()

"""The series that stand beside a sheet's dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from creditshocks.data.arguments import positions
from creditshocks.data.dates.columns import to_periods
from creditshocks.data.reading import header, panels
from creditshocks.data.reading.axis import Axis, written_stamps
from creditshocks.data.reading.grid import label
from creditshocks.data.reading.numbers import NumberReader
from creditshocks.errors import DataError, DataNotice, warn


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series` that bear on one sheet."""

    columns: str | Sequence[str] | None
    date_column: str | int | None
    header: int | None
    frequency: str | None
    dayfirst: bool | None
    numbers: NumberReader


def read_table(axis: Axis, options: Options) -> pd.DataFrame:
    grid = axis.grid
    rows, dates = to_periods(axis.stamps, axis.quote, options.dayfirst, options.frequency)
    others = [column for column in range(grid.width) if column not in axis.columns]
    filled = [column for column in others if any(cell != "" for cell in grid.column(column, rows))]
    top, names = header.read_names(axis, filled, options.header)
    numbers = options.numbers
    if top is not None:
        names |= {column: label(grid.cell(top, column)) for column in others if column not in filled}
        if "\\time" in label(grid.cell(top, axis.columns[0])).lower():
            numbers = replace(numbers, flagged=True)
            names = {column: name.replace(",", ".") for column, name in names.items()}
    header.check_row_lengths(axis, top)
    names = dict(sorted(names.items()))
    observed = [column for column, name in names.items() if name.upper().startswith("OBS_VALUE")][:1]
    if observed:
        series, text = observed, [column for column in filled if column < axis.columns[0]]
    else:
        series, text = _sort_columns(axis, rows, dates, names, numbers, options)
    if not series:
        example = f", only text such as {grid.quote(rows[0], text[0])}" if text else ""
        raise DataError(f"{grid.name} has dates but no column of numbers{example}.")
    header.check_undated_rows(axis, top, series)
    labels = {names[column]: [label(cell) for cell in grid.column(column, rows)] for column in text if names[column]}
    keys = panels.sdmx_keys(labels) if observed else panels.series_keys(dates, labels)
    named = {column: names[column] or f"column {column + 1}" for column in series}
    if options.columns is not None and not keys:
        wanted = [named[series[i]] for i in positions(options.columns, list(named.values()), "columns")]
        named = {column: name for each in wanted for column, name in named.items() if name == each}
    _check_distinct(named, axis, top)
    values = pd.DataFrame(dict(zip(named.values(), numbers.read(grid, rows, list(named)).values(), strict=True)), dates)
    if keys:
        table = panels.stack(values, {key: labels[key] for key in keys}, rows, grid)
        return table.iloc[:, positions(options.columns, list(table.columns), "columns")]
    if labels and not observed and options.columns is None:
        warn(f"Columns of text in {grid.name} were left out: {', '.join(map(repr, labels))}.", DataNotice)
    _check_repeats(dates, rows, axis)
    table = values.sort_index(kind="stable")
    table.attrs = header.read_codes(axis, named)
    return table


def _sort_columns(
    axis: Axis, rows: list[int], dates: pd.PeriodIndex, names: dict[int, str], numbers: NumberReader, options: Options
) -> tuple[list[int], list[int]]:
    """The columns of numbers and those of labels. Row numbers, empty margins and other dates are neither."""
    series, text = [], []
    for column, name in names.items():
        cells = axis.grid.column(column, rows)
        if not name and (set(cells) == {""} or _counts_rows(cells)):
            continue
        if not numbers.is_text(cells) and not (dates.has_duplicates and name.lower() in panels.KEY_NAMES):
            series.append(column)
        elif options.date_column is not None or not _repeats_dates(axis, column, rows, dates, options):
            text.append(column)
    return series, text


def _counts_rows(cells: Sequence[object]) -> bool:
    numbers = [str(cell).removesuffix(".0") for cell in cells]
    return any(numbers == [str(i) for i in range(first, first + len(cells))] for first in (0, 1))


def _repeats_dates(axis: Axis, column: int, rows: list[int], dates: pd.PeriodIndex, options: Options) -> bool:
    """Whether ``column`` gives the same dates again. Other dates may belong to the series beside them: refuse those."""
    found = written_stamps(axis.grid, column)
    stamps = {row: found[row] for row in rows if row in found}
    if len(set(stamps.values())) < 2:
        return False
    other = replace(axis, columns=(column,))
    kept, periods = to_periods(stamps, other.quote, options.dayfirst, None)
    own = dates[pd.Index(rows).get_indexer(kept)]
    for i in np.flatnonzero((periods.asfreq(dates.freq) != own) & (own.asfreq(periods.freq) != periods))[:1]:
        raise DataError(
            f"{axis.quote(kept[i])} and {other.quote(kept[i])} are different dates for one row. Pass `date_column`, "
            "and `columns` with the series that it dates."
        )
    return True


def _check_distinct(names: dict[int, str], axis: Axis, top: int | None) -> None:
    for i in pd.Index(names.values()).duplicated().nonzero()[0][:1]:
        raise DataError(
            f"The name {axis.grid.quote(top or 0, list(names)[i])} is used twice. Rename one, or pass `header` with "
            "the number of the row that holds the names."
        )


def _check_repeats(dates: pd.PeriodIndex, rows: list[int], axis: Axis) -> None:
    for i in dates.duplicated().nonzero()[0][:1]:
        message = f"{axis.quote(rows[i])} repeats the date {dates[i]}."
        if dates.freqstr != "D":
            raise DataError(f"{message} Delete one of them; to average, use `cs.transforms.to_frequency`.")
        warn(f"{message} Every row was kept, as events on one day.", DataNotice)

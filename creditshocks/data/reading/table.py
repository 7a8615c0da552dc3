"""The series that stand beside a sheet's dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from creditshocks.data.arguments import positions
from creditshocks.data.dates.columns import numeric_stamps, to_periods
from creditshocks.data.dates.stamps import Cell
from creditshocks.data.reading import header, labelled, panels
from creditshocks.data.reading.axis import Axis, names_dates, written_stamps
from creditshocks.data.reading.grid import label
from creditshocks.data.reading.numbers import NumberReader, is_number, readings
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
        if empty := header.empty_series(axis, top, filled):
            # Across the top, a series' name may take several labels.
            again = grid.transposed and header.read_names(axis, sorted([*filled, *empty]), options.header)[1]
            names = again or names | empty
        if "\\time" in label(grid.cell(top, axis.columns[0])).lower():
            numbers = replace(numbers, flagged=True)
            names = {column: name.replace(",", ".") for column, name in names.items()}
    header.check_row_lengths(axis, top)
    names = dict(sorted(names.items()))
    series, text = _sort_columns(axis, rows, dates, names, numbers, options)
    if not series:
        example = f", only text such as {grid.quote(rows[0], text[0])}" if text else ""
        raise DataError(f"{grid.name} has dates but no column of numbers{example}.")
    if observed := [column for column in series if labelled.names_sdmx_values(names[column])][:1]:
        keys, left_out = _sdmx_keys(axis, rows, dates, {i: names[i] for i in filled if i not in observed})
        series = observed
    else:
        # An unnamed column of text counts only if it labels every row.
        labelling = {i: names[i] for i in text if names[i] or "" not in grid.column(i, rows)}
        labels, long = _labels(axis, rows, labelling), len(series) == 1 and labelled.names_values(names[series[0]])
        keys = labelled.series_keys(dates, labels, [], long)
        left_out = labelled.vary_within_series(labels, keys)
    header.check_undated_rows(axis, top, series)
    if left_out and (keys or options.columns is None):
        kind = "Columns" if observed else "Columns of text"
        warn(f"{kind} in {grid.name} were left out: {', '.join(map(repr, left_out))}.", DataNotice)
    named = {column: names[column] or f"column {column + 1}" for column in series}
    if options.columns is not None and not keys:
        wanted = [named[series[i]] for i in positions(options.columns, list(named.values()), "columns")]
        named = {column: name for each in wanted for column, name in named.items() if name == each}
    _check_distinct(named, axis, top)
    values = pd.DataFrame(dict(zip(named.values(), numbers.read(grid, rows, list(named)).values(), strict=True)), dates)
    if keys:
        table = panels.stack(values, keys, rows, grid)
        return table.iloc[:, positions(options.columns, list(table.columns), "columns")]
    _check_repeats(dates, rows, axis)
    table = values.sort_index(kind="stable")
    table.attrs = header.read_codes(axis, named)
    return table


def _labels(axis: Axis, rows: list[int], names: dict[int, str]) -> labelled.Labels:
    return {name or f"column {i + 1}": list(map(label, axis.grid.column(i, rows))) for i, name in names.items()}


def _sdmx_keys(
    axis: Axis, rows: list[int], dates: pd.PeriodIndex, names: dict[int, str]
) -> tuple[labelled.Labels, list[str]]:
    """Among the columns beside SDMX's one of values: those that name the series, and any further measures."""
    given = labelled.sdmx_keys([name for i, name in names.items() if name and i < axis.columns[0]])
    measures = {i: name for i, name in names.items() if name not in given and _measures(axis.grid.column(i, rows))}
    labels = _labels(axis, rows, {i: name for i, name in names.items() if i not in measures})
    keys = labelled.series_keys(dates, labels, given, long=True)
    return keys, labelled.vary_within_series(_labels(axis, rows, measures), keys)


def _sort_columns(
    axis: Axis, rows: list[int], dates: pd.PeriodIndex, names: dict[int, str], numbers: NumberReader, options: Options
) -> tuple[list[int], list[int]]:
    """The columns of numbers and those of labels. Row numbers, empty margins and other dates are neither."""
    series, text = [], []
    asked = [] if options.columns is None else np.ravel(options.columns).tolist()
    long = any(map(labelled.names_values, names.values()))
    for column, name in names.items():
        cells = axis.grid.column(column, rows)
        if not name and (set(cells) == {""} or _counts_rows(cells)):
            continue
        coded = (dates.has_duplicates or long) and labelled.names_key(name) and not _measures(cells)
        if not numbers.is_text(cells) and not coded:
            if name in asked or not _counts_dates(axis, name, cells, dates):
                series.append(column)
        elif options.date_column is not None or not _repeats_dates(axis, column, rows, dates, options):
            text.append(column)
    return series, text


def _measures(cells: Sequence[Cell]) -> bool:
    """Whether numbers are measurements rather than codes, which are whole and recur."""
    numbers = [readings(cell)[0] or readings(cell)[1] or 0.0 for cell in cells if is_number(cell)]
    return any(number % 1 for number in numbers) or 2 * len(set(numbers)) > len(cells) + 1


def _counts_dates(axis: Axis, name: str, cells: Sequence[Cell], dates: pd.PeriodIndex) -> bool:
    """Whether numbers give the dates again, or their years, quarters or months under such a name."""
    if names_dates(name):
        parts = (dates.year, dates.quarter, dates.month, dates.day)
        if any([readings(cell)[0] for cell in cells] == list(part) for part in parts):
            return True
    if dates.nunique() < 3 or not numeric_stamps(cells[:3], axis.grid.epoch, named=True):
        return False
    stamps = numeric_stamps(cells, axis.grid.epoch, named=True)
    try:
        return len(stamps) == len(cells) and to_periods(stamps, str, None, None)[1].equals(dates)
    except DataError:
        return False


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

"""Tell the series beside a sheet's dates from its keys, codes, flags and notes, by what each column holds."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import pandas as pd

from creditshocks.data.dates.columns import numeric_stamps, to_periods
from creditshocks.data.reading import labelled
from creditshocks.data.reading.axis import Axis, names_dates
from creditshocks.data.reading.column import Column
from creditshocks.data.reading.numbers import readings
from creditshocks.errors import DataError

# A scenario may hold a series still for this many rows.
_LONGEST_PLATEAU = 20


class Roles(NamedTuple):
    """``keys`` say which series each row belongs to. A column that is in neither is left out.

    ``by_variable`` says that the table has a column for each variable, even if only one of them is a series.
    """

    series: list[Column]
    keys: list[Column]
    by_variable: bool = False


def sort_columns(columns: Sequence[Column], axis: Axis, dates: pd.PeriodIndex, asked: Collection[str]) -> Roles:
    """A column of numbers that the user ``asked`` for is a series, whatever it looks like."""
    columns = [each for each in columns if each.name in asked or each.is_text or not _counts_dates(each, axis, dates)]
    if observed := next(filter(labelled.is_sdmx_value, columns), None):
        others = [column for column in columns if column is not observed]
        given = labelled.sdmx_keys([column for column in others if column.place < axis.columns[0]])
        labels = [column for column in others if column.is_text or not column.measures]
        return Roles([observed], labelled.series_keys(dates, labels, given, long=True))
    stacked = dates.has_duplicates or any(column.names_values for column in columns)

    def is_label(column: Column) -> bool:
        if column.is_text or (stacked and column.names_key and not column.measures):
            return True
        return column.name not in asked and not column.is_blank and (column.is_padded or column.is_numbered_flag)

    labels = list(filter(is_label, columns))
    numeric = [column for column in columns if column not in labels]
    varying = [column for column in numeric if column.names_values or column.measures]
    long = any(column.names_values for column in numeric) and sum(not each.is_constant for each in varying) <= 1
    keys = labelled.series_keys(dates, labels, [], long)
    keys += labelled.numbered_keys(dates, keys, numeric)
    numeric = [column for column in numeric if column not in keys]
    codes = _codes_of_series(numeric, keys) if keys else _codes_of_table(numeric, labels)
    series = [column for column in numeric if column not in codes]
    if labels and any(column.names_values for column in series):
        # Beside a column of values, other whole numbers are flags if they are sparse or stand among codes.
        flags = [each for each in series if not each.names_values and not each.measures and (codes or "" in each.cells)]
        series = [column for column in series if column not in flags]
    if sum(not column.is_blank for column in series) > 1:
        # A trend would start again with each series.
        counters = [each for each in series if each.counts_rows and (each.names_code or (keys and len(dates) > 12))]
        series = [column for column in series if column not in counters] or series
    filled = [column for column in series if not column.is_blank]
    if filled and not axis.grid.transposed:
        # Among several series, and nothing else, an empty column is one more.
        plain = len(filled) > 1 and not labels and not codes and not keys
        series = [each for each in series if each in filled or (plain and not each.names_flags)]
    series = [column for column in numeric if column in series or column.name in asked]
    return Roles(series, keys, len(numeric) > 1 and not any(column.names_values for column in series))


def _codes_of_series(numeric: Sequence[Column], keys: Sequence[Column]) -> list[Column]:
    """Numbers that never change within a series describe it, if other numbers do change."""
    count = labelled.count(keys)
    long = any(column.names_values for column in numeric)

    def is_fixed(column: Column) -> bool:
        if labelled.count([*keys, column]) == count:
            return True
        # Beside a column of values, a code may be absent here and there.
        pairs = list(zip(*(key.codes for key in keys), column.values, strict=True)) if long else []
        given = [pair for pair in pairs if pair[-1] is not None]
        return 2 * len(given) > len(column.cells) and len(set(given)) == len({pair[:-1] for pair in given})

    fixed = [column for column in numeric if not column.names_values and is_fixed(column)]
    return fixed if len(fixed) < len(numeric) and 2 * count <= len(keys[0].cells) else []


def _codes_of_table(numeric: Sequence[Column], labels: Sequence[Column]) -> list[Column]:
    """Constant numbers are a series, such as a rate on hold, unless the table shows that they describe another."""
    moving = [column for column in numeric if not column.is_constant or column.names_values]
    if not moving:
        return []
    descriptions = [column for column in labels if column.is_constant]
    lasting = len(moving[0].cells) > _LONGEST_PLATEAU
    # One series, with a row for each observation that repeats what is known of it.
    signs_of_one_series = len(descriptions) + sum([lasting, moving[0].names_values])
    described = len(moving) == 1 and bool(descriptions) and signs_of_one_series >= 2

    def is_code(column: Column) -> bool:
        twin = any(len(other.name) > 1 and other.name in column.name for other in descriptions)
        large = len(moving) == 1 and lasting and all(number % 1 == 0 and number > 9999 for number in column.numbers)
        return described or column.names_code or (not column.measures and (twin or large))

    return [column for column in numeric if column not in moving and column.numbers and is_code(column)]


def _counts_dates(column: Column, axis: Axis, dates: pd.PeriodIndex) -> bool:
    """Whether numbers give the dates again, or their years, quarters or months."""
    cells, first = column.cells, readings(column.cells[0])[0]
    for part in ("year", "quarter", "month", "day"):
        if first == getattr(dates[0], part) and [readings(cell)[0] for cell in cells] == list(getattr(dates, part)):
            return names_dates(column.name) or (dates.nunique() > 12 and not column.is_constant)
    if dates.nunique() < 3 or first is None:
        return False
    if first >= 1e5 and str(int(first)).startswith(str(dates[0].year)) and _starts_with_years(column, dates):
        return True
    if not numeric_stamps(cells[:3], axis.grid.epoch, named=True):
        return False
    stamps = numeric_stamps(cells, axis.grid.epoch, named=True)
    try:
        return len(stamps) == len(cells) and to_periods(stamps, str, None, None)[1].equals(dates)
    except DataError:
        return False


def _starts_with_years(column: Column, dates: pd.PeriodIndex) -> bool:
    """Whether whole numbers such as 1970000101 are a code for each date."""
    pairs = zip(column.texts, dates.year, strict=True)
    coded = all(text.isdecimal() and text.startswith(str(year)) for text, year in pairs)
    return coded and labelled.count([column]) == dates.nunique()

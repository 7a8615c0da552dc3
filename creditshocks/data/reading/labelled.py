"""In a table with a row for each observation, the columns that say which series it belongs to."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from creditshocks.arrays import Indices
from creditshocks.data.dates.calendar import frequency_of
from creditshocks.data.reading.axis import names_dates
from creditshocks.data.reading.column import Column, code_of

# The SDMX standard's own columns.
_OBSERVED = re.compile(r"obs[_ ]", re.I)
_ABOUT_THE_FILE = re.compile(r"(dataflow|structure)(_id|_name)?|action|last update", re.I)

_IDENTIFIER = re.compile(r"[A-Z0-9_]+|[a-z0-9_]+")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?")
# How many shorter periods each kind of date may be divided into.
_PARTS = {"Y": (2, 4, 12, 52, 53), "Q": (3,), "M": (4, 5, 28, 29, 30, 31), "D": (24, 48, 96)}
# Rows a date, from which a table stacks series. A few events may share a day, and a few rows be there twice.
_STACKED = 1.3


def count(columns: Sequence[Column], *others: Indices) -> int:
    """The distinct combinations of labels."""
    parts = [*(column.codes for column in columns), *others]
    return len(pd.MultiIndex.from_arrays(parts).unique()) if parts else 1


def is_sdmx_value(column: Column) -> bool:
    return column.names_values and _OBSERVED.match(column.name) is not None and not column.is_text


def sdmx_keys(before_dates: Sequence[Column]) -> list[Column]:
    """The columns that name an SDMX series even if they are constant: its whole key, or else the codes in it."""
    if whole := [column for column in before_dates if column.identifier.lower() == "key"] or whole_keys(before_dates):
        return whole[:1]
    named = [column for column in before_dates if column.name and not column.is_blank]
    parts = [
        each for each in named if not _ABOUT_THE_FILE.fullmatch(each.identifier) and not _OBSERVED.match(each.name)
    ]
    # A column of codes may be followed by the same in words.
    return [column for column in parts if _IDENTIFIER.fullmatch(column.identifier)] or parts


def whole_keys(labels: Sequence[Column]) -> list[Column]:
    """The columns like Q.US.P, which join the codes of three or more others."""
    found = []
    for column in labels:
        pieces = re.split(r"[.:]", column.texts[0])
        others = {code_of(other.texts[0]) for other in labels if other is not column}
        if " " not in column.texts[0] and sum(piece in others for piece in pieces) >= 3:
            found.append(column)
    return found


def series_keys(dates: pd.PeriodIndex, labels: Sequence[Column], given: list[Column], long: bool) -> list[Column]:
    """``given``, and whichever other labels tell series apart. In a ``long`` table that is any but a remark.

    Series that share no date are told apart too, or they would be spliced.
    """
    labels = [column.filled_down() if _heads_blocks(column, dates) else column for column in labels]
    lower = {column.name.lower(): column for column in labels}
    keys = given or ([lower["country"], lower["variable"]] if {"country", "variable"} <= set(lower) else [])
    stacked = dates.has_duplicates and (dates.freqstr != "D" or len(dates) >= _STACKED * dates.nunique())
    whole = whole_keys(labels)

    def recurs(column: Column) -> bool:
        return 2 * count([column]) <= len(dates)

    def rank(column: Column) -> tuple[bool, ...]:
        """Of columns that tell the same series apart, the first in this order names them."""
        doubts = column.names_remarks, "" in column.cells, not recurs(column), not column.is_text
        return column not in whole, not column.names_key, *(() if column.names_key else doubts)

    for column in sorted(labels, key=rank):
        if _ABOUT_THE_FILE.fullmatch(column.identifier) or all(map(_CLOCK.fullmatch, set(column.texts))):
            continue
        if count([*keys, column]) == count(keys):
            continue
        distinct = count(keys, dates.asi8)
        separates = stacked and count([*keys, column], dates.asi8) > distinct
        if column.names_remarks:
            # "Labour force status" divides a table throughout, and a flag does not.
            is_key = separates and len(dates) >= _STACKED * distinct and not column.holds_remarks
        elif separates or not recurs(column) or any(key in whole for key in keys):
            is_key = separates
        else:
            is_key = column.names_key or (long and not column.holds_remarks and not _flickers(column, keys, dates))
        if is_key:
            keys = [*keys, column]
    return keys


def _heads_blocks(column: Column, dates: pd.PeriodIndex) -> bool:
    """Whether each label stands only on the first row of a run of dates, which then start again."""
    if not dates.has_duplicates or "" not in column.cells:
        return False
    labelled = np.array([cell != "" for cell in column.cells])
    alone = labelled[0] and not (labelled[1:] & labelled[:-1]).any()
    return bool(alone) and count([], labelled.cumsum(), dates.asi8) == len(dates) and labelled.sum() > 1


def _flickers(column: Column, keys: Sequence[Column], dates: pd.PeriodIndex) -> bool:
    """Whether a letter or digit comes back within a series, as a flag does. A series that has ended does not."""
    if max(map(len, set(column.texts))) > 1:
        return False
    order = np.lexsort([dates.asi8, *(key.codes for key in keys)])
    codes = np.array([each.codes[order] for each in (*keys, column)])
    return 1 + int(np.diff(codes).any(axis=0).sum()) > count([*keys, column])


def numbered_keys(dates: pd.PeriodIndex, keys: list[Column], numeric: Sequence[Column]) -> list[Column]:
    """The columns of codes that leave one row for each series and date, where the ``keys`` alone do not."""
    if len(dates) < _STACKED * count(keys, dates.asi8):
        return []
    codes = [each for each in numeric if not each.measures and not each.names_values and not _divides(each, dates)]
    found: list[Column] = []
    for column in sorted(codes, key=lambda column: -count([*keys, column], dates.asi8)):
        if count([*keys, *found, column], dates.asi8) > count([*keys, *found], dates.asi8):
            found.append(column)
    settles = count([*keys, *found], dates.asi8) == len(dates) >= 2 * count([*keys, *found])
    return sorted(found, key=lambda column: column.place) if settles and len(found) < len(numeric) else []


def _divides(column: Column, dates: pd.PeriodIndex) -> bool:
    """Whether numbers could count the months of each year, or the hours of each day."""
    if names_dates(column.name) or re.fullmatch(r"hours?|minutes?|weeks?", column.name, re.I):
        return True
    size = len(column.numbers)
    counting = column.numbers in (set(range(size)), set(range(1, size + 1)))
    return counting and size in _PARTS.get(frequency_of(dates), ())


def key_labels(keys: Sequence[Column]) -> dict[str, list[str]]:
    """By heading, each row's label. Under a heading like "FREQ:Frequency" that is the code alone."""
    labels = {}
    for column in keys:
        coded = column.identifier != column.name and column.identifier.isupper()
        name = column.name if column.name and column.name not in labels else f"column {column.place + 1}"
        labels[name] = list(map(code_of, column.texts)) if coded and column.identifier != "KEY" else column.texts
    return labels

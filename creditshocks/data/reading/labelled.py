"""In a table with a row for each observation, the columns that say which series it belongs to."""

import re
from collections.abc import Iterable

import pandas as pd

# By the name of a column, its cells.
Labels = dict[str, list[str]]

_PLACES = "country|region|geo|area|state|province|canton|city|economy|location|iso ?3?|land|pays"
_THINGS = "variable|series|key|id|code|indicator|subject|item|sector|industry|bank|ticker|measure"
_KEY = re.compile(rf"(ref[_ ])?({_PLACES}|{_THINGS})([_ ]?(id|code|name))?", re.I)
_VALUE = re.compile(r"obs[_ ]value.*|values?|valeur|wert|valor|amount", re.I)
_OBSERVED = re.compile(r"obs[_ ]", re.I)
_ABOUT_THE_FILE = re.compile(r"dataflow|structure(_id|_name)?|action|last update", re.I)
# These describe one observation, and may change within a series.
_REMARK = re.compile(
    r"^obs(ervation)?[_ ]|status|flag|note|comment|remark|source|symbol|conf|break|update|decimals", re.I
)


def names_key(name: str) -> bool:
    return _KEY.fullmatch(name) is not None


def names_values(name: str) -> bool:
    return _VALUE.fullmatch(name) is not None


def names_sdmx_values(name: str) -> bool:
    return _OBSERVED.match(name) is not None and names_values(name)


def is_remark(name: str) -> bool:
    return _REMARK.search(name) is not None


def sdmx_keys(before_dates: list[str]) -> list[str]:
    """The columns that name an SDMX series even if they are constant."""
    whole = [name for name in before_dates if name.lower() == "key"]
    return whole or [name for name in before_dates if not _ABOUT_THE_FILE.fullmatch(name) and not _OBSERVED.match(name)]


def series_keys(dates: pd.PeriodIndex, labels: Labels, given: list[str], long: bool) -> Labels:
    """``given``, and whichever other labels tell series apart. In a ``long`` table that is any but a remark.

    Series that share no date are told apart too, or they would be spliced.
    """
    lower = {name.lower(): name for name in labels}
    keys = given or ([lower["country"], lower["variable"]] if {"country", "variable"} <= set(lower) else [])
    codes = {name: pd.factorize(pd.Index(column))[0] for name, column in labels.items()}

    def count(names: list[str], *others: Iterable[int]) -> int:
        return len(set(zip([0] * len(dates), *(codes[name] for name in names), *others, strict=True)))

    # A few events may share a day.
    stacked = dates.has_duplicates and (dates.freqstr != "D" or len(dates) >= 1.3 * dates.nunique())
    for name in sorted(labels, key=lambda name: (not names_key(name), is_remark(name))):
        if _ABOUT_THE_FILE.fullmatch(name) or all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text) for text in labels[name]):
            continue
        by_name = (names_key(name) or (long and not is_remark(name))) and 2 * count([name]) <= len(dates)
        separates = stacked and not is_remark(name) and count([*keys, name], dates.asi8) > count(keys, dates.asi8)
        if separates or (by_name and count([*keys, name]) > count(keys)):
            keys = [*keys, name]
    return {name: labels[name] for name in keys}


def vary_within_series(labels: Labels, keys: Labels) -> list[str]:
    """The columns that are more than a description of each series: all of them, if there are no ``keys``."""
    count = len(set(zip(*keys.values(), strict=True)))
    return [name for name, own in labels.items() if len(set(zip(own, *keys.values(), strict=True))) > count]

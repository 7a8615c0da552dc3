"""Turn a user's table into floats on consecutive periods, or say why not."""

import datetime
import re

import numpy as np
import pandas as pd

from creditshocks.data.dates import calendar
from creditshocks.data.dates.columns import to_periods, usual_rows
from creditshocks.data.dates.stamps import Stamp, stamp
from creditshocks.data.text import first_few, plural, quoted
from creditshocks.errors import DataError, DataNotice, warn

_MOST_NAMED = 5
# The columns of a long panel.
LONG = ["date", "country", "variable", "value"]

_FREQUENCY_OF_MONTHS = {1: "M", 3: "Q", 6: "S", 12: "Y"}


def is_dated(index: pd.Index) -> bool:
    """Whether an index holds dates, or text or years that are meant as dates."""
    return isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) or any(map(_stamp, index[:1]))


def _stamp(label: object) -> Stamp | None:
    return None if label is pd.NaT else stamp(label if isinstance(label, datetime.date) else str(label).strip())


def as_periods(index: pd.Index, argument: str, any_order: bool = False) -> pd.PeriodIndex:
    """A sorted index of distinct periods. Timestamps and text take the frequency that they show."""
    if not is_dated(index):
        raise DataError(
            f"`{argument}` needs dates as its index, not a {type(index).__name__}. Set one, for example with "
            "`table.index = pd.period_range('1990Q1', periods=len(table), freq='Q')`, or use `cs.read_series`."
        )
    if len(index) == 0:
        raise DataError(f"`{argument}` has no rows.")
    if index.hasnans:
        raise DataError(f"`{argument}` has a missing date in row {int(np.argmax(index.isna()))}. Drop that row.")
    if isinstance(index, pd.DatetimeIndex):
        periods = _timestamps_as_periods(index, argument)
    else:
        periods = index if isinstance(index, pd.PeriodIndex) else written_as_periods(index, argument)
    check_one_a_day(periods, index, argument)
    if periods.has_duplicates:
        raise DataError(f"`{argument}` has the date {periods[periods.duplicated()][0]} twice. Drop the duplicate.")
    backwards = np.flatnonzero(np.diff(periods.asi8) < 0)
    if backwards.size and not any_order:
        earlier, later = periods[backwards[0] + 1], periods[backwards[0]]
        raise DataError(f"`{argument}` is not sorted by date: {earlier} follows {later}. Use `.sort_index()`.")
    return periods


def check_one_a_day(periods: pd.PeriodIndex, labels: pd.Index, argument: str) -> None:
    """Refuse hourly and other intraday data, whose ``labels`` have lost their times in becoming ``periods``."""
    if not periods.has_duplicates:
        return
    timed = labels.nunique() > periods.nunique() and any(re.search(r"\d:\d\d", str(label)) for label in labels)
    if timed or (calendar.frequency_of(periods) == "D" and usual_rows(periods) > 2):
        day = periods[periods.duplicated()][0]
        raise DataError(
            f"`{argument}` has {(periods == day).sum()} rows on {day}, as hourly or other intraday data do, and needs "
            "one a day at most. Convert it first: `.resample('D').mean()` on timestamps, or `.groupby(level=0).mean()` "
            "on days."
        )


def written_as_periods(labels: pd.Index, argument: str) -> pd.PeriodIndex:
    """Dates as a file would spell them, in any order."""
    stamps = {row: found for row, label in enumerate(labels) if (found := _stamp(label))}
    advice = "It must hold dates like 1990Q1, 1990-01 or 1990-01-31, all of one frequency."
    if others := [repr(label) for row, label in enumerate(labels) if row not in stamps]:
        fault = plural(len(others), "is not a date", "are not dates")
        raise DataError(f"{first_few(others, _MOST_NAMED)} in `{argument}` {fault}. {advice}")
    try:
        return to_periods(stamps, lambda row: f"{labels[row]!r} in `{argument}`", None, None)[1].rename(labels.name)
    except DataError as error:
        # Its own advice, in the last sentence, is about the arguments of `read_series`.
        raise DataError(f"{str(error).rpartition('. ')[0]}. {advice}") from None


def _timestamps_as_periods(index: pd.DatetimeIndex, argument: str) -> pd.PeriodIndex:
    index = index.tz_localize(None)
    distinct = index.unique().sort_values()
    if len(distinct) < 2:
        raise DataError(f"`{argument}` has one date, which does not show a frequency. Give it a PeriodIndex.")
    days = int(np.diff(distinct.to_period("D").asi8).min())
    months = int(np.diff(distinct.to_period("M").asi8).min())
    if days >= 20 and months in _FREQUENCY_OF_MONTHS:
        return calendar.at_frequency(index.to_period("M"), _FREQUENCY_OF_MONTHS[months])
    # Anything else stays days, which suits events and changes of a rate. A model refuses their gaps.
    return index.to_period("W" if days == 7 and np.median(np.diff(distinct.to_period("D").asi8)) == 7 else "D")


def as_table(table: object, argument: str, any_order: bool = False) -> pd.DataFrame:
    """A copy of a DataFrame or Series with float columns, text names and a PeriodIndex. Missing values stay."""
    if isinstance(table, pd.Series):
        table = table.to_frame(argument if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"`{argument}` must be a pandas DataFrame or Series, not a {type(table).__name__}.")
    if table.shape[1] == 0:
        raise DataError(f"`{argument}` has no columns.")
    names = pd.Index([str(name) for name in table.columns])
    if names.has_duplicates:
        raise DataError(f"`{argument}` has two columns named {names[names.duplicated()][0]!r}. Rename one.")
    index = as_periods(table.index, argument, any_order).rename(None)
    columns = {name: _as_floats(table.iloc[:, i].set_axis(index), name, argument) for i, name in enumerate(names)}
    return pd.DataFrame(columns, index=index)


def _as_floats(column: pd.Series, name: str, argument: str) -> np.ndarray:
    if column.dtype.kind not in "biuf":
        for date, value in column.dropna().items():
            if not isinstance(value, int | float | np.integer | np.floating):
                raise DataError(
                    f"Column {name!r} of `{argument}` is not numeric: it holds {value!r} at {date}. Drop the "
                    "column, or convert text to numbers with `pd.to_numeric` or `cs.read_series`."
                )
    return column.to_numpy(dtype=float, na_value=np.nan)


def check_regular(index: pd.PeriodIndex, argument: str) -> None:
    """Refuse days that are too far apart to be daily data, and so have no frequency."""
    if calendar.frequency_of(index) == "D" and len(index) > 1 and np.median(calendar.absent_days(index)) > 1:
        raise DataError(
            f"The dates of `{argument}` are not annual, half-yearly, quarterly, monthly, weekly or daily. "
            "Give it a PeriodIndex, for example with `.to_period('Q')`."
        )


def check_consecutive(index: pd.PeriodIndex, argument: str, advice: str = "") -> None:
    """Refuse an index that skips a period."""
    check_regular(index, argument)
    if len(gaps := calendar.gaps(index)):
        row = gaps[0]
        later = f" More gaps follow {first_few(index[gaps[1:]], _MOST_NAMED)}." if len(gaps) > 1 else ""
        raise DataError(
            f"`{argument}` has a gap: {calendar.shifted(index, 1)[row]} is missing between {index[row]} and "
            f"{index[row + 1]}. Fill it, or keep one side of it.{later}{advice}"
        )


def holidays(table: pd.DataFrame) -> np.ndarray:
    """Which rows of daily data are empty because markets were closed, as FRED lists them."""
    empty = table.isna().all(axis=1).to_numpy()
    return empty & (calendar.trading_week(table.index[~empty]) is not None)


def consecutive_rows(table: pd.DataFrame, argument: str, advice: str = "") -> pd.DataFrame:
    """The table without holidays, if no other period is absent. Dates that could be misread get a notice."""
    if (closed := holidays(table)).any():
        first = table.index[closed][0]
        warn(f"{closed.sum()} days without values in `{argument}` were taken as holidays, from {first}.", DataNotice)
    index = table.index[~closed]
    check_consecutive(index, argument, "" if calendar.frequency_of(index) == "D" else advice)
    if (
        calendar.trading_week(index) is not None
        and (long := calendar.absent_days(index) > calendar.USUAL_CLOSURE).any()
    ):
        row = long.argmax()
        warn(f"`{argument}` skips from {index[row]} to {index[row + 1]}, which was taken as a holiday.", DataNotice)
    if calendar.frequency_of(index) in ("Y", "Q") and not index.freqstr.endswith("DEC"):
        warn(
            f"`{argument}` has fiscal years, but `.sel(time=...)` reads calendar dates. Select a period by its first "
            f"day: '{index[0].start_time:%Y-%m-%d}' for {index[0]}.",
            DataNotice,
        )
    return table[~closed]


def check_finite(table: pd.DataFrame, argument: str, advice: str = "") -> None:
    """Refuse a missing or infinite value."""
    rows, columns = np.nonzero(~np.isfinite(table.to_numpy()))
    if rows.size:
        is_missing = np.isnan(table.iat[rows[0], columns[0]])
        kind = "a missing" if is_missing else "an infinite"
        raise DataError(
            f"Column {table.columns[columns[0]]!r} of `{argument}` has {kind} value at {table.index[rows[0]]}. "
            f"Fill that gap, or shorten the sample.{advice if is_missing else ''}"
        )


def check_has_values(table: pd.DataFrame, argument: str) -> None:
    """Refuse an empty column."""
    empty = table.columns[table.isna().all()]
    if len(empty) == 1:
        raise DataError(f"Column {empty[0]!r} of `{argument}` has no values. Drop it.")
    if len(empty) > 1:
        raise DataError(f"Columns {quoted(empty)} of `{argument}` have no values. Drop them.")


def trim_edges(table: pd.DataFrame, argument: str, advice: str = "") -> pd.DataFrame:
    """Cut the first and last rows, where some series has not begun or has ended, with a notice."""
    check_has_values(table, argument)
    first = max(table[name].first_valid_index() for name in table)
    last = min(table[name].last_valid_index() for name in table)
    if first > last:
        raise DataError(f"The columns of `{argument}` share no date: one ends in {last} and one starts in {first}.")
    trimmed = table.loc[first:last]
    if len(trimmed) < len(table):
        ragged = ", ".join(map(repr, table.columns[table.drop(trimmed.index).isna().any()]))
        warn(
            f"`{argument}` was trimmed to {first} to {last}, because of missing values in {ragged}.{advice}", DataNotice
        )
    return trimmed


def on_dates(table: pd.DataFrame, index: pd.PeriodIndex, argument: str) -> pd.DataFrame:
    """The rows of ``table`` on ``index``, every one of which must be there and finite."""
    check_frequency(table, index, argument)
    aligned = table.reindex(index)
    check_finite(aligned, argument)
    return aligned


def check_frequency(table: pd.DataFrame, index: pd.PeriodIndex, argument: str) -> None:
    """Refuse a table whose frequency is not that of ``index``."""
    if table.index.freq != index.freq:
        raise DataError(
            f"`{argument}` has frequency {table.index.freqstr} and the data have {index.freqstr}. "
            "Convert it to the data's frequency."
        )


def check_varies(table: pd.DataFrame, argument: str) -> None:
    """Refuse a constant column."""
    for name, column in table.items():
        if np.ptp(column.to_numpy()) <= 1e-13 * column.abs().max():
            raise DataError(
                f"Column {name!r} of `{argument}` is constant from {table.index[0]} to {table.index[-1]}. "
                "Drop it, or use a series that varies."
            )


def check_independent(table: pd.DataFrame) -> None:
    """Refuse a column that the columns before it reproduce exactly, naming them."""
    values = table.to_numpy()
    values = values / np.linalg.norm(values, axis=0)
    triangle = np.linalg.qr(values, mode="r")
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-10)
    if dependent.size:
        last = dependent[0]
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        others = ", ".join(map(repr, table.columns[:last][np.abs(weights) > 1e-7]))
        raise DataError(f"{table.columns[last]!r} is collinear with {others}. Drop one of them.")

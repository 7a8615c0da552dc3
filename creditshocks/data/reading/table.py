"""The series that stand beside a sheet's dates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from creditshocks.data.arguments import positions
from creditshocks.data.dates.columns import to_periods, usual_rows
from creditshocks.data.reading import header, labelled, panels
from creditshocks.data.reading.axis import Axis, written_stamps
from creditshocks.data.reading.column import Column
from creditshocks.data.reading.footnotes import Footnotes
from creditshocks.data.reading.numbers import NumberReader, shows_flags, split_flag
from creditshocks.data.reading.roles import sort_columns
from creditshocks.data.text import first_few, plural
from creditshocks.errors import DataError, DataNotice, warn

_MOST_NAMED = 5


@dataclass(frozen=True)
class Options:
    """The arguments of `read_series` that bear on one sheet."""

    columns: list[str] | None
    date_column: str | int | None
    header: int | None
    frequency: str | None
    dayfirst: bool | None
    numbers: NumberReader


def read_table(axis: Axis, notes: Footnotes, options: Options) -> pd.DataFrame:
    grid = axis.grid
    rows, dates = to_periods(axis.stamps, axis.quote, options.dayfirst, options.frequency)
    top, written = _read_names(axis, rows, options)
    header.check_row_lengths(axis, top)
    cells = {place: grid.column(place, rows) for place in written}
    joined = top is not None and header.joins_names(axis, top)
    flagged = joined or shows_flags(set().union(*cells.values()))
    numbers = replace(options.numbers, flagged=flagged, legend=notes.legend)
    names = {place: name.replace(",", ".") for place, name in written.items()} if joined else written
    columns = [Column(place, name, cells[place], numbers) for place, name in names.items()]
    # Row numbers without a heading are a margin.
    columns = [column for column in columns if column.name or not (column.is_blank or column.counts_rows)]
    asked = options.columns or []
    others = [each for each in columns if options.date_column or not _repeats_dates(axis, each, rows, dates, options)]
    series, keys, by_variable = sort_columns(others, axis, dates, asked)
    if not series:
        example = f", only text such as {grid.quote(rows[0], others[0].place)}" if others else ""
        raise DataError(f"{grid.name} has dates but no column of numbers{example}.")
    places = [column.place for column in series]
    header.check_undated_rows(axis, top, places)
    named = {column.place: column.name or f"column {column.place + 1}" for column in series}
    if top is not None:
        named = _without_marks(named, notes, asked, grid.name)
    if options.columns is None:
        used = {column.place for column in (*series, *keys)}
        _report(axis, [column for column in columns if column.place not in used], {i: written[i] for i in places})
    elif not keys:
        wanted = [named[places[i]] for i in positions(options.columns, list(named.values()), "columns")]
        named = {place: name for each in wanted for place, name in named.items() if name == each}
    _check_distinct(named, axis, top)
    values = pd.DataFrame(dict(zip(named.values(), numbers.read(grid, rows, list(named)).values(), strict=True)), dates)
    _report_flags([column for column in series if column.place in named], grid.name)
    if keys:
        table = panels.stack(values, labelled.key_labels(keys), rows, grid, by_variable)
        table = _with_longer_names(table, asked, columns, series)
        return table.iloc[:, positions(options.columns, list(table.columns), "columns")]
    _check_repeats(dates, rows, axis)
    table = values.sort_index(kind="stable")
    table.attrs = header.read_codes(axis, named)
    return table


def _read_names(axis: Axis, rows: list[int], options: Options) -> tuple[int | None, dict[int, str]]:
    """The row of names, and the name of each column that has cells or is named like a series."""
    grid = axis.grid
    others = [column for column in range(grid.width) if column not in axis.columns]
    filled = [column for column in others if any(cell != "" for cell in grid.column(column, rows))]
    top, names = header.read_names(axis, filled, options.header)
    if top is not None and (empty := header.empty_series(axis, top, filled)):
        # Across the top, a series' name may take several labels.
        again = grid.transposed and header.read_names(axis, sorted([*filled, *empty]), options.header)[1]
        names = again or names | empty
    return top, dict(sorted(names.items()))


def _without_marks(names: dict[int, str], notes: Footnotes, asked: list[str], sheet: str) -> dict[int, str]:
    short = notes.unmarked(names, asked)
    wanted = [place for place in names if not asked or short[place] in asked]
    if changed := [names[place] for place in wanted if short[place] != names[place]]:
        warn(f"The marks of footnotes were taken off these names in {sheet}: {_listed(changed)}.", DataNotice)
    return short


def _with_longer_names(
    table: pd.DataFrame, asked: list[str], columns: list[Column], series: list[Column]
) -> pd.DataFrame:
    """A series may be asked for with more of its labels, or with the heading of its values, as in "Food.VALUE"."""
    if not (unknown := [name for name in asked if name not in table.columns]):
        return table
    labels = {text for column in columns if column not in series for text in column.texts}
    parts = {part for text in labels | {column.name for column in series} for part in text.split(".")}
    longer = {}
    for name in unknown:
        within = [own for own in table.columns if f".{own}." in f".{name}."]
        if len(within) == 1 and parts.issuperset(name.split(".")):
            longer[within[0]] = name
    return table.rename(columns=longer)


def _report(axis: Axis, dropped: list[Column], series: dict[int, str]) -> None:
    """Name all that stands beside the ``series`` and is not in the result, as the user sees the sheet."""
    grid = axis.grid
    kind = "row" if grid.transposed else "column"
    if dropped:
        names = [column.name or f"{kind} {column.place + 1}" for column in dropped]
        text = all(column.is_text for column in dropped)
        what = f"{kind.title()}s of text" if text else f"{kind.title()}s that hold no series"
        warn(f"{what} in {grid.name} were left out: {_listed(names)}. Choose the series with `columns`.", DataNotice)
    if grid.transposed and (labels := header.unused_labels(axis, series)):
        warn(f"Columns that describe the series in {grid.name} were left out: {_listed(labels)}.", DataNotice)


def _report_flags(series: list[Column], sheet: str) -> None:
    flags = set()
    for column in series:
        for cell in set(column.cells):
            if isinstance(cell, str) and not cell[-1:].isdigit() and column.reader.clean(cell) not in ("", cell):
                flags.add(split_flag(cell)[1])
    if flags:
        warn(f"The flags after some numbers in {sheet} were left out: {_listed(sorted(flags))}.", DataNotice)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))


def _repeats_dates(axis: Axis, column: Column, rows: list[int], dates: pd.PeriodIndex, options: Options) -> bool:
    """Whether ``column`` gives the same dates again. Other dates may belong to the series beside them: refuse those."""
    found = written_stamps(axis.grid, column.place) if column.is_text else {}
    stamps = {row: found[row] for row in rows if row in found}
    distinct = len(set(stamps.values()))
    if distinct < 2:
        return False
    other = replace(axis, columns=(column.place,))
    kept, periods = to_periods(stamps, other.quote, options.dayfirst, None)
    own = dates[pd.Index(rows).get_indexer(kept)]
    differs = (periods.asfreq(dates.freq) != own) & (own.asfreq(periods.freq) != periods)
    if not differs.any():
        return True
    if dates.has_duplicates and 2 * distinct <= dates.nunique():
        # So few dates label the series of a stacked table, as their vintages or last updates.
        return False
    row = kept[differs.argmax()]
    raise DataError(
        f"{axis.quote(row)} and {other.quote(row)} are different dates for one row. Pass `date_column`, "
        "and `columns` with the series that it dates."
    )


def _check_distinct(names: dict[int, str], axis: Axis, top: int | None) -> None:
    repeated = pd.Index(list(names), dtype=int)[pd.Index(names.values()).duplicated()]
    if len(repeated):
        listed = first_few((axis.grid.quote(top or 0, column) for column in repeated), _MOST_NAMED)
        raise DataError(
            f"The {plural(len(repeated), 'name')} {listed} {plural(len(repeated), 'is', 'are')} used twice. Rename "
            "one, or pass `header` with the number of the row that holds the names."
        )


def _check_repeats(dates: pd.PeriodIndex, rows: list[int], axis: Axis) -> None:
    if dates.has_duplicates:
        i = dates.duplicated().argmax()
        message = f"{axis.quote(rows[i])} repeats the date {dates[i]}."
        if dates.freqstr != "D":
            raise DataError(f"{message} Delete one of them; to average, use `cs.transforms.to_frequency`.")
        if (rows_a_day := usual_rows(dates)) > 1:
            warn(
                f"{axis.grid.name} has about {rows_a_day} rows a day, as hourly or other intraday data do. Every row "
                "was kept, without its time. A model needs one a day: use `.groupby(level=0).mean()` or `.last()`.",
                DataNotice,
            )
        else:
            warn(f"{message} Every row was kept, as events on one day.", DataNotice)

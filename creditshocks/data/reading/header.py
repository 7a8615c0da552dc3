"""The rows around the dated ones: names, codes, titles and footnotes."""

import re
from collections.abc import Sequence

from creditshocks.data.dates.stamps import stamp
from creditshocks.data.reading.axis import HEAD, Axis, names_dates
from creditshocks.data.reading.grid import Grid, label
from creditshocks.data.reading.numbers import is_number, readings
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn

_ABOUT_UNITS = re.compile(r"\b(units?|multiplier|decimals|collection|currency|einheit)\b", re.I)
_ABOUT_THE_EXPORT = re.compile(r"\b(notes?|comments?|source|release|updated?|publi\w+|frequency|scale|type)\b", re.I)
_ABOUT_NAMES = re.compile(r"\b(title|name|series|mnemonic|ticker|code|c?d?id)$", re.I)
_FOOTNOTE = re.compile(r"(sources?|notes?|quelle)\b|[*©]|\(?\d\)|(\S+ ){5}", re.I)
_CODES = {"transform": "transform_codes", "tcode": "transform_codes", "factors": "factors"}


def read_names(axis: Axis, columns: Sequence[int], header: int | None) -> tuple[int | None, dict[int, str]]:
    """The row of names, if there is one, and the name of each of ``columns``, which may be empty."""
    grid, first = axis.grid, min(axis.stamps)
    if header is not None and header > first:
        raise SpecificationError(f"`header` is {header}, but the dates begin at {axis.quote(first)}.")
    if header is not None:
        return header - 1, _labels(grid, header - 1, columns)
    rows = [row for row in range(max(0, first - HEAD), first) if _could_name(axis, row, columns)]
    if grid.transposed and not rows:
        rows = [row for row in range(max(axis.stamps) + 1, len(grid.rows))[:HEAD] if _could_name(axis, row, columns)]
    if not rows:
        return None, {column: f"series {i}" for i, column in enumerate(columns, 1)}
    corners = {row: label(grid.cell(row, axis.columns[-1])) for row in rows}
    rows = [row for row in rows if not _ABOUT_THE_EXPORT.search(corners[row]) or names_dates(corners[row])] or rows
    counts = {row: len(set(_labels(grid, row, columns).values()) - {""}) for row in rows}
    best = [row for row in rows if counts[row] == max(counts.values())]
    # Units and descriptions come below the names, and details of the export above them.
    dated = [row for row in (best if grid.transposed else rows) if names_dates(corners[row]) and counts[row] > 1]
    dated = dated or [row for row in best if names_dates(corners[row])]
    bare = [row for row in best if not corners[row]]
    titled = [row for row in best if _ABOUT_NAMES.search(corners[row])] or best
    if dated:
        row = dated[-1]
    elif grid.transposed:
        row = best[0]
    else:
        row = bare[0] if bare else titled[-1]
    names = _labels(grid, row, columns)
    if _lacks_corner(axis, row):
        names = {column: label(grid.cell(row, column - 1)) for column in columns}
    filled = [name for name in names.values() if name]
    repeated = len(set(filled)) < len(filled)
    if not grid.transposed and (wrapped := _wrapped(axis, row, columns, 2 if repeated else 3)):
        return row, wrapped
    if repeated:
        return row, _joined(grid, [each for each in rows if grid.transposed or abs(each - row) <= 1], columns)
    return row, names


def _labels(grid: Grid, row: int, columns: Sequence[int]) -> dict[int, str]:
    return {column: label(grid.cell(row, column)) for column in columns}


def _could_name(axis: Axis, row: int, columns: Sequence[int]) -> bool:
    corner = label(axis.grid.cell(row, axis.columns[-1]))
    cells = [cell for column in columns if (cell := axis.grid.cell(row, column)) != ""]
    if not cells or (_ABOUT_UNITS.search(corner) and not joins_names(axis, row)):
        return False
    if names_dates(corner):
        return True
    return not all(map(stamp, cells)) and (not any(map(is_number, cells)) or _mostly_words(cells))


def joins_names(axis: Axis, row: int) -> bool:
    """Whether the corner names both directions, as "unit,area\\time" does above names like "EUR,AT"."""
    _, slash, dates = label(axis.grid.cell(row, axis.columns[0])).rpartition("\\")
    return bool(slash) and names_dates(dates)


def _mostly_words(cells: Sequence[object]) -> bool:
    return 2 * sum(isinstance(cell, str) and bool(re.search(r"[^\W\d]", cell)) for cell in cells) > len(cells)


def _lacks_corner(axis: Axis, row: int) -> bool:
    """R writes no name above its row names, so that its header is one cell short."""
    grid = axis.grid
    corner = label(grid.cell(row, 0))
    short = all(len(grid.rows[each]) == len(grid.rows[row]) + 1 and grid.rows[each][-1] != "" for each in axis.stamps)
    return bool(grid.delimiter) and axis.columns == (0,) and short and bool(corner) and not names_dates(corner)


def _wrapped(axis: Axis, last: int, columns: Sequence[int], fewest: int) -> dict[int, str]:
    """Long names that run down ``fewest`` rows or more and end in the ``last``, or nothing.

    Unlike the names of groups, these stand directly above each other, and do not all begin over the first column.
    """
    stacks = {column: [name] for column, name in _labels(axis.grid, last, columns).items()}
    depth = 1
    for row in range(last - 1, -1, -1):
        above = {column: text for column, text in _labels(axis.grid, row, columns).items() if text}
        headed = depth == 1 and axis.grid.cell(row, axis.columns[-1]) != ""
        if not above or headed or any(len(stacks[column]) < depth for column in above):
            break
        stacks |= {column: [text, *stacks[column]] for column, text in above.items()}
        depth += 1
    if depth < fewest or len(stacks[columns[0]]) == depth:
        return {}
    names = {column: " ".join(words).strip() for column, words in stacks.items()}
    return names if len(set(names.values())) == len(names) else {}


def _joined(grid: Grid, rows: Sequence[int], columns: Sequence[int]) -> dict[int, str]:
    """Names from several rows, as "US.gdp". A group's name may stand only above its first column.

    Beside dates that run across, a label that only says again what the earlier ones say is left out.
    """
    parts: list[list[str]] = []
    for row in rows:
        last, filled = "", []
        for text in _labels(grid, row, columns).values():
            filled.append(last := text or last)
        before = len(set(zip(*parts, strict=True))) if grid.transposed and parts else 1
        if len(set(zip(*(parts if grid.transposed else []), filled, strict=True))) > before or len(rows) == 1:
            parts.append(filled)
    parts = parts or [list(_labels(grid, rows[-1], columns).values())]
    return {column: ".".join(filter(None, names)) for column, *names in zip(columns, *parts, strict=True)}


def empty_series(axis: Axis, top: int, filled: Sequence[int]) -> dict[int, str]:
    """The columns without values that are named like series. Beside dates across, titles and notes are not."""
    grid, heads = axis.grid, [row for row in range(len(axis.grid.rows)) if row not in axis.stamps]
    empty = sorted({*range(grid.width)} - {*filled, *axis.columns})
    if grid.transposed and filled:
        always = [row for row in heads if "" not in _labels(grid, row, filled).values()]
        blank = next((i for i in empty if i > filled[-1] and not any(grid.column(i, heads))), grid.width)
        empty = [i for i in empty if axis.columns[-1] < i < blank and "" not in grid.column(i, always)]
        empty = [i for i in empty if len(always) > 1 or not _FOOTNOTE.match(label(grid.cell(top, i)))]
    return {column: name for column, name in _labels(grid, top, empty).items() if name}


def unused_labels(axis: Axis, names: dict[int, str]) -> list[str]:
    """Beside dates that run across, the headings of the columns that say more of the series than their ``names``."""
    grid = axis.grid
    rows = [row for row in range(len(grid.rows)) if row not in axis.stamps and not _code_key(axis, row)]
    unused = [row for row in rows if any(text not in names[i] for i, text in _labels(grid, row, list(names)).items())]
    return [label(grid.cell(row, axis.columns[-1])) or f"column {row + 1}" for row in unused]


def check_row_lengths(axis: Axis, header: int | None) -> None:
    """Refuse a row that is longer than the header: a separator inside a number shifts the cells after it."""
    grid = axis.grid
    if header is None or grid.transposed or not grid.delimiter or _lacks_corner(axis, header):
        return
    for row in axis.stamps:
        for column in range(len(grid.rows[header]), len(grid.rows[row])):
            if is_number(grid.cell(row, column)):
                raise DataError(
                    f"{grid.quote(row, column)} lies beyond the last name in the header. Name its column, or put "
                    f"quotation marks around numbers that hold {grid.delimiter!r}."
                )


def read_codes(axis: Axis, names: dict[int, str]) -> dict[str, dict[str, int]]:
    """The rows of transformation codes and factor flags, between the names and the first date."""
    codes = {}
    for row in range(min(axis.stamps)):
        if key := _code_key(axis, row):
            values = {name: readings(axis.grid.cell(row, column))[0] for column, name in names.items()}
            codes[key] = {name: int(value) for name, value in values.items() if value is not None}
    return codes


def _code_key(axis: Axis, row: int) -> str | None:
    return _CODES.get(label(axis.grid.cell(row, axis.columns[-1])).lower().rstrip(":"))


def check_undated_rows(axis: Axis, header: int | None, columns: Sequence[int]) -> None:
    """Refuse values whose date cannot be read, so that no observation is lost unseen."""
    grid, first, last, left_out = axis.grid, min(axis.stamps), max(axis.stamps), []
    below_names = 0 if header is None or header > first else header + 1
    for row in range(below_names, len(grid.rows)):
        if row in axis.stamps or (header is not None and grid.rows[row] == grid.rows[header]):
            continue
        cells = [grid.cell(row, column) for column in columns]
        corner = " ".join(label(grid.cell(row, column)) for column in axis.columns).strip()
        if not any(map(is_number, cells)):
            if first < row < last and not grid.transposed and len(cells) > 1 and "" not in cells and corner:
                raise DataError(f"{axis.quote(row)} seems to begin a second table. Give each its own file or sheet.")
        elif re.fullmatch(r"\D+", corner) and not first < row < last:
            # Across the top, these are among the `unused_labels`.
            expected = grid.transposed or _code_key(axis, row) or _ABOUT_UNITS.search(corner)
            if not expected:
                left_out.append(row)
        else:
            raise DataError(f"{axis.quote(row)} is not a date like the others, but has values. Correct or delete it.")
    if left_out:
        warn(f"Values without a date were left out, from {axis.quote(left_out[0])}.", DataNotice)

"""Tables with several rows for a date, and matrices with none."""

from collections.abc import Mapping

import pandas as pd

from creditshocks.data.reading.axis import HEAD
from creditshocks.data.reading.grid import Grid, check_cells, label
from creditshocks.data.reading.numbers import NumberReader, is_number
from creditshocks.data.text import plural, quoted
from creditshocks.errors import DataError, DataNotice, warn


def stack(
    values: pd.DataFrame, keys: Mapping[str, list[str]], rows: list[int], grid: Grid, by_variable: bool
) -> pd.DataFrame:
    """A panel of countries as the long table that `GlobalVAR` takes, and any other with a column for each series."""
    index = pd.MultiIndex.from_arrays([values.index, *keys.values()])
    if index.has_duplicates:
        i = index.duplicated().argmax()
        raise DataError(
            f"Row {rows[i] + 1} of {grid.name} repeats {', '.join(map(str, index[i]))}. Delete one of the two rows."
        )
    parts = {name.lower(): labels for name, labels in keys.items()}
    single = values.shape[1] == 1
    if (set(parts) == {"country", "variable"} and single) or (
        set(parts) == {"country"} and (by_variable or not single)
    ):
        blocks = [
            pd.DataFrame({"date": values.index, "country": "", "variable": name, **parts, "value": column.to_numpy()})
            for name, column in values.items()
        ]
        return pd.concat(blocks).dropna(subset="value").reset_index(drop=True)
    names = pd.Series([".".join(each) for each in zip(*keys.values(), strict=True)])
    if names.nunique() < index.droplevel(0).nunique():
        raise DataError(f"Two series of {grid.name} would have the same name. Take the dots out of their labels.")
    check_cells(values.index.nunique(), names.nunique() * values.shape[1], values.size, grid.name)
    columns = {
        str(key) if single else f"{key}.{name}": column
        for key, block in values.groupby(names.to_numpy(), sort=False)
        for name, column in block.items()
    }
    return pd.DataFrame(columns).sort_index().rename_axis("date")


def find_matrix(grid: Grid) -> tuple[int, int] | None:
    """The row and the column that carry the same labels, as those of a weight matrix do."""
    for column in sorted({*range(grid.width)[:5], *range(grid.width)[-5:]}):
        down = [label(cell).casefold() for cell in grid.column(column)]
        for row in range(min(len(grid.rows), HEAD)):
            across = {label(cell).casefold() for i, cell in enumerate(grid.rows[row]) if i != column} - {""}
            shared = across.intersection(down[row + 1 :])
            words = {name for name in shared if not is_number(name)}
            if len(words) >= max(2, len(across) / 2) or _are_codes(shared, grid, row, column):
                return row, column
    return None


def _are_codes(labels: set[str], grid: Grid, top: int, side: int) -> bool:
    """Whether numbers label a matrix. They could be its values, so they must head each row and column once."""
    if is_number(grid.cell(top, side)) or len(labels) < 2 or not all(name.isalnum() for name in labels):
        return False
    across = [label(cell).casefold() for i, cell in enumerate(grid.rows[top]) if i != side and cell != ""]
    down = [label(grid.cell(row, side)).casefold() for row in range(top + 1, len(grid.rows))]
    return all(across.count(name) == down.count(name) == 1 for name in labels) and 2 * len(labels) > len(across)


def read_matrix(grid: Grid, top: int, side: int, numbers: NumberReader) -> pd.DataFrame:
    """The matrix with its columns in the order of its rows, whatever their order in the file."""
    below = range(top + 1, len(grid.rows))
    columns = [i for i in range(grid.width) if i != side and any(map(is_number, grid.column(i, below)))]
    rows = [row for row in below if any(is_number(grid.cell(row, column)) for column in columns)]
    down = pd.Index([label(grid.cell(row, side)) for row in rows], name="country")
    spelling = {name.casefold(): name for name in down}
    written = [label(grid.cell(top, column)) for column in columns]
    across = pd.Index([name if name in down else spelling.get(name.casefold(), name) for name in written])
    if repeated := {*across[across.duplicated()], *down[down.duplicated()]}:
        labels = f"{plural(len(repeated), 'label')} {quoted(sorted(repeated))}"
        raise DataError(f"The matrix in {grid.name} has the {labels} twice. Rename or delete one.")
    if unmatched := list(across.symmetric_difference(down)):
        faults = [
            f"a column {name!r} but no such row" if name in across else f"a row {name!r} but no such column"
            for name in unmatched
        ]
        raise DataError(f"The matrix in {grid.name} has {', and '.join(faults)}. Add or delete one.")
    values = numbers.read(grid, rows, columns)
    others = [i for i in range(grid.width) if i not in (side, *columns) and any(grid.column(i, [top, *rows]))]
    if others:
        listed = ", ".join(repr(label(grid.cell(top, i)) or f"column {i + 1}") for i in others)
        warn(f"These columns of {grid.name} are no part of its matrix, and were left out: {listed}.", DataNotice)
    return pd.DataFrame(dict(zip(across, values.values(), strict=True)), index=down)[list(down)]

"""The tables in a MATLAB file, where equally long variables belong together. It runs apart from the package."""

import io
import re
from collections.abc import Iterator

import numpy as np
import scipy.io

Rows = list[list[object]]


def mat_tables(content: bytes) -> tuple[dict[str, Rows], list[str]]:
    """Tables with a row of names, each under the name of its largest variable; and the variables that fit in none."""
    stored = scipy.io.loadmat(io.BytesIO(content))
    variables = dict(pair for name, value in stored.items() if name[:2] != "__" for pair in _variables(name, value))
    unread = [name for name, value in variables.items() if value is None]
    arrays = {name: value for name, value in variables.items() if value is not None and value.size > 1}
    vectors = {name: value.ravel() for name, value in arrays.items() if 1 in value.shape}
    labels = {name: list(value) for name, value in vectors.items() if all(isinstance(each, str) for each in value)}
    lengths = {len(own) for name, own in vectors.items() if all(re.search(r"\d\d", w) for w in labels.get(name, ()))}
    tables, named = {}, set()
    groups: dict[int, dict[str, list[tuple[str, np.ndarray]]]] = {}
    for name, value in arrays.items():
        if name in vectors:
            groups.setdefault(value.size, {})[name] = [(name.rpartition(".")[2], vectors[name])]
        elif value.dtype == object:
            tables[name] = value.tolist()
        else:
            # Time runs along the side that dates or another series share, and otherwise along the longer.
            value = max(value, value.T, key=lambda side: (len(side) in lengths, len(side)))
            fitting = [key for key, words in labels.items() if len(set(words)) == len(words) == value.shape[1]]
            source = min(fitting, key=lambda key: (name not in key, not re.search("(?i)name|mnem", key)), default="")
            names = labels.get(source) or [f"{name} {i + 1}" for i in range(value.shape[1])]
            groups.setdefault(len(value), {})[name] = list(zip(names, value.T, strict=True))
            named.add(source)
    for group in groups.values():
        columns: dict[str, list[object]] = {}
        for name, own in sorted(group.items(), key=lambda item: -len(item[1])):
            if name in named:
                continue
            for label, column in own:
                # Files often hold a series twice: in a matrix, and under its own name.
                if label not in columns or repr(columns[label]) != repr(column.tolist()):
                    columns[f"{name}.{label}" if label in columns else label] = column.tolist()
        if columns:
            largest = max(group, key=lambda name: len(group[name]))
            tables[largest] = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    return tables, unread


def _variables(name: str, value: object) -> Iterator[tuple[str, np.ndarray | None]]:
    """Matrices of numbers or of cells, or None if unreadable. A structure's fields come as ``name.field``."""
    if type(value) is not np.ndarray or value.ndim > 2 or (value.dtype.names and value.size != 1):
        yield name, None
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _variables(f"{name}.{field}", value.ravel()[0][field])
    elif value.dtype.kind == "U":
        yield name, np.array([[text.strip()] for text in value.ravel().tolist()], dtype=object)
    elif value.dtype == object:
        simple = all(type(cell) is np.ndarray and cell.size <= 1 and cell.dtype.kind in "Ubiuf" for cell in value.flat)
        cells = [cell.item() if cell.size else "" for cell in value.flat] if simple else []
        yield name, np.array(cells, dtype=object).reshape(value.shape) if simple else None
    else:
        yield name, value.astype(float) if value.dtype.kind in "biuf" else None

"""A model's arguments as JSON and tables, from which the model can be built again. Nothing is pickled."""

import dataclasses
import datetime
import hashlib
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Options
from creditshocks.data import units
from creditshocks.data.checks import as_table, is_dated
from creditshocks.errors import FileFormatError, SpecificationError

Class = TypeVar("Class", bound=type)

_CLASSES: dict[str, type] = {}
# The arguments and fields that format 1 lacked, with the encoded values that mean what it did without them.
_ADDED: dict[str, list[object]] = {
    "volatility": [{"class": "Constant", "fields": {}}, None],
    "zero": [None],
    "missing": [None],
    "aggregation": [None],
    "transition_covariates": [None],
    "transition_sd": [1.0],
    "plain_lags": [False],
    "standardize": [True],
    "sparse": [True],
    "pooled": [False],
    "difference_sd": [0.6],
    "covariates": [{"tuple": []}],
    "slope_sd": [1.0],
    "threshold_grid": [None],
    "observed": [None],
}
# NaN has many bit patterns, so a fingerprint hashes this number in its place.
_MISSING = -1e300


def _as_in_format_1(fields: dict[str, object]) -> dict[str, object]:
    """Drop the fields that format 1 lacked, where they change nothing. Its Normal-Gamma was the triangular one."""
    later = ("triangular", "degrees_of_freedom") if fields.get("triangular") else ()
    return {key: value for key, value in fields.items() if key not in later and value not in _ADDED.get(key, [])}


def storable(cls: Class) -> Class:
    """Let saved files name this model or dataclass. Files can name nothing else."""
    _CLASSES.setdefault(cls.__name__, cls)
    return cls


def without_defaults(block: object, **implied: object) -> str:
    """A dataclass's repr, with only the fields that were set. ``implied`` gives defaults that depend on others."""
    defaults = {key: getattr(type(block), key, None) for key in vars(block)} | implied
    changed = [f"{key}={_briefly(value)}" for key, value in vars(block).items() if value != defaults[key]]
    return f"{type(block).__name__}({', '.join(changed)})"


def _briefly(value: object) -> str:
    """Its repr, but with each series in a tuple as its name."""
    if isinstance(value, tuple):
        value = tuple(str(own.name or "unnamed") if isinstance(own, pd.Series) else own for own in value)
    return repr(value)


def _stored_class(name: str) -> type:
    if name not in _CLASSES:
        # A class is registered when its module is first imported.
        package = sys.modules["creditshocks"]
        for public in package.__all__:
            getattr(package, public)
    if name not in _CLASSES:
        raise FileFormatError(f"The file holds a {name!r}, which this release does not have. Upgrade creditshocks.")
    return _CLASSES[name]


@dataclasses.dataclass(frozen=True, eq=False)
class Specification:
    """A model's class and arguments, in a form that can be saved.

    ``text`` is JSON with the class's name and its arguments, and it refers to the ``tables`` by position. JSON cannot
    hold a function, so ``code`` keeps the arguments that contain one, for as long as the process lasts.
    """

    text: str
    tables: Sequence[xr.Dataset]
    code: Options = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, name: str, arguments: Options) -> "Specification":
        tables: list[xr.Dataset] = []
        encoded = {key: _encode(value, tables) for key, value in arguments.items()}
        code = {key: arguments[key] for key, value in encoded.items() if '{"function": ' in json.dumps(value)}
        return cls(json.dumps({"class": name, "arguments": encoded}), tables, code)

    @property
    def arguments(self) -> dict[str, Any]:
        encoded = json.loads(self.text)["arguments"]
        return {**{key: _decode(value, self.tables) for key, value in encoded.items()}, **self.code}

    def build(self) -> Any:
        """The model, as an instance of the class that ``text`` names."""
        return _stored_class(json.loads(self.text)["class"])(**self.arguments)

    def fingerprint(self) -> str:
        """A hash of the model and its data.

        It is the same as in earlier releases unless a newer argument is used, so that their checkpoints still resume.
        """
        plain = json.loads(self.text, object_hook=_as_in_format_1)
        digest = hashlib.sha256(json.dumps(plain).encode())
        for table in self.tables:
            digest.update(repr([table[dim].to_numpy().tolist() for dim in ("row", "column")]).encode())
            digest.update(np.nan_to_num(table["values"].to_numpy(), nan=_MISSING).tobytes())
        return digest.hexdigest()


class _Unsaved:
    """Stands for a user's function in a loaded model. The draws and all results do without it."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self) -> NoReturn:
        raise SpecificationError(
            f"A file cannot hold the function {self.__name__!r} of a `Custom` prior. Pass the prior again, with "
            "`fit.model.replace(prior=...)`."
        )


def _encode(value: object, tables: list[xr.Dataset]) -> object:
    """``value`` in a form that JSON can hold. Each table in it is appended to ``tables``."""
    if isinstance(value, np.datetime64):
        return str(pd.Timestamp(value))
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, pd.Series):
        return {
            "series": _encode(value.to_frame("value"), tables),
            "name": None if value.name is None else str(value.name),
        }
    if isinstance(value, pd.DataFrame):
        return _encode_table(value, tables)
    if isinstance(value, pd.Period) and (value.freq.n > 1 or pd.Period(str(value)) != value):
        # The name of a half-year or a fiscal quarter would be read as another period.
        return {"period": value.ordinal, "frequency": value.freqstr}
    if isinstance(value, pd.Period | datetime.date):
        return str(value)
    if isinstance(value, Mapping):
        return {"mapping": [[_encode(key, tables), _encode(item, tables)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_encode(item, tables) for item in value]}
    if isinstance(value, list | range | np.ndarray | pd.Index):
        return [_encode(item, tables) for item in value]
    if isinstance(value, set | frozenset):
        return [_encode(item, tables) for item in sorted(value, key=repr)]
    if isinstance(own := getattr(value, "specification", None), Specification):
        # One model within another, as the countries of a panel are.
        fields = {name: _encode(item, tables) for name, item in own.arguments.items()}
        return {"class": json.loads(own.text)["class"], "fields": fields}
    if dataclasses.is_dataclass(value) and type(value).__name__ in _CLASSES:
        fields = {field.name: _encode(getattr(value, field.name), tables) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__, "fields": fields}
    if callable(value) and not isinstance(value, type):
        return {"function": str(getattr(value, "__name__", type(value).__name__))}
    raise SpecificationError(f"A {type(value).__name__} cannot be an argument of a model. Use a list or a table.")


def _encode_table(given: pd.DataFrame, tables: list[xr.Dataset]) -> dict[str, object]:
    dated = is_dated(given.index)
    table = as_table(given, "table") if dated else given
    coords = {"row": np.array(table.index.astype(str), dtype=str), "column": np.array(table.columns, dtype=str)}
    stored = xr.Dataset({"values": (("row", "column"), table.to_numpy(dtype=float, copy=True))}, coords)
    if dated:
        stored = stored.assign(ordinal=("row", table.index.asi8)).assign_attrs(units.as_attrs(units.read(given)))
    tables.append(stored)
    return {"table": len(tables) - 1, "frequency": table.index.freqstr if dated else None}


def _decode_table(stored: xr.Dataset, frequency: str | None) -> pd.DataFrame:
    rows, columns = ([str(label) for label in stored[dim].to_numpy()] for dim in ("row", "column"))
    index = pd.PeriodIndex.from_ordinals(stored["ordinal"].to_numpy(), freq=frequency) if frequency else rows
    table = pd.DataFrame(stored["values"].to_numpy().copy(), index, columns)
    return units.attach(table, units.from_attrs(stored.attrs))


def _decode(value: object, tables: Sequence[xr.Dataset]) -> Any:
    """The inverse of :func:`_encode`."""
    if isinstance(value, list):
        return [_decode(item, tables) for item in value]
    if not isinstance(value, dict):
        return value
    if "series" in value:
        return _decode(value["series"], tables)["value"].rename(value["name"])
    if "table" in value:
        return _decode_table(tables[value["table"]], value["frequency"])
    if "function" in value:
        return _Unsaved(str(value["function"]))
    if "period" in value:
        return pd.Period(ordinal=value["period"], freq=value["frequency"])
    if "mapping" in value:
        return {_decode(key, tables): _decode(item, tables) for key, item in value["mapping"]}
    if "tuple" in value:
        return tuple(_decode(item, tables) for item in value["tuple"])
    return _stored_class(value["class"])(**{name: _decode(item, tables) for name, item in value["fields"].items()})

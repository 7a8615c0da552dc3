"""Fixed descriptions that kernels read by name, and the steps that plug a block's own kernel into the sweep."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, dataclass_transform


@dataclass_transform(frozen_default=True)
class Record:
    """A frozen dataclass of numbers, arrays, slices, steps and other records.

    Kernels read its fields, but neither build nor return it. All chains share it, so a kernel must not write to it.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A copy's arrays are at other addresses."""
        return type(self), tuple(self.fields.values())

    @property
    def fields(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in type(self).__dataclass_fields__}  # type: ignore[attr-defined]

    # Only the kernels of :mod:`creditshocks.kernels.linking` ask for the next two.

    @cached_property
    def _numba_type_(self) -> object:
        from creditshocks.kernels.linking.pointers import type_of

        return type_of(self)

    @cached_property
    def _address(self) -> int:
        from creditshocks.kernels.linking.pointers import pack

        # Should two chains get here at once, both use the words that are kept.
        return int(vars(self).setdefault("_words", pack(self)).ctypes.data)


class NoSettings(Record):
    """For a step whose kernel needs none."""


@dataclasses.dataclass(frozen=True, eq=False)
class Step:
    """A kernel with its first argument filled in, as by ``functools.partial``.

    It stands in a field of a record, and another kernel calls it there: ``rule.update_regimes(system, rows, ...)``. The
    kernel's result must be annotated, as None or a number.
    """

    kernel: Callable[..., Any]
    settings: Record = dataclasses.field(default_factory=NoSettings)

    def __call__(self, *arguments: object) -> Any:
        return self.kernel(self.settings, *arguments)


def end_to_end(sizes: dict[str, int], start: int = 0) -> dict[str, slice]:
    """Where parts of these sizes lie in a flat vector, if they follow each other from ``start``."""
    places = {}
    for name, size in sizes.items():
        places[name] = slice(start, start + int(size))
        start += int(size)
    return places

"""The countries' variables along one dimension ``country``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from creditshocks import dims
from creditshocks.arrays import Array, Coords, Dims, Indices, Values


class Stacking:
    """Countries may differ in their dates, terms or gaps. Each dimension has all their labels, and NaN fills the rest.

    ``each`` has every country's variables and their labels.
    """

    def __init__(self, each: Sequence[tuple[Dims, Coords]], time: pd.DatetimeIndex) -> None:
        self.own_dims = {name: own for variables, _ in each for name, own in variables.items()}
        self.dims = {name: (dims.COUNTRY, *own) for name, own in self.own_dims.items()}
        self.variables = [set(variables) for variables, _ in each]
        self.coords: dict[str, Sequence[object]] = {}
        for dim in dict.fromkeys(dim for own in self.own_dims.values() for dim in own):
            labels = [label for _, coords in each for label in coords.get(dim, ())]
            self.coords[dim] = time if dim == dims.TIME else list(dict.fromkeys(labels))
        if dims.TERM in self.coords:
            self.coords[dims.TERM] = np.array(self.coords[dims.TERM], dtype=str)  # type: ignore[assignment]
        # For each country, where its labels lie along the dimensions in which it does not have them all, in order.
        self.positions = [self._positions(coords) for _, coords in each]
        uneven = {dim for own in self.positions for dim in own}
        self.padded = frozenset(name for name, own in self.own_dims.items() if uneven & set(own))

    def _positions(self, coords: Coords) -> dict[str, Indices]:
        found = {dim: pd.Index(labels).get_indexer(coords.get(dim, [])) for dim, labels in self.coords.items()}
        return {dim: own for dim, own in found.items() if not np.array_equal(own, np.arange(len(self.coords[dim])))}

    def _cells(self, name: str, country: int) -> tuple[Indices, ...]:
        """The index of a country's own cells in the last axes of a padded variable."""
        own = self.positions[country]
        return np.ix_(*(own.get(dim, np.arange(len(self.coords[dim]))) for dim in self.own_dims[name]))

    def stacked(self, each: Sequence[Values], leading: int) -> dict[str, Array]:
        """From each country's variables, which have so many ``leading`` axes before their own."""
        found = {}
        for name, own in self.own_dims.items():
            present = [values[name] for values in each if name in values]
            if present and name not in self.padded:
                found[name] = np.stack(present, axis=leading)
            elif present:
                shape = (*present[0].shape[:leading], len(each), *(len(self.coords[dim]) for dim in own))
                found[name] = np.full(shape, np.nan)
                for country, values in enumerate(each):
                    if name in values:
                        np.moveaxis(found[name], leading, 0)[country][..., *self._cells(name, country)] = values[name]
        return found

    def of(self, country: int, values: Mapping[str, Array]) -> dict[str, Array]:
        """The inverse, for one country of (chain, draw, country, ...) values."""
        found = {}
        for name in self.variables[country].intersection(values):
            own = values[name][:, :, country]
            cells: tuple[Any, ...] = (..., *self._cells(name, country)) if name in self.padded else ()
            found[name] = np.ascontiguousarray(own[cells])
        return found

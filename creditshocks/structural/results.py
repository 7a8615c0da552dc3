"""Put labels on arrays of draws."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Coords, Indices
from creditshocks.data.sample import Sample
from creditshocks.data.units import Unit, as_attrs
from creditshocks.dims import CHAIN, DRAW, SAMPLE

SOURCE_DRAW = "source_draw"
SERIES_UNITS = "each series' own"


def labelled(
    values: Array, name: str, coords: Coords, attrs: Mapping[str, Any], source_draw: Indices | None = None
) -> xr.DataArray:
    """``values`` is (chain, draw, *coords). An axis whose labels are None is left out, if it is there at all."""
    kept = {dim: list(labels) if isinstance(labels, tuple) else labels for dim, labels in coords.items()}
    kept = {dim: labels for dim, labels in kept.items() if labels is not None}
    values = values.reshape(*values.shape[:2], *map(len, kept.values()))
    draws = {CHAIN: np.arange(values.shape[0]), DRAW: np.arange(values.shape[1])}
    result = xr.DataArray(values, dims=(*SAMPLE, *kept), coords={**draws, **kept}, name=name, attrs=dict(attrs))
    return result if source_draw is None else result.assign_coords({SOURCE_DRAW: (SAMPLE, source_draw)})


def unit_attrs(sample: Sample, series: Iterable[str] | None = None) -> dict[str, str]:
    """The units of a result that is measured as the data are."""
    return as_attrs({name: sample.units[name] for name in series or sample.series if name in sample.units})


def response_attrs(sample: Sample, series: Iterable[str], cumulated: Collection[str]) -> dict[str, str]:
    """The units of responses."""
    own = {name: sample.units.get(name, Unit()) for name in series}
    return as_attrs({name: unit.cumulated if name in cumulated else unit.moved for name, unit in own.items()})

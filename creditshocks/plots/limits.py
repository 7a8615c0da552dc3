"""Axis limits that a few explosive draws cannot stretch."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array
from creditshocks.lazy import Axes, ColorType

# In spans of the inner bands and the lines. A normal's 90% band adds 0.33 on each side, and a Student t3's 0.5.
_FARTHEST, _SHOWN = 1.0, 0.4
_MOST_MARKERS = 25


class Band(NamedTuple):
    """``inner`` and ``outer`` are (edge, x). Unless ``upright``, their values run along the bottom."""

    x: Array
    inner: Array
    outer: Array
    color: ColorType
    upright: bool


def cut_outer_bands(ax: Axes, bands: Sequence[Band]) -> bool:
    """Where outer bands dwarf all else, end the axis near the inner ones and mark the cut. Returns whether it did."""
    upright = bands[0].upright
    if (ax.get_yscale() if upright else ax.get_xscale()) != "linear":
        return False
    lines = [np.ravel(line.get_ydata(False) if upright else line.get_xdata(False)) for line in ax.lines]
    core = np.concatenate([*lines, *(band.inner.ravel() for band in bands)])
    outer = np.concatenate([band.outer for band in bands], axis=1)
    ends, outward = np.array([np.nanmin(core), np.nanmax(core)]), np.array([-1.0, 1.0])
    # Bands are missing where results of different lengths were joined.
    farthest = np.array([np.fmin.reduce(outer[0]), np.fmax.reduce(outer[1])])
    span, reach = ends[1] - ends[0], np.fmax(outward * (farthest - ends), 0)
    if not span > 0 or (reach <= _FARTHEST * span).all():
        return False
    limits = ends + outward * np.minimum(reach + 0.05 * span, _SHOWN * span)
    for band in bands:
        for side, marker in enumerate("v^" if upright else "<>"):
            beyond = band.x[outward[side] * (band.outer[side] - limits[side]) > 0]
            if len(beyond):
                places = beyond[:: math.ceil(len(band.x) / _MOST_MARKERS)] if upright else beyond
                edge = np.full(len(places), limits[side])
                x, y = (places, edge) if upright else (edge, places)
                ax.scatter(x, y, s=14, marker=marker, color=band.color, linewidths=0, clip_on=False, zorder=4)
    if upright:
        ax.set_ylim(*limits)
    else:
        ax.set_xlim(*limits)
    return True

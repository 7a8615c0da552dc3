"""Undo label switching. An order lists, for each new regime, the old regime that it takes."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Indices
from creditshocks.dims import SAMPLE


def orders_by_key(key: Array, orders: Indices) -> Indices:
    """(chain, draw): which of ``orders`` (order, regime) comes closest to sorting ``key`` (chain, draw, regime)."""
    ranks = key.argsort(axis=-1, kind="stable").argsort(axis=-1)
    return (ranks[..., orders] @ np.arange(orders.shape[1])).argmax(axis=-1)


def orders_by_agreement(probabilities: Array, quality: Array, key: Array, orders: Indices) -> Indices:
    """(chain, draw): the orders under which the draws agree best on which dates belong to which regime.

    ``probabilities`` is (chain, draw, time, regime). Each draw is matched to the mean of the others, starting from the
    draw of highest ``quality``, until nothing changes (after Stephens 2000, JRSS B 62, with squared loss). The regimes
    as a whole are then sorted by the mean of ``key``.
    """
    regimes = np.arange(orders.shape[1])
    target = probabilities[np.unravel_index(quality.argmax(), quality.shape)]
    chosen = np.full(quality.shape, -1)
    for _ in range(100):
        overlap = probabilities.mT @ target
        previous, chosen = chosen, overlap[..., orders, regimes].sum(axis=-1).argmax(axis=-1)
        if (chosen == previous).all():
            break
        target = np.take_along_axis(probabilities, orders[chosen][:, :, None], axis=-1).mean(axis=(0, 1))
    typical = np.take_along_axis(key, orders[chosen], axis=-1).mean(axis=(0, 1))
    composed = orders[:, orders[orders_by_key(typical, orders)]]
    return (composed[:, None] == orders).all(axis=-1).argmax(axis=-1)[chosen]


def permute(posterior: xr.Dataset, chosen: Indices, tables: Sequence[Mapping[str, Indices]]) -> xr.Dataset:
    """Reorder every variable at once. ``tables[i]`` gives, by dimension, the positions to take under order i."""
    permuted = posterior.copy()
    for name, variable in posterior.items():
        if variable.dims[:2] != SAMPLE or not set(variable.dims) & set(tables[0]):
            continue
        values = variable.to_numpy().copy()
        for i in np.unique(chosen):
            part = values[chosen == i]
            for axis, dim in enumerate(variable.dims[2:], start=1):
                if dim in tables[i]:
                    part = part.take(tables[i][str(dim)], axis=axis)
            values[chosen == i] = part
        permuted[name] = variable.copy(data=values)
    return permuted

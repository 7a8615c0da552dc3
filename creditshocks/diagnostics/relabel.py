"""Undo label switching. An order lists, for each new regime, the old regime that it takes."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Indices
from creditshocks.dims import SAMPLE

# The share of draws beyond which a regime with too few dates counts as nearly empty.
OFTEN_EMPTY = 0.2
_MOST_ROUNDS = 100


def fewest_dates(series: int) -> int:
    """The fewest dates that a regime should hold. With fewer, its covariance is mostly the prior's."""
    return series + 2


def orders_by_key(key: Array, orders: Indices) -> Indices:
    """For each (chain, draw), which of ``orders`` (order, regime) best sorts ``key`` (chain, draw, regime)."""
    ranks = key.argsort(axis=-1, kind="stable").argsort(axis=-1)
    return (ranks[..., orders] @ np.arange(orders.shape[1])).argmax(axis=-1)


def orders_by_agreement(
    probabilities: Array, quality: Array, key: Array, orders: Indices, fewest: int = 0, sign: int = 1
) -> Indices:
    """For each (chain, draw), the order under which the draws agree best on which dates belong to which regime.

    ``probabilities`` is (chain, draw, time, regime). Each draw is matched to the mean of the others, starting from the
    draw of highest ``quality``, until nothing changes (after Stephens 2000, JRSS B 62, with squared loss). The regimes
    as a whole are then sorted by the mean of ``key``, and those often under ``fewest`` dates follow, the emptiest
    last. A ``sign`` of -1 reverses that.
    """
    regimes = np.arange(orders.shape[1])
    target = probabilities[np.unravel_index(quality.argmax(), quality.shape)]
    chosen = np.full(quality.shape, -1)
    for _ in range(_MOST_ROUNDS):
        overlap = probabilities.mT @ target
        previous, chosen = chosen, overlap[..., orders, regimes].sum(axis=-1).argmax(axis=-1)
        if (chosen == previous).all():
            break
        target = np.take_along_axis(probabilities, orders[chosen][:, :, None], axis=-1).mean(axis=(0, 1))
    key, dates = (np.take_along_axis(own, orders[chosen], axis=-1) for own in (key, probabilities.sum(axis=2)))
    empty = (dates < fewest).mean(axis=(0, 1)) > OFTEN_EMPTY
    ranks = np.lexsort((np.where(empty, -dates.mean(axis=(0, 1)), key.mean(axis=(0, 1))), empty)).argsort()
    composed = orders[:, orders[orders_by_key(sign * ranks, orders)]]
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

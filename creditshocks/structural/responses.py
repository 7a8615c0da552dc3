"""Impulse responses and variance decompositions of a linear VAR, on plain arrays."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeGuard, cast

import numpy as np

from creditshocks.arrays import Array
from creditshocks.data.arguments import distinct_numbers, finite_number, position, positions
from creditshocks.data.dates.calendar import per_year
from creditshocks.data.sample import Sample
from creditshocks.data.units import Unit
from creditshocks.errors import SpecificationError
from creditshocks.structural.meaning import ShockSize

Labels = str | Iterable[str] | None
Size = float | tuple[str, float] | Mapping[str, float | tuple[str, float]]
Sizes = Size | Iterable[float] | tuple[str, Iterable[float]]


def responses(lag_coefs: Array, impact: Array, horizon: int) -> Array:
    """Impulse responses (..., horizon + 1, response, shock), from ``lag_coefs`` (..., equation, lag x series).

    ``impact`` is (..., equation, shock). The leading axes broadcast.
    """
    series, width = lag_coefs.shape[-2:]
    batch, shocks = np.broadcast_shapes(lag_coefs.shape[:-2], impact.shape[:-2]), impact.shape[-1]
    # The latest horizon comes first, so the lags that the next one needs are a contiguous block.
    stack = np.empty((*batch, (horizon + 1) * series, shocks))
    stack[..., horizon * series :, :] = impact
    for step in range(1, horizon + 1):
        top, depth = (horizon - step + 1) * series, min(step * series, width)
        stack[..., top - series : top, :] = lag_coefs[..., :depth] @ stack[..., top : top + depth, :]
    return np.flip(stack.reshape(*batch, horizon + 1, series, shocks), axis=-3).copy()


def cumulate(paths: Array, summed: Iterable[str], series: Sequence[str], sample: Sample) -> Array:
    """Turn (..., horizon, response, shock) into levels in place, for the ``summed`` among ``series``.

    A change at an annual rate counts for its share of the year, and one over the year adds to the level a year
    before. Any other series is summed.
    """
    for row in map(series.index, summed):
        over = sample.units.get(series[row], Unit()).over
        stride = per_year(sample.index) if over == "yearly" else 1
        for first in range(stride):
            np.cumsum(paths[..., first::stride, row, :], axis=-2, out=paths[..., first::stride, row, :])
        if over == "annualised":
            paths[..., row, :] /= per_year(sample.index)
    return paths


def variance_shares(paths: Array, complete: Array) -> Array:
    """The share of each shock of ``paths`` in the forecast error variance that the shocks of ``complete`` make up.

    Both are (..., horizon, response, shock).
    """
    total = np.einsum("...s,...s->...", complete, complete).cumsum(axis=-2)
    return np.square(paths).cumsum(axis=-3) / total[..., None]


def select(labels: Labels, known: Sequence[str], argument: str) -> list[int]:
    """Positions of one or more distinct labels, or of all for ``None``."""
    if labels is not None and not isinstance(labels, Iterable):
        raise SpecificationError(f"`{argument}` must be a name or a list of names, not {labels!r}.")
    chosen = positions(labels, known, argument)
    if not chosen or len(set(chosen)) < len(chosen):
        raise SpecificationError(f"`{argument}` must list at least one name, and none twice.")
    return chosen


def cumulated_names(
    cumulative: bool | Labels, rows: Sequence[int], series: Sequence[str], find: Callable[[Labels, str], list[int]]
) -> list[str]:
    """The names of those ``rows`` of ``series`` that ``cumulative`` asks for. ``find`` gives the rows of a label."""
    if cumulative is None or isinstance(cumulative, bool | np.bool_):
        asked = list(rows) if cumulative else []
    else:
        labels = cumulative if isinstance(cumulative, Iterable) and not isinstance(cumulative, str) else [cumulative]
        asked = [row for label in labels for row in find([label], "cumulative")]
    return [series[row] for row in rows if row in asked]


def shock_sizes(
    size: Size, impact: Array, deviation: Array, series: Sequence[str], shocks: Sequence[str]
) -> tuple[Array, dict[str, ShockSize]]:
    """The standard deviations (..., shock) that give each column of ``impact`` its ``size``, and those sizes.

    ``deviation`` (..., series) holds the errors' standard deviations, which tell a rounded zero from a small impact.
    """
    sizes = np.ones(impact.shape[:-2] + impact.shape[-1:])
    _refuse_several_sizes(size, series)
    if not isinstance(size, Mapping | tuple | list):
        count = finite_number(size, "size")
        return count * sizes, dict.fromkeys(shocks, ShockSize(count))
    wanted = dict(size) if isinstance(size, Mapping) else dict.fromkeys(shocks, size)
    asked = dict.fromkeys(shocks, ShockSize())
    for shock, target in wanted.items():
        if shock in series and shock not in shocks:
            raise SpecificationError(
                f"`size` names {shock!r}, which is not one of the shocks {list(shocks)}. To scale these by their "
                f"impact on that series, pass the pair `size=({shock!r}, {target!r})`."
            )
        column = position(shock, shocks, "size")
        _refuse_several_sizes(target, series)
        pair = target if isinstance(target, tuple | list) else (shock, target)
        if pair is not target and shock not in series:
            raise SpecificationError(f"`size` needs a pair (series, impact) for {shock!r}, not {target!r}.")
        row, amount = position(pair[0], series, "size"), finite_number(pair[1], "size")
        moved = impact[..., row, column]
        if np.any(np.abs(moved) <= 1e-9 * deviation[..., row]):
            raise SpecificationError(
                f"The shock {shock!r} does not move {pair[0]!r} on impact, so `size` cannot scale it by that series. "
                "Name another series, or leave the shock out with `shocks`."
            )
        sizes[..., column] = amount / moved
        asked[shocks[column]] = ShockSize(amount, series[row])
    return sizes, asked


def _is_list(size: object) -> TypeGuard[Iterable[Any]]:
    return isinstance(size, Iterable) and not isinstance(size, str | Mapping) and getattr(size, "ndim", 1) != 0


def several_sizes(size: Sizes) -> tuple[Size, list[float]]:
    """Split ``size`` into one size and the list of its multiples, which is empty unless several were given."""
    if isinstance(size, tuple | list) and len(size) == 2 and isinstance(size[0], str):
        series, amounts = size
        if _is_list(amounts):
            return (str(series), 1.0), distinct_numbers(amounts, "size")
    elif _is_list(size):
        return 1.0, distinct_numbers(size, "size")
    return cast(Size, size), []


def _refuse_several_sizes(size: object, series: Sequence[str]) -> None:
    """Anything like a list must be the pair (series, impact)."""
    if not _is_list(size):
        return
    listed = list(size)
    if isinstance(size, tuple | list) and len(listed) == 2 and isinstance(listed[0], str) and np.ndim(listed[1]) == 0:
        return
    raise SpecificationError(
        f"`size` takes one size for each shock, not {size!r}: a number of standard deviations such as `size=-1`, a "
        f"pair (series, impact) such as `size=({series[0]!r}, 0.25)`, or a dict from shocks to such pairs. Only "
        f"`girf` takes several sizes, as in `size=[1, -1]` or `size=({series[0]!r}, [0.25, 1])`. Within a regime, a "
        "response is in proportion to its shock."
    )

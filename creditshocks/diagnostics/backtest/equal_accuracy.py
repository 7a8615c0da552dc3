"""The Diebold-Mariano test, with critical values that allow for the noise in the long-run variance."""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.lazy import special


class Accuracy(NamedTuple):
    """The mean ``gain`` and its test. ``obstacle`` says why there is none, if so."""

    gain: float
    statistic: float = np.nan
    p_value: float = np.nan
    obstacle: str = ""


def cosines(count: int, horizon: int) -> int:
    """The number of cosines in the long-run variance, by the rule of Lazarus, Lewis, Stock and Watson (2018).

    It is capped for overlapping forecasts.

    Overlap removes the variance of cycles as short as the horizon. The cap keeps the shortest at three horizons.
    """
    return max(min(round(0.4 * count ** (2 / 3)), int(count / (1.5 * horizon))), 1)


def equal_accuracy(gains: Vector, horizon: int) -> Accuracy:
    """Test whether one forecast's ``gains`` over another, in the order of their dates, have a mean of zero.

    Their projections on a few slow cosines are about independent and normal, each with the long-run variance. The mean
    over their root mean square is then Student t, with a degree of freedom for each cosine.
    """
    count = len(gains)
    if not count:
        return Accuracy(np.nan, obstacle="no forecast is left to score")
    with np.errstate(invalid="ignore"):
        mean = float(gains.mean())
    if not np.isfinite(mean):
        return Accuracy(mean, obstacle="a score is not finite. Use another `score`, or drop its date with `without`")
    if count <= 2 * horizon:
        needed = f"it takes at least {2 * horizon + 1} forecasts, and there are {count}"
        return Accuracy(mean, obstacle=f"{needed}. Give the backtest an earlier `start`")
    degrees = cosines(count, horizon)
    angles = np.pi * np.outer(np.arange(1, degrees + 1), np.arange(count) + 0.5) / count
    deviation = np.sqrt(2 / count * np.square(np.cos(angles) @ (gains - mean)).mean())
    if deviation <= 1e-12 * np.abs(gains).max():
        return Accuracy(mean, obstacle="the gap between their scores does not vary")
    statistic = float(mean * np.sqrt(count) / deviation)
    return Accuracy(mean, statistic, float(2 * special.stdtr(degrees, -abs(statistic))))

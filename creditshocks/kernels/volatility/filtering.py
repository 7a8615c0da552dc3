"""One-step predictive densities with a stochastic log variance, and any outliers, integrated out on a grid.

The integrands are smooth and die out at both ends, so an even grid as fine as their width is exact to a few digits.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import quick_exp
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.structural.paths import pick
from creditshocks.kernels.volatility.outliers import OUTLIER_SHARES, OUTLIER_VARIANCES

_MOST_POINTS = 500
# A little over the log of the largest of OUTLIER_VARIANCES.
_LARGEST_LOG_OUTLIER = 8.4


@kernel
def _grid(squares: Matrix, count: int, persistence: float, scale: float) -> tuple[Vector, Vector, Matrix]:
    """The log variances, their stationary probabilities, and the (from, to) transitions between them."""
    sd = scale / math.sqrt(1.0 - persistence**2)
    loudest = math.log(squares.max() / count + 1e-300)
    low, high = -min(5.0 * sd, 16.0), min(max(loudest + 2.0, 5.0 * sd), 10.0 * sd, max(loudest, 0.0) + 16.0)
    step = max(1.0 / math.sqrt(1.0 / scale**2 + 0.5 * count), (high - low) / _MOST_POINTS)
    points = np.arange(low, high, step)
    first, moves = np.empty(points.size), np.empty((points.size, points.size))
    for a in range(points.size):
        first[a], total = math.exp(-0.5 * (points[a] / sd) ** 2) * step / (sd * math.sqrt(2.0 * math.pi)), 0.0
        for b in range(points.size):
            moves[a, b] = quick_exp(max(-0.5 * ((points[b] - persistence * points[a]) / scale) ** 2, -200.0))
            total += moves[a, b]
        for b in range(points.size):
            moves[a, b] /= total
    return points, first, moves


@kernel
def filter_volatility(
    squares: Matrix,
    constants: Vector,
    count: int,
    chances: Array,
    persistence: float,
    sd: float,
    outlier_rate: float,
    uniforms: Vector,
    seen: bool,
    predicted: Matrix,
    filtered: Matrix,
) -> tuple[Vector, Indices, Vector]:
    """Filter the regime and the log variance together. Returns each date's log-density, and a draw of both.

    ``squares`` (time, regime) sum ``count`` shocks, and ``constants`` (regime,) complete their log-density. ``chances``
    (time, regime, next regime) lead into each date. ``sd`` is that of the log variance's innovations. The draws are
    made from ``uniforms`` (time,), unless it is empty, before each date or once it is ``seen``. Fills the regimes'
    probabilities.
    """
    dates, regimes = squares.shape
    half = 0.5 * count
    points, first, moves = _grid(squares, count, persistence, sd)
    levels = OUTLIER_SHARES.size if outlier_rate > 0.0 else 1
    highest = points[-1] + _LARGEST_LOG_OUTLIER if outlier_rate > 0.0 else points[-1]
    size, precisions = points.size, np.exp(-points)
    ahead, joint, density = np.zeros((regimes, size)), np.empty((regimes, size)), np.empty(size)
    pointwise, chosen, drawn = np.empty(dates), np.zeros(dates, np.int64), np.zeros(dates)
    for a in range(size):
        ahead[0, a] = first[a]
    for t in range(dates):
        joint.fill(0.0)
        top = -np.inf
        for k in range(regimes):
            for before in range(regimes):
                for a in range(size):
                    joint[k, a] += chances[t, before, k] * ahead[before, a]
            predicted[t, k] = joint[k].sum()
            if predicted[t, k] > 0.0:
                # Near the highest that the density gets, to keep the sums in range.
                best = min(max(math.log(squares[t, k] / count + 1e-300), points[0]), highest)
                top = max(top, constants[k] - half * best - 0.5 * squares[t, k] * math.exp(-best))
        cell = 0
        if uniforms.size and not seen:
            cell = pick(joint.reshape(-1), uniforms[t])
        for k in range(regimes):
            if predicted[t, k] == 0.0:
                filtered[t, k] = 0.0
                continue
            density.fill(0.0)
            for level in range(levels):
                share = outlier_rate * OUTLIER_SHARES[level] if level > 0 else 1.0 - outlier_rate
                variance = OUTLIER_VARIANCES[level]
                offset, rate = constants[k] - top - half * math.log(variance), 0.5 * squares[t, k] / variance
                for a in range(size):
                    density[a] += share * quick_exp(offset - half * points[a] - rate * precisions[a])
            for a in range(size):
                joint[k, a] *= density[a]
            filtered[t, k] = joint[k].sum()
        if uniforms.size and seen:
            cell = pick(joint.reshape(-1), uniforms[t])
        chosen[t], drawn[t] = cell // size, points[cell % size]
        total, mass = filtered[t].sum(), predicted[t].sum()
        pointwise[t] = top + math.log(total)
        ahead.fill(0.0)
        for k in range(regimes):
            predicted[t, k], filtered[t, k] = predicted[t, k] / mass, filtered[t, k] / total
            for a in range(size):
                weight = joint[k, a] / total
                if weight > 1e-20:
                    for b in range(size):
                        ahead[k, b] += weight * moves[a, b]
    return pointwise, chosen, drawn

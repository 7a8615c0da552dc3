"""One-step predictive densities with a stochastic log variance, and any outliers, integrated out on a grid.

The integrands are smooth and die out at both ends, so an even grid as fine as their width is exact to a few digits.

With a log variance for each shock, the filter keeps one distribution for each shock and present regime. That is exact
if the regimes are known or independent of the shocks. Doubt about past hidden regimes also correlates the log
variances, and that correlation is dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import dot, quick_exp
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.structural.paths import pick, softmax
from creditshocks.kernels.volatility.outliers import LOG_OUTLIER_VARIANCES, OUTLIER_SHARES, OUTLIER_VARIANCES

_MOST_POINTS = 500
# A little over the log of the largest of OUTLIER_VARIANCES.
_LARGEST_LOG_OUTLIER = 8.4


class Grid(NamedTuple):
    """The filter of one layer's log variance."""

    # (point,): the log variances, and the precisions that they stand for.
    points: Vector
    precisions: Vector
    # (from, to): the transitions between them.
    moves: Matrix
    # (regime, point): the joint probabilities of the last date's regime and this date's log variance.
    ahead: Matrix
    # (regime, point): the same with this date's regime.
    joint: Matrix


@kernel
def _grid(squares: Matrix, count: int, persistence: float, scale: float) -> Grid:
    """It starts from the stationary distribution."""
    sd = scale / math.sqrt(1.0 - persistence**2)
    loudest = math.log(squares.max() / count + 1e-300)
    low, high = -min(5.0 * sd, 16.0), min(max(loudest + 2.0, 5.0 * sd), 10.0 * sd, max(loudest, 0.0) + 16.0)
    step = max(1.0 / math.sqrt(1.0 / scale**2 + 0.5 * count), (high - low) / _MOST_POINTS)
    points = np.arange(low, high, step)
    ahead, moves = np.zeros((squares.shape[1], points.size)), np.empty((points.size, points.size))
    for a in range(points.size):
        ahead[0, a], total = math.exp(-0.5 * (points[a] / sd) ** 2) * step / (sd * math.sqrt(2.0 * math.pi)), 0.0
        for b in range(points.size):
            moves[a, b] = quick_exp(max(-0.5 * ((points[b] - persistence * points[a]) / scale) ** 2, -200.0))
            total += moves[a, b]
        for b in range(points.size):
            moves[a, b] /= total
    return Grid(points, np.exp(-points), moves, ahead, np.empty_like(ahead))


@kernel
def filter_volatility(
    squares: Array,
    constants: Vector,
    count: int,
    chances: Array,
    persistence: Vector,
    sd: Vector,
    outlier_rate: float,
    uniforms: Matrix,
    seen: bool,
    predicted: Matrix,
    filtered: Matrix,
) -> tuple[Vector, Indices, Matrix]:
    """Filter the regime and the log variances together. Returns each date's log-density, and a draw of both.

    ``squares`` (layer, time, regime) sum ``count`` shocks, and ``constants`` (regime,) complete their log-density.
    ``chances`` (time, regime, next regime) lead into each date. ``sd`` (layer,) is that of the log variances'
    innovations. The draws are made from ``uniforms`` (layer, time), unless it is empty, before each date or once it is
    ``seen``. Fills the regimes' probabilities.
    """
    layers, dates, regimes = squares.shape
    grids = [_grid(squares[layer], count, persistence[layer], sd[layer]) for layer in range(layers)]
    pointwise, chosen, drawn = np.empty(dates), np.zeros(dates, np.int64), np.zeros((dates, layers))
    log_joint, density = np.empty(regimes), np.empty(_MOST_POINTS + 1)
    for t in range(dates):
        for grid in grids:
            _mix_regimes(grid, chances[t])
        if uniforms.size and not seen:
            chosen[t] = _draw(grids, uniforms, t, drawn[t])
        for k in range(regimes):
            predicted[t, k] = grids[0].joint[k].sum() / grids[0].joint.sum()
        for k in range(regimes):
            log_joint[k] = -np.inf
            if predicted[t, k] > 0.0:
                log_joint[k] = math.log(predicted[t, k]) + constants[k]
                for layer in range(layers):
                    log_joint[k] += _observe(grids[layer], k, squares[layer, t, k], count, outlier_rate, density)
            filtered[t, k] = log_joint[k]
        softmax(filtered[t])
        # Bayes' rule gives the date's density from any regime, and most accurately from the likeliest.
        likeliest = filtered[t].argmax()
        pointwise[t] = log_joint[likeliest] - math.log(filtered[t, likeliest])
        for grid in grids:
            _move_on(grid, filtered[t])
        if uniforms.size and seen:
            chosen[t] = _draw(grids, uniforms, t, drawn[t])
    return pointwise, chosen, drawn


@borrowing
def _mix_regimes(grid: Grid, chances: Matrix) -> None:
    """From the last date's regime to this date's."""
    grid.joint.fill(0.0)
    for k in range(len(chances)):
        for before in range(len(chances)):
            if chances[before, k] > 0.0:
                for a in range(grid.points.size):
                    grid.joint[k, a] += chances[before, k] * grid.ahead[before, a]


@borrowing
def _observe(grid: Grid, regime: int, square: float, count: int, outlier_rate: float, density: Vector) -> float:
    """Update the log variance given this regime, to sum to one. Returns the shocks' log-density, less a constant."""
    points, joint, half = grid.points, grid.joint[regime], 0.5 * count
    highest = points[-1] + _LARGEST_LOG_OUTLIER if outlier_rate > 0.0 else points[-1]
    # Near the highest that the density gets, to keep the sums in range.
    best = min(max(math.log(square / count + 1e-300), points[0]), highest)
    top = -half * best - 0.5 * square * math.exp(-best)
    density[: points.size].fill(0.0)
    for level in range(OUTLIER_SHARES.size if outlier_rate > 0.0 else 1):
        share = outlier_rate * OUTLIER_SHARES[level] if level > 0 else 1.0 - outlier_rate
        offset, rate = -top - half * LOG_OUTLIER_VARIANCES[level], 0.5 * square / OUTLIER_VARIANCES[level]
        for a in range(points.size):
            density[a] += share * quick_exp(offset - half * points[a] - rate * grid.precisions[a])
    before, after = joint.sum(), dot(joint, density, points.size)
    if not after > 0.0:
        return -np.inf
    for a in range(points.size):
        joint[a] = joint[a] * density[a] / after
    return top + math.log(after / before)


@borrowing
def _move_on(grid: Grid, filtered: Vector) -> None:
    """Weigh what :func:`_observe` left by the regimes' probabilities, and move the log variance to the next date."""
    grid.ahead.fill(0.0)
    for k in range(filtered.size):
        for a in range(grid.points.size):
            weight = grid.joint[k, a] = grid.joint[k, a] * filtered[k]
            if weight > 1e-20:
                for b in range(grid.points.size):
                    grid.ahead[k, b] += weight * grid.moves[a, b]


@kernel
def _draw(grids: list[Grid], uniforms: Matrix, t: int, log_variances: Vector) -> int:
    """Draw the regime with the first layer's log variance, and then the other layers' given that regime."""
    regime, point = divmod(pick(grids[0].joint.reshape(-1), uniforms[0, t]), grids[0].points.size)
    log_variances[0] = grids[0].points[point]
    for layer in range(1, len(grids)):
        log_variances[layer] = grids[layer].points[pick(grids[layer].joint[regime], uniforms[layer, t])]
    return regime

"""Truncated normal distributions, for conditions that are ranges."""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.compiling import inlined, kernel

# The sequential draws that estimate a range's probability, and the Gibbs sweeps that follow them.
_PARTICLES, _SWEEPS = 16, 30
# Below this, erfc nears underflow, and the asymptotic form of the normal's tail takes over.
_FAR_TAIL = -35.0
# An upper tail that rounds to zero is taken to be this, which keeps its log finite.
_LEAST_TAIL = 1e-17
_LOG_HALF = -0.693
_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)


@inlined
def _log_cdf(x: float) -> float:
    if x > _FAR_TAIL:
        return math.log(0.5 * math.erfc(-x / math.sqrt(2.0)))
    return -0.5 * x * x - math.log(-x - 1.0 / x) - _LOG_ROOT_TWO_PI


@kernel
def truncated_normal(x: float, low: float, high: float) -> tuple[float, float]:
    """The point between the bounds that has the quantile of ``x``, and the log probability of lying between them.

    A standard normal ``x`` thus gives a draw from the standard normal truncated to the bounds. Equal bounds give their
    value, and its log density up to a constant.
    """
    if low == high:
        return low, -0.5 * low * low
    sign = -1.0 if low + high > 0.0 else 1.0  # only the lower tail keeps its digits
    low, high = min(sign * low, sign * high), max(sign * low, sign * high)
    below, top = _log_cdf(low), _log_cdf(high)
    mass = top + math.log(-math.expm1(below - top))
    share = mass + _log_cdf(sign * x)
    wanted, side = max(share, below) + math.log1p(math.exp(-abs(share - below))), 1.0
    if wanted > _LOG_HALF:
        wanted, side = math.log(max(-math.expm1(wanted), _LEAST_TAIL)), -1.0
    # Newton's method, from the approximation 26.2.22 of Abramowitz and Stegun.
    root = math.sqrt(-2.0 * wanted)
    point = (2.30753 + 0.27061 * root) / (1.0 + root * (0.99229 + 0.04481 * root)) - root
    for _ in range(2):
        found = _log_cdf(point)
        point -= (found - wanted) * math.exp(found + 0.5 * point * point + _LOG_ROOT_TWO_PI)
    return sign * min(max(side * point, low), high), mass


@kernel
def draw_within(
    points: Matrix, triangles: Array, moves: Array, effects: Array, low: Matrix, high: Matrix, rng: np.random.Generator
) -> Vector:
    """Draw each row of ``points`` from the standard normal given that ``low <= triangle @ point <= high``.

    The rows come in as standard normal draws, and one that meets its bounds already is kept. Otherwise one of a few
    sequential draws (Geweke, Hajivassiliou and Keane), picked by weight, starts a Gibbs sampler along the unit vectors
    ``moves`` (draw, move, size), which shift the bounded values by ``effects``.

    Returns the log of an unbiased estimate of the probability of each row's bounds.
    """
    draws, size = points.shape
    masses, trial, values = np.empty(draws), np.empty(size), np.empty(size)
    for d in range(draws):
        point, triangle, inside, total = points[d], triangles[d], True, -np.inf
        for i in range(size):
            value = 0.0
            for j in range(i + 1):
                value += triangle[i, j] * point[j]
            inside = inside and low[d, i] <= value <= high[d, i]
        for _ in range(_PARTICLES):
            weight = 0.0
            for i in range(size):
                value, pivot = 0.0, triangle[i, i]
                for j in range(i):
                    value += triangle[i, j] * trial[j]
                lower, upper = (low[d, i] - value) / pivot, (high[d, i] - value) / pivot
                trial[i], mass = truncated_normal(rng.standard_normal(), lower, upper)
                weight += mass
            total = np.logaddexp(total, weight)
            if not inside and rng.random() < math.exp(weight - total):
                for i in range(size):
                    point[i] = trial[i]
        masses[d] = total - math.log(_PARTICLES)
        if inside or size == 1:
            continue
        for i in range(size):
            values[i] = 0.0
            for j in range(i + 1):
                values[i] += triangle[i, j] * point[j]
        for turn in range(_SWEEPS * moves.shape[1]):
            move, back, forth, now = turn % moves.shape[1], -np.inf, np.inf, 0.0
            for i in range(size):
                now += moves[d, move, i] * point[i]
                if effects[d, move, i] != 0.0:
                    ends = (low[d, i] - values[i]) / effects[d, move, i], (high[d, i] - values[i]) / effects[d, move, i]
                    back, forth = max(back, min(ends)), min(forth, max(ends))
            fresh = rng.standard_normal()
            if back < forth:
                if not back < fresh - now < forth:
                    fresh, _mass = truncated_normal(rng.standard_normal(), now + back, now + forth)
                for i in range(size):
                    point[i] += (fresh - now) * moves[d, move, i]
                    values[i] += (fresh - now) * effects[d, move, i]
    return masses

"""Updates of a log variance that follows an AR(1) around zero, and of the outliers on top of it.

Date t has the log-likelihood -shape h[t] - rates[t] exp(-h[t]): half the number of its shocks and half their sum of
squares, both times the tempering power. No table of normal mixtures covers every such shape, so a path moves by the
auxiliary gradient sampler of Titsias and Papaspiliopoulos (2018, JRSS B 80), which is exact for all.
"""

import math

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.algebra.variates import accept, jittered_step, log_gamma_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.volatility.kalman import DRAWN, NOISE, SIGNAL, draw_path, move_parameters

# An outlier multiplies the variance by 4, 8, ... 4096, the less likely the larger its scale. The first is no outlier.
OUTLIER_VARIANCES = np.append(1.0, 2.0 ** np.arange(2, 13))
OUTLIER_SHARES = np.append(0.0, OUTLIER_VARIANCES[1:] ** -0.5) / (OUTLIER_VARIANCES[1:] ** -0.5).sum()
_LOG_OUTLIER_VARIANCES = np.log(OUTLIER_VARIANCES)


@kernel
def _pull(path: Vector, rates: Vector, shape: float, gradient: Vector) -> float:
    """The log-likelihood. Its gradient only guides, so it is capped lest one wild date carry every proposal away."""
    total, cap = 0.0, 4.0 * math.sqrt(shape)
    for t in range(path.size):
        surprise = rates[t] * math.exp(-path[t])
        total -= shape * path[t] + surprise
        gradient[t] = min(surprise - shape, cap)
    return total


@kernel
def _tilt(path: Vector, gradient: Vector, signal: Vector, noise: float) -> float:
    """What the gradient adds to the log-density of ``signal``."""
    total = 0.0
    for t in range(path.size):
        total += (signal[t] - path[t] - 0.5 * noise * gradient[t]) * gradient[t]
    return total


@kernel
def update_path(
    path: Vector, own: tuple[float, float], prior: Vector, rates: Vector, shape: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Move ``path`` together with ``own``, its persistence and its innovations' standard deviation. Returns those."""
    dates, moves = path.size, 2 + path.size // 100
    work, gradient, trial = np.empty((DRAWN + 1, dates)), np.empty(dates), np.empty(dates)
    current = _pull(path, rates, shape, gradient)
    # Steps shrink as the cube root of the number of directions that the data inform.
    usual = 1.0 / ((shape + 1e-4) * (1.0 + dates * min(1.0, 0.2 * math.sqrt(shape))) ** (1 / 3))
    for move in range(moves):
        noise = usual * jittered_step(0.6, 2.4, rng)
        spread = math.sqrt(noise)
        for t in range(dates):
            work[SIGNAL, t], work[NOISE, t] = path[t] + noise * gradient[t] + spread * rng.standard_normal(), noise
        persistence, scale = own
        if move % 2 == 0:
            persistence, scale, _, _ = move_parameters(work, prior, persistence, scale, min(moves, 2), rng)
        draw_path(work, 0.0, persistence, scale, rng)
        proposed = _pull(work[DRAWN], rates, shape, trial)
        change = _tilt(work[DRAWN], trial, work[SIGNAL], noise) - _tilt(path, gradient, work[SIGNAL], noise)
        if accept(proposed - current + change, rng):
            current, own = proposed, (persistence, scale)
            copy_into(path, work[DRAWN])
            copy_into(gradient, trial)
    return own


@kernel
def shift_level(
    path: Vector, persistence: float, scale: float, shape: float, rate: float, rng: np.random.Generator
) -> float:
    """Add a drawn c to ``path`` and return it. The caller divides the covariance by e^c, so the likelihood stands.

    That changes the covariance's log-prior by ``shape`` c - ``rate`` (e^c - 1), Jacobian included.
    """
    first = 1.0 - persistence**2
    pull = -first * path[0]
    for t in range(1, path.size):
        pull -= (1.0 - persistence) * (path[t] - persistence * path[t - 1])
    precision = first + (path.size - 1) * (1.0 - persistence) ** 2
    shift = log_gamma_step(shape, rate, pull / scale**2, precision / scale**2, rng)
    for t in range(path.size):
        path[t] += shift
    return shift


@kernel
def draw_outliers(
    sizes: Vector, path: Vector, rates: Vector, shape: float, chance: float, rng: np.random.Generator
) -> int:
    """Each date's place in ``OUTLIER_VARIANCES``. Returns the number of outliers."""
    prior_odds, count, odds = chance / (1.0 - chance), 0, np.empty(OUTLIER_SHARES.size)
    for t in range(path.size):
        surprise, uniform, sizes[t] = rates[t] * math.exp(-path[t]), rng.random(), 0.0
        # A bound on the odds settles most dates with one exponential.
        if uniform * (1.0 + prior_odds * math.exp(surprise - shape * _LOG_OUTLIER_VARIANCES[1])) < 1.0:
            continue
        for k in range(odds.size):
            odds[k] = -shape * _LOG_OUTLIER_VARIANCES[k] - surprise / OUTLIER_VARIANCES[k]
        top, total = odds.max(), 0.0
        for k in range(odds.size):
            total += (prior_odds * OUTLIER_SHARES[k] if k else 1.0) * math.exp(odds[k] - top)
            odds[k] = total
        for k in range(odds.size - 1):
            sizes[t] += odds[k] < uniform * total
        count += sizes[t] > 0.0
    return count

"""A log variance that follows a stationary AR(1), seen through Gaussian noise."""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import kernel

# A prior holds these. A constant with no spread stays at zero.
RHO_SD, CONSTANT_SD, LEVEL_MEAN, LEVEL_SD, BETA_A, BETA_B, SCALE_SD = range(7)
# Rows of a workspace, which has a column for each date.
SIGNAL, NOISE, _MEAN, _VARIANCE, DRAWN = range(5)


@kernel
def exp_below_zero(x: float) -> float:
    """exp(x) to 12 digits from -40 to 0, and above zero everywhere. Unlike the library's, it lets a loop vectorise."""
    y = max(x, -500.0) / 1024
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))))))
    for _ in range(10):
        value *= value
    return value


@kernel
def _log_marginal(work: Matrix, prior: Vector, persistence: float, scale: float) -> tuple[float, float, float]:
    """Log posterior of (atanh persistence, log scale) with path and level integrated out, by a Kalman filter.

    Also the mean and precision of the level's distance from its prior mean, found by filtering a constant alongside.
    """
    variance = scale**2 / (1 - persistence**2)
    signal = one = squares = cross = log_determinant = 0.0
    precision, product = 1 / prior[LEVEL_SD] ** 2, 1.0
    for t in range(work.shape[1]):
        inverse = 1 / (variance + work[NOISE, t])
        error, unit = work[SIGNAL, t] - signal, 1 - one
        squares += error * error * inverse
        cross += error * unit * inverse
        precision += unit * unit * inverse
        signal = persistence * (signal + variance * inverse * error)
        one = persistence * (one + variance * inverse * unit)
        variance = persistence**2 * variance * work[NOISE, t] * inverse + scale**2
        product *= inverse
        if not 1e-100 < product < 1e100:
            log_determinant, product = log_determinant - math.log(product), 1.0
    log_likelihood = -0.5 * (log_determinant - math.log(product) + squares - cross**2 / precision + math.log(precision))
    log_prior = prior[BETA_A] * math.log1p(persistence) + prior[BETA_B] * math.log1p(-persistence)
    log_prior += math.log(scale) - 0.5 * (scale / prior[SCALE_SD]) ** 2
    return log_likelihood + log_prior, cross / precision, precision


@kernel
def draw_path(work: Matrix, shift: float, persistence: float, scale: float, rng: np.random.Generator) -> None:
    """The log variances less their level: filter forwards, then sample backwards."""
    count = work.shape[1]
    mean, variance = 0.0, scale**2 / (1 - persistence**2)
    for t in range(count):
        gain = variance / (variance + work[NOISE, t])
        work[_MEAN, t] = mean + gain * (work[SIGNAL, t] - shift - mean)
        work[_VARIANCE, t] = gain * work[NOISE, t]
        mean, variance = persistence * work[_MEAN, t], persistence**2 * work[_VARIANCE, t] + scale**2
    for t in range(count - 1, -1, -1):
        mean, variance = work[_MEAN, t], work[_VARIANCE, t]
        if t < count - 1:
            share = variance / (persistence**2 * variance + scale**2)
            mean += persistence * share * (work[DRAWN, t + 1] - persistence * mean)
            variance = share * scale**2
        work[DRAWN, t] = mean + math.sqrt(variance) * rng.standard_normal()


@kernel
def move_parameters(
    work: Matrix, prior: Vector, persistence: float, scale: float, moves: int, rng: np.random.Generator
) -> tuple[float, float, float, float]:
    """Both, after Metropolis ``moves`` with the path integrated out; then the level's mean and precision under them.

    Repeats of one reversible move are reversible, so the caller may correct the whole of it by one more test.
    """
    current, mean, precision = _log_marginal(work, prior, persistence, scale)
    for _ in range(moves):
        step = jittered_step(0.15, 0.9, rng)
        new_persistence = math.tanh(math.atanh(persistence) + step * rng.standard_normal())
        new_scale = scale * math.exp(0.6 * step * rng.standard_normal())
        proposed, new_mean, new_precision = _log_marginal(work, prior, new_persistence, new_scale)
        if accept(proposed - current, rng):
            persistence, scale, current, mean, precision = new_persistence, new_scale, proposed, new_mean, new_precision
    return persistence, scale, mean, precision

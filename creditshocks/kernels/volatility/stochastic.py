"""An exact sampler for an AR(1) with stochastic volatility.

The ten-normal mixture of Omori, Chib, Shephard and Nakajima (2007) makes the log squared residuals linear and Gaussian
in the log variances. Here it only proposes: given the mixture's components, the volatility's parameters move with the
whole path integrated out, the path is drawn afresh, and one Metropolis step corrects for the approximation.
"""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.volatility.kalman import (
    CONSTANT_SD,
    DRAWN,
    LEVEL_MEAN,
    NOISE,
    RHO_SD,
    SIGNAL,
    draw_path,
    exp_below_zero,
    move_parameters,
)

# A state holds these, then the log variance of each modelled date.
RHO, CONSTANT, LEVEL, PERSISTENCE, SCALE, PATH = range(6)

_WEIGHTS = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
_MEANS = np.array([1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65])
_VARIANCES = np.array([0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342])
_HEIGHTS = _WEIGHTS / np.sqrt(_VARIANCES)
_CURVATURES = -0.5 / _VARIANCES
_MOVES = 4
# Rows of the workspace, after the filter's.
_SQUARE, _LOG_SQUARE, _GAP = range(DRAWN + 1, DRAWN + 4)


@kernel
def run_chain(
    values: Vector, prior: Vector, state: Vector, tune: int, sweeps: int, draws: Matrix, rng: np.random.Generator
) -> float:
    """Advance ``state``, filling ``draws`` (draw, state) every ``sweeps``. Returns the share of paths accepted."""
    work, densities, accepted = np.empty((8, len(values) - 1)), np.empty((10, len(values) - 1)), 0
    for step in range(-tune, len(draws)):
        for _ in range(sweeps):
            accepted += _update_volatility(values, prior, state, work, densities, rng) and step >= 0
            _update_coefficients(values, prior, state, rng)
        if step >= 0:
            for i in range(len(state)):
                draws[step, i] = state[i]
    return accepted / (sweeps * len(draws))


@kernel
def _update_coefficients(values: Vector, prior: Vector, state: Vector, rng: np.random.Generator) -> None:
    """Weighted least squares: the slope with the constant integrated out, then the constant."""
    ones = xs = ys = xx = xy = 0.0
    for t in range(len(values) - 1):
        weight = math.exp(-state[PATH + t])
        ones += weight
        xs += weight * values[t]
        ys += weight * values[t + 1]
        xx += weight * values[t] * values[t]
        xy += weight * values[t] * values[t + 1]
    variance = prior[CONSTANT_SD] ** 2 / (1 + ones * prior[CONSTANT_SD] ** 2)
    precision = xx - variance * xs * xs + 1 / prior[RHO_SD] ** 2
    state[RHO] = (xy - variance * xs * ys) / precision + rng.standard_normal() / math.sqrt(precision)
    state[CONSTANT] = variance * (ys - state[RHO] * xs) + math.sqrt(variance) * rng.standard_normal()


@kernel
def _update_volatility(
    values: Vector, prior: Vector, state: Vector, work: Matrix, densities: Matrix, rng: np.random.Generator
) -> bool:
    count = len(values) - 1
    # The floor keeps a zero residual's log finite. It shapes the proposal alone, so it biases nothing.
    floor = 1e-9 * math.exp(prior[LEVEL_MEAN])
    for t in range(count):
        work[_SQUARE, t] = (values[t + 1] - state[CONSTANT] - state[RHO] * values[t]) ** 2
        work[_LOG_SQUARE, t] = math.log(work[_SQUARE, t] + floor)
        work[DRAWN, t] = state[PATH + t] - state[LEVEL]
    before = _log_correction(work, state[LEVEL], densities)
    for t in range(count):
        target, component = rng.random() * densities[9, t], 0
        for k in range(9):
            component += densities[k, t] < target
        work[SIGNAL, t] = work[_LOG_SQUARE, t] - _MEANS[component] - prior[LEVEL_MEAN]
        work[NOISE, t] = _VARIANCES[component]

    persistence, scale, mean, precision = move_parameters(work, prior, state[PERSISTENCE], state[SCALE], _MOVES, rng)
    shift = mean + rng.standard_normal() / math.sqrt(precision)
    draw_path(work, shift, persistence, scale, rng)
    level = prior[LEVEL_MEAN] + shift
    if not accept(_log_correction(work, level, densities) - before, rng):
        return False
    state[LEVEL], state[PERSISTENCE], state[SCALE] = level, persistence, scale
    for t in range(count):
        state[PATH + t] = level + work[DRAWN, t]
    return True


@kernel
def _log_correction(work: Matrix, level: float, densities: Matrix) -> float:
    """Log of the residuals' true density over the mixture's. Leaves the components' running sums in ``densities``."""
    count, gaps = work.shape[1], work[_GAP]
    for t in range(count):
        gaps[t] = work[_LOG_SQUARE, t] - level - work[DRAWN, t]
    for k in range(10):
        row, height, curvature, mean = densities[k], _HEIGHTS[k], _CURVATURES[k], _MEANS[k]
        for t in range(count):
            row[t] = height * exp_below_zero(curvature * (gaps[t] - mean) ** 2)
        if k:
            for t in range(count):
                row[t] += densities[k - 1, t]
    total, product = 0.0, 1.0
    for t in range(count):
        log_variance = level + work[DRAWN, t]
        total -= 0.5 * (log_variance + work[_SQUARE, t] * math.exp(-log_variance))
        product *= densities[9, t]
        if product < 1e-40:
            total, product = total - math.log(product), 1.0
    return total - math.log(product)

"""An exact sampler for an AR(1) with stochastic volatility.

The ten-normal mixture of Omori, Chib, Shephard and Nakajima (2007) makes the log squared residuals linear and Gaussian
in the log variances. Here it only proposes: given the mixture's components, the volatility's parameters move with the
whole path integrated out, the path is drawn afresh, and one Metropolis step corrects for the approximation.
"""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.linalg import quick_exp
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import kernel

# A state holds these, then the log variance of each modelled date.
RHO, CONSTANT, LEVEL, PERSISTENCE, SCALE, PATH = range(6)
# A prior holds these. A constant with no spread stays at zero.
RHO_SD, CONSTANT_SD, LEVEL_MEAN, LEVEL_SD, BETA_A, BETA_B, SCALE_SD = range(7)

_WEIGHTS = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
_MEANS = np.array([1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65])
_VARIANCES = np.array([0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342])
_HEIGHTS = _WEIGHTS / np.sqrt(_VARIANCES)
_CURVATURES = -0.5 / _VARIANCES
_COMPONENTS = len(_WEIGHTS)
# The components' densities are kept as running sums, so the last row is the mixture's density.
_TOTAL = _COMPONENTS - 1
# The Metropolis steps for the persistence and the scale in each sweep.
_MOVES = 4
# The arguments of `jittered_step` for those steps, and the step in the log scale as a share of that in the persistence.
_SMALLEST_STEP, _LARGEST_STEP, _SCALE_STEP_SHARE = 0.15, 0.9, 0.6
# The share of the typical variance that is added to a squared residual before its log is taken.
_FLOOR_SHARE = 1e-9
# Running products are logged and restarted beyond these bounds, long before they could underflow or overflow.
_LEAST_DENSITY, _LEAST_PRODUCT, _MOST_PRODUCT = 1e-40, 1e-100, 1e100
# Rows of the workspace, by date: the squared residual and its log; the observation and its noise variance given the
# mixture's component; the Kalman filter's mean and variance; the log variance less its level; and the mixture's error.
_ROWS = 8
_SQUARE, _LOG_SQUARE, _SIGNAL, _NOISE, _MEAN, _VARIANCE, _PATH, _GAP = range(_ROWS)


@kernel
def run_chain(
    values: Vector, prior: Vector, state: Vector, tune: int, sweeps: int, draws: Matrix, rng: np.random.Generator
) -> float:
    """Draw the coefficients, the volatility's parameters and its path from their joint posterior, by Gibbs sampling.

    ``state`` advances by ``sweeps`` for each of ``tune`` discarded draws and each row of ``draws`` (draw, state).
    Returns the share of proposed paths that were accepted after tuning.
    """
    work, densities = np.empty((_ROWS, len(values) - 1)), np.empty((_COMPONENTS, len(values) - 1))
    accepted = 0
    for step in range(-tune, len(draws)):
        for _ in range(sweeps):
            moved = _update_volatility(values, prior, state, work, densities, rng)
            if moved and step >= 0:
                accepted += 1
            _update_coefficients(values, prior, state, rng)
        if step >= 0:
            for i in range(len(state)):
                draws[step, i] = state[i]
    return accepted / (sweeps * len(draws))


@kernel
def _update_coefficients(values: Vector, prior: Vector, state: Vector, rng: np.random.Generator) -> None:
    """Draw the slope and the constant from their normal conditional given the log variances.

    This is weighted least squares: the slope with the constant integrated out, then the constant given the slope.
    """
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
    """Draw the log variances with their level, persistence and scale, given the slope and the constant.

    It is one Metropolis-Hastings step, whose proposal is exact under the mixture. Returns whether it was accepted.
    """
    count = len(values) - 1
    # The floor keeps a zero residual's log finite. It shapes the proposal alone, so it biases nothing.
    floor = _FLOOR_SHARE * math.exp(prior[LEVEL_MEAN])
    for t in range(count):
        work[_SQUARE, t] = (values[t + 1] - state[CONSTANT] - state[RHO] * values[t]) ** 2
        work[_LOG_SQUARE, t] = math.log(work[_SQUARE, t] + floor)
        work[_PATH, t] = state[PATH + t] - state[LEVEL]
    before = _log_correction(work, state[LEVEL], densities)
    for t in range(count):
        # The date's component, drawn given the residual and the path: the number of running sums below a uniform share.
        target, component = rng.random() * densities[_TOTAL, t], 0
        for k in range(_TOTAL):
            if densities[k, t] < target:
                component += 1
        work[_SIGNAL, t] = work[_LOG_SQUARE, t] - _MEANS[component] - prior[LEVEL_MEAN]
        work[_NOISE, t] = _VARIANCES[component]

    # Repeats of one reversible move are reversible, as the correction at the end needs.
    persistence, scale = state[PERSISTENCE], state[SCALE]
    current, mean, precision = _log_marginal(work, prior, persistence, scale)
    for _ in range(_MOVES):
        step = jittered_step(_SMALLEST_STEP, _LARGEST_STEP, rng)
        new_persistence = math.tanh(math.atanh(persistence) + step * rng.standard_normal())
        new_scale = scale * math.exp(_SCALE_STEP_SHARE * step * rng.standard_normal())
        proposed, new_mean, new_precision = _log_marginal(work, prior, new_persistence, new_scale)
        if accept(proposed - current, rng):
            persistence, scale, current, mean, precision = new_persistence, new_scale, proposed, new_mean, new_precision
    shift = mean + rng.standard_normal() / math.sqrt(precision)
    _draw_path(work, shift, persistence, scale, rng)

    level = prior[LEVEL_MEAN] + shift
    if not accept(_log_correction(work, level, densities) - before, rng):
        return False
    state[LEVEL], state[PERSISTENCE], state[SCALE] = level, persistence, scale
    for t in range(count):
        state[PATH + t] = level + work[_PATH, t]
    return True


@kernel
def _log_correction(work: Matrix, level: float, densities: Matrix) -> float:
    """Log of the residuals' true density over the mixture's. Leaves the components' running sums in ``densities``."""
    count, gaps = work.shape[1], work[_GAP]
    for t in range(count):
        gaps[t] = work[_LOG_SQUARE, t] - level - work[_PATH, t]
    for k in range(_COMPONENTS):
        row, height, curvature, mean = densities[k], _HEIGHTS[k], _CURVATURES[k], _MEANS[k]
        for t in range(count):
            row[t] = height * quick_exp(curvature * (gaps[t] - mean) ** 2)
        if k > 0:
            for t in range(count):
                row[t] += densities[k - 1, t]
    total, product = 0.0, 1.0
    for t in range(count):
        log_variance = level + work[_PATH, t]
        total -= 0.5 * (log_variance + work[_SQUARE, t] * math.exp(-log_variance))
        # A log is slow, so densities are multiplied, and logged only before the product could underflow.
        product *= densities[_TOTAL, t]
        if product < _LEAST_DENSITY:
            total, product = total - math.log(product), 1.0
    return total - math.log(product)


@kernel
def _log_marginal(work: Matrix, prior: Vector, persistence: float, scale: float) -> tuple[float, float, float]:
    """Log posterior of (atanh persistence, log scale) with path and level integrated out, by a Kalman filter.

    Also the mean and precision of the level's distance from its prior mean, found by filtering a constant alongside.
    """
    variance = scale**2 / (1 - persistence**2)
    signal = one = squares = cross = log_determinant = 0.0
    precision, product = 1 / prior[LEVEL_SD] ** 2, 1.0
    for t in range(work.shape[1]):
        inverse = 1 / (variance + work[_NOISE, t])
        error, unit = work[_SIGNAL, t] - signal, 1 - one
        squares += error * error * inverse
        cross += error * unit * inverse
        precision += unit * unit * inverse
        signal = persistence * (signal + variance * inverse * error)
        one = persistence * (one + variance * inverse * unit)
        variance = persistence**2 * variance * work[_NOISE, t] * inverse + scale**2
        product *= inverse
        if not _LEAST_PRODUCT < product < _MOST_PRODUCT:
            log_determinant, product = log_determinant - math.log(product), 1.0
    log_likelihood = -0.5 * (log_determinant - math.log(product) + squares - cross**2 / precision + math.log(precision))
    log_prior = prior[BETA_A] * math.log1p(persistence) + prior[BETA_B] * math.log1p(-persistence)
    log_prior += math.log(scale) - 0.5 * (scale / prior[SCALE_SD]) ** 2
    return log_likelihood + log_prior, cross / precision, precision


@kernel
def _draw_path(work: Matrix, shift: float, persistence: float, scale: float, rng: np.random.Generator) -> None:
    """Draw the log variances less their level from their normal conditional given the components and the parameters.

    The Kalman filter runs forwards, and the draws go backwards (Carter and Kohn 1994).
    """
    count = work.shape[1]
    mean, variance = 0.0, scale**2 / (1 - persistence**2)
    for t in range(count):
        gain = variance / (variance + work[_NOISE, t])
        work[_MEAN, t] = mean + gain * (work[_SIGNAL, t] - shift - mean)
        work[_VARIANCE, t] = gain * work[_NOISE, t]
        mean, variance = persistence * work[_MEAN, t], persistence**2 * work[_VARIANCE, t] + scale**2
    for t in range(count - 1, -1, -1):
        mean, variance = work[_MEAN, t], work[_VARIANCE, t]
        if t < count - 1:
            share = variance / (persistence**2 * variance + scale**2)
            mean += persistence * share * (work[_PATH, t + 1] - persistence * mean)
            variance = share * scale**2
        work[_PATH, t] = mean + math.sqrt(variance) * rng.standard_normal()

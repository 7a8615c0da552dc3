"""The slopes of a log variance on its covariates. The log variance is covariates @ slopes plus an AR(1) path."""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.linalg import cholesky, copy_into, dot, solve_lower_transposed
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.volatility.paths import log_posterior_of_path, outlier_weights, smoothed

# The Metropolis steps in a sweep, besides one for each covariate.
_WALKS = 2


class SlopePrior(Record):
    # (covariate, time): the damped values on the date before each.
    covariates: Matrix
    # (covariate,): the standard deviation of each slope's normal prior, whose mean is zero.
    sd: Vector


@inlined
def explained(prior: SlopePrior, slopes: Vector, t: int) -> float:
    """The part of date t's log variance that the covariates give."""
    total = 0.0
    for c in range(slopes.size):
        total += slopes[c] * prior.covariates[c, t]
    return total


@kernel
def rates_left(prior: SlopePrior, slopes: Vector, rates: Vector) -> Vector:
    """The shocks' ``rates`` net of what the covariates explain, which is what the AR(1) path must account for."""
    left = rates.copy()
    if slopes.size > 0:
        for t in range(left.size):
            left[t] *= math.exp(-explained(prior, slopes, t))
    return left


@borrowing
def log_prior_of_slopes(prior: SlopePrior, slopes: Vector) -> float:
    total = 0.0
    for c in range(slopes.size):
        total -= 0.5 * (slopes[c] / prior.sd[c]) ** 2
    return total


@kernel
def update_slopes(
    slopes: Vector,
    path: Vector,
    persistence: float,
    scale: float,
    prior: SlopePrior,
    rates: Vector,
    shape: float,
    chance: float,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps of the slopes together with the path, given the shocks and with any outliers summed out.

    A slow covariate looks like a part of the path, so each would pin the other. A step in the slopes therefore takes
    from the path what that would have absorbed, in a normal approximation. The steps have the covariance of the slopes
    in that approximation, with the path integrated out.
    """
    count, dates = prior.covariates.shape
    absorbed, precision = np.empty((count, dates)), np.empty((count, count))
    for c in range(count):
        smoothed(prior.covariates[c], persistence, shape * scale**2, absorbed[c])
        for other in range(c + 1):
            own = prior.covariates[other]
            precision[c, other] = shape * (dot(prior.covariates[c], own, dates) - dot(absorbed[c], own, dates))
        precision[c, c] += 1.0 / prior.sd[c] ** 2
    cholesky(precision, count)

    shares = outlier_weights(chance, shape)
    trial_slopes, trial_path, step = np.empty(count), np.empty(dates), np.empty(count)
    current = _log_posterior(slopes, path, persistence, scale, prior, rates, shape, shares)
    for _ in range(_WALKS + count):
        length = jittered_step(1.2, 3.5, rng) / math.sqrt(count)
        for c in range(count):
            step[c] = length * rng.standard_normal()
        solve_lower_transposed(precision, step, count)
        copy_into(trial_path, path)
        for c in range(count):
            trial_slopes[c] = slopes[c] + step[c]
            for t in range(dates):
                trial_path[t] -= step[c] * absorbed[c, t]
        proposed = _log_posterior(trial_slopes, trial_path, persistence, scale, prior, rates, shape, shares)
        if accept(proposed - current, rng):
            current = proposed
            copy_into(slopes, trial_slopes)
            copy_into(path, trial_path)


@kernel
def _log_posterior(
    slopes: Vector,
    path: Vector,
    persistence: float,
    scale: float,
    prior: SlopePrior,
    rates: Vector,
    shape: float,
    shares: Vector,
) -> float:
    total = log_prior_of_slopes(prior, slopes)
    for t in range(path.size):
        total -= shape * explained(prior, slopes, t)
    return total + log_posterior_of_path(path, persistence, scale, rates_left(prior, slopes, rates), shape, shares)

"""Updates of a log variance that follows an AR(1) around zero, and of the outliers on top of it.

Date t has the log-likelihood -shape h[t] - rates[t] exp(-h[t]): half the number of its shocks and half their sum of
squares, both times the tempering power. Its expected curvature is constant, which gives Hamiltonian moves a good
tridiagonal metric for any shape. Outliers are summed out in them, or they and the path would hold each other in place.
"""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.linalg import dot, quick_exp
from creditshocks.kernels.algebra.variates import accept, jittered_step, log_gamma_step
from creditshocks.kernels.compiling import borrowing, kernel

# A prior holds the Beta of (1 + persistence) / 2, the innovations' half-normal scale, and the outlier rate's Beta.
PERSISTENCE_PRIOR, SD_PRIOR, OUTLIER_PRIOR = 0, 2, 3
# An outlier multiplies the variance by 4, 8, ... 4096, the less likely the larger its scale. The first is no outlier.
OUTLIER_VARIANCES = np.append(1.0, 2.0 ** np.arange(2, 13))
OUTLIER_SHARES = np.append(0.0, OUTLIER_VARIANCES[1:] ** -0.5) / (OUTLIER_VARIANCES[1:] ** -0.5).sum()
_LOG_OUTLIER_VARIANCES = np.log(OUTLIER_VARIANCES)
_LARGEST = 4096.0
# The spread of a noisy copy of the log deviation. Unlike the deviation itself, the copy may set the metric.
_BLUR = 0.4


@borrowing
def _pull(
    path: Vector, scale: float, rates: Vector, shape: float, shares: Vector, pull: Vector, mixture: Vector
) -> None:
    """The log-likelihood's gradient at ``scale`` x ``path``. Any ``shares`` weigh the outliers, the largest first."""
    for t in range(path.size):
        pull[t] = rates[t] * quick_exp(-scale * path[t])
    for t in range(path.size if shares.size else 0):
        # Each variance is half the one before, so its exponential is that one's square.
        base, term, total, weighted = quick_exp(-pull[t] / _LARGEST), 1.0, 0.0, 0.0
        for k in range(13):
            total += shares[k] * term
            weighted += shares[k] * term * (1 << k)
            term *= term * base
        mixture[t], pull[t] = total, pull[t] * weighted / (total * _LARGEST)
    for t in range(path.size):
        pull[t] -= shape


@borrowing
def _log_likelihood(path: Vector, scale: float, rates: Vector, shape: float, shares: Vector, mixture: Vector) -> float:
    """After :func:`_pull` at the same point."""
    total, product, reach = 0.0, 1.0, 1.0 / _LARGEST if shares.size else 1.0
    for t in range(path.size):
        total -= shape * scale * path[t] + reach * rates[t] * math.exp(-scale * path[t])
        product *= mixture[t] if shares.size else 1.0
        if product < 1e-50:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@borrowing
def _restoring(path: Vector, persistence: float, force: Vector) -> None:
    """The AR(1)'s precision, at innovations of unit variance, times ``path``."""
    last = path.size - 1
    force[0], force[last] = path[0] - persistence * path[1], path[last] - persistence * path[last - 1]
    for t in range(np.uint64(last - 1)):
        force[t + 1] = (1.0 + persistence**2) * path[t + 1] - persistence * (path[t] + path[t + 2])


@borrowing
def _velocity(metric: Matrix, momentum: Vector, velocity: Vector) -> None:
    """``metric`` holds the inverse pivots and the multipliers of an LDL' factorisation."""
    carried = 0.0
    for t in range(momentum.size):
        velocity[t] = momentum[t] + carried
        carried = velocity[t] * metric[1, t]
    carried = 0.0
    for t in range(momentum.size - 1, -1, -1):
        carried = velocity[t] * metric[0, t] + metric[1, t] * carried
        velocity[t] = carried


@kernel
def _draw_persistence(path: Vector, persistence: float, scale: float, prior: Vector, rng: np.random.Generator) -> float:
    """By Metropolis steps given the path."""
    inner, cross = dot(path[1:], path[1:], path.size - 2) / scale**2, dot(path, path[1:], path.size - 1) / scale**2
    current, trial, beta = -np.inf, persistence, prior[PERSISTENCE_PRIOR:]
    for _ in range(6):
        density = trial * (cross - 0.5 * trial * inner)
        density += (beta[0] + 0.5) * math.log1p(trial) + (beta[1] + 0.5) * math.log1p(-trial)
        if accept(density - current, rng):
            persistence, current = trial, density
        trial = math.tanh(math.atanh(persistence) + jittered_step(0.1, 1.0, rng) * rng.standard_normal())
    return persistence


@kernel
def update_path(
    path: Vector,
    persistence: float,
    scale: float,
    prior: Vector,
    rates: Vector,
    shape: float,
    chance: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Move ``path``, and return a new persistence and innovations' deviation. ``chance`` is that of an outlier.

    One trajectory carries the path over its deviation together with that deviation's log.
    """
    dates, work, shares = path.size, np.empty((8, path.size)), np.zeros(13 if chance > 0.0 else 0)
    unit, momentum, velocity, pull, force, mixture, metric = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6:],
    )
    for k in range(shares.size - 2):
        shares[k] = chance * OUTLIER_SHARES[-1 - k] * math.exp(-shape * _LOG_OUTLIER_VARIANCES[-1 - k])
    if shares.size:
        shares[-1] = 1.0 - chance
    persistence, position = _draw_persistence(path, persistence, scale, prior, rng), math.log(scale)
    copy = position + _BLUR * rng.standard_normal()
    information, multiplier, noise, kinetic = shape * math.exp(2.0 * copy), 0.0, 0.0, 0.0
    for t in range(dates):
        pivot = information + 1.0 + persistence * (persistence * (0 < t < dates - 1) - multiplier)
        unit[t], momentum[t] = path[t] / scale, -multiplier * noise
        noise, multiplier = math.sqrt(pivot) * rng.standard_normal(), persistence / pivot
        momentum[t] += noise
        kinetic += noise**2 / pivot
        metric[0, t], metric[1, t] = 1.0 / pivot, multiplier
    mass = 10.0 + information * dates / (1.0 - persistence**2 + 4.0 / dates)
    push, step = math.sqrt(mass) * rng.standard_normal(), jittered_step(0.9, 1.9, rng) / dates**0.25
    leaps, trial, change = int(3.5 * dates**0.25), scale, 0.0
    for leap in range(leaps + 1):
        _pull(unit, trial, rates, shape, shares, pull, mixture)
        _restoring(unit, persistence, force)
        variance, stray = (trial / prior[SD_PRIOR]) ** 2, (position - copy) / _BLUR
        end = leap == 0 or leap == leaps
        if end:
            potential = 0.5 * (dot(force, unit, dates) + variance + stray**2) - position
            potential -= _log_likelihood(unit, trial, rates, shape, shares, mixture)
            change = potential + 0.5 * (kinetic + push**2 / mass) if leap == 0 else change - potential
        kick = 0.5 * step if end else step
        push += kick * (trial * dot(pull, unit, dates) + 1.0 - variance - stray / _BLUR)
        for t in range(dates):
            momentum[t] += kick * (trial * pull[t] - force[t])
        _velocity(metric, momentum, velocity)
        if leap < leaps:
            position += step * push / mass
            trial = math.exp(position)
            for t in range(dates):
                unit[t] += step * velocity[t]
    if not accept(change - 0.5 * (dot(momentum, velocity, dates) + push**2 / mass), rng):
        return persistence, scale
    for t in range(dates):
        path[t] = trial * unit[t]
    return persistence, trial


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

"""Updates of a log variance that follows an AR(1) around zero.

Date t has the log-likelihood -shape h[t] - rates[t] exp(-h[t]): half the number of its shocks and half their sum of
squares, both times the tempering power. Its expected curvature is constant, which gives Hamiltonian moves a good
tridiagonal metric for any shape. Outliers are summed out in them, or they and the path would hold each other in place.
"""

import math

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.kernels.algebra.linalg import dot, log_product, quick_exp
from creditshocks.kernels.algebra.variates import accept, jittered_step, log_gamma_step
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.volatility.outliers import LOG_OUTLIER_VARIANCES, OUTLIER_SHARES

# The largest factor of an outlier on the variance, and how many factors come from halving it down to one.
_LARGEST, _HALVINGS = 4096.0, 13
# The Metropolis steps of the persistence in a sweep.
_PERSISTENCE_WALKS = 5
# The spread of a noisy copy of the log deviation. Unlike the deviation itself, the copy may set the metric.
_BLUR = 0.4
# A step of Fisher scoring would overshoot on a very loud date, so that pulls at most this many times its curvature.
_STRONGEST_PULL = 3.0


class PathPrior(Record):
    # The Beta prior of (1 + persistence) / 2.
    persistence_a: float
    persistence_b: float
    # The scale of the half-normal prior on the innovations' standard deviation.
    sd_scale: float


@borrowing
def _pull(
    path: Vector, scale: float, rates: Vector, shape: float, shares: Vector, pull: Vector, mixture: Vector
) -> None:
    """Fill ``pull`` with the log-likelihood's gradient at ``scale`` x ``path``.

    Any ``shares`` weigh the outliers, the largest first, and ``mixture`` receives each date's sum over them.
    """
    for t in range(path.size):
        pull[t] = rates[t] * quick_exp(-scale * path[t])
    if shares.size > 0:
        for t in range(path.size):
            # Each variance is half the one before, so its exponential is that one's square.
            base, term = quick_exp(-pull[t] / _LARGEST), 1.0
            total, weighted = 0.0, 0.0
            for k in range(_HALVINGS):
                total += shares[k] * term
                weighted += shares[k] * term * (1 << k)
                term *= term * base
            mixture[t] = total
            pull[t] = pull[t] * weighted / (total * _LARGEST)
    for t in range(path.size):
        pull[t] -= shape


@borrowing
def _log_likelihood(path: Vector, scale: float, rates: Vector, shape: float, shares: Vector, mixture: Vector) -> float:
    """After :func:`_pull` at the same point."""
    total, product = 0.0, 1.0
    reach = 1.0 / _LARGEST if shares.size > 0 else 1.0
    for t in range(path.size):
        total -= shape * scale * path[t] + reach * rates[t] * math.exp(-scale * path[t])
        if shares.size > 0:
            product *= mixture[t]
        if product < 1e-50:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)


@borrowing
def _restoring(path: Vector, persistence: float, force: Vector) -> None:
    """The AR(1)'s precision, at innovations of unit variance, times ``path``."""
    last = path.size - 1
    force[0], force[last] = path[0] - persistence * path[1], path[last] - persistence * path[last - 1]
    for t in range(np.uint64(last - 1)):
        force[t + 1] = (1.0 + persistence**2) * path[t + 1] - persistence * (path[t] + path[t + 2])


@borrowing
def _velocity(inverse_pivots: Vector, multipliers: Vector, momentum: Vector, velocity: Vector) -> None:
    """Divide ``momentum`` by the tridiagonal metric, which is given by its LDL' factorisation."""
    carried = 0.0
    for t in range(momentum.size):
        velocity[t] = momentum[t] + carried
        carried = velocity[t] * multipliers[t]
    carried = 0.0
    for t in range(momentum.size - 1, -1, -1):
        carried = velocity[t] * inverse_pivots[t] + multipliers[t] * carried
        velocity[t] = carried


@borrowing
def _factorise(persistence: float, information: float, inverse_pivots: Vector, multipliers: Vector) -> None:
    """The LDL' factorisation of the metric: the AR(1)'s precision, plus ``information`` on the diagonal."""
    dates, multiplier = inverse_pivots.size, 0.0
    for t in range(dates):
        inner = 1.0 if 0 < t < dates - 1 else 0.0
        inverse_pivots[t] = 1.0 / (information + 1.0 + persistence * (persistence * inner - multiplier))
        multiplier = multipliers[t] = persistence * inverse_pivots[t]


@kernel
def smoothed(values: Vector, persistence: float, information: float, mean: Vector) -> None:
    """Fill the ``mean`` of an AR(1) with unit innovations, which ``values`` measure at a precision ``information``."""
    inverse_pivots, multipliers = np.empty(values.size), np.empty(values.size)
    _factorise(persistence, information, inverse_pivots, multipliers)
    _velocity(inverse_pivots, multipliers, values, mean)
    for t in range(mean.size):
        mean[t] *= information


@kernel
def log_posterior_of_path(
    path: Vector, persistence: float, scale: float, rates: Vector, shape: float, shares: Vector
) -> float:
    """Less a constant, given its parameters and the shocks. ``shares`` come from :func:`outlier_weights`."""
    force, mixture = np.empty(path.size), np.empty(path.size)
    _pull(path, 1.0, rates, shape, shares, force, mixture)
    _restoring(path, persistence, force)
    return _log_likelihood(path, 1.0, rates, shape, shares, mixture) - 0.5 * dot(force, path, path.size) / scale**2


@kernel
def draw_persistence(
    path: Vector, persistence: float, scale: float, prior: PathPrior, rng: np.random.Generator
) -> float:
    """Metropolis steps of the persistence, given the path and its innovations' deviation ``scale``."""
    inner, cross = dot(path[1:], path[1:], path.size - 2) / scale**2, dot(path, path[1:], path.size - 1) / scale**2
    # The first trial is the present value, which is always accepted, and so gives the present density.
    current, trial = -np.inf, persistence
    for _ in range(1 + _PERSISTENCE_WALKS):
        density = trial * (cross - 0.5 * trial * inner)
        density += (prior.persistence_a + 0.5) * math.log1p(trial) + (prior.persistence_b + 0.5) * math.log1p(-trial)
        if accept(density - current, rng):
            persistence, current = trial, density
        trial = math.tanh(math.atanh(persistence) + jittered_step(0.1, 1.0, rng) * rng.standard_normal())
    return persistence


@kernel
def outlier_weights(chance: float, shape: float) -> Vector:
    """The ``shares`` of :func:`_pull`: for each halving, its prior chance times the likelihood's factor for it."""
    if chance == 0.0:
        return np.zeros(0)
    shares = np.zeros(_HALVINGS)
    # No outlier doubles the variance, so the last but one stays zero. The last is no outlier.
    for k in range(_HALVINGS - 2):
        shares[k] = chance * OUTLIER_SHARES[-1 - k] * math.exp(-shape * LOG_OUTLIER_VARIANCES[-1 - k])
    shares[-1] = 1.0 - chance
    return shares


@kernel
def update_path(
    path: Vector,
    persistence: float,
    scale: float,
    prior: PathPrior,
    rates: Vector,
    shape: float,
    chance: float,
    rng: np.random.Generator,
) -> float:
    """Draw ``path`` with its innovations' deviation ``scale``, given the shocks, and return the new deviation.

    One Hamiltonian trajectory carries the path over its deviation, ``unit``, together with that deviation's log,
    ``position``. Outliers, of which a date has one with probability ``chance``, are summed out.
    """
    dates = path.size
    unit, momentum, velocity = np.empty(dates), np.empty(dates), np.empty(dates)
    pull, force, mixture = np.empty(dates), np.empty(dates), np.empty(dates)
    inverse_pivots, multipliers = np.empty(dates), np.empty(dates)
    shares = outlier_weights(chance, shape)

    # Factorise the metric, and draw the momenta from it.
    position = math.log(scale)
    copy = position + _BLUR * rng.standard_normal()
    information = shape * math.exp(2.0 * copy)
    multiplier, noise, kinetic = 0.0, 0.0, 0.0
    for t in range(dates):
        inner = 1.0 if 0 < t < dates - 1 else 0.0
        pivot = information + 1.0 + persistence * (persistence * inner - multiplier)
        unit[t], momentum[t] = path[t] / scale, -multiplier * noise
        noise, multiplier = math.sqrt(pivot) * rng.standard_normal(), persistence / pivot
        momentum[t] += noise
        kinetic += noise**2 / pivot
        inverse_pivots[t], multipliers[t] = 1.0 / pivot, multiplier
    mass = 10.0 + information * dates / (1.0 - persistence**2 + 4.0 / dates)
    push, step = math.sqrt(mass) * rng.standard_normal(), jittered_step(0.9, 1.9, rng) / dates**0.25

    # The leapfrog steps. ``change`` ends as the fall in total energy, but for the last kinetic energy.
    steps, trial, change = int(3.5 * dates**0.25), scale, 0.0
    for number in range(steps + 1):
        _pull(unit, trial, rates, shape, shares, pull, mixture)
        _restoring(unit, persistence, force)
        variance, stray = (trial / prior.sd_scale) ** 2, (position - copy) / _BLUR
        end = number == 0 or number == steps
        if end:
            potential = 0.5 * (dot(force, unit, dates) + variance + stray**2) - position
            potential -= _log_likelihood(unit, trial, rates, shape, shares, mixture)
            if number == 0:
                change = potential + 0.5 * (kinetic + push**2 / mass)
            else:
                change -= potential
        kick = 0.5 * step if end else step
        push += kick * (trial * dot(pull, unit, dates) + 1.0 - variance - stray / _BLUR)
        for t in range(dates):
            momentum[t] += kick * (trial * pull[t] - force[t])
        _velocity(inverse_pivots, multipliers, momentum, velocity)
        if number < steps:
            position += step * push / mass
            trial = math.exp(position)
            for t in range(dates):
                unit[t] += step * velocity[t]
    if not accept(change - 0.5 * (dot(momentum, velocity, dates) + push**2 / mass), rng):
        return scale
    for t in range(dates):
        path[t] = trial * unit[t]
    return trial


@kernel
def carry_path(
    path: Vector,
    persistence: float,
    scale: float,
    typical: Vector,
    rates: Vector,
    shape: float,
    chance: float,
    noise: Vector,
    redraw: bool,
) -> float:
    """Between ``path`` and the standard normal ``noise`` of an approximation to its conditional given the ``rates``.

    The approximation's precision is the metric of :func:`update_path`, and its mean is one step of Fisher scoring from
    the ``typical`` path. Returns the log-prior of the noise, less a constant.
    """
    dates = path.size
    pull, force, mean = np.empty(dates), np.empty(dates), np.empty(dates)
    inverse_pivots, multipliers = np.empty(dates), np.empty(dates)
    _factorise(persistence, shape * scale**2, inverse_pivots, multipliers)
    _pull(typical, 1.0, rates, shape, outlier_weights(chance, shape), pull, mean)
    _restoring(typical, persistence, force)
    for t in range(dates):
        force[t] = scale**2 * min(pull[t], _STRONGEST_PULL * shape) - force[t]
    _velocity(inverse_pivots, multipliers, force, mean)

    later = 0.0
    for t in range(dates - 1, -1, -1):
        centre, spread = typical[t] + mean[t] + multipliers[t] * later, scale * math.sqrt(inverse_pivots[t])
        if redraw:
            path[t] = centre + spread * noise[t]
        else:
            noise[t] = (path[t] - centre) / spread
        later = path[t] - typical[t] - mean[t]
    _restoring(path, persistence, force)
    return 0.5 * (log_product(inverse_pivots) + np.log1p(-(persistence**2)) - dot(force, path, dates) / scale**2)


@kernel
def shift_level(
    path: Vector, persistence: float, scale: float, shape: float, rate: float, rng: np.random.Generator
) -> float:
    """Slice-sample the shift of a ``Level`` from its conditional, add it to ``path``, and return it.

    The sweep divides the covariance by its exponential, so the likelihood stands and only the two priors count.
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

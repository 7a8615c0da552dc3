"""The transition of a smooth-transition VAR, given which the model is one regression on [(1 - G) X, G X].

G is the logistic function of smoothness x (variable - location).
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import adopt_if_stable, collapse, draw_collapsed
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated, weighted_moments
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.priors.requests import prior_of_coefficients
from creditshocks.kernels.records import NoSettings, Record
from creditshocks.kernels.rules.steps import REGIMES, REGIMES_AND_COEFFICIENTS
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import System, unpack

# Positions in the rule's part of a state.
LOCATION, SMOOTHNESS = 0, 1

# The proposals of a sweep. The transition that stands comes first: it is always accepted, and so draws the
# coefficients. A draw from the prior crosses between modes, and the random walks explore one.
_STAY, _FROM_PRIOR, _WALK = 0, 1, 2
_PROPOSALS = (_STAY, _FROM_PRIOR, _WALK, _WALK)


class Transition(Record):
    # (time,): the delayed transition variable, in its standard deviations.
    variable: Vector
    # The bounds of the location's uniform prior. Equal bounds hold it fixed.
    low: float
    high: float
    # The normal prior of the smoothness's log. A standard deviation of zero holds it fixed.
    log_smoothness_mean: float
    log_smoothness_sd: float
    # The shortest steps of the random walks, which take up to ten times these.
    location_step: float
    log_smoothness_step: float


@kernel
def update_transition(
    transition: Transition,
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> int:
    """Metropolis-Hastings steps of the transition, given the covariance and with the coefficients integrated out.

    Each accepted step draws the coefficients from their normal conditional. ``sums.moments`` is kept at the transition
    that stands.
    """
    part, count = state[system.places.rule], system.equations * system.width
    _blended_moments(rows, transition.variable, part, system.width // 2, sums.moments)
    sums.counts[0] = len(rows.values)
    _, whitener = unpack(system, state)
    by_layer = rotated(whitener, rows.rotation).reshape(len(sums.moments), -1, system.equations)
    prior = prior_of_coefficients(system, state)
    factor, deviation, trial_moments = np.empty((count, count)), np.empty(count), sums.moments.copy()
    current = -np.inf
    for proposal in _PROPOSALS:
        trial, log_ratio = part.copy(), 0.0
        if proposal != _STAY:
            log_ratio = _propose(transition, proposal, trial, rng)
            if not transition.low <= trial[LOCATION] <= transition.high:
                continue
            _blended_moments(rows, transition.variable, trial, system.width // 2, trial_moments)
        proposed = collapse(prior, 0, by_layer, trial_moments, power, factor, deviation)
        if proposal == _STAY:
            current = proposed
        if not accept(log_ratio + proposed - current, rng):
            continue
        draw_collapsed(factor, deviation, rng)
        if adopt_if_stable(system.coefs, deviation.reshape(prior.mean.shape), state):
            current = proposed
            copy_into(part, trial)
            copy_into(sums.moments.reshape(-1), trial_moments.reshape(-1))
    # Where the factorisation failed, or the one try may have been unstable, the usual draw must follow.
    if current == -np.inf or system.coefs.stability.lagged > 0:
        return REGIMES
    return REGIMES_AND_COEFFICIENTS


@borrowing
def keep_moments(settings: NoSettings, system: System, rows: Rows, state: Vector, sums: Sums, number: int) -> None:
    """:func:`update_transition` has already left them in ``sums``."""


@kernel
def held_moments(transition: Transition, system: System, rows: Rows, state: Vector, sums: Sums, number: int) -> None:
    """The cross-products at a transition that the sweep does not move, because a panel's countries share it."""
    _blended_moments(rows, transition.variable, state[system.places.rule], system.width // 2, sums.moments)
    sums.counts[0] = len(rows.values)


@borrowing
def _propose(transition: Transition, proposal: int, trial: Vector, rng: np.random.Generator) -> float:
    """Move ``trial``. Returns the log of the prior ratio times the proposal's ratio."""
    low, high = transition.low, transition.high
    mean, sd = transition.log_smoothness_mean, transition.log_smoothness_sd
    if proposal == _FROM_PRIOR:
        trial[LOCATION] = low + (high - low) * rng.random()
        trial[SMOOTHNESS] = math.exp(mean + sd * rng.standard_normal())
        return 0.0
    stretch, before = jittered_step(1.0, 10.0, rng), math.log(trial[SMOOTHNESS])
    trial[LOCATION] += stretch * transition.location_step * rng.standard_normal()
    if sd == 0.0:
        return 0.0
    trial[SMOOTHNESS] *= math.exp(stretch * transition.log_smoothness_step * rng.standard_normal())
    return ((before - mean) ** 2 - (math.log(trial[SMOOTHNESS]) - mean) ** 2) / (2 * sd**2)


@borrowing
def blended_rows(transition: Transition, system: System, rows: Rows, state: Vector) -> None:
    _blend(rows.values, transition.variable, state[system.places.rule], system.width // 2, rows.regression)


@kernel
def _blended_moments(rows: Rows, variable: Vector, part: Vector, width: int, moments: Array) -> None:
    """Fill ``moments`` (layer, column, column)."""
    blended = np.empty((len(rows.values), rows.values.shape[1] + width))
    _blend(rows.values, variable, part, width, blended)
    weighted_moments(blended, rows.weights, rows.path, moments, np.empty(1))


@borrowing
def _blend(joined: Matrix, variable: Vector, part: Vector, width: int, blended: Matrix) -> None:
    """Fill ``blended`` with [(1 - G) X, G X, Y], where X has ``width`` columns."""
    for t in range(len(joined)):
        weight = 1.0 / (1.0 + math.exp(-part[SMOOTHNESS] * (variable[t] - part[LOCATION])))
        for i in range(width):
            blended[t, i] = (1.0 - weight) * joined[t, i]
            blended[t, width + i] = weight * joined[t, i]
        for i in range(width, joined.shape[1]):
            blended[t, width + i] = joined[t, i]


@borrowing
def transition_coordinates(transition: Transition, part: Vector, point: Vector) -> None:
    """The location and the log of the smoothness, without any that is fixed."""
    if transition.low < transition.high:
        point[0] = part[LOCATION]
    if transition.log_smoothness_sd > 0.0:
        point[-1] = math.log(part[SMOOTHNESS])


@borrowing
def settle_transition(
    transition: Transition,
    guide: Array,
    point: Vector,
    part: Vector,
    path: Indices,
    uniforms: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The log-prior of the coordinates, which with ``redraw`` become the transition."""
    low, high, sd, log_prior = transition.low, transition.high, transition.log_smoothness_sd, 0.0
    if low < high:
        if not low <= point[0] <= high:
            return -np.inf
        log_prior -= math.log(high - low)
        if redraw:
            part[LOCATION] = point[0]
    if sd > 0.0:
        log_prior -= 0.5 * (((point[-1] - transition.log_smoothness_mean) / sd) ** 2 + LOG_TWO_PI) + math.log(sd)
        if redraw:
            part[SMOOTHNESS] = math.exp(point[-1])
    return log_prior

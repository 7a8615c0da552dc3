"""Student t shocks. The volatility's part of a state is the degrees of freedom, then each date's variance."""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.volatility.scales import Evidence, Guide, Level, carry_number

FEWEST_DEGREES = 2.0
_WALKS = 3


class DegreesPrior(Record):
    """A Gamma, cut off below ``FEWEST_DEGREES``."""

    shape: float
    rate: float


@kernel
def update_student_t(
    prior: DegreesPrior,
    part: Vector,
    evidence: Evidence,
    level: Level,
    weights: Matrix,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps of the degrees of freedom with the variances integrated out, then those given the degrees.

    Each date's variance has an inverse Gamma conditional (Geweke 1993, Journal of Applied Econometrics 8).
    """
    degrees, variances = part[0], part[1:]
    shape, rates = evidence.shape, evidence.rates[0]
    current = _log_posterior(degrees, prior, rates, shape)
    for _ in range(_WALKS):
        walk = math.exp(jittered_step(0.2, 2.0, rng) * rng.standard_normal())
        trial = FEWEST_DEGREES + (degrees - FEWEST_DEGREES) * walk
        proposed = _log_posterior(trial, prior, rates, shape)
        if accept(proposed - current, rng):
            degrees, current = trial, proposed
    part[0] = degrees
    for t in range(rates.size):
        precision = rng.standard_gamma(0.5 * degrees + shape) / (0.5 * degrees + rates[t])
        variances[t] = 1.0 / precision
        weights[t, 0] = math.sqrt(precision)


@kernel
def _log_posterior(degrees: float, prior: DegreesPrior, rates: Vector, shape: float) -> float:
    """With the variances integrated out, on the scale of log(degrees - FEWEST_DEGREES)."""
    half, total, product = 0.5 * degrees, 0.0, 1.0
    for rate in rates:
        product *= 1.0 + rate / half
        if product > 1e100:
            total += math.log(product)
            product = 1.0
    total = -(half + shape) * (total + math.log(product))
    total += rates.size * (math.lgamma(half + shape) - math.lgamma(half) - shape * math.log(half))
    return total + (prior.shape - 1.0) * math.log(degrees) - prior.rate * degrees + math.log(degrees - FEWEST_DEGREES)


@kernel
def carry_student_t(
    prior: DegreesPrior,
    guide: Guide,
    part: Vector,
    weights: Matrix,
    noise: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Each date's log precision keeps its place in the Gamma conditional that the guide's shocks would give it."""
    log_excess = carry_number(guide, 0, np.log(part[0] - FEWEST_DEGREES), noise, redraw)
    degrees = part[0] = FEWEST_DEGREES + math.exp(log_excess)
    half = 0.5 * degrees
    shape = half + guide.shape
    total = (prior.shape - 1.0) * math.log(degrees) - prior.rate * degrees + log_excess
    total += guide.rates.size * (half * math.log(half) - math.lgamma(half) - 0.5 * math.log(shape))
    for t in range(guide.rates.size):
        typical = math.log((shape - 0.5) / (half + guide.rates[t]))
        if not redraw:
            noise[1 + t] = (-math.log(part[1 + t]) - typical) * math.sqrt(shape)
        log_precision = typical + noise[1 + t] / math.sqrt(shape)
        weights[t, 0] = math.exp(0.5 * log_precision)
        part[1 + t] = 1.0 / weights[t, 0] ** 2
        total += half * (log_precision - weights[t, 0] ** 2)
    return total

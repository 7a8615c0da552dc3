"""Each volatility's update, given the shocks' squares. A part of a state holds, in order:

- Student t: the degrees of freedom, then each date's variance.
- Episode: the free scales, then the decay.
- Stochastic: the layers' persistences, their innovations' deviations and the (layer, time) log variances; then, with
  outliers, their rate and their (layer, time) sizes.
- Breaks: the (layer, spell) log variances.

``rates`` (layer, time) and ``shape`` are as in :mod:`~creditshocks.kernels.volatility.paths`.
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.variates import accept, jittered_step, log_gamma_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.volatility.paths import (
    OUTLIER_PRIOR,
    OUTLIER_VARIANCES,
    draw_outliers,
    shift_level,
    update_path,
)

GIVEN, STUDENT, EPISODE, STOCHASTIC, BREAKS = range(5)
FEWEST_DEGREES = 2.0


class Process(Record):
    """A volatility for the kernels. They leave the scales of the kind ``GIVEN`` as they are.

    ``prior`` holds a Gamma's shape and rate; a Beta's two numbers; what :mod:`~creditshocks.kernels.volatility.paths`
    takes; or the log variances' deviation. ``spells`` (time,) counts the dates since an episode began, or the breaks so
    far.
    """

    kind: int
    prior: Vector
    spells: Indices


@kernel
def _degrees_log_posterior(degrees: float, prior: Vector, rates: Vector, shape: float) -> float:
    """With the variances integrated out, on the scale of log(degrees - FEWEST_DEGREES)."""
    half, total, product = 0.5 * degrees, 0.0, 1.0
    for rate in rates:
        product *= 1.0 + rate / half
        if product > 1e100:
            total, product = total + math.log(product), 1.0
    total = -(half + shape) * (total + math.log(product))
    total += rates.size * (math.lgamma(half + shape) - math.lgamma(half) - shape * math.log(half))
    return total + (prior[0] - 1.0) * math.log(degrees) - prior[1] * degrees + math.log(degrees - FEWEST_DEGREES)


@kernel
def _update_student(
    prior: Vector, part: Vector, rates: Vector, shape: float, weights: Matrix, rng: np.random.Generator
) -> None:
    current = _degrees_log_posterior(part[0], prior, rates, shape)
    for _ in range(3):
        walk = math.exp(jittered_step(0.2, 2.0, rng) * rng.standard_normal())
        trial = FEWEST_DEGREES + (part[0] - FEWEST_DEGREES) * walk
        proposed = _degrees_log_posterior(trial, prior, rates, shape)
        if accept(proposed - current, rng):
            part[0], current = trial, proposed
    for t in range(rates.size):
        precision = rng.standard_gamma(0.5 * part[0] + shape) / (0.5 * part[0] + rates[t])
        part[1 + t], weights[t, 0] = 1.0 / precision, math.sqrt(precision)


@kernel
def _episode_log_posterior(process: Process, part: Vector, rates: Vector, shape: float, weights: Matrix) -> float:
    """On the scales of log(scale - 1) and logit(decay). Fills ``weights``."""
    free, decay = part.size - 1, part[-1]
    total, excess = process.prior[0] * math.log(decay) + process.prior[1] * math.log1p(-decay), 0.0
    for i in range(free):
        total += math.log(part[i] - 1.0) - 2.0 * math.log(part[i])
    for t in range(max(-process.spells[0], 0), rates.size):
        excess = part[process.spells[t]] - 1.0 if process.spells[t] < free else excess * decay
        weights[t, 0] = 1.0 / (1.0 + excess)
        total -= 2.0 * shape * math.log1p(excess) + rates[t] * weights[t, 0] ** 2
    return total


@kernel
def _update_episode(
    process: Process, part: Vector, rates: Vector, shape: float, weights: Matrix, rng: np.random.Generator
) -> None:
    current = _episode_log_posterior(process, part, rates, shape, weights)
    for move in range(2 * part.size):
        i = move % part.size
        old, walk = part[i], math.exp(jittered_step(0.2, 3.0, rng) * rng.standard_normal())
        part[i] = 1.0 + (old - 1.0) * walk if i < part.size - 1 else old * walk / (1.0 + old * (walk - 1.0))
        proposed = _episode_log_posterior(process, part, rates, shape, weights)
        if accept(proposed - current, rng):
            current = proposed
        else:
            part[i] = old
    _episode_log_posterior(process, part, rates, shape, weights)


@kernel
def _update_stochastic(
    prior: Vector, part: Vector, rates: Matrix, shape: float, level: Matrix, weights: Matrix, rng: np.random.Generator
) -> None:
    layers, dates = rates.shape
    outliers, variances, rest = 0, np.ones(dates), part[layers * (dates + 2) :]
    for layer in range(layers):
        path, own, chance = part[2 * layers + layer * dates :][:dates], rates[layer], rest[0] if rest.size else 0.0
        persistence, scale = update_path(path, part[layer], part[layers + layer], prior, own, shape, chance, rng)
        part[layer], part[layers + layer] = persistence, scale
        if rest.size:
            sizes = rest[1 + layer * dates : 1 + (layer + 1) * dates]
            outliers += draw_outliers(sizes, path, own, shape, chance, rng)
            for t in range(dates):
                variances[t] = OUTLIER_VARIANCES[int(sizes[t])]
        level[layer, 2] = shift_level(path, persistence, scale, level[layer, 0], level[layer, 1], rng)
        for t in range(dates):
            weights[t, layer] = math.exp(-0.5 * path[t]) / math.sqrt(variances[t])
    if rest.size:
        some = rng.standard_gamma(prior[OUTLIER_PRIOR] + outliers)
        rest[0] = some / (some + rng.standard_gamma(prior[OUTLIER_PRIOR + 1] + rates.size - outliers))


@kernel
def _update_breaks(
    process: Process,
    part: Vector,
    rates: Matrix,
    shape: float,
    level: Matrix,
    weights: Matrix,
    rng: np.random.Generator,
) -> None:
    (layers, dates), spells, sd = rates.shape, process.spells, process.prior[0]
    for layer in range(layers):
        path = part.reshape(layers, -1)[layer]
        sums = np.zeros((2, path.size))
        for t in range(dates):
            sums[0, spells[t]] += shape
            sums[1, spells[t]] += rates[layer, t]
        for m in range(path.size):
            path[m] -= log_gamma_step(sums[0, m], sums[1, m] * math.exp(-path[m]), path[m] / sd**2, 1.0 / sd**2, rng)
        level[layer, 2] = shift_level(path, 0.0, sd, level[layer, 0], level[layer, 1], rng)
        for t in range(dates):
            weights[t, layer] = math.exp(-0.5 * path[spells[t]])


@kernel
def update_scales(
    process: Process,
    part: Vector,
    shocks: Matrix,
    power: float,
    level: Matrix,
    weights: Matrix,
    rng: np.random.Generator,
) -> float:
    """Update ``part`` and ``weights`` from ``shocks`` (time, shock). Returns the log-likelihood but for its constants.

    Each row of ``level`` (layer, 3) gives the shape and rate of :func:`shift_level`, and receives the shift.
    """
    (dates, size), layers = shocks.shape, len(level)
    each = size // layers
    squares, rates = np.zeros((layers, dates)), np.empty((layers, dates))
    for j in range(size):
        for t in range(dates):
            squares[j // each, t] += shocks[t, j] ** 2
    for layer in range(layers):
        level[layer, 2] = 0.0
        for t in range(dates):
            rates[layer, t] = 0.5 * power * squares[layer, t]
    shape = 0.5 * power * each
    if process.kind == STUDENT:
        _update_student(process.prior, part, rates[0], shape, weights, rng)
    elif process.kind == EPISODE:
        _update_episode(process, part, rates[0], shape, weights, rng)
    elif process.kind == STOCHASTIC:
        _update_stochastic(process.prior, part, rates, shape, level, weights, rng)
    elif process.kind == BREAKS:
        _update_breaks(process, part, rates, shape, level, weights, rng)
    total = 0.0
    for layer in range(layers):
        # The shocks came before the shift.
        shifted, product = math.exp(0.5 * level[layer, 2]), 1.0
        for t in range(dates):
            weight = weights[t, layer] * shifted
            total -= 0.5 * squares[layer, t] * weight**2
            product *= weight
            if not 1e-100 < product < 1e100:
                total, product = total + each * math.log(product), 1.0
        total += each * math.log(product)
    return total

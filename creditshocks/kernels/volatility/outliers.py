"""Outliers on top of a stochastic volatility (Carriero, Clark, Marcellino and Mertens 2024, REStat 106)."""

import math

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.kernels.algebra.linalg import log_product, quick_exp
from creditshocks.kernels.algebra.variates import carry_category
from creditshocks.kernels.compiling import kernel

# An outlier multiplies the variance by 4, 8, ... 4096, the less likely the larger its scale. The first is no outlier.
OUTLIER_VARIANCES = np.append(1.0, 2.0 ** np.arange(2, 13))
OUTLIER_SHARES = np.append(0.0, OUTLIER_VARIANCES[1:] ** -0.5) / (OUTLIER_VARIANCES[1:] ** -0.5).sum()
LOG_OUTLIER_VARIANCES = np.log(OUTLIER_VARIANCES)

_DOUBT = 0.02


@kernel
def draw_outliers(
    sizes: Vector, path: Vector, rates: Vector, shape: float, chance: float, rng: np.random.Generator
) -> int:
    """Draw each date's place in ``OUTLIER_VARIANCES`` from its conditional given the log variances ``path``.

    ``chance`` is that of an outlier on any date. Returns the number of outliers.
    """
    prior_odds, count, cumulative = chance / (1.0 - chance), 0, np.empty(OUTLIER_SHARES.size)
    log_likelihood = np.empty(OUTLIER_SHARES.size)
    for t in range(path.size):
        surprise, uniform = rates[t] * math.exp(-path[t]), rng.random()
        sizes[t] = 0.0
        # A bound on the odds settles most dates with one exponential.
        if uniform * (1.0 + prior_odds * math.exp(surprise - shape * LOG_OUTLIER_VARIANCES[1])) < 1.0:
            continue
        for k in range(cumulative.size):
            log_likelihood[k] = -shape * LOG_OUTLIER_VARIANCES[k] - surprise / OUTLIER_VARIANCES[k]
        top, total = log_likelihood.max(), 0.0
        for k in range(cumulative.size):
            total += (prior_odds * OUTLIER_SHARES[k] if k > 0 else 1.0) * math.exp(log_likelihood[k] - top)
            cumulative[k] = total
        for k in range(cumulative.size - 1):
            if cumulative[k] < uniform * total:
                sizes[t] += 1.0
        if sizes[t] > 0.0:
            count += 1
    return count


@kernel
def carry_outliers(
    sizes: Vector,
    path: Vector,
    rates: Vector,
    shape: float,
    chance: float,
    uniforms: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Between the outliers' ``sizes`` and the ``uniforms`` that select them from their conditional given the ``rates``.

    Returns the log of their prior over that conditional.
    """
    count = OUTLIER_SHARES.size
    priors, heights, chances, ratios = np.empty(count), np.empty(count), np.empty(count), np.empty(path.size)
    for k in range(count):
        priors[k] = chance * OUTLIER_SHARES[k] if k > 0 else 1.0 - chance
        heights[k] = priors[k] * math.exp(-shape * LOG_OUTLIER_VARIANCES[k])
    for t in range(path.size):
        surprise, total = rates[t] * math.exp(-path[t]), 0.0
        for k in range(count):
            chances[k] = heights[k] * quick_exp(-surprise / OUTLIER_VARIANCES[k])
            total += chances[k]
        for k in range(count):
            # The rates are only typical ones, so every size keeps a part of its prior chance.
            chances[k] = (1.0 - _DOUBT) * chances[k] / total + _DOUBT * priors[k]
        size = carry_category(chances, int(sizes[t]), uniforms, t, redraw, rng.random())
        sizes[t], ratios[t] = size, priors[size] / chances[size]
    return log_product(ratios)

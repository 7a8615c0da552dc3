"""The triangular prior on a covariance H^-1 D H^-T: shrinkage on the free elements of H, and inverse Gammas on D.

Row j of A = I - H regresses error j on the errors before it (Boeck and Zoerner 2019, section 3.1).
"""

import math

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.kernels.algebra.regression import coefficient_means, draw_coefficients, fill, regression_at
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.system import System, variances_in


@kernel
def update_triangular(
    system: System, state: Vector, scatter: Array, counts: Vector, power: float, rng: np.random.Generator
) -> None:
    """Draw A from its normal conditional given D, then its shrinkage, then D given A."""
    size, layout = system.equations, system.factor
    variances = variances_in(system, state)
    slopes, precision, score = np.zeros(scatter.shape), np.zeros(scatter.shape), scatter.copy()
    fill(layout, coefficient_means(layout, state), state[layout.places.deviation], slopes)
    for regime in range(counts.size):
        for j in range(size):
            precision[regime, j, j] = power / variances[min(regime, system.pools - 1), j]
            for m in range(j):
                for i in range(size):
                    score[regime, j, i] -= slopes[regime, j, m] * scatter[regime, m, i]
    if size > 1:
        regression = regression_at(layout, state, scatter, precision, slopes, score)
        draw_coefficients(layout, regression, rng)
        layout.update_shrinkage(layout, regression, rng)
    _draw_variances(system, state, slopes, score, counts, power, rng)


@kernel
def _draw_variances(
    system: System, state: Vector, slopes: Array, score: Array, counts: Vector, power: float, rng: np.random.Generator
) -> None:
    """Draw D from its inverse Gamma conditionals, given A = ``slopes``. ``score`` is H times the scatter."""
    variances = variances_in(system, state)
    for pool in range(system.pools):
        for j in range(system.equations):
            shape, scale = system.variance_shape[j], system.variance_scale[j]
            for regime in range(counts.size):
                if system.pools == 1 or regime == pool:
                    squares = score[regime, j, j]
                    for m in range(j):
                        squares -= score[regime, j, m] * slopes[regime, j, m]
                    shape += 0.5 * power * counts[regime]
                    scale += 0.5 * power * squares
            variances[pool, j] = scale / rng.standard_gamma(shape)


@kernel
def log_prior_over_wishart(system: System, state: Vector) -> float:
    """The log of this prior on A over the one that an inverse Wishart implies."""
    layout = system.factor
    variances = variances_in(system, state)
    slopes, local = state[layout.places.deviation], state[layout.places.local]
    total = 0.0
    for p in range(slopes.size):
        pool = min(layout.first_regime[p], system.pools - 1)
        own = layout.base[p] * local[p]
        implied = 0.5 * variances[pool, layout.equation[p]] / system.variance_scale[layout.regressor[p]]
        total += 0.5 * (math.log(implied / own) + slopes[p] ** 2 * (1.0 / implied - 1.0 / own))
    return total

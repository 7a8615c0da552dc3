"""The inverse Wishart prior on the covariances, where the coefficients' prior does not depend on them."""

import math

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.kernels.algebra.covariance import draw_wishart, wishart_posterior
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.system import System, empty_wishart, variances_in


@kernel
def update_wishart(
    system: System, state: Vector, scatter: Array, counts: Vector, power: float, rng: np.random.Generator
) -> None:
    """Draw the covariances from their inverse Wishart conditional, given the residuals' cross-products ``scatter``."""
    posterior = empty_wishart(system)
    if not math.isfinite(
        wishart_posterior(system.variance_shape, system.variance_scale, scatter, counts, power, posterior)
    ):
        raise FloatingPointError("The data do not determine the covariance. Use a tighter prior.")
    draw_wishart(posterior, state[system.factor.places.deviation], variances_in(system, state), rng)


@borrowing
def prior_of_variances_level(system: System, state: Vector, scale: Vector) -> tuple[float, float]:
    """The shape and rate with which inverse Gammas of these scales resist a common factor on D."""
    variances = state[system.places.variances]
    shape, rate = 0.0, 0.0
    for p in range(variances.size):
        shape += system.variance_shape[p % system.equations]
        rate += scale[p % system.equations] / variances[p]
    return shape, rate


@borrowing
def prior_of_level(system: System, state: Vector, scale: Vector, whitener: Array) -> tuple[float, float]:
    """The same for the whole inverse Wishart, in which the prior of the triangular factor widens with D."""
    shape, rate = prior_of_variances_level(system, state, scale)
    for k in range(system.factors):
        for j in range(system.equations):
            for m in range(j):
                shape += 0.5
                rate += scale[m] * whitener[k, j, m] ** 2
    return shape, rate


@borrowing
def shift_variances(system: System, state: Vector, shift: float) -> None:
    """Divide every covariance by exp(``shift``)."""
    variances = state[system.places.variances]
    for p in range(variances.size):
        variances[p] *= math.exp(-shift)

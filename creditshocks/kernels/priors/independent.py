"""Independent normal priors on the coefficients, as under Minnesota and, given their variances, all shrinkage priors.

Their Gibbs step is :func:`~creditshocks.kernels.algebra.regression.draw_coefficients`. This file has what the moves
that integrate the coefficients out need to know of them.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import PINNED, NormalPrior, adopt_if_stable, collapse, draw_collapsed
from creditshocks.kernels.algebra.covariance import log_constants
from creditshocks.kernels.algebra.linalg import log_product
from creditshocks.kernels.algebra.regression import Layout
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.priors.marginal_covariance import carry_covariances, expand
from creditshocks.kernels.priors.pooling import collapse_with_centre
from creditshocks.kernels.system import System, mean_given_centre, unpack


@borrowing
def fill_precision(system: System, state: Vector, diagonal: Matrix) -> None:
    """Fill ``diagonal`` (regime, equation x regressor) with the coefficients' prior precisions."""
    layout = system.coefs
    local = state[layout.places.local]
    diagonal.fill(PINNED)
    for p in range(local.size):
        cell = layout.equation[p] * system.width + layout.regressor[p]
        diagonal[layout.first_regime[p], cell] = 1.0 / (layout.base[p] * local[p])


@borrowing
def log_prior_of_local(layout: Layout, state: Vector, group: int, local: float) -> float:
    """All that a local variance adds to the log-posterior of its logarithm, besides what :func:`refit` counts.

    That is the shrinkage prior's density, and the normalising constant of the coefficient's normal prior.
    """
    scale, shape = state[layout.places.scale][group], state[layout.places.shape][group]
    jacobian, normalising_constant = math.log(local), -0.5 * math.log(local)
    return layout.log_density_of_local(local, scale, shape) + jacobian + normalising_constant


@kernel
def log_constant(system: System, state: Vector) -> float:
    """The normalising constant of the coefficients' prior, with any centre integrated out."""
    layout, centre = system.coefs, system.centre
    local, centre_variance = state[layout.places.local], centre.base * state[centre.places.local]
    total, widening = 0.0, np.ones(centre_variance.size)
    for p in range(local.size):
        variance, element = layout.base[p] * local[p], layout.centre_element[p]
        total -= 0.5 * math.log(variance)
        if element >= 0:
            widening[element] += centre_variance[element] / variance
    return total - 0.5 * log_product(widening)


@kernel
def refit(
    system: System,
    state: Vector,
    prior: NormalPrior,
    moments: Array,
    counts: Vector,
    covariance: Array,
    centre: Vector,
    noise: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """As :func:`~creditshocks.kernels.priors.requests.refit`, if the covariances' prior were an inverse Wishart.

    The covariances follow an approximation to their marginal posterior. Given them the coefficients and any centre come
    from their exact conditional, and so are integrated out of the result.
    """
    guess = NormalPrior(mean_given_centre(system, state, centre), prior.kronecker, prior.diagonal)
    log_weight = carry_covariances(system, expand(system, guess, moments, counts, covariance), state, noise, redraw)
    if not math.isfinite(log_weight):
        return np.nan
    _, whitener = unpack(system, state)
    return (
        log_weight
        + log_constants(whitener, counts)
        + collapse_all(system, state, prior, whitener, moments, redraw, rng)
    )


@kernel
def collapse_all(
    system: System,
    state: Vector,
    prior: NormalPrior,
    unmixing: Array,
    moments: Array,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The sum of :func:`~creditshocks.kernels.algebra.collapsed.collapse` over the regimes, with any centre too.

    With ``redraw`` all are drawn into ``state``. The result is then NaN if that draw breaks the limit to stable VARs.
    """
    regimes, size, count = system.regimes, system.equations, system.equations * system.width
    layers = len(moments) // regimes
    by_layer, by_regime = (
        unmixing.reshape(regimes, layers, -1, size),
        moments.reshape(regimes, layers, moments.shape[1], -1),
    )
    deviation, total = np.empty((regimes, count)), 0.0
    if system.centre.base.size > 0:
        total = collapse_with_centre(system, state, prior, by_layer, by_regime, redraw, deviation.reshape(-1), rng)
    else:
        factor = np.empty((count, count))
        for k in range(regimes):
            total += collapse(prior, k, by_layer[k], by_regime[k], 1.0, factor, deviation[k])
            if redraw:
                draw_collapsed(factor, deviation[k], rng)
    if redraw and not adopt_if_stable(system.coefs, deviation.reshape(prior.mean.shape), state):
        return np.nan
    return total

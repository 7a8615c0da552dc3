"""Independent normal priors on the coefficients, as under Minnesota and, given their variances, all shrinkage priors.

Their Gibbs step is :func:`~creditshocks.kernels.algebra.regression.draw_coefficients`. This file has what the moves
that integrate the coefficients out need to know of them.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import PINNED, NormalPrior, adopt_if_stable, collapse, draw_collapsed
from creditshocks.kernels.algebra.covariance import log_constants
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
    regimes, count = system.regimes, system.equations * system.width
    guess = NormalPrior(mean_given_centre(system, centre), prior.kronecker, prior.diagonal)
    log_weight = carry_covariances(system, expand(system, guess, moments, counts, covariance), state, noise, redraw)
    if not math.isfinite(log_weight):
        return np.nan
    _, whitener = unpack(system, state)
    log_weight += log_constants(whitener, counts)
    factor, deviation = np.empty((count, count)), np.empty((regimes, count))
    if centre.size > 0:
        log_weight += collapse_with_centre(system, state, prior, whitener, moments, redraw, deviation.reshape(-1), rng)
    else:
        for k in range(regimes):
            own = slice(k, k + 1)
            log_weight += collapse(prior, k, whitener[own], moments[own], 1.0, factor, deviation[k])
            if redraw:
                draw_collapsed(factor, deviation[k], rng)
    if redraw and not adopt_if_stable(system.coefs, deviation.reshape(prior.mean.shape), state):
        return np.nan
    return log_weight

"""A mixture's part in the jumps between modes."""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import dot, log_product, row_products
from creditshocks.kernels.algebra.variates import carry_category
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.rules.hidden import fill_contrasts, set_contrasts
from creditshocks.kernels.rules.logit import logit_weights
from creditshocks.kernels.rules.mixture import LogitWeights

# The chance with which a proposed path ignores its guide on a date, so that no path is beyond it.
_DOUBT = 3e-4


@borrowing
def logit_coordinates(logit: LogitWeights, part: Vector, point: Vector) -> None:
    """The contrasts of the regimes' coefficients, and then any feedback."""
    fill_contrasts(logit.contrasts, part[:-1].reshape(logit.contrasts.shape[1], -1), point)
    if logit.prior_sd[-1] > 0.0:
        point[-1] = part[-1]


@borrowing
def set_logit(logit: LogitWeights, point: Vector, part: Vector) -> None:
    set_contrasts(logit.contrasts, point, part[:-1].reshape(logit.contrasts.shape[1], -1))
    if logit.prior_sd[-1] > 0.0:
        part[-1] = point[-1]


@borrowing
def log_prior_of_logit(logit: LogitWeights, point: Vector) -> float:
    total, contrasts = 0.0, len(logit.contrasts) * logit.covariates.shape[1]
    for p in range(point.size):
        sd = logit.prior_sd[0] if p < contrasts else logit.prior_sd[-1]
        total -= 0.5 * ((point[p] / sd) ** 2 + LOG_TWO_PI) + math.log(sd)
    return total


@kernel
def _weights(logit: LogitWeights, part: Vector) -> Matrix:
    return logit_weights(row_products(logit.covariates, part[:-1].reshape(logit.contrasts.shape[1], -1)), part[-1])


@kernel
def log_likelihood_of_logit(logit: LogitWeights, density: Matrix, part: Vector) -> float:
    """With the indicators summed out, given each date's ``density`` (time, regime) under each VAR."""
    weights, mixed = _weights(logit, part), np.empty(len(density))
    for t in range(mixed.size):
        mixed[t] = dot(weights[t], density[t], weights.shape[1])
    return log_product(mixed)


@kernel
def settle_logit(
    logit: LogitWeights,
    guide: Array,
    point: Vector,
    part: Vector,
    path: Indices,
    uniforms: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Each date's regime is proposed in proportion to its weight, times the likelihood that the ``guide`` gives it."""
    if redraw and not logit.is_held:
        set_logit(logit, point, part)
    weights = _weights(logit, part)
    regimes = weights.shape[1]
    chances, ratios = np.empty(regimes), np.empty(path.size)
    for t in range(path.size):
        total = dot(weights[t], guide[t, 0], regimes)
        for k in range(regimes):
            chances[k] = (1.0 - _DOUBT) * weights[t, k] * guide[t, 0, k] / total + _DOUBT / regimes
        path[t] = carry_category(chances, path[t], uniforms, t, redraw, rng.random())
        ratios[t] = weights[t, path[t]] / chances[path[t]]
    return log_prior_of_logit(logit, point) + log_product(ratios)

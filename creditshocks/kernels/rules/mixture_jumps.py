"""A mixture's part in the jumps between modes, and a move of its logit that the map of modes makes possible."""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import copy_into, dot, log_product, row_products
from creditshocks.kernels.algebra.variates import accept, carry_category, jittered_step
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.jumps.carrying import fill_contrasts, set_contrasts
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.rules.logit import logit_weights
from creditshocks.kernels.rules.mixture import LogitWeights, relative_densities
from creditshocks.kernels.structural.paths import pick
from creditshocks.kernels.system import System

_WALKS = 20
# The chance with which a proposed path ignores its guide on a date, so that no path is beyond it.
_DOUBT = 3e-4


@borrowing
def logit_coordinates(logit: LogitWeights, part: Vector, point: Vector) -> None:
    """The contrasts of the regimes' coefficients, and then any feedback."""
    fill_contrasts(logit.contrasts, part[:-1].reshape(logit.contrasts.shape[1], -1), point)
    if logit.prior_sd[-1] > 0.0:
        point[-1] = part[-1]


@borrowing
def _set_logit(logit: LogitWeights, point: Vector, part: Vector) -> None:
    set_contrasts(logit.contrasts, point, part[:-1].reshape(logit.contrasts.shape[1], -1))
    if logit.prior_sd[-1] > 0.0:
        part[-1] = point[-1]


@borrowing
def _log_prior(logit: LogitWeights, point: Vector) -> float:
    total, contrasts = 0.0, len(logit.contrasts) * logit.covariates.shape[1]
    for p in range(point.size):
        sd = logit.prior_sd[0] if p < contrasts else logit.prior_sd[-1]
        total -= 0.5 * ((point[p] / sd) ** 2 + LOG_TWO_PI) + math.log(sd)
    return total


@kernel
def _weights(logit: LogitWeights, part: Vector) -> Matrix:
    return logit_weights(row_products(logit.covariates, part[:-1].reshape(logit.contrasts.shape[1], -1)), part[-1])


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
    if redraw:
        _set_logit(logit, point, part)
    weights = _weights(logit, part)
    regimes = weights.shape[1]
    chances, ratios = np.empty(regimes), np.empty(path.size)
    for t in range(path.size):
        total = dot(weights[t], guide[t, 0], regimes)
        for k in range(regimes):
            chances[k] = (1.0 - _DOUBT) * weights[t, k] * guide[t, 0, k] / total + _DOUBT / regimes
        path[t] = carry_category(chances, path[t], uniforms, t, redraw, rng.random())
        ratios[t] = weights[t, path[t]] / chances[path[t]]
    return _log_prior(logit, point) + log_product(ratios)


@kernel
def walk_logit(
    logit: LogitWeights, system: System, modes: ModeMap, rows: Rows, state: Vector, rng: np.random.Generator
) -> None:
    """Metropolis steps of the logit, given the VARs and with the indicators summed out, in the shape of some mode.

    Strong feedback makes the weights tip abruptly, which leaves narrow valleys that defeat a gradient.
    """
    # A limit on the indicators forbids summing them out.
    if logit.limits.fewest_rows > 0:
        return
    part, count = state[system.places.rule], modes.coordinate_mean.shape[1]
    density = relative_densities(system, state, rows.weighted, 1.0)
    point, noise, mixed = np.empty(count), np.empty(count), np.empty(len(density))
    # The first trial is the present point, which is always accepted, and so gives the present density.
    trial, current = part.copy(), -np.inf
    for _ in range(_WALKS):
        logit_coordinates(logit, trial, point)
        weights = _weights(logit, trial)
        for t in range(mixed.size):
            mixed[t] = dot(weights[t], density[t], system.regimes)
        proposed = _log_prior(logit, point) + log_product(mixed)
        if accept(proposed - current, rng):
            current = proposed
            copy_into(part, trial)

        root, step = modes.coordinate_root[pick(modes.share, rng.random())], jittered_step(0.2, 1.1, rng)
        for p in range(count):
            noise[p] = step * rng.standard_normal()
        for p in range(count):
            point[p] = dot(root[p], noise, count)
        # The chain's regimes may be in any order, so the step's are shuffled.
        trial.fill(0.0)
        _set_logit(logit, point, trial)
        _shuffle_rows(trial[:-1].reshape(system.regimes, -1), rng)
        for p in range(part.size):
            trial[p] += part[p]


@borrowing
def _shuffle_rows(matrix: Matrix, rng: np.random.Generator) -> None:
    for k in range(len(matrix) - 1, 0, -1):
        other = int(rng.random() * (k + 1))
        for i in range(matrix.shape[1]):
            matrix[k, i], matrix[other, i] = matrix[other, i], matrix[k, i]

"""A move of a mixture's logit within its mode, which the map of modes makes possible."""

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into, dot
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.rules.mixture import LogitWeights, relative_densities
from creditshocks.kernels.rules.mixture_jumps import (
    log_likelihood_of_logit,
    log_prior_of_logit,
    logit_coordinates,
    set_logit,
)
from creditshocks.kernels.structural.paths import pick
from creditshocks.kernels.system import System

_WALKS = 20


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
    density = relative_densities(system, rows, state, 1.0)
    point, noise = np.empty(count), np.empty(count)
    # The first trial is the present point, which is always accepted, and so gives the present density.
    trial, current = part.copy(), -np.inf
    for _ in range(_WALKS):
        logit_coordinates(logit, trial, point)
        proposed = log_prior_of_logit(logit, point) + log_likelihood_of_logit(logit, density, trial)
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
        set_logit(logit, point, trial)
        _shuffle_rows(trial[:-1].reshape(system.regimes, -1), rng)
        for p in range(part.size):
            trial[p] += part[p]


@borrowing
def _shuffle_rows(matrix: Matrix, rng: np.random.Generator) -> None:
    for k in range(len(matrix) - 1, 0, -1):
        other = int(rng.random() * (k + 1))
        for i in range(matrix.shape[1]):
            matrix[k, i], matrix[other, i] = matrix[other, i], matrix[k, i]

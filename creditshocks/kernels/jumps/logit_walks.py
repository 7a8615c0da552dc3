"""A move of a mixture's logit within its mode, which the map of modes makes possible."""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import copy_into, dot, row_products
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.rules.logit import logit_weights
from creditshocks.kernels.rules.mixture import LogitWeights, relative_densities
from creditshocks.kernels.structural.paths import pick
from creditshocks.kernels.system import System

_WALKS = 40


@kernel
def _log_posterior(logit: LogitWeights, density: Matrix, part: Vector) -> float:
    """Of the logit's coefficients, given the VARs and with the indicators summed out."""
    dates, regimes = density.shape
    weights = logit_weights(row_products(logit.covariates, part[:-1].reshape(regimes, -1)), part[-1])
    total, product = 0.0, 1.0
    for t in range(dates):
        # A logarithm is slow, so one serves as many factors as floating point can hold.
        product *= dot(weights[t], density[t], regimes)
        if product < 1e-100:
            total += math.log(product)
            product = 1.0
    for p in range(part.size):
        if logit.prior_sd[p] > 0.0:
            total -= 0.5 * (part[p] / logit.prior_sd[p]) ** 2
    return total + math.log(product)


@kernel
def walk_logit(
    logit: LogitWeights,
    system: System,
    joined: Matrix,
    modes: ModeMap,
    orders: Indices,
    state: Vector,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps of the logit, along the differences between two of the map's examples (ter Braak 2006).

    Strong feedback makes the weights tip abruptly, which leaves narrow valleys that defeat a gradient.
    """
    part, width = state[system.places.rule], logit.covariates.shape[1]
    density = relative_densities(system, state, joined, 1.0)
    # The first trial is the present point, which is always accepted, and so gives the present density.
    trial, current = part.copy(), -np.inf
    for _ in range(_WALKS):
        proposed = _log_posterior(logit, density, trial)
        if accept(proposed - current, rng):
            current = proposed
            copy_into(part, trial)
        copy_into(trial, part)
        order, step = orders[int(rng.random() * len(orders))], jittered_step(0.15, 0.8, rng)
        for sign in (-1.0, 1.0):
            examples = modes.coordinate_examples[pick(modes.share, rng.random())]
            example = int(rng.random() * examples.shape[1])
            for p in range(part.size - 1):
                trial[p] += sign * step * examples[order[p // width], example, p % width]
            trial[-1] += sign * step * examples[0, example, width]

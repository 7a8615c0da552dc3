"""The shocks and the Gaussian log-density of single dates, under any volatility."""

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.kernels.algebra.linalg import log_diagonal, log_product, row_products
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.system import System, unpack


@kernel
def shocks_in_every_regime(values: Matrix, coefs: Array, unmixing: Array) -> Array:
    """(time, regime, shock): the errors of the rows [X Y], turned into shocks. ``coefs`` may be repeated by layer."""
    regimes, size, _ = unmixing.shape
    width, layers = coefs.shape[2], len(coefs) // regimes
    loadings = np.zeros((regimes * size, width + size))
    for k in range(regimes):
        for j in range(size):
            for m in range(size):
                loadings[k * size + j, width + m] = unmixing[k, j, m]
                for i in range(width):
                    loadings[k * size + j, i] -= unmixing[k, j, m] * coefs[k * layers, m, i]
    return row_products(values, loadings).reshape(len(values), regimes, size)


@kernel
def regime_log_densities(system: System, rows: Rows, state: Vector, power: float) -> Matrix:
    """(time, regime): ``power`` times each date's log-density under each regime, less the logs of its weights."""
    coefs, whitener = unpack(system, state)
    shocks = shocks_in_every_regime(rows.regression, coefs, rotated(whitener, rows.rotation))
    size, last_layer = system.equations, rows.weights.shape[1] - 1
    log_density = np.empty((len(shocks), system.regimes))
    for k in range(system.regimes):
        constant = log_diagonal(whitener[k], size) - 0.5 * size * LOG_TWO_PI
        for t in range(len(shocks)):
            squares = 0.0
            for j in range(size):
                squares += (shocks[t, k, j] * rows.weights[t, min(j, last_layer)]) ** 2
            log_density[t, k] = power * (constant - 0.5 * squares)
    return log_density


@kernel
def log_likelihood_on_path(system: System, rows: Rows, state: Vector) -> float:
    """Of the whole sample, given the regimes in ``rows.path``."""
    log_density = regime_log_densities(system, rows, state, 1.0)
    total = system.equations // rows.weights.shape[1] * log_product(rows.weights.reshape(-1))
    for t in range(rows.path.size):
        total += log_density[t, rows.path[t]]
    return total

"""Variances that change on known dates. The volatility's part of a state is the (layer, spell) log variances."""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.variates import log_gamma_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.volatility.paths import shift_level
from creditshocks.kernels.volatility.scales import Evidence, Level


class BreaksPrior(Record):
    # (time,): the spell of each date.
    spells: Indices
    # The standard deviation of each log variance's normal prior.
    sd: float


@kernel
def update_breaks(
    prior: BreaksPrior,
    part: Vector,
    evidence: Evidence,
    level: Level,
    weights: Matrix,
    rng: np.random.Generator,
) -> None:
    """Slice-sample each spell's log variance from its conditional given the shocks, then shift their level."""
    layers, dates = evidence.rates.shape
    spells, sd = prior.spells, prior.sd
    for layer in range(layers):
        path = part.reshape(layers, -1)[layer]
        shapes, rates = np.zeros(path.size), np.zeros(path.size)
        for t in range(dates):
            shapes[spells[t]] += evidence.shape
            rates[spells[t]] += evidence.rates[layer, t]
        for m in range(path.size):
            path[m] -= log_gamma_step(shapes[m], rates[m] * math.exp(-path[m]), path[m] / sd**2, 1.0 / sd**2, rng)
        level.shift[layer] = shift_level(path, 0.0, sd, level.shape[layer], level.rate[layer], rng)
        for t in range(dates):
            weights[t, layer] = math.exp(-0.5 * path[spells[t]])

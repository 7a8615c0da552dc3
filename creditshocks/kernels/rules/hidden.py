"""What the rules with hidden regimes share."""

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import log_densities
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.system import System, unpack

# How often a path is drawn in search of one that gives every regime enough rows.
PATH_TRIES = 1000
# Dates move with the coefficients integrated out in one sweep of so many. More passes would gain less than they cost.
COLLAPSES_EVERY = 4


class PathLimits(Record):
    # The rows that each regime must keep. It is zero under a proper prior.
    fewest_rows: int
    # Whether single dates may move with the coefficients integrated out.
    collapses: bool


@kernel
def regime_log_densities(system: System, state: Vector, joined: Matrix, power: float) -> Matrix:
    """(time, regime): ``power`` times the log-density of each row of [X Y] under each regime's VAR."""
    coefs, whitener = unpack(system, state)
    log_density = np.empty((len(joined), system.regimes))
    log_densities(joined, coefs, whitener, power, log_density)
    return log_density


@borrowing
def fills_regimes(path: Indices, regimes: int, fewest: int) -> bool:
    """Whether ``path`` gives every regime at least ``fewest`` rows."""
    if fewest == 0:
        return True
    for regime in range(regimes):
        count = 0
        for t in range(path.size):
            if path[t] == regime:
                count += 1
        if count < fewest:
            return False
    return True

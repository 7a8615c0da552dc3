"""What the steps of a sweep hand to each other. The data enter a VAR's conditionals through these sums alone."""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.system import System


class Sums(NamedTuple):
    """Where each shock has a volatility of its own, a regime has a *layer* for each shock. Otherwise it has one."""

    # (regime x layer, column, column): the weighted cross-products of [X Y]. (regime,): the dates in each regime.
    moments: Array
    counts: Vector
    # (regime x layer, equation, regressor): the coefficients.
    coefs: Array
    # (regime x layer, equation, equation): the residuals' cross-products.
    scatter: Array
    # (regime, shock, equation): the matrices that turn errors into shocks.
    unmixing: Array


@kernel
def empty_sums(system: System, layers: int) -> Sums:
    count, size, width = system.regimes * layers, system.equations, system.width
    return Sums(
        moments=np.empty((count, width + size, width + size)),
        counts=np.empty(system.regimes),
        coefs=np.zeros((count, size, width)),
        scatter=np.empty((count, size, size)),
        unmixing=np.empty((system.regimes, size, size)),
    )

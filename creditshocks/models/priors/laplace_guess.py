"""A guess at the posterior of a conjugate prior's learned weights, from which the sweep proposes them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.kernels.system import CONJUGATE, System
from creditshocks.lazy import optimize

if TYPE_CHECKING:
    from creditshocks.models.priors.parameters import Parameters

# With more weights than this the guess takes long to find, and few of its proposals would be accepted.
_MOST_WEIGHTS = 24
# The logs of the weights stay this near to where they start. The curvature is measured over the second distance.
_REACH, _STEP = 12.0, 0.1


def with_guess(on: "Parameters", moments: Array, counts: Vector) -> System:
    """The system with Laplace's approximation for rows that have these ``moments``, if there is a usable one."""
    learned = np.flatnonzero(on.hyper_rate > 0)
    if on.system.form != CONJUGATE or not 0 < len(learned) <= _MOST_WEIGHTS:
        return on.system
    shape, rate, hyper = on.hyper_shape[learned], on.hyper_rate[learned], on.hyper.copy()

    def loss(logs: Vector) -> float:
        hyper[learned] = np.exp(logs)
        return float(rate @ hyper[learned] - shape @ logs - on.evidence(moments, counts, hyper))

    first = np.log(on.hyper[learned])
    with np.errstate(invalid="ignore"):
        bounds = np.column_stack([first - _REACH, first + _REACH])
        mode = optimize.minimize(loss, first, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-4}).x
        steps, least = _STEP * np.eye(len(learned)), loss(mode)
        curvature = np.diag([loss(mode + step) + loss(mode - step) - 2 * least for step in steps])
        for a, b in zip(*np.tril_indices(len(learned), -1), strict=True):
            both = loss(mode + steps[a] + steps[b]) + loss(mode - steps[a] - steps[b]) - 2 * least
            curvature[a, b] = curvature[b, a] = (both - curvature[a, a] - curvature[b, b]) / 2
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).min() <= 0:
        return on.system
    root = np.ascontiguousarray(np.linalg.cholesky(curvature) / _STEP)
    return replace(on.system, conjugate=replace(on.system.conjugate, guessed=learned, guess_mean=mode, guess_root=root))

"""The horseshoe. In group g, local = (scale[g] lambda)^2, where the scale and each lambda are standard half-Cauchy."""

import math

import numpy as np

from creditshocks.kernels.algebra.regression import Layout, Regression
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.priors.moves import offer_local, offer_rescaled
from creditshocks.kernels.records import NoSettings


@inlined
def _log_prior_ratio(scale: float, factor: float) -> float:
    """Of the half-Cauchy and the Jacobian, when ``scale`` is multiplied by ``factor``."""
    return math.log(factor * (1.0 + scale**2) / (1.0 + (factor * scale) ** 2))


@borrowing
def _random_factor(step: float, rng: np.random.Generator) -> float:
    """One step of a random walk in logs."""
    return math.exp(step * rng.standard_normal())


@kernel
def update_horseshoe(prior: NoSettings, layout: Layout, regression: Regression, rng: np.random.Generator) -> None:
    """Draw each local variance given its coefficient, then each group's scale given its local variances.

    A half-Cauchy's square is a mixture of inverse Gammas (Makalic and Schmidt 2016, IEEE Signal Processing Letters 23).
    With a mixing variable ``rate``, which is drawn afresh each time so that a state need not hold it::

        rate | local             ~  Exponential(1 + scale^2 / local)
        local | rate, deviation  ~  InverseGamma(1, scale^2 rate + deviation^2 / (2 base))
    """
    groups, local, scale = layout.groups, regression.local, regression.scale
    trial = np.empty(local.size)
    for g in range(scale.size):
        members, square = groups.members[groups.start[g] : groups.stop[g]], scale[g] ** 2
        for p in members:
            rate = rng.standard_exponential() / (1.0 + square / local[p])
            local[p] = (
                square * rate + 0.5 * regression.deviation[p] ** 2 / layout.base[p]
            ) / rng.standard_exponential()
            if layout.stability.lagged == 0:
                # Then a local variance from the prior is offered, with the coefficient integrated out.
                offer_local(layout, regression, p, square * math.tan(0.5 * math.pi * rng.random()) ** 2, rng)

        # A random walk of the scale, with the local variances held.
        step = 3.0 / math.sqrt(members.size + 1.0)
        factor = _random_factor(step, rng)
        log_ratio = _log_prior_ratio(scale[g], factor)
        for p in members:
            log_ratio += math.log(factor * (local[p] + square) / (local[p] + factor**2 * square))
        if accept(log_ratio, rng):
            scale[g] *= factor

        # Another, with each lambda held, so that the local variances and the coefficients move along.
        factor = _random_factor(jittered_step(0.15, 1.0, rng), rng)
        for p in members:
            trial[p] = local[p] * factor**2
        if offer_rescaled(layout, regression, members, trial, _log_prior_ratio(scale[g], factor), rng):
            scale[g] *= factor

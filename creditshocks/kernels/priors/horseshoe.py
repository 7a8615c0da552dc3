"""Updates of the horseshoe's scales. In group g, local = (scale[g] lambda)^2, with both standard half-Cauchy.

A half-Cauchy's square is a mixture of inverse Gammas (Makalic and Schmidt 2016, IEEE Signal Processing Letters 23).
The mixing variable is drawn afresh each time, so a state need not hold it.
"""

import math

import numpy as np

from creditshocks.kernels.algebra.regression import Layout, Regression
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors.moves import carry, offer_local

HORSESHOE = 1


@kernel
def update_horseshoe(layout: Layout, at: Regression, rng: np.random.Generator) -> None:
    """Each local twice, then each group's scale twice: with the locals held, and with all carried along."""
    local, scale, base = at.local, at.scale, layout.normal[1]
    moved, shift = np.empty((2, local.size)), np.empty_like(at.score)
    for g in range(scale.size):
        members, square = layout.members[layout.groups[0, g] : layout.groups[1, g]], scale[g] ** 2
        for p in members:
            rate = rng.standard_exponential() / (1.0 + square / local[p])
            local[p] = (square * rate + 0.5 * at.deviation[p] ** 2 / base[p]) / rng.standard_exponential()
            if layout.lagged == 0:
                offer_local(layout, at, p, square * math.tan(0.5 * math.pi * rng.random()) ** 2, rng)
        for held in (True, False):
            step = 3.0 / math.sqrt(members.size + 1.0) if held else jittered_step(0.15, 1.0, rng)
            factor = math.exp(step * rng.standard_normal())
            old, new = scale[g] ** 2, (factor * scale[g]) ** 2
            log_ratio = math.log(factor * (1.0 + old) / (1.0 + new))
            for p in members:
                moved[0, p] = local[p] * factor**2
                if held:
                    log_ratio += math.log(factor * (local[p] + old) / (local[p] + new))
            if accept(log_ratio, rng) if held else carry(layout, at, members, log_ratio, moved, shift, rng):
                scale[g] *= factor

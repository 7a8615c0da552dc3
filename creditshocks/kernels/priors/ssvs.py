"""Updates of the spike-and-slab indicators. A local is one if its coefficient is included, and the spike's if not.

A group's scale is its probability of inclusion. ``hyper`` holds the spike's local, and the two parameters of that
probability's Beta prior, which are zero where it is fixed.
"""

import math

import numpy as np

from creditshocks.kernels.algebra.regression import Layout, Regression
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors.moves import offer_local

SPIKE_AND_SLAB = 2


@kernel
def update_ssvs(layout: Layout, at: Regression, rng: np.random.Generator) -> None:
    """Each indicator given its coefficient and then with it integrated out, then each group's probability."""
    local, chance, hyper = at.local, at.scale, layout.hyper
    for g in range(chance.size):
        members, spike, included = layout.members[layout.groups[0, g] : layout.groups[1, g]], hyper[0, g], 0
        for p in members:
            squared = at.deviation[p] ** 2 / layout.normal[1, p]
            odds_against = (1.0 - chance[g]) / math.sqrt(spike) * math.exp(0.5 * squared * (1.0 - 1.0 / spike))
            local[p] = 1.0 if rng.random() * (chance[g] + odds_against) < chance[g] else spike
            if layout.lagged == 0:
                offer_local(layout, at, p, 1.0 if rng.random() < chance[g] else spike, rng)
            included += local[p] == 1.0
        if hyper[1, g] > 0.0:
            inside = rng.standard_gamma(hyper[1, g] + included)
            chance[g] = inside / (inside + rng.standard_gamma(hyper[2, g] + members.size - included))

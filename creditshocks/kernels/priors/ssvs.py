"""Stochastic search variable selection. A local variance is one if its coefficient is included, and the spike's if not.

A group's scale is its probability of inclusion.
"""

import math

import numpy as np

from creditshocks.kernels.algebra.regression import Layout, Regression
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.priors.moves import offer_local
from creditshocks.kernels.records import Record


class SpikeAndSlab(Record):
    # The local variance of a coefficient that is left out.
    spike: float
    # Whether the probability of inclusion is learned, and its Beta prior.
    learns_inclusion: bool
    prior_included: float
    prior_excluded: float


@kernel
def update_ssvs(prior: SpikeAndSlab, layout: Layout, regression: Regression, rng: np.random.Generator) -> None:
    """Draw each indicator from its Bernoulli conditional, then each probability of inclusion from its Beta conditional.

    The conditionals are those of George, Sun and Ni (2008, Journal of Econometrics 142). Each indicator also gets a
    move with its coefficient integrated out.
    """
    groups, local, chance, spike = layout.groups, regression.local, regression.scale, prior.spike
    for g in range(chance.size):
        members, included = groups.members[groups.start[g] : groups.stop[g]], 0
        for p in members:
            squared = regression.deviation[p] ** 2 / layout.base[p]
            odds_against = (1.0 - chance[g]) / math.sqrt(spike) * math.exp(0.5 * squared * (1.0 - 1.0 / spike))
            local[p] = 1.0 if rng.random() * (chance[g] + odds_against) < chance[g] else spike
            if layout.stability.lagged == 0:
                offer_local(layout, regression, p, 1.0 if rng.random() < chance[g] else spike, rng)
            if local[p] == 1.0:
                included += 1
        if prior.learns_inclusion:
            inside = rng.standard_gamma(prior.prior_included + included)
            outside = rng.standard_gamma(prior.prior_excluded + members.size - included)
            chance[g] = inside / (inside + outside)

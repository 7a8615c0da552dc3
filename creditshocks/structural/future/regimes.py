"""Each regime's probability after the sample, with no scenario."""

import numpy as np

from creditshocks.arrays import Array
from creditshocks.kernels.structural.outlooks import average_chances
from creditshocks.kernels.structural.paths import MARKOV
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.simulation import (
    Table,
    check_no_overflow,
    dynamics_of,
    loudness_of,
    outside_scale,
    outside_values,
    plain,
    rule_offset,
)

# The paths that are simulated for each draw.
_PATHS = 200


def future_probabilities(
    reduced: ReducedForm, last: Array, steps: int, exog: Table | None, outside: Table | None, rng: np.random.Generator
) -> Array:
    """(chain, draw, step, regime), given each draw's probabilities (chain, draw, regime) on the ``last`` date."""
    sample, regimes = reduced.sample, reduced.coefs.shape[2]
    dates, values, terms = len(sample.index), outside_values(reduced, steps, outside), reduced.future_terms(steps, exog)
    offset, factor = rule_offset(reduced, values, dates, dates + steps), reduced.factor
    from_outside = outside_scale(reduced, values, dates, dates + steps)
    found = np.empty((*reduced.shape, steps, regimes))
    for draw in np.ndindex(reduced.shape):
        # Each column of uniform numbers is spread evenly, which takes out most of the simulation's noise.
        evenly = (np.arange(_PATHS)[:, None] + rng.random(1 + steps)) / _PATHS
        uniforms = rng.permuted(evenly, axis=0)
        memories = np.tile(reduced.memory[draw][-1], (_PATHS, 1))
        if reduced.rule.link == MARKOV:
            memories = np.eye(regimes)[last[draw].cumsum()[:-1].searchsorted(uniforms[:, 0])]
        noise = rng.standard_normal((_PATHS, steps, len(sample.series))) * from_outside[draw]
        if reduced.volatility:
            noise *= reduced.volatility.picked(draw).ahead(np.full(_PATHS, dates), steps, rng)
        loudness = loudness_of(sample, reduced.slopes[draw])
        dynamics = dynamics_of(reduced.coefs, reduced.rule, draw, terms, offset[draw], loudness)
        history, impact = plain(reduced.data(draw)[-sample.presample :]), plain(factor[draw])
        average_chances(found[draw], history, plain(memories), dynamics, impact, noise, plain(uniforms[:, 1:]))
    check_no_overflow(found, "forecasts")
    return found

"""Jumps between modes one at a time, on maps that are rough on purpose."""

from dataclasses import replace

import numpy as np

from creditshocks.kernels.jumps.acceptance import jump_between_modes
from creditshocks.models.modes import ModeMapper, k_means


def rough_jumps(engine, states, rng, modes=12):
    """Mapped from a few states, and then spoilt: the modes differ in all that a jump carries."""
    mapper = ModeMapper(engine)
    chances = engine.given_states(states).regimes.smoothed[0]
    members = k_means(chances.reshape(len(states), -1), modes)
    jumps = mapper.jumps(mapper.draw(states, members, rng.dirichlet(np.full(len(members), 2.0))))
    own = jumps.modes
    own.size[:] = 1e3
    own.log_local_mean[:] = rng.normal(-1.5, 0.5, own.log_local_mean.shape)
    own.log_local_sd[:] = rng.uniform(0.9, 1.2, own.log_local_sd.shape)
    own.volatility_mean[:] += 0.3 * rng.standard_normal(own.volatility_mean.shape)
    own.rates[:] *= np.exp(0.3 * rng.standard_normal(own.rates.shape))
    return replace(jumps, tries=2)


def jump(rounds, jumps):
    """From the chain's state and its present regimes. Returns the new log-likelihood, or NaN if it stays."""
    engine = rounds.engine
    blocks = engine.parameters.system, engine.rule.steps, engine.volatility.process
    return jump_between_modes(*blocks, jumps, rounds.rows(), rounds.volatility.part, rounds.parts.model, rounds.rng)

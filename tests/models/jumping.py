"""Jumps between modes one at a time, on maps that are rough on purpose."""

from dataclasses import replace

import numpy as np

import creditshocks as cs
from creditshocks.kernels.jumps.acceptance import jump_between_modes
from creditshocks.kernels.jumps.annealing import jump_gradually
from creditshocks.models.modes import ModeMapper, k_means
from tests.economies import noise

# Models of a sample so short that a chain needs no jumps.
DATA, priors, volatility = noise(14), cs.priors, cs.volatility
POOLED = priors.NormalGamma(global_prior=(6, 1), degrees_of_freedom=8, intercept_sd=0.5)
RULES = {
    "threshold": lambda **given: cs.ThresholdVAR(DATA, 1, threshold_variable="a", delay=(1, 2), trim=0.25, **given),
    "markov": lambda **given: cs.MarkovSwitchingVAR(DATA, 1, **given),
    "markov on a covariate": lambda **given: cs.MarkovSwitchingVAR(DATA, 1, transition_covariates="a", **given),
    "mixture": lambda **given: cs.MixtureVAR(DATA, 1, weight_covariates=["a"], **given),
    "smooth transition": lambda **given: cs.SmoothTransitionVAR(DATA, 1, transition_variable="a", **given),
}
VOLATILITIES = {
    "constant": volatility.Constant(),
    "common": volatility.Common(),
    "outliers": volatility.Common(outliers=True, outlier_prior=(2, 10)),
    "student t": volatility.StudentT(degrees_prior=(3, 0.5)),
    "episode": volatility.Episode("1982Q1", periods=2),
    "covariates": volatility.Common(covariates=["a", "b"], slope_sd=0.8),
    "by shock": volatility.Stochastic(outliers=True, outlier_prior=(2, 10)),
}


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
    return replace(jumps, tries=2, steps_per_root_date=0.0)


def jump(rounds, jumps):
    """From the chain's state and its present regimes. Returns the new log-likelihood, or NaN if it stays."""
    engine = rounds.engine
    system, process = engine.parameters.system, engine.volatility.process
    chain = rounds.rows(), rounds.volatility.part, rounds.parts.model, rounds.rng
    if jumps.is_gradual:
        return jump_gradually(system, process, jumps, *chain)
    return jump_between_modes(system, engine.rule.steps, process, jumps, *chain)

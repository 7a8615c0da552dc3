"""One loud episode (Lenza and Primiceri 2022). Its part of a state is the free scales, and last the decay."""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.volatility.scales import Evidence, Guide, Level, carry_number

# The Metropolis steps that each number gets in a sweep.
_WALKS = 2


class EpisodePrior(Record):
    # (time,): the dates since the episode began, which are negative before it.
    elapsed: Indices
    # The decay's Beta prior.
    decay_a: float
    decay_b: float


@kernel
def update_episode(
    prior: EpisodePrior,
    part: Vector,
    evidence: Evidence,
    level: Level,
    weights: Matrix,
    rng: np.random.Generator,
) -> None:
    """Metropolis steps of each free scale and of the decay, given the shocks."""
    shape, rates, free = evidence.shape, evidence.rates[0], part.size - 1
    current = _log_posterior(prior, part, rates, shape, weights)
    for _ in range(_WALKS):
        for i in range(part.size):
            old, walk = part[i], math.exp(jittered_step(0.2, 3.0, rng) * rng.standard_normal())
            if i < free:
                part[i] = 1.0 + (old - 1.0) * walk
            else:
                part[i] = old * walk / (1.0 + old * (walk - 1.0))
            proposed = _log_posterior(prior, part, rates, shape, weights)
            if accept(proposed - current, rng):
                current = proposed
            else:
                part[i] = old
    # This leaves the weights at the values that stand.
    _log_posterior(prior, part, rates, shape, weights)


@kernel
def _log_posterior(prior: EpisodePrior, part: Vector, rates: Vector, shape: float, weights: Matrix) -> float:
    """On the scales of log(scale - 1) and logit(decay). Fills ``weights``."""
    scales, decay, elapsed = part[:-1], part[-1], prior.elapsed
    total = prior.decay_a * math.log(decay) + prior.decay_b * math.log1p(-decay)
    for i in range(scales.size):
        total += math.log(scales[i] - 1.0) - 2.0 * math.log(scales[i])
    excess = 0.0
    for t in range(max(-elapsed[0], 0), rates.size):
        excess = scales[elapsed[t]] - 1.0 if elapsed[t] < scales.size else excess * decay
        weights[t, 0] = 1.0 / (1.0 + excess)
        total -= 2.0 * shape * math.log1p(excess) + rates[t] * weights[t, 0] ** 2
    return total


@kernel
def carry_episode(
    prior: EpisodePrior,
    guide: Guide,
    part: Vector,
    weights: Matrix,
    noise: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The free scales and the decay keep their distances from the guide's."""
    free = part.size - 1
    for i in range(free):
        part[i] = 1.0 + math.exp(carry_number(guide, i, np.log(part[i] - 1.0), noise, redraw))
    odds = math.exp(carry_number(guide, free, np.log(part[free] / (1.0 - part[free])), noise, redraw))
    part[free] = odds / (1.0 + odds)
    # With no shocks, the posterior is the prior.
    return _log_posterior(prior, part, np.zeros(len(weights)), 0.0, weights)

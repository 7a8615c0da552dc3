"""The prior on the differences between regimes, as :mod:`creditshocks.structural.narrowing` asks for it."""

from functools import partial

import numpy as np

from creditshocks.arrays import Array, Indices, Values
from creditshocks.models.priors.parameters import Parameters
from creditshocks.structural.narrowing import RegimePrior


def regime_prior(on: Parameters, values: Values) -> RegimePrior | None:
    """For a posterior with these (chain, draw, ...) ``values``. None if no lag has one of our priors in each regime."""
    coefs, prior = on.coefs, on.prior
    if on.regimes == 1 or not ((coefs.owner < on.regimes) & (coefs.regressor < on.lagged)).any():
        return None
    if not prior.proper:
        return RegimePrior(apart="", can_pool=False, is_flat=True, redraw=None)
    needed = ["covariance", *on.learned, *(f"{coefs.name}_{part}" for part in coefs.scale_dims)]
    redraw = None
    if set(needed) <= set(values):
        redraw = partial(_with_prior_differences, on, {name: values[name] for name in needed})
    apart = "" if on.centre.size else prior.briefly()
    # Every prior has the attribute, but only those that can pool take it as an argument.
    takes_pooled = "pooled" in vars(prior)
    return RegimePrior(apart, can_pool=takes_pooled and not prior.pooled, is_flat=False, redraw=redraw)


def _with_prior_differences(
    on: Parameters, values: Values, place: Indices, coefs: Array, rng: np.random.Generator
) -> Array:
    """``coefs`` (draw, regime, equation, regressor) with their average over the regimes kept, and new differences.

    The differences come from the prior, given whatever scales it has learned in the draws at the flat ``place``.
    """
    at, draws = np.unravel_index(place, values["covariance"].shape[:2]), len(place)
    own = {name: value[at] for name, value in values.items()}
    root = np.linalg.cholesky(own["covariance"]) / on.scaling.spread[:, None]
    raw, local = rng.standard_normal((draws, on.coefs.size)), on.coefs.write_scales(own, draws).local
    deviation = on.prior.from_raw(on, raw, local, on.hyperparameters_in(own, draws), root)
    drawn = on.in_units(on.coefs.spread_out(on.coefs.mean + deviation), np.zeros((draws, 0)))

    # A regime that lacks a coefficient has no part in its average, and keeps what it has.
    has = on.free / np.maximum(on.free.sum(axis=0), 1)
    average = (has * (coefs - drawn)).sum(axis=1, keepdims=True)
    return np.where(on.free, drawn + average, coefs)

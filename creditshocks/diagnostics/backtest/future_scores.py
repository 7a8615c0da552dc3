"""Leave-future-out scores: the density of each date under a posterior that has seen only the dates before it."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.compat import InferenceData, groups_of, leave_future_out, values_of
from creditshocks.diagnostics.backtest.refits import Refits
from creditshocks.diagnostics.mixing import rhat_and_ess

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine


def pointwise_likelihood(engine: "VAREngine", idata: InferenceData) -> Array:
    """The log-likelihood log p(y[t] | the past) of each date of the engine's sample: (chain, draw, time)."""
    return engine.log_likelihood(values_of(groups_of(idata)["posterior"])).to_numpy()


def pareto_limit(draws: int) -> float:
    """The highest Pareto k at which importance sampling with so many draws is reliable (Vehtari et al. 2024)."""
    return min(1 - 1 / np.log10(max(draws, 10)), 0.7)


def likelihood_given(refits: Refits, count: int) -> Array:
    """The log-likelihood (chain, draw, time) of every date, under the posterior given the first ``count`` dates."""
    fit, whole = refits.fit(count), refits.model.engine.sample
    # The shortened model's own engine knows what its thresholds, smoothness, principal component and slopes mean.
    own = fit.model.engine.sample
    dummies, exog = whole.dummies[own.dummies.columns], whole.exog[own.exog.columns]
    engine = fit.model.engine.on(
        replace(whole, dummies=dummies, exog=exog, volatility_covariates=own.volatility_covariates)
    )
    return pointwise_likelihood(engine, fit.idata)


def stretches(refits: Refits, first: int, exact: bool) -> list[tuple[int, int]]:
    """The runs of dates, each begun by a refit, that can be scored independently.

    Reweighting cannot add a coefficient, so a new run begins after the first date on which a dummy or regressor is
    not zero, and after the first of each episode or spell of a volatility.
    """
    sample = refits.model.engine.sample
    stop = len(sample.index)
    turns = refits.model.engine.volatility.model.turning_points(sample)
    beginnings = (np.hstack([sample.dummies, sample.exog]) != 0).argmax(axis=0)
    breaks = range(stop) if exact else (1 + np.append(beginnings, turns)).tolist()
    return list(pairwise(sorted({first, stop, *(date for date in breaks if date > first)})))


def score_stretch(refits: Refits, first: int, stop: int) -> tuple[Vector, list[float]]:
    """The scores of those dates, and for each refit the R-hat of its log-likelihood."""
    r_hats = []

    def refit(count: int) -> Array:
        log_likelihood = likelihood_given(refits, count)
        total = log_likelihood[..., :count].sum(axis=-1, keepdims=True)
        (r_hat,), _ = rhat_and_ess(total)  # NaN for a single chain
        r_hats.append(float(r_hat))
        return log_likelihood

    limit = pareto_limit(refits.options["draws"] * refits.options["chains"])
    return leave_future_out(refit, first, stop, limit), r_hats

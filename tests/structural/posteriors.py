"""Reduced forms built by hand, so that the structural layer is tested apart from any sampler."""

import numpy as np
import pandas as pd
from scipy.special import softmax
from scipy.stats import invwishart

from creditshocks.data.sample import prepare_sample
from creditshocks.kernels.structural.paths import BLEND, LARGEST, MARKOV, MIXTURE
from creditshocks.structural.reduced_form import ReducedForm, RegimeRule

SERIES = ["gdp", "credit", "rate"]
LAGS = np.array([[0.5, 0.1, -0.2, 0.1, 0, 0], [0.2, 0.4, -0.3, 0, 0.2, 0], [0.2, 0.1, 0.6, 0, 0, 0.1]])
IMPACT = np.array([[1.0, 0.3, -0.4], [0.5, 0.9, -0.3], [0.2, 0.1, 0.7]])
LINKS = {"threshold": LARGEST, "markov": MARKOV, "mixture": MIXTURE, "blend": BLEND}
TRANSITION = np.array([[0.9, 0.1], [0.3, 0.7]])


def table(values, columns):
    return pd.DataFrame(values, pd.period_range("1980Q1", periods=len(values), freq="Q"), columns)


def simulate(periods=120, seed=0):
    """Data from LAGS and IMPACT, and the shocks behind them."""
    shocks = np.random.default_rng(seed).standard_normal((periods, 3))
    values = np.zeros((periods + 2, 3))
    for t in range(periods):
        values[t + 2] = 0.1 + LAGS @ np.r_[values[t + 1], values[t]] + IMPACT @ shocks[t]
    return table(values[2:], SERIES), table(shocks, ["demand", "supply", "policy"])


def least_squares(sample):
    coefs = np.linalg.lstsq(sample.regressors, sample.observed)[0].T
    residuals = sample.observed - sample.regressors @ coefs.T
    return coefs, residuals.T @ residuals, len(residuals) - coefs.shape[1]


def repeated(sample, coefs, covariance, shape=(1, 1)):
    """Every draw has the same parameters."""
    return ReducedForm.linear(sample, np.tile(coefs, (*shape, 1, 1)), np.tile(covariance, (*shape, 1, 1)))


def point(data, lags=2, shape=(1, 1), **options):
    """Every draw is the least-squares estimate."""
    sample = prepare_sample(data, lags, **options)
    coefs, squares, freedom = least_squares(sample)
    return repeated(sample, coefs, squares / freedom, shape)


def flat(data, lags=2, shape=(2, 50), seed=0, **options):
    """Exact draws under the flat prior."""
    sample, rng = prepare_sample(data, lags, **options), np.random.default_rng(seed)
    coefs, squares, freedom = least_squares(sample)
    covariance = invwishart.rvs(freedom, squares, size=np.prod(shape), random_state=rng).reshape(*shape, *squares.shape)
    spread = np.linalg.inv(np.linalg.qr(sample.regressors, mode="r"))
    noise = np.linalg.cholesky(covariance) @ rng.standard_normal((*shape, *coefs.shape)) @ spread.T
    return ReducedForm.linear(sample, coefs + noise, covariance)


def switching(linear, kind, equal=False, seed=0):
    """Two regimes: "calm" is ``linear``, and "stress" has weaker lags and larger errors unless ``equal``.

    Stress follows a high last series, or a high outside series if the sample has one.
    """
    sample, shape, link = linear.sample, linear.shape, LINKS[kind]
    rng = np.random.default_rng(seed)
    coefs, covariance = linear.coefs.repeat(2, axis=2), linear.covariance.repeat(2, axis=2)
    if not equal:
        coefs[:, :, 1] *= 0.5
        if link != BLEND:
            covariance[:, :, 1] = 2 * covariance[:, :, 1] + np.diag(np.diag(covariance[0, 0, 0]))
    rule = RegimeRule.blank(link, shape, 2, 1, sample)
    if link == MARKOV:
        rule.feedback[:] = np.log(TRANSITION).T
    else:
        (rule.outside_loadings if sample.outside.shape[1] else rule.loadings)[:, :, 1, 0, -1] = 1.5
        rule.intercept[:, :, 1] = -0.6
        rule.feedback[:, :, 1, 1] = 0.8 * (link == MIXTURE)
    offset = rule.offset(sample.outside.to_numpy(dtype=float), sample.presample)
    weights, memory = np.zeros((2, *shape, len(sample.index), 2))
    last = np.broadcast_to([1.0, 0.0], (*shape, 2))
    for t, before in enumerate(sample.values[sample.presample - 1 : -1]):
        scores = offset[:, :, t] + rule.loadings[..., 0, :] @ before + (rule.feedback @ last[..., None])[..., 0]
        chances = softmax(scores, axis=-1)
        stress = chances[..., 1] > (0.5 if link == LARGEST else rng.random(shape))
        weights[:, :, t] = chances if link == BLEND else np.eye(2)[stress.astype(int)]
        last = memory[:, :, t] = chances if link == MIXTURE else weights[:, :, t]
    return ReducedForm(sample, ("calm", "stress"), coefs, covariance, rule, weights, memory)


def of_kind(linear, kind):
    return linear if kind == "linear" else switching(linear, kind)


KINDS = ["linear", *LINKS]

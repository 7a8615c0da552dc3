"""The features by which hidden regimes can be told apart. Each function returns (chain, draw, regime)."""

from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array
from creditshocks.data.arguments import position
from creditshocks.dims import IMPUTED
from creditshocks.errors import SpecificationError

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit

FEATURES = ("variance", "mean", "intercept", "persistence", "share")

# Added to probabilities, so that an average over an empty regime does not divide by zero.
_TINY = 1e-300


def of_system(fit: "Fit", feature: str) -> Array:
    """A feature of the VAR as a whole."""
    if feature == "variance":
        covariance = fit._values["covariance"]
        log_determinant = np.linalg.slogdet(covariance).logabsdet
        return np.asarray(np.exp(log_determinant / covariance.shape[-1]))
    if feature == "persistence":
        return _probability_of_staying(fit)
    raise SpecificationError(f"The {feature} belongs to one series. Name it in `series`.")


def of_series(fit: "Fit", feature: str, series: str) -> Array:
    """A feature of one series' equation, or else the series' mean over the dates of each regime."""
    values, sample = fit._values, fit._engine.sample
    own = position(series, sample.series, "series")
    if feature == "variance":
        return values["covariance"][..., own, own]
    if feature == "persistence":
        return values["lag_coefs"][..., own, own].sum(axis=-1)
    if feature == "intercept":
        return values["exog_coefs"][..., own, position("const", list(sample.terms.columns), "feature")]
    return _mean_by_regime(fit, sample.completed(values.get(IMPUTED))[..., sample.presample :, own])


def loudness(fit: "Fit") -> Array:
    """The mean of the shocks' log scales over the dates of each regime."""
    return _mean_by_regime(fit, np.log(fit._engine.given(fit._values).scale).mean(axis=-1))


def _mean_by_regime(fit: "Fit", dated: Array) -> Array:
    """Of (..., time) numbers, with each date weighted by the regime's probability."""
    weights = fit.regime_probabilities().to_numpy() + _TINY
    return np.asarray((dated[..., None, :] @ weights)[:, :, 0] / weights.sum(axis=2))


def _probability_of_staying(fit: "Fit") -> Array:
    """The transition matrix's diagonal. A mixture has none, so there it is how often a regime follows itself."""
    if "transition" in fit._values:
        return np.diagonal(fit._values["transition"], axis1=-2, axis2=-1)
    probabilities = fit.regime_probabilities().to_numpy()
    today, yesterday = probabilities[:, :, 1:], probabilities[:, :, :-1]
    return np.asarray((today * yesterday).sum(axis=2) / (yesterday.sum(axis=2) + _TINY))

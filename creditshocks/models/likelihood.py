"""What a model's draws say of its sample: densities, regimes, residuals and simulated data."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Values
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.lazy import special
from creditshocks.models.named import stacked
from creditshocks.structural.reduced_form import ReducedForm, VolatilityPath
from creditshocks.structural.simulation import simulate_sample

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine


def normal_log_density(residuals: Array, covariance: Array) -> Array:
    """(..., time) from residuals (..., time, equation)."""
    root = np.linalg.cholesky(covariance)
    standard = residuals @ np.linalg.inv(root).mT
    constant = (np.log(np.diagonal(root, axis1=-2, axis2=-1)) + 0.5 * LOG_TWO_PI).sum(axis=-1)
    return -0.5 * np.einsum("...j,...j->...", standard, standard) - constant[..., None]


class Likelihood:
    """An engine's sample under (chain, draw, ...) values. Every array starts with (chain, draw)."""

    def __init__(self, engine: "VAREngine", values: Values) -> None:
        self.engine, self.rule, self.sample, self.values = engine, engine.rule, engine.sample, values
        self.coefs, self.covariance = stacked(values)
        self.shape = self.coefs.shape[:2]
        self.scale = np.broadcast_to(engine.volatility.scale(values), (*self.shape, len(self.sample.index)))

    def errors(self) -> list[Array]:
        """For each regime (time, equation): the errors had it held, over the volatility."""
        errors = self.rule.blend(self.values, self.rule.residuals(self.values, self.coefs))
        return [own / self.scale[..., None] for own in errors] if self.engine.volatility.varies else errors

    @cached_property
    def density(self) -> Array:
        """(time, regime): the log-density of each observation under each regime."""
        each = [normal_log_density(own, self.covariance[:, :, k]) for k, own in enumerate(self.errors())]
        return np.stack(each, axis=-1) - len(self.sample.series) * np.log(self.scale)[..., None]

    @cached_property
    def regimes(self) -> Regimes:
        return self.rule.infer(self.values, self.density)

    def quantile_residuals(self) -> Array:
        """(time, series): the normal quantile of each observation in its one-step predictive."""
        sd = np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))
        standard = np.array([own / sd[:, :, k, None] for k, own in enumerate(self.errors())])
        weights = np.moveaxis(self.regimes.predicted, -1, 0)[..., None]
        below, above = (special.logsumexp(special.log_ndtr(sign * standard), b=weights, axis=0) for sign in (1, -1))
        return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))

    def one_step(self, rng: np.random.Generator) -> Array:
        """(time, series): a draw of each date, given the data before it."""
        chosen = (rng.random((*self.scale.shape, 1)) > self.regimes.predicted.cumsum(axis=-1)[..., :-1]).sum(axis=-1)
        errors, root = self.errors(), np.linalg.cholesky(self.covariance)
        noise = rng.standard_normal(errors[0].shape)
        change = sum((chosen == k)[..., None] * (noise @ root[:, :, k].mT - own) for k, own in enumerate(errors))
        return self.rule.observed + self.scale[..., None] * change

    def paths(self, rng: np.random.Generator) -> Array:
        """(time, series): the whole sample simulated again, from the presample."""
        scores, root = self.rule.scores(self.values, self.shape), np.linalg.cholesky(self.covariance)
        return simulate_sample(self.sample, self.coefs, root, scores, self.scale, rng)

    def reduced_form(self, names: tuple[str, ...] | None, rng: np.random.Generator) -> ReducedForm:
        """With a path of regimes drawn for each draw."""
        volatility, scores = self.engine.volatility, self.rule.scores(self.values, self.shape)
        ones = np.broadcast_to(1.0, (*self.scale.shape, 1))
        weights, memory = self.rule.draw_weights(self.values, self.regimes, rng) if names else (ones, ones)
        own = {name: self.values[name] for name in volatility.dims}
        path = VolatilityPath(self.scale, own, volatility.model.simulate) if volatility.varies else None
        return ReducedForm(self.sample, names, self.coefs, self.covariance, scores, weights, memory, path)

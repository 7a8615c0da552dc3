"""What a model's draws say of its sample: densities, regimes, residuals and simulated data."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Indices, Values
from creditshocks.dims import IMPUTED, TIME_EFFECT
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.algebra.covariance import LOG_TWO_PI
from creditshocks.lazy import special
from creditshocks.models.named import stacked
from creditshocks.models.priors.regime_prior import regime_prior
from creditshocks.models.rules.abilities import BlendsRegimes
from creditshocks.models.rules.hidden import Hidden
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.simulation import simulate_sample
from creditshocks.structural.volatility import TYPICAL, VolatilityPath, deviations

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

# Numbers in the largest working array of a chunk.
_WORKSPACE = 2_000_000


class Likelihood:
    """An engine's sample under (chain, draw, ...) values. Every array starts with (chain, draw)."""

    def __init__(self, engine: "VAREngine", values: Values) -> None:
        self.volatility, self.rule, self.sample, self.values = engine.volatility, engine.rule, engine.sample, values
        self.engine, self.imputed, covariance = engine, values.get(IMPUTED), values["covariance"]
        self.covariance = covariance if covariance.ndim == 5 else covariance[:, :, None]
        self.shape, self.foresight = covariance.shape[:2], partial(_foresee, engine, values)

    @cached_property
    def coefs(self) -> Array:
        """(regime, equation, regressor)."""
        return stacked(self.values)[0]

    def collect(self, compute: Callable[["Likelihood"], Array]) -> Array:
        """``compute`` of a few draws at a time, so that the result is the only large array."""
        each = self.covariance[:, 0, :, 0].size * max(self.sample.regressors.shape)
        step, result = int(np.clip(_WORKSPACE / each, 1, 100)), None
        if self.shape[1] <= step:
            return compute(self)
        for first in range(0, self.shape[1], step):
            at = np.s_[:, first : first + step]
            found = compute(Likelihood(self.engine, {name: value[at] for name, value in self.values.items()}))
            result = np.empty((*self.shape, *found.shape[2:])) if result is None else result
            result[at] = found
        assert result is not None
        return result

    @cached_property
    def scale(self) -> Array:
        """(time, layer)."""
        return np.broadcast_to(
            self.volatility.scale(self.values), (*self.shape, len(self.sample.index), self.volatility.layers)
        )

    @property
    def slopes(self) -> Array:
        """(layer, covariate): of the log variances."""
        slopes = self.volatility.slopes(self.values)
        return np.broadcast_to(slopes, (*self.shape, *slopes.shape[-2:]))

    @cached_property
    def impact(self) -> Array:
        """(regime, equation, shock) at a scale of one."""
        return self.volatility.impact(self.values, self.covariance)

    @property
    def typical_covariance(self) -> Array:
        return self.path.covariance if self.path else self.covariance

    def errors(self) -> list[Array]:
        """For each regime (time, equation): the errors had it held."""
        each = [self.sample.residuals(self.coefs[:, :, k], self.imputed) for k in range(self.coefs.shape[2])]
        if TIME_EFFECT in self.values:
            each = [own - self.values[TIME_EFFECT] for own in each]
        return self.rule.blend(self.values, each) if isinstance(self.rule, BlendsRegimes) else each

    @property
    def squares(self) -> Array:
        """(time, regime, layer): the sums of the squared shocks that share a scale."""
        return self.collect(Likelihood._squares)

    def _squares(self) -> Array:
        unmixing, layers = np.linalg.inv(self.impact), (*self.shape, len(self.sample.index), self.volatility.layers, -1)
        shocks = ((own @ unmixing[:, :, k].mT).reshape(layers) for k, own in enumerate(self.errors()))
        return np.stack([np.einsum("...j,...j->...", own, own) for own in shocks], axis=-2)

    @property
    def constants(self) -> Array:
        """(regime,): the log-density of no error, at a scale of one."""
        return -np.linalg.slogdet(self.impact)[1] - 0.5 * len(self.sample.series) * LOG_TWO_PI

    @cached_property
    def density(self) -> Array:
        """(time, regime): the log-density of each observation under each regime, given its scales."""
        squares = np.einsum("...kl,...l->...k", self.squares, self.scale**-2)
        spread = len(self.sample.series) * np.log(self.scale).mean(axis=-1, keepdims=True)
        return self.constants[:, :, None] - 0.5 * squares - spread

    @cached_property
    def regimes(self) -> Regimes:
        """Given each draw's scales."""
        return self.rule.infer(self.values, self.density)

    @cached_property
    def predictive(self) -> Regimes:
        """With latent scales integrated out, since a draw of them has seen its date. It smooths nothing."""
        return self.volatility.model.predictive(self)

    def quantile_residuals(self) -> Array:
        """(time, series): the normal quantile of each observation in its one-step predictive, given its scales."""
        return self.collect(Likelihood._quantile_residuals)

    def _quantile_residuals(self) -> Array:
        standard = np.array([own / deviations(self.impact[:, :, k], self.scale) for k, own in enumerate(self.errors())])
        weights = np.moveaxis(self.regimes.predicted, -1, 0)[..., None]
        below, above = (special.logsumexp(special.log_ndtr(sign * standard), b=weights, axis=0) for sign in (1, -1))
        return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))

    def one_step(self, rng: np.random.Generator) -> Array:
        """(time, series): a draw of each date, given the data before it."""
        chosen, scale = self.volatility.model.foreseen(self, rng)
        errors = self.errors()
        noise = rng.standard_normal(errors[0].shape) * scale
        each = ((chosen == k)[..., None] * (noise @ self.impact[:, :, k].mT - own) for k, own in enumerate(errors))
        return np.asarray(self.sample.completed(self.imputed)[..., self.sample.presample :, :] + sum(each))

    def paths(self, rng: np.random.Generator) -> Array:
        """(time, series): the whole sample simulated again, from the presample."""
        scores = self.rule.scores(self.values, self.shape)
        model = self.coefs, self.impact, scores, self.scale, self.slopes
        return simulate_sample(self.sample, self.imputed, *model, self.values.get(TIME_EFFECT), rng)

    @cached_property
    def path(self) -> VolatilityPath | None:
        """The volatility, measured from its typical level."""
        block = self.volatility
        if not block.varies:
            return None
        own, ones = {name: self.values[name] for name in block.dims}, np.ones((*self.shape, block.layers))
        path = VolatilityPath(self.impact, self.scale, ones, own, block.simulate, block.model.by_shock, block.future)
        return replace(path, slopes=self.slopes).measured_from(ones * block.typical(self.values), TYPICAL)

    def reduced_form(self, names: tuple[str, ...] | None, rng: np.random.Generator) -> ReducedForm:
        """With a path of regimes drawn for each draw."""
        scores = self.rule.scores(self.values, self.shape)
        if not names:
            weights = memory = np.broadcast_to(1.0, (*self.shape, len(self.sample.index), 1))
        elif isinstance(self.rule, Hidden):
            weights, memory = self.rule.draw_weights(self.values, self.regimes, rng)
        else:
            weights = memory = self.regimes.smoothed
        places = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape)
        posterior = self.coefs, self.typical_covariance, scores, weights, memory, self.path
        prior = regime_prior(self.engine.parameters, self.values)
        return ReducedForm(self.sample, names, *posterior, self.foresight, places, self.imputed, prior)


def _foresee(
    engine: "VAREngine", values: Values, place: Indices, steps: int, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """See :data:`~creditshocks.structural.form.Foresight`."""
    at = np.unravel_index(place[None], values["covariance"].shape[:2])
    few = engine.given({name: value[at] for name, value in values.items()})
    regimes, scale = engine.volatility.model.known(few, steps, rng)
    return regimes[0], np.broadcast_to(scale, (1, *regimes.shape[1:], steps, engine.volatility.layers))[0]

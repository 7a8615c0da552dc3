"""Time effects: on each date, one vector is added to the errors of every country.

They are independent over time, and normal with a covariance that is learned. Beside a volatility they are Student's t,
since a date such as 2020Q2 would otherwise set that covariance.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.kernels.algebra.covariance import WishartPosterior, draw_wishart, wishart_posterior
from creditshocks.kernels.panel.time_effects import add_evidence, draw_effects
from creditshocks.kernels.records import end_to_end
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.block import Block
from creditshocks.models.named import check_covariance, invert_lower
from creditshocks.models.panel.parameters import CountryParameters
from creditshocks.models.rounds import Rounds

_RAW, _WEIGHT, _VARIANCES, _FACTOR = (f"time_effect_{part}" for part in ("raw", "weight", "variances", "factor_raw"))
_ELEMENT = "time_effect_element"

# The effects' prior variance, as a share of the typical country's errors'. The inverse Wishart has the fewest degrees
# of freedom that give it that mean.
_SHARE = 0.1
_DEGREES_OF_FREEDOM = 5.0


class TimeEffects(Block):
    """Its part of a state is in standardised units: the effects, their weights, and their covariance's H and D."""

    def __init__(self, index: pd.PeriodIndex, countries: Sequence[CountryParameters]) -> None:
        first = countries[0]
        self.index, self.size, self.spread = index, first.size, first.scaling.spread
        self.dates = [np.asarray(index.get_indexer(own.sample.index), dtype=np.int64) for own in countries]
        self.is_heavy = first.structure.weighted
        self.lower = np.tril_indices(self.size, k=-1)
        self.shape = (2 + np.arange(1.0, self.size + 1)) / 2
        self.scale = _SHARE * np.exp(np.log([own.scaling.residual_sd**2 for own in countries]).mean(axis=0)) / 2
        sizes = {
            "effects": len(index) * self.size,
            "weights": len(index),
            "factor": len(self.lower[0]),
            "variances": self.size,
        }
        self.places, self.length = end_to_end(sizes), sum(sizes.values())
        self.coords = {dims.TIME: time_coordinate(index), _ELEMENT: np.arange(sizes["factor"])}
        self.dims = {
            dims.TIME_EFFECT: (dims.TIME, dims.SERIES),
            dims.TIME_EFFECT_COVARIANCE: (dims.EQUATION, dims.SERIES),
        }
        self.prior_dims = {
            _RAW: (dims.TIME, dims.SERIES),
            _VARIANCES: (dims.EQUATION,),
            **({_FACTOR: (_ELEMENT,)} if sizes["factor"] else {}),
            **({_WEIGHT: (dims.TIME,)} if self.is_heavy else {}),
        }
        self.constants = [_constants_of(own) for own in countries]

    @property
    def _tails(self) -> float:
        """The effects' covariance over their scale matrix."""
        return _DEGREES_OF_FREEDOM / (_DEGREES_OF_FREEDOM - 2) if self.is_heavy else 1.0

    def _factor_sd(self, variances: Tensor) -> Tensor:
        """(..., element), from an array or a tensor."""
        rows, columns = self.lower
        return (variances[..., rows] / (2 * self.scale[columns])) ** 0.5

    def variables(self) -> dict[str, Tensor]:
        variances = pm.InverseGamma(_VARIANCES, self.shape, self.scale, dims=dims.EQUATION)
        slopes = pt.zeros((self.size, self.size))
        if _FACTOR in self.prior_dims:
            slopes = slopes[self.lower].set(pm.Normal(_FACTOR, dims=_ELEMENT) * self._factor_sd(variances))
        whitener = (np.eye(self.size) - slopes) / pt.sqrt(variances)[:, None]
        root = self.spread[:, None] * invert_lower(whitener, self.size)
        effects = pm.Normal(_RAW, dims=self.prior_dims[_RAW]) @ root.T
        if self.is_heavy:
            half = _DEGREES_OF_FREEDOM / 2
            effects /= pt.sqrt(pm.Gamma(_WEIGHT, half, half, dims=dims.TIME))[:, None]
        found = {dims.TIME_EFFECT: effects, dims.TIME_EFFECT_COVARIANCE: self._tails * root @ root.T}
        return {name: pm.Deterministic(name, value, dims=self.dims[name]) for name, value in found.items()}

    def _whitener(self, factor: Array, variances: Array) -> Array:
        whitener = np.tile(np.eye(self.size), (*factor.shape[:-1], 1, 1))
        whitener[..., *self.lower] = -factor
        return np.asarray(whitener / np.sqrt(variances)[..., None])

    def effects(self, parts: Array) -> Array:
        """A view (..., time, series)."""
        return parts[..., self.places["effects"]].reshape(*parts.shape[:-1], -1, self.size)

    def read(self, parts: Matrix) -> dict[str, Array]:
        weights, factor, variances = (parts[:, self.places[name]] for name in ("weights", "factor", "variances"))
        effects, whitener = self.effects(parts), self._whitener(factor, variances)
        root = self.spread[:, None] * np.linalg.inv(whitener)
        found = {
            dims.TIME_EFFECT: effects * self.spread,
            dims.TIME_EFFECT_COVARIANCE: self._tails * root @ root.mT,
            _RAW: effects @ whitener.mT * np.sqrt(weights)[..., None],
            _VARIANCES: variances,
            _FACTOR: factor / self._factor_sd(variances),
            _WEIGHT: weights,
        }
        return {name: found[name] for name in (*self.dims, *self.prior_dims)}

    def write(self, values: Values, draws: int) -> Matrix:
        variances, weights = values[_VARIANCES], values.get(_WEIGHT, np.ones((draws, len(self.index))))
        factor = values.get(_FACTOR, np.zeros((draws, 0))) * self._factor_sd(variances)
        effects = values[_RAW] @ np.linalg.inv(self._whitener(factor, variances)).mT / np.sqrt(weights)[..., None]
        return np.hstack([effects.reshape(draws, -1), weights, factor, variances])

    def check(self, values: Values) -> None:
        check_covariance(values[dims.TIME_EFFECT_COVARIANCE])

    def accepts(self, parts: Matrix) -> bool:
        return all((parts[:, self.places[name]] > 0).all() for name in ("weights", "variances"))

    def carried(self, earlier: "TimeEffects", parts: Matrix, rows: Indices) -> Matrix:
        effects, weights = earlier.effects(parts)[:, rows], parts[:, earlier.places["weights"]][:, rows]
        return np.hstack([effects.reshape(len(parts), -1), weights, parts[:, earlier.places["weights"].stop :]])

    def start(self, rng: np.random.Generator) -> Vector:
        part = np.zeros(self.length)
        part[self.places["weights"]] = 1.0
        part[self.places["variances"]] = 2 * self.scale * np.exp(rng.standard_normal(self.size))
        return part

    # Sampling

    def take_out(self, part: Vector, countries: Sequence[Rounds]) -> None:
        """Show the countries' sweeps their series less the effects."""
        for country, dates in zip(countries, self.dates, strict=True):
            country.take_out(self.effects(part)[dates])

    def update(
        self, part: Vector, countries: Sequence[Rounds], steps: Sequence[RuleSteps], rng: np.random.Generator
    ) -> None:
        """Draw the effects, their mean against the countries' constants, their weights and their covariance."""
        effects, weights = self.effects(part), part[self.places["weights"]]
        factor, variances = part[self.places["factor"]], part[self.places["variances"]]
        whitener = self._whitener(factor, variances)
        inverse = whitener.T @ whitener
        precision, pull = weights[:, None, None] * inverse, -weights[:, None] * (effects @ inverse)
        for own, rule, dates in zip(countries, steps, self.dates, strict=True):
            add_evidence(own.engine.parameters.system, rule, own.rows(), own.parts.model, dates, precision, pull)
        draw_effects(precision, pull, effects, rng)
        self._trade_with_constants(effects, weights, inverse, countries, rng)
        if self.is_heavy:
            rates = (_DEGREES_OF_FREEDOM + np.square(effects @ whitener.T).sum(axis=1)) / 2
            weights[:] = rng.standard_gamma((_DEGREES_OF_FREEDOM + self.size) / 2, len(weights)) / rates

        scatter, count = (effects.T @ (weights[:, None] * effects))[None], np.array([float(len(effects))])
        posterior = WishartPosterior(np.empty_like(scatter), np.empty((1, self.size)), np.empty((1, self.size)))
        wishart_posterior(self.shape, self.scale, scatter, count, 1.0, posterior)
        draw_wishart(posterior, factor, variances[None], rng)
        self.take_out(part, countries)

    def _trade_with_constants(
        self, effects: Matrix, weights: Vector, inverse: Matrix, countries: Sequence[Rounds], rng: np.random.Generator
    ) -> None:
        """Draw a shift that all constants gain and all effects lose. The data fix only their sum."""
        precision, pull = weights.sum() * inverse, inverse @ (weights @ effects)
        for country, (places, variances) in zip(countries, self.constants, strict=True):
            if len(places) < self.size:
                return
            precision = precision + np.diag(1 / variances)
            pull = pull - country.parts.model[places] / variances
        root = np.linalg.cholesky(precision)
        shift = np.linalg.solve(precision, pull + root @ rng.standard_normal(self.size))
        effects -= shift
        for country, (places, _) in zip(countries, self.constants, strict=True):
            country.parts.model[places] += shift


def _constants_of(country: CountryParameters) -> tuple[Indices, Vector]:
    """Where its state holds the constant that all regimes share, in each equation with one, and its prior variance."""
    places, variances = [], []
    for equation in range(country.size):
        if country.sample.trend != "n" and country.free[:, equation, country.lagged].all():
            level = country.centre if country.pooled[equation, country.lagged] else country.coefs
            element = level.slot[0, equation, country.lagged]
            places.append(level.places.deviation.start + element)
            variances.append(level.base[element])
    return np.array(places, dtype=np.int64), np.array(variances)

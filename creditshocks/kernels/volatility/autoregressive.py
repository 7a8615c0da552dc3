"""Stochastic volatility: in each layer a log variance that follows an AR(1), with any covariates and outliers."""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.volatility.outliers import OUTLIER_VARIANCES, carry_outliers, draw_outliers
from creditshocks.kernels.volatility.paths import PathPrior, carry_path, draw_persistence, shift_level, update_path
from creditshocks.kernels.volatility.scales import Evidence, Guide, Level, carry_number
from creditshocks.kernels.volatility.slopes import SlopePrior, explained, log_prior_of_slopes, rates_left, update_slopes


class Autoregression(Record):
    path_prior: PathPrior
    slope_prior: SlopePrior
    # Whether there are outliers, and the Beta prior of their rate.
    has_outliers: bool
    outlier_a: float
    outlier_b: float
    # Where these lie in the volatility's part of a state. The paths and the outliers are (layer, time), and the slopes
    # (layer, covariate).
    persistence: slice
    sd: slice
    paths: slice
    outlier_rate: slice
    outliers: slice
    slopes: slice


@kernel
def update_autoregression(
    model: Autoregression,
    part: Vector,
    evidence: Evidence,
    level: Level,
    weights: Matrix,
    rng: np.random.Generator,
) -> None:
    """For each layer, given the shocks: the persistence, the slopes, the path, the outliers and the level.

    The path comes with its innovations' deviation. The rate of outliers then comes from its Beta conditional.
    """
    layers, dates = evidence.rates.shape
    persistence, sd, paths = part[model.persistence], part[model.sd], part[model.paths].reshape(layers, dates)
    prior, slopes = model.slope_prior, part[model.slopes].reshape(layers, model.slope_prior.sd.size)
    count, chance = 0, part[model.outlier_rate.start] if model.has_outliers else 0.0
    for layer in range(layers):
        path, rates = paths[layer], evidence.rates[layer]
        persistence[layer] = draw_persistence(path, persistence[layer], sd[layer], model.path_prior, rng)
        if slopes.size > 0:
            update_slopes(slopes[layer], path, persistence[layer], sd[layer], prior, rates, evidence.shape, chance, rng)
        count += _update_layer(model, part, evidence, layer, rng)
        level.shift[layer] = shift_level(
            path, persistence[layer], sd[layer], level.shape[layer], level.rate[layer], rng
        )
    _fill_weights(model, part, weights)
    if model.has_outliers:
        some = rng.standard_gamma(model.outlier_a + count)
        part[model.outlier_rate.start] = some / (some + rng.standard_gamma(model.outlier_b + weights.size - count))


@borrowing
def relax_autoregression(
    model: Autoregression, part: Vector, evidence: Evidence, weights: Matrix, rng: np.random.Generator
) -> None:
    """The layers are independent given the shocks, so their updates together are reversible. The slopes stay."""
    for layer in range(len(evidence.rates)):
        _update_layer(model, part, evidence, layer, rng)
    _fill_weights(model, part, weights)


@kernel
def _update_layer(model: Autoregression, part: Vector, evidence: Evidence, layer: int, rng: np.random.Generator) -> int:
    """Draw a path with its innovations' deviation, and then any outliers. Returns their number."""
    slopes = part[model.slopes].reshape(len(evidence.rates), model.slope_prior.sd.size)
    rates = rates_left(model.slope_prior, slopes[layer], evidence.rates[layer])
    dates = slice(layer * rates.size, (layer + 1) * rates.size)
    path, persistence, sd = part[model.paths][dates], part[model.persistence][layer], part[model.sd]
    chance = part[model.outlier_rate.start] if model.has_outliers else 0.0
    sd[layer] = update_path(path, persistence, sd[layer], model.path_prior, rates, evidence.shape, chance, rng)
    if not model.has_outliers:
        return 0
    return draw_outliers(part[model.outliers][dates], path, rates, evidence.shape, chance, rng)


@borrowing
def _fill_weights(model: Autoregression, part: Vector, weights: Matrix) -> None:
    (dates, layers), paths, sizes = weights.shape, part[model.paths], part[model.outliers]
    for layer in range(layers):
        slopes = part[model.slopes].reshape(layers, model.slope_prior.sd.size)[layer]
        for t in range(dates):
            weights[t, layer] = math.exp(-0.5 * (paths[layer * dates + t] + explained(model.slope_prior, slopes, t)))
            if model.has_outliers:
                weights[t, layer] /= math.sqrt(OUTLIER_VARIANCES[int(sizes[layer * dates + t])])


@kernel
def carry_autoregression(
    model: Autoregression,
    guide: Guide,
    part: Vector,
    weights: Matrix,
    noise: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Of one layer: its parameters keep their distances from the guide's, and then the path and the outliers follow."""
    prior, at = model.path_prior, model.persistence.start
    persistence = part[at] = math.tanh(0.5 * carry_number(guide, at, 2.0 * np.arctanh(part[at]), noise, redraw))
    total = prior.persistence_a * np.log1p(persistence) + prior.persistence_b * np.log1p(-persistence)
    at = model.sd.start
    sd = part[at] = math.exp(carry_number(guide, at, math.log(part[at]), noise, redraw))
    total += math.log(sd) - 0.5 * (sd / prior.sd_scale) ** 2
    chance = 0.0
    if model.has_outliers:
        at = model.outlier_rate.start
        odds = math.exp(carry_number(guide, at, np.log(part[at] / (1.0 - part[at])), noise, redraw))
        chance = part[at] = odds / (1.0 + odds)
        total += model.outlier_a * np.log(chance) + model.outlier_b * np.log1p(-chance)
    for at in range(model.slopes.start, model.slopes.stop):
        part[at] = carry_number(guide, at, part[at], noise, redraw)
    total += log_prior_of_slopes(model.slope_prior, part[model.slopes])

    path, sizes, shape = part[model.paths], part[model.outliers], guide.shape
    rates = rates_left(model.slope_prior, part[model.slopes], guide.rates)
    total += carry_path(
        path, persistence, sd, guide.mean[model.paths], rates, shape, chance, noise[model.paths], redraw
    )
    if model.has_outliers:
        total += carry_outliers(sizes, path, rates, shape, chance, noise[model.outliers], redraw, rng)
    _fill_weights(model, part, weights)
    return total

"""Stochastic volatility: in each layer a log variance that follows an AR(1), with or without outliers."""

import math

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.records import Record
from creditshocks.kernels.volatility.outliers import OUTLIER_VARIANCES, carry_outliers, draw_outliers
from creditshocks.kernels.volatility.paths import PathPrior, carry_path, shift_level, update_path
from creditshocks.kernels.volatility.scales import Evidence, Guide, Level, carry_number


class Autoregression(Record):
    path_prior: PathPrior
    # Whether there are outliers, and the Beta prior of their rate.
    has_outliers: bool
    outlier_a: float
    outlier_b: float
    # Where these lie in the volatility's part of a state. The paths and the outliers are (layer, time).
    persistence: slice
    sd: slice
    paths: slice
    outlier_rate: slice
    outliers: slice


@kernel
def update_autoregression(
    model: Autoregression,
    part: Vector,
    evidence: Evidence,
    level: Level,
    weights: Matrix,
    rng: np.random.Generator,
) -> None:
    """For each layer, given the shocks: the persistence, the path with its innovations' deviation, outliers, the level.

    The rate of outliers then comes from its Beta conditional.
    """
    layers, dates = evidence.rates.shape
    persistence, sd, paths = part[model.persistence], part[model.sd], part[model.paths].reshape(layers, dates)
    outlier_rate, outliers = part[model.outlier_rate], part[model.outliers]
    chance = outlier_rate[0] if model.has_outliers else 0.0
    count, variances = 0, np.ones(dates)
    for layer in range(layers):
        path, rates = paths[layer], evidence.rates[layer]
        persistence[layer], sd[layer] = update_path(
            path, persistence[layer], sd[layer], model.path_prior, rates, evidence.shape, chance, rng
        )
        if model.has_outliers:
            sizes = outliers[layer * dates : (layer + 1) * dates]
            count += draw_outliers(sizes, path, rates, evidence.shape, chance, rng)
            for t in range(dates):
                variances[t] = OUTLIER_VARIANCES[int(sizes[t])]
        level.shift[layer] = shift_level(
            path, persistence[layer], sd[layer], level.shape[layer], level.rate[layer], rng
        )
        for t in range(dates):
            weights[t, layer] = math.exp(-0.5 * path[t]) / math.sqrt(variances[t])
    if model.has_outliers:
        some = rng.standard_gamma(model.outlier_a + count)
        outlier_rate[0] = some / (some + rng.standard_gamma(model.outlier_b + outliers.size - count))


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

    path, sizes, rates, shape = part[model.paths], part[model.outliers], guide.rates, guide.shape
    total += carry_path(
        path, persistence, sd, guide.mean[model.paths], rates, shape, chance, noise[model.paths], redraw
    )
    if model.has_outliers:
        total += carry_outliers(sizes, path, rates, shape, chance, noise[model.outliers], redraw, rng)
    for t in range(path.size):
        variance = OUTLIER_VARIANCES[int(sizes[t])] if model.has_outliers else 1.0
        weights[t, 0] = math.exp(-0.5 * path[t]) / math.sqrt(variance)
    return total

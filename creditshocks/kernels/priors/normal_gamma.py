"""The lag-wise Normal-Gamma prior (Griffin and Brown 2010, Bayesian Analysis 5; Huber and Feldkircher 2019, JBES 37).

In group g, a coefficient's local variance is 2 tau / scale[g], with tau ~ Gamma(shape[g], shape[g]). Along a sequence
of lags, each scale is the one before it times a Gamma variate, its *link*. A scale is a precision: the larger it is,
the harder the shrinkage. The posterior holds tau as ``coef_local``, and the links as ``coef_global``.

The local variances pin the scale and the shape, so the textbook conditionals alone would crawl. They are followed by
moves in which each tau keeps its quantile.
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Vector
from creditshocks.kernels.algebra.regression import Groups, Layout, Regression
from creditshocks.kernels.algebra.variates import accept, generalized_inverse_gaussian, jittered_step
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.priors.moves import SMALLEST_LOCAL, offer_local, offer_locals, offer_rescaled
from creditshocks.kernels.records import Record

# Below this shape the local variances span more than floating point can hold.
SMALLEST_SHAPE = 0.05
# The random walks of a shape in each sweep, given the local variances.
_SHAPE_WALKS = 3
# Only a small shape lets a local variance fall so far that it sticks. Above this one, offers are made less often.
_STICKY_SHAPE = 0.3
# A scale needs the moves that carry the coefficients along only if its prior is diffuse. Where the shape of the first
# link's Gamma is above this, they are made less often in proportion.
_DIFFUSE_LINK = 5.0


class NormalGammaPrior(Record):
    # (group,): the Gamma prior of each link.
    link_shape: Vector
    link_rate: Vector
    # Whether the groups' shapes are learned, and their Gamma prior.
    learns_shape: bool
    shape_prior_shape: float
    shape_prior_rate: float


@kernel
def update_normal_gamma(
    prior: NormalGammaPrior, layout: Layout, regression: Regression, rng: np.random.Generator
) -> None:
    """Update the local variances, the scales and the shapes, given the coefficients or with those moving along."""
    carries = regression.scale.size > 0 and rng.random() * prior.link_shape[0] < _DIFFUSE_LINK
    if carries:
        _rescale_a_sequence(prior, layout, regression, rng)
    _draw_conditionals(prior, layout, regression, rng)
    # Under the limit to stable VARs, a check for every coefficient would cost more than this move gains.
    if layout.stability.lagged == 0:
        _offer_fresh_locals(layout, regression, rng)
    trial = np.empty(regression.local.size)
    for g in range(regression.scale.size):
        if carries or layout.groups.previous[g] >= 0:
            _move_group(prior, layout, regression, g, trial, rng)
        _move_later_lags(prior, layout, regression, g, trial, rng)


@borrowing
def log_density_of_local(prior: NormalGammaPrior, local: float, scale: float, shape: float) -> float:
    """A Gamma with this shape and the mean 2 / scale, less its constant."""
    return (shape - 1.0) * math.log(local) - 0.5 * shape * scale * local


@borrowing
def _draw_conditionals(
    prior: NormalGammaPrior, layout: Layout, regression: Regression, rng: np.random.Generator
) -> None:
    """The textbook's steps, for each group in turn.

    Each local variance given its coefficient is a generalized inverse Gaussian. So is the scale, given those and its
    neighbours in the sequence, except that the last is a Gamma. The shape given the rest takes Metropolis steps.
    """
    groups, local, scale, shape = layout.groups, regression.local, regression.scale, regression.shape
    for g in range(scale.size):
        count = groups.stop[g] - groups.start[g]
        total, total_log = 0.0, 0.0
        for m in range(groups.start[g], groups.stop[g]):
            p = groups.members[m]
            squared = max(regression.deviation[p] ** 2 / layout.base[p], SMALLEST_LOCAL)
            local[p] = generalized_inverse_gaussian(shape[g] - 0.5, squared, shape[g] * scale[g], rng)
            total += local[p]
            total_log += math.log(local[p])

        order = count * shape[g] + prior.link_shape[g]
        rate = shape[g] * total + 2.0 * prior.link_rate[g] / _previous_scale(groups, scale, g)
        if g + 1 < groups.sequence_stop[g]:
            chi = 2.0 * prior.link_rate[g + 1] * scale[g + 1]
            scale[g] = generalized_inverse_gaussian(order - prior.link_shape[g + 1], chi, rate, rng)
        else:
            scale[g] = 2.0 * rng.standard_gamma(order) / rate

        if prior.learns_shape:
            slope = total_log + count * math.log(0.5 * scale[g]) - 0.5 * scale[g] * total
            # The first trial is the present shape, which is always accepted, and so gives the present density.
            current, trial = -np.inf, shape[g]
            for _ in range(1 + _SHAPE_WALKS):
                density = count * (trial * math.log(trial) - math.lgamma(trial)) + trial * slope
                density += _shape_log_prior(prior, trial)
                if accept(density - current, rng):
                    current, shape[g] = density, trial
                walk = math.exp(2.5 * rng.standard_normal() / math.sqrt(count + 2.0))
                trial = SMALLEST_SHAPE + (shape[g] - SMALLEST_SHAPE) * walk


@borrowing
def _offer_fresh_locals(layout: Layout, regression: Regression, rng: np.random.Generator) -> None:
    """Offer each coefficient a local variance from the prior, with the coefficient integrated out."""
    groups, scale, shape = layout.groups, regression.scale, regression.shape
    for g in range(scale.size):
        if rng.random() * shape[g] < _STICKY_SHAPE:
            for p in groups.members[groups.start[g] : groups.stop[g]]:
                offer_local(layout, regression, p, 2.0 * rng.standard_gamma(shape[g]) / (shape[g] * scale[g]), rng)


@borrowing
def _move_group(
    prior: NormalGammaPrior, layout: Layout, regression: Regression, g: int, trial: Vector, rng: np.random.Generator
) -> None:
    """A Metropolis step of one group's scale and shape, in which each tau keeps its quantile.

    ``trial`` is work space.
    """
    groups, local, scale, shape = layout.groups, regression.local, regression.scale, regression.shape
    members = groups.members[groups.start[g] : groups.stop[g]]
    step = jittered_step(0.3, 1.3, rng)
    # The shape is the slower of the two, so it gets the longer step and no wasted short ones.
    factor = math.exp(step * (0.3 if prior.learns_shape else 1.0) * rng.standard_normal())
    log_ratio = _link_log_ratio(prior, groups, scale, g, factor)
    if g + 1 < groups.sequence_stop[g]:
        log_ratio += _link_log_ratio(prior, groups, scale, g + 1, 1.0 / factor)
    for p in members:
        trial[p] = local[p]
    new_shape = shape[g]
    if prior.learns_shape:
        walk = math.exp(1.2 * step if rng.random() < 0.5 else -1.2 * step)
        new_shape = SMALLEST_SHAPE + (shape[g] - SMALLEST_SHAPE) * walk
        log_ratio += _shape_log_prior(prior, new_shape) - _shape_log_prior(prior, shape[g])
        log_ratio += _keep_quantiles(members, local, scale[g], shape[g], new_shape, trial)
    for p in members:
        trial[p] /= factor
    if offer_rescaled(layout, regression, members, trial, log_ratio, rng):
        scale[g] *= factor
        shape[g] = new_shape


@borrowing
def _move_later_lags(
    prior: NormalGammaPrior, layout: Layout, regression: Regression, g: int, trial: Vector, rng: np.random.Generator
) -> None:
    """Now and then, a Metropolis step of one link, which rescales this lag and every later one, with each tau held."""
    groups, scale = layout.groups, regression.scale
    stop = groups.sequence_stop[g]
    if stop == g + 1 or rng.random() * (stop - g) > 1.5:
        return
    members = groups.members[groups.start[g] : groups.stop[stop - 1]]
    factor = math.exp(jittered_step(0.3, 1.3, rng) * rng.standard_normal())
    for p in members:
        trial[p] = regression.local[p] / factor
    if offer_rescaled(layout, regression, members, trial, _link_log_ratio(prior, groups, scale, g, factor), rng):
        for later in range(g, stop):
            scale[later] *= factor


@kernel
def _rescale_a_sequence(
    prior: NormalGammaPrior, layout: Layout, regression: Regression, rng: np.random.Generator
) -> None:
    """Perhaps a Metropolis step of one sequence's first link, with each tau held and all coefficients integrated out.

    It costs two factorisations, so a sequence gets it as often as its first group's share of the coefficients.
    """
    groups, scale = layout.groups, regression.scale
    # A coefficient is picked at random, and the move is made if it is in the first group of a sequence.
    spot = rng.random() * regression.local.size
    for g in range(scale.size):
        if groups.previous[g] >= 0 or not groups.start[g] <= spot < groups.stop[g]:
            continue
        # A short step would cost as much as a long one.
        factor = math.exp(jittered_step(0.4, 1.4, rng) * (1.0 if rng.random() < 0.5 else -1.0))
        trial, stop = regression.local.copy(), groups.sequence_stop[g]
        for p in groups.members[groups.start[g] : groups.stop[stop - 1]]:
            trial[p] /= factor
        if offer_locals(layout, regression, trial, _link_log_ratio(prior, groups, scale, g, factor), rng):
            for later in range(g, stop):
                scale[later] *= factor


@inlined
def _previous_scale(groups: Groups, scale: Vector, g: int) -> float:
    return scale[groups.previous[g]] if groups.previous[g] >= 0 else 1.0


@borrowing
def _link_log_ratio(prior: NormalGammaPrior, groups: Groups, scale: Vector, g: int, factor: float) -> float:
    """The change in the log-prior of a group's link, Jacobian included, when the link is multiplied by ``factor``."""
    link = scale[g] / _previous_scale(groups, scale, g)
    return prior.link_shape[g] * math.log(factor) - prior.link_rate[g] * link * (factor - 1.0)


@inlined
def _shape_log_prior(prior: NormalGammaPrior, shape: float) -> float:
    """On the scale of log(shape - SMALLEST_SHAPE), where the random walks run."""
    return (
        (prior.shape_prior_shape - 1.0) * math.log(shape)
        - prior.shape_prior_rate * shape
        + math.log(shape - SMALLEST_SHAPE)
    )


@inlined
def _log_one_minus_exp(x: float) -> float:
    return math.log(-math.expm1(x)) if x > -0.693 else math.log1p(-math.exp(x))


@kernel
def _keep_quantiles(members: Indices, local: Vector, scale: float, old: float, new: float, moved: Vector) -> float:
    """Fill ``moved`` with the local variances at a new shape. Returns the log of the prior ratio times the Jacobian.

    Each keeps its quantile in the distribution (1 - exp(-rate tau))^shape, which is near the Gamma and inverts cheaply.
    """
    old_rate, new_rate = math.log1p(1.72 * old), math.log1p(1.72 * new)
    constant = (new - 1.0) * math.log(new) - math.lgamma(new) - math.log(new_rate)
    constant -= (old - 1.0) * math.log(old) - math.lgamma(old) - math.log(old_rate)
    log_ratio = members.size * constant
    for p in members:
        tau = 0.5 * scale * local[p]
        level = _log_one_minus_exp(-old_rate * tau)
        new_level = level * old / new
        new_tau = -_log_one_minus_exp(new_level) / new_rate
        if not 1e-250 < new_tau < 1e250:
            return -np.inf
        log_ratio += (new - 1.0) * (math.log(new_tau) - new_level) - (new - new_rate) * new_tau
        log_ratio -= (old - 1.0) * (math.log(tau) - level) - (old - old_rate) * tau
        moved[p] = 2.0 * new_tau / scale
    return log_ratio

"""Updates of the Normal-Gamma prior's scales and shapes.

In group g, a coefficient's deviation is N(0, base x local), with local = 2 tau / scale[g] and
tau ~ Gamma(shape[g], shape[g]). Along a chain of lags each scale is the one before it times a Gamma variate.
A layout's ``hyper`` holds the shape and rate of the Gamma priors on that variate and on the shape, the last two being
zero where the shape is fixed.

The locals pin the scale and the shape, so the textbook conditionals are interwoven with moves in which each tau keeps
its quantile.
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Matrix, Vector
from creditshocks.kernels.algebra.regression import Layout, Regression
from creditshocks.kernels.algebra.variates import accept, generalized_inverse_gaussian, jittered_step
from creditshocks.kernels.compiling import inlined, kernel
from creditshocks.kernels.priors.moves import carry, offer_local, offer_locals

# Below this shape the local variances span more than floating point can hold.
SMALLEST_SHAPE = 0.05


@inlined
def _log_one_minus_exp(x: float) -> float:
    return math.log(-math.expm1(x)) if x > -0.693 else math.log1p(-math.exp(x))


@inlined
def _shape_log_prior(hyper: Matrix, group: int, shape: float) -> float:
    """On the scale of log(shape - SMALLEST_SHAPE), where the random walks run."""
    return (hyper[2, group] - 1.0) * math.log(shape) - hyper[3, group] * shape + math.log(shape - SMALLEST_SHAPE)


@kernel
def _link_log_prior(groups: Indices, hyper: Matrix, scale: Vector, group: int, factor: float) -> float:
    """The change in the log-prior of a group's link in its chain, when the link is multiplied by ``factor``."""
    link = scale[group] / (scale[groups[2, group]] if groups[2, group] >= 0 else 1.0)
    return hyper[0, group] * math.log(factor) - hyper[1, group] * link * (factor - 1.0)


@kernel
def update_centred(
    layout: Layout, deviation: Vector, local: Vector, scale: Vector, shape: Vector, rng: np.random.Generator
) -> None:
    groups, members, hyper, base = layout.groups, layout.members, layout.hyper, layout.normal[1]
    for g in range(scale.size):
        count = groups[1, g] - groups[0, g]
        total, total_log = 0.0, 0.0
        for m in range(groups[0, g], groups[1, g]):
            p = members[m]
            squared = max(deviation[p] ** 2 / base[p], 1e-280)
            local[p] = generalized_inverse_gaussian(shape[g] - 0.5, squared, shape[g] * scale[g], rng)
            total += local[p]
            total_log += math.log(local[p])

        order = count * shape[g] + hyper[0, g]
        rate = shape[g] * total + 2.0 * hyper[1, g] / (scale[groups[2, g]] if groups[2, g] >= 0 else 1.0)
        if g + 1 < groups[3, g]:
            chi = 2.0 * hyper[1, g + 1] * scale[g + 1]
            scale[g] = generalized_inverse_gaussian(order - hyper[0, g + 1], chi, rate, rng)
        else:
            scale[g] = 2.0 * rng.standard_gamma(order) / rate

        if hyper[3, g] > 0.0:
            slope = total_log + count * math.log(0.5 * scale[g]) - 0.5 * scale[g] * total
            current, trial = -np.inf, shape[g]
            for _ in range(4):
                density = count * (trial * math.log(trial) - math.lgamma(trial)) + trial * slope
                density += _shape_log_prior(hyper, g, trial)
                if accept(density - current, rng):
                    current, shape[g] = density, trial
                walk = math.exp(2.5 * rng.standard_normal() / math.sqrt(count + 2.0))
                trial = SMALLEST_SHAPE + (shape[g] - SMALLEST_SHAPE) * walk


@kernel
def _carry_quantiles(members: Indices, local: Vector, scale: float, old: float, new: float, moved: Vector) -> float:
    """Move the locals to a new shape at nearly the same quantiles; return the log of prior ratio times Jacobian.

    The map is exact for the distribution (1 - exp(-rate tau))^shape, which is close to the Gamma and inverts cheaply.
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


@kernel
def _rescale_chain(layout: Layout, at: Regression, g: int, rng: np.random.Generator) -> None:
    """Multiply the scales of the chain that starts at ``g``, with each tau held and the coefficients integrated out."""
    groups = layout.groups
    # A short step would cost as much as a long one.
    trial, factor = at.local.copy(), math.exp(jittered_step(0.4, 1.4, rng) * (1.0 if rng.random() < 0.5 else -1.0))
    for p in layout.members[groups[0, g] : groups[1, groups[3, g] - 1]]:
        trial[p] /= factor
    if offer_locals(layout, at, trial, _link_log_prior(groups, layout.hyper, at.scale, g, factor), rng):
        for later in range(g, groups[3, g]):
            at.scale[later] *= factor


@kernel
def update_normal_gamma(layout: Layout, at: Regression, rng: np.random.Generator) -> None:
    """One centred and one carried update of every group, and perhaps a collapsed one of a chain."""
    groups, hyper, local, scale, shape = layout.groups, layout.hyper, at.local, at.scale, at.shape
    # This costs two more factorisations, so a chain gets it as often as its first group's share of the coefficients.
    spot = rng.random() * local.size
    for g in range(scale.size):
        if groups[2, g] < 0 and groups[0, g] <= spot < groups[1, g]:
            _rescale_chain(layout, at, g, rng)
    update_centred(layout, at.deviation, local, scale, shape, rng)
    # Under the limit to stable draws, a test for every coefficient would cost more than this move gains.
    for g in range(0 if layout.lagged else scale.size):
        # Only a small shape lets a local fall so far that it sticks.
        for p in layout.members[groups[0, g] : groups[1, g] if rng.random() * shape[g] < 0.3 else 0]:
            offer_local(layout, at, p, 2.0 * rng.standard_gamma(shape[g]) / (shape[g] * scale[g]), rng)
    moved, shift = np.empty((2, local.size)), np.empty_like(at.score)
    for turn in range(2 * scale.size):
        g = turn // 2
        end, new_shape = g + 1, shape[g]
        if turn % 2:
            # Now and then rescale every later lag too, which single groups could only do by a slow random walk.
            end = groups[3, g]
            if end == g + 1 or rng.random() * (end - g) > 1.5:
                continue
        step = jittered_step(0.3, 1.3, rng)
        factor = math.exp(step * (1.0 if turn % 2 or hyper[3, g] == 0.0 else 0.3) * rng.standard_normal())
        members = layout.members[groups[0, g] : groups[1, end - 1]]
        log_ratio = _link_log_prior(groups, hyper, scale, g, factor)
        if end < groups[3, g]:
            log_ratio += _link_log_prior(groups, hyper, scale, end, 1.0 / factor)
        for p in members:
            moved[0, p] = local[p]
        if turn % 2 == 0 and hyper[3, g] > 0.0:
            # The shape is the slower of the two, so it gets the longer step and no wasted short ones.
            walk = math.exp(1.2 * step if rng.random() < 0.5 else -1.2 * step)
            new_shape = SMALLEST_SHAPE + (shape[g] - SMALLEST_SHAPE) * walk
            log_ratio += _shape_log_prior(hyper, g, new_shape) - _shape_log_prior(hyper, g, shape[g])
            log_ratio += _carry_quantiles(members, local, scale[g], shape[g], new_shape, moved[0])
        for p in members:
            moved[0, p] /= factor
        if carry(layout, at, members, log_ratio, moved, shift, rng):
            for later in range(g, end):
                scale[later] *= factor
            shape[g] = new_shape

"""The test of a jump between modes.

Each side of a jump has a *weight*: the posterior, over the density with which its mode would propose that state. The
rule, the volatility and the prior each give their own part of it, so the jump knows nothing of their algebra.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.kernels.algebra.linalg import copy_into, log_product
from creditshocks.kernels.algebra.regression import Layout
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.algebra.weighted_moments import Rows, weighted_moments
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.densities import log_likelihood_on_path
from creditshocks.kernels.jumps.carrying import carry_point, locate
from creditshocks.kernels.jumps.mode_map import Jumps, ModeMap
from creditshocks.kernels.priors.independent import log_prior_of_local
from creditshocks.kernels.priors.requests import left_out_of_refit, refit, refit_coefficients
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.structural.paths import pick
from creditshocks.kernels.system import System
from creditshocks.kernels.volatility.scales import Guide, Process

# Whether the map's local variances help depends on the pair of modes, so only this share of the jumps moves them.
_SHARE_WITH_LOCALS = 0.7
# Errors in the covariances' proposal cancel if their noise is kept, but a fresh draw of it may be luckier.
_SHARE_WITH_FRESH_NOISE = 0.5
# The least spread that the log of a local variance is taken to have in a mode.
_LEAST_SD = 0.5
# Beyond this, the exponential of a log would leave the range of floating point.
_LARGEST_LOG = 600.0


class Side(NamedTuple):
    """Where a jump starts, or where it would end. Its regimes are in the map's order."""

    # The parameters and the rule's part of a state, and the volatility's own variables.
    state: Vector
    volatility: Vector
    rows: Rows


class Noise(NamedTuple):
    """What a jump keeps: how the state differs from the typical one of its mode."""

    coordinates: Vector
    # (time,): the uniform numbers that select each date's regime.
    path: Vector
    volatility: Vector
    covariance: Vector


@kernel
def jump_between_modes(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    rows: Rows,
    volatility: Vector,
    state: Vector,
    rng: np.random.Generator,
) -> float:
    """Draw the state's mode, and try ``jumps.tries`` others in turn. Returns NaN, or the new log-likelihood if it left.

    No sweep may be added for the jumps that succeed. That would move the chain off its posterior.
    """
    modes, chain = jumps.modes, Side(state, volatility, rows)
    which, origin = draw_origin(system, jumps, chain, rng)
    here = in_order_of_map(jumps, which, chain)
    noise = empty_noise(system, modes, here)
    weight = weigh(system, rule, process, jumps, origin, here, noise, False, rng)
    if not math.isfinite(weight):
        return np.nan

    there, has_left = in_order_of_map(jumps, 0, here), False
    for _ in range(jumps.tries):
        target = pick(modes.aim[origin], rng.random())
        copy_into(there.state, here.state)
        log_ratio = math.log(modes.aim[target, origin] / modes.aim[origin, target])
        if system.coefs.has_density_of_local and rng.random() < _SHARE_WITH_LOCALS:
            log_ratio += _move_locals(system.coefs, modes, origin, target, there.state)
        if not math.isfinite(log_ratio):
            continue
        kept = noise.covariance.copy()
        if rng.random() < _SHARE_WITH_FRESH_NOISE:
            for p in range(kept.size):
                noise.covariance[p] = rng.standard_normal()
        proposed = weigh(system, rule, process, jumps, target, there, noise, True, rng)
        if math.isfinite(proposed) and accept(log_ratio + proposed - weight, rng):
            here, there = there, here
            origin, weight, has_left = target, proposed, True
        else:
            copy_into(noise.covariance, kept)
    if not has_left:
        return np.nan
    adopt(jumps, which, here, chain)
    return log_likelihood_on_path(system, here.rows, here.state)


@kernel
def log_mass(
    system: System, rule: RuleSteps, process: Process, jumps: Jumps, mode: int, side: Side, rng: np.random.Generator
) -> float:
    """From one of its states, a rough estimate of the log of a mode's share of the posterior, less a constant."""
    chances = np.empty((len(jumps.rule.orders), jumps.modes.share.size))
    locate(jumps, side.state[system.places.rule], side.rows.path, chances)
    weight = weigh(system, rule, process, jumps, mode, side, empty_noise(system, jumps.modes, side), False, rng)
    # Other modes on the map may overlap this one, and the weight leaves them their parts.
    return weight - np.log(chances[0, mode]) + left_out_of_refit(system, side.state)


@kernel
def draw_origin(system: System, jumps: Jumps, side: Side, rng: np.random.Generator) -> tuple[int, int]:
    """Draw which of the rule's orders puts a state on the map, and which mode it is then in."""
    chances = np.empty((len(jumps.rule.orders), jumps.modes.share.size))
    locate(jumps, side.state[system.places.rule], side.rows.path, chances)
    return divmod(pick(chances.reshape(-1), rng.random()), jumps.modes.share.size)


@kernel
def in_order_of_map(jumps: Jumps, which: int, side: Side) -> Side:
    """A copy, with its regimes taken in one of the rule's orders."""
    rows, order, positions = side.rows, jumps.rule.orders[which], jumps.rule.permutations[which]
    state, path = np.empty_like(side.state), np.empty_like(rows.path)
    for p in range(state.size):
        state[p] = side.state[positions[p]]
    for t in range(path.size):
        for k in range(order.size):
            if order[k] == rows.path[t]:
                path[t] = k
    own = Rows(rows.values, rows.weights.copy(), rows.regression.copy(), rows.rotation.copy(), path, False)
    return Side(state, side.volatility.copy(), own)


@borrowing
def adopt(jumps: Jumps, which: int, side: Side, chain: Side) -> None:
    """The inverse of :func:`in_order_of_map`, into the chain's own arrays."""
    order, positions = jumps.rule.orders[which], jumps.rule.permutations[which]
    for p in range(side.state.size):
        chain.state[positions[p]] = side.state[p]
    for t in range(side.rows.path.size):
        chain.rows.path[t] = order[side.rows.path[t]]
    if side.volatility.size > 0:
        copy_into(chain.volatility, side.volatility)
        copy_into(chain.rows.weights.reshape(-1), side.rows.weights.reshape(-1))
        copy_into(chain.rows.rotation.reshape(-1), side.rows.rotation.reshape(-1))


@kernel
def empty_noise(system: System, modes: ModeMap, side: Side) -> Noise:
    return Noise(
        coordinates=np.empty(modes.coordinate_mean.shape[1]),
        path=np.empty(side.rows.path.size),
        volatility=np.empty(side.volatility.size),
        covariance=np.zeros(system.factor.base.size + system.pools * system.equations),
    )


@kernel
def weigh(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    mode: int,
    side: Side,
    noise: Noise,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The log-weight of ``side`` as a state of ``mode``. It is not finite where a jump must be refused.

    With ``redraw``, ``side`` first becomes the state that ``noise`` stands for. Without it, ``noise`` is filled.
    """
    log_weight = weigh_rule(system, jumps, mode, side, noise, redraw, rng)
    if not math.isfinite(log_weight):
        return np.nan
    return log_weight + weigh_given_regimes(system, rule, process, jumps, mode, side, noise, redraw, rng)


@kernel
def weigh_rule(
    system: System, jumps: Jumps, mode: int, side: Side, noise: Noise, redraw: bool, rng: np.random.Generator
) -> float:
    """The part of :func:`weigh` for the rule's parameters and the path, with the chance that those are of ``mode``."""
    modes, part, path = jumps.modes, side.state[system.places.rule], side.rows.path
    point = np.empty(noise.coordinates.size)
    if not redraw:
        jumps.rule.coordinates(part, point)
        if jumps.rule.is_discrete:
            for p in range(point.size):
                point[p] += rng.random() - 0.5
    log_weight = -carry_point(modes, mode, point, noise.coordinates, redraw)
    log_weight += jumps.rule.settle(modes.path_guide[mode], point, part, path, noise.path, redraw, rng)
    if not math.isfinite(log_weight):
        return np.nan
    chances = np.empty((len(jumps.rule.orders), modes.share.size))
    locate(jumps, part, path, chances)
    return log_weight + np.log(chances[0, mode])


@kernel
def weigh_given_regimes(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    mode: int,
    side: Side,
    noise: Noise,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The part of :func:`weigh` for the volatility and the VARs.

    If each shock has its own volatility, this is a smooth transition. That volatility and the impact matrix are held.
    """
    modes, rows, size, layers = jumps.modes, side.rows, system.equations, side.rows.weights.shape[1]
    by_shock, log_weight = len(rows.rotation) > 0, 0.0
    if not by_shock:
        rates = np.empty(rows.path.size)
        for t in range(rates.size):
            rates[t] = modes.rates[mode, t, rows.path[t]]
        guide = Guide(modes.volatility_mean[mode], 0.5 * size, rates)
        log_weight = process.carry(guide, side.volatility, rows.weights, noise.volatility, redraw, rng)
        log_weight += size * log_product(rows.weights.reshape(-1))

    columns = system.width + size
    moments, counts = np.empty((system.regimes * layers, columns, columns)), np.empty(system.regimes)
    rule.regression_rows(system, rows, side.state)
    weighted_moments(rows.regression, rows.weights, rows.path, moments, counts)
    if not math.isfinite(log_weight) or counts.min() < jumps.rule.fewest_rows:
        return np.nan
    if by_shock:
        return refit_coefficients(system, side.state, rows.rotation, moments, redraw, rng)
    return log_weight + refit(
        system, side.state, moments, counts, modes.covariance[mode], modes.centre[mode], noise.covariance, redraw, rng
    )


@borrowing
def _move_locals(layout: Layout, modes: ModeMap, origin: int, target: int, state: Vector) -> float:
    """Move the local variances on which two modes clearly differ. Returns the log of the prior ratio x the Jacobian.

    A coefficient that one mode needs may be switched off in the other, where it could not be refitted.
    """
    groups, local, log_ratio = layout.groups, state[layout.places.local], 0.0
    clear = max(0.3, 2.5 * math.sqrt(1.0 / modes.size[origin] + 1.0 / modes.size[target]))
    for g in range(groups.start.size):
        for p in groups.members[groups.start[g] : groups.stop[g]]:
            old_mean, new_mean = modes.log_local_mean[origin, p], modes.log_local_mean[target, p]
            old_sd = max(modes.log_local_sd[origin, p], _LEAST_SD)
            new_sd = max(modes.log_local_sd[target, p], _LEAST_SD)
            if (new_mean - old_mean) ** 2 > clear**2 * (old_sd**2 + new_sd**2) / 2:
                moved = new_mean + new_sd / old_sd * (math.log(local[p]) - old_mean)
                if not -_LARGEST_LOG < moved < _LARGEST_LOG:
                    return -np.inf
                log_ratio += math.log(new_sd / old_sd) - log_prior_of_local(layout, state, g, local[p])
                local[p] = math.exp(moved)
                log_ratio += log_prior_of_local(layout, state, g, local[p])
    return log_ratio

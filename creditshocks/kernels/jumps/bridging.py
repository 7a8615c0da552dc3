"""Jumps between the posterior and the *anchor*: the same model with the rule's parameters and the regimes held.

Neither kernel moves anything. Each returns the log of the posterior's weight over the anchor's, for one pair of states
that a jump would join. Bridge sampling turns these into the ratio of the two marginal likelihoods.
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Vector
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.jumps.acceptance import (
    Side,
    draw_origin,
    empty_noise,
    in_order_of_map,
    weigh_given_regimes,
    weigh_rule,
)
from creditshocks.kernels.jumps.annealing import hand_over
from creditshocks.kernels.jumps.mode_map import Jumps
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.structural.paths import pick
from creditshocks.kernels.system import System
from creditshocks.kernels.volatility.scales import Process


@kernel
def ratio_to_anchor(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    anchor_mode: int,
    draw: Side,
    anchor_part: Vector,
    anchor_path: Indices,
    rng: np.random.Generator,
) -> float:
    """From a ``draw`` of the posterior. It is infinite if the jump would be refused."""
    which, mode = draw_origin(system, jumps, draw, rng)
    here, there = in_order_of_map(jumps, which, draw), in_order_of_map(jumps, which, draw)
    noise = empty_noise(system, jumps.modes, draw)
    log_ratio = weigh_rule(system, jumps, mode, here, noise, False, rng) - _log_aim(jumps, mode)
    if not math.isfinite(log_ratio):
        return np.inf
    copy_into(there.state[system.places.rule], anchor_part)
    copy_into(there.rows.path, anchor_path)
    log_ratio -= _refit(system, rule, process, jumps, mode, here, anchor_mode, there, rng)
    return log_ratio if math.isfinite(log_ratio) else np.inf


@kernel
def ratio_from_anchor(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    anchor_mode: int,
    draw: Side,
    rng: np.random.Generator,
) -> float:
    """From a ``draw`` given the anchor. It is minus infinity if the jump would be refused."""
    here, there = in_order_of_map(jumps, 0, draw), in_order_of_map(jumps, 0, draw)
    noise = empty_noise(system, jumps.modes, draw)
    for p in range(noise.coordinates.size):
        noise.coordinates[p] = rng.standard_normal()
    for t in range(noise.path.size):
        noise.path[t] = rng.random()
    mode = pick(jumps.modes.share, rng.random())
    log_ratio = weigh_rule(system, jumps, mode, there, noise, True, rng) - _log_aim(jumps, mode)
    if not math.isfinite(log_ratio):
        return -np.inf
    log_ratio += _refit(system, rule, process, jumps, anchor_mode, here, mode, there, rng)
    return log_ratio if math.isfinite(log_ratio) else -np.inf


@kernel
def _refit(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    origin: int,
    here: Side,
    target: int,
    there: Side,
    rng: np.random.Generator,
) -> float:
    """Fit the volatility and the VARs ``there`` to its regimes. Returns their part of its log-weight over ``here``."""
    if jumps.is_gradual:
        return hand_over(system, process, there, here.rows.path, jumps.steps_per_root_date, rng)
    noise = empty_noise(system, jumps.modes, here)
    before = weigh_given_regimes(system, rule, process, jumps, origin, here, noise, False, rng)
    if not math.isfinite(before):
        return np.nan
    return weigh_given_regimes(system, rule, process, jumps, target, there, noise, True, rng) - before


@borrowing
def _log_aim(jumps: Jumps, mode: int) -> float:
    """The log-probability that a jump from the anchor aims at this mode, in one order of the regimes."""
    total = 0.0
    for share in jumps.modes.share:
        total += share
    return math.log(jumps.modes.share[mode] / (total * len(jumps.rule.orders)))

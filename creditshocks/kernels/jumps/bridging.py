"""Jumps between the posterior and the *anchor*: the same model with the rule's parameters and the regimes held.

Neither kernel moves anything. Each returns the log of the posterior's weight over the anchor's, for one pair of states
that a jump would join. Bridge sampling turns these into the ratio of the two marginal likelihoods.
"""

import math

import numpy as np

from creditshocks.arrays import Indices, Vector
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.jumps.acceptance import Side, empty_noise, in_order_of_map, weigh, weigh_given_regimes
from creditshocks.kernels.jumps.carrying import locate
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
    chances = np.empty((len(jumps.rule.orders), jumps.modes.share.size))
    locate(jumps, draw.state[system.places.rule], draw.rows.path, chances)
    which, mode = divmod(pick(chances.reshape(-1), rng.random()), jumps.modes.share.size)
    side = in_order_of_map(jumps, which, draw)
    noise = empty_noise(system, jumps.modes, side)
    log_ratio = weigh(system, rule, process, jumps, mode, side, noise, False, rng) - _log_aim(jumps, mode)
    if not math.isfinite(log_ratio):
        return np.inf
    copy_into(side.state[system.places.rule], anchor_part)
    copy_into(side.rows.path, anchor_path)
    log_ratio -= weigh_given_regimes(system, rule, process, jumps, anchor_mode, side, noise, True, rng)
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
    side = in_order_of_map(jumps, 0, draw)
    noise = empty_noise(system, jumps.modes, side)
    log_ratio = -weigh_given_regimes(system, rule, process, jumps, anchor_mode, side, noise, False, rng)
    if not math.isfinite(log_ratio):
        return -np.inf
    for p in range(noise.coordinates.size):
        noise.coordinates[p] = rng.standard_normal()
    for t in range(noise.path.size):
        noise.path[t] = rng.random()
    mode = pick(jumps.modes.share, rng.random())
    log_ratio += weigh(system, rule, process, jumps, mode, side, noise, True, rng) - _log_aim(jumps, mode)
    return log_ratio if math.isfinite(log_ratio) else -np.inf


@borrowing
def _log_aim(jumps: Jumps, mode: int) -> float:
    """The log-probability that a jump from the anchor aims at this mode, in one order of the regimes."""
    total = 0.0
    for share in jumps.modes.share:
        total += share
    return math.log(jumps.modes.share[mode] / (total * len(jumps.rule.orders)))

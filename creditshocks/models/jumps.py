"""A jump between the modes of a regime model: the rule proposes, and the kernel refits the VARs and decides."""

from collections.abc import Callable

import numpy as np

from creditshocks.arrays import Indices, Vector
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.jumps.acceptance import Side, try_jump
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.jumps.proposals import propose_point
from creditshocks.models.rules.abilities import JumpsBetweenModes, Proposal, regression_rows


def jump_between_modes(
    rule: JumpsBetweenModes, modes: ModeMap, state: Vector, rows: Rows, rng: np.random.Generator
) -> float | None:
    """Try one, from ``state`` and the regimes in ``rows.path``. Returns the new log-likelihood if it succeeds."""
    parameters = rule.parameters
    proposal = rule.propose_jump(modes, state[parameters.length :], rows.path, rng)
    if proposal is None:
        return None
    trial = np.concatenate([state[: parameters.length], proposal.part])
    origin = Side(proposal.origin, state, regression_rows(rule, rows.values, state), rows.path)
    target = Side(proposal.target, trial, regression_rows(rule, rows.values, trial), proposal.path)
    log_likelihood = try_jump(
        parameters.system,
        modes,
        origin,
        target,
        proposal.order,
        rows.weights,
        parameters.fewest_rows,
        proposal.log_ratio,
        rng,
    )
    if np.isnan(log_likelihood):
        return None
    rows.path[:] = proposal.path
    return log_likelihood


def propose_by_coordinates(
    modes: ModeMap,
    present: Vector,
    grain: Vector,
    log_prior: Callable[[Vector], float],
    settle: Callable[[Vector], tuple[Vector, Indices]],
    rng: np.random.Generator,
) -> Proposal | None:
    """For a rule that its coordinates fix. ``settle`` gives the rule's part of a state at some, and the path.

    The proposal's spread is no finer than ``grain``, and a coordinate with no grain stays as it is at ``present``.
    """
    point = present.copy()
    origin, target, log_ratio = propose_point(modes, grain, point, rng)
    there = log_prior(point)
    if there == -np.inf:
        return None
    same_order = np.arange(modes.log_chances.shape[1])
    return Proposal(origin, target, same_order, log_ratio + there - log_prior(present), *settle(point))

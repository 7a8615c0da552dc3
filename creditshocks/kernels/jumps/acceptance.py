"""The test of a jump between modes.

The coefficients and covariances fit the present division of the dates, so a jump must replace both. It asks the prior
for new ones and for their weight, and knows nothing of that prior's algebra.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.covariance import log_likelihood
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.algebra.regression import Layout, compute_score, residual_scatter
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.algebra.weighted_moments import weighted_moments
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.priors.independent import log_prior_of_local
from creditshocks.kernels.priors.requests import refit
from creditshocks.kernels.system import System, unpack

# Whether the map's local variances help depends on the pair of modes, so only this share of the jumps moves them.
_SHARE_WITH_LOCALS = 0.7
# The least spread that the log of a local variance is taken to have in a mode.
_LEAST_SD = 0.5
# Beyond this, the exponential of a log would leave the range of floating point.
_LARGEST_LOG = 600.0


class Side(NamedTuple):
    """Where a jump starts, or where it would end."""

    mode: int
    # The parameters and the rule's part of a state.
    state: Vector
    # The rows of [X Y] as the VARs see them there, and each date's regime.
    values: Matrix
    path: Indices


@borrowing
def _move_locals(layout: Layout, modes: ModeMap, origin: int, target: int, order: Indices, state: Vector) -> float:
    """Move the local variances on which two modes clearly differ. Returns the log of the prior ratio x the Jacobian.

    A coefficient that one mode needs may be switched off in the other, where it could not be refitted.
    """
    groups, local, log_ratio = layout.groups, state[layout.places.local], 0.0
    clear = max(0.3, 2.5 * math.sqrt(1.0 / modes.size[origin] + 1.0 / modes.size[target]))
    for g in range(groups.start.size):
        for p in groups.members[groups.start[g] : groups.stop[g]]:
            regime, cell = order[layout.regime[p]], layout.cell[p]
            old_mean, new_mean = modes.log_local_mean[origin, regime, cell], modes.log_local_mean[target, regime, cell]
            old_sd = max(modes.log_local_sd[origin, regime, cell], _LEAST_SD)
            new_sd = max(modes.log_local_sd[target, regime, cell], _LEAST_SD)
            if (new_mean - old_mean) ** 2 > clear**2 * (old_sd**2 + new_sd**2) / 2:
                moved = new_mean + new_sd / old_sd * (math.log(local[p]) - old_mean)
                if not -_LARGEST_LOG < moved < _LARGEST_LOG:
                    return -np.inf
                log_ratio += math.log(new_sd / old_sd) - log_prior_of_local(layout, state, g, local[p])
                local[p] = math.exp(moved)
                log_ratio += log_prior_of_local(layout, state, g, local[p])
    return log_ratio


@kernel
def _guess(system: System, modes: ModeMap, mode: int, order: Indices) -> Array:
    """(regime, equation, equation): a mode's covariances, in the chain's order of the regimes."""
    guess = np.empty((system.regimes, system.equations, system.equations))
    for k in range(system.regimes):
        copy_into(guess[k].reshape(-1), modes.covariance[mode, order[k]])
    return guess


@kernel
def try_jump(
    system: System,
    modes: ModeMap,
    origin: Side,
    target: Side,
    order: Indices,
    weights: Matrix,
    fewest_rows: int,
    log_ratio: float,
    rng: np.random.Generator,
) -> float:
    """Refit the VARs of ``target.state``, and copy it into ``origin.state`` if it passes the Metropolis-Hastings test.

    ``log_ratio`` is that of the rule's prior and proposal. The volatility's ``weights`` are held. Returns the new
    log-likelihood, or NaN if the jump is refused.
    """
    columns = system.width + system.equations
    moments, counts = np.empty((system.regimes, columns, columns)), np.empty(system.regimes)
    if rng.random() < _SHARE_WITH_LOCALS and system.coefs.has_density_of_local:
        log_ratio += _move_locals(system.coefs, modes, origin.mode, target.mode, order, target.state)

    for side, redraw in ((origin, False), (target, True)):
        weighted_moments(side.values, weights, side.path, moments, counts)
        if not math.isfinite(log_ratio) or counts.min() < fewest_rows:
            return np.nan
        log_weight = refit(system, side.state, moments, counts, _guess(system, modes, side.mode, order), redraw, rng)
        log_ratio += log_weight if redraw else -log_weight
    if not accept(log_ratio, rng):
        return np.nan

    # No sweep may follow here. One that only accepted jumps got would move the chain off its posterior.
    copy_into(origin.state, target.state)
    coefs, whitener = unpack(system, origin.state)
    score, scatter = np.empty_like(coefs), np.empty_like(whitener)
    compute_score(moments, coefs, score)
    residual_scatter(moments, coefs, score, scatter)
    return log_likelihood(whitener, scatter, counts)

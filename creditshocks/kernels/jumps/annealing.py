"""A gradual jump between modes, for models in which each shock has a volatility of its own.

The log variances and the impact matrices fit the present regimes closely, and no simple proposal can refit them. So the
dates that change their regime are handed over little by little: the likelihood has them in the old regime to the power
1 - share, and in the new one to the power share. After each small step the coefficients, the impact matrices and the
volatility are drawn again, and the test adds up what the steps cost (Neal 2001, Statistics and Computing 11;
Karagiannis and Andrieu 2013, JCGS 22). That is exact because each update is reversible, and their order is reversed at
random.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Vector
from creditshocks.kernels.algebra.covariance import log_constants
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.algebra.regression import compute_score, residual_scatter
from creditshocks.kernels.algebra.variates import accept
from creditshocks.kernels.algebra.weighted_moments import Rows, moments_of_dates, rotated
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.densities import log_likelihood_on_path, shocks_in_every_regime
from creditshocks.kernels.jumps.acceptance import Side, adopt, draw_origin, empty_noise, in_order_of_map, weigh_rule
from creditshocks.kernels.jumps.mode_map import Jumps
from creditshocks.kernels.priors.impact import update_impact
from creditshocks.kernels.priors.requests import refit_coefficients
from creditshocks.kernels.structural.paths import pick
from creditshocks.kernels.sums import Sums, empty_sums
from creditshocks.kernels.system import System, unpack
from creditshocks.kernels.volatility.scales import Evidence, Process

# A jump takes at least so many steps. It takes more with the root of the number of dates that it hands over.
_FEWEST_STEPS = 10
# The first and last steps are the shortest, since a little of an outlier already moves a regime far.
_EASING = 2.5


@kernel
def jump_gradually(
    system: System,
    process: Process,
    jumps: Jumps,
    rows: Rows,
    volatility: Vector,
    state: Vector,
    rng: np.random.Generator,
) -> float:
    """Try one other mode. Returns NaN, or the new log-likelihood if the jump succeeds."""
    modes, chain = jumps.modes, Side(state, volatility, rows)
    which, origin = draw_origin(system, jumps, chain, rng)
    target = pick(modes.aim[origin], rng.random())
    side, noise = in_order_of_map(jumps, which, chain), empty_noise(system, modes, chain)
    old_path = side.rows.path.copy()
    log_ratio = math.log(modes.aim[target, origin] / modes.aim[origin, target])
    log_ratio -= weigh_rule(system, jumps, origin, side, noise, False, rng)
    log_ratio += weigh_rule(system, jumps, target, side, noise, True, rng)
    if not math.isfinite(log_ratio):
        return np.nan
    log_ratio += hand_over(system, process, side, old_path, jumps.steps_per_root_date, rng)
    if not accept(log_ratio, rng):
        return np.nan
    adopt(jumps, which, side, chain)
    return log_likelihood_on_path(system, side.rows, side.state)


@kernel
def hand_over(
    system: System,
    process: Process,
    side: Side,
    old_path: Indices,
    steps_per_root_date: float,
    rng: np.random.Generator,
) -> float:
    """Take ``side`` from ``old_path`` to its own. Returns the sum of the steps' changes in the log-likelihood."""
    rows, size = side.rows, system.equations
    changed = 0
    for t in range(old_path.size):
        changed += old_path[t] != rows.path[t]
    steps = _FEWEST_STEPS + int(steps_per_root_date * math.sqrt(changed)) if changed else 0
    sums, total, share = empty_sums(system, size), 0.0, 0.0
    for step in range(1, steps + 1):
        squares, before = _squared_shocks(system, side), share
        share = step**_EASING / (step**_EASING + (steps - step) ** _EASING)
        total += (share - before) * _gain(system, side, squares, old_path)
        if step == steps:
            break

        if rng.random() < 0.5:
            _shared_moments(rows, old_path, share, sums)
            log_weight = refit_coefficients(system, side.state, rows.rotation, sums.moments, True, rng)
            _update_impact(system, side, sums, True, rng)
            _update_volatility(process, side, _squared_shocks(system, side), old_path, share, rng)
        else:
            _update_volatility(process, side, squares, old_path, share, rng)
            _shared_moments(rows, old_path, share, sums)
            _update_impact(system, side, sums, False, rng)
            log_weight = refit_coefficients(system, side.state, rows.rotation, sums.moments, True, rng)
        if np.isnan(log_weight):
            return np.nan
    return total


@kernel
def _squared_shocks(system: System, side: Side) -> Array:
    """(time, regime, shock), at a scale of one."""
    coefs, whitener = unpack(system, side.state)
    shocks = shocks_in_every_regime(side.rows.values, coefs, rotated(whitener, side.rows.rotation))
    flat = shocks.reshape(-1)
    for p in range(flat.size):
        flat[p] *= flat[p]
    return shocks


@kernel
def _gain(system: System, side: Side, squares: Array, old_path: Indices) -> float:
    """The log-likelihood on the side's own path, less that on the old one."""
    _, whitener = unpack(system, side.state)
    total, more_dates = 0.0, np.zeros(system.regimes)
    for t in range(old_path.size):
        old, new = old_path[t], side.rows.path[t]
        more_dates[old] -= 1.0
        more_dates[new] += 1.0
        for j in range(system.equations):
            total -= 0.5 * (squares[t, new, j] - squares[t, old, j]) * side.rows.weights[t, j] ** 2
    return total + log_constants(whitener, more_dates)


@kernel
def _update_volatility(
    process: Process, side: Side, squares: Array, old_path: Indices, share: float, rng: np.random.Generator
) -> None:
    new_path, rates = side.rows.path, np.empty((squares.shape[2], old_path.size))
    for t in range(old_path.size):
        for j in range(len(rates)):
            rates[j, t] = 0.5 * ((1.0 - share) * squares[t, old_path[t], j] + share * squares[t, new_path[t], j])
    process.relax(side.volatility, Evidence(0.5, rates), side.rows.weights, rng)


@kernel
def _shared_moments(rows: Rows, old_path: Indices, share: float, sums: Sums) -> None:
    """Fill the cross-products and the counts, when the new regimes have this ``share`` of the dates that change."""
    layers = rows.weights.shape[1]
    dates, weights = np.empty_like(old_path), np.empty_like(rows.weights)
    for k in range(sums.counts.size):
        count, sums.counts[k] = 0, 0.0
        for t in range(old_path.size):
            power = (1.0 - share) * (old_path[t] == k) + share * (rows.path[t] == k)
            if power > 0.0:
                dates[count] = t
                count += 1
                sums.counts[k] += power
                root = math.sqrt(power)
                for j in range(layers):
                    weights[t, j] = root * rows.weights[t, j]
        moments_of_dates(rows.values, weights, dates[:count], sums.moments[k * layers : (k + 1) * layers])


@kernel
def _update_impact(system: System, side: Side, sums: Sums, forwards: bool, rng: np.random.Generator) -> None:
    coefs, _ = unpack(system, side.state)
    for layer in range(len(sums.coefs)):
        copy_into(sums.coefs[layer].reshape(-1), coefs[layer // system.equations].reshape(-1))
    score = np.empty_like(sums.coefs)
    compute_score(sums.moments, sums.coefs, score)
    residual_scatter(sums.moments, sums.coefs, score, sums.scatter)
    update_impact(system, side.state, side.rows.rotation, sums.scatter, sums.counts, 1.0, sums.unmixing, forwards, rng)

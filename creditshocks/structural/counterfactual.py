"""Counterfactual histories in which the altered series pick the regimes, and move the volatility, again."""

import numpy as np

from creditshocks.arrays import Array
from creditshocks.data.sample import lag_matrix
from creditshocks.kernels.structural.paths import MARKOV, MIXTURE, simulate_path
from creditshocks.lazy import special
from creditshocks.structural.identification.schemes import lower_factor
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.simulation import (
    dynamics_of,
    loudness_of,
    outside_values,
    plain,
    rule_offset,
    scale_from_var,
)


def switch_again(
    reduced: ReducedForm,
    paths: Array,
    matrix: Array,
    shocks: Array,
    off: Array,
    identified: int,
    rng: np.random.Generator,
) -> Array:
    """Counterfactual paths in which the rule picks each regime again, from the altered series.

    ``paths`` (chain, draw, time, series) come in without the ``shocks`` where ``off`` (time, shock), in the regimes
    that held. A random rule keeps its luck: its uniform number is drawn from those that give the regime that held.
    Where the volatility follows the series, each shock keeps its size relative to its standard deviation.
    """
    sample = reduced.sample
    first, length = int(off.any(axis=1).argmax()) + 1, len(sample.index)
    if not (reduced.rule.loadings.any() or reduced.feeds_back) or first == length:
        return paths
    if identified < matrix.shape[-1]:
        matrix, shocks = _align_unidentified(reduced, matrix, shocks, identified)
    offset = rule_offset(reduced, outside_values(reduced, 1, None), first, length)
    terms, chances = sample.terms.to_numpy(dtype=float)[first:], np.empty((length - first, matrix.shape[2]))
    uniforms = np.zeros(reduced.weights.shape[:3])
    if reduced.rule.link in (MARKOV, MIXTURE):
        faced = reduced.memory if reduced.rule.link == MIXTURE else _transitions_faced(reduced)
        below = faced.cumsum(axis=-1) - faced * rng.random((*uniforms.shape, 1))
        uniforms = (below * reduced.weights).sum(axis=-1)
    for draw in np.ndindex(reduced.shape):
        # A shock cannot change the regime of its own date, so the first altered date is already right.
        path = plain(np.vstack([reduced.data(draw)[: sample.presample], paths[draw]]))
        impact, kept, slopes = matrix[draw], (shocks[draw] * ~off)[first:], reduced.slopes[draw]
        if reduced.feeds_back and len(slopes) > 1:
            impact, kept = _as_scaled_shocks(reduced.factor[draw], impact, kept)
            slopes = np.tile(slopes, (len(impact), 1))
        loudness = scale_from_var(sample, slopes, sample.values[sample.presample + first - 1 : -1])
        dynamics = dynamics_of(reduced.coefs, reduced.rule, draw, terms, offset[draw], loudness_of(sample, slopes))
        memory, luck = plain(reduced.memory[draw][first - 1]), plain(uniforms[draw][first:])
        simulate_path(path, chances, memory, dynamics, plain(impact), plain(kept / loudness), luck)
        paths[draw] = path[sample.presample :]
    return paths


def _as_scaled_shocks(factor: Array, matrix: Array, shocks: Array) -> tuple[Array, Array]:
    """The impact and the ``shocks`` (time, shock), restated in the shocks that have volatilities of their own.

    Those are the columns of ``factor``. Each regime has its own set of them, on which no other regime loads.
    """
    regimes, size, _ = factor.shape
    restated = np.hstack([shocks @ white.T for white in np.linalg.solve(factor, matrix)])
    return np.einsum("kij,kl->kilj", factor, np.eye(regimes)).reshape(regimes, size, -1), restated


def _transitions_faced(reduced: ReducedForm) -> Array:
    """The regimes' probabilities (chain, draw, time, regime) on each date, given the regime that held before it.

    Those of the first date mean nothing.
    """
    sample, rule, regimes = reduced.sample, reduced.rule, reduced.coefs.shape[2]
    past = lag_matrix(sample.values, rule.loadings.shape[3], sample.presample)
    scores = rule.offset(sample.outside.to_numpy(dtype=float), sample.presample)
    scores += past @ rule.loadings.reshape(*rule.intercept.shape, -1).mT
    chances = special.softmax(scores.reshape(*scores.shape[:3], -1, regimes) + rule.feedback.mT[:, :, None], axis=-1)
    return np.asarray((np.roll(reduced.weights, 1, axis=2)[..., None] * chances).sum(axis=-2))


def turn_unidentified(rest: Array) -> Array:
    """Rotations that make the whitened unidentified shocks (..., regime, equation, shock) like the first regime's.

    Their basis is arbitrary, and would otherwise add noise whenever a date changes regime.
    """
    left, _, right = np.linalg.svd(rest.mT @ rest[..., :1, :, :])
    return np.asarray(left @ right)


def _align_unidentified(reduced: ReducedForm, matrix: Array, shocks: Array, identified: int) -> tuple[Array, Array]:
    turn = turn_unidentified(np.linalg.solve(lower_factor(reduced.covariance), matrix[..., identified:]))
    matrix, turned = matrix.copy(), shocks.copy()
    matrix[..., identified:] = matrix[..., identified:] @ turn
    turned[..., identified:] = sum(
        reduced.weights[..., regime, None] * (shocks[..., identified:] @ turn[:, :, regime])
        for regime in range(matrix.shape[2])
    )
    return matrix, turned

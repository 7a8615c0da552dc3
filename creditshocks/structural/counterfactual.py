"""Counterfactual histories of a regime model, in which the rule picks the regimes again from the altered series."""

import numpy as np

from creditshocks.arrays import Array
from creditshocks.data.sample import lag_matrix
from creditshocks.kernels.structural.paths import MARKOV, MIXTURE, simulate_path
from creditshocks.lazy import special
from creditshocks.structural.identification.schemes import lower_factor
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.simulation import dynamics_of, outside_values, plain, rule_offset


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
    """
    sample = reduced.sample
    first, length = int(off.any(axis=1).argmax()) + 1, len(sample.index)
    if not reduced.rule.loadings.any() or first == length:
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
        dynamics = dynamics_of(reduced.coefs, reduced.rule, draw, terms, offset[draw])
        memory, kept = plain(reduced.memory[draw][first - 1]), plain((shocks[draw] * ~off)[first:])
        simulate_path(path, chances, memory, dynamics, plain(matrix[draw]), kept, plain(uniforms[draw][first:]))
        paths[draw] = path[sample.presample :]
    return paths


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

"""The filter of hidden regimes under a volatility for each shock, against sums over every path of the regimes."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from creditshocks.kernels.volatility.filtering import filter_volatility

DATES, TRANSITION = 8, np.array([[0.9, 0.1], [0.2, 0.8]])
PERSISTENCE, SD, CONSTANTS = np.array([0.9, 0.7, 0.95]), np.array([0.4, 0.6, 0.2]), np.array([-0.3, 0.1])
# (shock, time, regime). The second regime fits the last dates, and one shock grows loud.
SHOCKS = np.random.default_rng(0).standard_normal((3, DATES, 1)) + np.where(
    np.arange(DATES)[:, None] < 4, [0, 1], [1, 0]
)
SQUARES = SHOCKS**2 * np.linspace(1, [9, 1, 1], DATES).T[..., None]
CHANCES = np.array([np.full((2, 2), 0.5), *[TRANSITION] * (DATES - 1)])


def filtered(chances, shocks, uniforms=None, seen=False):
    """Each date's log-density, the draws of its regime and log variances, and the regimes' probabilities."""
    predicted, after = np.empty((2, DATES, 2))
    uniforms = np.zeros((len(shocks), 0)) if uniforms is None else uniforms
    model = PERSISTENCE[shocks], SD[shocks], 0.0
    return *filter_volatility(SQUARES[shocks], CONSTANTS, 1, chances, *model, uniforms, seen, predicted, after), after


def by_enumeration(shocks):
    """Given its regimes each shock is filtered alone. Returns the log-density up to each date, and the chances."""
    paths, logs = np.array(list(itertools.product(range(2), repeat=DATES))), []
    for path in paths:
        certain = np.eye(2)[path][:, None].repeat(2, axis=1)
        alone = sum(filtered(certain, [shock])[0] - CONSTANTS[path] for shock in shocks)
        logs.append((alone + CONSTANTS[path]).cumsum() + np.log(0.5 * TRANSITION[path[:-1], path[1:]].prod()))
    return logsumexp(logs, axis=0), (softmax(logs, axis=0) * paths).sum(axis=0)


@pytest.mark.parametrize(("shocks", "tolerance"), [([0], 1e-5), ([0, 1, 2], 0.01)], ids=["exact", "nearly exact"])
def test_the_density_and_the_regimes_are_those_of_enumeration(shocks, tolerance):
    pointwise, _, _, chances = filtered(CHANCES, shocks)
    so_far, second = by_enumeration(shocks)
    np.testing.assert_allclose(pointwise.cumsum(), so_far, atol=tolerance)
    np.testing.assert_allclose(chances[:, 1], second, atol=tolerance)


def test_a_draw_takes_each_shocks_log_variance_given_the_one_regime():
    """So the draws of a shock do not depend on its place among the others."""
    rng, moments = np.random.default_rng(0), []
    for shocks in ([0, 1, 2], [1, 2, 0]):
        draws = [filtered(CHANCES, shocks, rng.random((3, DATES)), seen=True) for _ in range(3000)]
        regimes, paths = (np.array([draw[i] for draw in draws]) for i in (1, 2))
        np.testing.assert_allclose(regimes.mean(axis=0), draws[0][3][:, 1], atol=0.035)
        moments.append([(paths[..., shocks.index(0)] * (regimes == k)).mean(axis=0) for k in range(2)])
    np.testing.assert_allclose(*moments, atol=0.08)

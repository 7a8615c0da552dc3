import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

from creditshocks.kernels.rules import hamilton, logit

RNG = np.random.default_rng(0)
DENSITY = RNG.normal(size=(6, 2))
TRANSITION = RNG.dirichlet([3, 2], (6, 2))
PATHS = np.array(list(itertools.product(range(2), repeat=6)))
JOINT = (
    DENSITY[range(6), PATHS].sum(axis=1)
    + np.log(TRANSITION[range(1, 6), PATHS[:, :-1], PATHS[:, 1:]]).sum(axis=1)
    + np.log(0.5)
)
CHANCES = np.exp(JOINT - logsumexp(JOINT))


def test_filter_and_smoother_equal_the_sum_over_all_64_paths():
    predicted, filtered, pointwise = hamilton.filter_regimes(DENSITY, TRANSITION)
    assert pointwise.sum() == pytest.approx(logsumexp(JOINT))
    np.testing.assert_allclose(hamilton.smooth_regimes(predicted, filtered, TRANSITION)[:, 1], CHANCES @ PATHS)


def test_backward_sampling_draws_each_path_as_often_as_it_should():
    filtered, path, counts = hamilton.filter_regimes(DENSITY, TRANSITION)[1], np.empty(6, np.int64), np.zeros(64)
    rng = np.random.default_rng(1)
    for _ in range(20000):
        hamilton.sample_path(filtered, TRANSITION, path, rng)
        counts[path @ 2 ** np.arange(5, -1, -1)] += 1
    assert (np.abs(counts - 20000 * CHANCES) < 4.5 * np.sqrt(20000 * CHANCES + 1)).all()


def test_an_outlier_does_not_underflow():
    shifted = hamilton.pointwise_likelihood(DENSITY - 1e5, TRANSITION)
    np.testing.assert_allclose(shifted + 1e5, hamilton.pointwise_likelihood(DENSITY, TRANSITION), atol=1e-9)


@pytest.mark.parametrize(
    ("module", "inputs"),
    [
        (hamilton, [RNG.normal(size=(7, 3)), RNG.dirichlet(np.ones(3), (1, 3))]),
        (hamilton, [RNG.normal(size=(7, 3)), RNG.dirichlet(np.full(3, 5), (7, 3))]),
        (logit, [RNG.normal(size=(7, 3)), RNG.normal(size=(7, 3)), np.array([2.5])]),
    ],
)
def test_gradients_equal_finite_differences(module, inputs):
    outer = np.linspace(-1, 2, 7)
    for i, gradient in enumerate(module.pointwise_gradient(*inputs, outer)):

        def value(flat, i=i):
            return outer @ module.pointwise_likelihood(*inputs[:i], flat.reshape(inputs[i].shape), *inputs[i + 1 :])

        np.testing.assert_allclose(gradient.ravel(), approx_fprime(inputs[i].ravel(), value), atol=1e-5)

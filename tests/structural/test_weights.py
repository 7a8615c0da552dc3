"""The importance weights of zeros and of narrative events, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import creditshocks as cs
from creditshocks.structural.identification.constraints import Event
from creditshocks.structural.identification.identify import identify
from creditshocks.structural.identification.narrative import Narratives, Past
from creditshocks.structural.responses import responses
from tests.structural.posteriors import flat, point, simulate, switching

DATA = simulate()[0]


def jacobian(function, point):
    return np.array([function(point + step) - function(point - step) for step in 1e-6 * np.eye(point.size)]).T / 2e-6


def numerical_weight(coefs, impact, zeros):
    """Algorithm 3 of Arias, Rubio-Ramirez and Waggoner, for three series and two lags, by finite differences."""
    filler = np.random.default_rng(0).standard_normal((3, 3))

    def unpack(theta):
        impact = np.linalg.inv(theta[:9].reshape(3, 3))
        coefs, factor = impact @ theta[9:].reshape(3, -1), np.linalg.cholesky(impact @ impact.T)
        paths = responses(coefs[:, :6], factor, 3)
        rows = [np.reshape([(form @ paths[:, row]) for form, row in own], (-1, 3)) for own in zeros]
        return coefs, impact @ impact.T, np.linalg.solve(factor, impact), rows

    def restricted(theta):
        *_, rotation, rows = unpack(theta)
        return np.concatenate([own @ rotation[:, j] for j, own in enumerate(rows)])

    def drawn(theta):
        coefs, covariance, rotation, rows = unpack(theta)
        spheres = []
        for j, own in enumerate(rows):
            barred = np.vstack([rotation[:, :j].T, own])
            basis, triangle = np.linalg.qr(np.vstack([barred, filler[len(barred) :]]).T)
            spheres.append((basis * np.sign(np.diag(triangle)))[:, len(barred) :].T @ rotation[:, j])
        return np.concatenate([coefs.ravel(), covariance.ravel(), *spheres])

    inverse = np.linalg.inv(impact)
    theta = np.concatenate([inverse.ravel(), (inverse @ coefs).ravel()])
    tangent = jacobian(drawn, theta) @ null_space(jacobian(restricted, theta))
    return abs(np.linalg.det(inverse)) ** -(2 * 3 + coefs.shape[1] + 1) / np.sqrt(np.linalg.det(tangent.T @ tangent))


def test_closed_form_zero_weights_equal_the_papers_numerical_volume_element():
    shocks = {
        "a": [{"gdp": "+"}, cs.Sign("rate", 0, [3], cumulative=True)],
        "b": [{"rate": "+"}, cs.Sign("gdp", 0, [1])],
    }
    reduced = flat(DATA, shape=(1, 6))
    search = identify(reduced, cs.Signs(shocks, standardize=False), random_seed=0).search
    slots, rotation, weights = search.propose(np.arange(6), np.random.default_rng(0), weigh=True)
    impacts = np.linalg.cholesky(reduced.covariance[0, slots, 0]) @ rotation[:, 0]
    zeros = [[(np.ones(4), 2)], [(np.eye(4)[1], 0)], []]
    expected = [
        numerical_weight(reduced.coefs[0, i, 0], impact, zeros) for i, impact in zip(slots, impacts, strict=True)
    ]
    assert np.ptp(weights) > 0.2 * weights.mean()
    assert_allclose(weights / weights.sum(), expected / np.sum(expected), rtol=1e-5)


def test_zero_weights_make_the_order_of_shocks_irrelevant():
    shocks = {"a": {"gdp": 0, "rate": "+"}, "b": {"credit": 0, "gdp": "+"}}
    reduced = point(DATA, shape=(1, 20_000))
    first, second = (
        identify(reduced, cs.Signs(dict(order)), rejection="pair", random_seed=0).impact.sel(shock=["a", "b"])
        for order in (shocks.items(), reversed(shocks.items()))
    )
    assert_allclose(abs(first).mean("draw"), abs(second).mean("draw"), atol=0.012)


def test_a_zero_on_the_last_shock_works_in_any_units():
    signs = cs.Signs({"a": {"gdp": "+", "rate": "+"}, "b": {"rate": "+", "gdp": 0, "credit": 0}})
    before, after = (identify(flat(DATA * scale), signs, random_seed=0) for scale in (1, [1, 100, 1]))
    assert before.shock_names == ("a", "b") and "importance ess" in repr(before)
    assert_allclose(before.impact.sel(shock="b", response=["gdp", "credit"]), 0, atol=1e-12)
    assert_allclose(after.impact, before.impact * np.array([[1], [100], [1]]), atol=1e-9)


def test_narrative_weights_give_the_exact_posterior_of_the_angle():
    reduced, date = point(DATA[["gdp", "rate"]], shape=(1, 8000)), 30
    signs = cs.Signs({"s": [{"gdp": "+"}, cs.MainDriver(reduced.sample.index[date], "gdp")]})
    svar = identify(reduced, signs, random_seed=0)
    factor = np.linalg.cholesky(reduced.covariance[0, 0, 0])
    first, second = np.linalg.solve(factor, reduced.residuals[0, 0, date])
    angle = np.linspace(-np.pi / 2, np.pi / 2, 20_001)[1:-1]
    cos, sin = np.cos(angle), np.sin(angle)
    holds = np.abs(cos * (cos * first + sin * second)) > np.abs(sin * (cos * second - sin * first))
    # The ratio of two normal shocks is Cauchy, so the event's chance is 1 - 2 |angle| / pi.
    expected = np.average(cos, weights=holds / (1 - 2 * np.abs(angle) / np.pi))
    assert abs(expected - np.average(cos, weights=holds)) > 0.025
    assert svar.impact.sel(response="gdp").mean() / factor[0, 0] == pytest.approx(expected, abs=0.008)


def test_narrative_weights_draw_each_dates_shocks_at_its_own_scale():
    """The first shock's effect is twice the second's on the first date, and half of it on the next."""
    effects, event = np.array([[[[2.0, 1.0], [1.0, 2.0]]]]), Event(0, 0, 1, "", row=0)
    for scale, ratio in (([1, 1], 1), ([1000, 1], 2), ([1, 1000], 0.5)):
        past = Past(np.ones((1, 1, 2, 2)), effects=lambda *_: effects, scale=np.array([[scale]]))
        narratives, unturned = Narratives([event], past, np.zeros(1), 0), np.tile(np.eye(2), (600, 1, 1, 1))
        chance = 1 / narratives.weights(np.zeros(600, dtype=int), unturned, np.random.default_rng(0))
        assert chance.mean() == pytest.approx(2 / np.pi * np.arctan(ratio), abs=0.03)


@pytest.mark.parametrize("regimes", [False, True])
def test_a_main_driver_over_an_episode_has_the_largest_counterfactual_effect(regimes):
    reduced = flat(DATA, shape=(1, 30))
    episode = cs.MainDriver("1990Q1", "credit", until="1991Q2", overwhelming=True)
    shocks = {"a": [{"gdp": "+", "rate": "+"}, episode], "b": {"gdp": "+", "rate": "-"}, "c": {"credit": "+"}}
    with pytest.warns(cs.errors.IdentificationWarning):
        svar = identify(switching(reduced, "markov") if regimes else reduced, cs.Signs(shocks), random_seed=0)
    a, b, c = (
        abs(svar.counterfactual(shock, start="1990Q1").sel(series="credit", time="1991-04-01") - DATA.credit["1991Q2"])
        for shock in shocks
    )
    assert (a > b + c).all()

"""Scenarios against the closed form for linear models, and against rejection for regime models."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax

import creditshocks as cs
from creditshocks.errors import ConvergenceWarning, CreditShocksError, DataNotice, IdentificationWarning
from creditshocks.kernels.structural.paths import BLEND, LARGEST, MIXTURE
from creditshocks.kernels.structural.ranges import truncated_normal
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.identification.identify import identify
from creditshocks.structural.volatility import VolatilityPath
from tests.structural.posteriors import KINDS, LINKS, TRANSITION, flat, of_kind, point, switching
from tests.structural.test_forecast import DATA, FUTURE, ORACLE, assert_moments

STEPS = 4
GDP, CREDIT, RATE = range(3)


def repeated(reduced, count):
    return reduced.take(np.zeros((1, count), int))


def linear_system():
    """Stacked paths are ``mean + loadings @ shocks``, from statsmodels."""
    effects = ORACLE.orth_ma_rep(STEPS)
    loadings = np.block([[effects[t - s] * (t >= s) for s in range(STEPS)] for t in range(STEPS)])
    return ORACLE.forecast(DATA.to_numpy()[-2:], STEPS).ravel(), loadings


def cell(step, series):
    return np.eye(3 * STEPS)[3 * (step - 1) + series]


def papers_shocks(sums, values, sd, driving, given=()):
    """The mean and covariance of the shocks, by the stacked restrictions of Antolin-Diaz et al. (2021)."""
    mean, loadings = linear_system()
    usual = [cell(t, j) for t in range(1, STEPS + 1) for j in range(3) if j not in driving]
    usual = [row for row in usual if not any(row @ other for other, _ in given)]
    rows = np.array([*(np.reshape(sums, (-1, len(mean))) @ loadings), *usual, *(row for row, _ in given)])
    wanted = np.r_[values - np.reshape(sums, (-1, len(mean))) @ mean, np.zeros(len(usual)), [x for _, x in given]]
    spread, inverse = np.r_[np.square(sd), np.ones(len(usual)), np.zeros(len(given))], np.linalg.pinv(rows)
    return inverse @ wanted, (inverse * spread) @ inverse.T + np.eye(len(mean)) - inverse @ rows


PAST = DATA.to_numpy()[-4:]
CLOSED = {
    "own shock": ({"rate": [1, 2]}, "rate", None, [cell(1, RATE), cell(2, RATE)], [1, 2], [0, 0]),
    "two shocks": ({"credit": {3: -2}}, ["gdp", "rate"], None, [cell(3, CREDIT)], [-2], [0]),
    "no impact": ({"gdp": {3: -1, 4: -1}}, "rate", None, [cell(3, GDP), cell(4, GDP)], [-1, -1], [0, 0]),
    "spread": ({"rate": cs.Around([1, 2], 0.5)}, "rate", None, [cell(1, RATE), cell(2, RATE)], [1, 2], [0.5, 0.5]),
    "average and change": (
        {cs.Average("gdp"): {2010: -1}, cs.Change("rate", 4): {2: 1.5}},
        ["credit", "rate"],
        None,
        [sum(cell(t, GDP) for t in range(1, 5)) / 4, cell(2, RATE)],
        [-1, 1.5 + PAST[1, RATE]],
        [0, 0],
    ),
    "given shocks": (None, None, {"credit": [2, -1]}, [], [], []),
    "given, all others drive": ({"gdp": {2: 1}}, None, {"credit": [2, -1]}, [cell(2, GDP)], [1], [0]),
    "given, then driving": ({"rate": {4: 2}}, "credit", {"credit": [2, -1]}, [cell(4, RATE)], [2], [0]),
}


@pytest.mark.parametrize("kind", ["linear", pytest.param("markov", marks=pytest.mark.long)])
@pytest.mark.parametrize("case", CLOSED)
def test_scenarios_have_the_closed_form(case, kind):
    conditions, driven_by, shocks, sums, values, sd = CLOSED[case]
    reduced = point(DATA, shape=(1, 20_000 if kind == "linear" else 1000))
    svar = identify(reduced if kind == "linear" else switching(reduced, kind, equal=True))
    found = svar.scenario(STEPS, conditions, driven_by, shocks, random_seed=0)
    driving = [j for j, name in enumerate(DATA) if driven_by is None or name in driven_by]
    given = [(cell(1, CREDIT), 2), (cell(2, CREDIT), -1)] if shocks else []
    (shift, covariance), (mean, loadings) = papers_shocks(sums, values, sd, driving, given), linear_system()
    paths, taken, baseline = (own.to_numpy().reshape(-1, len(mean)) for own in (found, found.shocks, found.baseline))
    assert_moments(taken, shift, covariance)
    assert_allclose(paths, mean + taken @ loadings.T, atol=1e-6)
    assert_moments(baseline, mean, loadings @ loadings.T)
    assert_allclose(found.difference, found - found.baseline)
    # The shocks that do not drive are the baseline's own.
    usual = [j for j in range(3) if j not in driving]
    drawn = np.linalg.solve(loadings, (baseline - mean).T).T
    assert_allclose(*(own.reshape(-1, STEPS, 3)[..., usual] for own in (taken, drawn)), atol=1e-8)
    judged = found.plausibility
    assert_allclose(judged.distance, np.linalg.norm(shift), **({"rtol": 1e-6} if kind == "linear" else {"atol": 0.35}))
    assert_allclose(judged.q, (1 + np.sqrt(1 - np.exp(-(judged.distance**2) / 12))) / 2)


def brute_force(reduced, shocks, uniforms):
    """Paths and stress weights of one draw under recursive ``shocks`` (..., time, shock), without the kernels."""
    rule, coefs, factor = reduced.rule, reduced.coefs[0, 0], np.linalg.cholesky(reduced.covariance[0, 0])
    lags = np.broadcast_to(DATA.to_numpy()[:-3:-1].ravel(), (*shocks.shape[:-2], 6))
    memory, paths, stress = reduced.memory[0, 0, -1], [], []
    for t in range(shocks.shape[-2]):
        scores = rule.intercept[0, 0] + lags[..., :3] @ rule.loadings[0, 0, :, 0].T + memory @ rule.feedback[0, 0].T
        chance = 1 / (1 + np.exp(scores[..., 0] - scores[..., 1]))
        weight = chance if rule.link == BLEND else 1.0 * (chance > (0.5 if rule.link == LARGEST else uniforms[..., t]))
        kept = chance if rule.link == MIXTURE else weight
        memory = np.stack([1 - kept, kept], axis=-1)
        calm, loud = (
            lags @ own[:, :6].T + own[:, 6] + shocks[..., t, :] @ root.T
            for own, root in zip(coefs, factor, strict=True)
        )
        paths.append(calm + weight[..., None] * (loud - calm))
        stress.append(weight)
        lags = np.concatenate([paths[-1], lags[..., :3]], axis=-1)
    return np.stack(paths, axis=-2), np.stack(stress, axis=-1)


def by_rejection(reduced, driving, meets, count=1200, tries=1500):
    """For each draw of the other shocks, the first try of the driving ones and the regimes that ``meets``."""
    rng, found = np.random.default_rng(5), []
    usual = rng.standard_normal((count, 1, 3, 3))
    for size in (tries // 10, *[tries] * 12):
        shocks = np.where(np.isin(range(3), driving), rng.standard_normal((len(usual), size, 3, 3)), usual)
        paths, stress = brute_force(reduced, shocks, rng.random(shocks.shape[:-1]))
        good = meets(paths)
        at = np.flatnonzero(good.any(axis=1)), good.argmax(axis=1)[good.any(axis=1)]
        found.append(np.hstack([paths[at].reshape(-1, 9), shocks[at].reshape(-1, 9), stress[at]]))
        if not len(usual := usual[~good.any(axis=1)]):
            break
    assert len(usual) < 0.01 * count
    return np.vstack(found)


def assert_alike(ours, theirs, slack=0.0):
    for power in (1, 2):
        error = np.sqrt((ours**power).var(axis=0) / len(ours) + (theirs**power).var(axis=0) / len(theirs))
        assert (np.abs((ours**power).mean(axis=0) - (theirs**power).mean(axis=0)) < 4 * error + slack + 1e-9).all()


REJECTED = {
    "ranges": (
        {"rate": cs.Between([None, 0.5, 1.0], [None, 1.5])},
        ["gdp", "rate"],
        lambda y: (y[..., 1, RATE] > 0.5) & (y[..., 1, RATE] < 1.5) & (y[..., 2, RATE] > 1),
    ),
    "exact": ({"rate": {3: 1.2}}, ["rate"], lambda y: np.abs(y[..., 2, RATE] - 1.2) < 0.05),
    "far and exact": (
        {cs.Average("credit", 3): {3: -0.8}},
        ["gdp", "credit"],
        lambda y: np.abs(y[..., CREDIT].mean(axis=-1) + 0.8) < 0.04,
    ),
    "far range, near range": (
        {cs.Average("gdp", 3): {3: cs.Between(high=-0.8)}, "rate": {2: cs.Between(low=0.5)}},
        ["gdp", "credit", "rate"],
        lambda y: (y[..., GDP].mean(axis=-1) < -0.8) & (y[..., 1, RATE] > 0.5),
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("case", REJECTED)
def test_scenarios_agree_with_rejection(case, kind, monkeypatch):
    conditions, driven_by, meets = REJECTED[case]
    monkeypatch.setattr("creditshocks.structural.future.switching._NEAR", 0.9 if "far" in case else 0.3)
    one = switching(point(DATA), "threshold" if kind == "linear" else kind, equal=kind == "linear")
    found = identify(repeated(point(DATA) if kind == "linear" else one, 2000)).scenario(
        3, conditions, driven_by, random_seed=1
    )
    assert meets(found.to_numpy()).all()
    parts = [found, found.shocks, *[found.regime_probabilities[..., -1]] * (kind != "linear")]
    ours = np.hstack([own.to_numpy().reshape(2000, -1) for own in parts])
    theirs = by_rejection(one, [list(DATA).index(name) for name in driven_by], meets)
    assert_alike(ours, theirs[:, : ours.shape[1]])
    # The baseline is a free forecast, although it took the chain's moves.
    rng = np.random.default_rng(2)
    free = brute_force(one, rng.standard_normal((20_000, 3, 3)), rng.random((20_000, 3)))[0]
    assert_alike(found.baseline.to_numpy().reshape(-1, 9), free.reshape(-1, 9))


SEVERE = {
    "a path": {"gdp": [-1, -3, -3, -1, 0, 1], "rate": [0, 1, 3, 3, 2, 2]},
    "one late value": {"credit": {6: -7}},
    "every other date": {"credit": {2: -3, 4: 3, 6: 3}, "rate": {3: 3}},
}


@pytest.mark.long
@pytest.mark.parametrize("case", SEVERE)
def test_far_in_the_tails_a_markov_scenario_is_the_sum_over_all_paths_of_regimes(case):
    one = switching(point(DATA), "markov")
    found = identify(repeated(one, 2000)).scenario(6, SEVERE[case], random_seed=0)
    flat_paths = found.to_numpy().reshape(2000, -1)
    held, exact, logs = np.ptp(flat_paths, axis=0) == 0, [], []
    for regimes in itertools.product([0, 1], repeat=6):
        # With no noise, and then with each unit shock, along these regimes.
        paths = brute_force(one, np.eye(19, 18, -1).reshape(19, 6, 3), 1.0 - np.tile(regimes, (19, 1)))[0].reshape(
            19, -1
        )
        mean, covariance = paths[0], (paths[1:] - paths[0]).T @ (paths[1:] - paths[0])
        own, gap = covariance[np.ix_(held, held)], flat_paths[0, held] - mean[held]
        before = [one.weights[0, 0, -1].argmax(), *regimes[:-1]]
        logs.append(np.log(TRANSITION[before, regimes]).sum() + stats.multivariate_normal(cov=own).logpdf(gap))
        exact.append([*regimes, *(mean + covariance[:, held] @ np.linalg.solve(own, gap))])
    ours = np.hstack([found.regime_probabilities.to_numpy()[0, :, :, 1], flat_paths])
    assert (np.abs(ours.mean(axis=0) - softmax(logs) @ exact) < 4 * ours.std(axis=0) / np.sqrt(2000) + 1e-3).all()


@pytest.mark.parametrize("kind", ["linear", "threshold"])
def test_shocks_with_scales_of_their_own_keep_their_joint_distribution(kind):
    reduced = point(DATA, shape=(1, 3000))
    reduced = reduced if kind == "linear" else switching(reduced, kind, equal=True)
    turn, scales = stats.ortho_group.rvs(3, random_state=1), np.array([0.5, 1.0, 2.5])
    ones = np.ones((1, 3000, 3))

    def simulate(draws, dates, rng):
        return np.broadcast_to(scales, (*draws["ones"].shape[:-1], *dates.shape, 3))

    path = VolatilityPath(reduced.factor @ turn, ones[:, :, None], ones, {"ones": ones}, simulate, True)
    found = identify(replace(reduced, volatility=path)).scenario(STEPS, {"credit": {3: 4.0}}, "credit", random_seed=0)
    # The driving shocks are drawn given the others, and then conditioned.
    mean, loadings = linear_system()
    prior, row, own = (
        np.kron(np.eye(STEPS), (turn * scales**2) @ turn.T),
        cell(3, CREDIT) @ loadings,
        np.arange(1, 12, 3),
    )
    free = np.zeros((12, 12))
    free[np.ix_(own, own)] = np.linalg.inv(np.linalg.inv(prior)[np.ix_(own, own)])
    gain = free @ row / (row @ free @ row)
    rest = np.eye(12) - np.outer(gain, row)
    assert_moments(found.shocks.to_numpy().reshape(-1, 12), gain * (4 - cell(3, CREDIT) @ mean), rest @ prior @ rest.T)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("condition", ["exact", "range", "average"])
@pytest.mark.long
def test_reweighting_is_bayes_rule(kind, condition, monkeypatch):
    """Two values of the parameters are equally likely before the conditions."""
    monkeypatch.setattr("creditshocks.structural.future.switching._NEAR", 0.9 if condition == "average" else 0.3)
    first, second = (of_kind(point(DATA, shape=(1, 400)), kind).take(np.zeros((1, 400), int)) for _ in range(2))
    second.coefs[..., RATE, -1] += 0.4
    second.covariance[:] *= 1.5
    conditions, meets = {
        "exact": ({"rate": {2: 1.5}}, lambda y: np.abs(y[..., 1, RATE] - 1.5) < 0.1),
        "range": ({"rate": cs.Between([0.5, 1.0])}, lambda y: (y[..., RATE] > [0.5, 1.0]).all(axis=-1)),
        "average": ({cs.Average("rate", 2): {2: 1.0}}, lambda y: np.abs(y[..., RATE].mean(axis=-1) - 1) < 0.1),
    }[condition]
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((200_000, 2, 3)), rng.random((200_000, 2))
    oracles = [switching(own, "threshold", equal=True) if kind == "linear" else own for own in (first, second)]
    odds = np.array([meets(brute_force(own, *noise)[0]).mean() for own in oracles])
    first.coefs[:, 200:], first.covariance[:, 200:] = second.coefs[:, 200:], second.covariance[:, 200:]
    found = forecast(first, 2, conditions=conditions, reweight=True, random_seed=0)
    assert_allclose((found["source_draw"] >= 200).mean(), odds[1] / odds.sum(), atol=0.02)
    assert_allclose(found.attrs["effective_draws"], 200 * odds.sum() ** 2 / np.square(odds).sum(), rtol=0.08)


def test_a_spread_reweights_as_a_noisy_observation():
    reduced, (mean, loadings) = point(DATA, shape=(1, 400)), linear_system()
    reduced.covariance[:, 200:] *= 4
    rows = np.array([cell(1, RATE), cell(2, RATE)])
    covariances = [size * rows @ loadings @ loadings.T @ rows.T + np.eye(2) for size in (1, 4)]
    odds = np.array([stats.multivariate_normal(rows @ mean, own).pdf([2, 3]) for own in covariances])
    found = forecast(reduced, 2, conditions={"rate": cs.Around([2, 3], 1)}, reweight=True, random_seed=0)
    assert_allclose(found.attrs["effective_draws"], 200 * odds.sum() ** 2 / np.square(odds).sum())


def test_reweighting_that_leaves_few_draws_says_so():
    with pytest.warns(IdentificationWarning, match=r"about \d effective draws of 100"):
        found = identify(flat(DATA)).scenario(4, {"rate": 12}, "rate", reweight=True, random_seed=0)
    assert found.attrs["effective_draws"] < 10
    assert len({*zip(found["source_chain"].data.flat, found["source_draw"].data.flat, strict=True)}) < 20


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 2), (3, np.inf), (-np.inf, -40), (45, 45.1), (-1e-4, 1e-4), (-np.inf, 3)]
)
def test_squeezing_keeps_the_quantile(low, high):
    for x in (-3.0, -0.2, 0.0, 1.0, 4.0):
        found, mass = truncated_normal(x, float(low), float(high))
        assert_allclose(found, stats.truncnorm.ppf(stats.norm.cdf(x), low, high), atol=1e-6)
        assert_allclose(mass, stats.norm.logpdf(found) - stats.truncnorm.logpdf(found, low, high), atol=1e-5)


@pytest.mark.parametrize("kind", LINKS)
def test_a_condition_that_does_not_bind_leaves_no_difference(kind):
    found = identify(switching(flat(DATA), kind)).scenario(4, {"rate": cs.Between(-99, 99)}, random_seed=0)
    assert_allclose(found.difference, 0, atol=1e-6)
    assert repr(found.plausibility).startswith("Ordinary")


@pytest.mark.parametrize("kind", ["linear", "threshold"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"gdp": [1, 1]}, "rate"), "'gdp' at 2010Q1 cannot be met, because 'rate' cannot move it"),
        (({"credit": [1], "rate": [1]}, "gdp"), "'rate' at 2010Q1 cannot be met, because the other conditions"),
        (({"gdp": 1, cs.Average("gdp"): {4: 2}},), "4-period average of 'gdp' at 2010Q4 cannot be met"),
        (({"rate": [1]}, "rate", {"rate": [1]}), "Values in `shocks` do not adjust"),
        (({"rate": 1}, "rat"), "Did you mean 'rate'"),
        ((None, "rate"), "need `conditions`"),
        ((), "needs a path"),
        ((None, None, {"rate": cs.Between(0, 1)}), "plain numbers"),
        (({"rate": cs.Between(2, 1)},), "lower bound above"),
        (({"rate": cs.Around(2, -1)},), "`sd` of at least zero"),
        (({"rate": {1: cs.Between(0, 1), "2010Q1": 2}},), "twice"),
        (({"rate": {1: cs.Between(0, 1), "2010Q1": cs.Between(0, 2)}},), "twice"),
        (({cs.Change("rate", 500): 1},), "before the data"),
        (({cs.Average("rate"): {2011: 1}},), "outside the forecast"),
        ((pd.DataFrame({"oil": 1.0}, FUTURE),), "'oil', which is not one of"),
    ],
)
def test_what_cannot_be_delivered_is_named(kind, arguments, message):
    with pytest.raises(CreditShocksError, match=message):
        identify(of_kind(flat(DATA, shape=(1, 4)), kind)).scenario(4, *arguments)


def test_explosive_shocks_get_a_warning():
    reduced = point(DATA, shape=(1, 50))
    # On impact the shock barely moves the rate, and a period later it moves it far more.
    reduced.covariance[:] = [[1, 0, 0.05], [0, 1, 0], [0.05, 0, 1]]
    with pytest.warns(IdentificationWarning, match="explosive in 100% of draws"):
        identify(reduced).scenario(9, {"rate": 1}, "gdp", random_seed=0)


def test_draws_that_cannot_deliver_are_reported():
    """A higher rate lowers gdp, but brings stress. There, in ten draws, it raises gdp."""
    reduced = switching(point(DATA, shape=(1, 40)), "threshold", equal=True)
    reduced.coefs[:, :10, 1, GDP, [2, 5]] *= -1
    with pytest.warns(ConvergenceWarning, match="In 10 of 40 draws no shocks were found"):
        assert (identify(reduced).scenario(2, {"gdp": {2: -9}}, "rate", random_seed=0)[..., 1, GDP] == -9).all()
    with pytest.raises(CreditShocksError, match="'gdp' at 2010Q2 cannot be met in 40 of 40 draws"):
        identify(repeated(reduced, 40)).scenario(2, {"gdp": {2: -9}}, "rate", random_seed=0)


def test_draws_that_cannot_deliver_are_reported_beside_a_given_shock():
    reduced = switching(point(DATA, shape=(1, 40)), "threshold", equal=True)
    reduced.coefs[:, :10, 1, GDP, [2, 5]] *= -1
    with pytest.warns(ConvergenceWarning, match="In 10 of 40 draws no shocks were found"):
        stress = identify(reduced).scenario(2, {"gdp": {2: -9}}, "rate", {"credit": [0.1]}, random_seed=0)
    assert (stress[..., 1, GDP] == -9).all() and (stress.shocks[..., 0, CREDIT] == 0.1).all()


def test_a_supervisors_file(tmp_path):
    rows = [
        "Scenario Name,Date,GDP,Prime rate,Rate",
        *(f"Adverse,{date.year} Q{date.quarter},-2.5,3,{i}" for i, date in enumerate(FUTURE)),
    ]
    (tmp_path / "adverse.csv").write_text("\n".join(rows))
    svar = identify(flat(DATA, shape=(1, 4)))
    with pytest.warns(DataNotice) as notices:
        found = svar.scenario(3, tmp_path / "adverse.csv", random_seed=0)
    assert "without the columns 'Prime rate', and without the dates 2010Q4" in str(notices[-1].message)
    assert_array_equal(found, svar.scenario(3, {"gdp": -2.5, "rate": [0, 1, 2]}, random_seed=0))
    yearly = pd.Series([-1.0], pd.period_range("2010", periods=1, freq="Y"))
    assert_allclose(svar.scenario(4, {cs.Average("gdp"): yearly}).sel(series="gdp").mean("time"), -1)


def test_the_result_is_an_array_that_can_be_saved_whole(tmp_path):
    found = identify(switching(flat(DATA), "markov")).scenario(4, {"rate": [3, 3]}, "rate", series="gdp", random_seed=0)
    assert found.dims == ("chain", "draw", "time", "series")
    assert type(found.sel(series="gdp")) is type(found + 1) is type(found.mean("draw")) is type(found.baseline)
    assert len(cs.summarize(found)) == len(cs.summarize(found.difference)) == 4
    assert found.attrs["plausibility"] == repr(found.plausibility) in found._repr_html_()
    xr.testing.assert_identical(pickle.loads(pickle.dumps(found)).shocks, found.shocks)
    found.dataset.to_netcdf(tmp_path / "stress.nc", engine="h5netcdf")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "stress.nc", engine="h5netcdf"), found.dataset)

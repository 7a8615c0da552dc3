"""Conditions inform the future volatility. The oracles know the parameters, and use none of the samplers."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax

import creditshocks as cs
from creditshocks.errors import SpecificationError
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.identification.identify import identify
from tests.economies import noise, quick
from tests.structural.posteriors import TRANSITION, switching
from tests.structural.test_scenarios import assert_alike

DATA, STEPS, COPIES = noise(40), 3, 2000
LAGS, ROOT = np.array([[0.8, 0.1], [0.3, 0.5]]), np.array([[1.0, 0.0], [0.5, 0.8]])
BLOCKS = {
    "student t": cs.volatility.StudentT(),
    "common": cs.volatility.Common(),
    "outliers": cs.volatility.Common(outliers=True),
    "by shock": cs.volatility.Stochastic(outliers=True),
}
KNOWN = {"degrees_of_freedom": 5.0, "volatility_persistence": 0.9, "volatility_sd": 0.4, "outlier_rate": 0.03}


def known(name, copies=COPIES, **changes):
    """A VAR(1) with LAGS and ROOT, no constant, and a log variance that is zero at the end of the sample."""
    form = quick(cs.VAR(DATA, 1, volatility=BLOCKS[name]), 2).reduced_form.take(np.zeros((1, copies), int))
    path, values = form.volatility, {**KNOWN, "log_variance": 0.0, **changes}
    draws = {name: np.full(own.shape, values[name]) if name in values else own for name, own in path.draws.items()}
    path = replace(path, draws=draws, unit=np.ones(path.unit.shape), impact=np.broadcast_to(ROOT, path.impact.shape))
    coefs = np.broadcast_to(np.c_[LAGS, [0, 0]], form.coefs.shape).copy()
    return replace(form, coefs=coefs, covariance=path.covariance, volatility=path)


def prior_scales(name, count):
    """(count, time, shock), written out from the volatilities' definitions."""
    rng, shape = np.random.default_rng(3), (count, STEPS, 2 if name == "by shock" else 1)
    if name == "student t":
        return np.sqrt(5 / rng.chisquare(5, shape)) * [1, 1]
    logs = np.tril(0.9 ** np.subtract.outer(range(STEPS), range(STEPS))) @ (0.4 * rng.standard_normal(shape))
    sizes = np.sqrt(2.0 ** np.arange(2, 13))
    outliers = np.where(rng.random(shape) < 0.03, rng.choice(sizes, shape, p=1 / sizes / (1 / sizes).sum()), 1)
    return np.exp(logs / 2) * (1 if name == "common" else outliers) * [1, 1]


def stacked(lags, roots):
    """Flat paths are ``mean + loadings @ shocks``, for each date's lag matrix and impact."""
    mean, loadings, rows = DATA.to_numpy()[-1], np.zeros((2, 2 * STEPS)), []
    for t, (own, root) in enumerate(zip(lags, roots, strict=True)):
        mean, loadings = own @ mean, own @ loadings
        loadings[:, 2 * t : 2 * t + 2] = root
        rows.append(np.c_[mean, loadings])
    return np.vstack(rows)[:, 0], np.vstack(rows)[:, 1:]


LINEAR = stacked([LAGS] * STEPS, [ROOT] * STEPS)


def given_values(scales, cells, values, system=LINEAR):
    """For each draw of the scales, the log density of these values of the flat path, and a path that has them."""
    mean, loadings = system[0], system[1] * scales.reshape(len(scales), 1, -1)
    covariance, gap = loadings @ loadings[:, cells].mT, np.array(values) - mean[cells]
    precision = np.linalg.inv(covariance[:, cells])
    logs = 0.5 * (np.linalg.slogdet(precision)[1] - gap @ precision @ gap)
    free = (loadings @ np.random.default_rng(4).standard_normal((len(scales), 2 * STEPS, 1)))[..., 0]
    return logs, mean + free + (covariance @ precision @ (gap - free[:, cells])[..., None])[..., 0]


def assert_holds(found, paths, weights):
    """The quantiles of ``found`` have their own probability among the weighted ``paths``, wherever those vary."""
    found = np.asarray(found).reshape(-1, paths.shape[1])
    varies, effective = found.std(axis=0) > 1e-6, 1 / np.square(weights).sum()
    assert effective > 1000
    for prob in (0.05, 0.25, 0.5, 0.75, 0.95):
        error = np.sqrt(prob * (1 - prob) * (1 / len(found) + 1 / effective))
        assert_allclose((weights @ (paths < np.quantile(found, prob, axis=0)))[varies], prob, atol=4 * error)


@pytest.mark.parametrize(
    ("how", "degrees", "size"),
    [
        *(("forecast", *own) for own in [(5, 0), (5, 8), (3, 100), (30, 12)]),
        *((how, 5, 8) for how in ["scenario", "driven by all", "driven and reweighted", "reweighted"]),
    ],
)
@pytest.mark.filterwarnings("ignore:Reweighting leaves")
def test_under_student_t_the_other_series_is_the_conditional_t(degrees, size, how):
    form, mean = known("student t", degrees_of_freedom=degrees), LINEAR[0]
    conditions = {"a": [mean[0] + size]}
    if how in ("forecast", "reweighted"):
        found = forecast(form, 1, conditions=conditions, reweight=how == "reweighted", random_seed=1)
    else:
        driven_by = {"scenario": None, "driven by all": ["a", "b"], "driven and reweighted": "a"}[how]
        found = identify(form).scenario(1, conditions, driven_by, reweight="reweighted" in how, random_seed=1)
    exact = stats.t(degrees + 1, mean[1] + 0.5 * size, 0.8 * np.sqrt((degrees + size**2) / (degrees + 1)))
    draws = found.sel(series="b").to_numpy().ravel()
    assert stats.kstest(draws, exact.cdf).pvalue > 0.001
    assert np.diff(exact.cdf(np.quantile(draws, [0.05, 0.95]))) == pytest.approx(0.9, abs=0.025)


def test_the_shocks_that_do_not_drive_a_scenario_keep_their_usual_size():
    svar = identify(known("student t", 100))
    for asked in ({"conditions": {"a": [20.0]}, "driven_by": "a"}, {"shocks": {"a": [20.0]}}):
        moved = svar.scenario(1, **asked, random_seed=1).difference
        assert_allclose(moved.sel(series="b"), 0.5 * moved.sel(series="a"))


@pytest.mark.parametrize("kind", ["linear", pytest.param("markov", marks=pytest.mark.slow)])
def test_a_given_shock_is_an_assumption_and_no_evidence(kind):
    """Only what the condition asks beyond that shock tells of the scales."""
    form, mean = known("student t", 500), LINEAR[0]
    form = form if kind == "linear" else with_regimes(form, kind, equal=True)
    conditions = {"b": {2: mean[3] + 10 * LINEAR[1][3, 0] + 5}}
    found = identify(form).scenario(STEPS, conditions, shocks={"a": [10.0]}, random_seed=1)
    scales = prior_scales("student t", 50_000)
    scales[:, 0, 0] = 0
    logs, paths = given_values(scales, [3], [conditions["b"][2]], (mean + 10 * LINEAR[1][:, 0], LINEAR[1]))
    assert_holds(found, paths, softmax(logs))


EXACT = {
    "first date": ({"a": [7.0]}, [0], [7.0]),
    # Any of three dates can have been the loud one.
    "last date": ({"a": {3: 8.0}}, [4], [8.0]),
    "a path": ({"a": [3.0, 7.0, 6.0], "b": {2: 4.0}}, [0, 2, 3, 4], [3.0, 7.0, 4.0, 6.0]),
}


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case != "last date")) for case in EXACT]
)
def test_forecasts_agree_with_importance_sampling(name, case):
    conditions, cells, values = EXACT[case]
    logs, paths = given_values(prior_scales(name, 150_000), cells, values)
    assert_holds(forecast(known(name), STEPS, conditions=conditions, random_seed=1), paths, softmax(logs))


@pytest.mark.parametrize("name", ["student t", "by shock"])
def test_ranges_agree_with_rejection(name):
    scales = prior_scales(name, 600_000).reshape(-1, 2 * STEPS)
    paths = LINEAR[0] + (scales * np.random.default_rng(4).standard_normal(scales.shape)) @ LINEAR[1].T
    paths = paths[(paths[:, 2] > 4) & (paths[:, 5] > 0) & (paths[:, 5] < 3)]
    conditions = {"a": {2: cs.Between(low=4)}, "b": {3: cs.Between(0, 3)}}
    found = forecast(known(name), STEPS, conditions=conditions, random_seed=1)
    assert_holds(found, paths, np.full(len(paths), 1 / len(paths)))


def with_regimes(form, kind, equal=False):
    """Unless they are ``equal``, stress has half the lags, and errors one and a half times as large."""
    both = switching(replace(form, volatility=None), kind, equal)
    impact = np.concatenate([form.volatility.impact, (1 if equal else 1.5) * form.volatility.impact], axis=2)
    path = replace(form.volatility, impact=impact)
    return replace(both, covariance=path.covariance, volatility=path).take(np.zeros((1, form.shape[1]), int))


@pytest.mark.parametrize(
    ("name", "case"), [("student t", "last date"), pytest.param("outliers", "a path", marks=pytest.mark.slow)]
)
def test_hidden_regimes_and_the_volatility_share_a_far_value(name, case):
    (conditions, cells, values), form = EXACT[case], with_regimes(known(name, 1000), "markov")
    found = identify(form).scenario(STEPS, conditions, random_seed=1)
    logs, paths, stress, scales = [], [], [], prior_scales(name, 60_000)
    for regimes in map(np.array, itertools.product([0, 1], repeat=STEPS)):
        system = stacked([LAGS / (1 + k) for k in regimes], [ROOT * (1 + k / 2) for k in regimes])
        own, drawn = given_values(scales, cells, values, system)
        logs.append(own + np.log(TRANSITION[[form.weights[0, 0, -1].argmax(), *regimes[:-1]], regimes]).sum())
        paths.append(drawn)
        stress.append(np.tile(regimes, (len(own), 1)))
    weights = softmax(np.concatenate(logs))
    assert_holds(found, np.vstack(paths), weights)
    assert_allclose(found.regime_probabilities[0, :, :, 1].mean("draw"), weights @ np.vstack(stress), atol=0.06)


@pytest.mark.slow
def test_a_threshold_model_agrees_with_rejection():
    scales, now, paths = prior_scales("student t", 600_000), DATA.to_numpy()[-1], []
    for shocks in (scales * np.random.default_rng(4).standard_normal(scales.shape)).swapaxes(0, 1):
        stress = 1.0 * (now[..., 1:] > 0.4)
        paths.append(now := now @ LAGS.T / (1 + stress) + shocks @ ROOT.T * (1 + stress / 2))
    paths = np.hstack(paths)[paths[1][:, 0] > 7]
    form = with_regimes(known("student t", 1000), "threshold")
    found = forecast(form, STEPS, conditions={"a": {2: cs.Between(low=7)}}, random_seed=1)
    assert_holds(found, paths, np.full(len(paths), 1 / len(paths)))


@pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")
def test_in_a_global_var_only_the_country_that_is_far_out_gets_loud():
    panel = {name: noise(40, seed=seed) for seed, name in enumerate("ABC")}
    countries = {name: cs.Country(volatility=BLOCKS["student t"]) for name in "AB"}
    model = cs.GlobalVAR(panel, 1 - pd.DataFrame(np.eye(3), list(panel), list(panel)), countries=countries)
    draws = quick(model, 2)._form.only(np.zeros(COPIES, int))
    draws.values["foreign_coefs"][0] = 0
    free = forecast(draws, 1, random_seed=1)[0, :, 0]
    covariance, degrees = draws.values["covariance"][0, 2:4], draws.paths["B"].draws["degrees_of_freedom"][0, 0]
    size = 10 * covariance[0, 0] ** 0.5
    found = forecast(draws, 1, conditions={"B.a": [float(free.sel(series="B.a").median()) + size]}, random_seed=1)
    found = found[0, :, 0]
    others = ["A.a", "A.b", "C.a", "C.b"]
    assert_allclose(found.sel(series=others), free.sel(series=others), atol=1e-9)
    rest = covariance[1, 1] - covariance[0, 1] ** 2 / covariance[0, 0]
    exact = stats.t(degrees + 1, scale=np.sqrt(rest * (degrees + 100) / (degrees + 1)))
    assert np.ptp(found.sel(series="B.b").quantile([0.05, 0.95]).data) == pytest.approx(2 * exact.ppf(0.95), rel=0.08)


@pytest.mark.parametrize("kind", ["linear", "markov"])
def test_the_baseline_stays_the_free_forecast(kind):
    form = known("outliers", 120) if kind == "linear" else with_regimes(known("outliers", 120), kind)
    svar, free = identify(form), forecast(form, STEPS, random_seed=1)
    severe = svar.scenario(STEPS, {"a": [12.0]}, random_seed=1)
    if kind == "linear":
        assert_array_equal(severe.baseline, free)
    assert_alike(*(np.tanh(own.to_numpy().reshape(120, -1) / 3) for own in (severe.baseline, free)))
    assert repr(severe.plausibility).startswith("All but impossible")
    assert_allclose(svar.scenario(STEPS, {"a": cs.Between(-1e6, 1e6)}, random_seed=1).difference, 0, atol=1e-6)


def test_conditions_that_repeat_each_other_are_still_named():
    with pytest.raises(SpecificationError, match=r"2-period average of 'a' at .* cannot be met"):
        forecast(known("student t", 20), 2, conditions={"a": 1, cs.Average("a", 2): {2: 5}})

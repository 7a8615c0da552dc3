"""Paths feed back through a volatility's covariates. The oracle is a plain loop, written from the model's equations."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import creditshocks as cs
from creditshocks.errors import SpecificationError
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.future.risk import probability_of_run, tail_risk
from creditshocks.structural.identification.identify import identify
from tests.economies import quick, table
from tests.structural.posteriors import switching
from tests.structural.test_future_volatility import assert_holds

# "a" is growth and "b" is financial conditions, which lower growth and make the shocks larger.
DATA, STEPS = table(1.5 * np.random.default_rng(0).standard_normal((40, 2))), 3
LAGS, ROOT = np.array([[0.3, -0.6], [0.0, 0.8]]), np.array([[1.0, -0.3], [0.2, 0.9]])
SLOPES = {"Common": np.array([0.8]), "Stochastic": np.array([0.9, 0.3])}
PROBS = [0.05, 0.5, 0.95]
each_volatility = pytest.mark.parametrize("name", SLOPES)


@cache
def _fitted(name, outside):
    covariates = DATA["b"].rename("c") if outside else "b"
    return quick(cs.VAR(DATA, 1, volatility=getattr(cs.volatility, name)(covariates=covariates)), 2).reduced_form


def known(name, copies=2000, sd=1e-9, slopes=None, outside=False):
    """A VAR(1) with LAGS and ROOT and no constant. The log variance's own path is zero over the sample."""
    form = _fitted(name, outside).take(np.zeros((1, copies), int))
    path, values = form.volatility, {"volatility_persistence": 0.9, "volatility_sd": sd, "log_variance": 0.0}
    slopes = np.broadcast_to((SLOPES[name] if slopes is None else slopes)[:, None], path.slopes.shape)
    draws = {key: np.full(own.shape, values[key]) if key in values else own for key, own in path.draws.items()}
    impact = np.broadcast_to(ROOT, path.impact.shape)
    path = replace(path, draws=draws, unit=np.ones(path.unit.shape), impact=impact, slopes=slopes)
    coefs = np.broadcast_to(np.c_[LAGS, [0, 0]], form.coefs.shape).copy()
    return replace(form, coefs=coefs, covariance=path.covariance, volatility=path, foresight=steady)


def steady(places, steps, rng):
    return np.zeros((len(places), len(DATA) - 1), int), np.ones((len(places), 1, steps, 1))


def scales(name, conditions):
    """(..., shock), given last period's conditions."""
    past = DATA["b"].to_numpy()[:-1]
    centre, spread = np.median(past), past.std()

    def damped(x):
        return spread * np.arcsinh((x - centre) / spread)

    held = np.clip(conditions, past.min() - spread, past.max() + spread)
    return np.exp(0.5 * (damped(held) - damped(past).mean())[..., None] * SLOPES[name]) * [1, 1]


def simulated(name, count=200_000, origin=-1, impulse=0.0, sd=0.0, pinned=None, in_stress=None):
    """Flat paths. ``pinned`` conditions are met by the last shock, and the second result is then their log density."""
    rng, state, paths, logs = np.random.default_rng(5), np.tile(DATA.to_numpy()[origin], (count, 1)), [], 0.0
    own = np.zeros((count, len(SLOPES[name])))
    for t in range(STEPS):
        own = 0.9 * own + sd * rng.standard_normal(own.shape)
        sizes = scales(name, state[:, 1]) * np.exp(own / 2)
        shocks, mean = sizes * rng.standard_normal((count, 2)), state @ LAGS.T + (t == 0) * impulse
        if in_stress is not None:
            mean = mean * np.where(in_stress(state), 0.5, 1.0)[:, None]
        if pinned is not None and not np.isnan(pinned[t]):
            shocks[:, 1] = (pinned[t] - mean[:, 1] - ROOT[1, 0] * shocks[:, 0]) / ROOT[1, 1]
            logs = logs + stats.norm.logpdf(shocks[:, 1], 0, sizes[:, 1])
        state = mean + shocks @ ROOT.T
        paths.append(state)
    return np.hstack(paths), logs


def weights_of(logs, count=200_000):
    weights = np.exp(logs - np.max(logs)) * np.ones(count)
    return weights / weights.sum()


@each_volatility
def test_forecasts_follow_the_model_and_are_skewed(name):
    found, (paths, _) = forecast(known(name, 4000, sd=0.3), STEPS, random_seed=1), simulated(name, sd=0.3)
    assert_holds(found, paths, weights_of(0.0))
    low, middle, high = np.quantile(found.sel(series="a").isel(time=-1), PROBS)
    assert middle - low > 1.1 * (high - middle)


def test_so_do_those_of_a_model_with_regimes():
    linear = known("Common", 4000)
    form, path = switching(linear, "threshold", equal=True), linear.volatility
    form.coefs[:, :, 1] *= 0.5
    form = replace(form, volatility=replace(path, impact=path.impact.repeat(2, axis=2)))
    paths, _ = simulated("Common", in_stress=lambda state: state[:, 1] > 0.4)
    assert_holds(forecast(form, STEPS, random_seed=1), paths, weights_of(0.0))


@each_volatility
@pytest.mark.parametrize("pinned", [[2.0, 3.0, np.nan], [np.nan, np.nan, 3.0]], ids=["path", "late"])
def test_conditional_forecasts_are_those_of_importance_sampling(name, pinned):
    found = forecast(known(name), STEPS, conditions={"b": pinned}, random_seed=1)
    paths, logs = simulated(name, pinned=pinned)
    assert_holds(found, paths, weights_of(logs))


@pytest.mark.long
@each_volatility
def test_conditions_also_inform_the_rest_of_the_volatility(name):
    pinned = [3.5, 4.0, np.nan]
    found = forecast(known(name, sd=0.5), STEPS, conditions={"b": pinned}, random_seed=1)
    paths, logs = simulated(name, sd=0.5, pinned=pinned)
    assert_holds(found, paths, weights_of(logs))


@each_volatility
def test_a_scenarios_bands_widen_as_conditions_tighten_and_its_shocks_give_its_paths(name):
    svar, widths = identify(known(name, 1000)), []
    for level in (-1.0, 1.5, 4.0):
        stress = svar.scenario(STEPS, {"b": level}, "b", random_seed=1)
        paths = np.concatenate([np.broadcast_to(DATA.to_numpy()[-1], (1000, 1, 2)), stress[0]], axis=1)
        errors = paths[:, 1:] - paths[:, :-1] @ LAGS.T
        assert_allclose(stress.shocks[0].to_numpy() @ svar.matrix[0, 0, 0].T, errors, atol=1e-8)
        # The shock that does not drive keeps its usual distribution, which is that at these conditions.
        widths.append(errors[:, -1, 0].std())
        assert widths[-1] == pytest.approx(np.linalg.norm(ROOT[0] * scales(name, np.array(level))), rel=0.09)
    assert widths[2] > 1.5 * widths[1] > 2.25 * widths[0]


@each_volatility
@pytest.mark.parametrize("origin", [12, -1])
def test_risks_follow_the_model_and_a_shock_to_conditions_widens_the_fan(name, origin):
    form, at = known(name, 200), {"time": DATA.index[origin].start_time}
    impulse = np.linalg.cholesky(ROOT @ ROOT.T)[:, 1] * 2
    growth, after = (simulated(name, origin=origin, impulse=own)[0][:, ::2] for own in (0.0, impulse))
    risk = tail_risk(form, "at_risk", "a", STEPS, PROBS, 1).sel(at)
    assert_allclose((growth.mean(axis=1)[:, None] < risk.to_numpy()).mean(axis=0), PROBS, atol=0.008)
    moved = identify(form).at_risk("a", STEPS, PROBS, "b", size=2, random_seed=1).sel(at).squeeze()
    assert_allclose(moved, np.quantile(after.mean(axis=1), PROBS) - np.quantile(growth.mean(axis=1), PROBS), atol=0.07)
    assert np.diff(moved).min() > 0.1
    recession = ((growth[:, 1:] < 0) & (growth[:, :-1] < 0)).any(axis=1).mean()
    assert_allclose(probability_of_run(form, "a", STEPS, 0.0, 2, 1).sel(at), recession, atol=0.015)


@each_volatility
def test_a_generalised_response_has_the_exact_mean_and_shows_the_errors_growing(name):
    svar = identify(known(name, 2))
    found = svar.girf(2, shocks="b", size=2, dates=DATA.index[13], paths=20_000, volatility=True, random_seed=1)
    found = found.mean(["chain", "draw"]).squeeze()
    assert_allclose(found.sel(response=["a", "b"]), svar.irf(2, shocks="b", size=2)[0, 0, ..., 0], atol=1e-12)
    base, moved = (simulated(name, origin=12, impulse=size * svar.matrix[0, 0, 0, :, 1])[0] for size in (0, 2))
    logs = [np.log(scales(name, own[:, [1, 3]]) ** 2 @ ROOT.T**2).mean(axis=0) / 2 for own in (base, moved)]
    assert_allclose(found.sel(response=["sd(a)", "sd(b)"]), np.r_[[[0, 0]], 100 * (logs[1] - logs[0])], atol=0.6)
    assert found.sel(response="sd(a)", horizon=1) > 30


@each_volatility
def test_a_counterfactual_keeps_each_shocks_size_relative_to_its_volatility(name):
    svar, values = identify(known(name, 1)), DATA.to_numpy()
    impact, expected = svar.matrix[0, 0, 0], [values[0]]
    for t in range(1, len(values)):
        shocks = np.linalg.solve(impact, values[t] - LAGS @ values[t - 1]) * [1, t < 30]
        sizes = scales(name, expected[-1][1]) / scales(name, values[t - 1, 1])
        expected.append(LAGS @ expected[-1] + ROOT @ (sizes * np.linalg.solve(ROOT, impact @ shocks)))
    assert_allclose(svar.counterfactual("b", start=DATA.index[30])[0, 0], expected[1:], atol=1e-10)
    assert not np.allclose(svar.counterfactual("b", start=DATA.index[30], switch=False)[0, 0], expected[1:], atol=0.05)


def test_a_far_out_covariate_does_not_blow_the_paths_up():
    """With this slope the variance would grow as the sixth power of conditions, if they were not held."""
    form = known("Common", 200, slopes=np.array([4.0]))
    assert np.abs(forecast(form, 400, random_seed=1)).max() < 2000
    sds = [
        forecast(form, 2, conditions={"b": [level]}, random_seed=1).sel(series="b")[..., 1].std() for level in (20, 1e4)
    ]
    assert_allclose(sds[1], sds[0], rtol=0.2)


@each_volatility
def test_a_covariate_from_outside_scales_a_normal_forecast(name):
    form, dates = known(name, 4000, outside=True), pd.period_range(DATA.index[-1] + 1, periods=2)
    with pytest.raises(SpecificationError, match=f"'c' moves the volatility.*from {dates[0]} to {dates[1]}"):
        forecast(form, STEPS)
    paths = forecast(form, STEPS, outside=pd.Series([-2.0, 3.0], dates), random_seed=1)[0].to_numpy()
    sizes = scales(name, np.array([-2.0, 3.0]))
    assert_allclose(((paths[:, 1:] - paths[:, :-1] @ LAGS.T) @ np.linalg.inv(ROOT).T).std(axis=0), sizes, rtol=0.05)

    # Growth at risk holds it at its value on each date.
    values = DATA.to_numpy()[1:]
    sizes, loadings = scales(name, values[:, 1]), np.array([(ROOT + LAGS @ ROOT)[0], ROOT[0]]) / 2
    exact = stats.norm.ppf(0.05, values @ (LAGS + LAGS @ LAGS)[0] / 2, np.sqrt(sizes**2 @ (loadings**2).sum(axis=0)))
    assert_allclose(tail_risk(known(name, 2, outside=True), "at_risk", "a", 2, 0.05, 1), exact, atol=1e-5)
    widening = identify(known(name, 2, outside=True)).girf(2, paths=2, volatility=True).sel(response="sd(a)")
    assert not widening.any()

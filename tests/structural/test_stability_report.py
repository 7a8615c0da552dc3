"""The numbers of a stability report: recessions, future regimes, densities, and what moved growth at risk."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import creditshocks as cs
from creditshocks.errors import CreditShocksError
from creditshocks.structural.future.attribution import at_risk_change, shapley
from creditshocks.structural.future.risk import probability_of_run, tail_risk
from tests.economies import assert_mean, noise, posterior, quick, table, two_volatilities
from tests.models.global_var.worlds import quick_fit, rich_model
from tests.structural.posteriors import point, simulate, switching

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.ConvergenceWarning")
DATA, SWITCHING = simulate(60)[0], two_volatilities(60)[0]


def joint_normal(form, steps):
    """Of the first series of a VAR(1) over the next ``steps``."""
    lags, constant, covariance = form.lag_coefs[0, 0, 0], form.exog_coefs[0, 0, 0, :, 0], form.covariance[0, 0, 0]
    state, means, powers = form.sample.values[-1], [], [np.linalg.matrix_power(lags, k)[0] for k in range(steps)]
    for _ in range(steps):
        state = lags @ state + constant
        means.append(state[0])
    loadings = np.array([[powers[t - s] * (s <= t) for s in range(steps)] for t in range(steps)])
    return np.array(means), np.einsum("tsi,ij,usj->tu", loadings, covariance, loadings)


@pytest.mark.parametrize("kind", ["linear", "markov"])
@pytest.mark.parametrize("periods", [1, 2, 3])
def test_the_probability_of_a_run_is_a_sum_of_normal_orthants(kind, periods):
    linear = point(DATA, 1, shape=(1, 20))
    form = linear if kind == "linear" else switching(linear, kind, equal=True)
    (mean, covariance), exact = joint_normal(linear, 3), 0.0
    for signs in itertools.product([1, -1], repeat=3):
        if "1" * periods in "".join("1" if sign > 0 else "0" for sign in signs):
            normal = stats.multivariate_normal(signs * (mean - 0.3), np.outer(signs, signs) * covariance, seed=0)
            exact += normal.cdf(np.zeros(3))
    found = probability_of_run(form, "gdp", 3, [0.3, -50], periods, 1)
    assert_allclose(found.isel(time=-1), [exact, 0], atol=0.015)


def test_a_recession_in_a_log_is_one_in_its_growth_and_its_outcome_is_what_came():
    growth = table([1, -1, 1, -1, -1, 1, 1, -1, 1, 2, 1, -2, -1, -1, 1, 2, 1, 1, 3, 1])["a"]
    level = cs.transforms.log(np.exp(5 + growth.cumsum() / 400))
    fit = quick(cs.VAR(level, 1, prior=cs.priors.Flat()))
    found = fit.probability_below("a", 3, periods=2)
    assert found.name == "probability_2_periods_below" and "growth below" in found.attrs["long_name"]
    assert_allclose(found["outcome"], [1, 1, 0, 0, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0, np.nan, np.nan, np.nan])
    one = fit.probability_below("a", 1, 1.0, periods=1)
    assert_allclose(one, fit.probability_below("a", 1, 1.0), atol=0.02)


def test_a_global_var_has_the_probability_of_a_run_too():
    fit = quick_fit(rich_model("varx"))
    name, level = fit.model.engine.sample.series[0], fit.model.engine.sample.values[-1, 0]
    assert_allclose(fit.probability_below(name, 1, level, periods=1), fit.probability_below(name, 1, level), atol=0.02)
    assert (fit.forecast_regimes(2) == 1).all()


def test_a_markov_chains_forecast_is_a_power_of_its_transition_matrix():
    fit = quick(cs.MarkovSwitchingVAR(SWITCHING[:42], 1), 20)
    found, transition = fit.forecast_regimes(steps=4, random_seed=1), posterior(fit)["transition"].to_numpy()
    last = fit.regime_probabilities().isel(time=[-1]).to_numpy()
    exact = np.concatenate([last @ np.linalg.matrix_power(transition, step) for step in range(1, 5)], axis=2)
    assert found.dims == ("chain", "draw", "time", "regime") and found["time"][0] == SWITCHING.index[42].start_time
    assert_allclose(found, exact, atol=0.07)
    assert_allclose(found.mean(["chain", "draw"]), exact.mean(axis=(0, 1)), atol=0.01)


@pytest.mark.parametrize(
    "build",
    [
        lambda **given: cs.ThresholdVAR(SWITCHING, 1, threshold_variable="a", **given),
        lambda **given: cs.MixtureVAR(SWITCHING, 1, weight_covariates="a", **given),
        lambda **given: cs.SmoothTransitionVAR(SWITCHING, 1, transition_variable="a", **given),
    ],
    ids=["threshold", "mixture", "smooth"],
)
def test_other_rules_forecasts_are_those_of_a_scenarios_baseline(build):
    fit = quick(build(volatility=cs.volatility.Common(covariates="b")), 200)
    baseline = fit.identify().scenario(3, shocks={"a": [1]}, random_seed=1).dataset["baseline_regime_probabilities"]
    assert_mean(baseline - fit.forecast_regimes(3, random_seed=2), 0.0, floor=1e-3)


@pytest.fixture(scope="module")
def fit():
    data = SWITCHING.rename(columns={"b": "$b$"})
    volatility = cs.volatility.Common(covariates=["$b$", noise(60)["b"].rename("news")])
    return quick(
        cs.MarkovSwitchingVAR(data, 2, trend="ct", exog=noise(60, seed=2)["a"].rename("oil"), volatility=volatility)
    )


def test_the_density_is_that_of_the_quantile_and_the_shortfall(fit):
    density, dates = fit.predictive_density("a", 4, prob=0.1), SWITCHING.index[[-5, -1]].start_time
    assert_allclose(density["at_risk"], fit.at_risk("a", 4, 0.1).sel(time=dates), atol=1e-5)
    assert_allclose(density["expected_shortfall"], fit.expected_shortfall("a", 4, 0.1).sel(time=dates), atol=1e-5)
    for own in density:
        below = integrate.cumulative_trapezoid(own, own["value"], initial=0)
        assert below[-1] > 0.979 and 0.0895 < np.interp(own["at_risk"], own["value"], below) < 0.1005

    figure = cs.plot_density(density)
    figure.canvas.draw()
    curve, quantile, shortfall = figure.axes[0].lines[:3]
    assert_allclose(curve.get_ydata(), density[-1])
    assert_allclose([quantile.get_xdata()[0], shortfall.get_xdata()[0]], [own["at_risk"], own["expected_shortfall"]])
    assert [text.get_text()[:11] for text in figure.legends[0].get_texts()] == ["1994Q4: 10%", "1993Q4: 10%"]
    assert len(cs.plot_density({"one": density[0], "two": density}).legends[0].get_texts()) == 3


def test_the_parts_of_a_change_add_up_to_that_in_growth_at_risk(fit):
    change, risk = fit.at_risk_change("a", 2, "1985", "1987Q2"), fit.at_risk("a", 2)
    assert list(change["component"]) == ["a", "$b$", "news", "oil", "regime and volatility", "trend"]
    ends = risk.sel(time=pd.to_datetime(["1985-10-01", "1987-04-01"]))
    assert_allclose([change["before"], change["after"]], ends, atol=1e-5)
    assert_allclose(change.sum(), change["after"] - change["before"])
    assert (change != 0).all()

    figure = cs.plot_at_risk_change(change)
    figure.canvas.draw()
    assert_allclose([bar.get_width() for bar in figure.axes[0].patches], [*change.data, change.sum()])
    assert figure.axes[0].get_yticklabels()[1].get_text() == r"\$b\$"


@pytest.mark.parametrize("size", [3, 10])
def test_in_a_linear_model_each_part_is_a_coefficient_times_a_change(size):
    data = table(np.random.default_rng(0).standard_normal((60, size)), "abcdefghij")
    form = point(data, 2)
    moved = data.to_numpy()[[50, 49]] - data.to_numpy()[[20, 19]]
    found = at_risk_change(form, "a", 1, data.index[20], data.index[50], 0.05, 1)
    assert_allclose(found, (form.lag_coefs[0, 0, 0, 0].reshape(2, size) * moved).sum(axis=0), atol=1e-6)
    assert_allclose(found["after"], tail_risk(form, "at_risk", "a", 1, 0.05, 1)[48], atol=1e-6)


@pytest.mark.parametrize("parts", [4, 12])
def test_shapley_values_split_a_joint_effect_evenly(parts):
    subsets, weights = shapley(parts)
    assert_allclose(weights @ (subsets[:, 0] & subsets[:, 2]), np.isin(range(parts), [0, 2]) / 2, atol=1e-12)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.probability_below("a", 1, periods=2), "do not fit within a `horizon` of 1"),
        (lambda fit: fit.probability_below("a", 4, periods=0), "`periods`"),
        (lambda fit: fit.forecast_regimes(0), "`horizon`"),
        (lambda fit: fit.forecast_regimes(2), "Pass `exog`"),
        (lambda fit: fit.predictive_density("a", 4, "2030"), "outside the sample"),
        (lambda fit: fit.predictive_density("a", 4, prob=[0.05, 0.1]), "`prob`"),
        (lambda fit: fit.at_risk_change("a", 4, "1990", "1985"), "must come before `end`"),
        (lambda fit: cs.plot_density(fit.forecast_regimes), "result of `fit.predictive_density`"),
        (lambda fit: cs.plot_density({}), "one series"),
        (lambda fit: cs.plot_density(2 * fit.predictive_density("a", 1)), "as they were made"),
        (lambda fit: cs.plot_at_risk_change(fit.predictive_density("a", 1)), "result of `fit.at_risk_change`"),
    ],
)
def test_bad_arguments_are_named(fit, ask, message):
    with pytest.raises(CreditShocksError, match=message):
        ask(fit)

"""The PyMC model is the specification: its densities and deterministics are ours, and NUTS on it agrees with Gibbs."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pytensor.compile import Mode
from scipy import stats

import creditshocks as cs
from creditshocks.errors import SpecificationError
from examples.laplace import Laplace
from examples.louder_from import LouderFrom
from tests.economies import (
    QUIET,
    assert_mean,
    assert_same_distribution,
    credit,
    noise,
    posterior,
    quick,
    two_volatilities,
)

priors, volatility = cs.priors, cs.volatility
INTERPRETED = Mode("py", "fast_compile")
DATA, OUTSIDE = credit(60), credit(columns=["rate"])["rate"]
MINNESOTA = priors.Minnesota(own_lag=0)

MODELS = {
    "normal-gamma": lambda: cs.VAR(DATA, 2, exog=OUTSIDE, trend="ct", stable=True),
    "flat": lambda: cs.VAR(DATA, 1, prior=priors.Flat(), trend="n"),
    "horseshoe": lambda: cs.VAR(DATA, 2, prior=priors.Horseshoe()),
    "hierarchical": lambda: cs.MixtureVAR(DATA, (2, 1), exog=OUTSIDE, prior=priors.Hierarchical()),
    "triangular": lambda: cs.VAR(DATA, 2, prior=priors.NormalGamma(triangular=True)),
    "unstandardised": lambda: cs.VAR(DATA, 2, prior=priors.NormalGamma(plain_lags=True, standardize=False)),
    "laplace": lambda: cs.VAR(DATA, 2, prior=Laplace()),
    "ssvs": lambda: cs.VAR(DATA, 2, prior=priors.SSVS()),
    "one series": lambda: cs.VAR(DATA["gdp"], 1),
    "threshold": lambda: cs.ThresholdVAR(
        DATA,
        1,
        threshold_variable="spread",
        delay=(1, 2),
        moving_average=2,
        regimes=3,
        prior=priors.Conjugate(tightness=None),
    ),
    "fixed threshold": lambda: cs.ThresholdVAR(
        DATA, 1, threshold_variable=OUTSIDE, threshold=4, covariance="shared_variances", prior=MINNESOTA
    ),
    "pooled at a threshold": lambda: cs.ThresholdVAR(
        DATA, 2, threshold_variable=OUTSIDE, threshold=4, zero={"low": [("gdp", "spread", 2)]}
    ),
    "markov": lambda: cs.MarkovSwitchingVAR(DATA, 1, switching="lags", zero=[("gdp", "spread")]),
    "markov, covariates": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, transition_covariates=["gdp", (OUTSIDE, 2)], regimes=3
    ),
    "mixture": lambda: cs.MixtureVAR(DATA, (1, 2), weight_covariates=["gdp", OUTSIDE], prior=priors.Conjugate()),
    "smooth transition": lambda: cs.SmoothTransitionVAR(DATA, 1),
    "worked volatility": lambda: cs.MixtureVAR(DATA, 1, volatility=LouderFrom("1970")),
    "student t": lambda: cs.MarkovSwitchingVAR(DATA, 1, volatility=volatility.StudentT()),
    "episode": lambda: cs.SmoothTransitionVAR(DATA, 1, volatility=volatility.Episode("1970")),
    "common": lambda: cs.VAR(DATA, 1, prior=priors.Conjugate(), volatility=volatility.Common(outliers=True)),
    "stochastic": lambda: cs.ThresholdVAR(
        DATA, 1, threshold_variable="spread", volatility=volatility.Stochastic(outliers=True)
    ),
    "hidden, stochastic": lambda: cs.MarkovSwitchingVAR(DATA, 1, volatility=volatility.Stochastic()),
    "volatility on covariates": lambda: cs.SmoothTransitionVAR(
        DATA, 1, prior=MINNESOTA, volatility=volatility.Common(covariates=[OUTSIDE, "spread"])
    ),
    "each shock on covariates": lambda: cs.VAR(
        DATA, 2, prior=MINNESOTA, volatility=volatility.Stochastic(covariates="spread")
    ),
    "breaks": lambda: cs.VAR(DATA, 1, prior=priors.Flat(), volatility=volatility.Breaks("1970")),
}
# Their graphs take long to compile.
COMPILING = ("markov, covariates", "worked volatility", "stochastic", "hidden, stochastic", "each shock on covariates")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in COMPILING)) for name in MODELS]
)
def test_deterministics_and_likelihood_match_the_gibbs_output(name):
    model = MODELS[name]()
    fit, graph = quick(model, 2, tune=5), model.pymc_model
    draw = posterior(fit).isel(chain=1, draw=1)
    assert {variable.name for variable in (*graph.free_RVs, *graph.deterministics)} == set(draw.data_vars)
    outputs = [*graph.deterministics, pm.logp(graph["y"], fit.idata.observed_data["y"].to_numpy(), warn_rvs=False)]
    function = pytensor.function(graph.free_RVs, outputs, mode=INTERPRETED, on_unused_input="ignore")
    *values, pointwise = function(*(draw[variable.name].to_numpy() for variable in graph.free_RVs))
    for variable, value in zip(graph.deterministics, values, strict=True):
        assert graph.named_vars_to_dims.get(variable.name, ()) == draw[variable.name].dims
        np.testing.assert_allclose(value, draw[variable.name], rtol=1e-7, atol=1e-10)
    # The stored likelihood has latent scales integrated out, and PyMC's is given them.
    given = model.engine.infer_regimes(fit._values).pointwise
    np.testing.assert_allclose(
        pointwise, (given if model.engine.volatility.varies else fit.idata.log_likelihood["y"])[1, 1], rtol=1e-7
    )


@pytest.mark.parametrize("name", ["markov", "mixture", "threshold"])
def test_pymc_draws_whole_paths_from_the_prior(name):
    model = MODELS[name]()
    paths = pm.sample_prior_predictive(3, model=model.pymc_model, random_seed=1, compile_kwargs={"mode": INTERPRETED})
    assert paths.prior_predictive["y"].shape == (1, 3, *model.engine.sample.observed.shape)
    assert np.isfinite(paths.prior_predictive["y"]).all()


def test_pymcs_posterior_predictive_is_ours():
    model = cs.VAR(DATA, 1, prior=MINNESOTA)
    fit = quick(model, 300)
    theirs = pm.sample_posterior_predictive(
        fit.idata, model.pymc_model, random_seed=1, progressbar=False, compile_kwargs={"mode": INTERPRETED}
    )
    assert_same_distribution(
        theirs.posterior_predictive["y"][:, :, [0, 1, -1]], fit.sample_posterior_predictive(2)[:, :, [0, 1, -1]]
    )


@pytest.mark.long
def test_the_gibbs_step_runs_in_pm_sample_beside_nuts_on_an_added_variable():
    model = cs.VAR(DATA, 1, prior=MINNESOTA)
    alone = posterior(quick(model, 1000))
    with model.pymc_model:
        pm.Normal("survey", pm.Normal("mood"), observed=2.0)
    together = posterior(quick(model, 500, tune=200, cores=1))
    assert_mean(together["mood"], 1.0)
    assert_same_distribution(together["lag_coefs"], alone["lag_coefs"])


def test_a_rotation_can_start_from_pymcs_own_initial_point():
    model = cs.VAR(DATA, 1, prior=MINNESOTA, volatility=volatility.Breaks("1970"))
    point = model.pymc_model.initial_point()
    assert np.isfinite(model.pymc_model.compile_logp(mode=INTERPRETED)(point))
    moved = model.gibbs_step().step(point)[0]
    assert np.isfinite(model.pymc_model.compile_logp(mode=INTERPRETED)(moved)) and moved["rotation_raw"].all()


@pytest.mark.slow
def test_the_step_gives_one_result_in_this_process_and_in_spawned_ones():
    model = cs.MarkovSwitchingVAR(DATA, 1, prior=MINNESOTA)
    arguments = {"model": model.pymc_model, "tune": 10, "chains": 2, "random_seed": 1, **QUIET}
    here = pm.sample(10, step=model.gibbs_step(10, temperatures=3), cores=1, **arguments)
    there = pm.sample(10, step=model.gibbs_step(10, temperatures=3), cores=2, mp_ctx="spawn", **arguments)
    np.testing.assert_allclose(here.posterior["transition"], there.posterior["transition"])


def test_the_step_draws_ahead_only_while_nothing_else_moves_its_variables(monkeypatch):
    model = cs.VAR(DATA, 1)

    def points(disturbed_at):
        step, point = model.gibbs_step(100), model.pymc_model.initial_point()
        step.set_rng(np.random.default_rng(1))
        for draw in range(130):
            point = step.step(point | {"coef_global_log__": point["coef_global_log__"] + 9 * (draw == disturbed_at)})[0]
            yield point["coef_global_log__"][0], len(step.ahead)

    calm, disturbed = np.array(list(points(None))), np.array(list(points(110)))
    assert calm[:, 1].max() > 30 and not disturbed[110:, 1].any()
    assert (disturbed[:110] == calm[:110]).all() and disturbed[110, 0] != calm[110, 0]
    monkeypatch.setattr("creditshocks.inference.steps._AHEAD", 1)
    np.testing.assert_allclose(np.array(list(points(None)))[:, 0], calm[:, 0])


def test_gibbs_refuses_an_added_term_that_it_would_ignore():
    model = cs.VAR(DATA, 1)
    with model.pymc_model as graph:
        pm.Potential("belief", -(graph["lag_coefs"][0, 0, 0] ** 2))
    with pytest.raises(SpecificationError, match=r"'belief'.*sampler='nuts'"):
        quick(model)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


SWITCHING = two_volatilities(80)[0]
SHORT = noise(30) * np.where(np.arange(30)[:, None] < 20, 1, [4, 1])
ROUTES = {
    "minnesota": lambda: cs.VAR(DATA, 2, prior=MINNESOTA),
    "normal-gamma": lambda: cs.VAR(DATA, 2),
    "conjugate": lambda: cs.VAR(DATA, 2, prior=priors.Conjugate(tightness=None)),
    "flat": lambda: cs.VAR(noise(25, 3), 1, prior=priors.Flat()),
    "horseshoe": lambda: cs.VAR(noise(30), 1, prior=priors.Horseshoe()),
    # With unequal lags the two labellings are separate modes, which NUTS cannot cross.
    "hierarchical": lambda: cs.MixtureVAR(DATA, 2, exog=OUTSIDE, prior=priors.Hierarchical()),
    "triangular": lambda: cs.VAR(DATA, 2, prior=priors.NormalGamma(triangular=True)),
    "ssvs": lambda: cs.VAR(noise(30), 1, prior=priors.SSVS(spike=0.1)),
    "worked volatility": lambda: cs.VAR(DATA, 1, prior=MINNESOTA, volatility=LouderFrom("1970")),
    "student t": lambda: cs.VAR(SHORT, 1, prior=MINNESOTA, volatility=volatility.StudentT()),
    "episode": lambda: cs.VAR(SHORT, 1, prior=MINNESOTA, volatility=volatility.Episode("1985Q1")),
    "common": lambda: cs.VAR(SHORT, 1, prior=MINNESOTA, volatility=volatility.Common()),
    "outliers": lambda: cs.VAR(SHORT, 1, prior=MINNESOTA, volatility=volatility.Common(outliers=True)),
    "stochastic": lambda: cs.VAR(SHORT, 1, prior=MINNESOTA, volatility=volatility.Stochastic()),
    "each shock on covariates": lambda: cs.VAR(
        SHORT, 1, prior=MINNESOTA, volatility=volatility.Stochastic(covariates="a")
    ),
    # A free AR(1) could take over the turbulent spells. That is a second mode, which NUTS cannot cross to.
    "markov, volatility on covariates": lambda: cs.MarkovSwitchingVAR(
        SWITCHING, 1, prior=MINNESOTA, volatility=volatility.Common(covariates="a", sd_prior=0.1)
    ),
    "breaks": lambda: cs.VAR(SHORT, 1, prior=MINNESOTA, volatility=volatility.Breaks("1985Q1")),
    "stable": lambda: cs.VAR(noise(20), 1, prior=MINNESOTA, stable=True),
    "threshold": lambda: cs.ThresholdVAR(noise(24), 1, threshold_variable="a", trim=0.3, prior=MINNESOTA),
    "pooled": lambda: cs.ThresholdVAR(noise(40), 2, threshold_variable="a", threshold=3.3),
    "markov": lambda: cs.MarkovSwitchingVAR(SWITCHING, 1, prior=MINNESOTA),
    "markov, covariates": lambda: cs.MarkovSwitchingVAR(SWITCHING, 1, prior=MINNESOTA, transition_covariates="a"),
    "mixture": lambda: cs.MixtureVAR(SWITCHING, 1, prior=MINNESOTA, weight_covariates=["a"]),
    "smooth transition": lambda: cs.SmoothTransitionVAR(DATA, 1, prior=MINNESOTA),
}


def draws_by(sampler, model, **options):
    options = {"draws": 1000, "tune": 600} | options
    return posterior(model.fit(sampler=sampler, random_seed=1, cores=1, **QUIET, **options))


def assert_same_posterior(gibbs, nuts):
    assert set(gibbs) == set(nuts)
    if "outlier" in gibbs:
        # Most dates are outliers too rarely for a short chain to give that share an error.
        gibbs, nuts = (own.assign(outlier=own["outlier"].sum("time")) for own in (gibbs, nuts))
    for variable in set(gibbs) - {"weight_raw"}:
        assert_same_distribution(gibbs[variable], nuts[variable])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.long) if name == "markov" else slow(name) for name in ROUTES]
)
def test_gibbs_agrees_with_nuts(name):
    model = ROUTES[name]()
    assert_same_posterior(draws_by("gibbs", model), draws_by("nuts", model))


def cointegrated_country(**options):
    """Two series that share a trend with a third from abroad."""
    levels = noise(30, 3) + noise(30, 1, seed=1).to_numpy().cumsum(axis=0) - 3 * np.arange(30)[:, None]
    panel = {"home": levels[["a", "b"]], "abroad": levels[["c"]].set_axis(["a"], axis=1)}
    weights = 1 - pd.DataFrame(np.eye(2), list(panel), list(panel))
    return cs.GlobalVAR(panel, weights, 1, form="ecm", rank=1, **options).country("home")


def test_an_intervention_on_the_lags_of_an_error_correction_model_leaves_its_constant():
    graph = cointegrated_country(prior=MINNESOTA).pymc_model
    assert graph["lag_coefs"] not in set(pytensor.graph.traversal.ancestors([graph["exog_coefs"]]))


# One small model for each rule, and a change to that rule's own prior, which makes its posterior a little wrong.
# The Markov chain with constant transitions is left out because its full-size case, above, runs with these.
ONE = two_volatilities(50)[0][["a"]]
SMALL = {
    "linear": (partial(cs.VAR, noise(20), 1), {"prior": priors.Minnesota(own_lag=0, tightness=0.26)}),
    "threshold": (
        partial(cs.ThresholdVAR, noise(40, 1), 1, threshold_variable="a", trim=0.3),
        {"threshold_prior": (4, 1)},
    ),
    "markov, covariates": (partial(cs.MarkovSwitchingVAR, ONE, 1, transition_covariates="a"), {"transition_sd": 1.5}),
    "mixture": (partial(cs.MixtureVAR, ONE, 1, weight_covariates=["a"]), {"weight_sd": 1.0}),
    "smooth transition": (partial(cs.SmoothTransitionVAR, ONE, 1), {"smoothness_prior": (5.0, 1.0)}),
    "volatility on covariates": (
        partial(cs.VAR, noise(20, 1), 1, volatility=volatility.Common(covariates="a")),
        {"volatility": volatility.Common(covariates="a", slope_sd=0.4)},
    ),
    "error correction": (cointegrated_country, {"loading_sd": 0.3}),
}
NUTS_OPTIONS = {
    # Its gradient is the slowest, and half the draws are enough to tell the wrong posterior.
    "markov, covariates": {"draws": 500, "tune": 300},
    # With its usual steps, NUTS diverges in the tails of the weights and visits them too seldom.
    "mixture": {"tune": 300, "target_accept": 0.99},
}


@pytest.mark.long
@pytest.mark.parametrize("name", SMALL)
def test_a_small_model_of_each_rule_agrees_with_nuts_and_a_wrong_posterior_does_not(name):
    build, change = SMALL[name]
    right, wrong = (draws_by("gibbs", build(**{"prior": MINNESOTA} | own)) for own in ({}, change))
    nuts = draws_by("nuts", build(prior=MINNESOTA), **NUTS_OPTIONS.get(name, {}))
    assert_same_posterior(right, nuts)
    assert set(wrong) == set(nuts)
    with pytest.raises(AssertionError):
        assert_same_posterior(wrong, nuts)


def test_the_normal_gamma_prior_is_the_papers_hierarchy():
    prior = priors.NormalGamma(global_prior=(3, 0.5), decay_prior=(4, 2), shape=0.7, triangular=True)
    drawn = (
        cs.VAR(credit()["gdp"], 2, prior=prior)
        .sample_prior(2000, random_seed=1)
        .prior["lag_coefs"]
        .to_numpy()[0, :, 1, 0, 0]
    )
    rng = np.random.default_rng(0)
    scale = rng.gamma(3, 2, 20000) * rng.gamma(4, 0.5, 20000)
    assert stats.ks_2samp(drawn, rng.normal(0, np.sqrt(2 / scale * rng.gamma(0.7, 1 / 0.7, 20000)))).pvalue > 1e-3

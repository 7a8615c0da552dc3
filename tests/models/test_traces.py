"""Interventions on the PyMC model reach the data, and any sampler's draws of it make a fit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import creditshocks as cs
from creditshocks.compat import groups_of, interpreted, to_idata
from creditshocks.errors import ConvergenceWarning, SpecificationError
from tests.economies import QUIET, assert_same_distribution, credit, noise, posterior, quick

DATA, MINNESOTA = credit(50), cs.priors.Minnesota(own_lag=0)
INTERPRETED = {"compile_kwargs": {"mode": interpreted()}}
NAMED = ["lag_coefs", "exog_coefs", "covariance"]
PANEL = {"US": noise(30).cumsum(), "E/A": noise(30, seed=1).cumsum()}
WEIGHTS = pd.DataFrame(1 - np.eye(2), list(PANEL), list(PANEL))
MODELS = {
    "linear": lambda: cs.VAR(DATA, 2, stable=True),
    "no terms": lambda: cs.VAR(DATA, 1, trend="n", prior=cs.priors.Conjugate(tightness=None)),
    "threshold": lambda: cs.ThresholdVAR(DATA, 1, threshold_variable="spread", prior=cs.priors.SSVS()),
    "markov": lambda: cs.MarkovSwitchingVAR(DATA, 1, prior=MINNESOTA),
    "mixture": lambda: cs.MixtureVAR(DATA, 1),
    "smooth transition": lambda: cs.SmoothTransitionVAR(DATA, 1),
}


def log_likelihood(graph, name="y"):
    density = graph.logp([graph[name]], sum=False)[0]
    function = graph.compile_fn(density, inputs=graph.value_vars, on_unused_input="ignore", mode=interpreted())
    return function(pm.initial_point.make_initial_point_fn(model=graph)(0))


def from_trace(model, groups, **options):
    return model.from_trace(to_idata(groups), compute_convergence_checks=False, **options)


@pytest.mark.parametrize("name", MODELS)
def test_the_named_variables_alone_decide_the_likelihood(name):
    model = MODELS[name]()
    fit = quick(model, 2, tune=5)
    draw = posterior(fit).isel(chain=1, draw=1)
    graph = pm.do(model.pymc_model, {key: draw[key].to_numpy() for key in (*NAMED, *model.engine.rule.dims)})
    np.testing.assert_allclose(log_likelihood(graph), fit.idata.log_likelihood["y"][1, 1], rtol=1e-7)


def test_an_intervention_reaches_a_country_of_the_joint_model():
    model = cs.GlobalVAR(PANEL, WEIGHTS, foreign_lags=0, trend="n")
    values = {"US::lag_coefs": np.eye(2)[None], "US::exog_coefs": np.zeros((2, 2)), "US::covariance": 4 * np.eye(2)}
    expected = stats.norm.logpdf(PANEL["US"].diff()[1:], scale=2).sum(axis=1)
    np.testing.assert_allclose(log_likelihood(pm.do(model.pymc_model, values), "US::y"), expected)


def test_draws_under_an_intervention_follow_it_into_the_fit():
    model, lags = cs.VAR(DATA, 1, prior=MINNESOTA), np.array([[[0.5, 0.0], [0.1, 0.2]]])
    drawn = groups_of(
        pm.sample_prior_predictive(300, pm.do(model.pymc_model, {"lag_coefs": lags}), random_seed=1, **INTERPRETED)
    )
    fit = from_trace(model, {"posterior": drawn["prior"], "constant_data": drawn["constant_data"]})
    irf = fit.identify().irf(1).to_numpy()
    np.testing.assert_allclose(irf[:, :, 1], lags[0] @ irf[:, :, 0])
    # The constant's prior stays centred on the data's mean, under the new lags.
    centred = posterior(fit)["exog_coefs"][0, :, :, 0] - (DATA.mean() - lags[0] @ DATA.mean()).to_numpy()
    assert stats.kstest((centred / DATA.std(ddof=0).to_numpy()).to_numpy().ravel(), "norm").pvalue > 1e-3
    with pytest.raises(SpecificationError, match="does not cover"):
        fit.log_evidence()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.usefixtures("trusted_files")
def test_the_random_variables_or_the_named_ones_each_give_the_whole_fit(name, tmp_path):
    model = MODELS[name]()
    fit = quick(model, 5, tune=5)
    for kept in ([one.name for one in model.pymc_model.free_RVs], [*NAMED, *model.engine.rule.dims]):
        made = from_trace(model, {"posterior": posterior(fit)[kept]}, relabel=False)
        made = cs.load(made.to_netcdf(tmp_path / "fit.nc"))
        assert type(made) is type(fit) and not made.is_extended and "another sampler" in repr(made)
        np.testing.assert_allclose(made.identify().irf(3), fit.identify().irf(3), atol=1e-9)
        np.testing.assert_allclose(made.idata.log_likelihood["y"], fit.idata.log_likelihood["y"])


@pytest.mark.parametrize("options", [{}, {"form": "ecm", "rank": 1}])
def test_draws_of_a_global_vars_joint_model(options):
    model, parts = cs.GlobalVAR(PANEL, WEIGHTS, **options), []
    fits = {name: quick(model.country(name), 5, tune=5) for name in PANEL}
    for prefix, own in zip(("US::", "E A::"), map(posterior, fits.values()), strict=True):
        own = own[[name for name in own if prefix + name in model.pymc_model.named_vars]]
        parts.append(own.rename({name: prefix + name for name in own.variables if name not in ("chain", "draw")}))
    fit = from_trace(model, {"posterior": xr.merge(parts)})
    for name, own in fits.items():
        np.testing.assert_allclose(fit.idata.log_likelihood["y"].sel(country=name), own.idata.log_likelihood["y"])
    with pytest.raises(SpecificationError, match=r"'E/A'.*no draws"):
        from_trace(model, {"posterior": parts[0]})


def test_variational_draws_give_responses_and_a_warning():
    model = cs.VAR(DATA, 1, prior=MINNESOTA)
    with model.pymc_model, pm.pytensorf.pytensor.config.change_flags(mode=interpreted()):
        trace = pm.fit(20, random_seed=1, progressbar=False).sample(50, random_seed=1)
    with pytest.warns(ConvergenceWarning, match="variational"):
        fit = model.from_trace(trace)
    root = np.linalg.cholesky(trace.posterior["covariance"].to_numpy())
    np.testing.assert_allclose(fit.identify().irf(1)[:, :, 1], trace.posterior["lag_coefs"][:, :, 0].to_numpy() @ root)
    assert not fit.is_extended and not fit.diagnose().converged


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "step", "smc"])
def test_pymcs_own_samplers_give_our_posterior(sampler):
    model = cs.VAR(DATA["gdp"], 1, prior=MINNESOTA)
    options = {"model": model.pymc_model, "random_seed": 1, "cores": 1, "chains": 4, **QUIET}
    if sampler == "smc":
        trace = pm.sample_smc(1000, **options)
    else:
        trace = pm.sample(
            **options, **({"step": model.gibbs_step()} if sampler == "step" else {"nuts_sampler": sampler})
        )
    fit = model.from_trace(trace)
    assert fit.diagnose().converged and not fit.is_extended
    assert_same_distribution(fit.identify().irf(2), quick(model, 2000).identify().irf(2))


def test_a_trace_that_is_not_this_models_is_refused_or_marked():
    model = cs.VAR(DATA, 1, prior=MINNESOTA)
    groups = groups_of(quick(model, 5).idata)
    draws = groups["posterior"]
    for other, changes, words in [
        (cs.VAR(DATA * 2, 1), {}, "other data"),
        (cs.VAR(DATA[["spread", "gdp"]], 1), {"observed_data": xr.Dataset()}, "labels of 'equation'"),
        (cs.VAR(DATA, 1, trend="ct"), {}, "shape"),
        (model, {"posterior": draws[["lag_coefs"]]}, "no draws of 'exog_coefs'"),
        (model, {"posterior": draws.assign(covariance=-draws["covariance"])}, "positive definite"),
        (model, {"posterior": draws.where(draws["draw"] > 0)}, "not finite"),
        (model, {"posterior": draws.isel(draw=0)}, "chains and draws"),
    ]:
        with pytest.raises(SpecificationError, match=words):
            from_trace(other, groups | changes)
    with pytest.raises(SpecificationError, match="this dict does not"):
        model.from_trace(groups)
    looser = from_trace(model.replace(prior=cs.priors.Minnesota(tightness=1)), groups)
    assert looser.is_extended and posterior(looser)["lag_coefs"].equals(draws["lag_coefs"])

"""Priors that the user writes in PyMC."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import creditshocks as cs
from creditshocks.compat import groups_of, interpreted, to_idata
from creditshocks.errors import SpecificationError
from tests.economies import QUIET, assert_mean, assert_same_distribution, noise, posterior, quick

Custom, DATA, MINNESOTA = cs.priors.Custom, noise(30), cs.priors.Minnesota(own_lag=0)


def steady(lag_coefs):
    mean = pm.Normal("steady_state", [3.0, 2.0], 0.1, dims="series")
    return (mean - lag_coefs.sum(axis=-3) @ mean)[..., None]


def lags():
    return pm.Normal("lag_coefs", 0, 0.2, dims=("lag", "equation", "series"))


def lkj():
    root = pm.LKJCholeskyCov("root", n=2, eta=2, sd_dist=pm.HalfNormal.dist(4, size=2))[0]
    return root @ root.T


def prior_as_fit(model, draws=200):
    prior = groups_of(model.sample_prior(draws, random_seed=1))["prior"]
    return model.from_trace(to_idata({"posterior": prior}), compute_convergence_checks=False)


def test_the_density_is_the_users_prior_times_the_likelihood():
    graph = cs.VAR(
        DATA, 1, prior=Custom(lag_coefs=lags, exog_coefs=steady, covariance=lambda: 4 * np.eye(2))
    ).pymc_model
    point = {"lag_coefs": np.array([[[0.3, 0.1], [-0.2, 0.4]]]), "steady_state": np.array([2.9, 2.2])}
    gaps = DATA.to_numpy() - point["steady_state"]
    expected = (
        stats.norm.logpdf(gaps[1:] - gaps[:-1] @ point["lag_coefs"][0].T, scale=2).sum()
        + stats.norm.logpdf(point["lag_coefs"], scale=0.2).sum()
        + stats.norm.logpdf(point["steady_state"], [3, 2], 0.1).sum()
    )
    assert {one.name for one in graph.free_RVs} == set(point)
    assert graph.compile_logp(mode=interpreted())(point) == pytest.approx(expected)


MODELS = {
    "linear": lambda prior: cs.VAR(DATA, 2, prior=prior, stable=True, zero=[("a", "b")]),
    "threshold": lambda prior: cs.ThresholdVAR(DATA, 1, threshold_variable="a", trim=0.3, prior=prior, stable=True),
    "markov": lambda prior: cs.MarkovSwitchingVAR(DATA, 1, prior=prior, stable=True),
    "mixture": lambda prior: cs.MixtureVAR(DATA, (2, 1), prior=prior, stable=True),
    "smooth transition": lambda prior: cs.SmoothTransitionVAR(DATA, 1, prior=prior, stable=True),
}


@pytest.mark.long
@pytest.mark.parametrize("name", MODELS)
def test_every_model_takes_a_steady_state_and_keeps_it_in_its_file(name, tmp_path):
    prior = Custom(exog_coefs=steady, covariance=lkj, base=MINNESOTA)
    fit = cs.load(prior_as_fit(MODELS[name](prior), 10).to_netcdf(tmp_path / "fit.nc"))
    draws = posterior(fit)
    implied = np.linalg.solve(np.eye(2) - draws["lag_coefs"].sum("lag").to_numpy(), draws["exog_coefs"].to_numpy())
    np.testing.assert_allclose(implied.reshape(10, -1, 2) - draws["steady_state"].to_numpy()[0, :, None], 0, atol=1e-9)
    assert "Custom(covariance, exog_coefs; base=Minnesota(own_lag=0.0))" in repr(fit) and not fit.is_extended
    assert np.isfinite(fit.forecast(2)).all() and "steady_state" in fit.summary().index
    with pytest.raises(SpecificationError, match="cannot hold the function 'lkj'"):
        fit.model.sample_prior()
    assert "steady_state" in fit.model.replace(prior=prior).replace(stable=False).pymc_model.named_vars


def test_a_shared_constant_stays_shared_under_lags_that_switch():
    prior = Custom(lag_coefs=lambda: pm.Normal("own", 0, 0.2, dims=("regime", "lag", "equation", "series")))
    drawn = cs.MarkovSwitchingVAR(DATA, 1, switching="lags", prior=prior).sample_prior(5, random_seed=1).prior
    assert (drawn["exog_coefs"].diff("regime") == 0).all() and (drawn["lag_coefs"].diff("regime") != 0).all()


def test_the_named_variables_are_computed_where_a_trace_lacks_them():
    model = cs.VAR(DATA, 1, prior=Custom(exog_coefs=steady, base=cs.priors.Conjugate(own_lag=0)))
    whole = posterior(prior_as_fit(model, 5))
    again = model.from_trace(
        to_idata({"posterior": whole.drop_vars(["lag_coefs", "exog_coefs"])}), compute_convergence_checks=False
    )
    np.testing.assert_allclose(posterior(again)["exog_coefs"], whole["exog_coefs"])


def test_power_scaling_moves_the_users_own_prior():
    fit = prior_as_fit(cs.VAR(DATA, 1, prior=Custom(exog_coefs=steady, base=MINNESOTA)), 400)
    shift = cs.diagnostics.prior_sensitivity(fit, ((posterior(fit)["steady_state"] - [3, 2]) ** 2).sum("series")).shift
    # Its log-density is linear in that result, with a standard deviation of one.
    assert shift.sel(scaled="custom") == pytest.approx(-np.log(2), rel=0.2)


@pytest.mark.slow
def test_nuts_gives_the_exact_posterior_of_a_normal_mean():
    prior = Custom(lag_coefs=lambda: np.zeros((1, 2, 2)), exog_coefs=steady, covariance=lambda: 0.3 * np.eye(2))
    drawn = posterior(cs.VAR(DATA, 1, prior=prior).fit(random_seed=1, **QUIET))["steady_state"]
    precision = 100 + 29 / 0.3
    mean = (100 * np.array([3, 2]) + DATA.to_numpy()[1:].sum(axis=0) / 0.3) / precision
    assert_mean(drawn, mean)
    assert_mean((drawn - mean) ** 2, [1 / precision] * 2)


@pytest.mark.slow
def test_a_threshold_model_whose_prior_is_written_out_has_the_gibbs_posterior():
    model = cs.ThresholdVAR(noise(24), 1, threshold_variable="a", trim=0.3, prior=MINNESOTA)
    scaling = model.engine.parameters.scaling
    s = scaling.spread * scaling.residual_sd

    def minnesota():
        return (
            pm.Normal("own", dims=("regime", "lag", "equation", "series"))
            * 0.2
            * np.where(np.eye(2), 1, 0.5 * s[:, None] / s)
        )

    written = model.replace(prior=Custom(lag_coefs=minnesota, base=MINNESOTA))
    gibbs, nuts = (posterior(one.fit(tune=600, random_seed=1, cores=1, **QUIET)) for one in (model, written))
    for name in ("threshold", "lag_coefs", "exog_coefs", "covariance"):
        assert_same_distribution(gibbs[name], nuts[name])


@pytest.mark.slow
def test_one_country_of_a_global_var_takes_its_own_prior():
    panel, own = {"US": DATA, "EA": noise(30, seed=1)}, cs.Country(prior=Custom(covariance=lambda: 2 * pt.eye(2)))
    fit = quick(cs.GlobalVAR(panel, pd.DataFrame(1 - np.eye(2), [*panel], [*panel]), countries={"US": own}), 20)
    np.testing.assert_allclose(posterior(fit)["covariance"][:, :, :2] - 2 * np.eye(2), 0)
    assert np.isfinite(fit.identify().irf(2)).all()


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (Custom, "a function for one of"),
        (lambda: Custom(lag_coefs=0.5), "must be a function"),
        (lambda: Custom(lag_coefs=steady), "takes `lag_coefs`, and can take `covariance`"),
        (
            lambda: cs.VAR(DATA, 1, prior=Custom(exog_coefs=lambda: np.zeros(2))).pymc_model,
            r"\(equation, term\) = \(2, 1\)",
        ),
        (lambda: cs.VAR(DATA, 1, zero=[("a", "b")], prior=Custom(lag_coefs=lags)).pymc_model, "Give yours another"),
        (lambda: cs.MarkovSwitchingVAR(DATA, 1, tie=[("a", "b")], prior=Custom(lag_coefs=lags)), "share it in your"),
        (lambda: cs.VAR(DATA, 1, prior=Custom(lag_coefs=lags)).fit(sampler="gibbs"), "sampler='nuts'"),
        (lambda: cs.VAR(DATA, 1, prior=Custom(lag_coefs=lags)).gibbs_step(), "sampler='nuts'"),
        (lambda: prior_as_fit(cs.VAR(DATA, 1, prior=Custom(lag_coefs=lags)), 5).log_evidence(), "evidence does not"),
    ],
)
def test_bad_input(request_, words):
    with pytest.raises(SpecificationError, match=words):
        request_()

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from statsmodels.tsa.api import VAR as LeastSquaresVAR

import creditshocks as cs
from creditshocks.diagnostics.roots import largest_roots
from creditshocks.errors import ImproperPriorError
from creditshocks.models.engine import VAREngine
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.one_regime import OneRegime
from tests.economies import QUIET, assert_mean, assert_same_distribution, credit, noise, posterior, quick, table
from tests.models.oracles import conjugate_evidence, conjugate_prior, standardised

priors = cs.priors


def test_flat_posterior_has_the_least_squares_moments():
    data, exog = credit(), credit(columns=["rate"])
    draws = posterior(quick(cs.VAR(data, 2, prior=priors.Flat(), trend="ct", exog=exog), 3000))
    reference = LeastSquaresVAR(data.to_numpy(), exog=exog.to_numpy()).fit(2, trend="ct")
    assert_mean(draws["lag_coefs"], reference.coefs)
    assert_mean(draws["exog_coefs"].sel(term=["trend", "rate"]), reference.params[1:3].T)
    inflation = reference.df_resid / (reference.df_resid - 3)
    assert_mean(draws["covariance"], reference.sigma_u * inflation)
    errors = reference.stderr[3:].reshape(2, 2, 2).swapaxes(1, 2)
    assert_mean((draws["lag_coefs"] - reference.coefs) ** 2, errors**2 * inflation)


def test_conjugate_draws_and_evidence_equal_the_closed_forms():
    model = cs.VAR(credit(40), 2, prior=priors.Conjugate(tightness=0.3, own_lag=0.7, decay=2, degrees_of_freedom=6))
    x, y, jacobian = standardised(model)
    mean, variances, scale, freedom = prior = conjugate_prior(model, 0.3)
    fit = quick(model, 3000)
    assert fit.log_evidence() == pytest.approx(conjugate_evidence(x, y, *prior) + jacobian, abs=1e-8)
    assert fit.log_evidence().error == 0

    spread = np.linalg.inv(x.T @ x + np.diag(1 / variances))
    coefs = spread @ (x.T @ y + mean / variances[:, None])
    scatter = scale + (y - x @ coefs).T @ (y - x @ coefs) + (coefs - mean).T / variances @ (coefs - mean)
    covariance, sd = scatter / (freedom + len(y) - 3), credit(40).std(ddof=0).to_numpy()
    draws = posterior(fit)
    deviations = draws["lag_coefs"].to_numpy() * sd / sd[:, None] - coefs[:4].reshape(2, 2, 2).swapaxes(1, 2)
    assert_mean(deviations, 0)
    assert_mean(deviations**2, np.diag(covariance)[:, None] * np.diag(spread)[:4].reshape(2, 1, 2))
    assert_mean(deviations[..., 0, 0, 0] * deviations[..., 0, 1, 0], covariance[0, 1] * spread[0, 0])
    assert_mean(draws["covariance"], covariance * np.outer(sd, sd))


def test_learned_tightness_has_its_exact_posterior_and_evidence():
    model = cs.VAR(credit(40), 2, prior=priors.Conjugate(tightness=None))
    x, y, jacobian = standardised(model)
    grid = np.linspace(0.001, 6, 3000)
    joint = stats.gamma.logpdf(grid, 1.64, scale=1 / 3.2) + [
        conjugate_evidence(x, y, *conjugate_prior(model, one)) for one in grid
    ]
    fit = quick(model, 2000)
    assert fit.log_evidence() == pytest.approx(logsumexp(joint) + np.log(grid[1] - grid[0]) + jacobian, abs=1e-4)
    assert_mean(posterior(fit)["tightness"], np.exp(joint - logsumexp(joint)) @ grid)
    tempered = fit.log_evidence("tempering", draws=400)
    assert abs(tempered - fit.log_evidence()) < 0.2
    assert 0 < tempered.error < 0.2


def test_minnesota_variances_are_as_documented():
    model = cs.VAR(credit(), 2, prior=priors.Minnesota(tightness=0.3, cross=0.4, decay=2, own_lag={"spread": 0.9}))
    prior = cs.compat.groups_of(model.sample_prior(3000, random_seed=1))["prior"]
    s = [
        np.sqrt(np.linalg.lstsq(np.c_[x[1:-1], x[:-2], np.ones(88)], x[2:], rcond=None)[1][0] / 85)
        for x in credit().to_numpy().T
    ]
    first = 0.3 * np.array([[1, 0.4 * s[0] / s[1]], [0.4 * s[1] / s[0], 1]])
    np.testing.assert_allclose(prior["lag_coefs"].std(["chain", "draw"]), [first, first / 4], rtol=0.06)
    np.testing.assert_allclose(np.diag(prior["lag_coefs"].mean(["chain", "draw"])[0]), [0, 0.9], atol=0.03)
    precision = np.linalg.inv(prior["covariance"][0]) * np.outer(s, s)
    np.testing.assert_allclose(precision.mean(axis=0), 4 * np.eye(2), atol=0.25)


def test_drawing_equation_by_equation_gives_the_joint_posterior():
    data = noise(40, 3)
    data["b"] += 8 * data["a"]  # strongly correlated errors are where the uncorrected triangular draw fails
    joint, single = (cs.VAR(data, 2, prior=priors.Minnesota(own_lag=0)) for _ in range(2))
    sample = single.engine.sample
    single.engine = VAREngine(OneRegime(sample, joint.engine.parameters.prior.bind(sample, Structure(joint_limit=1))))
    assert len(single.engine.parameters.system.coefs.blocks) == 4
    assert_same_distribution(
        posterior(quick(joint, 2000))["lag_coefs"], posterior(quick(single, 2000, thin=10))["lag_coefs"]
    )


@pytest.mark.parametrize("prior", [priors.Minnesota(), priors.Conjugate(), priors.Flat()], ids=repr)
def test_the_stable_posterior_is_the_free_one_without_its_explosive_draws(prior):
    data = table(np.random.default_rng(3).standard_normal(40).cumsum() + 0.3 * np.arange(40))
    free, limited = (
        posterior(quick(cs.VAR(data, 1, prior=prior, stable=flag), 4000))["lag_coefs"] for flag in (False, True)
    )
    kept = free.to_numpy()[np.abs(free.to_numpy()) < 1]
    assert 0.1 < kept.size / free.size < 0.9
    assert limited.max() < 1
    assert_same_distribution(kept[: kept.size // 2 * 2].reshape(2, -1), limited.to_numpy().reshape(2, -1))


@pytest.mark.long
def test_stable_evidence_has_the_truncations_constant():
    data = table(np.random.default_rng(3).standard_normal(40).cumsum() + 0.3 * np.arange(40))
    free, limited = (quick(cs.VAR(data, 1, prior=priors.Conjugate(), stable=flag), 8000) for flag in (False, True))
    # The prior is symmetric about a unit root, and has next to no mass below -1.
    expected = free.log_evidence() + np.log(float((posterior(free)["lag_coefs"] < 1).mean()) / 0.5)
    assert abs(limited.log_evidence(draws=500) - expected) < 0.2


@pytest.mark.long
def test_default_settings_mix_the_shrinkage_scales_and_shapes():
    report = cs.VAR(cs.datasets.us_credit(), 4).fit(random_seed=1, **QUIET).diagnose()
    assert report.converged
    assert report.convergence.loc[["coef_global", "coef_shape"], "r_hat"].max() < 1.01


@pytest.mark.parametrize(
    "prior",
    [priors.NormalGamma(), priors.Minnesota(), priors.Conjugate(), priors.Flat()],
    ids=lambda p: type(p).__name__,
)
def test_units_scale_the_results_and_change_nothing_else(prior):
    plain, scaled = (quick(cs.VAR(credit() * [factor, 1], 2, prior=prior), 10, tune=0) for factor in (1, 128))
    np.testing.assert_allclose(
        scaled.identify().irf(4), plain.identify().irf(4) * np.c_[[128, 1]], rtol=1e-6, atol=1e-10
    )
    np.testing.assert_allclose(
        scaled.idata.log_likelihood["y"], plain.idata.log_likelihood["y"] - np.log(128), rtol=1e-6
    )


def test_terms_are_named_and_in_the_users_units():
    data = noise(80)
    data["a"] += 0.5 * np.arange(80) + 20 * (data.index.quarter == 3) + 50 * (data.index == "1990Q1")
    model = cs.VAR(data, 1, trend="ct", seasonal=True, dummies={"strike": "1990Q1", "war": ("1995Q1", "1995Q4")})
    coefs = posterior(quick(model, 300))["exog_coefs"].sel(equation="a").mean(["chain", "draw"]).to_series()
    assert list(coefs.index) == ["const", "trend", "season 2", "season 3", "season 4", "strike", "war"]
    np.testing.assert_allclose(coefs[["trend", "season 3", "strike"]], [0.5, 20, 50], rtol=0.1)


def test_a_model_with_one_series_and_no_terms_fits():
    fit = quick(cs.VAR(credit()["gdp"], 1, trend="n"))
    assert posterior(fit)["exog_coefs"].sizes["term"] == 0
    assert fit.identify().irf(3).shape == (2, 100, 4, 1, 1)


def test_predictive_paths_are_recursive():
    fit = quick(cs.VAR(credit(), 1, prior=priors.Flat()), 200)
    paths = fit.sample_posterior_predictive(random_seed=1).to_numpy()
    draws = posterior(fit)
    fitted = (
        paths[:, :, :-1] @ draws["lag_coefs"].to_numpy()[:, :, 0].swapaxes(-1, -2)
        + draws["exog_coefs"].to_numpy()[:, :, None, :, 0]
    )
    shocks = np.linalg.solve(np.linalg.cholesky(draws["covariance"]), (paths[:, :, 1:] - fitted).swapaxes(-1, -2))
    assert stats.kstest(shocks.ravel(), "norm").pvalue > 1e-3


def test_prior_draws_honour_the_limit_to_stable_vars():
    prior = cs.VAR(credit(), 1, prior=priors.Minnesota(), stable=True).sample_prior(100, random_seed=1)
    assert largest_roots(prior.prior["lag_coefs"].to_numpy()[:, :, 0]).max() < 1
    assert prior.prior_predictive["y"].shape == (1, 100, 89, 2)


def test_an_improper_prior_has_no_evidence_and_no_prior_draws():
    model = cs.VAR(credit(), 1, prior=priors.Flat())
    for action in (quick(model).log_evidence, model.sample_prior):
        with pytest.raises(ImproperPriorError, match="Flat is improper"):
            action()


def test_lag_selection_agrees_with_statsmodels_and_with_the_evidence():
    data = cs.datasets.us_credit()
    scores = cs.select_lags(data, 5, prior=priors.Conjugate())
    reference = pd.DataFrame(LeastSquaresVAR(data.to_numpy()).select_order(5).ics).loc[1:, ["aic", "bic", "hqic"]]
    np.testing.assert_allclose(scores[reference.columns], reference)
    assert "aic" in scores.loc[reference["aic"].idxmin(), "best"]
    assert scores.loc[5, "log_evidence"] == pytest.approx(
        quick(cs.VAR(data, 5, prior=priors.Conjugate()), 5).log_evidence()
    )


@pytest.mark.long
def test_the_papers_vague_hyperpriors_mix_at_default_settings():
    prior = priors.NormalGamma.boeck_zoerner()
    assert (prior.global_prior, prior.decay_prior, prior.shape_prior) == ((0.01, 0.01), (0.01, 0.01), (1.0, 1.0))
    report = cs.VAR(cs.datasets.us_credit(), 2, prior=prior).fit(random_seed=1, **QUIET).diagnose()
    assert report.converged
    assert report.convergence.loc[["coef_global", "coef_shape"], "r_hat"].max() < 1.01

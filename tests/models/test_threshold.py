import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import creditshocks as cs
from creditshocks.errors import DataError, SpecificationError
from tests.economies import QUIET, assert_mean, assert_same_distribution, credit, noise, posterior, quick, table
from tests.models.oracles import evidence_of_paths

CONJUGATE = cs.priors.Conjugate(own_lag=0, intercept_sd=3)


def exact_posterior(model, variable):
    """Every allowed (delay, thresholds), and its log prior plus log-likelihood, by brute force."""
    rule = model.engine.rule
    delays = rule.grid.delays[rule.allowed[:, 0]]
    thresholds = rule.grid.thresholds[rule.allowed[:, 1 : rule.grid.regimes]]
    paths = [
        (variable.shift(d).loc[rule.sample.index].to_numpy()[:, None] > cut).sum(axis=1)
        for d, cut in zip(delays, thresholds, strict=True)
    ]
    each = {d: -np.log((delays == d).sum() * len(set(delays))) for d in delays}
    return delays, thresholds, evidence_of_paths(model, paths) + [each[d] for d in delays]


@pytest.fixture(scope="module")
def two_modes():
    """Both tails of an outside variable are volatile, so a threshold at either does well and one between does badly."""
    rng = np.random.default_rng(0)
    half = rng.standard_normal(60) * np.where(np.arange(60) < 25, 8.0, 1.0)
    order = rng.permutation(120)
    outside = table(np.append(order, 0.0), ["z"])["z"]
    data = table(np.append(0.0, np.concatenate([half, -1.03 * half[::-1]])[order]))
    return cs.ThresholdVAR(
        data, 1, threshold_variable=outside, prior=cs.priors.Conjugate(own_lag=0, tightness=0.01)
    ), outside


@pytest.mark.parametrize("mixing", ["exact", "jumps", "bias", "tempering"])
def test_two_far_apart_modes_get_their_exact_proportions(two_modes, mixing):
    model, outside = two_modes
    _, thresholds, joint = exact_posterior(model, outside)
    chances, upper = softmax(joint), thresholds[:, 0] > 60
    assert 0.1 < chances[upper].sum() < 0.9
    assert joint.max() - joint[np.abs(thresholds[:, 0] - 60) < 10].max() > 8
    draws = posterior(quick(model, 1000, tune=300, mixing=mixing))["threshold"]
    assert_mean(draws > 60, chances[upper].sum())
    assert float((draws > 60).mean()) == pytest.approx(chances[upper].sum(), abs=0.06)
    assert_mean(draws.to_numpy()[..., None] <= thresholds[:, 0], chances.cumsum(), floor=1e-3)


@pytest.mark.parametrize(("mixing", "regimes"), [("exact", 3), ("local", 2), ("local", 3)])
def test_delays_and_thresholds_have_their_enumerated_posterior(mixing, regimes):
    data = noise(40)
    model = cs.ThresholdVAR(
        data, 1, threshold_variable="b", delay=[1, 3], regimes=regimes, moving_average=2, trim=0.22, prior=CONJUGATE
    )
    delays, thresholds, joint = exact_posterior(model, data["b"].rolling(2).mean())
    fit = quick(model, 1500, mixing=mixing)
    assert_mean(posterior(fit)["delay"], softmax(joint) @ delays)
    assert_mean(posterior(fit)["threshold"], softmax(joint) @ thresholds)
    assert fit.log_evidence() == pytest.approx(logsumexp(joint), abs=1e-8)


def test_tempered_evidence_finds_the_enumerated_one():
    fit = quick(cs.ThresholdVAR(noise(30), 1, threshold_variable="a", prior=CONJUGATE))
    assert abs(fit.log_evidence("tempering", draws=300) - fit.log_evidence()) < 0.2


@pytest.mark.parametrize(
    ("prior", "covariance"), [(CONJUGATE, "shared_variances"), (CONJUGATE, "shared"), (cs.priors.Flat(), "free")]
)
def test_enumeration_agrees_with_the_general_sampler(prior, covariance):
    model = cs.ThresholdVAR(noise(50), 1, threshold_variable="a", prior=prior, covariance=covariance, trim=0.25)
    exact, general = (posterior(quick(model, 1000, mixing=mixing)) for mixing in ("exact", "local"))
    for name in ("threshold", "covariance", "lag_coefs"):
        assert_same_distribution(exact[name], general[name])


def test_enumeration_under_the_limit_to_stable_draws_agrees_with_the_general_sampler():
    prior = cs.priors.Conjugate(own_lag=0.9, tightness=0.15)
    model = cs.ThresholdVAR(credit(40), 1, threshold_variable="gdp", prior=prior, stable=True, trim=0.25)
    exact, general = (quick(model, 1000, mixing=mixing) for mixing in ("exact", "local"))
    assert (exact.diagnose().tables["Largest root"]["explosive share"] == 0).all()
    assert quick(model.replace(stable=False)).diagnose().tables["Largest root"]["explosive share"].max() > 0.2
    for name in ("threshold", "lag_coefs"):
        assert_same_distribution(posterior(exact)[name], posterior(general)[name])


def test_shared_variances_leave_only_the_factor_to_switch():
    fit = quick(cs.ThresholdVAR(credit(), 1, threshold_variable="spread", threshold=0.8, covariance="shared_variances"))
    roots = np.linalg.cholesky(posterior(fit)["covariance"])
    diagonals = np.diagonal(roots, axis1=-2, axis2=-1)
    np.testing.assert_allclose(diagonals[:, :, 0], diagonals[:, :, 1])
    assert (roots[:, :, 0, 1, 0] != roots[:, :, 1, 1, 0]).all()


@pytest.mark.long
def test_the_spread_threshold_converges_from_four_quantiles_at_default_settings():
    data = cs.datasets.us_credit()
    model = cs.ThresholdVAR(data, 2, threshold_variable="spread")
    starts = [model.engine.rule.start(quantile, None)[1].mean() for quantile in (0.2, 0.4, 0.6, 0.8)]
    np.testing.assert_allclose(starts, [0.8, 0.6, 0.4, 0.2], atol=0.015)
    report = model.fit(random_seed=1, **QUIET).diagnose()
    assert report.converged
    assert report.convergence.loc["responses", "r_hat"] < 1.01


def test_chains_that_stay_in_their_modes_are_reported():
    model = cs.ThresholdVAR(cs.datasets.us_credit(), 2, threshold_variable="spread")
    report = quick(model, 60, chains=4, mixing="local").diagnose()
    assert not report.converged
    assert any("chains disagree on threshold" in problem for problem in report.problems)


def test_mass_at_a_trimming_bound_is_reported(two_modes):
    model, _ = two_modes
    assert "trimming bound" in quick(model.replace(trim=0.3)).diagnose().alarm
    assert "trimming bound" not in quick(model.replace(trim=0.05)).diagnose().alarm


def test_an_informative_prior_weights_the_splits(two_modes):
    model, outside = two_modes
    _, thresholds, joint = exact_posterior(model, outside)
    draws = posterior(quick(model.replace(threshold_prior=(30, 40)), 2000))["threshold"]
    assert_mean(draws, softmax(joint - 0.5 * ((thresholds[:, 0] - 30) / 40) ** 2) @ thresholds)


def test_a_value_on_the_threshold_is_in_the_lower_regime_whatever_the_rounding():
    data = noise(40)
    data["b"] = np.tile([0.1 + 0.2, 0.3, 0.7, 0.1], 10) + 0.0 * data["b"]
    fit = quick(cs.ThresholdVAR(data, 1, threshold_variable="b", threshold=0.3, regimes=["calm", "tense"]), 5)
    assert (
        fit.regime_probabilities().sel(regime="tense").mean(["chain", "draw"]) == (data["b"][:-1] == 0.7).to_numpy()
    ).all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"threshold": 9.0}, SpecificationError, "too few rows"),
        ({"threshold": (0.9, 0.6), "regimes": 3}, SpecificationError, "rising"),
        ({"threshold_variable": "sprad"}, SpecificationError, "Did you mean 'spread'"),
        ({"threshold_variable": credit()["gdp"].rename("z") * 0}, DataError, "'z' of `threshold_variable` is constant"),
        ({"threshold_variable": credit()["gdp"].rename("z").drop("1970Q1")}, DataError, "missing value at 1970Q1"),
        ({"delay": 0}, SpecificationError, "`delay`"),
        ({"trim": 0.5}, SpecificationError, "`trim`"),
        ({"regimes": 4}, SpecificationError, "2 or 3"),
        ({"covariance": "diagonal"}, SpecificationError, "`covariance`"),
        ({"threshold_prior": (1, 0)}, SpecificationError, "above zero"),
        ({"prior": cs.priors.Flat(), "dummies": ["1970Q1"]}, SpecificationError, "proper prior"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        cs.ThresholdVAR(credit(), 1, **({"threshold_variable": "spread"} | arguments))


def test_a_way_of_mixing_that_does_not_apply_is_refused():
    with pytest.raises(SpecificationError, match="'bias', 'tempering', 'local'"):
        quick(cs.ThresholdVAR(credit(), 1, threshold_variable="spread"), mixing="exact")

import itertools
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import betaln, logsumexp, softmax
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import creditshocks as cs
from benchmarks import papers
from creditshocks.diagnostics.convergence import assess
from creditshocks.errors import ImproperPriorError, SpecificationError
from creditshocks.models.rounds import Rounds
from creditshocks.structural.dating import date_regimes
from tests.economies import QUIET, assert_mean, credit, noise, posterior, quick, table, two_volatilities
from tests.models.oracles import evidence_of_paths

MINNESOTA = cs.priors.Minnesota(own_lag=0)


@pytest.fixture(scope="module")
def fit():
    return quick(cs.MarkovSwitchingVAR(two_volatilities()[0], 1), 200)


@pytest.fixture(scope="module")
def tiny():
    """A model of eight dates, its 256 paths, and the log of each one's prior times likelihood."""
    data = noise(9)
    data.iloc[4:7] *= 3
    model = cs.MarkovSwitchingVAR(
        data, 1, prior=cs.priors.Conjugate(own_lag=0, intercept_sd=2), transition_prior=(3, 1)
    )
    paths = np.array(list(itertools.product(range(2), repeat=8)))
    moves = [[((paths[:, :-1] == i) & (paths[:, 1:] == j)).sum(axis=1) for j in (i, 1 - i)] for i in range(2)]
    log_prior = np.log(0.5) + sum(betaln(3 + stays, 1 + leaves) - betaln(3, 1) for stays, leaves in moves)
    return model, paths, log_prior + evidence_of_paths(model, paths)


@pytest.mark.parametrize("temperatures", [1, 3])
def test_which_dates_share_a_regime_is_as_enumeration_says(tiny, temperatures):
    model, paths, joint = tiny
    drawn = quick(model, 1500, temperatures=temperatures).reduced_form.weights[..., 1]
    assert_mean(drawn[..., 1:] == drawn[..., :1], softmax(joint) @ (paths[:, 1:] == paths[:, :1]))


def test_evidence_is_the_sum_over_all_paths(tiny):
    model, _, joint = tiny
    assert abs(quick(model, 5).log_evidence(draws=400) - logsumexp(joint)) < 0.2


def test_likelihood_and_probabilities_equal_statsmodels():
    series = credit()["gdp"]
    # Regimes must persist, or no distribution two steps earlier leads to our even start.
    fit = quick(cs.MarkovSwitchingVAR(series, 1, prior=MINNESOTA, transition_prior=(80, 4)), 3)
    draw = posterior(fit).isel(chain=1, draw=2)
    transition = draw["transition"].to_numpy()
    reference = MarkovRegression(series.to_numpy()[1:], 2, exog=series.to_numpy()[:-1], switching_variance=True)
    # statsmodels moves its initial distribution on by two steps before the first observation.
    reference.initialize_known(np.linalg.solve(np.linalg.matrix_power(transition.T, 2), [0.5, 0.5]))
    values = np.concatenate(
        [transition[:, 0], *(draw[name].to_numpy().ravel() for name in ("exog_coefs", "lag_coefs", "covariance"))]
    )
    np.testing.assert_allclose(fit.idata.log_likelihood["y"][1, 2], reference.loglikeobs(values))
    np.testing.assert_allclose(
        fit.regime_probabilities()[1, 2], reference.smooth(values).smoothed_marginal_probabilities, atol=1e-9
    )


def test_regimes_are_found_with_the_calm_one_first(fit):
    turbulent = two_volatilities()[1][1:]
    assert ((fit.regime_dates() == "regime 2") == turbulent).mean() > 0.95
    statistics = fit.regime_statistics()
    assert statistics.loc[("volatility", "a"), "regime 2"] > 2 * statistics.loc[("volatility", "a"), "regime 1"]


def test_statistics_by_any_dating_are_plain_group_statistics(fit):
    data, turbulent = two_volatilities()
    statistics = fit.regime_statistics(pd.Series(np.where(turbulent, "storm", "calm"), data.index))
    np.testing.assert_allclose(statistics.loc["mean", "storm"], data[turbulent].mean())
    np.testing.assert_allclose(statistics.loc["acceleration", "storm"], data.diff()[turbulent].mean())
    np.testing.assert_allclose(statistics.loc["volatility", "whole sample"], data[1:].std())


def test_a_spell_of_one_period_is_no_regime():
    likeliest = np.array([1, 0, 0, 1, 0, 1, 1, 0, 1, 0, 0])
    assert date_regimes(np.eye(2)[likeliest], 2).tolist() == [0, 0, 0, 0, 0, 1, 1, 1, 1, 0, 0]


def test_durations_and_ergodic_shares(fit):
    transition = posterior(fit)["transition"].to_numpy()
    np.testing.assert_allclose(fit.expected_durations()[..., 0], 1 / (1 - transition[..., 0, 0]))
    np.testing.assert_allclose(
        fit.ergodic_probabilities()[..., 0], transition[..., 1, 0] / (transition[..., 0, 1] + transition[..., 1, 0])
    )


@pytest.mark.parametrize("regimes", [2, 3])
def test_relabelling_moves_every_variable_at_once(regimes):
    raw = quick(
        cs.MarkovSwitchingVAR(two_volatilities()[0], 2, regimes=regimes, tie=[("a", "b", 1)]), 20, relabel=False
    )
    sorted_ = raw.relabel("variance", "a", descending=True, names=list("xyz"[:regimes]))
    assert (posterior(sorted_)["covariance"].sel(equation="a", series="a").diff("regime") < 0).all()
    assert list(posterior(sorted_)["next_regime"]) == list("xyz"[:regimes])
    engine, values = raw.model.engine, {name: value.to_numpy() for name, value in posterior(sorted_).items()}
    np.testing.assert_allclose(engine.infer_regimes(values).pointwise, raw.idata.log_likelihood["y"])
    for name, rebuilt in engine.read(engine.write({name: value[0] for name, value in values.items()})).items():
        np.testing.assert_allclose(rebuilt, values[name][0], atol=1e-10)


def test_two_chains_equal_up_to_a_swap_agree_after_relabelling(fit):
    swapped = posterior(fit.relabel(descending=True))
    mixed = fit._with_posterior(posterior(fit).where(swapped["chain"] == 0, swapped))
    assert assess("", posterior(mixed)["covariance"]).r_hat > 1.5
    for relabelled in (mixed.relabel(), mixed.relabel("mean", "a", descending=True)):
        np.testing.assert_allclose(posterior(relabelled)["transition"], posterior(fit)["transition"])
        assert assess("", posterior(relabelled)["covariance"]).r_hat < 1.03


def test_the_permutation_sampler_visits_both_labellings():
    raw = posterior(quick(cs.MarkovSwitchingVAR(two_volatilities()[0], 1, prior=MINNESOTA), 200, relabel=False))
    assert_mean(raw["covariance"][:, :, 0, 0, 0] < raw["covariance"][:, :, 1, 0, 0], 0.5)


def test_when_only_variances_switch_responses_differ_by_the_impact_alone():
    model = cs.MarkovSwitchingVAR(two_volatilities()[0], 2, switching="covariance")
    assert "switching: covariance" in repr(model)
    svar = quick(model, 20).identify()
    reduced = svar.irf(6).to_numpy() @ np.linalg.inv(svar.impact.to_numpy())[:, :, :, None]
    np.testing.assert_allclose(reduced[:, :, 0], reduced[:, :, 1], atol=1e-12)


def test_ties_and_zeros_hold_in_the_users_units():
    arguments = {"tie": [("a", "const"), ("b", "a")], "zero": [("a", "b", 2), ("b", "const")]}
    draws = posterior(quick(cs.MarkovSwitchingVAR(two_volatilities()[0] + 5, 2, **arguments), 20))
    assert (draws["exog_coefs"].sel(equation="a").diff("regime") == 0).all()
    assert (draws["lag_coefs"].sel(equation="b", series="a").diff("regime") == 0).all()
    assert (draws["lag_coefs"].sel(equation="a", series="a").diff("regime") != 0).all()
    assert (draws["lag_coefs"].sel(equation="a", series="b", lag=2) == 0).all()
    assert (draws["exog_coefs"].sel(equation="b") == 0).all()


def test_a_nearly_empty_regime_is_reported():
    model = cs.MarkovSwitchingVAR(noise(60), 1, regimes=3, transition_prior=(50, 0.1))
    assert "nearly empty" in quick(model).diagnose().alarm


def test_an_explosive_regime_is_reported_and_kept():
    rng, values = np.random.default_rng(0), np.zeros(120)
    for t in range(1, 120):
        values[t] = 1.1 * values[t - 1] + 0.3 + 0.1 * rng.standard_normal() if t % 40 > 20 else rng.standard_normal()
    fit = quick(cs.MarkovSwitchingVAR(table(values), 1))
    shares = fit.diagnose().tables["Largest root"]["explosive share"]
    assert shares["regime 1"] > 0.95 > 0.05 > shares["regime 2"]
    assert "explosive in regime 'regime 1'" in fit.diagnose().alarm
    assert posterior(fit).sizes["draw"] == 100


HIDDEN = {
    "markov": cs.MarkovSwitchingVAR,
    "varying": partial(cs.MarkovSwitchingVAR, transition_covariates="a"),
    "mixture": cs.MixtureVAR,
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_path_that_the_flat_prior_refuses_is_not_kept(name):
    """The volatility, missing values and jumps would go on from it."""
    engine, rng = HIDDEN[name](noise(60), 1, prior=cs.priors.Flat()).engine, np.random.default_rng(0)
    values = engine.read(engine.start(0.5, rng)[None])
    # No date can then be in the second regime.
    values["variances"][:, 1] *= 1e-12
    rounds = Rounds(engine, engine.write(values)[0], 1.0, rng)
    rounds.path[:] = np.arange(59) % 2
    assert rounds.sweep(1, engine.rule.steps) == -np.inf
    np.testing.assert_array_equal(rounds.path, np.arange(59) % 2)


def test_the_flat_prior_runs_under_a_volatility():
    model = cs.MarkovSwitchingVAR(
        cs.datasets.us_credit(), 2, prior=cs.priors.Flat(), volatility=cs.volatility.StudentT()
    )
    assert np.isfinite(posterior(quick(model, 30, tune=150))["covariance"]).all()


def test_chains_that_the_flat_priors_limit_stalls_have_not_converged():
    model = cs.MarkovSwitchingVAR(two_volatilities()[0], 1, prior=cs.priors.Flat())
    moving, stalled = quick(model, 20), quick(model, 20)
    # What a sweep returns when it finds no path.
    stalled.idata.sample_stats["tempered_energy"].values[0, :4] = -np.inf
    assert "In 10% of draws the chains stood still" in " ".join(stalled.diagnose().problems)
    assert "stood still" not in moving.diagnose().alarm


@pytest.mark.parametrize("name", ["markov", "mixture"])
def test_a_breakdown_is_one_of_our_errors(name):
    """A regime can take the dates on which a series in steps stands still, and fit them exactly."""
    data = credit(120).assign(spread=lambda table: (2 * table["spread"]).round() / 2)
    with pytest.raises(SpecificationError, match=r"do not determine.*tighter prior"):
        quick(HIDDEN[name](data, 1, prior=cs.priors.Flat()), tune=150)


def test_the_flat_prior_keeps_rows_in_every_regime():
    model = cs.MarkovSwitchingVAR(two_volatilities()[0], 1, prior=cs.priors.Flat())
    assert float(quick(model).regime_shares().sel(regime="regime 2").mean()) == pytest.approx(1 / 3, abs=0.05)
    with pytest.raises(ImproperPriorError, match="Gibbs"):
        quick(model, sampler="nuts")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"switching": []}, "Nothing switches"),
        ({"switching": ["variance"]}, "Did you mean 'covariance'"),
        ({"tie": ("a", "b")}, "lists tuples"),
        ({"zero": [("a", "b", 3)]}, "`zero` names 3"),
        ({"zero": {"regime 1": [("a", "b")]}, "tie": [("a", "b")]}, "share"),
        ({"switching": "covariance", "prior": cs.priors.Conjugate()}, "Conjugate prior needs"),
        ({"regimes": 1}, "`regimes`"),
        ({"transition_prior": (1, 0)}, "`transition_prior`"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(SpecificationError, match=message):
        cs.MarkovSwitchingVAR(noise(40), 1, **arguments)


@pytest.mark.long
def test_the_papers_us_model_converges_at_default_settings(data_folder):
    model = cs.MarkovSwitchingVAR(papers.asset_prices(), 2, prior=cs.priors.Minnesota.kaufmann_valderrama())
    fit = model.fit(random_seed=1, **QUIET)
    shares = fit.diagnose().convergence.loc["regime shares"]
    assert shares["r_hat"] < 1.01
    assert shares["ess"] > 400


def test_a_nearly_empty_regime_is_not_labelled_the_calmest():
    data = table(np.random.default_rng(0).standard_normal((200, 5)))
    fit = quick(cs.MarkovSwitchingVAR(data, 1, prior=cs.priors.Minnesota.kaufmann_valderrama()), 200)
    variance, share = (fit.regime_feature(name).median(("chain", "draw")) for name in ("variance", "share"))
    assert variance[1] < variance[0]
    assert share[1] < 0.09
    assert fit.relabel(descending=True).regime_shares().median(("chain", "draw"))[0] < 0.09
    assert any("'regime 2' is nearly empty" in warning for warning in fit.diagnose().warnings)

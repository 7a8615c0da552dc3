"""Regimes that are known on some dates, and the early warnings that they give."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import creditshocks as cs
from benchmarks import panel_record
from creditshocks.errors import DataError, SpecificationError
from tests.economies import assert_mean, noise, posterior, quick

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")

DATA, NAMES = noise(40), ["calm", "crisis"]
SPELLS = [("1982Q1", "1982Q4"), "1986Q2"]
KNOWN = pd.Series(0.0, DATA.index).mask(DATA.index.year == 1982, 1.0).mask(DATA.index == "1986Q2", 1.0)


def model(observed=SPELLS, **arguments):
    return cs.MarkovSwitchingVAR(DATA, 1, regimes=NAMES, observed=observed, **arguments)


@pytest.mark.parametrize("volatility", [cs.volatility.Constant(), cs.volatility.Common(outliers=True)])
def test_with_all_regimes_known_the_transitions_are_dirichlet(volatility):
    fit = quick(model(transition_prior=(3, 1), volatility=volatility), 500)
    # Of 38 moves, two enter a crisis, two leave one and three stay in one.
    assert_mean(posterior(fit)["transition"], [[34 / 37, 3 / 37], [3 / 9, 6 / 9]])
    for kind in ("smoothed", "filtered"):
        chances = fit.regime_probabilities(kind).sel(regime="crisis").mean(["chain", "draw"])
        np.testing.assert_allclose(chances, KNOWN[1:], atol=1e-12)


def test_unknown_dates_get_the_probabilities_that_enumeration_gives():
    fit = quick(model(KNOWN.mask(KNOWN.index.isin(unknown := pd.period_range("1982Q4", "1983Q2", freq="Q")))), 2)
    draw, weights = posterior(fit).isel(chain=0, draw=0), {}
    for guess in itertools.product((0, 1), repeat=3):
        path, weight = [1, *guess, 0], 1.0
        for date, before, now in zip([*unknown, unknown[-1] + 1], path, path[1:], strict=False):
            own = draw.isel(regime=now)
            mean = own["exog_coefs"][:, 0].to_numpy() + own["lag_coefs"][0].to_numpy() @ DATA.loc[date - 1].to_numpy()
            density = stats.multivariate_normal(mean, own["covariance"]).pdf(DATA.loc[date])
            weight *= float(draw["transition"][before, now]) * density
        weights[guess] = weight
    found = fit.regime_probabilities().sel(regime="crisis", time=unknown.to_timestamp())[0, 0]
    np.testing.assert_allclose(found, np.average(list(weights), axis=0, weights=list(weights.values())), atol=1e-9)


def test_every_way_to_give_the_dates_gives_one_fit_that_outlasts_a_file(tmp_path, trusted_files):
    first = quick(model(), 5)
    for same in (KNOWN, KNOWN == 1, KNOWN.map(dict(enumerate(NAMES)))):
        np.testing.assert_array_equal(posterior(quick(model(same), 5))["lag_coefs"], posterior(first)["lag_coefs"])
    loaded = cs.load(first.to_netcdf(tmp_path / "fit.nc"))
    assert loaded.regime_probabilities().equals(first.regime_probabilities())


@pytest.mark.parametrize(
    ("observed", "words"),
    [
        (2 * KNOWN, "is 2 at 1982Q1"),
        (KNOWN.map({0: "calm", 1: "panic"}), "panic"),
        (KNOWN.to_frame(), "Select its column"),
        (KNOWN.set_axis(DATA.index + 100), "no date from"),
    ],
)
def test_regimes_that_cannot_be_meant_are_refused(observed, words):
    with pytest.raises((DataError, SpecificationError), match=words):
        model(observed)


def test_the_chance_of_a_crisis_within_three_periods_is_that_of_not_staying_calm():
    fit = quick(model(), 50)
    staying = posterior(fit)["transition"].sel(regime="calm", next_regime="calm")
    found = float(fit.probability_within("crisis", 3).sel(time="1985-01-01"))
    # The later dates' regimes are simulated.
    assert found == pytest.approx(1 - float((staying**3).mean()), abs=0.003)


def test_a_forecast_if_a_crisis_comes_follows_that_regimes_equations():
    fit = quick(model(), 1000)
    own = posterior(fit).sel(regime="crisis")
    mean = own["exog_coefs"][..., 0].to_numpy() + own["lag_coefs"][:, :, 0].to_numpy() @ DATA.iloc[-1].to_numpy()
    assert_mean(fit.forecast_if("crisis", 1, random_seed=1)[:, :, 0].to_numpy() - mean, 0.0)


@pytest.mark.long
def test_a_panels_slopes_match_a_logit_with_country_effects_on_schularick_and_taylors_rows(data_folder):
    pytest.importorskip("statsmodels")
    each = panel_record.crisis_rows()
    published = panel_record.logit(pd.concat(each))["slope"]
    np.testing.assert_allclose(published, [-0.405, 7.151, 0.892, 0.202, 1.856], atol=1e-3)
    models = {name: panel_record.as_markov_chain(own) for name, own in each.items()}
    draws = posterior(quick(cs.Panel(models, rule="shared_slopes"), 200, tune=50))["transition_coefs"][:, :, 0, 1]
    logit = panel_record.logit(panel_record.after_calm(each))
    # A posterior mean differs from the mode by a term of the order of one over the number of crises.
    assert (abs(draws.mean(["chain", "draw"]).to_numpy() - logit["slope"]) < 0.3 * logit["sd"]).all()
    np.testing.assert_allclose(draws.std(["chain", "draw"]), logit["sd"], rtol=0.2)

"""What a global VAR has from the code that it shares with single economies."""

import numpy as np
import pandas as pd
import pytest

import creditshocks as cs
from tests.economies import assert_mean
from tests.models.global_var.worlds import TRADE, dates, known_world, quick_fit, rich_model

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")


@pytest.fixture(scope="module")
def fit():
    return quick_fit(rich_model("varx"))


def test_a_counterfactual_is_the_history_without_the_shock(fit):
    svar = fit.identify(country="USA", covariance="full")
    history = svar.historical_decomposition()
    np.testing.assert_allclose(
        svar.counterfactual("credit"), history.drop_sel(component="USA.credit").sum("component"), atol=1e-7
    )
    np.testing.assert_allclose(fit.fitted() + fit.residuals(), history.sum("component"), atol=1e-7)


def test_the_identified_set_holds_every_identified_draw_abroad(fit):
    svar = fit.identify(cs.Signs({"crunch": {"credit": "-", "y": "-"}}), country="USA", random_seed=1)
    bounds = svar.identified_set(2, responses="y", rotations=200, draws=3, random_seed=1)
    irf = svar.irf(2, responses="y").sel(draw=bounds["draw"])
    lower, upper = (bounds.sel(bound=side) for side in ("lower", "upper"))
    assert ((lower - 1e-9 <= irf) & (irf <= upper + 1e-9)).all() and (lower < upper).sel(horizon=2).all()
    assert (upper.sel(response="USA.y", horizon=0) < 0).all()


def test_an_exogenous_response_spreads_as_forecasts_do(fit):
    paths = [
        fit.forecast(3, exog=pd.Series([rise, 0, 0], dates(73)[70:], name="weather"), random_seed=1)
        for rise in (0.0, 1.0)
    ]
    np.testing.assert_allclose(fit.exog_irf(2).sel(shock="weather"), paths[1] - paths[0], atol=1e-8)


def test_the_simulated_sample_follows_the_solved_system():
    fit = quick_fit(
        cs.GlobalVAR(
            known_world(20, np.random.default_rng(0))[0], TRADE, trend="n", prior=cs.priors.Conjugate(own_lag=0)
        ),
        300,
    )
    paths, solved = fit.sample_posterior_predictive(1).to_numpy(), fit.solve()
    before = np.concatenate([np.broadcast_to(fit.model.data.iloc[0], paths[:, :, :1].shape), paths[:, :, :-1]], axis=2)
    errors = paths - before @ solved["lag_coefs"].to_numpy()[:, :, 0].mT
    white = np.linalg.solve(np.linalg.cholesky(solved["covariance"].to_numpy()), errors.mT)
    assert_mean(white**2, 1)


def test_each_country_has_its_inclusion_probabilities():
    fit = quick_fit(cs.GlobalVAR(known_world(200, np.random.default_rng(0))[0], TRADE, prior=cs.priors.SSVS()), 50)
    found = fit.country("USA").inclusion_probabilities()
    assert found.sel(equation="y", regressor="y(-1)") == 1 and "y*" in found["regressor"] and found.min() < 0.5
    assert len(fit.summary()) == 2 * fit.model.data.shape[1]


@pytest.mark.parametrize("covariance", ["block", "full"])
def test_a_scenario_abroad_is_the_sum_of_the_responses_to_its_driving_shock(fit, covariance):
    svar = fit.identify(country="USA", covariance=covariance)
    calm = {"exog": pd.Series(0.0, dates(73)[70:], name="weather"), "random_seed": 1}
    found = svar.scenario(3, {"Euro area.y": {3: -4.0}}, "y", **calm)
    unmoved = svar.scenario(3, {"Euro area.y": {3: cs.Between(-1e9, 1e9)}}, "y", **calm)
    assert (found.sel(series="Euro area.y")[..., 2] == -4).all()
    np.testing.assert_allclose(unmoved, found.baseline)
    extra, irf = (found.shocks - unmoved.shocks).to_numpy(), svar.irf(2, shocks="y").to_numpy()[..., 0]
    np.testing.assert_allclose(extra[..., 1:], 0, atol=1e-8)
    summed = [sum(irf[:, :, t - s] * extra[:, :, s, :1] for s in range(t + 1)) for t in range(3)]
    np.testing.assert_allclose(found.difference, np.stack(summed, axis=2), atol=1e-6)
    # The least shocks that do it are in proportion to their effects.
    effects = irf[:, :, ::-1, svar.series.index("Euro area.y")]
    np.testing.assert_allclose(extra[..., 0] * effects[..., :1], extra[..., :1, 0] * effects, atol=1e-8)
    given = svar.scenario(3, shocks={"credit": [2.0]}, series="U.K.", **calm)
    np.testing.assert_allclose(given.shocks.sel(shock="USA.credit")[..., 0], 2)
    assert given["country"].to_numpy().tolist() == ["U.K."] * 2

"""The summary, residuals, fitted values and responses to exogenous regressors."""

import numpy as np
import pytest
from statsmodels.tsa.api import VAR

import creditshocks as cs
from creditshocks.errors import SpecificationError
from tests.economies import assert_mean, credit, noise, posterior, quick, two_volatilities

DATA, RATE = credit(), credit(columns=["rate"])


@pytest.fixture(scope="module")
def fit():
    return quick(cs.VAR(DATA, 2, exog=RATE, prior=cs.priors.Flat()), 500)


def test_residuals_and_fitted_values_centre_on_statsmodels(fit):
    reference = VAR(DATA.to_numpy(), exog=RATE.to_numpy()).fit(2)
    assert_mean(fit.residuals(), reference.resid)
    assert_mean(fit.fitted("spread"), reference.fittedvalues[:, 1])
    assert fit.fitted().dims == ("chain", "draw", "time", "series")
    assert cs.units.of(fit.fitted()).equals(cs.units.of(DATA))


def test_hidden_regimes_residuals_are_those_behind_the_shocks():
    fit = quick(cs.MarkovSwitchingVAR(two_volatilities(60)[0], 1), 20)
    sd = np.sqrt(posterior(fit)["covariance"].to_numpy()[..., 0, 0])
    by_date = (fit.reduced_form.weights * sd[:, :, None]).sum(axis=-1)
    np.testing.assert_allclose(fit.residuals("a")[..., 0], fit.identify().shocks("a")[..., 0] * by_date)
    table = fit.summary()
    assert table.loc["share", "median"].sum() == pytest.approx(1) and {"duration", "transition"} < set(
        table.index.levels[0]
    )


@pytest.mark.parametrize("lasting", [False, True])
def test_an_exogenous_response_is_the_difference_between_two_forecasts(fit, lasting):
    base = credit(95, ["rate"])[90:]
    paths = (
        fit.forecast(5, exog=rate, random_seed=1)
        for rate in (base, base.add(0.5 * (lasting | (np.arange(5) == 0)), axis=0))
    )
    irf = fit.exog_irf(4, size=0.5, lasting=lasting)
    np.testing.assert_allclose(irf.sel(shock="rate"), np.diff(list(paths), axis=0)[0], atol=1e-9)
    levels = fit.exog_irf(4, "gdp", size=0.5, lasting=lasting).sel(response="gdp")
    np.testing.assert_allclose(levels, irf.sel(response="gdp").cumsum("horizon") / 4)


def test_exogenous_responses_are_by_regime_and_need_a_regressor():
    fit = quick(cs.ThresholdVAR(DATA, 1, threshold_variable="spread", exog=RATE), 5)
    np.testing.assert_allclose(fit.exog_irf(0)[:, :, :, 0, :, 0], posterior(fit)["exog_coefs"].sel(term="rate"))
    for request, words in [
        (lambda: fit.exog_irf(regressors="rat"), "Did you mean"),
        (quick(cs.VAR(noise(20), 1), 2).exog_irf, "no exogenous"),
    ]:
        with pytest.raises(SpecificationError, match=words):
            request()


def test_the_summary_has_the_quantiles_of_what_it_names(fit):
    table, draws = fit.summary(prob=0.9), posterior(fit).sel(equation="spread", series="spread")
    assert list(table.columns) == ["median", "lower", "upper", "r_hat", "ess"] and len(table) == 4
    for name, values in (("persistence", draws["lag_coefs"].sum("lag")), ("residual sd", np.sqrt(draws["covariance"]))):
        np.testing.assert_allclose(table.loc[(name, "spread")].iloc[:3], np.quantile(values, [0.5, 0.05, 0.95]))

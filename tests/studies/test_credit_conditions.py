import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS, add_constant

import creditshocks as cs
from creditshocks.errors import CreditShocksError
from creditshocks.structural.identification.identify import identify
from tests.structural.posteriors import flat, simulate, switching

DATA = simulate()[0]
LEVELS = np.exp(DATA[["gdp"]].cumsum() / 100)
NAMES = {"policy": "rate", "supply": "credit"}


@pytest.fixture(scope="module")
def conditions():
    return cs.credit_conditions(identify(flat(DATA, shape=(2, 10))), **NAMES)


def test_the_index_is_credit_less_its_counterfactual(conditions):
    observed = DATA["credit"].to_numpy()[2:]
    for index, shocks in ((conditions.index, ["rate", "credit"]), (conditions.supply_only, "credit")):
        assert_allclose(index, observed - conditions.svar.counterfactual(shocks).sel(series="credit"), atol=1e-12)
    table = conditions.table()
    assert_allclose(table["policy"] + table["supply"], table["index"])
    assert "2009Q4" in repr(conditions)


def test_the_projection_adds_up_the_last_shocks_responses(conditions):
    svar, names = conditions.svar, ["rate", "credit"]
    irf, shocks = svar.irf(5, shocks=names).sel(response="credit"), svar.shocks().sel(shock=names)
    expected = sum(irf.to_numpy()[:, :, age : age + 4] * shocks.to_numpy()[:, :, [-age]] for age in (1, 2))
    assert_allclose(conditions.projection(4, last=2), expected)
    equal = cs.credit_conditions(identify(switching(svar.reduced, "mixture", equal=True)), **NAMES)
    assert_allclose(equal.projection(4, last=2), expected)


def test_the_offsetting_rate_cancels_the_supply_shock(conditions):
    svar = conditions.svar
    rise = conditions.offsetting_rate(8).sel(horizon=8)[0, 0].item()
    both = svar.irf(8, True, ["rate", "credit"], "credit", size={"rate": rise})
    assert both[0, 0, -1].sum() == pytest.approx(0, abs=1e-12)


def test_local_projections_agree_with_statsmodels_and_carry_the_index_uncertainty(conditions):
    options = {"dummies": [("1990Q1", "1991Q1")], "outliers": [("2000Q2", "2000Q3")], "hac_lags": 5}
    table = conditions.local_projections(LEVELS, horizons=[3], lags=2, **options).loc[3, "gdp"]
    level, dates = 100 * np.log(LEVELS["gdp"]), DATA.index
    frame = pd.concat([x.diff().shift(lag) for x in (level, DATA["rate"]) for lag in (1, 2)], axis=1, keys=range(4))
    frame["crisis"], frame["outlier"] = (
        (dates >= "1990Q1") & (dates <= "1991Q1"),
        (dates >= "1999Q3") & (dates <= "2000Q3"),
    )

    def oracle(parts):
        design = add_constant(frame.join(pd.DataFrame(parts, dates[2:], ["policy", "supply"])).astype(float))
        model = OLS(level.shift(-3) - level.shift(1), design, missing="drop")
        return model.fit(cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": True})

    draws = conditions.parts.to_numpy().reshape(20, -1, 2)
    mean, fits = oracle(draws.mean(axis=0)), [oracle(parts) for parts in draws]
    coefs, errors = np.array([[fit.params["supply"], fit.bse["supply"]] for fit in fits]).T
    expected = {
        "coefficient": coefs.mean(),
        "std_error": np.sqrt((errors**2).mean() + coefs.var()),
        "coefficient_at_mean": mean.params["supply"],
        "t_at_mean": mean.tvalues["supply"],
        "r_squared": mean.rsquared,
        "dates": mean.nobs,
    }
    assert_allclose(table.loc["supply", list(expected)], list(expected.values()))


def test_the_plot_draws_the_index_and_the_survey(conditions):
    figure = cs.plot_credit_conditions(conditions, survey=DATA["gdp"], recessions=cs.datasets.us_recessions())
    assert_allclose(figure.axes[0].lines[0].get_ydata(), conditions.index.mean(("chain", "draw")))
    assert_allclose(figure.axes[2].lines[0].get_ydata(), DATA["gdp"][2:])
    assert len(cs.plot_history(conditions.projection()).axes[0].containers) == 2
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: cs.credit_conditions(c.svar), "`policy` names 'policy'"),
        (lambda c: cs.credit_conditions(c.svar.reduced), "fit.identify"),
        (lambda c: c.projection(last=500), "only 118"),
        (lambda c: c.local_projections(LEVELS[:12]), "share only"),
        (lambda c: c.local_projections(DATA[["gdp"]]), "'gdp'"),
        (lambda c: c.local_projections(LEVELS.resample("Y").last()), "frequency"),
    ],
)
def test_bad_input_is_named(conditions, call, message):
    with pytest.raises(CreditShocksError, match=message):
        call(conditions)

"""Every result uses each draw's own missing values, and those that cannot are refused."""

from dataclasses import replace
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import creditshocks as cs
from creditshocks.compat import groups_of
from creditshocks.errors import DataError, DataNotice, IdentificationError, SpecificationError
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.future.risk import tail_risk
from creditshocks.structural.identification.identify import identify
from tests.economies import noise, posterior, quick, ragged

DATA = ragged(61)
BUILDS = {
    "linear": lambda: cs.VAR(DATA, 2, aggregation={"b": "average"}),
    "threshold": lambda: cs.ThresholdVAR(DATA, 2, threshold_variable="a", aggregation={"b": "growth"}),
}


@cache
def fitted(name="linear"):
    return quick(BUILDS[name](), 20)


@cache
def with_one_gap(lags=1):
    data = noise(60)
    data.iloc[30, 1] = np.nan
    return quick(cs.VAR(data, lags, missing="estimate", start="1980Q3"), 60)


def results(form):
    svar, seed = identify(form), {"random_seed": 1}
    stress = {cs.Average("b", 3): {2: 5.0}, cs.Change("c", 1): {1: cs.Between(low=1.0)}}
    yield from (svar.shocks(), svar.historical_decomposition(), svar.counterfactual("b", **seed))
    yield from (svar.scenario(3, stress, **seed), forecast(form, 3, **seed), svar.girf(2, **seed))
    yield tail_risk(form, "at_risk", "c", 2, 0.1, 1)


@pytest.mark.parametrize("name", ["linear", pytest.param("threshold", marks=pytest.mark.long)])
def test_a_draws_results_are_those_of_its_completed_table(name):
    form = fitted(name).reduced_form.picked((slice(1, 2), slice(7, 8)))
    data = form.sample.data * 0 + fitted(name).completed()[1, 7].to_numpy()
    plain = replace(form, sample=replace(form.sample, data=data, gaps=None), imputed=None)
    for ours, expected in zip(results(form), results(plain), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-8)


@pytest.mark.parametrize("name", ["linear", pytest.param("threshold", marks=pytest.mark.long)])
def test_aggregates_are_met_to_rounding_in_the_sample_and_across_its_edge(name):
    fit = fitted(name)
    table = fit.completed()
    np.testing.assert_array_equal(table[1, 3].where(table.std(("chain", "draw")) < 1e-9), DATA.assign(b=np.nan))
    quarters = fit.aggregate(table).sel(series="b", time=slice("1980-04", None))
    np.testing.assert_allclose(quarters - DATA["b"].dropna().to_numpy(), 0, atol=1e-12)
    path = fit.forecast(2, conditions={cs.Average("b", 3): {2: 5.0}}, random_seed=1)
    np.testing.assert_allclose(fit.aggregate(path, how="average").sel(series="b"), 5.0)


def test_the_nowcast_joins_each_draws_edge_to_its_forecast():
    fit = fitted()
    now = fit.nowcast(random_seed=1)
    assert now.get_index("time").to_period("Q").astype(str).tolist() == ["1984Q4", "1985Q1"]
    months = xr.concat([fit.completed(), fit.forecast(2, random_seed=1)], "time")
    np.testing.assert_allclose(now, months.resample(time="QS").mean()[:, :, -2:])
    assert fit.nowcast("Y", random_seed=1).get_index("time").year.tolist() == [1984, 1985]
    world = cs.GlobalVAR({"A": noise(40)}, pd.DataFrame(0.0, ["A"], ["A"]))
    for model in (cs.VAR(noise(40), 1), world):
        assert quick(model, 5).nowcast().get_index("time").year.tolist() == [1989, 1990]


@pytest.mark.filterwarnings("ignore::creditshocks.errors.IdentificationWarning")
def test_aggregation_follows_draws_that_were_selected_resampled_or_reweighted():
    fit, wanted = fitted(), {cs.Average("b", 3): {2: 5.0}}
    svar = fit.identify(cs.Signs({"up": {"a": "+", "b": "-", "c": "+"}}), random_seed=1)
    stress = svar.scenario(2, wanted, reweight=True, random_seed=1)
    for path in (stress, stress.isel(draw=[3, 1]), stress[1], fit.forecast(2, conditions=wanted)[0, 4]):
        np.testing.assert_allclose(fit.aggregate(path.sel(series="b")), 5.0)
    np.testing.assert_allclose(
        fit.aggregate(stress.difference), fit.aggregate(stress) - fit.aggregate(stress.baseline), atol=1e-12
    )
    for wrong, words in [
        (stress.mean(("chain", "draw"), keep_attrs=True), "lost its draws"),
        (svar.fevd(5), "this is 'fevd'"),
        (fit.aggregate(stress), "model's frequency"),
        (fit.forecast(1), "no whole period"),
        (svar.irf(8).isel(horizon=[0, 4]), "skips"),
    ]:
        with pytest.raises(SpecificationError, match=words):
            fit.aggregate(wrong)


def test_a_response_of_growth_cumulates_to_that_of_the_quarterly_level():
    fit = quick(cs.VAR(DATA, 1, aggregation={"b": "growth"}), 5)
    growth, level = (fit.aggregate(fit.identify().irf(11, cumulative, responses="b")) for cumulative in (False, True))
    assert growth["horizon"].to_numpy().tolist() == [0, 1, 2, 3] and growth.attrs["frequency"] == "Q-DEC"
    np.testing.assert_allclose(growth.cumsum("horizon"), level, atol=1e-12)
    parts = fit.aggregate(fit.identify().historical_decomposition("b")).sum("component").squeeze("response")
    np.testing.assert_allclose(parts - DATA["b"].dropna().to_numpy(), 0, atol=1e-9)


def test_the_pointwise_likelihood_has_the_dates_that_no_estimate_touches(tmp_path):
    fit = with_one_gap()
    scores, draw = groups_of(fit.idata)["log_likelihood"]["y"], posterior(fit).isel(chain=1, draw=3)
    assert scores.get_index("time").to_period("Q").equals(noise(60).index[2:].delete([28, 29]))
    mean = draw["lag_coefs"][0].to_numpy() @ noise(60).iloc[31] + draw["exog_coefs"][:, 0].to_numpy()
    expected = stats.multivariate_normal.logpdf(noise(60).iloc[32], mean, draw["covariance"])
    assert float(scores[1, 3].sel(time="1988-01-01")) == pytest.approx(expected)
    assert groups_of(fit.idata)["constant_data"]["regressors"].isnull().sum() == 1
    assert groups_of(cs.load(fit.to_netcdf(tmp_path / "fit.nc")).idata)["log_likelihood"]["y"].equals(scores)
    assert "log_likelihood" not in groups_of(fitted().to_arviz())
    with pytest.raises(SpecificationError, match="touch every date"):
        fitted().to_arviz(groups="log_likelihood")


@pytest.mark.filterwarnings("ignore::creditshocks.errors.ConvergenceWarning")
def test_models_are_compared_on_the_dates_that_all_can_score_and_never_by_evidence():
    fits = {"one": with_one_gap(), "two": with_one_gap(2)}
    with pytest.warns(DataNotice, match="leave out 3 of 58 dates"):
        assert cs.compare(fits, evidence=False).pointwise["loo"].notna().sum().tolist() == [55, 55]
    for refused in (
        lambda: cs.compare(fits),
        lambda: cs.compare(fits, evidence=False, lfo=True),
        fits["one"].log_evidence,
    ):
        with pytest.raises(SpecificationError, match="needs complete data, and 'b' is estimated at 1987Q3"):
            refused()
    with pytest.raises(DataError, match="different values of 'b', first at 1987Q3"):
        cs.compare({"gap": fits["two"], "none": quick(cs.VAR(noise(60), 2), 5)}, evidence=False)
    with pytest.raises(DataError, match="touch every date"):
        cs.compare({"mixed": fitted()}, evidence=False)


def test_an_instrument_meets_only_residuals_that_were_observed():
    fit, instrument = with_one_gap(), noise(60)["b"] + noise(60, seed=1)["a"]
    spoilt = instrument.mask(instrument.index.isin(pd.period_range("1987Q3", "1987Q4", freq="Q")), 99.0)
    with pytest.warns(DataNotice, match="without 2 dates"):
        first, second = (fit.identify(cs.Proxy(own, "b"), random_seed=1).impact for own in (instrument, spoilt))
    xr.testing.assert_allclose(first, second)
    with pytest.raises(IdentificationError, match="as the first series"):
        fitted().identify(cs.Proxy(DATA["a"].rename("z"), "b"))


PRIORS = [
    getattr(cs.priors, name)() for name in ("Flat", "Minnesota", "Conjugate", "Hierarchical", "Horseshoe", "SSVS")
]
BLOCKS = [cs.volatility.Episode("1983-01"), cs.volatility.Breaks(["1983"]), cs.volatility.Stochastic(outliers=True)]


@pytest.mark.parametrize(
    "options",
    [*({"prior": own} for own in PRIORS), *({"volatility": own} for own in BLOCKS), {"stable": True}],
    ids=str,
)
def test_every_prior_and_volatility_moves_the_values_within_their_aggregates(options):
    fit = quick(cs.VAR(DATA, 1, aggregation={"b": "sum"}, **options), 3, tune=3)
    assert posterior(fit)["imputed"].std("draw").min() > 0
    np.testing.assert_allclose(
        fit.aggregate(fit.completed("b"))[:, :, 1:, 0] - DATA["b"].dropna().to_numpy(), 0, atol=1e-9
    )


def test_prior_and_posterior_simulation_start_from_the_presample():
    fit = fitted()
    assert np.isfinite(fit.sample_posterior_predictive(1)).all()
    drawn = groups_of(fit.model.sample_prior(5, 1))
    assert "imputed" not in drawn["prior"] and np.isfinite(drawn["prior_predictive"]["y"]).all()
    assert "imputed" in fit.diagnose().convergence.query("judged").index


def test_the_plot_shows_the_filled_stretches_alone():
    figure = cs.plot_completed(fitted(), start="1981", prob=0.9)
    assert [ax.get_title() for ax in figure.axes] == ["b", "c"]
    spans = [[path.vertices[:, 0] for path in band.get_paths()] for band in figure.axes[1].collections]
    days = {round(x) for paths in spans for path in paths for x in path}
    months = pd.to_datetime(sorted(days), unit="D").strftime("%Y-%m").tolist()
    assert months == ["1981-08", "1981-09", "1981-10", "1984-12", "1985-01"]
    plt.close(figure)
    with pytest.raises(SpecificationError, match="not a ResultArray"):
        cs.plot_completed(fitted().completed())

"""Selecting a period gives that period, in every result of every model, before and after saving."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import creditshocks as cs
from creditshocks.compat import groups_of
from tests.economies import noise, quick

pytestmark = pytest.mark.filterwarnings(
    "ignore::creditshocks.errors.CreditShocksWarning", "ignore:Parsing .* as a quarterly"
)

ROWS, STEPS = 40, 3
MODELS = {
    "linear": lambda data: cs.VAR(data, 2),
    "threshold": lambda data: cs.ThresholdVAR(data, 1, threshold_variable="b", prior=cs.priors.Conjugate(own_lag=0)),
    "markov": lambda data: cs.MarkovSwitchingVAR(data, 1),
    "mixture": lambda data: cs.MixtureVAR(data, 1),
    "smooth transition": lambda data: cs.SmoothTransitionVAR(data, 1),
    "global": lambda data: cs.GlobalVAR(
        {
            "US": data,
            "EA": noise(ROWS, seed=1)
            .iloc[2:]
            .reindex(noise(ROWS).index)
            .assign(b=np.sin(range(ROWS)) ** 3)
            .set_axis(data.index),
        },
        pd.DataFrame(1 - np.eye(2), ["US", "EA"], ["US", "EA"]),
    ),
}
FIRST_DAY = ["{start:%Y-%m-%d}", "{start:%d %B %Y}"]
LABELS = {
    "Y": ["{start:%Y}", *FIRST_DAY],
    "2Q": ["{period}", "{start:%Y-%m}", *FIRST_DAY],
    "Q": ["{period}", "{start:%Y}-Q{period.quarter}", "{period.quarter}q{start:%Y}", "{start:%Y-%m}", *FIRST_DAY],
    "M": ["{period}", "{start:%b %Y}", *FIRST_DAY],
    "W-FRI": FIRST_DAY,
    "D": FIRST_DAY,
    "trading days": FIRST_DAY,
}


def dated_results(fit, dates):
    svar = fit.identify(**({"country": "US"} if isinstance(fit.model, cs.GlobalVAR) else {}))
    results = [group for group in groups_of(fit.idata).values() if "time" in group.dims]
    results += [fit.forecast(STEPS), fit.quantile_residuals(), svar.shocks(), svar.historical_decomposition()]
    results += [svar.to_dataset(1, history=True)]
    if isinstance(fit.model, cs.GlobalVAR):
        return [*results, fit.residuals(), fit.country("US").quantile_residuals()]
    results += [fit.regime_probabilities(), fit.sample_posterior_predictive(), svar.counterfactual("a")]
    return [*results, svar.girf(1, dates=list(dates[-4:]), paths=2)]


def assert_selects(result, periods, form):
    """``periods`` are those that the result ends with."""
    time = result["time"].to_numpy()
    periods = periods[-len(time) :]
    np.testing.assert_array_equal(time, periods.start_time)
    labels = [form.format(period=period, start=period.start_time) for period in periods]
    for row in (0, 1, -1):
        assert np.ravel(result.sel(time=labels[row])["time"]).tolist() == time[[row]].tolist()
    np.testing.assert_array_equal(result.sel(time=slice(labels[1], labels[-1]))["time"], time[1:])
    np.testing.assert_array_equal(result.sel(time=slice(None, labels[1]))["time"], time[:2])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.usefixtures("trusted_files")
def test_every_model_on_quarters(tmp_path, name):
    check_model(tmp_path, name, "Q", "1999-01-01", 0)


@pytest.mark.usefixtures("trusted_files")
@settings(max_examples=2, suppress_health_check=[HealthCheck.function_scoped_fixture])
@pytest.mark.parametrize("frequency", LABELS)
@given(st.sampled_from(list(MODELS)), st.dates(date(1900, 1, 1), date(2030, 1, 1)), st.integers(0, 5))
def test_selecting_a_period_gives_that_period(tmp_path_factory, frequency, name, first, spelling):
    check_model(tmp_path_factory.mktemp("time"), name, frequency, first, spelling)


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.sampled_from(list(MODELS)),
    st.sampled_from(list(LABELS)),
    st.dates(date(1900, 1, 1), date(2030, 1, 1)),
    st.integers(0, 5),
)
def test_selecting_at_length(tmp_path_factory, name, frequency, first, spelling):
    check_model(tmp_path_factory.mktemp("time"), name, frequency, first, spelling)


def check_model(folder, name, frequency, first, spelling):
    if frequency == "trading days":
        periods = pd.bdate_range(first, periods=ROWS + STEPS + 1).delete(17).to_period("D")
    else:
        periods = pd.period_range(first, periods=ROWS + STEPS, freq=frequency)
    form, dates = LABELS[frequency][spelling % len(LABELS[frequency])], periods[:ROWS]
    fit = quick(MODELS[name](noise(ROWS).set_axis(dates)), 2, tune=2, chains=1)
    path = fit.to_netcdf(folder / "fit.nc")
    results = [*dated_results(fit, dates), *dated_results(cs.load(path).extend(1, progressbar=False), dates)]
    for result in [*results, xr.load_dataset(path, group="observed_data")]:
        assert_selects(result, periods if getattr(result, "name", None) == "forecast" else dates, form)


def test_the_other_dated_results():
    data = cs.datasets.us_credit()
    model = cs.VAR(data, 1, prior=cs.priors.Conjugate(own_lag=0))
    svar = quick(model, 5).identify()
    conditions = cs.credit_conditions(svar, credit="gdp", rate="rate", policy="rate", supply="spread")
    prior = groups_of(model.sample_prior(2, random_seed=1))
    for result in (conditions.index, prior["prior_predictive"], prior["observed_data"]):
        assert_selects(result, data.index, "{period}")
    assert_selects(conditions.projection(STEPS), data.index + STEPS, "{period}")
    assert cs.summarize(svar.shocks().sel(shock="rate")).loc["2008Q4"].index[0] == pd.Timestamp("2008-10-01")

"""The historical and GARCH yardsticks, against a published record and a process whose law is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import creditshocks as cs
from creditshocks.errors import DataError
from tests.economies import noise

QUIET = {"random_seed": 1, "progressbar": False, "yardsticks": False}


@pytest.mark.long
def test_the_historical_quantile_has_the_record_of_brownlees_and_souza(data_folder):
    panel = pd.read_csv(data_folder / "panels/brownlees_souza2021_quarterly.csv")
    growth = panel.pivot(index="date", columns="country", values="gdp_growth").loc["1961Q1":"2016Q4"]
    # Canada's data begin a quarter later, which would cut the others' too.
    records = [
        cs.backtest({"historical": cs.yardsticks.Historical(own)}, "1984Q1", [1, 4], prob=0.05, **QUIET)
        for own in (growth.drop(columns="CAN"), growth["CAN"].dropna())
    ]
    table = pd.concat(record.table() for record in records).groupby("horizon")
    published = pd.read_csv(data_folder / "panels/brownlees_souza2021_reference.csv", index_col=["model", "horizon"])
    published = published.loc["Historical"].loc[[1, 4]]
    assert table["forecasts"].sum().tolist() == [3168, 3096]
    assert_allclose(table["loss 5%"].mean(), [0.1400, 0.1429], atol=1e-4)
    assert_allclose(table["loss 5%"].mean(), published["tick_loss"], atol=3e-4)
    # The share of outcomes below depends on how a quantile is interpolated, so it is checked under our convention.
    quantiles = growth.expanding().quantile(0.05)["1983Q4":]
    below = [(growth["1984Q1":].to_numpy()[h - 1 :] < quantiles.to_numpy()[:-h]).mean() for h in (1, 4)]
    assert_allclose(table["below 5%"].mean(), below)


def test_the_historical_distribution_is_that_of_past_means_or_of_a_logs_past_changes():
    growth = noise(60)["a"]
    level = cs.transforms.log(np.exp(5 + growth.cumsum() / 400))

    def last(data, mean_growth):
        models = {"historical": cs.yardsticks.Historical(data)}
        return cs.backtest(models, "1994Q1", 4, mean_growth=mean_growth, **QUIET).scores.isel(time=0).squeeze()

    means = growth[:-4].rolling(4).mean().dropna()
    found = last(growth, True)
    assert_allclose(found["quantile"], means.quantile([0.05, 0.95]))
    assert_allclose(last(level, True)["quantile"], means[1:].quantile([0.05, 0.95]))
    assert_allclose(last(level, False)["quantile"], level.to_numpy()[-5] + means[1:].quantile([0.05, 0.95]))
    spread = min(means.std(ddof=0), stats.iqr(means) / 1.34)
    smoothed = stats.gaussian_kde(means, 0.9 * spread * len(means) ** -0.2 / means.std())
    assert_allclose(found["log_score"], smoothed.logpdf(found["outcome"].item()), atol=0.02)


def garch_step(value, variance, rng):
    """The next value of an AR(1) with skewed GARCH errors, and the variance after it."""
    error = np.sqrt(variance) * (4 - rng.gamma(4, size=np.shape(value))) / 2
    return 1 + 0.4 * value + error, 0.1 + 0.15 * error**2 + 0.8 * variance


@pytest.mark.parametrize("as_log", [False, True])
def test_a_garch_finds_the_quantiles_of_a_garch_process(as_log):
    rng, states = np.random.default_rng(0), [(0.0, 2.0)]
    for _ in range(6000):
        states.append(garch_step(*states[-1], rng))
    values, variances = np.transpose(states)
    # The sample ends when the variance is at its highest.
    origin = 5000 + variances[5000:-3].argmax()
    data = pd.Series(values[: origin + 4], pd.period_range("1700-01", periods=origin + 4, freq="M"), name="a")
    if as_log:
        data = cs.transforms.log(np.exp(data.cumsum() / 1200))
    models = {"garch": cs.yardsticks.GARCH(data, lags=1)}
    found = cs.backtest(models, data.index[-3], [1, 3], mean_growth=True, **QUIET).scores.isel(time=0).squeeze()
    state, paths = (np.full(100_000, values[origin]), variances[origin]), []
    for _ in range(3):
        state = garch_step(*state, rng)
        paths.append(state[0])
    exact = [np.quantile(np.mean(paths[:horizon], axis=0), [0.05, 0.95]) for horizon in (1, 3)]
    assert_allclose(found["quantile"], exact, atol=0.15 * np.sqrt(variances[origin]))


@pytest.mark.parametrize("kind", [cs.yardsticks.Historical, cs.yardsticks.GARCH])
def test_too_early_a_start_is_named(kind):
    with pytest.raises(DataError, match="give `start` a later date"):
        cs.backtest({"early": kind(noise(40))}, "1981Q1", **QUIET)

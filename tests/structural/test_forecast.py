import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

from creditshocks.errors import CreditShocksError, SpecificationError
from creditshocks.structural.future.forecast import forecast
from tests.structural.posteriors import LINKS, TRANSITION, flat, point, simulate, switching, table

DATA = simulate()[0]
ORACLE = VAR(DATA.to_numpy()).fit(2)
FUTURE = pd.period_range("2010Q1", periods=4, freq="Q")


def assert_moments(draws, mean, covariance):
    """Within four Monte Carlo standard errors."""
    deviation = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
    assert np.abs((draws.mean(axis=0) - mean) / deviation).max() < 4 / np.sqrt(len(draws))
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(deviation, deviation)).max() < 4 * np.sqrt(2 / len(draws))


def joint_moments(steps):
    effects = ORACLE.orth_ma_rep(steps)
    loadings = np.block([[effects[t - s] * (t >= s) for s in range(steps)] for t in range(steps)])
    return ORACLE.forecast(DATA.to_numpy()[-2:], steps).ravel(), loadings @ loadings.T


def test_forecasts_agree_with_statsmodels():
    draws = forecast(point(DATA, shape=(2, 5000)), 5, random_seed=0)
    assert draws.dims == ("chain", "draw", "time", "series")
    assert draws.time[0] == np.datetime64("2010-01-01")
    mean, covariance = joint_moments(5)
    assert_allclose(covariance[-3:, -3:], ORACLE.forecast_cov(5)[-1])
    assert_moments(draws.to_numpy().reshape(-1, 15), mean, covariance)


@pytest.mark.parametrize("kind", ["linear", "threshold", "blend"])
@pytest.mark.parametrize("pins", [{11: 5.0}, {2: -1.0, 3: 2.0, 5: -2.0, 8: -2.0}])
def test_conditions_give_joint_gaussian_conditioning(kind, pins):
    reduced = point(DATA, shape=(1, 1200))
    reduced = reduced if kind == "linear" else switching(reduced, kind, equal=True)
    conditions = {}
    for cell, value in pins.items():
        conditions.setdefault(DATA.columns[cell % 3], {})[cell // 3 + 1] = value
    draws = forecast(reduced, 5, conditions=conditions, random_seed=0).to_numpy().reshape(-1, 15)
    mean, covariance = joint_moments(5)
    held = list(pins)
    gain = covariance[:, held] @ np.linalg.inv(covariance[np.ix_(held, held)])
    assert_moments(draws, mean + gain @ (list(pins.values()) - mean[held]), covariance - gain @ covariance[held])


@pytest.mark.parametrize("kind", LINKS)
def test_conditions_under_switching_agree_with_keeping_the_free_paths_that_meet_them(kind):
    one = switching(point(DATA), kind)
    free = forecast(one.take(np.zeros((1, 30_000), int)), 4, random_seed=0).to_numpy()[0]
    near = free[np.abs(free[:, 2, 2] - 1.5) < 0.15].reshape(-1, 12)
    pinned = forecast(one.take(np.zeros((1, 1000), int)), 4, conditions={"rate": {3: 1.5}}, random_seed=1)
    ours, theirs = (np.delete(draws, 8, axis=1) for draws in (pinned.to_numpy().reshape(-1, 12), near))
    for power in (1, 2):
        error = np.sqrt((ours**power).var(axis=0) / len(ours) + (theirs**power).var(axis=0) / len(theirs))
        assert np.abs(((ours**power).mean(axis=0) - (theirs**power).mean(axis=0)) / error).max() < 4


def test_markov_forecasts_switch_at_the_transition_rates():
    reduced = switching(point(DATA), "markov")
    reduced.coefs[:], reduced.covariance[:] = 0.0, 1e-8 * np.eye(3)
    reduced.coefs[:, :, 1, :, -1] = 1.0
    stress = forecast(reduced.take(np.zeros((1, 4000), int)), 3, random_seed=0).sel(series="gdp").mean("draw")[0]
    expected = [(reduced.weights[0, 0, -1] @ np.linalg.matrix_power(TRANSITION, step))[1] for step in (1, 2, 3)]
    assert_allclose(stress, expected, atol=0.03)


def test_forecasts_follow_the_path_of_an_outside_threshold_variable():
    stress = table(np.sin(np.arange(len(DATA))), ["vix"])
    reduced = switching(flat(DATA, shape=(1, 3), outside=stress, depth=1), "threshold")
    reduced.coefs[:], reduced.covariance[:] = 0.0, 1e-12 * np.eye(3)
    reduced.coefs[:, :, 1, :, -1] = 1.0
    draws = forecast(reduced, 4, outside=pd.Series([3.0, -3.0, 3.0], FUTURE[:3]))
    assert_allclose(draws.sel(series="gdp")[0, 0], [stress.iloc[-1, 0] > 0.4, 1, 0, 1], atol=1e-4)
    with pytest.raises(SpecificationError, match="Pass `outside` with its path from 2010Q1 to 2010Q3"):
        forecast(reduced, 4)


def test_forecasts_follow_exogenous_regressors():
    oil = table(np.random.default_rng(1).standard_normal(len(DATA)), ["oil"])
    reduced = flat(DATA, exog=oil)
    low, high = (forecast(reduced, 4, exog=pd.DataFrame({"oil": x}, FUTURE), random_seed=1) for x in (0.0, 1.0))
    assert_allclose((high - low)[:, :, 0], reduced.exog_coefs[:, :, 0, :, -1])
    with pytest.raises(SpecificationError, match="`exog`"):
        forecast(reduced, 4)


def test_every_way_to_write_conditions_means_the_same():
    reduced = flat(DATA, shape=(1, 4))
    frame = pd.DataFrame({"rate": [np.nan, 1.0, 2.0]}, FUTURE[:3])
    ways = [frame.to_timestamp(), frame["rate"], {"rate": [None, 1, 2]}, {"rate": {"2010Q2": 1, 3: 2}}]
    for way in ways:
        assert_array_equal(*(forecast(reduced, 4, conditions=given, random_seed=0) for given in (way, frame)))
    assert (forecast(reduced, 4, conditions={"rate": 2}).sel(series="rate") == 2).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"conditions": {"rat": 1}}, "Did you mean 'rate'"),
        ({"conditions": {"rate": [1] * 5}}, "outside the forecast"),
        ({"conditions": {"rate": {"2009Q4": 1}}}, "outside the forecast"),
        ({"conditions": {"rate": np.inf}}, "finite"),
        ({"conditions": {"rate": {1: 0, "2010Q1": 1}}}, "twice"),
        ({"conditions": {"rate": pd.Series([1.0], pd.PeriodIndex(["2010-01"], freq="M"))}}, "frequency"),
        ({"conditions": [1, 2]}, "DataFrame"),
        ({"outside": pd.Series(1.0, FUTURE)}, "no series outside"),
        ({"random_seed": "one"}, "random_seed"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(CreditShocksError, match=message):
        forecast(point(DATA), 4, **arguments)

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import creditshocks as cs
from creditshocks.errors import CreditShocksError
from creditshocks.studies.lookalikes import simulated_samples
from creditshocks.studies.planting import Planting, one_number
from tests.economies import QUIET, quick, table
from tests.structural.posteriors import simulate

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")

DATA = simulate(120)[0]
RUN = {"random_seed": 1, "progressbar": False}


def gap(fit):
    irf = fit.identify().irf(4, True, "rate", "gdp", size=("rate", 1))
    return cs.regime_difference(irf.mean("country") if "country" in irf.dims else irf)


@cache
def fitted(kind):
    threshold = cs.ThresholdVAR(DATA, 1, threshold_variable="rate", threshold=0.3)
    models = {
        "threshold": lambda: threshold.replace(zero=[("credit", "rate")]),
        "markov": lambda: cs.MarkovSwitchingVAR(DATA, 1, volatility=cs.volatility.StudentT()),
        "panel": lambda: cs.Panel({"A": threshold, "B": threshold.replace(data=simulate(120, 1)[0][20:])}),
    }
    return quick(models[kind](), 60, tune=30)


def test_the_power_of_a_regression_coefficient_is_the_textbooks():
    """Two regimes with an outside threshold are two regressions, and the flat prior's bands are t tests."""
    rng = np.random.default_rng(0)
    data, signal = table(rng.standard_normal((200, 2))), table(rng.standard_normal(200), "z")["z"]
    model = cs.ThresholdVAR(data, 1, threshold_variable=signal, threshold=0.0, prior=cs.priors.Flat())
    fit = model.fit(random_seed=1, **QUIET)

    def slopes(own):
        return cs.regime_difference(own.idata.posterior["lag_coefs"].sel(lag=1, equation="a", series="b"))

    error = float(slopes(fit).std())
    sizes = np.array([0, 1.5, 3]) * error
    result = cs.power(fit, slopes, sizes, samples=80, tune=0, chains=1, cores=1, **RUN)
    expected = norm.sf(1.645 - sizes / error) + 0.05 * (sizes == 0)
    assert (np.abs(result.table["found"] - expected) < 3 * np.sqrt(expected * (1 - expected) / 80)).all()
    assert_allclose(result.table["estimate"], sizes, atol=0.45 * error)
    assert result.smallest == pytest.approx((1.645 + 0.84) * error, rel=0.2)
    assert "no evidence of a difference" in result.verdict and f"{result.smallest:.2f}" in result.verdict


@pytest.mark.parametrize("kind", ["threshold", "markov", "panel"])
def test_each_simulated_economy_has_the_stated_effect(kind):
    fit = fitted(kind)
    planting, places = Planting(fit, gap, one_number(gap, fit)), np.arange(0, 120, 10)
    targets = np.array([-2.0, 0.0, 2.0]) * planting.spread
    steps = planting.steps_to(targets, places)
    economies, is_reached = planting.moved(places, np.nan_to_num(steps)), ~np.isnan(steps)
    misses = one_number(gap, economies).to_numpy() - targets[:, None]
    assert is_reached.mean() > 0.75 and np.abs(misses[is_reached]).max() < 0.05 * planting.spread
    if kind == "threshold":
        assert (economies.idata.posterior["lag_coefs"].sel(equation="credit", series="rate") == 0).all()


def test_samples_vary_as_the_data_do_and_visit_each_regime_as_often():
    fit = fitted("threshold")
    planting = Planting(fit, gap, one_number(gap, fit))
    (samples,) = simulated_samples(planting, np.array([-6 * planting.spread]), 20, entropy=1)
    spreads = np.std(samples, axis=1) / DATA[1:].std(ddof=0).to_numpy()
    shares = (np.array(samples)[..., 2] > 0.3).mean(axis=1) / (DATA["rate"] > 0.3).mean()
    assert (
        len(samples) > 10 and np.abs(np.log(spreads)).max() < np.log(1.5) and np.abs(np.log(shares)).max() < np.log(1.6)
    )


def test_a_panels_samples_keep_each_countrys_dates_and_no_executor_changes_them():
    options = {"samples": 2, "draws": 10, "tune": 10} | RUN
    first = cs.power(fitted("panel"), gap, [0.3], cores=1, **options)
    with ThreadPoolExecutor(2) as pool:
        assert cs.power(fitted("panel"), gap, 0.3, executor=pool, **options).samples.equals(first.samples)
    assert first.table["samples"].tolist() == [2]


def test_a_size_that_no_economy_like_this_has_is_shown_as_lost():
    result = cs.power(fitted("threshold"), gap, [0.2, 500.0], samples=2, draws=10, tune=10, **RUN)
    assert result.table["samples"].tolist() == [2, 0] and "2 of the 4 samples" in result.verdict


@pytest.mark.parametrize(
    ("found", "smallest", "words"),
    [
        ([1, 5, 9], -1.75, "about -1.75"),
        ([1, 9, 7], np.nan, "Even a difference of -2.00 would be found in only 70%"),
        ([None, 9, 10], -1.0, "Even a difference of -1.00 would be found in 90%"),
    ],
)
def test_the_smallest_size_lies_between_those_tried(found, smallest, words):
    rows = [
        {"size": size, "lower": -3.0, "median": -1.0, "upper": -0.1 if number < count else 0.1, "r_hat": 1.0}
        for size, count in zip([0.0, -1.0, -2.0], found, strict=True)
        for number in range(0 if count is None else 10)
    ]
    result = cs.Power(pd.DataFrame(rows), pd.Series({"lower": -1, "median": 0, "upper": 1}), 0.9, "a difference")
    assert_allclose(result.smallest, smallest)
    assert words in result.verdict


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda: {"fit": fitted("threshold").model}, "must be a fit"),
        (lambda: {"fit": quick(cs.VAR(DATA.drop(DATA.index[9]), 1, missing="estimate"), 3, tune=3)}, "complete data"),
        (lambda: {"fit": quick(cs.MarkovSwitchingVAR(DATA, 1, observed=["1990"]), 3, tune=3)}, "`observed`"),
        (lambda: {"effect": lambda fit: fit.identify().irf(1, shocks="rate", responses="gdp")}, "regime_difference"),
        (
            lambda: {
                "effect": lambda fit: fit.identify(cs.Signs({"x": {"gdp": "+"}})).irf(1, responses="gdp")[:, :, 0]
            },
            "Sign restrictions",
        ),
        (
            lambda: {"effect": lambda fit: cs.regime_difference(fit.identify().irf(0, shocks="gdp", responses="rate"))},
            "on impact",
        ),
        (lambda: {"sizes": [1, 1]}, "none twice"),
        (lambda: {"bands": [0.68, 0.9]}, "one probability"),
        (lambda: {"draws": -1}, "`draws`"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(CreditShocksError, match=message):
        cs.power(**{"fit": fitted("threshold"), "effect": gap, "samples": 2, "progressbar": False} | changes())

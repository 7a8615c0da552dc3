"""Growth at risk against closed forms, simulation, and data that end on each date."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import creditshocks as cs
from creditshocks.data.sample import prepare_sample
from creditshocks.errors import CreditShocksError, DataNotice
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.future.predictive import Predictive
from creditshocks.structural.future.risk import tail_risk
from creditshocks.structural.identification.identify import identify
from tests.economies import quick, table, two_volatilities
from tests.models.global_var.worlds import dates, quick_fit, rich_model
from tests.structural.posteriors import LINKS, flat, point, switching
from tests.structural.test_forecast import DATA, ORACLE, joint_moments
from tests.structural.test_scenarios import brute_force

PROBS = [0.05, 0.5, 0.95]
pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.ConvergenceWarning")


def assert_quantiles(quantiles, draws, effective):
    """So many of the draws lie below each."""
    below, probs = (np.ravel(draws)[:, None] < np.asarray(quantiles)).mean(axis=0), np.array(PROBS)
    assert (np.abs(below - probs) < 4 * np.sqrt(probs * (1 - probs) / effective)).all()


def test_a_mixture_equals_quadrature():
    rng = np.random.default_rng(0)
    mixture = Predictive(np.r_[rng.normal(2, 1, 1800), rng.normal(-9, 2, 200)], rng.gamma(3, 0.3, 2000))
    grid = np.linspace(-30, 15, 4501)
    density = stats.norm.pdf(grid[:, None], mixture.mean, mixture.sd).mean(axis=1)
    below = integrate.cumulative_trapezoid(density, grid, initial=0)
    partial = integrate.cumulative_trapezoid(grid * density, grid, initial=0)
    for prob in (0.01, 0.1, 0.5, 0.95):
        assert_allclose(np.interp(mixture.quantile(prob), grid, below), prob, atol=1e-5)
        lower = np.interp(prob, below, partial)
        assert_allclose(
            mixture.shortfall(prob), lower / prob if prob <= 0.5 else (partial[-1] - lower) / 0.05, rtol=1e-3
        )
    assert_allclose(mixture.log_density(grid[3000]), np.log(density[3000]))
    assert_allclose(mixture.crps(0.0), integrate.trapezoid((below - (grid > 0)) ** 2, grid), atol=0.02)


def test_a_linear_model_has_normal_tails_from_every_date():
    reduced, weights = point(DATA), np.tile([0.25, 0, 0], 4)
    sd = np.sqrt(weights @ joint_moments(4)[1] @ weights)
    means = np.array([ORACLE.forecast(DATA.to_numpy()[t - 1 : t + 1], 4)[:, 0].mean() for t in range(2, len(DATA))])
    risk = tail_risk(reduced, "at_risk", "gdp", 4, 0.05, 0)
    assert risk.dims == ("time",) and risk.time[-1] == np.datetime64("2009-10-01")
    assert_allclose(risk, stats.norm.ppf(0.05, means, sd))
    assert_allclose(risk["outcome"], DATA["gdp"].rolling(4).mean().shift(-4)[2:])
    shortfall = means - sd * stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05
    assert_allclose(tail_risk(reduced, "expected_shortfall", "gdp", 4, 0.05, 0), shortfall)
    below = tail_risk(reduced, "probability_below", "gdp", 4, [0, -1], 0)
    assert_allclose(below.sel(level=-1), stats.norm.cdf(-1, means, sd))
    svar = identify(reduced)
    moved = svar.at_risk("gdp", 4, PROBS, "rate", size={"rate": 0.5})
    response = svar.irf(3, shocks="rate", responses="gdp", size={"rate": 0.5}).mean()
    assert moved.dims == ("time", "prob", "shock")
    assert_allclose(moved, float(response))


@pytest.mark.parametrize("kind", LINKS)
def test_regime_models_agree_with_simulation_with_and_without_a_shock(kind):
    # Paths are simulated from every date and only the last is compared, so the sample keeps just its last dates.
    whole, rng = switching(point(DATA), kind), np.random.default_rng(0)
    last = {"weights": whole.weights[:, :, -6:], "memory": whole.memory[:, :, -6:]}
    one = replace(whole, sample=prepare_sample(DATA[-8:], 2), **last)
    shocks, uniforms = rng.standard_normal((100_000, 3, 3)), rng.random((100_000, 3))
    risk = tail_risk(one, "at_risk", "credit", 3, PROBS, 1)[-1]
    assert_quantiles(risk, brute_force(one, shocks, uniforms)[0][..., 1].mean(axis=-1), 12_000)
    shocks[:, 0, 2] += 2
    moved = identify(one).at_risk("credit", 3, PROBS, "rate", size=2, random_seed=1)[-1, :, 0]
    assert_quantiles(risk + moved, brute_force(one, shocks, uniforms)[0][..., 1].mean(axis=-1), 12_000)


LOUD = two_volatilities(60)[0]
V = cs.volatility
MODELS = {
    "markov": lambda data: cs.MarkovSwitchingVAR(data, 1),
    "markov on covariates": lambda data: cs.MarkovSwitchingVAR(
        data, 1, transition_covariates="b", volatility=V.StudentT()
    ),
    "mixture": lambda data: cs.MixtureVAR(data, 1, volatility=V.Common()),
    "outside": lambda data: cs.ThresholdVAR(data[["a"]], 1, threshold_variable=data["b"], trim=0.3),
    "common": lambda data: cs.VAR(data, 2, volatility=V.Common(outliers=True), trend="ct", seasonal=True),
    "stochastic": lambda data: cs.VAR(data, 1, volatility=V.Stochastic()),
    "episode": lambda data: cs.VAR(data, 1, volatility=V.Episode("1985Q1"), dummies=["1984Q4"]),
    "breaks": lambda data: cs.VAR(data[["a"]], 1, volatility=V.Breaks("1985Q1"), exog=data["b"]),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name not in ("markov", "common"))) for name in MODELS]
)
def test_each_date_knows_only_its_past_and_the_last_agrees_with_forecasts(name):
    fit = quick(MODELS[name](LOUD), 400, tune=90)
    risk, changed = fit.at_risk("a", 3, PROBS, random_seed=0), LOUD.copy()
    # The same parameters, and the same smoothed volatility, see other data from the first turbulent date on.
    changed.iloc[20:] = LOUD.iloc[20:].to_numpy()[::-1]
    values = {key: own.copy() for key, own in fit._values.items()}
    if name in ("common", "stochastic", "mixture"):
        values["log_variance"] += 3
    engine = fit.model.engine.on(MODELS[name](changed).engine.sample)
    other = tail_risk(engine.reduced_form(values, fit.regimes, np.random.default_rng(0)), "at_risk", "a", 3, PROBS, 0)
    before, width = slice(None, "1984-10-01"), (risk[:, -1] - risk[:, 0]).to_numpy()
    assert (
        np.abs(risk - other).sel(time=before) < (0.03 if "log_variance" in values else 1e-6) * width[:10].mean()
    ).all()
    assert np.abs(risk - other).max() > 0.1 * width[:10].mean()
    if name in ("episode", "breaks"):
        loud = risk.get_index("time").get_loc("1985-01-01")
        assert_allclose(width[loud - 1], np.median(width[:loud]), rtol=0.15)
        assert width[loud] > 1.5 * width[loud - 1]
    held = pd.Series(LOUD["b"].iloc[-1], pd.period_range("1995Q1", periods=3, freq="Q"), name="b")
    inputs = {"outside": {"outside": held}, "breaks": {"exog": held}}.get(name, {})
    many = fit.reduced_form.take(np.tile(np.arange(400), (2, 10)))
    assert_quantiles(risk[-1], forecast(many, 3, **inputs, random_seed=0).sel(series="a").mean("time"), 2000)


def test_the_filtered_volatility_has_seen_its_own_date():
    """One step ahead, it must give the same densities as the filter's own prediction."""
    fit = quick(MODELS["common"](LOUD[["a"]]).replace(seasonal=False), 1000, tune=90)
    found = fit.probability_below("a", 1, [-1.0, 1.0], random_seed=0)[:-1]
    drawn = fit.model.engine.predict(fit._values, np.random.default_rng(0))[:, :, 1:]
    assert_allclose(found, (drawn < [-1.0, 1.0]).mean(axis=(0, 1)), atol=0.05)


def test_a_global_var_agrees_with_its_forecasts():
    fit = quick_fit(rich_model("varx", volatility=V.StudentT()), 500)
    held = pd.Series(np.sin(69.0**2), dates(73)[70:], name="weather")
    paths = [fit.forecast(3, series="Euro area.y", exog=held, random_seed=seed).mean("time") for seed in range(3)]
    assert_quantiles(fit.at_risk("Euro area.y", 3, PROBS)[-1], paths, 2000)


@pytest.mark.parametrize("scale", [1, 100, 400])
def test_a_log_level_gives_growth_at_an_annual_rate(scale):
    level = table(np.exp(np.random.default_rng(0).normal(0.005, 0.01, 80).cumsum()), ["gdp"])
    risk = quick(cs.VAR(cs.transforms.log(level, scale), 1, prior=cs.priors.Flat())).at_risk("gdp", 2, 0.5)
    assert_allclose(risk["outcome"][:-2], 200 * np.log(level["gdp"]).diff(2)[3:])
    assert 1 < risk.mean() < 3 and risk.attrs["units"] == "percent a year"


def test_a_level_that_is_not_known_as_one_gets_a_notice():
    with pytest.warns(DataNotice, match="looks like a level"):
        tail_risk(flat((DATA + 1).cumsum()), "at_risk", "gdp", 4, 0.05, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gpd", 4, 0.05), "Did you mean"),
        (("gdp", 0, 0.05), "horizon"),
        (("gdp", 4, 5), "between 0 and 1"),
        ((["gdp", "rate"], 4, 0.05), "one series"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(CreditShocksError, match=message):
        tail_risk(point(DATA), "at_risk", *arguments, 0)

"""What would not fit in memory is refused before any work, with its size and the arguments that reduce it."""

import pytest

import creditshocks as cs
from creditshocks.errors import SpecificationError
from tests.economies import quick
from tests.saved_fits import DATA, MODELS

HUGE = 10**12
CALLS = {
    "fit": (lambda fit: fit.model.fit(HUGE), "draws"),
    "nuts": (lambda fit: fit.model.fit(HUGE, sampler="nuts"), "draws"),
    "chains": (lambda fit: fit.model.fit(chains=HUGE), "chains"),
    "extend": (lambda fit: fit.extend(HUGE), "draws"),
    "forecast": (lambda fit: fit.forecast(HUGE), "horizon"),
    "irf": (lambda fit: fit.identify().irf(HUGE), "horizon"),
    "girf": (lambda fit: fit.identify().girf(HUGE), "horizon"),
    "fevd": (lambda fit: fit.identify().fevd(HUGE), "horizon"),
    "export": (lambda fit: fit.identify().to_dataset(HUGE), "horizon"),
    "median target": (lambda fit: fit.identify().median_target(HUGE), "horizon"),
}
SINGLE = {
    "paths": (lambda fit: fit.identify().girf(paths=HUGE), "paths"),
    "prior": (lambda fit: fit.model.sample_prior(HUGE), "draws"),
    "evidence": (lambda fit: fit.log_evidence(draws=HUGE), "draws"),
    "beliefs": (lambda _: cs.sentiment.rational_beliefs(DATA["a"], draws=HUGE), "draws"),
}


@pytest.mark.parametrize("name", ["var", "markov", "global"])
def test_requests_beyond_memory(name):
    fit = quick(MODELS[name](), 4)
    for call, argument in (CALLS | ({} if name == "global" else SINGLE)).values():
        with pytest.raises(SpecificationError, match=f"would take .* GB.*`{argument}`"):
            call(fit)
    with pytest.raises(SpecificationError, match=r"`temperatures`.*at most"):
        fit.model.fit(temperatures=HUGE)


@pytest.mark.parametrize("name", ["var", "markov", "global"])
def test_horizons_that_fit_in_memory_but_would_run_on_and_on(name):
    fit = quick(MODELS[name](), 4)
    series, svar = fit.model.engine.sample.series[0], fit.identify()
    for call in (
        lambda: fit.forecast(40_000),
        lambda: svar.scenario(10**5, {series: 1.0}),
        lambda: fit.at_risk(series, 40_000),
        lambda: fit.probability_below(series, 40_000),
        lambda: cs.yardsticks.QuantileRegression(DATA).coefficients("a", 40_000),
    ):
        with pytest.raises(SpecificationError, match=r"`horizon` is \d+, and can be at most"):
            call()


def test_the_working_arrays_of_a_small_result_count_too(monkeypatch):
    fit = quick(MODELS["var"](), 4)
    monkeypatch.setattr("creditshocks.data.sizes.memory_limit", lambda: 10**8)
    for call in (lambda: fit.forecast(200, conditions={"a": 1.0}), lambda: fit.at_risk("a", 200)):
        with pytest.raises(SpecificationError, match=r"working arrays would take .* GB.*`horizon`"):
            call()


def test_the_limit_is_the_machines(monkeypatch):
    svar = quick(MODELS["var"](), 4).identify()
    monkeypatch.setattr("creditshocks.data.sizes.memory_limit", lambda: 2 * 8 * (2 * 4 * 100 * 2 * 2))
    assert svar.irf(99).size == 3200
    with pytest.raises(SpecificationError, match="over half"):
        svar.irf(100)

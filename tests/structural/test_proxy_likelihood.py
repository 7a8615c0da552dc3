"""The instrument in the likelihood, and both methods under weak instruments."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import creditshocks as cs
from creditshocks.errors import CreditShocksError, IdentificationError, IdentificationWarning
from creditshocks.structural.identification.identify import identify
from creditshocks.structural.identification.relevance import regress
from tests.economies import quick
from tests.models.global_var.worlds import TRADE, known_world, quick_fit
from tests.structural.posteriors import IMPACT, flat, point, simulate, switching

DATA, SHOCKS = simulate(400)
NOISY = SHOCKS + np.random.default_rng(1).standard_normal(SHOCKS.shape)
POLICY = cs.Proxy(NOISY["policy"], "rate", "policy", likelihood=True)
pytestmark = pytest.mark.filterwarnings("ignore:The instrument", "ignore:Identification leaves")


def test_the_posterior_is_that_of_the_stated_prior_and_likelihood_by_brute_force():
    data, shocks = simulate(30, 2)
    rng = np.random.default_rng(0)
    given = (shocks["policy"] + 0.5 * data["gdp"].shift() + 0.7 * rng.standard_normal(30))[-12:]
    reduced = flat(data, 1, shape=(1, 20_000))
    svar = identify(reduced, cs.Proxy(given, "rate", likelihood=True), random_seed=0)

    factor, shape = np.linalg.cholesky(reduced.covariance[0, :, 0]), (80, 20_000)
    white = np.linalg.solve(factor, reduced.residuals[0, :, -12:].mT)
    direction = stats.uniform_direction(3).rvs(shape, random_state=rng)
    ratio, sigma = np.abs(rng.standard_normal(shape)), np.sqrt(0.25 / rng.gamma(1.0, size=shape))
    mean = rng.standard_normal(shape)[..., None] + ratio[..., None] * np.einsum("rdi,dit->rdt", direction, white)
    standard = ((given - given.mean()) / given.std()).to_numpy()
    weights = np.exp(-0.5 * np.square(standard / sigma[..., None] - mean).sum(axis=-1)) / sigma**12
    impact = np.einsum("dij,rdj->rdi", factor, direction)
    impact *= np.sign(impact[..., 2:])
    pairs = [
        (svar.relevance[0], ratio**2 / (1 + ratio**2)),
        *((svar.matrix[0, :, 0, i, 0], impact[..., i]) for i in range(3)),
        *((svar.reduced.coefs[0, :, 0, 2, i], reduced.coefs[0, :, 0, 2, i]) for i in range(4)),
    ]
    error = np.sqrt((weights**2).sum() / weights.sum() ** 2 + 1 / svar.report["effective_draws"])
    assert error < 0.03
    shifts = []
    for ours, theirs in pairs:
        theirs = np.broadcast_to(theirs, shape)
        centre = np.average(theirs, weights=weights)
        spread = np.sqrt(np.average((theirs - centre) ** 2, weights=weights))
        assert_allclose([np.mean(ours), np.std(ours)], [centre, spread], atol=3.5 * error * spread)
        shifts.append(abs(theirs.mean() - centre) / spread)
    assert max(shifts[4:]) > 7 * error, "the instrument must move the VAR's coefficients, or they test nothing"


def test_the_marginal_likelihood_with_controls_and_any_dates_is_a_mixture_of_student_ts():
    rng = np.random.default_rng(0)
    white, values, controls = rng.standard_normal((2, 9, 3)), rng.standard_normal(9), rng.standard_normal((9, 2))
    member = np.array([np.arange(9) < 7, np.arange(9) > 3])
    expected = []
    for own, dates in zip(white, member, strict=True):
        x, w = controls[dates], own[dates]

        def density(g, x=x, w=w, dates=dates):
            return stats.multivariate_t(shape=0.25 * (np.eye(len(x)) + x @ x.T + g * w @ w.T), df=2).pdf(values[dates])

        expected.append(np.log(stats.beta(0.5, 1).expect(np.vectorize(density), epsabs=0, epsrel=1e-5)))
    assert np.ptp(regress(white, values, controls, 1.0 * member, rng).log_likelihood - expected) < 1e-3


METHODS = {"bootstrap": {}, "likelihood": {"likelihood": True}, "controls": {"likelihood": True, "controls": True}}


def coverage(samples, instrument, draws=300):
    """How often 90% bands hold the true impacts, on 80 dates. ``instrument(rng)`` is a shock's direction and loading.

    Only samples in which the instrument, on its 70 dates, has an F under 10 count.
    """
    covered, seeds = {name: [] for name in METHODS}, itertools.count()
    while len(covered["bootstrap"]) < samples:
        seed = next(seeds)
        (data, shocks), rng = simulate(80, seed), np.random.default_rng([seed, 1])
        direction, ratio = instrument(rng)
        given = (ratio * shocks @ direction + rng.standard_normal(80))[10:]
        if 68 / (1 / np.corrcoef(point(data).residuals[0, 0, -70:, 2], given)[0, 1] ** 2 - 1) >= 10:
            continue
        truth, reduced = IMPACT @ direction * np.sign(IMPACT[2] @ direction), flat(data, shape=(1, draws), seed=rng)
        for name, options in METHODS.items():
            impact = identify(reduced, cs.Proxy(given, "rate", **options), random_seed=rng).matrix[0, :, 0, :, 0]
            below = np.hstack([impact < truth, (impact / impact[:, 2:] < truth / truth[2])[:, :2]])
            covered[name].append(np.abs(below.mean(axis=0) - 0.5) < 0.45)
    rows = [*DATA.columns, "gdp per point", "credit per point"]
    table = pd.DataFrame({name: np.mean(own, axis=0) for name, own in covered.items()}, rows)
    print(table.round(3))
    return table


SAMPLES = pytest.mark.parametrize(
    "samples", [pytest.param(120, marks=pytest.mark.long), pytest.param(600, marks=pytest.mark.slow)]
)


@SAMPLES
def test_with_weak_instruments_for_random_shocks_the_likelihood_covers_at_its_nominal_rate(samples):
    def from_the_prior(rng):
        return stats.uniform_direction(3).rvs(random_state=rng), abs(rng.standard_normal())

    # Bands from few effective draws cover less, so the larger study has more of those too.
    table = coverage(samples, from_the_prior, draws=3 * samples)
    assert_allclose(table[["likelihood", "controls"]], 0.9, atol=3 * np.sqrt(0.09 / samples))


@SAMPLES
def test_with_a_weak_instrument_neither_method_covers_a_shock_that_is_most_of_its_target(samples):
    table = coverage(samples, lambda _: (np.eye(3)[2], np.sqrt(3 / 70)))
    assert (table.drop("rate") > 0.9 - 3 * np.sqrt(0.09 / samples)).all(axis=None)
    assert table.loc["rate", "bootstrap"] < table.loc["rate", "likelihood"] < 0.8


def test_other_variances_on_the_instruments_dates_are_reported():
    data = DATA.assign(rate=DATA["rate"] * np.where(np.arange(400) < 200, 3, 1))
    with pytest.warns(IdentificationWarning, match="on the instrument's dates.*`volatility"):
        identify(flat(data), cs.Proxy(NOISY["policy"][200:], "rate", likelihood=True, controls=True))
    with warnings.catch_warnings(action="error"):
        identify(flat(DATA), cs.Proxy(NOISY["policy"][-60:], "rate", likelihood=True, controls=True))


def test_an_irrelevant_instrument_says_so_and_leaves_the_shock_open():
    noise = pd.Series(np.random.default_rng(3).standard_normal(len(DATA)), DATA.index)
    with pytest.warns(IdentificationWarning, match="is weak.*lean on the prior"):
        svar = identify(flat(DATA, shape=(2, 200)), cs.Proxy(noise, "rate", likelihood=True), random_seed=0)
    assert svar.relevance.quantile(0.95) < 0.03
    assert svar.impact.sel(response="gdp").std() > 0.4
    with pytest.warns(IdentificationWarning, match=r"too narrow. `Proxy\(..., likelihood=True\)`"):
        identify(flat(DATA), cs.Proxy(noise, "rate"))


def test_controls_keep_the_draws_of_a_large_var():
    reduced = flat(DATA, 12, shape=(2, 200))
    with pytest.warns(IdentificationWarning, match="draws count. Use `controls=True`"):
        identify(reduced, POLICY, random_seed=0)
    svar = identify(reduced, replace(POLICY, controls=True), random_seed=0)
    assert svar.report["effective_draws"] > 300
    assert_allclose(svar.impact.median(("chain", "draw"))[:, 0], IMPACT[:, 2], atol=0.15)
    assert svar.relevance.median() == pytest.approx(0.5, abs=0.07)


def test_signs_keep_the_instruments_weights_and_every_result_its_relevance():
    reduced, signs = flat(DATA, shape=(2, 100)), cs.Signs({"supply": {"credit": "+"}})
    alone, both = (identify(reduced, POLICY, *more, random_seed=0) for more in ((), [signs]))
    counts = [np.bincount(own.source_draw[0], minlength=100) for own in (alone, both)]
    assert np.abs(counts[0] - counts[1]).max() <= 1 < counts[0].max()
    assert both.to_dataset(2)["relevance"].dims == ("chain", "draw")
    assert both.median_target(2).relevance.item() in both.relevance
    assert "likelihood=True" in repr(both)
    assert "\n  relevance: 0." in repr(both)


def test_each_regime_has_its_own_relevance_unless_they_share_a_covariance():
    reduced = switching(point(DATA), "threshold", equal=True).take(np.zeros((1, 200), int))
    stress = pd.Series(reduced.weights[0, 0, :, 1] == 1, reduced.sample.index)
    proxy = cs.Proxy(NOISY["supply"][2:].mask(stress, (NOISY - SHOCKS)["demand"][2:]), "credit", likelihood=True)
    relevance = identify(reduced, proxy, random_seed=0).relevance.median(("chain", "draw"))
    assert relevance.sel(regime="stress") < 0.05 < 0.35 < relevance.sel(regime="calm")
    assert not identify(reduced, replace(proxy, pooled=True)).relevance.diff("regime").any()


def test_it_works_under_a_volatility_and_in_a_global_var():
    fit = quick(cs.VAR(DATA, 2, volatility=cs.volatility.StudentT()), 100)
    assert fit.identify(replace(POLICY, controls=True), random_seed=0).relevance.median() == pytest.approx(
        0.5, abs=0.07
    )
    panel = known_world(80, np.random.default_rng(0))[0]
    fit = quick_fit(cs.GlobalVAR(panel, TRADE))
    errors = fit.residuals("USA.y").mean(("chain", "draw")).squeeze().to_series()
    proxy = cs.Proxy(errors + np.random.default_rng(1).standard_normal(79), "USA.y", likelihood=True, controls=True)
    assert fit.identify(proxy, random_seed=0).relevance.median() == pytest.approx(0.5, abs=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cs.Proxy(NOISY, "rate", likelihood=True), "takes one instrument"),
        (lambda: cs.Proxy(NOISY["policy"], "rate", controls=True), "needs `likelihood=True`"),
        (lambda: identify(point(DATA), POLICY, cs.Proxy(NOISY["supply"], "credit")), "must be the only one"),
        (lambda: identify(switching(point(DATA), "threshold"), replace(POLICY, pooled=True)), "cannot be `pooled`"),
        (
            lambda: identify(point(DATA), cs.Proxy(NOISY["policy"][-8:], "rate", likelihood=True, controls=True)),
            "7 regressors, and the instrument has only 8 dates",
        ),
        (lambda: quick(cs.VAR(DATA, 1, volatility=cs.volatility.Breaks(["2000Q1"])), 4).identify(POLICY), "one scale"),
    ],
)
def test_what_it_cannot_do_is_named(call, message):
    with pytest.raises(CreditShocksError, match=message):
        call()


def test_the_bootstrap_has_no_relevance():
    with pytest.raises(IdentificationError, match="likelihood=True"):
        _ = identify(point(DATA), cs.Proxy(NOISY["policy"], "rate")).relevance

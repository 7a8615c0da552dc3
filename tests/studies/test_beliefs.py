import numpy as np
import pytest
from scipy import stats

import creditshocks as cs
from creditshocks.compat import groups_of
from creditshocks.diagnostics.mixing import rhat_and_ess
from creditshocks.kernels.algebra.linalg import quick_exp
from creditshocks.kernels.volatility import stochastic as volatility
from creditshocks.kernels.volatility.stochastic import CONSTANT, LEVEL, PATH, PERSISTENCE, RHO, SCALE
from creditshocks.studies.beliefs import StochasticVolatilityAR

DATES = 8
PRIOR = np.array([0.4, 0.7, -1.0, 0.8, 5.0, 2.0, 0.8])


def prior_states(count, rng):
    states = np.empty((count, PATH + DATES))
    states[:, [RHO, CONSTANT, LEVEL]] = rng.normal([0, 0, -1], [0.4, 0.7, 0.8], (count, 3))
    phi = states[:, PERSISTENCE] = 2 * rng.beta(5, 2, count) - 1
    sigma = states[:, SCALE] = np.abs(rng.normal(0, 0.8, count))
    gap = rng.normal(0, sigma / np.sqrt(1 - phi**2))
    for t in range(DATES):
        states[:, PATH + t] = states[:, LEVEL] + gap
        gap = rng.normal(phi * gap, sigma)
    return states


def simulate(states, rng):
    values = np.ones((len(states), DATES + 1))
    for t in range(DATES):
        values[:, t + 1] = rng.normal(
            states[:, CONSTANT] + states[:, RHO] * values[:, t], np.exp(states[:, PATH + t] / 2)
        )
    return values


def statistics(states, values):
    errors = (values[:, 1:] - states[:, [CONSTANT]] - states[:, [RHO]] * values[:, :-1]) * np.exp(-states[:, PATH:] / 2)
    gaps = (states[:, PATH:] - states[:, [LEVEL]]) / states[:, [SCALE]]
    shocks = gaps[:, 1:] - states[:, [PERSISTENCE]] * gaps[:, :-1]
    first = gaps[:, 0] ** 2 * (1 - states[:, PERSISTENCE] ** 2)
    moments = [(errors**2).mean(1), np.log(errors**2).mean(1), (shocks**2).mean(1), first]
    return np.column_stack([states[:, :PATH], states[:, :PATH] ** 2, *moments])


def geweke_scores(prior, count=8000, rounds=8):
    """Many short chains that alternate new data and sweeps, from the prior, must still be at the prior."""
    rng = np.random.default_rng(1)
    states, draw = prior_states(count, rng), np.empty((1, PATH + DATES))
    for _ in range(rounds):
        values = simulate(states, rng)
        for state, path in zip(states, values, strict=True):
            volatility.run_chain(path, prior, state, 0, 2, draw, rng)
    ours, exact = statistics(states, values), prior_states(20 * count, rng)
    exact = statistics(exact, simulate(exact, rng))
    return (ours.mean(0) - exact.mean(0)) / np.sqrt(exact.var(0) * 1.05 / count)


def test_geweke():
    assert np.abs(geweke_scores(PRIOR)).max() < 3.7


@pytest.mark.parametrize("entry", [volatility.RHO_SD, volatility.SCALE_SD, volatility.BETA_B])
def test_geweke_notices_a_wrong_conditional(entry):
    wrong = PRIOR.copy()
    wrong[entry] *= 1.3
    assert np.abs(geweke_scores(wrong, count=2000)).max() > 5


def test_the_mixture_is_corrected_for():
    """At a residual of exactly zero the mixture is far off. The truth there tilts the level's normal prior exactly."""
    prior = np.array([1e-9, 0.0, 0.0, 1.0, 5.0, 2.0, 1e-3])
    state, draws = np.array([0, 0, 0, 0.5, 1e-3, 0, 0]), np.empty((40_000, PATH + 2))
    volatility.run_chain(np.array([0.0, 0.0, 0.0]), prior, state, 100, 1, draws, np.random.default_rng(2))
    np.testing.assert_allclose([draws[:, LEVEL].mean(), draws[:, LEVEL].std()], [-1, 1], atol=0.04)


def test_vectorised_exponential():
    points = np.linspace(-40, 0, 200)
    np.testing.assert_allclose([quick_exp(x) for x in points], np.exp(points), rtol=1e-11)
    assert quick_exp(-1e9) > 0


@pytest.fixture(scope="module")
def spread():
    return cs.datasets.us_credit()["spread"]


def test_default_fit_converges_whatever_the_cores(spread):
    model = StochasticVolatilityAR(spread)
    posterior = groups_of(model.fit(random_seed=1))["posterior"]
    draws = posterior[["rho", "level", "persistence", "scale"]].to_dataarray().transpose(..., "variable")
    r_hat, ess = rhat_and_ess(draws.to_numpy())
    assert r_hat.max() < 1.01 and ess.min() > 400
    one, two = (groups_of(model.fit(5, 5, cores=cores, random_seed=1))["posterior"] for cores in (1, 2))
    assert one.equals(two)


def test_pymc_model_is_generative(spread):
    import pymc as pm
    from pytensor.compile import Mode

    series, mode = spread[:14], Mode("py", "fast_compile")
    model = StochasticVolatilityAR(series, constant=True).pymc_model
    names = ["rho", "constant", "level", "persistence", "scale", "volatility_shocks", "log_variance", "observed"]
    draws = pm.draw([model[name] for name in names], 150, random_seed=1, mode=mode)
    rho, constant, level, phi, sigma, shocks, h, paths = (each.reshape(150, -1) for each in draws)
    np.testing.assert_allclose((h - level)[:, 1:], phi * (h - level)[:, :-1] + sigma * shocks[:, 1:], atol=1e-9)
    np.testing.assert_allclose((h - level)[:, :1], sigma * shocks[:, :1] / np.sqrt(1 - phi**2), atol=1e-9)
    means = constant + rho * np.column_stack([np.full(150, series.iloc[0]), paths[:, :-1]])
    assert stats.kstest(((paths - means) * np.exp(-h / 2)).ravel(), "norm").pvalue > 0.001
    density = pm.logp(model["observed"], paths[0])
    given = {model["rho"]: rho[0, 0], model["constant"]: constant[0, 0], model["log_variance"]: h[0]}
    assert density.eval(given, mode=mode) == pytest.approx(stats.norm.logpdf(paths, means, np.exp(h / 2))[0].sum())


@pytest.mark.slow
@pytest.mark.parametrize("constant", [False, True])
def test_gibbs_agrees_with_nuts(spread, constant):
    model, summaries = StochasticVolatilityAR(spread["1985":], constant), []
    names = ["rho", "level", "persistence", "scale", "log_variance", *["constant"] * constant]
    for sampler in ("gibbs", "nuts"):
        groups = groups_of(model.fit(3000, 1000, random_seed=1, sampler=sampler))
        posterior = groups["posterior"]
        draws = np.concatenate([posterior[name].to_numpy().reshape(4, 3000, -1) for name in names], axis=2)
        summaries.append((draws.mean((0, 1)), draws.std((0, 1)), rhat_and_ess(draws)[1]))
    assert groups["sample_stats"]["diverging"].mean() < 0.005, "NUTS is no reference if it diverges"
    (mean, sd, ess), (other_mean, other_sd, other_ess) = summaries
    assert np.abs((mean - other_mean) / sd / np.sqrt(1 / ess + 1 / other_ess)).max() < 4
    np.testing.assert_allclose(sd, other_sd, rtol=0.1)

"""Each volatility's posterior against quadrature, published figures, and itself with the series reversed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

import creditshocks as cs
from benchmarks import papers
from creditshocks.models.priors.scaling import Scaling
from tests.economies import QUIET, assert_mean, assert_same_distribution, noise, posterior, quick
from tests.models.oracles import conjugate_evidence, conjugate_prior

pytestmark = pytest.mark.long
volatility = cs.volatility
ON_A = {"threshold_variable": "a", "trim": 0.3}


def panel(**options):
    data = {"home": noise(30).cumsum(), "abroad": noise(30, 1, seed=1).cumsum()}
    data["home"].iloc[:3, 1] = np.nan
    return cs.GlobalVAR(data, 1 - pd.DataFrame(np.eye(2), list(data), list(data)), **options)


@pytest.mark.filterwarnings("ignore::creditshocks.errors.DataNotice")
@pytest.mark.parametrize(
    "build",
    [
        lambda: cs.VAR(noise(30), 1, volatility=volatility.StudentT()),
        lambda: cs.VAR(noise(30, 3), 1, volatility=volatility.Breaks("1984")),
        lambda: cs.VAR(noise(30, 1), 1, volatility=volatility.Stochastic()),
        lambda: cs.SmoothTransitionVAR(noise(30), 1, volatility=volatility.Episode("1984")),
        lambda: cs.ThresholdVAR(noise(30), 1, **ON_A, volatility=volatility.Common(outliers=True)),
        lambda: cs.ThresholdVAR(noise(30), 1, **ON_A, covariance="shared", volatility=volatility.Stochastic()),
        lambda: cs.SmoothTransitionVAR(noise(30), 1, volatility=volatility.Stochastic()),
        lambda: cs.VAR(noise(30), 1, volatility=volatility.Stochastic(covariates=["a", "b"], outliers=True)),
        lambda: panel(form="ecm", rank=1, volatility=volatility.Stochastic(outliers=True)).country("home"),
    ],
)
def test_the_energy_that_tempering_uses_is_the_log_likelihood_given_the_scales(build):
    engine, rng = build().engine, np.random.default_rng(0)
    energy = engine.sweep(state := engine.start(0.5, rng), 1.0, 3, rng)
    values = engine.read(state[None])
    np.testing.assert_allclose(engine.write(values)[0], state, atol=1e-9)
    values = {name: value[None] for name, value in values.items()}
    assert energy + engine.log_jacobian == pytest.approx(engine.infer_regimes(values).pointwise.sum())


def test_an_episodes_posterior_and_evidence_are_those_of_quadrature():
    data = noise(24) * np.r_[np.ones(18), 12, 5, 3, 2, 1, 1][:, None]
    model = cs.VAR(data, 1, prior=cs.priors.Conjugate(own_lag=0), volatility=volatility.Episode("1984Q3", periods=1))
    (x, y), prior = np.hsplit(model.engine.rule.rows, [3]), conjugate_prior(model, 0.2)
    # Midpoints of the priors' quantiles, which makes every weight equal.
    points = (np.arange(60) + 0.5) / 60
    grid = np.array(np.meshgrid(1 / points**2, stats.beta.ppf(points[::2] + 1 / 120, 3.0357, 1.5089))).reshape(2, -1).T
    joint = []
    for scale, decay in grid:
        s = np.r_[np.ones(17), 1 + (scale - 1) * decay ** np.arange(6)][:, None]
        joint.append(
            conjugate_evidence(x / s, y / s, *prior) - 2 * np.log(s).sum() + np.log(2 * scale**-0.5 / len(grid))
        )
    fit = quick(model, 1500)
    assert_mean(np.log(posterior(fit)["episode_scale"]), softmax(joint) @ np.log(grid[:, 0]))
    assert_mean(posterior(fit)["episode_decay"], softmax(joint) @ grid[:, 1])
    evidence = fit.log_evidence(draws=200, temperatures=12)
    assert abs(evidence - logsumexp(joint) - model.engine.log_jacobian) < 4 * evidence.error < 1


@pytest.mark.parametrize(
    "block",
    [
        volatility.StudentT(),
        volatility.Common(outliers=True),
        volatility.Stochastic(outliers=True),
        volatility.Stochastic(covariates="a"),
    ],
    ids=repr,
)
def test_the_evidence_is_the_priors_mean_of_the_integrated_likelihood(block):
    """Tempering holds the scales and the pointwise likelihood integrates them out, so each checks the other."""
    prior = cs.priors.Minnesota(own_lag=0, degrees_of_freedom=12, intercept_sd=0.3)
    data = noise(9) * np.r_[np.ones(6), 2.5, 1, 1][:, None]
    model, rng = cs.VAR(data, 1, prior=prior, volatility=block), np.random.default_rng(0)
    drawn = model.engine.draw_prior(model.pymc_model, 2000, rng)
    logs = model.engine.log_likelihood({name: value[None] for name, value in drawn.items()}).sum("time").data[0]
    error = np.sqrt(np.square(softmax(logs)).sum())
    evidence = quick(model, 4).log_evidence(draws=250, temperatures=8)
    assert abs(evidence - logsumexp(logs, b=1 / len(logs))) < 4 * np.hypot(error, evidence.error) < 0.6


@pytest.mark.parametrize("block", [volatility.Stochastic(), volatility.Breaks("1990")], ids=repr)
def test_the_order_of_the_series_does_not_matter(block):
    rng = np.random.default_rng(3)
    shocks = rng.standard_normal((80, 3)) * np.where(np.arange(80)[:, None] < 40, [1, 1, 4], [6, 1, 1])
    data = noise(80, 3) * 0 + shocks @ [[1, 0.6, -2], [0.5, 2, 1], [-0.3, 0.2, 3]]
    results = []
    for order in (["a", "b", "c"], ["c", "b", "a"]):
        fit, named = quick(cs.VAR(data[order], 1, volatility=block), 800, tune=100), ["a", "b", "c"]
        irf = fit.identify(cs.Heteroskedastic()).irf(1, shocks=named, responses=named)
        results.append([irf, fit.volatility(named)[:, :, [5, -1]]])
    for first, second in zip(*results, strict=True):
        assert_same_distribution(first, second)


@pytest.mark.filterwarnings("ignore::creditshocks.errors.DataNotice")
@pytest.mark.parametrize("block", [volatility.StudentT(), volatility.Stochastic()], ids=repr)
def test_missing_values_are_imputed_with_each_dates_weights(block):
    """Their conditional is normal, so the likelihood's own gradient and curvature give it."""
    engine, rng = panel(volatility=block).country("home").engine, np.random.default_rng(0)
    engine.sweep(state := engine.start(0.5, rng), 1.0, 20, rng)
    parts, drawn = engine.split(state), []

    def loss(missing):
        trial = np.r_[parts.model, missing, parts.volatility]
        values = {name: value[None] for name, value in engine.read(trial[None]).items()}
        return 0.5 * np.square(engine.sample.gaps.prior @ missing).sum() - engine.infer_regimes(values).pointwise.sum()

    mode, unit = optimize.minimize(loss, np.zeros(3)).x, np.eye(3)
    precision = [[loss(mode + a + b) - loss(mode + a) - loss(mode + b) + loss(mode) for a in unit] for b in unit]
    for _ in range(2000):
        engine.missing.update(parts.missing, parts.model, engine.volatility.weighting(parts.volatility), None, rng)
        drawn.append((parts.missing - mode) @ np.linalg.cholesky(precision))
    white = np.reshape(drawn, (2, -1, 3))
    assert_mean(white, np.zeros(3))
    assert_mean(white**2, np.ones(3))


def test_an_outlier_does_not_set_the_priors_scales():
    plain, wild = noise(80), noise(80)
    wild.iloc[60:62, 0] += [-60, 55]
    usual, robust, constant = (
        cs.VAR(data, 2, volatility=block).engine.parameters.scaling
        for data, block in (
            (plain, volatility.Constant()),
            (wild, volatility.StudentT()),
            (wild, volatility.Constant()),
        )
    )
    np.testing.assert_allclose(robust.spread, usual.spread, rtol=0.03)
    np.testing.assert_allclose(robust.residual_sd, usual.residual_sd, rtol=0.03)
    assert constant.spread[0] > 5 * usual.spread[0]


def test_a_series_that_moves_only_in_jumps_keeps_them_in_its_scale():
    data = noise(80).assign(b=np.repeat([1.0, 2.0, 1.5, 4.0], 20))
    robust, constant = (
        cs.VAR(data, 1, volatility=block).engine.parameters.scaling
        for block in (volatility.Common(), volatility.Constant())
    )
    assert (robust.residual_sd[1], robust.spread[1]) == pytest.approx((constant.residual_sd[1], constant.spread[1]))


@pytest.fixture
def lenza_primiceri(data_folder, monkeypatch):
    """Their model to any month. Its prior's scales are those of an AR(1) to February 2020."""
    raw = cs.read_series(data_folder / "benchmarks" / "lenza_primiceri_monthly.csv").loc["1988-12":]
    real = {"consumption": raw["PCE"] / raw["PCEPI"], "services": raw["PCES"] / raw["DSERRG3M086SBEA"]}
    data = 100 * np.log(raw[["PAYEMS", "PCEPI", "DSERRG3M086SBEA", "PCEPILFE"]].assign(**real))
    data["unemployment"] = raw["UNRATE"]
    calm = data.loc["1990-01":"2020-02"]
    sd = [np.std(own[1:] - np.polyval(np.polyfit(own[:-1], own[1:], 1), own[:-1]), ddof=2) for own in calm.to_numpy().T]
    ours = Scaling.of
    monkeypatch.setattr(Scaling, "of", lambda *given: replace(own := ours(*given), residual_sd=sd / own.spread))
    prior = cs.priors.Conjugate(tightness=None, own_lag=1, intercept_sd=1e7**0.5)
    return lambda end: cs.VAR(data.loc[:end], 13, prior=prior, volatility=volatility.Episode("2020-03"))


def log_posterior(engine, point):
    """Of the tightness, the three scales and the decay, with all else integrated out."""
    scale = engine.volatility.scale({"episode_scale": point[1:4], "episode_decay": point[4]})
    moments = engine.parameters.moments(engine.rule.rows / scale, engine.rule.fixed_path)
    priors = stats.gamma.logpdf(point[0], 1.64, scale=1 / 3.2) + stats.beta.logpdf(point[4], 3.0357, 1.5089)
    priors += stats.pareto.logpdf(point[1:4], 1).sum()
    return engine.parameters.evidence(*moments, point[:1]) - 7 * np.log(scale).sum() + priors


@pytest.mark.parametrize(
    ("end", "mode"),
    [("2021-05", [0.1211, 16.32, 63.01, 19.85, 0.791]), ("2020-05", [0.1356, 16.80, 68.61, 20.62, 0.8])],
)
def test_the_episode_has_the_mode_of_lenza_and_primiceri(lenza_primiceri, end, mode):
    engine, start = lenza_primiceri(end).engine, np.log([0.2, 10, 10, 10, 0.5])
    found = optimize.minimize(
        lambda x: -log_posterior(engine, np.exp(x)),
        start,
        bounds=[(-4, 0), *[(0.1, 6)] * 3, (-3, -0.01)],
        options={"eps": 1e-5},
    )
    np.testing.assert_allclose(np.exp(found.x), mode, rtol=0.01)


def test_its_draws_on_their_data_are_those_of_importance_sampling(lenza_primiceri):
    fit, rng = quick(lenza_primiceri("2021-05"), 400, omit="coef_raw"), np.random.default_rng(0)
    draws = np.log(np.dstack([posterior(fit)[name] for name in ("tightness", "episode_scale", "episode_decay")]))
    flat = draws.reshape(-1, 5)
    proposal = stats.multivariate_t(flat.mean(axis=0), np.cov(flat.T), df=8)
    points = proposal.rvs(2500, rng)
    points = points[points[:, 4] < 0]
    logs = [log_posterior(fit.model.engine, np.exp(x)) for x in points] + points.sum(axis=1) - proposal.logpdf(points)
    assert_mean(draws, softmax(logs) @ points, floor=0.04 * flat.std(axis=0))


def band(fit):
    return np.ptp(fit.forecast(1, random_seed=1).sel(series="gdp").quantile([0.05, 0.95]).data)


@pytest.mark.parametrize(
    "block",
    [
        volatility.Common(outliers=True),
        pytest.param(volatility.StudentT(), marks=pytest.mark.slow),
        pytest.param(volatility.Episode("2020Q1"), marks=pytest.mark.slow),
        pytest.param(volatility.Stochastic(outliers=True), marks=pytest.mark.slow),
    ],
    ids=lambda block: type(block).__name__,
)
@pytest.mark.parametrize("sample", [papers.us_lending, papers.ea_lending])
def test_2020_does_not_decide_the_forecast(data_folder, sample, block):
    dummied, fit = (
        cs.VAR(sample(), 2, **options).fit(random_seed=1, omit="all", **QUIET)
        for options in ({"dummies": ["2020"]}, {"volatility": block})
    )
    assert fit.diagnose().converged and band(fit) < 1.3 * band(dummied)

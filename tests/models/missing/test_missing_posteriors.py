"""The draws of missing values against statsmodels' Kalman smoother, an exact posterior and NUTS."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import creditshocks as cs
from creditshocks.models.rounds import Rounds
from tests.economies import assert_mean, assert_same_distribution, noise, posterior, quick, ragged, table

WEIGHTS = {"average": [1 / 3] * 3, "sum": [1, 1, 1], "last": [1], "growth": [1 / 3, 2 / 3, 1, 2 / 3, 1 / 3]}
DATA, volatility, DEPTH = ragged().drop(pd.Period("1982-06")), cs.volatility, 5
COMPLETE = {"threshold_variable": "a"}, {"transition_variable": "a"}, {"weight_covariates": "a"}
MODELS = {
    **{way: lambda way=way: cs.VAR(DATA, 2, aggregation={"b": way}, trend="ct") for way in WEIGHTS},
    "by shock": lambda: cs.VAR(DATA, 1, aggregation={"b": "growth"}, volatility=volatility.Stochastic()),
    "threshold": lambda: cs.ThresholdVAR(ragged(), 2, aggregation={"b": "sum"}, **COMPLETE[0]),
    "smooth": lambda: cs.SmoothTransitionVAR(
        ragged(), 1, aggregation={"b": "growth"}, volatility=volatility.StudentT(), **COMPLETE[1]
    ),
    "markov": lambda: cs.MarkovSwitchingVAR(DATA, 2, aggregation={"b": "average"}),
    "mixture": lambda: cs.MixtureVAR(ragged(), (2, 1), aggregation={"b": "average"}, **COMPLETE[2]),
}


def values_of(engine, state):
    return {name: value[None] for name, value in engine.read(state[None]).items()}


def smoothed(model, given, shares):
    """Means and covariances of each date with the four before it. A priori the presample is N(3, 4)."""
    sample, arguments = model.engine.sample, model.specification.arguments
    data, lags, size = arguments["data"].reindex(sample.data.index).to_numpy(), sample.lags, 3
    (dates, _), width = data.shape, DEPTH * size
    design = np.eye(size, width)
    design[1, 1::size][: len(WEIGHTS[arguments["aggregation"]["b"]])] = WEIGHTS[arguments["aggregation"]["b"]]
    transition, intercept = np.tile(np.eye(width, k=-size), (dates, 1, 1)), np.full((dates, width), 0.0)
    errors, intercept[:, :size] = np.tile(4 * np.eye(size), (dates, 1, 1)), 3
    for t, (terms, own) in enumerate(zip(sample.terms.to_numpy(), shares, strict=True)):
        coefs, root = np.tensordot(own, given.coefs[0, 0], 1), given.impact[0, 0, own.argmax()] * given.scale[0, 0, t]
        at = t + lags - 1
        transition[at, :size, : lags * size], errors[at] = coefs[:, : lags * size], root @ root.T
        intercept[at, :size] = coefs[:, lags * size :] @ terms
    smoother = KalmanSmoother(size, width, size)
    smoother.bind(np.array(data, order="C"))
    smoother["design"], smoother["selection"], smoother["state_intercept"] = design, np.eye(width, size), intercept.T
    smoother["transition"], smoother["state_cov"] = transition.transpose(1, 2, 0), errors.transpose(1, 2, 0)
    smoother.initialize_known(np.full(width, 3.0), 4 * np.eye(width))
    found = smoother.smooth()
    return found.smoothed_state.T, found.smoothed_state_cov.transpose(2, 0, 1)


@pytest.mark.parametrize("name", MODELS)
def test_draws_at_fixed_parameters_are_those_of_the_kalman_smoother(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    sample = model.engine.sample
    early = sample.cells[:, 0] < sample.presample
    gaps = replace(sample.gaps, prior=sample.gaps.basis[early] / 2, offset=(sample.guesses[early] - 3) / 2)
    engine = model.engine.on(replace(sample, gaps=gaps))
    engine.sweep(state := engine.start(0.5, rng), 1.0, 12, rng)
    (own, raw, part), given = engine.split(state), engine.given(values_of(engine, state))
    weighting, shares = engine.volatility.weighting(part), given.regimes.smoothed[0, 0]
    if name in ("markov", "mixture"):
        shares = np.eye(2)[rng.integers(2, size=len(sample.index))]
    path = shares.argmax(axis=1)
    draws, normals = [], []
    for seed in range(len(raw) + 20):
        engine.missing.update(raw, own, weighting, path, np.random.default_rng(seed))
        draws.append(sample.completed(engine.missing.read(raw[None])["imputed"][0]).ravel())
        normals.append([1, *np.random.default_rng(seed).standard_normal(len(raw))])
    # A draw is linear in its normals, so a regression on them gives the exact moments.
    found = np.linalg.lstsq(normals, draws)[0].reshape(-1, *sample.values.shape)
    pairs, (mean, covariance) = np.dstack([found[:, 1:], found[:, :-1]]), smoothed(model, given, shares)
    np.testing.assert_allclose(pairs[0], mean[1:, :6], atol=1e-7)
    np.testing.assert_allclose(np.einsum("dti,dtj->tij", pairs[1:], pairs[1:]), covariance[1:, :6, :6], atol=1e-7)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.long] * (name != "growth")) for name in MODELS])
def test_the_pymc_model_and_the_kernels_have_the_density_of_the_completed_data(name):
    import pytensor

    model, rng = MODELS[name](), np.random.default_rng(0)
    engine, built = model.engine, model.pymc_model
    energy = engine.sweep(state := engine.start(0.5, rng), 1.0, 4, rng)
    values, sample = values_of(engine, state), engine.sample
    data = sample.data * 0 + sample.completed(values["imputed"][0, 0])
    plain = engine.on(replace(sample, data=data, gaps=None))
    expected = plain.infer_regimes(values | {"imputed": None}).pointwise
    np.testing.assert_allclose(engine.infer_regimes(values).pointwise, expected)
    np.testing.assert_allclose(engine.missing.rows(values["imputed_raw"][0, 0]), plain.rule.rows, atol=1e-10)
    mode, outputs = pytensor.compile.Mode("py", None), [built["y"], built["imputed"]]
    evaluate = pytensor.function(built.free_RVs, outputs, mode=mode, on_unused_input="ignore")
    density, imputed = evaluate(*(values[variable.name][0, 0] for variable in built.free_RVs))
    np.testing.assert_allclose([density, *imputed], [expected.sum(), *values["imputed"][0, 0]], rtol=1e-8)
    if not hasattr(engine.rule, "orders"):
        assert energy + engine.log_jacobian == pytest.approx(expected.sum())


def test_a_last_value_has_the_student_predictive_of_the_flat_prior():
    data = noise(30)
    data.iloc[-1, 1] = np.nan
    draws = quick(cs.VAR(data, 1, prior=cs.priors.Flat(), missing="estimate"), 2000).completed("b")[:, :, -1]
    values = data.to_numpy()
    design = np.column_stack([np.ones(29), values[:-1], values[1:, 0]])
    coefs, squares = np.linalg.lstsq(design[:-1], values[1:-1, 1])[:2]
    # The prior is Jeffreys', which leaves the last equation 28 rows less its 3 regressors of the reduced form.
    sd = np.sqrt(squares[0] / 25 * (1 + design[-1] @ np.linalg.solve(design[:-1].T @ design[:-1], design[-1])))
    probs = np.array([0.02, 0.2, 0.5, 0.8, 0.98])
    assert_mean(draws.to_numpy() < stats.t.ppf(probs, 25, design[-1] @ coefs, sd), probs)


def test_an_outlier_beside_a_gap_takes_each_date_with_its_exact_chance():
    """Draws of the value and of the scales, each given the other, would stay on one date for good."""
    data = noise(40, 1).sub(3).cumsum()
    data.iloc[20:] += 30
    data.iloc[[20, 22]] = np.nan
    engine = cs.VAR(data, 1, missing="estimate", volatility=volatility.StudentT()).engine
    engine.sweep(state := engine.start(0.5, rng := np.random.default_rng(0)), 1.0, 50, rng)
    factors, values = (
        engine.volatility.views(engine.split(state).volatility)["variance_factor"],
        values_of(engine, state),
    )
    factors[:], factors[19], factors[21] = 1.0, 400.0, 3.0
    slope, constant, variance = (values[name].item() for name in ("lag_coefs", "exog_coefs", "covariance"))
    levels, rounds, draws = data["a"].to_numpy(), Rounds(engine, state, 1.0, rng), []
    errors = levels[[21, 23]] - slope**2 * levels[[19, 21]] - constant * (1 + slope)
    # Only the two dates of each gap can trade.
    cases = np.array([[[400, 1], [1, 400]], [[3, 1], [1, 3]]]) @ [slope**2, 1]
    chances = special.softmax(stats.norm.logpdf(errors[:, None], 0, np.sqrt(variance * cases)), axis=1)[:, 0]
    for _ in range(6000):
        rounds.update_missing_values()
        draws.append(factors[[19, 21]] > 1)
    assert_mean(np.reshape(draws, (2, -1, 2)), chances)
    assert 0.02 < chances[0] < 0.98


@pytest.mark.long
def test_gibbs_agrees_with_nuts():
    model = cs.VAR(DATA, 2, aggregation={"b": "growth"}, prior=cs.priors.Minnesota())
    gibbs, nuts = (posterior(quick(model, 2000, tune=600, sampler=sampler)) for sampler in ("gibbs", "nuts"))
    for name in ("lag_coefs", "exog_coefs", "covariance", "imputed"):
        assert_same_distribution(gibbs[name], nuts[name])


@pytest.mark.parametrize(("persistence", "way"), [(0.0, "growth"), (0.55, "average"), (0.95, "sum"), (0.8, "last")])
def test_the_guess_is_as_rough_as_the_series_that_was_never_seen(persistence, way):
    """A smooth guess would give the prior the wrong scale and own lag."""
    true, dates = np.random.default_rng(0).standard_normal((3000, 2)), pd.period_range("1750", periods=3000, freq="M")
    for t in range(1, len(true)):
        true[t, 1] += persistence * true[t - 1, 1]
    data = table(true).set_axis(dates)
    seen = data.assign(b=np.where(dates.month % 3, np.nan, np.convolve(true[:, 1], WEIGHTS[way])[:3000])).iloc[4:]
    guess = cs.VAR(seen.assign(b=seen["b"].iloc[2:]), 1, aggregation={"b": way}).engine.sample.data["b"]
    assert guess.autocorr() == pytest.approx(persistence, abs=0.12)
    assert guess.std() == pytest.approx(data["b"].std(), rel=0.12)


def test_a_value_that_no_lag_reaches_keeps_its_prior():
    data = noise(60)
    data.iloc[0, 1] = np.nan
    model = cs.ThresholdVAR(data, 1, threshold_variable="a", delay=3, missing="estimate")
    gaps = model.engine.sample.gaps
    slope, raw = gaps.prior.toarray()[:, 0], posterior(quick(model, 200))["imputed_raw"].to_numpy()
    white = (raw + slope @ gaps.offset / (slope @ slope)) * np.linalg.norm(slope)
    assert_mean(np.dstack([white, white**2]), [0, 1])


def test_complete_data_give_the_same_draws_with_or_without_the_argument():
    plain, asked = (quick(cs.VAR(noise(40), 2, missing=missing), 20) for missing in (None, "estimate"))
    assert posterior(plain).equals(posterior(asked))
    np.testing.assert_array_equal(asked.completed()[1, 7], noise(40))

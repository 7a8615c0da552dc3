"""Joint-distribution tests (Geweke 2004) of every sweep against the PyMC model's prior and the simulator.

Parameters come from the prior and data from the parameters. Sweeps that alternate with new data keep that joint
distribution only if every conditional is right. The replications are independent, so the errors are exact.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import rankdata

import creditshocks as cs
from creditshocks.models import missing
from creditshocks.models.rounds import Rounds
from examples.laplace import Laplace
from examples.louder_from import LouderFrom
from tests.economies import noise, ragged
from tests.models.faults import misstated
from tests.models.jumping import jump, rough_jumps

priors, volatility = cs.priors, cs.volatility
DATA, RAGGED = noise(16), ragged(38).iloc[:, :2]
SHRINKAGE = priors.NormalGamma(global_prior=(6, 1), degrees_of_freedom=8, intercept_sd=0.5, own_lag={"a": 0.6})
TRIANGULAR = priors.NormalGamma(global_prior=(6, 0.4), variance_prior=(4, 3), intercept_sd=0.5, own_lag=0.3)
MINNESOTA = priors.Minnesota(own_lag=0.3, degrees_of_freedom=8, intercept_sd=0.5, tightness=0.3)
CONJUGATE = priors.Conjugate(
    own_lag=0.3, degrees_of_freedom=8, intercept_sd=0.5, tightness=None, tightness_prior=(5, 20)
)
HIERARCHICAL = priors.Hierarchical(**vars(CONJUGATE) | {"own_lag": {"a": 0.6}}, residual_scale_prior=(4, 4))
WISHART = {"degrees_of_freedom": 8, "intercept_sd": 0.5}
HORSESHOE, SSVS = (
    priors.Horseshoe(tightness=0.03, **WISHART),
    priors.SSVS(spike=0.05, inclusion_prior=(2, 3), **WISHART),
)
LAPLACE = Laplace(penalty_prior=(6, 0.15), own_lag=0.3, **WISHART)
STUDENT, EPISODE = volatility.StudentT(degrees_prior=(3, 0.5)), volatility.Episode("1982Q3", periods=2)
COMMON, JUMPING = volatility.Common(), {"outliers": True, "outlier_prior": (2, 10)}
STOCHASTIC = volatility.Stochastic(sd_prior=0.7, persistence_prior=(10, 3))
FOLLOWING = volatility.Common(covariates="b", slope_sd=0.8)
ON_A = {"threshold_variable": "a", "trim": 0.25}


def country(**options):
    panel = {"home": noise(16).cumsum(), "abroad": noise(16, 1, seed=1).cumsum()}
    weights = 1 - pd.DataFrame(np.eye(2), list(panel), list(panel))
    return cs.GlobalVAR(panel, weights, form="ecm", rank=1, loading_sd=0.2, **options).country("home")


MODELS = {
    "normal-gamma": lambda: cs.VAR(noise(16, 3), 3, prior=SHRINKAGE),
    "triangular": lambda: cs.VAR(noise(16, 3), 2, prior=TRIANGULAR),
    "hierarchical": lambda: cs.VAR(DATA, 2, prior=HIERARCHICAL),
    "hierarchical, volatility": lambda: cs.SmoothTransitionVAR(
        DATA, 1, prior=HIERARCHICAL, zero={"low": [("a", "b"), ("b", "b")]}, volatility=COMMON
    ),
    "normal-gamma, stable": lambda: cs.VAR(
        DATA, 2, prior=priors.NormalGamma(own_lag=0.8, degrees_of_freedom=8), stable=True
    ),
    "normal-gamma, fixed shape": lambda: cs.VAR(
        DATA, 2, prior=priors.NormalGamma(shape=0.3, global_prior=(6, 0.2), triangular=True), trend="ct"
    ),
    "conjugate, stable": lambda: cs.VAR(
        DATA, 1, prior=priors.Conjugate(tightness=None, own_lag=0.8, intercept_sd=1), stable=True
    ),
    "horseshoe": lambda: cs.VAR(noise(8), 2, prior=HORSESHOE),
    "horseshoe, stable": lambda: cs.VAR(DATA, 2, prior=priors.Horseshoe(own_lag=0.7, **WISHART), stable=True),
    "laplace": lambda: cs.VAR(DATA, 2, prior=LAPLACE),
    "threshold, laplace": lambda: cs.ThresholdVAR(DATA, 2, prior=LAPLACE, **ON_A),
    "ssvs": lambda: cs.VAR(DATA, 2, prior=SSVS),
    "ssvs, fixed and stable": lambda: cs.VAR(DATA, 1, prior=replace(SSVS, inclusion=0.7, spike=0.1), stable=True),
    "threshold": lambda: cs.ThresholdVAR(DATA, 1, prior=TRIANGULAR, covariance="shared_variances", **ON_A),
    "threshold, delays": lambda: cs.ThresholdVAR(
        noise(22), 1, prior=MINNESOTA, delay=(1, 2), regimes=3, stable=True, **ON_A
    ),
    "threshold, conjugate": lambda: cs.ThresholdVAR(DATA, 1, prior=CONJUGATE, covariance="shared_variances", **ON_A),
    "markov": lambda: cs.MarkovSwitchingVAR(DATA, 1, prior=SHRINKAGE),
    "markov, pooled minnesota, stable": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, prior=replace(MINNESOTA, pooled=True, own_lag=0.7), stable=True
    ),
    "threshold, pooled horseshoe, stochastic": lambda: cs.ThresholdVAR(
        DATA, 1, prior=replace(HORSESHOE, pooled=True), volatility=STOCHASTIC, **ON_A
    ),
    "markov, apart": lambda: cs.MarkovSwitchingVAR(DATA, 1, prior=replace(SHRINKAGE, pooled=False)),
    "markov, conjugate": lambda: cs.MarkovSwitchingVAR(DATA, 1, prior=CONJUGATE, regimes=3),
    "markov, restricted": lambda: cs.MarkovSwitchingVAR(
        DATA, 2, prior=SHRINKAGE, switching=["intercepts", "lags"], tie=[("a", "b")], zero={"regime 2": [("b", "a", 1)]}
    ),
    "markov, covariates": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, prior=SSVS, transition_covariates=["a", ("b", 2)], transition_sd=2
    ),
    "markov, three on a covariate": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, prior=MINNESOTA, regimes=3, transition_covariates="b"
    ),
    "threshold, zeros": lambda: cs.ThresholdVAR(
        noise(22), 1, prior=SHRINKAGE, regimes=3, zero={"low": [("a", "a")], "high": cs.BlockExogenous("a")}, **ON_A
    ),
    "smooth transition, zeros": lambda: cs.SmoothTransitionVAR(
        DATA, 1, prior=MINNESOTA, zero={"low": [("a", "b"), ("b", "const")]}
    ),
    "mixture": lambda: cs.MixtureVAR(DATA, (2, 1), prior=MINNESOTA, weight_covariates=["a"], lagged_weight_sd=3),
    "mixture, three": lambda: cs.MixtureVAR(DATA, 1, prior=SHRINKAGE, regimes=3, weight_covariates=["b"]),
    "smooth transition": lambda: cs.SmoothTransitionVAR(DATA, 1, prior=SHRINKAGE),
    "smooth transition, conjugate": lambda: cs.SmoothTransitionVAR(DATA, 1, prior=CONJUGATE, transition_variable="b"),
    "student t": lambda: cs.VAR(DATA, 1, prior=SHRINKAGE, volatility=STUDENT),
    "episode": lambda: cs.VAR(DATA, 1, prior=CONJUGATE, volatility=EPISODE),
    "common": lambda: cs.VAR(DATA, 1, prior=CONJUGATE, volatility=volatility.Common(**JUMPING)),
    "stochastic": lambda: cs.VAR(noise(16, 3), 1, prior=TRIANGULAR, volatility=volatility.Stochastic(**JUMPING)),
    "breaks": lambda: cs.VAR(DATA, 2, prior=MINNESOTA, volatility=volatility.Breaks(["1981Q3", "1982Q4"])),
    "threshold, common volatility": lambda: cs.ThresholdVAR(
        DATA, 1, prior=MINNESOTA, covariance="shared_variances", delay=(1, 2), volatility=COMMON, **ON_A
    ),
    "threshold, stochastic volatility": lambda: cs.ThresholdVAR(
        DATA, 1, prior=MINNESOTA, volatility=STOCHASTIC, **ON_A
    ),
    "threshold, shared volatility": lambda: cs.ThresholdVAR(
        DATA, 1, prior=SSVS, covariance="shared", stable=True, zero=[("a", "b")], volatility=STOCHASTIC, **ON_A
    ),
    "markov, stochastic": lambda: cs.MarkovSwitchingVAR(DATA, 1, prior=SHRINKAGE, volatility=STOCHASTIC),
    "mixture, stochastic": lambda: cs.MixtureVAR(
        DATA, 1, prior=MINNESOTA, weight_covariates=["a"], volatility=replace(STOCHASTIC, **JUMPING)
    ),
    "smooth transition, stochastic": lambda: cs.SmoothTransitionVAR(DATA, 1, prior=SHRINKAGE, volatility=STOCHASTIC),
    "markov, volatility": lambda: cs.MarkovSwitchingVAR(DATA, 1, prior=SHRINKAGE, volatility=COMMON),
    "markov, outliers, volatility": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, prior=SHRINKAGE, volatility=volatility.Common(**JUMPING)
    ),
    "threshold, episode": lambda: cs.ThresholdVAR(DATA, 1, prior=SHRINKAGE, volatility=EPISODE, **ON_A),
    "mixture, volatility": lambda: cs.MixtureVAR(DATA, 1, prior=MINNESOTA, volatility=STUDENT),
    "smooth transition, volatility": lambda: cs.SmoothTransitionVAR(DATA, 1, prior=CONJUGATE, volatility=COMMON),
    "volatility on two covariates": lambda: cs.VAR(
        DATA, 1, prior=MINNESOTA, volatility=volatility.Common(covariates=["a", noise(16, seed=1)["b"]], **JUMPING)
    ),
    "threshold, each shock on covariates": lambda: cs.ThresholdVAR(
        DATA, 1, prior=MINNESOTA, volatility=replace(STOCHASTIC, covariates=["a", "b"]), **ON_A
    ),
    "markov, volatility on covariates": lambda: cs.MarkovSwitchingVAR(DATA, 1, prior=SHRINKAGE, volatility=FOLLOWING),
    "mixture, volatility on covariates": lambda: cs.MixtureVAR(DATA, 1, prior=MINNESOTA, volatility=FOLLOWING),
    "smooth transition, volatility on covariates": lambda: cs.SmoothTransitionVAR(
        DATA, 1, prior=MINNESOTA, volatility=FOLLOWING
    ),
    "gaps, volatility on covariates": lambda: cs.VAR(
        RAGGED, 1, prior=MINNESOTA, missing="estimate", volatility=replace(FOLLOWING, covariates="a")
    ),
    "country, common volatility": lambda: country(prior=MINNESOTA, volatility=COMMON),
    "country, stochastic volatility": lambda: country(prior=MINNESOTA, volatility=STOCHASTIC),
    "gaps": lambda: cs.VAR(RAGGED, 2, prior=SHRINKAGE, aggregation={"b": "average"}),
    "gaps, conjugate": lambda: cs.VAR(RAGGED, 1, prior=HIERARCHICAL, aggregation={"b": "growth"}, volatility=STUDENT),
    "gaps, stochastic": lambda: cs.VAR(RAGGED, 1, prior=MINNESOTA, aggregation={"b": "sum"}, volatility=STOCHASTIC),
    "outliers, gaps": lambda: cs.VAR(
        RAGGED, 1, prior=MINNESOTA, missing="estimate", volatility=volatility.Common(**JUMPING)
    ),
    "threshold, gaps": lambda: cs.ThresholdVAR(RAGGED, 1, prior=CONJUGATE, aggregation={"b": "growth"}, **ON_A),
    "markov, gaps": lambda: cs.MarkovSwitchingVAR(RAGGED, 1, prior=MINNESOTA, aggregation={"b": "average"}),
    "mixture, gaps": lambda: cs.MixtureVAR(
        RAGGED, 1, prior=MINNESOTA, weight_covariates="a", missing="estimate", volatility=COMMON
    ),
    "smooth transition, gaps": lambda: cs.SmoothTransitionVAR(
        RAGGED, 1, prior=MINNESOTA, transition_variable="a", aggregation={"b": "average"}
    ),
    "worked volatility": lambda: cs.VAR(DATA, 1, prior=MINNESOTA, volatility=LouderFrom("1982Q1")),
}
# `make long` runs these: the volatilities, and variants of a sweep that `make test` already checks.
VARIANTS = ("stable", "zeros", "volatility", "covariate", "delays", "three", "fixed shape", "restricted", "conjugate")
VARIANTS += ("student t", "episode", "common", "stochastic", "breaks", "covariates", "triangular", "gaps", ", laplace")
VARIANTS += ("apart",)
# The Kalman smoother checks these too, so they are left to `make slow`.
RARE = ("gaps, stochastic", "mixture, gaps", "smooth transition, gaps", "gaps, volatility on covariates")


def marks_of(name):
    return [pytest.mark.long] * name.endswith(VARIANTS) + [pytest.mark.slow] * (name in RARE)


def features(engine, state):
    """Every variable of a state, and the log-likelihood, which ties them to the data."""
    values = {name: value[None] for name, value in engine.read(state[None]).items()}
    own = [value.ravel() for name, value in values.items() if name != "imputed_raw"]
    return np.concatenate([*own, [engine.infer_regimes(values).pointwise.sum()]])


def with_new_data(engine, state, rng, first):
    """Missing values are simulated too and become the guesses, so the aggregates follow. The ``first`` time, any in the
    presample come from their prior."""
    gaps, raw = engine.sample.gaps, engine.split(state).missing
    if gaps and first:
        raw[:] = np.linalg.lstsq(gaps.prior.toarray(), rng.standard_normal(len(gaps.offset)) - gaps.offset)[0]
    values = {name: value[None] for name, value in engine.read(state[None]).items()}
    observed = engine.simulate(values, rng)[0, 0]
    if gaps:
        data = engine.sample.data * 0 + engine.sample.completed(values["imputed"][0, 0])
        engine = engine.on(replace(engine.sample, data=data, gaps=replace(gaps, offset=gaps.offset + gaps.prior @ raw)))
        raw[:] = 0
    return engine.with_observations(observed)


def sweeps(engine, state, rng):
    engine.sweep(state, 1.0, 8, rng)


def jumps(model):
    """One sweep to draw a path, then only jumps, on a map that is wrong in every respect. Also counts the successes."""
    rng, engine, taken = np.random.default_rng(1), model.engine, []
    states = np.array([engine.start(quantile, rng) for quantile in np.linspace(0.05, 0.95, 60)])
    for state in states:
        engine.sweep(state, 1.0, 5, rng)
    rough = rough_jumps(engine, states, rng)
    # The test's data are not those of the map, so its guides must allow every path.
    rough.modes.log_chances[:] = np.log(softmax(0.2 * rough.modes.log_chances, axis=1))
    if rough.modes.path_guide.size:
        rough.modes.path_guide[:] = softmax(0.2 * np.log(rough.modes.path_guide), axis=-1)
    rough.modes.rates[:] **= 0.2
    if rough.rule.is_told_by_path:
        rough.modes.coordinate_mean[:] *= 0.3

    def update(engine, state, rng):
        rounds, own = Rounds(engine, state, 1.0, rng), replace(rough, rule=engine.rule.jumps)
        rounds.sweep(1, engine.rule.steps, own)
        taken.extend(not np.isnan(jump(rounds, own)) for _ in range(8))

    return update, taken


def within_arithmetic(sample):
    """Heavy tails can give huge data, or data with no noise. A choice made on the data alone keeps the joint."""
    observed, regressors = sample.observed, sample.regressors
    if not np.abs(observed).max() < 1e5:
        return False
    return np.abs(observed - regressors @ np.linalg.lstsq(regressors, observed)[0]).max() > 1e-6


def geweke(model, replications, damage=None, update=sweeps):
    """The largest z-score of a drift in any feature's location or spread, and how far the features moved."""
    rng = np.random.default_rng(0)
    if damage:
        model.engine.parameters.system = damage(model.engine.parameters.system)
    states = model.engine.write(model.engine.draw_prior(model.pymc_model, replications, rng))
    before, after = [], []
    for state in states:
        engine = model.engine
        for turn in range(2):
            engine = with_new_data(engine, state, rng, turn == 0)
            if turn == 0:
                before.append(features(engine, state))
            if within_arithmetic(engine.sample):
                update(engine, state, rng)
        after.append(features(engine, state))
    return drift_and_movement(before, after)


def drift_and_movement(before, after):
    replications = len(before)
    ranks = (rankdata([*before, *after], axis=0) / (2 * replications) - 0.5).reshape(2, replications, -1)
    ranks = ranks[..., np.ptp(ranks, axis=(0, 1)) > 0]
    drifts = np.hstack([ranks[1] - ranks[0], ranks[1] ** 2 - ranks[0] ** 2])
    scores = drifts.mean(axis=0) / (drifts.std(axis=0) + 1e-12) * np.sqrt(replications)
    return np.abs(scores).max(), np.abs(ranks[1] - ranks[0]).mean(axis=0).min()


@pytest.mark.parametrize("replications", [500, pytest.param(6000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [pytest.param(name, marks=marks_of(name)) for name in MODELS])
def test_sweeps_keep_the_joint_distribution(name, replications):
    drift, movement = geweke(MODELS[name](), replications)
    assert drift < 4.5
    assert movement > 0.02, "a sampler that stands still would pass too"


JUMPING_MODELS = ["markov"]
MORE_JUMPING_MODELS = [
    "threshold",
    "threshold, delays",
    "threshold, conjugate",
    "markov, covariates",
    "markov, volatility",
    "markov, apart",
]
MORE_JUMPING_MODELS += ["mixture", "mixture, three", "smooth transition", "threshold, laplace"]
MORE_JUMPING_MODELS += ["mixture, volatility", "smooth transition, volatility", "markov, outliers, volatility"]
MORE_JUMPING_MODELS += ["threshold, episode", "threshold, stochastic volatility", "markov, stochastic"]


@pytest.mark.parametrize("replications", [400, pytest.param(4000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "name", [*JUMPING_MODELS, *(pytest.param(name, marks=pytest.mark.long) for name in MORE_JUMPING_MODELS)]
)
def test_jumps_keep_the_joint_distribution(name, replications):
    update, taken = jumps(model := MODELS[name]())
    assert geweke(model, replications, update=update)[0] < 4.5
    assert np.mean(taken) > 0.03


@pytest.mark.long
def test_a_jump_under_the_wrong_prior_on_the_path_is_caught(monkeypatch):
    model = MODELS["markov"]()
    rule = type(model.engine.rule)
    right = rule.jumps.func

    def wrong(self):
        return replace(right(self), settle=misstated(right(self).settle, "concentration", 0.2))

    monkeypatch.setattr(rule, "jumps", property(wrong))
    assert geweke(model, 400, update=jumps(model)[0])[0] > 4.5


def wrong_hyperprior(field):
    def damage(system):
        step = misstated(system.coefs.update_shrinkage, field, 1.5)
        return replace(system, coefs=replace(system.coefs, update_shrinkage=step))

    return damage


@pytest.mark.parametrize(
    "damage",
    [
        wrong_hyperprior("link_rate"),
        wrong_hyperprior("shape_prior_shape"),
        lambda system: replace(system, variance_scale=1.5 * system.variance_scale),
    ],
    ids=["global scale", "shape", "variance"],
)
@pytest.mark.long
def test_a_broken_conditional_is_caught(damage):
    assert geweke(MODELS["normal-gamma"](), 300, damage)[0] > 4.5


@pytest.mark.long
def test_a_broken_centre_is_caught():
    def damage(system):
        return replace(system, update_centre=misstated(system.update_centre, "layout.base", 2.0))

    assert geweke(MODELS["markov"](), 1000, damage)[0] > 4.5


@pytest.mark.parametrize("field", ["penalty_shape", "penalty_rate"])
@pytest.mark.long
def test_a_broken_laplace_penalty_is_caught(field):
    assert geweke(MODELS["laplace"](), 300, wrong_hyperprior(field))[0] > 4.5


@pytest.mark.long
def test_missing_values_that_are_drawn_too_widely_are_caught(monkeypatch):
    right = missing.draw_missing
    monkeypatch.setattr(missing, "draw_missing", lambda effects, maps, *rest: right(effects, 0.9 * maps, *rest))
    assert geweke(MODELS["gaps"](), 300)[0] > 4.5


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("student t", "shape"),
        ("episode", "decay_a"),
        ("common", "path_prior.sd_scale"),
        ("breaks", "sd"),
        ("volatility on two covariates", "slope_prior.sd"),
    ],
)
def test_a_broken_volatility_is_caught(name, field, monkeypatch):
    model = MODELS[name]()
    block = type(model.engine.volatility.model)
    right = block.process

    def wrong(self, sample):
        process = right(self, sample)
        return replace(process, update=misstated(process.update, field, 2.5))

    monkeypatch.setattr(block, "process", wrong)
    assert geweke(model, 300)[0] > 4.5

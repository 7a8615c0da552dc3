"""Geweke's joint-distribution test of a panel's sampler against its PyMC model. See ``tests/models/test_geweke.py``."""

from dataclasses import replace

import numpy as np
import pytest

import creditshocks as cs
from creditshocks.models.panel import sampler as panel_sampler
from creditshocks.models.panel import time_effects, typical
from creditshocks.models.panel.in_pymc import PanelVariables
from tests.economies import noise
from tests.models.test_geweke import (
    COMMON,
    HORSESHOE,
    MINNESOTA,
    ON_A,
    SHRINKAGE,
    STOCHASTIC,
    STUDENT,
    drift_and_movement,
    within_arithmetic,
)

# The countries differ in their lengths, dates, means and sizes.
TABLES = {"A": noise(16), "B": 2 * noise(20, seed=1).iloc[2:] - 5, "C": noise(14, seed=2) * [0.7, 1.0]}
OUTSIDE = noise(24, 1, seed=3)["a"].rename("oil")


def panel(model, lags=1, prior=MINNESOTA, countries="AB", options=None, **arguments):
    return cs.Panel({name: model(TABLES[name], lags, prior=prior, **arguments) for name in countries}, **options or {})


def with_own_terms():
    first = cs.VAR(TABLES["A"], 2, prior=replace(SHRINKAGE, exog_sd=0.5), exog=OUTSIDE)
    return cs.Panel(
        {"A": first, "B": first.replace(data=TABLES["B"], dummies=["1982Q1"]), "C": first.replace(data=TABLES["C"])}
    )


SHARED, OWN, EFFECTS = {"rule": "shared"}, {"rule": "own"}, {"time_effects": True}
PANELS = {
    "linear": with_own_terms,
    "threshold": lambda: panel(cs.ThresholdVAR, prior=SHRINKAGE, options=OWN, volatility=COMMON, **ON_A),
    "threshold, shared": lambda: panel(cs.ThresholdVAR, options=SHARED | EFFECTS, delay=(1, 2), **ON_A),
    "smooth transition, shared": lambda: panel(cs.SmoothTransitionVAR, options=SHARED, transition_variable="a"),
    "markov": lambda: panel(cs.MarkovSwitchingVAR, prior=replace(MINNESOTA, pooled=True)),
    "markov, shared slopes": lambda: panel(
        cs.MarkovSwitchingVAR, options={"rule": "shared_slopes"}, transition_covariates="a", transition_sd=2
    ),
    "mixture": lambda: panel(cs.MixtureVAR, weight_covariates="a"),
    "time effects, volatility": lambda: panel(cs.VAR, options=EFFECTS, volatility=STUDENT),
}
# `make slow` runs these too.
MORE_PANELS = {
    "full pooling": lambda: panel(cs.ThresholdVAR, prior=SHRINKAGE, options={"pooling": "full"}, **ON_A),
    "three regimes": lambda: panel(cs.ThresholdVAR, options=SHARED, regimes=3, threshold_variable="a", trim=0.2),
    "threshold, stochastic": lambda: panel(cs.ThresholdVAR, options=SHARED | EFFECTS, volatility=STOCHASTIC, **ON_A),
    "smooth transition": lambda: panel(
        cs.SmoothTransitionVAR, prior=SHRINKAGE, options=OWN | EFFECTS, volatility=COMMON
    ),
    "markov, own and tied": lambda: panel(cs.MarkovSwitchingVAR, prior=SHRINKAGE, options=OWN, tie=[("a", "b")]),
    "markov, covariates": lambda: panel(cs.MarkovSwitchingVAR, regimes=3, transition_covariates="b"),
    "mixture, own": lambda: panel(cs.MixtureVAR, (2, 1), prior=HORSESHOE, options=OWN, weight_covariates="a"),
}


@pytest.fixture(autouse=True)
def narrow_spreads(monkeypatch):
    """Under the usual prior on the spreads, most simulated countries would explode."""
    for module in (typical, panel_sampler):
        monkeypatch.setattr(module, "SPREAD_SD", 0.15)


def features(engine, state):
    """Every variable of the PyMC model, and each country's log-likelihood, which ties them to the data."""
    values = {name: value[None] for name, value in engine.read(state[None]).items()}
    likelihoods = [
        own.infer_regimes(engine.values_of(c, values)).pointwise.sum() for c, own in enumerate(engine.members)
    ]
    return np.concatenate([*(own.ravel() for own in PanelVariables(engine).read(state[None]).values()), likelihoods])


def with_new_data(engine, state, rng):
    values = {name: value[None] for name, value in engine.read(state[None]).items()}
    paths = [own.simulate(engine.values_of(c, values), rng)[0, 0] for c, own in enumerate(engine.members)]
    return engine.with_members([own.with_observations(new) for own, new in zip(engine.members, paths, strict=True)])


def geweke(model, replications):
    rng, before, after = np.random.default_rng(0), [], []
    for state in PanelVariables(model.engine).draw_prior(model.pymc_model, replications, rng):
        engine = with_new_data(model.engine, state, rng)
        before.append(features(engine, state))
        if all(within_arithmetic(own.sample) for own in engine.members):
            engine.samplers({})[0].run(state, 12, rng)
        after.append(features(engine, state))
    return drift_and_movement(before, after)


@pytest.mark.long
@pytest.mark.parametrize("name", PANELS)
def test_rounds_keep_the_joint_distribution(name):
    drift, movement = geweke(PANELS[name](), 400)
    assert drift < 4.5
    assert movement > 0.02, "a sampler that stands still would pass too"


@pytest.mark.slow
@pytest.mark.parametrize("name", PANELS | MORE_PANELS)
def test_rounds_keep_the_joint_distribution_in_many_replications(name):
    drift, movement = geweke((PANELS | MORE_PANELS)[name](), 3000)
    assert drift < 4.5
    assert movement > 0.02


@pytest.mark.long
def test_a_wrong_prior_on_the_spreads_is_caught(monkeypatch):
    monkeypatch.setattr(panel_sampler, "SPREAD_SD", 0.3)
    assert geweke(panel(cs.VAR), 300)[0] > 4.5


@pytest.mark.long
def test_time_effects_that_are_drawn_too_widely_are_caught(monkeypatch):
    right = time_effects.draw_effects
    monkeypatch.setattr(
        time_effects, "draw_effects", lambda precision, pull, *rest: right(0.9 * precision, 0.9 * pull, *rest)
    )
    assert geweke(panel(cs.VAR, options=EFFECTS), 200)[0] > 4.5

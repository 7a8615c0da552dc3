"""With no options set, a fit finds the effect in an economy whose answer is known, and invents none.

These are a few samples of a few designs. ``python -m benchmarks.known`` runs the whole study.
"""

import numpy as np
import pytest

import creditshocks as cs
from benchmarks.known.designs import DESIGNS, HORIZON, SIZE
from benchmarks.known.study import run, scored

SEEDS = range(2000, 2040)


def test_the_kinks_true_responses():
    np.testing.assert_allclose(DESIGNS["Kink"].economy.irf(HORIZON, SIZE), [-0.44, -1.35], atol=0.005)


def test_a_linear_economys_true_generalised_response_is_its_impulse_response():
    design = DESIGNS["Markov, none"]
    girf = design.economy.girf(HORIZON, SIZE, design.sample(0), np.random.default_rng(0))
    np.testing.assert_allclose(girf, design.economy.irf(HORIZON, SIZE))


def test_the_default_finds_a_threefold_effect_under_stress():
    default, flat = (
        scored(run("Kink", SEEDS, generalised=False, prior=prior)).loc["irf"]
        for prior in (cs.priors.NormalGamma(), cs.priors.Flat())
    )
    assert (default["coverage"] >= 0.8).all()
    assert default["width"]["difference"] <= 0.8 * flat["width"]["difference"]
    # The prior leaves most of the difference that least squares finds in the same samples.
    ours, theirs = ((own["truth"] + own["bias"])["difference"] for own in (default, flat))
    assert ours < 0.5 * theirs < 0


@pytest.mark.long
def test_the_study_catches_a_prior_that_shrinks_the_regimes_apart():
    scores = scored(run("Kink", SEEDS, generalised=False, prior=cs.priors.NormalGamma(sparse=True)))
    assert (scores["coverage"] < 0.5).all()


@pytest.mark.long
def test_it_invents_no_difference():
    scores = scored(run("Volatility alone", SEEDS))
    assert (scores["coverage"] >= 0.8).all()
    assert (scores.xs("difference", level="quantity")["excludes_zero"] <= 0.15).all()


@pytest.mark.long
def test_a_linear_var_finds_one_series_effect_on_another():
    assert scored(run("Linear, six series", SEEDS))["coverage"].item() >= 0.8

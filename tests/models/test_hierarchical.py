"""The hierarchical prior against dummy observations written out, and against the Bank of England's ``bvar``."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import creditshocks as cs
from benchmarks import forecasts
from creditshocks.errors import SpecificationError
from creditshocks.models import samplers
from creditshocks.models.priors.laplace_guess import with_guess
from tests.economies import assert_mean, assert_same_distribution, credit, posterior, quick
from tests.models.oracles import conjugate_evidence

DATA = credit(50, ["rate", "spread"])
FIXED = {"tightness": 0.3, "sum_of_coefficients": 0.6, "initial_observation": 1.7, "residual_scale": 2.0}


def hierarchical(data=DATA, **arguments):
    return cs.VAR(data, 2, prior=cs.priors.Hierarchical(own_lag=1, **arguments))


def centred(model):
    """X, Y, the presample's mean, the series' means and their autoregressions' residual variances."""
    values, scaling = model.engine.sample.values, model.engine.parameters.scaling
    z = values - values.mean(axis=0)
    x = np.hstack([z[1:-1], z[:-2], np.ones((len(z) - 2, 1))])
    return x, z[2:], z[:2].mean(axis=0), values.mean(axis=0), (scaling.residual_sd * scaling.spread) ** 2


def by_dummies(model, tightness, sums, initial, scales):
    """p(data, dummies) / p(dummies), as in the paper's appendix."""
    x, y, first, mean, variances = centred(model)
    size, psi = len(mean), variances * scales
    dummy_y = np.vstack([np.diag(first + mean) / sums, first / initial])
    dummy_x = np.column_stack([dummy_y, dummy_y, np.append(np.zeros(size), 1 / initial)])
    prior = (
        np.eye(2 * size + 1, size),
        np.r_[tightness**2 / psi, tightness**2 / psi / 4, 100**2],
        np.diag(psi),
        size + 2,
    )
    both = conjugate_evidence(np.vstack([dummy_x, x]), np.vstack([dummy_y, y]), *prior)
    return both - conjugate_evidence(dummy_x, dummy_y, *prior)


def test_the_evidence_is_that_of_the_dummy_observations():
    model = hierarchical(**FIXED)
    assert quick(model, 2, tune=0).log_evidence() == pytest.approx(by_dummies(model, *FIXED.values()), abs=1e-6)


def test_the_evidence_is_that_of_bvar():
    oracle = pytest.importorskip("bvar.models.conjugate.marginal_likelihood")
    # Its constant belongs to the series as given, and ours to the centred ones. Nearly flat, they are the same.
    model, values = hierarchical(**FIXED, intercept_sd=1e4), DATA.to_numpy()
    weights = {"c1": 0.3, "c3": 2.0, "mu": 0.6, "theta": 1.7, "lambda_constant": 1e8, "lambda_covid": 0.0}
    pars = SimpleNamespace(**weights, S_0=np.diag(2.0 * centred(model)[-1]), nu_0=4)
    theirs = SimpleNamespace(pars=pars, minnesota=True, soc=True, sur=True, fill_in_from_vector=lambda _: None)
    none, levels = np.zeros(0, dtype=int), np.ones(2, dtype=bool)
    y, x = oracle.construct_Y_Z(values, 2, none)
    # It takes y0 from the first modelled rows, and the paper from the presample.
    stack = oracle.stack_dummies
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(oracle, "stack_dummies", lambda _, *rest, **named: with_presample(stack, values, y, rest, named))
        expected = -oracle.objective_function(np.zeros(1), values, 2, none, levels, 0, theirs, y, x, False, True, True)
    assert quick(model, 2, tune=0).log_evidence() == pytest.approx(expected, abs=1e-3)


def with_presample(stack, values, y, rest, named):
    stacked, x, count = stack(values[:-2], *rest, **named)
    return np.vstack([stacked[:count], y]), x, count


def test_learned_weights_and_the_evidence_are_those_of_importance_sampling_from_the_prior():
    model = hierarchical(DATA.iloc[:14, :1])
    rng, shapes, rates = np.random.default_rng(0), [1.64, 2.618, 2.618, 1.0], np.array([3.2, 1.618, 1.618, 0.1])
    points = stats.gamma.rvs(shapes, size=(4000, 4), random_state=rng) / rates
    likelihoods, fit = np.array([by_dummies(model, *point) for point in points]), quick(model, 300)
    assert_mean(
        np.log(np.dstack([posterior(fit)[name] for name in FIXED])), softmax(likelihoods) @ np.log(points), 0.03
    )
    evidence = fit.log_evidence()
    assert evidence.method == "importance"
    assert evidence == pytest.approx(logsumexp(likelihoods) - np.log(len(points)), abs=0.08)
    assert set(FIXED) - {"residual_scale"} <= set(fit.summary().index.get_level_values(0))


@pytest.mark.parametrize("is_off", [False, True])
def test_proposals_from_a_guess_give_the_posterior_that_slices_do_even_if_it_is_off(is_off, monkeypatch):
    def drawn(guess):
        monkeypatch.setattr(samplers, "with_guess", guess)
        fit = quick(hierarchical(), 4000)
        return np.log(np.dstack([posterior(fit)[name] for name in FIXED]))

    def guess(*arguments):
        system = with_guess(*arguments)
        own = system.conjugate
        assert len(own.guessed) == 5
        spread = np.linalg.norm(np.linalg.inv(own.guess_root), axis=0)
        return replace(system, conjugate=replace(own, guess_mean=own.guess_mean + 0.5 * is_off * spread))

    proposed = drawn(guess)
    assert_same_distribution(proposed, drawn(lambda parameters, *_: parameters.system))
    assert (np.diff(proposed[..., 0]) != 0).mean() > (0.3 if is_off else 0.7), "most proposals are accepted"


def test_choosing_lags_refuses_a_prior_with_no_exact_evidence():
    with pytest.raises(SpecificationError, match="exact evidence"):
        cs.select_lags(DATA, 2, prior=cs.priors.Hierarchical())


@pytest.mark.slow
@pytest.mark.parametrize("size", forecasts.PUBLISHED)
def test_the_papers_one_quarter_errors_are_matched_within_three_percent(size, data_folder):
    np.testing.assert_allclose(forecasts.over_published(size, cs.priors.Hierarchical())[0], 1, atol=0.03)

"""The marginal likelihood by way of an anchor, which a fit with a map of its modes uses."""

import numpy as np
import pytest
from scipy.special import betaln, logsumexp

import creditshocks as cs
from creditshocks.models.anchor import AnchoredSampler
from tests.economies import noise, quick, table, two_volatilities
from tests.models.jumping import POOLED, RULES, VOLATILITIES
from tests.models.oracles import evidence_of_paths


def anchored(model, monkeypatch, **arguments):
    bridged, log_ratios = [], AnchoredSampler.log_ratios
    monkeypatch.setattr(AnchoredSampler, "log_ratios", lambda *given: bridged.append(1) or log_ratios(*given))
    fit = quick(model, 10, tune=200)
    estimate = fit.log_evidence(**arguments)
    assert len(bridged) == 4
    return fit, estimate


def test_it_is_the_sum_over_all_paths_of_a_markov_chain(monkeypatch):
    data = table(two_volatilities(26)[0].to_numpy()[14:, :1])
    model = cs.MarkovSwitchingVAR(data, 1, prior=cs.priors.Conjugate(tightness=0.2, own_lag=0), transition_prior=(3, 1))
    paths = (np.arange(2**11)[:, None] >> np.arange(11)) & 1
    moves = [[((paths[:, :-1] == i) & (paths[:, 1:] == j)).sum(axis=1) for j in (i, 1 - i)] for i in range(2)]
    log_prior = np.log(0.5) + sum(betaln(3 + stays, 1 + leaves) - betaln(3, 1) for stays, leaves in moves)
    _, estimate = anchored(model, monkeypatch, draws=400)
    assert abs(estimate - logsumexp(log_prior + evidence_of_paths(model, paths))) < 0.2


LONG, SLOW = pytest.mark.long, [pytest.mark.long, pytest.mark.slow]
# CI runs every rule and every volatility once.
CASES = [
    pytest.param("mixture", "constant"),
    pytest.param("threshold", "by shock", marks=LONG),
    pytest.param("markov", "student t", marks=LONG),
    pytest.param("markov on a covariate", "episode", marks=LONG),
    pytest.param("smooth transition", "outliers", marks=LONG),
    *(pytest.param(rule, "constant", marks=SLOW) for rule in RULES if rule != "mixture"),
    *(pytest.param(rule, "outliers", marks=SLOW) for rule in ("threshold", "mixture")),
    pytest.param("markov", "by shock", marks=SLOW),
]


@pytest.mark.parametrize(("rule", "scales"), CASES)
def test_on_a_short_sample_it_agrees_with_tempering_the_regimes_too(rule, scales, monkeypatch):
    """There the regimes appear gradually, so both are right. A prior that is not normalised would part them."""
    fit, estimate = anchored(RULES[rule](prior=POOLED, volatility=VOLATILITIES[scales]), monkeypatch, draws=300)
    tempered = fit.log_evidence("tempering", draws=300)
    assert max(estimate.error, tempered.error) < 0.12
    assert abs(estimate - tempered) < 0.3


@pytest.mark.long
def test_so_it_does_with_three_regimes_that_must_be_stable(monkeypatch):
    model = cs.MixtureVAR(noise(14), 1, regimes=3, prior=POOLED, weight_covariates=["a"], stable=True)
    fit, estimate = anchored(model, monkeypatch, draws=300)
    assert abs(estimate - fit.log_evidence("tempering", draws=300)) < 0.3

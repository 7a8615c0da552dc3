"""Refits whose chains start where those of the refit before ended."""

import pytest

import creditshocks as cs
from creditshocks.diagnostics.backtest.refits import Refits
from tests.economies import assert_same_distribution, two_volatilities

DATA = two_volatilities(60)[0]
WARM = {
    "threshold": lambda: cs.ThresholdVAR(
        DATA, 1, threshold_variable="a", delay=(1, 2), volatility=cs.volatility.Common(covariates="b", outliers=True)
    ),
    "markov": lambda: cs.MarkovSwitchingVAR(DATA, 1),
    "mixture": lambda: cs.MixtureVAR(DATA, 1, volatility=cs.volatility.StudentT()),
    "smooth": lambda: cs.SmoothTransitionVAR(DATA, 1),
    "by shock": lambda: cs.VAR(DATA, 1, volatility=cs.volatility.Stochastic()),
}


@pytest.mark.long
@pytest.mark.parametrize("name", WARM)
def test_chains_that_start_from_the_last_refit_keep_what_they_learned_and_reach_the_new_posterior(name):
    """The window moves on from a calm spell into a turbulent one, so that the posterior moves too."""
    refits, fit = Refits(name, WARM[name](), {"draws": 150, "tune": 100, "chains": 4}, 1), None
    for count in range(19, 27, 2):
        earlier, fit = fit, refits.fit(count + 1, count // 10 - 1, earlier=fit)
    assert fit._settings.tune == 25
    learned = [[(chain.effort, len(chain.modes)) for chain in own._chains] for own in (earlier, fit)]
    assert learned[0] == learned[1] and (name == "by shock" or learned[1][0][1] > 1)
    afresh = refits.fit(26, 1)
    assert_same_distribution(fit.fitted()[:, :, -3:], afresh.fitted()[:, :, -3:])
    assert_same_distribution(fit.volatility()[:, :, -1], afresh.volatility()[:, :, -1])


def test_a_refit_with_a_new_term_is_tuned_afresh():
    refits = Refits("late", cs.VAR(DATA, 1, dummies=["1994Q2"]), {"draws": 5, "tune": 30, "chains": 1}, 1)
    assert [refits.fit(count + 1, earlier=refits.fit(count))._settings.tune for count in (55, 56, 57)] == [25, 30, 25]

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.data.sample import prepare_sample
from creditshocks.structural.identification.identify import identify
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import responses
from tests.structural.posteriors import IMPACT, KINDS, LAGS, flat, of_kind, repeated, simulate, table

DATA, SHOCKS = simulate()
OIL = table(np.random.default_rng(1).standard_normal(len(DATA)), ["oil"])


@pytest.mark.filterwarnings("ignore:.*explosive")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scheme", [cs.Cholesky(), cs.LongRun()])
def test_history_adds_up_to_the_data(kind, scheme):
    linear = flat(DATA, shape=(2, 6), exog=OIL, trend="ct", dummies=["1990Q1"], depth=3)
    history = identify(of_kind(linear, kind), scheme).historical_decomposition()
    assert list(history.component[3:]) == ["initial conditions", "const", "trend", "1990Q1", "oil"]
    assert_allclose(history.sum("component") - DATA.to_numpy()[3:], 0, atol=1e-10)


def test_true_parameters_give_back_the_true_shocks():
    reduced = repeated(prepare_sample(DATA, 2), np.c_[LAGS, np.full(3, 0.1)], IMPACT @ IMPACT.T)
    svar = cs.Structural(reduced, IMPACT[None, None, None], tuple(SHOCKS), "true")
    assert_allclose(svar.shocks()[0, 0], SHOCKS[2:])


def test_a_single_shock_contributes_its_shifted_response():
    factor = np.linalg.cholesky(IMPACT @ IMPACT.T)
    values = np.zeros((30, 3))
    values[10:] = 1.7 * responses(LAGS, factor, 19)[..., 1]
    sample = replace(prepare_sample(DATA[:30], 2, trend="n"), data=table(values, DATA.columns))
    svar = identify(ReducedForm.linear(sample, LAGS[None, None], (factor @ factor.T)[None, None]))
    history = svar.historical_decomposition()
    assert_allclose(history.sel(component="credit")[:, :, 8:], 1.7 * svar.irf(19).sel(shock="credit"), atol=1e-12)
    assert_allclose(history.drop_sel(component="credit"), 0, atol=1e-12)


def test_a_shock_named_like_a_term_keeps_both_components():
    history = identify(flat(DATA.rename(columns={"gdp": "const"}), shape=(1, 2))).historical_decomposition("rate")
    assert list(history.component) == ["const", "credit", "rate", "initial conditions", "const (term)"]


def test_an_explosive_draw_that_swamps_the_mean_is_kept_and_reported():
    reduced = flat(DATA, shape=(1, 20))
    reduced.lag_coefs[0, 3, 0] = np.c_[1.1 * np.eye(3), np.zeros((3, 3))]
    with pytest.warns(cs.errors.ConvergenceWarning, match="In 1 of 20 draws"):
        assert identify(reduced).historical_decomposition().sizes["draw"] == 20

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm

import creditshocks as cs
from creditshocks.errors import IdentificationWarning, SpecificationError
from creditshocks.structural.counterfactual import switch_again
from creditshocks.structural.history import structural_shocks
from creditshocks.structural.identification.identify import identify
from tests.structural.posteriors import KINDS, TRANSITION, flat, of_kind, point, simulate, switching, table

DATA = simulate()[0]
LINEAR = flat(DATA, shape=(2, 3))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shock_is", ["added", "fixed"])
def test_with_equal_regimes_the_response_is_the_linear_one(kind, shock_is):
    svar = identify(LINEAR if kind == "linear" else switching(LINEAR, kind, equal=True), cs.Generalized())
    options = {"horizon": 6, "cumulative": "gdp", "shocks": ["rate", "credit"], "size": ("rate", -0.25)}
    xr.testing.assert_allclose(svar.girf(**options, paths=6, shock_is=shock_is), svar.irf(**options))


def test_markov_responses_average_over_future_switches():
    reduced = switching(point(DATA, 1), "markov")
    svar = identify(reduced)
    girf = svar.girf(4, paths=40_000, probabilities=True, random_seed=0)[0, 0]
    for start in range(2):
        by_regime = svar.matrix[0, 0] * np.eye(2)[start][:, None, None]
        for horizon in range(5):
            assert_allclose(girf[start, horizon, :3], by_regime.sum(axis=0), atol=0.004)
            by_regime = reduced.lag_coefs[0, 0] @ np.einsum("jk,jab->kab", TRANSITION, by_regime)
    assert (girf.sel(response=["P(calm)", "P(stress)"]) == 0).all()


@pytest.mark.parametrize("size", [2.0, -0.5])
@pytest.mark.parametrize("shock_is", ["added", "fixed"])
def test_a_threshold_response_one_period_on_has_its_closed_form(size, shock_is):
    reduced, date = switching(point(DATA[["rate"]], 1), "threshold"), 40
    options = {"size": size, "shock_is": shock_is, "paths": 100_000, "probabilities": True, "random_seed": 0}
    girf = identify(reduced).girf(1, dates=reduced.sample.index[date], **options)[0, 0, 0, 1, :, 0]
    regime, coefs = reduced.weights[0, 0, date].argmax(), reduced.coefs[0, 0, :, 0]
    mean, deviation = coefs[regime] @ reduced.sample.regressors[date], reduced.covariance[0, 0, regime].item() ** 0.5

    def expected(mean, deviation):
        stress, density = norm.sf(0.4, mean, deviation), deviation**2 * norm.pdf(0.4, mean, deviation)
        above = np.array([mean * stress + density, stress])
        return np.array([coefs[0] @ ([mean, 1] - above) + coefs[1] @ above, 1 - stress, stress])

    shocked = expected(mean + size * deviation, deviation if shock_is == "added" else 1e-9)
    assert_allclose(girf, shocked - expected(mean, deviation), atol=0.006)


@pytest.mark.parametrize("kind", ["mixture", "blend"])
def test_the_shock_moves_the_weights(kind):
    reduced, date = switching(point(DATA), kind), 50
    svar = identify(reduced)
    girf = svar.girf(
        1, shocks="rate", dates=[reduced.sample.index[date]], paths=40_000, probabilities=True, random_seed=0
    )
    weights = reduced.weights[0, 0, date]
    matrix = np.tensordot(weights, svar.matrix[0, 0], 1)
    rate = weights @ reduced.coefs[0, 0, :, 2] @ reduced.sample.regressors[date]
    rate += np.linalg.norm(matrix[2]) * norm.ppf(np.linspace(0, 1, 2001)[1:-1])
    score = 1.5 * rate - 0.6 + 0.8 * (kind == "mixture") * reduced.memory[0, 0, date, 1]
    expected = (expit(score + 1.5 * matrix[2, 2]) - expit(score)).mean()
    assert girf.sel(response="P(stress)", horizon=1).item() == pytest.approx(expected, abs=0.002)


def test_a_starting_regime_averages_its_own_dates():
    reduced = switching(point(DATA), "threshold")
    svar, dates = identify(reduced), reduced.sample.index[reduced.weights[0, 0, :, 1] == 1]
    by_regime = svar.girf(3, regimes="stress", paths=40_000, random_seed=0)
    assert_allclose(
        by_regime[0, 0, 0], svar.girf(3, dates=dates, paths=20_000, random_seed=1).mean("time")[0, 0], atol=0.01
    )


def test_common_random_numbers_leave_no_noise_without_a_shock():
    svar = identify(switching(LINEAR, "mixture"))
    assert (svar.girf(5, size=0, paths=4) == 0).all()
    xr.testing.assert_identical(*(svar.girf(5, paths=4, random_seed=1) for _ in range(2)))


def test_the_overall_response_weights_regimes_by_their_share():
    svar = identify(switching(LINEAR, "mixture"))
    irf, shares = svar.irf(3), svar.reduced.weights.mean(axis=2)
    assert_allclose(svar.overall(irf), np.einsum("cdk,cdk...->cd...", shares, irf))
    with pytest.raises(SpecificationError, match="each regime"):
        svar.overall(irf.sel(regime="calm"))


def test_an_outside_variable_sets_the_regimes_whatever_the_shock():
    outside = table(np.sin(np.arange(len(DATA))), ["vix"])
    reduced = switching(point(DATA, 1, outside=outside, depth=1), "threshold")
    svar = identify(reduced)
    assert svar.girf(4, paths=2).attrs["histories"] == "1980Q2 to 2009Q1"
    with pytest.raises(SpecificationError, match="Pass `outside`"):
        svar.girf(2, dates="2009Q4")
    girf = svar.girf(2, dates="2009Q4", outside=pd.Series([9.0], pd.PeriodIndex(["2010Q1"], freq="Q")))
    assert_allclose(girf[0, 0, 0, 2], reduced.lag_coefs[0, 0, 1] @ girf[0, 0, 0, 1].to_numpy())


def test_exogenous_regressors_are_needed_only_where_they_can_move_the_regime():
    linear = point(DATA, exog=table(np.cos(np.arange(len(DATA))), ["oil"]))
    assert identify(switching(linear, "markov")).girf(4, dates="2009Q4").shape == (1, 1, 1, 5, 3, 3)
    svar = identify(switching(linear, "threshold"))
    assert svar.girf(4).attrs["histories"].endswith("2008Q4")
    with pytest.raises(SpecificationError, match="Pass `exog`"):
        svar.girf(4, dates="2009Q4")


def test_an_empty_regime_is_reported():
    reduced = switching(LINEAR, "markov")
    reduced.weights[0, 0] = [1, 0]
    svar = identify(reduced)
    with pytest.warns(IdentificationWarning, match="1 of 6 draws"):
        assert_allclose(svar.girf(2, paths=2).sel(horizon=0), svar.impact)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"regimes": "stres"}, "Did you mean 'stress'"),
        ({"regimes": "calm", "dates": "1990Q1"}, "not from both"),
        ({"dates": "1970Q1"}, "outside the sample"),
        ({"paths": 0}, "paths"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(SpecificationError, match=message):
        identify(switching(LINEAR, "threshold")).girf(**arguments)


@pytest.mark.parametrize("kind", KINDS)
def test_a_counterfactual_on_fixed_regimes_removes_the_shocks_parts(kind):
    svar = identify(of_kind(LINEAR, kind))
    kept = svar.historical_decomposition().drop_sel(component=["gdp", "rate"]).sum("component")
    assert_allclose(svar.counterfactual(["gdp", "rate"], switch=False), kept, atol=1e-12)


@pytest.mark.parametrize("kind", ["threshold", "mixture", "blend"])
def test_a_switching_counterfactual_without_a_null_shock_is_the_data(kind):
    svar = identify(switching(LINEAR, kind), cs.Signs({"s": {"gdp": "+"}}), random_seed=0)
    reduced, off = svar.reduced, np.zeros((118, 3), bool)
    off[10, 0] = True
    shocks = structural_shocks(reduced, svar.matrix)
    shocks[:, :, 10, 0] = 0.0
    paths = np.tile(DATA.to_numpy()[2:], (*reduced.shape, 1, 1))
    paths[:, :, 11:] = np.nan
    paths = switch_again(reduced, paths, svar.matrix, shocks, off, 1, np.random.default_rng(0))
    assert_allclose(paths - DATA.to_numpy()[2:], 0, atol=1e-9)


def test_a_counterfactual_picks_the_regime_from_the_altered_series():
    reduced = switching(point(DATA), "threshold")
    svar = identify(reduced)
    shocks, path = svar.shocks().to_numpy()[0, 0], DATA.to_numpy().copy()
    shocks[38:79, 2] = 0
    for t in range(2, len(path)):
        regime = int(path[t - 1, 2] > 0.4)
        path[t] = (
            reduced.coefs[0, 0, regime] @ np.r_[path[t - 1], path[t - 2], 1] + svar.matrix[0, 0, regime] @ shocks[t - 2]
        )
    assert_allclose(svar.counterfactual("rate", start="1990Q1", end="2000Q1")[0, 0], path[2:], atol=1e-9)

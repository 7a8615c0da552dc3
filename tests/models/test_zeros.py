"""`zero=` on every model."""

import numpy as np
import pandas as pd
import pytest

import creditshocks as cs
from creditshocks.errors import DataNotice, SpecificationError
from tests.economies import assert_mean, assert_same_distribution, noise, posterior, quick

DATA, BLOCK = noise(60, 3), cs.BlockExogenous(["a", "b"])
PANEL = {"US": DATA, "EA": noise(60, 2, seed=1)}
WEIGHTS = pd.DataFrame(1 - np.eye(2), list(PANEL), list(PANEL))


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (cs.VAR, {}),
        (cs.ThresholdVAR, {"threshold_variable": "c", "prior": cs.priors.Horseshoe()}),
        (cs.MarkovSwitchingVAR, {}),
        (cs.MixtureVAR, {}),
        (cs.SmoothTransitionVAR, {}),
    ],
)
@pytest.mark.usefixtures("trusted_files")
def test_a_domestic_shock_never_reaches_an_exogenous_block(model, arguments, tmp_path):
    fit = cs.load(quick(model(DATA, 2, zero=BLOCK, **arguments), 10, tune=10).to_netcdf(tmp_path / "fit.nc"))
    irf = fit.extend(2, progressbar=False).identify().irf(6)
    assert (irf.sel(shock="c", response=["a", "b"]) == 0).all() and (irf.sel(shock="a") != 0).all()
    assert "4 coefficients fixed at zero" in repr(fit)


def test_the_blocks_own_equations_have_the_posterior_of_a_var_of_the_block():
    """Under a flat prior the likelihood factors into the block's and the rest's given it."""
    coefs = posterior(quick(cs.VAR(DATA, 1, zero=BLOCK, prior=cs.priors.Flat()), 3000))["lag_coefs"][:, :, 0, :2, :2]
    x = np.c_[DATA.to_numpy()[:-1, :2], np.ones(59)]
    assert_mean(coefs, np.linalg.lstsq(x, DATA.to_numpy()[1:, :2])[0][:2].T)


def test_a_moving_threshold_with_zeros_has_the_posterior_that_enumeration_gives():
    zero = {"low": [(name, "b") for name in "ab"]}
    model = cs.ThresholdVAR(
        noise(30), 1, threshold_variable="a", trim=0.3, zero=zero, prior=cs.priors.Conjugate(own_lag=0)
    )
    exact, moved = (posterior(quick(model, 1000, mixing=mixing)) for mixing in ("exact", "local"))
    assert (moved["lag_coefs"].sel(regime="low", series="b") == 0).all()
    for name in ("threshold", "lag_coefs"):
        assert_same_distribution(exact[name], moved[name])


def test_a_block_that_is_not_first_gets_a_notice():
    with pytest.warns(DataNotice, match="not first"):
        cs.VAR(DATA, 1, zero=[cs.BlockExogenous("b"), ("a", "const")])


def test_a_global_vars_zeros_hold_wherever_the_variables_are(tmp_path):
    own = {"EA": cs.Country(zero=[("a", "b*")])}
    for countries in (None, own):
        model = cs.GlobalVAR(PANEL, WEIGHTS, 1, zero=[("a", "c"), ("b", "a*", 0)], countries=countries)
        draws = posterior(cs.load(quick(model, 5, tune=5).to_netcdf(tmp_path / "fit.nc")))
        zeros = (draws["foreign_coefs"] == 0).all(["chain", "draw"]).sel(country_variable=["a", "b"]).to_series()
        expected = {(0, "EA.a", "b"), (1, "EA.a", "b")} if countries else {(0, "EA.b", "a")}
        assert set(zeros.index[zeros]) == {(0, "US.b", "a"), *expected}
        assert (draws["domestic_coefs"].sel(equation="US.a", country_variable="c") == 0).all()


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (lambda: cs.VAR(DATA, 1, zero=cs.BlockExogenous(list("abc"))), "every series"),
        (lambda: cs.VAR(DATA, 1, zero=cs.BlockExogenous("aa")), "Did you mean 'a'"),
        (lambda: cs.BlockExogenous([]), "one or more"),
        (lambda: cs.VAR(DATA, 1, zero=("a", "b")), "lists tuples"),
        (lambda: cs.VAR(DATA, 1, zero={"low": [("a", "b")]}), "lists tuples"),
        (lambda: cs.VAR(DATA, 1, zero=[("a", "b", 2)]), "names 2"),
        (lambda: cs.VAR(DATA, 1, zero=BLOCK, prior=cs.priors.Conjugate()), "same regressors"),
        (lambda: cs.GlobalVAR(PANEL, WEIGHTS, zero=[("a", "d")]), "names 'd'"),
        (lambda: cs.GlobalVAR(PANEL, WEIGHTS, countries={"EA": cs.Country(zero=[("a", "c")])}), "'EA'.*names 'c'"),
        (lambda: cs.GlobalVAR(PANEL, WEIGHTS, form="ecm", zero=[("a", "b")]), "form='varx'"),
    ],
)
def test_bad_input(request_, words):
    with pytest.raises(SpecificationError, match=words):
        request_()

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import creditshocks as cs
from creditshocks.compat import groups_of
from creditshocks.diagnostics.relabel import permute
from creditshocks.errors import ImproperPriorError, SpecificationError
from creditshocks.studies.accelerator import label_like
from tests.studies.regime_fits import DATA, SHORT, fitted


def test_a_simulated_accelerator_is_found_and_is_not_the_prior_s():
    result = cs.financial_accelerator(fitted("mixture"), credit="spread", prior_draws=300, random_seed=1)
    assert result.crisis == "crisis"
    assert (result.table["posterior"] > 0.97).all()
    assert result.table["prior"].between(0.15, 0.7).all()
    # A quarter of the true coefficients, -0.5 and -2.
    assert_allclose(result.peaks()["peak"], [-0.125, -0.5], atol=0.1)
    assert (result.peaks()["peak_horizon"] == 1).all()
    assert "crisis is 'crisis'" in repr(result)


def test_the_conditions_are_the_slope_s_sign_and_the_order_of_the_troughs():
    fit = fitted("mixture")
    result = cs.financial_accelerator(fit, credit="rate", output="spread", cumulative=True, horizon=6, prior_draws=0)
    rises = fit.idata.posterior["weight_coefs"].sel(regime="crisis", covariate="rate").data > 0
    troughs = fit.identify().irf(6, True, size={"rate": 0.25}).sel(shock="rate", response="spread").min("horizon").data
    harder = troughs[..., 1] < troughs[..., 0]
    assert 0 < harder.mean() < 1 and 0 < rises.mean() < 1
    assert_array_equal(result.posterior["holds"], np.stack([rises, harder, rises & harder], axis=-1))
    assert list(result.table) == ["posterior", "error"]


def test_signs_and_the_crisis_regime_can_be_turned_over():
    options = {"credit": "spread", "prior_draws": 0}
    for change in ({"worse_credit": "-"}, {"crisis": "normal"}):
        assert cs.financial_accelerator(fitted("mixture"), **options, **change).table["posterior"].iloc[0] == 0
    mirrored = fitted("mixture").model.replace(data=DATA.assign(gdp=-DATA["gdp"])).fit(**SHORT, progressbar=False)
    result = cs.financial_accelerator(mirrored, **options, worse_output="+")
    assert_allclose(result.peaks()["peak"], [0.125, 0.5], atol=0.1)


def test_resampled_draws_keep_their_own_weight_effect():
    fit, signs = fitted("mixture"), cs.Signs({"tightening": {"rate": "+", "gdp": "-"}})
    plain = cs.financial_accelerator(fit, credit="spread", prior_draws=0).posterior["weight_effect"].data
    signed = cs.financial_accelerator(fit, signs, credit="spread", policy="tightening", prior_draws=0, random_seed=1)
    source = signed.posterior["source_draw"].data
    assert_array_equal(signed.posterior["weight_effect"], np.take_along_axis(plain, source, axis=1))


@pytest.mark.parametrize("rule", [{}, {"by": "variance", "series": "rate", "descending": True}])
def test_the_prior_s_labelling_is_the_posterior_s(rule):
    fit = fitted("mixture").relabel(**rule)
    posterior = groups_of(fit.idata)["posterior"]
    swaps = np.random.default_rng(0).integers(2, size=(2, 100))
    shuffled = permute(posterior, swaps, [by_dim for by_dim, _ in fit.model.engine.rule.permutations])
    assert_array_equal(label_like(fit, shuffled).idata.posterior["lag_coefs"], posterior["lag_coefs"])


@pytest.mark.parametrize(
    "options",
    [{"credit": "gdp"}, {"output": "y"}, {"rate": "i"}, {"policy": "mp"}, {"crisis": 1}, {"worse_credit": "up"}],
)
def test_a_bad_argument_is_named(options):
    with pytest.raises(SpecificationError, match=f"`{next(iter(options))}`"):
        cs.financial_accelerator(fitted("mixture"), **({"credit": "spread", "prior_draws": 0} | options))


def test_other_models_permuted_labels_and_a_flat_prior_are_refused():
    model, brief = fitted("mixture").model, SHORT | {"draws": 5, "tune": 0, "progressbar": False}
    with pytest.raises(SpecificationError, match="MixtureVAR"):
        cs.financial_accelerator(fitted("threshold"), credit="spread")
    with pytest.raises(SpecificationError, match="relabel"):
        cs.financial_accelerator(model.fit(**brief, relabel=False), credit="spread")
    with pytest.raises(ImproperPriorError, match="prior_draws=0"):
        cs.financial_accelerator(model.replace(prior=cs.priors.Flat()).fit(**brief), credit="spread")

"""Identification by variances: the impact matrix, its labels, and the verdict on each shock."""

import numpy as np
import pytest

import creditshocks as cs
from creditshocks.errors import IdentificationError, IdentificationWarning, SpecificationError
from creditshocks.structural.identification.heteroskedastic import common_labels
from tests.economies import quick, table

SAMPLE = ("chain", "draw")
IMPACT = np.array([[1.0, -0.5, 0.3], [0.6, 1.0, -0.4], [0.2, 0.5, 1.0]])


def fitted(later, block=None, rows=600):
    """The shocks' deviations go from one to ``later`` halfway."""
    shocks = np.random.default_rng(0).standard_normal((rows, 3))
    shocks[rows // 2 :] *= later
    data = table(shocks @ IMPACT.T)
    block = block or cs.volatility.Breaks(data.index[rows // 2])
    return quick(cs.VAR(data, 1, prior=cs.priors.Minnesota(own_lag=0), volatility=block), 200)


@pytest.fixture(scope="module")
def fit():
    return fitted([4, 1, 0.25])


@pytest.mark.filterwarnings("error")
def test_the_impact_is_the_one_that_makes_both_spells_covariances_diagonal(fit):
    svar = fit.identify(cs.Heteroskedastic(), at="1985Q1")
    errors = fit.residuals().mean(SAMPLE).data
    first, second = np.cov(errors[:299].T), np.cov(errors[299:].T)
    ratios, vectors = np.linalg.eig(second @ np.linalg.inv(first))
    vectors = vectors[:, np.argsort(-ratios)]
    vectors *= np.sign(np.diag(vectors)) / np.sqrt(np.diag(vectors.T @ np.linalg.solve(first, vectors)))
    assert (np.abs(svar.impact.mean(SAMPLE) - vectors) < 0.5 * svar.impact.std(SAMPLE)).all()
    assert svar.shock_names == ("a", "b", "c") and (svar.strength["identified"] == "yes").all()
    assert "contrast" in repr(svar)


def test_stochastic_volatility_finds_the_same_shocks(fit):
    one, other = (
        each.identify(cs.Heteroskedastic()).shocks().mean(SAMPLE).data
        for each in (fit, fitted([4, 1, 0.25], cs.volatility.Stochastic()))
    )
    assert np.diag(np.corrcoef(one.T, other.T), 3).min() > 0.98


def test_shocks_whose_variances_move_together_are_reported():
    with pytest.warns(IdentificationWarning, match="tell '[bc]' from '[bc]'"):
        strength = fitted([4, 1, 1]).identify(cs.Heteroskedastic()).strength
    assert strength.loc["a", "identified"] == "yes" and "yes" not in strength["identified"][1:].tolist()
    assert strength["nearest"][1:].tolist() == ["c", "b"]
    assert strength["contrast"].iloc[0] > 4 * strength["contrast"].iloc[1]


def test_any_switching_of_order_and_sign_is_undone():
    rng = np.random.default_rng(0)
    # Two shocks explain the first series best, so no rule for one draw alone could sort them.
    true = np.array([[1.0, 0.95, 0.1], [0.6, -0.6, 0.9], [0.1, 0.1, 1.0]]) + 0.08 * rng.standard_normal(
        (2, 200, 1, 3, 3)
    )
    results = []
    for _ in range(2):
        shuffle = rng.random((2, 200, 1, 1, 3)).argsort(axis=-1)
        mixed = np.take_along_axis(true, shuffle, axis=-1) * rng.choice([-1, 1], shuffle.shape)
        order, signs = common_labels(mixed)
        results.append(np.take_along_axis(mixed, order[:, :, None, None], axis=-1) * signs[:, :, :, None])
    np.testing.assert_array_equal(*results)
    assert results[0].std(axis=(0, 1)).max() < 0.1


@pytest.mark.filterwarnings("error")
def test_signs_name_and_sign_the_shocks_without_discarding_draws(fit):
    plain = fit.identify(cs.Heteroskedastic())
    named = fit.identify(cs.Heteroskedastic(), cs.Signs({"a": {"a": "+", "b": "-", "c": "-"}}))
    assert named.shock_names == ("a", "a (other)", "c") and named.strength.loc["a", "signs met"] > 0.95
    np.testing.assert_array_equal(named.impact, plain.impact[..., [1, 0, 2]] * [-1, 1, 1])


def test_signs_that_fit_no_shock_or_several_are_reported(fit):
    with pytest.raises(IdentificationError, match="meet the signs of 'x'"):
        fit.identify(cs.Heteroskedastic(), cs.Signs({"x": {"a": "+", "b": "+", "c": "-"}}))
    with pytest.warns(IdentificationWarning, match="do not single out 'x'"):
        fit.identify(cs.Heteroskedastic(), cs.Signs({"x": {"a": "+", "c": "+"}}))
    with pytest.raises(IdentificationError, match="no zeros"):
        fit.identify(cs.Heteroskedastic(), cs.Signs({"x": {"a": "+", "c": "0"}}))
    with pytest.raises(SpecificationError, match="do not combine"):
        fit.identify(cs.Heteroskedastic(), cs.Cholesky())

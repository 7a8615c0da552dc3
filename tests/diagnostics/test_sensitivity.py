import numpy as np
import pandas as pd
import pytest
from scipy import stats

import creditshocks as cs
from creditshocks import compat
from creditshocks.diagnostics import prior_sensitivity
from creditshocks.diagnostics.sensitivity import log_densities
from creditshocks.errors import ImproperPriorError, SpecificationError
from tests.economies import credit, noise, posterior, quick

DATA = credit(30)


def exact_slope(series, tightness, power, likelihood_power=1.0):
    """The Student t posterior of an AR(1) slope without a constant, under the conjugate prior centred on one.

    ``power`` divides the slope's prior variance. The error variance is inverse Gamma(3 / 2, s^2 / 2).
    """
    x, y = series[:-1] / series.std(), series[1:] / series.std()
    own = ((y - x * (x @ y) / (x @ x)) ** 2).sum() / (len(y) - 1)
    ridge, w = power * own / tightness**2, likelihood_power
    precision = ridge + w * x @ x
    mean = (ridge + w * x @ y) / precision
    squares, freedom = own + w * y @ y + ridge - precision * mean**2, 3 + w * len(y)
    return stats.t(freedom, mean, np.sqrt(squares / freedom / precision))


def exact_distance(first, second, grid):
    """The cumulative Jensen-Shannon distance over ``grid``, from whichever end makes it larger."""
    found = []
    for p, q in [(first.cdf(grid), second.cdf(grid)), (first.sf(grid), second.sf(grid))]:
        found.append(np.sqrt((p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))).sum() / (p + q).sum()))
    return max(found)


@pytest.mark.parametrize(("tightness", "diagnosis"), [(0.1, "prior and data pull"), (5.0, "robust")])
def test_scaling_has_its_exact_effect_in_a_conjugate_autoregression(tightness, diagnosis):
    series = DATA["gdp"]
    prior = cs.priors.Conjugate(tightness=tightness, own_lag=1)
    fit = quick(cs.VAR(series, 1, trend="n", prior=prior), 10_000, tune=0, cores=1)
    irf = fit.identify().irf(1, size=("gdp", 1.0))
    found, draws = prior_sensitivity(fit, irf), irf.sel(horizon=1)
    grid = np.linspace(float(draws.min()), float(draws.max()), 2000)
    for scaled, powers in {"coefficients": (1.001, 1), "likelihood": (1, 1.001)}.items():
        before, after = (exact_slope(series.to_numpy(), tightness, *own) for own in [(1, 1), powers])
        exact = np.array([exact_distance(before, after, grid), (after.mean() - before.mean()) / before.std()])
        ours = [own.sel(scaled=scaled, horizon=1).item() for own in (found.distance, found.shift)]
        assert ours == pytest.approx(exact / np.log2(1.001), rel=0.06, abs=0.015)
    assert not found.distance.sel(horizon=0).any(), "the normalised impact cannot move"
    assert found.table[["horizon", "diagnosis"]].to_numpy().tolist() == [[1, diagnosis]]
    assert found.noise.max() < 0.02


def test_arviz_and_the_computation_for_its_older_release_agree():
    stats_package = pytest.importorskip("arviz_stats")
    rng = np.random.default_rng(0)
    normal = rng.standard_normal((4, 500, 3))
    draws, density = np.concatenate([normal, np.exp(normal)], axis=-1), -((normal - [0, 1, 3]) ** 2).sum(axis=-1)
    # ArviZ 1 takes log-likelihoods here, which are minus the log-weights.
    smoothed = [stats_package.base.array_stats.psislw((1 - power) * density.ravel())[0] for power in compat.POWERS]
    by_hand = compat.power_scaling_by_hand(draws, [np.exp(own) for own in smoothed])
    np.testing.assert_allclose(by_hand, compat.power_scaling(draws, density), rtol=0.01)


def test_a_prior_that_the_data_cannot_move_decides():
    model = cs.VAR(noise(20), 1, prior=cs.priors.Minnesota(tightness=0.005, own_lag=0))
    fit = quick(model, 1000)
    found = prior_sensitivity(fit, posterior(fit)["lag_coefs"])
    assert set(found.table["diagnosis"]) == {"prior decides"}
    assert "4 of 4 rows" in repr(found)
    assert prior_sensitivity(fit, posterior(fit)["lag_coefs"].sum(["lag", "equation", "series"])).table.shape[0] == 1


def test_the_hierarchy_is_scaled_at_its_top_and_in_its_standard_normals():
    fit = quick(cs.MarkovSwitchingVAR(DATA, 1, prior=cs.priors.NormalGamma(triangular=True)), 50, tune=5)
    found, draw = log_densities(fit), posterior(fit).isel(chain=1, draw=7)
    shapes = np.append(draw["coef_shape"], draw["factor_shape"])
    expected = {
        "coefficients": stats.norm.logpdf(draw["coef_raw"]).sum(),
        "shrinkage": stats.gamma.logpdf(np.append(draw["coef_global"], draw["factor_global"]), 2, scale=5).sum()
        + (stats.gamma.logpdf(shapes, 2, scale=0.5) - stats.gamma.logsf(0.05, 2, scale=0.5)).sum(),
        "regimes": stats.beta.logpdf(np.diag(draw["transition"]), 8, 1).sum(),
        "likelihood": fit.idata.log_likelihood["y"][1, 7].sum().item(),
    }
    assert {name: found[name][1, 7] for name in expected} == pytest.approx(expected)
    parts = ("coefficients", "covariance", "shrinkage", "regimes")
    np.testing.assert_allclose(found["prior"], sum(found[name] for name in parts))


def test_resampled_draws_keep_their_own_prior_density():
    fit = quick(cs.VAR(DATA, 1, prior=cs.priors.Conjugate(tightness=0.1)), 500)
    plain = fit.identify().irf(1)
    order = np.random.default_rng(0).permutation(500)
    shuffled = plain.copy(data=plain.to_numpy()[:, order])
    shuffled = shuffled.assign_coords(source_draw=(("chain", "draw"), [order, order]))
    np.testing.assert_allclose(prior_sensitivity(fit, shuffled).shift, prior_sensitivity(fit, plain).shift, atol=1e-12)
    signed = fit.identify(cs.Signs({"credit": {"gdp": "-", "spread": "+"}}), random_seed=1).irf(1)
    assert prior_sensitivity(fit, signed).distance.dims == ("scaled", "horizon", "response", "shock")


MODELS = {
    "threshold": (lambda: cs.ThresholdVAR(DATA, 1, threshold_variable="spread"), False),
    "threshold prior": (lambda: cs.ThresholdVAR(DATA, 1, threshold_variable="gdp", threshold_prior=(4, 0.2)), True),
    "mixture": (lambda: cs.MixtureVAR(DATA, 1), True),
    "smooth transition": (lambda: cs.SmoothTransitionVAR(DATA, 1), True),
}


@pytest.mark.parametrize("name", MODELS)
def test_regime_models_get_a_row_for_each_regime(name):
    build, has_rule_prior = MODELS[name]
    fit = quick(build(), 60, tune=10)
    found = prior_sensitivity(fit, fit.identify().irf(1, shocks="spread"))
    assert found.table.index.names == ["regime", "response", "shock"]
    assert ("regimes" in found.table) == has_rule_prior
    assert np.isfinite(found.distance).all()
    assert "Monte Carlo error alone" in found._repr_html_()


def test_what_cannot_be_scaled_is_refused_with_a_reason():
    model = cs.VAR(DATA, 1, prior=cs.priors.Conjugate())
    fit, world = quick(model), cs.GlobalVAR({"A": DATA}, pd.DataFrame([[0.0]], ["A"], ["A"]))
    irf = fit.identify().irf(1)
    with pytest.raises(ImproperPriorError):
        prior_sensitivity(quick(model.replace(prior=cs.priors.Flat())))
    for arguments, reason in [
        ((model,), "must be a fit"),
        ((quick(model, omit="all"),), "omit"),
        ((quick(model, 10),), "at least 100"),
        ((quick(model, 60), irf), "this fit"),
        ((fit, irf.mean("draw")), "draw"),
        ((fit, irf * np.nan), "not finite"),
        ((fit, irf * 0), "same in every draw"),
        ((quick(world, 5),), r"country\(name\)"),
    ]:
        with pytest.raises(SpecificationError, match=reason):
            prior_sensitivity(*arguments)
    assert len(prior_sensitivity(quick(world.country("A"))).table) == 4

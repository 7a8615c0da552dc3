"""What follows from a volatility: scores, responses, forecasts, warnings, files and errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats
from scipy.special import logsumexp

import creditshocks as cs
from creditshocks.errors import ConvergenceWarning, FileFormatError, IdentificationError, SpecificationError
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.identification.identify import identify
from creditshocks.structural.reduced_form import ReducedForm
from tests.economies import assert_mean, assert_same_distribution, noise, posterior, quick

volatility, SAMPLE = cs.volatility, ("chain", "draw")
DATA = noise(48) * np.where(np.arange(48)[:, None] < 36, 1, [5, 1])
DATA.iloc[20] *= 6
BLOCKS = {
    "student t": volatility.StudentT(),
    "episode": volatility.Episode("1991Q1"),
    "common": volatility.Common(outliers=True),
    "stochastic": volatility.Stochastic(outliers=True),
    "breaks": volatility.Breaks("1989"),
}
OPTIONS = {"prior": cs.priors.Minnesota(own_lag=0)}


@pytest.fixture(scope="module")
def fits():
    return {name: quick(cs.VAR(DATA, 1, volatility=block, **OPTIONS), 600) for name, block in BLOCKS.items()}


def one_draw(fit, copies=1):
    return {name: value[:1, :1].repeat(copies, axis=1) for name, value in fit._values.items()}


def test_student_ts_pointwise_likelihood_is_the_multivariate_t(fits):
    fit = fits["student t"]
    draw = posterior(fit).isel(chain=0, draw=0)
    exact = stats.multivariate_t(shape=draw["covariance"].data, df=draw["degrees_of_freedom"].item())
    np.testing.assert_allclose(fit.idata.log_likelihood["y"][0, 0], exact.logpdf(fit.residuals()[0, 0]))


def test_an_episodes_single_dates_have_their_scale_integrated_out(fits):
    fit = fits["episode"]
    covariance, errors = posterior(fit)["covariance"].data[0, 0], fit.residuals().data[0, 0]
    first = integrate.quad(lambda s: stats.multivariate_normal.pdf(errors[43], cov=s**2 * covariance) / s**2, 1, np.inf)
    last = (fit.volatility()[0, 0, -1, 0].item() ** 2 / covariance[0, 0]) * covariance
    expected = [np.log(first[0]), stats.multivariate_normal.logpdf(errors[-1], cov=last)]
    np.testing.assert_allclose(fit.idata.log_likelihood["y"][0, 0, [43, -1]], expected, rtol=1e-6)


@pytest.mark.long
def test_the_joint_filter_of_regime_and_volatility_is_the_mean_over_the_volatilitys_paths():
    block, rng = volatility.Common(outliers=True, outlier_prior=(20, 100)), np.random.default_rng(0)
    fit = quick(cs.MarkovSwitchingVAR(noise(9), 1, volatility=block, **OPTIONS), 4, relabel=False)
    engine, values, count = fit.model.engine, one_draw(fit, 400_000), 400_000
    values |= block.from_raw(values | {"log_variance_raw": rng.standard_normal((1, count, 8))})
    shares = 2.0 ** (-np.arange(11) / 2)
    sizes = rng.choice(np.arange(1, 12), (1, count, 8), p=shares / shares.sum())
    values["outlier"] = sizes * (rng.random(sizes.shape) < values["outlier_rate"][0, 0])
    given = engine.infer_regimes(values)
    so_far = given.pointwise[0].cumsum(axis=-1)
    weights = np.exp(so_far - logsumexp(so_far, axis=0))
    gaps = fit.idata.log_likelihood["y"][0, 0].cumsum() - logsumexp(so_far, axis=0, b=1 / count)
    errors = np.sqrt(np.square(weights).sum(axis=0) - 1 / count)
    assert (np.abs(gaps) < 4 * errors).all() and errors.max() < 0.03
    filtered = np.einsum("dt,dtk->tk", weights, given.filtered[0])
    np.testing.assert_allclose(fit.regime_probabilities("filtered")[0, 0], filtered, atol=0.015)


@pytest.mark.parametrize(
    ("kind", "line_end"), [(cs.MarkovSwitchingVAR, "switching: intercepts, lags"), (cs.MixtureVAR, "shared covariance")]
)
def test_hidden_regimes_share_their_covariance_if_each_shock_has_a_volatility(kind, line_end):
    model = kind(DATA, 1).replace(volatility=BLOCKS["stochastic"])
    assert any(line.endswith(line_end) for line in repr(model).splitlines())
    covariance = posterior(quick(model, 5))["covariance"]
    np.testing.assert_array_equal(covariance.isel(regime=0), covariance.isel(regime=1))
    assert model.replace(volatility=BLOCKS["common"]).engine.parameters.pools == 2


@pytest.mark.long
@pytest.mark.parametrize("shift", [-12, 12])
def test_the_regime_whose_dates_are_calmer_then_comes_first(shift):
    is_loud = np.arange(80)[:, None] >= 50
    data = noise(80) * np.where(is_loud, 3, 1) + shift * is_loud
    # The lags are held near zero, or they would explain the shift.
    no_lags = cs.priors.Minnesota(own_lag=0, tightness=0.01)
    model = cs.MarkovSwitchingVAR(data, 1, switching="intercepts", volatility=volatility.Stochastic(), prior=no_lags)
    second = quick(model, 100, tune=200).regime_probabilities().mean(SAMPLE).isel(regime=1)
    assert second[:45].mean() < 0.3 and second[55:].mean() > 0.7


@pytest.mark.parametrize("name", ["student t", "common", "stochastic"])
@pytest.mark.long
def test_a_dates_prediction_has_not_seen_that_date(fits, name):
    fit = fits[name]
    predicted = fit.to_arviz(groups="posterior_predictive", random_seed=1).posterior_predictive["y"]
    spread = abs(predicted - fit.fitted()).median(SAMPLE)[19]
    assert (spread < 0.4 * fit.volatility().median(SAMPLE)[19]).any()


@pytest.mark.parametrize("name", BLOCKS)
def test_responses_are_at_typical_volatility_or_at_a_date(fits, name):
    fit = fits[name]
    typical, dated = fit.identify().irf(2), fit.identify(at="1991Q2").irf(2)
    assert (typical.attrs["volatility"], dated.attrs["volatility"]) == ("typical", "1991Q2")
    size = np.sqrt((dated.sel(horizon=0) ** 2).sum("shock"))
    np.testing.assert_allclose(size, fit.volatility().sel(time="1991-04-01"))
    assert (dated.sel(horizon=0, response="a", shock="b") == 0).all()
    summary = fit.summary().loc["residual sd"]["median"]
    np.testing.assert_allclose(summary.iloc[0], typical.sel(horizon=0, response="a", shock="a").median())
    history = fit.identify(at="1991").historical_decomposition()
    assert history.attrs["volatility"] == "1991Q1 to 1991Q4"
    np.testing.assert_allclose(history.sum("component")[1, 7], DATA[1:], atol=1e-8)


@pytest.mark.parametrize("name", BLOCKS)
def test_residuals_over_their_volatility_are_the_quantile_residuals(fits, name):
    fit = fits[name]
    np.testing.assert_allclose(fit.residuals() / fit.volatility(), fit.quantile_residuals(), atol=1e-7)


def test_forecasts_carry_each_volatility_forward(fits):
    """With the coefficients at zero and the covariance whitened, a forecast is the scale times a standard normal."""

    def shocks(name):
        reduced = fits[name].reduced_form
        paths = forecast(replace(reduced, coefs=0 * reduced.coefs), 3, random_seed=1).data
        values = fits[name]._values
        impact = np.linalg.cholesky(values["covariance"]) @ values.get("rotation", np.eye(2))
        return np.linalg.solve(impact, paths.mT), values

    white, values = shocks("student t")
    assert_mean(stats.t.cdf(np.abs(white), values["degrees_of_freedom"][..., None, None]), [0.75] * 6)
    white, values = shocks("episode")
    left = (values["episode_scale"][..., 2:] - 1) * values["episode_decay"][..., None] ** np.arange(2, 5)
    assert_mean((white / (1 + left[:, :, None])) ** 2, [1] * 6)
    white, values = shocks("breaks")
    assert_mean(white**2 / np.exp(values["log_variance"][..., -1:]), [1] * 6)
    white, values = shocks("stochastic")
    mean = values["log_variance"][..., -1:] * values["volatility_persistence"][..., None] ** np.arange(1, 4)
    jump = np.average(np.arange(2, 13), weights=2.0 ** (-np.arange(11) / 2)) * np.log(2) * values["outlier_rate"]
    surprise = np.log(white**2) + 1.27036 - mean - jump[..., None, None]
    assert_mean(surprise, [0] * 6)


def test_simulated_log_variances_have_the_autoregressions_moments():
    block, rng = volatility.Common(), np.random.default_rng(0)
    values = {"volatility_persistence": np.array(0.8), "volatility_sd": np.array(0.6), "log_variance": np.arange(5.0)}
    dates = np.repeat([0, 4], 4000)[:, None] + np.arange(6)
    logs = 2 * np.log(block.simulate(values, None, dates, rng)).reshape(2, 2, -1, 6)
    assert_mean(logs[0] ** 2, np.ones(6))
    decay = 0.8 ** np.arange(1, 7)
    assert_mean(logs[1], 3 * decay)
    assert_mean((logs[1] - 3 * decay) ** 2, 1 - decay**2)


@pytest.mark.parametrize("name", ["episode", "stochastic"])
@pytest.mark.long
def test_a_regime_models_conditional_forecast_is_the_linear_one_when_its_regimes_are_alike(name):
    """The two take the volatility by different routes: exactly, and through a Markov chain."""
    model = cs.ThresholdVAR(DATA, 1, threshold_variable="a", covariance="shared", volatility=BLOCKS[name])
    switching = quick(model, 2).reduced_form
    switching.coefs[:, :, 1] = switching.coefs[:, :, 0]
    switching.coefs[..., :2] = 0.6 * np.eye(2)
    switching = switching.take(np.zeros((1, 600), dtype=int))
    linear = replace(
        ReducedForm.linear(switching.sample, switching.coefs[:, :, 0], switching.covariance[:, :, 0]),
        volatility=replace(switching.volatility, impact=switching.volatility.impact[:, :, :1]),
    )
    paths = (forecast(form, 2, conditions={"a": {2: 12.0}}, random_seed=1)[:, :, 0] for form in (switching, linear))
    assert_same_distribution(*paths)


@pytest.mark.long
def test_girf_simulates_the_volatility_from_its_date():
    """In loud times the noise decides the next regime, so a shock changes its chance less."""
    data = noise(60, 1) * np.where(np.arange(60)[:, None] < 40, 1, 8)
    model = cs.ThresholdVAR(data, 1, threshold_variable="a", threshold=3.0, volatility=volatility.Common())
    reduced = quick(model, 2).reduced_form.take(np.zeros((1, 1), dtype=int))
    reduced.coefs[...] = [0.0, 3.0]
    path, shift = reduced.volatility, []
    svar = identify(reduced)
    for row in (20, 55):
        found = svar.girf(1, dates=data.index[row + 1], paths=40000, probabilities=True, random_seed=1)
        persistence, sd = path.draws["volatility_persistence"].item(), path.draws["volatility_sd"].item()
        logs = persistence * path.draws["log_variance"][0, 0, row - 1] + sd * stats.norm.ppf(
            np.linspace(0, 1, 402)[1:-1]
        )
        shift.append(stats.norm.cdf(path.unit.item() / np.exp(logs / 2)).mean() - 0.5)
        assert found.sel(response="P(high)", horizon=1).item() == pytest.approx(shift[-1], abs=0.008)
    assert shift[0] > 2 * shift[1]


def test_an_instrument_weighs_each_date_by_its_volatility():
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((200, 2))
    instrument = noise(200, 1)["a"] * 0 + shocks[:, 0] + 0.3 * rng.standard_normal(200)
    shocks[150], instrument.iloc[150] = [0, 300], 2.0
    fit = quick(cs.VAR(noise(200) * 0 + shocks @ [[1, 0.5], [0, 1]], 1, volatility=volatility.StudentT()), 100)
    irf = fit.identify(cs.Proxy(instrument, "a"), random_seed=1).irf(0, size={"a": 1})
    assert irf.sel(response="b").median() == pytest.approx(0.5, abs=0.25)


def test_outliers_are_dated(fits):
    data = noise(80)
    data.iloc[50] += 40
    for block in (BLOCKS["common"], BLOCKS["stochastic"]):
        chances = quick(cs.VAR(data, 1, volatility=block)).outlier_probabilities().to_series()
        assert chances["1992-07-01"] > 0.95 and chances.median() < 0.1
    with pytest.raises(SpecificationError, match="outliers=True"):
        fits["episode"].outlier_probabilities()


@pytest.mark.parametrize("world", [False, True])
def test_constant_variance_warns_of_wild_dates_and_its_advice_mends_them(world):
    def model(data, **options):
        if not world:
            return cs.VAR(data, 1, **options)
        return cs.GlobalVAR({"A": data}, pd.DataFrame([[0.0]], ["A"], ["A"]), 1, **options)

    data = noise(60)
    assert not quick(model(data)).diagnose().warnings
    data.iloc[40:42, 0] += [-40, 12]
    with pytest.warns(
        ConvergenceWarning, match=r"1990Q1.*far outside.*`volatility=cs.volatility.Common\(outliers=True\)`"
    ):
        quick(model(data), compute_convergence_checks=True)
    assert not quick(model(data, volatility=volatility.Common(outliers=True))).diagnose().warnings


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.long
def test_a_saved_fit_goes_on_as_the_unbroken_run(name, tmp_path):
    model = cs.VAR(DATA, 1, volatility=BLOCKS[name])
    whole = quick(model, 12)
    loaded = cs.load(quick(model, 6).to_netcdf(tmp_path / "fit.nc")).extend(6, progressbar=False)
    xr.testing.assert_allclose(posterior(loaded), posterior(whole), rtol=1e-12, atol=1e-12)
    quick(model, 6, checkpoint=tmp_path / "run.nc")
    xr.testing.assert_equal(posterior(quick(model, 12, checkpoint=tmp_path / "run.nc")), posterior(whole))
    xr.testing.assert_allclose(
        model.from_trace(whole.idata, compute_convergence_checks=False).volatility(), whole.volatility()
    )


def test_a_file_with_impossible_draws_is_refused(tmp_path):
    fit = quick(cs.VAR(DATA, 1, volatility=BLOCKS["common"]), 4)
    posterior(fit)["volatility_persistence"].data[0, 0] = 1.5
    with pytest.raises(FileFormatError, match="volatility_persistence"):
        cs.load(fit.to_netcdf(tmp_path / "fit.nc"))


@pytest.mark.filterwarnings("ignore::creditshocks.errors.ConvergenceWarning")
@pytest.mark.long
def test_leave_future_out_refits_without_an_episode_or_break_that_lies_ahead(fits):
    chosen = {name: fits[name] for name in ("episode", "breaks", "common")}
    chosen["constant"] = quick(cs.VAR(DATA, 1, **OPTIONS), 600)
    scores = cs.compare(chosen, evidence=False, lfo="1988Q4", refit_draws=100, random_seed=1).pointwise["lfo"].dropna()
    for name in ("episode", "breaks"):
        assert scores[name].iloc[0] == scores["constant"].iloc[0]
    assert np.isfinite(scores).all(axis=None) and scores["common"].sum() > scores["constant"].sum()


def test_the_prior_of_a_volatility_is_a_part_in_power_scaling(fits):
    assert "volatility" in cs.diagnostics.prior_sensitivity(fits["stochastic"]).table


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: cs.MarkovSwitchingVAR(DATA, 1, switching=["lags", "covariance"], volatility=BLOCKS["stochastic"]),
            "hidden regimes share their covariance",
        ),
        (lambda: cs.MixtureVAR(DATA, 1, volatility=BLOCKS["breaks"]), "is for VAR, not MixtureVAR"),
        (lambda: cs.ThresholdVAR(DATA, 1, threshold_variable="a", volatility=BLOCKS["breaks"]), "is for VAR, not"),
        (
            lambda: cs.GlobalVAR({"A": DATA}, pd.DataFrame([[0.0]], ["A"], ["A"]), volatility=BLOCKS["breaks"]),
            "'A'.*not Global",
        ),
        (lambda: cs.VAR(DATA, 1, prior=cs.priors.Conjugate(), volatility=BLOCKS["breaks"]), "Conjugate.*Minnesota"),
        (
            lambda: cs.ThresholdVAR(
                DATA, 1, threshold_variable="a", covariance="shared_variances", volatility=BLOCKS["stochastic"]
            ),
            "shared_variances",
        ),
        (lambda: cs.VAR(DATA, 1, volatility=volatility.StudentT), "an instance"),
        (lambda: cs.VAR(DATA, 1, volatility=volatility.Episode("2020")), "Episode.*outside the sample"),
        (lambda: cs.VAR(DATA, 1, volatility=volatility.Breaks(["1985", "1985Q1"])), "twice"),
        (lambda: cs.VAR(DATA, 1, volatility=volatility.Breaks("1980Q2")), "where the sample starts"),
        (lambda: volatility.Breaks([]), "at least one date"),
        (lambda: volatility.Episode(None), "the date"),
        (lambda: volatility.Common(outliers=["2020"]), "True or False"),
        (lambda: volatility.StudentT(degrees_prior=5), "degrees_prior"),
        (lambda: quick(cs.VAR(DATA, 1), 2).identify(at="1985"), "constant"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(SpecificationError, match=words):
        make()


def test_a_series_whose_volatility_collapses_is_named_and_the_advice_works():
    pegged = noise(90).assign(b=lambda table: table["b"].cumsum().where(np.arange(90) < 30).ffill())
    with pytest.raises(cs.errors.DataError, match=r"'b' does not change at all on 60 dates.*`Episode`"):
        quick(cs.VAR(pegged, 1, volatility=volatility.Stochastic()), tune=500)
    assert np.isfinite(quick(cs.VAR(pegged, 1, volatility=BLOCKS["episode"])).volatility()).all()


def test_narrative_restrictions_need_one_scale_a_date(fits):
    signs = cs.Signs({"x": [cs.Sign("a", "+"), cs.MainDriver("1984Q4", "a", until="1985Q1")]})
    with pytest.raises(IdentificationError, match="Narrative"):
        fits["breaks"].identify(signs)
    assert fits["student t"].identify(signs, random_seed=1).shock_names == ("x",)


def test_the_plot_draws_the_median_on_a_log_scale(fits):
    drawn = fits["common"].volatility()
    ax = cs.plot_volatility(drawn, series="b").axes[0]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), drawn.sel(series="b").median(SAMPLE))
    assert ax.get_yscale() == "log"
    with pytest.raises(SpecificationError, match="volatility"):
        cs.plot_volatility(fits["common"])


@pytest.mark.filterwarnings("ignore::creditshocks.errors.IdentificationWarning")
@pytest.mark.parametrize("covariance", ["block", "full"])
@pytest.mark.long
def test_a_global_var_of_one_closed_country_has_that_countrys_results(covariance):
    model = cs.GlobalVAR({"A": DATA}, pd.DataFrame([[0.0]], ["A"], ["A"]), volatility=BLOCKS["stochastic"], **OPTIONS)
    world = quick(model, 400)
    own, options = world.country("A"), {"covariance": covariance}
    np.testing.assert_allclose(world.volatility(), own.volatility())
    np.testing.assert_allclose(world.idata.log_likelihood["y"][..., 0], own.idata.log_likelihood["y"])
    for scheme in (cs.Cholesky(), cs.Heteroskedastic()):
        both = world.identify(scheme, country="A", at="1990Q1", **options), own.identify(scheme, at="1990Q1")
        np.testing.assert_allclose(*(svar.fevd(3) for svar in both), atol=1e-9)
        np.testing.assert_allclose(*(svar.shocks() for svar in both), atol=1e-9)
    assert_same_distribution(
        world.forecast(2, conditions={"A.a": {2: 30.0}}, random_seed=1, **options)[:, :, 0],
        own.forecast(2, conditions={"a": {2: 30.0}}, random_seed=2)[:, :, 0],
    )


@pytest.mark.parametrize(("frequency", "start"), [("Q", "2020Q1"), ("M", "2020-03"), ("Y", "2020")])
def test_outliers_in_2020_are_met_with_advice_that_leaves_other_crises_their_weight(frequency, start):
    data = noise(80).set_axis(pd.period_range(end="2023-12", periods=80, freq=frequency))
    data.loc[pd.Period("2020-04", frequency), "a"] -= 40
    (warning,) = [own for own in quick(cs.VAR(data, 1)).diagnose().warnings if "far outside" in own]
    assert f"`volatility=cs.volatility.Episode({start!r})`" in warning
    followed = quick(cs.VAR(data, 1, volatility=cs.volatility.Episode(start)))
    assert not [own for own in followed.diagnose().warnings if "far outside" in own]

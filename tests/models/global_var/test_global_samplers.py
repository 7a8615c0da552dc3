"""Each test would fail if a country's posterior were wrong."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.diagnostics.mixing import rhat_and_ess
from creditshocks.errors import FileFormatError, SpecificationError
from creditshocks.models.engine import VAREngine
from creditshocks.models.rules.one_regime import OneRegime
from tests.models.global_var.worlds import TRADE, dates, known_world, quick_fit, rich_model

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.DataNotice")

ALONE = pd.DataFrame([[0.0]], ["A"], ["A"])


def cointegrated(length, seed=0, size=3):
    """Series that share one stochastic trend."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((length, size))
    for t in range(1, length):
        noise[t] += 0.5 * noise[t - 1]
    trend = (rng.standard_normal(length) + 0.1).cumsum()
    return pd.DataFrame(trend[:, None] * np.arange(1, size + 1) + noise + 5, dates(length), list("abcd")[:size])


def pair(table):
    """The last column becomes another country's, and so the first country's foreign variable."""
    panel = {"A": table.iloc[:, :-1], "B": table.iloc[:, -1].rename("a").to_frame()}
    return panel, 1 - pd.DataFrame(np.eye(2), list(panel), list(panel))


def assert_same_means(first, second, limit=4.5):
    """Of (chain, draw, ...) draws and of their squared deviations, in Monte Carlo standard errors."""
    first, second = (np.asarray(own).reshape(*own.shape[:2], -1) for own in (first, second))
    centre = first.mean(axis=(0, 1))
    for power in (1, 2):
        both = [(own - centre) ** power for own in (first, second)]
        error = np.sqrt(sum(own.var(axis=(0, 1)) / rhat_and_ess(own)[1] for own in both))
        assert np.abs((both[0].mean(axis=(0, 1)) - both[1].mean(axis=(0, 1))) / error).max() < limit


def test_a_flat_varx_is_centred_on_least_squares():
    panel = known_world(80, np.random.default_rng(1))[0]
    posterior = quick_fit(cs.GlobalVAR(panel, TRADE, prior=cs.priors.Flat()), 2000).idata.posterior
    own, foreign = panel["U.K."], 0.2 * panel["USA"] + 0.8 * panel["Euro area"]
    design = np.column_stack([own[:-1], foreign[1:], foreign[:-1], np.ones(79)])
    slopes, squares, *_ = np.linalg.lstsq(design, own["credit"][1:])
    row = posterior.sel(equation="U.K..credit", exog_element="U.K..credit ~ const")
    draws = np.hstack(
        [row[name].to_numpy().reshape(4000, -1) for name in ("domestic_coefs", "foreign_coefs", "exog_coefs")]
    )
    spread = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (79 - 7 - 3))
    assert np.abs((draws.mean(axis=0) - slopes) / spread).max() < 0.06
    np.testing.assert_allclose(draws.std(axis=0), spread, rtol=0.05)


@pytest.mark.parametrize(
    ("deterministic", "options"),
    [("co", {}), ("coli", {"trend": "ct"}), ("ci", {"long_run": "const"}), ("colo", {"trend": "ct", "long_run": []})],
)
def test_diffuse_error_correction_agrees_with_reduced_rank_regression(deterministic, options):
    from statsmodels.tsa.vector_ar.vecm import VECM

    data = cointegrated(400)
    theirs = VECM(data.to_numpy(), k_ar_diff=1, coint_rank=2, deterministic=deterministic).fit()
    model = cs.GlobalVAR({"A": data}, ALONE, 2, form="ecm", rank=2, prior=cs.priors.Flat(), **options)
    fit = quick_fit(model, 500)
    ours = fit.cointegration("A")
    beta = np.vstack([theirs.beta, theirs.det_coef_coint])[2:].T
    for draws, estimate in [
        (ours["beta"][..., 2:], beta),
        (ours["alpha"], theirs.alpha),
        (fit.idata.posterior["domestic_coefs"], theirs.var_rep),
        (fit.idata.posterior["covariance"], theirs.sigma_u),
    ]:
        assert np.abs((draws.median(("chain", "draw")) - estimate) / draws.std(("chain", "draw"))).max() < 0.5
    np.testing.assert_allclose(ours["alpha"].std(("chain", "draw")), theirs.stderr_alpha, rtol=0.15)


def test_the_trace_statistic_is_johansens_and_both_rules_find_the_rank():
    from statsmodels.tsa.vector_ar.vecm import coint_johansen

    data = cointegrated(200)
    models = [cs.GlobalVAR({"A": data}, ALONE, 2, form="ecm", rank=rule) for rule in ("bic", "trace")]
    assert [model.describe().loc["A", "rank"] for model in models] == [2, 2]
    np.testing.assert_allclose(models[0].rank_tests()["trace"][:3], coint_johansen(data, 0, 1).lr1, rtol=1e-7)


def test_a_break_and_a_global_variable_are_found_in_the_long_run_relation():
    rng = np.random.default_rng(2)
    oil, after = rng.standard_normal(300).cumsum(), np.arange(300) >= 150
    panel = {
        "A": pd.DataFrame({"y": 0.5 * oil + 3 * after + 0.3 * rng.standard_normal(300)}, dates(300)),
        "Oil": pd.DataFrame({"oil": oil}, dates(300)),
    }
    countries = {"A": cs.Country(foreign="oil", breaks={"shift": dates(300)[150]}, rank=1)}
    model = cs.GlobalVAR(panel, ALONE, form="ecm", rank=0, global_variables="oil", countries=countries)
    beta = quick_fit(model, 200).cointegration("A")["beta"].median(("chain", "draw")).squeeze().to_series()
    assert beta.to_dict() == pytest.approx({"y": 1, "oil*": -0.5, "shift": -3}, rel=0.05)
    assert model.replace(long_run=[]).describe().loc["A", "long_run"] == "y"


def test_error_correction_agrees_with_metropolis_on_the_exact_marginal_likelihood():
    panel, weights = pair(cointegrated(41, size=4))
    model = cs.GlobalVAR(panel, weights, form="ecm", rank=2, loading_sd=0.15, prior=cs.priors.Flat())
    ours = quick_fit(model.country("A"), 3000).idata.posterior["lag_coefs"]

    # With flat short-run coefficients and covariance, the likelihood of the long-run matrix is |S|^-(T - k) / 2.
    rng, levels = np.random.default_rng(0), np.column_stack([panel["A"], panel["B"]])
    changes, lagged = np.diff(levels, axis=0), levels[:-1] - levels[:-1].mean(axis=0)
    whitening = np.linalg.inv(np.linalg.cholesky(lagged.T @ lagged / 40))
    spread = model.engine.engines["A"].parameters.scaling.spread[:, None]
    np.testing.assert_allclose(spread[:, 0], changes[:, :3].std(axis=0), rtol=0.02)
    short, both = np.column_stack([np.ones(40), changes[:, 3]]), np.hstack([changes[:, :3], lagged])
    cleared = both - short @ np.linalg.lstsq(short, both)[0]

    def long_run(normals):
        return spread * (0.15 * normals[:, :3]) @ (0.5 * normals[:, 3:].swapaxes(1, 2)) @ whitening

    def log_likelihood(normals):
        mapping = np.concatenate([np.broadcast_to(np.eye(3), (len(normals), 3, 3)), -long_run(normals)], axis=-1)
        return -38 / 2 * np.linalg.slogdet(mapping @ (cleared.T @ cleared) @ mapping.swapaxes(1, 2))[1]

    # A thousand independent chains, whose proposals leave the normal prior as it is.
    normals = rng.standard_normal((1000, 7, 2))
    current = log_likelihood(normals)
    for _ in range(1200):
        trial = 0.96 * normals + 0.28 * rng.standard_normal(normals.shape)
        density = log_likelihood(trial)
        moves = density - current > -rng.standard_exponential(1000)
        normals[moves], current[moves] = trial[moves], density[moves]
    assert_same_means(ours, (np.eye(3) + long_run(normals)[..., :3]).reshape(2, 500, 9))


def test_the_prior_on_the_space_does_not_depend_on_the_order_of_the_variables():
    data, prior = cointegrated(40), cs.priors.Flat()
    fits = [
        quick_fit(cs.GlobalVAR({"A": data[order]}, ALONE, form="ecm", rank=1, prior=prior, loading_sd=0.3), 1500)
        for order in (["a", "b", "c"], ["c", "a", "b"])
    ]
    first, second = (fit.idata.posterior["domestic_coefs"].sortby(["equation", "variable"]) for fit in fits)
    assert_same_means(first, second)


def test_the_lean_normal_gamma_sweep_has_the_posterior_of_the_full_one():
    engine = cs.GlobalVAR(known_world(30, np.random.default_rng(0))[0], TRADE).engine.engines["USA"]
    rng, results = np.random.default_rng(0), []
    for sweep in (engine.sweep, VAREngine(OneRegime(engine.sample, engine.parameters)).sweep):
        state, states = engine.start(0.5, rng), []
        for _ in range(4100):
            sweep(state, 1.0, 6, rng)
            states.append(state.copy())
        values = engine.read(np.array(states[100:]))
        names = ("lag_coefs", "exog_coefs", "covariance", "coef_global", "coef_shape")
        results.append(np.hstack([values[name].reshape(4000, -1) for name in names]).reshape(2, 2000, -1))
    assert_same_means(*results)


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"form": "ecm", "rank": 2, "loading_sd": 30.0}, marks=pytest.mark.long)]
)
def test_imputed_values_have_their_exact_posterior(options):
    data = cointegrated(30, size=2)
    data.iloc[:2, 1] = np.nan
    fit = quick_fit(cs.GlobalVAR({"A": data}, ALONE, prior=cs.priors.Flat(), **options), 3000)
    imputed = fit.imputed()
    assert imputed["gap"].to_numpy().tolist() == ["A.b 1990Q1", "A.b 1990Q2"]
    assert np.isnan(fit.idata.observed_data["y"].sel(series="A.b")[0])

    # The flat prior's marginal likelihood on a grid. The presample value also has a normal prior.
    engine, rng = fit.model.engine.engines["A"], np.random.default_rng(0)
    grid = np.stack(np.meshgrid(*[np.linspace(-8, 8, 161)] * 2), axis=-1).reshape(-1, 2)
    values = np.tile(data.to_numpy(), (len(grid), 1, 1))
    values[:, :2, 1] = engine.sample.guesses + grid @ engine.sample.gaps.basis
    triangle = np.linalg.qr(np.concatenate([np.ones((len(grid), 29, 1)), values[:, :-1], values[:, 1:]], axis=-1), "r")
    logs = np.log(np.abs(np.einsum("gii->gi", triangle)))
    density = -2 * logs[:, :3].sum(axis=1) - 26 * logs[:, 3:].sum(axis=1) - grid[:, 0] ** 2 / 16
    weights = np.exp(density - density.max())
    exact = values[rng.choice(len(grid), 6000, p=weights / weights.sum()), :2, 1].reshape(2, 3000, 2)
    if options:
        # At full rank a product of diffuse normals is nearly flat, but not exactly.
        assert np.abs((imputed.mean(("chain", "draw")) - exact.mean(axis=(0, 1))) / exact.std(axis=(0, 1))).max() < 0.15
        np.testing.assert_allclose(imputed.std(("chain", "draw")), exact.std(axis=(0, 1)), rtol=0.1)
    else:
        assert_same_means(imputed, exact)


@pytest.mark.parametrize("form", ["varx", "ecm"])
def test_a_country_s_pymc_model_has_the_density_and_coefficients_of_the_sampler(form):
    import pytensor

    model = rich_model(form, gaps=True)
    for name in ("Euro area", "U.K."):
        country, rng = model.country(name), np.random.default_rng(0)
        engine, built = country.engine, country.pymc_model
        state = engine.start(0.5, rng)
        log_likelihood = engine.sweep(state, 1.0, 3, rng) + engine.log_jacobian
        values = engine.read(state[None])
        np.testing.assert_allclose(engine.write(values)[0], state, atol=1e-10)
        if built.observed_RVs:
            import pymc as pm

            density = pm.logp(built["y"], engine.sample.observed).sum()
        else:
            density = built["y"]
        outputs = [density, built["lag_coefs"], built["exog_coefs"]]
        mode = pytensor.compile.Mode("py", None)
        evaluate = pytensor.function(built.free_RVs, outputs, mode=mode, on_unused_input="ignore")
        found = evaluate(*(values[variable.name][0] for variable in built.free_RVs))
        for ours, theirs in zip([log_likelihood, values["lag_coefs"][0], values["exog_coefs"][0]], found, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
    assert {"U.K.::y", "Euro area::imputed", "Oil::variances"} <= set(model.pymc_model.named_vars)
    with model.pymc_model:
        pm.Normal("extra")
    with pytest.raises(SpecificationError, match=r"model.country\(name\)"):
        model.fit()


@pytest.mark.usefixtures("trusted_files")
def test_a_fit_is_the_same_on_any_cores_extended_resumed_or_loaded(tmp_path):
    model = rich_model("ecm", gaps=True)
    whole = quick_fit(model, 10)
    quick_fit(model, 6, checkpoint=tmp_path / "run.nc")
    loaded = cs.load(quick_fit(model, 6, cores=2).to_netcdf(tmp_path / "fit.nc")).extend(4, progressbar=False)
    for other in (loaded, quick_fit(model, 10, checkpoint=tmp_path / "run.nc")):
        for name in whole.idata.posterior.data_vars:
            xr.testing.assert_allclose(other.idata.posterior[name], whole.idata.posterior[name], rtol=1e-9, atol=1e-12)
    xr.testing.assert_allclose(loaded.identify().irf(2), whole.identify().irf(2))
    assert "Euro area: error correction" in repr(cs.load(whole.country("Euro area").to_netcdf(tmp_path / "own.nc")))
    with pytest.raises(FileFormatError, match="other data"):
        quick_fit(rich_model("ecm"), 10, checkpoint=tmp_path / "run.nc")


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 3])
@pytest.mark.parametrize("options", [{}, {"form": "ecm", "rank": 1, "trend": "ct"}])
def test_gibbs_agrees_with_nuts_for_one_country(options, gaps):
    panel, weights = pair(cointegrated(70))
    panel["A"].iloc[:gaps, 1] = np.nan
    country = cs.GlobalVAR(panel, weights, 2 if options else 1, **options).country("A")
    gibbs, nuts = (
        quick_fit(country, 2000, tune=1000, sampler=sampler).idata.posterior for sampler in ("gibbs", "nuts")
    )
    for name in ["lag_coefs", "exog_coefs", "covariance", "coef_global", *["imputed"] * bool(gaps)]:
        assert_same_means(gibbs[name], nuts[name])


@pytest.mark.slow
def test_countries_are_sampled_in_turn_by_nuts_with_what_the_user_added():
    import pymc as pm

    model = cs.GlobalVAR(*pair(cointegrated(70)), prior=cs.priors.Minnesota())
    gibbs = quick_fit(model, 1000).idata.posterior
    with model.country("B").pymc_model as own:
        pm.Deterministic("doubled", 2 * own["lag_coefs"].sum())
    nuts = quick_fit(model, 1000, tune=500, sampler="nuts").idata.posterior
    assert_same_means(*(own["foreign_coefs"].sel(variable="a") for own in (gibbs, nuts)))
    np.testing.assert_allclose(nuts["B::doubled"], 2 * nuts["domestic_coefs"].sel(equation="B.a", variable="a", lag=1))


@pytest.mark.slow
def test_a_simulated_world_s_spillovers_are_covered_at_the_nominal_rate():
    """The two small countries move each other within the period, so weak exogeneity holds only roughly."""
    rng, covered = np.random.default_rng(0), []
    for seed in range(300):
        panel, lagged, inverse, factor = known_world(200, rng)
        truth = np.array([np.linalg.matrix_power(lagged, h) @ inverse @ factor[:, 1] for h in range(5)])[:, 2:]
        countries = {"USA": cs.Country(foreign=[])}
        fit = quick_fit(cs.GlobalVAR(panel, TRADE, prior=cs.priors.Flat(), countries=countries), 200, random_seed=seed)
        irf = fit.identify(country="USA").irf(4, shocks="credit", responses=["Euro area", "U.K."])
        rank = (irf.to_numpy()[..., 0] < truth).mean(axis=(0, 1))
        covered.append([(np.abs(rank - 0.5) < prob / 2).mean() for prob in (0.68, 0.9)])
    rates, errors = np.mean(covered, axis=0), np.std(covered, axis=0) / np.sqrt(300)
    print("coverage", rates, errors)
    assert (np.abs(rates - [0.68, 0.9]) < 3 * errors).all()

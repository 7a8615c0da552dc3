import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.errors import DataError, IdentificationError, SpecificationError
from creditshocks.structural.global_var.roots import dominant
from tests.models.global_var.worlds import (
    NAMES,
    TRADE,
    block_covariance,
    dates,
    known_world,
    moving_average,
    quick_fit,
    ragged_panel,
    rich_model,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::creditshocks.errors.DataNotice"),
    pytest.mark.filterwarnings("ignore::creditshocks.errors.IdentificationWarning"),
]

WEATHER = pd.Series([0.5, -1.0, 0.2], dates(73)[70:], name="weather")
REGIONS = {"Europe": ["Euro area", "U.K.", "Iceland"], "America": "USA"}
SAMPLE = ("chain", "draw")


@pytest.fixture(scope="module", params=["varx", "ecm"])
def fit(request):
    return quick_fit(rich_model(request.param))


@pytest.fixture(scope="module")
def known():
    panel, *truth = known_world(1500, np.random.default_rng(3))
    panel = {name: table.set_axis(pd.period_range("1900-01", periods=1500, freq="M")) for name, table in panel.items()}
    model = cs.GlobalVAR(panel, TRADE, prior=cs.priors.Flat(), countries={"USA": cs.Country(foreign=[])})
    return quick_fit(model, 250), *truth


def term_table(fit):
    """Every country's terms, under the names that ``solve`` gives them."""
    own = {name: fit.model.country(name).engine.sample.terms.add_prefix(f"{name}: ") for name in fit.model.countries}
    return pd.concat(own.values(), axis=1)


def test_the_solved_system_satisfies_each_country_s_equations(fit):
    """Simulate the solved system, and form the foreign averages from the weights by hand."""
    solved, rng = fit.solve().isel(chain=1, draw=3), np.random.default_rng(0)
    series, (panel, weights) = list(fit.model.data), ragged_panel()
    impact = fit.identify().impact[1, 3].to_numpy() @ np.linalg.inv(np.linalg.cholesky(block_covariance(fit, 1, 3)))
    terms = pd.DataFrame(rng.standard_normal((12, solved.sizes["term"])), columns=solved["term"].to_numpy())
    errors = pd.DataFrame(rng.standard_normal((12, len(series))), columns=series)
    path = rng.standard_normal((12, len(series)))
    for t in range(2, 12):
        path[t] = sum(solved["lag_coefs"].to_numpy()[lag] @ path[t - 1 - lag] for lag in range(2))
        path[t] += solved["exog_coefs"].to_numpy() @ terms.iloc[t] + impact @ errors.iloc[t]
    path = pd.DataFrame(path, columns=series)

    def average(country, variable):
        if variable == "price":
            return path["Oil.price"]
        row = weights.get(variable, weights["default"]).loc[country]
        row = row[[variable in panel[name] for name in row.index]]
        return sum(path[f"{name}.{variable}"] * weight for name, weight in row.items()) / row.sum()

    for country in panel:
        own = fit.country(country).idata.posterior.isel(chain=1, draw=3)
        names = [f"{country}.{variable}" for variable in panel[country]]
        right = errors[names].to_numpy() + sum(
            path[names].shift(int(lag)).to_numpy() @ own["lag_coefs"].sel(lag=lag).to_numpy().T for lag in own["lag"]
        )
        for term in own["term"].to_numpy():
            variable, _, lag = term.partition("*")
            value = terms.get(f"{country}: {term}")
            value = average(country, variable).shift(int(lag[2:-1] or 0)) if value is None else value
            right += np.outer(value, own["exog_coefs"].sel(term=term))
        np.testing.assert_allclose(path[names][2:], right[2:], rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("covariance", ["block", "full"])
def test_generalized_responses_and_shares_follow_the_textbook_formulas(fit, covariance):
    solved, own = fit.solve(covariance=covariance).isel(chain=0, draw=5), block_covariance(fit, 0, 5)
    inverse = fit.identify().impact[0, 5].to_numpy() @ np.linalg.inv(np.linalg.cholesky(own))
    errors = np.linalg.solve(inverse, np.linalg.solve(inverse, solved["covariance"].to_numpy()).T)
    scale = np.sqrt(np.outer(np.diag(own), np.diag(own)))
    np.testing.assert_allclose(errors * (own != 0) / scale, own / scale, atol=1e-9)
    assert (np.abs(errors / scale)[own == 0].max() > 1e-9) == (covariance == "full")

    powers = moving_average(solved["lag_coefs"].to_numpy(), 6)[0]
    expected = powers @ inverse @ errors / np.sqrt(np.diag(errors))
    svar = fit.identify(cs.Generalized(), covariance=covariance)
    for horizon in (2, 6):
        np.testing.assert_allclose(svar.irf(horizon)[0, 5], expected[: horizon + 1], rtol=1e-6, atol=1e-9)
    total = np.einsum("hij,jk,hik->hi", powers, solved["covariance"].to_numpy(), powers).cumsum(axis=0)
    np.testing.assert_allclose(svar.fevd(6)[0, 5], (expected**2).cumsum(axis=0) / total[..., None], atol=1e-9)


def test_a_long_sample_recovers_the_true_spillovers_by_every_scheme(known):
    fit, lagged, inverse, factor = known
    truth = np.array([np.linalg.matrix_power(lagged, h) @ inverse @ factor[:, 0] for h in range(5)])
    data = fit.model.data.to_numpy()
    shock = np.linalg.solve(inverse @ factor, (data[1:] - data[:-1] @ lagged.T).T)[0]
    noisy = pd.Series(shock + np.random.default_rng(0).normal(0, 0.5, 1499), fit.model.data.index[1:], name="z")
    for scheme, covariance in [
        (cs.Cholesky(), "block"),
        (cs.Cholesky(["y", "USA.credit"]), "full"),
        (cs.Proxy(noisy, "y"), "block"),
        (cs.Signs({"y": {"y": "+"}, "other": {"y": 0, "credit": "+"}}), "block"),
    ]:
        irf = fit.identify(scheme, country="USA", covariance=covariance, random_seed=1).irf(4, shocks="y")[..., 0]
        assert np.abs((irf.mean(SAMPLE) - truth) / irf.std(SAMPLE)).max() < 4
        assert irf.std(SAMPLE).max() < 0.06
    table = fit.residual_correlation()
    assert table["levels"].min() > 0.1 and table["residuals"].abs().max() < 0.1
    assert fit.diagnose().tables["Largest root"]["explosive share"].item() == 0


@pytest.mark.parametrize("covariance", ["block", "full"])
def test_signs_hold_at_home_and_abroad_in_every_draw(fit, covariance):
    restrictions = {"crunch": [{"credit": "-", "Euro area.y": "-"}, cs.Sign({"y": 1, "U.K..y": -1}, "-", horizons=0)]}
    signs = cs.Signs(restrictions, horizons=1)
    svar, again = (fit.identify(signs, country="USA", covariance=covariance, random_seed=1) for _ in range(2))
    irf = svar.irf(3).sel(shock="crunch")
    assert (irf.sel(response=["USA.credit", "Euro area.y"], horizon=[0, 1]) < 0).all()
    assert (irf.sel(response="USA.y", horizon=0) < irf.sel(response="U.K..y", horizon=0)).all()
    xr.testing.assert_identical(svar.impact, again.impact)
    target = svar.median_target(3)
    same = svar.irf(3)[target.report["source_chain"]] == target.irf(3)[0, 0].drop_vars("source_draw", errors="ignore")
    assert target.irf(3).shape[:2] == (1, 1) and same.all(("horizon", "response", "shock")).any()


def test_the_five_shocks_meet_the_paper_s_table():
    rng, names = np.random.default_rng(0), ["y", "p", "i", "l", "c"]
    impact = [
        [-1, -1, 1, 0.3, -1],
        [-1, 1, 0, 0, -0.4],
        [-1, -1, -1, -1, -0.4],
        [-0.3, -0.5, -1, -1, -1.5],
        [-0.3, 0, -0.3, 1, -1],
    ]
    values = rng.standard_normal((300, 5)) @ np.array(impact)
    for t in range(1, 300):
        values[t] += 0.6 * values[t - 1]
    model = cs.GlobalVAR({"A": pd.DataFrame(values, dates(300), names)}, pd.DataFrame([[0]], ["A"], ["A"]))
    signs = cs.five_shocks(output="y", inflation="p", short_rate="i", lending_rate="l", credit="c")
    irf = quick_fit(model, 10).identify(signs, country="A", random_seed=1).irf(1)
    y, p, i, lending, c = (irf.sel(response=f"A.{name}", drop=True) for name in names)
    table = {
        "monetary policy": [-y, -p, i, -c, i - lending],
        "aggregate supply": [-y, p, -c, (c - y)[:, :, 0]],
        "aggregate demand": [-y, -p, -i, -lending, -c[:, :, 1], (c - y)[:, :, 0]],
        "credit demand": [-y[:, :, 1], -p, -i, -lending, -c, (y - c)[:, :, 0]],
        "credit supply": [-y, lending, -c, lending - i, (y - c)[:, :, 0]],
    }
    assert all((form.sel(shock=shock) > 0).all() for shock, forms in table.items() for form in forms)


SCHEMES = [
    ((), {}),
    ((cs.Generalized(),), {"country": "Oil", "covariance": "full"}),
    ((cs.Cholesky(),), {"country": "Oil"}),
    ((cs.Cholesky(["USA.credit", "USA.y", "USA.rate"]),), {"covariance": "full"}),
    ((cs.Signs({"glut": {"Oil.price": "-"}}),), {}),
    ((cs.Proxy(pd.Series(np.cos(np.arange(70.0) ** 2), dates(70), name="z"), "Oil.price"),), {}),
    (
        (
            cs.Proxy(pd.Series(np.cos(np.arange(70.0) ** 2), dates(70), name="z"), "rate", "policy"),
            cs.Signs({"crunch": [{"credit": "-"}, cs.NarrativeSign("1999Q1", "+")]}),
        ),
        {"country": "USA", "covariance": "full", "max_root": 1.5},
    ),
]


@pytest.mark.parametrize(("schemes", "options"), SCHEMES)
def test_with_oil_as_a_block_every_scheme_and_output_works_and_the_history_adds_up(fit, schemes, options):
    svar = fit.identify(*schemes, random_seed=1, **options)
    data = fit.model.data[2:]
    for history in (svar.historical_decomposition(), svar.historical_decomposition(regions=REGIONS, start="1999Q1")):
        expected = data.to_numpy()[-history.sizes["time"] :]
        assert (np.abs(history.sum("component") - expected) < 1e-7 * data.std().to_numpy()).all()
    dataset = svar.to_dataset(4)
    assert dataset["irf"].dims == (*SAMPLE, "horizon", "response", "shock")
    assert all(np.isfinite(values).all() for values in dataset.values())
    assert len(cs.summarize(dataset["irf"])) == len(svar.series) * len(svar.shock_names)
    if svar.orthogonal:
        assert (dataset["fevd"].sum("shock") < 1 + 1e-9).all()


@pytest.mark.parametrize("covariance", ["block", "full"])
def test_a_shock_s_history_is_its_responses_convolved_with_it(fit, covariance):
    svar = fit.identify(cs.Signs({"crunch": {"credit": "-"}}), country="USA", covariance=covariance, random_seed=1)
    history = svar.historical_decomposition("U.K..y")[1, 2, :, 0]
    irf, shocks = svar.irf(67, responses="U.K..y")[1, 2, :, 0, 0], svar.shocks()[1, 2, :, 0]
    np.testing.assert_allclose(history.sel(component="crunch"), np.convolve(irf, shocks)[:68], atol=1e-8)
    if covariance == "block":
        whole = svar.historical_decomposition("U.K..y", split_home=False)[1, 2, :, 0]
        np.testing.assert_allclose(history.groupby("origin").sum().sel(origin="USA"), whole.sel(component="USA"))


@pytest.mark.parametrize("form", ["varx", "ecm"])
def test_the_history_adds_up_to_each_draw_s_imputed_values(form):
    fit = quick_fit(rich_model(form, gaps=True), 5)
    history = fit.identify(country="Euro area").historical_decomposition("Euro area.credit")[:, :, :, 0]
    imputed = fit.imputed().swap_dims(gap="series").sel(series="Euro area.credit")
    np.testing.assert_allclose(history.sum("component")[..., :3], imputed[..., 2:])
    np.testing.assert_allclose(history.sum("component")[0, 0, 3:], fit.model.data["Euro area.credit"][5:])
    assert history["component"][-1] == "imputation"
    pointwise = fit.idata.log_likelihood["y"].sel(country="Euro area")
    # No country is scored on a date that any country's imputed values touch.
    np.testing.assert_allclose(pointwise, fit.country("Euro area").idata.log_likelihood["y"][..., 1:])
    np.testing.assert_array_equal(pointwise["time"], history["time"][5:])
    np.testing.assert_allclose(fit.completed("Euro area.credit")[:, :, 2:, 0], history.sum("component"))


def test_spillovers_are_the_variance_shares_of_each_origin_s_shocks(fit):
    shares = fit.identify().fevd(5, cumulative=True).sel(horizon=5)
    spillovers = fit.spillovers(5, regions=REGIONS, cumulative=True)
    assert list(spillovers["shock"]) == ["Europe", "America", "rest of the world"]
    np.testing.assert_allclose(spillovers.sum("shock"), 1)
    np.testing.assert_allclose(spillovers.sel(shock="America"), shares[..., :3].sum("shock"), atol=1e-10)


@pytest.mark.parametrize("covariance", ["block", "full"])
def test_forecasts_have_the_solved_system_s_mean_and_variance_free_or_pinned(fit, covariance):
    posterior = fit.idata.posterior.to_dataset() if hasattr(fit.idata.posterior, "to_dataset") else fit.idata.posterior
    one = posterior.isel(chain=[0], draw=[0] * 1500).assign_coords(draw=np.arange(1500))
    fixed = type(fit)(fit.model, {"posterior": one}, fit._settings)
    every = fixed.solve(covariance=covariance).isel(chain=0)
    solved = every.isel(draw=0)
    terms = term_table(fit)[solved["term"].to_numpy()]
    # The sample ends in a second quarter, and its last dates have no dummies.
    future = terms.iloc[-4:-1].copy()
    future.loc[:, future.columns.str.endswith("trend")] += 4
    future.loc[:, future.columns.str.endswith("weather")] = WEATHER.to_numpy()[:, None]
    path, lag_coefs = list(fit.model.data.to_numpy()[-2:]), solved["lag_coefs"].to_numpy()
    for row in future.to_numpy():
        path.append(lag_coefs[0] @ path[-1] + lag_coefs[1] @ path[-2] + solved["exog_coefs"].to_numpy() @ row)
    powers, mean = moving_average(lag_coefs, 2)[0], np.ravel(path[2:])
    effects = np.block([[powers[t - s] * (t >= s) for s in range(3)] for t in range(3)])
    joint = effects @ np.kron(np.eye(3), every["covariance"].to_numpy()) @ effects.T
    free, pin = np.einsum("dii->di", joint), 2 * 9
    gain, value = joint[:, pin] / free[:, [pin]], mean[pin] + 3 * np.sqrt(free[0, pin])
    for conditions, centre, variance in [
        (None, mean, free),
        ({"USA.y": {3: value}}, mean + gain * (value - mean[pin]), free - gain * joint[:, pin]),
    ]:
        draws = fixed.forecast(3, exog=WEATHER, conditions=conditions, covariance=covariance, random_seed=1)
        errors = draws.to_numpy().reshape(1500, -1) - centre
        assert np.abs(errors.mean(axis=0) / np.sqrt(free.mean(axis=0) / 1500)).max() < 4
        np.testing.assert_allclose(errors.var(axis=0), variance.mean(axis=0), rtol=0.16, atol=1e-10)


def test_the_full_covariance_carries_the_correlation_that_the_foreign_variables_miss():
    panel = known_world(400, np.random.default_rng(0))[0]
    fit = quick_fit(cs.GlobalVAR(panel, TRADE, foreign=[], prior=cs.priors.Flat()), 200)
    covariance = fit.solve(covariance="full")["covariance"].to_numpy().reshape(-1, 6, 6)
    correlation = covariance[:, 0, 2] / np.sqrt(covariance[:, 0, 0] * covariance[:, 2, 2])
    sample = np.corrcoef(fit.residuals().mean(SAMPLE).T)[0, 2]
    assert sample > 0.2 and correlation.mean() == pytest.approx(sample, abs=0.01)
    assert correlation.std() == pytest.approx((1 - sample**2) / 20, rel=0.25)


def test_roots_are_the_companion_s_but_for_the_imposed_unit_roots(fit):
    roots, ranks = fit.stability().roots, fit.model.describe()["rank"]
    imposed = sum(len(ragged_panel()[0][name].columns) - rank for name, rank in ranks.dropna().items())
    solved = fit.solve()
    for draw in range(5):
        values = np.linalg.eigvals(moving_average(solved["lag_coefs"][0, draw].to_numpy(), 0)[1])
        values = values[np.argsort(np.abs(values - 1))]
        np.testing.assert_allclose(values[:imposed], 1, atol=1e-6)
        assert float(roots[0, draw]) == pytest.approx(np.abs(values[imposed:]).max())


@pytest.mark.parametrize("kind", ["disc", "crowded", "skewed", "opposite", "zero", "huge"])
def test_the_fast_largest_root_is_the_exact_one(kind):
    rng = np.random.default_rng(0)
    basis = np.eye(150) + rng.standard_normal((150, 150)) / (12 if kind == "skewed" else 40)
    values = {"opposite": np.r_[1.02, -1.02, rng.random(148)], "zero": np.zeros(150)}.get(
        kind, rng.uniform(0.9, 1.01, 150)
    )
    matrix = basis * values @ np.linalg.inv(basis) * (1e4 if kind == "huge" else 1)
    matrix = rng.standard_normal((150, 150)) / 12 if kind == "disc" else matrix
    with np.errstate(all="ignore"):
        assert dominant(matrix)[0] == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-5)


def test_persistence_profiles_start_at_one_and_follow_the_relations(fit):
    if fit.model.describe()["rank"].isna().all():
        with pytest.raises(SpecificationError, match="ecm"):
            fit.persistence_profiles()
        return
    profile = fit.persistence_profiles(8).sel(response="Iceland relation 1")[0, 0, :, 0]
    beta, (_, weights) = fit.cointegration("Iceland")["beta"][0, 0, 0].to_series(), ragged_panel()
    vector = pd.Series(0.0, fit.model.data.columns)
    vector["Iceland.y"], vector["Oil.price"] = beta["y"], beta["price*"]
    for variable in ("y", "rate", "credit"):
        row = weights.get(variable, weights["default"]).loc["Iceland"].add_suffix(f".{variable}")
        row = row[row.index.isin(vector.index)]
        vector[row.index] += beta[f"{variable}*"] * row / row.sum()
    variance = ((vector.to_numpy() @ fit.identify().irf(8)[0, 0].to_numpy()) ** 2).sum(axis=1)
    np.testing.assert_allclose(profile, variance / variance[0])


def test_with_no_stable_draw_the_fit_survives_and_says_what_to_change():
    panel = known_world(60, np.random.default_rng(0))[0]
    panel["U.K."]["credit"] += 1.1 ** np.arange(60)
    model = cs.GlobalVAR(panel, TRADE, prior=cs.priors.Flat(), countries={"USA": cs.Country(foreign=[])})
    with pytest.warns(
        cs.errors.ConvergenceWarning, match=r"\(100%\) are explosive.*quantiles are 1\.0.*U\.K\..*tighten"
    ):
        fit = quick_fit(model, 100, compute_convergence_checks=True)
    stability = fit.stability()
    assert stability.share == 0 and stability.drivers.index[0] == "U.K." and stability.drivers.sum() == pytest.approx(1)
    assert fit.identify().irf(4).sizes["draw"] == 100
    with pytest.raises(IdentificationError, match=r"No draw has.*quantiles are.*Raise the cut-off"):
        fit.identify(max_root=1.0)

    cutoff = float(stability.roots.quantile(0.7))
    irf = fit.identify(max_root=cutoff).irf(2)
    assert irf.attrs["stable_share"] == fit.stability(cutoff).share == pytest.approx(0.7)
    assert (np.take_along_axis(stability.roots.to_numpy(), irf["source_draw"].to_numpy(), 1) <= cutoff).all()
    np.testing.assert_allclose(irf[1, 7], fit.identify().irf(2)[1, int(irf["source_draw"][1, 7])])


def test_units_scale_a_variable_s_results_and_change_nothing_else():
    panel = known_world(60, np.random.default_rng(0))[0]
    scaled = {name: table * [1e-4, 1e9] for name, table in panel.items()}
    plain, other = (
        quick_fit(cs.GlobalVAR(own, TRADE, form="ecm", rank=1, prior=cs.priors.Minnesota()), 5, tune=0)
        .identify(country="USA", covariance="full")
        .irf(4)
        for own in (panel, scaled)
    )
    np.testing.assert_allclose(other / np.tile([1e-4, 1e9], 3)[:, None], plain, rtol=1e-5, atol=1e-9)


def test_selection_sizes_and_regional_averages(fit):
    svar = fit.identify(country="USA")
    whole = svar.irf(4, shocks="credit", size=("credit", -1.0))
    np.testing.assert_allclose(whole.sel(horizon=0, response="USA.credit"), -1)
    part = svar.irf(4, "y", "USA.credit", ["y", "Euro area"], size={"USA.credit": -1.0})
    assert list(part["response"]) == ["USA.y", "Euro area.y", "U.K..y", "Iceland.y", "Euro area.credit"]
    np.testing.assert_allclose(part.sel(response="U.K..y"), whole.sel(response="U.K..y").cumsum("horizon"))

    weights = {"Euro area": 6, "U.K.": 3, "Iceland": 1, "USA": 1}
    simple, weighted = cs.regional_average(whole, REGIONS), cs.regional_average(whole, REGIONS, weights)
    members = whole.sel(response=["Euro area.y", "U.K..y", "Iceland.y"])
    np.testing.assert_allclose(simple.sel(response="Europe.y"), members.mean("response"))
    np.testing.assert_allclose(weighted.sel(response="Europe.y"), np.average(members, 3, [6, 3, 1]))
    np.testing.assert_allclose(weighted.sel(response="Europe.rate"), whole.sel(response="U.K..rate"))
    assert list(cs.regional_average(svar.irf(1, responses="credit"), REGIONS)["response"]) == [
        "Europe.credit",
        "America.credit",
    ]
    with pytest.raises(SpecificationError, match="Did you mean 'Iceland'"):
        cs.regional_average(whole, {"North": ["Island"]})
    with pytest.raises(DataError, match="no value for 'Euro area'"):
        cs.regional_average(whole, REGIONS, {"USA": 1})


def test_an_oversized_request_is_refused_at_once_and_others_need_little_more_than_their_size(known):
    fit, svar = known[0], known[0].identify()
    for request, advice in [
        (lambda: svar.irf(10**5), "`shocks` and the `responses`"),
        (lambda: svar.fevd(10**5), "`shocks`"),
        (lambda: svar.historical_decomposition(max_gb=0.1), "`regions`"),
        (lambda: fit.forecast(10**6), "`series`"),
        (lambda: fit.solve(max_gb=1e-5), "`thin`"),
    ]:
        with pytest.raises(SpecificationError, match=f"would take .* GB.*{advice}"):
            request()
    tracemalloc.start()
    history = svar.historical_decomposition("USA.y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < history.nbytes + 60e6 < 6 * history.nbytes


def test_what_does_not_apply_is_refused_with_a_reason(known):
    fit = known[0]
    for request, words in [
        (lambda: fit.identify(cs.LongRun()), "do not apply"),
        (lambda: fit.identify(cs.Signs({"a": {"y": "+"}})), "country="),
        (lambda: fit.identify(cs.Signs({"a": {"UK.y": "+"}}), country="USA"), "Did you mean 'U.K..y'"),
        (lambda: fit.identify(cs.Cholesky(["y", "U.K..y"]), country="USA"), "inside 'USA'"),
        (lambda: fit.identify(covariance="full"), "Name the `country`"),
        (lambda: fit.identify(country="US"), "Did you mean"),
        (lambda: fit.spillovers(regions={"a": NAMES, "b": "USA"}), "in both"),
        (fit.log_evidence, r"fit.country\(name\)"),
        (fit.imputed, "complete"),
        (fit.model.sample_prior, r"model.country\(name\)"),
    ]:
        with pytest.raises(cs.errors.CreditShocksError, match=words):
            request()


def test_plots_draw_the_numbers_that_they_are_given(known):
    fit = known[0]
    svar = fit.identify(country="USA", thin=10)
    irf, shares = svar.irf(4), fit.spillovers(4, "y", thin=10)
    figure = cs.plot_countries(irf, horizon=2, shocks="USA.y", variables="y", regions={"_$in$": NAMES[1:]})
    expected = irf.sel(horizon=2, shock="USA.y", response=["Euro area.y", "U.K..y"]).median(SAMPLE)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xdata(), np.sort(expected))
    assert figure.axes[0].get_yticklabels()[0].get_text() == r"_\$in\$"
    np.testing.assert_allclose(cs.plot_spillovers(shares).axes[0].images[0].get_array(), 100 * shares.mean(SAMPLE))
    assert len(cs.plot_irf(cs.regional_average(irf, {"Europe": NAMES[1:]})).axes) == 4
    history = svar.historical_decomposition("U.K..y", start="2024-01")
    assert len(cs.plot_history(history).axes[0].containers) == 4
    plt.close("all")


def test_pinning_more_series_than_the_full_covariance_has_shocks_is_refused():
    """24 series on 20 residuals."""
    rng, names = np.random.default_rng(0), list("ABCDEFGHIJKL")
    tables = [pd.DataFrame(rng.standard_normal((21, 2)), dates(21), ["y", "r"]) for _ in names]
    weights = pd.DataFrame((1 - np.eye(12)) / 11, names, names)
    fit = quick_fit(cs.GlobalVAR(dict(zip(names, tables, strict=True)), weights, lags=1))
    with pytest.raises(SpecificationError, match="pins more series"):
        fit.forecast(1, conditions=dict.fromkeys(fit.model.data, 0.0), covariance="full")

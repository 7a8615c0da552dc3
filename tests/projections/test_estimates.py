"""Local projections against statsmodels, against published figures, and in economies whose answer is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS, add_constant
from statsmodels.sandbox.regression.gmm import IV2SLS
from statsmodels.tsa.api import VAR

import creditshocks as cs
from benchmarks.known.projections import PARTS, run
from benchmarks.known.study import scored
from creditshocks.structural.identification.identify import identify
from tests.structural.posteriors import flat, point, simulate

DATA, SHOCKS = simulate(160)
PLAIN = {"lags": 2, "bias_correction": False, "random_seed": 1}
NOISY = SHOCKS["policy"] + np.random.default_rng(5).standard_normal(len(DATA))


def estimate(result):
    return result.median(["chain", "draw"]).squeeze()


def lagged(table, lags=2):
    return pd.concat([table.shift(lag).add_suffix(f" {lag}") for lag in range(1, lags + 1)], axis=1)


def regression(outcome, *columns, **options):
    design = add_constant(pd.concat(columns, axis=1).reindex(outcome.index).astype(float))
    return OLS(outcome, design, missing="drop").fit(**options)


def test_a_recursive_shock_has_the_coefficients_and_robust_errors_of_least_squares():
    found = cs.local_projections(DATA, "credit", 6, size=("credit", 0.5), draws=20_000, **PLAIN)
    assert found.dims == identify(point(DATA)).irf(6).dims
    assert (found.sel(horizon=0, response="gdp") == 0).all()
    assert_allclose(found.sel(horizon=0, response="credit"), 0.5)
    for horizon, name in ((0, "rate"), (1, "gdp"), (6, "credit")):
        oracle = regression(DATA[name].shift(-horizon), DATA[["gdp", "credit"]], lagged(DATA), cov_type="HC3")
        own = found.sel(horizon=horizon, response=name)
        assert estimate(own) == pytest.approx(0.5 * oracle.params["credit"])
        # Student's t adds a little.
        assert 1 < own.std() / (0.5 * oracle.bse["credit"]) < 1.04


def test_draws_are_joint_over_horizons():
    found = cs.local_projections(DATA, "gdp", 3, size=("gdp", 1), responses="credit", draws=20_000, **PLAIN)
    fits = [regression(DATA["credit"].shift(-horizon), DATA["gdp"], lagged(DATA)) for horizon in (2, 3)]
    innovation = regression(DATA["gdp"], lagged(DATA)).resid
    scores = pd.concat([innovation * own.resid for own in fits], axis=1).fillna(0)
    draws = found.sel(horizon=[2, 3]).to_numpy().reshape(-1, 2)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(scores.corr().iloc[0, 1], abs=0.03)
    assert scores.corr().iloc[0, 1] > 0.4


def test_on_impact_one_standard_deviation_is_the_vars_own():
    found = cs.local_projections(DATA, "credit", 0, **PLAIN)
    assert_allclose(estimate(found), identify(point(DATA)).irf(0, shocks="credit").squeeze(), atol=0.005)
    found = cs.local_projections(DATA, "rate", 0, instrument=NOISY, **PLAIN)
    proxy = identify(point(DATA, shape=(1, 1000)), cs.Proxy(NOISY, "rate"), random_seed=1)
    assert_allclose(estimate(found), estimate(proxy.irf(0)), atol=0.03)


def test_a_cumulative_response_is_that_of_the_level():
    data = cs.units.declare(DATA, "percent", {"gdp": "annualised growth"})
    found = cs.local_projections(data, "rate", 4, size=("rate", 1), cumulative="gdp", **PLAIN)
    level = DATA["gdp"].cumsum() / 4
    oracle = regression(level.shift(-4) - level.shift(1), DATA, lagged(DATA))
    assert estimate(found.sel(horizon=4, response="gdp")) == pytest.approx(oracle.params["rate"])
    assert cs.units.of(found).loc["gdp"].tolist() == ["percent", "level"]


def test_an_observed_shock_and_an_instrument_match_least_squares_in_one_and_two_stages():
    news = NOISY.rename("news")[20:]
    controls, outcome = lagged(DATA.join(news)), DATA["gdp"].shift(-3)
    found = cs.local_projections(DATA, news, 3, size=("news", 2), responses="gdp", **PLAIN)
    assert estimate(found)[3] == pytest.approx(2 * regression(outcome, news, controls).params["news"])

    found = cs.local_projections(DATA, "rate", 3, instrument=news, size=("rate", 1), responses="gdp", **PLAIN)
    table = add_constant(controls).join([news, DATA["rate"], outcome]).dropna()
    oracle = IV2SLS(table["gdp"], table.drop(columns=["gdp", "news"]), table.drop(columns=["gdp", "rate"])).fit()
    assert estimate(found)[3] == pytest.approx(oracle.params["rate"], abs=1e-3)
    first = regression(DATA["rate"], news, controls, cov_type="HC3")
    assert found.attrs["first_stage_F"] == pytest.approx(first.tvalues["news"] ** 2, rel=0.15)


@pytest.mark.parametrize("weight", [DATA["rate"] > 0.3, 1 / (1 + np.exp(-2 * DATA["rate"]))], ids=["dummy", "smooth"])
def test_by_state_everything_is_interacted_with_last_periods_weight(weight):
    found = cs.local_projections(DATA, "credit", 2, state=weight, size=("credit", 1), responses="gdp", **PLAIN)
    high, terms = weight.astype(float).shift(), DATA[["gdp", "credit"]].join(lagged(DATA))
    parts = [terms.mul(own, axis=0).add_prefix(name) for name, own in (("low ", 1 - high), ("high ", high))]
    oracle = regression(DATA["gdp"].shift(-2), high.rename("weight"), *parts)
    assert_allclose(estimate(found.sel(horizon=2)), oracle.params[["low credit", "high credit"]])
    gap = cs.summarize(cs.regime_difference(found), horizons=[2])["median"].item()
    assert gap == pytest.approx(oracle.params["high credit"] - oracle.params["low credit"], abs=0.01)


def test_a_fits_regimes_are_those_known_before_the_shock():
    quiet = {"progressbar": False, "compute_convergence_checks": False, "chains": 1, "random_seed": 1}
    model = cs.ThresholdVAR(DATA, 2, threshold_variable="rate", threshold=0.3, regimes=["calm", "tight"])
    labels = (DATA["rate"] > 0.3).map({False: "calm", True: "tight"})
    by_fit, by_label = (
        cs.local_projections(DATA, "credit", 2, state=state, regimes=regimes, **PLAIN)
        for state, regimes in ((model.fit(5, tune=5, **quiet), None), (labels, ["calm", "tight"]))
    )
    assert by_fit.get_index("regime").tolist() == ["calm", "tight"]
    assert_allclose(by_fit, by_label, atol=1e-9)

    loud = DATA.mul(1 + 3 * (DATA.index.year % 10 < 4), axis=0)
    hidden = cs.MarkovSwitchingVAR(loud, 2).fit(20, tune=20, **quiet)
    weight = hidden.regime_probabilities("predicted").mean(["chain", "draw"])[:, 1].to_series().to_period("Q")
    by_fit, by_weight = (cs.local_projections(DATA, "gdp", 1, state=own, delay=0, **PLAIN) for own in (hidden, weight))
    assert_allclose(by_fit, by_weight, atol=1e-7)


@pytest.mark.parametrize("sign", [1, -1])
def test_by_sign_finds_that_only_adverse_shocks_matter(sign):
    rng, dates = np.random.default_rng(0), pd.period_range("1700Q1", periods=1200, freq="Q")
    shock = pd.Series(rng.standard_normal(len(dates)), dates)
    data = pd.DataFrame({"gdp": -shock.clip(0).shift() + 0.3 * rng.standard_normal(len(dates)), "spread": shock})
    asked = {"by_sign": True, "size": ("spread", sign * 0.5), "responses": "gdp"} | PLAIN
    # An observed shock that lowers the spread has its signs the other way round.
    for given in ("spread", -shock.rename("relief")):
        found = cs.local_projections(
            data if isinstance(given, str) else data + 0.1 * rng.normal(size=data.shape), given, 1, **asked
        )
        assert found.get_index("size").tolist() == [sign * 0.5, -sign * 0.5]
        assert_allclose(estimate(found.sel(horizon=1, size=[0.5, -0.5])), [-0.5, 0], atol=0.04)


def test_the_draws_of_an_identified_shock_each_give_their_own_regression():
    signs = cs.Signs({"supply": {"credit": "+", "rate": "+"}})
    shocks = identify(flat(DATA, shape=(2, 10)), signs, random_seed=1).shocks()
    found = cs.local_projections(DATA, shocks, 1, responses="gdp", **PLAIN).sel(horizon=1)
    each = [pd.Series(own, DATA.index[2:], name="supply") for own in shocks.to_numpy().reshape(-1, len(DATA) - 2)]
    fits = [regression(DATA["gdp"].shift(-1), own, lagged(DATA), cov_type="HC3") for own in each]
    coefs, errors = np.array([[own.params["supply"], own.bse["supply"]] for own in fits]).T
    assert found.mean() == pytest.approx(coefs.mean(), abs=0.002) and coefs.std() > errors.mean()
    assert found.std() == pytest.approx(np.sqrt(coefs.var() + np.square(errors).mean()), rel=0.04)


def test_the_lags_are_akaikes():
    for seed in range(3):
        data = simulate(400, seed)[0]
        assert cs.local_projections(data, "gdp", 0).attrs["lags"] == VAR(data.to_numpy()).select_order(8).aic


def test_the_bias_correction_is_herbst_and_johannsens():
    data = DATA.cumsum()
    raw, corrected = (
        estimate(cs.local_projections(data, "credit", 12, responses="credit", **PLAIN | {"bias_correction": own}))
        for own in (False, True)
    )
    controls = data[["gdp"]].join(lagged(data)).dropna()
    w = (controls - controls.mean()).to_numpy()
    traces = [1 + np.trace(np.linalg.solve(w.T @ w, w[:-lag].T @ w[lag:])) for lag in range(1, 13)]
    expected = raw.to_numpy().copy()
    for h in range(1, 13):
        expected[h] += np.dot(traces[:h], expected[h - 1 :: -1]) / (len(w) - h)
    assert_allclose(corrected - raw, expected - raw, rtol=0.03)
    assert corrected[12] > 1.1 * raw[12] > 0


def panel(common=0.0, countries=5):
    tables = {f"C{seed}": simulate(70, seed)[0] + seed + common * simulate(70, 99)[0] for seed in range(countries)}
    tables["C0"] = tables["C0"][10:]
    tables["C1"].iloc[30, 0] = np.nan
    return tables


def stacked(tables, horizon):
    parts = {name: own.join(lagged(own)).assign(outcome=own["rate"].shift(-horizon)) for name, own in tables.items()}
    return pd.concat(parts, names=["country", "date"]).drop(columns="rate").dropna().reset_index()


@pytest.mark.parametrize("time_effects", [True, False])
def test_a_panel_has_country_and_time_effects_and_errors_clustered_by_date(time_effects):
    tables = panel(common=2.0)
    asked = {"size": ("credit", 1), "responses": "rate", "draws": 10_000} | (
        {} if time_effects else {"time_effects": False}
    )
    found = cs.local_projections(tables, "credit", 2, **asked, **PLAIN).sel(horizon=2)
    rows = stacked(tables, 2)
    design = pd.get_dummies(
        rows if time_effects else rows.drop(columns="date"), columns=["country", "date"][: 1 + time_effects]
    )
    x, y = design.drop(columns="outcome").to_numpy(dtype=float), rows["outcome"].to_numpy()
    whole = np.linalg.lstsq(x, y)[0][1]
    assert estimate(found) == pytest.approx(whole)
    left_out = [
        np.linalg.lstsq(x[kept], y[kept])[0][1] for kept in (rows["date"] != own for own in rows["date"].unique())
    ]
    assert 0.99 < found.std() / np.linalg.norm(np.array(left_out) - whole) < 1.08


def test_a_shock_that_all_countries_share_turns_the_time_effects_off():
    tables = panel()
    found = cs.local_projections(tables, NOISY, 1, **PLAIN)
    assert_allclose(found, cs.local_projections(tables, dict.fromkeys(tables, NOISY), 1, time_effects=False, **PLAIN))
    with pytest.raises(cs.errors.DataError, match="time effects absorb"):
        cs.local_projections(tables, NOISY, 1, time_effects=True)


def test_romer_and_romers_path(data_folder):
    table = pd.read_csv(data_folder / "panels" / "romer_romer2017_halfyearly.csv")
    tables = cs.by_country(table.assign(gdp=100 * np.log(table["gdp"])), ["distress", "gdp"])
    found = cs.local_projections(tables, "distress", 10, size=("distress", 7), responses="gdp", **PLAIN | {"lags": 4})
    published = [-2.08, -2.89, -3.28, -4.26, -4.66, -4.72, -5.14, -5.96, -5.55, -4.91, -4.61]
    assert_allclose(estimate(found), published, atol=0.005)


def coverage(part, name, samples):
    return scored(run(PARTS[part][name], range(2000, 2000 + samples)))["coverage"]


@pytest.mark.long
@pytest.mark.parametrize(("part", "name"), [("held-out", "Linear, six series"), ("held-out", "Markov, none")])
def test_bands_cover_the_truth_in_known_economies(part, name):
    assert 0.85 <= coverage(part, name, 150).mean() <= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "name"), [*(("held-out", name) for name in PARTS["held-out"]), ("shocks", "Instrumented")]
)
def test_so_they_do_in_every_design(part, name):
    assert 0.85 <= coverage(part, name, 400).mean() <= 0.95

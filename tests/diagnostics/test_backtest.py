from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import fft, integrate, signal, stats
from statsmodels.tsa.ar_model import AutoReg

import creditshocks as cs
from creditshocks.diagnostics.backtest.equal_accuracy import equal_accuracy
from creditshocks.diagnostics.backtest.skewed_t import SkewedT
from creditshocks.errors import ConvergenceWarning, CreditShocksError, DataNotice, FileFormatError
from tests.economies import noise, quick, two_volatilities
from tests.saved_fits import MODELS as SAVED

DATA = two_volatilities(60)[0]
QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 10, "tune": 5, "chains": 1, **QUIET}
FLAT = cs.VAR(DATA["a"], 2, prior=cs.priors.Flat())


@pytest.fixture(scope="module")
def record():
    models = {"$flat$ <b>": FLAT, "regression": cs.yardsticks.QuantileRegression(DATA)}
    return cs.backtest(models, "1988Q1", [1, 3], draws=2000, **QUIET)


@pytest.mark.parametrize("window", [None, 25])
def test_scores_are_those_of_the_exact_student_predictive(window):
    scores = cs.backtest({"flat": FLAT}, "1993Q1", window=window, draws=4000, **QUIET).scores.squeeze(
        ["horizon", "series"]
    )
    for row, own in zip(range(52, 60), scores.transpose("time", ...).groupby("time"), strict=True):
        past, outcome = DATA["a"].to_numpy()[0 if window is None else row - window - 2 : row], DATA["a"].iloc[row]
        ols = sm.OLS(past[2:], np.c_[past[1:-1], past[:-2], np.ones(len(past) - 2)]).fit()
        ahead = ols.get_prediction([past[-1], past[-2], 1])
        student = stats.t(ols.df_resid, ahead.predicted_mean[0], ahead.se_obs[0])
        walk = stats.t(len(past) - 1, past[-1], np.sqrt(np.mean(np.diff(past)[window is not None :] ** 2)))
        for model, exact in (("flat", student), ("autoregression", student), ("random walk", walk)):
            found, grid = own[1].sel(model=model).squeeze(), np.linspace(-40, 40, 16001)
            crps = integrate.trapezoid((exact.cdf(grid) - (grid > outcome)) ** 2, grid)
            assert found["outcome"] == outcome
            assert_allclose(found["quantile"], exact.ppf([0.05, 0.95]), atol=0.08 * exact.std())
            assert_allclose(found[["mean", "crps"]].to_dataarray(), [exact.mean(), crps], atol=0.05 * exact.std())
            assert_allclose(
                found[["pit", "log_score"]].to_dataarray(), [exact.cdf(outcome), exact.logpdf(outcome)], atol=0.03
            )


def test_mean_growth_and_longer_horizons_follow_the_autoregression():
    data = noise(400, 1).rolling(3).mean().dropna()
    record = cs.backtest({"ar": cs.yardsticks.Autoregression(data)}, data.index[-4], 4, mean_growth=True, **QUIET)
    found = record.scores.isel(time=0, horizon=0, series=0).sel(model="ar")
    oracle = AutoReg(data["a"].to_numpy()[:-4], 2).fit()
    effects = sm.tsa.ArmaProcess(np.r_[1, -oracle.params[1:]]).impulse_response(4)
    sd = np.sqrt(oracle.sigma2 * np.square(effects.cumsum() / 4).sum())
    assert_allclose(found["quantile"], stats.norm.ppf([0.05, 0.95], oracle.forecast(4).mean(), sd), atol=0.06 * sd)
    assert_allclose(found["outcome"], data["a"].iloc[-4:].mean())


def test_the_regression_predicts_a_log_by_its_growth():
    level = cs.transforms.log(np.exp(DATA["a"].cumsum() / 100 + 5))
    models = {"regression": cs.yardsticks.QuantileRegression(level)}
    value, growth = (
        cs.backtest(models, "1994Q1", 2, mean_growth=own, **QUIET).scores.squeeze() for own in (False, True)
    )
    assert_allclose(value["quantile"], level.to_numpy()[-5:-1, None] + growth["quantile"] / 2)


def models_on(data):
    inside, volatility = data[["a"]].assign(c=data["a"] * data["b"]), cs.volatility
    return {
        "linear": cs.VAR(inside, 1, exog=data["b"], dummies=[("1992Q3", "1993Q3")], volatility=volatility.Common()),
        "conjugate": cs.VAR(data, 1, prior=cs.priors.Hierarchical(), volatility=volatility.Episode("1993Q3")),
        "breaks": cs.VAR(data, 1, volatility=volatility.Breaks(["1982Q1", "1988Q1", "1993Q3"])),
        "threshold": cs.ThresholdVAR(inside, 1, threshold_variable=data["b"]),
        "markov": cs.MarkovSwitchingVAR(inside, 1, transition_covariates=data["b"]),
        "mixture": cs.MixtureVAR(inside, 1, weight_covariates=data["b"]),
        "smooth": cs.SmoothTransitionVAR(inside, 1, transition_variable=data["b"]),
        "covariates": cs.VAR(inside, 1, volatility=volatility.Common(covariates=["c", data["b"]])),
        "regression": cs.yardsticks.QuantileRegression(data),
        "historical": cs.yardsticks.Historical(data),
        "garch": cs.yardsticks.GARCH(data),
    }


@pytest.mark.long
@pytest.mark.parametrize("window", [None, 40])
def test_changing_the_future_changes_no_forecast(window):
    data, changed = DATA[:"1993Q4"], DATA[:"1993Q4"].copy()
    changed.loc["1993Q2":] = 50 * changed.loc["1993Q2":] + 100
    if window:
        changed.iloc[:9] *= 7
    first, second = (
        cs.backtest(models_on(own), "1993Q1", [1, 3], series="a", window=window, **SHORT).scores[["mean", "quantile"]]
        for own in (data, changed)
    )
    xr.testing.assert_equal(first.isel(time=[0, 1]), second.isel(time=[0, 1]))
    assert (first["mean"] != second["mean"]).isel(time=2).all()


def test_the_table_and_its_parts(record):
    table, own = (
        record.table().loc["a", 3],
        record.scores.sel(series="a", horizon=3, model="regression").dropna("time", subset=["pit"]),
    )
    row, miss = table.loc["regression"], (own["outcome"] - own["quantile"].sel(prob=0.05)).to_numpy()
    assert row["forecasts"] == 26
    assert_allclose(row["loss 5%"], np.maximum(0.05 * miss, -0.95 * miss).mean())
    assert_allclose(row["below 5%"], (miss < 0).mean())
    assert_allclose(row["rmse"], np.sqrt(np.mean((own["mean"] - own["outcome"]) ** 2)))
    assert_allclose(row["covered 90%"], ((own["pit"] > 0.05) & (own["pit"] < 0.95)).mean())
    assert record.without("1990").table()["forecasts"].unique().tolist() == [28 - 5, 26 - 7]
    assert record.between("1990", "1991").table()["forecasts"].unique().tolist() == [8, 6]
    assert "&lt;b&gt;" in record._repr_html_() and "<b>" not in record._repr_html_() and "regression" in repr(record)


@pytest.mark.parametrize("horizon", [1, 3])
def test_diebold_mariano_is_the_t_test_of_a_regression_on_the_slowest_cosines(record, horizon):
    logs = record.scores["log_score"].sel(series="a", horizon=horizon).dropna("time")
    gains = (logs.sel(model="autoregression") - logs.sel(model="random walk")).to_numpy()
    oracle = sm.OLS(fft.dct(gains, norm="ortho")[:5], np.eye(5, 1)).fit()
    found = record.diebold_mariano("log_score", "random walk").loc["a", horizon, "autoregression"]
    assert_allclose(found, [gains.mean(), oracle.tvalues[0], oracle.pvalues[0]])


@pytest.mark.parametrize(("count", "horizon"), [(12, 1), (12, 4), (20, 4), (24, 8), (40, 1), (40, 4), (120, 12)])
def test_diebold_mariano_has_its_size_on_a_short_record(count, horizon):
    """Two forecasts are equally good, and their errors overlap. One period ahead the errors persist instead."""
    shocks = np.random.default_rng(0).standard_normal((2, 2000, count + 30))
    errors = signal.lfilter(np.ones(horizon), [1, -0.7 * (horizon == 1)], shocks)[..., -count:]
    for gains in (errors[0] ** 2 - errors[1] ** 2, abs(errors[0]) - abs(errors[1])):
        assert 0.025 < np.mean([equal_accuracy(own, horizon).p_value < 0.05 for own in gains]) < 0.075


def test_diebold_mariano_finds_a_real_gain():
    gains = 0.6 + np.random.default_rng(0).standard_normal((500, 40))
    assert np.mean([equal_accuracy(own, 1).p_value < 0.05 for own in gains]) > 0.8


def test_a_row_without_a_test_has_its_reason(record):
    def changed(crps):
        return replace(record, scores=record.scores.assign(crps=crps))

    crps = record.scores["crps"]
    reasons = {
        "at horizon 3 .* at least 7 forecasts, and there are 6": record.between("1990", "1991"),
        "no forecast is left": record.without(("1987", "1994")),
        "does not vary": changed(0 * crps + 1),
        "not finite": changed(crps.where(crps["time"] != crps["time"][3], np.inf)),
    }
    for reason, own in reasons.items():
        with pytest.warns(DataNotice, match=f"no test of .*{reason}"):
            assert own.diebold_mariano().loc["a", 3]["p_value"].isna().all()
    assert record.without("1990").diebold_mariano().notna().all(axis=None)


def test_crossing_quantiles_are_rearranged_with_a_note():
    # Four regressors on a few dates leave the lines far from parallel.
    regression, probs = cs.yardsticks.QuantileRegression(noise(32, 4)), [0.5, 0.1, 0.25]
    arguments = {"models": {"regression": regression}, "start": "1984Q1", "series": "a", "yardsticks": False, **QUIET}
    alone = np.column_stack([cs.backtest(**arguments, prob=own).scores["quantile"].squeeze() for own in sorted(probs)])
    crossed = (np.diff(alone) < -1e-9).any(axis=1).sum()
    with pytest.warns(DataNotice, match=f"'regression' crossed on {crossed} of 16 dates"):
        found = cs.backtest(**arguments, prob=probs)
    scores = found.scores.squeeze().sortby("prob")
    assert crossed and "rearranged" in repr(found)
    assert_allclose(scores["quantile"], np.sort(alone))
    miss = scores["outcome"] - scores["quantile"]
    assert_allclose(scores["quantile_loss"], np.maximum(miss * scores["prob"], miss * (scores["prob"] - 1)))
    with pytest.warns(DataNotice, match=r"cross on \d+ of 32 dates"):
        regression.coefficients("a", 1, probs)


LATE = {"late": ("1994Q2", "1994Q3")}
PULSE = pd.DataFrame({"late": 1.0 * DATA.index.isin(pd.period_range(*LATE["late"], freq="Q"))}, DATA.index)
CELLS = [("b", "late"), ("a", "b")]
RESTRICTED = {
    "zero": lambda cells, **terms: cs.VAR(DATA, 1, zero=cells, **terms),
    "by regime": lambda cells, **terms: cs.ThresholdVAR(DATA, 1, threshold_variable="a", zero={"high": cells}, **terms),
    "tie": lambda cells, **terms: cs.MarkovSwitchingVAR(DATA, 1, tie=cells, **terms),
}


@pytest.mark.parametrize(
    ("name", "terms"), [*((name, {"dummies": LATE}) for name in RESTRICTED), ("zero", {"exog": PULSE})]
)
def test_a_restriction_on_a_term_that_has_not_begun_waits_for_it(name, terms):
    with_term, without = RESTRICTED[name](CELLS, **terms), RESTRICTED[name](CELLS[1:])
    scores = cs.backtest({"with": with_term, "without": without}, "1994Q1", yardsticks=False, **SHORT).scores["mean"]
    same = (scores.sel(model="with") == scores.sel(model="without")).all(["horizon", "series"])
    assert same.to_numpy().tolist() == [True, True, False, False]


def test_a_window_may_leave_a_restricted_dummy_behind():
    model = cs.VAR(DATA, 1, dummies={"early": "1986Q3"}, zero=[("b", "early")])
    assert cs.backtest(model, "1993Q4", window=30, **SHORT).scores["crps"].notnull().all()


@pytest.mark.filterwarnings("ignore::creditshocks.errors.ConvergenceWarning")
def test_leave_future_out_takes_a_late_term_as_a_dummy_or_as_a_regressor():
    fits = {
        name: quick(cs.VAR(DATA, 1, zero=CELLS, **{name: own})) for name, own in (("dummies", LATE), ("exog", PULSE))
    }
    scores = cs.compare(fits, evidence=False, lfo="1994Q1", random_seed=1).pointwise["lfo"].dropna()
    assert len(scores) == 4
    assert_allclose(scores["dummies"], scores["exog"], atol=0.3)


def test_the_plots_show_what_they_are_given(record):
    figure = cs.plot_backtest(record, horizon=3, score="quantile_loss", against="regression")
    figure.canvas.draw()
    total = record.diebold_mariano("quantile_loss", "regression").loc["a", 3]["gain"].iloc[0] * 26
    assert_allclose(pd.Series(figure.axes[1].lines[0].get_ydata()).dropna().iloc[-1], total)
    assert r"\$flat\$ <b>" in [entry.get_text() for entry in figure.legends[0].get_texts()]
    risk = quick(FLAT).at_risk("a", 2, [0.5, 0.1])
    outcome, lowest, _, beyond = cs.plot_at_risk(risk).axes[0].lines
    assert_allclose(lowest.get_ydata(), risk.sel(prob=0.1))
    assert len(beyond.get_ydata()) == (outcome.get_ydata() < lowest.get_ydata()).sum() > 0


def test_the_calibration_plot_has_the_share_of_outcomes_below_each_quantile(record):
    figure = cs.plot_pit(record, "a", models=["$flat$ <b>", "regression"])
    figure.canvas.draw()
    assert r"\$flat\$ <b>" in [entry.get_text() for entry in figure.legends[0].get_texts()]
    for panel, horizon in zip(figure.axes, [1, 3, 1, 3], strict=True):
        pits, shares = panel.lines[0].get_data()
        row = record.table().loc["a", horizon, "$flat$ <b>"]
        assert_allclose([shares[pits <= prob][-1] for prob in (0.05, 0.95)], row[["below 5%", "below 95%"]])
    # Overlapping forecasts have the wider band.
    areas = [
        np.ptp(own.vertices[np.isclose(own.vertices[:, 0], 0.5), 1])
        for own in (ax.collections[0].get_paths()[0] for ax in figure.axes[:2])
    ]
    assert_allclose(areas, [np.ptp(stats.binom.interval(0.95, count, 0.5)) / count for count in (28, 9)])


class Killed(Executor):
    def __init__(self, after):
        self.left = after

    def submit(self, wrapper, function, task):
        future, self.left = Future(), self.left - 1
        future.set_result(function(*task)) if self.left >= 0 else future.set_exception(KeyboardInterrupt())
        return future


def test_a_checkpoint_resumes_to_the_unbroken_result(tmp_path, capsys):
    arguments = {"models": FLAT, "start": "1994Q1", "draws": 20, "checkpoint": tmp_path / "record.nc"}
    with pytest.raises(KeyboardInterrupt):
        cs.backtest(**arguments, executor=Killed(7), **QUIET)
    resumed = cs.backtest(**arguments, executor=Killed(5))
    assert "12/12" in capsys.readouterr().err
    xr.testing.assert_identical(resumed.scores, cs.backtest(**arguments | {"checkpoint": None}, **QUIET).scores)
    for change in ({"random_seed": 2}, {"horizons": 2}, {"models": FLAT.replace(lags=1)}):
        with pytest.raises(FileFormatError, match="Delete it"):
            cs.backtest(**arguments | change)


def test_so_does_one_whose_refits_start_from_each_other(tmp_path):
    model = cs.VAR(DATA, 1, volatility=cs.volatility.Common(covariates="b"))
    arguments = {"models": model, "start": "1991Q3", "yardsticks": False, "checkpoint": tmp_path / "record.nc", **SHORT}
    with pytest.raises(KeyboardInterrupt):
        cs.backtest(**arguments, executor=Killed(1))
    resumed = cs.backtest(**arguments, executor=Killed(1))
    xr.testing.assert_identical(resumed.scores, cs.backtest(**arguments | {"checkpoint": None}, cores=2).scores)


def test_a_refit_cut_short_by_ctrl_c_is_not_scored(monkeypatch):
    def learn(sampler, chains, schedule, iteration):
        if iteration > 10:
            raise KeyboardInterrupt

    monkeypatch.setattr("creditshocks.inference.run.learn", learn)
    with pytest.warns(ConvergenceWarning, match="Interrupted"), pytest.raises(KeyboardInterrupt):
        cs.backtest(FLAT, "1994Q1", **QUIET)


def test_refits_whose_chains_disagree_are_reported():
    with pytest.warns(ConvergenceWarning, match="refits of 'MarkovSwitchingVAR' the chains' forecasts disagree"):
        assert cs.backtest(cs.MarkovSwitchingVAR(DATA, 1), "1994Q1", draws=5, tune=0, **QUIET).notes


def test_a_skewed_t_is_found_from_its_own_quantiles():
    rng = np.random.default_rng(0)
    draws = 2 + 3 * stats.skewnorm.rvs(-1.5, size=2_000_000, random_state=rng) / np.sqrt(
        rng.chisquare(4, 2_000_000) / 4
    )
    found = SkewedT.matching(lambda prob: np.quantile(draws, [prob]))
    assert_allclose(np.ravel([found.location, found.scale, found.shape, found.degrees]), [2, 3, -1.5, 4], rtol=0.03)
    assert_allclose(found.cdf(-8.0), (draws < -8).mean(), rtol=0.03)
    assert_allclose(np.exp(found.log_density(np.array([-3.0]))), (np.abs(draws + 3) < 0.1).mean() / 0.2, rtol=0.03)


def test_the_quantile_regression_is_that_of_adrian_boyarchenko_and_giannone(data_folder):
    regression = cs.yardsticks.QuantileRegression(
        data := cs.read_series(data_folder / "benchmarks/abg2019_quarterly.csv")
    )
    known = {
        1: ([[-2.8449, 0.4159, -2.5206], [5.6854, 0.3622, 0.0280]], [2.1168, 2.6141, -0.86, 3]),
        4: ([[-0.9849, 0.2379, -1.9810], [5.7151, 0.1777, 1.3776]], [1.6535, 2.0003, 0.4331, 5]),
    }
    for horizon, (coefficients, skewed) in known.items():
        assert_allclose(regression.coefficients("GDP_GROWTH", horizon, [0.05, 0.95]), coefficients, atol=6e-5)
        state = np.r_[1, data.loc[pd.Period("2008Q4") - horizon]]
        found = SkewedT.matching(lambda prob: regression.coefficients("GDP_GROWTH", horizon, prob).to_numpy() @ state)  # noqa: B023
        assert_allclose(np.ravel([found.location, found.scale, found.shape, found.degrees]), skewed, atol=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "1980Q4"}, "give `start` a later date"),
        ({"start": "1980Q2"}, "Give `start` a later date"),
        ({"start": "2001Q1"}, "outside the sample"),
        ({"horizons": [1, 9]}, "room for all `horizons`"),
        ({"window": 80}, "shorten the `window`"),
        ({"series": "z"}, "not one of"),
        ({"prob": 5}, "between 0 and 1"),
        ({"models": {"one": FLAT, "two": FLAT.replace(data=2 * DATA)}}, "differ in 'a'"),
        ({"models": {"one": FLAT, "two": FLAT.replace(data=DATA[:-1])}}, "Cut the longer"),
        ({"models": [FLAT]}, "dict of models"),
        ({"models": {"data": DATA}}, "model or a yardstick"),
        ({"models": SAVED["global"]()}, "one economy"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(CreditShocksError, match=message):
        cs.backtest(**{"models": FLAT, "start": "1994Q1", **SHORT} | arguments)

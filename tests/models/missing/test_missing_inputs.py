"""The tables that `missing` and `aggregation` take, and all that they refuse."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import creditshocks as cs
from creditshocks.errors import CreditShocksError, DataError, DataNotice, SpecificationError
from tests.economies import noise, quick, ragged

DATA, AVERAGE = ragged(), {"b": "average"}
QUARTERLY = DATA["b"].dropna().pipe(lambda own: own.set_axis(own.index.asfreq("Q")))


@pytest.mark.filterwarnings("ignore::creditshocks.errors.DataNotice")
@given(
    st.sampled_from(["average", "sum", "last", "growth"]),
    st.sampled_from([("M", 3), ("M", 6), ("M", 12), ("Q", 2), ("Q", 4), ("2Q", 2)]),
    st.integers(0, 11),
    st.integers(0, 11),
    st.sets(st.integers(0, 17), max_size=3),
)
def test_the_directions_span_all_that_the_aggregates_leave_free(way, frequency, first, last, skipped):
    (name, span), ones = frequency, np.ones(frequency[1])
    data = noise(18 * span).set_axis(pd.period_range("1980-01", periods=18 * span, freq=name))
    data["b"] = data["b"].where([row % span == span - 1 and row // span not in skipped for row in range(len(data))])
    data = data.iloc[first % span : len(data) - last % span]
    sample = cs.VAR(data, 1, aggregation={"b": way}).engine.sample
    weights = {"average": ones / span, "sum": ones, "last": [1], "growth": np.convolve(ones, ones) / span}[way]
    seen = data["b"].iloc[len(weights) - 1 :].dropna()
    basis = sample.gaps.basis.toarray()
    drawn = sample.completed(sample.guesses + basis @ np.random.default_rng(0).standard_normal(basis.shape[1]))
    np.testing.assert_allclose(np.convolve(drawn[:, 1], weights)[data.index.get_indexer(seen.index)], seen, atol=1e-11)
    assert np.linalg.matrix_rank(basis) == basis.shape[1] == len(data) - len(seen)


@pytest.mark.filterwarnings("ignore::creditshocks.errors.ConvergenceWarning")
def test_a_list_of_tables_is_the_one_table_and_keeps_its_units(tmp_path):
    tables = [DATA[["a"]].to_timestamp(), cs.units.declare(QUARTERLY, "EUR bn"), DATA[["c"]]]
    listed, single = (quick(cs.VAR(data, 1, aggregation=AVERAGE), 5) for data in (tables, DATA))
    loaded = cs.load(listed.to_netcdf(tmp_path / "fit.nc"))
    assert listed.completed().equals(single.completed()) and loaded.completed().identical(listed.completed())
    assert cs.units.of(loaded.completed()).loc["b", "unit"] == "EUR bn"
    assert "estimated values: b (average of 3), c (6)" in repr(loaded)
    whole = quick(listed.model, 9).completed()
    assert loaded.extend(4, progressbar=False).completed().equals(whole)
    fits = cs.fit_grid(listed.model, {"lags": [1, 2]}, draws=5, tune=5, progressbar=False)
    assert {str(fit.model.engine.sample.index[0]) for fit in fits.values()} == {"1980-03"}


def test_fiscal_years_end_where_their_table_says():
    annual = pd.Series(np.arange(12.0) ** 1.5, pd.period_range("1981", periods=12, freq="Y-JUN"), name="budget")
    table = quick(cs.VAR([noise(52), annual], 1, aggregation={"budget": "sum"}), 3).completed("budget")
    np.testing.assert_allclose(table.sel(time=slice("1983-07", "1984-06")).sum("time"), annual["1984"])


def test_growth_at_annual_rates_stays_at_annual_rates():
    growth = cs.units.declare(QUARTERLY, transform="annualised growth")
    table = quick(cs.VAR([DATA[["a"]], growth], 1, aggregation={"b": "growth"}), 3).completed("b")
    np.testing.assert_allclose(table[:, :, 4:9, 0].to_numpy() @ [1, 2, 3, 2, 1] / 9, QUARTERLY["1980Q3"])


def test_what_is_left_out_is_reported():
    with pytest.warns(DataNotice, match="trimmed to start in 1980-08, before which it has only 'b'"):
        cs.VAR([DATA[["a"]].iloc[7:], QUARTERLY.drop("1980Q3")], 1, aggregation=AVERAGE)
    with pytest.warns(DataNotice, match="'b' at 1980-06 is left out"):
        cs.VAR(DATA.iloc[4:], 1, aggregation=AVERAGE)
    with pytest.warns(DataNotice, match="trimmed.*missing='estimate'"):
        cs.VAR(DATA[["a", "c"]].iloc[21:], 1)


def test_holidays_stay_holidays_and_other_days_are_estimated():
    data = noise(60).set_axis(pd.bdate_range("2024-01-01", periods=60))
    data.iloc[10] = data.iloc[20, 0] = np.nan
    with pytest.warns(DataNotice, match="holidays"):
        assert cs.VAR(data, 1, missing="estimate").engine.sample.cells.tolist() == [[19, 0]]


def panel():
    return {"A": noise(30), "B": noise(30, seed=1)}, 1 - pd.DataFrame(np.eye(2), ["A", "B"], ["A", "B"])


@pytest.mark.filterwarnings("ignore::creditshocks.errors.DataNotice")
def test_a_country_with_missing_first_values_refuses_its_evidence_as_improper():
    tables, weights = panel()
    tables["A"].iloc[0, 0] = np.nan
    with pytest.raises(cs.errors.ImproperPriorError, match="needs complete data"):
        quick(cs.GlobalVAR(tables, weights).country("A"), 3).log_evidence()


def var(data=DATA, lags=1, **options):
    return cs.VAR(data, lags, **{"aggregation": AVERAGE} | options)


LOGS = [DATA[["a"]], cs.transforms.log(QUARTERLY + 99)]
REFUSED = {
    "'c' of `data` has a missing value at 1981-09.*missing='estimate'": lambda: cs.VAR(DATA[["a", "c"]][4:-1], 1),
    "has a gap: 1980Q3.*missing='estimate'": lambda: cs.VAR(noise(30).drop(pd.Period("1980Q3")), 1),
    "`missing`.*estimate": lambda: var(missing="drop"),
    "`aggregation`.*'average'": lambda: var(aggregation={"b": "mean"}),
    "'gdp'": lambda: var(aggregation={"gdp": "sum"}),
    "must be a dict": lambda: var(aggregation="average"),
    "1980-04 is not one": lambda: var(DATA.assign(b=DATA["b"].shift(-2))),
    "'b' has a lower frequency": lambda: cs.VAR([DATA[["a"]], QUARTERLY], 1, missing="estimate"),
    "Two tables.*'b'": lambda: var([DATA, QUARTERLY]),
    "names every series": lambda: var(DATA[["b"]]),
    "known as 'log'.*use 'average'": lambda: var(LOGS, aggregation={"b": "growth"}),
    "monthly, quarterly or half-yearly": lambda: var(DATA.set_axis(pd.period_range("2000", periods=62, freq="W"))),
    "'b' of `data` has too few observations: 9": lambda: var(DATA[:30]),
    "'b' of `data` has too few observations for the Flat": lambda: var(lags=5, prior=cs.priors.Flat()),
    "'c' of `data` has an infinite value": lambda: var(DATA.replace(DATA.iloc[9, 2], np.inf)),
    "'c' of `data` is constant": lambda: var(DATA.assign(c=DATA["c"] * 0)),
    "'d' is collinear with 'a', 'c'": lambda: var(DATA.assign(d=DATA["a"] - DATA["c"])),
    "'c' helps to pick.*`threshold_variable`": lambda: cs.ThresholdVAR(
        DATA, 1, threshold_variable="c", missing="estimate"
    ),
    "'b' helps to pick.*`weight_covariates`": lambda: cs.MixtureVAR(DATA, 1, aggregation=AVERAGE),
    "'b' helps to pick.*`transition_variable`": lambda: cs.SmoothTransitionVAR(DATA, 1, aggregation=AVERAGE),
    "'b' helps to pick.*`transition_covariates`": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, transition_covariates="b", aggregation=AVERAGE
    ),
    "`aggregation` is for one economy": lambda: cs.GlobalVAR(*panel(), aggregation=AVERAGE),
    "Tempering needs complete data": lambda: quick(var(), temperatures=3),
    "mixing='exact'": lambda: quick(
        cs.ThresholdVAR(DATA, 1, threshold_variable="a", prior=cs.priors.Conjugate(), aggregation=AVERAGE),
        mixing="exact",
    ),
    "Calibration needs complete data": lambda: cs.diagnostics.calibrate(var()),
    "backtest of 'VAR' needs complete data": lambda: cs.backtest(var(), "1984-01", 1),
    "`select_lags` needs complete data": lambda: cs.select_lags(DATA, 2, missing="estimate"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_the_error_names_the_cause(words):
    with pytest.raises(CreditShocksError, match=words) as caught:
        REFUSED[words]()
    assert isinstance(caught.value, DataError | SpecificationError)

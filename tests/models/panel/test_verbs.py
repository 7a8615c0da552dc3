"""A panel's fit does what a country's does, along the dimension ``country``."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.compat import groups_of
from creditshocks.errors import DataError, DataNotice, SpecificationError
from tests.economies import noise, posterior, quick
from tests.inference.test_runs import StopsAt, assert_same_fit
from tests.models.panel.panels import HOSTILE, PANELS, TABLES, fitted, panel
from tests.test_report_page import Page

pytestmark = [
    pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning"),
    pytest.mark.usefixtures("trusted_files"),
]


def assert_is_the_countrys(whole, own):
    part = whole.sel(country="FR", drop=True)
    if "time" in own.dims:
        assert part.drop_sel(time=own["time"]).isnull().all()
        part = part.sel(time=own["time"])
    xr.testing.assert_allclose(xr.DataArray(part), xr.DataArray(own))


@pytest.mark.parametrize("kind", PANELS)
def test_results_are_the_countries_own_and_outlast_a_file(kind, tmp_path):
    fit = fitted(kind)
    loaded, alone = cs.load(fit.to_netcdf(tmp_path / "panel.nc")), fit.country("FR")
    assert_same_fit(loaded, fit)
    assert type(alone) is fit.model.models["FR"].fit_class
    svar = loaded.identify()
    assert_is_the_countrys(svar.irf(3), alone.identify().irf(3))
    assert_is_the_countrys(svar.historical_decomposition("a"), alone.identify().historical_decomposition("a"))
    assert_is_the_countrys(loaded.residuals(), alone.residuals())
    # Each country's forecast follows its own last date.
    known = loaded.forecast(2, random_seed=1).isel(chain=0, draw=0, series=0).notnull().to_pandas()
    assert known.idxmax(axis=1).tolist() == [(own.index[-1] + 1).to_timestamp() for own in TABLES.values()]
    assert svar.typical().irf(3).dims == alone.identify().irf(3).dims
    assert np.isfinite(loaded.summary()["median"]).all()


def test_a_countrys_fit_stands_alone_in_a_file_but_has_no_evidence(tmp_path):
    alone = fitted("threshold").country(HOSTILE)
    loaded = cs.load(alone.to_netcdf(tmp_path / "one.nc"))
    xr.testing.assert_equal(loaded.identify().irf(2), alone.identify().irf(2))
    for refused in (loaded.log_evidence, fitted("linear").log_evidence, lambda: loaded.extend(5)):
        with pytest.raises(SpecificationError, match="panel"):
            refused()


def test_the_other_verbs_work_with_an_argument_for_each_country():
    fit = fitted("threshold")
    svar, seed = fit.identify(cs.Signs({"up": {"a": "+", "b": "+"}}), random_seed=1), {"random_seed": 1}
    assert (svar.impact > 0).all() and (svar.typical().impact > 0).all()
    svar = fit.identify()
    wanted = {name: {"a": [float(number)]} for number, name in enumerate(TABLES)}
    paths = svar.scenario(1, wanted, **seed).sel(series="a").max("time")
    np.testing.assert_allclose(paths.mean(["chain", "draw"]), [0, 1, 2], atol=1e-8)
    results = [svar.girf(2, paths=2, **seed), svar.fevd(2), svar.shocks(), svar.counterfactual("a", **seed)]
    results += [fit.at_risk("a", 2), fit.volatility(), fit.outlier_probabilities(), fit.regime_probabilities()]
    assert all(list(own["country"]) == list(TABLES) for own in (*results, svar.to_dataset(2)))
    assert fit.regime_dates().columns.tolist() == list(TABLES)
    filled = fitted("gaps").completed("a").sel(time="1984-04-01").std(["chain", "draw"])
    assert filled.sel(country="DE") > 0.1 and filled.sel(country="FR") < 1e-9
    with pytest.raises(SpecificationError, match="not for a panel of this kind"):
        fitted("linear").regime_shares()
    with pytest.raises(AttributeError, match="no history"):
        fit.typical().forecast  # noqa: B018


def test_full_pooling_leaves_the_countries_one_set_of_lags():
    draws = posterior(fitted("smooth"))
    assert abs(draws["lag_coefs"] - draws["typical_lag_coefs"]).max() < 1e-9


def test_inclusion_probabilities_are_the_typical_economys():
    tables = {name: own.assign(b=own["b"] + 3 * own["a"].shift(fill_value=3.0)) for name, own in TABLES.items()}
    table = quick(panel(tables=tables, prior=cs.priors.SSVS())).inclusion_probabilities()
    assert table.sel(equation="b").max() > 0.95 > table.sel(equation="a").min()


def test_arviz_gets_a_likelihood_for_every_date_of_every_country():
    fit = fitted("linear")
    groups = groups_of(fit.to_arviz())
    assert groups["posterior_predictive"]["y"].dims == ("chain", "draw", "country", "time", "series")
    assert groups["log_likelihood"]["y"].shape[2:] == (sum(len(own) - 1 for own in TABLES.values()),)
    with np.errstate(all="ignore"), pytest.warns(UserWarning):
        assert az.loo(fit.idata, pointwise=True).pareto_k.size == groups["log_likelihood"]["y"].shape[2]


@pytest.mark.parametrize("kind", ["threshold", "markov"])
def test_a_run_resumes_to_the_unbroken_result(kind, tmp_path):
    model, options = PANELS[kind](), {"tune": 100, "checkpoint": tmp_path / "run.nc"}
    with pytest.raises(KeyboardInterrupt):
        quick(model, 6, executor=StopsAt(50, KeyboardInterrupt), **options)
    assert_same_fit(quick(model, 3, **options).extend(3, progressbar=False), quick(model, 6, tune=100))


def test_the_page_shows_the_typical_economy_and_the_countries(tmp_path):
    page = Page(fitted("crises").report(tmp_path / "note.html", series="a", shocks="a", horizon=4))
    assert "The panel has 3 countries" in page.text and "responses of the typical economy" in page.text
    assert HOSTILE in page.text
    assert "<b>$C" not in (tmp_path / "note.html").read_text(encoding="utf-8")
    assert "The report has no" not in page.text


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (lambda: cs.VAR(TABLES["FR"], 2), "same `lags`"),
        (lambda: cs.VAR(TABLES["FR"][["b", "a"]], 1), "same series, in the same order"),
        (lambda: cs.MarkovSwitchingVAR(TABLES["FR"], 1), "same kind of model"),
        (lambda: cs.VAR(TABLES["FR"], 1, volatility=cs.volatility.Common()), "same kind of `volatility`"),
        (lambda: cs.VAR(TABLES["FR"], 1, prior=cs.priors.Flat()), "must be proper"),
        (lambda: cs.VAR(TABLES["FR"], 1, stable=True), "stable=True"),
        (lambda: cs.VAR(TABLES["FR"], 1, zero=[("a", "b")]), "same `zero`"),
        (lambda: cs.VAR(cs.units.declare(TABLES["FR"], "basis points"), 1), "Convert one"),
        (lambda: cs.VAR(noise(40).set_axis(pd.period_range("1980-01", periods=40, freq="M")), 1), "FR"),
        (lambda: TABLES["FR"], "must be a model of one economy"),
        (lambda: fitted("linear").country("FR"), "Pass its `.model`"),
    ],
)
def test_a_country_that_cannot_be_pooled_is_named(other, words):
    with pytest.raises((SpecificationError, DataError), match=words) as error:
        cs.Panel({"DE": cs.VAR(TABLES["DE"], 1), "FR": other()})
    assert "FR" in str(error.value)


def test_bad_options_are_refused_and_unlike_units_are_noticed():
    for options in ({"rule": "mine"}, {"rule": "shared_slopes"}, {"pooling": None}, {"time_effects": "yes"}):
        with pytest.raises(SpecificationError, match=next(iter(options))):
            panel(options=options)
    with pytest.raises(SpecificationError, match="two or more countries"):
        panel(tables={"DE": TABLES["DE"]})
    with pytest.warns(DataNotice, match="times as much in 'FR'"):
        panel(tables=TABLES | {"FR": 100 * TABLES["FR"]})

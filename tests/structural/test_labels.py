"""After ordinary xarray work, a function that takes a result is right or refuses it, and no label is false."""

import inspect
import io
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.errors import SpecificationError
from tests.economies import noise, quick, ragged

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning", "ignore:Parsing '19")

# Each holds something at which an attribute in words would be split.
RATE, GDP, REAL = "rate: 1 on x; others: y", "GDP, real", "real"
REGIMES = ["calm minus boom", "stress, deep"]
UNIT, DRAWS = "furlongs", ("chain", "draw")


def mixed_model(names=(RATE, GDP, REAL)):
    data = cs.units.declare(ragged(73).set_axis(names, axis=1), UNIT, {names[1]: "growth"})
    return cs.ThresholdVAR(data, 1, threshold_variable=names[0], aggregation={names[1]: "growth"})


@cache
def mixed():
    return quick(mixed_model(), 60).name_regimes(REGIMES)


@cache
def world():
    panel = {name: cs.units.declare(noise(50, seed=i), UNIT) for i, name in enumerate(["A, B", "C", "D"])}
    weights = 1 - pd.DataFrame(np.eye(3), list(panel), list(panel))
    return quick(cs.GlobalVAR(panel, weights / 2, prior=cs.priors.Flat()), 10)


@cache
def panel():
    return quick(
        cs.Panel({name: cs.VAR(cs.units.declare(noise(40, seed=i), UNIT), 1) for i, name in enumerate("AB")}), 10
    )


def variants(size):
    fit = quick(cs.VAR(cs.units.declare(noise(40), UNIT), 1, prior=cs.priors.Flat()), 10)
    effect = lambda own: own.identify().irf(2, shocks="a", responses="b", size=size).sel(horizon=2)  # noqa: E731
    return cs.robustness(fit, effect, {"longer": {"lags": 2}}, defaults=False, draws=10, progressbar=False)


@cache
def result(kind, variant=0):
    """The two variants of a kind have the same dimensions, and most have different values."""
    fit, seed = mixed(), {"random_seed": variant}
    svar = fit.identify(cs.Cholesky([RATE, GDP, REAL] if variant == 0 else [RATE, REAL, GDP]))
    size = {RATE: 0.25 + variant}
    return {
        "forecast": lambda: fit.forecast(17, **seed),
        "scenario": lambda: svar.scenario(17, {RATE: [1.0, 2.0 + variant]}, **seed),
        "difference": lambda: svar.scenario(17, {RATE: [1.0, 2.0 + variant]}, **seed).difference,
        "completed": fit.completed,
        "volatility": fit.volatility,
        "irf": lambda: svar.irf(8, GDP, RATE, size=size),
        "girf": lambda: svar.girf(8, GDP, RATE, size=size, dates=["1982-01", "1983-01", "1984-01"], paths=2, **seed),
        "fevd": lambda: svar.fevd(8),
        "history": svar.historical_decomposition,
        "at_risk": lambda: fit.at_risk(GDP, 2 + variant, [0.1, 0.9]),
        "density": lambda: fit.predictive_density(GDP, 2 + variant),
        "change": lambda: fit.at_risk_change(GDP, 2 + variant, "1983"),
        "global": lambda: world().identify(country="C").irf(4, "a", "a", size=1.0 + variant),
        "panel": lambda: panel().identify().irf(4, shocks="a", responses="b", size=1.0 + variant),
        "effect": lambda: result("panel", variant).sel(horizon=2),
        "sizes": lambda: svar.girf(2, GDP, RATE, GDP, size=(RATE, [-1, 1 + variant]), paths=2, **seed),
        "variants": lambda: variants(1.0 + variant),
        "spillovers": lambda: world().spillovers(4 + variant),
    }[kind]()


def through_netcdf(array):
    return xr.load_dataarray(io.BytesIO(array.to_netcdf(engine="h5netcdf")), engine="h5netcdf")


def later(array, dim):
    return array.isel({dim: slice(1, None)}) if array.sizes.get(dim, 0) > 1 else array


def joined(array, other):
    if "case" in array.dims:
        return array
    return xr.concat(
        [array, other], pd.Index(["one", "two"], name="case"), join="outer", coords="minimal", compat="override"
    )


def resampled(array, rule):
    return array.resample(time=rule).mean() if "time" in array.dims else array


def from_april(array, _):
    is_whole_forecast = array.sizes.get("time") == 17 and array.get_index("time")[0].year == 1986
    return array.sel(time=slice("1986-04", None)) if is_whole_forecast else array


class Step(NamedTuple):
    """``work`` gets the array and its other variant. One that ``commutes`` may as well be done after aggregation."""

    work: Callable
    keeps_values: bool = False
    commutes: bool = True


STEPS = {
    "100 * x": Step(lambda x, _: 100 * x),
    "-x / 4": Step(lambda x, _: -x / 4),
    "x - x": Step(lambda x, _: x - x),
    "x - other": Step(lambda x, other: x - later(other, "time")),
    "x + 1": Step(lambda x, _: x + 1, commutes=False),
    "in place": Step(lambda x, _: x.copy().__imul__(3)),
    "exp": Step(lambda x, _: np.exp(x / 1000), commutes=False),
    "cumsum": Step(lambda x, _: x.cumsum({"time", "horizon", "shock"} & set(x.dims)), commutes=False),
    "concat": Step(joined),
    "years": Step(lambda x, _: resampled(x, "YS"), commutes=False),
    "quarters": Step(lambda x, _: resampled(x, "QS"), commutes=False),
    "draws": Step(lambda x, _: later(later(x, "draw"), "chain"), keeps_values=True),
    "series": Step(lambda x, _: later(later(x, "series"), "response"), keeps_values=True),
    "dates": Step(lambda x, _: x.sel(time=slice("1982-02", "1987-03")) if "time" in x.dims else x, keeps_values=True),
    "from April": Step(from_april, keeps_values=True),
    "transpose": Step(lambda x, _: x.transpose(), keeps_values=True),
    "netCDF": Step(lambda x, _: through_netcdf(x), keeps_values=True),
}
steps = st.lists(st.sampled_from(list(STEPS)), min_size=1, max_size=3)


class Worked(NamedTuple):
    """``changed`` says that it holds a value that the result did not, and ``selected`` that it cannot."""

    array: xr.DataArray
    changed: bool
    selected: bool


def worked(kind, names):
    array = original = result(kind)
    for name in names:
        array = STEPS[name].work(array, result(kind, 1))
    values = array.to_numpy()
    changed = not np.isin(values[~np.isnan(values)], original).all()
    selected = all(STEPS[name].keeps_values for name in names) and not {"netCDF", "draws"} <= set(names)
    return Worked(array, changed, selected)


def test_this_file_tries_every_function_that_takes_a_result():
    public = [getattr(cs, name) for name in cs.__all__]
    public += [getattr(own, name) for own in public if inspect.ismodule(own) for name in getattr(own, "__all__", ())]
    public += [own for cls in filter(inspect.isclass, public) for _, own in inspect.getmembers(cls, inspect.isfunction)]
    taking = {
        own.__name__
        for own in filter(inspect.isfunction, public)
        if own.__module__.startswith("creditshocks") and not own.__name__.startswith("_")
        if any("DataArray" in str(each.annotation) for each in inspect.signature(own).parameters.values())
    }
    plots = {plot.__name__ for plot, *_ in FIGURES}
    # These two take a function that gives a result. `local_projections` reads only its shocks' values and dates.
    assert taking - {"robustness", "power"} == {
        "of",
        "summarize",
        "aggregate",
        "prior_sensitivity",
        "local_projections",
        *AVERAGES,
        *plots,
    }


@settings(max_examples=120)
@given(st.sampled_from(["forecast", "scenario", "irf", "girf", "history", "at_risk", "global"]), steps)
def test_units_and_attributes_last_as_long_as_the_values(kind, names):
    array, changed, selected = worked(kind, names)
    units, table = cs.units.of(array), cs.summarize(array)
    if changed:
        assert not units.to_numpy().any()
        assert not {"units", "size", "plausibility", "measure"} & set(table.attrs)
        assert "netCDF" in names or not {"units", "series_units", "size", "plausibility"} & set(array.attrs)
    if selected:
        assert units.equals(cs.units.of(result(kind)).loc[units.index]) and (units["unit"] == UNIT).all()


@settings(max_examples=80)
@given(st.sampled_from(["forecast", "scenario", "completed", "at_risk"]), steps)
def test_dates_are_shown_and_selected_at_their_own_frequency(kind, names):
    array = worked(kind, names).array
    dates = array.get_index("time")
    frequency = next(
        ({"years": "Y", "quarters": "Q"}[name] for name in names[::-1] if name in ("years", "quarters")), "M"
    )
    shown = pd.read_csv(io.StringIO(cs.summarize(array).to_csv()), dtype=str)["time"].unique().tolist()
    # A plain array may have been resampled or thinned unseen, and two results may differ in their frequency. Dates are
    # then shown as days, which is never false.
    is_mixed = frequency != "M" and {"concat", "x - other"} & set(names)
    may_be_days = "netCDF" in names or is_mixed
    periods, days = dates.to_period(frequency).astype(str).tolist(), dates.strftime("%Y-%m-%d").tolist()
    # What is made of months and of longer periods has no one frequency, so the months may name its dates.
    by_months = is_mixed and shown == dates.to_period("M").astype(str).tolist()
    assert shown == periods or (may_be_days and shown == days) or by_months
    if "netCDF" not in names:
        assert array.sel(time=slice("1986Q1", "1986Q4")).get_index("time").equals(dates[dates.year == 1986])


@settings(max_examples=150)
@given(st.sampled_from(["forecast", "scenario", "difference", "completed", "irf", "girf", "history"]), steps)
@example("completed", ["in place", "x - other", "x - other"])
def test_aggregation_is_right_or_refused(kind, names):
    array, changed, selected = worked(kind, names)
    try:
        found = mixed().aggregate(array)
    except SpecificationError as error:
        assert "Aggregate first" in str(error) or "frequency" in str(error)
        assert not selected or {"dates", "from April"} & set(names)
        return
    expected, other = (xr.DataArray(mixed().aggregate(result(kind, variant))) for variant in (0, 1))
    for name in names:
        # A response is aggregated over its horizons, which resampling leaves alone.
        assert STEPS[name].commutes or not changed or (name in ("years", "quarters") and "horizon" in array.dims)
        # A step that drops months would drop whole quarters here, so the dates are selected below.
        if name == "x - other":
            expected = expected - other
        elif name not in ("dates", "from April"):
            expected = STEPS[name].work(expected, other)
    expected = expected.sel({dim: found[dim] for dim in found.dims})
    if "concat" in names:
        # Dates that one of the two lacks are missing.
        expected = expected.where(found.notnull())
    assert_allclose(found, expected.transpose(*found.dims), atol=1e-9)


def by_shares(array):
    return (array * mixed().regime_shares()).sum("regime", skipna=False)


def by_countries(array):
    return array.sel(response=["A, B.a", "C.a"]).mean("response", skipna=False)


# The kind of result, the function, and what it must give.
AVERAGES = {
    "regime_difference": ("irf", cs.regime_difference, lambda x: x.sel(regime=REGIMES[1]) - x.sel(regime=REGIMES[0])),
    "overall": ("irf", lambda x: mixed().identify().overall(x), by_shares),
    "regional_average": ("global", lambda x: cs.regional_average(x, {"R": ["A, B", "C"]}), by_countries),
}


@given(st.sampled_from(list(AVERAGES)), steps.filter(lambda names: "series" not in names))
def test_averages_and_differences_pass_on_true_labels_alone(name, names):
    kind, function, expected = AVERAGES[name]
    array, changed, selected = worked(kind, names)
    if name == "overall" and array.sizes["draw"] < result(kind).sizes["draw"]:
        with pytest.raises(SpecificationError, match="every draw"):
            function(array)
        return
    found = function(array)
    if changed:
        assert not cs.units.of(found).to_numpy().any() and "size" not in found.attrs
    if selected:
        assert (cs.units.of(found)["unit"] == UNIT).all() and found.attrs["cumulated"] == {"irf": GDP}.get(kind, "R.a")
    found = found.sel(response="R.a") if kind == "global" else found
    assert_allclose(found, expected(xr.DataArray(array)).transpose(*found.dims), atol=1e-9)


# The plot, the kind of result, and words that are true of its own values alone.
FIGURES = [
    (cs.plot_irf, "irf", [UNIT, f"moves {RATE} by 0.25", f"{GDP} (level)"]),
    (cs.plot_irf, "girf", [UNIT, f"moves {RATE} by 0.25"]),
    (cs.plot_fevd, "fevd", []),
    (cs.plot_history, "history", [UNIT]),
    (cs.plot_forecast, "scenario", [UNIT]),
    (cs.plot_volatility, "volatility", [UNIT]),
    (cs.plot_at_risk, "at_risk", [UNIT, "over the next 2 months"]),
    (cs.plot_density, "density", [UNIT, "over the next 2 months"]),
    (cs.plot_at_risk_change, "change", [UNIT, "over the next 2 months"]),
    (cs.plot_countries, "global", [UNIT, "1 standard deviation"]),
    (cs.plot_by_country, "panel", [UNIT, "1 standard deviation"]),
    (cs.plot_forest, "effect", [UNIT, "1 standard deviation"]),
    (cs.plot_by_size, "sizes", [UNIT, f"impact on {RATE}"]),
    (cs.plot_robustness, "variants", [UNIT, "1 standard deviation"]),
    (cs.plot_spillovers, "spillovers", ["percent of variance"]),
]


def words_in(figure):
    words = " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))
    plt.close(figure)
    return words


@pytest.mark.parametrize(("plot", "kind", "claims"), FIGURES, ids=[kind for _, kind, _ in FIGURES])
@settings(max_examples=5)
@given(steps)
def test_a_figure_claims_only_what_is_true(plot, kind, claims, names):
    array, changed, selected = worked(kind, names)
    try:
        words = words_in(plot(array))
    except SpecificationError:
        assert not selected
        return
    if changed:
        assert not any(claim in words for claim in [*claims, "units of the data"])
    if selected:
        assert all(claim in words for claim in claims)
    assert "after the shock" not in words or f"{'quarters' if kind == 'panel' else 'months'} after the shock" in words


@settings(max_examples=8)
@given(steps.filter(lambda names: not {"x - x", "concat"} & set(names)))
def test_sensitivity_reads_the_values_and_their_draws_alone(names):
    array = worked("irf", [name for name in names if name != "draws"]).array
    bare = xr.DataArray(array.to_numpy(), array.coords, array.dims)
    found, expected = (cs.diagnostics.prior_sensitivity(simple(), own).distance for own in (array, bare))
    assert_allclose(found, expected)
    assert "units" not in found.attrs


@cache
def simple():
    return quick(cs.VAR(noise(60), 1, prior=cs.priors.Minnesota()), 60)


def test_sensitivity_follows_reweighted_draws_to_their_chain():
    fit = simple()
    own = fit.forecast(2, random_seed=1)
    swapped = own.copy(data=own.to_numpy()[::-1]).assign_coords(
        source_chain=(DRAWS, np.indices((2, 60))[0, ::-1]), source_draw=(DRAWS, np.indices((2, 60))[1])
    )
    assert_allclose(*(cs.diagnostics.prior_sensitivity(fit, each).shift for each in (own, swapped)))


def test_a_multiple_of_a_forecast_aggregates_to_that_multiple_and_other_sums_need_to_be_told_how():
    fit, paths = mixed(), result("forecast")
    assert_allclose(fit.aggregate(100 * paths), 100 * fit.aggregate(paths))
    with pytest.raises(SpecificationError, match="no longer holds the values"):
        fit.aggregate(paths - paths)
    assert not fit.aggregate(paths - paths, how="average").any()
    for cut in (paths.sel(time=slice("1986-04", None)), (paths + 1).sel(time=slice("1986-04", None))):
        with pytest.raises(SpecificationError, match="Growth in 1986Q2 depends on dates before 1986-04"):
            fit.aggregate(cut, how="growth")
    assert_allclose(fit.aggregate(paths.sel(time=slice("1986-05", None))), fit.aggregate(paths)[:, :, 2:])


def test_names_do_not_change_an_aggregated_response():
    plain = quick(mixed_model(("a", "b", "c")), 60)
    found = mixed().aggregate(mixed().identify().irf(8, cumulative=GDP))
    assert_allclose(found, plain.aggregate(plain.identify().irf(8, cumulative="b")))


def test_a_difference_of_regimes_names_them_whole_and_turns_with_its_sign():
    gap, labels = cs.regime_difference(result("irf")), dict(zip(REGIMES, ["Calm", "Stress"], strict=True))
    assert "Difference: Stress minus Calm" in words_in(cs.plot_irf(gap, labels=labels))
    assert "Difference: Calm minus Stress" in words_in(cs.plot_irf(-100 * gap, labels=labels))


def test_summaries_over_draws_keep_their_labels_and_others_do_not():
    irf = result("irf")
    for kept in (irf.median(DRAWS), irf.mean("draw"), irf.quantile([0.1, 0.9], DRAWS), irf.sel(chain=1, drop=True)):
        assert cs.units.of(kept).equals(cs.units.of(irf)) and kept.attrs["size"] == irf.attrs["size"]
    for lost in (
        irf.std(DRAWS),
        irf.mean("horizon"),
        irf.rolling(horizon=2).sum(),
        irf < 0,
        xr.concat([irf, irf], "draw"),
    ):
        assert not {"units", "size", "cumulated"} & set(lost.attrs)


def test_a_users_own_attributes_stay_and_their_unit_labels_the_axis():
    paths = result("forecast").assign_attrs(vintage="March")
    for own in (100 * paths, 100 * through_netcdf(paths)):
        assert own.attrs["vintage"] == "March"
        assert "basis points" in words_in(cs.plot_forecast(own.assign_attrs(units="basis points"), series=GDP))
    assert "units" in paths.attrs and "seal" not in repr(paths) + paths._repr_html_()


def test_a_file_in_single_precision_keeps_its_labels():
    stored = through_netcdf(result("irf").astype("float32"))
    assert cs.units.of(stored.sel(response=GDP, horizon=[2, 1])).loc[GDP].tolist() == [UNIT, "level"]


def test_a_selection_of_first_months_is_not_taken_for_years():
    paths = result("completed")
    januaries = (paths + 1).isel(time=slice(0, None, 12))
    assert "\n1981-01," in cs.summarize(januaries).to_csv()
    assert "\n1981-01-01," in cs.summarize(through_netcdf(januaries)).to_csv()
    both = xr.concat([paths[:, :, :12], mixed().aggregate(paths, "Y")[:, :, 1:]], "time")
    assert "\n1981-01-01," in cs.summarize(both).to_csv()
    table = cs.summarize(paths.sel(series=RATE))
    assert "\n1981," in table.resample("YS").mean().to_csv()


def test_results_of_different_lengths_have_their_own_peaks_when_joined():
    irf = result("irf")
    both = xr.concat([irf[..., :4, :, :], irf], pd.Index(["short", "long"], name="case"), join="outer")
    assert_allclose(cs.summarize(both).loc["short"], cs.summarize(irf[..., :4, :, :]))
    assert cs.summarize(both, horizons=[8])["prob_positive"].xs("short").isna().all()
    assert "short" in words_in(cs.plot_irf(both))


def test_a_region_cannot_mix_levels_with_changes():
    irf = world().identify(country="C").irf(4, cumulative="C.a")
    with pytest.raises(SpecificationError, match="mix levels with changes"):
        cs.regional_average(irf, {"R": ["A, B", "C"]})


def test_a_figure_refuses_values_that_it_would_misdraw():
    with pytest.raises(SpecificationError, match="above zero"):
        cs.plot_volatility(result("volatility") - result("volatility"))
    with pytest.raises(SpecificationError, match="no longer go with its outcomes"):
        cs.plot_at_risk(4 * result("at_risk"))
    for plot, kind in [(cs.plot_forecast, "scenario"), (cs.plot_history, "history"), (cs.plot_fevd, "fevd")]:
        with pytest.raises(SpecificationError, match="dimension 'case'"):
            plot(joined(result(kind), result(kind, 1)))
    with pytest.raises(SpecificationError, match="shares between 0 and 1"):
        cs.plot_fevd(100 * result("fevd"))


def test_a_probability_says_that_it_is_of_mean_growth():
    found = mixed().probability_below(GDP, 4)
    assert found.name == "probability_mean_growth_below" and "mean growth over the next 4" in repr(found)
    assert "probability_mean_growth_below" in cs.summarize(found).to_csv().partition("\n")[0]


@pytest.mark.parametrize("size", [[1, -1], (1, -1), [1, 2, 3], np.array([1.0, -1.0]), {RATE: [1, -1]}, (RATE, [1, 2])])
def test_several_sizes_are_refused_with_the_form(size):
    svar = mixed().identify()
    for call in (svar.irf, lambda size: svar.at_risk(GDP, 2, size=size)):
        with pytest.raises(SpecificationError, match=r"one size for each shock.*a pair \(series, impact\)"):
            call(size=size)

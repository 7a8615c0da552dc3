"""What every plot owes its user: units, their own names, colours, style and axes, and sense in grey."""

import itertools
from functools import cache

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color, to_rgb, to_rgba

import creditshocks as cs
from creditshocks.errors import SpecificationError
from tests.diagnostics.test_panel_backtests import warnings_record
from tests.economies import quick
from tests.models.global_var.worlds import NAMES, TRADE, quick_fit
from tests.studies.regime_fits import DATA as PLAIN
from tests.studies.regime_fits import PRIOR

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")

DATA = cs.units.declare(PLAIN[:70], "percent", {"gdp": "annualised growth"})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def made(kind):
    linear = cs.VAR(DATA, 1, prior=PRIOR)
    if kind == "global":
        panel = {name: cs.units.declare(PLAIN.shift(-40 * i)[:60], "percent") for i, name in enumerate(NAMES)}
        return quick_fit(cs.GlobalVAR(panel, TRADE, 1))
    if kind == "record":
        return cs.backtest({"VAR": linear}, "1986Q1", series="gdp", random_seed=1, progressbar=False)
    if kind == "robustness":
        effect = lambda fit: fit.identify().irf(2, shocks="rate", responses="gdp")  # noqa: E731
        return cs.robustness(made("linear"), effect, {"longer": {"lags": 2}}, defaults=False, progressbar=False)
    if kind == "calibration":
        return cs.diagnostics.calibrate(linear, 20, tune=0, thin=1, random_seed=1, progressbar=False)
    models = {
        "linear": lambda: linear,
        "threshold": lambda: cs.ThresholdVAR(DATA, 1, threshold_variable="gdp", prior=PRIOR),
        "mixture": lambda: cs.MixtureVAR(DATA, 1, weight_covariates="gdp", prior=PRIOR),
        "panel": lambda: cs.Panel({"DE": cs.VAR(DATA, 1), "FR": cs.VAR(DATA[10:], 1)}),
        "gaps": lambda: linear.replace(data=DATA.drop("1980Q1"), missing="estimate"),
    }
    return quick(models[kind](), 50, tune=20)


def svar(kind="linear"):
    return made(kind).identify()


def world():
    return made("global").identify(country="USA").irf(2, shocks="rate", responses="gdp")


def conditions():
    return cs.credit_conditions(svar(), credit="gdp", policy="rate", supply="spread")


# Each plot's arguments, its number of panels, and the unit that an axis must show.
PLOTS = {
    "irf": (lambda: [svar("threshold").irf(4, responses="gdp")], 3, "percentage points, annual rate"),
    "fevd": (lambda: [svar().fevd(4)], 3, "percent of variance"),
    "history": (lambda: [svar().historical_decomposition("gdp")], 1, "percentage points, annual rate"),
    "forecast": (lambda: [made("linear").forecast(4), DATA], 3, "percent, annual rate"),
    "volatility": (lambda: [made("threshold").volatility("gdp")], 1, "percentage points, annual rate"),
    "completed": (lambda: [made("gaps")], 3, "percent, annual rate"),
    "at_risk": (lambda: [made("linear").at_risk("gdp", 2)], 1, "percent, annual rate"),
    "density": (lambda: [made("linear").predictive_density("gdp", 2)], 1, "percent, annual rate"),
    "at_risk_change": (
        lambda: [made("linear").at_risk_change("gdp", 2, "1980Q1")],
        1,
        "percentage points, annual rate",
    ),
    "pit": (lambda: [made("record")], 2, "outcomes below it"),
    "backtest": (lambda: [made("record")], 3, "percent, annual rate"),
    "regimes": (lambda: [made("threshold")], 1, "percent, annual rate"),
    "regime_weights": (lambda: [{"gdp": made("threshold")}], 1, "weight"),
    "threshold": (lambda: [made("threshold")], 1, "percent, annual rate"),
    "labelling": (lambda: [made("mixture"), "mean"], 3, "percent, annual rate"),
    "weight_curves": (lambda: [made("mixture")], 1, "percent, annual rate"),
    "credit_conditions": (lambda: [conditions()], 2, "percentage points, annual rate"),
    "countries": (lambda: [world()], 1, "percentage points"),
    "spillovers": (lambda: [world()], 1, "percentage points"),
    "by_country": (lambda: [svar("panel").irf(4, shocks="rate", responses="gdp")], 2, "percentage points, annual rate"),
    "forest": (
        lambda: [svar("panel").irf(4, shocks="rate", responses="gdp").sel(horizon=4)],
        1,
        "percentage points, annual rate",
    ),
    "by_size": (
        lambda: [svar("threshold").girf(2, shocks="rate", responses="gdp", size=[-1, 1, 2], paths=2)],
        1,
        "percentage points, annual rate",
    ),
    "robustness": (lambda: [made("robustness")], 1, "percentage points, annual rate"),
    "warnings": (lambda: [warnings_record()], 2, "events caught"),
    "calibration": (lambda: [made("calibration")], 0, "ECDF less uniform"),
}
EACH = pytest.mark.parametrize("name", PLOTS)


def draw(name, **options):
    options |= {"variables": "responses"} if name == "calibration" else {}
    return getattr(cs, f"plot_{name}")(*PLOTS[name][0](), **options)


def words(figure):
    return " | ".join(" ".join(text.get_text().split()) for text in figure.findobj(mpl.text.Text))


def colours(figure):
    found = [line.get_color() for line in figure.findobj(mpl.lines.Line2D)]
    found += [patch.get_facecolor() for patch in figure.findobj(mpl.patches.Patch)]
    found += [own for many in figure.findobj(mpl.collections.Collection) for own in many.get_facecolor()]
    found += [image.cmap(1.0) for image in figure.findobj(mpl.image.AxesImage)]
    return {tuple(np.round(to_rgb(own), 2)) for own in found}


def test_every_plot_is_listed_here():
    assert {f"plot_{name}" for name in PLOTS} == {name for name in cs.__all__ if name.startswith("plot_")}


@EACH
def test_a_plot_has_units_and_takes_the_users_names_and_colours(name):
    labels = {"gdp": "$Output$", "USA.gdp": "$Output$", "responses": "$Output$", "unused": "x"}
    figure = draw(name, labels=labels, colors=["#ff00ff"])
    figure.canvas.draw()
    axes = [" ".join(label.split()) for ax in figure.axes for label in (ax.get_xlabel(), ax.get_ylabel())]
    assert any(PLOTS[name][2] in label for label in axes)
    assert r"\$Output\$" in words(figure) and (1, 0, 1) in colours(figure)


@EACH
def test_a_plot_draws_on_the_users_axes_and_leaves_the_rest_of_their_figure_alone(name):
    count = PLOTS[name][1] or 1
    figure, (*axes, other) = plt.subplots(1, count + 1)
    figure.supxlabel("mine")
    assert draw(name, ax=axes if count > 1 else axes[0]) is figure and plt.get_fignums() == [figure.number]
    assert all(ax.has_data() for ax in axes) and not other.has_data()
    assert figure.get_supxlabel() == "mine" and not figure.legends
    with pytest.raises(SpecificationError, match=f"has {count} panel.*holds {count + 1}"):
        draw(name, ax=[*axes, other])


@EACH
def test_a_plot_follows_the_users_settings_and_changes_none(name):
    own = {"axes.titlesize": 17, "axes.labelsize": 15, "text.color": "red", "figure.figsize": [9, 8]}
    with mpl.rc_context(own | {"axes.prop_cycle": mpl.cycler(color=["#00ffff"]), "image.cmap": "cool_r"}):
        before, figure = dict(mpl.rcParams), draw(name)
        assert dict(mpl.rcParams) == before
    ax = figure.axes[0]
    assert ax.yaxis.label.get_size() == 15 and ax.title.get_size() == 17 and same_color(ax.title.get_color(), "red")
    assert (0, 1, 1) in colours(figure) and figure.get_size_inches().tolist() == [9, 8]


def test_colours_go_by_name_too_and_bad_looks_are_refused_before_a_figure_is_made():
    irf = svar("threshold").irf(2, shocks="gdp", responses="gdp")
    for bad in ({"colors": ["bleu"]}, {"colors": 3}, {"labels": ["a"]}, {"ax": "left"}, {"bands": 68}):
        with pytest.raises(SpecificationError, match=f"`{next(iter(bad))}`"):
            cs.plot_irf(irf, **bad)
    assert not plt.get_fignums()
    _, low, high = cs.plot_irf(irf, colors={"high": "black"}).axes[0].lines
    assert same_color(high.get_color(), "black") and not same_color(low.get_color(), "black")


def test_the_note_says_how_large_the_shock_is():
    figure = cs.plot_irf(svar().irf(2, shocks="rate", size=("rate", 0.25)), labels={"rate": "Bank Rate"}, bands=0.8)
    note = " ".join(figure.get_supxlabel().split())
    assert "shock moves Bank Rate by 0.25 percentage points on impact" in note and "80% band" in note
    unseen = svar().irf(2, shocks="rate", responses="gdp", size=("rate", 1))
    assert "moves rate by 1 percentage point on impact" in " ".join(cs.plot_irf(unseen).get_supxlabel().split())
    assert "Shocks are 2 standard deviations" in words(cs.plot_irf(svar().irf(2, size=2)))


def test_a_global_series_is_named_by_its_parts_and_a_long_unit_stays_beside_its_panel():
    irf = (
        svar()
        .irf(2, shocks="rate", responses=["gdp", "rate", "spread"])
        .assign_coords(response=["U.K..y", "US.y", "US.r"])
    )
    labels = {"y": "output", "US.y": "Home", "units of the data": "percentage points, year on year"}
    figure = cs.plot_irf(irf, labels=labels)
    assert [ax.get_title() for ax in figure.axes] == ["U.K. output", "Home", "US.r"]
    figure.draw_without_rendering()
    assert all(ax.yaxis.label.get_window_extent().height < ax.bbox.height for ax in figure.axes)


def test_a_few_explosive_draws_are_cut_off_and_the_cut_is_marked():
    irf = svar().irf(12, shocks="spread", responses="spread")
    calm = cs.plot_irf(irf)
    assert (
        "cut" not in calm.get_supxlabel() and calm.axes[0].get_ylim()[1] > irf.quantile(0.95, ["chain", "draw"]).max()
    )
    irf[:, :4, :, 0, 0] = 2.0 ** np.arange(13)
    figure, inner = cs.plot_irf(irf), irf.quantile(0.84, ["chain", "draw"]).max()
    top, marks = figure.axes[0].get_ylim()[1], figure.axes[0].collections[-1].get_offsets()
    assert inner < top < 2 * inner and "cut off" in words(figure)
    assert marks[:, 0].tolist() == np.flatnonzero(irf.quantile(0.95, ["chain", "draw"]) > top).tolist()


def test_a_history_that_explosive_draws_have_taken_over_is_drawn_by_its_medians():
    history = svar().historical_decomposition("gdp")
    assert "mean contributions" in words(cs.plot_history(history))
    history[:, :2, :, 0, 0] = 1.3 ** np.arange(history.sizes["time"])
    figure = cs.plot_history(history)
    assert "median contributions" in words(figure)
    np.testing.assert_allclose(figure.axes[0].containers[0].datavalues, history.median(["chain", "draw"])[:, 0, 0])


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [
        ("Q", ["Q1\n2010", "Q2", "Q3", "Q4", "Q1\n2011", "Q2", "Q3", "Q4"]),
        ("M", ["Jan\n2010", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug"]),
        ("Y", [str(year) for year in range(2010, 2018)]),
    ],
)
def test_eight_periods_of_forecast_are_ticked_as_those_periods(frequency, expected):
    data = PLAIN[:40].set_axis(pd.period_range(end=pd.Period("2009-12", frequency), periods=40))
    figure = cs.plot_forecast(quick(cs.VAR(data, 1, prior=PRIOR), 10).forecast(8, series="gdp"))
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == expected


def test_overlays_and_stacks_differ_without_colour():
    ax = cs.plot_irf({str(i): svar().irf(2, shocks="gdp", responses="gdp") for i in range(3)}).axes[0]
    assert len({line.get_linestyle() for line in ax.lines[1:]}) == 3
    assert len({str(band.get_linestyle()) for band in ax.collections if band.get_linewidth()[0]}) == 3
    shares = made("global").identify().fevd(1, responses="USA.gdp")
    bars = [container[0] for container in cs.plot_fevd(shares).axes[0].containers]
    assert len(bars) == 9
    for one, other in itertools.combinations(bars, 2):
        grey = np.dot(np.subtract(to_rgba(one.get_facecolor()), to_rgba(other.get_facecolor()))[:3], [0.3, 0.59, 0.11])
        assert abs(grey) > 0.12 or one.get_hatch() != other.get_hatch()


@pytest.mark.notebook
def test_jupyter_shows_a_plot_once_wherever_it_stands(monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.delenv("MPLBACKEND", raising=False)
    setup = """import matplotlib.pyplot as plt, creditshocks as cs
fit = cs.VAR(cs.datasets.us_credit(), 1, prior=cs.priors.Flat()).fit(20, progressbar=False)
irf = fit.identify().irf(2, shocks="gdp", responses="gdp")"""
    cells = ["cs.plot_irf(irf)", "cs.plot_irf(irf);", "figure = cs.plot_irf(irf)", "figure"]
    cells += ["cs.plot_irf(irf, ax=plt.gca())", "cs.plot_irf(irf)\nplt.show()"]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in [setup, *cells]])
    _, *executed = NotebookClient(notebook, timeout=600, kernel_name="python3").execute().cells
    assert [sum("image/png" in own.get("data", {}) for own in cell.outputs) for cell in executed] == [1] * len(cells)

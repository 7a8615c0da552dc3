import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date
from numpy.testing import assert_allclose

import creditshocks as cs
from creditshocks.errors import DataError, SpecificationError
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.identification.identify import identify
from tests.structural.posteriors import flat, simulate, switching

DATA = simulate(40)[0]
REDUCED = flat(DATA, shape=(2, 20))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend_of(figure):
    return [entry.get_text() for entry in figure.legends[0].get_texts()]


def test_responses_are_medians_inside_nested_bands():
    path = identify(REDUCED).irf(8).sel(shock="gdp", response="rate")
    (ax,) = cs.plot_irf(path).axes
    assert_allclose(ax.lines[-1].get_ydata(), path.median(("chain", "draw")))
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert_allclose(tops, path.quantile([0.95, 0.84], ("chain", "draw")).max("horizon"))


def test_regimes_and_models_are_overlaid():
    both = {"linear": identify(REDUCED).irf(4), "threshold": identify(switching(REDUCED, "threshold")).irf(6)}
    figure = cs.plot_irf(both, shocks=["gdp", "rate"], responses=["gdp", "credit"])
    assert len(figure.axes) == 4
    assert legend_of(figure) == ["linear", "threshold, calm", "threshold, stress"]


def test_labels_stay_text():
    svar = identify(flat(DATA.set_axis([r"$\bad{$", "_loans", "rate"], axis=1), shape=(1, 5)))
    figure = cs.plot_fevd(svar.fevd(2), responses=r"$\bad{$")
    figure.canvas.draw()
    assert legend_of(figure)[1] == "_loans"


def test_variance_shares_stack_to_one_in_each_regime():
    figure = cs.plot_fevd(identify(switching(REDUCED, "markov")).fevd(3), responses="rate")
    assert len(figure.axes) == 2
    assert_allclose([bar.get_y() + bar.get_height() for bar in figure.axes[1].containers[-1]], 1)


def test_history_with_its_baseline_draws_the_data():
    (ax,) = cs.plot_history(identify(REDUCED).historical_decomposition("gdp"), baseline=True).axes
    assert_allclose(ax.lines[0].get_ydata(), DATA["gdp"][2:], atol=1e-10)


def test_a_fan_opens_from_the_last_observation_and_shades_recessions():
    months = pd.period_range("1950-01", "1999-12", freq="M")
    recessions = pd.Series((months >= "1988-02") & (months <= "1988-07"), months)
    (ax,) = cs.plot_forecast(forecast(REDUCED, 4), DATA, series="rate", last=12, recessions=recessions).axes
    assert len(ax.lines[0].get_ydata()) == 12
    assert ax.lines[1].get_ydata()[0] == DATA["rate"].iloc[-1]
    (span,) = ax.patches
    ends = [f"{num2date(x):%Y-%m-%d}" for x in (span.get_x(), span.get_x() + span.get_width())]
    assert ends == ["1988-02-01", "1988-08-01"]
    with pytest.raises(DataError, match="True and False"):
        cs.shade_recessions(ax, 3 * recessions)


@pytest.mark.parametrize("plot", [cs.plot_irf, cs.plot_fevd, cs.plot_history, cs.plot_forecast])
def test_the_wrong_kind_of_result_is_refused(plot):
    for wrong in (identify(REDUCED).shocks(), np.zeros(3)):
        with pytest.raises(SpecificationError):
            plot(wrong)

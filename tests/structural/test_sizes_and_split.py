"""Several sizes of a shock in one call, and the part of a response that comes from switching."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import creditshocks as cs
from creditshocks.errors import SpecificationError
from creditshocks.structural.identification.identify import identify
from tests.economies import credit, quick
from tests.structural.posteriors import LINKS, flat, point, simulate, switching

DATA = simulate()[0]
LINEAR = flat(DATA, shape=(2, 3))
ASKED = {"horizon": 4, "cumulative": "gdp", "shocks": ["rate", "credit"], "paths": 20, "random_seed": 1}


@pytest.mark.parametrize("kind", LINKS)
@pytest.mark.parametrize("options", [{"shock_is": "fixed", "probabilities": True, "volatility": True}, {"split": True}])
def test_each_of_several_sizes_is_what_a_call_of_its_own_gives(kind, options):
    svar = identify(switching(LINEAR, kind))
    for several, one in (([1, -2], -2), (("rate", np.array([0.25, -1, 3])), ("rate", -1))):
        together, alone = (svar.girf(size=size, **ASKED, **options) for size in (several, one))
        xr.testing.assert_allclose(together.isel(size=1, drop=True), alone)
        notes = [
            cs.plot_irf(own, shocks="rate", responses="gdp").get_supxlabel() for own in (together.isel(size=1), alone)
        ]
        assert notes[0] == notes[1]
        plt.close("all")


@pytest.mark.parametrize("kind", LINKS)
def test_the_parts_add_up_and_the_one_within_regimes_is_linear_in_the_shock(kind):
    svar = identify(switching(LINEAR, kind))
    parts = svar.girf(size=[1, -3], split=True, **ASKED)
    xr.testing.assert_allclose(parts.sum("component"), svar.girf(size=[1, -3], **ASKED))
    within, switched = (parts.sel(component=name) / parts["size"] for name in ("within regimes", "switching"))
    assert_allclose(within.sel(size=1), within.sel(size=-3), atol=1e-12)
    # No shock moves a Markov chain.
    assert (np.abs(switched).max() < 1e-12) == (kind == "markov")


def test_within_regimes_the_next_date_has_the_slopes_of_the_regime_that_it_would_have_had():
    reduced, date = switching(point(DATA[["rate"]], 1), "threshold"), 40
    parts = identify(reduced).girf(1, dates=reduced.sample.index[date], size=2, split=True, paths=40_000, random_seed=0)
    regime, coefs = reduced.weights[0, 0, date].argmax(), reduced.coefs[0, 0, :, 0]
    mean, deviation = coefs[regime] @ reduced.sample.regressors[date], reduced.covariance[0, 0, regime].item() ** 0.5
    stress = norm.sf(0.4, mean, deviation)
    expected = 2 * deviation * ((1 - stress) * coefs[0, 0] + stress * coefs[1, 0])
    assert parts.sel(component="within regimes", horizon=1).item() == pytest.approx(expected, abs=0.003)
    assert abs(parts.sel(component="switching", horizon=1).item()) > 0.1


@pytest.mark.filterwarnings("ignore::creditshocks.errors.PriorWarning")
def test_each_size_has_its_own_narrowing():
    svar = quick(cs.ThresholdVAR(credit(), 1, threshold_variable="spread", threshold=0.8), 50).identify()

    def narrowing(size):
        girf = svar.girf(2, shocks=["gdp", "spread"], size=size, paths=10, random_seed=1)
        return cs.summarize(cs.regime_difference(girf), horizons=[2])["narrowing"]

    together = narrowing([-4, 4])
    assert together.loc[4.0].equals(narrowing(4)) and not together.loc[4.0].equals(together.loc[-4.0])


def test_the_figure_draws_the_response_per_unit_on_each_side_of_zero():
    girf = identify(switching(LINEAR, "threshold")).girf(3, shocks="rate", responses="gdp", size=[2, 0, -1, 1, -2])
    _, negative, positive, *_ = cs.plot_by_size(girf, 2).axes[0].lines
    expected = (girf / girf["size"]).sel(regime="calm", horizon=2).squeeze().median(["chain", "draw"])
    for line, sizes in ((negative, [-2, -1]), (positive, [1, 2])):
        assert line.get_xdata().tolist() == sizes
        assert_allclose(line.get_ydata(), expected.sel(size=sizes))
    plt.close("all")


def test_sizes_that_a_user_has_joined_and_named_keep_their_names():
    irfs = [identify(LINEAR).irf(2, shocks="rate", responses="gdp", size=size) for size in (1, 3)]
    figure = cs.plot_irf(xr.concat(irfs, "size").assign_coords(size=["small", "large"]))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["small", "large"]
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": []}, "at least one"),
        ({"size": [1, 1]}, "none twice"),
        ({"size": [1, "big"]}, "finite number"),
        ({"size": {"rate": [1, -1]}}, "one size for each shock"),
        ({"split": True, "probabilities": True}, "series alone"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(SpecificationError, match=message):
        identify(switching(LINEAR, "threshold")).girf(2, **options)

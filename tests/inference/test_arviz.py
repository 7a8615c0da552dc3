"""ArviZ's workflow on our fits, under whichever generation is installed."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import creditshocks as cs
from creditshocks.compat import ARVIZ_HAS_DATATREE, groups_of
from creditshocks.errors import SpecificationError
from tests.economies import assert_mean, noise, posterior, quick, two_volatilities

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape", "ignore:DataTree.ds")

DATA, MINNESOTA = two_volatilities(80)[0], cs.priors.Minnesota(own_lag=0)
PANEL = {"US": DATA, "EA": noise(80)}
MODELS = {
    "linear": lambda: cs.VAR(DATA, 1),
    "markov": lambda: cs.MarkovSwitchingVAR(DATA, 1, prior=MINNESOTA),
    "smooth transition": lambda: cs.SmoothTransitionVAR(DATA, 1, prior=MINNESOTA),
    "global": lambda: cs.GlobalVAR(PANEL, pd.DataFrame(1 - np.eye(2), [*PANEL], [*PANEL])),
}


@pytest.fixture(scope="module")
def fits():
    return {name: quick(model(), 400) for name, model in MODELS.items()}


@pytest.mark.parametrize("name", MODELS)
def test_the_predictive_is_one_step_ahead_and_gives_loo_pit_and_plots(fits, name):
    fit, series = fits[name], "US.b" if name == "global" else "b"
    idata = fit.to_arviz(series, random_seed=1)
    chances = stats.norm.cdf(fit.quantile_residuals().sel(series=series))
    below = (idata.posterior_predictive["y"] <= idata.observed_data["y"]).to_numpy()
    assert_mean(below - chances, 0, floor=0.01)
    pit = np.asarray(az.loo_pit(idata)["y"] if ARVIZ_HAS_DATATREE else az.loo_pit(idata, y="y"))
    assert np.abs(pit - chances.mean(axis=(0, 1))).mean() < 0.04
    if ARVIZ_HAS_DATATREE:
        plots = [lambda: az.plot_ppc_dist(fit.to_arviz(), num_samples=5), lambda: az.plot_loo_pit(idata)]
    else:
        plots = [lambda: az.plot_ppc(fit.to_arviz(), num_pp_samples=5), lambda: az.plot_loo_pit(idata, y="y")]
    for plot in plots:
        plot()
        assert plt.gcf().axes[0].has_data()
        plt.close("all")


def test_summary_and_compare(fits):
    for fit in fits.values():
        means = az.summary(fit.idata, var_names="covariance", round_to="none")["mean"]
        np.testing.assert_allclose(np.sort(means), np.sort(posterior(fit)["covariance"].mean(["chain", "draw"]), None))
    assert az.compare({name: fits[name].idata for name in ("linear", "markov")}).index[0] == "markov"


def test_the_log_prior_is_that_of_the_top_of_the_hierarchy(fits):
    found, draws = groups_of(fits["linear"].to_arviz(groups="log_prior")), posterior(fits["linear"])
    assert "posterior_predictive" not in found and "coef_local" not in found["log_prior"]
    np.testing.assert_allclose(found["log_prior"]["coef_raw"], stats.norm.logpdf(draws["coef_raw"]).sum(axis=-1))
    np.testing.assert_allclose(
        found["log_prior"]["coef_global"], stats.gamma.logpdf(draws["coef_global"], 20, scale=0.5).sum(axis=-1)
    )
    np.testing.assert_array_equal(found["constant_data"]["regressors"].sel(regressor="b(-1)"), DATA["b"][:-1])


@pytest.mark.skipif(not ARVIZ_HAS_DATATREE, reason="ArviZ 0.23 has no power scaling")
def test_arvizs_power_scaling_is_ours(fits):
    fit = fits["markov"]
    theirs = az.psense(fit.to_arviz(), var_names="covariance")["covariance"]
    ours = cs.diagnostics.prior_sensitivity(fit, posterior(fit)["covariance"]).distance.sel(scaled="prior")
    np.testing.assert_allclose(theirs, ours, rtol=1e-3)


def test_a_group_that_cannot_be_had_is_left_out_unless_it_is_asked_for():
    fit = quick(cs.VAR(DATA, 1), 5, omit="all")
    assert {"log_likelihood", "log_prior"} & set(groups_of(fit.to_arviz())) == {"log_likelihood"}
    for arguments, words in [
        ({"groups": "log_prior"}, "`omit`"),
        ({"groups": "prior"}, "not one of"),
        ({"series": "c"}, "`series`"),
    ]:
        with pytest.raises(SpecificationError, match=words):
            fit.to_arviz(**arguments)

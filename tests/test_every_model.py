"""Every model, saved and loaded, through every scheme, output and plot. Each works or refuses with a reason."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import creditshocks as cs
from creditshocks.errors import CreditShocksError
from tests.economies import quick, table, two_volatilities

pytestmark = pytest.mark.filterwarnings("ignore::creditshocks.errors.CreditShocksWarning")

DATA = two_volatilities(70)[0]
INSTRUMENT = (DATA["a"] - 0.4 * DATA["a"].shift()).dropna() + table(np.random.default_rng(1).normal(0, 0.3, 70))["a"][
    1:
]
COUNTRIES = ["US", "Euro area", "U.K."]
PANEL = {name: two_volatilities(70, seed)[0] for seed, name in enumerate(COUNTRIES)}

WEIGHTS = pd.DataFrame((1 - np.eye(3)) / 2, COUNTRIES, COUNTRIES)
MODELS = {
    "linear": lambda: cs.VAR(DATA, 2, stable=True),
    "threshold": lambda: cs.ThresholdVAR(
        DATA, 1, threshold_variable="b", delay=(1, 2), trim=0.3, stable=True, prior=cs.priors.Conjugate(own_lag=0)
    ),
    "markov": lambda: cs.MarkovSwitchingVAR(DATA, 1, stable=True),
    "markov on covariates": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, stable=True, transition_covariates=["a", ("b", 2)], prior=cs.priors.SSVS(), zero=cs.BlockExogenous("a")
    ),
    "mixture": lambda: cs.MixtureVAR(DATA, 1, stable=True),
    "smooth transition": lambda: cs.SmoothTransitionVAR(DATA, 1, stable=True),
    "global": lambda: cs.GlobalVAR(PANEL, WEIGHTS, 1),
    "markov with outliers": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, stable=True, volatility=cs.volatility.Common(outliers=True)
    ),
    "threshold by shock": lambda: cs.ThresholdVAR(
        DATA, 1, threshold_variable="b", trim=0.3, stable=True, volatility=cs.volatility.Stochastic()
    ),
    "mixture by shock": lambda: cs.MixtureVAR(DATA, 1, stable=True, volatility=cs.volatility.Stochastic()),
    "linear on conditions by shock": lambda: cs.VAR(
        DATA, 1, stable=True, volatility=cs.volatility.Stochastic(covariates="b")
    ),
    "global by shock": lambda: cs.GlobalVAR(
        PANEL,
        WEIGHTS,
        1,
        volatility=cs.volatility.Stochastic(outliers=True),
        countries={"U.K.": cs.Country(volatility=cs.volatility.Episode("1990"), form="ecm", rank=1)},
    ),
}
SCHEMES = {
    "cholesky": [cs.Cholesky(["b", "a"])],
    "generalized": [cs.Generalized()],
    "long run": [cs.LongRun()],
    "signs": [cs.Signs({"demand": {"a": "+", "b": "+"}})],
    "variances": [cs.Heteroskedastic()],
    "proxy": [cs.Proxy(INSTRUMENT, "a", "news")],
    "proxy and signs": [cs.Proxy(INSTRUMENT, "a", "news"), cs.Signs({"other": {"b": "+"}})],
}


def first_shock(svar):
    return str(svar.impact["shock"].to_numpy()[0])


STRUCTURAL = {
    "impact": lambda svar: svar.impact,
    "irf": lambda svar: svar.irf(3, cumulative=True),
    "girf": lambda svar: svar.girf(3, paths=4, random_seed=1),
    "fevd": lambda svar: svar.fevd(3),
    "shocks": lambda svar: svar.shocks(),
    "history": lambda svar: svar.historical_decomposition(),
    "counterfactual": lambda svar: svar.counterfactual(first_shock(svar), random_seed=1),
    "scenario": lambda svar: svar.scenario(3, {svar.series[0]: {3: 1}}, first_shock(svar), random_seed=1).difference,
    "shock path": lambda svar: svar.scenario(3, shocks={first_shock(svar): [2, 1]}, random_seed=1).shocks,
    "shock at risk": lambda svar: svar.at_risk(svar.series[0], 1, shocks=first_shock(svar), random_seed=1),
    "median target": lambda svar: svar.median_target(3).irf(3),
    "identified set": lambda svar: svar.identified_set(2, rotations=20, draws=2, random_seed=1),
    "summary": lambda svar: cs.summarize(svar.irf(3)).select_dtypes("number"),
    "export": lambda svar: xr.load_dataset(svar.to_netcdf("svar.nc", 2))["irf"],
}
STRUCTURAL_PLOTS = {
    "plot_irf": lambda svar: cs.plot_irf(svar.irf(3, shocks=first_shock(svar))),
    "plot_fevd": lambda svar: cs.plot_fevd(svar.fevd(3)),
    "plot_history": lambda svar: cs.plot_history(svar.historical_decomposition()),
}
# Each date takes a bar for each shock in each panel, which is slow, so one scheme draws them all and the rest a few.
FEWER_BARS = {"plot_history": lambda svar: cs.plot_history(svar.historical_decomposition().isel(time=slice(4)))}
REDUCED = {
    "forecast": lambda fit: fit.forecast(3, random_seed=1),
    "at risk": lambda fit: fit.at_risk(fit.model.engine.sample.series[0], 2),
    "reweighted": lambda fit: fit.forecast(2, conditions={fit.model.engine.sample.series[0]: [0]}, reweight=True),
    "probabilities": lambda fit: fit.regime_probabilities(),
    "residuals": lambda fit: fit.quantile_residuals(),
    "predictive": lambda fit: fit.sample_posterior_predictive(1),
    "evidence": lambda fit: fit.log_evidence(draws=20, temperatures=4),
    "diagnose": lambda fit: fit.diagnose().convergence["ess"],
    "plot_forecast": lambda fit: cs.plot_forecast(fit.forecast(3, random_seed=1)),
    "volatility": lambda fit: fit.volatility(),
    "plot_volatility": lambda fit: cs.plot_volatility(fit.volatility()),
    "plot_regimes": lambda fit: cs.plot_regimes(fit),
    "plot_threshold": lambda fit: cs.plot_threshold(fit),
    "plot_labelling": lambda fit: cs.plot_labelling(fit),
    "plot_weight_curves": lambda fit: cs.plot_weight_curves(fit),
}


def refused(model, scheme, output):
    """The combinations that have no meaning."""
    model = model.split()[0]
    return (
        # A global history is by country of origin, which needs no orthogonal shocks.
        (scheme == "generalized" and model != "global" and output in ("history", "plot_history"))
        or (output == "identified set" and "signs" not in scheme)
        or (scheme == "generalized" and output in ("counterfactual", "scenario", "shock path"))
        or (model == "global" and output == "evidence")
        or (output == "plot_regimes" and model in ("linear", "global"))
        or (output == "plot_threshold" and model != "threshold")
        or (output == "plot_labelling" and model not in ("markov", "mixture"))
        or (output == "plot_weight_curves" and model != "mixture")
    )


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.long] * name.endswith(("outliers", "by shock"))) for name in MODELS],
)
def fitted(request, tmp_path_factory):
    fit = quick(MODELS[request.param](), 10, tune=20)
    return request.param, cs.load(fit.to_netcdf(tmp_path_factory.mktemp("fit") / "fit.nc"))


def check(model, scheme, outputs, subject):
    faults = []
    for output, compute in outputs.items():
        try:
            result = compute(subject)
        except CreditShocksError as error:
            if not refused(model, scheme, output) or len(str(error).split()) < 5:
                faults.append(f"{output}: {error}")
            continue
        drawn = isinstance(result, plt.Figure)
        if refused(model, scheme, output) or not (
            any(ax.has_data() for ax in result.axes) if drawn else np.isfinite(np.asarray(result)).all()
        ):
            faults.append(f"{output}: a result that should not be")
    plt.close("all")
    assert not faults


@pytest.mark.long
def test_the_report_leaves_nothing_out(fitted, tmp_path):
    page = fitted[1].report(tmp_path / "note.html", horizon=4).read_text(encoding="utf-8")
    assert "The report has no" not in page and page.count("<img") >= 6


def test_reduced_form_outputs(fitted):
    check(fitted[0], "", REDUCED, fitted[1])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_structural_outputs(fitted, scheme, tmp_path, monkeypatch):
    model, fit = fitted
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("creditshocks.structural.future.outlook._PATHS", 40)
    options = {"random_seed": 1} | ({"country": "US"} if model.startswith("global") else {})
    if (model.split()[0], scheme) == ("global", "long run") or (scheme == "variances" and "by shock" not in model):
        with pytest.raises(CreditShocksError, match=r"Long-run|a variance for each shock"):
            fit.identify(*SCHEMES[scheme], **options)
    else:
        plots = STRUCTURAL_PLOTS | ({} if scheme == "cholesky" else FEWER_BARS)
        check(model, scheme, STRUCTURAL | plots, fit.identify(*SCHEMES[scheme], **options))

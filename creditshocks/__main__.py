"""``python -m creditshocks compile`` compiles every kernel ahead, by making short runs of everything."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

import creditshocks as cs
from creditshocks.inference.learning import LEAST_TUNING
from creditshocks.models.base import AnyModel
from creditshocks.progress import progress_bar


def _models() -> Iterator[AnyModel]:
    priors, volatility = cs.priors, cs.volatility
    data = cs.datasets.us_credit()[["gdp", "spread"]].iloc[:60]
    middle = data.index[len(data) // 2]
    gaps = data.assign(gdp=data["gdp"].mask(data.index == middle))
    jumping = volatility.Common(outliers=True)
    for prior in (priors.Horseshoe(), priors.SSVS(), priors.Hierarchical()):
        yield cs.VAR(data, 1, prior=prior, stable=True)
    for block in (volatility.StudentT(), volatility.Episode(middle), volatility.Breaks(middle)):
        yield cs.VAR(data, 1, volatility=block)
    yield cs.VAR(gaps, 1, missing="estimate", volatility=jumping)
    yield cs.VAR(data, 1, volatility=volatility.Stochastic(covariates="spread"))
    threshold = cs.ThresholdVAR(data, 1, threshold_variable="spread", trim=0.3)
    yield threshold.replace(prior=priors.NormalGamma(triangular=True), delay=(1, 2))
    yield threshold.replace(prior=priors.Conjugate())
    yield threshold.replace(volatility=volatility.Stochastic())
    for block in (volatility.StudentT(), volatility.Episode(middle)):
        yield cs.MarkovSwitchingVAR(data, 1, volatility=block)
    yield cs.MarkovSwitchingVAR(data, 1, prior=priors.Conjugate(), volatility=jumping)
    yield cs.MarkovSwitchingVAR(data, 1, transition_covariates="spread")
    yield cs.MixtureVAR(data, 1)
    yield cs.SmoothTransitionVAR(data, 1)
    panel = {"home": data, "abroad": data.iloc[::-1].set_axis(data.index)}
    world = cs.GlobalVAR(panel, pd.DataFrame([[0, 1], [1, 0]], list(panel), list(panel)), 1, form="ecm", rank=1)
    yield world.replace(countries={"home": cs.Country(volatility=jumping)})


def _use(model: AnyModel) -> None:
    fit = model.fit(10, tune=LEAST_TUNING, chains=2, cores=1, random_seed=1, progressbar=False)
    if isinstance(fit, cs.PanelFit):
        if fit.regimes:
            fit.probability_within(fit.regimes[-1], 2, random_seed=1)
        return
    svar = fit.identify()
    name, shock = svar.series[0], str(svar.impact["shock"].to_numpy()[0])
    svar.historical_decomposition()
    svar.counterfactual(shock, random_seed=1)
    svar.scenario(2, {name: {1: 1.0, 2: cs.Between(-1.0, 2.0)}}, random_seed=1)
    fit.forecast(2, random_seed=1)
    if not isinstance(model, cs.GlobalVAR):
        # The last shock moves the first series only with a lag, which takes other kernels.
        svar.scenario(2, {name: {2: 1.0}}, svar.series[-1], random_seed=1)
        svar.girf(2, paths=2, volatility=True, random_seed=1)
        fit.forecast_regimes(2, random_seed=1)
        fit.at_risk(name, 2, random_seed=1)
        fit.sample_posterior_predictive(1)
        fit.identify(cs.Signs({"shock": {name: "+"}}), random_seed=1)
    if isinstance(model, cs.MixtureVAR | cs.SmoothTransitionVAR):
        fit.log_evidence(draws=20, temperatures=3, cores=1)


def _panels() -> Iterator[AnyModel]:
    data = cs.datasets.us_credit()[["gdp", "spread"]]
    halves = {"early": data.iloc[:60], "late": data.iloc[40:100]}
    threshold = cs.Panel({name: cs.ThresholdVAR(own, 1, threshold_variable="spread") for name, own in halves.items()})
    yield cs.Panel({name: cs.VAR(own, 1) for name, own in halves.items()}, time_effects=True)
    yield threshold
    yield threshold.replace(rule="own")
    for kind in (cs.SmoothTransitionVAR, cs.MixtureVAR, cs.MarkovSwitchingVAR):
        yield cs.Panel({name: kind(own, 1) for name, own in halves.items()})
    crises: dict[str, Any] = {"observed": [("1970Q1", "1970Q4")], "transition_covariates": "spread"}
    yield cs.Panel({name: cs.MarkovSwitchingVAR(own, 1, **crises) for name, own in halves.items()})


def compile_all(progressbar: bool = True) -> None:
    """Fill numba's cache."""
    models = [*_models(), *_panels()]
    with warnings.catch_warnings(), progress_bar("Compiling", 0, len(models) + 1, progressbar) as show:
        warnings.simplefilter("ignore", cs.errors.CreditShocksWarning)
        for done, model in enumerate(models, 1):
            _use(model)
            show(done)
        cs.sentiment.StochasticVolatilityAR(cs.datasets.us_credit()["spread"]).fit(10, tune=10, random_seed=1)
        show(len(models) + 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m creditshocks")
    parser.add_argument("command", choices=["compile"], help="compile every kernel now, so that no first fit has to")
    parser.parse_args()
    compile_all()

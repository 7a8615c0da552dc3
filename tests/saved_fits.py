"""The models behind the files in ``tests/saved``. Running this writes the files that are missing, and no others.

``python -m tests.saved_fits`` writes the fits of the present format. With a release's commit as its argument, and run
at that commit, it writes that release's fits, checkpoints and results.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import creditshocks as cs
from creditshocks.data.storage import FORMAT_VERSION
from tests.economies import noise, quick, ragged

FOLDER = Path(__file__).parent / "saved"
DATA = noise(40)
COUNTRIES = ["USA", "Euro area", "U.K."]

MODELS = {
    "var": lambda: cs.VAR(DATA, 2, dummies={"strike": "1985Q1"}, trend="ct"),
    "threshold": lambda: cs.ThresholdVAR(
        DATA, 1, threshold_variable="b", prior=cs.priors.Minnesota(own_lag={"a": 0.5})
    ),
    "markov": lambda: cs.MarkovSwitchingVAR(DATA, 1, tie=[("a", "b")], regimes=["calm", "wild"]),
    "mixture": lambda: cs.MixtureVAR(DATA, 1, weight_covariates=["a", ("b", 2)], prior=cs.priors.Conjugate(own_lag=0)),
    "smooth_transition": lambda: cs.SmoothTransitionVAR(DATA, 1),
    "global": lambda: cs.GlobalVAR(
        {name: noise(40, seed=i) for i, name in enumerate(COUNTRIES)},
        pd.DataFrame((1 - np.eye(3)) / 2, COUNTRIES, COUNTRIES),
        1,
    ),
}
# Format 1 had none of these.
LATER = {
    "horseshoe": lambda: cs.ThresholdVAR(
        DATA, 1, threshold_variable="b", prior=cs.priors.Horseshoe(), zero=[("a", "b")]
    ),
    "varying_markov": lambda: cs.MarkovSwitchingVAR(
        DATA, 1, transition_covariates="b", prior=cs.priors.SSVS(), zero=cs.BlockExogenous("a")
    ),
    "student_t": lambda: cs.MarkovSwitchingVAR(DATA, 1, volatility=cs.volatility.StudentT()),
    "episode": lambda: cs.VAR(DATA, 1, volatility=cs.volatility.Episode("1988Q1")),
    "breaks": lambda: cs.VAR(DATA, 1, volatility=cs.volatility.Breaks(["1983", "1987"])),
    "stochastic": lambda: MODELS["global"]().replace(
        volatility=cs.volatility.Stochastic(outliers=True),
        countries={"U.K.": cs.Country(volatility=cs.volatility.Common())},
    ),
    "hierarchical": lambda: cs.VAR(DATA.cumsum(), 2, prior=cs.priors.Hierarchical()),
    "mapped": lambda: cs.MarkovSwitchingVAR(DATA.cumsum(), 2),
    "gaps": lambda: cs.VAR(ragged(), 1, aggregation={"b": "growth"}),
    "custom": lambda: cs.VAR(DATA, 1, prior=cs.priors.Custom(covariance=lambda: np.eye(2), base=cs.priors.Minnesota())),
}
# No release had these.
SINCE = {
    "panel": lambda: cs.Panel(
        {name: MODELS["threshold"]().replace(data=noise(40, seed=i)[2 * i :]) for i, name in enumerate(COUNTRIES)},
        time_effects=True,
    ),
    "observed": lambda: cs.MarkovSwitchingVAR(DATA, 1, observed=[("1983Q1", "1984Q4")], transition_covariates="b"),
}


def fingerprint(fit):
    """A few responses, which every later release must reproduce from the file."""
    irf = fit.identify(cs.Generalized()).irf(2, shocks="USA.a" if isinstance(fit.model, cs.GlobalVAR) else "a")
    return irf.mean(["chain", "draw"]).to_numpy().ravel()


def backtest(**options):
    model = cs.VAR(DATA, 1, prior=cs.priors.Flat())
    return cs.backtest(model, "1989Q1", draws=20, random_seed=1, progressbar=False, **options)


def mixed_fit():
    """Monthly, with a quarterly series whose name holds a comma."""
    data = cs.units.declare(ragged().rename(columns={"b": "GDP, real"}), "percent", {"GDP, real": "growth"})
    return quick(cs.VAR(data, 1, aggregation={"GDP, real": "growth"}), 4)


def results(fit):
    """What users export with xarray's own ``to_netcdf``."""
    svar = fit.identify()
    return {
        "irf": svar.irf(5, cumulative="GDP, real", shocks="a", size=("a", 0.25)),
        "fevd": svar.fevd(5),
        "forecast": fit.forecast(4, random_seed=1),
        "scenario": svar.scenario(4, {"a": [1.0, 2.0]}, random_seed=1),
        "at_risk": fit.at_risk("a", 2),
    }


def write_fits(prefix):
    for name, model in (MODELS | LATER | SINCE).items():
        path = FOLDER / f"{prefix}_{name}_arviz{int(cs.compat.ARVIZ_HAS_DATATREE)}.nc"
        if not path.exists():
            fit = quick(model(), 4, tune=100)
            fit.to_netcdf(path)
            np.savetxt(path.with_suffix(".txt"), fingerprint(fit))


def write_checkpoints(prefix):
    for name, model in (MODELS | LATER).items():
        if name != "custom" and not (path := FOLDER / "checkpoints" / f"{prefix}_{name}.nc").exists():
            quick(model(), 4, checkpoint=path)
    if not (path := FOLDER / "checkpoints" / f"{prefix}_backtest.nc").exists():
        backtest(checkpoint=path)


def write_results(prefix):
    if not (path := FOLDER / "results" / f"{prefix}_fit.nc").exists():
        path.parent.mkdir(exist_ok=True)
        fit = mixed_fit()
        fit.to_netcdf(path)
        for name, result in results(fit).items():
            result.to_netcdf(path.with_name(f"{prefix}_{name}.nc"), engine="h5netcdf")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        write_fits(f"format{FORMAT_VERSION}")
    else:
        for write in (write_fits, write_checkpoints, write_results):
            write(f"release_{sys.argv[1]}")

"""Simulation-based calibration of every model and route: ``python -m benchmarks.calibrate [ROW ...]``.

It prints the table of docs/samplers.md a row at a time, and fails unless each row has the verdict that it should.
"""

import argparse
import sys
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

import creditshocks as cs

# The chance that any right sampler in the whole table fails.
TABLE_LEVEL = 0.05

DATA = pd.DataFrame(
    np.random.default_rng(0).standard_normal((25, 3)) @ [[1, 2, 0], [0, 4, 1], [0, 0, 2]] + 3,
    pd.period_range("2000Q1", periods=25, freq="Q"),
    ["a", "b", "c"],
)
PAIR = DATA[["a", "b"]]

NORMAL_GAMMA = cs.priors.NormalGamma()
MINNESOTA = cs.priors.Minnesota(own_lag=0.5)
CONJUGATE = cs.priors.Conjugate(own_lag=0.5, intercept_sd=1)
LEARNED = cs.priors.Conjugate(own_lag=0.5, intercept_sd=1, tightness=None)
HIERARCHICAL = cs.priors.Hierarchical(own_lag=0.5, intercept_sd=1)
NUTS = {"sampler": "nuts", "tune": 150}


@dataclass(frozen=True)
class Study:
    """One row. ``arguments`` go to ``calibrate``."""

    model: str
    route: str
    build: Callable[[], Any]
    arguments: dict[str, Any] = field(default_factory=dict)
    broken: bool = False


def threshold(prior: Any, **options: Any) -> cs.ThresholdVAR:
    return cs.ThresholdVAR(PAIR, 1, threshold_variable="a", prior=prior, **options)


def volatile(name: str, volatility: Any) -> Study:
    return Study(f"VAR(1), Normal-Gamma, {name}", "Gibbs", lambda: cs.VAR(PAIR, 1, volatility=volatility))


def country(**options: Any) -> Any:
    """Two series given a third from abroad, all of which wander."""
    levels = (DATA - 3).cumsum()
    panel = {"home": levels[["a", "b"]], "abroad": levels[["c"]].set_axis(["a"], axis=1)}
    return cs.GlobalVAR(panel, 1 - pd.DataFrame(np.eye(2), list(panel), list(panel)), **options).country("home")


def with_extra_rows(model: Any, rows: int) -> Any:
    """Break the variances' conditional, whose shape then counts ``rows`` too many."""
    system = model.engine.parameters.system
    model.engine.parameters.system = replace(system, variance_shape=system.variance_shape + rows / 2)
    return model


STUDIES = {
    "var-normal-gamma": Study("VAR(2), Normal-Gamma", "Gibbs", lambda: cs.VAR(PAIR, 2)),
    "var-hierarchical": Study("VAR(2), hierarchical", "Gibbs", lambda: cs.VAR(PAIR, 2, prior=HIERARCHICAL)),
    "var-minnesota": Study("VAR(2), Minnesota, stable", "Gibbs", lambda: cs.VAR(PAIR, 2, prior=MINNESOTA, stable=True)),
    "var-conjugate": Study("VAR(2), conjugate", "exact", lambda: cs.VAR(PAIR, 2, prior=CONJUGATE)),
    "var-learned": Study("VAR(2), conjugate, learned tightness", "Gibbs", lambda: cs.VAR(PAIR, 2, prior=LEARNED)),
    "var-horseshoe": Study("VAR(2), horseshoe", "Gibbs", lambda: cs.VAR(PAIR, 2, prior=cs.priors.Horseshoe())),
    "var-ssvs": Study("VAR(2), SSVS", "Gibbs", lambda: cs.VAR(PAIR, 2, prior=cs.priors.SSVS())),
    "threshold-exact": Study("Threshold, conjugate", "exact", lambda: threshold(CONJUGATE), {"mixing": "exact"}),
    "threshold-leaps": Study("Threshold, Normal-Gamma", "leaps", lambda: threshold(NORMAL_GAMMA)),
    "threshold-bias": Study("Threshold, Normal-Gamma", "bias", lambda: threshold(NORMAL_GAMMA), {"mixing": "bias"}),
    "threshold-tempering": Study(
        "Threshold, Minnesota, two delays",
        "tempering",
        lambda: threshold(MINNESOTA, delay=(1, 2)),
        {"mixing": "tempering"},
    ),
    "threshold-local": Study("Threshold, Minnesota", "local", lambda: threshold(MINNESOTA), {"mixing": "local"}),
    "markov": Study("Markov-switching, Normal-Gamma", "Gibbs", lambda: cs.MarkovSwitchingVAR(PAIR, 1)),
    "markov-covariates": Study(
        "Markov-switching on a covariate, Normal-Gamma",
        "Gibbs",
        lambda: cs.MarkovSwitchingVAR(PAIR, 1, transition_covariates="a"),
    ),
    "mixture": Study("Mixture, Normal-Gamma", "Gibbs", lambda: cs.MixtureVAR(PAIR, 1, weight_covariates=["a"])),
    "smooth": Study("Smooth transition, Normal-Gamma", "Gibbs", lambda: cs.SmoothTransitionVAR(PAIR, 1)),
    "country-varx": Study("Country VARX, Normal-Gamma", "Gibbs", country),
    "country-ecm": Study("Country ECM, Normal-Gamma", "Gibbs", lambda: country(form="ecm", rank=1)),
    "student-t": volatile("`StudentT`", cs.volatility.StudentT()),
    "episode": volatile("`Episode`", cs.volatility.Episode("2004Q1")),
    "common": volatile("`Common` with outliers", cs.volatility.Common(outliers=True)),
    "stochastic": volatile("`Stochastic` with outliers", cs.volatility.Stochastic(outliers=True)),
    "breaks": volatile("`Breaks`", cs.volatility.Breaks("2003Q1")),
    "var-nuts": Study("VAR(1), Minnesota", "NUTS", lambda: cs.VAR(PAIR, 1, prior=MINNESOTA), NUTS),
    "smooth-nuts": Study(
        "Smooth transition, Minnesota", "NUTS", lambda: cs.SmoothTransitionVAR(PAIR, 1, prior=MINNESOTA), NUTS
    ),
    "broken": Study(
        "VAR(2), Normal-Gamma", "Gibbs, broken on purpose", lambda: with_extra_rows(cs.VAR(PAIR, 2), 2), broken=True
    ),
}
LEVEL = TABLE_LEVEL / sum(not study.broken for study in STUDIES.values())


def calibrate(name: str, replications: int, cores: int) -> cs.diagnostics.Calibration:
    """The seed comes from the row's name, so a row gives the same alone as in the table."""
    study, seed = STUDIES[name], zlib.crc32(name.encode())
    arguments = {"tune": 100, "level": LEVEL, "random_seed": seed, "cores": cores, "progressbar": False}
    return cs.diagnostics.calibrate(study.build(), replications, **arguments | study.arguments)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Calibrate every model and sampler route.")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args(argv)
    for name in set(options.rows) - set(STUDIES):
        parser.error(f"{name!r} is not one of {', '.join(STUDIES)}")

    print("| Model | Route | Quantities | Thin | Autocorrelation | Replaced | p | Verdict | CPU seconds |")
    print("|---|---|--:|--:|--:|--:|--:|---|--:|")
    surprises = []
    for name in options.rows or STUDIES:
        study, began = STUDIES[name], time.process_time()
        result = calibrate(name, options.replications, options.cores)
        cells = [
            study.model,
            study.route,
            result.ranks.shape[1],
            result.thin,
            f"{result.autocorrelation.max():.2f}",
            f"{result.exploded:.1%}",
            f"{result.p_value:.2g}",
            "pass" if result.passed else "caught" if study.broken else "FAIL",
            f"{time.process_time() - began:.0f}",
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        if result.passed == study.broken:
            surprises.append(result)
    print(f"\nA row fails if p is at most {LEVEL:.2g}, or if a fit breaks down.", *surprises, sep="\n\n")
    return int(bool(surprises))


if __name__ == "__main__":
    sys.exit(main())

"""Simulation-based calibration of every model and route: ``python -m benchmarks.calibrate [ROW ...]``.

It prints the table of docs/samplers.md a row at a time, and fails unless each row has the verdict that it should.

A right sampler sometimes fails a test by chance. A row whose ranks fail is therefore repeated once, on a fresh sample
four times as large, and it fails only if the repeat fails too. The two samples are independent and each is tested at
the level 0.0018, so a right sampler fails both with probability at most 0.0018 ** 2, and one of the table's 28 does
with probability at most 0.0001. A fit that breaks down is not a matter of chance, and fails its row without a repeat.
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

# The chance that any right sampler in the whole table needs a repeat.
TABLE_LEVEL = 0.05
# A repeat has this many times the replications, so a fault that showed in the first sample shows in it more plainly.
REPEAT_MULTIPLE = 4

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
    # A row's name fixes its seed, so this one keeps the older word for jumps.
    "threshold-leaps": Study("Threshold, Normal-Gamma", "jumps", lambda: threshold(NORMAL_GAMMA)),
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
    "common-covariates": volatile("`Common` on a covariate", cs.volatility.Common(covariates="b")),
    "stochastic-covariates": volatile(
        "`Stochastic` on two covariates, with outliers", cs.volatility.Stochastic(covariates=["a", "b"], outliers=True)
    ),
    "threshold-covariates": Study(
        "Threshold, Normal-Gamma, `Common` on a covariate",
        "jumps",
        lambda: threshold(NORMAL_GAMMA, volatility=cs.volatility.Common(covariates="b")),
    ),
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


def calibrate(name: str, replications: int, cores: int, repeat: bool = False) -> cs.diagnostics.Calibration:
    """The seed comes from the row's name, so a row gives the same alone as in the table."""
    study, seed = STUDIES[name], zlib.crc32((f"{name}, repeated" if repeat else name).encode())
    arguments = {"tune": 100, "level": LEVEL, "random_seed": seed, "cores": cores, "progressbar": False}
    return cs.diagnostics.calibrate(study.build(), replications, **arguments | study.arguments)


def calibrate_and_repeat(name: str, replications: int, cores: int) -> list[cs.diagnostics.Calibration]:
    """A row's first result, followed by its repeat if its ranks failed. The last of them gives the verdict."""
    first = calibrate(name, replications, cores)
    if first.passed or first.failures:
        return [first]
    return [first, calibrate(name, REPEAT_MULTIPLE * replications, cores, repeat=True)]


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Calibrate every model and sampler route.")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--replications", type=int, default=500)
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args(argv)
    for name in set(options.rows) - set(STUDIES):
        parser.error(f"{name!r} is not one of {', '.join(STUDIES)}")

    print("| Model | Route | Quantities | Thin | Autocorrelation | Replaced | p | Repeat's p | Verdict | CPU seconds |")
    print("|---|---|--:|--:|--:|--:|--:|--:|---|--:|")
    surprises = []
    for name in options.rows or STUDIES:
        study, began = STUDIES[name], time.process_time()
        results = calibrate_and_repeat(name, options.replications, options.cores)
        first, last = results[0], results[-1]
        cells = [
            study.model,
            study.route,
            first.ranks.shape[1],
            first.thin,
            f"{first.autocorrelation.max():.2f}",
            f"{first.exploded:.1%}",
            f"{first.p_value:.2g}",
            f"{last.p_value:.2g}" if len(results) > 1 else "",
            "pass" if last.passed else "caught" if study.broken else "FAIL",
            f"{time.process_time() - began:.0f}",
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
        if last.passed == study.broken:
            surprises.append(last)
    rule = (
        f"A row is repeated with {REPEAT_MULTIPLE} times the replications if p is at most {LEVEL:.2g}. "
        "It fails if the repeat's p is too, or if a fit breaks down."
    )
    print(f"\n{rule}", *surprises, sep="\n\n")
    return int(bool(surprises))


if __name__ == "__main__":
    sys.exit(main())

"""Panels of the 14 complete BIS economies at default settings, and how time and memory grow to 140 countries."""

import time

import creditshocks as cs
from benchmarks import panel_data
from benchmarks.fits import QUIET, timed_fit
from benchmarks.measure import Row, apart, machine_factor


def linear(copies: int = 1) -> cs.Panel:
    tables = panel_data.bis()
    return cs.Panel(
        {f"{name} {copy}": cs.VAR(own.drop(columns="gap"), 2) for copy in range(copies) for name, own in tables.items()}
    )


def threshold() -> cs.Panel:
    options = {"lags": 2, "volatility": cs.volatility.Common()}
    return cs.Panel(
        {
            name: cs.ThresholdVAR(own.drop(columns="gap"), threshold_variable=own["gap"], **options)
            for name, own in panel_data.bis().items()
        }
    )


def seconds_of_a_short_job(copies: int) -> float:
    """Processor seconds to build, fit, diagnose and trace responses, for 14 times so many countries."""
    linear().fit(4, tune=4, chains=1, **QUIET).identify().irf(1)
    start = time.process_time()
    fit = linear(copies).fit(250, tune=50, chains=2, cores=1, **QUIET)
    fit.diagnose()
    fit.identify().irf(20, shocks="credit")
    return time.process_time() - start


def run() -> list[Row]:
    rows = []
    for name, model, target in (("linear", linear, 30), ("threshold and Common", threshold, 300)):
        table, seconds = timed_fit(model(), compute_convergence_checks=True)
        rows.append(Row(f"Panel of 14, {name}: default fit", seconds, "s", target * machine_factor()))
        rows.append(Row(f"Panel of 14, {name}: largest R-hat", table["r_hat"].max(), ""))
        rows.append(Row(f"Panel of 14, {name}: least ESS", table["ess"].min(), ""))
    (few, least), (many, most) = (apart(seconds_of_a_short_job, copies) for copies in (1, 10))
    rows.append(Row("Panel of 140, a short job", many, "s", baseline=few, baseline_name="14", megabytes=most))
    rows.append(Row("Panel of 140, peak memory", most, "MB", baseline=least, baseline_name="14", megabytes=most))
    return rows

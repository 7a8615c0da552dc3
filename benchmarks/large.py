"""A conjugate VAR of 100 series and 13 lags on FRED-MD, which has 130,100 coefficients."""

import os
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import creditshocks as cs
from benchmarks.fits import QUIET
from benchmarks.measure import Row, peak_megabytes


def fred_md() -> pd.DataFrame:
    raw = cs.read_series(Path(os.environ["CREDITSHOCKS_DATA"]) / "benchmarks" / "fred_md_2026-02.csv")
    return cs.transforms.apply_codes(raw)


def run() -> Iterator[Row]:
    """Wall time on two cores, and the peak memory so far."""
    data = fred_md().loc["1960":"2019"].dropna(axis=1).iloc[:, :100]
    prior, last = cs.priors.Conjugate(own_lag=0), time.perf_counter()

    def lap(name: str) -> Row:
        nonlocal last
        start, last = last, time.perf_counter()
        return Row(name, last - start, "s", megabytes=peak_megabytes())

    fit = cs.VAR(data, 13, prior=prior).fit(250, cores=2, **QUIET)
    yield lap("Conjugate `VAR`, 100 series, 13 lags: 1,000 draws")
    fit.diagnose()
    yield lap("Its diagnosis")
    svar = fit.identify()
    svar.irf(24, shocks="FEDFUNDS")
    yield lap("Its responses to one shock, 24 months")
    svar.fevd(24, responses="INDPRO")
    yield lap("Its variance shares of one series")
    svar.historical_decomposition("INDPRO", start="2017-01")
    yield lap("Its history of one series, 36 months")
    fit.forecast(12, random_seed=1)
    yield lap("Its forecast, 12 months")

"""The linear VAR against Impulso, and our runner against ``pm.sample`` on the same step."""

import logging
import time
from collections.abc import Callable
from typing import Any

import creditshocks as cs
from benchmarks import papers
from benchmarks.fits import QUIET, effective_draws
from benchmarks.measure import Row


def ess_per_second(sample: Callable[[], Any], name: str) -> float:
    """The worst coefficient's, on the second call."""
    for _ in range(2):
        start = time.perf_counter()
        idata = sample()
        seconds = time.perf_counter() - start
    return float(effective_draws(idata.posterior[name]).min() / seconds)


def run() -> list[Row]:
    import impulso
    import pymc as pm
    from impulso.samplers import NUTSSampler

    logging.getLogger("pymc").setLevel(logging.ERROR)
    data = papers.lending()
    model = cs.VAR(data, 4, prior=cs.priors.Minnesota())
    ours = ess_per_second(lambda: model.fit(cores=2, **QUIET).idata, "lag_coefs")
    # This process was spawned, so by default PyMC's would be too, and would spend their time on imports.
    workers = {"chains": 4, "cores": 2, "mp_ctx": "fork"}
    traced = pm.sample(model=model.pymc_model, step=model.gibbs_step(), **workers, **QUIET).posterior
    through_pymc = float(effective_draws(traced["lag_coefs"]).min() / traced.attrs["sampling_time"])
    theirs = impulso.VARData.from_df(data.to_timestamp(), endog=list(data.columns))
    sampler = NUTSSampler(
        draws=1000, tune=1000, chains=4, cores=2, random_seed=1, nuts_sampler="nutpie", progressbar=False
    )
    baseline = ess_per_second(lambda: impulso.VAR(lags=4, prior="minnesota").fit(theirs, sampler=sampler).idata, "B")
    name = "Minnesota VAR, 3 series, 4 lags: worst coefficient"
    return [
        Row(name, ours, "ESS/s", 20 * baseline, baseline, "Impulso", higher_is_better=True),
        Row("Our step in `pm.sample`, after compiling", through_pymc, "ESS/s", ours / 3, ours, "`fit`", True),
    ]

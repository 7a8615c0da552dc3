"""The linear VAR against Impulso, and our runner against ``pm.sample`` on the same step."""

import logging
import time
from collections.abc import Callable
from typing import Any

import creditshocks as cs
from benchmarks import papers
from benchmarks.fits import QUIET
from benchmarks.measure import Row
from creditshocks.diagnostics.mixing import rhat_and_ess


def ess_per_second(sample: Callable[[], Any], name: str) -> float:
    """The worst coefficient's, on the second call."""
    for _ in range(2):
        start = time.perf_counter()
        idata = sample()
        seconds = time.perf_counter() - start
    draws = idata.posterior[name].to_numpy()
    return float(rhat_and_ess(draws.reshape(*draws.shape[:2], -1))[1].min() / seconds)


def run() -> list[Row]:
    import impulso
    import pymc as pm
    from impulso.samplers import NUTSSampler

    logging.getLogger("pymc").setLevel(logging.ERROR)
    data = papers.lending()
    model = cs.VAR(data, 4, prior=cs.priors.Minnesota())
    ours = ess_per_second(lambda: model.fit(cores=2, **QUIET).idata, "lag_coefs")
    step = model.gibbs_step()
    through_pymc = ess_per_second(
        lambda: pm.sample(model=model.pymc_model, step=step, chains=4, cores=2, **QUIET), "lag_coefs"
    )
    theirs = impulso.VARData.from_df(data.to_timestamp(), endog=list(data.columns))
    sampler = NUTSSampler(
        draws=1000, tune=1000, chains=4, cores=2, random_seed=1, nuts_sampler="nutpie", progressbar=False
    )
    baseline = ess_per_second(lambda: impulso.VAR(lags=4, prior="minnesota").fit(theirs, sampler=sampler).idata, "B")
    name = "Minnesota VAR, 3 series, 4 lags: worst coefficient"
    return [
        Row(name, ours, "ESS/s", 20 * baseline, baseline, "Impulso", higher_is_better=True),
        Row(
            "The same",
            ours,
            "ESS/s",
            None,
            through_pymc,
            "our step in `pm.sample`, with its compilation",
            higher_is_better=True,
        ),
    ]

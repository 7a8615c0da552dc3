"""Timing whole fits and single sweeps."""

import time
from typing import Any

import numpy as np

from benchmarks.measure import best_time
from creditshocks.diagnostics.mixing import rhat_and_ess

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


def effective_draws(draws: Any) -> np.ndarray:
    """The bulk ESS of each element of (chain, draw, ...)."""
    values = np.asarray(draws)
    return rhat_and_ess(values.reshape(*values.shape[:2], -1))[1]


def timed_fit(model: Any, **arguments: Any) -> tuple[Any, float]:
    """The fit's convergence table and the seconds that it took on two cores, compilation apart."""
    model.fit(**(QUIET | arguments | {"draws": 4, "tune": 4, "chains": 1}))
    start = time.perf_counter()
    fit = model.fit(cores=2, **(QUIET | arguments))
    seconds = time.perf_counter() - start
    return fit.diagnose().convergence.query("judged"), seconds


def nuts_ess_per_second(model: Any) -> float:
    """The worst judged ESS per second of NUTS on two cores, with its compilation left out."""
    import nutpie

    sample, seconds = nutpie.sample, []

    def timed_sample(*arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        trace = sample(*arguments, **options)
        seconds.append(time.perf_counter() - start)
        return trace

    nutpie.sample = timed_sample
    try:
        fit = model.fit(sampler="nuts", cores=2, **QUIET)
    finally:
        nutpie.sample = sample
    return float(fit.diagnose().convergence.query("judged")["ess"].min() / seconds[0])


def sweep_seconds(model: Any, sweeps: int = 200) -> float:
    """Of one untempered sweep on one core."""
    rng = np.random.default_rng(0)
    state = model.engine.start(0.5, rng)
    return best_time(lambda: model.engine.sweep(state, 1.0, sweeps, rng)) / sweeps

"""A global VAR of 43 economies and 230 series: effective draws, sweeps, responses, stability and memory."""

import os
import time

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.fits import QUIET, effective_draws
from benchmarks.measure import Row, apart, best_time, machine_factor
from creditshocks.structural.global_var.roots import largest_roots

# Its median and worst ESS a second on the same job and one core, where the Cholesky takes 0.5 ms.
BGVAR = 6.5, 0.35
# In a draw, while nothing has been learned.
SWEEPS = 4


def world(form: str = "varx") -> cs.GlobalVAR:
    """Feldkircher and Huber's panel if it is at hand, or else a simulated one of the same shape."""
    if os.environ.get("CREDITSHOCKS_DATA"):
        panel, weights = cs.datasets.gvar_panel("eer"), cs.datasets.gvar_weights("eer")
    else:
        rng, dates = np.random.default_rng(0), pd.period_range("1995Q1", "2013Q4", freq="Q")
        names, common = ["US", *(f"C{number}" for number in range(42))], rng.standard_normal((76, 7))
        variables, sizes = ["y", "Dp", "stir", "tb", "rer", "ltir", "poil"], [7] + [6] * 18 + [5] * 21 + [4, 4, 2]
        panel = {
            name: pd.DataFrame((rng.standard_normal((76, 7)) + 0.5 * common).cumsum(axis=0), dates, variables).iloc[
                :, :size
            ]
            for name, size in zip(names, sizes, strict=True)
        }
        flows = rng.exponential(size=(43, 43)) * (1 - np.eye(43))
        weights = pd.DataFrame(flows / flows.sum(axis=1, keepdims=True), names, names)
    return cs.GlobalVAR(panel, weights, 1, form=form, trend="ct", global_variables="poil")


def sweep_milliseconds(model: cs.GlobalVAR, draws: int = 500) -> float:
    """A whole call of ``fit``, storage and log-likelihood included, over its sweeps of all the countries.

    Tuning is too short here for slow countries to be given extra sweeps.
    """
    sweeps = SWEEPS * (99 + draws)
    return 1e3 * best_time(lambda: model.fit(draws, tune=99, chains=1, cores=1, **QUIET), repeats=1) / sweeps


def bare_sweep_milliseconds(model: cs.GlobalVAR, rounds: int = 25) -> float:
    """The sweeps alone, called as ``fit`` calls them."""
    rng = np.random.default_rng(0)
    chains = [(engine, engine.start(0.5, rng)) for engine in model.engine.engines.values()]
    seconds = best_time(lambda: [own.sweep(state, 1.0, SWEEPS, rng) for own, state in chains for _ in range(rounds)])
    return 1e3 * seconds / (SWEEPS * rounds)


def whole_job() -> None:
    """Tuning keeps nothing, so its length does not matter to the memory."""
    fit = world().fit(1000, tune=50, chains=4, **QUIET)
    fit.diagnose()
    fit.identify(cs.Generalized()).irf(24, shocks="US.stir")


def own_lags() -> list[Row]:
    """The ESS of the solved system's own lags, over the whole call of ``fit``. The median of three seeds."""
    model, speeds, factor = world().replace(prior=cs.priors.NormalGamma(own_lag=1)), [], machine_factor()
    model.fit(4, tune=100, chains=1, **QUIET)
    for seed in (1, 2, 3):
        start = time.process_time()
        fit = model.fit(600, tune=300, chains=1, cores=1, **QUIET | {"random_seed": seed})
        seconds = time.process_time() - start
        ess = effective_draws(np.diagonal(fit.solve()["lag_coefs"].to_numpy(), axis1=-2, axis2=-1))
        speeds.append([np.median(ess) / seconds, ess.min() / seconds])
    figures = zip(("median", "worst"), np.median(speeds, axis=0), (130, 7), BGVAR, strict=True)
    return [
        Row(
            f"Global VAR, 43 economies: {name} own lag",
            ours,
            "ESS/s",
            target / factor,
            theirs / factor,
            "BGVAR, quoted",
            True,
        )
        for name, ours, target, theirs in figures
    ]


def run() -> list[Row]:
    model, factor = world(), machine_factor()
    fit = model.fit(100, tune=99, chains=1, cores=1, **QUIET)
    response = best_time(lambda: fit.identify(cs.Generalized()).irf(24, shocks="US.stir"))
    # The fit remembers its roots, so the function beneath is timed.
    roots = best_time(lambda: largest_roots(fit._draws))
    solved = fit.solve(thin=10)["lag_coefs"].to_numpy()
    eigenvalues = best_time(lambda: np.linalg.eigvals(solved), repeats=1)
    rows = [
        Row("Global VAR: sweep over 43 VARX models", bare_sweep_milliseconds(model), "ms", target=2.7 * factor),
        Row("Global VAR: the same, with all else in a fit", sweep_milliseconds(model), "ms", target=2.7 * factor),
        Row("Global VAR: sweep over 43 error-correction models", bare_sweep_milliseconds(world("ecm")), "ms"),
        Row("Global VAR: one generalized response, a draw", 10 * response, "ms", target=5 * factor),
        Row("Global VAR: stability check, a draw", 10 * roots, "ms", 5 * factor, 100 * eigenvalues, "all eigenvalues"),
    ]
    peak = apart(whole_job)[1]
    return [*own_lags(), *rows, Row("Global VAR: 4,000 draws and one shock", peak / 1e3, "GB", 2.0, megabytes=peak)]

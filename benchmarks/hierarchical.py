"""The conjugate priors against the Bank of England's ``bvar``, on Giannone, Lenza and Primiceri's seven series."""

from collections.abc import Callable
from typing import Any

import creditshocks as cs
from benchmarks.battery import table
from benchmarks.fits import QUIET, effective_draws
from benchmarks.forecasts import MEDIUM, SMALL
from benchmarks.measure import Row, best_time


def worst_speed(sample: Callable[[], Any]) -> float:
    """The ESS a second of the worst of the (chain, draw, ...) coefficients that ``sample`` returns, on one core."""
    draws = []
    seconds = best_time(lambda: draws.append(sample()), repeats=1)
    return float(effective_draws(draws[-1]).min() / seconds)


def run() -> list[Row]:
    import bvar

    data = table("benchmarks/glp2015_quarterly")[SMALL + MEDIUM]

    def theirs(optimise: bool) -> Any:
        model = bvar.BVAR(5, bvar.NaturalConjugate(), stationary=False, random_state=1)
        if optimise:
            model.optimise_hyperparameters(data)
        model.sample(data, 4000, progressbar=False)
        return model.beta.reshape(4, 1000, -1)

    def row(prior: Any, optimise: bool, peer: str) -> Row:
        ours = worst_speed(lambda: cs.VAR(data, 5, prior=prior).fit(cores=1, **QUIET).idata.posterior["lag_coefs"])
        name = f"`{type(prior).__name__}`, 7 series, 5 lags: worst coefficient"
        return Row(name, ours, "ESS/s", None, worst_speed(lambda: theirs(optimise)), peer, True)

    return [
        row(cs.priors.Conjugate(), False, "bvar"),
        row(cs.priors.Hierarchical(), True, "bvar, weights at their mode"),
    ]

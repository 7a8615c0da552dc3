"""The hierarchical prior against the Bank of England's ``bvar``, on Giannone, Lenza and Primiceri's seven series."""

import creditshocks as cs
from benchmarks.battery import table
from benchmarks.fits import QUIET
from benchmarks.forecasts import MEDIUM, SMALL
from benchmarks.measure import Row, best_time


def run() -> list[Row]:
    import bvar

    data = table("benchmarks/glp2015_quarterly")[SMALL + MEDIUM]

    def theirs() -> None:
        model = bvar.BVAR(5, bvar.NaturalConjugate(), stationary=False, random_state=1)
        model.optimise_hyperparameters(data)
        model.sample(data, 4000, progressbar=False)

    ours = best_time(lambda: cs.VAR(data, 5, prior=cs.priors.Hierarchical()).fit(cores=1, **QUIET), repeats=1)
    name = "`Hierarchical`, 7 series, 5 lags: default fit, weights sampled"
    return [Row(name, ours, "s", None, best_time(theirs, repeats=1), "bvar, weights at their mode")]

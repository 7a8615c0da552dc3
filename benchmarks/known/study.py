"""Fit many samples of a design, and score the bands against the truth."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks.known.designs import DESIGNS, HORIZON, SIZE, Design
from benchmarks.known.economy import Drawn

# One short chain for each sample. Its Monte Carlo error is small beside the differences between samples.
SHORT = {"draws": 250, "tune": 40, "chains": 1, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
QUANTITIES = ("calm", "stressed", "difference")


def bands(fit: Any, design: Design, drawn: Drawn, seed: int, generalised: bool = True) -> list[dict[str, Any]]:
    """A row for each response and quantity, with the truth, the posterior median and the 90% band."""
    economy, svar = design.economy, fit.identify(cs.Cholesky())
    asked = {"shocks": economy.credit, "responses": economy.output, "size": (economy.credit, SIZE)}
    found = {"irf": (svar.irf(HORIZON, **asked), economy.irf(HORIZON, SIZE))}
    if generalised and design.model != "linear":
        truth = economy.girf(HORIZON, SIZE, drawn, np.random.default_rng(seed))
        found["girf"] = svar.girf(HORIZON, **asked, paths=60, random_seed=seed), truth

    rows = []
    for response, (result, truth) in found.items():
        # Every model's first regime is the one that a user would take for calm.
        draws = result.sum("horizon").to_numpy().reshape(result.sizes["chain"] * result.sizes["draw"], -1).T
        if design.model == "linear":
            quantities = [("linear", draws[0], truth[0])]
        else:
            quantities = list(
                zip(QUANTITIES, [*draws, draws[1] - draws[0]], [*truth, truth[1] - truth[0]], strict=True)
            )
        for quantity, values, true in quantities:
            lower, median, upper = np.quantile(values, [0.05, 0.5, 0.95])
            names = {"seed": seed, "response": response, "quantity": quantity}
            rows.append(names | {"truth": true, "lower": lower, "median": median, "upper": upper})
    return rows


def _fit_one(name: str, options: dict[str, Any], generalised: bool, seed: int) -> list[dict[str, Any]]:
    design = DESIGNS[name]
    drawn = design.sample(seed)
    with warnings.catch_warnings(action="ignore"):
        try:
            fit = design.model_of(drawn.data, **options).fit(random_seed=seed, **SHORT)
        except cs.errors.SpecificationError:
            # Under the flat prior, a hidden regime may come to fit its few dates exactly.
            if isinstance(options.get("prior"), cs.priors.Flat):
                return []
            raise
        return bands(fit, design, drawn, seed, generalised)


def run(name: str, seeds: range, cores: int = 1, generalised: bool = True, **options: Any) -> pd.DataFrame:
    """:func:`bands` for a sample from each seed. ``options`` go to the model."""
    fit_one = partial(_fit_one, name, options, generalised)
    # The first fit compiles the kernels, once for all workers.
    each = [fit_one(seeds[0])]
    if cores == 1:
        each += map(fit_one, seeds[1:])
    else:
        with ProcessPoolExecutor(cores) as pool:
            each += pool.map(fit_one, seeds[1:])
    return pd.DataFrame([row for rows in each for row in rows])


def scored(samples: pd.DataFrame) -> pd.DataFrame:
    """By response and quantity, from what :func:`run` returns.

    ``found`` is the share of bands that lie wholly on the truth's side of zero, and ``excludes_zero`` that of those on
    either side. ``width`` is a median, since a few explosive samples would decide a mean.
    """
    truth, lower, upper = samples["truth"], samples["lower"], samples["upper"]
    scores = samples.assign(
        bias=samples["median"] - truth,
        coverage=(lower <= truth) & (truth <= upper),
        width=upper - lower,
        found=np.where(truth < 0, upper < 0, lower > 0),
        excludes_zero=(upper < 0) | (lower > 0),
    )
    means = dict.fromkeys(["truth", "bias", "coverage", "found", "excludes_zero"], "mean")
    return scores.groupby(["response", "quantity"], sort=False).agg(means | {"width": "median"})

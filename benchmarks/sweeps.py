"""Each model's sweep against the bare LAPACK and BLAS calls and the random numbers that it needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit

import creditshocks as cs
from benchmarks import papers
from benchmarks.fits import sweep_seconds
from benchmarks.growth import simulated
from benchmarks.measure import Row, best_time, machine_factor
from creditshocks.kernels.algebra.variates import generalized_inverse_gaussian


@njit
def _factorise(matrix: np.ndarray, times: int) -> None:
    for _ in range(times):
        np.linalg.cholesky(matrix)


@njit
def _multiply(left: np.ndarray, right: np.ndarray, times: int) -> None:
    for _ in range(times):
        np.dot(left, right)


@njit
def _draw(normals: int, locals_: int, rng: np.random.Generator) -> float:
    total = 0.0
    for _ in range(normals):
        total += rng.standard_normal()
    for _ in range(locals_):
        total += generalized_inverse_gaussian(0.2, 0.01, 5.0, rng) + rng.standard_gamma(0.7) + rng.standard_normal()
    return total


def bare_seconds(
    model: Any, factorised: Sequence[int] = (), products: Sequence[tuple[int, int, int]] = (), redraws: bool = True
) -> float:
    """What every sweep needs, plus a model's own Cholesky factorisations and (rows, inner, columns) products."""
    parameters, system, rng = model.engine.parameters, model.engine.parameters.system, np.random.default_rng(0)
    size, width = system.equations, system.width
    factorised = [*factorised, *(np.diff(system.coefs.blocks) if redraws else ()), *[size] * system.regimes]
    products = [*products, *[(size, width, width), (size, 2 * width, size)] * system.regimes]
    times = 200 if max(factorised) < 150 else 20
    seconds = best_time(lambda: _draw(times * parameters.coefs.size, times * len(parameters.coefs.shrunk), rng))
    for order in set(factorised):
        matrix = np.eye(order) + 0.5
        seconds += factorised.count(order) * best_time(lambda matrix=matrix: _factorise(matrix, times))
    for rows, inner, columns in set(products):
        pair = np.ones((rows, inner)), np.ones((inner, columns))
        seconds += products.count((rows, inner, columns)) * best_time(lambda pair=pair: _multiply(*pair, times))
    return seconds / times


def hidden_products(model: Any) -> list[tuple[int, int, int]]:
    """The densities of every date under every regime, and the regimes' cross-products."""
    rows, columns = model.engine.rule.rows.shape
    return [(rows, columns, 2 * model.engine.parameters.system.equations), (columns, rows, columns)]


def run() -> list[Row]:
    monthly = cs.ThresholdVAR(papers.sentiment(), 13, threshold_variable="spread", trim=0.1)
    fixed, lending = monthly.replace(threshold=2.2), cs.VAR(papers.lending(), 4, prior=cs.priors.Minnesota())
    markov = cs.MarkovSwitchingVAR(papers.asset_prices(), 2, prior=cs.priors.Minnesota.kaufmann_valderrama())
    mixture, smooth = cs.MixtureVAR(papers.accelerator(), 2), cs.SmoothTransitionVAR(papers.accelerator(), 2)
    large, shrunk = cs.VAR(simulated(600, 20), 13), lending.replace(prior=cs.priors.NormalGamma())
    # A slide spans 10 rows of 5 series on each side; a collapsed pass projects each date on both regimes.
    slide = [330, 330, 50, 50], [(50, 330, 165), (50, 330, 50)] * 2
    scan = [36, 36], [*hidden_products(mixture), *[(36, 36, 36), (66, 9, 144)] * 2, *[(66, 5, 2), (2, 66, 5)] * 7]
    cases = {
        "Minnesota VAR, 3 series, 4 lags": (lending, bare_seconds(lending), None),
        "Normal-Gamma VAR, 3 series, 4 lags": (shrunk, bare_seconds(shrunk), None),
        "Normal-Gamma VAR, 20 series, 13 lags": (large, bare_seconds(large), None),
        "13-lag threshold VAR, threshold fixed": (fixed, bare_seconds(fixed), 1.0),
        "13-lag threshold VAR, threshold moving": (monthly, bare_seconds(monthly, *slide, redraws=False), 3.0),
        "Markov switching": (markov, bare_seconds(markov, (), hidden_products(markov)), None),
        "logit mixture": (mixture, bare_seconds(mixture, *scan), None),
        "smooth transition": (smooth, bare_seconds(smooth, [72] * 4, [(22, 66, 22)] * 3), None),
    }
    rows = []
    for name, (model, bare, limit) in cases.items():
        ours = 1e3 * sweep_seconds(model, 20 if bare > 3e-4 else 200)
        rows.append(Row(f"Sweep: {name}", ours, "ms", 3e3 * bare, 1e3 * bare, "bare calls"))
        if limit:
            rows.append(Row("The same, against its time limit", ours, "ms", limit * machine_factor()))
    return rows

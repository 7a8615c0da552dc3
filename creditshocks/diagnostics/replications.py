"""One replication of a calibration: a data set from the prior, its fit, and the truth's rank among the draws."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Indices, Matrix, Values, Vector
from creditshocks.compat import groups_of, values_of
from creditshocks.diagnostics.relabel import orders_by_key
from creditshocks.errors import SpecificationError
from creditshocks.keywords import RefitKeywords
from creditshocks.lazy import stats
from creditshocks.structural.responses import responses

if TYPE_CHECKING:
    from creditshocks.models.base import AnyModel
    from creditshocks.models.engine import VAREngine


# In standard deviations of the real data. Cross-products of larger values lose the residuals to rounding.
LARGEST_VALUE = 1e4
# The prior is drawn from at most so many times over, so one data set in so many must be tame.
_MOST_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class Case:
    """Parameters from the prior, observations (time, series) from them, and the seed of their fit."""

    truth: Values
    observed: Matrix
    seed: int


class Replication(NamedTuple):
    """By quantity: its true value, that value's rank among the draws, and the draws' autocorrelations at each lag."""

    truth: Vector
    ranks: Indices
    autocorrelations: Matrix


def simulate_cases(model: "AnyModel", count: int, rng: np.random.Generator) -> tuple[list[Case], float]:
    """``count`` cases, and the share of data sets that were passed over because they exploded.

    The choice looks at the data alone, so it changes no posterior and the ranks stay uniform.
    """
    engine, real = model.engine, model.engine.sample.values
    cases: list[Case] = []
    for rounds in range(1, _MOST_ROUNDS + 1):
        prior = engine.draw_prior(model.pymc_model, count, rng)
        paths = engine.simulate({name: value[None] for name, value in prior.items()}, rng)[0]
        tame = (np.abs(paths - real.mean(axis=0)) < LARGEST_VALUE * real.std(axis=0)).all(axis=(1, 2))
        for i in np.flatnonzero(tame):
            cases.append(Case({name: value[i] for name, value in prior.items()}, paths[i], int(rng.integers(2**63))))
        if len(cases) >= count:
            return cases[:count], 1 - len(cases) / (rounds * count)
    raise SpecificationError(
        "Over 95% of the data sets from this prior explode. Use `stable=True`, a tighter prior or a shorter sample."
    )


def _in_common_order(engine: "VAREngine", values: Values) -> Values:
    """Sort hidden regimes, the best fit to the whole sample first, so that no result depends on the labels given."""
    rule: Any = engine.rule
    if hasattr(rule, "orders"):
        chosen = orders_by_key(-engine.given(values).density.sum(axis=2), rule.orders)
        values = values_of(rule.reordered(engine.dataset(values), chosen))
    # The truth takes part like any draw, so the ranks stay uniform.
    return {**values, **engine.aligned(values)}


def quantities(engine: "VAREngine", values: Values, horizons: Sequence[int]) -> Matrix:
    """(draw, quantity) from one chain of values: every variable, the recursive responses and the log-likelihood."""
    values = _in_common_order(engine, values)
    given = engine.given(values)
    coefs, covariance = given.coefs, given.covariance
    paths = responses(coefs[..., : engine.parameters.lagged], np.linalg.cholesky(covariance), max(horizons))
    log_likelihood = given.regimes.pointwise.sum(axis=-1)
    parts = [*(values[name] for name in engine.dims), paths[:, :, :, list(horizons)], log_likelihood]
    return np.hstack([part.reshape(covariance.shape[1], -1) for part in parts])


def quantity_names(engine: "VAREngine", horizons: Sequence[int]) -> list[tuple[str, str]]:
    """The variable and the element of each column of :func:`quantities`."""
    series = engine.sample.series
    coords = {**engine.coords, dims.HORIZON: horizons, dims.RESPONSE: series, dims.SHOCK: series}
    regime = (dims.REGIME,) if engine.rule.regimes else ()
    variables = {**engine.dims, "responses": (*regime, dims.HORIZON, dims.RESPONSE, dims.SHOCK), "log_likelihood": ()}
    return [
        (name, ", ".join(map(str, labels)))
        for name, own in variables.items()
        for labels in itertools.product(*(coords[dim] for dim in own))
    ]


def rank_of(truth: Vector, draws: Matrix, rng: np.random.Generator) -> Indices:
    """How many ``draws`` lie below ``truth``, which takes a random place among those that equal it."""
    return (draws < truth).sum(axis=0) + rng.integers((draws == truth).sum(axis=0) + 1)


def autocorrelation(draws: Matrix, lags: int) -> Matrix:
    """(lag, quantity) from lag 1, of the draws' ranks. It is zero for a quantity that never moves."""
    centred = stats.rankdata(draws, axis=0) - (len(draws) + 1) / 2
    products = np.array([(centred[lag:] * centred[:-lag]).sum(axis=0) for lag in range(1, lags + 1)])
    total = (centred**2).sum(axis=0)
    # Centring alone would give independent draws a correlation of -1 / draws.
    return np.where(total > 0, products / np.maximum(total, 1e-300) + 1 / len(draws), 0.0)


def replicate(
    model: "AnyModel", case: Case, horizons: Sequence[int], lags: int, arguments: RefitKeywords
) -> Replication | str:
    """Fit one case by ``model.fit`` and rank the truth among its draws. A fit that breaks down gives its error."""
    replica = copy.copy(model)
    replica.engine = engine = model.engine.with_observations(case.observed)
    if engine.compiled is not None:
        # Compiled NUTS reads only the variables' names from the PyMC model, which is slow to build again.
        replica._pymc_model = model.pymc_model
    options = arguments | {"chains": 1, "compute_convergence_checks": False}
    try:
        fit = replica.fit(cores=1, random_seed=case.seed, progressbar=False, **options)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        return str(error)
    posterior = groups_of(fit.idata)["posterior"]
    if posterior.sizes[dims.DRAW] < arguments["draws"]:
        raise KeyboardInterrupt  # which `fit` caught, to return its draws so far
    joined = {name: np.concatenate([[case.truth[name]], posterior[name].to_numpy()[0]])[None] for name in engine.dims}
    values = quantities(engine, joined, horizons)
    if np.isnan(values).any():
        return "Some draws are not numbers."
    ranks = rank_of(values[0], values[1:], np.random.default_rng([case.seed, 1]))
    return Replication(values[0], ranks, autocorrelation(values[1:], lags))

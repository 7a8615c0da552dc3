"""Results of a global VAR that need no identification: forecasts, spillovers, persistence and the solved system."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array
from creditshocks.data.arguments import whole_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.sizes import check_size
from creditshocks.errors import SpecificationError
from creditshocks.structural.forecast import Conditions, pinned_values
from creditshocks.structural.global_var.regions import Regions, origins
from creditshocks.structural.global_var.roots import relations
from creditshocks.structural.global_var.solution import Chunk, Draws, transposed
from creditshocks.structural.global_var.world import COUNTRY, Block
from creditshocks.structural.responses import Labels, cumulate
from creditshocks.structural.simulation import Table, check_no_overflow


def forecast(
    draws: Draws,
    steps: int,
    series: Labels,
    conditions: Conditions | None,
    exog: Table | None,
    full: bool,
    max_gb: float,
    rng: np.random.Generator,
) -> xr.DataArray:
    """See ``GlobalFit.forecast``."""
    world, steps = draws.world, whole_number(steps, "steps")
    rows, lags = world.select(series, "series"), world.lags
    check_size((*draws.shape, steps, len(rows)), "Name the `series`, take fewer `steps`", max_gb)
    if exog is not None and not any(block.exog for block in world.blocks):
        raise SpecificationError("`exog` was given, but the model has no exogenous regressors.")
    terms = world.term_values(_future_terms(block, steps, exog) for block in world.blocks)
    pinned = pinned_values(conditions, world.sample, steps)
    dates, held = np.nonzero(~np.isnan(pinned))
    distinct, which = np.unique(held, return_inverse=True)
    elapsed = dates[:, None] - np.arange(steps)

    def compute(chunk: Chunk) -> Array:
        root = chunk.root(full)
        shocks = rng.standard_normal((len(chunk), steps, root.shape[-1]))
        lag_coefs, impulses = chunk.solve(transposed(chunk.drift(terms) + shocks @ transposed(root)))

        def run(impulses: Array) -> Array:
            paths = np.concatenate([chunk.data[:, -lags:], transposed(impulses)], axis=1)
            for now in range(lags, lags + steps):
                paths[:, now] += (lag_coefs @ paths[:, now - lags : now][:, ::-1].reshape(len(chunk), -1, 1))[..., 0]
            return paths[:, lags:]

        paths = run(impulses)
        if dates.size:
            # The smallest change in the shocks that meets the conditions turns a free draw into a conditional one.
            effects = chunk.multipliers(np.eye(len(world.series))[distinct], int(dates.max()), root)
            loadings = effects[:, np.maximum(elapsed, 0), which[:, None]] * (elapsed >= 0)[..., None]
            basis, triangle = np.linalg.qr(transposed(loadings.reshape(len(chunk), len(dates), -1)))
            _check_reachable(triangle, len(dates))
            change = basis @ np.linalg.solve(
                transposed(triangle), (pinned[dates, held] - paths[:, dates, held])[..., None]
            )
            paths = run(impulses + chunk.on_impact(root @ transposed(change.reshape(shocks.shape))))
            paths[:, dates, held] = pinned[dates, held]
        return paths[..., rows]

    paths = draws.collect(compute, steps * max(len(dates), 2 * max(len(block.terms) for block in world.blocks)))
    check_no_overflow(paths, "forecasts")
    coords = {dims.TIME: time_coordinate(world.sample.future_index(steps)), dims.SERIES: None}
    conditional_on = ", ".join(world.series[row] for row in distinct) or "nothing"
    return draws.label(paths, "forecast", coords, (dims.SERIES, rows), conditional_on=conditional_on)


def _future_terms(block: Block, steps: int, exog: Table | None) -> Table:
    """Dummies and their interactions end with the sample, and breaks last."""
    sample = replace(block.sample, exog=block.sample.exog[list(block.exog)])
    terms = sample.future_terms(steps, exog if block.exog else None)
    return terms.reindex(columns=block.terms, fill_value=0.0).assign(**dict.fromkeys(block.breaks, 1.0))


def _check_reachable(triangle: Array, conditions: int) -> None:
    pivots = np.abs(np.einsum("dii->di", triangle))
    if pivots.shape[1] < conditions or (pivots < 1e-10 * np.linalg.norm(triangle, axis=1)).any():
        raise SpecificationError(
            "`conditions` pins more series than the full covariance has shocks. Pin fewer, or use `covariance='block'`."
        )


def spillovers(
    draws: Draws, horizon: int, responses: Labels, regions: Regions | None, cumulative: bool, max_gb: float
) -> xr.DataArray:
    """See ``GlobalFit.spillovers``."""
    world, horizon = draws.world, whole_number(horizon, "horizon", minimum=0)
    rows, groups = world.select(responses, "responses"), origins(regions, world.countries)
    check_size((*draws.shape, len(rows), len(groups)), "Name the `responses`, group origins into `regions`", max_gb)
    check_size((horizon + 1, len(rows), len(world.series)), "Shorten the `horizon`", what="The responses of one draw")
    member = np.array([[world.countries[i] in own for own in groups.values()] for i in world.country_of], dtype=float)

    def compute(chunk: Chunk) -> Array:
        paths = chunk.multipliers(np.eye(len(world.series))[rows], horizon, chunk.root(False))
        cumulate(paths, cumulative, [world.series[row] for row in rows], world.sample)
        variance = np.square(paths).sum(axis=1)
        return variance @ member / variance.sum(axis=-1, keepdims=True)

    shares = draws.collect(compute, (horizon + 1) * len(rows))
    check_no_overflow(shares, "variance shares")
    coords = {dims.RESPONSE: None, dims.SHOCK: list(groups)}
    attrs = {"units": "share of forecast error variance", "horizon": horizon}
    return draws.label(shares, "spillovers", coords, (dims.RESPONSE, rows), **attrs)


def persistence_profiles(draws: Draws, horizon: int, full: bool, max_gb: float) -> xr.DataArray:
    """See ``GlobalFit.persistence_profiles``."""
    world, horizon = draws.world, whole_number(horizon, "horizon", minimum=0)
    named = [(block.name, number + 1) for block in world.blocks for number in range(block.rank or 0)]
    if not named:
        raise SpecificationError("Persistence profiles need cointegrating relations. Use `form='ecm'` and a `rank`.")
    check_size((*draws.shape, horizon + 1, len(named)), "Shorten the `horizon`", max_gb)

    def compute(chunk: Chunk) -> Array:
        _, vectors, owners = relations(chunk)
        vectors = vectors[:, [world.blocks[owner].rank is not None for owner in owners]] / world.scale
        variance = np.square(chunk.multipliers(vectors, horizon, chunk.root(full))).sum(axis=-1)
        return variance / variance[:, :1]

    profiles = draws.collect(compute, (horizon + 1) * len(named))
    check_no_overflow(profiles, "persistence profiles")
    labels = [f"{country} relation {number}" for country, number in named]
    coords = {dims.HORIZON: np.arange(horizon + 1), dims.RESPONSE: labels, dims.SHOCK: ["system-wide"]}
    result = draws.label(profiles[..., None], "persistence_profile", coords, None, units="share of the impact")
    return result.assign_coords({COUNTRY: (dims.RESPONSE, [country for country, _ in named])})


def solved_system(draws: Draws, full: bool, max_gb: float) -> xr.Dataset:
    """See ``GlobalFit.solve``."""
    world = draws.world
    size, terms = len(world.series), [f"{block.name}: {term}" for block in world.blocks for term in block.terms]
    edges = np.cumsum([world.lags * size, len(terms), size])
    check_size((*draws.shape, size, int(edges[-1])), "Ask for responses or forecasts instead", max_gb)
    owners = [world.countries[i] for i in world.country_of[world.term_equations]]
    columns = [terms.index(f"{country}: {term}") for country, term in zip(owners, world.term_names, strict=True)]

    def compute(chunk: Chunk) -> Array:
        exog = np.zeros((len(chunk), size, len(terms)))
        exog[:, world.term_equations, columns] = chunk["exog_coefs"]
        lag_coefs, solved = chunk.solve(np.concatenate([exog, chunk.root(full)], axis=-1))
        root = solved[..., len(terms) :]
        return np.concatenate([lag_coefs, solved[..., : len(terms)], root @ transposed(root)], axis=-1)

    lagged, exog, covariance = np.split(draws.collect(compute), edges[:2], axis=-1)
    square = {dims.EQUATION: world.series, dims.SERIES: world.series}
    parts: dict[str, tuple[Array, dict[str, Any]]] = {
        "lag_coefs": (
            lagged.reshape(*draws.shape, size, -1, size).swapaxes(2, 3),
            {dims.LAG: np.arange(1, world.lags + 1), **square},
        ),
        "exog_coefs": (exog, {dims.EQUATION: world.series, dims.TERM: np.array(terms, dtype=str)}),
        "covariance": (covariance, square),
    }
    return xr.Dataset({name: draws.label(values, name, coords, None) for name, (values, coords) in parts.items()})

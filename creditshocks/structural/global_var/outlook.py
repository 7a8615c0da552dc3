"""Results of a global VAR that need no identification: simulation, spillovers, persistence and the solved system."""

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Coords
from creditshocks.data.arguments import whole_number
from creditshocks.data.sizes import check_size
from creditshocks.dims import COUNTRY
from creditshocks.errors import SpecificationError
from creditshocks.structural.future.conditions import bounds_of
from creditshocks.structural.future.linear import linear_futures
from creditshocks.structural.future.request import Request
from creditshocks.structural.global_var.regions import Regions, origins
from creditshocks.structural.global_var.roots import relations
from creditshocks.structural.global_var.solution import Chunk, Draws
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import Labels, cumulate
from creditshocks.structural.volatility import FutureVolatility


def simulate(draws: Draws, rng: np.random.Generator) -> Array:
    """(chain, draw, time, series): the solved system run over the sample's dates, from its presample."""
    world, shape = draws.world, draws.sample.observed.shape
    draws.check_size(shape, "Simulate one country with `fit.country(name)`")
    request = Request(bounds_of(None, world.sample, shape[0]), world.past_terms)

    def compute(chunk: Chunk) -> Array:
        volatility = FutureVolatility.of(chunk.scales())
        return linear_futures(chunk, chunk.data[:, : world.lags], volatility, request, rng, rng).paths

    return draws.collect(compute, 4 * shape[0])


def spillovers(
    draws: Draws, horizon: int, responses: Labels, regions: Regions | None, cumulative: bool | Labels, max_gb: float
) -> xr.DataArray:
    """See ``GlobalFit.spillovers``."""
    world, horizon = draws.world, whole_number(horizon, "horizon", minimum=0)
    rows, groups = world.select(responses, "responses"), origins(regions, world.countries)
    check_size((*draws.shape, len(rows), len(groups)), "Name the `responses`, group origins into `regions`", max_gb)
    check_size((horizon + 1, len(rows), len(world.series)), "Shorten the `horizon`", what="The responses of one draw")
    names, summed = [world.series[row] for row in rows], draws.cumulated(cumulative, rows)
    member = np.array([[world.countries[i] in own for own in groups.values()] for i in world.country_of], dtype=float)

    def compute(chunk: Chunk) -> Array:
        paths = chunk.reaching(rows, chunk.root, horizon)
        cumulate(paths, summed, names, world.sample)
        variance = np.square(paths).sum(axis=1)
        return variance @ member / variance.sum(axis=-1, keepdims=True)

    shares = draws.collect(compute, (horizon + 1) * len(rows))
    coords = {dims.RESPONSE: names, dims.SHOCK: list(groups)}
    meaning = Meaning(unit="share of forecast error variance", cumulated=tuple(summed))
    return draws.label(shares, "spillovers", coords, meaning, horizon=horizon, **draws.attrs)


def persistence_profiles(draws: Draws, horizon: int, max_gb: float) -> xr.DataArray:
    """See ``GlobalFit.persistence_profiles``."""
    world, horizon = draws.world, whole_number(horizon, "horizon", minimum=0)
    named = [(block.name, number + 1) for block in world.blocks for number in range(block.rank or 0)]
    if not named:
        raise SpecificationError("Persistence profiles need cointegrating relations. Use `form='ecm'` and a `rank`.")
    check_size((*draws.shape, horizon + 1, len(named)), "Shorten the `horizon`", max_gb)

    def compute(chunk: Chunk) -> Array:
        _, vectors, owners = relations(chunk)
        vectors = vectors[:, [world.blocks[owner].rank is not None for owner in owners]] / world.scale
        variance = np.square(chunk.multipliers(vectors, horizon, chunk.root)).sum(axis=-1)
        return variance / variance[:, :1]

    profiles = draws.collect(compute, (horizon + 1) * len(named))
    labels = [f"{country} relation {number}" for country, number in named]
    coords = {dims.HORIZON: np.arange(horizon + 1), dims.RESPONSE: labels, dims.SHOCK: ["system-wide"]}
    meaning = Meaning(unit="share of the impact")
    result = draws.label(profiles[..., None], "persistence_profile", coords, meaning, **draws.attrs)
    return result.assign_coords({COUNTRY: (dims.RESPONSE, [country for country, _ in named])})


def solved_system(draws: Draws, max_gb: float) -> xr.Dataset:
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
        lag_coefs, solved = chunk.solve(np.concatenate([exog, chunk.root], axis=-1))
        root = solved[..., len(terms) :]
        return np.concatenate([lag_coefs, solved[..., : len(terms)], root @ root.mT], axis=-1)

    lagged, exog, covariance = np.split(draws.collect(compute), edges[:2], axis=-1)
    square = {dims.EQUATION: world.series, dims.SERIES: world.series}
    parts: dict[str, tuple[Array, Coords]] = {
        "lag_coefs": (
            lagged.reshape(*draws.shape, size, -1, size).swapaxes(2, 3),
            {dims.LAG: np.arange(1, world.lags + 1), **square},
        ),
        "exog_coefs": (exog, {dims.EQUATION: world.series, dims.TERM: np.array(terms, dtype=str)}),
        "covariance": (covariance, square),
    }
    return xr.Dataset(
        {name: draws.label(values, name, coords, Meaning(), **draws.attrs) for name, (values, coords) in parts.items()}
    )

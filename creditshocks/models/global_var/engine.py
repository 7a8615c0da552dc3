"""The countries' engines side by side: one sampler each, and one compact posterior for all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Final, NamedTuple

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Coords, Indices, Matrix, Options, Values, Vector
from creditshocks.dims import COUNTRY, GAP, LONG_RUN_TERM, OBSERVED, RELATION
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Engine, Regimes, Sampler
from creditshocks.lazy import PyMCModel, pm
from creditshocks.models import generative
from creditshocks.models.engine import VAREngine
from creditshocks.models.named import check_covariance, split, stacked
from creditshocks.models.samplers import EngineSampler
from creditshocks.structural.global_var import outlook
from creditshocks.structural.global_var.solution import Draws
from creditshocks.structural.global_var.world import World, prefix_of
from creditshocks.structural.results import labelled

FOREIGN_LAG: Final = "foreign_lag"
EXOG_ELEMENT: Final = "exog_element"


class Cells(NamedTuple):
    """The country's variable that feeds one of the posterior's, and flat positions in both."""

    source: str
    here: Indices
    there: Indices


# By variable of the posterior.
Placement = dict[str, Cells]

# The priors' variables that are kept, each with its dimension. So is any other that a shrinkage prior has for each
# group. Local scales would triple the memory.
_HYPERPARAMETERS = {
    "coef_global": "coef_group",
    "coef_shape": "coef_shape_group",
    "factor_global": "factor_group",
    "factor_shape": "factor_shape_group",
    "tightness": "tightness_country",
    "sum_of_coefficients": "sum_of_coefficients_country",
    "initial_observation": "initial_observation_country",
    "residual_scale": "residual_scale_series",
    "coef_inclusion": "coef_inclusion_group",
    "coef_included": "coef_shrunk",
}


class CountrySampler(EngineSampler):
    """Reports one flat vector a draw, under a name of its own."""

    def __init__(self, engine: VAREngine, ladder: Vector, name: str, placement: Placement) -> None:
        super().__init__(engine, ladder)
        self.name, self.placement = name, placement

    def read(self, states: Matrix) -> dict[str, Array]:
        values = {name: value[None] for name, value in self.engine.read(states).items()}
        return {self.name: packed(self.placement, values)[0]}


def packed(placement: Placement, values: Values) -> Array:
    """(chain, draw, element) from a country's own (chain, draw, ...) variables."""
    values = {**values, "coefs": stacked(values)[0]}
    shape = values["covariance"].shape[:2]
    return np.concatenate([values[own].reshape(*shape, -1)[..., here] for own, here, _ in placement.values()], axis=-1)


class GlobalEngine(Engine):
    """A coefficient is stored against a variable, not against each series, and is zero where a country lacks it."""

    def __init__(self, world: World, engines: Mapping[str, VAREngine]) -> None:
        self.world, self.engines, self.sample = world, engines, world.sample
        self.optional, self.dims = ("log_likelihood",), self._dims()
        self.coords, self.has_gibbs = self._coords(), all(engine.has_gibbs for engine in engines.values())

    @cached_property
    def _listed(self) -> dict[str, dict[str, list[str]]]:
        """The variables that are the countries' own laid end to end, with each country's labels."""
        listed: dict[str, dict[str, list[str]]] = {}
        for country, engine in self.engines.items():
            own, coords = engine.dims, engine.coords
            coords = {**coords, dims.TIME: engine.sample.index.astype(str)}
            kept = [name for name in _HYPERPARAMETERS if name in own]
            kept += [name for name in own if own[name] == ("coef_group",) and name not in kept]
            for name in (*kept, *engine.volatility.dims):
                labels = [", ".join(each) for each in product(*(coords[dim] for dim in own[name]))]
                listed.setdefault(name, {})[country] = [f"{country}: {each}" if each else country for each in labels]
            if "imputed" in own:
                listed.setdefault("imputed", {})[country] = coords[GAP]
        return listed

    def _dims(self) -> dict[str, tuple[str, ...]]:
        long_run = {"loadings": (dims.EQUATION, RELATION), "cointegration": (COUNTRY, RELATION, LONG_RUN_TERM)}
        return {
            "domestic_coefs": (dims.LAG, dims.EQUATION, dims.COUNTRY_VARIABLE),
            "foreign_coefs": (FOREIGN_LAG, dims.EQUATION, dims.COUNTRY_VARIABLE),
            "exog_coefs": (EXOG_ELEMENT,),
            "covariance": (dims.EQUATION, dims.COUNTRY_VARIABLE),
            **(long_run if any(block.rank for block in self.world.blocks) else {}),
            **{name: ({**_HYPERPARAMETERS, "imputed": GAP}.get(name, f"{name}_element"),) for name in self._listed},
        }

    def _coords(self) -> Coords:
        world = self.world
        terms = [
            f"{world.series[row]} ~ {term}" for row, term in zip(world.term_equations, world.term_names, strict=True)
        ]
        return {
            dims.LAG: np.arange(1, world.shapes["domestic_coefs"][0] + 1),
            FOREIGN_LAG: np.arange(world.shapes["foreign_coefs"][0]),
            dims.EQUATION: world.series,
            dims.COUNTRY_VARIABLE: world.variables,
            EXOG_ELEMENT: np.array(terms, dtype=str),
            COUNTRY: world.countries,
            RELATION: np.arange(1, max(block.rank or 0 for block in world.blocks) + 1),
            LONG_RUN_TERM: world.long_run_terms,
            **{
                self.dims[name][0]: [label for labels in countries.values() for label in labels]
                for name, countries in self._listed.items()
            },
        }

    @cached_property
    def placements(self) -> dict[str, Placement]:
        world, placements = self.world, {}
        places = {name: np.arange(np.prod(shape)).reshape(shape) for name, shape in self.shapes.items()}
        ends = {name: np.cumsum([len(own) for own in countries.values()]) for name, countries in self._listed.items()}
        for number, block in enumerate(world.blocks):
            rows = world.rows[block.name]
            whole = {"covariance": places["covariance"][rows][:, world.variable_of[rows]]}
            if block.rank:
                terms = [world.long_run_terms.index(term) for term in block.long_run_columns]
                whole["loadings"] = places["loadings"][rows, : block.rank]
                whole["cointegration"] = places["cointegration"][number, : block.rank][:, terms]
            for name, countries in self._listed.items():
                if block.name in countries:
                    end = ends[name][list(countries).index(block.name)]
                    whole[name] = places[name][end - len(countries[block.name]) : end]
            placements[block.name] = {name: Cells("coefs", *cells) for name, cells in world.cells[block.name].items()}
            for name, there in whole.items():
                placements[block.name][name] = Cells(name, np.arange(there.size), there.ravel())
        return placements

    def single(self, what: str) -> VAREngine:
        raise SpecificationError(
            f"{what} is for one economy. A global VAR's countries each take the others' current values as given, so "
            "they have no joint prior or likelihood. Use `model.country(name)` or `fit.country(name)`."
        )

    def samplers(self, options: Options) -> list[Sampler]:
        return [
            CountrySampler(engine, engine.samplers(options)[0].ladder, f"country_{number}", self.placements[name])
            for number, (name, engine) in enumerate(self.engines.items())
        ]

    def check_values(self, values: Values) -> None:
        for rows in self.world.rows.values():
            check_covariance(values["covariance"][:, :, rows][..., self.world.variable_of[rows]])
        for name, engine in self._varying.items():
            engine.volatility.check(self.country_values(name, values))

    def assemble(self, values: Values) -> dict[str, Array]:
        leading = values["country_0"].shape[:2]
        flat = {name: np.zeros((*leading, int(np.prod(shape)))) for name, shape in self.shapes.items()}
        for number, placement in enumerate(self.placements.values()):
            first = 0
            for name, (_, _, there) in placement.items():
                flat[name][..., there] = values[f"country_{number}"][..., first : first + len(there)]
                first += len(there)
        return {name: value.reshape(*leading, *self.shapes[name]) for name, value in flat.items()}

    def country_values(self, country: str, values: Values) -> dict[str, Array]:
        """One country's (chain, draw, ...) variables, under the names and shapes of its own model."""
        engine, leading = self.engines[country], values["covariance"].shape[:2]
        size, width = engine.parameters.size, engine.sample.regressors.shape[1]
        coefs, own = np.empty((*leading, size * width)), {}
        for name, (source, here, there) in self.placements[country].items():
            part = values[name].reshape(*leading, -1)[..., there]
            if source == "coefs":
                coefs[..., here] = part
            else:
                own[name] = part.reshape(*leading, *engine.shapes[name])
        return own | split(
            coefs.reshape(*leading, 1, size, width), own["covariance"][:, :, None], engine.parameters.lagged
        )

    def build(self) -> PyMCModel:
        """Every country's model in one, with names like ``"US::variances"``."""
        # Built inside the joint model, they would share its coordinates.
        models = {country: engine.build() for country, engine in self.engines.items()}
        with pm.Model() as joint:
            for country, engine in self.engines.items():
                generative.absorb(joint, models[country], engine, prefix_of(country))
        return joint

    def reduced_form(self, values: Values, names: tuple[str, ...] | None, rng: np.random.Generator) -> Draws:
        own = {name: engine.given(self.country_values(name, values)) for name, engine in self._varying.items()}
        draws = replace(Draws.of(self.world, values), foresight={name: given.foresight for name, given in own.items()})
        return draws.under({name: given.path for name, given in own.items() if given.path})

    @cached_property
    def _varying(self) -> dict[str, VAREngine]:
        return {name: engine for name, engine in self.engines.items() if engine.volatility.varies}

    def aligned(self, values: Values) -> dict[str, Array]:
        moved: dict[str, Array] = {}
        for country, engine in self.engines.items():
            if not engine.volatility.model.by_shock:
                continue
            for name, own in engine.aligned(self.country_values(country, values)).items():
                if name not in moved:
                    moved[name] = values[name].copy()
                moved[name][..., self.placements[country][name].there] = own.reshape(*own.shape[:2], -1)
        return moved

    def simulate(self, values: Values, rng: np.random.Generator) -> Array:
        return outlook.simulate(self.reduced_form(values, None, rng), rng)

    def predict(self, values: Values, rng: np.random.Generator) -> Array:
        """Each country given its foreign variables, as in the likelihood."""
        return np.concatenate(
            [own.predict(self.country_values(name, values), rng) for name, own in self.engines.items()], axis=-1
        )

    @property
    def constants(self) -> xr.Dataset:
        coords = dict.fromkeys((dims.EQUATION, dims.SERIES), self.world.series)
        return xr.Dataset({"foreign_weights": (tuple(coords), self.world.links.copy())}, coords)

    def infer_regimes(self, values: Values) -> Regimes:
        each = (own.infer_regimes(self.country_values(name, values)).pointwise for name, own in self.engines.items())
        pointwise = np.asarray(sum(each))
        return Regimes.known(np.ones((*pointwise.shape, 1)), pointwise)

    def log_likelihood(self, values: Values) -> xr.DataArray:
        time = self.sample.time[self.sample.whole]
        each = [own.log_likelihood(self.country_values(name, values)) for name, own in self.engines.items()]
        joined = np.stack([own.sel({dims.TIME: time}) for own in each], axis=-1)
        return labelled(joined, OBSERVED, {dims.TIME: time, COUNTRY: self.world.countries})

"""A panel's numerical side. A state is the typical economy, the spreads, any time effects, then each country."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Coords, Dims, Indices, Matrix, Options, Values, Vector
from creditshocks.data.sample import NoHistory
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Engine, InPyMC, Regimes, Sampler
from creditshocks.kernels.records import end_to_end
from creditshocks.lazy import PyMCModel
from creditshocks.models.block import Block
from creditshocks.models.engine import VAREngine
from creditshocks.models.panel import in_pymc
from creditshocks.models.panel.parameters import CountryParameters
from creditshocks.models.panel.rules import OwnRules
from creditshocks.models.panel.sampler import PanelSampler
from creditshocks.models.panel.stacking import Stacking
from creditshocks.models.panel.time_effects import TimeEffects
from creditshocks.models.panel.typical import TypicalEconomy
from creditshocks.models.rules.hidden import Hidden
from creditshocks.structural.form import Form

# The dimension of the log-likelihood, unless all countries have all dates.
_OBSERVATION = "observation"


class PanelEngine(Engine):
    """``members`` are the countries' engines, each of which is an ordinary VAR given what the panel shares."""

    has_gibbs = True

    def __init__(
        self, members: Mapping[str, VAREngine], typical: TypicalEconomy, rules: OwnRules, has_time_effects: bool
    ) -> None:
        self.countries, self.typical = tuple(members), typical
        self._set_members(list(members.values()), rules)
        first, (index, *others) = self.members[0], [own.sample.index for own in self.members]
        for own in others:
            index = index.union(own)
        self.sample: NoHistory = NoHistory.like(typical.parameters.sample, index)
        self.time_effects = TimeEffects(index, self.departures) if has_time_effects else None
        self.blocks: dict[str, Block] = {"typical": typical}
        if self.time_effects:
            self.blocks["time effects"] = self.time_effects
        self.places = end_to_end({name: block.length for name, block in self.blocks.items()})
        sizes = {name: own.length for name, own in members.items()}
        self.country_places = list(end_to_end(sizes, sum(block.length for block in self.blocks.values())).values())

        shared = {name: first.dims[name] for name in self.rules.shared}
        each = [(self._own_dims(own), own.coords) for own in self.members]
        self.stacking = Stacking(each, self.sample.time)
        auxiliary = {name: own for block in self.blocks.values() for name, own in block.prior_dims.items()}
        auxiliary |= {name: own for name, own in shared.items() if name in first.optional}
        # The variables that have no country.
        self.common_dims: Dims = {
            **{name: own for block in self.blocks.values() for name, own in block.dims.items()},
            **shared,
            **auxiliary,
        }
        self.dims = {**self.stacking.dims, **self.common_dims}
        self.optional, self.padded = (*auxiliary, "log_likelihood"), self.stacking.padded
        self.coords: Coords = {
            dims.COUNTRY: list(self.countries),
            **first.rule.coords,
            **{dim: labels for block in self.blocks.values() for dim, labels in block.coords.items()},
            **self.stacking.coords,
        }

    def _set_members(self, members: list[VAREngine], rules: OwnRules) -> None:
        self.members, self.rules = members, rules.on([own.rule for own in members])

    def _own_dims(self, member: VAREngine) -> Dims:
        """Of the variables that the posterior keeps for each country. The rest follow from them."""
        return {name: own for name, own in member.dims.items() if name not in (*member.optional, *self.rules.shared)}

    @property
    def departures(self) -> list[CountryParameters]:
        return [own.parameters for own in self.members]  # type: ignore[misc]

    def with_members(self, members: list[VAREngine]) -> Self:
        """The same prior, with the countries conditioned on other observations."""
        other = copy.copy(self)
        other._set_members(members, self.rules)
        return other

    def single(self, what: str) -> NoReturn:
        raise SpecificationError(
            f"{what} needs a model of one economy, and this is a panel. Take one country with `fit.country(name)`, or "
            "compare panels by `cs.backtest`, or by `az.compare` of their `idata`."
        )

    def in_pymc(self, what: str) -> InPyMC:
        return in_pymc.PanelVariables(self)

    def build(self) -> PyMCModel:
        return in_pymc.build(self)

    def samplers(self, options: Options) -> list[Sampler]:
        return [PanelSampler(self, options)]

    # A chain's state

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        """The countries start from one seed, so that their hidden regimes begin with the same meaning."""
        seed = int(rng.integers(2**63))
        parts = [self.typical.start(rng), *([self.time_effects.start(rng)] if self.time_effects else [])]
        countries = [own.start(quantile, np.random.default_rng(seed)) for own in self.members]
        return self.tied(np.concatenate([*parts, *countries])[None]).ravel()

    def tied(self, states: Matrix) -> Matrix:
        """(draw, state), after copying into each country what the panel shares. The rule is the first country's."""
        own = states[:, self.places["typical"]]
        shifts, spreads = self.typical.parameters.shifts(own), own[:, self.typical.spreads]
        rules = [states[:, place][:, member.places["rule"]] for member, place in self._placed]
        for parameters, place, rule in zip(self.departures, self.country_places, rules, strict=True):
            parameters.follow(states[:, place], shifts, spreads)
            rule[:, self.rules.shared_place] = rules[0][:, self.rules.shared_place]
        return states

    @property
    def _placed(self) -> list[tuple[VAREngine, slice]]:
        return list(zip(self.members, self.country_places, strict=True))

    def read_apart(self, states: Matrix) -> tuple[dict[str, Array], list[dict[str, Array]]]:
        """The (draw, ...) variables that have no country, and then all of each country's."""
        each = [member.read(states[:, place]) for member, place in self._placed]
        common = {name: each[0][name] for name in self.rules.shared}
        for name, block in self.blocks.items():
            common |= block.read(states[:, self.places[name]])
        return common, each

    def read(self, states: Matrix) -> dict[str, Array]:
        """The posterior's (draw, ...) variables."""
        common, each = self.read_apart(states)
        return self.stacking.stacked(each, leading=1) | common

    def write(self, common: Values, each: Sequence[Values]) -> Matrix:
        """The inverse of :meth:`read_apart`, from the random variables alone."""
        shared = {name: common[name] for name in self.rules.shared if name in common}
        countries = [member.write({**own, **shared}) for member, own in zip(self.members, each, strict=True)]
        parts = [block.write(common, len(countries[0])) for block in self.blocks.values()]
        states = self.tied(np.hstack([*parts, *countries]))
        for parameters, place in zip(self.departures, self.country_places, strict=True):
            parameters.scale_departure(states[:, place])
        return states

    def accepts(self, states: Matrix) -> bool:
        if not all(block.accepts(states[:, self.places[name]]) for name, block in self.blocks.items()):
            return False
        return all(member.accepts(states[:, place]) for member, place in self._placed)

    def carried(self, earlier: "PanelEngine", states: Matrix) -> Matrix | None:
        """(draw, state) like the ``states`` of the same panel on ``earlier`` dates. None if their variables differ."""
        pairs = list(zip(self.members, earlier._placed, strict=False))
        if self.countries != earlier.countries or self.typical.parameters.coords != earlier.typical.parameters.coords:
            return None
        if not all(member.has_variables_of(old) for member, (old, _) in pairs):
            return None
        index = earlier.sample.index
        rows: Indices = np.minimum(index.searchsorted(self.sample.index), len(index) - 1)
        parts = [
            block.carried(earlier.blocks[name], states[:, earlier.places[name]], rows)
            for name, block in self.blocks.items()
        ]
        return self.tied(
            np.hstack([*parts, *(member.carried(old, states[:, place]) for member, (old, place) in pairs)])
        )

    # Results

    def values_of(self, country: int, values: Values) -> dict[str, Array]:
        """One country's (chain, draw, ...) variables, with those that it shares."""
        own = self.stacking.of(country, values) | {name: values[name] for name in self.rules.shared if name in values}
        if self.time_effects:
            own[dims.TIME_EFFECT] = values[dims.TIME_EFFECT][:, :, self.time_effects.dates[country]]
        return own

    @cached_property
    def labels(self) -> Hidden | None:
        """A rule whose ``orders`` and ``reordered`` relabel the hidden regimes of all countries at once, if any are."""
        rules = [own.rule for own in self.members if isinstance(own.rule, Hidden)]
        if not rules:
            return None
        rule = rules[0].on(rules[0].sample)
        allowed = [set(map(tuple, own.orders)) for own in rules]
        rule.parameters = self.typical.parameters
        rule.orders = np.array(sorted(set.intersection(*allowed)))
        return rule

    def check_values(self, values: Values) -> None:
        for block in self.blocks.values():
            block.check(values)
        for country, member in enumerate(self.members):
            own = self.values_of(country, values)
            for name in self.padded.intersection(own):
                if not np.isfinite(own[name]).all():
                    raise ValueError(f"{name!r} has values that are not finite numbers")
            member.check_values(own)

    def aligned(self, values: Values) -> dict[str, Array]:
        if not self.members[0].volatility.model.by_shock:
            return {}
        each = [member.aligned(self.values_of(country, values)) for country, member in enumerate(self.members)]
        return self.stacking.stacked(each, leading=2)

    def reduced_form(self, values: Values, names: tuple[str, ...] | None, rng: np.random.Generator) -> Form:
        self.single("This")

    def infer_regimes(self, values: Values) -> Regimes:
        self.single("This")

    def _on_all_dates(self, each: Sequence[Array]) -> Array:
        """(..., country, time, series) from each country's (..., time, series). It is NaN outside a country's span."""
        found = np.full((*each[0].shape[:-2], len(each), len(self.sample.index), each[0].shape[-1]), np.nan)
        for country, (member, own) in enumerate(zip(self.members, each, strict=True)):
            found[..., country, self.sample.index.get_indexer(member.sample.index), :] = own
        return found

    @property
    def data_coords(self) -> Coords:
        return {dims.COUNTRY: list(self.countries), **super().data_coords}

    def simulate(self, values: Values, rng: np.random.Generator) -> Array:
        return self._on_all_dates([own.simulate(self.values_of(c, values), rng) for c, own in enumerate(self.members)])

    def predict(self, values: Values, rng: np.random.Generator) -> Array:
        return self._on_all_dates([own.predict(self.values_of(c, values), rng) for c, own in enumerate(self.members)])

    @property
    def observed(self) -> Array:
        return self._on_all_dates([own.observed for own in self.members])

    @property
    def constants(self) -> xr.Dataset:
        countries = pd.Index(self.countries, name=dims.COUNTRY, dtype=object)
        names = list(dict.fromkeys(name for own in self.members for name in own.sample.regressor_names))
        each = [own.constants.reindex({dims.TIME: self.sample.time, dims.REGRESSOR: names}) for own in self.members]
        return xr.concat(each, countries).assign_coords({dims.COUNTRY: list(self.countries)})

    @cached_property
    def _scored(self) -> list[pd.Index]:
        return [own.scored_dates for own in self.members]

    @property
    def scored_dates(self) -> pd.Index:
        first, *others = self._scored
        return first.append(others)

    def log_likelihood(self, values: Values) -> xr.DataArray:
        """Given any time effects. ArviZ takes no NaN, so unless all countries have all dates these lie end to end."""
        each = [own.log_likelihood(self.values_of(c, values)).to_numpy() for c, own in enumerate(self.members)]
        flat = np.concatenate(each, axis=-1)
        draws = {dim: np.arange(size) for dim, size in zip(dims.SAMPLE, flat.shape, strict=False)}
        if all(len(dates) == len(self.sample.index) for dates in self._scored):
            coords = draws | {dims.COUNTRY: list(self.countries), dims.TIME: self.sample.time}
            return xr.DataArray(flat.reshape(*flat.shape[:2], len(each), -1), coords, tuple(coords), dims.OBSERVED)
        labels = {
            dims.COUNTRY: (_OBSERVATION, np.repeat(self.countries, [len(dates) for dates in self._scored])),
            dims.TIME: (_OBSERVATION, self.scored_dates),
            _OBSERVATION: np.arange(flat.shape[-1]),
        }
        return xr.DataArray(flat, draws | labels, (*dims.SAMPLE, _OBSERVATION), dims.OBSERVED)

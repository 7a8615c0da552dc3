"""From the arguments of a global VAR to its countries' engines."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Options
from creditshocks.data import checks
from creditshocks.data.arguments import as_label, position, positions, positive_number, whole_number
from creditshocks.data.countries import series_name
from creditshocks.data.sample import CONSTANT, TREND
from creditshocks.diagnostics.cointegration import ReducedRank
from creditshocks.errors import DataNotice, SpecificationError, naming, warn
from creditshocks.models.engine import CONSTANT_VOLATILITY, VAREngine
from creditshocks.models.global_var.country import (
    FORMS,
    Country,
    break_dates,
    build_block,
    foreign_variables,
    names_of,
    settled,
)
from creditshocks.models.global_var.panel import country_tables
from creditshocks.models.global_var.partners import Partners
from creditshocks.models.global_var.rule import GivenForeign
from creditshocks.models.global_var.weights import checked_weights
from creditshocks.models.priors.base import Prior, checked_prior
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.volatility.base import checked_volatility
from creditshocks.models.zeros import marked
from creditshocks.structural.global_var.world import Block, World, foreign_name

# Foreign variables make a country's regression wide, and there are many countries, so equations are drawn in turn.
JOINT_LIMIT = 40

# The default prior standard deviation of an error-correction loading, under a proper prior and under Flat.
_LOADING_SD = 0.5
_FLAT_LOADING_SD = 100.0


class Inputs:
    """The arguments of a global VAR, checked, from which each country's engine is built.

    Attributes
    ----------
    tables
        Each country's data.
    shared
        The global variables.
    common, own
        The settings for all countries, and those that the user gave for single ones.
    specs
        Each country's full settings.
    seen
        Each country's foreign variables.
    arguments
        The arguments again, in a form that can be saved.
    """

    def __init__(self, arguments: Options) -> None:
        position(arguments.get("missing"), (None, "estimate"), "missing")
        if arguments.get("aggregation"):
            raise SpecificationError(
                "`aggregation` is for one economy, since a global VAR takes each country's foreign variables as known. "
                "Bring `panel` to one frequency with `cs.transforms.to_frequency`."
            )
        self.tables = country_tables(arguments["panel"], whole_number(arguments["max_gap"], "max_gap", 0))
        self.shared = names_of(arguments["global_variables"] or (), "global_variables")
        weights = checked_weights(arguments["weights"], self.tables, self.shared)
        self.partners = Partners(self.tables, weights, self.shared)
        position(arguments["form"], FORMS, "form")
        whole_number(arguments["lags"], "lags")
        names = {field.name for field in fields(Country)} - {"exog", "interactions"}
        self.common = Country(**{name: arguments.get(name) for name in names})
        self.own = self._countries(arguments["countries"] or {})
        self.specs = {}
        for name in self.tables:
            with naming(name):
                self.specs[name] = settled(self.common, self.own.get(name, Country()))
        if all(spec.form == "varx" for spec in self.specs.values()):
            # This raises if a common `rank` or `long_run` was given, which no country would use.
            settled(self.common, Country(rank=self.common.rank, long_run=self.common.long_run))
        self.presample = max(max(spec.lags or 1, spec.foreign_lags or 0) for spec in self.specs.values())
        self.dates = next(iter(self.tables.values())).index
        if len(self.dates) <= self.presample + 2:
            raise SpecificationError(f"`panel` has {len(self.dates)} dates, too few for {self.presample} `lags`.")
        self.exog = None
        if arguments["exog"] is not None:
            exog = checks.as_table(arguments["exog"], "exog")
            self.exog = checks.on_dates(exog, self.dates[self.presample :], "exog")
        sd = arguments["loading_sd"]
        self.loading_sd = None if sd is None else positive_number(sd, "loading_sd")
        self.seen = self._foreign()
        self._warn_of_jumps()
        self._check_names()
        normalised = {"panel": self.tables, "weights": weights, "exog": self.exog, "global_variables": self.shared}
        self.arguments = {**arguments, **normalised, "foreign": self.common.foreign, "long_run": self.common.long_run}

    def _countries(self, given: object) -> dict[str, Country]:
        if not isinstance(given, Mapping) or not all(isinstance(own, Country) for own in given.values()):
            raise SpecificationError("`countries` must be a dict like {'US': cs.Country(lags=2)}.")
        # Earlier releases saved the code 111.0 as "111.0".
        own = {str(name) if str(name) in self.tables else as_label(name): each for name, each in given.items()}
        positions(own, list(self.tables), "countries")
        return own

    def _foreign(self) -> dict[str, list[str]]:
        """Each country's foreign variables."""
        seen, lost = {}, []
        for name, spec in self.specs.items():
            insist = name in self.own and self.own[name].foreign is not None
            with naming(name):
                seen[name], unseen = foreign_variables(name, spec, self.partners, insist)
            lost += [f"{foreign_name(variable)} in {name}" for variable in unseen]
        if lost:
            warn(f"Left out, because no partner with a weight has the variable: {', '.join(lost)}.", DataNotice)
        return seen

    def _warn_of_jumps(self) -> None:
        """Warn if a change of weights, rather than the partners' data, moves a foreign average that is in use."""
        jumpy = []
        for variable in dict.fromkeys(variable for own in self.seen.values() for variable in own):
            countries = [name for name in self.partners.jumpy(variable) if variable in self.seen[name]]
            if countries:
                jumpy.append(f"{foreign_name(variable)} in {len(countries)} of the countries")
        if jumpy:
            warn(
                f"New `weights` make foreign averages jump: {', '.join(jumpy)}. The model takes those jumps for news. "
                "If a series' level has an arbitrary base, subtract its mean; or smooth the weights over the years.",
                DataNotice,
            )

    def _check_names(self) -> None:
        """Refuse names in ``long_run`` and ``own_lag`` that no country can use. A single country may lack some."""
        modelled = self.dates[self.presample :]
        breaks = [term for spec in self.specs.values() for term in break_dates(spec.breaks, modelled)]
        terms = [CONSTANT, TREND, "breaks", *breaks, *self.shared]
        if self.exog is not None:
            terms += list(self.exog.columns)
        series = [series_name(name, variable) for name, table in self.tables.items() for variable in table]
        for spec in self.specs.values():
            positions(spec.long_run or (), list(dict.fromkeys(terms)), "long_run")
            means = getattr(spec.prior, "own_lag", None)
            if isinstance(means, Mapping):
                positions(means, [*self.partners.holders, *series], "own_lag")

    def block(self, name: str, foreign_lags: int | None = None) -> Block:
        """A country's regression, without a rank. If given, ``foreign_lags`` replace those of its specification."""
        spec = self.specs[name]
        if foreign_lags is not None:
            spec = replace(spec, foreign_lags=foreign_lags)
        return build_block(name, spec, self.seen[name], self.partners, self.exog, self.presample)

    def engine(self, name: str) -> tuple[VAREngine, Block]:
        """A country's engine, and its regression with any cointegration rank set."""
        spec = self.specs[name]
        with naming(name):
            block = self.block(name)
            if spec.form == "ecm":
                block = replace(block, rank=self._rank(block, spec.rank))
            prior = self._prior(block, checked_prior(spec.prior))
            volatility = checked_volatility(CONSTANT_VOLATILITY if spec.volatility is None else spec.volatility)
            structure = volatility.adapt(Structure(free=self._free(block, spec), joint_limit=JOINT_LIMIT))
            default_sd = _LOADING_SD if prior.proper else _FLAT_LOADING_SD
            rule = GivenForeign(block, prior, structure, self.loading_sd or default_sd)
            return VAREngine(rule, volatility), block

    def _free(self, block: Block, spec: Country) -> Array:
        """A mask of the coefficients to estimate. The common ``zero`` may name variables that this country lacks."""
        foreign = dict(zip(map(foreign_name, block.foreign), block.foreign_columns.T.tolist(), strict=True))
        known = {*self.partners.holders, *map(foreign_name, self.partners.holders)}
        absent = known - {*block.variables, *foreign} if spec.zero is self.common.zero else set()
        return ~marked(spec.zero or (), block.sample, "zero", foreign, absent)[None]

    def _rank(self, block: Block, rank: int | str | None) -> int:
        estimate, size = ReducedRank(block), len(block.variables)
        if rank is None or isinstance(rank, str):
            return estimate.choose(rank or "bic")
        if rank > size and block.name in self.own and self.own[block.name].rank is not None:
            raise SpecificationError(f"`rank` is {rank}, but there are only {size} variables. Lower it.")
        return min(rank, size)

    def _prior(self, block: Block, prior: Prior) -> Prior:
        """The prior, with any ``own_lag`` by variable cut down to the variables that the country has."""
        means = prior.own_lag
        if not isinstance(means, Mapping):
            return prior
        pairs = zip(block.variables, block.series, strict=True)
        return prior.with_own_lag({name: means.get(full, means.get(name, 0.0)) for name, full in pairs})

    def world(self, blocks: list[Block]) -> World:
        """The countries' regressions, with the matrices that map all series to each equation's foreign averages."""
        series = pd.Index([name for block in blocks for name in block.series])
        starts = self._dates_of_new_weights(blocks)
        links = np.zeros((len(starts), len(series), len(series)))
        for number, block in enumerate(blocks):
            rows = series.get_indexer(block.series)
            for variable in block.foreign:
                partners = [series_name(holder, variable) for holder in self.partners.holders[variable]]
                cells = np.ix_(range(len(starts)), rows, series.get_indexer(partners))
                links[cells] = self.partners.shares(variable)[starts, number, None]
        return World(tuple(blocks), links[-1], dict(zip(starts.tolist(), links, strict=True)))

    def _dates_of_new_weights(self, blocks: list[Block]) -> Array:
        """The positions of the first date, and of each date on which the weights of a variable in use change."""
        is_new = np.zeros(len(self.dates), dtype=bool)
        is_new[0] = True
        for variable in {variable for block in blocks for variable in block.foreign}:
            is_new[1:] |= np.diff(self.partners.shares(variable), axis=0).any(axis=(1, 2))
        return np.flatnonzero(is_new)

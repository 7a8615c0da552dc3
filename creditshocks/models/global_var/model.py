"""The global VAR."""

import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Date
from creditshocks.data import units
from creditshocks.data.arguments import as_labels, entropy_of
from creditshocks.data.dummies import Dummies
from creditshocks.diagnostics.cointegration import ReducedRank
from creditshocks.diagnostics.global_checks import unit_root_table
from creditshocks.dims import COUNTRY
from creditshocks.errors import DataNotice, SpecificationError, naming
from creditshocks.inference.fits.global_var import CountryFit, GlobalFit
from creditshocks.inference.options import FitOptions
from creditshocks.inference.run import Stream
from creditshocks.inference.specification import storable
from creditshocks.inference.traces import APPROXIMATE
from creditshocks.inference.wording import counted
from creditshocks.models.base import Model, chosen_own_lags, given
from creditshocks.models.engine import CONSTANT_VOLATILITY, VAREngine
from creditshocks.models.global_var.country import Country, break_dates, dummies_within
from creditshocks.models.global_var.engine import GlobalEngine, packed
from creditshocks.models.global_var.inputs import Inputs
from creditshocks.models.global_var.panel import Panel
from creditshocks.models.global_var.weights import Weights
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.normal_gamma import DEFAULT_PRIOR
from creditshocks.models.volatility.base import Volatility
from creditshocks.models.zeros import Cells
from creditshocks.structural.global_var.world import foreign_name, prefix_of
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.tables import Summary


@storable
class CountryModel(Model[VAREngine, CountryFit]):
    """One country of a :class:`GlobalVAR`, given its foreign variables. ``model.country(name)`` makes one.

    Its posterior has the names of a VAR's, in levels, with the foreign variables among the terms.
    """

    fit_class = CountryFit

    def __init__(self, name: str, **arguments: object) -> None:
        with warnings.catch_warnings():
            # The user heard about the data when the global model was built.
            warnings.simplefilter("ignore", DataNotice)
            inputs = Inputs(arguments)
        engine, self._block = inputs.engine(name)
        super().__init__(engine, {"name": name, **inputs.arguments})

    def _details(self) -> list[str]:
        block = self._block
        form = "VARX" if block.rank is None else f"error correction of rank {block.rank}"
        return [f"{block.name}: {form}", *super()._details()]


@storable
class GlobalVAR(Model[GlobalEngine, GlobalFit]):
    r"""Country models linked by weighted averages of each other's series, and solved as one system.

    With :math:`x^*_{it} = \sum_j w_{ij} x_{jt}` and :math:`z_{it} = (x_{it}, x^*_{it})`, a country is a VARX

    .. math:: x_{it} = \sum_{l=1}^p \Phi_{il} x_{i,t-l} + \sum_{l=0}^q \Lambda_{il} x^*_{i,t-l} + C_i d_{it} + e_{it}

    or the same in error-correction form, with a long-run matrix of reduced rank:

    .. math:: \Delta x_{it} = \alpha_i \beta_i' z_{i,t-1} + \Lambda_{i0} \Delta x^*_{it}
              + \sum_l \Gamma_{il} \Delta z_{i,t-l} + C_i d_{it} + e_{it}

    Given the foreign averages the countries are independent, so ``fit`` samples them in parallel. It samples them in
    turn by NUTS, under a ``Custom`` prior, or once something has been added to a country's ``pymc_model``.

    Parameters
    ----------
    panel : DataFrame or mapping
        A long table with the columns date, country, variable and value, or a DataFrame for each country. Countries
        may have different variables. Series are named like ``"US.y"``. A code that is a number is a label: 111 and
        ``"111"`` name the same country everywhere.
    weights : DataFrame or mapping
        By label, a row for each country and a column for each partner; or one such matrix for each variable, with
        ``"default"`` for the others. Rows are renormalised over the countries that have the variable. A row of
        zeros makes a closed VAR. In place of any matrix, ``{1995: first, 2005: second}`` gives weights that hold from
        each year until the next.
    lags, foreign_lags : int
        p and q, counted in levels in both forms. The default q is p.
    form : {"varx", "ecm"}
    prior : from ``cs.priors``
        Foreign variables are shrunk like other series' lags. Under error correction it covers the short-run
        coefficients, with mean zero, and the covariance.
    volatility : from ``cs.volatility``
        Each country has its own scales. ``Breaks`` is not offered.
    foreign : sequence of str, optional
        The variables whose foreign averages enter. The default is all that two or more countries have.
    global_variables : sequence of str
        Variables such as oil that one country or block has, and all the others see. A block that has nothing else
        may be left out of ``weights``.
    trend, seasonal, dummies, exog
        As in :class:`VAR`. A named dummy may also be a list of (first, last) pairs.
    breaks : sequence or mapping, optional
        Dates from which a step dummy is one, forecasts included. A mapping names them.
    rank : int or {"bic", "trace"}, optional
        The number of cointegrating relations, at most a country's number of variables; or the rule that chooses it
        for each country before sampling, by default "bic".
    long_run : sequence of str, optional
        What enters only through the relations: "trend", "breaks", "const", or the names of breaks or of columns of
        ``exog``; and the global variables whose levels enter. The default is the trend, breaks and global variables.
    loading_sd : float, optional
        Prior standard deviation of a standardised change's response to a relation of unit variance. The default
        is 0.5, or 100 under the Flat prior.
    countries : mapping of Country, optional
        Where single countries differ.
    max_gap : int
        The most values that may be missing at the start of a series. The sampler imputes them, and those in the
        presample get a normal prior twice as wide as a random walk run backwards.
    zero : sequence of tuples, or BlockExogenous, optional
        As in :class:`VAR`, by variable, in each country that has the variables named. A foreign one is written
        ``"y*"``, and its lags start at 0. It needs ``form="varx"``.
    missing, aggregation
        Missing first values are always estimated. Other gaps, and ``aggregation``, are refused.

    References
    ----------
    Pesaran, Schuermann and Weiner (2004), Journal of Business and Economic Statistics 22. Fadejeva, Feldkircher and
    Reininger (2014), International transmission of credit shocks, equations 1 to 5.

    Examples
    --------
    >>> rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=60, freq="Q")
    >>> panel = {name: pd.DataFrame(rng.normal(size=(60, 2)), dates, ["y", "credit"]) for name in ("US", "EA")}
    >>> weights = pd.DataFrame([[0, 1], [1, 0]], ["US", "EA"], ["US", "EA"])
    >>> model = cs.GlobalVAR(panel, weights, lags=1, prior=cs.priors.Conjugate())
    >>> model
    GlobalVAR
      4 series of 2 countries; 2000Q2 to 2014Q4 (59 periods)
      variables: y (2), credit (2)
      2 VARX; 1 lag; prior: Conjugate
      own lags centred on: 0 for y (2), credit (2)
    >>> fit = model.fit(random_seed=1, progressbar=False)
    >>> fit.identify(cs.Cholesky(), country="US").irf(8, shocks="US.credit", responses="y").shape
    (4, 1000, 9, 2, 1)
    """

    fit_class = GlobalFit

    def __init__(
        self,
        panel: Panel,
        weights: Weights,
        lags: int = 1,
        *,
        form: str = "varx",
        prior: Prior = DEFAULT_PRIOR,
        volatility: Volatility = CONSTANT_VOLATILITY,
        foreign: Sequence[str] | None = None,
        foreign_lags: int | None = None,
        global_variables: Sequence[str] = (),
        trend: str = "c",
        seasonal: bool = False,
        dummies: Dummies | None = None,
        breaks: Sequence[Date] | Mapping[str, Date] | None = None,
        exog: pd.DataFrame | pd.Series | None = None,
        rank: int | str | None = None,
        long_run: Sequence[str] | None = None,
        loading_sd: float | None = None,
        countries: Mapping[str, Country] | None = None,
        max_gap: int = 8,
        zero: Cells | None = None,
        missing: str | None = None,
        aggregation: Mapping[str, str] | None = None,
    ) -> None:
        self._inputs = Inputs(given(locals()))
        built = {name: self._inputs.engine(name) for name in self._inputs.tables}
        world = self._inputs.world([block for _, block in built.values()])
        engines = {name: engine for name, (engine, _) in built.items()}
        super().__init__(GlobalEngine(world, engines), self._inputs.arguments)
        self._countries: dict[str, CountryModel] = {}

    @property
    def countries(self) -> tuple[str, ...]:
        """The names of the countries and other blocks."""
        return tuple(self.engine.world.countries)

    @property
    def data(self) -> pd.DataFrame:
        """Every series, in columns named like ``"US.y"``."""
        return pd.concat(self._inputs.tables.values(), axis=1).set_axis(self.engine.world.series, axis=1)

    def on_dates(self, dates: pd.PeriodIndex) -> Self:
        """The same model on a run of its modelled dates, without the common dummies and breaks that lie outside it.

        :meta private:
        """
        inputs, sample = self._inputs, self.engine.sample
        first, arguments = sample.index.get_loc(dates[0]), inputs.arguments
        rows = slice(first, first + inputs.presample + len(dates))
        panel = {name: units.attach(own.iloc[rows].copy(), units.read(own)) for name, own in inputs.tables.items()}
        steps = break_dates(arguments["breaks"], sample.index).loc[dates]
        return self.replace(
            panel=panel,
            dummies=dummies_within(arguments["dummies"], sample.index, dates),
            breaks={name: own.idxmax() for name, own in steps.items() if own.nunique() > 1},
            volatility=arguments["volatility"].within(dates, sample),
        )

    def country(self, name: str | int) -> CountryModel:
        """One country's model. Inspect or add to its ``pymc_model``, or fit it alone."""
        name = self.engine.world.block(name, "name").name
        if name not in self._countries:
            self._countries[name] = CountryModel(name, **self._inputs.arguments)
        return self._countries[name]

    def foreign_series(self, country: str | int) -> pd.DataFrame:
        """The weighted averages and global variables that a country sees."""
        return self.engine.world.block(country).foreign.rename(columns=foreign_name)

    def describe(self) -> pd.DataFrame:
        """A table with one row for each country: its variables, lags, terms and cointegration rank."""
        rows = {
            block.name: {
                "variables": ", ".join(block.variables),
                "foreign": ", ".join(map(foreign_name, block.foreign)),
                "lags": block.sample.lags,
                "foreign_lags": block.foreign_lags,
                "terms": ", ".join(block.terms),
                "rank": block.rank,
                "long_run": "" if block.rank is None else ", ".join(block.long_run_columns),
                "imputed": len(block.sample.cells),
            }
            for block in self.engine.world.blocks
        }
        return Summary.from_dict(rows, orient="index").astype({"rank": "Int64"}).rename_axis(COUNTRY)

    def unit_roots(self, countries: Labels = None, *, max_lags: int = 4) -> pd.DataFrame:
        """Augmented Dickey-Fuller tests of each own and foreign series, in levels and in differences.

        ``order`` is the first number of differences at which a unit root is rejected at 5%; 3 means none was.
        """
        names = self._selected(countries)
        tables = {name: pd.concat([self._inputs.tables[name], self.foreign_series(name)], axis=1) for name in names}
        return pd.concat({name: unit_root_table(table, max_lags) for name, table in tables.items()}, names=[COUNTRY])

    def rank_tests(self, countries: Labels = None) -> pd.DataFrame:
        """By country and rank: the eigenvalue, the trace statistic with its bootstrap p-value, and the BIC."""
        return self._by_country(countries, lambda estimate: estimate.table())

    def weak_exogeneity(self, countries: Labels = None) -> pd.DataFrame:
        """F tests that a country's cointegrating relations do not move its foreign variables (Johansen 1992).

        The relations are reduced-rank estimates, at the model's rank or for a VARX at the BIC's. Rank 0 gives NaN.
        """

        def test(estimate: ReducedRank) -> pd.DataFrame:
            rank = estimate.block.rank
            return estimate.weak_exogeneity(estimate.choose("bic") if rank is None else rank)

        return self._by_country(countries, test)

    def _selected(self, countries: Labels) -> list[str]:
        names = None if countries is None else as_labels(countries)
        return [self.countries[i] for i in select(names, self.countries, "countries")]

    def _by_country(self, countries: Labels, test: Callable[[ReducedRank], pd.DataFrame]) -> pd.DataFrame:
        tables = {}
        for name in self._selected(countries):
            block = self.engine.world.block(name)
            with naming(name):
                if block.foreign_lags == 0:
                    # The error-correction form needs the foreign variables' first lag.
                    block = self._inputs.block(name, foreign_lags=1)
                tables[name] = test(ReducedRank(block))
        return pd.concat(tables, names=[COUNTRY])

    def _fit(self, options: FitOptions) -> GlobalFit:
        if self.is_extended:
            raise SpecificationError(
                "The countries are sampled apart, so add to `model.country(name).pymc_model`, not to the joint one."
            )
        extended = any(own.is_extended for own in self._countries.values())
        if options.sampler == "nuts" or extended or not self.engine.has_gibbs:
            return self._fit_in_turn(options)
        return super()._fit(options)

    def _fit_in_turn(self, options: FitOptions) -> GlobalFit:
        """Fit each country's own model, one after the other, and join the fits."""
        options.refuse_gibbs_only_arguments()
        entropy = entropy_of(options.random_seed)

        def fit_country(number: int, name: str) -> CountryFit:
            seed = np.random.SeedSequence(entropy, spawn_key=(Stream.OTHER_FITS, number))
            own = replace(options, random_seed=seed, omit="log_likelihood", compute_convergence_checks=False)
            return self.country(name)._fit(own)

        # A generator lets each country's fit be dropped as soon as its draws have been read.
        fits = (fit_country(number, name) for number, name in enumerate(self.countries))
        fit = self._joined(fits, entropy, omit=["log_likelihood"] if options.omit else [])
        if options.compute_convergence_checks:
            fit.raise_alarm()
        return fit

    def _from_groups(self, groups: Mapping[str, xr.Dataset], relabel: bool | None, entropy: int) -> GlobalFit:
        """A fit from draws of the joint PyMC model, in which each variable's name starts with its country."""
        posterior, fits = groups["posterior"], []
        for name in self.countries:
            prefix = prefix_of(name)
            own = {key: group if key == "sample_stats" else _unprefixed(group, prefix) for key, group in groups.items()}
            with naming(name):
                own["posterior"] = own["posterior"].assign_coords({dim: posterior[dim] for dim in dims.SAMPLE})
                fits.append(self.country(name)._from_groups(own, relabel, entropy))
        prefixes = tuple(map(prefix_of, self.countries))
        shared = posterior[[name for name in posterior if not str(name).startswith(prefixes)]]
        return self._joined(fits, entropy, omit=[], shared=shared.drop_vars(dims.SAMPLE, errors="ignore"))

    def _joined(
        self, fits: Iterable[CountryFit], entropy: int, omit: list[str], shared: xr.Dataset | None = None
    ) -> GlobalFit:
        """The countries' own fits as one.

        Whatever the user added to a country's model gets that country's prefix. ``shared`` holds the additions that
        belong to no country.
        """
        values = {}
        extras = dict(shared or {})
        added = list(map(str, extras))
        # A draw of the whole system is flagged if any country's is.
        flags: dict[str, xr.DataArray] = {}
        for number, (name, fit) in enumerate(zip(self.countries, fits, strict=True)):
            values[f"country_{number}"] = self._packed(name, fit)
            extras |= _prefixed_additions(fit, prefix_of(name))
            added += [prefix_of(name) + addition for addition in fit._settings.added]
            never = xr.zeros_like(fit._stats[dims.CHAIN] + fit._stats[dims.DRAW], dtype=bool)
            for flag in ("diverging", APPROXIMATE):
                flags[flag] = flags.get(flag, False) | fit._stats.get(flag, never)
        posterior = self.engine.dataset(self.engine.assemble(values)).assign(extras)
        settings = replace(fit._settings, entropy=entropy, omit=omit, added=added)
        return GlobalFit.from_draws(self, posterior, xr.Dataset(flags), settings)

    def _packed(self, name: str, fit: CountryFit) -> Array:
        """A country's draws as one vector each, as its Gibbs sampler would have reported them."""
        placement, values = self.engine.placements[name], fit._values
        # ``packed`` computes "coefs" itself.
        needed = dict.fromkeys(variable for variable, _, _ in placement.values() if variable != "coefs")
        if missing := [repr(variable) for variable in needed if variable not in values]:
            raise SpecificationError(f"The draws of {name!r} lack {', '.join(missing)}. Keep all of its variables.")
        return packed(placement, values)

    def _details(self) -> list[str]:
        world, index, engines = self.engine.world, self.engine.sample.index, self.engine.engines.values()
        size = f"{len(world.series)} series of {len(world.blocks)} countries"
        dates = f"{index[0]} to {index[-1]} ({len(index)} periods)"
        if len(world.gaps):
            dates += f"; {len(world.gaps)} values imputed"
        variables = Counter(variable for block in world.blocks for variable in block.variables)
        priors = dict.fromkeys(type(engine.parameters.stated).__name__ for engine in engines)
        own_lags = Counter(pair for engine in engines for pair in engine.parameters.automatic_own_lags.items())
        lines = [
            f"{size}; {dates}",
            f"variables: {', '.join(f'{name} ({count})' for name, count in variables.items())}",
            f"{self._forms()}; {counted(world.lags, 'lag')}; prior: {', '.join(priors)}",
            *chosen_own_lags((f"{name} ({count})", mean) for (name, mean), count in own_lags.items()),
        ]
        volatilities = list(dict.fromkeys(engine.volatility.model.briefly() for engine in engines))
        if volatilities != ["Constant()"]:
            lines.append(f"volatility: {', '.join(volatilities)}")
        return lines

    def _forms(self) -> str:
        """How many countries are in levels, and how many in error-correction form."""
        blocks = self.engine.world.blocks
        ranks = [block.rank for block in blocks if block.rank is not None]
        forms = []
        if len(ranks) < len(blocks):
            forms.append(f"{len(blocks) - len(ranks)} VARX")
        if ranks:
            forms.append(f"{len(ranks)} in error-correction form, with {sum(ranks)} relations")
        return ", ".join(forms)


def _unprefixed(group: xr.Dataset, prefix: str) -> xr.Dataset:
    """The variables whose names start with a country's ``prefix``, without that prefix on them or their dimensions."""
    group = group[[name for name in group if str(name).startswith(prefix)]]
    names = {*map(str, group.variables), *map(str, group.dims)}
    return group.rename({name: name.removeprefix(prefix) for name in names if name.startswith(prefix)})


def _prefixed_additions(fit: CountryFit, prefix: str) -> dict[Hashable, xr.DataArray]:
    """The draws of what the user added to a country's model, with the ``prefix`` on them and on their dimensions."""
    additions = fit._posterior[[name for name in fit._posterior if name not in fit.model.engine.dims]]
    names = [name for name in {*additions.variables, *additions.dims} if name not in dims.SAMPLE]
    return dict(additions.rename({name: prefix + str(name) for name in names}).data_vars)

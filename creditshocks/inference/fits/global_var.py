"""A global VAR with its posterior draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Date, Seed
from creditshocks.data.arguments import generator, positive_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.diagnostics.global_checks import correlation_table, mean_residuals
from creditshocks.diagnostics.report import Findings
from creditshocks.diagnostics.stability import Stability
from creditshocks.dims import GAP, LONG_RUN_TERM, RELATION
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.fits.global_diagnosis import DIAGNOSED_DRAWS, global_findings
from creditshocks.inference.run import Stream
from creditshocks.moved import formerly
from creditshocks.structural.completion import completed
from creditshocks.structural.future.conditions import Conditions
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.global_var import outlook
from creditshocks.structural.global_var.identify import home_of, recursive, rotated
from creditshocks.structural.global_var.regions import Regions
from creditshocks.structural.global_var.roots import largest_roots, stable_draws
from creditshocks.structural.global_var.solution import MAX_GB, Draws, is_full
from creditshocks.structural.global_var.svar import GlobalStructural
from creditshocks.structural.global_var.world import World, prefix_of
from creditshocks.structural.identification.identify import Scheme, SearchOptions, split_schemes
from creditshocks.structural.identification.schemes import Cholesky, Generalized
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.results import labelled
from creditshocks.structural.simulation import Table
from creditshocks.structural.unidentified import by_date, residual_sd

if TYPE_CHECKING:
    from creditshocks.models.global_var.model import GlobalVAR


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    """Which draws are solved into one system, and with which covariance. :class:`GlobalFit` documents the fields."""

    covariance: str = "block"
    max_root: float | None = None
    thin: int = 1


class CountryFit(Fit):
    """One country's draws, given its foreign variables."""

    # A country's own roots give no warning, because only those of the solved system matter.
    _most_explosive = 1.0


class GlobalFit(Fit):
    """A :class:`GlobalVAR` with its posterior draws.

    The posterior holds the countries' coefficients in levels, not the solved system, which would not fit in memory:
    ``domestic_coefs`` and ``foreign_coefs`` (lag, equation, variable), zero where a country lacks the variable;
    ``exog_coefs``, labelled like "US.y ~ const"; each country's ``covariance``; and any ``loadings``,
    ``cointegration`` and ``imputed``. The log-likelihood is by date and country, given the foreign variables.

    The methods that solve the system share these arguments.

    Parameters
    ----------
    covariance : {"block", "full"}
        Whether errors are uncorrelated between countries, or correlated as each draw's residuals are.
    max_root : float, optional
        Use only the draws with no larger root, each repeated within its chain as needed. Results report the share.
    thin : int
        Use every ``thin``-th draw.
    max_gb : float
        The largest result to attempt, in gigabytes.
    """

    model: "GlobalVAR"

    @property
    def _draws(self) -> Draws:
        return cast(Draws, self._form)

    @property
    def _world(self) -> World:
        return self.model.engine.world

    @cached_property
    def _known_roots(self) -> Array:
        """Each draw's largest root under the last date's weights. It is NaN until a method has needed it."""
        return np.full(self._draws.index.size, np.nan)

    def _roots(self, draws: Draws) -> Array:
        """The largest root of each of ``draws``. Under the last date's weights, each is computed only once."""
        if draws.world is not self._world:
            return largest_roots(draws)
        unknown = draws.index[np.isnan(self._known_roots[draws.index])]
        if len(unknown):
            self._known_roots[unknown] = largest_roots(draws.only(unknown))[0]
        return self._known_roots[draws.index]

    def _chosen(self, options: SolveOptions, at: Date | None = None) -> Draws:
        """The draws to solve, under the weights of the date ``at``."""
        draws = replace(self._draws.thinned(options.thin), full=is_full(options.covariance), world=self._world.at(at))
        if options.max_root is None:
            return draws
        max_root = positive_number(options.max_root, "max_root")
        rng = np.random.default_rng(self._settings.seed(Stream.REDUCED_FORM))
        return stable_draws(draws, self._roots(draws), max_root, rng)

    def stability(self, max_root: float = 1.0, *, thin: int = 1) -> Stability:
        """The share of draws with no root above ``max_root``, and the countries that drive the larger roots.

        The unit roots that cointegration ranks impose are left out.
        """
        draws, max_root = self._draws.thinned(thin), positive_number(max_root, "max_root")
        return Stability.of(draws, self._roots(draws), max_root)

    def identify(  # type: ignore[override]
        self,
        *schemes: Scheme,
        country: str | int | None = None,
        at: Date | None = None,
        covariance: str = "block",
        max_root: float | None = None,
        thin: int = 1,
        random_seed: Seed = None,
        **options: Unpack[SearchOptions],
    ) -> GlobalStructural:
        """Identify the shocks of one country.

        Parameters
        ----------
        *schemes
            ``Cholesky`` (the default), ``Generalized``, ``Signs``, ``Proxy`` or ``Heteroskedastic``. They name the
            country's own series by variable or in full, and other countries' in full: ``{"y": "-", "EA.y": "-"}``.
            Sign restrictions apply to the impulse responses of the solved system.
        country
            Not needed if the schemes name only its series, in full. Without it, ``Cholesky`` and ``Generalized``
            give a shock for every series of every country.
        at
            As in ``Fit.identify``. Where weights change by year, it also picks those that solve the system; the
            default is the last date's.
        """
        alone, proxies, signs = split_schemes(schemes, **options)
        home = home_of(self._world, country, alone, proxies, signs)
        solve = SolveOptions(covariance=covariance, max_root=max_root, thin=thin)

        def make(seed: Seed) -> GlobalStructural:
            draws = self._chosen(solve, at).at(at)
            if isinstance(alone, Cholesky | Generalized):
                return recursive(draws, alone, home)
            assert home is not None
            return rotated(draws, alone, proxies, signs, home, generator(seed))

        return self._identified(make, random_seed, solved=vars(solve))

    @formerly(horizon="steps")
    def forecast(  # type: ignore[override]
        self,
        horizon: int,
        *,
        series: Labels = None,
        conditions: Conditions | None = None,
        reweight: bool = False,
        exog: Table | None = None,
        covariance: str = "block",
        max_root: float | None = None,
        thin: int = 1,
        max_gb: float = MAX_GB,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Forecast the whole system for ``horizon`` periods, with one path for each draw: (chain, draw, time, series).

        ``series`` keeps some series, countries or variables. The rest are as in ``Fit.forecast``.
        """
        draws = self._chosen(SolveOptions(covariance=covariance, max_root=max_root, thin=thin))
        return forecast(
            draws,
            horizon,
            series=series,
            conditions=conditions,
            reweight=reweight,
            exog=exog,
            max_gb=max_gb,
            random_seed=random_seed,
        )

    def spillovers(
        self,
        horizon: int = 20,
        responses: Labels = None,
        *,
        regions: Regions | None = None,
        cumulative: bool | Labels = False,
        max_root: float | None = None,
        thin: int = 1,
        max_gb: float = MAX_GB,
    ) -> xr.DataArray:
        """The forecast error variance decomposition at ``horizon``, by country or region: (response, shock).

        Errors are uncorrelated between countries here, so the shares add to one and need no identification.
        """
        draws = self._chosen(SolveOptions(max_root=max_root, thin=thin))
        return outlook.spillovers(draws, horizon, responses, regions, cumulative, max_gb)

    def persistence_profiles(
        self,
        horizon: int = 40,
        *,
        covariance: str = "block",
        max_root: float | None = None,
        thin: int = 1,
        max_gb: float = MAX_GB,
    ) -> xr.DataArray:
        """How each cointegrating relation recovers from a system-wide shock: (horizon, response, shock).

        A profile starts at one, and falls to zero if the relation is stationary (Pesaran and Shin 1996).
        """
        draws = self._chosen(SolveOptions(covariance=covariance, max_root=max_root, thin=thin))
        return outlook.persistence_profiles(draws, horizon, max_gb)

    def solve(self, *, covariance: str = "block", thin: int = 1, max_gb: float = MAX_GB) -> xr.Dataset:
        """The solved system as one VAR: ``lag_coefs``, ``exog_coefs`` and ``covariance``. It is large; use ``thin``."""
        return outlook.solved_system(self._chosen(SolveOptions(covariance=covariance, thin=thin)), max_gb)

    def residuals(self, series: Labels = None, *, thin: int = 1, max_gb: float = MAX_GB) -> xr.DataArray:
        """The residuals of the country models: (time, series)."""
        return by_date(self._draws.thinned(thin), series, fitted=False, max_gb=max_gb)

    def volatility(self, series: Labels = None, *, thin: int = 1, max_gb: float = MAX_GB) -> xr.DataArray:
        """The standard deviations of the country models' errors: (time, series)."""
        return residual_sd(self._draws.thinned(thin), series, max_gb)

    def _on_own_series(self, name: str) -> Array:
        """(chain, draw, ..., series): from the variable ``name``, each equation's entry for its own series."""
        own = self._draws.values[name][..., np.arange(len(self._world.series)), self._world.variable_of]
        return own.reshape(*self._draws.shape, *own.shape[1:])

    def _quantities(self) -> dict[str, xr.DataArray]:
        own = {
            "persistence": self._on_own_series("domestic_coefs").sum(axis=2),
            "residual sd": np.sqrt(self._on_own_series("covariance")),
        }
        return {name: labelled(values, name, {dims.SERIES: self._world.series}) for name, values in own.items()}

    def quantile_residuals(self) -> xr.DataArray:
        """The residuals of the country models, in standard deviations: (time, series)."""
        return (self.residuals() / self.volatility()).rename("quantile_residual")

    def residual_correlation(self) -> pd.DataFrame:
        """Each series' average correlation with the same variable abroad: in levels, differences and residuals.

        If the foreign variables have absorbed what countries share, the last column is near zero, and a block-diagonal
        covariance will do.
        """
        return correlation_table(self._world, self._mean_residuals)

    @cached_property
    def _mean_residuals(self) -> Array:
        return mean_residuals(self._draws.at_most(DIAGNOSED_DRAWS))

    def completed(self, series: Labels = None, *, thin: int = 1, max_gb: float = MAX_GB) -> xr.DataArray:
        """The data, with each draw's missing first values filled in: (time, series)."""
        return completed(self._chosen(SolveOptions(thin=thin)), series, max_gb)

    def imputed(self) -> xr.DataArray:
        """The draws of the missing first values, each with its ``series`` and ``time``: (gap,)."""
        world = self._world
        if not len(world.gaps):
            raise SpecificationError("Nothing was imputed: every series is complete.")
        rows, columns = world.gaps.T
        series, time = np.array(world.series)[columns], world.sample.data.index[rows]
        return self._posterior["imputed"].assign_coords(
            {dims.SERIES: (GAP, series), dims.TIME: (GAP, time_coordinate(time))}
        )

    def cointegration(self, country: str | int, normalize: Labels = None) -> xr.Dataset:
        """A country's relations ``beta`` (relation, long_run_term) and their loadings ``alpha`` (equation, relation).

        ``normalize`` names one term for each relation, which has weight one there and zero in the others. The default
        is the country's first variables. The posterior does not depend on the choice.
        """
        block = self._world.block(country)
        if not block.rank:
            raise SpecificationError(f"{country!r} has no cointegrating relation. It needs `form='ecm'` and a `rank`.")
        own = self._country_posterior(block.name)
        terms = list(block.long_run_columns)
        columns = select(terms[: block.rank] if normalize is None else normalize, terms, "normalize")
        if len(columns) != block.rank:
            raise SpecificationError(f"`normalize` must name {block.rank} term(s), one for each relation.")
        vectors, loadings = own["cointegration"], own["loadings"]
        # Normalising rotates the relations and counter-rotates the loadings, so that their product stays the same.
        basis = vectors.transpose(..., RELATION, LONG_RUN_TERM).to_numpy()[..., columns]
        beta, alpha = np.linalg.solve(basis, vectors.to_numpy()), loadings.to_numpy() @ basis
        return xr.Dataset({"beta": vectors.copy(data=beta), "alpha": loadings.copy(data=alpha)})

    def _country_posterior(self, name: str) -> xr.Dataset:
        return self.model.engine.engines[name].dataset(self.model.engine.country_values(name, self._values))

    def country(self, name: str | int) -> Fit:
        """One country's draws, as the fit of a VAR in levels that takes its foreign variables as given."""
        name = self._world.block(name, "name").name
        added = [each for each in self._settings.added if each.startswith(prefix_of(name))]
        settings = replace(self._settings, added=added)
        return CountryFit.from_draws(self.model.country(name), self._country_posterior(name), self._stats, settings)

    def _findings(self) -> Findings:
        return global_findings(self)

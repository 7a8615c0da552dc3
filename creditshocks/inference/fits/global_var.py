"""A global VAR with its posterior draws."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Date, Seed
from creditshocks.compat import groups_of
from creditshocks.data.arguments import generator, positive_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.diagnostics.convergence import JUDGED_HORIZONS, assess
from creditshocks.diagnostics.global_checks import correlation_table, mean_residuals
from creditshocks.diagnostics.report import Findings
from creditshocks.diagnostics.residuals import autocorrelation_table, outlier_warnings
from creditshocks.diagnostics.stability import Stability
from creditshocks.dims import GAP, LONG_RUN_TERM, RELATION
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.base import Fit
from creditshocks.moved import formerly
from creditshocks.structural.completion import completed
from creditshocks.structural.future.conditions import Conditions
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.global_var import outlook
from creditshocks.structural.global_var.identify import home_of, recursive, rotated
from creditshocks.structural.global_var.regions import Regions
from creditshocks.structural.global_var.roots import largest_roots, stable_draws
from creditshocks.structural.global_var.solution import MAX_GB, Chunk, Draws, is_full
from creditshocks.structural.global_var.svar import GlobalStructural
from creditshocks.structural.global_var.world import World, prefix_of
from creditshocks.structural.identification.identify import Scheme, split_schemes
from creditshocks.structural.identification.schemes import Cholesky, Generalized
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.results import labelled
from creditshocks.structural.simulation import Table
from creditshocks.structural.unidentified import by_date, residual_sd

if TYPE_CHECKING:
    from creditshocks.models.global_var.model import GlobalVAR

_DIAGNOSED_DRAWS = 200


class CountryFit(Fit):
    """One country's draws, given its foreign variables."""

    # Only the roots of the solved system matter.
    _many_explosive = 1.0


class GlobalFit(Fit):
    """A :class:`GlobalVAR` with its posterior draws.

    The posterior holds the countries' coefficients in levels, not the solved system, which would not fit in memory:
    ``domestic_coefs`` and ``foreign_coefs`` (lag, equation, variable), zero where a country lacks the variable;
    ``exog_coefs``, labelled like "US.y ~ const"; each country's ``covariance``; and any ``loadings``,
    ``cointegration`` and ``imputed``. The log-likelihood is by date and country, given the foreign variables.

    The methods that solve it share these arguments.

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
        return np.full(self._draws.index.size, np.nan)

    def _roots(self, draws: Draws) -> Array:
        """Each draw's is computed once, under the last weights."""
        if draws.world is not self._world:
            return largest_roots(draws)
        if len(unknown := draws.index[np.isnan(self._known_roots[draws.index])]):
            self._known_roots[unknown] = largest_roots(draws.only(unknown))[0]
        return self._known_roots[draws.index]

    def _chosen(self, max_root: float | None, thin: int, covariance: str = "block", at: Date | None = None) -> Draws:
        draws = replace(self._draws.thinned(thin), full=is_full(covariance), world=self._world.at(at))
        if max_root is None:
            return draws
        max_root = positive_number(max_root, "max_root")
        return stable_draws(draws, self._roots(draws), max_root, np.random.default_rng(self._settings.seed(3)))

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
        **options: Any,
    ) -> GlobalStructural:
        """Identify the shocks of one country.

        Parameters
        ----------
        *schemes
            ``Cholesky`` (the default), ``Generalized``, ``Signs``, ``Proxy`` or ``Heteroskedastic``. They name the
            country's own series by variable or in full, and other countries' in full: ``{"y": "-", "EA.y": "-"}``.
            Signs restrict the responses of the solved system.
        country
            Not needed if the schemes name only its series, in full. Without it, ``Cholesky`` and ``Generalized``
            give a shock for every series of every country.
        at
            As in ``Fit.identify``. Where weights change by year, it also picks those that solve the system; the
            default is the last date's.
        """
        alone, proxies, signs = split_schemes(schemes, **options)
        home = home_of(self._world, country, alone, proxies, signs)

        def make(seed: Seed) -> GlobalStructural:
            draws = self._chosen(max_root, thin, covariance, at).at(at)
            if isinstance(alone, Cholesky | Generalized):
                return recursive(draws, alone, home)
            assert home is not None
            return rotated(draws, alone, proxies, signs, home, generator(seed))

        return self._identified(make, random_seed, covariance=covariance, max_root=max_root, thin=thin)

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
        """Simulate the next ``horizon`` periods of the whole system, one path a draw: (chain, draw, time, series).

        ``series`` keeps some series, countries or variables. The rest are as in ``Fit.forecast``.
        """
        given: dict[str, Any] = {"series": series, "conditions": conditions, "reweight": reweight, "exog": exog}
        draws = self._chosen(max_root, thin, covariance)
        return forecast(draws, horizon, **given, max_gb=max_gb, random_seed=random_seed)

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
        """(response, shock): the share of each country or region in the forecast error variance at ``horizon``.

        Errors are uncorrelated between countries here, so the shares add to one and need no identification.
        """
        return outlook.spillovers(self._chosen(max_root, thin), horizon, responses, regions, cumulative, max_gb)

    def persistence_profiles(
        self,
        horizon: int = 40,
        *,
        covariance: str = "block",
        max_root: float | None = None,
        thin: int = 1,
        max_gb: float = MAX_GB,
    ) -> xr.DataArray:
        """(horizon, response, shock): how each cointegrating relation returns after a system-wide shock.

        A profile starts at one, and falls to zero if the relation is stationary (Pesaran and Shin 1996).
        """
        return outlook.persistence_profiles(self._chosen(max_root, thin, covariance), horizon, max_gb)

    def solve(self, *, covariance: str = "block", thin: int = 1, max_gb: float = MAX_GB) -> xr.Dataset:
        """The solved system as one VAR: ``lag_coefs``, ``exog_coefs`` and ``covariance``. It is large; use ``thin``."""
        return outlook.solved_system(self._chosen(None, thin, covariance), max_gb)

    def residuals(self, series: Labels = None, *, thin: int = 1, max_gb: float = MAX_GB) -> xr.DataArray:
        """(time, series): the country models' errors."""
        return by_date(self._draws.thinned(thin), series, False, max_gb)

    def volatility(self, series: Labels = None, *, thin: int = 1, max_gb: float = MAX_GB) -> xr.DataArray:
        """(time, series): the standard deviations of the country models' errors."""
        return residual_sd(self._draws.thinned(thin), series, max_gb)

    def _of_own(self, name: str) -> Array:
        """(chain, draw, ..., series): each equation's value of a variable, against its own series."""
        own = self._draws.values[name][..., np.arange(len(self._world.series)), self._world.variable_of]
        return own.reshape(*self._draws.shape, *own.shape[1:])

    def _quantities(self) -> dict[str, xr.DataArray]:
        own = {
            "persistence": self._of_own("domestic_coefs").sum(axis=2),
            "residual sd": np.sqrt(self._of_own("covariance")),
        }
        return {name: labelled(values, name, {dims.SERIES: self._world.series}) for name, values in own.items()}

    def quantile_residuals(self) -> xr.DataArray:
        """(time, series): the country models' errors, in standard deviations."""
        return (self.residuals() / self.volatility()).rename("quantile_residual")

    def residual_correlation(self) -> pd.DataFrame:
        """Each series' average correlation with the same variable abroad: in levels, differences and residuals.

        If the foreign variables have absorbed what countries share, the last column is near zero, and a block-diagonal
        covariance will do.
        """
        return correlation_table(self._world, self._mean_residuals)

    @cached_property
    def _mean_residuals(self) -> Array:
        return mean_residuals(self._draws.at_most(_DIAGNOSED_DRAWS))

    def completed(self, series: Labels = None, *, thin: int = 1, max_gb: float = MAX_GB) -> xr.DataArray:
        """(time, series): the data, with each draw's missing first values."""
        return completed(self._chosen(None, thin), series, max_gb)

    def imputed(self) -> xr.DataArray:
        """(gap,): the draws of the missing first values, each with its ``series`` and ``time``."""
        world = self._world
        if not len(world.gaps):
            raise SpecificationError("Nothing was imputed: every series is complete.")
        series, time = np.array(world.series)[world.gaps[:, 1]], world.sample.data.index[world.gaps[:, 0]]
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
        basis = vectors.transpose(..., RELATION, LONG_RUN_TERM).to_numpy()[..., columns]
        beta, alpha = np.linalg.solve(basis, vectors.to_numpy()), loadings.to_numpy() @ basis
        return xr.Dataset({"beta": vectors.copy(data=beta), "alpha": loadings.copy(data=alpha)})

    def _country_posterior(self, name: str) -> xr.Dataset:
        return self.model.engine.engines[name].dataset(self.model.engine.country_values(name, self._values))

    def country(self, name: str | int) -> Fit:
        """One country's draws, as the fit of a VAR in levels that takes its foreign variables as given."""
        name = self._world.block(name, "name").name
        model, stats = self.model.country(name), groups_of(self.idata)["sample_stats"]
        added = [each for each in self._settings.added if each.startswith(prefix_of(name))]
        return CountryFit.from_draws(model, self._country_posterior(name), stats, replace(self._settings, added=added))

    def _findings(self) -> Findings:
        """Convergence is judged on the solved responses to a shock in every equation at once."""
        world, draws = self._world, self._draws
        every = np.arange(len(world.series))

        def compute(chunk: Chunk) -> Array:
            errors = np.sqrt(chunk["covariance"][:, every, world.variable_of])[..., None]
            return chunk.responses(errors, JUDGED_HORIZONS[-1])[..., 0][:, JUDGED_HORIZONS]

        coords = {dims.HORIZON: JUDGED_HORIZONS, dims.RESPONSE: world.series}
        variances = self._of_own("covariance")
        mixing = [
            assess("responses", labelled(draws.collect(compute), "response", coords)),
            assess("variances", labelled(variances, "variance", {dims.EQUATION: world.series})),
            *([assess("imputed", self._posterior["imputed"])] if len(world.gaps) else []),
        ]
        few = draws.at_most(_DIAGNOSED_DRAWS)
        stability = Stability.of(few, self._roots(few), 1.0)
        standard = few.collect(lambda chunk: chunk.residuals / chunk.deviations, len(world.sample.index), solves=False)
        mean = xr.DataArray(standard.mean(axis=(0, 1)), {dims.SERIES: world.series}, (dims.TIME, dims.SERIES))
        tests = autocorrelation_table(mean.expand_dims(dims.SAMPLE), world.lags)
        correlated = tests.index[tests["p-value"] < 0.01]
        listed = ", ".join(correlated[:5]) + ", ..." * (len(correlated) > 5)
        notes = [f"The residuals of {len(correlated)} series are autocorrelated: {listed}. Consider more lags."]
        correlation = self.residual_correlation().groupby("variable", sort=False).mean().dropna()
        tables = {"Largest root": stability.table, "Average correlation between countries": correlation}
        warnings = [f"{stability.summary} They are kept unless you pass `max_root`."] * (stability.share < 0.75)
        warnings += outlier_warnings(mean.data, world.sample)
        latent = [name for engine in self.model.engine.engines.values() for name in engine.volatility.latent]
        large = (*world.shapes, "covariance", "loadings", "cointegration", *latent)
        return Findings(mixing, tables, warnings, notes * bool(len(correlated)), large)

"""The results of an identified posterior, for one economy and for a global VAR."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Coords, Date, Indices, Seed
from creditshocks.data.arguments import whole_number
from creditshocks.data.netcdf import write_netcdf
from creditshocks.dims import HORIZON, REGIME, RESPONSE, SHOCK, TIME
from creditshocks.errors import IdentificationError
from creditshocks.moved import formerly
from creditshocks.structural.decomposition import counterfactual, decomposed
from creditshocks.structural.form import Form, Part, Pick
from creditshocks.structural.future.conditions import Conditions
from creditshocks.structural.future.risk import Numbers, tail_risk
from creditshocks.structural.future.scenario import Scenario, scenario
from creditshocks.structural.identification import sets
from creditshocks.structural.identification.rotations import RotationSearch
from creditshocks.structural.meaning import Meaning, ShockSize
from creditshocks.structural.narrowing import PriorRole
from creditshocks.structural.origin import Origin, Reporter
from creditshocks.structural.responses import Labels, Size, cumulate, select, variance_shares
from creditshocks.structural.results import described, meaning_of
from creditshocks.structural.simulation import Table

_NARROW = "Name the `shocks` and the `responses`, or shorten the `horizon`"


class Identified(ABC):
    """The results of an identified posterior. All keep the dimensions ``chain`` and ``draw``.

    A result above ``max_gb`` gigabytes is refused before any work.
    """

    shock_names: tuple[str, ...]
    scheme: str
    orthogonal: bool
    source_draw: Indices | None
    statistics: Mapping[str, float]
    first_stage: pd.DataFrame | None
    search: RotationSearch | None
    strength: pd.DataFrame | None
    relevances: Array | None
    origin: Origin | None

    @property
    @abstractmethod
    def _form(self) -> Form: ...

    @property
    @abstractmethod
    def _all_columns(self) -> list[int]:
        """The named shocks, then the unidentified ones that complete them."""

    @abstractmethod
    def _errors(self, part: Any, columns: list[int]) -> Array:
        """The reduced-form errors (draw, [regime,] equation, shock) that one-standard-deviation shocks cause."""

    @abstractmethod
    def _white(self, part: Any) -> Array:
        """See :class:`~creditshocks.structural.future.request.Steering`. With regimes, the unidentified shocks too."""

    @abstractmethod
    def _shocks(self, part: Any, columns: list[int]) -> Array:
        """The structural shocks (draw, time, shock) in the sample."""

    @abstractmethod
    def _picked(self, pick: Pick, **statistics: float) -> Self:
        """Some of the draws, with other ``statistics`` if any are given."""

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the series."""
        return self._form.sample.series

    @property
    def impact(self) -> xr.DataArray:
        """The impact matrix (regime, response, shock): what a one-standard-deviation shock does within its period."""
        self._form.check_size((len(self.series), len(self.shock_names)), "Use `irf(0, shocks=...)`")
        return self.irf(0).isel({HORIZON: 0}, drop=True).rename("impact")

    @property
    def relevance(self) -> xr.DataArray:
        """The instrument's relevance (regime,): the share of its variance that its shock explains."""
        if self.relevances is None:
            raise IdentificationError("The posterior of an instrument's relevance needs `Proxy(..., likelihood=True)`.")
        values = self.relevances.reshape(*self._form.shape, *self._form.regime_axis)
        return self.label(
            values, "relevance", {REGIME: self._form.regimes}, Meaning(unit="share of the instrument's variance")
        )

    def irf(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        size: Size = 1.0,
        max_gb: float | None = None,
    ) -> xr.DataArray:
        """Impulse responses (regime, horizon, response, shock), while the economy stays in each regime.

        Parameters
        ----------
        horizon
            The last horizon. Horizon 0 is impact.
        cumulative
            Give the responses of levels, for all series or the named. A series whose transform is not known (see
            ``cs.units``) is just summed over horizons.
        shocks, responses
            The shocks and series to keep. The default is all.
        size
            A number of standard deviations; a pair such as ``("rate", 0.25)``, which scales every shock to that impact
            on that series, in each draw and regime; or a dict from shocks to pairs.
        """
        horizon, columns, rows, summed = self._request(horizon, cumulative, shocks, responses, max_gb)
        kept, asked = [self.series[row] for row in rows], dict[str, ShockSize]()

        def compute(part: Part) -> Array:
            paths = part.responses(self._errors(part, columns), horizon)
            sizes, by_shock = self._sizes(size, paths[..., 0, :, :], columns)
            asked.update(by_shock)
            return cumulate(paths[..., rows, :] * sizes[..., None, None, :], summed, kept, self._form.sample)

        paths = self._form.collect(compute, (horizon + 1) * len(columns))
        prior = self._prior_role_in_irf(horizon, columns, rows, summed, size)
        meaning = replace(Meaning.of_responses(self._form.sample, kept, summed, asked), prior=prior)
        return self._by_horizon(paths, "irf", rows, columns, meaning)

    def fevd(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        max_gb: float | None = None,
    ) -> xr.DataArray:
        r"""The forecast error variance decomposition (regime, horizon, response, shock), within each regime.

        Each shock's share in the variance of series i at the horizon h is

        .. math:: \sum_{l=0}^h (e_i' \Psi_l b_j)^2 \Big/ \sum_{l=0}^h e_i' \Psi_l \Sigma \Psi_l' e_i

        Horizon 0 is the one-step error. Shares add to less than one if some shocks are unidentified, and to anything
        under ``Generalized``. With ``cumulative`` the :math:`\Psi_l` are cumulated, which gives shares in a series'
        level; with ``Generalized`` too, this is the order-invariant decomposition of Kaufmann and Valderrama (2007).
        """
        horizon, columns, rows, summed = self._request(horizon, cumulative, shocks, responses, max_gb)

        def compute(part: Part) -> Array:
            paths = part.reaching(rows, np.concatenate([self._errors(part, columns), part.root], axis=-1), horizon)
            cumulate(paths, summed, [self.series[row] for row in rows], self._form.sample)
            return variance_shares(paths[..., : len(columns)], paths[..., len(columns) :])

        shares = self._form.collect(compute, (horizon + 1) * len(rows))
        meaning = Meaning(unit="share of forecast error variance", cumulated=tuple(summed), prior=self._prior_role())
        return self._by_horizon(shares, "fevd", rows, columns, meaning)

    def shocks(self, shocks: Labels = None, *, max_gb: float | None = None) -> xr.DataArray:
        """The structural shocks (time, shock) in standard deviations, each under its date's regime.

        Under a volatility the unit is that of :meth:`irf`, the same on every date, so a loud date has large shocks.
        """
        columns, time = self._columns(shocks), self._form.sample.time
        self._form.check_size((len(time), len(columns)), "Name the `shocks`", max_gb)
        values = self._form.collect(lambda part: self._shocks(part, columns), len(time), solves=False)
        coords = {TIME: time, SHOCK: [self.shock_names[j] for j in columns]}
        return self.label(values, "shocks", coords, Meaning(unit="standard deviations"))

    def historical_decomposition(
        self, responses: Labels = None, *, start: Date | None = None, max_gb: float | None = None
    ) -> xr.DataArray:
        """The historical decomposition (time, response, component), which adds up to the data in every draw.

        The components are each shock, the ``"remainder"`` of any unidentified shocks, the ``"initial conditions"``
        and each exogenous term; the coordinate ``kind`` tells them apart. Each date uses the coefficients of the
        regime that held then. ``responses`` keeps only the named series, which saves memory. Shocks before
        ``start`` become part of the initial conditions.
        """
        self._require_orthogonal("a historical decomposition")
        return decomposed(self, responses, start, max_gb, self._all_columns, {})

    def counterfactual(
        self,
        without: Labels,
        *,
        start: Date | None = None,
        end: Date | None = None,
        switch: bool = True,
        random_seed: Seed = None,
        max_gb: float | None = None,
    ) -> xr.DataArray:
        """A counterfactual history (time, series), with the shocks ``without`` set to zero from ``start`` to ``end``.

        With ``switch`` the altered series pick the regimes anew, where the model lets them; a mixture then uses
        ``random_seed``. They also move a volatility that has them as ``covariates``, which rescales the other shocks.
        Otherwise each date keeps its regime and its shocks, and the result is the data less those shocks' parts.
        """
        self._require_orthogonal("a counterfactual")
        return counterfactual(self, without, start, end, switch, random_seed, max_gb)

    @formerly(horizon="steps")
    def scenario(
        self,
        horizon: int,
        conditions: Conditions | None = None,
        driven_by: Labels = None,
        shocks: Conditions | None = None,
        *,
        reweight: bool = False,
        series: Labels = None,
        exog: Table | None = None,
        outside: Table | None = None,
        max_gb: float | None = None,
        random_seed: Seed = None,
    ) -> Scenario:
        """A structural scenario (time, series): a conditional forecast in which named shocks hold series to a path.

        It covers the next ``horizon`` periods.

        The result is a ``DataArray`` that also has the ``difference`` from its ``baseline``, the ``shocks`` that it
        took, the ``regime_probabilities`` and its ``plausibility``.

        Parameters
        ----------
        conditions : dict, DataFrame or path of a file
            For each series, ``cs.Average`` or ``cs.Change``: a number for all dates, a list from the first date on, or
            a dict by date or step. ``cs.Between`` gives a range, and ``cs.Around`` a mean with a spread. A table's
            missing values are free, and its other columns and dates are left out with a notice. A quarter or a year
            in a finer model sets the series' aggregate, as ``Fit.aggregate`` gives it.
        driven_by
            The shocks that adjust, while the others keep their usual distribution. By default all adjust.
        shocks : dict, DataFrame or path of a file
            The shocks' own values, in standard deviations. On other dates they are drawn.
        reweight
            Let the conditions update the parameters and the future volatility, as data would. The draws are resampled,
            and ``attrs["effective_draws"]`` says how many are left.
        series
            The series to keep.
        exog, outside
            As in ``Fit.forecast``.

        References
        ----------
        Antolin-Diaz, Petrella and Rubio-Ramirez (2021), Structural scenario analysis with SVARs, Journal of Monetary
        Economics 117.

        Examples
        --------
        >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
        >>> stress = fit.identify().scenario(8, conditions={"spread": [2.5, 3.0, 3.0]}, driven_by="spread")
        >>> stress.difference.dims
        ('chain', 'draw', 'time', 'series')
        """
        self._require_orthogonal("a scenario")
        return scenario(
            self, horizon, conditions, driven_by, shocks, reweight, series, exog, outside, max_gb, random_seed
        )

    def at_risk(
        self,
        series: str,
        horizon: int,
        prob: Numbers = 0.05,
        shocks: Labels = None,
        *,
        size: Size = 1.0,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """The effect (time, shock) on growth at risk, ``Fit.at_risk``, of a shock in the period after each date.

        ``size`` is as in :meth:`irf`, and a list for ``prob`` adds that dimension. Regimes go on switching, and a
        volatility follows its ``covariates``, so a shock can move the lower quantiles more than the upper ones.
        """
        columns, asked = self._columns(shocks), dict[str, ShockSize]()

        def impulses(part: Part) -> Array:
            errors = self._errors(part, columns)
            sizes, by_shock = self._sizes(size, part.on_impact(errors), columns)
            asked.update(by_shock)
            return np.asarray(errors * sizes[..., None, :])

        names = [self.shock_names[j] for j in columns]
        result = tail_risk(self._form, "at_risk", series, horizon, prob, random_seed, impulses, names)
        return described(result, replace(meaning_of(result), sizes=asked), result.attrs | self._attrs)

    def _prior_role(self) -> PriorRole | None:
        """The prior's part in a difference between regimes, which only a single economy has."""
        return None

    def _prior_role_in_irf(
        self, horizon: int, columns: list[int], rows: list[int], summed: list[str], size: Size
    ) -> PriorRole | None:
        """The same, with how far the data narrowed the prior on these impulse responses."""
        return None

    def _switched(self, paths: Array, off: Array, rng: np.random.Generator) -> Array:
        return paths

    def median_target(self, horizon: int = 20, responses: Labels = None) -> Self:
        """The median target model: the draw whose impulse responses lie nearest to their pointwise medians.

        Horizons up to ``horizon`` count (Fry and Pagan 2011).

        Medians mix different models. This is a single one, so its shocks are orthogonal and its shares add up.
        ``responses`` are those that count: by default all.
        """
        chain, draw = sets.closest_to_median(self.irf(horizon, responses=responses).to_numpy())
        return replace(
            self._picked(np.ix_([chain], [draw]), source_chain=chain),
            scheme=f"median target of {self.scheme}",
            search=None,
        )  # type: ignore[type-var]

    def identified_set(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        rotations: int = 1000,
        draws: int = 100,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """The bounds of the identified set: the least and greatest impulse response that the ``Signs`` allow.

        The dimensions are (regime, bound, horizon, response, shock).

        These do not depend on the uniform prior over rotations, as the bands do (Giacomini and Kitagawa 2021). They
        are the extremes over ``rotations`` tries that meet the signs, so they lie a little inside the true bounds.
        ``draws`` evenly spaced draws of each chain are used. Shocks are one standard deviation.
        """
        return sets.identified_set(self, horizon, cumulative, shocks, responses, rotations, draws, random_seed)

    def to_dataset(self, horizon: int = 20, *, history: bool = False, responses: Labels = None) -> xr.Dataset:
        """The impact matrix, impulse responses, variance decomposition and shocks, in one dataset.

        With ``history`` it also holds the historical decomposition.
        """
        irf = self.irf(horizon, responses=responses)
        results = [irf.isel({HORIZON: 0}, drop=True).rename("impact"), irf, self.fevd(horizon, responses=responses)]
        results.append(self.shocks())
        if history:
            results.append(self.historical_decomposition(responses))
        if self.relevances is not None:
            results.append(self.relevance)
        attrs = {"frequency": irf.attrs["frequency"], **self._attrs}
        return xr.Dataset({result.name: result for result in results}, attrs=attrs)

    def to_netcdf(
        self, path: str | os.PathLike[str], horizon: int = 20, *, history: bool = False, responses: Labels = None
    ) -> Path:
        """Write :meth:`to_dataset` atomically, for ``xarray.open_dataset`` or any other netCDF reader."""
        dataset = self.to_dataset(horizon, history=history, responses=responses)
        return write_netcdf(path, dataset)

    @property
    def report(self) -> Reporter:
        """``svar.report(path, ...)`` writes the page of :meth:`Fit.report`, with these shocks."""
        return Reporter(self)

    def label(self, values: Array, name: str, coords: Coords, meaning: Meaning, **attrs: object) -> xr.DataArray:
        """Label draws derived from this posterior, as a result that records its scheme.

        :meta private:
        """
        return self._form.label(values, name, coords, meaning, self.source_draw, **self._attrs, **attrs)

    @property
    def _attrs(self) -> dict[str, object]:
        return {"scheme": self.scheme, **self._form.attrs, **self.statistics}

    @abstractmethod
    def _described(self) -> list[str]:
        """The lines of the repr that say what the shocks and series are."""

    def __repr__(self) -> str:
        lines = [
            f"{type(self).__name__}: {self.scheme}",
            *self._described(),
            *(f"{name}: {value}" for name, value in self._form.attrs.items()),
            "draws: {} x {}".format(*self._form.shape),
        ]
        for name, value in self.statistics.items():
            lines.append(f"{name.replace('_', ' ')}: {value:{'.0f' if value >= 100 else '.3g'}}")
        if self.first_stage is not None:
            lines += ["first stage:", *(f"  {line}" for line in self.first_stage.round(1).to_string().split("\n"))]
        if self.relevances is not None:
            bands = np.quantile(self.relevances, [0.5, 0.05, 0.95], axis=(0, 1)).T
            lines.append("relevance: " + ", ".join("{:.2f} (90%: {:.2f} to {:.2f})".format(*own) for own in bands))
        if self.strength is not None:
            lines += self.strength.round(2).to_string().split("\n")
        return "\n  ".join(lines)

    def _require_orthogonal(self, what: str) -> None:
        if not self.orthogonal:
            raise IdentificationError(
                f"Generalized shocks are correlated, so they do not give {what}. Use `cs.Cholesky()` or another scheme."
            )

    def _columns(self, shocks: Labels, argument: str = "shocks") -> list[int]:
        return select(shocks, self.shock_names, argument)

    def _request(
        self, horizon: int, cumulative: bool | Labels, shocks: Labels, responses: Labels, max_gb: float | None
    ) -> tuple[int, list[int], list[int], list[str]]:
        """The checked horizon, shocks and rows, and the names of the responses to cumulate."""
        form, horizon = self._form, whole_number(horizon, "horizon", minimum=0)
        columns, rows = self._columns(shocks), form.select(responses, "responses")
        form.check_size((*form.regime_axis, horizon + 1, len(rows), len(columns)), _NARROW, max_gb)
        return horizon, columns, rows, form.cumulated(cumulative, rows)

    @abstractmethod
    def _sizes(self, size: Size, impact: Array, columns: list[int]) -> tuple[Array, dict[str, ShockSize]]:
        """:func:`~creditshocks.structural.responses.shock_sizes` for (..., series, shock) impacts."""

    def _by_horizon(
        self,
        paths: Array,
        name: str,
        rows: list[int],
        columns: list[int],
        meaning: Meaning,
        axes: Coords | None = None,
        /,
        **attrs: object,
    ) -> xr.DataArray:
        kept, shocks = [self.series[row] for row in rows], [self.shock_names[j] for j in columns]
        coords = {HORIZON: np.arange(paths.shape[-3]), RESPONSE: kept, SHOCK: shocks}
        coords = {**(axes or {REGIME: self._form.regimes}), **coords}
        return self.label(paths, name, coords, meaning, **attrs)

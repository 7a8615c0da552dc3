"""An identified posterior, and everything computed from it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Indices, Seed
from creditshocks.compat import write_atomically
from creditshocks.data.arguments import position, whole_number
from creditshocks.data.dates.labels import rows_between, rows_of
from creditshocks.data.sizes import check_size
from creditshocks.dims import COMPONENT, HORIZON, REGIME, RESPONSE, SERIES, SHOCK, TIME
from creditshocks.errors import IdentificationError, SpecificationError
from creditshocks.structural import history, sets
from creditshocks.structural import responses as linear
from creditshocks.structural.counterfactual import without_shocks
from creditshocks.structural.girf import Experiment
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import Labels, Size, select
from creditshocks.structural.results import SERIES_UNITS, labelled, response_attrs, unit_attrs
from creditshocks.structural.rotations import RotationSearch
from creditshocks.structural.schemes import lower_factor
from creditshocks.structural.simulation import Table, check_no_overflow, generator
from creditshocks.structural.summary import check_result


@dataclass(frozen=True, eq=False, repr=False)
class Structural:
    r"""A posterior with one impact matrix for each draw and regime, which all its results share.

    .. math:: y_t = A_1(s_t) y_{t-1} + \dots + A_p(s_t) y_{t-p} + C(s_t) x_t + B(s_t) \varepsilon_t

    ``fit.identify`` makes one. Results keep ``chain`` and ``draw``, and those of a linear model have no ``regime``.

    Attributes
    ----------
    shock_names
        The identified shocks.
    scheme
        How they were identified.
    source_draw
        (chain, draw): the fit's draw behind each draw, under signs or an instrument; otherwise None.
    report
        Acceptance rates and the effective number of draws left. Results carry them in ``attrs``.
    first_stage
        Each instrument's plain and heteroskedasticity-robust F statistic, by regime; None without one.

    References
    ----------
    Kilian and Luetkepohl (2017), Structural Vector Autoregressive Analysis, chapter 4.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> svar = fit.identify(cs.Cholesky())
    >>> svar.irf(horizon=8, shocks="rate", size=("rate", 0.25)).dims
    ('chain', 'draw', 'horizon', 'response', 'shock')
    """

    reduced: ReducedForm
    # (chain, draw, regime, equation, shock), always square: unidentified shocks follow the named ones.
    matrix: Array
    shock_names: tuple[str, ...]
    scheme: str
    orthogonal: bool = True
    source_draw: Indices | None = None
    report: Mapping[str, float] = field(default_factory=dict)
    first_stage: pd.DataFrame | None = None
    search: RotationSearch | None = None

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the series."""
        return self.reduced.sample.series

    @property
    def impact(self) -> xr.DataArray:
        """(regime, response, shock): the effect of a one-standard-deviation shock within its period."""
        coords = {REGIME: self.reduced.regimes, RESPONSE: self.series, SHOCK: self.shock_names}
        units = response_attrs(self.reduced.sample, self.series, ())
        return self.label(self._columns.copy(), "impact", coords, size="1 standard deviation", **units)

    def irf(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        size: Size = 1.0,
    ) -> xr.DataArray:
        """(regime, horizon, response, shock): impulse responses while the economy stays in each regime.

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
            on that series, in each draw and regime; or a dict from shocks to pairs. A shock named after a series needs
            only the number: ``{"rate": 0.25}``.
        """
        horizon = whole_number(horizon, "horizon", minimum=0)
        columns, names = self._select_shocks(shocks)
        sizes, words = self._sizes(size, columns, names)
        self._check_size(horizon, len(names))
        paths = linear.responses(self.reduced.lag_coefs, columns * sizes[..., None, :], horizon)
        return self._by_horizon(paths, "irf", cumulative, responses, names, size=words)

    def girf(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        size: Size = 1.0,
        regimes: Labels = None,
        dates: Any = None,
        paths: int = 100,
        probabilities: bool = False,
        shock_is: str = "added",
        exog: Table | None = None,
        outside: Table | None = None,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        r"""(regime or time, horizon, response, shock): responses in which regimes go on switching.

        .. math:: E[y_{t+h} \mid \text{history}, \text{shock}] - E[y_{t+h} \mid \text{history}]

        Both expectations are simulated for each draw, on the same random numbers (Koop, Pesaran and Potter 1996).
        The first four arguments are those of :meth:`irf`.

        Parameters
        ----------
        size
            As in :meth:`irf`. Here neither size nor sign is a mere scaling.
        regimes
            The regimes that hold on impact; all by default. Each averages over the histories of its own dates.
        dates
            One or more dates of impact instead, each with its own history and regime.
        paths
            Simulated paths for each draw and start, rounded up to an even number.
        probabilities
            Add a response ``"P(name)"`` for each regime: the change in its probability or weight.
        shock_is
            ``"added"`` puts the shock on top of the one that the baseline draws. ``"fixed"`` sets it to ``size``,
            which also removes its variance on impact.
        exog, outside
            Paths past the sample, as in ``forecast``. Without them, dates whose horizon needs them are left out of a
            regime's histories, and ``attrs["histories"]`` gives those that remain.
        """
        reduced, index, rng = self.reduced, self.reduced.sample.index, generator(random_seed)
        horizon, pairs = whole_number(horizon, "horizon", minimum=0), (whole_number(paths, "paths") + 1) // 2
        fixed = position(shock_is, ("added", "fixed"), "shock_is") == 1
        columns, names = self._select_shocks(shocks)
        sizes, words = self._sizes(size, columns, names)
        select(responses, self.series, "responses")
        self._check_size(horizon, len(names))
        check_size((pairs, horizon + 1, len(self.series)), "Use fewer `paths`", what="The paths of one draw")
        check_size((*self.matrix.shape[:3], pairs), "Use fewer `paths`", what="The paths' histories")
        if reduced.regimes is None and (regimes is not None or probabilities):
            raise SpecificationError("A linear model has no regimes. Leave out `regimes` and `probabilities`.")
        if dates is None:
            chosen = select(regimes, reduced.regimes or ("",), "regimes")
            experiment = Experiment(reduced, horizon, None, exog, outside)
            starts = experiment.from_regimes(chosen, pairs, rng)
            axis: dict[str, Any] = {REGIME: reduced.regimes and [reduced.regimes[regime] for regime in chosen]}
            histories = f"{index[0]} to {index[experiment.reach - 1]}"
        elif regimes is None:
            rows = _date_positions(dates, index)
            shape = (*reduced.shape, len(rows), horizon + 1, len(self.series), len(names))
            check_size(shape, "Name fewer `dates` or `shocks`, or shorten the `horizon`")
            chosen, experiment = None, Experiment(reduced, horizon, rows, exog, outside)
            starts = np.broadcast_to(np.array(rows)[:, None], (*reduced.shape, len(rows), pairs))
            axis, histories = {TIME: reduced.sample.time[rows]}, ", ".join(map(str, index[rows]))
        else:
            raise SpecificationError("Start from `regimes` or from `dates`, not from both.")
        effects, shift = experiment.run(starts, chosen, columns, sizes, fixed, rng)
        check_no_overflow(effects, "responses")
        attrs = {"size": words, "paths": 2 * pairs, "histories": histories, "shock_is": shock_is}
        result = self._by_horizon(effects, "girf", cumulative, responses, names, axis, **attrs)
        if not probabilities:
            return result
        labels = [f"P({regime})" for regime in reduced.regimes or ()]
        chances = self.label(shift, "girf", {**axis, HORIZON: np.arange(horizon + 1), RESPONSE: labels, SHOCK: names})
        return xr.concat([result, chances], RESPONSE, coords="minimal", compat="override", join="exact")

    def overall(self, result: xr.DataArray) -> xr.DataArray:
        """A result by regime, averaged with each draw's share of the sample in each regime as weights."""
        result = check_result(result, "result", [REGIME])
        shares = self.label(self.reduced.weights.mean(axis=2), "share", {REGIME: self.reduced.regimes})
        if set(result.get_index(REGIME)) != set(self.reduced.regimes or ()):
            raise SpecificationError(f"`result` must hold each regime of this model, {self.reduced.regimes}.")
        if any(result.sizes.get(dim) != length for dim, length in shares.sizes.items()):
            raise SpecificationError("`result` must hold every draw of this identification.")
        return (result * shares).sum(REGIME, skipna=False).rename(result.name).assign_attrs(result.attrs)

    def fevd(
        self, horizon: int = 20, cumulative: bool | Labels = False, shocks: Labels = None, responses: Labels = None
    ) -> xr.DataArray:
        r"""(regime, horizon, response, shock): each shock's share of the forecast error variance, within each regime.

        .. math:: \sum_{l=0}^h (e_i' \Psi_l b_j)^2 \Big/ \sum_{l=0}^h e_i' \Psi_l \Sigma \Psi_l' e_i

        Horizon 0 is the one-step error. Shares add to less than one if some shocks are unidentified, and to anything
        under ``Generalized``. With ``cumulative`` the :math:`\Psi_l` are cumulated, which gives shares in a series'
        level; with ``Generalized`` too, this is the order-invariant decomposition of Kaufmann and Valderrama (2007).
        """
        horizon = whole_number(horizon, "horizon", minimum=0)
        columns, names = self._select_shocks(shocks)
        self._check_size(horizon, len(names) + len(self.series))
        both = np.concatenate([columns, lower_factor(self.reduced.covariance)], axis=-1)
        paths = linear.responses(self.reduced.lag_coefs, both, horizon)
        cumulated = ", ".join(linear.cumulate(paths, cumulative, self.series, self.reduced.sample))
        shares = linear.variance_shares(paths[..., : len(names)], paths[..., len(names) :])
        attrs = {"units": "share of forecast error variance", "cumulated": cumulated or "none"}
        return self._by_horizon(shares, "fevd", False, responses, names, **attrs)

    def shocks(self) -> xr.DataArray:
        """(time, shock): the identified shocks in standard deviations, each under its date's regime."""
        coords = {TIME: self.reduced.sample.time, SHOCK: self.shock_names}
        values = self._all_shocks[..., : len(self.shock_names)].copy()
        return self.label(values, "shocks", coords, units="standard deviations")

    def historical_decomposition(self, responses: Labels = None) -> xr.DataArray:
        """(time, response, component): parts that add up to the data in every draw.

        The components are each shock, the ``"remainder"`` of any unidentified shocks, the ``"initial conditions"``
        and each exogenous term; the coordinate ``kind`` tells them apart. Each date uses the coefficients of the
        regime that held then. ``responses`` keeps only the named series, which saves memory.
        """
        self._require_orthogonal("a historical decomposition")
        rows = select(responses, self.series, "responses")
        names, kinds = history.component_names(self.reduced, self.shock_names)
        check_size((*self.reduced.weights.shape[:3], len(rows), len(names)), "Name the `responses`")
        parts = history.decompose(self.reduced, self._columns, self._all_shocks[..., : len(self.shock_names)], rows)
        coords = {TIME: self.reduced.sample.time, RESPONSE: [self.series[row] for row in rows], COMPONENT: names}
        units = unit_attrs(self.reduced.sample)
        return self.label(parts, "historical_decomposition", coords, **units).assign_coords(kind=(COMPONENT, kinds))

    def counterfactual(
        self, without: Labels, *, start: Any = None, end: Any = None, switch: bool = True, random_seed: Seed = None
    ) -> xr.DataArray:
        """(time, series): the sample had the shocks ``without`` been zero from ``start`` to ``end``.

        With ``switch`` the altered series pick the regimes anew, where the model lets them; a mixture then uses
        ``random_seed``. Otherwise each date keeps its regime, and the result is the data less those shocks' parts.
        """
        self._require_orthogonal("a counterfactual")
        sample = self.reduced.sample
        rows = rows_between(start, end, sample.index)
        columns = select(without, self.shock_names, "without")
        off = np.zeros(sample.observed.shape, dtype=bool)
        off[rows.start : rows.stop, columns] = True
        identified, rng = len(self.shock_names), generator(random_seed)
        paths = without_shocks(self.reduced, self.matrix, self._all_shocks, off, identified, switch, rng)
        names = ", ".join(self.shock_names[column] for column in columns)
        return self.label(
            paths, "counterfactual", {TIME: sample.time, SERIES: self.series}, without=names, **unit_attrs(sample)
        )

    def median_target(self, horizon: int = 20) -> "Structural":
        """The one draw whose responses up to ``horizon`` lie nearest to the pointwise medians (Fry and Pagan 2011).

        Medians mix different models. This is a single one, so its shocks are orthogonal and its shares add up.
        """
        self._check_size(horizon := whole_number(horizon, "horizon", minimum=0), len(self.shock_names))
        paths = linear.responses(self.reduced.lag_coefs, self._columns, horizon)
        chain, draw = sets.closest_to_median(paths)
        pick = np.ix_([chain], [draw])
        source = np.array([[draw]]) if self.source_draw is None else self.source_draw[pick]
        changes: dict[str, Any] = {"source_draw": source, "report": {"source_chain": chain}, "search": None}
        reduced, scheme = self.reduced.one_draw(chain, draw), f"median target of {self.scheme}"
        return replace(self, reduced=reduced, matrix=self.matrix[pick], scheme=scheme, **changes)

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
        """(regime, bound, horizon, response, shock): the least and greatest response that the ``Signs`` allow.

        These do not depend on the uniform prior over rotations, as the bands do (Giacomini and Kitagawa 2021). They
        are the extremes over ``rotations`` tries that meet the signs, so they lie a little inside the true bounds.
        ``draws`` evenly spaced draws of each chain are used. Shocks are one standard deviation.
        """
        if self.search is None or self.source_draw is None:
            raise IdentificationError("Only a posterior identified by `Signs` has an identified set to bound.")
        horizon, count = whole_number(horizon, "horizon", minimum=0), whole_number(rotations, "rotations")
        (chains, length), rng = self.reduced.shape, generator(random_seed)
        kept = np.unique(np.linspace(0, length - 1, min(whole_number(draws, "draws"), length)).astype(int))
        columns, rows = (
            np.array(select(shocks, self.shock_names, "shocks")),
            select(responses, self.series, "responses"),
        )
        factor = lower_factor(self.reduced.covariance[:, kept])
        check_size((*factor.shape, horizon + 1), "Shorten the `horizon`, or use fewer `draws`")
        check_size((count, *factor.shape[2:]), "Use fewer `rotations`", what="The rotations of one draw")
        paths = linear.responses(self.reduced.lag_coefs[:, kept], factor, horizon)
        summed = linear.cumulate(paths, cumulative, self.series, self.reduced.sample)
        known, sources = np.linalg.solve(factor, self.matrix[:, kept]), self.source_draw[:, kept]
        flat = sources + length * np.arange(chains)[:, None]
        bounds = [
            sets.extreme_responses(self.search, flat.item(i), paths[i][:, :, rows], known[i], columns, count, rng)
            for i in np.ndindex(flat.shape)
        ]
        coords: dict[str, Any] = {
            REGIME: self.reduced.regimes,
            sets.BOUND: sets.BOUNDS,
            HORIZON: np.arange(horizon + 1),
        }
        coords |= {RESPONSE: [self.series[row] for row in rows], SHOCK: [self.shock_names[j] for j in columns]}
        attrs = {"units": SERIES_UNITS, **self._attrs, "cumulated": ", ".join(summed) or "none", "rotations": count}
        attrs |= response_attrs(self.reduced.sample, self.series, summed)
        values = np.reshape(bounds, (*flat.shape, *bounds[0].shape))
        return labelled(values, "identified_set", coords, attrs, sources).assign_coords(draw=kept)

    def to_dataset(self, horizon: int = 20, *, history: bool = False) -> xr.Dataset:
        """The impact, responses, variance shares and shocks, and with ``history`` the historical decomposition."""
        results = [self.impact, self.irf(horizon), self.fevd(horizon), self.shocks()]
        results += [self.historical_decomposition()] if history else []
        return xr.Dataset({result.name: result for result in results}, attrs=self._attrs)

    def to_netcdf(self, path: str | os.PathLike[str], horizon: int = 20, *, history: bool = False) -> Path:
        """Write :meth:`to_dataset` atomically, for ``xarray.open_dataset`` or any other netCDF reader."""
        dataset = self.to_dataset(horizon, history=history)
        return write_atomically(path, lambda temporary: dataset.to_netcdf(temporary, engine="h5netcdf"))

    def label(self, values: Array, name: str, coords: Mapping[str, Any], **attrs: Any) -> xr.DataArray:
        """Label draws derived from this posterior, as a result that records its scheme.

        :meta private:
        """
        return labelled(values, name, coords, {"units": SERIES_UNITS, **self._attrs, **attrs}, self.source_draw)

    def __repr__(self) -> str:
        chains, draws = self.reduced.shape
        lines = [f"Structural: {self.scheme}", f"  shocks: {', '.join(self.shock_names)}"]
        if len(self.shock_names) < len(self.series):
            lines[-1] += f" ({len(self.series) - len(self.shock_names)} more unidentified)"
        lines.append(f"  series: {', '.join(self.series)}")
        if self.reduced.regimes is not None:
            lines.append(f"  regimes: {', '.join(self.reduced.regimes)}")
        lines.append(f"  draws: {chains} x {draws}")
        lines += [f"  {name.replace('_', ' ')}: {_figure(value)}" for name, value in self.report.items()]
        if self.first_stage is not None:
            lines += ["  first stage:", *(f"    {line}" for line in self.first_stage.round(1).to_string().split("\n"))]
        return "\n".join(lines)

    @property
    def _attrs(self) -> dict[str, Any]:
        return {"scheme": self.scheme, "frequency": self.reduced.sample.index.freqstr, **self.report}

    @property
    def _columns(self) -> Array:
        return self.matrix[..., : len(self.shock_names)]

    @property
    def _deviation(self) -> Array:
        return np.sqrt(np.einsum("...ii->...i", self.reduced.covariance))

    @cached_property
    def _all_shocks(self) -> Array:
        if self.orthogonal:
            return history.structural_shocks(self.reduced, self.matrix)
        return self.reduced.residuals / (self.reduced.weights @ self._deviation)

    def _require_orthogonal(self, what: str) -> None:
        if not self.orthogonal:
            raise IdentificationError(
                f"Generalized shocks are correlated, so they do not give {what}. Use `cs.Cholesky()` or another scheme."
            )

    def _check_size(self, horizon: int, shocks: int) -> None:
        shape = (*self.matrix.shape[:3], horizon + 1, len(self.series), shocks)
        check_size(shape, "Shorten the `horizon`, or name fewer `shocks`")

    def _select_shocks(self, shocks: Labels) -> tuple[Array, list[str]]:
        columns = select(shocks, self.shock_names, "shocks")
        return self.matrix[..., columns], [self.shock_names[column] for column in columns]

    def _sizes(self, size: Size, columns: Array, names: list[str]) -> tuple[Array, str]:
        return linear.shock_sizes(size, columns, self._deviation, self.series, names)

    def _by_horizon(
        self,
        paths: Array,
        name: str,
        cumulative: bool | Labels,
        responses: Labels,
        shocks: list[str],
        axis: Mapping[str, Any] | None = None,
        /,
        **attrs: Any,
    ) -> xr.DataArray:
        summed = linear.cumulate(paths, cumulative, self.series, self.reduced.sample)
        units = {} if "units" in attrs else response_attrs(self.reduced.sample, self.series, summed)
        rows = select(responses, self.series, "responses")
        coords = {
            **(axis or {REGIME: self.reduced.regimes}),
            HORIZON: np.arange(paths.shape[-3]),
            RESPONSE: [self.series[row] for row in rows],
            SHOCK: shocks,
        }
        kept = paths if responses is None else paths[..., rows, :]
        return self.label(kept, name, coords, **{"cumulated": ", ".join(summed) or "none", **units, **attrs})


def _date_positions(dates: Any, index: pd.PeriodIndex) -> list[int]:
    labels = dates if pd.api.types.is_list_like(dates) else [dates]
    rows = [row for label in labels for row in rows_of(label, index, "dates")]
    if not rows or len(set(rows)) < len(rows):
        raise SpecificationError("`dates` must list at least one date, and none twice.")
    return rows


def _figure(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"

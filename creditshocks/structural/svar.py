"""An identified posterior of one economy, and the results in which its regimes switch."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Date, Indices, Seed
from creditshocks.data.arguments import generator, position, whole_number
from creditshocks.data.dates.labels import listed_rows
from creditshocks.data.sizes import check_size
from creditshocks.data.units import Unit
from creditshocks.dims import HORIZON, REGIME, RESPONSE, SHOCK, TIME
from creditshocks.errors import IdentificationWarning, SpecificationError
from creditshocks.moved import formerly
from creditshocks.structural import history
from creditshocks.structural.counterfactual import switch_again, turn_unidentified
from creditshocks.structural.form import Pick
from creditshocks.structural.girf import Experiment
from creditshocks.structural.identification.rotations import RotationSearch
from creditshocks.structural.identified import Identified
from creditshocks.structural.meaning import Meaning, ShockSize
from creditshocks.structural.narrowing import PriorRole
from creditshocks.structural.origin import Origin
from creditshocks.structural.reduced_form import ReducedForm, Slice
from creditshocks.structural.responses import Labels, Size, cumulate, select, shock_sizes
from creditshocks.structural.responses import responses as impulse_responses
from creditshocks.structural.results import check_result, described, meaning_of
from creditshocks.structural.simulation import Table, check_no_overflow
from creditshocks.structural.transmission import Transmission, prior_role


@formerly(statistics="report")
@dataclass(frozen=True, eq=False, repr=False)
class Structural(Identified):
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
    statistics
        Acceptance rates and the effective number of draws left. Results carry them in ``attrs``.
    first_stage
        Each instrument's plain and heteroskedasticity-robust F statistic, by regime; None without one.
    strength
        Under ``Heteroskedastic``, how well the variances identify each shock; otherwise None.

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
    statistics: Mapping[str, float] = field(default_factory=dict)
    first_stage: pd.DataFrame | None = None
    search: RotationSearch | None = None
    strength: pd.DataFrame | None = None
    relevances: Array | None = None
    origin: Origin | None = None

    def girf(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        size: Size = 1.0,
        regimes: Labels = None,
        dates: Date | Sequence[Date] | None = None,
        paths: int = 100,
        probabilities: bool = False,
        volatility: bool = False,
        shock_is: str = "added",
        exog: Table | None = None,
        outside: Table | None = None,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        r"""Generalised impulse responses (regime or time, horizon, response, shock), in which the regime can change.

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
        volatility
            Add a response ``"sd(name)"`` for each of ``responses``: the change, in percent, in the standard deviation
            of that date's error. It shows a shock widening the fan, through the regime or the ``covariates`` of a
            volatility.
        shock_is
            ``"added"`` puts the shock on top of the one that the baseline draws. ``"fixed"`` sets it to ``size``,
            which also removes its variance on impact.
        exog, outside
            Paths past the sample, as in ``forecast``. Without them, dates whose horizon needs them are left out of a
            regime's histories, and ``attrs["histories"]`` gives those that remain.
        """
        reduced, index, rng = self.reduced, self.reduced.sample.index, generator(random_seed)
        horizon, columns, kept, summed = self._request(horizon, cumulative, shocks, responses, None)
        pairs, names = (whole_number(paths, "paths") + 1) // 2, [self.shock_names[j] for j in columns]
        position(shock_is, ("added", "fixed"), "shock_is")
        fixed = shock_is == "fixed"
        sizes, asked = self._sizes(size, self.matrix[..., columns], columns)
        reduced.check_size((*reduced.regime_axis, horizon + 1, len(self.series), len(names)), "Shorten the `horizon`")
        check_size((pairs, horizon + 1, len(self.series)), "Use fewer `paths`", what="The paths of one draw")
        check_size((*self.matrix.shape[:3], pairs), "Use fewer `paths`", what="The paths' histories")
        if reduced.regimes is None and (regimes is not None or probabilities):
            raise SpecificationError("A linear model has no regimes. Leave out `regimes` and `probabilities`.")
        if dates is None:
            chosen = select(regimes, reduced.regimes or ("",), "regimes")
            experiment = Experiment(reduced, horizon, None, exog, outside)
            starts = experiment.from_regimes(chosen, pairs, rng)
            axis: dict[str, object] = {REGIME: reduced.regimes and [reduced.regimes[regime] for regime in chosen]}
            histories = f"{index[0]} to {index[experiment.reach - 1]}"
        elif regimes is None:
            rows = listed_rows(dates, index, "dates")
            shape = (*reduced.shape, len(rows), horizon + 1, len(self.series), len(names))
            check_size(shape, "Name fewer `dates` or `shocks`, or shorten the `horizon`")
            chosen, experiment = None, Experiment(reduced, horizon, rows, exog, outside)
            starts = np.broadcast_to(np.array(rows)[:, None], (*reduced.shape, len(rows), pairs))
            axis, histories = {TIME: reduced.sample.time[rows]}, ", ".join(map(str, index[rows]))
        else:
            raise SpecificationError("Start from `regimes` or from `dates`, not from both.")
        effects, shift, widening = experiment.run(
            starts, chosen, self.matrix[..., columns], sizes, fixed, rng, bool(volatility)
        )
        check_no_overflow(effects, "responses")
        attrs = {"paths": 2 * pairs, "histories": histories, "shock_is": shock_is}
        effects = cumulate(effects, summed, self.series, reduced.sample)[..., kept, :]
        labels = [self.series[row] for row in kept]
        meaning = Meaning.of_responses(reduced.sample, labels, summed, asked)
        if reduced.regimes and chosen and len(chosen) > 1:

            def respond(form: ReducedForm, errors: Array) -> Array:
                own, noise = Experiment(form, horizon, None, exog, outside), np.random.default_rng(0)
                with warnings.catch_warnings(action="ignore", category=IdentificationWarning):
                    dates = own.from_regimes(chosen, pairs, noise)
                found = own.run(dates, chosen, errors, np.ones_like(errors[..., 0, :]), False, noise).on_series
                return cumulate(found, summed, self.series, form.sample)[..., kept, :]

            starting = [reduced.regimes[regime] for regime in chosen]
            caused = self.matrix[..., columns] * sizes[..., None, :]
            meaning = replace(
                meaning, prior=prior_role(reduced, Transmission(respond, caused, starting, labels, names))
            )
        if volatility:
            sds = {f"sd({name})": Unit("percent") for name in labels}
            meaning = replace(meaning, series_units={**meaning.series_units, **sds})
            effects, labels = np.concatenate([effects, 100 * widening[..., kept, :]], axis=-2), [*labels, *sds]
        if probabilities:
            chances = {f"P({regime})": Unit("probability") for regime in reduced.regimes or ()}
            meaning = replace(meaning, series_units={**meaning.series_units, **chances})
            effects, labels = np.concatenate([effects, shift], axis=-2), [*labels, *chances]
        coords = {**axis, HORIZON: np.arange(horizon + 1), RESPONSE: labels, SHOCK: names}
        return self.label(effects, "girf", coords, meaning, **attrs)

    def overall(self, result: xr.DataArray) -> xr.DataArray:
        """A result by regime, averaged with each draw's share of the sample in each regime as weights."""
        result = check_result(result, "result", [REGIME])
        shares = self.label(self.reduced.weights.mean(axis=2), "share", {REGIME: self.reduced.regimes}, Meaning())
        if set(result.get_index(REGIME)) != set(self.reduced.regimes or ()):
            raise SpecificationError(f"`result` must hold each regime of this model, {self.reduced.regimes}.")
        if any(result.sizes.get(dim) != length for dim, length in shares.sizes.items()):
            raise SpecificationError("`result` must hold every draw of this identification.")
        average = (result * shares).sum(REGIME, skipna=False).rename(result.name)
        return described(average, meaning_of(result), result.attrs)

    def _prior_role(self) -> PriorRole | None:
        return prior_role(self.reduced)

    def _prior_role_in_irf(
        self, horizon: int, columns: list[int], rows: list[int], summed: list[str], size: Size
    ) -> PriorRole | None:
        # No lag acts on impact.
        if self.reduced.regimes is None or horizon == 0:
            return None
        kept, impact = [self.series[row] for row in rows], self.matrix[..., columns]

        def respond(form: ReducedForm, errors: Array) -> Array:
            return cumulate(impulse_responses(form.lag_coefs, errors, horizon)[..., rows, :], summed, kept, form.sample)

        errors = impact * self._sizes(size, impact, columns)[0][..., None, :]
        shocks = [self.shock_names[j] for j in columns]
        return prior_role(self.reduced, Transmission(respond, errors, self.reduced.regimes, kept, shocks))

    @property
    def _form(self) -> ReducedForm:
        return self.reduced

    @property
    def _all_columns(self) -> list[int]:
        return list(range(self.matrix.shape[-1]))

    @cached_property
    def _all_shocks(self) -> Array:
        if self.orthogonal:
            return history.structural_shocks(self.reduced, self.matrix)
        return np.asarray(self.reduced.residuals / (self.reduced.weights @ np.einsum("...ii->...i", self.matrix)))

    def _errors(self, part: Slice, columns: list[int]) -> Array:
        return part.of(self.matrix)[..., columns]

    def _white(self, part: Slice) -> Array:
        white = np.linalg.solve(part.root, part.of(self.matrix))
        if part.form.regimes:
            rest = white[..., len(self.shock_names) :]
            rest[...] = rest @ turn_unidentified(rest)
        return white if part.form.regimes else white[..., : len(self.shock_names)]

    def _shocks(self, part: Slice, columns: list[int]) -> Array:
        return self._all_shocks[part.at][..., columns]

    @cached_property
    def _deviation(self) -> Array:
        return np.asarray(np.sqrt(np.einsum("...ii->...i", self.reduced.covariance).min(axis=(0, 1, 2))))

    def _sizes(self, size: Size, impact: Array, columns: list[int]) -> tuple[Array, dict[str, ShockSize]]:
        return shock_sizes(size, impact, self._deviation, self.series, [self.shock_names[j] for j in columns])

    def _switched(self, paths: Array, off: Array, rng: np.random.Generator) -> Array:
        return switch_again(self.reduced, paths, self.matrix, self._all_shocks, off, len(self.shock_names), rng)

    def _picked(self, pick: Pick, **statistics: float) -> Self:
        source = np.indices(self.reduced.shape)[1] if self.source_draw is None else self.source_draw
        return replace(
            self,
            reduced=self.reduced.picked(pick),
            matrix=self.matrix[pick],
            source_draw=source[pick],
            relevances=None if self.relevances is None else self.relevances[pick],
            statistics=statistics or self.statistics,
        )

    def _described(self) -> list[str]:
        shocks = f"shocks: {', '.join(self.shock_names)}"
        if (unidentified := len(self.series) - len(self.shock_names)) > 0:
            shocks += f" ({unidentified} more unidentified)"
        lines = [shocks, f"series: {', '.join(self.series)}"]
        if self.reduced.regimes:
            lines.append(f"regimes: {', '.join(self.reduced.regimes)}")
        return lines

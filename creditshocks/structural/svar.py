"""An identified posterior of one economy, and the results in which its regimes switch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Date, Indices, Seed
from creditshocks.data.arguments import generator, whole_number
from creditshocks.dims import REGIME
from creditshocks.errors import SpecificationError
from creditshocks.moved import formerly
from creditshocks.structural import history
from creditshocks.structural.counterfactual import switch_again, turn_unidentified
from creditshocks.structural.form import Pick
from creditshocks.structural.generalised import Request, generalised_responses
from creditshocks.structural.identification.rotations import RotationSearch
from creditshocks.structural.identified import Identified
from creditshocks.structural.meaning import Meaning, ShockSize
from creditshocks.structural.narrowing import PriorRole
from creditshocks.structural.origin import Origin
from creditshocks.structural.reduced_form import ReducedForm, Slice
from creditshocks.structural.responses import Labels, Size, Sizes, cumulate, shock_sizes
from creditshocks.structural.responses import responses as impulse_responses
from creditshocks.structural.results import check_result, described, meaning_of
from creditshocks.structural.simulation import Table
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
        size: Sizes = 1.0,
        regimes: Labels = None,
        dates: Date | Sequence[Date] | None = None,
        paths: int = 100,
        probabilities: bool = False,
        volatility: bool = False,
        split: bool = False,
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
            As in :meth:`irf`. Here neither size nor sign is a mere scaling, so it also takes several, as in ``[1, -1]``
            or ``("spread", [-0.25, 0.25, 1])``. They add the dimension ``size``, which ``cs.plot_by_size`` draws.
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
        split
            Add the dimension ``component``, with two parts that add up to the response. "within regimes" is the
            response if every date keeps the regime that it would have had without the shock. "switching" is the rest.
        shock_is
            ``"added"`` puts the shock on top of the one that the baseline draws. ``"fixed"`` sets it to ``size``,
            which also removes its variance on impact.
        exog, outside
            Paths past the sample, as in ``forecast``. Without them, dates whose horizon needs them are left out of a
            regime's histories, and ``attrs["histories"]`` gives those that remain.
        """
        horizon, columns, rows, summed = self._request(horizon, cumulative, shocks, responses, None)
        request = Request(
            horizon=horizon,
            columns=columns,
            rows=rows,
            summed=summed,
            size=size,
            pairs=(whole_number(paths, "paths") + 1) // 2,
            probabilities=bool(probabilities),
            volatility=bool(volatility),
            split=bool(split),
            shock_is=shock_is,
            exog=exog,
            outside=outside,
        )
        return generalised_responses(self, request, regimes, dates, generator(random_seed))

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

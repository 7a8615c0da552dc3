"""The bank credit conditions index of Dalal, Dias and Uysal (2025)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, DateSpan, Seed
from creditshocks.data import checks, transforms
from creditshocks.data.arguments import generator, position, whole_number
from creditshocks.data.dates.calendar import time_coordinate
from creditshocks.data.sizes import check_size
from creditshocks.dims import COMPONENT, RESPONSE, SAMPLE, SHOCK, TIME
from creditshocks.errors import SpecificationError
from creditshocks.moved import formerly
from creditshocks.structural.future.forecast import LONGEST_HORIZON, futures, requested
from creditshocks.structural.history import by_shock, effects
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.results import described, meaning_of, new_result
from creditshocks.structural.simulation import Table
from creditshocks.structural.summary import pooled
from creditshocks.structural.svar import Structural
from creditshocks.structural.tables import Bands, Summary, band_columns
from creditshocks.studies.local_projections import project

INDEX = "index"


@dataclass(frozen=True, eq=False, repr=False)
class CreditConditions:
    """Credit growth due to policy and credit supply shocks. :func:`credit_conditions` makes one.

    Attributes
    ----------
    parts
        (chain, draw, time, component): each shock's contribution to credit growth.
    """

    svar: Structural
    credit: str
    rate: str
    policy: str
    supply: str
    parts: xr.DataArray

    @cached_property
    def index(self) -> xr.DataArray:
        """The index (chain, draw, time), which is the sum of both parts. Above zero, conditions are loose."""
        total = self.parts.sum(COMPONENT, skipna=False).rename("credit_conditions")
        return described(total, meaning_of(self.parts), self.parts.attrs)

    @property
    def supply_only(self) -> xr.DataArray:
        """The index (chain, draw, time) without policy shocks."""
        return self.parts.sel({COMPONENT: self.supply}, drop=True).rename("supply_conditions")

    @formerly(bands="prob")
    def table(self, bands: Bands = 0.68) -> Summary:
        """A table by date of the index's mean, its band, its probability of being below zero, and its parts' means."""
        draws = pooled(self.index, TIME)
        columns = {INDEX: draws.mean(axis=0), **band_columns(draws, bands), "prob_tight": (draws < 0).mean(axis=0)}
        columns["policy"], columns["supply"] = self.parts.mean(SAMPLE).to_numpy().T
        return Summary.of(columns, self.svar.reduced.sample.index, bands)

    @formerly(horizon="steps")
    def projection(
        self,
        horizon: int = 8,
        last: int = 4,
        *,
        exog: Table | None = None,
        outside: Table | None = None,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """The credit growth (time, component) that is still to come from the shocks of the ``last`` few periods.

        ``cs.plot_history`` draws it. A regime model simulates the future regimes, and uses the other arguments as
        ``forecast`` does.
        """
        reduced, sample = self.svar.reduced, self.svar.reduced.sample
        steps, last = whole_number(horizon, "horizon"), whole_number(last, "last")
        if last > len(sample.index):
            raise SpecificationError(f"`last` is {last}, but the sample has only {len(sample.index)} periods.")
        check_size((*reduced.shape, steps, 2 * len(sample.series)), "Shorten the `horizon` (once called `steps`)")
        whole_number(steps, "horizon", most=LONGEST_HORIZON)
        ahead = np.ones((*reduced.shape, steps, 1))
        if reduced.coefs.shape[2] > 1:
            request, rng = requested(reduced, steps, 1, None, exog, outside, None), generator(random_seed)
            ahead = futures(reduced, reduced.future_volatility(steps, rng), request, rng, lambda found: found.weights)
        names = [self.policy, self.supply]
        shocks = self.svar.shocks().sel({SHOCK: names}).to_numpy()[:, :, -last:]
        shocks = np.pad(shocks, [(0, 0), (0, 0), (0, steps), (0, 0)])
        columns = self.svar.matrix[..., [self.svar.shock_names.index(name) for name in names]]
        weights = np.concatenate([reduced.weights[:, :, -last:], ahead], axis=2)
        row = sample.series.index(self.credit)
        paths = reduced.collect(
            lambda part: effects(part, by_shock(part.of(columns), shocks[part.at]), weights[part.at])[:, last:, row]
        )
        moved = Meaning.of_responses(sample, [self.credit])
        coords = {TIME: time_coordinate(sample.future_index(steps)), COMPONENT: names}
        result = self.svar.label(paths, "projection", coords, moved, shocks_since=str(sample.index[-last]))
        return result.assign_coords({RESPONSE: self.credit})

    def offsetting_rate(self, horizon: int = 20) -> xr.DataArray:
        """The policy surprise (regime, horizon) that cancels a supply shock's effect on the level of credit.

        It is the rate's rise on impact, in the rate's units, against a supply shock of one standard deviation. Where
        policy has barely moved credit yet, the ratio is huge and of either sign, so read medians at later horizons.
        """
        supply = self.svar.irf(horizon, cumulative=True, shocks=self.supply, responses=self.credit)
        policy = self.svar.irf(
            horizon, cumulative=True, shocks=self.policy, responses=self.credit, size=(self.rate, 1.0)
        )
        supply = supply.squeeze([SHOCK, RESPONSE], drop=True)
        rise = -supply / policy.squeeze([SHOCK, RESPONSE], drop=True)
        meaning, index = Meaning(unit=f"those of {self.rate}"), self.svar.reduced.sample.index
        return new_result(rise.rename("offsetting_rate"), meaning, index, **self.svar._attrs)

    def local_projections(
        self,
        outcomes: Table,
        *,
        horizons: Iterable[int] | int = (0, 3, 7),
        lags: int = 4,
        controls: Table | None = None,
        dummies: Iterable[DateSpan] = (),
        outliers: Iterable[DateSpan] = (),
        hac_lags: int | None = None,
        log: bool = True,
    ) -> pd.DataFrame:
        r"""Local projections of each outcome on the index, and then on its two parts together.

        .. math:: \ln Y_{t+h} - \ln Y_{t-1} = \alpha + \beta X_t + \gamma' \text{controls}_t + e_t

        Parameters
        ----------
        outcomes
            Series in levels. With ``log`` their changes are 100 times log differences.
        horizons, lags
            The :math:`h`, and how many lags of the outcome's growth and of the controls enter.
        controls
            The default is the change in the policy rate.
        dummies
            Dates or (first, last) pairs, each a dummy on :math:`t`.
        outliers
            The same, but one whenever :math:`t` to :math:`t + h` includes such a date.
        hac_lags
            The Newey-West bandwidth. The default is the larger of :math:`h + 1` and :math:`4 (T / 100)^{2/9}`.

        Returns
        -------
        DataFrame
            The regression is run on every draw of the index. ``coefficient`` is the mean, ``hac_error`` the typical
            Newey-West error, and ``std_error`` and ``t`` add the spread over draws. ``coefficient_at_mean``,
            ``t_at_mean`` and ``r_squared`` treat the posterior mean index as data, as the paper does.
        """
        sample = self.svar.reduced.sample
        levels = checks.as_table(outcomes, "outcomes")
        others = sample.known[[self.rate]].diff() if controls is None else checks.as_table(controls, "controls")
        steps = [whole_number(h, "horizons", 0) for h in (horizons if isinstance(horizons, Iterable) else [horizons])]
        if not steps:
            raise SpecificationError("`horizons` is empty.")
        parts = pooled(self.parts, TIME, COMPONENT)
        draws: dict[tuple[str, ...], Array] = {(INDEX,): parts.sum(axis=-1, keepdims=True), ("policy", "supply"): parts}
        return project(
            draws,
            sample.index,
            transforms.log(levels) if log else levels,
            others,
            steps,
            whole_number(lags, "lags", 0),
            _spans(dummies),
            _spans(outliers),
            None if hac_lags is None else whole_number(hac_lags, "hac_lags", 0),
        )

    def __repr__(self) -> str:
        heading = f"CreditConditions: {self.credit} due to the shocks {self.policy} and {self.supply} (68% band)"
        return f"{heading}\n{self.table().tail(4).round(2)}"


def _spans(spans: Iterable[DateSpan]) -> list[DateSpan]:
    if isinstance(spans, Mapping):
        return list(spans.values())
    return list(spans) if pd.api.types.is_list_like(spans) else [cast(DateSpan, spans)]


def credit_conditions(
    svar: Structural, *, credit: str = "credit", rate: str = "rate", policy: str = "policy", supply: str = "supply"
) -> CreditConditions:
    r"""An index of bank credit conditions: the credit growth that policy and credit supply shocks have caused.

    .. math:: X_t = \sum_{s \le t} \theta^{policy}_{t-s} \varepsilon^{policy}_s
              + \theta^{supply}_{t-s} \varepsilon^{supply}_s

    It is credit growth less what it would have been without those two shocks, with each date's regime held as it was.
    So it leaves out demand, which surveys of lending standards also pick up.

    Parameters
    ----------
    svar
        An identified fit.
    credit, rate
        The series of credit growth and of the policy rate.
    policy, supply
        The two shocks.

    References
    ----------
    Dalal, Dias and Uysal (2025), From bank lending standards to bank credit conditions, FEDS 2025-055.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> conditions = cs.credit_conditions(fit.identify(), credit="gdp", policy="rate", supply="spread")
    >>> bool(conditions.table().loc["2009Q1", "upper"] < 0)
    True
    """
    if not isinstance(svar, Structural):
        raise SpecificationError(f"`svar` must come from `fit.identify(...)`, not be a {type(svar).__name__}.")
    position(credit, svar.series, "credit")
    position(rate, svar.series, "rate")
    if position(policy, svar.shock_names, "policy") == position(supply, svar.shock_names, "supply"):
        raise SpecificationError(f"`policy` and `supply` are both {policy!r}. Name two different shocks.")
    history = svar.historical_decomposition(credit).squeeze(RESPONSE).drop_vars("kind")
    return CreditConditions(svar, credit, rate, policy, supply, history.sel({COMPONENT: [policy, supply]}))

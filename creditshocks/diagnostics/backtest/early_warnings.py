"""Simple early warnings, for `cs.backtest_regimes` to score beside the models."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Vector
from creditshocks.data import checks
from creditshocks.data.arguments import as_label
from creditshocks.data.text import first_few, quoted
from creditshocks.data.transforms import credit_gap
from creditshocks.errors import DataError
from creditshocks.lazy import optimize, special

# The standard deviation of a weak normal prior on a logit's coefficients, which keeps them finite without events.
_LOGIT_SD = 10.0


class Outcomes(NamedTuple):
    """``values`` (date, country, horizon) are 1 if the regime came within the horizon, and 0 if it did not.

    They are NaN if that is unknown, and if the regime held or may have held on the date itself.
    """

    dates: pd.PeriodIndex
    countries: list[str]
    horizons: list[int]
    values: Array

    @classmethod
    def of(cls, holds: pd.DataFrame, horizons: list[int]) -> "Outcomes":
        """``holds`` (date, country) is 1 where the regime held, 0 where it did not, and NaN where that is unknown."""
        each = []
        for horizon in horizons:
            ahead = np.array([holds.shift(-step).to_numpy() for step in range(1, horizon + 1)])
            came = np.where((ahead == 1).any(axis=0), 1.0, ahead.max(axis=0))
            # At the end of a sample only the events would be known so soon, which would overstate their share.
            is_over = holds.notna()[::-1].cummax()[::-1].shift(-horizon, fill_value=False)
            each.append(np.where((holds == 0) & is_over, came, np.nan))
        return cls(holds.index, list(holds.columns), horizons, np.stack(each, axis=-1))


class EarlyWarning(ABC):
    """A rule that is fitted, on each date, to all countries' outcomes that were known by then."""

    @abstractmethod
    def _signal(self, outcomes: Outcomes) -> Array:
        """(date, country): what it goes by."""

    @abstractmethod
    def _predict(self, signal: Vector, came: Vector, today: Vector) -> Vector:
        """The probabilities at ``today``'s signals, from past ones and what ``came`` of them."""

    def probabilities(self, outcomes: Outcomes, origins: pd.PeriodIndex, window: int | None) -> Array:
        """(origin, country, horizon).

        :meta private:
        """
        signal, found = self._signal(outcomes), np.empty((len(origins), *outcomes.values.shape[1:]))
        for own, now in zip(found, outcomes.dates.get_indexer(origins), strict=True):
            for place, horizon in enumerate(outcomes.horizons):
                rows = slice(max(now + 1 - (window or now + 1), 0), max(now + 1 - horizon, 0))
                past, came = signal[rows], outcomes.values[rows, :, place]
                known = np.isfinite(past) & np.isfinite(came)
                own[:, place] = self._predict(past[known], came[known], signal[now])
        return found


class BaseRate(EarlyWarning):
    """The share of earlier dates that the regime followed, with half an event added."""

    def _signal(self, outcomes: Outcomes) -> Array:
        return np.zeros(outcomes.values.shape[:2])

    def _predict(self, signal: Vector, came: Vector, today: Vector) -> Vector:
        return np.full(len(today), (came.sum() + 0.5) / (len(came) + 1))


class CreditGap(EarlyWarning):
    """A logit on the credit-to-GDP gap, for ``cs.backtest_regimes``. All countries share its two coefficients.

    The gap is that of ``cs.transforms.credit_gap``, which is one-sided and starts after ten years of data.

    Parameters
    ----------
    credit_to_gdp : Series, or dict of them by country
        The ratio in percent, from as early as it is known.

    References
    ----------
    Drehmann and Juselius (2014), Evaluating early warning indicators of banking crises, International Journal of
    Forecasting 30.

    Examples
    --------
    >>> ratio = pd.Series(np.linspace(80, 120, 60) ** 1.1, pd.period_range("1995Q1", periods=60, freq="Q"))
    >>> cs.yardsticks.CreditGap({"DE": ratio, "FR": ratio})
    CreditGap(DE, FR)
    """

    def __init__(self, credit_to_gdp: pd.Series | Mapping[str, pd.Series]) -> None:
        given = credit_to_gdp if isinstance(credit_to_gdp, Mapping) else {"": credit_to_gdp}
        self.gaps = {}
        for country, ratio in given.items():
            table = checks.as_table(ratio, "credit_to_gdp")
            if table.shape[1] > 1:
                raise DataError(f"`credit_to_gdp` has the columns {quoted(table.columns)}. Select the ratio.")
            self.gaps[as_label(country)] = credit_gap(table).iloc[:, 0]

    def _signal(self, outcomes: Outcomes) -> Array:
        if lacking := [country for country in outcomes.countries if country not in self.gaps]:
            wanted = "one Series" if lacking == [""] else f"a dict with a Series for {quoted(lacking)} too"
            raise DataError(f"`CreditGap` needs {wanted}.")
        for country in outcomes.countries:
            checks.check_frequency(self.gaps[country].to_frame(), outcomes.dates, "credit_to_gdp")
        return np.column_stack([self.gaps[country].reindex(outcomes.dates) for country in outcomes.countries])

    def _predict(self, signal: Vector, came: Vector, today: Vector) -> Vector:
        spread = signal.std() if len(set(signal)) > 1 else 1.0
        design = np.column_stack([np.ones(len(signal)), signal / spread])

        def loss_and_gradient(coefs: Vector) -> tuple[float, Vector]:
            scores = design @ coefs
            loss = np.logaddexp(0, scores).sum() - came @ scores + 0.5 * coefs @ coefs / _LOGIT_SD**2
            return loss, design.T @ (special.expit(scores) - came) + coefs / _LOGIT_SD**2

        constant, slope = optimize.minimize(loss_and_gradient, np.zeros(2), jac=True).x
        return np.asarray(special.expit(constant + slope * today / spread))

    def __repr__(self) -> str:
        return f"CreditGap({first_few(self.gaps, most=16)})"

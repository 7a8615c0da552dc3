"""Shock variances that change on known dates."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, cast

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Coords, Date, Indices, Values
from creditshocks.data.arguments import positive_number
from creditshocks.data.dates.labels import first_row
from creditshocks.data.sample import Sample
from creditshocks.dims import SHOCK
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable
from creditshocks.kernels.records import Step
from creditshocks.kernels.volatility.breaks import BreaksPrior, update_breaks
from creditshocks.kernels.volatility.scales import Process
from creditshocks.lazy import Tensor, pm
from creditshocks.models.likelihood import Likelihood
from creditshocks.models.named import ArrayOrTensor
from creditshocks.models.volatility.base import Variable, Volatility
from creditshocks.models.volatility.constant import Constant
from creditshocks.models.volatility.scale import Scale

SPELL = "spell"


@storable
@dataclass(frozen=True)
class Breaks(Volatility):
    """e[t] = B u[t], where B is a full matrix and shock j has the variance exp(h[j, m]) throughout spell m.

    For a linear VAR. The posterior adds ``log_variance`` (shock, spell) and ``rotation``, as under
    :class:`Stochastic`, which also says what becomes of the prior. Forecasts stay in the last spell. Typical
    volatility is each shock's geometric mean over the sample.

    Parameters
    ----------
    dates : date or sequence of dates
        The first date of each new spell.
    sd : float
        Standard deviation of each h, whose prior is normal around zero.

    References
    ----------
    Brunnermeier, Palia, Sastry and Sims (2021), Feedbacks: financial markets and economic activity, American Economic
    Review 111.

    Examples
    --------
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, volatility=cs.volatility.Breaks(["1979Q4", "1984Q1"]))
    VAR
      ...
      volatility: Breaks(dates=('1979Q4', '1984Q1'))
    """

    dates: Date | Sequence[Date]
    _: KW_ONLY
    sd: float = 1.5

    by_shock: ClassVar[bool] = True
    only_for: ClassVar[tuple[str, ...]] = ("VAR",)

    def __post_init__(self) -> None:
        listed = tuple(cast(Sequence[Date], self.dates)) if pd.api.types.is_list_like(self.dates) else (self.dates,)
        if self.dates is None or not listed:
            raise SpecificationError("`Breaks` needs at least one date, on which the variances change.")
        vars(self).update(dates=listed, sd=positive_number(self.sd, "sd"))

    @property
    def state(self) -> Mapping[str, Variable]:
        return {"log_variance": Variable((SHOCK, SPELL), start=0.0, low=-np.inf)}

    def turning_points(self, sample: Sample) -> Indices:
        dates = cast(Sequence[Date], self.dates)
        rows = [first_row(date, sample.index, "Breaks(dates)") for date in dates]
        for date, row in zip(dates, rows, strict=True):
            if row == 0 or rows.count(row) > 1:
                problem = "twice" if row else "where the sample starts"
                raise SpecificationError(f"`Breaks` names {date} {problem}, so a spell would be empty. Drop it.")
        return np.sort(rows)

    def coords(self, sample: Sample) -> Coords:
        return {SPELL: [f"from {sample.index[row]}" for row in (0, *self.turning_points(sample))]}

    def process(self, sample: Sample) -> Process:
        spells = np.searchsorted(self.turning_points(sample), np.arange(len(sample.index)), side="right").astype(
            np.int64
        )
        return Process(Step(update_breaks, BreaksPrior(spells, self.sd)), shifts_level=True, spells=spells)

    def variables(self, on: Scale) -> dict[str, Tensor]:
        return {"log_variance": pm.Normal("log_variance", 0, self.sd, dims=(SHOCK, SPELL))}

    def scale(self, values: Values, on: Scale) -> ArrayOrTensor:
        return np.exp(0.5 * values["log_variance"])[..., on.process.spells]

    def typical(self, values: Values, on: Scale) -> Array:
        spells = on.process.spells
        return np.asarray(np.exp(0.5 * values["log_variance"] @ np.bincount(spells) / len(spells)))

    def simulate(self, values: Values, on: Scale, dates: Indices, rng: np.random.Generator) -> Array:
        return np.asarray(np.exp(0.5 * values["log_variance"])[..., on.process.spells.take(dates, mode="clip")])

    def known(self, given: Likelihood, steps: int, rng: np.random.Generator) -> tuple[Indices, Array]:
        """No break is foreseen."""
        return super().known(given, steps, rng)[0], given.scale[..., None, :]

    def within(self, dates: pd.PeriodIndex, sample: Sample) -> Volatility:
        known = [date for date in sample.index[self.turning_points(sample)] if date in dates[1:]]
        return replace(self, dates=known) if known else Constant()

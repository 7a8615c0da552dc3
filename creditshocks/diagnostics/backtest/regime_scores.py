"""The scores of a backtest of early warnings."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Vector
from creditshocks.diagnostics.backtest.scores import record_as_html, record_as_text
from creditshocks.dims import HORIZON, MODEL
from creditshocks.errors import SpecificationError
from creditshocks.lazy import stats
from creditshocks.structural.future.risk import chances
from creditshocks.structural.tables import Summary

# Crises are rare, so the bins of a calibration are finest at small probabilities.
EDGES = (0.02, 0.05, 0.1, 0.2, 0.4)
# A log score takes no probability to be nearer than this to 0 or 1.
_LEAST = 1e-6


def area_under_roc(probability: Vector, outcome: Vector) -> float:
    """The chance that a date before an event had a higher probability than one that was not. Ties count half."""
    events, others = probability[outcome == 1], probability[outcome == 0]
    if not len(events) or not len(others):
        return np.nan
    return float(stats.mannwhitneyu(events, others).statistic / (len(events) * len(others)))


@dataclass(frozen=True, eq=False, repr=False)
class RegimeBacktest:
    """The record of early warnings. :func:`backtest_regimes` makes one, and :func:`plot_warnings` draws it.

    Attributes
    ----------
    scores
        A Dataset with the ``probability`` (model, time, [country,] horizon) that the regime would come, and the
        ``outcome``, which is 1, 0, or missing where the warning is not scored. ``time`` is the last date that it saw.
    index
        ``time`` as periods, and then the last date of the data.
    notes
        Reasons to doubt a score.
    """

    scores: xr.Dataset
    index: pd.PeriodIndex
    notes: tuple[str, ...]

    def scored(self) -> Iterator[tuple[int, str, Vector, Vector]]:
        """Each horizon and model, with its scored probabilities and their outcomes.

        :meta private:
        """
        for horizon, model in itertools.product(*(self.scores[dim].to_numpy().tolist() for dim in (HORIZON, MODEL))):
            own = self.scores.sel({HORIZON: horizon, MODEL: model})
            probability, outcome = (own[name].to_numpy().ravel() for name in ("probability", "outcome"))
            yield horizon, model, probability[np.isfinite(outcome)], outcome[np.isfinite(outcome)]

    def table(self) -> pd.DataFrame:
        """By horizon and model: how many ``warnings`` were scored, how many the regime followed, and the scores.

        ``auc`` is the area under the ROC curve, which is 0.5 for a coin and 1 for a perfect ranking. ``brier`` is the
        mean squared error of the probability, so lower is better, and a higher ``log score`` is better. ``predicted``
        is the mean probability, and ``observed`` the share of events.
        """
        rows = {}
        for horizon, model, probability, outcome in self.scored():
            count, given = len(outcome) or np.nan, np.where(outcome == 1, probability, 1 - probability)
            rows[horizon, model] = {
                "warnings": len(outcome),
                "events": int(outcome.sum()),
                "auc": area_under_roc(probability, outcome),
                "brier": np.square(probability - outcome).sum() / count,
                "log score": np.log(np.maximum(given, _LEAST)).sum() / count,
                "predicted": probability.sum() / count,
                "observed": outcome.sum() / count,
            }
        return Summary(list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=[HORIZON, MODEL]))

    def calibration(self, edges: Sequence[float] = EDGES) -> pd.DataFrame:
        """The mean probability and the share of events, in the bins of probability that these ``edges`` divide."""
        bounds, rows = [0.0, *sorted(chances(edges, "edges")), 1.0], {}
        for horizon, model, probability, outcome in self.scored():
            bins = np.searchsorted(bounds[1:-1], probability, side="right")
            for number in np.unique(bins):
                own, label = bins == number, f"{bounds[number]:g} to {bounds[number + 1]:g}"
                shares = {"predicted": probability[own].mean(), "observed": outcome[own].mean()}
                rows[horizon, model, label] = {"warnings": int(own.sum()), **shares}
        if not rows:
            raise SpecificationError("No warning was scored, so there is no calibration. Give an earlier `start`.")
        return Summary(
            list(rows.values()), pd.MultiIndex.from_tuples(list(rows), names=[HORIZON, MODEL, "probability"])
        )

    def _heading(self) -> str:
        return f"Warnings of {self.scores.attrs['regime']!r} from {self.index[0]} to {self.index[-2]}."

    def __repr__(self) -> str:
        return record_as_text(self._heading(), self.table(), self.notes)

    def _repr_html_(self) -> str:
        return record_as_html(self._heading(), self.table(), self.notes)

"""The dates of a forecast that a user's label stands for. A label is read at its own frequency."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from creditshocks.data import checks
from creditshocks.data.aggregates import months_in
from creditshocks.data.dates.calendar import gaps
from creditshocks.data.dates.labels import ends, longer_periods, written
from creditshocks.data.dates.stamps import USUAL_YEARS
from creditshocks.data.sample import Sample
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn


class Span(NamedTuple):
    """The dates that one condition is on, as steps into the forecast from zero. Those below zero are in the data."""

    first: int
    last: int
    label: str

    @property
    def length(self) -> int:
        return self.last - self.first + 1


@dataclass(frozen=True)
class ForecastDates:
    """The dates of a forecast of ``steps`` periods, as the labels in the user's ``argument`` name them."""

    sample: Sample
    steps: int
    argument: str

    @cached_property
    def future(self) -> pd.PeriodIndex:
        return self.sample.future_index(self.steps)

    @cached_property
    def _all(self) -> pd.PeriodIndex:
        """From the start of the data to one period past the forecast, which tells if a longer period is over."""
        return self.sample.data.index.append(self.sample.future_index(self.steps + 1))

    def step(self, period: pd.Period, side: Literal["left", "right"]) -> int:
        """The step of the first date from ``period`` on, or for the "right" side of the last date up to it."""
        row = int(self._all.searchsorted(period, side))
        if side == "right":
            row -= 1
        if period < self._all[0]:
            row = -1
        return row - len(self.sample.data)

    def holds(self, label: object) -> bool:
        """Whether the period that ``label`` names ends within the forecast."""
        return 0 <= self.step(ends(label, self.future, self.argument)[1], "right") < self.steps

    def spans(self, when: object, name: str) -> list[Span]:
        """What a step, a date or a (first, last) pair of dates stands for. A longer label is one span."""
        index = self.future
        if isinstance(when, int | np.integer) and (when <= self.steps or when < USUAL_YEARS.start):
            found = [Span(int(when) - 1, int(when) - 1, str(index[when - 1]))] if 1 <= when <= self.steps else []
        else:
            first, last = when if isinstance(when, tuple) and len(when) == 2 else (when, when)
            longer = longer_periods(first, last, index, self.argument)
            found = [Span(self.step(a, "left"), self.step(b, "right"), written(own)) for own, a, b in longer]
            if unfinished := ", ".join(span.label for span in found if span.first < self.steps <= span.last):
                raise SpecificationError(
                    f"`{self.argument}` pins {name} in {unfinished}, which ends after the forecast, {index[0]} to "
                    f"{index[-1]}. Lengthen the `horizon`, or name dates within it."
                )
            found = [span for span in found if 0 <= span.last < self.steps]
            if not longer:
                begin, end = ends(first, index, self.argument)[0], ends(last, index, self.argument)[1]
                found = [Span(step, step, str(date)) for step, date in enumerate(index) if begin <= date <= end]
        if not found:
            raise SpecificationError(
                f"`{self.argument}` pins {name} at {when}, outside the forecast: steps 1 to {self.steps}, "
                f"{index[0]} to {index[-1]}. Drop that value, or change `horizon`."
            )
        return found

    def of_table(self, labels: pd.Index) -> pd.Index:
        """A table's dates. Days stand for the longer periods that their spacing shows, as they do in a model's data."""
        if isinstance(labels, pd.PeriodIndex) or len(labels) < 2 or not checks.is_dated(labels):
            return labels
        try:
            periods = checks.as_periods(labels, self.argument, any_order=True)
        except DataError:
            return labels
        first_day, last_day = ends(labels[0], self.future[:1].asfreq("D"), self.argument)
        if first_day != last_day or months_in(periods) <= months_in(self.future) or len(gaps(periods.sort_values())):
            return labels
        warn(
            f"The dates of `{self.argument}` are spaced as periods like {written(periods[0])}, so each value is taken "
            f"for that whole period. If they are for single dates, write those as periods like '{self.future[0]}'.",
            DataNotice,
        )
        return periods

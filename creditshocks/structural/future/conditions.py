"""The conditions of a conditional forecast, as users write them and as bounds on weighted sums of the future path."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.data import checks
from creditshocks.data.aggregates import Aggregate, months_in, usual_way
from creditshocks.data.arguments import finite_number, position, whole_number
from creditshocks.data.dates.calendar import per_year
from creditshocks.data.reading import read_series
from creditshocks.data.sample import Sample
from creditshocks.data.text import plural, quoted
from creditshocks.data.units import Unit
from creditshocks.errors import DataNotice, SpecificationError, warn
from creditshocks.structural.future.spans import ForecastDates, Span

Conditions: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, object] | str | os.PathLike[str]
# One number for all dates, a list from the first date on, or values by date or step.
Trajectory: TypeAlias = float | Iterable[float | None] | Mapping[Any, float | None] | pd.Series


@dataclass(frozen=True)
class Between:
    """A condition that a series lies in a range. Each bound is a number or a path, and either may be left out.

    Examples
    --------
    >>> conditions = {"spread": cs.Between(low=[2.0, 2.5, 2.5]), "rate": {4: cs.Between(0.0, 0.5)}}
    """

    low: Trajectory | None = None
    high: Trajectory | None = None


@dataclass(frozen=True)
class Around:
    """A soft condition: the series is normal around ``mean``, independently on each date.

    ``mean`` and ``sd`` are each a number or a path.

    Examples
    --------
    >>> conditions = {"rate": cs.Around([1.0, 1.5, 2.0], sd=0.25)}
    """

    mean: Trajectory
    sd: Trajectory


@dataclass(frozen=True)
class Average:
    """A key of ``conditions`` that sets a series' mean over the ``periods`` up to each date, by default a year.

    The span may begin in the data. A year, as a date, stands for its last period, and so gives the plain mean over it.

    Examples
    --------
    >>> conditions = {cs.Average("gdp"): {2011: -2.0}}
    """

    series: str
    periods: int | None = None


@dataclass(frozen=True)
class Change:
    """A key of ``conditions`` that sets a series' change from ``periods`` before, by default a year.

    Dates are read as for :class:`Average`, which is what gives the four-quarter growth of a series of growth rates.

    Examples
    --------
    >>> conditions = {cs.Change("spread", 4): {4: cs.Between(low=2.0)}}
    """

    series: str
    periods: int | None = None


class Bounds(NamedTuple):
    """Conditions as ``low <= sums @ path[:, row] <= high``, where ``sums`` is (condition, future date).

    Those with equal bounds come first. One with a ``spread`` has its value drawn around them. ``past`` (condition, last
    dates) are its weights on the data, which add to that sum.
    """

    labels: list[str]
    rows: Indices
    dates: Indices
    sums: Matrix
    past: Matrix
    low: Vector
    high: Vector
    spread: Vector

    @property
    def exact(self) -> int:
        return int((self.low == self.high).sum())

    def drawn(self, noise: Array, data: Array) -> tuple[Array, Array]:
        """The bounds (draw, condition) on the future's part of each sum.

        Standard normal ``noise`` draws the value of a soft condition, and ``data`` (draw, time, series) give the past's
        part.
        """
        recent = data[:, data.shape[1] - self.past.shape[1] :, self.rows]
        shift = self.spread * noise - np.einsum("ct,dtc->dc", self.past, recent)
        return self.low + shift, self.high + shift

    def pin(self, paths: Array, rows: Sequence[int]) -> None:
        """Where a condition gives a value outright, write it into ``paths`` (..., time, series) free of rounding."""
        outright = (self.low == self.high) & (self.spread == 0) & (np.abs(self.sums).sum(axis=1) == 1)
        outright &= ~self.past.any(axis=1)
        for c in np.flatnonzero(outright & (self.sums.max(axis=1, initial=0) == 1) & np.isin(self.rows, rows)):
            paths[..., self.dates[c], rows.index(self.rows[c])] = self.low[c]


class _Cell(NamedTuple):
    span: Span
    low: float
    high: float
    spread: float


class _Condition(NamedTuple):
    """One row of :class:`Bounds`. ``sums`` holds its weights on the dates of the data and then of the forecast."""

    label: str
    row: int
    date: int
    sums: Vector
    low: float
    high: float
    spread: float


def bounds_of(conditions: Conditions | None, sample: Sample, steps: int) -> Bounds:
    """Check the user's ``conditions`` on a forecast of ``steps`` periods, and write them as bounds."""
    dates, known = ForecastDates(sample, steps, "conditions"), len(sample.values)
    found: list[_Condition] = []
    for key, path in _by_name(conditions, sample.series, dates).items():
        row = position(key.series if isinstance(key, Average | Change) else key, sample.series, "conditions")
        name = _window(key, sample)[1] if isinstance(key, Average | Change) else repr(key)
        cells = _cells(path, dates, name)
        if isinstance(path, pd.Series) and isinstance(key, str) and key in sample.aggregates:
            _notice_if_laid_out_as_data(key, [cell.span for cell in cells], dates)
        for span, low, high, spread in cells:
            if isinstance(key, Average | Change):
                window = _window(key, sample)[0]
            else:
                window = _aggregate_window(sample.series[row], span, sample)
            sums, last = np.zeros(known + steps), known + span.last + 1
            if len(window) > last:
                raise SpecificationError(f"`conditions` asks for {name}, which reaches back before the data.")
            sums[last - len(window) : last] = window
            found.append(_Condition(f"{name} at {span.label}", row, span.last, sums, low, high, spread))
    # Exact conditions come before ranges, and each kind is in the order of its dates.
    found.sort(key=lambda each: (each.low != each.high, each.date))
    past, future = np.hsplit(np.reshape([each.sums for each in found], (-1, known + steps)), [-steps])
    return Bounds(
        labels=[each.label for each in found],
        rows=np.array([each.row for each in found], dtype=np.int64),
        dates=np.array([each.date for each in found], dtype=np.int64),
        sums=future,
        past=past[:, past.any(axis=0).cumsum() > 0],
        low=np.array([each.low for each in found]),
        high=np.array([each.high for each in found]),
        spread=np.array([each.spread for each in found]),
    )


def given_shocks(shocks: Conditions | None, names: Sequence[str], sample: Sample, steps: int) -> Matrix:
    """The shocks' values (time, shock) that the user gave, and NaN where a shock is drawn.

    A shock has no aggregate, so a longer label sets each of its dates.
    """
    dates, given = ForecastDates(sample, steps, "shocks"), np.full((steps, len(names)), np.nan)
    for name, path in _by_name(shocks, names, dates).items():
        column, cells = position(name, names, "shocks"), _cells(path, dates, repr(name))
        for span, low, high, spread in cells:
            if low != high or spread:
                raise SpecificationError(f"`shocks` takes plain numbers of standard deviations, unlike {path!r}.")
            own = given[max(span.first, 0) : span.last + 1, column]
            if not np.isnan(own).all():
                raise SpecificationError(f"`shocks` pins {name!r} twice in {span.label}. Keep one value.")
            own[:] = low
        if longer := [cell.span.label for cell in cells if cell.span.length > 1]:
            warn(
                f"`shocks` gives {name!r} its value on every date in {', '.join(longer)}. For one shock, name the "
                f"date on which it comes, such as '{dates.future[0]}'.",
                DataNotice,
            )
    return given


def _window(key: Average | Change, sample: Sample) -> tuple[Vector, str]:
    """The weights of the dates up to a condition's own, and its name."""
    periods = per_year(sample.index) if key.periods is None else whole_number(key.periods, "periods", most=100_000)
    if isinstance(key, Average):
        return np.full(periods, 1 / periods), f"the {periods}-period average of {key.series!r}"
    return np.r_[-1.0, np.zeros(periods - 1), 1.0], f"the {periods}-period change in {key.series!r}"


def _aggregate_window(series: str, span: Span, sample: Sample) -> Vector:
    """The weights of the dates up to a span's last in the series' value for it, as ``Fit.aggregate`` has them."""
    if span.length == 1:
        return np.ones(1)
    unit = sample.units.get(series, Unit())
    way = usual_way(unit, sample.aggregates.get(series))
    if way == "growth" and not months_in(sample.index):
        raise SpecificationError(
            f"`conditions` pins {series!r} in {span.label}, but weeks and days do not fill such periods evenly, so "
            f"its growth there is not defined. Give its own dates, or a mean with `cs.Average({series!r}, periods)`."
        )
    return Aggregate.of(way, span.length, series, unit, "aggregation").weights


def _notice_if_laid_out_as_data(series: str, spans: list[Span], dates: ForecastDates) -> None:
    """In the data, a quarter's value stands on its last month. In conditions, that would be the month's own value."""
    months = dates.sample.aggregates[series].span * months_in(dates.future)
    last_months = dates.future.asfreq("M", "end").month
    if spans and all(span.length == 1 and last_months[span.last] % months == 0 for span in spans):
        warn(
            f"`conditions` sets {series!r} on single dates such as {spans[0].label}, and not its aggregate over the "
            "longer period that ends then. For that, label the values with the quarter or the year.",
            DataNotice,
        )


def _by_name(given: Conditions | None, names: Sequence[str], dates: ForecastDates) -> Mapping[object, object]:
    """A published table holds more than a model needs, so it loses other columns and dates, with a notice."""
    argument, index = dates.argument, dates.future
    given = read_series(given) if isinstance(given, str | os.PathLike) else given
    given = given.to_frame() if isinstance(given, pd.Series) else given
    if given is None or isinstance(given, Mapping):
        return given or {}
    if not isinstance(given, pd.DataFrame):
        raise SpecificationError(
            f"`{argument}` must be a DataFrame by date, a file, or a dict like {{{names[-1]!r}: [1.0, 1.25]}}."
        )
    loose = {_bare(name): name for name in names if sum(_bare(name) == _bare(other) for other in names) == 1}
    table = given.rename(columns=lambda name: name if name in names else loose.get(_bare(name), name))
    if table.columns.has_duplicates:
        repeated = quoted(table.columns[table.columns.duplicated()])
        raise SpecificationError(f"`{argument}` has two columns for {repeated}. Keep one.")
    used = np.array([name in names or isinstance(name, Average | Change) for name in table], dtype=bool)
    left = []
    if used.any() and not used.all():
        left.append(f"the columns {quoted(table.columns[~used])}")
        table = table.loc[:, used]
    if len(table) and checks.is_dated(table.index):
        table = table.set_axis(dates.of_table(table.index))
        inside = np.array([dates.holds(label) for label in table.index])
        if inside.any() and len(others := table.index[~inside & table.notna().any(axis=1).to_numpy()]):
            listed = ", ".join(map(str, others if len(others) < 5 else [others[0], "...", others[-1]]))
            left.append(f"the dates {listed}, which are outside the forecast, {index[0]} to {index[-1]}")
            table = table[inside]
    if left:
        warn(f"`{argument}` is used without {', and without '.join(left)}.", DataNotice)
    return dict(table.items())


def _bare(name: object) -> str:
    return re.sub(r"[\s_]+", "", str(name)).casefold()


def _cells(path: object, dates: ForecastDates, name: str) -> list[_Cell]:
    """The conditions on one quantity."""
    argument = dates.argument
    if isinstance(path, Between):
        lows, highs = _values(path.low, dates, name, -np.inf), _values(path.high, dates, name, np.inf)
        cells = [_Cell(span, lows.get(span, -np.inf), highs.get(span, np.inf), 0.0) for span in lows | highs]
        if crossed := ", ".join(cell.span.label for cell in cells if cell.low > cell.high):
            raise SpecificationError(f"`{argument}` gives {name} a lower bound above its upper one at {crossed}.")
    elif isinstance(path, Around):
        means = _values(path.mean, dates, name)
        # One number is the spread of every condition, whatever the length of its period.
        spreads = _values(path.sd, dates, name) if pd.api.types.is_list_like(path.sd) else {}
        usual = np.nan if pd.api.types.is_list_like(path.sd) or _is_free(path.sd) else finite_number(path.sd, argument)
        cells = [_Cell(span, mean, mean, spreads.get(span, usual)) for span, mean in means.items()]
        if unusable := ", ".join(cell.span.label for cell in cells if not cell.spread >= 0):
            raise SpecificationError(f"`{argument}` needs an `sd` of at least zero for {name} at {unusable}.")
    else:
        cells = []
        for when, value in _dated(path, dates):
            if isinstance(value, Between | Around):
                dated = type(value)(*({when: number} for number in vars(value).values()))
                cells += _cells(dated, dates, name)
            elif not _is_free(value):
                number = finite_number(value, argument)
                cells += [_Cell(span, number, number, 0.0) for span in dates.spans(when, name)]
        _refuse_twice([cell.span for cell in cells], name, argument)
    return sorted(cells, key=lambda cell: (cell.span.last, cell.span.length))


def _values(path: object, dates: ForecastDates, name: str, no_bound: float = np.nan) -> dict[Span, float]:
    """One of the paths of a ``Between`` or an ``Around``."""
    found = []
    for when, value in _dated(path, dates):
        if not _is_free(value):
            spans = dates.spans(when, name)
            if not (isinstance(value, Real) and value == no_bound):
                found += [(span, finite_number(value, dates.argument)) for span in spans]
    _refuse_twice([span for span, _ in found], name, dates.argument)
    return dict(found)


def _is_free(value: object) -> bool:
    return value is None or value is pd.NA or (isinstance(value, Real) and np.isnan(float(value)))


def _refuse_twice(spans: list[Span], name: str, argument: str) -> None:
    if repeated := ", ".join(span.label for span, count in Counter(spans).items() if count > 1):
        raise SpecificationError(f"`{argument}` pins {name} twice at {repeated}. Keep one value.")


def _dated(path: object, dates: ForecastDates) -> list[tuple[object, object]]:
    """A path as (step or date, value) pairs."""
    if isinstance(path, pd.Series):
        if isinstance(path.index, pd.PeriodIndex) and not months_in(path.index) > months_in(dates.future):
            checks.check_frequency(path.to_frame(), dates.future, dates.argument)
        if path.index.has_duplicates:
            repeated = path.index[path.index.duplicated()].unique()
            listed = f"{plural(len(repeated), 'date')} {', '.join(map(str, repeated))}"
            raise SpecificationError(f"`{dates.argument}` has the {listed} twice. Keep one value.")
        return list(zip(dates.of_table(path.index), path, strict=True))
    if isinstance(path, Mapping):
        return list(path.items())
    values = cast(Iterable[object], path) if pd.api.types.is_list_like(path) else [path] * dates.steps
    return list(enumerate(values, 1))

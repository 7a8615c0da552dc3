"""What users ask of a future path, and the bounds on weighted sums that it comes down to."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.data import checks
from creditshocks.data.arguments import finite_number, position, whole_number
from creditshocks.data.dates.calendar import per_year
from creditshocks.data.dates.labels import ends
from creditshocks.data.reading import read_series
from creditshocks.data.sample import Sample
from creditshocks.errors import DataNotice, SpecificationError, warn

Conditions: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, Any] | str | os.PathLike[str]


@dataclass(frozen=True)
class Between:
    """A condition that is a range. Each bound is a number or a path, and either may be left out.

    Examples
    --------
    >>> conditions = {"spread": cs.Between(low=[2.0, 2.5, 2.5]), "rate": {4: cs.Between(0.0, 0.5)}}
    """

    low: Any = None
    high: Any = None


@dataclass(frozen=True)
class Around:
    """A condition that is normal around ``mean``, independently on each date. Both are numbers or paths.

    Examples
    --------
    >>> conditions = {"rate": cs.Around([1.0, 1.5, 2.0], sd=0.25)}
    """

    mean: Any
    sd: Any


@dataclass(frozen=True)
class Average:
    """As a key of ``conditions``: a series' mean over the ``periods`` up to each date, by default a year.

    The span may begin in the data. A year, as a date, stands for its last period, and so gives the annual average.

    Examples
    --------
    >>> conditions = {cs.Average("gdp"): {2011: -2.0}}
    """

    series: str
    periods: int | None = None


@dataclass(frozen=True)
class Change:
    """As a key of ``conditions``: a series less its value ``periods`` before, by default a year.

    Dates are read as for :class:`Average`, which is what gives the four-quarter growth of a series of growth rates.

    Examples
    --------
    >>> conditions = {cs.Change("spread", 4): {4: cs.Between(low=2.0)}}
    """

    series: str
    periods: int | None = None


class Bounds(NamedTuple):
    """``low <= sums @ path[:, row] <= high`` for each condition, where ``sums`` is (condition, future date).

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
        """(draw, condition) bounds on the future's part, from standard normal ``noise`` and (draw, time, series)."""
        recent = data[:, data.shape[1] - self.past.shape[1] :, self.rows]
        shift = self.spread * noise - np.einsum("ct,dtc->dc", self.past, recent)
        return self.low + shift, self.high + shift

    def pin(self, paths: Array, rows: Sequence[int]) -> None:
        """Clear (..., time, series) of rounding where a value was given outright."""
        outright = (self.low == self.high) & (self.spread == 0) & (np.abs(self.sums).sum(axis=1) == 1)
        outright &= ~self.past.any(axis=1)
        for c in np.flatnonzero(outright & (self.sums.max(axis=1, initial=0) == 1) & np.isin(self.rows, rows)):
            paths[..., self.dates[c], rows.index(self.rows[c])] = self.low[c]


def bounds_of(conditions: Conditions | None, sample: Sample, steps: int) -> Bounds:
    index, found = sample.future_index(steps), []
    for key, path in _by_name(conditions, sample.series, index, "conditions").items():
        spanning = isinstance(key, Average | Change)
        row = position(key.series if spanning else key, sample.series, "conditions")
        window, name = _window(key, sample) if spanning else (np.ones(1), repr(key))
        for date, low, high, spread in _cells(path, index, name, spanning, "conditions"):
            sums = np.zeros(len(sample.values) + steps)
            last = len(sample.values) + date + 1
            if len(window) > last:
                raise SpecificationError(f"`conditions` asks for {name}, which reaches back before the data.")
            sums[last - len(window) : last] = window
            found.append((f"{name} at {index[date]}", row, date, sums, low, high, spread))
    found.sort(key=lambda each: (each[4] != each[5], each[2]))
    labels, rows, dates, sums_, *numbers = zip(*found, strict=True) if found else [()] * 7
    whole = np.array([rows, dates], dtype=np.int64)
    past, future = np.hsplit(np.reshape(sums_, (-1, len(sample.values) + steps)), [-steps])
    return Bounds(list(labels), whole[0], whole[1], future, past[:, past.any(axis=0).cumsum() > 0], *np.array(numbers))


def given_shocks(shocks: Conditions | None, names: Sequence[str], index: pd.PeriodIndex) -> Matrix:
    """(time, shock), NaN where a shock is drawn."""
    given = np.full((len(index), len(names)), np.nan)
    for name, path in _by_name(shocks, names, index, "shocks").items():
        column = position(name, names, "shocks")
        for date, low, high, spread in _cells(path, index, repr(name), False, "shocks"):
            if low != high or spread:
                raise SpecificationError(f"`shocks` takes plain numbers of standard deviations, unlike {path!r}.")
            given[date, column] = low
    return given


def _window(key: Average | Change, sample: Sample) -> tuple[Vector, str]:
    """The weights of the dates up to a condition's own, and its name."""
    periods = per_year(sample.index) if key.periods is None else whole_number(key.periods, "periods", most=100_000)
    if isinstance(key, Average):
        return np.full(periods, 1 / periods), f"the {periods}-period average of {key.series!r}"
    return np.r_[-1.0, np.zeros(periods - 1), 1.0], f"the {periods}-period change in {key.series!r}"


def _by_name(given: Conditions | None, names: Sequence[str], index: pd.PeriodIndex, argument: str) -> Mapping[Any, Any]:
    """A published table holds more than a model needs, so it loses other columns and dates, with a notice."""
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
    for name in table.columns[table.columns.duplicated()]:
        raise SpecificationError(f"`{argument}` has two columns for {name!r}. Keep one.")
    used = np.array([name in names or isinstance(name, Average | Change) for name in table], dtype=bool)
    left = [f"the columns {', '.join(map(repr, table.columns[~used]))}"] * bool(used.any() and not used.all())
    table = table.loc[:, used] if used.any() else table
    if len(table) and checks.is_dated(table.index):
        spans = [ends(label, index, argument) for label in table.index]
        inside = np.array([last >= index[0] and first <= index[-1] for first, last in spans])
        if inside.any() and len(others := table.index[~inside & table.notna().any(axis=1).to_numpy()]):
            listed = ", ".join(map(str, others if len(others) < 5 else [others[0], "...", others[-1]]))
            left.append(f"the dates {listed}, which are outside the forecast, {index[0]} to {index[-1]}")
            table = table[inside]
    if left:
        warn(f"`{argument}` is used without {', and without '.join(left)}.", DataNotice)
    return dict(table.items())


def _bare(name: object) -> str:
    return re.sub(r"[\s_]+", "", str(name)).casefold()


def _cells(
    path: Any, index: pd.PeriodIndex, name: str, spanning: bool, argument: str
) -> Iterator[tuple[int, float, float, float]]:
    """The step, bounds and spread of each condition on one quantity."""

    def values(own: Any) -> Vector:
        found = np.full(len(index), np.nan)
        for when, value in _dated(own, index, spanning, argument):
            if value is None or value is pd.NA or (isinstance(value, Real) and np.isnan(float(value))):
                continue
            dated = _steps(when, index, name, spanning, argument)
            for date in index[dated & ~np.isnan(found)]:
                raise SpecificationError(f"`{argument}` pins {name} twice at {date}. Keep one value.")
            # An infinite bound is no bound.
            open_ended = isinstance(path, Between) and value == (-np.inf if own is path.low else np.inf)
            found[dated] = np.nan if open_ended else finite_number(value, argument)
        return found

    spread = np.zeros(len(index))
    if isinstance(path, Between):
        low, high = np.fmax(values(path.low), -np.inf), np.fmin(values(path.high), np.inf)
        for date in index[low > high]:
            raise SpecificationError(f"`{argument}` gives {name} a lower bound above its upper one at {date}.")
    elif isinstance(path, Around):
        low, high, spread = values(path.mean), values(path.mean), values(path.sd)
        for date in index[~np.isnan(low) & ~(spread >= 0)]:
            raise SpecificationError(f"`{argument}` needs an `sd` of at least zero for {name} at {date}.")
    else:
        items, taken = _dated(path, index, spanning, argument), list[int]()
        for when, value in (item for item in items if isinstance(item[1], Between | Around)):
            own = replace(value, **{field: {when: number} for field, number in vars(value).items()})
            for cell in _cells(own, index, name, spanning, argument):
                taken.append(cell[0])
                yield cell
        low = high = values({when: value for when, value in items if not isinstance(value, Between | Around)})
        for date in index[[step for step in taken if taken.count(step) > 1 or not np.isnan(low[step])]]:
            raise SpecificationError(f"`{argument}` pins {name} twice at {date}. Keep one value.")
    for step in np.flatnonzero(np.isfinite(low) | np.isfinite(high)):
        yield int(step), low[step], high[step], spread[step]


def _dated(path: Any, index: pd.PeriodIndex, spanning: bool, argument: str) -> list[tuple[Any, Any]]:
    if isinstance(path, pd.Series):
        if isinstance(path.index, pd.PeriodIndex) and not (spanning and path.index.freqstr.startswith("Y")):
            checks.check_frequency(path.to_frame(), index, argument)
        for date in path.index[path.index.duplicated()]:
            raise SpecificationError(f"`{argument}` has the date {date} twice. Keep one value.")
    if isinstance(path, Mapping | pd.Series):
        return list(path.items())
    return list(enumerate(path if pd.api.types.is_list_like(path) else [path] * len(index), 1))


def _steps(when: Any, index: pd.PeriodIndex, name: str, spanning: bool, argument: str) -> Array:
    """Which dates a step or a label stands for."""
    if isinstance(when, int | np.integer) and (when <= len(index) or when < 1600):
        dated = np.arange(1, len(index) + 1) == when
    else:
        pair = when if isinstance(when, tuple) and len(when) == 2 else (when, when)
        first, last = ends(pair[0], index, argument)[spanning], ends(pair[1], index, argument)[1]
        dated = (index >= first) & (index <= last)
    if not dated.any():
        raise SpecificationError(
            f"`{argument}` pins {name} at {when}, outside the forecast: steps 1 to {len(index)}, "
            f"{index[0]} to {index[-1]}. Drop that value, or change `horizon`."
        )
    return np.asarray(dated)

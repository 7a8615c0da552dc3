"""Series that are published less often than the model runs, and one table from tables of several frequencies."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from creditshocks.arrays import Vector
from creditshocks.data import checks, units
from creditshocks.data.arguments import position
from creditshocks.data.dates import calendar
from creditshocks.data.text import plural, quoted
from creditshocks.data.units import Unit
from creditshocks.errors import DataError, SpecificationError

Tables: TypeAlias = pd.DataFrame | Sequence[pd.DataFrame | pd.Series]

WAYS = ("average", "sum", "last", "growth")
MONTHS = {"M": 1, "Q": 3, "S": 6, "Y": 12}


class Aggregate(NamedTuple):
    """How a value for ``span`` periods follows from theirs. Growth at annual rates has them on both sides."""

    way: str
    span: int
    annualised: bool = False

    @classmethod
    def of(cls, way: object, span: int, name: str, unit: Unit, argument: str) -> "Aggregate":
        way = WAYS[position(way, WAYS, argument)]
        if (way == "growth" and (unit.over == "yearly" or unit.transform == "log")) or (
            way == "sum" and unit.transform == "log"
        ):
            raise SpecificationError(
                f"{name!r} is known as {unit.transform!r}, which {way!r} does not suit. In `{argument}`, use 'average'."
            )
        return cls(way, span, way == "growth" and unit.over == "annualised")

    @property
    def weights(self) -> Vector:
        """The weights of the periods up to the span's last.

        For "growth" they are those of Mariano and Murasawa (2003, JAE 18).
        """
        ones = np.ones(self.span)
        if self.way == "growth":
            divisor = self.span**2 if self.annualised else self.span
            return np.asarray(np.convolve(ones, ones) / divisor)
        return {"average": ones / self.span, "sum": ones, "last": ones[:1]}[self.way]

    def __str__(self) -> str:
        words = f"{self.way} of {self.span}"
        return f"{words} at annual rates" if self.annualised else words


def usual_way(unit: Unit, declared: Aggregate | None) -> str:
    """A series' way in ``aggregation``. Otherwise known changes aggregate as growth, and all else is averaged."""
    if declared:
        return declared.way
    return "growth" if unit.transform in units.CHANGES and unit.over != "yearly" else "average"


class Joined(NamedTuple):
    """``spans`` counts the table's periods in each one of a series that came at a lower frequency."""

    table: pd.DataFrame
    units: dict[str, Unit]
    spans: dict[str, int]


def months_in(index: pd.PeriodIndex) -> int:
    """The number of months in each period of ``index``, or 0 for weeks and days."""
    return MONTHS.get(calendar.frequency_of(index), 0)


def joined(data: Tables | pd.Series) -> Joined:
    """One table at the highest frequency, with a longer period's value on its last date."""
    if not isinstance(data, list | tuple) or not data or not isinstance(data[0], pd.DataFrame | pd.Series):
        return Joined(checks.as_table(data, "data"), units.read(data), {})
    tables = [checks.as_table(own, f"data[{i}]") for i, own in enumerate(data)]
    finest = min((own.index for own in tables), key=months_in)
    columns, known, spans = dict[str, pd.Series](), dict[str, Unit](), dict[str, int]()
    for i, table in enumerate(tables):
        known |= units.read(data[i], f"data[{i}]")
        if table.index.freq != finest.freq:
            if not months_in(finest) or months_in(table.index) == months_in(finest):
                checks.check_frequency(table, finest, f"data[{i}]")
            spans |= dict.fromkeys(table, months_in(table.index) // months_in(finest))
            table = table.set_axis(calendar.at_frequency(table.index.asfreq("M", "end"), _name_of(finest)))
        for name, column in table.items():
            if name in columns:
                raise DataError(f"Two tables in `data` have a column named {name!r}. Rename one.")
            columns[name] = column
    return Joined(pd.DataFrame(columns).sort_index(), known, spans)


def _name_of(index: pd.PeriodIndex) -> str:
    return "S" if calendar.frequency_of(index) == "S" else index.freqstr


def aggregates_of(aggregation: Mapping[str, str] | None, data: Joined) -> dict[str, Aggregate]:
    """The checked argument, by series."""
    if not isinstance(aggregation, Mapping | None):
        raise SpecificationError(f"`aggregation` must be a dict like {{'gdp': 'average'}}, not {aggregation!r}.")
    found, table = {}, data.table
    for given, way in (aggregation or {}).items():
        name = table.columns[position(str(given), list(table.columns), "aggregation")]
        span = data.spans.get(name) or _span(table[name])
        found[name] = Aggregate.of(way, span, name, data.units.get(name, Unit()), "aggregation")
    if undeclared := [name for name in data.spans if name not in found]:
        has, its = plural(len(undeclared), "has", "have"), plural(len(undeclared), "its", "their")
        raise SpecificationError(
            f"{quoted(undeclared)} {has} a lower frequency than the rest of `data`. Say how {its} values follow from "
            f"the shorter periods', with `aggregation={dict.fromkeys(undeclared, 'average')}`, or 'sum', 'last' or "
            "'growth'."
        )
    if len(found) == table.shape[1]:
        raise SpecificationError("`aggregation` names every series. Add one of the model's own frequency.")
    return found


def _span(column: pd.Series) -> int:
    """The longest period on whose last dates all values stand."""
    dates, own = column.dropna().index, months_in(column.index)
    if not own:
        raise SpecificationError(f"`aggregation` needs monthly, quarterly or half-yearly data, not {dates.freqstr}.")
    months = dates.asfreq("M", "end").month
    longer = [length for length in MONTHS.values() if length > own]
    if fitting := [length for length in longer if not (months % length).any()]:
        return max(fitting) // own
    stray = dates[months % min(longer, default=MONTHS["Y"]) != 0]
    raise DataError(
        f"{column.name!r} is in `aggregation`, so each value must stand on the last date of its quarter or year, and "
        f"{stray[0] if len(stray) else dates[0]} is not one. Move the values there, or pass `data` as a list of tables "
        "at their own frequencies."
    )

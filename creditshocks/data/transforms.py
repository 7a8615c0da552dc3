"""Transforms of dated series. Each takes a Series or a DataFrame and returns the same, with dates, names and units.

Lags go by date and not by row, so a gap in the index gives a missing value and never a change over the wrong span.
Among trading days, the period before is the last day with values. A series that is observed less often than its table,
such as GDP in a monthly one, is transformed at its own frequency, and its values stay on their dates.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data import checks, units
from creditshocks.data.arguments import (
    by_column,
    finite_number,
    position,
    positions,
    whole_number,
)
from creditshocks.data.conversion import averaged, convert, is_longer
from creditshocks.data.dates import calendar
from creditshocks.data.dates.labels import ends, rows_between
from creditshocks.data.spacing import (
    WORDS,
    at_own_frequencies,
    on_own_periods,
    spacings_of,
)
from creditshocks.data.trends import METHODS, cycle, one_sided_cycle
from creditshocks.data.units import CHANGES, PERCENT_LOG, Data, Unit
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn
from creditshocks.moved import formerly

__all__ = [
    "apply_codes",
    "credit_gap",
    "deflate",
    "detrend",
    "difference",
    "log",
    "log_difference",
    "shift_survey",
    "splice",
    "to_frequency",
]


class _Code(NamedTuple):
    """One of FRED-MD's transformations: a log, or the change as a share of the last value, and then differences."""

    differences: int
    log: bool = False
    relative_change: bool = False


_CODES = {
    1: _Code(differences=0),
    2: _Code(differences=1),
    3: _Code(differences=2),
    4: _Code(differences=0, log=True),
    5: _Code(differences=1, log=True),
    6: _Code(differences=2, log=True),
    7: _Code(differences=1, relative_change=True),
}


def log(data: Data, scale: float = 100) -> Data:
    """``scale`` times the natural log, so that by default responses are in percent.

    Examples
    --------
    >>> prices = pd.Series([100.0, 102.0], index=pd.period_range("2020Q1", periods=2, freq="Q"))
    >>> cs.transforms.log(prices).round(1).tolist()
    [460.5, 462.5]
    """
    logs = finite_number(scale, "scale") * _log(checks.as_table(data, "data"))
    return _like(data, logs, lambda *_: Unit("log" if scale == 1 else f"{scale:g} x log", "log"))


def difference(data: Data, over: str = "period") -> Data:
    """The change, x(t) - x(t - k). The first k values are missing.

    Parameters
    ----------
    over : {"period", "annualised", "year"}
        From the period before; that change times the periods in a year; or from a year before. The periods are
        each series' own: quarters for one that has a value in every third month.

    Examples
    --------
    >>> rate = pd.Series([1.0, 1.25], index=pd.period_range("2020Q1", periods=2, freq="Q"))
    >>> cs.transforms.difference(rate).tolist()
    [nan, 0.25]
    """
    table = checks.as_table(data, "data")
    position(over, ("period", "annualised", "annualized", "year"), "over")

    if over != "period":
        checks.check_one_a_day(table.index.asfreq("D"), table.index, "data")

    def change(own: pd.DataFrame) -> pd.DataFrame:
        per_year = 1 if over == "period" else calendar.per_year(own.index)
        return own - _lagged(own, per_year) if over == "year" else per_year * (own - _lagged(own, 1))

    changes, frequencies = at_own_frequencies(table, change)
    prefix = {"period": "", "year": "yearly "}.get(over, "annualised ")
    return _like(data, changes, lambda name, unit: _differenced(unit, prefix, frequencies[name]))


def _differenced(unit: Unit, over: str, frequency: str) -> Unit:
    if unit == (PERCENT_LOG, "log"):
        return Unit("percent", f"{over}growth")
    if not over and (frequency, unit.name) in (("Q", "400 x log"), ("M", "1200 x log")):
        return Unit("percent", "annualised growth")
    return Unit(unit.moved.name, f"{over}change")


def log_difference(data: Data, over: str = "period", scale: float = 100) -> Data:
    """Growth in percent, 100 (log x(t) - log x(t - k)), with ``over`` as in `difference`.

    Examples
    --------
    >>> gdp = pd.Series([100.0, 101.0], index=pd.period_range("2020Q1", periods=2, freq="Q"))
    >>> cs.transforms.log_difference(gdp, "annualised").round(2).tolist()
    [nan, 3.98]
    """
    return difference(log(data, scale), over)


def deflate(data: Data, prices: pd.Series, base: Date | None = None) -> Data:
    """Real values, x(t) P(base) / P(t). Dates without a price are missing.

    A series that is observed less often than ``prices`` is divided by their average over each of its periods.

    Parameters
    ----------
    base : date, optional
        The period, or a longer one such as a year, in whose prices to state them. By default the index's own base,
        where it is 100.

    Examples
    --------
    >>> dates = pd.period_range("2020Q1", periods=2, freq="Q")
    >>> cs.transforms.deflate(pd.Series([50.0, 66.0], dates), pd.Series([100.0, 110.0], dates)).tolist()
    [50.0, 60.0]
    """
    table = checks.as_table(data, "data")
    index = _one_series(prices, table.index, "prices")
    _check_positive(index.to_frame(), "a price index must be above zero")
    index = on_own_periods(index, spacings_of(index.to_frame()).get(index.name))
    level = 100.0
    if base is not None:
        span = index.reindex(pd.period_range(*ends(base, index.index, "base")))
        if span.isna().any():
            raise DataError(f"`prices` has no value at {span.index[span.isna()][0]}, which `base` needs.")
        level = span.mean()

    def prices_of(own: pd.DataFrame) -> pd.Series:
        frequency, theirs = calendar.frequency_of(own.index), calendar.frequency_of(index.index)
        if own.index.freq == index.index.freq:
            return index.reindex(own.index)
        if not is_longer(theirs, frequency):
            return averaged(index, own.index).reindex(own.index)
        warn(
            f"`prices` is {WORDS[theirs]}, so each price was used throughout its period for "
            f"{', '.join(map(repr, own))}. The real values jump between periods.",
            DataNotice,
        )
        return index.reindex(calendar.at_frequency(own.index, theirs)).set_axis(own.index)

    real, _ = at_own_frequencies(table, lambda own: own.mul(level).div(prices_of(own), axis=0))
    return _like(
        data,
        real,
        lambda _, unit: Unit(unit.name and f"{unit.name}, deflated", "level"),
        "`prices` has no value for those dates.",
    )


def detrend(data: Data, method: str = "linear", smoothing: float | None = None) -> Data:
    """Each series less its trend, fitted over its own span. Every method uses later data, so none is real-time.

    Parameters
    ----------
    method : {"linear", "quadratic", "mean", "hp", "hamilton"}
        A polynomial in time; the Hodrick-Prescott filter; or Hamilton's (2018) residual from a regression on the
        year of values that ended two years before, which leaves the first three years but one period missing.
    smoothing : float, optional
        For "hp". By default 1600 (periods in a year / 4)^4, after Ravn and Uhlig (2002).

    Examples
    --------
    >>> series = pd.Series([1.0, 5.0, 3.0], index=pd.period_range("2020Q1", periods=3, freq="Q"))
    >>> cs.transforms.detrend(series).round(6).tolist()
    [-1.0, 2.0, -1.0]
    """
    position(method, METHODS, "method")
    if smoothing is not None and method != "hp":
        raise SpecificationError("`smoothing` belongs to `method='hp'`. Leave it out, or use that method.")
    table = checks.as_table(data, "data")

    def cycles(own: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: cycle(own[[name]].dropna(), method, smoothing) for name in own})

    gaps, _ = at_own_frequencies(table, cycles)
    return _like(data, gaps, lambda _, unit: _detrended(unit))


def _detrended(unit: Unit) -> Unit:
    return Unit(unit.moved.name, "level") if unit.transform == "log" else unit


def credit_gap(data: Data, smoothing: float | None = None, min_years: int = 10) -> Data:
    """The credit-to-GDP gap: each series less its one-sided Hodrick-Prescott trend, as the BIS computes it.

    The trend at each date is fitted to the values up to that date, so no later value changes a gap. Where a value is
    missing, so is the gap, and the trend is carried across with a notice.

    Parameters
    ----------
    data : Series or DataFrame
        The ratio of credit to GDP in percent, or any other series.
    smoothing : float, optional
        By default 400,000 (periods in a year / 4)^4, which is 1,562.5 for annual data.
    min_years : int
        The years of values that must go before a series' first gap. With the BIS's ten, a quarterly gap starts at
        the 41st value. With 0 it starts at once, and its first two values are zero.

    Examples
    --------
    >>> ratio = pd.Series([100.0] * 40 + [110.0], index=pd.period_range("1997Q4", periods=41, freq="Q"))
    >>> cs.transforms.credit_gap(ratio).dropna().round(2).to_dict()
    {Period('2007Q4', 'Q-DEC'): 9.05}
    """
    years = whole_number(min_years, "min_years", minimum=0)
    table = checks.as_table(data, "data")

    def cycles(own: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({name: one_sided_cycle(own[name], smoothing, years) for name in own})

    gaps, _ = at_own_frequencies(table, cycles)
    cause = f"the gap starts only after `min_years={years}` years of values. Lower it, or use a longer series."
    return _like(data, gaps, lambda _, unit: _detrended(unit), cause)


def apply_codes(data: Data, codes: Mapping[str, int] | int | None = None) -> Data:
    """The transformations of FRED-MD and FRED-QD (McCracken and Ng, 2016), which are not scaled by 100.

    Parameters
    ----------
    codes : dict or int, optional
        1 level, 2 difference, 3 second difference, 4 log, 5 log difference, 6 second log difference, 7 difference
        of x(t) / x(t - 1) - 1. A dict overrides, by name, the codes that `read_series` kept from the file.

    Examples
    --------
    >>> rate = pd.Series([1.0, 2.0, 4.0], index=pd.period_range("2020-01", periods=3, freq="M"))
    >>> cs.transforms.apply_codes(rate, 3).tolist()
    [nan, nan, 1.0]
    """
    table = checks.as_table(data, "data")
    known = dict(data.attrs.get("transform_codes", {})) | by_column(codes, list(table), "codes")
    for name in table:
        if name not in known:
            raise SpecificationError(
                f"There is no transformation code for {name!r}. Pass `codes={{{name!r}: 5}}`, say."
            )
        position(known[name], list(_CODES), "codes")
    result, frequencies = at_own_frequencies(
        table, lambda own: pd.concat([_coded(own[[name]], _CODES[known[name]]) for name in own], axis=1)
    )

    def coded(name: str, unit: Unit) -> Unit:
        code = _CODES[known[name]]
        if code.log:
            unit = Unit("log", "log")
        elif code.relative_change:
            unit = Unit()
        return _differenced(unit, "", frequencies[name]) if code.differences else unit

    return _like(data, result, coded)


def _coded(column: pd.DataFrame, code: _Code) -> pd.DataFrame:
    if code.log:
        column = _log(column)
    if code.relative_change:
        _check_positive(column.abs(), "code 7 cannot divide by it")
        column = column / _lagged(column, 1) - 1
    for _ in range(code.differences):
        column = column - _lagged(column, 1)
    return column


def splice(
    rate: pd.Series, shadow: pd.Series, start: Date | None = None, end: Date | None = None, below: float | None = None
) -> pd.Series:
    """A policy rate with a shadow rate in its place, wherever the shadow rate has a value.

    Parameters
    ----------
    start, end : date, optional
        Use the shadow rate only between these dates. It must have values from the one to the other.
    below : float, optional
        Use it only where the policy rate is at or below this bound.

    Examples
    --------
    >>> dates = pd.period_range("2008-12", periods=2, freq="M")
    >>> cs.transforms.splice(pd.Series([0.2, 0.2], dates), pd.Series([0.6, -0.4], dates), start="2009-01").tolist()
    [0.2, -0.4]
    """
    given = _one_series(rate, None, "rate").rename("data" if rate.name is None else str(rate.name))
    other = _one_series(shadow, given.index, "shadow").dropna()
    if other.empty:
        raise DataError("`shadow` has no values.")
    spacing = spacings_of(given.to_frame()).get(given.name)
    policy = on_own_periods(given, spacing)
    if spacing is not None:
        other = on_own_periods(other, spacings_of(other.to_frame()).get(other.name))
        if is_longer(calendar.frequency_of(other.index), spacing.frequency):
            raise DataError(f"`shadow` is observed less often than `rate`, which is {WORDS[spacing.frequency]}.")
        other = averaged(other, spacing.periods).dropna()
        if other.empty:
            raise DataError("`shadow` has no values for a whole period of `rate`.")
    other = other.iloc[rows_between(start, end, other.index)]
    checks.check_consecutive(other.index, "shadow")
    if below is not None:
        other = other[~(policy.reindex(other.index) > finite_number(below, "below"))]
    if spacing is not None:
        other = other.set_axis(spacing.dates_of(other.index))
    return _like(rate, other.reindex(given.index).combine_first(given).to_frame(given.name))


def to_frequency(
    data: Data, frequency: str, how: str | Mapping[str, str] = "average", *, carry: bool | str | Sequence[str] = False
) -> Data:
    """Series at a lower frequency. A period that is not complete is missing, and is cut if it is at either end.

    A period is complete with every one of its months, quarters or weeks; a week belongs where its last day does.
    Daily series may skip up to seven days running, as markets do. A series that is observed less often than its table
    is converted from its own frequency, so that GDP in a monthly table gives its quarters. If that is lower than
    ``frequency``, each value goes to the period in which it stands.

    Parameters
    ----------
    frequency : {"M", "Q", "S", "Y"}
        "S" is the half-year.
    how : {"average", "last", "sum"} or dict
        A dict chooses by name, and the other series take the average.
    carry : bool or names
        Hold each value until the next, in all series or the named: for a policy rate that is listed only when it
        changes. The last value holds to the table's last date, so add a row there to go further. True passes over a
        series that is evidently monthly, quarterly or annual, since its value is that of its own period.

    Examples
    --------
    >>> rate = pd.Series([1.0, 2.0, 6.0, 9.0], index=pd.period_range("2020-01", periods=4, freq="M"))
    >>> cs.transforms.to_frequency(rate, "Q").to_dict()
    {Period('2020Q1', 'Q-DEC'): 3.0}
    >>> changes = pd.Series([1.0, 2.0, 2.0], index=["2020-03-18", "2020-04-16", "2020-05-07"])
    >>> cs.transforms.to_frequency(changes, "M", carry=True).to_dict()
    {Period('2020-04', 'M'): 1.5}
    """
    if carry and isinstance(getattr(data, "index", None), pd.DatetimeIndex):
        # Changes that happen to fall in distinct months are still days.
        days = checks.written_as_periods(data.index, "data")
        checks.check_one_a_day(days, data.index, "data")
        data = data.set_axis(days)
    table = checks.as_table(data, "data")
    checks.check_one_a_day(table.index.asfreq("D"), table.index, "data")
    order, own = list(calendar.FREQUENCIES)[::-1], calendar.frequency_of(table.index)
    carried = positions(None if carry is True else carry or (), list(table.columns), "carry")
    position(frequency, order[2:], "frequency")
    if own not in order or is_longer(own, frequency):
        raise SpecificationError(
            f"Data of frequency {table.index.freqstr} cannot be made {frequency!r} by `to_frequency`."
        )
    ways = dict.fromkeys(table, "mean")
    for name, way in by_column(how, list(table), "how").items():
        if way not in ("mean", "average"):
            position(way, ("average", "last", "sum"), "how")
            ways[name] = way
    result, frequencies = convert(table, frequency, ways, list(table.columns[carried]), named=carry is not True)
    advice = (
        "A rate that is listed only when it changes needs `carry=True`. That would misdate a series that is published "
        "less often, which needs one value in each of its periods instead."
    )
    if result.first_valid_index() is None:
        raise DataError(
            f"`data` has no complete period of frequency {frequency!r} from {table.index[0]} to {table.index[-1]}. "
            + advice
        )

    def converted(name: str, unit: Unit) -> Unit:
        if not is_longer(frequency, frequencies[name]):
            return unit
        # A mean of monthly growth is not the quarter's growth, and a sum of annual rates is no annual rate.
        fitting = {"": ["sum"], "annualised": ["mean"], "yearly": ["mean", "last"]}[unit.over]
        return unit if unit.transform not in CHANGES or ways[name] in fitting else Unit(unit.name)

    kept = result.loc[result.first_valid_index() : result.last_valid_index()]
    return _like(data, kept, converted, f"no period is complete. {advice}")


@formerly(series="columns")
def shift_survey(data: Data, series: str | Sequence[str] | None = None, periods: int = 1) -> Data:
    """Move a survey from the date of its round back to the period that it describes.

    The Fed's and the ECB's lending surveys of one quarter ask about the quarter before. The index moves with the
    values, or grows if only some ``series`` move, so that no value is lost. The ``periods`` are each series' own.

    Examples
    --------
    >>> standards = pd.Series([83.6], index=pd.PeriodIndex(["2008Q4"], freq="Q"))
    >>> cs.transforms.shift_survey(standards).to_dict()
    {Period('2008Q3', 'Q-DEC'): 83.6}
    """
    table = checks.as_table(data, "data")
    steps = whole_number(periods, "periods")
    moved = table.columns[positions(series, list(table.columns), "series")]
    spacings, columns = spacings_of(table[moved]), dict(table.items())
    for name in moved:
        if name not in spacings:
            columns[name] = table[name].set_axis(calendar.shifted(table.index, -steps))
            continue
        spacing = spacings[name]
        column = table[name][spacing.dates].set_axis(spacing.shifted(-steps))
        if table[name].hasnans:
            # The rows between the values stay, and reach back to the first.
            column = column.reindex(
                column.index.union(table.index).union(pd.period_range(column.index[0], table.index[0]))
            )
        columns[name] = column
        if steps > 1:
            warn(f"{name!r} is {WORDS[spacing.frequency]}, and was moved by {steps} of its own periods.", DataNotice)
    return _like(data, pd.DataFrame(columns).sort_index())


def _like(
    data: Data,
    table: pd.DataFrame,
    change: Callable[[str, Unit], Unit] = lambda _, unit: unit,
    cause: str = "the values are too few, or too far apart.",
) -> Data:
    """``table`` in the form of ``data``. ``change`` gives a series' new unit from its name and its old one.

    ``cause`` says why a series that had values could have lost them all.
    """
    lost, had_values = table.isna().all().to_numpy(), np.atleast_1d(data.notna().any())
    for names, reason in ((lost & had_values, cause), (lost & ~had_values, "there were no values to begin with.")):
        if names.any():
            warn(f"The result is all missing for {', '.join(map(repr, table.columns[names]))}: {reason}", DataNotice)
    before = units.read(data)
    after = {name: change(name, before.get(name, Unit())) for name in table}
    table = table.rename_axis(data.index.name)
    is_series = isinstance(data, pd.Series)
    result: Data = table.iloc[:, 0].rename(data.name) if is_series else table.set_axis(data.columns, axis=1)
    # The codes describe the file's levels, and would be wrong for anything made from them.
    result.attrs = {key: value for key, value in data.attrs.items() if key != "transform_codes"}
    return units.attach(result, after)


def _one_series(series: pd.Series, index: pd.PeriodIndex | None, argument: str) -> pd.Series:
    table = checks.as_table(series, argument)
    if table.shape[1] != 1:
        raise DataError(f"`{argument}` must be one series, not {table.shape[1]}. Choose a column.")
    if index is not None:
        checks.check_frequency(table, index, argument)
        if table.index.intersection(index).empty:
            raise DataError(f"`{argument}` has no date from {index[0]} to {index[-1]}.")
    return table.iloc[:, 0]


def _lagged(table: pd.DataFrame, lag: int) -> pd.DataFrame:
    known = table[~checks.holidays(table)]
    return known.set_axis(calendar.shifted(known.index, lag)).reindex(table.index)


def _log(table: pd.DataFrame) -> pd.DataFrame:
    _check_positive(table, "it has no log. Leave that series in levels, or shorten the sample")
    return np.log(table)


def _check_positive(table: pd.DataFrame, consequence: str) -> None:
    if len(cells := np.argwhere(table.to_numpy() <= 0)):
        row, column = cells[0]
        name, date = table.columns[column], table.index[row]
        raise DataError(f"Series {name!r} is {table.iat[row, column]:g} at {date}, and {consequence}.")

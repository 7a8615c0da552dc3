"""Series at a lower frequency, from complete periods only."""

from collections.abc import Mapping, Sequence

import pandas as pd

from creditshocks.data.dates import calendar
from creditshocks.data.dates.labels import ends
from creditshocks.data.spacing import (
    CONVINCING,
    WORDS,
    Spacing,
    on_own_periods,
    spacing_of,
    spacings_of,
    warn_if_nearly_spaced,
)
from creditshocks.errors import DataNotice, warn


def is_longer(frequency: str, other: str) -> bool:
    order = list(calendar.FREQUENCIES)
    return order.index(frequency) < order.index(other)


def convert(
    table: pd.DataFrame, frequency: str, ways: Mapping[str, str], carried: list[str], named: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Each series at ``frequency``, and the frequency that it had. ``named`` says that the user listed ``carried``."""
    spacings = _not_carried(table, carried, named)
    result = _aggregated(table, frequency, ways, [name for name in carried if name not in spacings])
    frequencies = dict.fromkeys(table, calendar.frequency_of(table.index))
    for name, spacing in spacings.items():
        own, frequencies[name] = on_own_periods(table[name], spacing), spacing.frequency
        if is_longer(spacing.frequency, frequency):
            column = own.set_axis(calendar.at_frequency(spacing.dates, frequency))
        else:
            column = _aggregated(own.to_frame(), frequency, ways)[name]
        result = result.reindex(result.index.union(column.index))
        result[name] = column
    return result, frequencies


def _not_carried(table: pd.DataFrame, carried: list[str], named: bool) -> dict[str, Spacing]:
    """The series to convert from a frequency of their own. Those ``carried`` may be such series in disguise."""
    spacings = spacings_of(table.drop(columns=carried))
    for name in carried:
        spacing = spacing_of(table[name])
        if spacing is None:
            warn_if_nearly_spaced(table[name])
        elif spacing.frequency == "W":
            continue
        elif named or len(spacing.dates) < CONVINCING:
            warn(
                f"{name!r} was carried, although it looks {WORDS[spacing.frequency]}. If it is, that mixes each value "
                "with the one before: leave it out of `carry`.",
                DataNotice,
            )
        else:
            spacings[name] = spacing
            warn(
                f"{name!r} was not carried, because it is {WORDS[spacing.frequency]}. If it lists the changes of a "
                f"rate, pass `carry={name!r}`.",
                DataNotice,
            )
    return spacings


def averaged(series: pd.Series, like: pd.PeriodIndex) -> pd.Series:
    """The series averaged to the frequency of ``like``, whose weeks may end on any day."""
    frequency = "S" if calendar.frequency_of(like) == "S" else like.freqstr
    return _aggregated(series.to_frame(), frequency, {series.name: "mean"}).iloc[:, 0]


def _aggregated(table: pd.DataFrame, frequency: str, ways: Mapping[str, str], held: Sequence[str] = ()) -> pd.DataFrame:
    outer = calendar.at_frequency(table.index[[0, -1]], frequency)
    fine = pd.period_range(*(ends(period, table.index, "data")[side] for side, period in enumerate(outer)))
    full, groups = table.reindex(fine), calendar.at_frequency(fine, frequency)
    for name in held:
        full[name] = full[name].loc[: table.index[-1]].ffill()
    covered = full.apply(_covered_days) if calendar.frequency_of(fine) == "D" else full.notna()
    return full.groupby(groups).agg({name: ways[name] for name in table}).where(covered.groupby(groups).all())


def _covered_days(series: pd.Series) -> pd.Series:
    """Days with a value or in a short closure. At either end only weekends and New Year's Day are excused."""
    absent, days = series.isna(), series.index
    run = absent.groupby((~absent).cumsum()).transform("sum")
    inside = series.ffill().notna() & series.bfill().notna()
    return (
        ~absent
        | (inside & (run <= calendar.USUAL_CLOSURE))
        | (~inside & ((days.day_of_week > 4) | (days.day_of_year == 1)))
    )

"""Regimes that a user knows on some dates, such as a list of crises."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from creditshocks.arrays import DateSpan, Matrix
from creditshocks.data import checks
from creditshocks.data.dates.labels import separate_spans, within
from creditshocks.data.text import quoted
from creditshocks.errors import DataError, SpecificationError

Observed: TypeAlias = pd.Series | Sequence[DateSpan]

_ARGUMENT = "observed"


def observed_regimes(
    observed: Observed, regimes: object, names: tuple[str, ...], index: pd.PeriodIndex
) -> tuple[tuple[str, ...], pd.Series]:
    """The regimes' names, and the number of the known regime by date, which is NaN where it is unknown.

    If ``regimes`` is only a count, labels that are text take the place of the default ``names``.
    """
    if isinstance(observed, pd.DataFrame):
        raise DataError("`observed` must be one Series of regimes by date, or a list of dates. Select its column.")
    if not isinstance(observed, pd.Series):
        return names, _from_dates(observed, len(names), index)
    labels = observed.dropna()
    if len(labels) and all(isinstance(label, str) for label in labels):
        if not isinstance(regimes, Sequence):
            if len(found := names_in(labels)) != len(names):
                raise SpecificationError(
                    f"`observed` holds {quoted(found)}, and the model has {len(names)} regimes. Name them all in "
                    "`regimes`."
                )
            names = found
        if unknown := sorted(set(labels) - set(names)):
            raise SpecificationError(f"`observed` holds {quoted(unknown)}, and the `regimes` are {quoted(names)}.")
        observed = observed.astype(object).map({name: float(number) for number, name in enumerate(names)})
    numbered = checks.as_table(observed.rename(_ARGUMENT), _ARGUMENT)
    checks.check_frequency(numbered, index, _ARGUMENT)
    numbers = numbered[_ARGUMENT]
    if len(odd := numbers.dropna()[lambda own: ~own.isin(range(len(names)))]):
        raise DataError(
            f"`observed` is {odd.iloc[0]:g} at {odd.index[0]}. Number the {len(names)} regimes from 0 to "
            f"{len(names) - 1}, or use their names, and leave a date missing where its regime is unknown."
        )
    if not numbers.index.isin(index).any():
        raise DataError(f"`observed` has no date from {index[0]} to {index[-1]}, which are those of the sample.")
    return names, numbers


def _from_dates(dates: Sequence[DateSpan], regimes: int, index: pd.PeriodIndex) -> pd.Series:
    """Dates outside the sample are passed over, since a list of crises may cover more years than the data."""
    if regimes != 2:
        raise SpecificationError(f"A list of dates tells two regimes apart. For {regimes}, give `observed` a Series.")
    numbers = pd.Series(0.0, index, name=_ARGUMENT)
    for span in separate_spans(dates, index, _ARGUMENT):
        numbers[within(span, index, _ARGUMENT)] = 1.0
    return numbers


def names_in(labels: pd.Series) -> tuple[str, ...]:
    """A categorical's own order, or else the most common first."""
    if isinstance(labels.dtype, pd.CategoricalDtype):
        return tuple(labels.cat.categories)
    return tuple(sorted(set(labels), key=lambda name: (-(labels == name).sum(), name)))


def check_room(allowed: Matrix, names: Sequence[str], fewest: int) -> None:
    """Under the flat prior, the ``allowed`` (time, regime) dates must give each regime the ``fewest`` that it needs."""
    counts = allowed.sum(axis=0)
    if counts.min() < fewest:
        raise SpecificationError(
            f"`observed` leaves {names[int(np.argmin(counts))]!r} at most {counts.min():.0f} dates, and the Flat prior "
            f"needs {fewest}. Use the default prior."
        )

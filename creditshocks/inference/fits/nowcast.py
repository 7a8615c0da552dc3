"""Nowcasts: the latest quarters or years, from the completed data and as much of a forecast as they need."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Seed
from creditshocks.data.dates import calendar
from creditshocks.data.sample import Sample
from creditshocks.structural.completion import span_of
from creditshocks.structural.future.forecast import forecast
from creditshocks.structural.results import described, first_date, meaning_of
from creditshocks.structural.simulation import Table

if TYPE_CHECKING:
    from creditshocks.inference.fits.base import Fit

# The completed data are aggregated from this many long periods before the last published date. That covers the first
# period shown, and the one before it, which a growth rate needs.
_PERIODS_OF_HISTORY = 3


def nowcast(
    fit: "Fit",
    frequency: str | None,
    how: str | Mapping[str, str] | None,
    exog: Table | None,
    outside: Table | None,
    random_seed: Seed,
) -> xr.DataArray:
    """See ``Fit.nowcast``. Rows count the model's own dates, and a long period is ``span`` of them."""
    sample: Sample = fit.model.engine.sample
    frequency, span = span_of(sample, frequency)
    dates = sample.data.index.append(sample.future_index(span + 1))
    long_periods = calendar.at_frequency(dates, frequency)
    period_ends = np.flatnonzero(long_periods[:-1] != long_periods[1:])

    last_row, last_published = len(sample.data) - 1, _last_published_row(sample)
    current_end = period_ends[period_ends >= max(last_row, last_published + 1)][0]
    published_ends = period_ends[period_ends <= last_published]
    first_period = long_periods[published_ends[-1] if len(published_ends) else 0]

    first_row = max(last_published - _PERIODS_OF_HISTORY * span, 0)
    parts = [fit.completed().isel({dims.TIME: slice(first_row, None)})]
    if current_end > last_row:
        parts.append(forecast(fit._form, current_end - last_row, exog=exog, outside=outside, random_seed=random_seed))
    parts = [fit.aggregate(part, frequency, how) for part in parts]

    result = xr.concat(parts, dims.TIME).sel({dims.TIME: slice(first_period.start_time, None)}).rename("nowcast")
    meaning = replace(meaning_of(parts[0]), kind="nowcast", start=first_date(result))
    return described(result, meaning, parts[0].attrs)


def _last_published_row(sample: Sample) -> int:
    """The row on which the series that is furthest behind has its last value."""
    values_so_far = sample.given.notna().cumsum().to_numpy()
    return int(values_so_far.argmax(axis=0).min())

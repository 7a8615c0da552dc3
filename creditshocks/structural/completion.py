"""The data with their missing values drawn, and results over longer periods than the model's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.data.aggregates import MONTHS, Aggregate, months_in, usual_way
from creditshocks.data.arguments import by_column, position
from creditshocks.data.dates import calendar
from creditshocks.data.sample import Sample
from creditshocks.data.units import Unit
from creditshocks.dims import CHAIN, DRAW, HORIZON, RESPONSE, SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.structural.form import Form
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.responses import Labels
from creditshocks.structural.results import SOURCE_CHAIN, SOURCE_DRAW, check_result, described, first_date, meaning_of

# Results whose earlier dates are the data, and all that are linear in the series.
_PATHS = ("completed", "forecast", "scenario", "baseline")
_LINEAR = (
    *_PATHS,
    "counterfactual",
    "difference",
    "irf",
    "girf",
    "historical_decomposition",
    "fitted",
    "residual",
    "y",
)


def completed(form: Form, series: Labels, max_gb: float | None = None) -> xr.DataArray:
    """See ``Fit.completed``."""
    sample, rows = form.sample, form.select(series, "series")
    form.check_size((len(sample.data), len(rows)), "Name the `series`", max_gb)
    values = form.collect(lambda part: part.data[..., rows], len(sample.data), solves=False)
    names = [sample.series[row] for row in rows]
    coords = {TIME: calendar.time_coordinate(sample.data.index), SERIES: names}
    return form.label(values, "completed", coords, Meaning.of_data(sample, names))


def span_of(sample: Sample, frequency: str | None) -> tuple[str, int]:
    """The lower frequency to aggregate to, and the number of the model's periods in each of its periods.

    The default is the frequency of the shortest aggregate in the data, or else the next lower one.
    """
    own = months_in(sample.index)
    spans = {name: months // own for name, months in MONTHS.items() if own and months > own}
    if not spans:
        raise SpecificationError(f"Results of frequency {sample.index.freqstr} cannot be aggregated to longer periods.")
    used = [one.span for one in sample.aggregates.values()]
    usual = [name for name, span in spans.items() if span in used] or ["Q" if "Q" in spans else "Y"]
    frequency = usual[0] if frequency is None else list(spans)[position(frequency, list(spans), "frequency")]
    return frequency, spans[frequency]


def aggregated(
    sample: Sample,
    imputed: Array | None,
    result: xr.DataArray,
    frequency: str | None,
    how: Mapping[str, str] | str | None,
) -> xr.DataArray:
    """See ``Fit.aggregate``."""
    frequency, span = span_of(sample, frequency)
    result = check_result(result, "result")
    along = HORIZON if HORIZON in result.dims else TIME
    by = RESPONSE if RESPONSE in result.coords else SERIES
    meaning, order, alone = meaning_of(result), result.dims, by not in result.dims
    _check_kind(meaning, meaning.horizon_frequency if along == HORIZON else meaning.frequency, sample)
    result = check_result(result, "result", [along, by]).transpose(..., by, along)
    names = [sample.series[position(name, sample.series, "result")] for name in result[by].to_numpy().tolist()]
    weights = [rule.weights for rule in _rules(sample, meaning, names, span, how)]
    reach, values = max(map(len, weights)) - 1, result.to_numpy()
    if along == HORIZON:
        steps = result[HORIZON].to_numpy()
        ends, labels = (steps + 1) % span == 0, steps // span
        is_run = (steps == np.arange(len(steps))).all()
    else:
        dates = result.get_index(TIME).to_period(sample.index.freq)
        longer = calendar.at_frequency(dates, frequency)
        ends, labels = longer != calendar.at_frequency(dates + 1, frequency), calendar.time_coordinate(longer)
        is_run = not len(calendar.gaps(dates))
    if not is_run:
        raise SpecificationError(f"`result` skips some of its {along}. Aggregate first, and select afterwards.")
    if along == HORIZON:
        before = np.zeros((*values.shape[:-1], reach))
    else:
        before = _earlier_values(result, meaning, sample, imputed, reach, names, by)
    values, last = np.concatenate([before, values], axis=-1), np.flatnonzero(ends) + reach
    each = [values[..., j, :][..., last[:, None] + np.arange(1 - len(own), 1)] @ own for j, own in enumerate(weights)]
    too_early = [str(longer[end]) for end in np.flatnonzero(ends) if along == TIME and span - 1 <= end < reach]
    if too_early and np.isnan(before).all() and (not meaning.kind or meaning.start not in ("", first_date(result))):
        raise SpecificationError(
            f"Growth in {', '.join(too_early)} depends on dates before {dates[0]}, where `result` begins. "
            "Aggregate first, and select or do any arithmetic afterwards."
        )
    found = result.isel({along: ends}).copy(data=np.stack(each, axis=-2)).assign_coords({along: labels[ends]})
    found = found.dropna(along, how="all")
    if not found.size:
        raise SpecificationError(f"`result` covers no whole period of frequency {frequency!r}. Make it longer.")
    found = (found.squeeze(by) if alone else found).transpose(*order, ...)
    name = pd.Period("2000", calendar.FREQUENCIES[frequency]).freqstr
    # The dates of a response are those of its shocks, which stay as they are.
    of_dates = meaning.frequency if along == HORIZON and TIME in found.coords else name
    meaning = replace(meaning, frequency=of_dates, horizon_frequency=name, start=first_date(found))
    if meaning.prior:
        # The narrowing was measured at the horizons of the shorter periods.
        meaning = replace(meaning, prior=replace(meaning.prior, packed=""))
    return described(found, meaning, {name: own for name, own in result.attrs.items() if name != "prior"})


def _check_kind(meaning: Meaning, frequency: str, sample: Sample) -> None:
    if meaning.kind and meaning.kind not in _LINEAR:
        raise SpecificationError(
            "`result` must be this fit's completed data, or a forecast, scenario, response or decomposition; this is "
            f"{meaning.kind!r}."
        )
    if frequency not in ("", calendar.IRREGULAR, sample.index.freqstr):
        raise SpecificationError(
            f"`result` must be at the model's frequency, {sample.index.freqstr}, and has the frequency {frequency}."
        )


def _rules(
    sample: Sample, meaning: Meaning, names: list[str], span: int, how: Mapping[str, str] | str | None
) -> list[Aggregate]:
    """How to aggregate each series: as the user asks in ``how``, or else in its usual way."""
    asked, rules = by_column(how, sample.series, "how"), []
    for name in names:
        if not meaning.kind and name not in asked:
            raise SpecificationError(
                "`result` no longer holds the values that the fit gave, so what they measure and what came before them "
                "is not known. Aggregate first, and do any arithmetic, joining or selection from a file afterwards; or "
                f"say in `how` how {name!r} is to be aggregated."
            )
        unit = sample.units.get(name, Unit())
        way = usual_way(unit, sample.aggregates.get(name))
        if name in meaning.cumulated:
            unit, way = unit.cumulated, "last" if way == "sum" else "average"
        rules.append(Aggregate.of(asked.get(name, way), span, name, unit, "how"))
    return rules


def _earlier_values(
    result: xr.DataArray, meaning: Meaning, sample: Sample, imputed: Array | None, count: int, names: list[str], by: str
) -> Array:
    """A result's values on the ``count`` dates before its first, or NaN where they are not known."""
    before = np.full((*result.shape[:-1], count), np.nan)
    first = len(pd.period_range(sample.data.index[0], result.get_index(TIME)[0].to_period(sample.index.freq))) - 1
    is_whole = meaning.start == first_date(result) if meaning.start else first == len(sample.data)
    if first > len(sample.data):
        return before
    if meaning.kind == "difference" and is_whole:
        return np.zeros_like(before)
    follows_data = (
        meaning.kind == "completed"
        or (meaning.kind in _PATHS and is_whole)
        or (meaning.kind == "counterfactual" and first == sample.presample)
    )
    if follows_data:
        rows = np.arange(max(first - count, 0), first)
        before[..., count - len(rows) :] = meaning.factor * _data_for(result, sample, imputed, rows, names, by)
    return before


def _data_for(
    result: xr.DataArray, sample: Sample, imputed: Array | None, rows: Array, names: list[str], by: str
) -> Array:
    """Those ``rows`` of the data in each of a result's draws, in the shape of its values."""
    if not (CHAIN in result.coords and DRAW in result.coords):
        raise SpecificationError("`result` has lost its draws. Aggregate first, and summarise afterwards.")
    places = np.full(sample.values.shape, -1)
    places[*sample.cells.T] = np.arange(len(sample.cells))
    at = np.ix_(rows, [sample.series.index(name) for name in names])
    data = xr.DataArray(sample.values[at], dims=(TIME, by))
    if imputed is not None:
        chain, draw = result.coords.get(SOURCE_CHAIN, result[CHAIN]), result.coords.get(SOURCE_DRAW, result[DRAW])
        if chain.max() >= imputed.shape[0] or draw.max() >= imputed.shape[1]:
            raise SpecificationError("`result` has draws that this fit lacks. Pass it to its own fit.")
        drawn = xr.Variable(("a", "b", TIME, by), np.where(places[at] < 0, data, imputed[..., places[at]]))
        data = xr.DataArray(drawn[chain.variable, draw.variable])
    return np.asarray(data.expand_dims([dim for dim in result.dims if dim not in data.dims]).transpose(*result.dims))

"""The data with their missing values drawn, and results over longer periods than the model's."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.data.aggregates import MONTHS, Aggregate, months_in
from creditshocks.data.arguments import by_column, position
from creditshocks.data.dates import calendar
from creditshocks.data.sample import Sample
from creditshocks.data.units import CHANGES, Unit, of_result
from creditshocks.dims import CHAIN, DRAW, HORIZON, RESPONSE, SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.structural.form import Form
from creditshocks.structural.responses import Labels
from creditshocks.structural.results import SOURCE_DRAW, unit_attrs
from creditshocks.structural.summary import check_result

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
    return form.label(values, "completed", coords, **unit_attrs(sample, names))


def span_of(sample: Sample, frequency: str | None) -> tuple[str, int]:
    """A lower frequency, by default that of the shortest aggregate or else the next one, and the periods in each."""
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
    (frequency, span), result = span_of(sample, frequency), check_result(result, "result")
    along, by = HORIZON if HORIZON in result.dims else TIME, RESPONSE if RESPONSE in result.coords else SERIES
    if result.name not in _LINEAR or result.attrs.get("frequency", sample.index.freqstr) != sample.index.freqstr:
        raise SpecificationError(
            "`result` must be this fit's completed data, or a forecast, scenario, response or decomposition, at the "
            f"model's frequency; this is {result.name!r}. Aggregate first, and do any arithmetic afterwards."
        )
    order, alone = result.dims, by not in result.dims
    result = check_result(result, "result", [along, by]).transpose(..., by, along)
    names = [sample.series[position(name, sample.series, "result")] for name in result[by].to_numpy().tolist()]
    weights = [rule.weights for rule in _rules(sample, result, names, span, how)]
    reach, values = max(map(len, weights)) - 1, result.to_numpy()
    if along == HORIZON:
        steps = result[HORIZON].to_numpy()
        ends, labels, is_run = (steps + 1) % span == 0, steps // span, (steps == np.arange(len(steps))).all()
    else:
        dates = result.get_index(TIME).to_period(sample.index.freq)
        longer = calendar.at_frequency(dates, frequency)
        ends, labels = longer != calendar.at_frequency(dates + 1, frequency), calendar.time_coordinate(longer)
        is_run = not len(calendar.gaps(dates))
    if not is_run:
        raise SpecificationError(f"`result` skips some of its {along}. Aggregate first, and select afterwards.")
    before = np.full((*values.shape[:-1], reach), 0.0 if along == HORIZON else np.nan)
    if along == TIME and (first := len(pd.period_range(sample.data.index[0], dates[0])) - 1) <= len(sample.data):
        if result.name == "difference":
            before[...] = 0.0
        elif result.name in _PATHS or (result.name == "counterfactual" and first == sample.presample):
            rows = np.arange(max(first - reach, 0), first)
            before[..., reach - len(rows) :] = _data_for(result, sample, imputed, rows, names, by)
    values, last = np.concatenate([before, values], axis=-1), np.flatnonzero(ends) + reach
    each = [values[..., j, :][..., last[:, None] + np.arange(1 - len(own), 1)] @ own for j, own in enumerate(weights)]
    found = result.isel({along: ends}).copy(data=np.stack(each, axis=-2)).assign_coords({along: labels[ends]})
    found = found.dropna(along, how="all")
    if not found.size:
        raise SpecificationError(f"`result` covers no whole period of frequency {frequency!r}. Make it longer.")
    found = (found.squeeze(by) if alone else found).transpose(*order, ...)
    return found.assign_attrs(frequency=pd.Period("2000", calendar.FREQUENCIES[frequency]).freqstr)


def _rules(
    sample: Sample, result: xr.DataArray, names: list[str], span: int, how: Mapping[str, str] | str | None
) -> list[Aggregate]:
    """The user's, or else the model's own. Known changes follow the rule for growth, and all else is averaged."""
    asked, units, rules = by_column(how, sample.series, "how"), of_result(result), []
    for name in names:
        unit, own = units.get(name, Unit()), sample.aggregates.get(name)
        way = own.way if own else "growth" if unit.transform in CHANGES and unit.over != "yearly" else "average"
        if name in result.attrs.get("cumulated", "").split(", "):
            way = "last" if way == "sum" else "average"
        rules.append(Aggregate.of(asked.get(name, way), span, name, unit, "how"))
    return rules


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
        chain, draw = result.coords.get("source_chain", result[CHAIN]), result.coords.get(SOURCE_DRAW, result[DRAW])
        if chain.max() >= imputed.shape[0] or draw.max() >= imputed.shape[1]:
            raise SpecificationError("`result` has draws that this fit lacks. Pass it to its own fit.")
        drawn = xr.Variable(("a", "b", TIME, by), np.where(places[at] < 0, data, imputed[..., places[at]]))
        data = xr.DataArray(drawn[chain.variable, draw.variable])
    return np.asarray(data.expand_dims([dim for dim in result.dims if dim not in data.dims]).transpose(*result.dims))

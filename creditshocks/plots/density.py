"""Today's predictive distribution against an earlier date's, and what moved its tail."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array
from creditshocks.data.dates.labels import written
from creditshocks.dims import COMPONENT, PROB, SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.future.risk import VALUE
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.tables import percent


def plot_density(
    density: xr.DataArray | Mapping[str, xr.DataArray],
    *,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot the predictive density of growth from each of some dates, with its quantile and its expected shortfall.

    The tail beyond the quantile is shaded, and a triangle on the axis marks the mean of that tail.

    Parameters
    ----------
    density
        From ``fit.predictive_density``, or a dict of them by name.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
    >>> len(cs.plot_density(fit.predictive_density("gdp", 4, ["2006Q4", "2008Q4"])).axes)
    1
    """
    layers = dict(density) if isinstance(density, Mapping) else {"": density}
    layers = {name: _checked(own, "density", "predictive_density", VALUE) for name, own in layers.items()}
    if len({(own[SERIES].item(), own.attrs["horizon"], own[PROB].item()) for own in layers.values()}) != 1:
        raise SpecificationError("The results in `density` must be for one series, one horizon and one `prob`.")
    first = next(iter(layers.values()))
    canvas, meaning, prob = Canvas(ax, labels, colors, figsize), meaning_of(first), first[PROB].item()
    panel = canvas.grid(1, 1, (6.4, 3.2))[0, 0]
    curves = [
        (name, own)
        for name, layer in layers.items()
        for own in (layer if TIME in layer.dims else layer.expand_dims(TIME)).transpose(TIME, VALUE)[::-1]
    ]
    entries: list[tuple[str, Handle]] = []
    for number, (name, own) in enumerate(curves):
        date = written(pd.Period(own[TIME].to_numpy()[()], meaning.frequency))
        values, quantile, shortfall = own[VALUE].to_numpy(), own["at_risk"].item(), own["expected_shortfall"].item()
        look = canvas.line(number, name, date) if name else canvas.line(number, date)
        (line,) = panel.plot(values, own, **look)
        tail = np.sort(np.append(values[values < quantile if prob <= 0.5 else values > quantile], quantile))
        panel.fill_between(tail, np.interp(tail, values, own), color=look["color"], alpha=0.25, linewidth=0)
        panel.plot([quantile, quantile], [0, np.interp(quantile, values, own)], **look | {"linestyle": "-"})
        panel.plot(
            shortfall, 0, "^", color=look["color"], markeredgecolor="white", markersize=8, clip_on=False, zorder=4
        )
        who = f"{canvas.name(name)}, {canvas.name(date)}" if name else canvas.name(date)
        among = np.array([shortfall, quantile, values[own.to_numpy().argmax()]])
        numbers = f"{percent(prob)} quantile {_number(quantile, among)}, shortfall {_number(shortfall, among)}"
        entries.append((f"{who}: {numbers}", line))
    panel.set_ylim(bottom=0)
    canvas.title(panel, _subject(canvas, first))
    canvas.ylabel(panel, "density")
    canvas.xlabel(canvas.name(first.attrs["value_units"] or style.UNKNOWN_UNIT))
    note = "Dates are those of the forecasts. Shading is the tail beyond the quantile, and a triangle is its mean"
    return canvas.finish(entries, note)


def plot_at_risk_change(
    change: xr.DataArray,
    *,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot what each series added to the change in growth at risk between two dates, and the whole change.

    Parameters
    ----------
    change
        From ``fit.at_risk_change``.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
    >>> len(cs.plot_at_risk_change(fit.at_risk_change("gdp", 4, "2006Q4", "2008Q4")).axes)
    1
    """
    change = _checked(change, "change", "at_risk_change", COMPONENT)
    canvas, names = Canvas(ax, labels, colors, figsize), list(map(str, change[COMPONENT].to_numpy()))
    before, after, parts = change["before"].item(), change["after"].item(), change.to_numpy()
    panel = canvas.grid(1, 1, (6.0, 0.9 + 0.35 * len(names)))[0, 0]
    shades = [*(canvas.color(0, name) for name in names), style.GREY]
    widths = np.append(parts, after - before)
    bars = panel.barh(np.arange(len(widths)), widths, 0.65, color=shades)
    panel.bar_label(bars, [_number(own, widths, sign="+") for own in widths], padding=3, fontsize=style.points(0.85))
    panel.set_yticks(np.arange(len(widths)), [style.text(canvas.name(name)) for name in (*names, "whole change")])
    panel.use_sticky_edges = False
    panel.margins(x=0.14)
    panel.invert_yaxis()
    panel.axvline(0.0, **style.ink(0.4))
    canvas.title(panel, f"{_subject(canvas, change)}\nChange in the {percent(change[PROB].item())} quantile")
    unit = meaning_of(change).series_units[change[SERIES].item()].moved
    canvas.xlabel(canvas.name(unit.words or style.UNKNOWN_UNIT))
    ends = [_number(own, widths) for own in (before, after)]
    return canvas.finish((), f"It went from {ends[0]} in {change.attrs['start']} to {ends[1]} in {change.attrs['end']}")


def _checked(result: xr.DataArray, argument: str, method: str, dim: str) -> xr.DataArray:
    """It has the dimension ``dim``, and no other but time."""
    is_ours = isinstance(result, xr.DataArray) and set(result.dims) - {TIME} == {dim} and PROB in result.coords
    if not is_ours or not meaning_of(result).target:
        raise SpecificationError(f"`{argument}` must be a result of `fit.{method}`, with its values as they were made.")
    return check_result(result, argument, [dim])


def _subject(canvas: Canvas, result: xr.DataArray) -> str:
    meaning = meaning_of(result)
    span = dates.span(result.attrs["horizon"], meaning.frequency)
    return f"{canvas.name(result[SERIES].item())}: {meaning.target} over the next {span}"


def _number(value: float, among: Array, sign: str = "") -> str:
    """With as many decimals as it takes to tell the values ``among`` which it stands apart."""
    reach = max(np.ptp(among), np.abs(among).max() * 1e-6, 1e-12)
    return f"{value:{sign}.{max(1, 1 - int(np.floor(np.log10(reach))))}f}".replace("-", "\N{MINUS SIGN}")

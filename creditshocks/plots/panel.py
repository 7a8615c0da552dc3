"""A panel's results: small multiples with a panel for each country, and a forest plot of one effect."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.dims import COUNTRY, HORIZON, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.plots.effects import Results, described, draw_forest, label_forest, layers_of, mark_median, offset
from creditshocks.structural.panel import joined
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, probabilities

_TYPICAL = "typical economy"
_MOST_PANELS, _MOST_LINES, _MOST_EFFECTS = 60, 6, len(style.MARKERS)
# The inches of a small multiple.
_PANEL = {HORIZON: (1.75, 1.5), TIME: (2.9, 1.25)}


def _countries(layers: Mapping[tuple[str, ...], xr.DataArray], wanted: Labels) -> list[str]:
    known = list(dict.fromkeys(name for own in layers.values() for name in own.get_index(COUNTRY)))
    return [known[i] for i in select(wanted, known, "countries")]


def plot_by_country(
    result: Results,
    typical: xr.DataArray | None = None,
    *,
    countries: Labels = None,
    bands: Bands = 0.68,
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot one path for each country of a panel, in small multiples on a common scale.

    Parameters
    ----------
    result
        A panel's result by horizon or by date, for one series and one shock, or a dict of them by name. Regimes and the
        dict's entries are overlaid.
    typical
        The same result of ``fit.typical()``, which gets the first panel.
    countries
        Those to draw. The default is all.
    recessions
        As in :func:`plot_forecast`.
    bands, ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=60, freq="Q")
    >>> tables = {name: pd.DataFrame(rng.normal(size=(60, 2)), dates, ["gdp", "credit"]) for name in ("DE", "FR", "IT")}
    >>> panel = cs.Panel({name: cs.VAR(table, lags=1) for name, table in tables.items()})
    >>> svar = panel.fit(100, tune=50, random_seed=1, progressbar=False, compute_convergence_checks=False).identify()
    >>> asked = {"shocks": "credit", "responses": "gdp"}
    >>> len(cs.plot_by_country(svar.irf(8, **asked), svar.typical().irf(8, **asked)).axes)
    4
    """
    first = next(iter(result.values()), None) if isinstance(result, Mapping) else result
    along = HORIZON if HORIZON in check_result(first, "result").dims else TIME
    layers = layers_of(result, "result", (COUNTRY, along), _MOST_LINES)
    panels = {
        country: {names: own.sel({COUNTRY: country}) for names, own in layers.items() if country in own[COUNTRY]}
        for country in _countries(layers, countries)
    }
    if typical is not None:
        panels = {_TYPICAL: layers_of(typical, "typical", (along,), _MOST_LINES), **panels}
    if len(panels) > _MOST_PANELS:
        raise SpecificationError(f"That is {len(panels)} panels. Choose up to {_MOST_PANELS} `countries`.")
    canvas, listed, results = Canvas(ax, labels, colors, figsize), probabilities(bands), list(layers.values())
    columns = 5 if len(panels) > 12 else 4 if len(panels) > 9 else 3
    axes = canvas.wrapped(len(panels), columns if along == HORIZON else min(columns, 3), _PANEL[along])
    title, unit, notes = described(canvas, results, listed)
    meaning, order = meaning_of(results[0]), list(dict.fromkeys([*layers, *panels.get(_TYPICAL, ())]))
    handles: dict[str, Handle] = {}
    for panel, (country, lines) in zip(axes, panels.items(), strict=True):
        if ax is None:
            panel.sharey(axes[0])
        for names, own in lines.items():
            own, look = own.dropna(along, how="all"), canvas.line(order.index(names), *names, share=0.85)
            line = canvas.fan(panel, own[along].to_numpy(), pooled(own, along), listed, look, len(lines) > 1)
            handles[", ".join(map(canvas.name, names))] = line
        canvas.title(panel, canvas.name(country))
        if along == HORIZON:
            canvas.zero_line(panel)
            dates.horizon_axis(panel, meaning.horizon_frequency)
        else:
            panel.set_xlim(*np.sort(results[0][TIME].to_numpy())[[0, -1]])
            dates.date_axis(panel, meaning.frequency, recessions, most=5)
        if ax is not None or panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            canvas.ylabel(panel, unit, title)
        else:
            panel.tick_params(labelleft=False)
    if along == HORIZON:
        canvas.xlabel(f"{dates.periods(meaning.horizon_frequency)} after the shock")
    entries = [(words, handle) for words, handle in handles.items() if words]
    return canvas.finish(entries, *notes, dates.shading_note(recessions))


def plot_forest(
    effect: Results,
    typical: xr.DataArray | None = None,
    *,
    countries: Labels = None,
    bands: Bands = style.BANDS,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot one effect in each country of a panel inside its bands, above the typical economy's.

    Parameters
    ----------
    effect
        One number for each draw and country, such as a cumulated response at one horizon, or a dict of them by name.
        Regimes and the dict's entries are set side by side, and the countries are sorted by the first. An entry can
        also be a dict of the countries' own results, as from fitting each alone.
    typical
        The same effect in ``fit.typical()``. A line marks its median across the countries' rows.
    countries
        Those to draw. The default is all.
    bands, ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=60, freq="Q")
    >>> tables = {name: pd.DataFrame(rng.normal(size=(60, 2)), dates, ["gdp", "credit"]) for name in ("DE", "FR", "IT")}
    >>> panel = cs.Panel({name: cs.VAR(table, lags=1) for name, table in tables.items()})
    >>> svar = panel.fit(100, tune=50, random_seed=1, progressbar=False, compute_convergence_checks=False).identify()
    >>> def effect(svar):
    ...     return svar.irf(4, cumulative=True, shocks="credit", responses="gdp").sel(horizon=4)
    >>> len(cs.plot_forest(effect(svar), effect(svar.typical())).axes)
    1
    """
    if isinstance(effect, Mapping):
        effect = {name: joined(own) if isinstance(own, Mapping) else own for name, own in effect.items()}
    layers = layers_of(effect, "effect", (COUNTRY,), _MOST_EFFECTS)
    results, canvas, listed = list(layers.values()), Canvas(ax, labels, colors, figsize), probabilities(bands)
    medians = dict(zip(results[0].get_index(COUNTRY), np.median(pooled(results[0], COUNTRY), axis=0), strict=True))
    shown = sorted(_countries(layers, countries), key=lambda country: medians.get(country, np.inf))
    centres = {} if typical is None else layers_of(typical, "typical", (), _MOST_EFFECTS)
    # The typical economy's row stands a little apart.
    last = len(shown) + 0.4
    panel, entries = draw_forest(canvas, layers, COUNTRY, shown, listed, spare_rows=2, width=4.6)
    for number, (names, own) in enumerate(centres.items()):
        y, color = np.array([last + offset(number, len(centres))]), canvas.color(number, *names)
        canvas.intervals(panel, y, pooled(own)[:, None], listed, color, style.MARKERS[number])
        mark_median(panel, own, color)
    ticks = {float(row): name for row, name in enumerate(shown)} | ({last: _TYPICAL} if centres else {})
    notes = label_forest(canvas, panel, ticks, results, listed)
    if centres:
        panel.get_yticklabels()[-1].set_fontweight("bold")
    return canvas.finish(entries, *notes)

"""A global VAR's results across countries: intervals side by side, and a heat map of spillovers."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from creditshocks.data.arguments import position
from creditshocks.data.text import plural, quoted
from creditshocks.dims import COUNTRY, HORIZON, RESPONSE, SAMPLE, SHOCK, VARIABLE
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure, mpl
from creditshocks.moved import formerly
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Inches, Names, Panels
from creditshocks.plots.irf import shock_note
from creditshocks.structural.global_var.regions import Regions, by_series, members_of
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, probabilities

_MOST_SHOCKS = 4
_MOST_NUMBERED = 250
_LONGEST_LEVEL_LABEL = 6


class _Line(NamedTuple):
    """One line of :func:`plot_countries`: a country, or the name of a region above its countries."""

    name: str
    is_heading: bool


def _at_horizon(result: xr.DataArray, argument: str, horizon: int | None) -> tuple[xr.DataArray, str]:
    """(draws, response, shock) at one horizon, by default the last, and that horizon in words."""
    result = check_result(by_series(result, argument)[0], argument, (RESPONSE, SHOCK))
    if HORIZON in result.dims:
        known = result[HORIZON].to_numpy().tolist()
        result = result.isel({HORIZON: -1 if horizon is None else position(horizon, known, "horizon")})
    elif horizon is not None:
        raise SpecificationError(f"`{argument}` has no horizons to choose from. Leave out `horizon`.")
    if others := [dim for dim in result.dims if dim not in (*SAMPLE, RESPONSE, SHOCK)]:
        raise SpecificationError(
            f"`{argument}` has the {plural(len(others), 'dimension')} {quoted(others)}. Select one of "
            f"{plural(len(others), 'its', 'their')} labels first."
        )
    when = result[HORIZON].item() if HORIZON in result.coords else result.attrs.get("horizon")
    if when is None:
        return result, ""
    return result, f" after {dates.span(when, meaning_of(result).horizon_frequency)}" if when else " on impact"


@formerly(bands="prob")
def plot_countries(
    irf: xr.DataArray,
    *,
    horizon: int | None = None,
    variables: Labels = None,
    shocks: Labels = None,
    regions: Regions | None = None,
    bands: Bands = style.BANDS,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot each country's median impulse response at one horizon inside its bands, with a panel for each variable.

    For whole paths, give the responses or their ``cs.regional_average`` to ``cs.plot_irf``.

    Parameters
    ----------
    irf
        Impulse responses or a variance decomposition of a global VAR, or their regional averages.
    horizon
        The default is the last.
    variables, shocks
        What to draw. The default is all. Up to four shocks are set side by side.
    regions
        From each region's name to its countries. Only these are drawn, in groups. Countries are sorted by response.
    bands
        The probability inside each band, or None for no bands.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=60, freq="Q")
    >>> panel = {name: pd.DataFrame(rng.normal(size=(60, 2)), dates, ["y", "credit"]) for name in ("US", "EA")}
    >>> model = cs.GlobalVAR(panel, 1 - pd.DataFrame(np.eye(2), list(panel), list(panel)), prior=cs.priors.Flat())
    >>> irf = model.fit(random_seed=1, progressbar=False).identify(country="US").irf(4, shocks="credit")
    >>> len(cs.plot_countries(irf).axes)
    2
    """
    irf, when = _at_horizon(irf, "irf", horizon)
    irf = irf.isel({SHOCK: select(shocks, irf.get_index(SHOCK), "shocks")})
    if irf.sizes[SHOCK] > _MOST_SHOCKS:
        raise SpecificationError(f"That is {irf.sizes[SHOCK]} shocks. Choose up to {_MOST_SHOCKS} `shocks`.")
    countries, kinds = (irf[name].to_numpy().tolist() for name in (COUNTRY, VARIABLE))
    known = list(dict.fromkeys(kinds))
    panels, bands = [known[i] for i in select(variables, known, "variables")], probabilities(bands)
    draws = pooled(irf, RESPONSE, SHOCK)
    median, rows = np.median(draws, axis=0), {pair: i for i, pair in enumerate(zip(countries, kinds, strict=True))}
    shown = [country for country in dict.fromkeys(countries) if any((country, kind) in rows for kind in panels)]
    key = {
        country: median[rows[country, panels[0]], 0] if (country, panels[0]) in rows else np.inf for country in shown
    }
    # One line for each region's name, then one for each of its countries.
    lines: list[_Line] = []
    for region, members in ({"": shown} if regions is None else members_of(regions)).items():
        present = sorted((country for country in members if country in key), key=key.__getitem__)
        if region and len(present) > 1:
            lines.append(_Line(region, is_heading=True))
        lines += [_Line(country, is_heading=False) for country in present]
    if not lines:
        raise SpecificationError("`irf` holds no series of these `regions`.")
    canvas, names = Canvas(ax, labels, colors, figsize), list(irf.get_index(SHOCK))
    count, has_spread = len(names), len(draws) > 1
    axes = canvas.grid(1, len(panels), (3.4, (0.11 + 0.05 * count) * len(lines) + 0.6), sharey=True)
    for panel, kind in zip(axes.flat, panels, strict=True):
        places = [i for i, (name, heading) in enumerate(lines) if not heading and (name, kind) in rows]
        own, handles = [rows[lines[i].name, kind] for i in places], []
        for number, shock in enumerate(names):
            y, color = np.array(places) + 0.7 * (number - (count - 1) / 2) / count, canvas.color(number, shock)
            handles.append(canvas.intervals(panel, y, draws[:, own, number], bands, color, style.MARKERS[number]))
        panel.axvline(0.0, **style.ink(0.4))
        panel.margins(x=0.04)
        panel.locator_params(axis="x", nbins=5)
        panel.tick_params(axis="y", length=0)
        panel.set_xlabel(style.text(canvas.name(style.unit_of([irf], irf.get_index(RESPONSE)[own]))))
        panel.set_yticks(range(len(lines)), [style.text(canvas.name(name)) for name, _ in lines])
        panel.set_ylim(len(lines) - 0.4, -0.6)
        for label, (_, heading) in zip(panel.get_yticklabels(), lines, strict=False):
            label.set_fontweight("bold" if heading else "normal")
        canvas.title(panel, canvas.name(kind) + when)
    entries = zip(map(canvas.name, names), handles, strict=True)
    return canvas.finish(entries, shock_note(canvas, names, [irf]), style.band_note(bands) if has_spread else "")


def plot_spillovers(
    result: xr.DataArray,
    *,
    horizon: int | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot spillovers as a heat map, with a row for each series and a column for each origin or shock.

    Variance shares are drawn as posterior means in percent, which add up, and responses as medians.

    Parameters
    ----------
    result
        From ``fit.spillovers``, or the responses or variance shares of a global VAR, or their regional averages.
    horizon
        Where there are several. The default is the last.
    ax, labels, colors, figsize
        As in :func:`plot_irf`. A list of ``colors`` runs from the lowest value to the highest.

    Examples
    --------
    >>> rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=60, freq="Q")
    >>> panel = {name: pd.DataFrame(rng.normal(size=(60, 2)), dates, ["y", "credit"]) for name in ("US", "EA")}
    >>> model = cs.GlobalVAR(panel, 1 - pd.DataFrame(np.eye(2), list(panel), list(panel)), prior=cs.priors.Flat())
    >>> figure = cs.plot_spillovers(model.fit(random_seed=1, progressbar=False).spillovers(8, "y"))
    """
    result, when = _at_horizon(result, "result", horizon)
    shares, draws = meaning_of(result).is_share, pooled(result, RESPONSE, SHOCK)
    values = 100 * draws.mean(axis=0) if shares else np.median(draws, axis=0)
    numbered, (height, width) = values.size <= _MOST_NUMBERED, values.shape
    cell = (0.6, 0.32) if numbered else (0.17, 0.17)
    canvas = Canvas(ax, labels, colors, figsize)
    own = canvas.grid(1, 1, (cell[0] * width + 2.4, cell[1] * height + 0.8))[0, 0]
    scale = style.setting("image.cmap", "Blues" if shares else "RdBu")
    if colors is not None and canvas.palette:
        shades = ["white", *canvas.palette] if len(canvas.palette) == 1 else canvas.palette
        scale = mpl.colors.LinearSegmentedColormap.from_list("", shades)
    # A square-root scale keeps the foreign shares visible beside the home ones.
    norm = mpl.colors.PowerNorm(0.5, 0.0, values.max()) if shares else mpl.colors.CenteredNorm()
    image = own.imshow(values, cmap=scale, norm=norm, aspect="auto")
    origins = [style.text(canvas.name(name)) for name in result.get_index(SHOCK)]
    is_slanted = numbered and max(map(len, origins)) > _LONGEST_LEVEL_LABEL
    if is_slanted:
        own.set_xticks(range(width), origins, rotation=35, ha="right")
    else:
        own.set_xticks(range(width), origins, rotation=0 if numbered else 90, ha="center")
    own.set_yticks(range(height), [style.text(canvas.name(name)) for name in result.get_index(RESPONSE)])
    own.tick_params(length=0, labelsize=style.points(0.85 if numbered else 0.75))
    own.spines[:].set_visible(False)
    own.grid(False)
    own.set_xlabel("origin of the shock")
    for (row, column), value in np.ndenumerate(values):
        ink = "white" if np.mean(image.to_rgba(value)[:3]) < 0.5 else "black"
        if numbered:
            words = f"{value:.0f}" if shares else f"{value:.2g}"
        elif value < 0:
            # In grey, a cell without its number would not show its sign.
            words = "\N{MINUS SIGN}"
        else:
            continue
        own.text(column, row, words, ha="center", va="center", size=style.points(0.8), color=ink)
    unit = "percent of variance" if shares else style.unit_of([result], result.get_index(RESPONSE))
    bar = own.figure.colorbar(image, ax=own, aspect=30)
    bar.set_label(style.text(canvas.name(unit) + when), fontsize=own.xaxis.label.get_fontsize())
    bar.ax.tick_params(labelsize=style.setting("ytick.labelsize", style.points(0.85)))
    return canvas.finish((), "Posterior means" if shares else "Posterior medians")

"""A global VAR's results across countries: intervals side by side, and a heat map of spillovers."""

import numpy as np
import xarray as xr

from creditshocks.data.arguments import position
from creditshocks.dims import COUNTRY, HORIZON, RESPONSE, SAMPLE, SHOCK, VARIABLE
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure, mpl
from creditshocks.plots import style
from creditshocks.structural.global_var.regions import Regions, by_series, members_of
from creditshocks.structural.responses import Labels, select
from creditshocks.structural.summary import check_result, pooled, tails

_MOST_SHOCKS = 4
_MOST_NUMBERED = 250


def _at_horizon(result: xr.DataArray, argument: str, horizon: int | None) -> tuple[xr.DataArray, str]:
    """(draws, response, shock) at one horizon, by default the last, and that horizon in words."""
    result = check_result(by_series(result, argument)[0], argument, (RESPONSE, SHOCK))
    if HORIZON in result.dims:
        known = result[HORIZON].to_numpy().tolist()
        result = result.isel({HORIZON: -1 if horizon is None else position(horizon, known, "horizon")})
    elif horizon is not None:
        raise SpecificationError(f"`{argument}` has no horizons to choose from. Leave out `horizon`.")
    for dim in set(result.dims) - {*SAMPLE, RESPONSE, SHOCK}:
        raise SpecificationError(f"`{argument}` has the dimension {dim!r}. Select one of its labels first.")
    when = result[HORIZON].item() if HORIZON in result.coords else result.attrs.get("horizon")
    return result, "" if when is None else f" at horizon {when}"


def plot_countries(
    irf: xr.DataArray,
    *,
    horizon: int | None = None,
    variables: Labels = None,
    shocks: Labels = None,
    regions: Regions | None = None,
    prob: style.Probabilities = style.BANDS,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Each country's median response at one horizon inside its bands, with a panel for each variable.

    For whole paths, give the responses or their ``cs.regional_average`` to ``cs.plot_irf``.

    Parameters
    ----------
    irf
        Responses or variance shares of a global VAR, or their regional averages.
    horizon
        The default is the last.
    variables, shocks
        What to draw. The default is all. Up to four shocks are set side by side.
    regions
        From each region's name to its countries. Only these are drawn, in groups. Countries are sorted by response.
    prob
        The probability inside each band, or None for no bands.
    figsize
        Width and height in inches.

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
    panels, prob = [known[i] for i in select(variables, known, "variables")], style.probabilities(prob)
    draws = pooled(irf, RESPONSE, SHOCK)
    median, rows = np.median(draws, axis=0), {pair: i for i, pair in enumerate(zip(countries, kinds, strict=True))}
    shown = [country for country in dict.fromkeys(countries) if any((country, kind) in rows for kind in panels)]
    key = {
        country: median[rows[country, panels[0]], 0] if (country, panels[0]) in rows else np.inf for country in shown
    }
    # One line for each region's name, then one for each of its countries.
    lines: list[tuple[str, bool]] = []
    for region, members in ({"": shown} if regions is None else members_of(regions)).items():
        present = sorted((country for country in members if country in key), key=key.__getitem__)
        lines += [(region, True)] * bool(region and len(present) > 1) + [(country, False) for country in present]
    if not lines:
        raise SpecificationError("`irf` holds no series of these `regions`.")
    count = irf.sizes[SHOCK]
    figure, axes = style.grid(1, len(panels), (3.4, (0.11 + 0.05 * count) * len(lines) + 0.4), figsize, sharey=True)
    for ax, kind in zip(axes.flat, panels, strict=True):
        places = [i for i, (name, heading) in enumerate(lines) if not heading and (name, kind) in rows]
        own, handles = [rows[lines[i][0], kind] for i in places], []
        for number in range(count):
            y, color = np.array(places) + 0.7 * (number - (count - 1) / 2) / count, style.color(number)
            for width, probability in enumerate(prob if own and len(draws) > 1 else ()):
                lower, upper = np.quantile(draws[:, own, number], tails(probability), axis=0)
                ax.hlines(y, lower, upper, color=color, linewidth=0.8 + 1.6 * width, alpha=0.6)
            handles += ax.plot(median[own, number], y, "osD^"[number], color=color, markersize=3.5)
        ax.axvline(0.0, color=style.INK, linewidth=0.6)
        ax.margins(x=0.04)
        ax.locator_params(axis="x", nbins=5)
        ax.tick_params(axis="y", length=0)
        style.title(ax, kind)
    first = axes[0, 0]
    first.set_yticks(range(len(lines)), [style.text(name) for name, _ in lines])
    first.set_ylim(len(lines) - 0.4, -0.6)
    for label, (_, heading) in zip(first.get_yticklabels(), lines, strict=True):
        label.set_fontweight("bold" if heading else "normal")
    style.legend(figure, handles, list(irf.get_index(SHOCK)))
    style.footnote(figure, f"Response{when}" + f" ({style.band_note(prob)})" * (len(draws) > 1))
    return figure


def plot_spillovers(
    result: xr.DataArray, *, horizon: int | None = None, figsize: tuple[float, float] | None = None
) -> Figure:
    """A heat map with a row for each series and a column for each origin or shock.

    Variance shares are drawn as posterior means in percent, which add up, and responses as medians.

    Parameters
    ----------
    result
        From ``fit.spillovers``, or the responses or variance shares of a global VAR, or their regional averages.
    horizon
        Where there are several. The default is the last.
    figsize
        Width and height in inches.

    Examples
    --------
    >>> rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=60, freq="Q")
    >>> panel = {name: pd.DataFrame(rng.normal(size=(60, 2)), dates, ["y", "credit"]) for name in ("US", "EA")}
    >>> model = cs.GlobalVAR(panel, 1 - pd.DataFrame(np.eye(2), list(panel), list(panel)), prior=cs.priors.Flat())
    >>> figure = cs.plot_spillovers(model.fit(random_seed=1, progressbar=False).spillovers(8, "y"))
    """
    result, when = _at_horizon(result, "result", horizon)
    shares, draws = result.attrs.get("units", "").startswith("share"), pooled(result, RESPONSE, SHOCK)
    values = 100 * draws.mean(axis=0) if shares else np.median(draws, axis=0)
    numbered, (height, width) = values.size <= _MOST_NUMBERED, values.shape
    cell = (0.6, 0.32) if numbered else (0.17, 0.17)
    figure, axes = style.grid(1, 1, (cell[0] * width + 2.4, cell[1] * height + 1.0), figsize)
    # A square-root scale keeps the foreign shares visible beside the home ones.
    norm, ax = mpl.colors.PowerNorm(0.5, 0.0, values.max()) if shares else mpl.colors.CenteredNorm(), axes[0, 0]
    image = ax.imshow(values, cmap="Blues" if shares else "RdBu", norm=norm, aspect="auto")
    origins = [style.text(name) for name in result.get_index(SHOCK)]
    slant = 90 if not numbered else 35 * (max(map(len, origins)) > 6)
    ax.set_xticks(range(width), origins, rotation=slant, ha="right" if slant == 35 else "center")
    ax.set_yticks(range(height), [style.text(name) for name in result.get_index(RESPONSE)])
    ax.tick_params(length=0, labelsize=8.5 if numbered else 7.5)
    ax.spines[:].set_visible(False)
    ax.set_xlabel("Origin of the shock", fontsize=9)
    for (row, column), value in np.ndenumerate(values) if numbered else ():
        ink = "white" if np.mean(image.to_rgba(value)[:3]) < 0.5 else style.INK
        ax.text(column, row, f"{value:.0f}" if shares else f"{value:.2g}", ha="center", va="center", size=8, color=ink)
    bar = figure.colorbar(image, ax=ax, aspect=30)
    bar.set_label(f"{'Percent of variance' if shares else 'Median response'}{when}", fontsize=9)
    bar.ax.tick_params(labelsize=8.5)
    return figure

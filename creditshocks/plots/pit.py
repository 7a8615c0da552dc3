"""The calibration of a backtest's forecasts."""

import math

import numpy as np

from creditshocks.data.arguments import position
from creditshocks.diagnostics.backtest.scores import Backtest, check_one_economy
from creditshocks.dims import HORIZON, MODEL, SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure, mpl, stats
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.responses import Labels, select

# The probability of the band, and how far the panel of the lower tail reaches.
_BAND, _TAIL = 0.95, 0.2


def plot_pit(
    record: Backtest,
    series: str | None = None,
    *,
    models: Labels = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot a backtest's calibration: the share of outcomes that fell below each predicted quantile, by horizon.

    That is the distribution of the probability integral transforms (PITs). The upper row has all of it, and the lower
    row enlarges the lower tail. A line above the diagonal means that outcomes were lower than predicted.

    At any one quantile, a calibrated model lies within the band 95% of the time. Forecasts of h periods overlap, so the
    band counts one in h of them as independent, which errs on the wide side.

    Parameters
    ----------
    record
        From :func:`backtest`.
    series
        By default the first.
    models
        Those to draw. The default is all.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.
    """
    check_one_economy(record)
    pits = record.scores["pit"]
    pits = pits.isel({SERIES: 0 if series is None else position(series, pits[SERIES].to_numpy().tolist(), SERIES)})
    names, horizons = list(map(str, pits[MODEL].to_numpy())), pits[HORIZON].to_numpy().tolist()
    shown = select(models, names, "models")
    canvas = Canvas(ax, labels, colors, figsize)
    panels, grid = canvas.grid(2, len(horizons), (3.3, 2.6)), np.linspace(0, 1, 1001)
    entries: dict[str, Handle] = {}
    for horizon, column in zip(horizons, panels.T, strict=True):
        own = pits.sel({HORIZON: horizon}).dropna(TIME).transpose(MODEL, TIME).to_numpy()
        count = own.shape[1]
        if not count:
            raise SpecificationError(f"`record` has no forecast left at the horizon {horizon}.")
        independent = math.ceil(count / horizon)
        low, high = np.array(stats.binom.interval(_BAND, independent, grid)) / independent
        for panel, reach in zip(column, (1.0, _TAIL), strict=True):
            for number in shown:
                look = canvas.line(number, names[number], share=0.85)
                shares = np.r_[np.linspace(0, 1, count + 1), 1]
                (line,) = panel.step(np.r_[0, np.sort(own[number]), 1], shares, where="post", **look)
                entries[canvas.name(names[number])] = line
            panel.plot([0, 1], [0, 1], color=style.GREY, linewidth=style.width(0.55), zorder=1)
            band = panel.fill_between(grid, low, high, color=style.GREY, alpha=0.22, linewidth=0)
            top = max(np.interp(reach, grid, high), (own[shown] <= reach).mean(axis=1).max())
            panel.set(xlim=(0, reach), ylim=(0, min(1.05 * top, 1)), xticks=np.linspace(0, reach, 5))
            for axis in (panel.xaxis, panel.yaxis):
                axis.set_major_formatter(mpl.ticker.PercentFormatter(1, decimals=0))
            canvas.ylabel(panel, "outcomes below it")
        span = dates.span(horizon, record.index.freqstr)
        canvas.title(column[0], f"{canvas.name(pits[SERIES].item())}, {span} ahead: {count} forecasts")
        canvas.title(column[1], "Its lower tail")
    canvas.xlabel("predicted quantile")
    note = "A calibrated model follows the diagonal. Above it, outcomes were lower than predicted"
    return canvas.finish([*entries.items(), (f"{_BAND:.0%} band", band)], note)

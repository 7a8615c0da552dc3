"""The record of early warnings: ROC curves, and calibration."""

import numpy as np

from creditshocks.data.arguments import position
from creditshocks.diagnostics.backtest.regime_scores import RegimeBacktest, area_under_roc
from creditshocks.dims import HORIZON
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure, mpl
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels

# A bin of the calibration is drawn if it holds so many warnings.
_FEWEST_IN_A_BIN = 10


def plot_warnings(
    record: RegimeBacktest,
    horizon: int | None = None,
    *,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot the ROC curve and the calibration of each model's early warnings.

    The ROC curve shows, for every probability at which an alarm could be raised, the share of events that it would
    have caught against the share of quiet dates on which it would have rung.

    Parameters
    ----------
    record
        From :func:`backtest_regimes`.
    horizon
        By default the first.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.
    """
    if not isinstance(record, RegimeBacktest):
        raise SpecificationError(
            f"`record` must be the result of `cs.backtest_regimes`, not a {type(record).__name__}."
        )
    known = record.scores[HORIZON].to_numpy().tolist()
    horizon = known[0 if horizon is None else position(horizon, known, "horizon")]
    scored = [(model, chances, came) for ahead, model, chances, came in record.scored() if ahead == horizon]
    if any(len(set(came)) < 2 for _, _, came in scored):
        raise SpecificationError(f"A ROC curve needs dates with an event within {horizon} periods, and dates without.")
    canvas, calibration = Canvas(ax, labels, colors, figsize), record.calibration().loc[horizon]
    roc, reliability = canvas.grid(1, 2, (3.4, 2.9)).flat
    entries: list[tuple[str, Handle]] = []
    shown = calibration[calibration["warnings"] >= _FEWEST_IN_A_BIN]
    for number, (model, probability, outcome) in enumerate(scored):
        look, rings = canvas.line(number, model), probability >= np.unique(probability)[::-1, None]
        false_alarms, caught = (np.append(0.0, rings[:, outcome == side].mean(axis=1)) for side in (0, 1))
        (line,) = roc.plot(false_alarms, caught, **look)
        entries.append((f"{canvas.name(model)} (area {area_under_roc(probability, outcome):.2f})", line))
        bins = shown[shown.index.get_level_values(0) == model]
        marker = style.MARKERS[number % len(style.MARKERS)]
        reliability.plot(bins["predicted"], bins["observed"], marker=marker, markersize=4, clip_on=False, **look)
    reach = min(1.0, 1.1 * shown[["predicted", "observed"]].to_numpy().max(initial=0.05))
    for panel, top in ((roc, 1.0), (reliability, reach)):
        panel.plot([0, top], [0, top], color=style.GREY, linewidth=style.width(0.55), zorder=1)
        panel.set(xlim=(0, top), ylim=(0, 1.01 * top))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(mpl.ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(mpl.ticker.PercentFormatter(1, decimals=0))
    canvas.title(roc, "ROC curve")
    canvas.ylabel(roc, "events caught")
    roc.set_xlabel("false alarms")
    canvas.title(reliability, "Calibration")
    canvas.ylabel(reliability, "share of events")
    reliability.set_xlabel("predicted probability")
    regime, span = canvas.name(record.scores.attrs["regime"]), dates.span(horizon, record.index.freqstr)
    period = f"from {record.index[0]} to {record.index[-2]}"
    notes = f"Warnings of {regime} within {span}, {period}", f"Bins of under {_FEWEST_IN_A_BIN} warnings are left out"
    return canvas.finish(entries, *notes)

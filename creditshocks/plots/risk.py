"""Predicted quantiles through time, against what came to pass."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data import units
from creditshocks.data.arguments import position
from creditshocks.data.text import plural
from creditshocks.diagnostics.backtest.scores import Backtest, check_one_economy
from creditshocks.dims import HORIZON, MODEL, PROB, SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Axes, Figure
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.results import check_result, meaning_of
from creditshocks.structural.tables import percent

_SCORE_UNITS = {"log_score": "log points", "squared_error": "squared {}"}


def plot_at_risk(
    risk: xr.DataArray | Mapping[str, xr.DataArray],
    *,
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot growth at risk: quantiles by the date on which they were predicted, with the outcomes.

    Outcomes beyond the lowest quantile are marked.

    Parameters
    ----------
    risk
        From ``fit.at_risk`` or ``fit.expected_shortfall``, or a dict of them by name.
    recessions
        As in :func:`plot_forecast`.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, progressbar=False)
    >>> len(cs.plot_at_risk(fit.at_risk("gdp", 4, [0.05, 0.5, 0.95])).axes)
    1
    """
    layers = dict(risk) if isinstance(risk, Mapping) else {"": risk}
    if not layers or not all({"outcome", PROB} <= set(getattr(own, "coords", ())) for own in layers.values()):
        raise SpecificationError(
            "`risk` must be a result of `fit.at_risk` or `fit.expected_shortfall`, or a dict of them."
        )
    layers = {name: check_result(own, "risk", [TIME]) for name, own in layers.items()}
    if not all(meaning_of(own).target for own in layers.values()):
        raise SpecificationError(
            "The values of `risk` have been changed, so they no longer go with its outcomes. Pass it as it was made, "
            "with a list for `prob` or in a dict of results by name."
        )
    first = next(iter(layers.values()))
    if len({(own[SERIES].item(), meaning_of(own).target, own.attrs["horizon"]) for own in layers.values()}) > 1:
        raise SpecificationError("The results in `risk` must be for one series and one horizon.")
    canvas, series = Canvas(ax, labels, colors, figsize), first[SERIES].item()
    own = canvas.grid(1, 1, (7.6, 3.0))[0, 0]
    handles = _draw(canvas, own, layers, first["outcome"])
    meaning = meaning_of(first)
    span = dates.span(first.attrs["horizon"], meaning.frequency)
    canvas.title(own, f"{canvas.name(series)}: {meaning.target} over the next {span}")
    canvas.ylabel(own, style.unit_of([first], [series]))
    canvas.xlabel("date of the forecast")
    dates.date_axis(own, meaning.frequency, recessions)
    return canvas.finish(handles.items(), dates.shading_note(recessions))


def _draw(canvas: Canvas, ax: Axes, layers: Mapping[str, xr.DataArray], outcome: xr.DataArray) -> dict[str, Handle]:
    handles: dict[str, Handle] = {"outcome": ax.plot(outcome[TIME], outcome, **style.ink(0.55))[0]}
    for number, (name, layer) in enumerate(layers.items()):
        layer = (layer if PROB in layer.dims else layer.expand_dims(PROB)).sortby(PROB).transpose(PROB, TIME)
        probs, look = layer[PROB].to_numpy(), _look(canvas, number, name)
        kind = "shortfall" if layer.name == "expected_shortfall" else "quantile"
        words = f"{', '.join(map(percent, probs))} {plural(len(probs), kind)}"
        handles[f"{canvas.name(name)}: {words}" if name else words] = ax.plot(layer[TIME], layer.T, **look)[0]
        if len(layers) == 1:
            ax.fill_between(layer[TIME].to_numpy(), layer[0], layer[-1], color=look["color"], alpha=0.12, linewidth=0)
            low = probs[0] <= 0.5
            beyond = outcome < layer[0] if low else outcome > layer[-1]
            label = f"beyond {percent(probs[0 if low else -1])}: {int(beyond.sum())} of {int(outcome.count())}"
            marks = outcome[TIME][beyond], outcome[beyond]
            (handles[label],) = ax.plot(*marks, "o", color=canvas.color(1, "beyond"), markersize=3.5)
    return handles


def _look(canvas: Canvas, number: int, name: str) -> style.LineLook:
    """The solid line is the outcome's."""
    return canvas.line(number, name, share=0.85) | {"linestyle": canvas.line(number + 1)["linestyle"]}


def plot_backtest(
    record: Backtest,
    series: str | None = None,
    horizon: int | None = None,
    *,
    score: str = "crps",
    against: str | None = None,
    prob: float | None = None,
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot a backtest: each model's quantile against the outcomes, its running gain over a rival, and its PITs.

    A PIT, or probability integral transform, is the predicted probability of a lower outcome than the actual one.

    Parameters
    ----------
    record
        From :func:`backtest`.
    series, horizon
        By default the first.
    score, against, prob
        As in ``Backtest.diebold_mariano``. ``prob`` also picks the quantile that is drawn.
    recessions
        As in :func:`plot_forecast`.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.
    """
    check_one_economy(record)
    asked = {SERIES: series, HORIZON: horizon}
    at = {
        dim: 0 if own is None else position(own, record.scores[dim].to_numpy().tolist(), dim)
        for dim, own in asked.items()
    }
    scores, rival = record.scores.isel(at), record.rival(against)
    prob = record.score("quantile_loss", prob)[PROB].item()
    losses = record.score(score, prob if score == "quantile_loss" else None).isel(at)
    canvas = Canvas(ax, labels, colors, figsize)
    if ax is None:
        # The quantiles take the whole first row.
        top, spare, gains, pits = canvas.grid(2, 2, (3.9, 2.6), width_ratios=(2, 1)).flat
        top.set_subplotspec(top.get_gridspec()[0, :])
        spare.remove()
    else:
        top, gains, pits = canvas.grid(1, 3).flat
    models = list(map(str, scores[MODEL].to_numpy()))
    layers = {name: scores["quantile"].sel({MODEL: name, PROB: prob}) for name in models}
    handles = _draw(canvas, top, layers, scores["outcome"])
    for number, name in enumerate(models):
        gain, look = losses.sel({MODEL: rival}) - losses.sel({MODEL: name}), _look(canvas, number, name)
        gains.plot(gain[TIME], gain.cumsum(TIME).where(gain.notnull()), **look)
        own = np.sort(scores["pit"].sel({MODEL: name}).dropna(TIME))
        pits.step(np.r_[0, own, 1], np.r_[np.linspace(0, 1, len(own) + 1), 1], where="post", **look)
    pits.plot([0, 1], [0, 1], color=style.GREY, linewidth=style.width(0.55), zorder=1)
    pits.set(ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], xlabel="predicted probability of less")
    name, steps = scores[SERIES].item(), scores[HORIZON].item()
    span = dates.span(steps, record.index.freqstr)
    measure = f"the {scores.attrs['target']} {'over' if scores.attrs['mean_growth'] else 'after'} {span}"
    unit = units.from_attrs(scores.attrs)[name]
    words = {"crps": "CRPS", "quantile_loss": f"{percent(prob)} loss"}.get(score, score.replace("_", " "))
    lost = unit.moved.name or style.UNKNOWN_UNIT
    for panel, title, label in (
        (top, f"{canvas.name(name)}: {percent(prob)} quantile of {measure}", unit.words or style.UNKNOWN_UNIT),
        (gains, f"Gain in {words} over {canvas.name(rival)}", f"sum, {_SCORE_UNITS.get(score, '{}').format(lost)}"),
        (pits, "Calibration", "share of outcomes"),
    ):
        canvas.title(panel, title)
        canvas.ylabel(panel, label)
    for panel in (top, gains):
        dates.date_axis(panel, record.index.freqstr, recessions)
    entries = zip(["outcome", *map(canvas.name, models)], handles.values(), strict=False)
    notes = (
        "Dates are those of the forecasts",
        "A calibrated model follows the diagonal",
        dates.shading_note(recessions),
    )
    return canvas.finish(entries, *notes)

"""Predicted quantiles through time, against what came to pass."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.data.arguments import position
from creditshocks.data.units import of_result
from creditshocks.diagnostics.record.scores import Backtest
from creditshocks.dims import HORIZON, MODEL, PROB, SERIES, TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Axes, Figure
from creditshocks.plots import style


def plot_at_risk(
    risk: xr.DataArray | Mapping[str, xr.DataArray],
    *,
    recessions: pd.Series | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Quantiles by the date on which they were predicted, with the outcomes. Those beyond the lowest are marked.

    Parameters
    ----------
    risk
        From ``fit.at_risk`` or ``fit.expected_shortfall``, or a dict of them by name.
    recessions, figsize
        As in :func:`plot_forecast`.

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
    first = next(iter(layers.values()))
    if len({(own[SERIES].item(), own.attrs.get("measure")) for own in layers.values()}) > 1:
        raise SpecificationError("The results in `risk` must be for one series and one horizon.")
    figure, axes = style.grid(1, 1, (8.0, 3.2), figsize)
    handles = _draw(axes[0, 0], layers, first["outcome"], recessions)
    style.title(axes[0, 0], f"{first[SERIES].item()}: {first.attrs.get('measure', '')}")
    axes[0, 0].set_ylabel(style.text(first.attrs.get("units", "")), fontsize=9)
    style.legend(figure, list(handles.values()), list(handles))
    style.footnote(figure, "Date of the forecast")
    return figure


def _draw(
    ax: Axes, layers: Mapping[str, xr.DataArray], outcome: xr.DataArray, recessions: pd.Series | None
) -> dict[str, Any]:
    handles = {"outcome": ax.plot(outcome[TIME], outcome, color=style.INK, linewidth=0.9)[0]}
    for number, (name, layer) in enumerate(layers.items()):
        layer = (layer if PROB in layer.dims else layer.expand_dims(PROB)).sortby(PROB).transpose(PROB, TIME)
        probs, color = layer[PROB].to_numpy(), style.color(number)
        lines = ax.plot(layer[TIME], layer.T, color=color, linestyle=style.line_style(number), linewidth=1.3)
        kind = "shortfall" if layer.name == "expected_shortfall" else "quantile"
        words = f"{', '.join(f'{100 * prob:g}%' for prob in probs)} {kind}{'s' * (len(probs) > 1)}"
        handles[f"{name}: {words}" if name else words] = lines[0]
        if len(layers) == 1:
            ax.fill_between(layer[TIME].to_numpy(), layer[0], layer[-1], color=color, alpha=0.12, linewidth=0)
            beyond = outcome < layer[0] if probs[0] <= 0.5 else outcome > layer[-1]
            label = (
                f"beyond {100 * probs[0 if probs[0] <= 0.5 else -1]:g}%: {int(beyond.sum())} of {int(outcome.count())}"
            )
            (handles[label],) = ax.plot(
                outcome[TIME][beyond], outcome[beyond], "o", color=style.color(1), markersize=3.5
            )
    style.date_axis(ax)
    style.shade_recessions(ax, recessions)
    return handles


def plot_backtest(
    record: Backtest,
    series: str | None = None,
    horizon: int | None = None,
    *,
    score: str = "crps",
    against: str | None = None,
    prob: float | None = None,
    recessions: pd.Series | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Each model's quantile against the outcomes, its running gain over a rival, and the distribution of its PITs.

    Parameters
    ----------
    record
        From :func:`backtest`.
    series, horizon
        By default the first.
    score, against, prob
        As in ``Backtest.diebold_mariano``. ``prob`` also picks the quantile that is drawn.
    recessions, figsize
        As in :func:`plot_forecast`.
    """
    if not isinstance(record, Backtest):
        raise SpecificationError(f"`record` must be the result of `cs.backtest`, not a {type(record).__name__}.")
    asked = {SERIES: series, HORIZON: horizon}
    at = {
        dim: 0 if own is None else position(own, record.scores[dim].to_numpy().tolist(), dim)
        for dim, own in asked.items()
    }
    scores, rival = record.scores.isel(at), record.rival(against)
    prob = record.score("quantile_loss", prob)[PROB].item()
    losses = record.score(score, prob if score == "quantile_loss" else None).isel(at)
    figure, axes = style.grid(2, 2, (4.2, 2.7), figsize, width_ratios=(2, 1))
    # The quantiles take the whole first row.
    (top, spare), (gains, pits) = axes
    top.set_subplotspec(top.get_gridspec()[0, :])
    spare.remove()
    models = list(map(str, scores[MODEL].to_numpy()))
    layers = {name: scores["quantile"].sel({MODEL: name, PROB: prob}) for name in models}
    handles = _draw(top, layers, scores["outcome"], recessions)
    for number, name in enumerate(models):
        look: dict[str, Any] = {"color": style.color(number), "linestyle": style.line_style(number), "linewidth": 1.3}
        gain = losses.sel({MODEL: rival}) - losses.sel({MODEL: name})
        gains.plot(gain[TIME], gain.cumsum(TIME).where(gain.notnull()), **look)
        own = np.sort(scores["pit"].sel({MODEL: name}).dropna(TIME))
        pits.step(np.r_[0, own, 1], np.r_[np.linspace(0, 1, len(own) + 1), 1], where="post", **look)
    pits.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, zorder=1)
    pits.set(ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    name, steps = scores[SERIES].item(), scores[HORIZON].item()
    measure = record.scores.attrs["measure"].replace("each horizon", f"horizon {steps}")
    style.title(top, f"{name}: {100 * prob:g}% quantile of {measure}")
    top.set_ylabel(style.text(of_result(record.scores)[name].name), fontsize=9)
    words = {"crps": "CRPS", "quantile_loss": f"{100 * prob:g}% loss"}.get(score, score.replace("_", " "))
    style.title(gains, f"Cumulative gain in {words} over {rival}")
    style.title(pits, "Share of PITs below each value")
    style.date_axis(gains)
    style.shade_recessions(gains, recessions)
    style.legend(figure, list(handles.values()), ["outcome", *models])
    style.footnote(figure, "Dates are those of the forecasts. Calibrated PITs follow the diagonal.")
    return figure

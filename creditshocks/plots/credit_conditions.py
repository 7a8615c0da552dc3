"""The credit conditions index."""

from typing import Any

import pandas as pd

from creditshocks.data.checks import as_table
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.plots import style
from creditshocks.studies.credit_conditions import INDEX, CreditConditions


def plot_credit_conditions(
    conditions: CreditConditions,
    *,
    survey: pd.Series | None = None,
    prob: float = 0.68,
    recessions: pd.Series | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """The posterior mean index with its band, above its policy and supply parts.

    Parameters
    ----------
    conditions
        From ``cs.credit_conditions``.
    survey
        A series to compare with, such as lending standards. It gets the right-hand axis, with the same zero.
    prob
        The probability inside the band.
    recessions
        A boolean Series of periods to shade.
    figsize
        Width and height in inches.

    Examples
    --------
    >>> fit = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Flat()).fit(200, random_seed=1, progressbar=False)
    >>> conditions = cs.credit_conditions(fit.identify(), credit="gdp", policy="rate", supply="spread")
    >>> len(cs.plot_credit_conditions(conditions).axes)
    2
    """
    if not isinstance(conditions, CreditConditions):
        raise SpecificationError(
            f"`conditions` must come from `cs.credit_conditions`, not {type(conditions).__name__}."
        )
    table = conditions.table(prob).to_timestamp()
    compared = None if survey is None else as_table(survey, "survey").to_timestamp().iloc[:, 0]
    figure, axes = style.grid(2, 1, (8.4, 2.3), figsize, sharex=True)
    top, bottom = axes.flat
    band = top.fill_between(table.index, table["lower"], table["upper"], color=style.INK, alpha=0.15, linewidth=0)
    for ax in (bottom, top):
        (line,) = ax.plot(table.index, table[INDEX], color=style.INK, linewidth=1.2)
    colors = [style.color(0), style.color(1)]
    bars = style.stacked_bars(
        bottom, table.index, table[["policy", "supply"]].to_numpy(), style.bar_width(table.index), colors
    )
    handles: list[Any] = [line, band, *bars]
    labels = [INDEX, f"{100 * prob:g}% band", conditions.policy, conditions.supply]
    if compared is not None:
        twin = top.twinx()
        handles += twin.plot(compared.loc[table.index[0] : table.index[-1]], color=style.color(2), ls="--", lw=1.1)
        labels.append(f"{compared.name} (right)")
        twin.spines[["top", "left", "bottom"]].set_visible(False)
        twin.spines["right"].set_color(style.GREY)
        twin.tick_params(labelsize=8.5, color=style.GREY, length=3)
        twin.margins(x=0)
        for ax in (top, twin):
            reach = max(map(abs, ax.get_ylim()))
            ax.set_ylim(-reach, reach)
    for ax in (top, bottom):
        ax.set_ylabel(style.text(f"effect on {conditions.credit}"), fontsize=9)
        style.zero_line(ax)
        style.date_axis(ax)
        style.shade_recessions(ax, recessions)
    style.legend(figure, handles, labels)
    return figure

"""The credit conditions index."""

import numpy as np
import pandas as pd

from creditshocks.data.checks import as_table
from creditshocks.data.units import Unit, read
from creditshocks.dims import TIME
from creditshocks.errors import SpecificationError
from creditshocks.lazy import Figure
from creditshocks.moved import formerly
from creditshocks.plots import dates, style
from creditshocks.plots.canvas import Canvas, Colors, Handle, Inches, Names, Panels
from creditshocks.structural.results import meaning_of
from creditshocks.structural.summary import pooled
from creditshocks.structural.tables import Bands, percent, probabilities, tails
from creditshocks.studies.credit_conditions import INDEX, CreditConditions


@formerly(bands="prob")
def plot_credit_conditions(
    conditions: CreditConditions,
    *,
    survey: pd.Series | None = None,
    bands: Bands = 0.68,
    recessions: pd.Series | None = None,
    ax: Panels = None,
    labels: Names = None,
    colors: Colors = None,
    figsize: Inches = None,
) -> Figure:
    """Plot the posterior mean of the credit conditions index with its band, above its policy and supply parts.

    Parameters
    ----------
    conditions
        From ``cs.credit_conditions``.
    survey
        A series to compare with, such as lending standards. It gets the right-hand axis, with the same zero.
    bands
        The probability inside each band, or None for no bands.
    recessions
        A boolean Series of periods to shade.
    ax, labels, colors, figsize
        As in :func:`plot_irf`.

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
    table, bands = conditions.table().to_timestamp(), probabilities(bands)
    compared = None if survey is None else as_table(survey, "survey").to_timestamp().iloc[:, 0]
    canvas, shocks = Canvas(ax, labels, colors, figsize), [conditions.policy, conditions.supply]
    top, bottom = canvas.grid(2, 1, (7.8, 2.2), sharex=True).flat
    for own in (bottom, top):
        (line,) = own.plot(table.index, table[INDEX], **style.ink(0.8))
    entries: list[tuple[str, Handle]] = [(canvas.name(INDEX), line)]
    for rank, probability in enumerate(bands):
        edges = np.quantile(pooled(conditions.index, TIME), tails(probability), axis=0)
        band = top.fill_between(table.index, *edges, color=line.get_color(), alpha=0.18 / (1 + rank), linewidth=0)
        entries.append((f"{percent(probability)} band", band))
    looks = [canvas.fill(number, shock) for number, shock in enumerate(shocks)]
    bars = canvas.bars(bottom, table.index, table[["policy", "supply"]].to_numpy(), dates.bar_width(table.index), looks)
    entries += zip(map(canvas.name, shocks), bars, strict=True)
    if compared is not None:
        twin = canvas.twin(top, read(survey, "survey").get(compared.name, Unit()).words or style.UNKNOWN_UNIT)
        look = canvas.line(2, compared.name, share=0.7) | {"linestyle": "--"}
        (line,) = twin.plot(compared.loc[table.index[0] : table.index[-1]], **look)
        entries.append((f"{canvas.name(compared.name)} (right)", line))
        for own in (top, twin):
            reach = max(map(abs, own.get_ylim()))
            own.set_ylim(-reach, reach)
    meaning = meaning_of(conditions.parts)
    unit = meaning.series_units.get(conditions.credit, Unit()).moved.words or style.UNKNOWN_UNIT
    for own in (top, bottom):
        canvas.ylabel(own, unit, f"effect on {canvas.name(conditions.credit)}")
        canvas.zero_line(own)
        dates.date_axis(own, meaning.frequency, recessions)
    return canvas.finish(entries, "Posterior means. Above zero, conditions are loose", dates.shading_note(recessions))

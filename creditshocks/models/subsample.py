"""The arguments that state a model again on some of its dates."""

from collections.abc import Collection, Iterable, Mapping

import pandas as pd

from creditshocks.arrays import Options
from creditshocks.data.checks import as_table
from creditshocks.data.sample import Sample
from creditshocks.data.units import attach


def on_dates(arguments: Options, sample: Sample, dates: pd.PeriodIndex) -> dict[str, object]:
    """The changes to the ``arguments`` of one economy's model, for a run of its modelled ``dates``.

    They leave out each dummy or regressor that is zero on all those dates, and any restriction on that term.
    """
    first = int(sample.index.searchsorted(dates[0])) if len(dates) else 0
    spans = {name: dates[column[dates].to_numpy() > 0] for name, column in sample.dummies.items()}
    dummies = {name: (span[0], span[-1]) for name, span in spans.items() if len(span)}
    idle = sample.exog.columns[~sample.exog.loc[dates].any()]
    absent = {*idle, *(spans.keys() - dummies.keys())}
    changes: dict[str, object] = {
        name: _without(arguments[name], absent) for name in ("zero", "tie") if absent and name in arguments
    }
    if len(idle):
        exog = as_table(arguments["exog"], "exog").drop(columns=idle)
        changes["exog"] = exog if exog.shape[1] else None
    data = attach(sample.given.iloc[first : first + sample.presample + len(dates)], sample.units)
    volatility = arguments["volatility"].within(dates, sample)
    return changes | {"data": data, "start": None, "dummies": dummies, "volatility": volatility}


def _without(cells: object, terms: Collection[str]) -> object:
    """``zero`` or ``tie``, less the coefficients on these ``terms``."""
    if isinstance(cells, Mapping):
        return {regime: _without(own, terms) for regime, own in cells.items()}
    if not isinstance(cells, Iterable):
        return cells
    return [cell for cell in cells if not (isinstance(cell, tuple | list) and str(cell[1]) in terms)]

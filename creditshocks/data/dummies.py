"""Dummies for single dates and for spans."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from creditshocks.arrays import DateSpan
from creditshocks.data.dates.labels import ends, separate_spans, within
from creditshocks.errors import DataNotice, SpecificationError, warn

Dummies = Sequence[DateSpan] | Mapping[str, DateSpan]

# Standard deviations, which normal errors pass once in 16,000.
_LARGE = 4.0


def period_dummies(dummies: Dummies | None, index: pd.PeriodIndex) -> pd.DataFrame:
    """One column for each period or (first, last) pair, or for each name of a mapping."""
    if isinstance(dummies, Mapping):
        named = list(dummies.items())
    else:
        named = [("", span) for span in separate_spans(dummies, index, "dummies")]
    columns = {}
    for name, span in named:
        inside = within(span, index, "dummies")
        if not inside.any():
            raise SpecificationError(f"`dummies` names {span!r}, outside the sample, {index[0]} to {index[-1]}.")
        columns[str(name) or _name_of(span, index)] = inside.astype(float)
    return pd.DataFrame(columns, index=index)


def _name_of(span: DateSpan, index: pd.PeriodIndex) -> str:
    pair = span if isinstance(span, tuple | list) else (span, span)
    first, last = ends(pair[0], index, "dummies")[0], ends(pair[1], index, "dummies")[1]
    return str(first) if first == last else f"{first} to {last}"


def warn_if_cancelling(dummies: pd.DataFrame, data: pd.DataFrame, lags: int) -> None:
    """A span's one coefficient cannot take out both a fall and its rebound.

    The residuals are those of each series' own autoregression on the ordinary dates, which any sample can afford.
    """
    marked, spans = dummies.to_numpy() > 0, dummies.columns[dummies.sum() > 1]
    ordinary = ~marked.any(axis=1)
    if spans.empty or ordinary.sum() < 2 * lags + 10:
        return
    found: dict[str, str] = {}
    for series, column in data.items():
        windows = np.lib.stride_tricks.sliding_window_view(column.to_numpy(), lags + 1)[-len(dummies) :]
        past, now = np.column_stack([np.ones(len(windows)), windows[:, :-1]]), windows[:, -1]
        residuals = pd.Series(now - past @ np.linalg.lstsq(past[ordinary], now[ordinary])[0], dummies.index)
        limit = _LARGE * residuals[ordinary].std()
        for name in spans:
            own = residuals[(dummies[name] > 0) & ~(marked[:, marked.sum(axis=0) == 1].any(axis=1))]
            if own.min() < -limit and own.max() > limit:
                found.setdefault(name, f"{series!r} falls far in {own.idxmin()} and rises far in {own.idxmax()}")
    for name, finding in found.items():
        dates = [str(date) for date in dummies.index[dummies[name] > 0]]
        listed = f"{dates[:4]!r}".replace("]", ", ...]" if len(dates) > 4 else "]")
        warn(
            f"The dummy {name!r} has one coefficient, in which large residuals of both signs cancel: {finding}. "
            f"Give each date its own, with `dummies={listed}`.",
            DataNotice,
        )

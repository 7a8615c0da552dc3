"""Dating regimes from their probabilities, and describing the data in each."""

import numpy as np
import pandas as pd

from creditshocks.arrays import Indices, Matrix
from creditshocks.data import checks
from creditshocks.data.dates import calendar
from creditshocks.errors import DataError
from creditshocks.structural.tables import Summary


def date_regimes(probabilities: Matrix, min_periods: int) -> Indices:
    """The most probable regime at each date of (time, regime), with shorter spells absorbed by the one before."""
    likeliest = probabilities.argmax(axis=1)
    starts = np.flatnonzero(np.diff(likeliest, prepend=-1))
    lasting = starts[np.diff(starts, append=len(likeliest)) >= min_periods]
    if not lasting.size:
        return np.full(len(likeliest), probabilities.mean(axis=0).argmax())
    return likeliest[lasting[np.maximum(np.searchsorted(lasting, np.arange(len(likeliest)), side="right") - 1, 0)]]


def regime_statistics(data: pd.DataFrame, dating: pd.Series, index: pd.PeriodIndex) -> pd.DataFrame:
    """Rows (statistic, series), and a column for each label of ``dating`` and for all of ``index``."""
    table = checks.as_table(data, "data")
    checks.check_frequency(table, index, "data")
    if not isinstance(dating, pd.Series):
        raise DataError(f"`dating` must be a dated pandas Series of labels, not a {type(dating).__name__}.")
    labels = dating.set_axis(checks.as_periods(dating.index, "dating"))
    checks.check_frequency(labels, index, "dating")
    labels = labels.reindex(index)
    if labels.isna().any():
        raise DataError(f"`dating` has no label for {index[labels.isna()][0]}.")
    levels = table.reindex(index)
    changes = levels - table.reindex(calendar.shifted(index, -1)).to_numpy()
    groups = {label: (labels == label).to_numpy() for label in labels.astype("category").cat.categories}
    columns = {
        label: pd.concat(
            {"mean": levels[rows].mean(), "acceleration": changes[rows].mean(), "volatility": levels[rows].std()}
        )
        for label, rows in (groups | {"whole sample": np.ones(len(index), dtype=bool)}).items()
    }
    return Summary(columns).rename_axis(["statistic", "series"])

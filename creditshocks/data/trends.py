"""A series less its trend: a polynomial, the Hodrick-Prescott filter or Hamilton's regression."""

import numpy as np
import pandas as pd

from creditshocks.data import checks
from creditshocks.data.arguments import positive_number
from creditshocks.data.dates import calendar
from creditshocks.errors import DataError

# Hodrick and Prescott's lambda. Ravn and Uhlig (2002) scale it by the fourth power of the frequency.
_QUARTERLY_SMOOTHING = 1600
_DEGREES = {"mean": 0, "linear": 1, "quadratic": 2}
METHODS = (*_DEGREES, "hp", "hamilton")


def cycle(table: pd.DataFrame, method: str, smoothing: float | None) -> pd.Series:
    """The one series of ``table`` less its trend. See ``transforms.detrend`` for the methods."""
    checks.check_finite(table, "data")
    series = table.iloc[:, 0]
    year = calendar.per_year(table.index) if method == "hamilton" else 0
    needed = 4 * year + 2 if year else _DEGREES.get(method, 2) + 2
    if len(series) < needed:
        raise DataError(f"Column {series.name!r} has {len(series)} values, and `method={method!r}` needs {needed}.")
    if method in _DEGREES:
        time = calendar.elapsed(series.index)
        return series - np.polynomial.Polynomial.fit(time, series, _DEGREES[method])(time)
    checks.check_consecutive(series.index, str(series.name))
    if method == "hp":
        from statsmodels.tsa.filters.hp_filter import hpfilter

        if smoothing is None:
            weight = _QUARTERLY_SMOOTHING * (calendar.per_year(table.index) / 4) ** 4
        else:
            weight = positive_number(smoothing, "smoothing")
        return pd.Series(hpfilter(series.to_numpy(), weight)[0], series.index)
    past = pd.DataFrame({lag: series.shift(lag) for lag in range(2 * year, 3 * year)}).dropna().assign(constant=1.0)
    later = series[past.index]
    return later - past.to_numpy() @ np.linalg.lstsq(past, later)[0]

"""From high-frequency policy surprises to instruments."""

import numpy as np
import pandas as pd

from creditshocks.data import checks
from creditshocks.data.arguments import position
from creditshocks.errors import DataError, DataNotice, warn

_FREQUENCIES = ("M", "Q", "Y")


def _as_surprises(surprises: object, argument: str) -> pd.Series:
    """Floats by date. Unlike a time series, events may share a day and come in any order."""
    if not isinstance(surprises, pd.Series) or not checks.is_dated(surprises.index):
        raise DataError(f"`{argument}` must be a pandas Series with dates as its index.")
    if surprises.index.hasnans:
        raise DataError(f"`{argument}` has a missing date. Drop that row.")
    try:
        values = surprises.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"`{argument}` is not numeric: {error}. Convert it with `pd.to_numeric`.") from error
    if not isinstance(values.index, pd.DatetimeIndex | pd.PeriodIndex):
        values = values.set_axis(checks.written_as_periods(values.index, argument))
    if values.isna().all():
        raise DataError(f"`{argument}` has no values.")
    checks.check_finite(values.fillna(0.0).to_frame(values.name or argument), argument)
    return values


def split_surprises(rate: pd.Series, stocks: pd.Series) -> pd.DataFrame:
    """The "poor man's" split of rate surprises into ``policy`` and ``information``.

    A surprise is policy if stock prices moved against the rate, and information otherwise. The other column is zero,
    so the two add up to ``rate``. Both are missing where either input is.

    Parameters
    ----------
    rate, stocks
        Surprises on the same announcements or months.

    References
    ----------
    Jarocinski and Karadi (2020), Deconstructing monetary policy surprises, AEJ: Macroeconomics 12.

    Examples
    --------
    >>> days = pd.to_datetime(["2008-01-22", "2008-03-18"])
    >>> cs.split_surprises(pd.Series([-0.2, 0.1], days), pd.Series([-0.9, -0.6], days))
                policy  information
    2008-01-22     0.0         -0.2
    2008-03-18     0.1          0.0
    """
    rate, stocks = _as_surprises(rate, "rate"), _as_surprises(stocks, "stocks")
    if not rate.index.equals(stocks.index):
        raise DataError("`rate` and `stocks` must have the same dates in the same order. Take both from one table.")
    together = rate.to_numpy() * stocks.to_numpy()
    policy = np.where(np.isnan(together), np.nan, np.where(together < 0, rate, 0.0))
    return pd.DataFrame({"policy": policy, "information": rate.to_numpy() - policy}, index=rate.index)


def aggregate_surprises(surprises: pd.Series, frequency: str = "Q", *, weights: str = "remaining") -> pd.Series:
    """Add up events or months within longer periods, weighting each by the time that it was in force.

    A surprise on day or month :math:`j` of :math:`J` lifts the period's average rate by :math:`(J - j + 1) / J` of its
    size, and the next period's by the rest. A period without an event is zero.

    Parameters
    ----------
    surprises
        Events, indexed by day; or months or quarters, with a PeriodIndex. Timestamps that all fall on the first, or
        all on the last, day of a month count as months. Missing events are left out with a notice. A
        period that lacks one of its months is missing.
    frequency
        ``"M"``, ``"Q"`` or ``"Y"``.
    weights
        ``"remaining"`` uses :math:`(J - j + 1) / J`. ``"carry"`` also passes the rest on to the next period.
        ``"equal"`` is the plain sum, which suits end-of-period data.

    References
    ----------
    Dalal, Dias and Uysal (2025), From bank lending standards to bank credit conditions, FEDS 2025-055, section 3.

    Examples
    --------
    >>> months = pd.Series([0.3, 0.0, 0.3], pd.period_range("2001-01", periods=3, freq="M"))
    >>> cs.aggregate_surprises(months, "Q").round(2).tolist()
    [0.4]
    """
    position(frequency, _FREQUENCIES, "frequency")
    position(weights, ("remaining", "carry", "equal"), "weights")
    given = _as_surprises(surprises, "surprises")
    values = given.set_axis(_as_short_periods(given.index)).sort_index(kind="stable")
    short = values.index.freqstr
    events = short == "D"
    if not events and short[0] not in _FREQUENCIES[: _FREQUENCIES.index(frequency)]:
        raise DataError(f"`surprises` has frequency {short}, which does not divide {frequency}. Pass days or months.")
    if events and values.isna().any():
        first = values.index[values.isna()][0]
        warn(f"{values.isna().sum()} missing `surprises` were left out, the first on {first}.", DataNotice)
    if not events:
        checks.as_periods(values.index, "surprises")
    values = values.dropna()
    long = values.index.asfreq(frequency)
    index = pd.period_range(long[0], long[-1])
    first, last = index.asfreq(short, "start").asi8, index.asfreq(short, "end").asi8
    slot, length = long.asi8 - long.asi8[0], last - first + 1
    share = 1.0 if weights == "equal" else (last[slot] - values.index.asi8 + 1) / length[slot]
    complete = np.where(events | (np.bincount(slot) == length), 1.0, np.nan)
    total = np.bincount(slot, share * values) * complete
    if weights == "carry":
        total[1:] += (np.bincount(slot, (1 - share) * values) * complete)[:-1]
    return pd.Series(total, index, name=given.name)


def _as_short_periods(index: pd.Index) -> pd.PeriodIndex:
    if isinstance(index, pd.PeriodIndex):
        return index
    index = index.tz_localize(None)
    monthly = len(index) > 2 and (index.is_month_start.all() or index.is_month_end.all())
    return index.to_period("M" if monthly and np.diff(np.sort(index.to_period("M").asi8)).min() == 1 else "D")

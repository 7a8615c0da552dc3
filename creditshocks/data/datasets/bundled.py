"""The data that need no network."""

from importlib.metadata import distribution
from importlib.resources import files

import numpy as np
import pandas as pd

from creditshocks.data import units
from creditshocks.data.arguments import position

# The NBER's monthly turning points. Its quarterly ones are dated apart, and are not always those months' quarters.
_MONTHS = (
    "1948-11 1949-10, 1953-07 1954-05, 1957-08 1958-04, 1960-04 1961-02, 1969-12 1970-11, 1973-11 1975-03, "
    "1980-01 1980-07, 1981-07 1982-11, 1990-07 1991-03, 2001-03 2001-11, 2007-12 2009-06, 2020-02 2020-04"
)
_QUARTERS = (
    "1948Q4 1949Q4, 1953Q2 1954Q2, 1957Q3 1958Q2, 1960Q2 1961Q1, 1969Q4 1970Q4, 1973Q4 1975Q1, "
    "1980Q1 1980Q3, 1981Q3 1982Q4, 1990Q3 1991Q1, 2001Q1 2001Q4, 2007Q4 2009Q2, 2019Q4 2020Q2"
)
_FIRST, _LAST = "1947-01", "2025-12"


def us_credit() -> pd.DataFrame:
    """US growth, inflation, short rate and credit spread, 1959Q2 to 2009Q3, in percent a year. Needs no network.

    Returns
    -------
    DataFrame
        ``gdp`` and ``inflation`` are 400 times the log change of real GDP and of the CPI, ``rate`` is the 3-month
        Treasury bill rate, and ``spread`` is Moody's Baa less Aaa yield, averaged over the quarter.

    Notes
    -----
    The first three come from statsmodels' ``macrodata`` (FRED, December 2009; public domain). The yields are
    Moody's, as the ``arch`` package ships them.

    Examples
    --------
    >>> cs.datasets.us_credit().loc["2008Q4"].round(1).to_dict()
    {'gdp': -5.5, 'inflation': -8.8, 'rate': 0.1, 'spread': 3.0}
    """
    # Importing statsmodels' own loader takes most of a second.
    macro = pd.read_csv(str(distribution("statsmodels").locate_file("statsmodels/datasets/macrodata/macrodata.csv")))
    macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q", name="date")
    with files(__package__).joinpath("moodys_yields.csv").open(encoding="utf-8") as file:
        yields = pd.read_csv(file, comment="#")
    yields.index = pd.PeriodIndex(yields["date"], freq="Q")
    columns = {
        "gdp": 400 * np.log(macro["realgdp"]).diff(),
        "inflation": 400 * np.log(macro["cpi"]).diff(),
        "rate": macro["tbilrate"],
        "spread": yields["BAA"] - yields["AAA"],
    }
    table = pd.DataFrame(columns).dropna()
    table.attrs["credit"] = "FRED, through statsmodels' macrodata; Moody's, through the arch package."
    table.attrs["licence"] = "Public domain, but for the spread, to which Moody's terms apply."
    table = units.declare(table, "percent", dict.fromkeys(["gdp", "inflation"], "annualised growth"))
    return units.declare(table, {"spread": "percentage points"})


def us_recessions(frequency: str = "Q") -> pd.Series:
    """Whether the US was in recession, 1947 to 2025, by the NBER's turning points. Needs no network.

    A recession runs from the period after a peak through the trough, as in FRED's ``USREC`` and ``USRECQ``.

    Parameters
    ----------
    frequency : {"Q", "M", "Y"}
        Months and quarters follow the NBER's own dates for each. A year counts if any of its months does.

    Examples
    --------
    >>> recessions = cs.datasets.us_recessions("M")
    >>> [str(month) for month in recessions[recessions].index[-2:]]
    ['2020-03', '2020-04']
    """
    position(frequency, ("Q", "M", "Y"), "frequency")
    index = pd.period_range(_FIRST, _LAST, freq="Q" if frequency == "Q" else "M", name="date")
    inside = pd.Series(False, index=index, name="recession")
    for cycle in (_QUARTERS if frequency == "Q" else _MONTHS).split(", "):
        peak, trough = cycle.split()
        inside[(index > peak) & (index <= trough)] = True
    if frequency == "Y":
        inside = inside.groupby(index.asfreq("Y")).any()
    inside.attrs["credit"] = "National Bureau of Economic Research, US business cycle expansions and contractions."
    inside.attrs["licence"] = "Public facts."
    return inside

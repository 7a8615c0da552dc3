"""Series from FRED and from the ECB, by id and with no API key."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import IO, TypedDict, Unpack

import pandas as pd

from creditshocks.data import transforms
from creditshocks.data.arguments import position, positions, positive_number
from creditshocks.data.download import FetchError, cache_folder, download
from creditshocks.data.reading import read_series
from creditshocks.errors import DataError, DataNotice, SpecificationError, warn

__all__ = ["FetchError", "cache_folder", "ecb", "fred"]

Ids = str | Iterable[str] | Mapping[str, str]

_DAY = 86_400.0

# Series whose owners let FRED show only their latest years, and a long one to consider instead.
_SHORTENED = {
    "BAML.*": "ICE BofA's indices, only three years. Moody's spread 'BAA10Y' goes back to 1986, and 'BAA' to 1919",
    "SP500|DJ[ICTU]A": "S&P Dow Jones indices, only ten years. FRED-MD has the monthly S&P 500 from 1959",
}


class _DownloadOptions(TypedDict):
    """The arguments of ``download`` that all series of one call share."""

    max_age: float
    timeout: float | None
    progressbar: bool


def fred(
    ids: Ids,
    *,
    frequency: str | None = None,
    how: str | Mapping[str, str] = "average",
    refresh: bool = False,
    timeout: float | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Series from FRED, the St. Louis Fed's database. Each series' own terms of use apply.

    A reply is cached for a day. If a later download fails, the older copy is used with a notice. Of ICE BofA's
    spreads FRED gives only the last three years, and of S&P's indices the last ten; these come with a notice too.

    Parameters
    ----------
    ids : str, list of str, or dict
        FRED's ids, or a dict from your names to them.
    frequency : {"M", "Q", "S", "Y"}, optional
        Convert to this frequency by ``how``, as `transforms.to_frequency` does. Needed if the series' own differ.
    refresh : bool
        Download even if the cache is fresh.
    timeout : float, optional
        Seconds to wait for the server in each of three attempts; 30 by default.

    Examples
    --------
    >>> data = cs.fetch.fred({"gdp": "GDPC1", "rate": "FEDFUNDS"}, frequency="Q")  # doctest: +SKIP
    """
    return _gather(
        _fred_table, ids, frequency, how, refresh, timeout, progressbar, "FRED, Federal Reserve Bank of St. Louis."
    )


def ecb(
    ids: Ids,
    *,
    frequency: str | None = None,
    how: str | Mapping[str, str] = "average",
    refresh: bool = False,
    timeout: float | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Series from the ECB Data Portal, by their full keys. The arguments are those of `fred`.

    A key may leave a dimension empty, or join its values by ``+``, to fetch several series under their own keys.

    Examples
    --------
    >>> standards = cs.fetch.ecb("BLS.Q.U2.ALL.O.E.Z.B3.ST.S.WFNET")  # doctest: +SKIP
    """
    return _gather(_ecb_table, ids, frequency, how, refresh, timeout, progressbar, "ECB Data Portal.")


def _fred_table(series: str, **options: Unpack[_DownloadOptions]) -> pd.DataFrame:
    if not re.fullmatch(r"[A-Za-z0-9_]+", series):
        raise SpecificationError(f"{series!r} is not a FRED id, which has only letters and digits, like 'GDPC1'.")
    url = f"https://fred.stlouisfed.org/graph/fredgraph.csv?id={series.upper()}"

    def read(file: IO[bytes]) -> pd.DataFrame:
        return read_series(file, columns=series.upper(), decimal=".")

    table = download(url, read, f"FRED series {series!r}", **options)
    for pattern, limit in _SHORTENED.items():
        if re.fullmatch(pattern, series.upper()):
            warn(f"{series!r} begins in {table.index[0]}: FRED may show, of {limit}.", DataNotice)
    return table


def _ecb_table(key: str, **options: Unpack[_DownloadOptions]) -> pd.DataFrame:
    parts = re.fullmatch(r"(?P<flow>\w+)[./](?P<series>[\w.+$@-]*\w[\w.+$@-]*)", key, re.ASCII)
    if parts is None:
        raise SpecificationError(f"{key!r} is not an ECB series key, like 'EXR.M.USD.EUR.SP00.A'.")
    flow = parts["flow"].upper()
    url = f"https://data-api.ecb.europa.eu/service/data/{flow}/{parts['series'].upper()}?format=csvdata"

    def read(file: IO[bytes]) -> pd.DataFrame:
        with warnings.catch_warnings():
            # The user asked for series by their keys, and never sees the reply's other columns.
            warnings.filterwarnings("ignore", "Columns .* were left out", DataNotice)
            table = read_series(file, decimal=".")
        if not all(name.startswith(f"{flow}.") for name in table):
            raise DataError(f"it has the series {table.columns[0]!r}.")
        return table

    return download(url, read, f"ECB series {key!r}", **options)


def _gather(
    get: Callable[..., pd.DataFrame],
    ids: Ids,
    frequency: str | None,
    how: str | Mapping[str, str],
    refresh: bool,
    timeout: float | None,
    progressbar: bool,
    credit: str,
) -> pd.DataFrame:
    listed = [ids] if isinstance(ids, str) or not isinstance(ids, Iterable) else ids
    named = list(ids.items()) if isinstance(ids, Mapping) else [(None, each) for each in listed]
    if not named or not all(isinstance(each, str) for _, each in named):
        raise SpecificationError(f"`ids` must be an id, a list of them, or a dict from names to them, not {ids!r}.")
    position(frequency, (None, "M", "Q", "S", "Y"), "frequency")
    seconds = None if timeout is None else positive_number(timeout, "timeout")
    columns: dict[str, pd.Series] = {}
    for name, each in named:
        table = get(each.strip(), max_age=0.0 if refresh else _DAY, timeout=seconds, progressbar=progressbar)
        if name is not None and table.shape[1] > 1:
            raise SpecificationError(f"{each!r} gives {table.shape[1]} series, so it cannot be named {name!r}.")
        columns |= {own if name is None else name: series for own, series in table.items()}
    if frequency is not None:
        if isinstance(how, Mapping):
            positions(how, list(columns), "how")
        for name, series in columns.items():
            way = how.get(name, "average") if isinstance(how, Mapping) else how
            columns[name] = transforms.to_frequency(series, frequency, way)
    found = {series.index.freqstr: name for name, series in columns.items()}
    if len(found) > 1:
        listing = ", ".join(f"{name!r} is {own}" for own, name in found.items())
        raise SpecificationError(f"The series differ in frequency: {listing}. Pass `frequency`.")
    table = pd.DataFrame(columns).sort_index()
    table.attrs = {"credit": credit}
    return table

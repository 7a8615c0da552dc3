"""How each of the papers' tables is rebuilt from its pinned sources."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import IO, TypedDict, Unpack

import pandas as pd

from creditshocks.data.datasets.bundled import us_recessions
from creditshocks.data.datasets.sources import SOURCES, read_source
from creditshocks.data.download import FetchError
from creditshocks.data.reading import read_series
from creditshocks.data.transforms import to_frequency
from creditshocks.errors import DataNotice

_SHOCKS = ["MP_pm", "CBI_pm", "MP_median", "CBI_median"]
_BIS_SERIES = {"B:M:XDC": "bank_credit", "A:M:XDC": "total_credit", "A:M:770": "total_credit_gdp"}

# The file of each series of the BIS panel, and its key there, with the country's code left open.
_BIS_PANEL = {
    "credit": ("bis_credit", "Q:{}:P:A:M:XDC:A"),
    "bank_credit": ("bis_credit", "Q:{}:P:B:M:XDC:A"),
    "hh_credit": ("bis_credit", "Q:{}:H:A:M:XDC:A"),
    "nfc_credit": ("bis_credit", "Q:{}:N:A:M:XDC:A"),
    "credit_gdp": ("bis_credit", "Q:{}:P:A:M:770:A"),
    "hh_credit_gdp": ("bis_credit", "Q:{}:H:A:M:770:A"),
    "nfc_credit_gdp": ("bis_credit", "Q:{}:N:A:M:770:A"),
    "gap_ratio": ("bis_gaps", "Q:{}:P:A:A"),
    "gap": ("bis_gaps", "Q:{}:P:A:C"),
    "real_house_price": ("bis_house_prices", "Q:{}:R:628"),
    "cpi": ("bis_prices", "M:{}:628"),
    "policy_rate": ("bis_monthly_rates", "M.{}"),
    "gdp_growth": ("oecd_growth", "{}"),
}
# The economies of that panel, named as the OECD names those that it covers.
_ECONOMIES = {
    "AR": "Argentina",
    "AT": "Austria",
    "AU": "Australia",
    "BE": "Belgium",
    "BR": "Brazil",
    "CA": "Canada",
    "CH": "Switzerland",
    "CL": "Chile",
    "CN": "China (People's Republic of)",
    "CO": "Colombia",
    "CZ": "Czechia",
    "DE": "Germany",
    "DK": "Denmark",
    "ES": "Spain",
    "FI": "Finland",
    "FR": "France",
    "GB": "United Kingdom",
    "GR": "Greece",
    "HK": "Hong Kong",
    "HU": "Hungary",
    "ID": "Indonesia",
    "IE": "Ireland",
    "IL": "Israel",
    "IN": "India",
    "IT": "Italy",
    "JP": "Japan",
    "KR": "Korea",
    "LU": "Luxembourg",
    "MX": "Mexico",
    "MY": "Malaysia",
    "NL": "Netherlands",
    "NO": "Norway",
    "NZ": "New Zealand",
    "PL": "Poland",
    "PT": "Portugal",
    "RU": "Russia",
    "SA": "Saudi Arabia",
    "SE": "Sweden",
    "SG": "Singapore",
    "TH": "Thailand",
    "TR": "Türkiye",
    "US": "United States",
    "XM": "Euro area (20 countries)",
    "ZA": "South Africa",
}
_MACROHISTORY = (
    "pop rgdpmad rgdpbarro rconsbarro gdp iy cpi ca narrowm money stir ltrate hpnom unemp debtgdp tloans tmort thh "
    "tbus bdebt lev ltd noncore crisisJST crisisJST_old peg JSTtrilemmaIV eq_tr eq_capgain"
)

# The names of some columns, separated by spaces, and how to get them in that order.
Parts = Mapping[str, Callable[[], pd.DataFrame]]


class _Layout(TypedDict, total=False):
    """The arguments of ``read_series`` that a pinned file may need."""

    sheet: str
    header: int
    start: str
    dayfirst: bool
    missing: float


def from_network(name: str) -> pd.DataFrame:
    """The table that has this path, less ``.csv``, in the folder of ``CREDITSHOCKS_DATA``."""
    folder, _, stem = name.rpartition("/")
    if folder == "classics":
        # The toolbox's workbooks have long names in their first row and short ones in their second.
        toolbox = SOURCES[stem].path.endswith(".xlsx")
        return _file(stem, sheet="Sheet1", header=2, missing=123456789) if toolbox else _file(stem)
    if "_weights_" in stem:
        panel, _, kind, years = stem.split("_")
        in_eer = f"W.list${'finW' if kind == 'fin' else 'tradeW.'}{years}"
        return _file(panel, sheet=in_eer if panel == "eer" else f"W.{years}")
    return _RECIPES[stem]()


def _file(key: str, names: str | None = None, **options: Unpack[_Layout]) -> pd.DataFrame:
    with warnings.catch_warnings():
        # The recipe knows its pinned file, and which of its columns it needs.
        warnings.filterwarnings("ignore", "Columns .* were left out", DataNotice)
        return read_source(key, partial(read_series, columns=names and names.split("|"), decimal=".", **options))


def _assemble(index: pd.PeriodIndex, parts: Parts, order: str | None = None) -> pd.DataFrame:
    """Every column or an error, since a model would go on without one that is empty."""
    columns: dict[str, pd.Series] = {}
    for names, get in parts.items():
        try:
            columns |= dict(get().set_axis(names.split(), axis=1).reindex(index).items())
        except FetchError as error:
            raise FetchError(
                f"The table needs {', '.join(names.split())}, which could not be fetched. {error}"
            ) from None
    return pd.DataFrame(columns)[(order or " ".join(parts)).split()].rename_axis("date")


def _quarterly(key: str, names: str | None = None, how: str = "mean", **options: Unpack[_Layout]) -> pd.DataFrame:
    return to_frequency(_file(key, names, **options), "Q", how)


def _us_sentiment() -> pd.DataFrame:
    parts = {
        "BAA GS10 INDPRO BUSLOANS CPIAUCSL FEDFUNDS": partial(
            _file, "fred_md", "BAA|GS10|INDPRO|BUSLOANS|CPIAUCSL|FEDFUNDS"
        ),
        "FEDFUNDS_EOM WUXIA": partial(_file, "us_shadow"),
        "EBP GZ_SPREAD": partial(_file, "ebp", "ebp|gz_spread"),
    }
    table = _assemble(pd.period_range("1959-01", "2019-01", freq="M"), parts)
    return table.assign(USREC=us_recessions("M").astype(float))


def _us_lending() -> pd.DataFrame:
    parts = {
        "FEDFUNDS GDPC1 FPIx PNFIx PAYEMS CPIAUCSL": partial(
            _file, "fred_qd", "FEDFUNDS|GDPC1|FPIx|PNFIx|PAYEMS|CPIAUCSL"
        ),
        "DRTSCILM": partial(_file, "DRTSCILM"),
        "DRTSCIS": partial(_file, "DRTSCIS"),
        "BUSLOANS": partial(_quarterly, "fred_md_2026", "BUSLOANS", "last"),
    }
    order = "FEDFUNDS DRTSCILM DRTSCIS BUSLOANS GDPC1 FPIx PNFIx PAYEMS CPIAUCSL"
    return _assemble(pd.period_range("1990Q2", "2025Q4", freq="Q"), parts, order)


def _us_asset_credit() -> pd.DataFrame:
    parts = {"GDPC1 CPIAUCSL SP500 TB3MS": partial(_file, "fred_qd", "GDPC1|CPIAUCSL|S&P 500|TB3MS")}
    parts |= {name: partial(_quarterly, name, how="last") for name in ("TOTLL", "BUSLOANS", "REALLN", "CONSUMER")}
    table = _assemble(pd.period_range("1959Q1", "2025Q4", freq="Q"), parts)
    return table.assign(REC_MONTHS=to_frequency(us_recessions("M"), "Q", "sum").loc[:"2025Q3"])


def _us_credit_spreads() -> pd.DataFrame:
    plain, rates = "INDPRO PCEPI BUSLOANS REALLN M1SL FEDFUNDS", "GS10 TB3MS CP3Mx BAA"
    parts = {names: partial(_file, "fred_md_2026", names.replace(" ", "|")) for names in (plain, rates)}
    parts |= {name: partial(_file, name) for name in ("CONSUMER", "PPIACO")}
    parts["GZ_SPREAD EBP"] = partial(_file, "ebp_2025", "gz_spread|ebp")
    table = _assemble(pd.period_range("1973-01", "2025-03", freq="M"), parts).round(6)
    gaps = {"TERM_SPREAD": ("GS10", "TB3MS"), "CP_SPREAD": ("CP3Mx", "TB3MS"), "BAA10Y": ("BAA", "GS10")}
    table = table.assign(**{name: table[high] - table[low] for name, (high, low) in gaps.items()})
    order = "INDPRO PCEPI BUSLOANS REALLN CONSUMER M1SL FEDFUNDS PPIACO TERM_SPREAD GZ_SPREAD EBP CP_SPREAD BAA10Y"
    return table[order.split()]


def _ea_md_qd() -> pd.DataFrame:
    monthly = ["HICPOV_EA", "HICPNEF_EA", "UNETOT_EA", "IRT3M_EACC"]
    table = _file("ea_md_qd", "|".join([*monthly, "GDP_EA", "NFCLB.SLN_EA", "NFCLB.LLN_EA"]), sheet="data")
    # A quarterly series stands in one month of each quarter.
    quarterly = table.groupby(table.index.asfreq("Q")).mean()
    loans = quarterly["NFCLB.SLN_EA"] + quarterly["NFCLB.LLN_EA"]
    return pd.concat([quarterly["GDP_EA"], to_frequency(table[monthly], "Q"), loans], axis=1)


def _refinancing_rate() -> pd.DataFrame:
    """Over weekdays: the fixed rate, and in the years of variable-rate tenders the minimum bid."""
    fixed, tenders = _file("ECBMRRFR"), pd.period_range("2000-06-28", "2008-10-14")
    bids = _file("bis_rates", "D:XM").reindex(tenders).ffill().set_axis(fixed.columns, axis=1)
    rate = fixed.combine_first(bids)
    return to_frequency(rate[rate.index.day_of_week < 5], "Q")


def _ea_lending() -> pd.DataFrame:
    parts: Parts = {
        "GDP HICP HICP_CORE UNEMP EURIBOR3M LOANS_NFC_ALL": _ea_md_qd,
        "MRO": _refinancing_rate,
        "EONIA": partial(_quarterly, "eonia", "EONIA", dayfirst=True),
        "ESTR": partial(_quarterly, "ECBESTRVOLWGTTRMDMNRT"),
        "WUXIA": partial(_quarterly, "ea_shadow"),
        # The file's March 2023 is not a whole month.
        "KRIPPNER": lambda: _quarterly("krippner", "Euro-area SSR", sheet="D. Monthly average SSR series")[:"2022Q4"],
        "LOANS_NFC_MFI": partial(_file, "ea_loans", "nfc_loans_ea_stock"),
        "BLS_STANDARDS": partial(_file, "bls"),
        "LENDING_RATE": partial(_file, "ea_finance", "lendingrate"),
        "VSTOXX": partial(_quarterly, "vstoxx", "FM.B.U2.EUR.BL.VL.V2X.HST"),
        "EPU": partial(_quarterly, "epu", "European_News_Index", sheet="European News-Based Index"),
    }
    order = (
        "GDP HICP HICP_CORE UNEMP MRO EURIBOR3M EONIA ESTR WUXIA KRIPPNER LOANS_NFC_MFI LOANS_NFC_ALL BLS_STANDARDS "
        "LENDING_RATE VSTOXX EPU"
    )
    return _assemble(pd.period_range("2000Q1", "2025Q4", freq="Q"), parts, order)


def _ea_asset_credit() -> pd.DataFrame:
    parts: Parts = {
        "YER HICP STN": partial(_file, "awm", "YER|HICP|STN"),
        "CREDIT_NFC CREDIT_HH": partial(_file, "ea_finance", "loans_nfc|loans_hh"),
        # Its 1986Q4 is not a whole quarter's average.
        "EUROSTOXX": lambda: _file("ea_finance", "networth").loc["1987Q1":],
    }
    return _assemble(pd.period_range("1980Q1", "2017Q4", freq="Q"), parts)


def _announcements(key: str, names: list[str]) -> pd.DataFrame:
    """Rows keyed by the minute, since some days have two announcements."""

    def read(file: IO[bytes]) -> pd.DataFrame:
        table = pd.read_csv(file, index_col="start")[names].astype(float)
        return table.set_axis(pd.to_datetime(table.index, format="ISO8601"))

    return read_source(key, read)


def _by_month(events: pd.DataFrame, months: pd.PeriodIndex) -> pd.DataFrame:
    """Sums of the surprises: zero in a month without one, and missing if one is."""
    sums = events.groupby(months).sum().mask(events.isna().groupby(months).any())
    return sums.reindex(pd.period_range(months.min(), months.max(), name="date"), fill_value=0.0)


def _us_events() -> pd.DataFrame:
    table = _announcements("jk_fed", ["pc1", "SP500", *_SHOCKS]).join(_announcements("fomc", ["MP1", "FF4"]))
    table.insert(0, "time", table.index.strftime("%H:%M"))
    return table.to_period("D").rename_axis("date")


def _us_surprises() -> pd.DataFrame:
    def jarocinski_karadi() -> pd.DataFrame:
        events = _announcements("jk_fed", ["pc1", "SP500", *_SHOCKS])
        return _by_month(events, events.index.to_period("M"))

    parts: Parts = {
        "MAR_IV1 MAR_IV5": partial(_file, "mar", "MM_IV1|MM_IV5", sheet="MAR21"),
        "DR_MPS DR_INFO": partial(_file, "degasperi", sheet="ver_2025"),
        " ".join(f"JK_{name}" for name in ("pc1", "SP500", *_SHOCKS)): jarocinski_karadi,
    }
    return _assemble(pd.period_range("1990-02", "2024-09", freq="M"), parts)


def _ea_shocks() -> pd.DataFrame:
    return _file("jk_ecb", "|".join(["pc1", "STOXX50", *_SHOCKS]))


def _ea_events() -> pd.DataFrame:
    shocks = _ea_shocks()
    window = partial(_file, "ea_mpd", "OIS_1M|OIS_3M|OIS_1Y|DE2Y", sheet="Monetary Event Window", dayfirst=True)
    return _assemble(
        shocks.index, {" ".join(shocks): lambda: shocks, "OIS_1M OIS_3M OIS_1Y DE2Y": lambda: window().round(6)}
    )


def _ea_surprises() -> pd.DataFrame:
    events = _ea_shocks()
    return _by_month(events, events.index.asfreq("M"))


def _credit_panel() -> pd.DataFrame:
    index = pd.period_range("1979Q1", "2021Q3", freq="Q", name="date")
    series = {}
    for key, column in _file("bis").items():
        _, area, borrower, *kind, adjustment = key.split(":")
        # Codes with a digit are groups of economies.
        if borrower == "P" and adjustment == "A" and area.isalpha() and ":".join(kind) in _BIS_SERIES:
            series[{"XM": "EA", "GB": "UK"}.get(area, area), _BIS_SERIES[":".join(kind)]] = column
    rates: Parts = {
        "US": partial(_quarterly, "MPRIME"),
        "EA": lambda: _file("ea_finance", "lendingrate").loc["2000Q1":],
    }
    series |= {(area, "lending_rate"): column for area, column in _assemble(index, rates).items()}
    blocks = [
        column.reindex(index).dropna().rename("value").reset_index().assign(country=area, variable=variable)
        for (area, variable), column in sorted(series.items(), key=lambda item: item[0])
    ]
    return pd.concat(blocks, ignore_index=True)[["date", "country", "variable", "value"]]


def stacked(panel: pd.DataFrame) -> pd.DataFrame:
    """A table with dates, countries and a column for each series, as a long table of the values that it has."""
    long = panel.melt(["date", "country"]).dropna(subset="value")
    return long.astype({"value": float}).reset_index(drop=True)


def _to_digits(long: pd.DataFrame, digits: int) -> pd.DataFrame:
    """With the significant digits that the folder's table has, so that both give the same results."""
    return long.assign(value=[float(f"{value:.{digits}g}") for value in long["value"]])


def _bis_bulk(key: str, frequency: str = "Q") -> pd.DataFrame:
    """The quarterly or monthly series of one of the BIS's bulk files, under their keys."""

    def read(file: IO[bytes]) -> pd.DataFrame:
        rows = pd.read_csv(file, index_col="Series", low_memory=False)
        dated = rows[rows["FREQ"] == frequency].filter(regex=r"^\d{4}-Q?\d+$").astype(float).T
        return dated.set_axis(pd.PeriodIndex(dated.index, freq=frequency))

    return read_source(key, read)


def _oecd_growth() -> pd.DataFrame:
    """Under each country's code. In the sheet, a quarter's heading stands over its flags, to the left of its values."""

    def read(file: IO[bytes]) -> pd.DataFrame:
        rows = pd.read_excel(file, header=None, index_col=0, na_values="..")
        headings = rows.loc["Period"].dropna()
        quarters = pd.PeriodIndex([f"{heading[3:]}{heading[:2]}" for heading in headings], freq="Q")
        names = rows.index.str.strip()
        codes = {name: code for code, name in _ECONOMIES.items()}
        values = rows.set_axis(names).loc[names.isin(codes), headings.index + 1]
        return values.rename(index=codes).astype(float).T.set_axis(quarters)

    return read_source("oecd_growth", read)


def _bis_panel() -> pd.DataFrame:
    index = pd.period_range("1947Q4", "2025Q4", freq="Q", name="date")
    files = {key: _bis_bulk(key) for key in ("bis_credit", "bis_gaps", "bis_house_prices")}
    monthly = {"bis_prices": _bis_bulk("bis_prices", "M"), "bis_monthly_rates": _file("bis_monthly_rates")}
    for key, months in monthly.items():
        quarters = months.groupby(months.index.asfreq("Q"))
        files[key] = quarters.mean().where(quarters.count() == 3)
    files["oecd_growth"] = _oecd_growth()
    blocks = []
    for country in _ECONOMIES:
        columns = {name: files[key].get(code.format(country)) for name, (key, code) in _BIS_PANEL.items()}
        own = pd.DataFrame(columns, index, dtype=float)
        # Consumer prices go back much further than the rest, and are kept only beside another series.
        own = own[own.drop(columns="cpi").notna().any(axis=1)]
        blocks.append(own.reset_index().assign(country=country))
    return _to_digits(stacked(pd.concat(blocks)), 7)


def _macrohistory() -> pd.DataFrame:
    def read(file: IO[bytes]) -> pd.DataFrame:
        rows = pd.read_excel(file).sort_values(["iso", "year"])
        years = pd.PeriodIndex(rows["year"].astype(str), freq="Y")
        return rows[_MACROHISTORY.split()].assign(date=years, country=rows["iso"])

    return _to_digits(stacked(read_source("macrohistory", read)), 9)


_RECIPES: dict[str, Callable[[], pd.DataFrame]] = {
    "us_sentiment_monthly": _us_sentiment,
    "us_lending_quarterly": _us_lending,
    "us_asset_credit_quarterly": _us_asset_credit,
    "us_credit_spreads_monthly": _us_credit_spreads,
    "ea_lending_quarterly": _ea_lending,
    "ea_asset_credit_quarterly": _ea_asset_credit,
    "us_policy_surprises_events": _us_events,
    "us_policy_surprises_monthly": _us_surprises,
    "ea_policy_surprises_events": _ea_events,
    "ea_policy_surprises_monthly": _ea_surprises,
    "credit_long": _credit_panel,
    "bis_credit_panel_quarterly": _bis_panel,
    "jst_r6_annual": _macrohistory,
    "eer_long": partial(_file, "eer", sheet="eerData"),
    "pesaran_long": partial(_file, "pesaran", sheet="pesaranData", start="1979Q2"),
    "pesaran_global": partial(_file, "pesaran", "poil|pmat|pmetal", sheet="dominant", start="1979Q2"),
}

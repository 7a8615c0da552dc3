"""What the columns of the papers' tables measure, and the variables of their panels."""

from creditshocks.data.units import PERCENT_LOG, Unit

_PERCENT, _POINTS, _INDEX = Unit("percent", "level"), Unit("percentage points", "level"), Unit("index", "level")
_LOG, _DECIMAL, _NET = Unit("log", "log"), Unit("decimal rate", "level"), Unit("net percent of banks", "level")
_SHOCKS = "pc1 MP_pm CBI_pm MP_median CBI_median"

# By the start of a table's name.
_COLUMNS = {
    "us_": {
        _PERCENT: "BAA GS10 FEDFUNDS FEDFUNDS_EOM WUXIA TB3MS",
        _POINTS: "EBP GZ_SPREAD TERM_SPREAD CP_SPREAD BAA10Y",
        _INDEX: "INDPRO CPIAUCSL SP500 PCEPI PPIACO",
        _NET: "DRTSCILM DRTSCIS",
        Unit("USD bn", "level"): "BUSLOANS TOTLL REALLN CONSUMER M1SL",
        Unit("2017 USD bn a year", "level"): "GDPC1 FPIx PNFIx",
        Unit("thousands", "level"): "PAYEMS",
        Unit("indicator", "level"): "USREC",
        Unit("months", "level"): "REC_MONTHS",
    },
    "us_policy": {
        _POINTS: f"MAR_IV1 MAR_IV5 DR_MPS DR_INFO MP1 FF4 {_SHOCKS} JK_{_SHOCKS.replace(' ', ' JK_')}",
        _PERCENT: "SP500 JK_SP500",
    },
    "ea_": {
        _PERCENT: "UNEMP MRO EURIBOR3M EONIA ESTR WUXIA KRIPPNER LENDING_RATE VSTOXX STN STOXX50",
        _POINTS: _SHOCKS,
        _INDEX: "HICP HICP_CORE EPU EUROSTOXX",
        _NET: "BLS_STANDARDS",
        Unit("2015 EUR mn", "level"): "GDP",
        Unit("real EUR mn", "level"): "YER",
        Unit("EUR mn", "level"): "LOANS_NFC_MFI LOANS_NFC_ALL",
        Unit("EUR bn", "level"): "CREDIT_NFC CREDIT_HH",
        Unit("basis points", "level"): "OIS_1M OIS_3M OIS_1Y DE2Y",
    },
    "gvar/": {
        _LOG: "y rer eq ep poil pmat pmetal",
        _DECIMAL: "stir ltir",
        _PERCENT: "lending_rate",
        Unit("log points", "change"): "Dp",
        Unit("decimal rate a quarter", "level"): "r lr",
        Unit("bn of domestic currency", "level"): "total_credit bank_credit",
        Unit("percent of GDP", "level"): "total_credit_gdp",
    },
    "classics/": {
        _LOG: "y pi comm res nbres logcpi logip gdpc1 gdpdef cprindex totresns bognonbr productivity stock_prices "
        "consumption hours_worked",
        _PERCENT: "ff gs1 bond fedfunds",
        _POINTS: "ebp ff4_tc jk",
        _DECIMAL: "real_interest_rate",
    },
    "classics/cesa": {Unit(PERCENT_LOG, "log"): "logcpi logip"},
    "panels/bis": {
        Unit("bn of domestic currency", "level"): "credit bank_credit hh_credit nfc_credit",
        Unit("percent of GDP", "level"): "credit_gdp hh_credit_gdp nfc_credit_gdp gap_ratio gap",
        _INDEX: "real_house_price cpi",
        _PERCENT: "policy_rate",
        Unit("percent", "growth"): "gdp_growth",
    },
    "panels/jst": {
        Unit("local currency", "level"): "gdp ca narrowm money tloans tmort thh tbus bdebt",
        Unit("thousands", "level"): "pop",
        Unit("1990 international dollars", "level"): "rgdpmad",
        _INDEX: "rgdpbarro rconsbarro cpi hpnom",
        Unit("share of GDP", "level"): "iy debtgdp",
        _PERCENT: "stir ltrate unemp lev ltd noncore",
        _POINTS: "JSTtrilemmaIV",
        _DECIMAL: "eq_tr eq_capgain",
        Unit("indicator", "level"): "crisisJST crisisJST_old peg",
    },
}


def units_of(table: str) -> dict[str, Unit]:
    """By column or variable, for the table that has this path in the folder of ``CREDITSHOCKS_DATA``."""
    groups = (group for start, group in _COLUMNS.items() if table.removeprefix("benchmarks/").startswith(start))
    return {column: unit for group in groups for unit, columns in group.items() for column in columns.split()}

"""The papers' samples, as the benchmarks and tests fit them. They need ``CREDITSHOCKS_DATA``."""

import numpy as np
import pandas as pd

import creditshocks as cs


def _growth(levels: pd.Series, periods: int = 1) -> pd.Series:
    return 100 * np.log(levels).diff(periods)


def lending() -> pd.DataFrame:
    """Three US lending series, 1990 to 2024."""
    raw = cs.datasets.us_lending()
    columns = {
        "rate": raw["FEDFUNDS"],
        "standards": raw["DRTSCILM"],
        "credit": _growth(raw["BUSLOANS"] / raw["CPIAUCSL"]),
    }
    return pd.DataFrame(columns).loc["1990Q3":"2024Q4"]


def sentiment() -> pd.DataFrame:
    """Boeck and Zoerner's five monthly series, 1968 to 2014, in the journal's 12-month growth rates."""
    raw = cs.datasets.us_sentiment()
    growth = {
        name: _growth(raw[code], 12)
        for name, code in (("output", "INDPRO"), ("loans", "BUSLOANS"), ("prices", "CPIAUCSL"))
    }
    rate = raw["FEDFUNDS_EOM"].where(raw.index <= "2008-12", raw["WUXIA"])
    return pd.DataFrame({"spread": raw["BAA"] - raw["GS10"], **growth, "rate": rate}).loc["1968-01":"2014-12"]


def asset_prices() -> pd.DataFrame:
    """Kaufmann and Valderrama's five US series, 1980 to 2004."""
    raw = cs.datasets.us_asset_credit()
    real = {"equity": _growth(raw["SP500"] / raw["CPIAUCSL"]), "loans": _growth(raw["TOTLL"] / raw["CPIAUCSL"])}
    columns = {"gdp": _growth(raw["GDPC1"]), "cpi": _growth(raw["CPIAUCSL"]), **real, "rate": raw["TB3MS"].diff()}
    return pd.DataFrame(columns).loc["1980Q2":"2004Q2"]


def accelerator() -> pd.DataFrame:
    """Bennani, Burgard and Neuenkirch's four euro-area series with credit standards, 2003 to 2019, detrended."""
    raw = cs.datasets.ea_lending()
    rate = raw["MRO"].where(raw.index <= "2008Q3", raw["WUXIA"])
    columns = {
        "gdp": _growth(raw["GDP"], 4),
        "inflation": _growth(raw["HICP_CORE"], 4),
        "rate": rate,
        "standards": raw["BLS_STANDARDS"],
    }
    return cs.transforms.detrend(pd.DataFrame(columns).loc["2003Q1":"2019Q4"])


def us_lending() -> pd.DataFrame:
    """Five US series at annual rates, 1990 to 2025."""
    raw = cs.datasets.us_lending()
    codes = {"gdp": "GDPC1", "inflation": "CPIAUCSL", "loans": "BUSLOANS"}
    growth = {name: 4 * _growth(raw[code]) for name, code in codes.items()}
    return pd.DataFrame({**growth, "standards": raw["DRTSCILM"], "rate": raw["FEDFUNDS"]}).dropna()


def ea_lending() -> pd.DataFrame:
    """Five euro-area series, 2005 to 2025."""
    raw = cs.datasets.ea_lending().loc["2005":]
    codes = {"gdp": "GDP", "inflation": "HICP", "loans": "LOANS_NFC_MFI"}
    growth = {name: _growth(raw[code]) for name, code in codes.items()}
    return pd.DataFrame({**growth, "standards": raw["BLS_STANDARDS"], "rate": raw["EURIBOR3M"]}).dropna()

"""Ordinary data sets. Defaults are chosen on those for development, and judged on those that are held out."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.papers import ea_lending, us_lending


class Case(NamedTuple):
    """``signal`` is the series that picks the regime."""

    load: Callable[[], pd.DataFrame]
    signal: str


def table(name: str) -> pd.DataFrame:
    raw = pd.read_csv(Path(os.environ["CREDITSHOCKS_DATA"]) / f"{name}.csv", index_col="date")
    return raw.set_axis(pd.PeriodIndex(raw.index, freq="Q" if "Q" in raw.index[0] else "M"))


def _built(name: str, growth: str = "", logs: str = "", plain: str = "", span: slice = slice(None)) -> pd.DataFrame:
    raw = table(name)
    parts = [100 * np.log(raw[growth.split()]).diff(), 100 * np.log(raw[logs.split()]), raw[plain.split()]]
    return pd.concat(parts, axis=1).loc[span].dropna()


def countries(names: str) -> dict[str, pd.DataFrame]:
    """Quarterly levels, 1979 to 2019."""
    long = table("gvar/pesaran_long")
    wide = {name: long[long["country"] == name].pivot(columns="variable", values="value") for name in names.split()}
    return {name: 100 * own.rename_axis(columns=None) for name, own in wide.items()}


def trade_weights(names: str) -> pd.DataFrame:
    """Among those countries alone."""
    every = pd.read_csv(Path(os.environ["CREDITSHOCKS_DATA"]) / "gvar/pesaran_weights_trade_8016.csv", index_col=0)
    own = every.loc[names.split(), names.split()]
    return own.div(own.sum(axis=1), axis=0)


def _stress() -> pd.DataFrame:
    raw = table("benchmarks/fed_stress_2025_historic")
    made = {"spread": raw["bbb_yield"] - raw["treasury_10y"], "houses": 100 * np.log(raw["house_prices"]).diff()}
    return raw[["real_gdp_growth", "cpi_inflation", "unemployment", "treasury_3m", "vix"]].assign(**made).dropna()


def us_spread() -> pd.DataFrame:
    """Growth and inflation at annual rates, the policy rate and a credit spread, from 1985."""
    raw = table("benchmarks/us_macro_nfci_quarterly")
    growth = 400 * np.log(raw[["GDPC1", "PCECTPI"]]).diff()
    return growth.join(raw[["FEDFUNDS", "BAA10YM"]]).loc["1985":].dropna()


def us_monthly() -> pd.DataFrame:
    """Gertler and Karadi's four series. Under a mixture on the excess bond premium they have a very narrow mode."""
    return table("classics/gertler_karadi2015")[["logip", "logcpi", "gs1", "ebp"]] * [100, 100, 1, 1]


def bis_country(code: str) -> pd.DataFrame:
    """Growth of output, prices, real credit and real house prices, and the policy rate, from 1985 at the earliest."""
    long = table("panels/bis_credit_panel_quarterly")
    raw = long[long["country"] == code]
    levels = {"inflation": raw["cpi"], "credit": raw["credit"] / raw["cpi"], "houses": raw["real_house_price"]}
    growth = 100 * np.log(pd.DataFrame(levels)).diff()
    return pd.concat([raw["gdp_growth"], growth, raw["policy_rate"]], axis=1).loc["1985":].dropna()


def _bis_cases(codes: str) -> dict[str, Case]:
    return {code: Case(partial(bis_country, code), "credit") for code in codes.split()}


DEVELOPMENT = {
    "US lending": Case(us_lending, "standards"),
    "US assets": Case(
        lambda: _built("us_asset_credit_quarterly", "GDPC1 CPIAUCSL TOTLL SP500", "", "TB3MS", slice("1973", "2019")),
        "TOTLL",
    ),
    "EA lending": Case(ea_lending, "standards"),
    "US spreads": Case(
        lambda: _built("benchmarks/us_credit_spreads_monthly", "", "INDPRO PCEPI", "FEDFUNDS GZ_SPREAD"), "GZ_SPREAD"
    ),
    "Primiceri": Case(lambda: table("benchmarks/primiceri2005_quarterly"), "inf"),
    "Optimism": Case(lambda: 100 * table("classics/optimism"), "real_interest_rate"),
}
HELD_OUT = {
    "US conditions": Case(
        lambda: _built("benchmarks/us_macro_nfci_quarterly", "GDPC1 PCECTPI BUSLOANS", "", "UNRATE FEDFUNDS NFCI"),
        "NFCI",
    ),
    "EA credit": Case(lambda: _built("ea_asset_credit_quarterly", "YER CREDIT_NFC EUROSTOXX", "", "STN"), "CREDIT_NFC"),
    "Gertler-Karadi": Case(lambda: table("classics/gertler_karadi2015")[["logip", "logcpi", "gs1", "ebp"]], "ebp"),
    "US monthly": Case(
        lambda: _built("benchmarks/us_mixed_frequency_monthly", "INDPRO BUSLOANS", "", "BAA10Y", slice("1985", None)),
        "BAA10Y",
    ),
    "UK": Case(lambda: countries("GB")["GB"][["y", "Dp", "r", "lr", "eq"]], "Dp"),
    "Stress test": Case(_stress, "spread"),
}

# Quarterly sets of up to five series that hold 2020, on which regimes are fitted together with a volatility.
DEVELOPMENT_WITH_2020 = {
    "US lending": DEVELOPMENT["US lending"],
    "EA lending": DEVELOPMENT["EA lending"],
    "US spread": Case(us_spread, "BAA10YM"),
    **_bis_cases("GB"),
}
HELD_OUT_WITH_2020 = _bis_cases("AU CA KR SE")

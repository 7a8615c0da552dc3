"""The real panels, as a table for each country."""

import numpy as np
import pandas as pd

import creditshocks as cs

# The economies of which the BIS panel is complete.
COMPLETE = ["AU", "BE", "CA", "DE", "ES", "FI", "FR", "GB", "IT", "JP", "KR", "NO", "SE", "US"]


def growth(levels: pd.Series, periods: int = 1) -> pd.Series:
    return 100 * np.log(levels).diff(periods)


def bis(countries: list[str] = COMPLETE) -> dict[str, pd.DataFrame]:
    """Quarterly growth of output, prices, real credit and real house prices, for 150 quarters, and the credit gap."""
    series = ["gdp_growth", "cpi", "credit", "real_house_price", "gap"]
    found = {}
    for name, own in cs.by_country(cs.datasets.bis_panel(), series, countries).items():
        columns = {
            "gdp": own["gdp_growth"],
            "inflation": growth(own["cpi"]),
            "credit": growth(own["credit"] / own["cpi"]),
            "house prices": growth(own["real_house_price"]),
            "gap": own["gap"],
        }
        found[name] = pd.DataFrame(columns).loc["1986Q2":"2023Q3"].dropna()
    return found


def macrohistory() -> tuple[dict[str, pd.DataFrame], dict[str, pd.Series]]:
    """Each country's unbroken years from 1950 on, and its credit-to-GDP ratio from 1946 on.

    The two booms are three-year changes, of the ratio and of the log of real house prices.
    """
    series, tables, ratios = ["rgdpbarro", "tloans", "gdp", "cpi", "hpnom", "crisisJST"], {}, {}
    for name, own in cs.by_country(cs.datasets.macrohistory(), series).items():
        ratio, houses = 100 * own["tloans"] / own["gdp"], own["hpnom"] / own["cpi"]
        columns = {
            "gdp": growth(own["rgdpbarro"]),
            "credit": growth(own["tloans"] / own["cpi"]),
            "house prices": growth(houses),
            "credit boom": ratio.diff(3),
            "house price boom": growth(houses, 3),
            "crisis": own["crisisJST"],
        }
        tables[name], ratios[name] = (
            _after_last_gap(pd.DataFrame(columns).loc["1950":]),
            _after_last_gap(ratio["1946":]),
        )
    return tables, ratios


def _after_last_gap(table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    is_known = pd.DataFrame(table).notna().all(axis=1)
    is_known = is_known[: is_known[is_known].index[-1]]
    return table.loc[is_known.index[is_known[::-1].cummin()[::-1]]]

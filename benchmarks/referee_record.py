"""Two published questions, asked of their authors' data. ``docs/referee-record.md`` has the results."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import creditshocks as cs

# The shock to the excess bond premium, in percentage points, and the sizes at which the VAR's responses are compared.
SIZE, SIZES = 0.5, [-1.0, -0.5, 0.5, 1.0]


def folder() -> Path:
    return Path(os.environ["CREDITSHOCKS_DATA"])


def romer_and_romer() -> None:
    table = pd.read_csv(folder() / "panels" / "romer_romer2017_halfyearly.csv")
    tables = cs.by_country(table.assign(gdp=100 * np.log(table["gdp"])), ["distress", "gdp"])
    asked = {"size": ("distress", 7), "responses": "gdp", "random_seed": 1}
    for name, options in {"least squares": {"lags": 4, "bias_correction": False}, "the default": {}}.items():
        found = cs.local_projections(tables, "distress", 10, **asked, **options)
        print(f"Romer and Romer, {name}, {found.attrs['lags']} lags")
        print(cs.summarize(found, horizons=[0, 2, 4, 7, 10], bands=0.9).round(2))


def economies() -> dict[str, tuple[pd.DataFrame, int, int]]:
    """Output, prices, the premium and the policy rate, with the VAR's lags and the periods in a year."""
    us = cs.read_series(folder() / "oracles" / "bmz2022_us_monthly.csv")
    growth = cs.transforms.log_difference(us[["ip", "cpi"]]).rename(columns={"ip": "output"})
    us = cs.units.combine(growth, us[["ebp", "shadow_ffr"]]).dropna()
    uk = cs.read_series(folder() / "oracles" / "bmz2022_uk_quarterly.csv").rename(columns={"gdp_growth": "output"})
    uk = uk[["output", "inflation", "ebp", "policy_rate"]].dropna()
    return {"US": (us, 6, 12), "US to 2006": (us[:"2006"], 6, 12), "UK": (uk, 2, 4)}


def show(name: str, result: xr.DataArray) -> None:
    """The responses, and the sum of those to the adverse and the favourable shock, which symmetry makes zero."""
    excess = result.sel(size=[SIZE, -SIZE]).sum("size").expand_dims(size=["sum"])
    print(
        name,
        *(cs.summarize(own, horizons=result["horizon"].values, bands=0.9).round(2) for own in (result, excess)),
        sep="\n",
    )


def adverse_and_favourable() -> None:
    for name, (data, lags, year) in economies().items():
        asked = {"cumulative": name != "UK", "responses": "output", "random_seed": 1}
        horizons = [year, 2 * year, 4 * year] if name != "UK" else [year, 2 * year]
        found = cs.local_projections(data, "ebp", horizons[-1], size=("ebp", SIZE), by_sign=True, **asked)
        show(f"{name}: projections, {found.attrs['lags']} lags, {found.attrs['sample']}", found.sel(horizon=horizons))
        if name != "US":
            continue
        fit = cs.ThresholdVAR(data, lags, threshold_variable="ebp").fit(random_seed=1, progressbar=False)
        print(fit.diagnose().converged, fit.summary().head(4), sep="\n")
        svar = fit.identify()
        girf = svar.girf(2 * year, shocks="ebp", size=("ebp", SIZES), split=True, **asked).sel(horizon=horizons[:2])
        show(f"{name}: threshold VAR", svar.overall(girf).sum("component"))
        show(f"{name}: its part from switching", svar.overall(girf).sel(component="switching", size=[SIZE, -SIZE]))


if __name__ == "__main__":
    warnings.simplefilter("always", cs.errors.CreditShocksWarning)
    romer_and_romer()
    adverse_and_favourable()

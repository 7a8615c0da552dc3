"""Panels on real data: ``python -m benchmarks.panel_record forecasts | at_risk NAME | slopes | warnings``.

They give the tables of docs/panel-record.md. A checkpoint's path may follow the name of a backtest.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import creditshocks as cs
from benchmarks import panel_data
from creditshocks.errors import DataNotice

QUIET = {"random_seed": 1, "progressbar": False}
# Each draw of a backtest gives a whole predictive distribution, so a few hundred are enough.
SHORT = {"draws": 100, "tune": 60, "chains": 2}
CREDIT_LAGS = [f"lag {lag}" for lag in range(1, 6)]


def _shared(name: str) -> pd.DataFrame:
    return cs.read_series(Path(os.environ["CREDITSHOCKS_DATA"]) / f"{name}.csv")


def forecasts(checkpoint: str | None = None) -> None:
    """Squared errors of a panel over those of separate VARs, on the 14 complete BIS economies."""
    models = {name: cs.VAR(own.drop(columns="gap"), 2) for name, own in panel_data.bis().items()}
    entrants = {"separate": models, "panel": cs.Panel(models), "full pooling": cs.Panel(models, pooling="full")}
    record = cs.backtest(entrants, "2000Q1", [1, 4], yardsticks=False, checkpoint=checkpoint, **QUIET, **SHORT)
    errors = record.scores["squared_error"]
    for last in ("2019-12-31", "2023-12-31"):
        for horizon in (1, 4):
            targets = (record.index[:-1] + horizon).to_timestamp()
            own = errors.sel(horizon=horizon).isel(time=targets <= last).mean("time")
            ratios = (own / own.sel(model="separate")).drop_sel(model="separate").mean("country").to_pandas()
            print(f"Outcomes to {last}, horizon {horizon}", ratios.assign(mean=ratios.mean(axis=1)).round(3), sep="\n")
    print(record.diebold_mariano(against="separate", score="squared_error"), *record.notes, sep="\n")


def _with_index(own: pd.DataFrame) -> cs.VAR:
    """The model that docs/forecast-record.md chose for one economy. The index begins in 1973."""
    return cs.VAR(own[["gdp", "nfci"]].dropna(), 2, volatility=cs.volatility.Common(covariates="nfci", outliers=True))


def _growth_alone(own: pd.DataFrame) -> cs.VAR:
    return cs.VAR(own[["gdp"]].dropna(), 4, volatility=cs.volatility.Common(outliers=True))


AT_RISK = {"index": (_with_index, "partial"), "full": (_with_index, "full"), "alone": (_growth_alone, "partial")}


def at_risk(name: str, checkpoint: str | None = None) -> None:
    """Brownlees and Souza's design, for one of the panels in ``AT_RISK``."""
    given = cs.by_country(_shared("panels/brownlees_souza2021_quarterly"), ["gdp_growth", "nfci"])
    tables = {code: own.rename(columns={"gdp_growth": "gdp"}).loc["1961":"2016"] for code, own in given.items()}
    model, pooling = AT_RISK[name]
    panel = cs.Panel({code: model(own) for code, own in tables.items()}, pooling=pooling)
    asked = {"series": "gdp", "prob": 0.05, "yardsticks": False, "checkpoint": checkpoint}
    record = cs.backtest({name: panel}, "1984Q1", [1, 4], **asked, **QUIET, **SHORT | {"draws": 50})
    print(record.table()[["forecasts", "loss 5%", "below 5%"]].to_string(float_format="{:.4f}".format), *record.notes)
    print(record.scores["quantile_loss"].squeeze().mean("time").to_pandas().T.round(3).to_string())


def crisis_rows() -> dict[str, pd.DataFrame]:
    """Schularick and Taylor's rows: the crisis, growth, and five lags of the log change of real loans."""
    found = {}
    for name, own in cs.by_country(_shared("panels/schularick_taylor2012_annual")).items():
        change, years = np.log(own["loans1"] / own["cpi"]).diff(), own.index.year
        is_war = years.isin([*range(1914, 1920), *range(1939, 1948)])
        left_out = is_war | ((name == "FRA") & (years <= 1895))
        lags = {label: change.mask(left_out).shift(lag) for lag, label in enumerate(CREDIT_LAGS, 1)}
        found[name] = pd.DataFrame(
            {"crisis": own["crisisST"].mask(is_war), "gdp": panel_data.growth(own["rgdp"]), **lags}
        ).dropna()
    return found


def as_markov_chain(rows: pd.DataFrame) -> cs.MarkovSwitchingVAR:
    """The rows end to end, after two calm ones that start the chain. The VAR is idle, since all regimes are known."""
    padded = pd.concat([rows[:2].assign(crisis=0.0), rows]).set_axis(
        pd.period_range("1800", periods=len(rows) + 2, freq="Y")
    )
    return cs.MarkovSwitchingVAR(
        padded[["gdp"]],
        1,
        regimes=["calm", "crisis"],
        observed=padded["crisis"],
        # The model lags its covariates once more.
        transition_covariates=padded[CREDIT_LAGS].shift(-1).ffill(),
        transition_prior=(0.1, 0.1),
        transition_sd=10.0,
    )


def logit(rows: pd.DataFrame) -> pd.DataFrame:
    """With country effects, by maximum likelihood. The first level of the index is the country."""
    from statsmodels.discrete.discrete_model import Logit

    countries = pd.get_dummies(rows.index.get_level_values(0), dtype=float).set_axis(rows.index)
    found = Logit(rows["crisis"], pd.concat([rows[CREDIT_LAGS], countries], axis=1)).fit(disp=False)
    return pd.DataFrame({"slope": found.params, "sd": found.bse}).loc[CREDIT_LAGS]


def after_calm(each: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A chain can enter a crisis only after a calm year, so these are the rows that its slopes rest on."""
    return pd.concat({name: own[own["crisis"].shift(fill_value=0) == 0] for name, own in each.items()})


def slopes() -> None:
    each = crisis_rows()
    same = after_calm(each)
    fit = cs.Panel({name: as_markov_chain(own) for name, own in each.items()}, rule="shared_slopes").fit(**QUIET)
    draws = fit.idata.posterior["transition_coefs"].sel(regime="calm", next_regime="crisis")
    ours = pd.DataFrame({"slope": draws.mean(["chain", "draw"]), "sd": draws.std(["chain", "draw"])}, CREDIT_LAGS)
    parts = {"ours": ours, f"logit, same {len(same)} rows": logit(same)}
    parts[f"logit, all {sum(map(len, each.values()))} rows"] = logit(pd.concat(each))
    print(pd.concat(parts, axis=1).round(3).to_string(), f"Converged: {fit.diagnose().converged}", sep="\n")


def crisis_model(own: pd.DataFrame, booms: list[str]) -> cs.MarkovSwitchingVAR:
    data = own[["gdp", "credit", "house prices"]]
    return cs.MarkovSwitchingVAR(
        data, 1, regimes=["calm", "crisis"], observed=own["crisis"], transition_covariates=own[booms]
    )


def early_warnings(checkpoint: str | None = None) -> None:
    """Banking crises in the Macrohistory Database, out of sample."""
    tables, ratios = panel_data.macrohistory()
    entrants = {
        name: cs.Panel({country: crisis_model(own, booms) for country, own in tables.items()})
        for name, booms in {"credit": ["credit boom"], "with house prices": ["credit boom", "house price boom"]}.items()
    }
    entrants["credit gap"] = cs.yardsticks.CreditGap(ratios)
    record = cs.backtest_regimes(entrants, "1985", [1, 3], checkpoint=checkpoint, **QUIET, **SHORT)
    print(record, record.calibration().round(3).to_string(), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataNotice)
    studies = {"forecasts": forecasts, "at_risk": at_risk, "slopes": slopes, "warnings": early_warnings}
    studies[sys.argv[1]](*sys.argv[2:])

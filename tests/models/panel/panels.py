"""Small panels, and their short fits, that the tests share."""

from functools import cache

import pandas as pd

import creditshocks as cs
from tests.economies import noise, quick

HOSTILE = "<b>$Côte/d'Ivoire$</b>"
# They differ in their first and last dates, means and sizes.
TABLES = {
    "DE": cs.units.declare(noise(48), "percent"),
    "FR": cs.units.declare(1.5 * noise(52, seed=1).iloc[6:] - 1, "percent"),
    HOSTILE: cs.units.declare(noise(44, seed=2), "percent"),
}
CRISES = {"DE": [("1983Q1", "1983Q4"), "1990Q1"], "FR": [("1986Q2", "1987Q1"), "1991Q2"], HOSTILE: ["1989Q3"]}


def panel(model=cs.VAR, options=None, tables=TABLES, **arguments):
    return cs.Panel({name: model(table, 1, **arguments) for name, table in tables.items()}, **options or {})


def with_crises(**options):
    arguments = {"regimes": ["calm", "crisis"], "transition_covariates": "a"}
    models = {name: cs.MarkovSwitchingVAR(own, 1, observed=CRISES[name], **arguments) for name, own in TABLES.items()}
    return cs.Panel(models, **options)


def with_gaps():
    gap = TABLES["DE"].drop(pd.Period("1984Q2"))
    return panel(tables=TABLES | {"DE": gap}, missing="estimate")


PANELS = {
    "linear": panel,
    "gaps": with_gaps,
    "threshold": lambda: panel(cs.ThresholdVAR, threshold_variable="a", volatility=cs.volatility.Common(outliers=True)),
    "own thresholds": lambda: panel(cs.ThresholdVAR, {"rule": "own", "time_effects": True}, threshold_variable="a"),
    "smooth": lambda: panel(cs.SmoothTransitionVAR, {"pooling": "full"}, transition_variable="a"),
    "markov": lambda: panel(cs.MarkovSwitchingVAR),
    "crises": lambda: with_crises(rule="shared_slopes"),
    "mixture": lambda: panel(cs.MixtureVAR, weight_covariates="a", volatility=cs.volatility.Stochastic()),
}


@cache
def fitted(kind):
    return quick(PANELS[kind](), 20, tune=20)

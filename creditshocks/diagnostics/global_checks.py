"""Whether a panel suits a global VAR: unit roots, and the correlation that is left between countries."""

import inspect

import numpy as np
import pandas as pd

from creditshocks.arrays import Matrix
from creditshocks.data.arguments import whole_number
from creditshocks.dims import COUNTRY, VARIABLE
from creditshocks.structural.global_var.solution import Draws
from creditshocks.structural.global_var.world import World
from creditshocks.structural.tables import Summary

# The level at which a unit root is rejected.
_LEVEL = 0.05
# What each test differences, and its deterministic terms.
_TESTS = {"level": (0, "c"), "level with trend": (0, "ct"), "difference": (1, "c"), "second difference": (2, "c")}


def unit_root_table(table: pd.DataFrame, max_lags: int) -> pd.DataFrame:
    """Augmented Dickey-Fuller statistics and p-values of each column, with lags chosen by AIC."""
    from statsmodels.tsa.stattools import adfuller

    # statsmodels 0.15 asks which kind of result is wanted, and 0.14 has only the tuple.
    as_tuple = {"result_object": False} if "result_object" in inspect.signature(adfuller).parameters else {}
    max_lags, rows = whole_number(max_lags, "max_lags", 0), {}
    for name, column in table.items():
        row, rejected = {}, []
        for test, (order, terms) in _TESTS.items():
            values = np.diff(column.dropna().to_numpy(), order)
            most = max(0, min(max_lags, len(values) // 2 - 4))
            row[test], row[f"{test} p"] = adfuller(values / values.std(), most, terms, **as_tuple)[:2]
            if row[f"{test} p"] < _LEVEL:
                rejected.append(order)
        rows[name] = row | {"order": min(rejected, default=3)}
    return Summary.from_dict(rows, orient="index").rename_axis(VARIABLE)


def mean_residuals(draws: Draws) -> Matrix:
    """The posterior mean residuals (time, equation)."""
    return draws.collect(lambda chunk: chunk.residuals, len(draws.world.sample.index), solves=False).mean(axis=(0, 1))


def correlation_table(world: World, residuals: Matrix) -> pd.DataFrame:
    """Each series' average pairwise correlation with the same variable in the other countries, on observed dates."""
    levels = world.sample.known.to_numpy()
    observed = np.where(np.isnan(levels[world.lags :]), np.nan, residuals)
    peers = (world.variable_of == world.variable_of[:, None]) & ~np.eye(len(world.series), dtype=bool)
    columns = {
        name: pd.DataFrame(values).corr().where(peers).mean(axis=1)
        for name, values in {"levels": levels, "differences": np.diff(levels, axis=0), "residuals": observed}.items()
    }
    labels = [(block.name, variable) for block in world.blocks for variable in block.variables]
    return Summary(columns).set_axis(pd.MultiIndex.from_tuples(labels, names=[COUNTRY, VARIABLE]))

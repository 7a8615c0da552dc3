"""The local projections of Dalal, Dias and Uysal (2025), on an index that is known only through its posterior draws.

The regressions are those of :mod:`creditshocks.projections`. An index is persistent, so it needs Newey-West errors.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, DateSpan, Matrix, Vector
from creditshocks.data import checks
from creditshocks.data.dates import calendar
from creditshocks.data.dates.labels import separate_spans, within
from creditshocks.errors import DataError
from creditshocks.projections.regression import Controls, newey_west_variances
from creditshocks.structural.tables import Summary


class Estimates(NamedTuple):
    """Coefficients and their Newey-West variances (draw, regressor), and each draw's R-squared."""

    coefs: Matrix
    variances: Matrix
    r_squared: Vector


def _estimates(outcome: Vector, regressors: Array, controls: Controls, dates: Array, bandwidth: int) -> Estimates:
    """Regress ``outcome`` on each draw of ``regressors`` (draw, time, regressor), and on the ``controls``."""
    found = controls.regress(outcome[:, None], regressors)
    variances = newey_west_variances(found, controls, dates, bandwidth)
    return Estimates(found.coefs[..., 0], variances[..., 0], 1 - found.residuals[..., 0].var(axis=-1) / outcome.var())


def project(
    draws: Mapping[tuple[str, ...], Array],
    index: pd.PeriodIndex,
    outcomes: pd.DataFrame,
    controls: pd.DataFrame,
    horizons: Iterable[int],
    lags: int,
    dummies: Iterable[DateSpan],
    outliers: Iterable[DateSpan],
    hac_lags: int | None,
) -> pd.DataFrame:
    """Regress y(t + h) - y(t - 1) on each set of ``draws`` (draw, time, regressor), which is keyed by its names.

    Variances combine by Rubin's rule: the mean Newey-West variance plus the variance of the coefficient over draws.
    """
    for table, argument in ((outcomes, "outcomes"), (controls, "controls")):
        checks.check_frequency(table, index, argument)
        checks.check_finite(table.fillna(0.0), argument)

    def at(table: pd.DataFrame | pd.Series, shift: int) -> Array:
        return np.asarray(table.reindex(calendar.shifted(index, shift)).to_numpy())

    dummies, outliers = separate_spans(dummies, index, "dummies"), separate_spans(outliers, index, "outliers")
    rows = {}
    for horizon in horizons:
        fixed = [np.ones(len(index)), *(within(span, index, "dummies") for span in dummies)]
        for span in outliers:
            later = (calendar.shifted(index, ahead) for ahead in range(horizon + 1))
            fixed.append(np.any([within(span, dates, "outliers") for dates in later], axis=0))
        fixed += [at(controls, -lag) for lag in range(1, lags + 1)]
        for name, level in outcomes.items():
            growth = [at(level, -lag) - at(level, -lag - 1) for lag in range(1, lags + 1)]
            outcome, design = at(level, horizon) - at(level, -1), np.column_stack([*fixed, *growth])
            used = np.isfinite(outcome) & np.isfinite(design).all(axis=1)
            if used.sum() < design.shape[1] + 5:
                raise DataError(
                    f"{name!r} and the controls share only {used.sum()} dates with the index at horizon {horizon}, for "
                    f"{design.shape[1]} controls. Use longer series, fewer `lags` or shorter `horizons`."
                )
            checks.check_varies(pd.DataFrame({f"change in {name}": outcome[used]}, index[used]), "outcomes")
            bandwidth = max(horizon + 1, int(4 * (used.sum() / 100) ** (2 / 9))) if hac_lags is None else hac_lags
            rest = (Controls(design[used]), np.flatnonzero(used), bandwidth)
            for names, values in draws.items():
                coefs, variances, _ = _estimates(outcome[used], values[:, used], *rest)
                at_mean = _estimates(outcome[used], values[:, used].mean(axis=0, keepdims=True), *rest)
                hac, between = variances.mean(axis=0), coefs.var(axis=0)
                for i, regressor in enumerate(names):
                    error = np.sqrt(hac[i] + between[i])
                    rows[horizon, name, regressor] = {
                        "coefficient": coefs[:, i].mean(),
                        "std_error": error,
                        "t": coefs[:, i].mean() / error,
                        "hac_error": np.sqrt(hac[i]),
                        "coefficient_at_mean": at_mean.coefs[0, i],
                        "t_at_mean": at_mean.coefs[0, i] / np.sqrt(at_mean.variances[0, i]),
                        "r_squared": at_mean.r_squared[0],
                        "dates": int(used.sum()),
                    }
    return Summary.from_dict(rows, orient="index").rename_axis(["horizon", "outcome", "regressor"]).sort_index()

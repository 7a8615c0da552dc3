"""Choosing the number of lags."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from creditshocks.data.arguments import whole_number
from creditshocks.data.sample import prepare_sample
from creditshocks.errors import SpecificationError
from creditshocks.models.engine import VAREngine
from creditshocks.models.priors import Conjugate
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.one_regime import OneRegime
from creditshocks.structural.tables import Summary


def select_lags(data: pd.DataFrame, max_lags: int = 8, *, prior: Conjugate | None = None, **terms: Any) -> pd.DataFrame:
    """Score linear VARs of 1 to ``max_lags`` lags on the same dates.

    With S the least-squares residual covariance, T dates and m coefficients, each criterion is log det S + c m / T,
    where c is 2 (``aic``), log T (``bic``) or 2 log log T (``hqic``). Lower is better, and they are missing where the
    sample is too short for least squares. ``log_evidence`` is exact, and higher is better.

    Parameters
    ----------
    prior : Conjugate, optional
        For the evidence. By default its tightness is learned.
    **terms
        ``exog``, ``trend``, ``seasonal``, ``dummies`` and ``start``, as for :class:`VAR`.

    Returns
    -------
    DataFrame
        One row a lag order. The column ``best`` names the criteria that choose it.

    References
    ----------
    Luetkepohl (2005), New Introduction to Multiple Time Series Analysis, section 4.3.

    Examples
    --------
    >>> int(cs.select_lags(cs.datasets.us_credit(), max_lags=5)["bic"].idxmin())
    2
    """
    if not isinstance(prior, Conjugate | None):
        raise SpecificationError(f"`prior` must be Conjugate, whose evidence is exact, not {prior!r}.")
    longest = prepare_sample(data, whole_number(max_lags, "max_lags"), **terms)
    if longest.gaps:
        raise SpecificationError("`select_lags` needs complete data. Give it a stretch of dates without gaps.")
    count, size = longest.observed.shape
    rows = {}
    for lags in range(1, max_lags + 1):
        sample = replace(longest, lags=lags)
        regressors, observed = sample.regressors / np.linalg.norm(sample.regressors, axis=0), sample.observed
        residuals = observed - regressors @ np.linalg.lstsq(regressors, observed, rcond=None)[0]
        enough = count >= regressors.shape[1] + size
        fit = np.linalg.slogdet(residuals.T @ residuals / count)[1] if enough else np.nan
        penalties = {"aic": 2, "bic": np.log(count), "hqic": 2 * np.log(np.log(count))}
        rows[lags] = {name: fit + weight * size * regressors.shape[1] / count for name, weight in penalties.items()}
        engine = VAREngine(OneRegime(sample, (prior or Conjugate(tightness=None)).bind(sample, Structure())))
        if (evidence := engine.exact_evidence()) is None:
            raise SpecificationError("This `prior` learns too much for an exact evidence. Use Conjugate, or `compare`.")
        rows[lags]["log_evidence"] = evidence + engine.log_jacobian
    table = Summary(rows).T.rename_axis("lags")
    losses = table.assign(log_evidence=-table["log_evidence"])
    return table.assign(best=[", ".join(losses.columns[row]) for row in (losses == losses.min()).to_numpy()])

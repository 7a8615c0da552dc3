"""Choosing the number of lags."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data.arguments import whole_number
from creditshocks.data.dummies import Dummies
from creditshocks.data.sample import Sample, prepare_sample
from creditshocks.errors import SpecificationError
from creditshocks.models.engine import VAREngine
from creditshocks.models.priors import Conjugate
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.one_regime import OneRegime
from creditshocks.structural.tables import Summary


class TermKeywords(TypedDict, total=False):
    """The arguments of :class:`VAR` that decide its deterministic terms, its exogenous regressors and its dates."""

    exog: pd.DataFrame | pd.Series | None
    trend: str
    seasonal: bool
    dummies: Dummies | None
    start: Date | None
    missing: str | None
    aggregation: Mapping[str, str] | None


def select_lags(
    data: pd.DataFrame, max_lags: int = 8, *, prior: Conjugate | None = None, **terms: Unpack[TermKeywords]
) -> pd.DataFrame:
    """Score linear VARs of 1 to ``max_lags`` lags on the same dates.

    With S the least-squares residual covariance, T dates and m coefficients, each criterion is log det S + c m / T,
    where c is 2 (``aic``), log T (``bic``) or 2 log log T (``hqic``). Lower is better, and they are missing where the
    sample is too short for least squares. ``log_evidence`` is the exact log marginal likelihood, and higher is better.

    Parameters
    ----------
    prior : Conjugate, optional
        The prior of the marginal likelihood. By default its tightness is learned.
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
    if prior is None:
        prior = Conjugate(tightness=None)
    rows = {}
    for lags in range(1, max_lags + 1):
        # The presample stays that of the longest model, so all models describe the same dates.
        sample = replace(longest, lags=lags)
        rows[lags] = {**_information_criteria(sample), "log_evidence": _log_marginal_likelihood(sample, prior)}
    table = Summary(rows).T.rename_axis("lags")
    losses = table.assign(log_evidence=-table["log_evidence"])
    is_best = (losses == losses.min()).to_numpy()
    return table.assign(best=[", ".join(losses.columns[row]) for row in is_best])


def _information_criteria(sample: Sample) -> dict[str, float]:
    dates, series = sample.observed.shape
    # Regressors of unit length keep least squares accurate, whatever their units are.
    regressors = sample.regressors / np.linalg.norm(sample.regressors, axis=0)
    per_equation = regressors.shape[1]
    weights = {"aic": 2, "bic": np.log(dates), "hqic": 2 * np.log(np.log(dates))}
    if dates < per_equation + series:
        # The residual covariance would be singular.
        return dict.fromkeys(weights, np.nan)
    residuals = sample.observed - regressors @ np.linalg.lstsq(regressors, sample.observed, rcond=None)[0]
    log_determinant = np.linalg.slogdet(residuals.T @ residuals / dates).logabsdet
    return {name: log_determinant + weight * series * per_equation / dates for name, weight in weights.items()}


def _log_marginal_likelihood(sample: Sample, prior: Conjugate) -> float:
    engine = VAREngine(OneRegime(sample, prior.bind(sample, Structure())))
    evidence = engine.exact_evidence()
    if evidence is None:
        raise SpecificationError("This `prior` learns too much for an exact evidence. Use Conjugate, or `compare`.")
    return evidence + engine.log_jacobian

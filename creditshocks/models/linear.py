"""The linear VAR."""

from collections.abc import Mapping

import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data.aggregates import Tables
from creditshocks.data.dummies import Dummies
from creditshocks.inference.fits.base import Fit
from creditshocks.inference.specification import storable
from creditshocks.models.base import Model, bound_prior, given
from creditshocks.models.engine import CONSTANT_VOLATILITY, VAREngine
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.normal_gamma import DEFAULT_PRIOR
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.one_regime import OneRegime
from creditshocks.models.rules.signals import sample_with_signals
from creditshocks.models.volatility.base import Volatility
from creditshocks.models.zeros import Zero


@storable
class VAR(Model[VAREngine, Fit]):
    """Vector autoregression: y[t] = A[1] y[t-1] + ... + A[p] y[t-p] + C x[t] + e[t], with e[t] ~ N(0, Sigma).

    Parameters
    ----------
    data : DataFrame, or a list of them
        One column a series, on a PeriodIndex or a DatetimeIndex. The tables of a list may differ in frequency.
    lags : int
    zero : sequence of tuples, or BlockExogenous, optional
        Coefficients fixed at zero, each (equation, series or term) or (equation, series, lag). Without a lag, every
        lag is meant. A model with regimes also takes a mapping from a regime to these.
    prior : from ``cs.priors``
    volatility : from ``cs.volatility``
    exog : DataFrame or Series, optional
        Exogenous regressors, aligned by date.
    trend : {"c", "ct", "n"}
        A constant, a constant and a linear trend, or neither.
    seasonal : bool
        Add quarterly or monthly dummies.
    dummies : sequence or mapping, optional
        A list of dates, or of (first, last) pairs, that each get a dummy; a year gives one for each of its periods.
        A mapping has one dummy for each name.
    stable : bool
        Limit the prior, and so the posterior, to VARs with every root inside the unit circle.
    start : date, optional
        The first date to explain. Give models with different lags the same one, to compare them.
    missing : "estimate", optional
        Draw the missing values as part of the model; ``fit.completed()`` has them. Otherwise ragged edges are trimmed,
        with a notice, and a gap is an error. Any series that picks a regime must be complete.
    aggregation : mapping, optional
        For each series of a lower frequency, how its values follow from the model's periods: "average", "sum", "last"
        or "growth". In one table, each value stands on its period's last date. It implies ``missing="estimate"``.

    References
    ----------
    Sims (1980), Macroeconomics and reality, Econometrica 48. Chan, Poon and Zhu (2023), High-dimensional
    conditionally Gaussian state space models with missing data, Journal of Econometrics 236.

    Examples
    --------
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, dummies=["1980Q2"], prior=cs.priors.Minnesota(own_lag=0))
    VAR
      gdp, inflation, rate, spread; 1959Q4 to 2009Q3 (200 periods)
      2 lags; terms: const, 1980Q2
      prior: Minnesota(own_lag=0.0)
    """

    fit_class = Fit

    def __init__(
        self,
        data: Tables,
        lags: int,
        *,
        zero: Zero | None = None,
        prior: Prior = DEFAULT_PRIOR,
        volatility: Volatility = CONSTANT_VOLATILITY,
        exog: pd.DataFrame | pd.Series | None = None,
        trend: str = "c",
        seasonal: bool = False,
        dummies: Dummies | None = None,
        stable: bool = False,
        start: Date | None = None,
        missing: str | None = None,
        aggregation: Mapping[str, str] | None = None,
    ) -> None:
        arguments = given(locals())
        sample, _ = sample_with_signals(arguments)
        rule = OneRegime(sample, bound_prior(arguments, sample, Structure()))
        super().__init__(VAREngine(rule, volatility), arguments)

"""The linear VAR."""

from typing import Any

import pandas as pd

from creditshocks.data.dummies import Dummies
from creditshocks.data.sample import prepare_sample
from creditshocks.inference.specification import storable
from creditshocks.models.base import Model, given, sample_options
from creditshocks.models.engine import VAREngine
from creditshocks.models.parameters import Parameters, Structure
from creditshocks.models.priors import NormalGamma, Prior

DEFAULT_PRIOR = NormalGamma()


@storable
class VAR(Model):
    """Vector autoregression: y[t] = A[1] y[t-1] + ... + A[p] y[t-p] + C x[t] + e[t], with e[t] ~ N(0, Sigma).

    Parameters
    ----------
    data : DataFrame
        One column a series, on a PeriodIndex or a DatetimeIndex. Ragged edges are trimmed, with a notice.
    lags : int
    prior : NormalGamma, Minnesota, Conjugate or Flat
        From ``cs.priors``.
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

    References
    ----------
    Sims (1980), Macroeconomics and reality, Econometrica 48.

    Examples
    --------
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, dummies=["1980Q2"], prior=cs.priors.Minnesota(own_lag=0))
    VAR
      gdp, inflation, rate, spread; 1959Q4 to 2009Q3 (200 periods)
      2 lags; terms: const, 1980Q2
      prior: Minnesota(own_lag=0.0)
    """

    def __init__(
        self,
        data: pd.DataFrame,
        lags: int,
        *,
        prior: Prior = DEFAULT_PRIOR,
        exog: pd.DataFrame | pd.Series | None = None,
        trend: str = "c",
        seasonal: bool = False,
        dummies: Dummies | None = None,
        stable: bool = False,
        start: Any = None,
    ) -> None:
        arguments = given(locals())
        sample = prepare_sample(**sample_options(arguments))
        super().__init__(VAREngine(sample, Parameters(sample, prior, Structure(stable=bool(stable)))), arguments)

"""The logit mixture VAR."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data.aggregates import Tables, joined
from creditshocks.data.arguments import positive_number, whole_number
from creditshocks.data.dummies import Dummies
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.mixture import MixtureFit
from creditshocks.inference.specification import storable
from creditshocks.inference.wording import counted
from creditshocks.models.base import Model, bound_prior, given
from creditshocks.models.engine import CONSTANT_VOLATILITY, VAREngine
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.normal_gamma import DEFAULT_PRIOR
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.logit import Logit
from creditshocks.models.rules.signals import (
    GivenCovariates,
    regime_names,
    sample_with_covariates,
)
from creditshocks.models.volatility.base import Volatility, checked_volatility
from creditshocks.models.zeros import Zero


@storable
class MixtureVAR(Model[VAREngine, MixtureFit]):
    """A mixture of Gaussian VARs whose weights follow a logit on predetermined covariates.

    y[t] comes from VAR k with probability w[t, k], proportional to exp(x[t] . b[k] + rho w[t-1, k] / 2). With two
    regimes that is a logit with coefficient rho on the lagged weight. The weights before the sample are equal.

    The labels are sorted after sampling, the most common regime first; see ``fit.relabel``.

    Parameters
    ----------
    data, zero, prior, volatility, exog, trend, seasonal, dummies, stable, start, missing, aggregation
        As for :class:`VAR`. Under ``Stochastic`` volatility the regimes share their covariance.
    lags : int, or one for each regime
    regimes : int or sequence of str
        How many, or their names.
    weight_covariates : sequence or DataFrame, optional
        Columns of ``data`` or ``exog``, or dated series from outside. Each enters lagged by one period, or by ``lag``
        if given as (covariate, lag). The default is every series of the VAR.
    lagged_weight : bool
        Whether the weights depend on their own last value.
    weight_sd, lagged_weight_sd : float
        Standard deviations of the normal priors on the log-odds' constant and slopes, per standard deviation of a
        covariate, and on rho. Being proper, they keep the posterior proper under perfect separation.

    References
    ----------
    Bennani, Burgard and Neuenkirch (2023), The financial accelerator in the euro area: new evidence using a mixture
    VAR model.

    Examples
    --------
    >>> cs.MixtureVAR(cs.datasets.us_credit(), lags=(2, 1), weight_covariates=["spread", ("gdp", 2)])
    MixtureVAR
      gdp, inflation, rate, spread; 1959Q4 to 2009Q3 (200 periods)
      2 lags; terms: const
      prior: NormalGamma()
      own lags centred on: 0 for gdp; 0.8 for inflation; 1 for rate, spread
      regimes: regime 1 (2 lags), regime 2 (1 lag)
      weights: logit on const, spread, gdp(-2), the lagged weight
    """

    fit_class = MixtureFit

    def __init__(
        self,
        data: Tables,
        lags: int | Sequence[int],
        *,
        regimes: int | Sequence[str] = 2,
        weight_covariates: GivenCovariates | None = None,
        lagged_weight: bool = True,
        weight_sd: float = 2.0,
        lagged_weight_sd: float = 2.0,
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
        names = regime_names(regimes)
        self._orders = [
            whole_number(one, "lags") for one in (lags if isinstance(lags, Sequence) else [lags] * len(names))
        ]
        if len(self._orders) != len(names):
            raise SpecificationError(f"`lags` has {len(self._orders)} orders for {len(names)} `regimes`.")
        wanted = list(joined(data).table.columns) if weight_covariates is None else weight_covariates
        sample, covariates = sample_with_covariates(
            arguments | {"lags": max(self._orders)}, wanted, "weight_covariates"
        )
        size = len(sample.series)
        free = np.ones((len(names), size, sample.regressors.shape[1]), dtype=bool)
        for regime, order in enumerate(self._orders):
            free[regime, :, order * size : sample.lags * size] = False
        covariance = "shared" if checked_volatility(volatility).by_shock else "free"
        parameters = bound_prior(arguments, sample, Structure(len(names), free, covariance=covariance), names)
        weight_sd = positive_number(weight_sd, "weight_sd")
        feedback_sd = positive_number(lagged_weight_sd, "lagged_weight_sd")
        self._rule = Logit(sample, parameters, names, covariates, weight_sd, feedback_sd if lagged_weight else 0.0)
        super().__init__(VAREngine(self._rule, volatility), arguments)

    def _details(self) -> list[str]:
        rule = self._rule
        regimes = [f"{name} ({counted(order, 'lag')})" for name, order in zip(rule.regimes, self._orders, strict=True)]
        covariates = list(rule.covariates.labels)
        if rule.feedback_sd:
            covariates.append("the lagged weight")
        regime_line = f"regimes: {', '.join(regimes)}"
        if rule.parameters.pools == 1:
            regime_line += "; shared covariance"
        return [*super()._details(), regime_line, f"weights: logit on {', '.join(covariates)}"]

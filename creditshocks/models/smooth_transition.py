"""The smooth-transition VAR."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from creditshocks.arrays import Date
from creditshocks.data.aggregates import Tables
from creditshocks.data.arguments import finite_number, positive_number, whole_number
from creditshocks.data.dummies import Dummies
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.fits.regime import RegimeFit
from creditshocks.inference.specification import storable
from creditshocks.models.base import Model, bound_prior, given
from creditshocks.models.engine import CONSTANT_VOLATILITY, VAREngine
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.normal_gamma import DEFAULT_PRIOR
from creditshocks.models.priors.parameters import Structure
from creditshocks.models.rules.signals import Signal, Variable, regime_names, sample_with_signals, trimming
from creditshocks.models.rules.smooth import Smooth, TransitionPrior
from creditshocks.models.volatility.base import Volatility
from creditshocks.models.zeros import Zero


@storable
class SmoothTransitionVAR(Model[VAREngine, RegimeFit]):
    """A VAR whose coefficients move smoothly between two regimes. The covariance is the same in both.

    The mean of y[t] is (1 - G[t]) times the low regime's plus G[t] times the high regime's, where
    G[t] = 1 / (1 + exp(-smoothness (z[t - delay] - location) / sd(z))). A large smoothness gives the threshold model.

    Parameters
    ----------
    data, lags, zero, prior, volatility, exog, trend, seasonal, dummies, stable, start, missing, aggregation
        As for :class:`VAR`. The Flat prior needs a fixed ``smoothness``.
    transition_variable : str or Series, optional
        A column of ``data`` or ``exog``, or a dated series from outside. The default is the first principal component
        of the standardised series, signed to rise with the first of them.
    regimes : pair of str
        Names for low and for high values of the transition variable.
    delay, moving_average : int
        The lag of the transition variable, and the number of periods over which it is averaged.
    location, smoothness : float, optional
        Fix them. By default they are estimated.
    trim : float
        The location is uniform between this quantile of the transition variable and one minus it.
    smoothness_prior : (median, sd)
        Of the log-normal prior, the standard deviation being that of the logarithm.

    References
    ----------
    Weise (1999), The asymmetric effects of monetary policy, JMCB 31. Bennani, Burgard and Neuenkirch (2023),
    section 4.3.2.

    Examples
    --------
    >>> cs.SmoothTransitionVAR(cs.datasets.us_credit(), lags=1, transition_variable="spread")
    SmoothTransitionVAR
      gdp, inflation, rate, spread; 1959Q3 to 2009Q3 (201 periods)
      1 lag; terms: const
      prior: NormalGamma()
      own lags centred on: 0 for gdp; 0.8 for inflation; 1 for rate, spread
      regimes: low, high; logistic in spread at delay 1
    """

    fit_class = RegimeFit

    def __init__(
        self,
        data: Tables,
        lags: int,
        *,
        transition_variable: Variable | None = None,
        regimes: Sequence[str] = ("low", "high"),
        delay: int = 1,
        moving_average: int = 1,
        location: float | None = None,
        smoothness: float | None = None,
        trim: float = 0.1,
        smoothness_prior: tuple[float, float] = (4.0, 1.0),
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
        names = regime_names(regimes, {2: ("low", "high")})
        delay, window = whole_number(delay, "delay"), whole_number(moving_average, "moving_average")
        if transition_variable is None:
            sample, _ = sample_with_signals(arguments, depth=delay + window - 1)
            signal = replace(_principal_component(sample), window=window)
            signal.require_complete(sample, "transition_variable")
        else:
            sample, (signal,) = sample_with_signals(
                arguments, [(transition_variable, [delay])], "transition_variable", window
            )
        variable = signal.at_lag(sample, delay)
        bounds = np.quantile(variable, [trimming(trim, 2), 1 - trim])
        if location is not None:
            bounds[:] = finite_number(location, "location")
            if not variable.min() < location < variable.max():
                raise SpecificationError(
                    f"`location` must lie inside {variable.min():.4g} to {variable.max():.4g}, the data's range."
                )
        if not isinstance(smoothness_prior, Sequence) or len(smoothness_prior) != 2:
            raise SpecificationError(f"`smoothness_prior` is (median, sd), not {smoothness_prior!r}.")
        median, spread = (positive_number(value, "smoothness_prior") for value in smoothness_prior)
        if smoothness is not None:
            median, spread = positive_number(smoothness, "smoothness"), 0.0
        low, high = map(float, bounds)
        transition_prior = TransitionPrior(low, high, float(np.log(median)), spread)
        boundary = low if low == high else None
        structure = Structure(2, covariance="shared", side_by_side=True, signal=variable, boundary=boundary)
        parameters = bound_prior(arguments, sample, structure, names)
        self._rule = Smooth(sample, parameters, names, signal, delay, transition_prior)
        engine = VAREngine(self._rule, volatility)
        if smoothness is None:
            # As the transition flattens, the two regimes' regressors become one and a flat prior's integral diverges.
            engine.require_proper("Estimating the `smoothness`")
        super().__init__(engine, arguments)

    def _details(self) -> list[str]:
        rule = self._rule
        return [
            *super()._details(),
            f"regimes: {', '.join(rule.regimes)}; logistic in {rule.signal.name} at delay {rule.delay}",
        ]


def _principal_component(sample: Sample) -> Signal:
    centre, spread = sample.values.mean(axis=0), sample.values.std(axis=0)
    direction = np.linalg.svd((sample.values - centre) / spread, full_matrices=False).Vh[0]
    loadings = np.copysign(1.0, direction[0]) * direction / spread
    return Signal("the first principal component", loadings, np.zeros(0), constant=-float(loadings @ centre))

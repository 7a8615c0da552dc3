"""The smooth-transition VAR."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.assessment.convergence import Mixing, assess
from creditshocks.data.arguments import finite_number, positive_number, whole_number
from creditshocks.data.dummies import Dummies
from creditshocks.data.sample import Sample, prepare_sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Regimes, Values
from creditshocks.inference.regime_fit import RegimeFit
from creditshocks.inference.specification import storable
from creditshocks.kernels.paths import BLEND
from creditshocks.kernels.transition import sweep_transition
from creditshocks.models.base import Model, given, sample_options
from creditshocks.models.engine import VAREngine, normal_log_density
from creditshocks.models.linear import DEFAULT_PRIOR
from creditshocks.models.parameters import Parameters, Structure
from creditshocks.models.priors import Prior
from creditshocks.models.signals import Signal, Variable, regime_names, sample_with_signals, trimming
from creditshocks.structural.reduced_form import RegimeRule


class SmoothTransitionEngine(VAREngine):
    """The regimes' means are blended by a logistic function of the delayed signal.

    ``prior`` is as :func:`~creditshocks.kernels.transition.sweep_transition` takes it, with the location in the
    signal's units and the smoothness per ``unit``, its standard deviation.
    """

    def __init__(
        self,
        sample: Sample,
        parameters: Parameters,
        regimes: tuple[str, ...],
        signal: Signal,
        delay: int,
        prior: Vector,
    ) -> None:
        super().__init__(sample, parameters, regimes)
        self.signal, self.delay, self.prior = signal, delay, prior
        self.unit = float(signal.at_lag(sample, delay).std())
        self.standard_prior = prior / [self.unit, self.unit, 1, 1]

    @cached_property
    def variable(self) -> Vector:
        return self.signal.at_lag(self.sample, self.delay) / self.unit

    @property
    def rule_dims(self) -> dict[str, tuple[str, ...]]:
        return {"location": (), "smoothness": ()}

    def rule_variables(self) -> dict[str, Any]:
        import pymc as pm
        import pytensor.tensor as pt

        low, high, centre, spread = self.prior
        return {
            "location": pm.Uniform("location", low, high)
            if high > low
            else pm.Deterministic("location", pt.as_tensor(low)),
            "smoothness": pm.LogNormal("smoothness", centre, spread)
            if spread
            else pm.Deterministic("smoothness", pt.as_tensor(np.exp(centre))),
        }

    def log_density(self, history: Any, residuals: Sequence[Any], whitener: Any, rule: Mapping[str, Any]) -> Any:
        import pytensor.tensor as pt

        from creditshocks.models.likelihood import gaussian_log_density

        distance = (self.signal.at_lag(self.sample, self.delay, history) - rule["location"]) / self.unit
        weight = pt.sigmoid(rule["smoothness"] * distance)[:, None]
        return gaussian_log_density((1 - weight) * residuals[0] + weight * residuals[1], whitener[0])

    def read_rule(self, parts: Matrix) -> dict[str, Array]:
        return {"location": parts[:, 0] * self.unit, "smoothness": parts[:, 1]}

    def write_rule(self, values: Values) -> Matrix:
        ones = np.ones(len(values["variances"]))
        location = values.get("location", self.prior[0] * ones)
        return np.column_stack([location / self.unit, values.get("smoothness", np.exp(self.prior[2]) * ones)])

    def regime_rule(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        rule = RegimeRule.blank(BLEND, shape, 2, self.delay + self.signal.window - 1, self.sample)
        slope = values["smoothness"][..., None] * [0.0, 1.0] / self.unit
        rule.intercept[...] = -slope * values["location"][..., None]
        self.signal.load(rule, slope, self.delay)
        return rule

    def _blend(self, values: Values) -> tuple[Array, Array]:
        """The weights (chain, draw, time, regime) and the residuals under them."""
        half = np.tanh(
            0.5 * values["smoothness"][..., None] * (self.variable - values["location"][..., None] / self.unit)
        )
        weights = np.stack([1 - half, 1 + half], axis=-1) / 2
        return weights, weights[..., :1] * self.residuals(values, 0) + weights[..., 1:] * self.residuals(values, 1)

    def infer_regimes(self, values: Values) -> Regimes:
        weights, residuals = self._blend(values)
        return Regimes.known(weights, normal_log_density(residuals, values["covariance"][:, :, 0]))

    def quantile_residuals(self, values: Values) -> Array:
        return self._blend(values)[1] / np.sqrt(np.diagonal(values["covariance"][:, :, :1], axis1=-2, axis2=-1))

    def start_rule(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Array | None]:
        low, high, centre, spread = self.standard_prior
        return np.array([low + quantile * (high - low), np.exp(centre + spread * rng.standard_normal())]), None

    def sweep(self, state: Vector, power: float, sweeps: int, rng: np.random.Generator) -> float:
        return sweep_transition(self.system, self.joined, self.variable, self.standard_prior, state, power, sweeps, rng)

    @property
    def effort(self) -> tuple[int, int, int, float]:
        return 10, 1, 1, 0.4


class SmoothTransitionFit(RegimeFit):
    """The fit of a :class:`SmoothTransitionVAR`. Its posterior also holds ``location`` and ``smoothness``."""

    def _mixing(self) -> list[Mixing | None]:
        return [*super()._mixing(), *(assess(name, self._posterior[name]) for name in ("location", "smoothness"))]

    def _warnings(self) -> list[str]:
        low, high = self._engine.prior[:2]
        share = (
            (np.abs(self._values["location"] - (low + high) / 2) > 0.47 * (high - low)).mean() if high > low else 0.0
        )
        bound = (
            f"{share:.0%} of the location's posterior sits at a trimming bound, so `trim` rather than the data sets it."
        )
        return [bound] * bool(share > 0.25) + super()._warnings()


@storable
class SmoothTransitionVAR(Model):
    """A VAR whose coefficients move smoothly between two regimes. The covariance is the same in both.

    The mean of y[t] is (1 - G[t]) times the low regime's plus G[t] times the high regime's, where
    G[t] = 1 / (1 + exp(-smoothness (z[t - delay] - location) / sd(z))). A large smoothness gives the threshold model.

    Parameters
    ----------
    data, lags, prior, exog, trend, seasonal, dummies, stable, start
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
      regimes: low, high; logistic in spread at delay 1
    """

    fit_class = SmoothTransitionFit

    def __init__(
        self,
        data: pd.DataFrame,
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
        prior: Prior = DEFAULT_PRIOR,
        exog: pd.DataFrame | pd.Series | None = None,
        trend: str = "c",
        seasonal: bool = False,
        dummies: Dummies | None = None,
        stable: bool = False,
        start: Any = None,
    ) -> None:
        arguments = given(locals())
        names = regime_names(regimes, {2: ("low", "high")})
        delay, window = whole_number(delay, "delay"), whole_number(moving_average, "moving_average")
        if transition_variable is None:
            sample = prepare_sample(**sample_options(arguments), depth=delay + window - 1)
            signal = replace(_principal_component(sample), window=window)
        else:
            sample, (signal,) = sample_with_signals(
                arguments, [(transition_variable, [delay])], "transition_variable", window
            )
        structure = Structure(2, covariance="shared", stable=bool(stable), side_by_side=True)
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
        transition_prior = np.array([*bounds, np.log(median), spread])
        engine = SmoothTransitionEngine(
            sample, Parameters(sample, prior, structure), names, signal, delay, transition_prior
        )
        if smoothness is None:
            # As the transition flattens, the two regimes' regressors become one and a flat prior's integral diverges.
            engine.require_proper("Estimating the `smoothness`")
        super().__init__(engine, arguments)

    def _details(self) -> list[str]:
        engine = self.engine
        return [
            *super()._details(),
            f"regimes: {', '.join(engine.regimes)}; logistic in {engine.signal.name} at delay {engine.delay}",
        ]


def _principal_component(sample: Sample) -> Signal:
    centre, spread = sample.values.mean(axis=0), sample.values.std(axis=0)
    direction = np.linalg.svd((sample.values - centre) / spread, full_matrices=False)[2][0]
    loadings = np.copysign(1.0, direction[0]) * direction / spread
    return Signal("the first principal component", loadings, np.zeros(0), constant=-float(loadings @ centre))

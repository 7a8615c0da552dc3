"""Regimes blended by a logistic function."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.jumps.mode_map import RuleJumps
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules import transition
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.rules.transition import LOCATION, SMOOTHNESS, Transition
from creditshocks.kernels.structural.paths import BLEND
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.named import operations
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rules.abilities import BlendsRegimes, JumpsBetweenModes
from creditshocks.models.rules.signals import Signal
from creditshocks.structural.reduced_form import RegimeRule

# A share of the location's posterior above this, within that share of its range from a bound, gives a warning.
_MOST_AT_BOUND, _NEAR_BOUND = 0.25, 0.03


@dataclass(frozen=True)
class TransitionPrior:
    """A uniform location and a log-normal smoothness. Equal bounds, or a deviation of zero, hold that one fixed."""

    low: float
    high: float
    log_smoothness_mean: float
    log_smoothness_sd: float


class Smooth(BlendsRegimes, JumpsBetweenModes):
    """The regimes' means are blended by a logistic function of the delayed signal.

    Users see the location in the signal's units, and chains hold it in its standard deviations, ``unit``. The
    smoothness is always per standard deviation.
    """

    label, judged, length = "SmoothTransitionVAR", ("location", "smoothness"), 2
    sweeps_per_round, lowest_power = 3, 0.4

    def __init__(
        self,
        sample: Sample,
        parameters: Parameters,
        regimes: tuple[str, ...],
        signal: Signal,
        delay: int,
        prior: TransitionPrior,
        unit: float | None = None,
    ) -> None:
        super().__init__(sample, parameters, regimes)
        self.signal, self.delay, self.prior = signal, delay, prior
        self.unit = unit or float(signal.at_lag(sample, delay).std())
        self.standard_prior = replace(prior, low=prior.low / self.unit, high=prior.high / self.unit)
        self.dims = dict.fromkeys(self.judged, ())

    @cached_property
    def variable(self) -> Vector:
        return self.signal.at_lag(self.sample, self.delay) / self.unit

    def variables(self) -> dict[str, Tensor]:
        prior = self.prior
        if prior.high > prior.low:
            location = pm.Uniform("location", prior.low, prior.high)
        else:
            location = pm.Deterministic("location", pt.as_tensor(np.float64(prior.low)))
        if prior.log_smoothness_sd:
            smoothness = pm.LogNormal("smoothness", prior.log_smoothness_mean, prior.log_smoothness_sd)
        else:
            smoothness = pm.Deterministic("smoothness", pt.as_tensor(np.exp(prior.log_smoothness_mean)))
        return {"location": location, "smoothness": smoothness}

    def log_density(
        self, history: Tensor, errors: list[Tensor], whiteners: list[Tensor], named: Mapping[str, Tensor]
    ) -> Tensor:
        distance = (self.signal.at_lag(self.sample, self.delay, history) - named["location"]) / self.unit
        weight = pt.sigmoid(named["smoothness"] * distance)[:, None]
        return operations.gaussian_log_density((1 - weight) * errors[0] + weight * errors[1], whiteners[0])

    def read(self, parts: Matrix) -> dict[str, Array]:
        return {"location": parts[:, LOCATION] * self.unit, "smoothness": parts[:, SMOOTHNESS]}

    def write(self, values: Values, draws: int) -> Matrix:
        location = values.get("location", np.full(draws, self.prior.low))
        smoothness = values.get("smoothness", np.full(draws, np.exp(self.prior.log_smoothness_mean)))
        return np.column_stack([location / self.unit, smoothness])

    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        rule = RegimeRule.blank(BLEND, shape, 2, self.delay + self.signal.window - 1, self.sample)
        slope = values["smoothness"][..., None] * [0.0, 1.0] / self.unit
        rule.intercept[...] = -slope * values["location"][..., None]
        self.signal.load(rule, slope, self.delay)
        return rule

    def _weights(self, location: Array, smoothness: Array) -> Array:
        """(..., time, regime), with the location in standard deviations."""
        half = np.tanh(0.5 * smoothness[..., None] * (self.variable - location[..., None]))
        return np.stack([1 - half, 1 + half], axis=-1) / 2

    def _weights_in(self, state: Vector) -> Matrix:
        part = state[self.parameters.length :]
        return self._weights(part[LOCATION], part[SMOOTHNESS])

    def error_maps(self, coefs: Array, state: Vector) -> tuple[Array, Matrix]:
        identity = np.eye(self.parameters.size)
        low, high = np.hsplit(coefs[0], 2)
        return np.array([np.hstack([-low, identity]), np.hstack([-high, identity])]), self._weights_in(state)

    def blend(self, values: Values, residuals: list[Array]) -> list[Array]:
        weights = self._weights(values["location"] / self.unit, values["smoothness"])
        return [weights[..., :1] * residuals[0] + weights[..., 1:] * residuals[1]] * 2

    def infer(self, values: Values, density: Array) -> Regimes:
        return Regimes.known(self._weights(values["location"] / self.unit, values["smoothness"]), density[..., 0])

    def warnings(self, values: Values) -> list[str]:
        low, high = self.prior.low, self.prior.high
        if low == high:
            return []
        share = (np.abs(values["location"] - (low + high) / 2) > (0.5 - _NEAR_BOUND) * (high - low)).mean()
        if share <= _MOST_AT_BOUND:
            return []
        return [
            f"{share:.0%} of the location's posterior sits at a trimming bound, so `trim` rather than the data sets it."
        ]

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        prior = self.standard_prior
        location = prior.low + quantile * (prior.high - prior.low)
        smoothness = np.exp(prior.log_smoothness_mean + prior.log_smoothness_sd * rng.standard_normal())
        return np.array([location, smoothness]), None

    @cached_property
    def _for_kernels(self) -> Transition:
        prior = self.standard_prior
        return Transition(
            self.variable,
            **vars(prior),
            location_step=0.03 * (prior.high - prior.low),
            log_smoothness_step=0.1 * prior.log_smoothness_sd,
        )

    @cached_property
    def steps(self) -> RuleSteps:
        own = self._for_kernels
        return RuleSteps(
            Step(transition.update_transition, own), Step(transition.keep_moments), Step(transition.blended_rows, own)
        )

    @cached_property
    def jumps(self) -> RuleJumps:
        own = self._for_kernels
        return self.in_one_order(Step(transition.transition_coordinates, own), Step(transition.settle_transition, own))

    @property
    def grain(self) -> Vector:
        prior = self.standard_prior
        both = np.array([0.02 * (prior.high - prior.low), 0.1 * prior.log_smoothness_sd])
        return both[both > 0]

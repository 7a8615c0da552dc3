"""Regimes blended by a logistic function."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.rules.leaps import Modes
from creditshocks.kernels.rules.transition import sweep_transition
from creditshocks.kernels.structural.paths import BLEND
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.block import Seen
from creditshocks.models.modes import Leap, leap_by_marks
from creditshocks.models.named import operations
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.signals import Signal
from creditshocks.structural.reduced_form import RegimeRule


class Smooth(Rule):
    """The regimes' means are blended by a logistic function of the delayed signal.

    ``prior`` is as :func:`~creditshocks.kernels.rules.transition.sweep_transition` takes it, with the location in the
    signal's units and the smoothness per ``unit``, its standard deviation.
    """

    label, judged, length = "SmoothTransitionVAR", ("location", "smoothness"), 2
    lowest_power = 0.4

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
        self.standard_prior, self.dims = prior / [self.unit, self.unit, 1, 1], dict.fromkeys(self.judged, ())

    @cached_property
    def variable(self) -> Vector:
        return self.signal.at_lag(self.sample, self.delay) / self.unit

    def variables(self) -> dict[str, Tensor]:
        low, high, centre, spread = self.prior
        return {
            "location": pm.Uniform("location", low, high)
            if high > low
            else pm.Deterministic("location", pt.as_tensor(low)),
            "smoothness": pm.LogNormal("smoothness", centre, spread)
            if spread
            else pm.Deterministic("smoothness", pt.as_tensor(np.exp(centre))),
        }

    def log_density(
        self, history: Tensor, errors: list[Tensor], whiteners: list[Tensor], named: Mapping[str, Tensor]
    ) -> Tensor:
        distance = (self.signal.at_lag(self.sample, self.delay, history) - named["location"]) / self.unit
        weight = pt.sigmoid(named["smoothness"] * distance)[:, None]
        return operations.gaussian_log_density((1 - weight) * errors[0] + weight * errors[1], whiteners[0])

    def read(self, parts: Matrix) -> dict[str, Array]:
        return {"location": parts[:, 0] * self.unit, "smoothness": parts[:, 1]}

    def write(self, values: Values, draws: int) -> Matrix:
        ones = np.ones(draws)
        location = values.get("location", self.prior[0] * ones)
        return np.column_stack([location / self.unit, values.get("smoothness", np.exp(self.prior[2]) * ones)])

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

    def regression(self, rows: Matrix, state: Vector, path: Indices) -> tuple[Matrix, Indices]:
        weights, (regressors, observed) = self._weights(state[-2], state[-1]), np.hsplit(rows, [self.parameters.width])
        return np.hstack([weights[:, :1] * regressors, weights[:, 1:] * regressors, observed]), self.fixed_path

    def error_maps(self, coefs: Array, state: Vector, path: Indices) -> tuple[Array, Matrix]:
        own = np.hstack([-coefs[0], np.eye(len(coefs[0]))])
        low, high, ones = np.hsplit(own, [self.parameters.width, 2 * self.parameters.width])
        return np.array([np.hstack([low, ones]), np.hstack([high, ones])]), self._weights(state[-2], state[-1])

    @property
    def batch(self) -> int:
        return 3

    def blend(self, values: Values, residuals: list[Array]) -> list[Array]:
        weights = self._weights(values["location"] / self.unit, values["smoothness"])
        return [weights[..., :1] * residuals[0] + weights[..., 1:] * residuals[1]] * 2

    def infer(self, values: Values, density: Array) -> Regimes:
        return Regimes.known(self._weights(values["location"] / self.unit, values["smoothness"]), density[..., 0])

    def warnings(self, values: Values) -> list[str]:
        low, high = self.prior[:2]
        share = (np.abs(values["location"] - (low + high) / 2) > 0.47 * (high - low)).mean() if high > low else 0.0
        words = "of the location's posterior sits at a trimming bound, so `trim` rather than the data sets it."
        return [f"{share:.0%} {words}"] * bool(share > 0.25)

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        low, high, centre, spread = self.standard_prior
        return np.array([low + quantile * (high - low), np.exp(centre + spread * rng.standard_normal())]), None

    def sweep(
        self, state: Vector, seen: Seen, path: Indices, power: float, sweeps: int, rng: np.random.Generator
    ) -> float:
        return sweep_transition(
            self.parameters.system, seen.weighted, self.variable, self.standard_prior, state, power, sweeps, rng
        )

    def marks(self, parts: Matrix) -> Array:
        """The location and the log of the smoothness."""
        return np.repeat(np.column_stack([parts[:, 0], np.log(parts[:, 1])])[:, None], 2, axis=1)

    def leap(self, modes: Modes, part: Vector, path: Indices, rng: np.random.Generator) -> Leap | None:
        low, high, centre, spread = self.standard_prior

        def settle(marks: Vector) -> tuple[Vector, float]:
            log_prior = -0.5 * ((marks[1] - centre) / spread) ** 2 if spread else 0.0
            smoothness = np.exp(marks[1]) if spread else part[1]
            return np.array([marks[0], smoothness]), log_prior if low == high or low <= marks[0] <= high else -np.inf

        grain = np.array([0.02 * (high - low), 0.1 * spread])
        return leap_by_marks(modes, self.marks(part[None])[0, 0], grain, settle, path, rng)

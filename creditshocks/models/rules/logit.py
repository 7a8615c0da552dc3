"""Regimes drawn afresh on each date, with logit weights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.inference.protocol import Regimes, draw_regimes
from creditshocks.kernels.jumps.logit_walks import walk_logit
from creditshocks.kernels.jumps.mode_map import RuleJumps
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules import logit
from creditshocks.kernels.rules.mixture import LogitWeights, relative_densities, update_mixture
from creditshocks.kernels.rules.mixture_jumps import log_likelihood_of_logit, logit_coordinates, settle_logit
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.structural.paths import MIXTURE
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.named import operations
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.rules.hidden import Hidden
from creditshocks.models.rules.signals import Covariates
from creditshocks.structural.reduced_form import RegimeRule

if TYPE_CHECKING:
    from creditshocks.models.rounds import Rounds

_FITTING_PASSES = 4
# A start with strong feedback first fits the VARs. It then tries so many logits, from the prior with its scale reduced
# by a factor whose log is in the first range. Their feedback is in the second, in prior standard deviations.
_SWEEPS_BEFORE_FEEDBACK, _CANDIDATES = 16, 300
_LOG_SCALES, _STRONG_FEEDBACK = (-3.0, 0.0), (2.0, 3.5)


class Logit(Hidden):
    """Each date's regime is drawn afresh, with logit weights.

    Every regime has raw coefficients of its own on the standardised covariates. Only their differences matter, but
    that makes the prior the same under any labelling.
    """

    label = "MixtureVAR"

    def __init__(
        self,
        sample: Sample,
        parameters: Parameters,
        regimes: tuple[str, ...],
        covariates: Covariates,
        weight_sd: float,
        feedback_sd: float,
    ) -> None:
        super().__init__(sample, parameters, regimes)
        self.covariates, self.feedback_sd = covariates, feedback_sd
        self.shape = len(regimes), len(covariates.labels)
        self.spread = np.append(np.full(self.shape, weight_sd / np.sqrt(2)), feedback_sd)
        self.length, self.coords = len(self.spread), {dims.COVARIATE: covariates.labels}
        self.dims = {"weight_coefs": (dims.REGIME, dims.COVARIATE)}
        if feedback_sd:
            self.dims = {**self.dims, "lagged_weight_coef": ()}
        self.prior_dims = {"weight_raw": (dims.REGIME, dims.COVARIATE)}

    @cached_property
    def design(self) -> Matrix:
        """(time, covariate) in the user's units."""
        return np.column_stack(self.covariates.columns(self.sample))

    @cached_property
    def standardised(self) -> Matrix:
        return self.design @ self.covariates.transform.T

    def variables(self) -> dict[str, Tensor]:
        own = self.dims["weight_coefs"]
        raw = pm.Normal("weight_raw", 0, self.spread[0], dims=own)
        coefs = pm.Deterministic("weight_coefs", (raw - raw[0]) @ self.covariates.transform, dims=own)
        if not self.feedback_sd:
            return {"weight_coefs": coefs}
        return {"weight_coefs": coefs, "lagged_weight_coef": pm.Normal("lagged_weight_coef", 0, self.feedback_sd)}

    def log_density(
        self, history: Tensor, errors: list[Tensor], whiteners: list[Tensor], named: Mapping[str, Tensor]
    ) -> Tensor:
        index = pt.dot(pt.stack(self.covariates.columns(self.sample, history), axis=1), named["weight_coefs"].T)
        feedback = pt.as_tensor(named.get("lagged_weight_coef", 0.0))[None]
        forward = operations.KernelOp(logit.pointwise_likelihood, logit.pointwise_gradient)
        return forward(operations.regime_log_densities(errors, whiteners), index, feedback)

    def read(self, parts: Matrix) -> dict[str, Array]:
        raw = parts[:, :-1].reshape(-1, *self.shape)
        return {
            "weight_raw": raw,
            "weight_coefs": (raw - raw[:, :1]) @ self.covariates.transform,
            "lagged_weight_coef": parts[:, -1],
        }

    def write(self, values: Values, draws: int) -> Matrix:
        raw = values["weight_raw"]
        return np.column_stack([raw.reshape(len(raw), -1), values.get("lagged_weight_coef", np.zeros(len(raw)))])

    def permuted(self, order: Sequence[int]) -> Indices:
        return np.append(np.arange(len(self.spread) - 1).reshape(self.shape)[list(order)], len(self.spread) - 1)

    def reordered(self, posterior: xr.Dataset, chosen: Indices) -> xr.Dataset:
        posterior = super().reordered(posterior, chosen)
        coefs = posterior["weight_coefs"]
        return posterior.assign(weight_coefs=coefs - coefs.isel({dims.REGIME: 0}, drop=True))

    def feedback(self, values: Values) -> Array:
        """(chain, draw)."""
        return values.get("lagged_weight_coef", np.zeros(values["weight_coefs"].shape[:2]))

    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        rule = self.covariates.scores(MIXTURE, values["weight_coefs"], self.shape[0], self.sample)
        rule.feedback[...] = 0.5 * self.feedback(values)[..., None, None] * np.eye(self.shape[0])
        return rule

    def predicted(self, values: Values) -> Array:
        """(chain, draw, time, regime) of the logit."""
        weights, feedback = self.design @ values["weight_coefs"].mT, self.feedback(values)
        for at in np.ndindex(feedback.shape):
            weights[at] = logit.logit_weights(weights[at], float(feedback[at]))
        return weights

    def weights_at(self, values: Values, points: Matrix) -> Array:
        """(chain, draw, point, regime) at (point, covariate), with the lagged weight at its sample mean."""
        lagged = 0.5 * self.feedback(values)[..., None] * self.predicted(values).mean(axis=2)
        scores = points @ values["weight_coefs"].mT + lagged[:, :, None]
        return np.exp(scores - np.logaddexp.reduce(scores, axis=-1, keepdims=True))

    def infer(self, values: Values, density: Array) -> Regimes:
        weights = self.predicted(values)
        shares, pointwise = np.empty_like(weights), np.empty(weights.shape[:-1])
        for at in np.ndindex(weights.shape[:2]):
            shares[at], pointwise[at] = logit.weigh_regimes(density[at], weights[at])
        return Regimes(weights, shares, shares, pointwise)

    def log_chance(self, values: Values, path: Indices) -> float:
        return float(np.log(self.predicted(values)[0, 0, np.arange(len(path)), path] + 1e-300).sum())

    def draw_paths(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> Indices:
        return draw_regimes(regimes.smoothed, rng)

    def draw_weights(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> tuple[Array, Array]:
        weights, _ = super().draw_weights(values, regimes, rng)
        return weights, regimes.predicted

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        return 0.3 * self.spread * rng.standard_normal(len(self.spread)), self.first_path(quantile, rng)

    def vary_start(self, rounds: "Rounds") -> None:
        """Half of the starts take strong feedback, and the best of many logits that have it.

        The weights then tip between two levels. Such a mode is so narrow that a chain hardly ever drifts into it.
        """
        rng, state, system = rounds.rng, rounds.parts.model, self.parameters.system
        if not self.feedback_sd or self.parameters.fewest_rows or self.is_held or rng.random() < 0.5:
            return
        rounds.sweep(_SWEEPS_BEFORE_FEEDBACK, self.steps)
        scales = np.exp(rng.uniform(*_LOG_SCALES, (_CANDIDATES, 1)))
        candidates = scales * self.spread * rng.standard_normal((_CANDIDATES, self.length))
        candidates[:, -1] = self.feedback_sd * rng.uniform(*_STRONG_FEEDBACK)
        density = relative_densities(system, rounds.rows(), state, 1.0)
        state[system.places.rule] = max(candidates, key=partial(log_likelihood_of_logit, self.for_kernels, density))

    @cached_property
    def for_kernels(self) -> LogitWeights:
        bounds = np.array([0, len(self.standardised)])
        return LogitWeights(self.standardised, self.spread, self.contrasts, self.path_limits, bounds, self.is_held)

    @cached_property
    def steps(self) -> RuleSteps:
        return RuleSteps(Step(update_mixture, self.for_kernels))

    @cached_property
    def jumps(self) -> RuleJumps:
        own = self.for_kernels
        jumps = self.in_any_order(Step(settle_logit, own))
        if self.is_held:
            return jumps
        return replace(jumps, coordinates=Step(logit_coordinates, own), move_within_mode=Step(walk_logit, own))

    @property
    def grain(self) -> Vector:
        regimes, covariates = self.shape
        return np.full(0 if self.is_held else (regimes - 1) * covariates + (self.feedback_sd > 0), 0.05)

    @property
    def guide_shape(self) -> tuple[int, int, int]:
        return len(self.rows), 1, len(self.regimes)

    def path_guides(self, values: Values, regimes: Regimes, members: Matrix) -> Array:
        """Likelihoods of each date under each regime which, with each draw's weights, give a mode's mean chances.

        They are found by iterative proportional fitting.
        """
        guides = []
        for shares in members:
            own = shares > 0
            shares, weights = shares[own], regimes.predicted[0, own] + 1e-12
            chances = np.tensordot(shares, regimes.smoothed[0, own], 1) + 1e-4
            guide = chances / np.tensordot(shares, weights, 1)
            for _ in range(_FITTING_PASSES):
                proposed = weights * guide
                guide *= chances / np.tensordot(shares, proposed / proposed.sum(axis=-1, keepdims=True), 1)
                guide /= guide.sum(axis=-1, keepdims=True)
            guides.append(guide[:, None])
        return np.array(guides)

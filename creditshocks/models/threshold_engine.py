"""The threshold model's rule, and its splits of the rows."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.data.arguments import position
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.protocol import Regimes, Sampler, Values
from creditshocks.kernels.paths import LARGEST
from creditshocks.kernels.system import CONJUGATE, RULE
from creditshocks.kernels.threshold import Splits, sweep_threshold
from creditshocks.models.engine import EngineSampler, VAREngine
from creditshocks.models.parameters import Parameters, Structure
from creditshocks.models.priors import Conjugate
from creditshocks.models.signals import Signal
from creditshocks.models.splits import SplitGrid
from creditshocks.models.threshold_samplers import LARGE, NO_FLOW, EnumerationSampler, FloodingSampler, SplitSampler
from creditshocks.structural.reduced_form import RegimeRule

BOUNDARY = "boundary"
MIXING = ("auto", "exact", "bias", "tempering", "local")


class ThresholdEngine(VAREngine):
    """The regime is the number of thresholds that the delayed signal exceeds."""

    def __init__(
        self, sample: Sample, parameters: Parameters, regimes: tuple[str, ...], signal: Signal, grid: SplitGrid
    ) -> None:
        super().__init__(sample, parameters, regimes)
        self.signal, self.grid, self.allowed = signal, grid, grid.allowed
        self.log_prior = grid.log_prior[tuple(self.allowed.T)]
        self.moves = len(self.allowed) > 1
        self.slides = len(grid.thresholds) >= grid.regimes

    @property
    def coords(self) -> dict[str, Any]:
        return super().coords | ({BOUNDARY: ["lower", "upper"]} if self.grid.regimes == 3 else {})

    @property
    def rule_dims(self) -> dict[str, tuple[str, ...]]:
        return {"threshold": (BOUNDARY,) * (self.grid.regimes == 3), "delay": ()}

    @property
    def rule_prior_dims(self) -> dict[str, tuple[str, ...]]:
        return {"split": ()} if self.moves else {}

    def _describe(self, splits: Indices) -> dict[str, Array]:
        thresholds = self.grid.thresholds[splits[:, 1] if self.grid.regimes == 2 else splits[:, 1:]]
        return {"threshold": thresholds, "delay": self.grid.delays[splits[:, 0]]}

    def rule_variables(self) -> dict[str, Any]:
        import pymc as pm
        import pytensor.tensor as pt

        split = pm.Categorical("split", np.exp(self.log_prior)) if self.moves else 0
        tables = self._describe(self.allowed)
        return {
            name: pm.Deterministic(name, pt.as_tensor(tables[name])[split], dims=self.rule_dims[name] or None)
            for name in tables
        }

    def log_density(self, history: Any, residuals: Sequence[Any], whitener: Any, rule: Mapping[str, Any]) -> Any:
        import pytensor.tensor as pt

        from creditshocks.models.likelihood import gaussian_log_density

        variable = sum(
            pt.eq(rule["delay"], delay) * self.signal.at_lag(self.sample, delay, history) for delay in self.grid.delays
        )
        regime = (variable > pt.atleast_1d(rule["threshold"])[:, None] + self.grid.slack).sum(axis=0)
        return sum(pt.eq(regime, k) * gaussian_log_density(own, whitener[k]) for k, own in enumerate(residuals))

    def read_rule(self, parts: Matrix) -> dict[str, Array]:
        splits = parts.astype(np.int64)
        return self._describe(splits) | {"split": self.grid.number(splits)}

    def write_rule(self, values: Values) -> Matrix:
        return self.allowed[values.get("split", np.zeros(len(values["variances"]), dtype=np.int64))].astype(float)

    def check_values(self, values: Values) -> None:
        super().check_values(values)
        for name, known in self._describe(self.allowed).items():
            if not np.isin(values[name], known).all():
                raise ValueError(f"a draw of {name!r} is none that the model allows")

    def accepts(self, states: Matrix) -> bool:
        splits = states[:, None, self.system.bounds[RULE] :]
        return super().accepts(states) and bool((splits == self.allowed).all(axis=-1).any(axis=-1).all())

    def splits_of(self, values: Values) -> Indices:
        """(chain, draw, 3) positions, from the reported threshold and delay."""
        delay = np.searchsorted(self.grid.delays, values["delay"])
        thresholds = np.searchsorted(self.grid.thresholds, values["threshold"]).reshape(*delay.shape, -1)
        return np.stack([delay, thresholds[..., 0], thresholds[..., -1] * (self.grid.regimes == 3)], axis=-1)

    def regime_rule(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        # Regime k scores the sum of (signal - threshold) over the k thresholds below it.
        regimes = self.grid.regimes
        rule = RegimeRule.blank(
            LARGEST, shape, regimes, int(self.grid.delays[-1]) + self.signal.window - 1, self.sample
        )
        rule.intercept[..., 1:] = -np.cumsum(values["threshold"].reshape(*shape, -1) + self.grid.slack, axis=-1)
        for delay in self.grid.delays:
            self.signal.load(rule, (values["delay"] == delay)[..., None] * np.arange(regimes), int(delay))
        return rule

    @cached_property
    def variable(self) -> Matrix:
        """(delay, time)."""
        return np.array([self.signal.at_lag(self.sample, int(delay)) for delay in self.grid.delays])

    def paths(self, splits: Indices) -> Indices:
        thresholds = self.grid.thresholds[splits[..., 1 : self.grid.regimes]] + self.grid.slack
        return (self.variable[splits[..., 0]][..., None] > thresholds[..., None, :]).sum(axis=-1)

    def infer_regimes(self, values: Values) -> Regimes:
        weights = np.eye(self.grid.regimes)[self.paths(self.splits_of(values))]
        return Regimes.known(weights, (weights * self.log_densities(values)).sum(axis=-1))

    def start_rule(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Array | None]:
        """The allowed split nearest to that quantile of the threshold variable."""
        shares = self.cuts[self.allowed[:, :1], self.allowed[:, 1 : self.grid.regimes]] / len(self.joined)
        target = [quantile] if self.grid.regimes == 2 else [quantile * 2 / 3, (1 + 2 * quantile) / 3]
        other_delay = self.allowed[:, 0] != int(quantile * len(self.grid.delays))
        split = self.allowed[(np.abs(shares - target).sum(axis=1) + other_delay).argmin()]
        return split.astype(float), self.paths(split)

    # Splits of the rows

    @cached_property
    def cuts(self) -> Indices:
        return (self.variable[:, None, :] <= self.grid.thresholds[:, None] + self.grid.slack).sum(axis=-1)

    @cached_property
    def order(self) -> Indices:
        return np.argsort(self.variable, axis=1, kind="stable")

    @cached_property
    def sums(self) -> Array:
        rows = np.pad(self.joined[self.order], ((0, 0), (1, 0), (0, 0)))
        products = np.multiply(rows[..., :, None], rows[..., None, :], order="C")
        return np.cumsum(products, axis=1, out=products)

    @cached_property
    def edges(self) -> Indices:
        """(allowed split, regime + 1): where each regime's rows begin and end, once sorted."""
        inner = self.cuts[self.allowed[:, :1], self.allowed[:, 1 : self.grid.regimes]]
        return np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, len(self.joined))))

    @cached_property
    def fixed_moments(self) -> tuple[Array, Vector]:
        return self.moments(self.paths(self.allowed[0]))

    def split_moments(self, number: int) -> tuple[Array, Vector]:
        """Each regime's cross-products and count of rows, under one of the allowed splits."""
        edges = self.edges[number]
        sums = self.sums[self.allowed[number, 0]][edges]
        return sums[1:] - sums[:-1], (edges[1:] - edges[:-1]).astype(float)

    def log_posterior(self, parameters: Parameters, tightness: float) -> Vector:
        """For every allowed split, log prior plus log marginal likelihood under conjugate ``parameters``."""
        splits = map(self.split_moments, range(len(self.allowed)))
        return self.log_prior + [self.conjugate_evidence(*split, tightness, parameters) for split in splits]

    @cached_property
    def profile(self) -> Vector:
        """:meth:`log_posterior`: exact under a conjugate or flat prior, and a guide under the others."""
        parameters = self.parameters
        if self.system.kind != CONJUGATE:
            guide = Conjugate(own_lag=getattr(parameters.prior, "own_lag", 0.0))
            parameters = Parameters(
                self.sample, guide, Structure(parameters.regimes, covariance=parameters.structure.covariance)
            )
        return self.log_posterior(parameters, parameters.fixed_tightness)

    @cached_property
    def splits(self) -> Splits:
        # The profile is only a guide, so jumps follow a flattened copy of it, and sometimes ignore it.
        guided = np.exp(0.3 * np.maximum(self.profile - self.profile.max(), -1e3))
        proposal = np.zeros(self.grid.log_prior.shape)
        proposal[tuple(self.allowed.T)] = 0.7 * guided / guided.sum() + 0.3 / len(guided)
        # In a large model, far jumps at one delay never pay for their cost.
        jump_rate = 1.0 if len(self.grid.delays) > 1 else 0.5 * (self.parameters.coefs.size < LARGE)
        rows = np.ascontiguousarray(self.joined[self.order])
        return Splits(rows, self.sums, self.cuts, self.grid.log_prior, proposal, self.window(10), jump_rate, 1)

    def window(self, rows: int) -> int:
        """The number of neighbouring thresholds that span about so many rows."""
        if not self.slides:
            return 1
        return 1 + max(1, round(rows * (self.cuts.shape[1] - 1) / max(np.ptp(self.cuts[0]), 1)))

    def evidence_given_tightness(self, tightness: float) -> float | None:
        if self.parameters.learned and self.moves:
            return None
        return float(np.logaddexp.reduce(self.log_posterior(self.parameters, tightness)))

    # Sampling

    @cached_property
    def no_bias(self) -> Matrix:
        return np.zeros(self.cuts.shape)

    def sweep(self, state: Vector, power: float, sweeps: int, rng: np.random.Generator) -> float:
        if not self.moves:
            return super().sweep(state, power, sweeps, rng)
        return sweep_threshold(self.system, self.splits, state, power, self.no_bias, NO_FLOW, sweeps, rng)

    @property
    def effort(self) -> tuple[int, int, int, float]:
        if not self.moves:
            return super().effort
        return 1, 3, 4 + int(np.sqrt(self.parameters.coefs.size) / 2), 0.1

    def samplers(self, options: Mapping[str, Any]) -> list[Sampler]:
        others = {name: value for name, value in options.items() if name != "mixing"}
        mixing = MIXING[position(options.get("mixing", "auto"), MIXING, "mixing")]
        possible = {
            "exact": self.system.kind == CONJUGATE and not self.parameters.learned,
            "bias": self.slides and self.grid.regimes == 2 and len(self.grid.delays) == 1,
            "tempering": not self.parameters.flat,
            "local": True,
        }
        if not self.moves or (mixing in ("auto", "tempering") and others):
            return super().samplers(others)
        mixing = next(filter(possible.get, possible)) if mixing == "auto" else mixing
        if not possible[mixing] or others:
            usable = ", ".join(map(repr, filter(possible.get, possible)))
            raise SpecificationError(
                f"`mixing={mixing!r}` does not suit this model or these options. It can use {usable}."
            )
        _ = self.splits  # built once here rather than by every thread
        if mixing == "exact":
            return [EnumerationSampler(self)]
        if mixing == "bias":
            return [FloodingSampler(self)]
        return super().samplers({}) if mixing == "tempering" else [EngineSampler(self, 6, 1, np.ones(1))]

    def discrete_sampler(self) -> Sampler:
        return SplitSampler(self, 1, 1, np.ones(1))

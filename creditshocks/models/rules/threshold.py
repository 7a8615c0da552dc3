"""Regimes set by thresholds on a lagged signal."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Options, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.diagnostics.convergence import Limits
from creditshocks.inference.protocol import Regimes, Sampler
from creditshocks.kernels.rules.leaps import Modes
from creditshocks.kernels.rules.threshold import Splits, sweep_threshold
from creditshocks.kernels.structural.paths import LARGEST
from creditshocks.kernels.system import CONJUGATE
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.block import Seen
from creditshocks.models.modes import Leap, leap_by_marks
from creditshocks.models.named import operations
from creditshocks.models.priors import Conjugate
from creditshocks.models.priors.parameters import Parameters, Structure
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.signals import Signal
from creditshocks.models.rules.splits import SplitGrid
from creditshocks.models.rules.threshold_samplers import LARGE, NO_FLOW, choose_sampler, cumulated, draw_from
from creditshocks.structural.reduced_form import RegimeRule

if TYPE_CHECKING:
    from creditshocks.models.engine import Move, VAREngine

BOUNDARY = "boundary"


class Threshold(Rule):
    """The regime is the number of thresholds that the delayed signal exceeds."""

    label, judged, length = "ThresholdVAR", ("threshold", "delay"), 3
    # Draws of a discrete threshold pile up on a few values, which makes their R-hat noisier.
    limits = Limits(r_hat=1.05, ess=100)

    def __init__(
        self, sample: Sample, parameters: Parameters, regimes: tuple[str, ...], signal: Signal, grid: SplitGrid
    ) -> None:
        super().__init__(sample, parameters, regimes)
        self.signal, self.grid, self.allowed = signal, grid, grid.allowed
        self.log_prior = grid.log_prior[tuple(self.allowed.T)]
        self.moves = len(self.allowed) > 1
        self.slides = len(grid.thresholds) >= grid.regimes
        self.dims = {"threshold": (BOUNDARY,) * (grid.regimes == 3), "delay": ()}
        self.prior_dims = {"split": ()} if self.moves else {}
        self.coords = {BOUNDARY: ["lower", "upper"]} if grid.regimes == 3 else {}

    def _describe(self, splits: Indices) -> dict[str, Array]:
        thresholds = self.grid.thresholds[splits[:, 1] if self.grid.regimes == 2 else splits[:, 1:]]
        return {"threshold": thresholds, "delay": self.grid.delays[splits[:, 0]]}

    def variables(self) -> dict[str, Tensor]:
        split = pm.Categorical("split", np.exp(self.log_prior)) if self.moves else 0
        tables = self._describe(self.allowed)
        return {
            name: pm.Deterministic(name, pt.as_tensor(tables[name])[split], dims=self.dims[name] or None)
            for name in tables
        }

    def log_density(
        self, history: Tensor, errors: list[Tensor], whiteners: list[Tensor], named: Mapping[str, Tensor]
    ) -> Tensor:
        variable = sum(
            pt.eq(named["delay"], delay) * self.signal.at_lag(self.sample, delay, history) for delay in self.grid.delays
        )
        regime = (variable > pt.atleast_1d(named["threshold"])[:, None] + self.grid.slack).sum(axis=0)
        return sum(
            pt.eq(regime, k) * operations.gaussian_log_density(own, whiteners[k]) for k, own in enumerate(errors)
        )

    def read(self, parts: Matrix) -> dict[str, Array]:
        splits = parts.astype(np.int64)
        return self._describe(splits) | {"split": self.grid.number(splits)}

    def write(self, values: Values, draws: int) -> Matrix:
        return self.allowed[values.get("split", np.zeros(draws, dtype=np.int64))].astype(float)

    def check(self, values: Values) -> None:
        for name, known in self._describe(self.allowed).items():
            if not np.isin(values[name], known).all():
                raise ValueError(f"a draw of {name!r} is none that the model allows")

    def accepts(self, parts: Matrix) -> bool:
        return bool((parts[:, None] == self.allowed).all(axis=-1).any(axis=-1).all())

    def warnings(self, values: Values) -> list[str]:
        share = self.grid.at_edge(self.splits_of(values)).mean() if self.slides else 0.0
        bound = (
            f"{share:.0%} of the threshold's posterior sits at a trimming bound, so `trim` rather than the data sets "
            "it. The data may favour a smaller regime, or no threshold."
        )
        return [bound] * bool(share > 0.25)

    def splits_of(self, values: Values) -> Indices:
        """(chain, draw, 3) positions, from the reported threshold and delay."""
        delay = np.searchsorted(self.grid.delays, values["delay"])
        thresholds = np.searchsorted(self.grid.thresholds, values["threshold"]).reshape(*delay.shape, -1)
        return np.stack([delay, thresholds[..., 0], thresholds[..., -1] * (self.grid.regimes == 3)], axis=-1)

    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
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

    def infer(self, values: Values, density: Array) -> Regimes:
        weights = np.eye(self.grid.regimes)[self.paths(self.splits_of(values))]
        return Regimes.known(weights, (weights * density).sum(axis=-1))

    def regression(self, rows: Matrix, state: Vector, path: Indices) -> tuple[Matrix, Indices]:
        return rows, self.paths(state[-3:].astype(np.int64))

    @property
    def batch(self) -> int:
        return 2 * self.moves

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        """The allowed split nearest to that quantile of the threshold variable."""
        shares = self.cuts[self.allowed[:, :1], self.allowed[:, 1 : self.grid.regimes]] / len(self.rows)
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
        """(delay, time + 1, column, column): the cross-products of the first 0, 1, 2, ... sorted rows."""
        padded = np.pad(self.rows[self.order], ((0, 0), (1, 0), (0, 0)))
        products = np.multiply(padded[..., :, None], padded[..., None, :], order="C")
        return np.cumsum(products, axis=1, out=products)

    @cached_property
    def edges(self) -> Indices:
        """(allowed split, regime + 1): where each regime's rows begin and end, once sorted."""
        inner = self.cuts[self.allowed[:, :1], self.allowed[:, 1 : self.grid.regimes]]
        return np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, len(self.rows))))

    @cached_property
    def fixed_path(self) -> Indices:
        return self.paths(self.allowed[0])

    def split_moments(self, number: int) -> tuple[Array, Vector]:
        """Each regime's cross-products and count of rows, under one of the allowed splits."""
        edges = self.edges[number]
        sums = self.sums[self.allowed[number, 0]][edges]
        return sums[1:] - sums[:-1], (edges[1:] - edges[:-1]).astype(float)

    def log_posterior(self, parameters: Parameters, hyper: Vector) -> Vector:
        """For every allowed split, log prior plus log marginal likelihood under conjugate ``parameters``."""
        splits = map(self.split_moments, range(len(self.allowed)))
        return self.log_prior + [parameters.evidence(*split, hyper) for split in splits]

    @cached_property
    def profile(self) -> Vector:
        """:meth:`log_posterior`: exact under a conjugate or flat prior, and a guide under the others."""
        parameters = self.parameters
        if self.parameters.system.kind != CONJUGATE or not parameters.has_gibbs:
            own = parameters.structure
            structure = Structure(parameters.regimes, covariance=own.covariance, robust=own.robust)
            parameters = Conjugate(own_lag=parameters.prior.own_lag).bind(self.sample, structure)
        return self.log_posterior(parameters, parameters.hyper)

    @cached_property
    def splits(self) -> Splits:
        # The profile is only a guide, so jumps follow a flattened copy of it, and sometimes ignore it.
        guided = np.exp(0.3 * np.maximum(self.profile - self.profile.max(), -1e3))
        proposal = np.zeros(self.grid.log_prior.shape)
        proposal[tuple(self.allowed.T)] = 0.7 * guided / guided.sum() + 0.3 / len(guided)
        # In a large model, far jumps at one delay never pay for their cost.
        jump_rate = 1.0 if len(self.grid.delays) > 1 else 0.5 * (self.parameters.coefs.size < LARGE)
        return Splits(
            np.ascontiguousarray(self.rows[self.order]),
            self.sums,
            self.cuts,
            np.ascontiguousarray(self.grid.log_prior),
            proposal,
            self.window(10),
            jump_rate,
            1,
            np.ones((*self.order.shape, 1)),
            np.zeros((0, 0, 0)),
        )

    def window(self, rows: int) -> int:
        """The number of neighbouring thresholds that span about so many rows."""
        if not self.slides:
            return 1
        return 1 + max(1, round(rows * (self.cuts.shape[1] - 1) / max(np.ptp(self.cuts[0]), 1)))

    def evidence(self, hyper: Vector) -> float | None:
        if self.parameters.learned and self.moves:
            return None
        return float(np.logaddexp.reduce(self.log_posterior(self.parameters, hyper)))

    # Sampling

    def move(self, changes: Options, bias: Matrix | None = None, flow: Array = NO_FLOW) -> "Move":
        """A sweep with some ``changes`` to :attr:`splits`, and the kernel's ``bias`` and ``flow``."""
        splits, tilt = (
            replace(self.splits, **changes) if changes else self.splits,
            np.zeros(self.cuts.shape) if bias is None else bias,
        )

        def sweep(
            state: Vector, seen: Seen, path: Indices, power: float, sweeps: int, rng: np.random.Generator
        ) -> float:
            own, weighting = splits, seen.weighting
            if self.sample.gaps:
                own = replace(own, rows=seen.rows[self.order], sums=own.sums[:0])
            if weighting is not None:
                own = replace(
                    own, sums=own.sums[:0], weights=weighting.weights[self.order], rotation=weighting.rotation
                )
            return sweep_threshold(self.parameters.system, own, state, power, tilt, flow, sweeps, rng)

        return sweep

    def sweep(
        self, state: Vector, seen: Seen, path: Indices, power: float, sweeps: int, rng: np.random.Generator
    ) -> float:
        return (self.move({}) if self.moves else super().sweep)(state, seen, path, power, sweeps, rng)

    def marks(self, parts: Matrix) -> Array:
        return np.repeat(parts[:, None], self.grid.regimes, axis=1)

    def leap(self, modes: Modes, part: Vector, path: Indices, rng: np.random.Generator) -> Leap | None:
        """Each split owns the marks that round to it."""
        shape = np.array(self.grid.log_prior.shape)
        free = np.array(shape > 1, dtype=float)

        def settle(marks: Vector) -> tuple[Vector, float]:
            split = marks.round()
            inside = ((split >= 0) & (split < shape)).all()
            return split + 0.0, self.grid.log_prior[tuple(split.astype(np.int64))] if inside else -np.inf

        return leap_by_marks(modes, part + free * rng.uniform(-0.5, 0.5, 3), 0.4 * free, settle, path, rng)

    def sampler(self, engine: "VAREngine", options: Options) -> Sampler:
        return choose_sampler(engine, self, options)

    def draw_discrete(self, density: Matrix, rng: np.random.Generator) -> int:
        regimes, delays = np.arange(self.grid.regimes), self.allowed[:, :1]
        sums = np.pad(np.cumsum(density[self.order], axis=1), ((0, 0), (1, 0), (0, 0)))
        each = sums[delays, self.edges[:, 1:], regimes] - sums[delays, self.edges[:, :-1], regimes]
        return draw_from(cumulated(each.sum(axis=1) + self.log_prior), rng)

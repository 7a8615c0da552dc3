"""Regimes set by thresholds on a lagged signal."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.diagnostics.convergence import Limits
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.jumps.mode_map import RuleJumps
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.splits import DELAY, LOWER, FreePositions, Splits, settle_split, split_coordinates
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.rules.threshold import ThresholdMoves, threshold_moments, update_threshold
from creditshocks.kernels.rules.threshold_window import Bias
from creditshocks.kernels.structural.paths import LARGEST
from creditshocks.kernels.system import CONJUGATE
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.named import operations
from creditshocks.models.priors import Conjugate
from creditshocks.models.priors.parameters import Parameters, Structure
from creditshocks.models.rules.abilities import (
    ChoosesSampler,
    HasDiscreteVariable,
    HasEvidence,
    JumpsBetweenModes,
)
from creditshocks.models.rules.one_regime import fixed_steps
from creditshocks.models.rules.signals import Signal
from creditshocks.models.rules.splits import SplitGrid
from creditshocks.models.rules.threshold_samplers import LARGE, choose_sampler, cumulated, draw_from
from creditshocks.models.samplers import EngineSampler
from creditshocks.structural.reduced_form import RegimeRule

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

BOUNDARY = "boundary"

# A sweep draws a threshold among the neighbours that span about so many dates.
_WINDOW_DATES = 10
# A share of the threshold's posterior above this at a trimming bound gives a warning.
_MOST_AT_BOUND = 0.25


class Threshold(JumpsBetweenModes, HasEvidence, HasDiscreteVariable, ChoosesSampler):
    """The regime is the number of thresholds that the delayed signal exceeds.

    Its part of a state is a *split*, as in :mod:`creditshocks.kernels.rules.splits`. ``allowed`` lists those that the
    prior allows. The rule ``moves`` if there are several, and its thresholds ``slide`` if they are estimated.
    """

    label, judged, length = "ThresholdVAR", ("threshold", "delay"), 3
    options = ("mixing",)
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
        self.sweeps_per_round = 2 if self.moves else 0
        # The positions of a split that hold thresholds.
        self._boundaries = slice(LOWER, grid.regimes)
        self.dims = {"threshold": (BOUNDARY,) if grid.regimes == 3 else (), "delay": ()}
        self.prior_dims = {"split": ()} if self.moves else {}
        self.coords = {BOUNDARY: ["lower", "upper"]} if grid.regimes == 3 else {}

    def _describe(self, splits: Indices) -> dict[str, Array]:
        positions = splits[:, LOWER] if self.grid.regimes == 2 else splits[:, self._boundaries]
        return {"threshold": self.grid.thresholds[positions], "delay": self.grid.delays[splits[:, DELAY]]}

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

    def carried(self, earlier: Self, parts: Matrix, rows: Indices) -> Matrix:
        """The allowed splits whose thresholds are nearest to the earlier ones, at the same delays if it can."""
        old, new = (
            own.grid.thresholds[splits[:, self._boundaries]]
            for own, splits in ((earlier, parts.astype(int)), (self, self.allowed))
        )
        other_delay = parts[:, None, DELAY] != self.allowed[:, DELAY]
        distances = np.abs(old[:, None] - new).sum(axis=-1)
        return self.allowed[(distances + other_delay * (1 + distances.max())).argmin(axis=1)].astype(float)

    def warnings(self, values: Values) -> list[str]:
        share = self.grid.at_edge(self.splits_of(values)).mean() if self.slides else 0.0
        if share <= _MOST_AT_BOUND:
            return []
        return [
            f"{share:.0%} of the threshold's posterior sits at a trimming bound, so `trim` rather than the data sets "
            "it. The data may favour a smaller regime, or no threshold."
        ]

    def splits_of(self, values: Values) -> Indices:
        """(chain, draw, 3) positions, from the reported threshold and delay."""
        delay = np.searchsorted(self.grid.delays, values["delay"])
        thresholds = np.searchsorted(self.grid.thresholds, values["threshold"]).reshape(*delay.shape, -1)
        upper = thresholds[..., 1] if self.grid.regimes == 3 else np.zeros_like(delay)
        return np.stack([delay, thresholds[..., 0], upper], axis=-1)

    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        # Regime k scores the sum of (signal - threshold) over the k thresholds below it.
        regimes, depth = self.grid.regimes, int(self.grid.delays[-1]) + self.signal.window - 1
        rule = RegimeRule.blank(LARGEST, shape, regimes, depth, self.sample)
        rule.intercept[..., 1:] = -np.cumsum(values["threshold"].reshape(*shape, -1) + self.grid.slack, axis=-1)
        for delay in self.grid.delays:
            self.signal.load(rule, (values["delay"] == delay)[..., None] * np.arange(regimes), int(delay))
        return rule

    @cached_property
    def variable(self) -> Matrix:
        """(delay, time)."""
        return np.array([self.signal.at_lag(self.sample, int(delay)) for delay in self.grid.delays])

    def paths(self, splits: Indices) -> Indices:
        """(..., time): each date's regime under (..., 3) ``splits``."""
        thresholds = self.grid.thresholds[splits[..., self._boundaries]] + self.grid.slack
        return (self.variable[splits[..., DELAY]][..., None] > thresholds[..., None, :]).sum(axis=-1)

    def infer(self, values: Values, density: Array) -> Regimes:
        weights = np.eye(self.grid.regimes)[self.paths(self.splits_of(values))]
        return Regimes.known(weights, (weights * density).sum(axis=-1))

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        """The allowed split nearest to that quantile of the threshold variable."""
        shares = self.edges[:, 1:-1] / len(self.rows)
        target = [quantile] if self.grid.regimes == 2 else [quantile * 2 / 3, (1 + 2 * quantile) / 3]
        other_delay = self.allowed[:, DELAY] != int(quantile * len(self.grid.delays))
        distance = np.abs(shares - target).sum(axis=1) + np.where(other_delay, 1.0, 0.0)
        split = self.allowed[distance.argmin()]
        return split.astype(float), self.paths(split)

    # Splits of the rows

    @cached_property
    def cuts(self) -> Indices:
        """(delay, grid): how many dates lie at or below each threshold."""
        return (self.variable[:, None, :] <= self.grid.thresholds[:, None] + self.grid.slack).sum(axis=-1)

    @cached_property
    def order(self) -> Indices:
        """(delay, time): the dates, sorted by the delayed signal."""
        return np.argsort(self.variable, axis=1, kind="stable")

    @cached_property
    def running_moments(self) -> Array:
        """(delay, time + 1, column, column): the cross-products of the first 0, 1, 2, ... sorted rows."""
        padded = np.pad(self.rows[self.order], ((0, 0), (1, 0), (0, 0)))
        products = np.multiply(padded[..., :, None], padded[..., None, :], order="C")
        return np.cumsum(products, axis=1, out=products)

    @cached_property
    def edges(self) -> Indices:
        """(allowed split, regime + 1): where each regime's rows begin and end, once sorted."""
        inner = self.cuts[self.allowed[:, DELAY, None], self.allowed[:, self._boundaries]]
        return np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, len(self.rows))))

    @cached_property
    def fixed_path(self) -> Indices:
        return self.paths(self.allowed[0])

    def split_moments(self, number: int) -> tuple[Array, Vector]:
        """Each regime's cross-products and count of rows, under one of the allowed splits."""
        edges = self.edges[number]
        sums = self.running_moments[self.allowed[number, DELAY]][edges]
        return sums[1:] - sums[:-1], (edges[1:] - edges[:-1]).astype(float)

    def log_posterior(self, parameters: Parameters, hyper: Vector) -> Vector:
        """For every allowed split, log prior plus log marginal likelihood under conjugate ``parameters``."""
        splits = map(self.split_moments, range(len(self.allowed)))
        return self.log_prior + [parameters.evidence(*split, hyper) for split in splits]

    @cached_property
    def profile(self) -> Vector:
        """:meth:`log_posterior`: exact under a conjugate or flat prior, and a guide under the others."""
        parameters = self.parameters
        if parameters.system.form != CONJUGATE or not parameters.has_gibbs:
            own = parameters.structure
            structure = Structure(parameters.regimes, covariance=own.covariance, weighted=own.weighted)
            parameters = Conjugate(own_lag=parameters.prior.own_lag).bind(self.sample, structure)
        return self.log_posterior(parameters, parameters.hyper)

    @cached_property
    def splits(self) -> Splits:
        # The profile is only a guide, so far moves follow a flattened copy of it, and sometimes ignore it.
        guided = np.exp(0.3 * np.maximum(self.profile - self.profile.max(), -1e3))
        proposal = np.zeros(self.grid.log_prior.shape)
        proposal[tuple(self.allowed.T)] = 0.7 * guided / guided.sum() + 0.3 / len(guided)
        return Splits(
            order=np.ascontiguousarray(self.order),
            running_moments=self.running_moments,
            cuts=self.cuts,
            log_prior=np.ascontiguousarray(self.grid.log_prior),
            proposal=proposal,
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

    @cached_property
    def steps(self) -> RuleSteps:
        return self.steps_with() if self.moves else fixed_steps(self)

    def steps_with(self, window_dates: int = _WINDOW_DATES, period: int = 1, bias: Bias | None = None) -> RuleSteps:
        """Steps that move the split in one sweep out of ``period``, in a window of about so many dates."""
        # In a large model, far moves at one delay never pay for their cost.
        far_rate = 0.5 if self.parameters.coefs.size < LARGE else 0.0
        if len(self.grid.delays) > 1:
            far_rate = 1.0
        if bias is None:
            bias = Bias(log_weight=np.zeros(self.cuts.shape), below=np.zeros((0, 0)), above=np.zeros((0, 0)))
        moves = ThresholdMoves(self.splits, far_rate, self.window(window_dates), period, bias)
        return RuleSteps(Step(update_threshold, moves), Step(threshold_moments, moves), period=period)

    @cached_property
    def _free_positions(self) -> Indices:
        return np.flatnonzero(np.array(self.grid.log_prior.shape) > 1)

    @cached_property
    def jumps(self) -> RuleJumps:
        positions = FreePositions(self.splits, self.grid.regimes, self._free_positions)
        return self.in_one_order(Step(split_coordinates, positions), Step(settle_split, positions), is_discrete=True)

    @property
    def grain(self) -> Vector:
        return np.full(len(self._free_positions), 0.4)

    def sampler(self, engine: "VAREngine", options: GibbsOptions) -> EngineSampler:
        return choose_sampler(engine, self, options)

    def draw_discrete(self, density: Matrix, rng: np.random.Generator) -> int:
        regimes, delays = np.arange(self.grid.regimes), self.allowed[:, DELAY, None]
        sums = np.pad(np.cumsum(density[self.order], axis=1), ((0, 0), (1, 0), (0, 0)))
        each = sums[delays, self.edges[:, 1:], regimes] - sums[delays, self.edges[:, :-1], regimes]
        return draw_from(cumulated(each.sum(axis=1) + self.log_prior), rng)

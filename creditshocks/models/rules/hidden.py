"""What models with hidden regimes share: labels that can swap, and paths that have to be drawn."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Indices, Matrix, Options, Values, Vector
from creditshocks.diagnostics.relabel import orders_by_agreement, permute
from creditshocks.errors import ImproperPriorError
from creditshocks.inference.protocol import Regimes, Sampler
from creditshocks.inference.tempering import Chain
from creditshocks.kernels.rules.leaps import Modes, couple_paths
from creditshocks.models.modes import Leap
from creditshocks.models.rules.base import Rule
from creditshocks.models.samplers import EngineSampler

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

# A leap tries every order of the labels.
_MOST_LEAPING = 5


class Hidden(Rule, ABC):
    """Adds the permutations of the labels. Under the flat prior, every regime must keep enough rows to be proper."""

    lowest_power = 0.5

    @abstractmethod
    def permuted(self, order: Sequence[int]) -> Indices:
        """The positions to take in the rule's part of a state, when new regime k is old regime ``order[k]``."""

    @abstractmethod
    def draw_paths(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> Indices:
        """(chain, draw, time) regimes, given each draw and the data."""

    @abstractmethod
    def carried(
        self, part: Vector, shift: Matrix, paths: tuple[Indices, Indices], rng: np.random.Generator
    ) -> tuple[Vector, float]:
        """The rule's part of a state after a leap that has ``shift`` in the marks and goes between two ``paths``.

        Also the log-ratio of the prior of that part and its path, over any proposal made here.
        """

    @property
    def batch(self) -> int:
        return 4

    @property
    def leaps(self) -> bool:
        return super().leaps and len(self.regimes) <= _MOST_LEAPING

    def in_common_order(self, seen: Array) -> Array:
        chances, none = seen[..., : len(self.rows)].mT, np.zeros(seen.shape[:3])
        # The last draw has had the longest to settle, so the others are first matched to it.
        chosen = orders_by_agreement(chances, none[..., 0] + np.arange(seen.shape[1]), none, self.orders)
        return np.take_along_axis(seen, self.orders[chosen][..., None], axis=2)

    def leap(self, modes: Modes, part: Vector, path: Indices, rng: np.random.Generator) -> Leap | None:
        moved = path.copy()
        origin, target, which, log_ratio = couple_paths(modes, self.orders, moved, rng)
        if origin == target:
            return None
        order = self.orders[which]
        shift = modes.marks[target, order, 0] - modes.marks[origin, order, 0]
        part, prior_ratio = self.carried(part, shift, (path, moved), rng)
        return Leap(origin, target, order, log_ratio + prior_ratio, part, moved)

    def reordered(self, posterior: xr.Dataset, chosen: Indices) -> xr.Dataset:
        """Each draw under its own of :attr:`orders`, which ``chosen`` (chain, draw) gives."""
        return permute(posterior, chosen, [by_dim for by_dim, _ in self.permutations])

    @cached_property
    def collapses(self) -> bool:
        """Whether dates can move with the coefficients integrated out, which needs those drawn jointly and freely."""
        parameters = self.parameters
        untied = (parameters.coefs.owner < parameters.regimes).all()
        small = parameters.size * parameters.width <= parameters.structure.joint_limit
        return bool(untied and small and not parameters.structure.stable)

    @cached_property
    def orders(self) -> Indices:
        """(order, regime): the permutations under which the posterior is the same."""
        return np.array(self.parameters.symmetries())

    @cached_property
    def permutations(self) -> list[tuple[dict[str, Indices], Indices]]:
        """For each of :attr:`orders`, the positions to take by dimension and in a state."""
        tables = [self.parameters.permuted(order) for order in self.orders]
        rules = [self.parameters.length + self.permuted(order) for order in self.orders]
        return [(by_dim, np.concatenate([state, rule])) for (by_dim, state), rule in zip(tables, rules, strict=True)]

    def first_path(self, quantile: float, rng: np.random.Generator) -> Indices:
        """Sort the dates by a random, smoothed feature of the data, and cut them into regimes of varying size."""
        regimes, observed = self.parameters.regimes, self.rows[:, self.parameters.width :]
        feature = (observed**2 if rng.random() < 0.5 else observed) @ rng.standard_normal(observed.shape[1])
        rank = np.convolve(feature, np.ones(4), mode="same").argsort().argsort()
        shares = np.append(quantile, np.full(regimes - 1, (1 - quantile) / (regimes - 1)))
        fewest = self.parameters.fewest_rows
        ends = np.cumsum(fewest + shares * (len(rank) - regimes * fewest))[:-1].round()
        return rng.permutation(regimes)[np.searchsorted(ends, rank, side="right")]

    def draw_weights(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> tuple[Array, Array]:
        weights = np.eye(self.parameters.regimes)[self.draw_paths(values, regimes, rng)]
        return weights, weights

    def regression(self, rows: Matrix, state: Vector, path: Indices) -> tuple[Matrix, Indices]:
        return rows, path

    def require_pymc(self) -> None:
        if not self.parameters.prior.proper:
            raise ImproperPriorError(
                "With hidden regimes the Flat prior leaves the posterior improper, unless every regime keeps enough "
                "rows, which only the Gibbs sampler ensures. Use it, or a proper prior."
            )

    def sampler(self, engine: "VAREngine", options: Options) -> Sampler:
        return PermutationSampler.tempered(
            engine, {name: value for name, value in options.items() if name != "relabel"}
        )

    def step_sampler(self, engine: "VAREngine", options: Options) -> Sampler:
        """Without the permutations, which would scramble a trace from ``pm.sample``."""
        self.require_pymc()
        return EngineSampler.tempered(engine, options)


class PermutationSampler(EngineSampler):
    """Ends each sweep of the posterior with a random permutation of the labels (Fruehwirth-Schnatter 2001, JASA 96)."""

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        energy = super().sweep(state, power, rounds, chain, tuning)
        if power == 1.0:
            permutations = cast(Hidden, self.engine.rule).permutations
            positions = permutations[int(chain.rng.random() * len(permutations))][1]
            state[: len(positions)] = state[positions]
        return energy

"""What models with hidden regimes share: labels that can swap, and paths that have to be drawn."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import xarray as xr

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.diagnostics.relabel import orders_by_agreement, permute
from creditshocks.inference.protocol import Regimes
from creditshocks.inference.tempering import Chain
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.kernels.jumps.proposals import propose_path
from creditshocks.kernels.rules.hidden import PathLimits
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.rules.abilities import ChoosesSampler, JumpsBetweenModes, Proposal
from creditshocks.models.samplers import EngineSampler

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

# A jump tries every order of the labels, so it is offered for so many regimes at most.
_MOST_JUMPING = 5


class Relabelling(NamedTuple):
    """The positions to take, for one order of the regimes: along each of the posterior's dimensions, and in a state."""

    by_dim: dict[str, Indices]
    in_state: Indices


class Hidden(JumpsBetweenModes, ChoosesSampler):
    """Adds the permutations of the labels. Under the flat prior, every regime must keep enough rows to be proper."""

    sweeps_per_round, lowest_power = 4, 0.5

    @abstractmethod
    def permuted(self, order: Sequence[int]) -> Indices:
        """The positions to take in the rule's part of a state, when new regime k is old regime ``order[k]``."""

    @abstractmethod
    def draw_paths(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> Indices:
        """(chain, draw, time) regimes, given each draw and the data."""

    @abstractmethod
    def after_jump(
        self, part: Vector, shift: Matrix, old_path: Indices, new_path: Indices, rng: np.random.Generator
    ) -> tuple[Vector, float]:
        """The rule's part of a state after a jump between two paths, and between modes ``shift`` apart in coordinates.

        Also the log-ratio of the prior of that part and its path, over any proposal made here.
        """

    @property
    def can_jump(self) -> bool:
        return super().can_jump and len(self.regimes) <= _MOST_JUMPING

    def propose_jump(self, modes: ModeMap, part: Vector, path: Indices, rng: np.random.Generator) -> Proposal | None:
        moved = path.copy()
        origin, target, which, log_ratio = propose_path(modes, self.orders, moved, rng)
        if origin == target:
            return None
        order = self.orders[which]
        shift = modes.coordinate_mean[target, order] - modes.coordinate_mean[origin, order]
        part, prior_ratio = self.after_jump(part, shift, path, moved, rng)
        return Proposal(origin, target, order, log_ratio + prior_ratio, part, moved)

    def reordered(self, posterior: xr.Dataset, chosen: Indices) -> xr.Dataset:
        """Each draw under its own of :attr:`orders`, which ``chosen`` (chain, draw) gives."""
        return permute(posterior, chosen, [one.by_dim for one in self.permutations])

    @cached_property
    def path_limits(self) -> PathLimits:
        """Dates can move with the coefficients integrated out only if those are then drawn jointly and freely."""
        parameters = self.parameters
        small = parameters.size * parameters.width <= parameters.structure.joint_limit
        collapses = small and not parameters.coefs.has_ties and not parameters.structure.stable
        return PathLimits(parameters.fewest_rows, collapses)

    @cached_property
    def orders(self) -> Indices:
        """(order, regime): the permutations under which the posterior is the same."""
        return np.array(self.parameters.symmetries())

    @cached_property
    def permutations(self) -> list[Relabelling]:
        """One for each of :attr:`orders`."""
        found = []
        for order in self.orders:
            by_dim, in_state = self.parameters.permuted(order)
            found.append(Relabelling(by_dim, np.concatenate([in_state, self.parameters.length + self.permuted(order)])))
        return found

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
        """``weights`` and ``memory`` of a ``ReducedForm``, from one path of regimes for each draw."""
        weights = np.eye(self.parameters.regimes)[self.draw_paths(values, regimes, rng)]
        return weights, weights

    def sampler(self, engine: "VAREngine", options: GibbsOptions) -> EngineSampler:
        kind = PermutationSampler if options.permutes else HiddenSampler
        return kind.tempered(engine, options.temperatures)


class HiddenSampler(EngineSampler):
    """While tuning, it gives all draws the same labels before it compares them."""

    @property
    def rule(self) -> Hidden:
        return cast(Hidden, self.engine.rule)

    def in_common_order(self, seen: Array) -> Array:
        chains, draws, regimes, _ = seen.shape
        chances, orders = seen[..., self.mapper.places["chances"]].mT, self.rule.orders
        # The last draw has had the longest to settle, so it counts as the best, and the others are first matched to it.
        quality = np.tile(np.arange(draws, dtype=float), (chains, 1))
        chosen = orders_by_agreement(chances, quality, np.zeros((chains, draws, regimes)), orders)
        return np.take_along_axis(seen, orders[chosen][..., None], axis=2)


class PermutationSampler(HiddenSampler):
    """Ends each draw of the posterior with a random permutation of the labels (Fruehwirth-Schnatter 2001, JASA 96)."""

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        energy = super().sweep(state, power, rounds, chain, tuning)
        if power == 1.0:
            permutations = self.rule.permutations
            positions = permutations[int(chain.rng.random() * len(permutations))].in_state
            state[: len(positions)] = state[positions]
        return energy

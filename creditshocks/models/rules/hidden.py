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
from creditshocks.kernels.jumps.mode_map import RuleJumps
from creditshocks.kernels.records import Step
from creditshocks.kernels.rules.hidden import PathLimits
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.rules.abilities import ChoosesSampler, JumpsBetweenModes
from creditshocks.models.samplers import EngineSampler

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine

# A jump tries every order of the labels, so it is offered for so many regimes at most.
_MOST_JUMPING = 5
# A first path follows a feature that is averaged over one of these numbers of dates.
_SMOOTHING = (1, 4, 12)


class Relabelling(NamedTuple):
    """The positions to take, for one order of the regimes: along each of the posterior's dimensions, and in a state."""

    by_dim: dict[str, Indices]
    in_state: Indices


class Hidden(JumpsBetweenModes, ChoosesSampler):
    """Adds the permutations of the labels. Under the flat prior, every regime must keep enough rows to be proper."""

    sweeps_per_round, tries, lowest_power = 3, 4, 0.5
    # Whether sweeps and jumps leave its parameters as they are, because a panel's countries share them.
    is_held = False

    @abstractmethod
    def permuted(self, order: Sequence[int]) -> Indices:
        """The positions to take in the rule's part of a state, when new regime k is old regime ``order[k]``."""

    @abstractmethod
    def draw_paths(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> Indices:
        """(chain, draw, time) regimes, given each draw and the data."""

    @property
    def can_jump(self) -> bool:
        return super().can_jump and len(self.regimes) <= _MOST_JUMPING

    @cached_property
    def _positions_in_state(self) -> Indices:
        """(order, place), for each of :attr:`orders`."""
        return np.array([one.in_state for one in self.permutations])

    def in_any_order(self, settle: Step) -> RuleJumps:
        """:attr:`jumps` for a rule that has no coordinates."""
        positions, fewest_rows = self._positions_in_state, self.parameters.fewest_rows
        return RuleJumps(self.orders, positions, settle=settle, is_told_by_path=True, fewest_rows=fewest_rows)

    @property
    def contrasts(self) -> Matrix:
        """(regime - 1, regime): Helmert's orthonormal contrasts."""
        regimes = len(self.regimes)
        rows = (np.tri(regimes, k=-1) - np.diag(np.arange(regimes)))[1:]
        return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def in_common_order(self, states: Matrix, chances: Array) -> tuple[Matrix, Array]:
        # The last draw has had the longest to settle, so it counts as the best, and the others are first matched to it.
        quality, no_key = np.arange(len(states), dtype=float), np.zeros((len(states), len(self.regimes)))
        chosen = orders_by_agreement(chances[None], quality[None], no_key[None], self.orders)[0]
        positions, states = self._positions_in_state[chosen], states.copy()
        states[:, : positions.shape[1]] = np.take_along_axis(states, positions, axis=1)
        return states, np.take_along_axis(chances, self.orders[chosen][:, None], axis=2)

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

    @abstractmethod
    def log_chance(self, values: Values, path: Indices) -> float:
        """The log of the prior probability of a ``path`` of regimes, under one draw's (1, 1, ...) ``values``."""

    def first_path(self, quantile: float, rng: np.random.Generator) -> Indices:
        """Sort the dates by a random, smoothed feature of the data, and cut them into regimes of varying size."""
        regimes, observed = self.parameters.regimes, self.rows[:, self.parameters.width :]
        dates, size = observed.shape
        # Regimes may differ in their levels, in their loudness, in one series' loudness, or be a spell of time.
        features = (
            observed @ rng.standard_normal(size),
            observed**2 @ rng.standard_normal(size),
            np.gradient(observed[:, rng.integers(size)]) ** 2,
            np.abs(np.arange(dates) - dates * rng.random()),
        )
        feature, window = features[rng.integers(len(features))], np.ones(min(rng.choice(_SMOOTHING), dates))
        smoothed = np.convolve(feature, window, mode="same") / np.convolve(np.ones(dates), window, mode="same")
        rank = smoothed.argsort().argsort()
        shares = np.append(quantile, np.full(regimes - 1, (1 - quantile) / (regimes - 1)))
        fewest = self.parameters.fewest_rows
        ends = np.cumsum(fewest + shares * (len(rank) - regimes * fewest))[:-1].round()
        return rng.permutation(regimes)[np.searchsorted(ends, rank, side="right")]

    def draw_weights(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> tuple[Array, Array]:
        """``weights`` and ``memory`` of a ``ReducedForm``, from one path of regimes for each draw."""
        weights = np.eye(self.parameters.regimes)[self.draw_paths(values, regimes, rng)]
        return weights, weights

    def sampler(self, engine: "VAREngine", options: GibbsOptions) -> EngineSampler:
        kind = PermutationSampler if options.permutes else EngineSampler
        return kind.tempered(engine, options.temperatures)


class PermutationSampler(EngineSampler):
    """Ends each draw of the posterior with a random permutation of the labels (Fruehwirth-Schnatter 2001, JASA 96)."""

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        energy = super().sweep(state, power, rounds, chain, tuning)
        if power == 1.0:
            permutations = cast(Hidden, self.engine.rule).permutations
            positions = permutations[int(chain.rng.random() * len(permutations))].in_state
            state[: len(positions)] = state[positions]
        return energy

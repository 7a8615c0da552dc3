"""A set of regression coefficients with normal priors: its kernel layout, its PyMC variables and its labels."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.kernels.algebra.regression import Layout
from creditshocks.lazy import Tensor, pm, pt

# Up to this many coefficients, one joint draw costs little more than drawing equation by equation and mixes better.
JOINT_LIMIT = 150


class Scales(NamedTuple):
    """Learned scales in a state: ``local`` multiplies a shrunk element's variance, and the others are by group."""

    local: Array
    scale: Array
    shape: Array


class Shrinkage(ABC):
    """The part of a prior that learns a scale for each element and group. Its variables' names get a prefix."""

    # The kernel that updates them, in :mod:`creditshocks.kernels.system`.
    family: ClassVar[int] = 0

    @abstractmethod
    def scale_dims(self) -> dict[str, str]:
        """Each variable, and whether it runs over the "shrunk" elements or by "group"."""

    def shrinkage(self, of: str) -> "Shrinkage | None":
        return self if of == "coef" else None

    def hyper(self, of: "Coefficients") -> Matrix:
        """(number, group): what the kernel needs to know."""
        return np.zeros((0, 0))

    @abstractmethod
    def scale_variables(self, of: "Coefficients") -> Tensor:
        """Create the variables, and return ``local``."""

    @abstractmethod
    def first_scales(self, of: "Coefficients", rng: np.random.Generator) -> Scales:
        """A dispersed start."""

    @abstractmethod
    def read_scales(self, of: "Coefficients", scales: Scales) -> dict[str, Array]:
        """(draw, ...) variables."""

    @abstractmethod
    def write_scales(self, of: "Coefficients", values: Values) -> Scales:
        """The inverse of :meth:`read_scales`."""


class Coefficients:
    """The free cells of a (regime, equation, regressor) array.

    ``free`` marks them, and ``tied`` (equation, regressor) those that all regimes share. ``mean`` and ``base``
    (equation, regressor) give the normal priors. Under ``shrinkage``, each regressor belongs to the group that
    ``chains`` (regressor,) gives as (name of a chain, place in it), or to none. ``side_by_side`` makes the regimes one
    regression, on copies of the regressors.
    """

    def __init__(
        self,
        name: str,
        free: Array,
        tied: Array,
        mean: Matrix,
        base: Matrix,
        equations: Sequence[str],
        regressors: Sequence[str],
        shrinkage: Shrinkage | None,
        chains: Sequence[tuple[str, int] | None],
        proper: bool,
        side_by_side: bool = False,
    ) -> None:
        self.name, self.proper, self.shape, self.side_by_side = name, proper, free.shape, side_by_side
        regimes = len(free)
        tied = tied & free.all(axis=0) & (regimes > 1)
        # Owner `regimes` stands for all of them. Ties couple the regimes, so then each equation is kept together.
        cells = np.argwhere(np.concatenate([free & ~tied, tied[None]]))
        self.coupled = side_by_side or bool(tied.any() and (free & ~tied).any())
        if self.coupled:
            cells = cells[np.argsort(cells[:, 1], kind="stable")]
        self.owner, self.equation, self.regressor = cells.T
        self.size = len(cells)
        self.mean, self.base = mean[self.equation, self.regressor], base[self.equation, self.regressor]
        self.slot = np.full(free.shape, self.size)
        for p, (owner, j, i) in enumerate(cells):
            self.slot[slice(None) if owner == regimes else owner, j, i] = p

        prefixes = [f"[{k + 1}] " if regimes > 1 else "" for k in range(regimes)] + ["[all] "]
        self.labels = [f"{prefixes[owner]}{equations[j]} ~ {regressors[i]}" for owner, j, i in cells]
        keys = [(owner, *chain) if shrinkage and (chain := chains[i]) else None for owner, _, i in cells]
        self.keys = sorted({key for key in keys if key})
        self.shrunk = np.array([p for p, key in enumerate(keys) if key], dtype=np.int64)
        self.group = np.array([self.keys.index(key) for key in keys if key], dtype=np.int64)
        self.group_labels = [f"{prefixes[owner]}{chain} {place or ''}".strip() for owner, chain, place in self.keys]
        # ancestry[g, h] is 1 if link h is a factor of group g's scale.
        count = len(self.keys)
        related = [[a[:2] == b[:2] and b[2] <= a[2] for b in self.keys] for a in self.keys]
        self.ancestry = np.array(related, dtype=float).reshape(count, count)
        self.parent = np.where(self.ancestry.sum(axis=1) > 1, np.arange(count) - 1, -1)
        self.shrinkage = shrinkage if count else None
        # Of the deviations, locals, scales and shapes in a state.
        self.part_sizes = [self.size, self.size, count, count]
        labels = {"element": self.labels, "shrunk": [self.labels[p] for p in self.shrunk], "group": self.group_labels}
        self.coords = {f"{name}_{dim}": values for dim, values in labels.items() if values}
        self.scale_dims = self.shrinkage.scale_dims() if self.shrinkage else {}
        parts = ({"raw": "element"} if self.size else {}) | self.scale_dims
        self.dims: dict[str, tuple[str, ...]] = {f"{name}_{part}": (f"{name}_{dim}",) for part, dim in parts.items()}

    def layout(self, lagged: int = 0, joint_limit: int = JOINT_LIMIT) -> Layout:
        """For the kernels."""
        regimes, _, width = self.shape
        shared = self.owner == regimes
        cells = [
            self.equation,
            self.regressor,
            np.where(shared, 0, self.owner),
            np.where(shared, regimes, self.owner + 1),
        ]
        block = self.owner * (not self.coupled)
        if self.side_by_side:
            cells[1:] = [self.regressor + width * self.owner, 0 * self.owner, 0 * self.owner + 1]
        if self.size and np.bincount(block).max() > joint_limit:
            block = block * self.shape[1] + self.equation
        starts = np.flatnonzero(np.diff(block, prepend=-1))
        ends = np.cumsum(np.bincount(self.group, minlength=len(self.keys)))
        chain_ends = np.arange(len(self.keys)) + self.ancestry.sum(axis=0)
        groups = [ends - np.diff(ends, prepend=0), ends, self.parent, chain_ends]
        return Layout(
            cells=np.array(cells, dtype=np.int64),
            normal=np.array([self.mean, self.base], dtype=float),
            blocks=np.append(starts, self.size).astype(np.int64),
            largest=int(np.diff(starts, append=self.size).max(initial=0)),
            groups=np.array(groups, dtype=np.int64),
            members=self.shrunk[np.argsort(self.group, kind="stable")],
            hyper=self.shrinkage.hyper(self) if self.shrinkage else np.zeros((0, 0)),
            family=self.shrinkage.family if self.shrinkage else 0,
            lagged=lagged,
            stride=width,
            differenced=np.zeros(0, dtype=bool),
        )

    def start(self, rng: np.random.Generator) -> list[Vector]:
        """Dispersed parts of a state, whose VAR is stable."""
        scales = self._in_state(self.shrinkage.first_scales(self, rng) if self.shrinkage else None, ())
        deviation = np.clip(self.mean, -0.9, 0.9) - self.mean + 1e-4 * rng.standard_normal(self.size)
        return [deviation, *scales]

    def _in_state(self, scales: Scales | None, leading: tuple[int, ...]) -> list[Array]:
        local = np.ones((*leading, self.size))
        if scales is None:
            return [local, local[..., :0], local[..., :0]]
        local[..., self.shrunk] = scales.local
        return [local, scales.scale, scales.shape]

    def sd(self, local: Matrix) -> Matrix:
        """What turns raw values into deviations."""
        return np.sqrt(self.base * local) if self.proper else np.ones_like(local)

    def spread_out(self, values: Matrix) -> Array:
        """(draw, regime, equation, regressor) from (draw, coefficient), with zeros in the cells that are not free."""
        return np.hstack([values, np.zeros((len(values), 1))])[:, self.slot]

    def spread_tensor(self, values: Tensor) -> Tensor:
        """:meth:`spread_out` for one symbolic vector."""
        return pt.concatenate([values, np.zeros(1)])[self.slot.ravel()].reshape(self.shape)

    def variable(self, distribution: Callable[..., Tensor], part: str, *parameters: Any) -> Tensor:
        """One of ``dims``, in the current PyMC model."""
        return distribution(f"{self.name}_{part}", *parameters, dims=self.dims[f"{self.name}_{part}"])

    def variables(self) -> tuple[Tensor, Tensor]:
        """Create the random variables in the current PyMC model; return the raw coefficients and their scales."""
        if not self.size:
            return pt.zeros(0), pt.zeros(0)
        if not self.proper:
            return self.variable(pm.Flat, "raw"), pt.ones(self.size)
        variance = pt.as_tensor(self.base)
        if self.shrinkage:
            variance = variance[self.shrunk].set(self.base[self.shrunk] * self.shrinkage.scale_variables(self))
        return self.variable(pm.Normal, "raw"), pt.sqrt(variance)

    def read_scales(self, local: Matrix, scale: Matrix, shape: Matrix) -> dict[str, Array]:
        """The shrinkage variables from (draw, ...) parts of states."""
        values = self.shrinkage.read_scales(self, Scales(local[:, self.shrunk], scale, shape)) if self.shrinkage else {}
        return {f"{self.name}_{part}": values[part] for part in self.scale_dims}

    def write_scales(self, values: Values, draws: int) -> list[Matrix]:
        """The inverse of :meth:`read_scales`."""
        own = {part: values[f"{self.name}_{part}"] for part in self.scale_dims}
        return self._in_state(self.shrinkage.write_scales(self, own) if self.shrinkage else None, (draws,))

    def permuted(self, order: Sequence[int]) -> dict[str, Indices]:
        """For each dimension, the positions to take when new regime k is old regime ``order[k]``."""
        owners = np.append(order, len(order))
        elements = self.slot[np.append(order, 0)[self.owner], self.equation, self.regressor]
        rank = np.zeros(self.size, dtype=np.int64)
        rank[self.shrunk] = np.arange(len(self.shrunk))
        groups = np.array([self.keys.index((owners[key[0]], *key[1:])) for key in self.keys], dtype=np.int64)
        positions = {"element": elements, "shrunk": rank[elements[self.shrunk]], "group": groups}
        return {f"{self.name}_{dim}": own for dim, own in positions.items()}

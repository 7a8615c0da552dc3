"""A set of regression coefficients with normal priors: its kernel layout, its PyMC variables and its labels."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.kernels.algebra.regression import Groups, Layout, RegressionPlaces, Stability
from creditshocks.kernels.priors.no_shrinkage import keep_variances, no_density
from creditshocks.kernels.records import Step, end_to_end
from creditshocks.lazy import Tensor, pm, pt

if TYPE_CHECKING:
    from creditshocks.models.priors.shrinkage import ShrinkagePrior

# Up to this many coefficients, one joint draw costs little more than drawing equation by equation and mixes better.
JOINT_LIMIT = 150

NO_LIMIT_TO_STABLE = Stability(lagged=0, differenced=np.zeros(0, dtype=bool))


class Scales(NamedTuple):
    """What a shrinkage prior keeps in a chain's state. A prior that has no use for ``shape`` leaves it at zero."""

    # For each shrunk coefficient, the factor on its prior variance.
    local: Array
    # For each group.
    scale: Array
    shape: Array


class Group(NamedTuple):
    """Coefficients that are shrunk together: those of one regime at one place in a sequence, such as the second lag."""

    owner: int
    sequence: str
    place: int


class Coefficients:
    """The free cells of a (regime, equation, regressor) array.

    ``free`` marks them, and ``tied`` (equation, regressor) those that all regimes share. ``mean`` and ``base``
    (equation, regressor) give the normal priors. Under ``shrinkage``, each regressor belongs to the group that
    ``sequences`` (regressor,) gives as (name of a sequence, place in it), or to none. ``side_by_side`` makes the
    regimes one regression, on copies of the regressors. Their part of a chain's state begins at ``start``. A cell that
    the ``centre`` has too is shrunk towards that, and belongs to no group.

    Each coefficient has an ``owner``: its regime, or the number of regimes if it is tied and so belongs to all.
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
        shrinkage: "ShrinkagePrior | None",
        sequences: Sequence[tuple[str, int] | None],
        proper: bool,
        side_by_side: bool = False,
        start: int = 0,
        centre: "Coefficients | None" = None,
    ) -> None:
        self.name, self.proper, self.shape, self.side_by_side = name, proper, free.shape, side_by_side
        regimes = len(free)
        tied = tied & free.all(axis=0) & (regimes > 1)
        # Ties couple the regimes, so then each equation is kept together.
        cells = np.argwhere(np.concatenate([free & ~tied, tied[None]]))
        self.coupled = side_by_side or bool(tied.any() and (free & ~tied).any())
        if self.coupled:
            cells = cells[np.argsort(cells[:, 1], kind="stable")]
        self.owner, self.equation, self.regressor = cells.T
        self.size, self.has_ties = len(cells), bool(tied.any())
        self.mean, self.base = mean[self.equation, self.regressor], base[self.equation, self.regressor]
        self.slot = np.full(free.shape, self.size)
        for p, (owner, j, i) in enumerate(cells):
            self.slot[slice(None) if owner == regimes else owner, j, i] = p
        self.centre_element, self.centre_place = np.full(self.size, -1), slice(0, 0)
        if centre is not None:
            element = centre.slot[0, self.equation, self.regressor]
            self.centre_element = np.where(element < centre.size, element, -1)
            self.centre_place = centre.places.deviation

        prefixes = [f"[{k + 1}] " if regimes > 1 else "" for k in range(regimes)] + ["[all] "]
        self.labels = [f"{prefixes[owner]}{equations[j]} ~ {regressors[i]}" for owner, j, i in cells]
        groups = [
            Group(owner, *own) if shrinkage and element < 0 and (own := sequences[i]) else None
            for (owner, _, i), element in zip(cells, self.centre_element, strict=True)
        ]
        self.keys = sorted({group for group in groups if group})
        self.groups = len(self.keys)
        self.shrunk = np.array([p for p, group in enumerate(groups) if group], dtype=np.int64)
        self.group = np.array([self.keys.index(group) for group in groups if group], dtype=np.int64)
        self.group_labels = [f"{prefixes[owner]}{name} {place or ''}".strip() for owner, name, place in self.keys]
        # ancestry[g, h] is 1 if group h is g itself or comes before it in their sequence.
        related = [
            [g.owner == h.owner and g.sequence == h.sequence and h.place <= g.place for h in self.keys]
            for g in self.keys
        ]
        self.ancestry = np.array(related, dtype=float).reshape(self.groups, self.groups)
        self.parent = np.where(self.ancestry.sum(axis=1) > 1, np.arange(self.groups) - 1, -1)
        self.shrinkage = shrinkage if self.groups else None

        sizes = {"deviation": self.size, "local": self.size, "scale": self.groups, "shape": self.groups}
        self.places: RegressionPlaces = RegressionPlaces(**end_to_end(sizes, start))
        self.stop = start + sum(sizes.values())
        labels = {"element": self.labels, "shrunk": [self.labels[p] for p in self.shrunk], "group": self.group_labels}
        self.coords = {f"{name}_{dim}": values for dim, values in labels.items() if values}
        self.scale_dims = self.shrinkage.scale_dims() if self.shrinkage else {}
        parts = ({"raw": "element"} if self.size else {}) | self.scale_dims
        self.dims: dict[str, tuple[str, ...]] = {f"{name}_{part}": (f"{name}_{dim}",) for part, dim in parts.items()}

    def layout(self, stability: Stability = NO_LIMIT_TO_STABLE, joint_limit: int = JOINT_LIMIT) -> Layout:
        """For the kernels."""
        regimes, equations, width = self.shape
        is_tied = self.owner == regimes
        regime = np.where(is_tied, 0, self.owner)
        if self.side_by_side:
            regressor = self.regressor + width * self.owner
            first_regime, stop_regime = np.zeros_like(regime), np.ones_like(regime)
        else:
            regressor = self.regressor
            first_regime, stop_regime = regime, np.where(is_tied, regimes, self.owner + 1)

        # A regime's coefficients are drawn together, or all if the regimes are coupled. Too many go by equation.
        block = np.zeros_like(self.owner) if self.coupled else self.owner
        if self.size and np.bincount(block).max() > joint_limit:
            block = block * equations + self.equation
        starts = np.flatnonzero(np.diff(block, prepend=-1))

        density = self.shrinkage.density_step(self) if self.shrinkage else None
        return Layout(
            equation=_indices(self.equation),
            regressor=_indices(regressor),
            first_regime=_indices(first_regime),
            stop_regime=_indices(stop_regime),
            fixed_mean=np.array(self.mean, dtype=float),
            base=np.array(self.base, dtype=float),
            centre_element=_indices(self.centre_element),
            centre=self.centre_place,
            typical=slice(0, 0),
            blocks=_indices(np.append(starts, self.size)),
            largest_block=int(np.diff(starts, append=self.size).max(initial=0)),
            correlation=0.0,
            var_width=width,
            stability=stability,
            groups=self._groups_for_kernels(),
            places=self.places,
            update_shrinkage=self._update_step(),
            log_density_of_local=density or Step(no_density),
            has_density_of_local=density is not None,
        )

    def _groups_for_kernels(self) -> Groups:
        counts = np.bincount(self.group, minlength=self.groups)
        return Groups(
            members=self.shrunk[np.argsort(self.group, kind="stable")],
            start=_indices(np.cumsum(counts) - counts),
            stop=_indices(np.cumsum(counts)),
            previous=_indices(self.parent),
            sequence_stop=_indices(np.arange(self.groups) + self.ancestry.sum(axis=0)),
        )

    def _update_step(self) -> Step:
        if self.shrinkage is None:
            return Step(keep_variances)
        step = self.shrinkage.update_step(self)
        if not isinstance(step, Step):
            raise TypeError(
                f"{type(self.shrinkage).__name__}.update_step must return a `Step` of that prior's own kernel, not "
                f"{step!r}. No other prior's kernel stands in for it."
            )
        return step

    def start(self, rng: np.random.Generator) -> Vector:
        """A dispersed part of a state, whose VAR is stable."""
        scales = self._in_state(self.shrinkage.first_scales(self, rng) if self.shrinkage else None, ())
        deviation = np.clip(self.mean, -0.9, 0.9) - self.mean + 1e-4 * rng.standard_normal(self.size)
        return np.concatenate([deviation, *scales])

    def _in_state(self, scales: Scales | None, leading: tuple[int, ...]) -> Scales:
        """With a local variance for every coefficient, which is one for those that are not shrunk."""
        local = np.ones((*leading, self.size))
        if scales is None:
            return Scales(local, np.zeros((*leading, 0)), np.zeros((*leading, 0)))
        local[..., self.shrunk] = scales.local
        return scales._replace(local=local)

    def sd(self, local: Matrix) -> Matrix:
        """What turns raw values into deviations."""
        return np.sqrt(self.base * local) if self.proper else np.ones_like(local)

    def spread_out(self, values: Matrix) -> Array:
        """(draw, regime, equation, regressor) from (draw, coefficient), with zeros in the cells that are not free."""
        return np.hstack([values, np.zeros((len(values), 1))])[:, self.slot]

    def gathered(self, by_cell: Array) -> Matrix:
        """The inverse of :meth:`spread_out`, if no coefficient is tied."""
        return np.asarray(by_cell[:, self.owner, self.equation, self.regressor])

    def spread_tensor(self, values: Tensor) -> Tensor:
        """:meth:`spread_out` for one symbolic vector."""
        return pt.concatenate([values, np.zeros(1)])[self.slot.ravel()].reshape(self.shape)

    def variable(self, distribution: Callable[..., Tensor], part: str, *parameters: object) -> Tensor:
        """Create one of the prior's variables in the current PyMC model, with its full name and its dimension."""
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

    def read_scales(self, states: Matrix) -> dict[str, Array]:
        """The shrinkage prior's (draw, ...) variables."""
        if self.shrinkage is None:
            return {}
        places = self.places
        scales = Scales(states[:, places.local][:, self.shrunk], states[:, places.scale], states[:, places.shape])
        values = self.shrinkage.read_scales(self, scales)
        return {f"{self.name}_{part}": values[part] for part in self.scale_dims}

    def write_scales(self, values: Values, draws: int) -> Scales:
        """The inverse of :meth:`read_scales`, with a local variance for every coefficient."""
        own = {part: values[f"{self.name}_{part}"] for part in self.scale_dims}
        return self._in_state(self.shrinkage.write_scales(self, own) if self.shrinkage else None, (draws,))

    def permuted(self, order: Sequence[int]) -> tuple[dict[str, Indices], Indices]:
        """The positions to take along each dimension, and in a state, when new regime k is old regime ``order[k]``."""
        owners = np.append(order, len(order))
        elements = self.slot[np.append(order, 0)[self.owner], self.equation, self.regressor]
        rank = np.zeros(self.size, dtype=np.int64)
        rank[self.shrunk] = np.arange(len(self.shrunk))
        groups = _indices([self.keys.index(key._replace(owner=owners[key.owner])) for key in self.keys])
        positions = {"element": elements, "shrunk": rank[elements[self.shrunk]], "group": groups}
        places = self.places
        in_state = [
            places.deviation.start + elements,
            places.local.start + elements,
            places.scale.start + groups,
            places.shape.start + groups,
        ]
        return {f"{self.name}_{dim}": own for dim, own in positions.items()}, np.concatenate(in_state)


def _indices(values: Array | Sequence[int]) -> Indices:
    """In the one form that the kernels are compiled for."""
    return np.array(values, dtype=np.int64, order="C")

"""A volatility on one model's sample, as a block."""

import math
from typing import Any

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.errors import DataError, SpecificationError
from creditshocks.kernels.algebra.layers import Weighting
from creditshocks.kernels.volatility.scales import GIVEN
from creditshocks.kernels.volatility.sweeps import sweep_by_shock, sweep_one_scale
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.block import Block
from creditshocks.models.named import invert_lower
from creditshocks.models.rules.base import Rule
from creditshocks.models.volatility.base import Variable, Volatility
from creditshocks.structural.identification.heteroskedastic import common_labels
from creditshocks.structural.volatility import FutureVolatility

ROTATION, RAW_ROTATION = "rotation", "rotation_raw"


class Scale(Block):
    """Scales are (..., time, layer): one layer, or one for each shock.

    Shocks with scales of their own have the impact chol(covariance) @ ``rotation``. The rotation is uniform a priori,
    as the orthogonal factor of a matrix of standard normals, and each covariance has its own.
    """

    def __init__(self, model: Volatility, rule: Rule) -> None:
        if model.only_for and rule.label not in model.only_for:
            raise SpecificationError(
                f"`volatility={type(model).__name__}` is for {' and '.join(model.only_for)}, not {rule.label}. Use "
                "`Common`, `StudentT` or `Episode`, which every model takes."
            )
        sample, parameters, held = rule.sample, rule.parameters, dict(model.state)
        self.model, self.sample, self.parameters, self.varies = model, sample, parameters, bool(held)
        self.process, self.layers = model.process(sample), len(sample.series) if model.by_shock else 1
        self.coords, self.prior_dims = dict(model.coords(sample)), dict(model.raw)
        if model.by_shock:
            own = (*[dims.REGIME] * (parameters.pools > 1), dims.EQUATION, dims.SHOCK)
            held |= dict.fromkeys((ROTATION, RAW_ROTATION), Variable(own, low=-np.inf))
            self.coords, self.prior_dims = (
                self.coords | {dims.SHOCK: list(sample.series)},
                self.prior_dims | {RAW_ROTATION: own},
            )
        self.held, self.dims = held, {name: own.dims for name, own in held.items() if name != RAW_ROTATION}
        sizes = {dims.TIME: len(sample.index), dims.REGIME: parameters.regimes, dims.EQUATION: parameters.size}
        sizes |= {dim: len(labels) for dim, labels in self.coords.items()}
        self.shapes = {name: tuple(sizes[dim] for dim in own.dims) for name, own in held.items()}
        self.edges = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        self.length = self.edges[-1]

    @property
    def latent(self) -> list[str]:
        """The variables that are many, and mean little one by one."""
        return [name for name, own in {**self.dims, **self.prior_dims}.items() if {dims.TIME, dims.EQUATION} & set(own)]

    def variables(self) -> dict[str, Tensor]:
        named = self.model.variables(self)
        if self.model.by_shock:
            # PyMC starts at zero, which has no orthogonal factor.
            raw = pm.Normal(RAW_ROTATION, dims=self.dims[ROTATION]) + 1e-12 * np.eye(self.layers)
            each = [raw[k] for k in range(self.parameters.pools)] if raw.ndim == 3 else [raw]
            turned = [one @ invert_lower(pt.linalg.cholesky(one.T @ one), self.layers).T for one in each]
            value = pt.stack(turned) if raw.ndim == 3 else turned[0]
            named[ROTATION] = pm.Deterministic(ROTATION, value, dims=self.dims[ROTATION])
        return named

    def by_layer(self, scales: Any, axes: int) -> Any:
        """With the shocks' axis, which comes before the last ``axes``, moved to the end."""
        if not self.model.by_shock:
            return scales[..., None]
        order = list(range(scales.ndim))
        return scales.transpose([*order[: -axes - 1], *order[len(order) - axes :], order[-axes - 1]])

    def scale(self, values: Values) -> Any:
        return self.by_layer(self.model.scale(values, self), 1)

    def typical(self, values: Values) -> Array:
        """(..., layer)."""
        return np.asarray(self.by_layer(self.model.typical(values, self), 0))

    def simulate(self, values: Values, dates: Indices, rng: np.random.Generator) -> Array:
        """(..., run, step, layer)."""
        return np.asarray(self.by_layer(self.model.simulate(values, self, dates, rng), 2))

    def future(self, values: Values, dates: Indices, rng: np.random.Generator) -> FutureVolatility:
        return self.model.future(values, self, dates, rng)

    def impact(self, values: Values, covariance: Array) -> Array:
        """(chain, draw, regime, equation, shock) at a scale of one."""
        root = np.linalg.cholesky(covariance)
        return root @ values[ROTATION].reshape(*root.shape[:2], -1, *root.shape[3:]) if self.model.by_shock else root

    def aligned(self, values: Values, covariance: Array) -> dict[str, Array]:
        """The variables that change when all draws give their shocks the same order and signs."""
        impact = self.impact(values, covariance)[:, :, : self.parameters.pools]
        order, signs = common_labels(impact * self.typical(values)[:, :, None, None])
        moved = {}
        for name, own in {**self.dims, **self.prior_dims}.items():
            if dims.SHOCK in own and name in values:
                positions = order.reshape(*order.shape[:2], *(-1 if dim == dims.SHOCK else 1 for dim in own))
                moved[name] = np.take_along_axis(values[name], positions, 2 + own.index(dims.SHOCK))
        moved[ROTATION] *= signs.reshape(*moved[ROTATION].shape[:-2], 1, -1)
        if RAW_ROTATION in moved:
            moved[RAW_ROTATION] = moved[ROTATION] @ values[ROTATION].mT @ values[RAW_ROTATION]
        return moved

    # A chain's state

    def views(self, parts: Array) -> dict[str, Array]:
        """Of the variables in (..., length)."""
        spans = zip(self.shapes.items(), self.edges, self.edges[1:], strict=False)
        return {
            name: parts[..., first:last].reshape((*parts.shape[:-1], *shape)) for (name, shape), first, last in spans
        }

    def start(self, rng: np.random.Generator) -> Vector:
        part = np.repeat([float(own.start) for own in self.held.values()], np.diff(self.edges))
        if self.model.by_shock:
            values = self.views(part)
            values[RAW_ROTATION][...] = rng.standard_normal(self.shapes[ROTATION])
            values[ROTATION][...] = _orthogonal(values[RAW_ROTATION])
        return part

    def read(self, parts: Matrix) -> dict[str, Array]:
        values = self.views(parts)
        return values | self.model.to_raw(values)

    def write(self, values: Values, draws: int) -> Matrix:
        values = {**values, **self.model.from_raw(values)}
        if self.model.by_shock:
            values[ROTATION] = _orthogonal(values[RAW_ROTATION])
        return np.hstack([np.zeros((draws, 0)), *(values[name].reshape(draws, -1) for name in self.held)])

    def _strays(self, values: Values) -> list[str]:
        held = {name: self.held[name] for name in self.dims}
        strays = [
            name for name, own in held.items() if not own.low < values[name].min() <= values[name].max() < own.high
        ]
        turned = not self.model.by_shock or np.allclose(
            values[ROTATION] @ values[ROTATION].mT, np.eye(self.layers), atol=1e-5
        )
        return strays + [ROTATION] * (not turned)

    def check(self, values: Values) -> None:
        for name in self._strays(values):
            raise ValueError(f"a draw of {name!r} is none that the model allows")

    def accepts(self, parts: Matrix) -> bool:
        return not self._strays(self.views(parts))

    # Sampling

    def refuse_still_series(self) -> None:
        """The usual cause of a breakdown. No count of repeats tells beforehand whether the chains will find it."""
        repeats = (np.diff(self.sample.values, axis=0) == 0).sum(axis=0)
        if repeats.max() > self.parameters.width:
            raise DataError(
                f"{self.sample.series[repeats.argmax()]!r} does not change at all on {repeats.max()} dates, so the "
                "volatility there fell to zero. Use a series that keeps moving, such as a market rate for a policy "
                f"rate, or a `volatility` with fewer scales, such as {'`Common` or ' * self.model.by_shock}`Episode`."
            )

    def weighting(self, part: Vector) -> Weighting:
        """Sweeps keep it up to date."""
        values, size = self.views(part), self.parameters.size
        rotation = values.get(ROTATION, part[:0]).reshape(-1, size, size)
        return Weighting(np.array(1 / self.scale(values), order="C"), rotation)

    def swapped(self, part: Vector, dates: Indices, rng: np.random.Generator) -> tuple[Vector, float] | None:
        """``part`` after one of ``dates`` has traded a large scale with the next, and that proposal's log-ratio."""
        if not (len(dates) and self.model.exchangeable):
            return None
        values = self.views(trial := part.copy())[self.model.exchangeable].reshape(self.layers, -1)

        def unlike() -> Indices:
            return np.argwhere(np.abs(values[:, dates] - values[:, dates + 1]) >= 1)

        if not len(pairs := unlike()):
            return None
        layer, place = pairs[int(rng.random() * len(pairs))]
        pair = values[layer, dates[place] : dates[place] + 2]
        pair[:] = pair[::-1].copy()
        return trial, math.log(len(pairs) / len(unlike()))

    def sweep(
        self,
        rows: Matrix,
        path: Indices,
        state: Vector,
        part: Vector,
        weighting: Weighting,
        power: float,
        sweeps: int,
        rng: np.random.Generator,
    ) -> float:
        """Update the VARs in ``state``, and ``part``, given the regimes. Returns the log-likelihood."""
        system, shocks = self.parameters.system, np.empty((len(rows), self.parameters.size))
        own = part[: self.edges[len(self.model.state)]]
        data = self.process, rows, path, state, own, weighting, shocks, power

        def run(sweeps: int) -> float:
            if not self.model.by_shock:
                return sweep_one_scale(system, *data, sweeps, rng)
            raw = part[self.edges[-2] :].reshape(weighting.rotation.shape)
            return sweep_by_shock(system, self.parameters.layered, raw, *data, sweeps, rng)

        if self.process.kind != GIVEN:
            return run(sweeps)
        for _ in range(sweeps):
            run(1)
            self.model.update(self.views(part), self, shocks, power, rng)
            weighting.weights[...] = self.weighting(part).weights
        return run(1)


def _orthogonal(raw: Array) -> Array:
    basis, triangle = np.linalg.qr(raw)
    return np.asarray(basis * np.where(np.einsum("...ii->...i", triangle) < 0, -1, 1)[..., None, :])

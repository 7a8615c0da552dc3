"""A volatility on one model's sample, as a block."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.errors import DataError, SpecificationError
from creditshocks.kernels.records import end_to_end
from creditshocks.kernels.volatility.scales import VOLATILITY_HELD, VolatilityState, keep_scales
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.block import Block, Weighting
from creditshocks.models.named import ArrayOrTensor, invert_lower
from creditshocks.models.rules.base import Rule
from creditshocks.models.volatility.base import SLOPE, Variable, Volatility
from creditshocks.structural.identification.heteroskedastic import common_labels
from creditshocks.structural.volatility import FutureVolatility, scale_given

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
                "`Stochastic`, `Common`, `StudentT` or `Episode`, which every model takes."
            )
        sample, parameters, held = rule.sample, rule.parameters, dict(model.state)
        if SLOPE in held and not sample.volatility_covariates.names:
            raise SpecificationError(
                f"The volatility of a {rule.label} takes no `covariates`. Leave them out, or fit one economy alone."
            )
        self.model, self.sample, self.parameters, self.varies = model, sample, parameters, bool(held)
        self.process, self.layers = model.process(sample), len(sample.series) if model.by_shock else 1
        self.coords, self.prior_dims = dict(model.coords(sample)), dict(model.raw)
        if model.by_shock:
            own = (dims.REGIME, dims.EQUATION, dims.SHOCK) if parameters.pools > 1 else (dims.EQUATION, dims.SHOCK)
            held |= dict.fromkeys((ROTATION, RAW_ROTATION), Variable(own, low=-np.inf))
            self.coords = self.coords | {dims.SHOCK: list(sample.series)}
            self.prior_dims = self.prior_dims | {RAW_ROTATION: own}
        self.held, self.dims = held, {name: own.dims for name, own in held.items() if name != RAW_ROTATION}
        sizes = {dims.TIME: len(sample.index), dims.REGIME: parameters.regimes, dims.EQUATION: parameters.size}
        sizes |= {dim: len(labels) for dim, labels in self.coords.items()}
        self.shapes = {name: tuple(sizes[dim] for dim in own.dims) for name, own in held.items()}
        self.sizes = {name: math.prod(shape) for name, shape in self.shapes.items()}
        self.places, self.length = end_to_end(self.sizes), sum(self.sizes.values())
        # The volatility's own variables come first, and any rotation after them.
        self._own_length = sum(self.sizes[name] for name in model.state)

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

    def by_layer(self, scales: ArrayOrTensor, axes: int) -> ArrayOrTensor:
        """With the shocks' axis, which comes before the last ``axes``, moved to the end."""
        if not self.model.by_shock:
            return scales[..., None]
        order = list(range(scales.ndim))
        return scales.transpose([*order[: -axes - 1], *order[len(order) - axes :], order[-axes - 1]])

    def scale(self, values: Values, history: Tensor | None = None) -> ArrayOrTensor:
        """Any covariates come from the sample's values, or else from a PyTensor ``history``."""
        own = self.by_layer(self.model.scale(values, self), 1)
        return own * self.explained(values, history) if SLOPE in self.held else own

    def slopes(self, values: Values) -> ArrayOrTensor:
        """(..., layer, covariate)."""
        if SLOPE not in self.held:
            return np.zeros((self.layers, 0))
        return values[SLOPE] if self.model.by_shock else values[SLOPE][..., None, :]

    def explained(self, values: Values, history: Tensor | None = None) -> ArrayOrTensor:
        """The factor of :meth:`scale` that the covariates give."""
        return scale_given(
            self.slopes(values), self._damped if history is None else self.sample.damped_covariates(history)
        )

    @cached_property
    def _damped(self) -> Matrix:
        return np.asarray(self.sample.damped_covariates())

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
        leading = parts.shape[:-1]
        return {name: parts[..., place].reshape((*leading, *self.shapes[name])) for name, place in self.places.items()}

    def start(self, rng: np.random.Generator) -> Vector:
        part = np.repeat(
            [float(own.start) for own in self.held.values()], np.array(list(self.sizes.values()), dtype=int)
        )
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
        """The variables with a draw that the model does not allow."""
        strays = []
        for name in self.dims:
            if not self.held[name].low < values[name].min() <= values[name].max() < self.held[name].high:
                strays.append(name)
        if self.model.by_shock and not np.allclose(
            values[ROTATION] @ values[ROTATION].mT, np.eye(self.layers), atol=1e-5
        ):
            strays.append(ROTATION)
        return strays

    def check(self, values: Values) -> None:
        if strays := self._strays(values):
            raise ValueError(f"a draw of {strays[0]!r} is none that the model allows")

    def accepts(self, parts: Matrix) -> bool:
        return not self._strays(self.views(parts))

    def carried(self, earlier: Self, parts: Matrix, rows: Indices) -> Matrix:
        values = earlier.views(parts)
        for name, own in self.held.items():
            if dims.TIME in own.dims:
                values[name] = values[name].take(rows, axis=1 + own.dims.index(dims.TIME))
        return np.hstack([parts[:, :0], *(own.reshape(len(parts), -1) for own in values.values())])

    # Sampling

    def refuse_still_series(self) -> None:
        """The usual cause of a breakdown. No count of repeats tells beforehand whether the chains will find it."""
        repeats = (np.diff(self.sample.values, axis=0) == 0).sum(axis=0)
        if repeats.max() > self.parameters.width:
            fewer = "`Common` or `Episode`" if self.model.by_shock else "`Episode`"
            raise DataError(
                f"{self.sample.series[repeats.argmax()]!r} does not change at all on {repeats.max()} dates, so the "
                "volatility there fell to zero. Use a series that keeps moving, such as a market rate for a policy "
                f"rate, or a `volatility` with fewer scales, such as {fewer}."
            )

    @cached_property
    def no_weighting(self) -> Weighting:
        return Weighting(np.ones((len(self.sample.index), 1)), np.zeros((0, 0, 0)))

    def weighting(self, part: Vector) -> Weighting:
        """Sweeps keep it up to date. Its rotation is a view of ``part``."""
        if not self.varies:
            return self.no_weighting
        values, size = self.views(part), self.parameters.size
        rotation = values.get(ROTATION, part[:0]).reshape(-1, size, size)
        return Weighting(np.array(1 / self.scale(values), order="C"), rotation)

    def swapped(self, part: Vector, dates: Indices, rng: np.random.Generator) -> tuple[Vector, float] | None:
        """``part`` after one of ``dates`` has traded a large scale with the next, and that proposal's log-ratio."""
        if not (len(dates) and self.model.exchangeable):
            return None
        trial = part.copy()
        values = self.views(trial)[self.model.exchangeable].reshape(self.layers, -1)

        def unlike() -> Indices:
            return np.argwhere(np.abs(values[:, dates] - values[:, dates + 1]) >= 1)

        if not len(pairs := unlike()):
            return None
        layer, place = pairs[int(rng.random() * len(pairs))]
        pair = values[layer, dates[place] : dates[place] + 2]
        pair[:] = pair[::-1].copy()
        return trial, math.log(len(pairs) / len(unlike()))

    def for_kernels(self, part: Vector, weighting: Weighting) -> VolatilityState:
        """Views of ``part``, through which a sweep updates it."""
        if not self.varies:
            return VOLATILITY_HELD
        raw = part[self.places[RAW_ROTATION]] if self.model.by_shock else part[:0]
        shocks = np.empty((len(weighting.weights), self.parameters.size))
        return VolatilityState(True, part[: self._own_length], raw.reshape(weighting.rotation.shape), shocks)

    @property
    def is_updated_in_python(self) -> bool:
        return self.varies and self.process.update.kernel is keep_scales

    def on_real_line(self, parts: Matrix) -> Matrix:
        """Each number by its logit between its bounds, or by the log of its distance from its only one."""
        values = self.views(parts)
        for name, own in self.held.items():
            if np.isfinite(own.low):
                room = own.high - values[name] if np.isfinite(own.high) else 1.0
                values[name] = np.log((values[name] - own.low) / room)
        return np.hstack([parts[:, :0], *(own.reshape(len(parts), -1) for own in values.values())])


def _orthogonal(raw: Array) -> Array:
    basis, triangle = np.linalg.qr(raw)
    return np.asarray(basis * np.where(np.einsum("...ii->...i", triangle) < 0, -1, 1)[..., None, :])

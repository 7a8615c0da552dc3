"""Country draws, stacked and solved a few at a time. No array ever holds every draw's solved system."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.data.arguments import position, whole_number
from creditshocks.structural.global_var.world import Block, World
from creditshocks.structural.responses import responses
from creditshocks.structural.results import SERIES_UNITS, labelled, unit_attrs
from creditshocks.structural.schemes import lower_factor

MAX_GB = 1.0

# Numbers in the largest working array of a chunk.
_WORKSPACE = 1_000_000


def is_full(covariance: str) -> bool:
    return bool(position(covariance, ("block", "full"), "covariance"))


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some draws of G x[t] = H[1] x[t-1] + ... + H[p] x[t-p] + C d[t] + e[t]. Every array starts with (draw,).

    ``at`` is their place among all the draws in use, and ``index`` their place in the flat ``values``.
    """

    world: World
    values: Mapping[str, Array]
    index: Indices
    at: slice

    def __getitem__(self, name: str) -> Array:
        return self.values[name][self.index]

    def __len__(self) -> int:
        return len(self.index)

    def spread(self, own: Array | None, foreign: Array | None, rows: Any = slice(None)) -> Array:
        """(draw, row, series) scaled coefficients from (draw, row, variable) ones on own and foreign variables."""
        pairs = zip((own, foreign), self.world.spreaders, strict=True)
        first, *others = (
            np.take(coefs, self.world.variable_of, -1) * weights[rows] for coefs, weights in pairs if coefs is not None
        )
        return np.add(first, others[0], out=first) if others else first

    @cached_property
    def stacked(self) -> tuple[Array, Array]:
        """G and [H[1] ... H[p]], for series divided by ``world.scale``."""
        own, foreign, size = self["domestic_coefs"], self["foreign_coefs"], len(self.world.series)
        now = self.spread(None, -foreign[:, 0])
        now.reshape(len(self), -1)[:, :: size + 1] += 1.0
        lagged = [
            self.spread(
                own[:, lag] if lag < own.shape[1] else None, foreign[:, lag + 1] if lag + 1 < foreign.shape[1] else None
            )
            for lag in range(self.world.lags)
        ]
        return now, lagged[0] if len(lagged) == 1 else np.concatenate(lagged, axis=-1)

    def on_impact(self, errors: Array) -> Array:
        """G^-1 times (draw, equation, column) errors: what they do to the series within the period."""
        scale = self.world.scale[:, None]
        return scale * np.linalg.solve(self.stacked[0], errors / scale)

    def solve(self, errors: Array) -> tuple[Array, Array]:
        """The solved lag coefficients (draw, equation, lag x series), and :meth:`on_impact` of ``errors``."""
        (now, lagged), scale = self.stacked, self.world.scale[:, None]
        errors = np.broadcast_to(errors / scale, (len(self), *errors.shape[-2:]))
        both, width = np.linalg.solve(now, np.concatenate([lagged, errors], axis=-1)), lagged.shape[-1]
        return both[..., :width] * (scale / np.tile(scale.T, self.world.lags)), both[..., width:] * scale

    def responses(self, errors: Array, horizon: int) -> Array:
        """(draw, horizon, series, column): the responses to a few columns of errors."""
        if horizon > 2:
            return responses(*self.solve(errors), horizon)
        # A few more factorisations of G cost less than solving for every lag coefficient.
        (now, lagged), scale = self.stacked, self.world.scale[:, None]
        paths = [np.linalg.solve(now, errors / scale)]
        for _ in range(horizon):
            past = np.concatenate(paths[::-1][: self.world.lags], axis=-2)
            paths.append(np.linalg.solve(now, lagged[..., : past.shape[-2]] @ past))
        return np.stack(paths, axis=1) * scale

    def multipliers(self, sums: Array, horizon: int, errors: Array) -> Array:
        """(draw, horizon, row, column): the responses of a few weighted ``sums`` (row, series) to many errors."""
        size = len(self.world.series)
        lag_coefs, impact = self.solve(errors)
        # Moving-average coefficients obey the same recursion from the right, which can follow single rows.
        mirrored = lag_coefs.reshape(len(self), size, -1, size).swapaxes(1, 3).reshape(lag_coefs.shape)
        paths = transposed(responses(mirrored, transposed(sums), horizon))
        return (paths.reshape(len(self), -1, size) @ impact).reshape(*paths.shape[:3], -1)

    @cached_property
    def _coefficients(self) -> dict[str, Matrix]:
        return {name: self[name].reshape(len(self), -1) for name in self.world.shapes}

    def coefs(self, block: Block) -> Array:
        """(draw, equation, regressor) of one country."""
        coefs = np.empty((len(self), len(block.variables) * block.sample.regressors.shape[1]))
        for name, (here, there) in self.world.cells[block.name].items():
            coefs[:, here] = self._coefficients[name][:, there]
        return coefs.reshape(len(self), len(block.variables), -1)

    def covariance(self, block: Block) -> Array:
        """(draw, equation, equation) of one country."""
        rows = self.world.rows[block.name]
        return self.values["covariance"][self.index, rows][..., self.world.variable_of[rows]]

    def factor(self, block: Block) -> Array:
        return lower_factor(self.covariance(block))

    @cached_property
    def imputed(self) -> Matrix:
        return self["imputed"] if len(self.world.gaps) else np.zeros((len(self), 0))

    def own_residuals(self, block: Block) -> Array:
        """(draw, time, equation) of one country."""
        return block.residuals(self.coefs(block), self.imputed[:, self.world.gap_rows[block.name]])

    @cached_property
    def residuals(self) -> Array:
        """(draw, time, equation)."""
        return np.concatenate([self.own_residuals(block) for block in self.world.blocks], axis=-1)

    @cached_property
    def data(self) -> Array:
        """(draw, presample + time, series), with each draw's imputed values."""
        data = np.tile(self.world.sample.values, (len(self), 1, 1))
        data[:, self.world.gaps[:, 0], self.world.gaps[:, 1]] = self.imputed
        return data

    def drift(self, values: Matrix) -> Array:
        """(draw, time, equation): C d[t], from the terms' ``values`` (time, element of ``exog_coefs``)."""
        drift = np.zeros((len(self), len(values), len(self.world.series)))
        equations, starts = np.unique(self.world.term_equations, return_index=True)
        if len(equations):
            drift[..., equations] = np.add.reduceat(self["exog_coefs"][:, None] * values, starts, axis=-1)
        return drift

    @cached_property
    def directions(self) -> Array:
        """(draw, equation, time): each country's whitened residuals, made exactly orthonormal within the country.

        Their cross-products are the correlations between countries, whatever the order and units of the series.
        Each draw weights the dates by its own Bayesian bootstrap. Taking the correlations as known would cancel the
        uncertainty of the coefficients on current foreign variables, and leave bands far too narrow.
        """
        dates = self.residuals.shape[1]
        weights = np.sqrt([np.random.default_rng(draw).standard_exponential((1, dates)) for draw in self.index])
        directions = np.empty(transposed(self.residuals).shape)
        for block, rows in zip(self.world.blocks, self.world.rows.values(), strict=True):
            white = np.linalg.inv(self.factor(block)) @ transposed(self.residuals[..., rows]) * weights
            values, vectors = np.linalg.eigh(white @ transposed(white))
            directions[:, rows] = (vectors / np.sqrt(values)[:, None]) @ transposed(vectors) @ white
        return directions

    def coloured(self, white: Array) -> Array:
        """Each country's Cholesky factor times its rows of ``white`` (draw, equation, column)."""
        pairs = zip(self.world.blocks, self.world.rows.values(), strict=True)
        return np.concatenate([self.factor(block) @ white[..., rows, :] for block, rows in pairs], axis=-2)

    def root(self, full: bool) -> Array:
        """(draw, equation, column), whose outer product is the errors' covariance."""
        return self._full_root if full else self.coloured(np.eye(len(self.world.series)))

    @cached_property
    def _full_root(self) -> Array:
        return self.coloured(self.directions)

    def errors(self, block: Block, columns: Array, full: bool) -> Array:
        """(draw, equation, column): the errors that go with ``columns`` of one country's own."""
        rows = self.world.rows[block.name]
        if full:
            white = np.linalg.solve(self.factor(block), columns)
            errors = self._full_root @ (transposed(self.directions[:, rows]) @ white)
        else:
            errors = np.zeros((len(self), len(self.world.series), columns.shape[-1]))
        errors[:, rows] = columns
        return errors


@dataclass(frozen=True, eq=False)
class Draws:
    """The draws in use. ``index`` (chain, draw) places them in ``values``, whose chains lie end to end.

    ``length`` is that of the fit's chains. ``report`` says what was left out.
    """

    world: World
    values: Mapping[str, Array]
    index: Indices
    length: int
    report: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, world: World, values: Mapping[str, Array]) -> "Draws":
        """From (chain, draw, ...) values, which are not copied."""
        chains, length = values["covariance"].shape[:2]
        flat = {name: value.reshape(chains * length, *value.shape[2:]) for name, value in values.items()}
        return cls(world, flat, np.arange(chains * length).reshape(chains, length), length)

    @property
    def shape(self) -> tuple[int, int]:
        return self.index.shape[0], self.index.shape[1]

    @property
    def source_draw(self) -> Indices | None:
        """The fit's draw behind each, unless they are the fit's own."""
        source = self.index % self.length
        return None if self.shape[1] == self.length and (source == np.arange(self.length)).all() else source

    def thinned(self, thin: int) -> "Draws":
        return replace(self, index=self.index[:, :: whole_number(thin, "thin")])

    def only(self, index: Indices) -> "Draws":
        """These flat draws, as one chain."""
        return replace(self, index=index[None])

    def at_most(self, count: int) -> "Draws":
        """Evenly spaced draws, for summaries that need no more."""
        return self.thinned(-(-self.index.size // count))

    def take(self, source: Indices, **report: float) -> "Draws":
        """The draws ``source`` (chain, new draw), picked within each chain."""
        return replace(self, index=np.take_along_axis(self.index, source, axis=1), report={**self.report, **report})

    def collect(self, compute: Callable[[Chunk], Array], columns: int = 1, solves: bool = True) -> Array:
        """(chain, draw, ...) results. ``compute`` works on about ``columns`` numbers a series and draw.

        It may also hold the stacked system, unless ``solves`` is False.
        """
        size, flat = len(self.world.series), self.index.ravel()
        step = int(np.clip(_WORKSPACE / (size * max(solves * size * self.world.lags, columns)), 1, 256))
        with threadpool_limits(1), np.errstate(over="ignore", invalid="ignore"):
            for first in range(0, flat.size, step):
                at = slice(first, first + step)
                part = compute(Chunk(self.world, self.values, flat[at], at))
                if first == 0:
                    result = np.empty((flat.size, *part.shape[1:]), part.dtype)
                result[at] = part
        return result.reshape(*self.shape, *result.shape[1:])

    def label(
        self, values: Array, name: str, coords: Mapping[str, Any], series: tuple[str, list[int]] | None, **attrs: Any
    ) -> xr.DataArray:
        """A result. ``series`` names the dimension that holds series, and their rows; its ``coords`` are ignored."""
        world = self.world
        if series is not None:
            coords = {**coords, series[0]: [world.series[row] for row in series[1]]}
        attrs = {"units": SERIES_UNITS, "frequency": world.sample.index.freqstr, **self.report, **attrs}
        if series is not None and attrs["units"] == SERIES_UNITS:
            attrs = unit_attrs(world.sample, coords[series[0]]) | attrs
        result = labelled(values, name, coords, attrs, self.source_draw)
        if series is None:
            return result
        # A regional average tells a member without the series from a misspelt one by this list.
        return result.assign_coords(world.tags(*series)).assign_attrs(countries="\n".join(world.countries))

"""Country draws, stacked and solved a few at a time. No array ever holds every draw's solved system."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import methodcaller
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Coords, Date, Indices, Matrix
from creditshocks.data.arguments import position, whole_number
from creditshocks.data.sizes import check_size
from creditshocks.dims import EQUATION, RESPONSE, SERIES
from creditshocks.errors import SpecificationError
from creditshocks.executors import one_thread
from creditshocks.structural.form import At, Foresight, Form, Part, Pick, Piece, blocks
from creditshocks.structural.global_var.world import Block, World
from creditshocks.structural.identification.schemes import lower_factor
from creditshocks.structural.meaning import Meaning
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.responses import Labels, responses
from creditshocks.structural.simulation import check_no_overflow
from creditshocks.structural.volatility import FutureVolatility, VolatilityPath, deviations, no_dates

MAX_GB = 1.0
IMPUTATION, REWEIGHTING = "imputation", "changing weights"


def is_full(covariance: str) -> bool:
    position(covariance, ("block", "full"), "covariance")
    return covariance == "full"


class Chunk(Part):
    """Some draws of G x[t] = H[1] x[t-1] + ... + H[p] x[t-p] + C d[t] + e[t]. Every array starts with (draw,).

    ``index`` is their place in the flat ``values``.
    """

    may_be_singular = True  # The full covariance is estimated from residuals, often fewer than the series.

    def __init__(self, draws: "Draws", at: At) -> None:
        self.world, self.values, self.paths, self.full = draws.world, draws.values, draws.paths, draws.full
        self.index, self.at, self.foresight = draws.index[at], at, draws.foresight

    def __getitem__(self, name: str) -> Array:
        return self.values[name][self.index]

    def __len__(self) -> int:
        return len(self.index)

    def spread(self, own: Array | None, foreign: Array | None, rows: slice | Indices = slice(None)) -> Array:
        """Turn coefficients (draw, row, variable) on own and foreign variables into scaled ones on every series."""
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
        scale = self.world.scale[:, None]
        return scale * np.linalg.solve(self.stacked[0], errors / scale)

    def solve(self, errors: Array) -> tuple[Array, Array]:
        (now, lagged), scale = self.stacked, self.world.scale[:, None]
        errors = np.broadcast_to(errors / scale, (len(self), *errors.shape[-2:]))
        both, width = np.linalg.solve(now, np.concatenate([lagged, errors], axis=-1)), lagged.shape[-1]
        return both[..., :width] * (scale / np.tile(scale.T, self.world.lags)), both[..., width:] * scale

    def responses(self, errors: Array, horizon: int) -> Array:
        if horizon > 2:
            return super().responses(errors, horizon)
        # A few more factorisations of G cost less than solving for every lag coefficient.
        (now, lagged), scale = self.stacked, self.world.scale[:, None]
        paths = [np.linalg.solve(now, errors / scale)]
        for _ in range(horizon):
            past = np.concatenate(paths[::-1][: self.world.lags], axis=-2)
            paths.append(np.linalg.solve(now, lagged[..., : past.shape[-2]] @ past))
        return np.stack(paths, axis=1) * scale

    def reaching(self, rows: Sequence[int], errors: Array, horizon: int) -> Array:
        return self.multipliers(np.eye(len(self.world.series))[rows], horizon, errors)

    def multipliers(self, sums: Array, horizon: int, errors: Array) -> Array:
        """The responses (draw, horizon, row, column) of a few weighted ``sums`` (row, series) to many errors."""
        size = len(self.world.series)
        lag_coefs, impact = self.solve(errors)
        # Moving-average coefficients obey the same recursion from the right, which can follow single rows.
        mirrored = lag_coefs.reshape(len(self), size, -1, size).swapaxes(1, 3).reshape(lag_coefs.shape)
        paths = (responses(mirrored, sums.mT, horizon)).mT
        return (paths.reshape(len(self), -1, size) @ impact).reshape(*paths.shape[:3], -1)

    @cached_property
    def _coefficients(self) -> dict[str, Matrix]:
        return {name: self[name].reshape(len(self), -1) for name in self.world.shapes}

    def coefs(self, block: Block) -> Array:
        """One country's coefficients (draw, equation, regressor)."""
        coefs = np.empty((len(self), len(block.variables) * block.sample.regressors.shape[1]))
        for name, (here, there) in self.world.cells[block.name].items():
            coefs[:, here] = self._coefficients[name][:, there]
        return coefs.reshape(len(self), len(block.variables), -1)

    def covariance(self, block: Block) -> Array:
        """One country's error covariance (draw, equation, equation)."""
        rows = self.world.rows[block.name]
        return self.values["covariance"][self.index, rows][..., self.world.variable_of[rows]]

    def factor(self, block: Block) -> Array:
        """The root of one country's covariance whose columns its volatility scales."""
        path = self.paths.get(block.name)
        return path.impact[0, self.index, 0] if path else lower_factor(self.covariance(block))

    def scales(self) -> Array:
        """The volatility's scales (draw, time, shock) over the sample."""
        scales = np.ones((len(self), len(self.world.sample.index), len(self.world.series)))
        for name, path in self.paths.items():
            scales[..., self.world.rows[name]] = path.scale[0, self.index]
        return scales

    def known(self, steps: int, rng: np.random.Generator) -> tuple[None, Array]:
        shape = (len(self.world.sample.index), steps, len(self.world.series)) if self.paths else (1, steps, 1)
        scales = np.ones((len(self), *shape))
        for name, path in self.paths.items():
            unit = path.unit[0, self.index, None, None]
            scales[..., self.world.rows[name]] = self.foresight[name](self.index, steps, rng)[1] / unit
        return None, scales

    @property
    def deviations(self) -> Array:
        scales, pairs = self.scales(), zip(self.world.blocks, self.world.rows.values(), strict=True)
        return np.concatenate([deviations(self.factor(block), scales[..., rows]) for block, rows in pairs], axis=-1)

    @cached_property
    def imputed(self) -> Matrix:
        return self["imputed"] if len(self.world.gaps) else np.zeros((len(self), 0))

    def own_residuals(self, block: Block) -> Array:
        """One country's residuals (draw, time, equation)."""
        return block.sample.residuals(self.coefs(block), self.imputed[:, self.world.gap_rows[block.name]])

    @cached_property
    def residuals(self) -> Array:
        return np.concatenate([self.own_residuals(block) for block in self.world.blocks], axis=-1)

    @cached_property
    def data(self) -> Array:
        return self.world.sample.completed(self.imputed)

    def drift(self, values: Matrix) -> Array:
        """C d[t]. Here the terms are the elements of ``exog_coefs``."""
        drift = np.zeros((len(self), len(values), len(self.world.series)))
        equations, starts = np.unique(self.world.term_equations, return_index=True)
        if len(equations):
            drift[..., equations] = np.add.reduceat(self["exog_coefs"][:, None] * values, starts, axis=-1)
        return drift

    def exog(self, name: str) -> Array:
        is_term = np.array([self.world.term_names]) == name
        return self.drift(is_term.astype(float)).mT

    def term(self, name: str) -> Piece:
        world, every = self.world, list(range(len(self.world.series)))
        if name in world.term_groups:
            return every, self.drift(world.past_terms * (np.array(world.term_groups) == name))
        # Foreign averages were chain-linked over the gaps, while the solved system averages the imputed values.
        # And each date had its own weights, while the solved system has one set.
        (now, lagged), data, lags = self.stacked, self.data / world.scale, world.lags
        past = np.concatenate([data[:, lags - lag : -lag] for lag in range(1, lags + 1)], axis=-1)
        errors = (data[:, lags:] @ now.mT - past @ lagged.mT) * world.scale
        return every, errors - self.residuals - self.drift(world.past_terms)

    @cached_property
    def directions(self) -> Array:
        """(draw, equation, time): each country's whitened residuals, made exactly orthonormal within the country.

        Their cross-products are the correlations between countries, whatever the order and units of the series.
        Each draw weights the dates by its own Bayesian bootstrap. Taking the correlations as known would cancel the
        uncertainty of the coefficients on current foreign variables, and leave bands far too narrow.
        """
        dates, scales = self.residuals.shape[1], self.scales().mT
        weights = np.sqrt([np.random.default_rng(draw).standard_exponential((1, dates)) for draw in self.index])
        directions = np.empty(self.residuals.mT.shape)
        for block, rows in zip(self.world.blocks, self.world.rows.values(), strict=True):
            white = np.linalg.inv(self.factor(block)) @ self.residuals[..., rows].mT * weights / scales[:, rows]
            values, vectors = np.linalg.eigh(white @ white.mT)
            directions[:, rows] = (vectors / np.sqrt(values)[:, None]) @ vectors.mT @ white
        return directions

    def coloured(self, white: Array) -> Array:
        """Each country's :meth:`factor` times its rows of ``white`` (draw, equation, column)."""
        pairs = zip(self.world.blocks, self.world.rows.values(), strict=True)
        return np.concatenate([self.factor(block) @ white[..., rows, :] for block, rows in pairs], axis=-2)

    @cached_property
    def root(self) -> Array:
        return self.coloured(self.directions if self.full else np.eye(len(self.world.series)))

    @property
    def roots(self) -> tuple[Array, Array | None]:
        return self.coloured(np.eye(len(self.world.series))), self.directions if self.full else None

    def errors(self, block: Block, columns: Array) -> Array:
        """(draw, equation, column): the errors that go with ``columns`` of one country's own."""
        rows = self.world.rows[block.name]
        if self.full:
            white = np.linalg.solve(self.factor(block), columns)
            errors = self.root @ (self.directions[:, rows].mT @ white)
        else:
            errors = np.zeros((len(self), len(self.world.series), columns.shape[-1]))
        errors[:, rows] = columns
        return errors


@dataclass(frozen=True, eq=False)
class Draws(Form):
    """The draws in use. ``index`` (chain, draw) places them in ``values``, whose chains lie end to end.

    ``length`` is that of the fit's chains. ``report`` says what was left out. With ``full``, the errors are
    correlated between countries. ``paths`` has the volatility of each country that has one, as one chain, and
    ``foresight`` what was known of it on each date.
    """

    world: World
    values: Mapping[str, Array]
    index: Indices
    length: int
    report: Mapping[str, float] = field(default_factory=dict)
    full: bool = False
    paths: Mapping[str, VolatilityPath] = field(default_factory=dict)
    foresight: Mapping[str, Foresight] = field(default_factory=dict)
    regimes: None = None
    max_gb: ClassVar[float] = MAX_GB
    to_be_stable: ClassVar[str] = "identify with `max_root=1`"

    @classmethod
    def of(cls, world: World, values: Mapping[str, Array]) -> "Draws":
        """All draws of the posterior's ``values`` (chain, draw, ...), which are not copied."""
        chains, length = values["covariance"].shape[:2]
        flat = {name: value.reshape(chains * length, *value.shape[2:]) for name, value in values.items()}
        return cls(world, flat, np.arange(chains * length).reshape(chains, length), length)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sample", self.world.sample)

    def under(self, paths: Mapping[str, VolatilityPath]) -> "Draws":
        """The same draws with these countries' volatility paths, and the covariances at which those are measured."""
        if not paths:
            return self
        covariance, flat = self.values["covariance"].copy(), {}
        for name, path in paths.items():
            flat[name] = path.picked(tuple(np.indices(path.unit.shape[:2]).reshape(2, 1, -1)))
            rows = self.world.rows[name]
            covariance[:, rows][..., self.world.variable_of[rows]] = flat[name].covariance[0, :, 0]
        return replace(self, values={**self.values, "covariance": covariance}, paths=flat)

    def at(self, date: Date | None) -> "Draws":
        """The same draws, with shocks measured at the volatility of that date."""
        if date is not None and not (self.paths or self.world.is_reweighted):
            raise no_dates()
        if date is None:
            return self
        return self.under({name: own.at(date, self.sample.index) for name, own in self.paths.items()})

    @property
    def attrs(self) -> dict[str, str]:
        return {"volatility": next(iter(self.paths.values())).label} if self.paths else {}

    @property
    def exog(self) -> list[str]:
        return list(dict.fromkeys(name for block in self.world.blocks for name in block.exog))

    def terms(self, first: int) -> list[str]:
        terms = list(dict.fromkeys(self.world.term_groups))
        gap_dates, _ = self.world.gaps.T
        if self.world.is_reweighted:
            terms.append(REWEIGHTING)
        elif (gap_dates >= first).any():
            terms.append(IMPUTATION)
        return terms

    def part(self, at: At) -> Chunk:
        return Chunk(self, at)

    def picked(self, pick: Pick) -> "Draws":
        return replace(self, index=self.index[pick])

    def future_terms(self, steps: int, exog: pd.DataFrame | pd.Series | None) -> Matrix:
        if exog is not None and not self.exog:
            raise SpecificationError("`exog` was given, but the model has no exogenous regressors.")
        return self.world.term_values(block.future_terms(steps, exog) for block in self.world.blocks)

    def known_terms(self, steps: int) -> tuple[Matrix, Matrix]:
        if self.world.is_reweighted:
            raise SpecificationError(
                "Forecasts from past dates need one set of `weights`, and these change by year. Fit with one matrix, "
                "or use `forecast` from the end of the sample."
            )
        moving, held = zip(*(block.known_terms(steps) for block in self.world.blocks), strict=True)
        return self.world.term_values(moving), self.world.term_values(held)

    def future_volatility(self, steps: int, rng: np.random.Generator) -> FutureVolatility:
        if not self.paths:
            return FutureVolatility.of(np.broadcast_to(1.0, (*self.shape, steps, 1)))
        shape = (*self.shape, steps, len(self.world.series))
        check_size((3, *shape), "Shorten the `horizon` (once called `steps`), or `thin` the draws")
        # The countries with constant variance are one process, which never moves.
        future = FutureVolatility(*map(np.array, FutureVolatility.of(np.broadcast_to(1.0, shape), process=-1)))
        for at in blocks(self.shape, 256):
            for name, path in self.paths.items():
                own, rows = path.picked((0, self.index[at])), self.world.rows[name]
                found = own.future(len(self.sample.index), steps, rng)
                for whole, part in zip(future, found._replace(process=found.process + rows.start), strict=True):
                    whole[at][..., rows] = part
        return future

    def select(self, labels: Labels, argument: str) -> list[int]:
        return self.world.select(labels, argument)

    def economy(self, block: Block) -> ReducedForm:
        """One country given its foreign variables, with its series under their full names."""
        sample = replace(block.sample, data=block.sample.data.set_axis(block.series, axis=1))
        arrays = (self.collect(methodcaller(name, block), solves=False) for name in ("coefs", "covariance"))
        path = self.paths.get(block.name)
        reduced = replace(ReducedForm.linear(sample, *arrays), volatility=path and path.picked((0, self.index)))
        own = self.world.gap_rows[block.name]
        return replace(reduced, imputed=self.collect(lambda part: part.imputed[:, own], solves=False))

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
        return self.thinned(math.ceil(self.index.size / count))

    def take(self, source: Indices, **report: float) -> "Draws":
        """The draws ``source`` (chain, new draw), picked within each chain."""
        return replace(self, index=np.take_along_axis(self.index, source, axis=1), report={**self.report, **report})

    def collect(self, compute: Callable[[Chunk], Array], columns: int = 1, solves: bool = True) -> Array:
        with one_thread(), np.errstate(over="ignore", invalid="ignore"):
            return super().collect(compute, columns, solves)

    def label(
        self,
        values: Array,
        name: str,
        coords: Coords,
        meaning: Meaning,
        source: Indices | None = None,
        /,
        **attrs: object,
    ) -> xr.DataArray:
        """Series also get their country and variable."""
        check_no_overflow(values, "results")
        world = self.world
        result = super().label(values, name, coords, meaning, self.source_draw, **{**self.report, **attrs})
        for dim in {RESPONSE, SERIES} & set(coords):
            if EQUATION not in coords and set(coords[dim]) <= set(world.series):
                # A regional average tells a member without the series from a misspelt one by this list.
                tags = world.tags(dim, world.select(coords[dim], dim))
                result = result.assign_coords(tags).assign_attrs(countries="\n".join(world.countries))
        return result

"""An identified global VAR, and everything computed from it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Indices, Seed
from creditshocks.compat import write_atomically
from creditshocks.data.arguments import whole_number
from creditshocks.data.dates.labels import first_row
from creditshocks.data.sizes import check_size
from creditshocks.dims import COMPONENT, HORIZON, RESPONSE, SHOCK, TIME
from creditshocks.errors import SpecificationError
from creditshocks.structural.global_var.history import History
from creditshocks.structural.global_var.regions import Regions, origins
from creditshocks.structural.global_var.solution import MAX_GB, Chunk, Draws, transposed
from creditshocks.structural.global_var.world import Block, World, series_name
from creditshocks.structural.responses import Labels, Size, cumulate, select, shock_sizes, variance_shares
from creditshocks.structural.results import response_attrs
from creditshocks.structural.sets import closest_to_median
from creditshocks.structural.simulation import check_no_overflow

_NARROW = "Name the `shocks` and the `responses`, shorten the `horizon`"


@dataclass(frozen=True, eq=False, repr=False)
class GlobalStructural:
    r"""A global VAR's posterior with one impact matrix a draw, which all its results share.

    .. math:: G x_t = H_1 x_{t-1} + \dots + H_p x_{t-p} + C d_t + e_t, \qquad e_{it} = B_i \varepsilon_{it}

    ``fit.identify`` makes one. It keeps the country draws, and solves them a few at a time for each result. A result
    above ``max_gb`` gigabytes is refused before any work. Wherever series are named, a country stands for all its
    series, and a variable for that variable in every country.

    Attributes
    ----------
    shock_names, scheme, source_draw, report, first_stage
        As in :class:`Structural`.

    References
    ----------
    Dees, di Mauro, Pesaran and Smith (2007), Journal of Applied Econometrics 22.
    """

    draws: Draws
    # By country, (all draws, equation, shock), always square: unidentified shocks follow the named ones.
    matrices: Mapping[str, Array]
    shock_names: tuple[str, ...]
    scheme: str
    home: Block | None
    full: bool
    orthogonal: bool = True
    first_stage: pd.DataFrame | None = None

    @property
    def series(self) -> tuple[str, ...]:
        """The names of the series."""
        return tuple(self._world.series)

    @property
    def source_draw(self) -> Indices | None:
        return self.draws.source_draw

    @property
    def report(self) -> Mapping[str, float]:
        return self.draws.report

    @property
    def impact(self) -> xr.DataArray:
        """(response, shock): the effect of a one-standard-deviation shock within its period, feedback included."""
        check_size((*self.draws.shape, len(self.series), len(self.shock_names)), "Use `irf(0, shocks=...)`", MAX_GB)
        return self.irf(0).isel({HORIZON: 0}, drop=True).rename("impact")

    def irf(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        size: Size = 1.0,
        max_gb: float = MAX_GB,
    ) -> xr.DataArray:
        """(horizon, response, shock): impulse responses. The arguments are those of :meth:`Structural.irf`."""
        world = self._world
        horizon, columns, rows, summed = self._request(horizon, cumulative, shocks, responses, max_gb)
        names, words = [self.shock_names[j] for j in columns], []
        # `size` may name the home country's series by their variables alone.
        aliases = [] if self.home is None else list(self.home.variables)
        known = list(range(len(world.series))) + (world.select(self.home.series, "size") if self.home else [])

        def compute(chunk: Chunk) -> Array:
            paths = chunk.responses(self._errors(chunk, columns), horizon)
            sizes, said = shock_sizes(size, paths[:, 0, known], world.scale[known], world.series + aliases, names)
            words.append(said)
            paths = paths[:, :, rows] * sizes[:, None, None]
            cumulate(paths, summed, [world.series[row] for row in rows], world.sample)
            return paths

        paths = self.draws.collect(compute, (horizon + 1) * len(columns))
        units = response_attrs(world.sample, [world.series[row] for row in rows], summed)
        return self._by_horizon(paths, "irf", rows, names, summed, size=words[0], **units)

    def girf(self, *arguments: Any, paths: int = 100, random_seed: Seed = None, **options: Any) -> xr.DataArray:
        """The same as :meth:`irf`, since the model is linear. ``paths`` and ``random_seed`` have no effect."""
        return self.irf(*arguments, **options)

    def fevd(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        max_gb: float = MAX_GB,
    ) -> xr.DataArray:
        """(horizon, response, shock): each shock's share of the forecast error variance that all countries cause.

        Horizon 0 is the one-step error. ``fit.spillovers`` has the shares by country of origin. The time taken
        grows with the number of ``responses``.
        """
        horizon, columns, rows, summed = self._request(horizon, cumulative, shocks, responses, max_gb)

        def compute(chunk: Chunk) -> Array:
            errors = np.concatenate([self._errors(chunk, columns), chunk.root(self.full)], axis=-1)
            paths = chunk.multipliers(np.eye(len(self.series))[rows], horizon, errors)
            cumulate(paths, summed, [self._world.series[row] for row in rows], self._world.sample)
            return variance_shares(paths[..., : len(columns)], paths[..., len(columns) :])

        shares = self.draws.collect(compute, (horizon + 1) * len(rows))
        names = [self.shock_names[j] for j in columns]
        return self._by_horizon(shares, "fevd", rows, names, summed, units="share of forecast error variance")

    def shocks(self, shocks: Labels = None, *, max_gb: float = MAX_GB) -> xr.DataArray:
        """(time, shock): the identified shocks, in standard deviations."""
        columns, time = self._columns(shocks), self._world.sample.time
        check_size((*self.draws.shape, len(time), len(columns)), "Name the `shocks`", max_gb)

        def compute(chunk: Chunk) -> Array:
            values = np.empty((len(chunk), len(time), len(columns)))
            for block, places, own in self._by_country(columns):
                matrix, residuals = self.matrices[block.name][chunk.at], chunk.own_residuals(block)
                if self.orthogonal:
                    values[..., places] = transposed(np.linalg.solve(matrix, transposed(residuals)))[..., own]
                else:
                    values[..., places] = (residuals / np.einsum("dii->di", matrix)[:, None])[..., own]
            return values

        coords = {TIME: time, SHOCK: [self.shock_names[j] for j in columns]}
        return self._label(self.draws.collect(compute, len(time)), "shocks", coords, None, units="standard deviations")

    def historical_decomposition(
        self,
        responses: Labels = None,
        *,
        regions: Regions | None = None,
        split_home: bool = True,
        start: Any = None,
        max_gb: float = MAX_GB,
    ) -> xr.DataArray:
        """(time, response, component): parts that add up to the data in every draw.

        The components are the home country's shocks and any ``"remainder"`` of them; the other countries; the
        ``"initial conditions"``; and each term, with all outlier dummies as one. The coordinate ``kind`` tells them
        apart, and ``origin`` names the country or region behind each shock.

        Parameters
        ----------
        responses
            The series to keep.
        regions
            From each region's name to its countries, to pool origins. The others form the ``"rest of the world"``.
        split_home
            False leaves the home country in one piece, as it always is under ``Generalized``.
        start
            The first date to decompose. Earlier shocks become part of the initial conditions.
        """
        world, sample = self._world, self._world.sample
        rows = world.select(responses, "responses")
        first = first_row(start, sample.index)
        home = self.home if split_home and self.orthogonal else None
        groups = origins(regions, world.countries, home.name if home else None)
        history = History(world, groups, home, self.shock_names if home else (), first)
        shape = (*self.draws.shape, len(sample.index) - first, len(rows), len(history.names))
        check_size(shape, "Name the `responses`, group origins into `regions`", max_gb)

        def compute(chunk: Chunk) -> Array:
            return history.decompose(chunk, self.matrices[home.name][chunk.at] if home else None, self.full, rows)

        parts = self.draws.collect(compute, shape[2] * shape[4])
        check_no_overflow(parts, "contributions")
        coords = {TIME: sample.time[first:], RESPONSE: None, COMPONENT: history.names}
        result = self._label(parts, "historical_decomposition", coords, rows)
        return result.assign_coords(kind=(COMPONENT, history.kinds), origin=(COMPONENT, history.sources))

    def median_target(self, horizon: int = 20, responses: Labels = None) -> "GlobalStructural":
        """The one draw whose responses up to ``horizon`` lie nearest to the pointwise medians (Fry and Pagan 2011).

        ``responses`` are those that count: by default the home country's.
        """
        responses = self.home.series if responses is None and self.home else responses
        chain, draw = closest_to_median(self.irf(horizon, responses=responses).to_numpy())
        place = [chain * self.draws.shape[1] + draw]
        return replace(
            self,
            draws=replace(self.draws, index=self.draws.index[[chain]][:, [draw]], report={"source_chain": chain}),
            matrices={name: matrix[place] for name, matrix in self.matrices.items()},
            scheme=f"median target of {self.scheme}",
        )

    def to_dataset(self, horizon: int = 20, *, history: bool = False, responses: Labels = None) -> xr.Dataset:
        """The impact, responses, variance shares and shocks, and with ``history`` the historical decomposition."""
        irf = self.irf(horizon, responses=responses)
        results = [irf.isel({HORIZON: 0}, drop=True).rename("impact"), irf]
        results += [self.historical_decomposition(responses)] if history else []
        results += [self.fevd(horizon, responses=responses), self.shocks()]
        return xr.Dataset({result.name: result for result in results}, attrs={"scheme": self.scheme, **self.report})

    def to_netcdf(
        self, path: str | os.PathLike[str], horizon: int = 20, *, history: bool = False, responses: Labels = None
    ) -> Path:
        """Write :meth:`to_dataset` atomically, for ``xarray.open_dataset`` or any other netCDF reader."""
        dataset = self.to_dataset(horizon, history=history, responses=responses)
        return write_atomically(path, lambda temporary: dataset.to_netcdf(temporary, engine="h5netcdf"))

    def counterfactual(self, *_: Any, **__: Any) -> NoReturn:
        """:meta private:"""
        raise SpecificationError(
            "A global VAR is linear, so the data without a shock are the sum of the other components of "
            "`historical_decomposition(start=...)`. Use that."
        )

    def identified_set(self, *_: Any, **__: Any) -> NoReturn:
        """:meta private:"""
        raise SpecificationError("Identified sets are for single economies. Use the bands of `irf`.")

    def __repr__(self) -> str:
        shown = ", ".join(self.shock_names[:10]) + f" and {len(self.shock_names) - 10} more" * (
            len(self.shock_names) > 10
        )
        lines = [
            f"GlobalStructural: {self.scheme}",
            f"shocks in {self.home.name if self.home else 'every country'}: {shown}",
            f"{len(self.series)} series of {len(self._world.blocks)} countries; {self._covariance} covariance",
            f"draws: {self.draws.shape[0]} x {self.draws.shape[1]}",
            *(f"{name.replace('_', ' ')}: {value:.4g}" for name, value in self.report.items()),
        ]
        if self.first_stage is not None:
            lines += ["first stage:", *(f"  {line}" for line in self.first_stage.round(1).to_string().split("\n"))]
        return "\n  ".join(lines)

    @property
    def _world(self) -> World:
        return self.draws.world

    @property
    def _covariance(self) -> str:
        return "full" if self.full else "block"

    def _columns(self, shocks: Labels) -> list[int]:
        """Shocks that bear series' names can also be picked as series are."""
        world = self._world
        if shocks is not None and self.home is None:
            shocks = [world.series[row] for row in world.select(shocks, "shocks")]
        elif isinstance(shocks, str | list | tuple) and self.home is not None:
            short = {name: series_name(self.home.name, name) for name in self.home.variables}
            short = {
                name: full for name, full in short.items() if name not in self.shock_names and full in self.shock_names
            }
            shocks = [short.get(str(name), name) for name in ([shocks] if isinstance(shocks, str) else shocks)]
        return select(shocks, self.shock_names, "shocks")

    def _request(
        self, horizon: int, cumulative: bool | Labels, shocks: Labels, responses: Labels, max_gb: float
    ) -> tuple[int, list[int], list[int], list[str]]:
        """The checked horizon, shocks and rows, and the names of the responses to cumulate."""
        world, horizon = self._world, whole_number(horizon, "horizon", minimum=0)
        columns, rows = self._columns(shocks), world.select(responses, "responses")
        check_size((*self.draws.shape, horizon + 1, len(rows), len(columns)), _NARROW, max_gb)
        if cumulative is None or isinstance(cumulative, bool | np.bool_):
            summed = rows if cumulative else []
        else:
            summed = world.select(cumulative, "cumulative")
        return horizon, columns, rows, [world.series[row] for row in rows if row in summed]

    def _by_country(self, columns: list[int]) -> list[tuple[Block, Indices, Indices]]:
        """Each country that has some of the shocks, their places among ``columns``, and their columns in its matrix."""
        world, wanted = self._world, np.array(columns)
        if self.home is not None:
            return [(self.home, np.arange(len(wanted)), wanted)]
        owners = world.country_of[wanted]
        blocks = {number: world.blocks[number] for number in np.unique(owners)}
        return [
            (block, np.flatnonzero(owners == number), wanted[owners == number] - world.rows[block.name].start)
            for number, block in blocks.items()
        ]

    def _errors(self, chunk: Chunk, columns: list[int]) -> Array:
        errors = np.empty((len(chunk), len(self._world.series), len(columns)))
        for block, places, own in self._by_country(columns):
            errors[..., places] = chunk.errors(block, self.matrices[block.name][chunk.at][..., own], self.full)
        return errors

    def _label(
        self, values: Array, name: str, coords: Mapping[str, Any], rows: list[int] | None, **attrs: Any
    ) -> xr.DataArray:
        series = None if rows is None else (RESPONSE, rows)
        return self.draws.label(values, name, coords, series, scheme=self.scheme, covariance=self._covariance, **attrs)

    def _by_horizon(
        self, paths: Array, name: str, rows: list[int], shocks: list[str], summed: list[str], **attrs: Any
    ) -> xr.DataArray:
        check_no_overflow(paths, "responses")
        coords = {HORIZON: np.arange(paths.shape[2]), RESPONSE: None, SHOCK: shocks}
        return self._label(paths, name, coords, rows, cumulated=", ".join(summed) or "none", **attrs)

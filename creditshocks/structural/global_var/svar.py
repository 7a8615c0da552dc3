"""An identified global VAR. It has the results of any other model, and solves a few draws at a time for them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks.arrays import Array, Coords, Date, Indices, Seed
from creditshocks.data.countries import series_name
from creditshocks.data.text import first_few
from creditshocks.dims import COMPONENT
from creditshocks.structural.decomposition import decomposed
from creditshocks.structural.form import Pick
from creditshocks.structural.global_var.regions import Regions, origins
from creditshocks.structural.global_var.solution import Chunk, Draws
from creditshocks.structural.global_var.world import Block
from creditshocks.structural.identification.rotations import RotationSearch
from creditshocks.structural.identified import Identified
from creditshocks.structural.meaning import Meaning, ShockSize
from creditshocks.structural.origin import Origin
from creditshocks.structural.responses import Labels, Size, select, shock_sizes

# The most shocks that the repr lists.
_MOST_LISTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class GlobalStructural(Identified):
    r"""A global VAR's posterior with one impact matrix a draw, which all its results share.

    .. math:: G x_t = H_1 x_{t-1} + \dots + H_p x_{t-p} + C d_t + e_t, \qquad e_{it} = B_i \varepsilon_{it}

    ``fit.identify`` makes one. It keeps the country draws, and solves them a few at a time for each result. A result
    above ``max_gb``, by default one gigabyte, is refused before any work. Wherever series are named, a country
    stands for all its series, and a variable for that variable in every country.

    Attributes
    ----------
    shock_names, scheme, source_draw, statistics, first_stage, strength
        As in :class:`Structural`.

    References
    ----------
    Dees, di Mauro, Pesaran and Smith (2007), Journal of Applied Econometrics 22.
    """

    draws: Draws
    # By country, (chain, draw, equation, shock), always square: unidentified shocks follow the named ones.
    matrices: Mapping[str, Array]
    shock_names: tuple[str, ...]
    scheme: str
    home: Block | None
    full: bool
    orthogonal: bool = True
    first_stage: pd.DataFrame | None = None
    search: RotationSearch | None = None
    strength: pd.DataFrame | None = None
    relevances: Array | None = None
    origin: Origin | None = None

    def __post_init__(self) -> None:
        vars(self).update(source_draw=self.draws.source_draw, statistics=self.draws.report)

    def girf(
        self,
        horizon: int = 20,
        cumulative: bool | Labels = False,
        shocks: Labels = None,
        responses: Labels = None,
        *,
        size: Size = 1.0,
        max_gb: float | None = None,
        paths: int = 100,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Generalised impulse responses, which equal those of :meth:`irf` because the model is linear.

        ``paths`` and ``random_seed`` have no effect.
        """
        return self.irf(horizon, cumulative, shocks, responses, size=size, max_gb=max_gb)

    def historical_decomposition(
        self,
        responses: Labels = None,
        *,
        regions: Regions | None = None,
        split_home: bool = True,
        start: Date | None = None,
        max_gb: float | None = None,
    ) -> xr.DataArray:
        """The historical decomposition (time, response, component), which adds up to the data in every draw.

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
        world, home = self.draws.world, self.home if split_home and self.orthogonal else None
        groups = origins(regions, world.countries, home.name if home else None)
        rows = {name: world.select([s for c in own for s in world.block(c).series], "") for name, own in groups.items()}
        result = decomposed(self, responses, start, max_gb, self._all_columns if home else [], rows)
        sources = list(groups)
        if home:
            # The home country's named shocks come first, and then any remainder.
            sources = [home.name] * min(len(self.shock_names) + 1, len(home.variables)) + sources
        return result.assign_coords(origin=(COMPONENT, sources + [""] * (result.sizes[COMPONENT] - len(sources))))

    def median_target(self, horizon: int = 20, responses: Labels = None) -> Self:
        """The median target model, as in :meth:`Structural.median_target`.

        By default only the home country's ``responses`` count.
        """
        return super().median_target(horizon, self.home.series if responses is None and self.home else responses)

    def label(self, values: Array, name: str, coords: Coords, meaning: Meaning, **attrs: object) -> xr.DataArray:
        """:meta private:"""
        return super().label(values, name, coords, meaning, covariance="full" if self.full else "block", **attrs)

    @property
    def _form(self) -> Draws:
        return self.draws

    @property
    def _all_columns(self) -> list[int]:
        return list(range(len(self.home.variables if self.home else self.series)))

    def _columns(self, shocks: Labels, argument: str = "shocks") -> list[int]:
        """Shocks that bear series' names can also be picked as series are."""
        world = self.draws.world
        if shocks is not None and self.home is None:
            shocks = [world.series[row] for row in world.select(shocks, argument)]
        elif isinstance(shocks, str | list | tuple) and self.home is not None:
            short = {name: series_name(self.home.name, name) for name in self.home.variables}
            short = {
                name: full for name, full in short.items() if name not in self.shock_names and full in self.shock_names
            }
            shocks = [short.get(str(name), name) for name in ([shocks] if isinstance(shocks, str) else shocks)]
        return select(shocks, self.shock_names, argument)

    def _by_country(self, columns: list[int]) -> list[tuple[Block, Indices, Indices]]:
        """Each country that has some of the shocks, their places among ``columns``, and their columns in its matrix."""
        world, wanted = self.draws.world, np.array(columns, dtype=np.int64)
        if self.home is not None and columns:
            return [(self.home, np.arange(len(wanted)), wanted)]
        owners = world.country_of[wanted]
        blocks = {number: world.blocks[number] for number in np.unique(owners)}
        return [
            (block, np.flatnonzero(owners == number), wanted[owners == number] - world.rows[block.name].start)
            for number, block in blocks.items()
        ]

    def _errors(self, part: Chunk, columns: list[int]) -> Array:
        errors = np.empty((len(part), len(self.draws.world.series), len(columns)))
        for block, places, own in self._by_country(columns):
            errors[..., places] = part.errors(block, self.matrices[block.name][part.at][..., own])
        return errors

    def _white(self, part: Chunk) -> Array:
        columns = list(range(len(self.shock_names)))
        white = np.zeros((len(part), len(self.series), len(columns)))
        for block, places, own in self._by_country(columns):
            rows, matrix = self.draws.world.rows[block.name], self.matrices[block.name][part.at][..., own]
            white[:, rows, places] = np.linalg.solve(part.factor(block), matrix)
        return white

    def _shocks(self, part: Chunk, columns: list[int]) -> Array:
        values = np.empty((len(part), len(self.draws.sample.index), len(columns)))
        for block, places, own in self._by_country(columns):
            matrix, residuals = self.matrices[block.name][part.at], part.own_residuals(block)
            if self.orthogonal:
                values[..., places] = np.linalg.solve(matrix, residuals.mT).mT[..., own]
            else:
                values[..., places] = (residuals / np.einsum("dii->di", matrix)[:, None])[..., own]
        return values

    def _sizes(self, size: Size, impact: Array, columns: list[int]) -> tuple[Array, dict[str, ShockSize]]:
        """``size`` may name the home country's series by their variables alone."""
        world, home, names = self.draws.world, self.home, [self.shock_names[j] for j in columns]
        known = list(range(len(world.series))) + (world.select(home.series, "size") if home else [])
        return shock_sizes(
            size, impact[:, known], world.scale[known], [*world.series, *(home.variables if home else ())], names
        )

    def _picked(self, pick: Pick, **statistics: float) -> Self:
        draws = replace(self.draws, index=self.draws.index[pick], report=statistics or self.statistics)
        matrices = {name: matrix[pick] for name, matrix in self.matrices.items()}
        relevances = None if self.relevances is None else self.relevances[pick]
        return replace(self, draws=draws, matrices=matrices, relevances=relevances)

    def _described(self) -> list[str]:
        covariance = "full" if self.full else "block"
        where = self.home.name if self.home else "every country"
        return [
            f"shocks in {where}: {first_few(self.shock_names, _MOST_LISTED)}",
            f"{len(self.series)} series of {len(self.draws.world.blocks)} countries; {covariance} covariance",
        ]

"""Economies like a fit's own, in which an effect has a stated size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.errors import SpecificationError, held_back
from creditshocks.inference.fits.base import Fit
from creditshocks.lazy import special, stats
from creditshocks.structural.results import SOURCE_DRAW
from creditshocks.studies.effects import Effect, at_last_horizon, evaluate

# The variables that move. Covariances, volatilities and whatever picks the regime stay as they were drawn.
_COEFFICIENTS = ("lag_coefs", "exog_coefs", dims.TYPICAL_LAG_COEFS, dims.TYPICAL_EXOG_COEFS)
# The steps at which the effect is computed. They reach so many times as far as a linear effect would need.
_STEPS, _REACH = 41, 2.0


def one_number(effect: Effect, fit: Fit) -> xr.DataArray:
    """The effect's draws (chain, draw)."""
    found = at_last_horizon(evaluate(effect, fit))
    if others := [dim for dim in found.dims[2:] if found.sizes[dim] > 1]:
        advice = "Take `cs.regime_difference` of it" if others == [dims.REGIME] else "Select one of its labels"
        raise SpecificationError(
            f"`effect` must be one number for each draw, and varies along {others[0]!r}. {advice}."
        )
    return found.squeeze(found.dims[2:])


@dataclass(frozen=True, eq=False)
class Planting:
    """``draws`` (chain, draw) are those of the ``effect`` in the ``fit``."""

    fit: Fit
    effect: Effect
    draws: xr.DataArray

    def __post_init__(self) -> None:
        shape = tuple(self.fit._posterior.sizes[dim] for dim in dims.SAMPLE)
        if SOURCE_DRAW in self.draws.coords or self.draws.shape != shape:
            raise SpecificationError(
                "`effect` must have one value for each of the fit's draws, as under `Cholesky`. Sign restrictions give "
                "an economy no single true effect, and a simulated sample has no instrument."
            )
        if not self.spread > 0:
            raise SpecificationError("`effect` is missing, or the same in every draw.")

    @cached_property
    def spread(self) -> float:
        """The effect's posterior standard deviation, from its 68% band, which explosive draws do not stretch."""
        lower, upper = np.quantile(self.draws, [0.16, 0.84])
        return float(upper - lower) / 2

    @cached_property
    def direction(self) -> dict[str, Array]:
        """How the coefficients move, on average over the posterior, when the effect rises by one.

        Under a normal posterior this is the least unlikely way to reach any other effect. It keeps zeros and ties, and
        moves each regime's constant with its slopes.
        """
        ranks = stats.rankdata(self.draws).reshape(self.draws.shape)
        scores = special.ndtri((ranks - 0.5) / ranks.size)
        weights = (scores - scores.mean()) / (self.spread * np.square(scores).sum())
        return {name: np.tensordot(weights, own, 2) for name, own in self.fit._values.items() if name in _COEFFICIENTS}

    def moved(self, places: Indices, steps: Matrix) -> Fit:
        """A fit whose chains hold the draws at these flat ``places``, each moved by its ``steps`` (chain, place)."""
        chain, draw = (
            xr.DataArray(np.broadcast_to(own, steps.shape), dims=("row", "column"))
            for own in np.unravel_index(places, self.draws.shape)
        )
        posterior = self.fit._posterior.isel(chain=chain, draw=draw).drop_vars(dims.SAMPLE)
        posterior = posterior.rename(row=dims.CHAIN, column=dims.DRAW).transpose(*dims.SAMPLE, ...)
        posterior = posterior.assign_coords(dict(zip(dims.SAMPLE, map(np.arange, steps.shape), strict=True)))
        for name, direction in self.direction.items():
            posterior[name] = posterior[name].copy(data=posterior[name].data + np.multiply.outer(steps, direction))
        return type(self.fit)(
            self.fit.model, {"posterior": posterior, "sample_stats": self.fit._stats}, self.fit._settings
        )

    def steps_to(self, targets: Vector, places: Indices) -> Matrix:
        """(target, place): the shortest steps that give the draws at ``places`` each effect. NaN if there is none."""
        own = self.draws.to_numpy().ravel()[places]
        reach = _REACH * np.maximum(np.abs(targets[:, None] - own).max(axis=0), self.spread)
        # The steps are finest near zero, where most answers lie.
        even = np.linspace(-1, 1, _STEPS)
        grid = np.outer(even * (1 + np.abs(even)) / 2, reach)
        with held_back(), np.errstate(all="ignore"):
            effects = one_number(self.effect, self.moved(places, grid)).to_numpy()
            share = (targets[:, None, None] - effects[:-1]) / np.diff(effects, axis=0)
            steps = np.where((share >= 0) & (share <= 1), grid[:-1] + share * np.diff(grid, axis=0), np.inf)
        shortest = np.take_along_axis(steps, np.abs(steps).argmin(axis=1)[:, None], axis=1)[:, 0]
        return np.where(np.isfinite(shortest), shortest, np.nan)

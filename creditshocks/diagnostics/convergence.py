"""Convergence diagnostics: the R-hat and effective sample size of the worst element of each quantity."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from creditshocks.arrays import Indices
from creditshocks.diagnostics.mixing import FEWEST_DRAWS, rhat_and_ess
from creditshocks.dims import SAMPLE

JUDGED_HORIZONS = [0, 1, 4, 12]
# Of one quantity. Beyond that, judging the draws would take longer than making them.
MOST_ELEMENTS = 10_000


class Limits(NamedTuple):
    """A quantity has converged if its R-hat is under ``r_hat`` and its bulk effective sample size reaches ``ess``."""

    r_hat: float = 1.01
    ess: float = 400


USUAL = Limits()


@dataclass(frozen=True)
class Mixing:
    """The largest R-hat of a quantity, the element that has it, and the smallest bulk ESS.

    Only quantities that are ``judged`` decide whether a fit has converged.
    """

    name: str
    r_hat: float
    ess: float
    worst: str
    limits: Limits = USUAL
    judged: bool = True

    def shortfall(self, margin: float) -> float:
        """How many times as long the chains must run to pass, with ``margin`` times the effective draws needed.

        R-hat's distance from one falls in proportion to the length.
        """
        return max((self.r_hat - 1) / (self.limits.r_hat - 1), margin * self.limits.ess / max(self.ess, 1.0))

    @property
    def complaint(self) -> str | None:
        if self.r_hat >= self.limits.r_hat:
            where = f" at {self.worst}" if self.worst else ""
            return f"The chains disagree on {self.name}: R-hat is {self.r_hat:.3f}{where}, above {self.limits.r_hat}."
        if self.ess < self.limits.ess:
            return f"The draws of {self.name} are worth {self.ess:.0f} independent ones, under {self.limits.ess:.0f}."
        return None


def spread(count: int, most: int) -> Indices:
    """The positions below ``count``, or ``most`` of them that are evenly spaced."""
    return np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(int)


def assess(name: str, draws: xr.DataArray, limits: Limits = USUAL, judged: bool = True) -> Mixing | None:
    """Judge the elements of ``draws``. Those that are the same in all draws raise no alarm; None if all are."""
    draws = draws.transpose(*SAMPLE, ...)
    chains, count = draws.shape[:2]
    flat = draws.to_numpy().reshape(chains, count, -1)
    low, high = flat.min(axis=(0, 1)).astype(float), flat.max(axis=(0, 1)).astype(float)
    moving = np.flatnonzero(~(high - low <= 1e-12 * np.maximum(high, -low)))
    if not moving.size:
        return None
    moving = moving[spread(moving.size, MOST_ELEMENTS)]
    flat = flat[..., moving]
    if chains == 1:
        flat = flat[0, : count // 2 * 2].reshape(2, count // 2, moving.size)
    if flat.shape[1] < FEWEST_DRAWS:
        return Mixing(name, np.nan, 0.0, "", limits, judged)
    r_hat, ess = rhat_and_ess(flat)
    r_hat = np.where(np.isnan(r_hat), np.inf, r_hat)
    place = np.unravel_index(moving[r_hat.argmax()], draws.shape[2:])
    worst = ", ".join(
        f"{dim} {str(draws[dim].to_numpy()[i]).split('T00:00')[0]}"
        for dim, i in zip(draws.dims[2:], place, strict=True)
    )
    return Mixing(name, float(r_hat.max()), float(np.nan_to_num(ess).min()), worst, limits, judged)

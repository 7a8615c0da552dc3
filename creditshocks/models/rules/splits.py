"""The thresholds and delays that a threshold model allows, with their prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.errors import SpecificationError


@dataclass(frozen=True, eq=False)
class SplitGrid:
    """``log_prior`` is (delay, lower, upper) over ``delays`` and ``thresholds``; with two regimes upper has length one.

    A value within ``slack`` of a threshold counts as equal to it, so that rounding cannot move a row.
    """

    delays: Indices
    thresholds: Vector
    log_prior: Array
    regimes: int
    slack: float
    # What it was made from.
    trim: float
    prior: Matrix | None

    @classmethod
    def of(
        cls,
        variable: Matrix,
        delays: Sequence[int],
        regimes: int,
        fixed: Vector | None,
        trim: float,
        fewest: int,
        prior: Matrix | None,
        candidates: Vector | None = None,
    ) -> "SplitGrid":
        """``variable`` is (delay, time). ``prior`` is (boundary, 2): each threshold's normal mean and deviation.

        Free thresholds lie midway between neighbouring observed values, since any point between gives the same split.
        ``candidates`` take the place of those points.
        """
        rows, slack = variable.shape[1], 1e-9 * float(variable.std())
        if fixed is None:
            observed = np.unique(variable)
            thresholds = ((observed[1:] + observed[:-1]) / 2)[np.diff(observed) > 4 * slack]
            thresholds = thresholds if candidates is None else candidates
            fewest = max(fewest, math.ceil(trim * rows - 1e-9))
        else:
            thresholds = fixed
        cuts = (variable[:, None, :] <= thresholds[:, None] + slack).sum(axis=-1)
        if fixed is None:
            possible = ((cuts >= fewest) & (rows - cuts >= fewest)).any(axis=0)
            thresholds, cuts = thresholds[possible], cuts[:, possible]
        lower = cuts[:, :, None]
        if regimes == 2:
            allowed = (lower >= fewest) & (rows - lower >= fewest)
        else:
            upper = cuts[:, None, :]
            allowed = (lower >= fewest) & (upper - lower >= fewest) & (rows - upper >= fewest)
            allowed &= thresholds[:, None] < thresholds
        has_split = allowed.any(axis=(1, 2))
        if not has_split.all():
            delay, counts = delays[has_split.argmin()], cuts[has_split.argmin()]
            if fixed is None:
                raise SpecificationError(
                    f"No threshold leaves each of {regimes} regimes {fewest} of the {rows} rows. Lower `trim` or "
                    "`lags`, or use a threshold variable with more distinct values."
                )
            raise SpecificationError(
                f"`threshold` leaves a regime too few rows: at delay {delay} they have "
                f"{np.diff([0, *counts, rows]).tolist()}, and each needs {fewest}. The threshold variable runs from "
                f"{variable.min():.4g} to {variable.max():.4g}. For a country of a Panel, whose other countries can "
                "speak for an empty regime, pass `trim=0`."
            )
        log_prior = np.where(allowed, 0.0, -np.inf)
        if prior is not None:
            mean, sd = prior.T
            density = -0.5 * ((thresholds - mean[:, None]) / sd[:, None]) ** 2
            log_prior += density[0][:, None] + (density[1] if regimes == 3 else 0.0)
        totals = np.logaddexp.reduce(log_prior.reshape(len(delays), -1), axis=1)
        log_prior -= totals[:, None, None] + np.log(len(delays))
        return cls(np.array(delays, dtype=np.int64), thresholds, log_prior, regimes, slack, trim, prior)

    @property
    def allowed(self) -> Indices:
        """(split, 3): the positions of the delay and the two thresholds, for every split that the prior allows."""
        return np.argwhere(np.isfinite(self.log_prior))

    def number(self, splits: Indices) -> Indices:
        """The row of :attr:`allowed` that each of (..., 3) ``splits`` is."""
        flat = np.ravel_multi_index(tuple(np.moveaxis(splits, -1, 0)), self.log_prior.shape)
        return np.searchsorted(np.flatnonzero(np.isfinite(self.log_prior)), flat)

    def at_edge(self, splits: Indices) -> Array:
        """Whether each of (..., 3) ``splits`` is within 2.5% of the grid from a bound that trimming sets."""
        size = len(self.thresholds)
        reach = max(1, round(0.025 * size))
        near = np.zeros(splits.shape[:-1], dtype=bool)
        for boundary in range(1, self.regimes):
            for step in (-reach, reach):
                moved = splits.copy()
                moved[..., boundary] += step
                outside = (moved[..., boundary] < 0) | (moved[..., boundary] >= size)
                moved[..., boundary] = moved[..., boundary].clip(0, size - 1)
                near |= outside | np.isinf(self.log_prior[tuple(np.moveaxis(moved, -1, 0))])
        return near

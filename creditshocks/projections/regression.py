"""Least squares on a few regressors of interest, beside many controls, and the errors of its coefficients.

The regressors may be known only through posterior draws, so they start with a draw axis. The controls do not.
"""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.lazy import sparse

# Among controls of length one, a direction shorter than this is rounding.
_ROUNDING = 1e-10
# A row that its own dummy fits has a leverage of one. This keeps its zero residual from being divided by zero.
_RIDGE = 1e-9


class Regression(NamedTuple):
    """By the Frisch-Waugh theorem, all of this follows from what the controls leave unexplained."""

    coefs: Array  # (draw, regressor, outcome)
    weights: Array  # (draw, regressor, row): the coefficients are these weights times the outcomes
    residuals: Array  # (draw, row, outcome)
    innovations: Array  # (draw, row, regressor): the regressors, less what the controls explain


class Controls:
    """Controls (row, control), which may be collinear. Rows with the same number in ``groups`` share one more effect.

    ``basis`` has orthonormal columns, and spans what the controls add to those effects.
    """

    def __init__(self, controls: Matrix, groups: Indices | None = None) -> None:
        self.groups = None if groups is None else np.unique(groups, return_inverse=True)[1]
        lengths = np.linalg.norm(controls, axis=0)
        basis, sizes, _ = np.linalg.svd(self._demeaned(controls[:, lengths > 0] / lengths[lengths > 0]), False)
        self.basis: Matrix = basis[:, sizes > _ROUNDING]

    @property
    def freedom(self) -> int:
        """The rows, less the controls and effects."""
        effects = 0 if self.groups is None else int(self.groups.max()) + 1
        return int(len(self.basis) - self.basis.shape[1] - effects)

    def _demeaned(self, values: Array) -> Array:
        if self.groups is None:
            return values
        by_row, rows = np.moveaxis(values, -2, 0), np.arange(len(self.groups))
        averaging = sparse.csr_array((1 / np.bincount(self.groups)[self.groups], (self.groups, rows)))
        means = (averaging @ by_row.reshape(len(rows), -1))[self.groups]
        return np.asarray(values - np.moveaxis(means.reshape(by_row.shape), 0, -2))

    def residuals(self, values: Array) -> Array:
        """What they leave unexplained of ``values`` (..., row, column)."""
        values = self._demeaned(values)
        return np.asarray(values - self.basis @ (self.basis.T @ values))

    def regress(self, outcomes: Matrix, regressors: Array) -> Regression:
        """Regress ``outcomes`` (row, outcome) on each draw of ``regressors`` (draw, row, regressor), and on these."""
        left, innovations = self.residuals(outcomes), self.residuals(regressors)
        weights = np.linalg.pinv(innovations)
        coefs = weights @ left
        return Regression(coefs, weights, left - innovations @ coefs, innovations)


def newey_west_variances(found: Regression, controls: Controls, dates: Indices, bandwidth: int) -> Array:
    """(draw, regressor, outcome). ``dates`` count periods, so that a gap in the sample is time that has passed."""
    scores = found.weights[:, :, None] * found.residuals.mT[:, None]
    bartlett = np.maximum(1 - np.abs(dates[:, None] - dates) / (bandwidth + 1), 0)
    correction = len(dates) / (controls.freedom - found.coefs.shape[1])
    return np.asarray(correction * ((scores @ bartlett) * scores).sum(axis=-1))


def jackknife(found: Regression, controls: Controls, places: Array) -> Array:
    """How much each date adds to the coefficients: (draw, date, regressor, outcome).

    That is their change when all the date's rows are left out. The sum of its squares is the heteroskedasticity-robust
    variance HC3, clustered by date. ``places`` (country, date) marks the rows, which run through each country in turn.
    """

    def by_date(values: Array) -> Array:
        """(..., row, column) as (..., date, country, column), with zeros where there is no row."""
        grid = np.zeros((*values.shape[:-2], *places.shape, values.shape[-1]))
        grid[..., places, :] = values
        return grid.swapaxes(-2, -3)

    basis, weights = by_date(controls.basis), by_date(found.weights.mT).mT
    leverage = basis @ basis.mT + by_date(found.innovations) @ weights
    left_out = np.linalg.solve((1 + _RIDGE) * np.eye(len(places)) - leverage, by_date(found.residuals))
    return np.asarray(weights @ left_out)

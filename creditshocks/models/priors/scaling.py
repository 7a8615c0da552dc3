"""The map between the user's units and the standardised ones in which priors are stated and chains run."""

from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.data.sample import CONSTANT, TREND, Sample


@dataclass(frozen=True, eq=False)
class Scaling:
    """Standardised series are (y - ``centre``) / ``spread``, and standardised regressors are ``transform`` @ x.

    ``residual_sd`` belongs to each standardised series' own autoregression. ``level`` (equation, regressor) holds the
    centres in the constant's column.
    """

    centre: Vector
    spread: Vector
    transform: Matrix
    level: Matrix
    residual_sd: Vector

    @classmethod
    def of(cls, sample: Sample, centred: bool) -> "Scaling":
        """Centring needs a free constant to absorb it; without one the series are only divided."""
        terms = sample.terms
        centred = centred and CONSTANT in terms and sample.trend != "n"
        centre = sample.values.mean(axis=0) * centred
        spread = sample.values.std(axis=0)
        measured = terms.columns.isin([TREND, *sample.exog.columns])
        term_centre = terms.to_numpy(dtype=float).mean(axis=0) * measured * centred
        term_spread = np.where(measured, np.sqrt(((terms.to_numpy(dtype=float) - term_centre) ** 2).mean(axis=0)), 1.0)
        shifts = np.concatenate([np.tile(centre, sample.lags), term_centre])
        spreads = np.concatenate([np.tile(spread, sample.lags), term_spread])
        transform = np.diag(1 / spreads)
        level = np.zeros((len(spread), len(spreads)))
        if centred:
            constant = sample.lags * len(spread)
            transform[:, constant] -= shifts / spreads
            level[:, constant] = centre
        regressors = sample.regressors @ transform.T
        return cls(
            centre, spread, transform, level, _residual_sd(regressors, (sample.observed - centre) / spread, sample)
        )

    def joined(self, sample: Sample) -> Matrix:
        """[X Y] standardised, (time, regressor + equation)."""
        parts = [sample.regressors @ self.transform.T, (sample.observed - self.centre) / self.spread]
        return np.ascontiguousarray(np.hstack(parts))

    def log_jacobian(self, sample: Sample) -> float:
        """What turns a log-density of the standardised sample into one of the user's."""
        return float(-len(sample.index) * np.log(self.spread).sum())


def _residual_sd(regressors: Matrix, observed: Matrix, sample: Sample) -> Vector:
    rows, size = observed.shape
    terms = regressors[:, sample.lags * size :]
    lags = min(sample.lags, (rows - terms.shape[1]) // 3)
    result = np.empty(size)
    for j in range(size):
        design = np.hstack([regressors[:, j : lags * size : size], terms])
        residuals = observed[:, j] - design @ np.linalg.lstsq(design, observed[:, j], rcond=None)[0]
        result[j] = np.sqrt(residuals @ residuals / (rows - design.shape[1]))
    return np.maximum(result, 1e-6)

"""The map between the user's units and the standardised ones in which priors are stated and chains run."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.data.sample import CONSTANT, TREND, Sample

# Outliers hide each other, so the search for them is repeated without those that were found.
_OUTLIER_PASSES = 3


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
    def of(cls, sample: Sample, centred: bool, robust: bool = False, standardize: bool = True) -> "Scaling":
        """Centring needs a free constant to absorb it; without one the series are only divided.

        ``robust`` scales leave out each series' outliers, and in the terms the dates on which any series has one.
        Without ``standardize`` the map changes nothing.
        """
        terms = sample.terms
        centred = centred and standardize and CONSTANT in terms and sample.trend != "n"
        usual = usual_values(sample) if robust else np.ones(sample.values.shape, dtype=bool)
        centre = sample.values.mean(axis=0, where=usual) if centred else np.zeros(len(sample.series))
        spread = sample.values.std(axis=0, where=usual) if standardize else np.ones(len(centre))
        measured, numbers = terms.columns.isin([TREND, *sample.exog.columns]) & standardize, terms.to_numpy(dtype=float)
        counted = _varying(numbers, usual[sample.presample :].all(axis=1, keepdims=True))
        term_centre = np.where(measured & centred, numbers.mean(axis=0, where=counted), 0.0)
        term_spread = np.where(measured, np.sqrt(((numbers - term_centre) ** 2).mean(axis=0, where=counted)), 1.0)
        shifts = np.concatenate([np.tile(centre, sample.lags), term_centre])
        spreads = np.concatenate([np.tile(spread, sample.lags), term_spread])
        transform = np.diag(1 / spreads)
        level = np.zeros((len(spread), len(spreads)))
        if centred:
            constant = sample.lags * len(spread)
            transform[:, constant] -= shifts / spreads
            level[:, constant] = centre
        regressors, observed = sample.regressors @ transform.T, (sample.observed - centre) / spread
        residual_sd = [_own_regression(regressors, observed, sample, j, usual)[1] for j in range(len(spread))]
        return cls(centre, spread, transform, level, np.maximum(residual_sd, 1e-6))

    def centred_where(self, sample: Sample, signal: Vector, value: float) -> "Scaling":
        """A centred map, moved so that the series' first lags are expected to be zero when ``signal`` has ``value``.

        The expectation is that of a regression on ``signal`` (time,). The constant of a standardised equation is then
        what the equation predicts on such a date.
        """
        size, constant = len(self.centre), sample.lags * len(self.centre)
        first_lags, centred = self.joined(sample)[:, :size], signal - signal.mean()
        shift = (centred @ first_lags) / (centred @ centred) * (value - signal.mean())
        centre, transform, level = self.centre + shift * self.spread, self.transform.copy(), self.level.copy()
        transform[:constant, constant] -= np.tile(shift, sample.lags)
        level[:, constant] = centre
        return replace(self, centre=centre, transform=transform, level=level)

    def joined(self, sample: Sample) -> Matrix:
        """[X Y] standardised, (time, regressor + equation)."""
        parts = [sample.regressors @ self.transform.T, (sample.observed - self.centre) / self.spread]
        return np.ascontiguousarray(np.hstack(parts))

    def log_jacobian(self, sample: Sample) -> float:
        """What turns a log-density of the standardised sample into one of the user's."""
        return float(-len(sample.index) * np.log(self.spread).sum())


def _own_regression(regressors: Matrix, observed: Matrix, sample: Sample, j: int, usual: Array) -> tuple[Vector, float]:
    """The residuals of series j's autoregression and their deviation, from the rows that hold only ``usual`` values."""
    rows, size = observed.shape
    terms = regressors[:, sample.lags * size :]
    lags = min(sample.lags, (rows - terms.shape[1]) // 3)
    design, own = np.hstack([regressors[:, j : lags * size : size], terms]), usual[sample.presample :, j]
    kept = np.all([usual[sample.presample - lag :, j][:rows] for lag in range(lags + 1)], axis=0)
    kept = next(each for each in (kept, own, np.ones_like(own)) if each.sum() >= 2 * design.shape[1] or each.all())
    residuals = observed[:, j] - design @ np.linalg.lstsq(design[kept], observed[kept, j], rcond=None)[0]
    return residuals, np.sqrt(residuals[kept] @ residuals[kept] / (kept.sum() - design.shape[1]))


def usual_values(sample: Sample) -> Array:
    """(presample + time, series): False where a series' own autoregression errs by over four robust deviations.

    That deviation comes from the ninth decile of the errors' sizes. Their median would be near zero for a policy rate.
    """
    usual, plain = np.ones(sample.values.shape, dtype=bool), Scaling.of(sample, True)
    regressors, observed = np.hsplit(plain.joined(sample), [sample.regressors.shape[1]])
    for _, j in itertools.product(range(_OUTLIER_PASSES), range(len(sample.series))):
        sizes = np.abs(_own_regression(regressors, observed, sample, j, usual)[0])
        usual[sample.presample :, j] = sizes <= 4 * np.quantile(sizes, 0.9) / 1.645
        # A series that moves only in rare steps has nothing else to be measured by.
        usual[:, j] |= _own_regression(regressors, observed, sample, j, usual)[1] < 0.01 * plain.residual_sd[j]
    return _varying(sample.values, usual)


def _varying(values: Matrix, usual: Array) -> Array:
    """``usual``, except that a column that would hardly vary without its outliers keeps them."""
    usual = np.broadcast_to(usual | ~usual.any(axis=0), values.shape)
    return np.asarray(usual | (values.std(axis=0, where=usual) <= 1e-3 * values.std(axis=0)))

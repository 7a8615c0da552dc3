"""The conjugate prior with learned weights on its dummy observations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array, Matrix
from creditshocks.data.sample import CONSTANT, TREND
from creditshocks.inference.specification import storable
from creditshocks.kernels.priors.conjugate import LOOSENESS, SCALES, TIGHTNESS
from creditshocks.lazy import Tensor, pt
from creditshocks.models.named import invert_lower
from creditshocks.models.priors.conjugate import Conjugate
from creditshocks.models.priors.parameters import Hyper, InverseGammas, Parameters

# Numbers in the largest working array.
_WORKSPACE = 50_000


@storable
@dataclass(frozen=True, kw_only=True)
class Hierarchical(Conjugate):
    """The :class:`Conjugate` prior with two sets of dummy observations, and all its weights learned from the data.

    With y0 the mean of the presample, one dummy for each persistent series says that it stays at y0 whatever the
    others do, which holds the sum of its coefficients. One more says that all stay at y0 together, which allows
    cointegration. Each set is divided by its looseness. The scales s[j]^2 are multiplied by ``residual_scale``.

    The first set depends on how far a series is from zero, so give levels as logarithms or rates. The paper's prior
    on the residual variances is nearly flat in its data's units; ours is relative to s[j]^2, so that units do not
    matter. Regimes share all four weights.

    Parameters
    ----------
    tightness, sum_of_coefficients, initial_observation, residual_scale : float or None
        None learns each under the Gamma prior of the same name, and ``residual_scale`` for each series apart. The
        defaults for the two loosenesses have mode 1 and standard deviation 1.
    decay, own_lag, degrees_of_freedom, variance_scale, intercept_sd, exog_sd
        As in :class:`Conjugate`. Every dummy adds a degree of freedom.

    References
    ----------
    Giannone, Lenza and Primiceri (2015), Prior selection for vector autoregressions, REStat 97.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Hierarchical())
    >>> model.fit(200, tune=50, random_seed=1, progressbar=False).idata.posterior["residual_scale"].dims
    ('chain', 'draw', 'series')
    """

    tightness: float | None = None
    sum_of_coefficients: float | None = None
    sum_of_coefficients_prior: tuple[float, float] = (2.618, 1.618)
    initial_observation: float | None = None
    initial_observation_prior: tuple[float, float] = (2.618, 1.618)
    residual_scale: float | None = None
    residual_scale_prior: tuple[float, float] = (1.0, 0.1)
    intercept_sd: float = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        names = ["sum_of_coefficients", "initial_observation", "residual_scale"]
        self.check(optional=names, pairs=[f"{name}_prior" for name in names])

    @property
    def hypers(self) -> tuple[Hyper, ...]:
        return (
            *super().hypers,
            Hyper.of("sum_of_coefficients", self.sum_of_coefficients, 1.0, self.sum_of_coefficients_prior),
            Hyper.of("initial_observation", self.initial_observation, 1.0, self.initial_observation_prior),
            Hyper.of("residual_scale", self.residual_scale, 1.0, self.residual_scale_prior, (dims.SERIES,)),
        )

    def inverse_gammas(self, on: Parameters) -> InverseGammas:
        """Each dummy observation adds a degree of freedom."""
        prior, dummies = super().inverse_gammas(on), np.count_nonzero(on.own_lag) + 1
        return prior._replace(shape=prior.shape + dummies / 2)

    def dummies(self, on: Parameters) -> Array:
        sample, scaling, size = on.sample, on.scaling, on.size
        first = sample.values[sample.presample - sample.lags : sample.presample].mean(axis=0)
        # A series that does not persist is expected at its mean, wherever it began.
        persists, terms = on.own_lag != 0, sample.terms
        first = np.where(persists, first, scaling.centre)
        sum_of_coefficients, initial_observation = np.zeros((size, on.width)), np.zeros((size, on.width))
        sum_of_coefficients[:, : on.lagged] = np.tile(np.diag(np.where(persists, first, 0.0)), sample.lags)
        opening = terms.iloc[0].where(terms.columns.isin([CONSTANT, TREND, *sample.exog.columns]), 0.0)
        initial_observation[0] = [*np.tile(first, sample.lags), *opening]
        rows = np.array([sum_of_coefficients, initial_observation])
        return np.asarray((rows @ scaling.transform.T)[:, None] * on.free[:, :1])

    def _precision(self, on: Parameters, hyper: Tensor) -> Tensor:
        """(..., regime, regressor, regressor) from (..., hyper), as arrays or as tensors."""
        prior, hyper = on.conjugate, hyper[..., None, None]
        tightened = prior.tightened + (hyper[..., SCALES:, :, :] * prior.by_series).sum(axis=-3)
        diagonal = np.where(on.free[:, 0], prior.fixed, 1.0) + tightened / hyper[..., TIGHTNESS, :, :] ** 2
        dummies = (prior.dummies.mT @ prior.dummies) / hyper[..., LOOSENESS:SCALES, :, :, None] ** 2
        return diagonal[..., None] * np.eye(on.width) + dummies.sum(axis=-4)

    def deviations(self, on: Parameters, root: Tensor, hyper: Tensor) -> Tensor:
        raw, precision = on.coefs.spread_tensor(on.coefs.variables()[0]), self._precision(on, hyper)
        spreads = [invert_lower(pt.linalg.cholesky(precision[k]), on.width) for k in range(on.regimes)]
        return pt.stack([root[k] @ raw[k] @ spread for k, spread in enumerate(spreads)])

    def _roots(self, on: Parameters, hyper: Matrix) -> Iterator[tuple[slice, Array]]:
        """The Cholesky factors of the draws' precisions, for as many draws at a time as fit in a little memory."""
        step = max(1, _WORKSPACE // (on.regimes * on.width**2))
        for first in range(0, len(hyper), step):
            draws = slice(first, first + step)
            yield draws, np.linalg.cholesky(self._precision(on, hyper[draws]))

    def widen(self, on: Parameters, values: Array, hyper: Matrix) -> Array:
        result = np.empty(values.shape)
        for draws, root in self._roots(on, hyper):
            result[draws] = np.linalg.solve(root.mT, values[draws].mT).mT
        return result

    def narrow(self, on: Parameters, values: Array, hyper: Matrix) -> Array:
        result = np.empty(values.shape)
        for draws, root in self._roots(on, hyper):
            result[draws] = values[draws] @ root
        return result

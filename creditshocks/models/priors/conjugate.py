"""The normal-inverse-Wishart prior."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array, Matrix
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable
from creditshocks.kernels.system import CONJUGATE
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.parameters import Parameters, Tightness


@storable
@dataclass(frozen=True, kw_only=True)
class Conjugate(Prior):
    """Normal-inverse-Wishart, with exact draws and exact evidence.

    Given Sigma, the coefficients on series i at lag l are N(mean, Sigma (``tightness`` / (s[i] l^``decay``))^2). The
    covariance has prior mean diag(s^2).

    Parameters
    ----------
    tightness : float or None
        None learns it from the data, under a Gamma prior with the shape and rate ``tightness_prior``. The default
        has mode 0.2 and standard deviation 0.4.
    decay, own_lag, degrees_of_freedom, variance_scale
        As in :class:`Minnesota`.
    intercept_sd, exog_sd : float
        Prior standard deviations of the constant and the other terms, in multiples of the error's.

    References
    ----------
    Giannone, Lenza and Primiceri (2015), Prior selection for vector autoregressions, REStat 97.

    Examples
    --------
    >>> cs.priors.Conjugate(tightness=None).tightness is None
    True
    """

    tightness: float | None = 0.2
    tightness_prior: tuple[float, float] = (1.64, 3.2)
    decay: float = 1.0
    own_lag: float | Mapping[str, float] = 1.0
    degrees_of_freedom: float | None = None
    variance_scale: float | None = None
    intercept_sd: float = 10.0
    exog_sd: float = 10.0

    def __post_init__(self) -> None:
        self.check("intercept_sd exog_sd", "tightness degrees_of_freedom variance_scale", "tightness_prior")

    def in_any_order(self) -> Prior:
        raise SpecificationError(
            "The Conjugate prior needs one scale a date, as `Common`, `StudentT` and `Episode` have. With a scale for "
            "each shock, use the Minnesota or the NormalGamma prior."
        )

    def kind(self, kronecker: bool) -> int:
        if not kronecker:
            raise SpecificationError(
                "The Conjugate prior needs the same regressors in every equation. For coefficients that do not "
                "switch, are tied or are zero, use the Minnesota or the NormalGamma prior."
            )
        return CONJUGATE

    @property
    def overall(self) -> Tightness:
        return Tightness(self.tightness) if self.tightness else Tightness(0.2, self.tightness_prior)

    def lag_variances(self, on: Parameters) -> Matrix:
        return on.decaying(self.decay)

    def deviations(self, on: Parameters, root: Tensor) -> Tensor:
        raw = on.coefs.spread_tensor(on.coefs.variables()[0])
        tightness = self.tightness or pm.Gamma("tightness", *self.tightness_prior)
        spread = raw * np.sqrt(on.omega) * pt.where(on.lag > 0, tightness, 1.0)
        return pt.stack([root[k] @ spread[k] for k in range(on.regimes)])

    def rescale(
        self, on: Parameters, values: Matrix, local: Matrix, tightness: Matrix, mixer: Array, sign: int
    ) -> Matrix:
        coefs = on.coefs
        mixed: Matrix = (mixer @ coefs.spread_out(values))[:, coefs.owner, coefs.equation, coefs.regressor]
        return np.asarray(
            mixed * (np.sqrt(on.omega) * np.where(on.lag > 0, tightness, 1.0))[:, coefs.regressor] ** sign
        )

    def exact_evidence(self, given_tightness: Callable[[float], float | None]) -> float | None:
        at_default = given_tightness(self.overall.value)
        if self.tightness is not None or at_default is None:
            return at_default
        # On a smooth integrand that dies out at both ends, an even grid is exact to rounding.
        shape, rate = self.tightness_prior
        centre, step = np.log(shape / rate), min(0.04, 0.4 / np.sqrt(shape))
        grid = centre + step * np.arange(-300, 120)
        log_prior = shape * (grid + np.log(rate)) - rate * np.exp(grid) - math.lgamma(shape)
        log_likelihood = np.array([given_tightness(tightness) for tightness in np.exp(grid)])
        return float(np.logaddexp.reduce(log_prior + log_likelihood) + np.log(step))

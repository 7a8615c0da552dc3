"""The normal-inverse-Wishart prior."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable
from creditshocks.kernels.priors.conjugate import LOOSENESS, TIGHTNESS
from creditshocks.kernels.system import CONJUGATE
from creditshocks.lazy import Tensor, pt
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.parameters import Hyper, Parameters
from creditshocks.models.priors.persistence import OwnLag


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
    own_lag: OwnLag = "auto"
    degrees_of_freedom: float | None = None
    variance_scale: float | None = None
    intercept_sd: float = 10.0
    exog_sd: float = 10.0

    def __post_init__(self) -> None:
        self.check(optional=["tightness"], pairs=["tightness_prior"])

    def widened(self, factor: float) -> Prior:
        if self.tightness is None:
            shape, rate = self.tightness_prior
            return replace(self, tightness_prior=(shape, rate / factor))
        return replace(self, tightness=self.tightness * factor)

    def in_any_order(self) -> Prior:
        raise SpecificationError(
            f"The {type(self).__name__} prior needs one scale a date, as `Common`, `StudentT` and `Episode` have. With "
            "a scale for each shock, use the Minnesota or the NormalGamma prior."
        )

    def form(self, kronecker: bool) -> int:
        if not kronecker:
            raise SpecificationError(
                f"The {type(self).__name__} prior needs the same regressors in every equation. For coefficients that "
                "do not switch, are tied or are zero, use the Minnesota or the NormalGamma prior."
            )
        return CONJUGATE

    @property
    def hypers(self) -> tuple[Hyper, ...]:
        return (Hyper.of("tightness", self.tightness, 0.2, self.tightness_prior),)

    def lag_variances(self, on: Parameters) -> Matrix:
        return on.decaying(self.decay)

    def deviations(self, on: Parameters, root: Tensor, hyper: Tensor) -> Tensor:
        raw = on.coefs.spread_tensor(on.coefs.variables()[0])
        spread = raw * np.sqrt(on.omega) * pt.where(on.lag > 0, hyper[TIGHTNESS], 1.0)
        return pt.stack([root[k] @ spread[k] for k in range(on.regimes)])

    def from_raw(self, on: Parameters, raw: Matrix, local: Matrix, hyper: Matrix, root: Array) -> Matrix:
        return on.coefs.gathered(self.widen(on, root @ on.coefs.spread_out(raw), hyper))

    def to_raw(self, on: Parameters, deviation: Matrix, local: Matrix, hyper: Matrix, whitener: Array) -> Matrix:
        return on.coefs.gathered(self.narrow(on, whitener @ on.coefs.spread_out(deviation), hyper))

    def widen(self, on: Parameters, values: Array, hyper: Matrix) -> Array:
        """Give (draw, regime, equation, regressor) ``values`` the prior's covariance along the regressors."""
        return np.asarray(values * _regressor_sd(on, hyper))

    def narrow(self, on: Parameters, values: Array, hyper: Matrix) -> Array:
        """The inverse of :meth:`widen`."""
        return np.asarray(values * (1 / _regressor_sd(on, hyper)))

    def exact_evidence(self, given: Callable[[Vector], float | None], on: Parameters) -> float | None:
        if not on.learned:
            return given(on.hyper)
        if list(on.learned) != ["tightness"] or given(on.hyper) is None:
            return None
        # On a smooth integrand that dies out at both ends, an even grid is exact to rounding.
        shape, rate = self.tightness_prior
        centre, step = np.log(shape / rate), min(0.04, 0.4 / np.sqrt(shape))
        grid = centre + step * np.arange(-300, 120)
        log_prior = shape * (grid + np.log(rate)) - rate * np.exp(grid) - math.lgamma(shape)
        log_likelihood = np.array([given(np.append(tightness, on.hyper[LOOSENESS:])) for tightness in np.exp(grid)])
        return float(np.logaddexp.reduce(log_prior + log_likelihood) + np.log(step))


def _regressor_sd(on: Parameters, tightness: Matrix) -> Array:
    """(draw, 1, 1, regressor), from (draw, 1)."""
    return np.asarray((np.sqrt(on.omega) * np.where(on.lag > 0, tightness, 1.0))[:, None, None])

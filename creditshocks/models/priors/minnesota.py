"""The Minnesota prior."""

from dataclasses import dataclass, replace

import numpy as np

from creditshocks.arrays import Matrix
from creditshocks.inference.specification import storable
from creditshocks.models.priors.base import DIFFERENCE_SD, Prior
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.priors.persistence import OwnLag


@storable
@dataclass(frozen=True, kw_only=True)
class Minnesota(Prior):
    """Independent normal coefficients and an inverse Wishart covariance.

    The coefficient on series i at lag l in equation j has standard deviation ``tightness`` / l^``decay``, times
    ``cross`` x s[j] / s[i] if i is not j. The covariance has prior mean diag(s^2).

    Parameters
    ----------
    tightness, cross, decay : float
        As above.
    own_lag : "auto", float or mapping
        Prior mean of each series' first own lag. "auto" takes 0, 0.8 or 1 by how persistent the series is, and the
        model's repr shows which. Series left out of a mapping get 0.
    degrees_of_freedom : float, optional
        Of the inverse Wishart. The default is the number of series plus two, the least that gives it a mean.
    variance_scale : float, optional
        Use this number for every s[j]^2 in the prior of the covariance.
    intercept_sd, exog_sd : float
        Standard deviations of the normal priors on the constant and on the other terms.
    pooled : bool
        In a model with regimes, put this prior on a VAR that they share, and give each regime its own difference from
        that. Otherwise each regime is shrunk on its own, and the one with fewer dates looks weaker.
    difference_sd : float
        How far pooled regimes may differ: the prior standard deviation of the difference between two regimes in one
        series' first-lag effect on another, in residual standard deviations. Other differences are in proportion.

    References
    ----------
    Litterman (1986), Forecasting with Bayesian vector autoregressions, JBES 4.

    Examples
    --------
    >>> cs.priors.Minnesota(tightness=0.1, own_lag=0).tightness
    0.1
    """

    tightness: float = 0.2
    cross: float = 0.5
    decay: float = 1.0
    own_lag: OwnLag = "auto"
    degrees_of_freedom: float | None = None
    variance_scale: float | None = None
    intercept_sd: float = 1.0
    exog_sd: float = 10.0
    pooled: bool = False
    difference_sd: float = DIFFERENCE_SD

    def __post_init__(self) -> None:
        self.check(positive=["tightness", "cross"])

    @classmethod
    def kaufmann_valderrama(cls) -> "Minnesota":
        """The prior of Kaufmann and Valderrama (2007), appendix B: zero means, tightness 0.4, identity scale."""
        return cls(tightness=0.4, cross=0.5, own_lag=0.0, variance_scale=1.0)

    def widened(self, factor: float) -> Prior:
        return replace(self, tightness=self.tightness * factor, difference_sd=self.widened_differences(factor))

    def lag_variances(self, on: Parameters) -> Matrix:
        spread = self.tightness * on.scaling.residual_sd[:, None] * np.where(on.is_own, 1.0, self.cross)
        return on.decaying(self.decay) * spread**2

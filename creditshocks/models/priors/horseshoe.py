"""The horseshoe prior."""

from dataclasses import dataclass, replace

import numpy as np

from creditshocks.arrays import Array, Matrix, Values
from creditshocks.inference.specification import storable
from creditshocks.kernels.priors.horseshoe import update_horseshoe
from creditshocks.kernels.records import Step
from creditshocks.lazy import Tensor, pm
from creditshocks.models.priors.base import DIFFERENCE_SD, Prior
from creditshocks.models.priors.coefficients import Coefficients, Scales
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.priors.persistence import OwnLag
from creditshocks.models.priors.shrinkage import ShrinkagePrior


@storable
@dataclass(frozen=True, kw_only=True)
class Horseshoe(ShrinkagePrior):
    """The horseshoe on the lags, with one global scale for each, and an inverse Wishart covariance.

    The coefficient on series i at lag l in equation j is normal, with standard deviation
    tau[l] lambda x ``tightness`` x s[j] / (s[i] l^``decay``). Each tau and each coefficient's lambda are standard
    half-Cauchy, so small coefficients are shrunk hard and large ones hardly at all.

    Parameters
    ----------
    tightness, decay : float
        As above.
    own_lag, degrees_of_freedom, variance_scale, intercept_sd, exog_sd, pooled, difference_sd
        As in :class:`Minnesota`.

    References
    ----------
    Carvalho, Polson and Scott (2010), The horseshoe estimator for sparse signals, Biometrika 97.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.Horseshoe())
    >>> model.fit(random_seed=1, progressbar=False).idata.posterior["coef_global"].shape
    (4, 1000, 2)
    """

    tightness: float = 0.1
    decay: float = 1.0
    own_lag: OwnLag = "auto"
    degrees_of_freedom: float | None = None
    variance_scale: float | None = None
    intercept_sd: float = 1.0
    exog_sd: float = 10.0
    pooled: bool = False
    difference_sd: float = DIFFERENCE_SD

    def __post_init__(self) -> None:
        self.check(positive=["tightness"])

    def widened(self, factor: float) -> Prior:
        return replace(self, tightness=self.tightness * factor, difference_sd=self.widened_differences(factor))

    def lag_variances(self, on: Parameters) -> Matrix:
        return on.decaying(self.decay) * np.square(self.tightness * on.scaling.residual_sd[:, None])

    def scale_dims(self) -> dict[str, str]:
        return {"local": "shrunk", "global": "group"}

    def scale_variables(self, of: Coefficients) -> Tensor:
        return (of.variable(pm.HalfCauchy, "global", 1.0)[of.group] * of.variable(pm.HalfCauchy, "local", 1.0)) ** 2

    def update_step(self, of: Coefficients) -> Step:
        return Step(update_horseshoe)

    def first_scales(self, of: Coefficients, rng: np.random.Generator) -> Scales:
        scale = np.exp(rng.standard_normal(of.groups))
        return Scales(scale[of.group] ** 2, scale, np.zeros_like(scale))

    def read_scales(self, of: Coefficients, scales: Scales) -> dict[str, Array]:
        return {"local": np.sqrt(scales.local) / scales.scale[:, of.group], "global": scales.scale}

    def write_scales(self, of: Coefficients, values: Values) -> Scales:
        scale = values["global"]
        return Scales((scale[:, of.group] * values["local"]) ** 2, scale, np.zeros_like(scale))

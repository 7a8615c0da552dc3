"""The Normal-Gamma prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from creditshocks.arrays import Array, Matrix, Values
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable
from creditshocks.kernels.priors.normal_gamma import SMALLEST_SHAPE
from creditshocks.kernels.system import TRIANGULAR
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.coefficients import Coefficients, Scales, Shrinkage
from creditshocks.models.priors.parameters import Parameters


@storable
@dataclass(frozen=True, kw_only=True)
class NormalGamma(Shrinkage, Prior):
    """Lag-wise Normal-Gamma shrinkage, on the lags and on the covariance's triangular factor. The default.

    A coefficient at lag l is N(mean, 2 tau / lambda[l]), with tau ~ Gamma(shape[l], shape[l]) and
    lambda[l] = zeta[1] x ... x zeta[l]. The covariance is H^-1 D H^-T; the free elements of H form one more group.

    Parameters
    ----------
    own_lag : float or mapping
        Prior mean of each series' first own lag: 0 for growth rates, 1 for levels. Series left out of a mapping get 0.
    global_prior : (shape, rate)
        Gamma prior of zeta[1], and of the factor's scale.
    decay_prior : (shape, rate)
        Gamma prior of every later zeta. Values above 1 shrink longer lags harder.
    shape : float, optional
        Fix the shape. 1 is the Bayesian lasso; less puts more mass at zero and in the tails.
    shape_prior : (shape, rate)
        Gamma prior of a shape that is not fixed, cut off below 0.05.
    variance_prior : (shape, scale)
        Inverse Gamma prior of D[j] / s[j]^2.
    variance_scale : float, optional
        Use this number for every s[j]^2 in the prior of the covariance.
    intercept_sd, exog_sd : float
        Standard deviations of the normal priors on the constant and on the other terms.

    References
    ----------
    Boeck and Zoerner (2019), The impact of credit market sentiment shocks: a TVAR approach, section 3.1.

    Examples
    --------
    >>> cs.priors.NormalGamma(own_lag={"rate": 1, "spread": 1}).own_lag
    {'rate': 1.0, 'spread': 1.0}
    """

    own_lag: float | Mapping[str, float] = 0.0
    global_prior: tuple[float, float] = (2.0, 0.2)
    decay_prior: tuple[float, float] = (5.0, 3.0)
    shape: float | None = None
    shape_prior: tuple[float, float] = (2.0, 2.0)
    variance_prior: tuple[float, float] = (1.0, 0.25)
    variance_scale: float | None = None
    intercept_sd: float = 1.0
    exog_sd: float = 10.0

    scaled_factor: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self.check(
            "intercept_sd exog_sd", "shape variance_scale", "global_prior decay_prior shape_prior variance_prior"
        )
        if self.shape is not None and self.shape < SMALLEST_SHAPE:
            raise SpecificationError(f"`shape` must be at least {SMALLEST_SHAPE}, not {self.shape}.")

    @classmethod
    def boeck_zoerner(cls, own_lag: float | Mapping[str, float] = 0.0) -> "NormalGamma":
        """The paper's hyperpriors: Gamma(0.01, 0.01) scales and Exp(1) shapes.

        The posterior is fine, but draws from this prior underflow, so simulation from it and evidence are unreliable.
        """
        vague = (0.01, 0.01)
        return cls(
            own_lag=own_lag,
            global_prior=vague,
            decay_prior=vague,
            shape_prior=(1.0, 1.0),
            variance_prior=vague,
            variance_scale=1.0,
        )

    def in_any_order(self) -> Prior:
        return _OnLagsAlone(**vars(self))

    def kind(self, kronecker: bool) -> int:
        return TRIANGULAR

    def shrinkage(self, of: str) -> Shrinkage:
        return self

    def inverse_gammas(self, on: Parameters) -> Matrix:
        return np.array([np.full(on.size, self.variance_prior[0]), self.variance_prior[1] * self.error_variances(on)])

    def scale_dims(self) -> dict[str, str]:
        return {"local": "shrunk", "global": "group"} | ({} if self.shape else {"shape": "group"})

    def hyper(self, of: Coefficients) -> Matrix:
        links = np.where(of.parent < 0, np.c_[list(self.global_prior)], np.c_[list(self.decay_prior)])
        return np.vstack([links, np.outer(self.shape_prior, np.full(len(of.keys), self.shape is None))])

    def scale_variables(self, of: Coefficients) -> Tensor:
        links, shape = of.variable(pm.Gamma, "global", *self.hyper(of)[:2]), self.shape
        if shape is None:
            shape = of.variable(pm.Truncated, "shape", pm.Gamma.dist(*self.shape_prior), SMALLEST_SHAPE)[of.group]
        return 2 * of.variable(pm.Gamma, "local", shape, shape) / pt.exp(pt.dot(of.ancestry, pt.log(links)))[of.group]

    def first_scales(self, of: Coefficients, rng: np.random.Generator) -> Scales:
        links = np.where(of.parent < 0, 10.0, 1.5) * np.exp(rng.normal(0, np.where(of.parent < 0, 1.0, 0.3)))
        scale = np.exp(of.ancestry @ np.log(links))
        shape = np.full(len(scale), self.shape) if self.shape else rng.uniform(0.3, 2.0, len(scale))
        return Scales(2 / scale[of.group], scale, shape)

    def read_scales(self, of: Coefficients, scales: Scales) -> dict[str, Array]:
        local, scale, shape = scales
        links = scale / np.where(of.parent < 0, 1.0, scale[:, of.parent])
        return {"local": local * scale[:, of.group] / 2, "global": links, "shape": shape}

    def write_scales(self, of: Coefficients, values: Values) -> Scales:
        scale = np.exp(np.log(values["global"]) @ of.ancestry.T)
        shape = np.full_like(scale, self.shape) if self.shape else values["shape"]
        return Scales(2 * values["local"] / scale[:, of.group], scale, shape)


class _OnLagsAlone(NormalGamma):
    """With the default inverse Wishart covariance, since shrinking a triangular factor depends on the order."""

    degrees_of_freedom, scaled_factor = None, True
    kind, inverse_gammas, shrinkage = Prior.kind, Prior.inverse_gammas, Shrinkage.shrinkage  # type: ignore[assignment]


DEFAULT_PRIOR = NormalGamma()

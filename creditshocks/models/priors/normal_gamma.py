"""The Normal-Gamma prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from creditshocks.arrays import Array, Matrix, Values
from creditshocks.data.arguments import positive_pair
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable
from creditshocks.kernels.priors.normal_gamma import (
    SMALLEST_SHAPE,
    NormalGammaPrior,
    log_density_of_local,
    update_normal_gamma,
)
from creditshocks.kernels.records import Step
from creditshocks.kernels.system import TRIANGULAR, WISHART
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.coefficients import Coefficients, Scales
from creditshocks.models.priors.parameters import InverseGammas, Parameters
from creditshocks.models.priors.persistence import OwnLag
from creditshocks.models.priors.shrinkage import ShrinkagePrior

_VARIANCE_PRIOR = (1.0, 0.25)
# Base standard deviations, in residual deviations for a typical move of the regressor: own, and on other series.
OWN_LAG_SD, OTHER_LAG_SD = 0.6, 0.15
OWN_LEVEL_SD, OTHER_LEVEL_SD = 0.3, 0.1
# The power of the lag that divides them.
DECAY = 0.5


@storable
@dataclass(frozen=True, kw_only=True)
class NormalGamma(ShrinkagePrior):
    """Lag-wise Normal-Gamma shrinkage on Minnesota scales, with an inverse Wishart covariance. The default.

    A coefficient at lag l is N(mean, base 2 tau / lambda[l]), with tau ~ Gamma(shape[l], shape[l]) and
    lambda[l] = zeta[1] x ... x zeta[l]. The base is tighter on other series than on a series' own past. A persistent
    series enters by its last level and its changes, and the levels form a group of their own: their coefficients are
    the sums over all lags, so the data say how firmly to hold those. The order of the series does not matter. A series
    under ``aggregation`` has the tighter base on its own later lags too.

    ========================== ================ ================================
    Root of the base           Own series       Series i in equation j
    ========================== ================ ================================
    A lag or change, at lag l  0.6 / sqrt(l)    0.15 s[j] / (s[i] sqrt(l))
    A level, per its deviation 0.3 s[j]         0.1 s[j]
    ========================== ================ ================================

    Results are in ordinary lags, and a series with ``zero`` or ``tie`` on an early lag alone keeps its lags. The
    posterior holds zeta as ``coef_global``, the shapes as ``coef_shape``, tau as ``coef_local``, and the coefficients
    over their prior scales as ``coef_raw``. The triangular form adds the same under ``factor_``, and D as
    ``variances``.

    Parameters
    ----------
    own_lag : "auto", float or mapping
        As in :class:`Minnesota`. A series counts as persistent above 0.5.
    plain_lags : bool
        Boeck and Zoerner's lags instead: a base of one on every lag, and no group of levels.
    triangular : bool
        Plain lags, and the covariance H^-1 D H^-T, where the free elements of H form one more group. It depends on the
        order of the series.
    standardize : bool
        False states the prior on the series as they are, neither centred nor divided by their spread. **The posterior
        then depends on their units**: a series that varies little has large coefficients, which are shrunk hardest.
        Use it only to replicate work that did so.
    global_prior : (shape, rate)
        Gamma prior of zeta[1], and of the scale of the levels or the factor.
    decay_prior : (shape, rate)
        Gamma prior of every later zeta. Values above 1 shrink longer lags harder.
    shape : float, optional
        Fix the shape. 1 is the Bayesian lasso; less puts more mass at zero and in the tails.
    shape_prior : (shape, rate)
        Gamma prior of a shape that is not fixed, cut off below 0.05, where tau would overflow.
    variance_prior : (shape, scale), optional
        Inverse Gamma prior of D[j] / s[j]^2, by default (1, 0.25). Giving it implies ``triangular``.
    degrees_of_freedom, variance_scale : float, optional
        As in :class:`Minnesota`. The triangular form has no degrees of freedom.
    intercept_sd, exog_sd : float
        Standard deviations of the normal priors on the constant and on the other terms.

    References
    ----------
    Boeck and Zoerner (2019), The impact of credit market sentiment shocks: a TVAR approach, section 3.1.
    Chan (2021), Minnesota-type adaptive hierarchical priors for large Bayesian VARs, IJF 37.

    Examples
    --------
    >>> cs.priors.NormalGamma(own_lag={"rate": 1, "spread": 1}).own_lag
    {'rate': 1.0, 'spread': 1.0}
    """

    own_lag: OwnLag = "auto"
    global_prior: tuple[float, float] = (2.0, 0.2)
    decay_prior: tuple[float, float] = (5.0, 3.0)
    shape: float | None = None
    shape_prior: tuple[float, float] = (2.0, 2.0)
    variance_prior: tuple[float, float] | None = None
    variance_scale: float | None = None
    intercept_sd: float = 1.0
    exog_sd: float = 10.0
    degrees_of_freedom: float | None = None
    triangular: bool = False
    plain_lags: bool = False
    standardize: bool = True

    def __post_init__(self) -> None:
        if self.triangular or self.variance_prior is not None:
            given = _VARIANCE_PRIOR if self.variance_prior is None else self.variance_prior
            vars(self).update(triangular=True, variance_prior=positive_pair(given, "variance_prior"))
            if self.degrees_of_freedom is not None:
                raise SpecificationError("The triangular form takes `variance_prior`, not `degrees_of_freedom`.")
        self.check(optional=["shape"], pairs=["global_prior", "decay_prior", "shape_prior"])
        if self.shape is not None and self.shape < SMALLEST_SHAPE:
            raise SpecificationError(f"`shape` must be at least {SMALLEST_SHAPE}, not {self.shape}.")

    @classmethod
    def boeck_zoerner(cls, own_lag: float | Mapping[str, float] = 0.0, *, journal: bool = False) -> "NormalGamma":
        """The paper's hyperpriors: Gamma(0.01, 0.01) scales and Exp(1) shapes.

        The working paper has the triangular form. The ``journal`` version (JMCB 2023) has an inverse Wishart covariance
        and a constant of variance 0.1, and does not ``standardize``; it takes ``own_lag=1``.

        The posterior is fine, but draws from this prior underflow, so simulation from it and evidence are unreliable.
        """
        vague = (0.01, 0.01)
        lags = cls(own_lag=own_lag, global_prior=vague, decay_prior=vague, shape_prior=(1.0, 1.0))
        if journal:
            return replace(lags, plain_lags=True, standardize=False, intercept_sd=0.1**0.5)
        return replace(lags, variance_prior=vague, variance_scale=1.0)

    def in_any_order(self) -> Prior:
        return replace(self, triangular=False, variance_prior=None, plain_lags=True) if self.triangular else self

    @property
    def scaled_factor(self) -> bool:
        return not self.triangular

    @property
    def differences(self) -> bool:
        return not (self.triangular or self.plain_lags)

    def form(self, kronecker: bool) -> int:
        return WISHART if self.scaled_factor else TRIANGULAR

    def shrinkage(self, of: str) -> ShrinkagePrior | None:
        return None if of == "factor" and self.scaled_factor else self

    def lag_variances(self, on: Parameters) -> Matrix:
        if not self.differences:
            return super().lag_variances(on)
        s, lag = on.scaling.residual_sd, np.maximum(on.lag, 1)
        base = np.where(on.is_own, OWN_LAG_SD, OTHER_LAG_SD)
        terms = on.scaling.joined(on.sample)[:, on.lagged : on.width].std(axis=0)
        move = np.append(np.tile(s, on.sample.lags), np.maximum(terms, 1e-6))
        for level, *changes in on.differenced:
            lag[changes] -= 1
            move[level] = 1.0
            base[:, level] = np.where(on.is_own[:, level], OWN_LEVEL_SD, OTHER_LEVEL_SD)
        # Aggregates hardly see a cycle within their period, and free own lags would let a series hide one there.
        hidden = np.isin(on.sample.series, list(on.sample.aggregates))[:, None]
        base[hidden & on.is_own & (lag > 1)] = OTHER_LAG_SD
        return np.asarray((base * s[:, None] / (move * lag**DECAY)) ** 2)

    def inverse_gammas(self, on: Parameters) -> InverseGammas:
        if self.variance_prior is None:
            return super().inverse_gammas(on)
        shape, scale = self.variance_prior
        return InverseGammas(np.full(on.size, shape), scale * self.error_variances(on))

    def scale_dims(self) -> dict[str, str]:
        return {"local": "shrunk", "global": "group"} | ({} if self.shape else {"shape": "group"})

    def _for_kernels(self, of: Coefficients) -> NormalGammaPrior:
        links = [self.global_prior if parent < 0 else self.decay_prior for parent in of.parent]
        link_shape, link_rate = np.array(links).T.copy()
        return NormalGammaPrior(link_shape, link_rate, self.shape is None, *self.shape_prior)

    def update_step(self, of: Coefficients) -> Step:
        return Step(update_normal_gamma, self._for_kernels(of))

    def density_step(self, of: Coefficients) -> Step:
        return Step(log_density_of_local, self._for_kernels(of))

    def scale_variables(self, of: Coefficients) -> Tensor:
        prior = self._for_kernels(of)
        links, shape = of.variable(pm.Gamma, "global", prior.link_shape, prior.link_rate), self.shape
        if shape is None:
            shape = of.variable(pm.Truncated, "shape", pm.Gamma.dist(*self.shape_prior), SMALLEST_SHAPE)[of.group]
        scale = pt.exp(pt.dot(of.ancestry, pt.log(links)))
        return 2 * of.variable(pm.Gamma, "local", shape, shape) / scale[of.group]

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


DEFAULT_PRIOR = NormalGamma()

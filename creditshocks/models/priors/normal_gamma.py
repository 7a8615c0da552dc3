"""The Normal-Gamma prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from creditshocks.arrays import Array, Matrix, Values
from creditshocks.data.arguments import positive_pair
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable, without_defaults
from creditshocks.kernels.priors.normal_gamma import (
    SMALLEST_SHAPE,
    NormalGammaPrior,
    log_density_of_local,
    update_normal_gamma,
)
from creditshocks.kernels.records import Step
from creditshocks.kernels.system import TRIANGULAR, WISHART
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.priors.base import DIFFERENCE_SD, Prior
from creditshocks.models.priors.coefficients import Coefficients, Scales
from creditshocks.models.priors.parameters import InverseGammas, Parameters
from creditshocks.models.priors.persistence import OwnLag
from creditshocks.models.priors.shrinkage import ShrinkagePrior

_VARIANCE_PRIOR = (1.0, 0.25)


class _Defaults(NamedTuple):
    """What ``sparse`` decides. The bases are standard deviations, in residual deviations for a regressor's move."""

    global_prior: tuple[float, float]
    shape_prior: tuple[float, float]
    # The base on a change in another series, before it is divided by the root of the lag.
    other_change: float
    # The base on a level is at least so many times that series' residual standard deviation.
    level_per_residual: float


_WIDE = _Defaults(global_prior=(20.0, 2.0), shape_prior=(20.0, 10.0), other_change=0.3, level_per_residual=2.0)
_SPARSE = _Defaults(global_prior=(2.0, 0.2), shape_prior=(2.0, 2.0), other_change=0.15, level_per_residual=0.0)
# The base on a series' own changes, and the least bases on its own level and on another series' level.
_OWN_CHANGE, _OWN_LEVEL, _OTHER_LEVEL = 0.6, 0.3, 0.1


@storable
@dataclass(frozen=True, kw_only=True)
class NormalGamma(ShrinkagePrior):
    """Lag-wise Normal-Gamma shrinkage on Minnesota scales, with an inverse Wishart covariance. The default.

    A coefficient at lag l is N(mean, base 2 tau / lambda[l]), with tau ~ Gamma(shape[l], shape[l]) and
    lambda[l] = zeta[1] x ... x zeta[l]. A persistent series enters by its last level and its changes, and the levels
    form a group of their own: their coefficients are the sums over all lags. The nearer a series is to a trend, the
    smaller is its s[i], and the tighter is the base on its level. The order of the series does not matter. A series
    under ``aggregation`` has a tight base on its own later lags.

    =========================================== ======================== ================================
    Root of the base                            Own series               Series i in equation j
    =========================================== ======================== ================================
    A level, per its deviation                  max(0.3, 2 s[j]) s[j]    max(0.1, 2 s[i]) s[j]
    A change, at lag l                          0.6 / sqrt(l)            0.3 s[j] / (s[i] sqrt(l))
    Lag l of a series that is not persistent    1 / l                    s[j] / (s[i] l)
    =========================================== ======================== ================================

    In a model with regimes this is the prior of a VAR that they share, and each regime adds its own normal difference.

    Results are in ordinary lags, and a series with ``zero`` or ``tie`` on an early lag alone keeps its lags. The
    posterior holds zeta as ``coef_global``, the shapes as ``coef_shape``, tau as ``coef_local``, the coefficients over
    their prior scales as ``coef_raw``, and the regimes' differences over theirs as ``difference_raw``. The triangular
    form adds the same under ``factor_``, and D as ``variances``.

    Parameters
    ----------
    own_lag : "auto", float or mapping
        As in :class:`Minnesota`. A series counts as persistent above 0.5.
    sparse : bool
        Shrink much harder: the base on other series is 0.15 on every lag and change and 0.1 on every level, the scales
        and shapes may collapse, and regimes are not pooled. This often forecasts better from short samples, but **its
        impulse responses lean towards zero, and their bands are too narrow**. The next three arguments imply it.
    plain_lags : bool
        Boeck and Zoerner's lags instead: a base of one on every lag, and no group of levels.
    triangular : bool
        Plain lags, and the covariance H^-1 D H^-T, where the free elements of H form one more group. It depends on the
        order of the series.
    standardize : bool
        False states the prior on the series as they are, neither centred nor divided by their spread. **The posterior
        then depends on their units**: a series that varies little has large coefficients, which are shrunk hardest.
        Use it only to replicate work that did so.
    pooled : bool, optional
        As in :class:`Minnesota`. By default regimes are pooled unless the prior is ``sparse``.
    difference_sd : float
        As in :class:`Minnesota`.
    global_prior : (shape, rate), optional
        Gamma prior of zeta[1], and of the scale of the levels or the factor: (20, 2), or (2, 0.2) if ``sparse``.
    decay_prior : (shape, rate)
        Gamma prior of every later zeta. Values above 1 shrink longer lags harder.
    shape : float, optional
        Fix the shape. 1 is the Bayesian lasso; less puts more mass at zero and in the tails.
    shape_prior : (shape, rate), optional
        Gamma prior of a shape that is not fixed: (20, 10), or (2, 2) if ``sparse``. It is cut off below 0.05, where tau
        would overflow.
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
    global_prior: tuple[float, float] | None = None
    decay_prior: tuple[float, float] = (5.0, 3.0)
    shape: float | None = None
    shape_prior: tuple[float, float] | None = None
    variance_prior: tuple[float, float] | None = None
    variance_scale: float | None = None
    intercept_sd: float = 1.0
    exog_sd: float = 10.0
    degrees_of_freedom: float | None = None
    triangular: bool = False
    plain_lags: bool = False
    standardize: bool = True
    sparse: bool = False
    pooled: bool | None = None
    difference_sd: float = DIFFERENCE_SD

    def __post_init__(self) -> None:
        if self.triangular or self.variance_prior is not None:
            given = _VARIANCE_PRIOR if self.variance_prior is None else self.variance_prior
            vars(self).update(triangular=True, variance_prior=positive_pair(given, "variance_prior"))
            if self.degrees_of_freedom is not None:
                raise SpecificationError("The triangular form takes `variance_prior`, not `degrees_of_freedom`.")
        vars(self).update(sparse=bool(self.sparse or self._replicates))
        vars(self).update({name: value for name, value in self._implied.items() if getattr(self, name) is None})
        self.check(optional=["shape"], pairs=["global_prior", "decay_prior", "shape_prior"])
        if self.shape is not None and self.shape < SMALLEST_SHAPE:
            raise SpecificationError(f"`shape` must be at least {SMALLEST_SHAPE}, not {self.shape}.")

    @property
    def _replicates(self) -> bool:
        """Whether it has one of the forms that published work uses, which are all ``sparse``."""
        return self.triangular or self.plain_lags or not self.standardize

    @property
    def _defaults(self) -> _Defaults:
        return _SPARSE if self.sparse else _WIDE

    @property
    def _implied(self) -> dict[str, object]:
        """The defaults of the fields that depend on others."""
        hyperpriors = {"global_prior": self._defaults.global_prior, "shape_prior": self._defaults.shape_prior}
        return {"sparse": self._replicates, "pooled": not self.sparse, **hyperpriors}

    def briefly(self) -> str:
        return without_defaults(self, **self._implied)

    @classmethod
    def boeck_zoerner(cls, own_lag: float | Mapping[str, float] = 0.0, *, journal: bool = False) -> "NormalGamma":
        """The paper's hyperpriors: Gamma(0.01, 0.01) scales and Exp(1) shapes.

        The working paper has the triangular form. The ``journal`` version (JMCB 2023) has an inverse Wishart covariance
        and a constant of variance 0.1, and does not ``standardize``; it takes ``own_lag=1``.

        The posterior is fine, but draws from this prior underflow, so simulation from it and evidence are unreliable.
        """
        vague = (0.01, 0.01)
        lags = cls(own_lag=own_lag, global_prior=vague, decay_prior=vague, shape_prior=(1.0, 1.0), sparse=True)
        if journal:
            return replace(lags, plain_lags=True, standardize=False, intercept_sd=0.1**0.5)
        return replace(lags, variance_prior=vague, variance_scale=1.0)

    def widened(self, factor: float) -> Prior:
        shape, rate = cast(tuple[float, float], self.global_prior)
        return replace(self, global_prior=(shape, rate * factor**2), difference_sd=self.widened_differences(factor))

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
        s, lag, defaults = on.scaling.residual_sd, np.maximum(on.lag, 1), self._defaults
        change = np.where(on.is_own, _OWN_CHANGE, defaults.other_change)
        base = change.copy() if self.sparse else np.ones_like(change) / np.sqrt(lag)
        terms = on.scaling.joined(on.sample)[:, on.lagged : on.width].std(axis=0)
        move = np.append(np.tile(s, on.sample.lags), np.maximum(terms, 1e-6))
        for level, *changes in on.differenced:
            lag[changes] -= 1
            base[:, changes] = change[:, changes]
            # A country's foreign variables have no residual here, and count as trends.
            residual = s[level] if level < on.size else 0.0
            least = np.where(on.is_own[:, level], _OWN_LEVEL, _OTHER_LEVEL)
            base[:, level], move[level] = np.maximum(least, defaults.level_per_residual * residual), 1.0
        # Aggregates hardly see a cycle within their period, and free own lags would let a series hide one there.
        hidden = np.isin(on.sample.series, list(on.sample.aggregates))[:, None]
        base[hidden & on.is_own & (lag > 1)] = _SPARSE.other_change
        return np.asarray((base * s[:, None] / (move * lag**0.5)) ** 2)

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
        shape, rate = cast(tuple[float, float], self.shape_prior)
        return NormalGammaPrior(link_shape, link_rate, self.shape is None, shape, rate)

    def update_step(self, of: Coefficients) -> Step:
        return Step(update_normal_gamma, self._for_kernels(of))

    def density_step(self, of: Coefficients) -> Step:
        return Step(log_density_of_local, self._for_kernels(of))

    def scale_variables(self, of: Coefficients) -> Tensor:
        prior = self._for_kernels(of)
        links, shape = of.variable(pm.Gamma, "global", prior.link_shape, prior.link_rate), self.shape
        if shape is None:
            uncut = pm.Gamma.dist(prior.shape_prior_shape, prior.shape_prior_rate)
            shape = of.variable(pm.Truncated, "shape", uncut, SMALLEST_SHAPE)[of.group]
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

"""Stochastic search variable selection."""

from dataclasses import dataclass, replace

import numpy as np

from creditshocks.arrays import Array, Matrix, Values
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import storable
from creditshocks.kernels.priors.ssvs import SpikeAndSlab, update_ssvs
from creditshocks.kernels.records import Step
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.coefficients import Coefficients, Scales
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.priors.persistence import OwnLag
from creditshocks.models.priors.shrinkage import ShrinkagePrior


@storable
@dataclass(frozen=True, kw_only=True)
class SSVS(ShrinkagePrior):
    """A spike and a slab on each lag coefficient, and an inverse Wishart covariance.

    The coefficient on series i in equation j is normal, with standard deviation ``slab`` x s[j] / s[i] if it is
    included and ``spike`` x s[j] / s[i] if not. ``fit.inclusion_probabilities()`` says how often each one is.

    Parameters
    ----------
    spike, slab : float
        As above.
    inclusion : float, optional
        Fix the prior probability of inclusion. By default each lag learns its own, under the Beta ``inclusion_prior``.
    own_lag, degrees_of_freedom, variance_scale, intercept_sd, exog_sd
        As in :class:`Minnesota`. A first own lag that is left out stays at ``own_lag``.

    References
    ----------
    George, Sun and Ni (2008), Bayesian stochastic search for VAR model restrictions, Journal of Econometrics 142.

    Examples
    --------
    >>> model = cs.VAR(cs.datasets.us_credit(), lags=2, prior=cs.priors.SSVS(own_lag=0))
    >>> fit = model.fit(random_seed=1, progressbar=False)
    >>> fit.inclusion_probabilities().sel(equation="rate", regressor="rate(-1)").item()
    1.0
    """

    spike: float = 0.01
    slab: float = 0.5
    inclusion: float | None = None
    inclusion_prior: tuple[float, float] = (1.0, 1.0)
    own_lag: OwnLag = "auto"
    degrees_of_freedom: float | None = None
    variance_scale: float | None = None
    intercept_sd: float = 1.0
    exog_sd: float = 10.0

    def __post_init__(self) -> None:
        self.check(positive=["spike", "slab"], optional=["inclusion"], pairs=["inclusion_prior"])
        if self.spike >= self.slab:
            raise SpecificationError(f"`spike` must be under `slab`, {self.slab:g}, not {self.spike:g}.")
        if self.inclusion is not None and self.inclusion >= 1:
            raise SpecificationError(f"`inclusion` must be between 0 and 1, not {self.inclusion:g}.")

    def widened(self, factor: float) -> Prior:
        return replace(self, spike=self.spike * factor, slab=self.slab * factor)

    def lag_variances(self, on: Parameters) -> Matrix:
        return on.decaying(0.0) * np.square(self.slab * on.scaling.residual_sd[:, None])

    @property
    def _excluded(self) -> float:
        return (self.spike / self.slab) ** 2

    def scale_dims(self) -> dict[str, str]:
        return {"included": "shrunk"} | ({} if self.inclusion else {"inclusion": "group"})

    def update_step(self, of: Coefficients) -> Step:
        return Step(update_ssvs, SpikeAndSlab(self._excluded, self.inclusion is None, *self.inclusion_prior))

    def scale_variables(self, of: Coefficients) -> Tensor:
        chance = self.inclusion or of.variable(pm.Beta, "inclusion", *self.inclusion_prior)[of.group]
        return pt.where(of.variable(pm.Bernoulli, "included", chance), np.float64(1.0), np.float64(self._excluded))

    def first_scales(self, of: Coefficients, rng: np.random.Generator) -> Scales:
        chance = np.full(of.groups, self.inclusion or rng.uniform(0.2, 0.8))
        return Scales(np.where(rng.random(len(of.group)) < 0.8, 1.0, self._excluded), chance, np.zeros_like(chance))

    def read_scales(self, of: Coefficients, scales: Scales) -> dict[str, Array]:
        return {"included": (scales.local == 1).astype(np.int64), "inclusion": scales.scale}

    def write_scales(self, of: Coefficients, values: Values) -> Scales:
        included = values["included"]
        chance = np.full((len(included), of.groups), self.inclusion) if self.inclusion else values["inclusion"]
        return Scales(np.where(included, 1.0, self._excluded), chance, np.zeros_like(chance))

"""Fat tails: each date draws its own scale."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array, Indices, Values
from creditshocks.data.arguments import positive_pair
from creditshocks.data.sample import Sample
from creditshocks.dims import TIME
from creditshocks.inference.protocol import Regimes
from creditshocks.inference.specification import storable
from creditshocks.kernels.records import Step
from creditshocks.kernels.volatility.scales import Process
from creditshocks.kernels.volatility.student_t import FEWEST_DEGREES, DegreesPrior, carry_student_t, update_student_t
from creditshocks.lazy import Tensor, pm, special
from creditshocks.models.likelihood import Likelihood
from creditshocks.models.named import ArrayOrTensor
from creditshocks.models.volatility.base import Variable, Volatility
from creditshocks.models.volatility.scale import Scale
from creditshocks.structural.volatility import FutureVolatility


@storable
@dataclass(frozen=True, kw_only=True)
class StudentT(Volatility):
    """Shocks share one scale on each date: e[t] ~ N(0, w[t] Sigma), with w[t] inverse Gamma(nu / 2, nu / 2).

    An outlier then gets little weight, and says nothing of the next date. The posterior adds ``degrees_of_freedom``
    and ``variance_factor`` (time), which is w. Typical volatility is w = 1.

    Parameters
    ----------
    degrees_prior : (shape, rate)
        Gamma prior of nu, cut off below 2 so that the variance exists.

    References
    ----------
    Chan (2020), Large Bayesian VARs: a flexible Kronecker error covariance structure, JBES 38.

    Examples
    --------
    >>> cs.VAR(cs.datasets.us_credit(), lags=2, volatility=cs.volatility.StudentT())
    VAR
      ...
      volatility: StudentT()
    """

    degrees_prior: tuple[float, float] = (2.0, 0.1)

    def __post_init__(self) -> None:
        object.__setattr__(self, "degrees_prior", positive_pair(self.degrees_prior, "degrees_prior"))

    @property
    def state(self) -> Mapping[str, Variable]:
        return {"degrees_of_freedom": Variable(start=6.0, low=FEWEST_DEGREES), "variance_factor": Variable((TIME,))}

    @property
    def exchangeable(self) -> str:
        return "variance_factor"

    def process(self, sample: Sample) -> Process:
        prior = DegreesPrior(*self.degrees_prior)
        return Process(Step(update_student_t, prior), Step(carry_student_t, prior))

    def variables(self, on: Scale) -> dict[str, Tensor]:
        degrees = pm.Truncated("degrees_of_freedom", pm.Gamma.dist(*self.degrees_prior), FEWEST_DEGREES)
        factor = pm.InverseGamma("variance_factor", degrees / 2, degrees / 2, dims=TIME)
        return {"degrees_of_freedom": degrees, "variance_factor": factor}

    def scale(self, values: Values, on: Scale) -> ArrayOrTensor:
        return values["variance_factor"] ** 0.5

    def simulate(self, values: Values, on: Scale, dates: Indices, rng: np.random.Generator) -> Array:
        half = np.multiply.outer(values["degrees_of_freedom"], np.full(dates.shape, 0.5))
        return np.asarray(np.sqrt(half / rng.standard_gamma(half)))

    def future(self, values: Values, on: Scale, dates: Indices, rng: np.random.Generator) -> FutureVolatility:
        scale = super().future(values, on, dates, rng).scale
        return FutureVolatility.of(scale, jumps=2 * np.log(scale), degrees=values["degrees_of_freedom"][..., None])

    def predictive(self, given: Likelihood) -> Regimes:
        half, shape = given.values["degrees_of_freedom"][..., None, None] / 2, len(given.sample.series) / 2
        constant = special.gammaln(half + shape) - special.gammaln(half) - shape * np.log(half)
        density = constant - (half + shape) * np.log1p(0.5 * given.squares[..., 0] / half)
        return given.rule.infer(given.values, given.constants[:, :, None] + density)

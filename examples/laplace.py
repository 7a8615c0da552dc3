"""A worked shrinkage prior: the Laplace prior, or Bayesian lasso. Its Gibbs steps are in ``laplace_kernel.py``."""

from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array, Matrix, Values
from creditshocks.inference.specification import storable
from creditshocks.kernels.records import Step
from creditshocks.lazy import Tensor, pm
from creditshocks.models.priors.coefficients import Coefficients, Scales
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.priors.persistence import OwnLag
from creditshocks.models.priors.shrinkage import ShrinkagePrior
from examples.laplace_kernel import LaplacePrior, log_density_of_local, update_laplace


@storable
@dataclass(frozen=True, kw_only=True)
class Laplace(ShrinkagePrior):
    """The Bayesian lasso on the lags, with a learned penalty for each, and an inverse Wishart covariance.

    The coefficient a on series i at lag l in equation j has a density proportional to exp(-lambda[l] abs(a - m) / b).
    Here m is its prior mean, lambda[l] is the lag's penalty, and b = s[j] / (s[i] l^``decay``). As a mixture of
    normals::

        a ~ N(m, b^2 x 2 tau / lambda[l]^2),    tau ~ Exponential(1),    lambda[l]^2 ~ Gamma(penalty_prior)

    The sampler draws each local variance 2 tau / lambda[l]^2 from its generalized inverse Gaussian conditional, and
    then lambda[l]^2 from its Gamma conditional. The posterior holds lambda^2 as ``coef_squared_penalty``, and tau as
    ``coef_local``. Unlike Park and Casella's, the prior is scaled by the fixed s[j], not by the error's unknown
    standard deviation. Unlike ``NormalGamma(shape=1)``, which is a lasso too, it has independent penalties, and
    takes every series by its plain lags. In a global VAR each lag of the foreign variables has a penalty of its own
    too.

    Parameters
    ----------
    penalty_prior : (shape, rate)
        Gamma prior of each squared penalty. The default has the mean 50, at which a coefficient's standard deviation
        is 0.2 b.
    decay : float
        As above.
    own_lag, degrees_of_freedom, variance_scale, intercept_sd, exog_sd
        As in ``cs.priors.Minnesota``.

    References
    ----------
    Park and Casella (2008), The Bayesian lasso, JASA 103.
    """

    penalty_prior: tuple[float, float] = (1.0, 0.02)
    decay: float = 1.0
    own_lag: OwnLag = "auto"
    degrees_of_freedom: float | None = None
    variance_scale: float | None = None
    intercept_sd: float = 1.0
    exog_sd: float = 10.0

    def __post_init__(self) -> None:
        self.check(pairs=["penalty_prior"])

    def lag_variances(self, on: Parameters) -> Matrix:
        """(equation, regressor): the base variances b^2. ``on.decaying`` gives 1 / (s[i] l^decay)^2."""
        return on.decaying(self.decay) * np.square(on.scaling.residual_sd[:, None])

    def scale_dims(self) -> dict[str, str]:
        """One tau for each shrunk coefficient, and one lambda^2 for each group."""
        return {"local": "shrunk", "squared_penalty": "group"}

    def scale_variables(self, of: Coefficients) -> Tensor:
        """Create lambda^2 and tau in PyMC, and return the local variances 2 tau / lambda^2."""
        squared_penalty = of.variable(pm.Gamma, "squared_penalty", *self.penalty_prior)
        tau = of.variable(pm.Exponential, "local", 1.0)
        return 2 * tau / squared_penalty[of.group]

    def update_step(self, of: Coefficients) -> Step:
        """The Gibbs steps of the local variances and the squared penalties."""
        return Step(update_laplace, LaplacePrior(*self.penalty_prior))

    def density_step(self, of: Coefficients) -> Step:
        """The prior density of a local variance, with which a jump between modes can move it."""
        return Step(log_density_of_local, LaplacePrior(*self.penalty_prior))

    def first_scales(self, of: Coefficients, rng: np.random.Generator) -> Scales:
        """Each lambda^2 starts at random around its prior mean, and each tau at one. There is no axis for the draw."""
        shape, rate = self.penalty_prior
        squared_penalty = shape / rate * np.exp(rng.standard_normal(of.groups))
        return Scales(local=2 / squared_penalty[of.group], scale=squared_penalty, shape=np.zeros(of.groups))

    def read_scales(self, of: Coefficients, scales: Scales) -> dict[str, Array]:
        """The PyMC variables from a state's numbers, all with the draw first: tau = local variance x lambda^2 / 2."""
        return {"local": scales.local * scales.scale[:, of.group] / 2, "squared_penalty": scales.scale}

    def write_scales(self, of: Coefficients, values: Values) -> Scales:
        """The inverse of :meth:`read_scales`: local variance = 2 tau / lambda^2."""
        squared_penalty = values["squared_penalty"]
        local = 2 * values["local"] / squared_penalty[:, of.group]
        return Scales(local=local, scale=squared_penalty, shape=np.zeros_like(squared_penalty))

"""The prior as a block. Unless it says otherwise: independent normal coefficients, and an inverse Wishart."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.data.arguments import finite_number, position, positive_number, positive_pair
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import without_defaults
from creditshocks.kernels.system import WISHART
from creditshocks.lazy import Tensor, pm
from creditshocks.models.priors.coefficients import Shrinkage
from creditshocks.models.priors.parameters import Parameters, Structure, Tightness


class Prior:
    """What a prior answers for itself. It is a frozen dataclass, and everything here is in standardised units."""

    own_lag: float | Mapping[str, float] = 0.0
    degrees_of_freedom: float | None
    variance_scale: float | None
    intercept_sd: float
    exog_sd: float

    proper: ClassVar[bool] = True
    # Whether the triangular factor's prior widens with the variances, as in an inverse Wishart.
    scaled_factor: ClassVar[bool] = True

    def bind(self, sample: Sample, structure: Structure) -> Parameters:
        """This prior on one model's coefficients and covariances."""
        return Parameters(sample, self, structure)

    def with_own_lag(self: Any, own_lag: float | Mapping[str, float]) -> "Prior":
        changed: Prior = replace(self, own_lag=own_lag)
        return changed

    def in_any_order(self) -> "Prior":
        """The same beliefs about the coefficients, apart from a covariance that treats all series alike."""
        return self

    def kind(self, kronecker: bool) -> int:
        """How the kernels draw it. ``kronecker`` says that all equations have the same regressors, none tied."""
        return WISHART

    def shrinkage(self, of: str) -> Shrinkage | None:
        """What learns the scales of the "coef" or the "factor" elements."""
        return None

    @property
    def overall(self) -> Tightness:
        return Tightness()

    def lag_variances(self, on: Parameters) -> Matrix:
        """(equation, regressor). Only the regressors that count as lags matter."""
        return np.ones((on.size, on.width))

    def normal(self, on: Parameters) -> tuple[Matrix, Matrix]:
        """The (equation, regressor) means and variances, before any learned scale."""
        series, mean, variance = on.sample.series, np.zeros((on.size, on.width)), self.lag_variances(on)
        own = self.own_lag if isinstance(self.own_lag, Mapping) else dict.fromkeys(series, self.own_lag)
        for name, value in own.items():
            j = position(name, series, "own_lag")
            mean[j, j] = value
        variance[:, on.lag == 0] = self.exog_sd**2
        if on.sample.trend != "n":
            # A constant that is not centred has to reach the series' level.
            level = (on.sample.values.mean(axis=0) - on.scaling.centre) / on.scaling.spread
            variance[:, on.lagged] = self.intercept_sd**2 * (1 + level**2)
        return mean, variance

    def error_variances(self, on: Parameters) -> Vector:
        """What each error's variance is expected to be."""
        return np.full(on.size, self.variance_scale) if self.variance_scale else on.scaling.residual_sd**2

    def inverse_gammas(self, on: Parameters) -> Matrix:
        """(2, equation): the shapes and scales of the inverse Gamma priors on D."""
        freedom = self.degrees_of_freedom or on.size + 2
        if freedom <= on.size + 1:
            raise SpecificationError(f"`degrees_of_freedom` must be above {on.size + 1} for {on.size} series.")
        shapes = (freedom - on.size + np.arange(1, on.size + 1)) / 2
        return np.array([shapes, (freedom - on.size - 1) * self.error_variances(on) / 2])

    def variances(self, on: Parameters) -> Tensor:
        """D, in the current PyMC model."""
        return pm.InverseGamma("variances", *on.variance_prior, dims=on.prior_dims["variances"])

    def deviations(self, on: Parameters, root: Tensor) -> Tensor:
        """(regime, equation, regressor) less the means, in the current PyMC model, given the covariances' roots."""
        raw, scale = on.coefs.variables()
        return on.coefs.spread_tensor(raw * scale)

    def rescale(
        self, on: Parameters, values: Matrix, local: Matrix, tightness: Matrix, mixer: Array, sign: int
    ) -> Matrix:
        """(draw, coefficient) deviations from raw values, or back if ``sign`` is -1. ``mixer`` is root^``sign``."""
        return values * on.coefs.sd(local) ** sign

    def exact_evidence(self, given_tightness: Callable[[float], float | None]) -> float | None:
        """The log marginal likelihood, if it has a closed form."""
        return None

    def briefly(self) -> str:
        return without_defaults(self)

    def check(self, positive: str, optional: str, pairs: str = "") -> None:
        """Validate the named fields, and turn them into plain floats."""
        for name in positive.split() + [name for name in optional.split() if getattr(self, name) is not None]:
            object.__setattr__(self, name, positive_number(getattr(self, name), name))
        for name in pairs.split():
            object.__setattr__(self, name, positive_pair(getattr(self, name), name))
        if finite_number(getattr(self, "decay", 0.0), "decay") < 0:
            raise SpecificationError("`decay` cannot be negative.")
        if isinstance(self.own_lag, Mapping | pd.Series):
            means = {str(name): finite_number(mean, "own_lag") for name, mean in self.own_lag.items()}
            object.__setattr__(self, "own_lag", means)
        else:
            object.__setattr__(self, "own_lag", finite_number(self.own_lag, "own_lag"))


def checked_prior(prior: object) -> Prior:
    if not isinstance(prior, Prior):
        raise SpecificationError(f"`prior` must be an instance from cs.priors, such as Minnesota(), not {prior!r}.")
    return prior

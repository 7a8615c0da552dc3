"""The prior as a block. Unless it says otherwise: independent normal coefficients, and an inverse Wishart."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.data.arguments import finite_number, position, positive_number, positive_pair
from creditshocks.data.sample import Sample
from creditshocks.errors import SpecificationError
from creditshocks.inference.specification import without_defaults
from creditshocks.kernels.system import WISHART
from creditshocks.lazy import Tensor, pm
from creditshocks.models.priors.parameters import Hyper, InverseGammas, Parameters, Structure
from creditshocks.models.priors.persistence import MOST_WHEN_OPEN, OwnLag, own_lags

if TYPE_CHECKING:
    from creditshocks.models.priors.shrinkage import ShrinkagePrior

DIFFERENCE_SD = 0.6
# With narrower differences than these, rounding would swamp what the data say of the centre.
_LEAST_DIFFERENCE_SD = 0.001


class Prior:
    """What a prior answers for itself. It is a frozen dataclass, and everything here is in standardised units."""

    own_lag: OwnLag = 0.0
    standardize: bool = True
    # Whether it is the prior of a VAR that the regimes share, rather than of each regime on its own, and how far the
    # regimes may then differ. See :mod:`creditshocks.models.priors.pooling`.
    pooled: bool | None = False
    difference_sd: float = DIFFERENCE_SD
    degrees_of_freedom: float | None
    variance_scale: float | None
    intercept_sd: float
    exog_sd: float

    proper: ClassVar[bool] = True

    @property
    def scaled_factor(self) -> bool:
        """Whether the triangular factor's prior widens with the variances, as in an inverse Wishart."""
        return self.proper

    @property
    def differences(self) -> bool:
        """Whether it is stated on the last level and the changes of a persistent series, rather than on its lags."""
        return False

    def bind(self, sample: Sample, structure: Structure) -> Parameters:
        """This prior on one model's coefficients and covariances."""
        return Parameters(sample, self, structure)

    def with_own_lag(self: Any, own_lag: float | Mapping[str, float]) -> "Prior":
        changed: Prior = replace(self, own_lag=own_lag)
        return changed

    def widened(self, factor: float) -> "Prior | None":
        """With the lags' standard deviations times ``factor``, and those of any differences between regimes.

        It is None if the prior has no such scale.
        """
        return None

    def widened_differences(self, factor: float) -> float:
        """The ``difference_sd`` of :meth:`widened`. Only a pooled prior may change it."""
        return self.difference_sd * factor if self.pooled else self.difference_sd

    def in_any_order(self) -> "Prior":
        """The same beliefs about the coefficients, apart from a covariance that treats all series alike."""
        return self

    def form(self, kronecker: bool) -> int:
        """One of those in :mod:`creditshocks.kernels.system`.

        ``kronecker`` says that all equations have the same regressors, none tied, and share one volatility.
        """
        return WISHART

    def shrinkage(self, of: str) -> "ShrinkagePrior | None":
        """What learns the scales of the "coef" or the "factor" elements."""
        return None

    @property
    def hypers(self) -> tuple[Hyper, ...]:
        """The numbers that the conjugate kernel may learn, in its order."""
        return (Hyper("tightness"),)

    def dummies(self, on: Parameters) -> Array:
        """(set, regime, row, regressor): dummy observations of a conjugate prior."""
        return np.zeros((0, on.regimes, 0, on.width))

    def own_lags(self, sample: Sample, is_open: bool) -> Vector:
        """The prior mean of each series' first own lag. An economy that ``is_open`` has foreign variables."""
        if isinstance(self.own_lag, str):
            return np.minimum(own_lags(sample.values), MOST_WHEN_OPEN if is_open else 1.0)
        means = np.zeros(len(sample.series))
        given = self.own_lag if isinstance(self.own_lag, Mapping) else dict.fromkeys(sample.series, self.own_lag)
        for name, value in given.items():
            means[position(name, sample.series, "own_lag")] = value
        return means

    def lag_variances(self, on: Parameters) -> Matrix:
        """(equation, regressor). Only the regressors that count as lags matter."""
        return np.ones((on.size, on.width))

    def normal(self, on: Parameters) -> tuple[Matrix, Matrix]:
        """The (equation, regressor) means and variances, before any learned scale."""
        mean, variance = on.own_lag[:, None] * np.eye(on.size, on.width), self.lag_variances(on)
        variance[:, on.lag == 0] = self.exog_sd**2
        if on.sample.trend != "n":
            # A constant that is not centred has to reach the series' level.
            level = (on.sample.values.mean(axis=0) - on.scaling.centre) / on.scaling.spread if self.standardize else 0.0
            variance[:, on.lagged] = self.intercept_sd**2 * (1 + level**2)
        return mean, variance

    def error_variances(self, on: Parameters) -> Vector:
        """What each error's variance is expected to be."""
        return np.full(on.size, self.variance_scale) if self.variance_scale else on.scaling.residual_sd**2

    def inverse_gammas(self, on: Parameters) -> InverseGammas:
        """The priors on D that an inverse Wishart implies."""
        freedom = self.degrees_of_freedom or on.size + 2
        if freedom <= on.size + 1:
            raise SpecificationError(f"`degrees_of_freedom` must be above {on.size + 1} for {on.size} series.")
        shapes = (freedom - on.size + np.arange(1, on.size + 1)) / 2
        return InverseGammas(shapes, (freedom - on.size - 1) * self.error_variances(on) / 2)

    def variances(self, on: Parameters, scales: Tensor) -> Tensor:
        """D, in the current PyMC model, with these ``scales`` in its inverse Gammas."""
        return pm.InverseGamma("variances", on.variance_prior.shape, scales, dims=on.prior_dims["variances"])

    def deviations(self, on: Parameters, root: Tensor, hyper: Tensor) -> Tensor:
        """(regime, equation, regressor) less the means, in the current PyMC model, given the covariances' roots."""
        raw, scale = on.coefs.variables()
        return on.coefs.spread_tensor(raw * scale)

    def from_raw(self, on: Parameters, raw: Matrix, local: Matrix, hyper: Matrix, root: Array) -> Matrix:
        """As :meth:`deviations`, for draws: (draw, coefficient) deviations from the PyMC model's standard normals."""
        return raw * on.coefs.sd(local)

    def to_raw(self, on: Parameters, deviation: Matrix, local: Matrix, hyper: Matrix, whitener: Array) -> Matrix:
        """The inverse of :meth:`from_raw`. ``whitener`` is the inverse of its ``root``."""
        return deviation * (1 / on.coefs.sd(local))

    def exact_evidence(self, given: Callable[[Vector], float | None], on: Parameters) -> float | None:
        """The log marginal likelihood, if it has a closed form."""
        return None

    def briefly(self) -> str:
        return without_defaults(self)

    def check(self, positive: Sequence[str] = (), optional: Sequence[str] = (), pairs: Sequence[str] = ()) -> None:
        """Validate fields, and turn them into plain floats.

        The named ones must be ``positive`` numbers, the same or None if ``optional``, and ``pairs`` of positive
        numbers. The fields that all priors share are checked too, and ``decay`` if there is one.
        """
        given = [
            name for name in (*optional, "degrees_of_freedom", "variance_scale") if getattr(self, name) is not None
        ]
        for name in (*positive, "intercept_sd", "exog_sd", *given):
            object.__setattr__(self, name, positive_number(getattr(self, name), name))
        for name in pairs:
            object.__setattr__(self, name, positive_pair(getattr(self, name), name))
        if self.pooled not in (True, False):
            raise SpecificationError(f"`pooled` must be True or False, not {self.pooled!r}.")
        if positive_number(self.difference_sd, "difference_sd") < _LEAST_DIFFERENCE_SD:
            raise SpecificationError(
                f"`difference_sd` must be at least {_LEAST_DIFFERENCE_SD}. For regimes with the same coefficients, use "
                "`switching` or `tie` in a MarkovSwitchingVAR."
            )
        if self.difference_sd != DIFFERENCE_SD and not self.pooled:
            raise SpecificationError("`difference_sd` says how far pooled regimes differ, so it needs `pooled=True`.")
        if finite_number(getattr(self, "decay", 0.0), "decay") < 0:
            raise SpecificationError("`decay` cannot be negative.")
        if isinstance(self.own_lag, Mapping | pd.Series):
            means = {str(name): finite_number(mean, "own_lag") for name, mean in self.own_lag.items()}
            object.__setattr__(self, "own_lag", means)
        elif isinstance(self.own_lag, str):
            position(self.own_lag, ("auto",), "own_lag")
        else:
            object.__setattr__(self, "own_lag", finite_number(self.own_lag, "own_lag"))


def checked_prior(prior: object) -> Prior:
    if not isinstance(prior, Prior):
        raise SpecificationError(f"`prior` must be an instance from cs.priors, such as Minnesota(), not {prior!r}.")
    return prior

"""Jeffreys' prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.errors import DataError
from creditshocks.inference.specification import storable
from creditshocks.kernels.system import CONJUGATE, WISHART
from creditshocks.lazy import Tensor, pm, pt
from creditshocks.models.priors.base import Prior
from creditshocks.models.priors.parameters import InverseGammas, Parameters


@storable
@dataclass(frozen=True)
class Flat(Prior):
    """Jeffreys' improper prior, det(Sigma)^(-(n + 1) / 2). The posterior is centred on least squares.

    It has no evidence and no prior predictive distribution.

    Examples
    --------
    >>> cs.priors.Flat()
    Flat()
    """

    proper: ClassVar[bool] = False

    def with_own_lag(self, own_lag: float | Mapping[str, float]) -> Prior:
        return self

    def form(self, kronecker: bool) -> int:
        return CONJUGATE if kronecker else WISHART

    def normal(self, on: Parameters) -> tuple[Matrix, Matrix]:
        if (rows := len(on.sample.index)) < on.regimes * on.fewest_rows:
            raise DataError(
                f"`data` has too few rows for the Flat prior: {rows}, where it needs "
                f"{on.regimes * on.fewest_rows}. Use fewer `lags` or a proper prior."
            )
        return np.zeros((on.size, on.width)), np.full((on.size, on.width), np.inf)

    def error_variances(self, on: Parameters) -> Vector:
        return np.full(on.size, 1.0)

    def inverse_gammas(self, on: Parameters) -> InverseGammas:
        return InverseGammas((np.arange(1, on.size + 1) - on.size) / 2, np.zeros(on.size))

    def variances(self, on: Parameters, scales: Tensor) -> Tensor:
        variances = pm.HalfFlat("variances", dims=on.prior_dims["variances"])
        powers = on.variance_prior.shape + 1 + np.arange(on.size) * (on.system.factors / on.pools) / 2
        pm.Potential("jeffreys", -(powers * pt.log(variances)).sum())
        return variances

"""The three variables that users read, and the (regime, equation, regressor) arrays that the numerics use."""

from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from creditshocks import dims
from creditshocks.arrays import Array, Dims, Values
from creditshocks.lazy import Lazy, Tensor, pt

if TYPE_CHECKING:
    from creditshocks.models import operations as operations
else:
    operations = Lazy("creditshocks.models.operations")

# For arithmetic that serves arrays of draws and the PyMC model alike.
ArrayOrTensor: TypeAlias = "Array | Tensor"
Numbers = TypeVar("Numbers", bound=Tensor)


def named_dims(regimes: int) -> Dims:
    regime = (dims.REGIME,) if regimes > 1 else ()
    return {
        "lag_coefs": (*regime, dims.LAG, dims.EQUATION, dims.SERIES),
        "exog_coefs": (*regime, dims.EQUATION, dims.TERM),
        "covariance": (*regime, dims.EQUATION, dims.SERIES),
    }


def to_lags(lagged: Numbers, size: int) -> Numbers:
    """(..., lag, equation, series) from (..., equation, lag x series)."""
    return lagged.reshape((*tuple(lagged.shape)[:-1], -1, size)).swapaxes(lagged.ndim - 2, lagged.ndim - 1)


def from_lags(lags: Numbers) -> Numbers:
    """The inverse of :func:`to_lags`."""
    moved = lags.swapaxes(lags.ndim - 3, lags.ndim - 2)
    return moved.reshape((*tuple(moved.shape)[:-2], -1))


def split(coefs: Array, covariance: Array, lagged: int) -> dict[str, Array]:
    """The named variables from (..., regime, equation, regressor) arrays. A single regime loses its axis."""
    if coefs.shape[-3] == 1:
        coefs, covariance = coefs[..., 0, :, :], covariance[..., 0, :, :]
    lags = to_lags(coefs[..., :lagged], coefs.shape[-2])
    return {"lag_coefs": lags, "exog_coefs": coefs[..., lagged:], "covariance": covariance}


def stacked(values: Values) -> tuple[Array, Array]:
    """The inverse of :func:`split`, for (chain, draw, ...) values."""
    coefs = np.concatenate([from_lags(values["lag_coefs"]), values["exog_coefs"]], axis=-1)
    return (coefs, values["covariance"]) if coefs.ndim == 5 else (coefs[:, :, None], values["covariance"][:, :, None])


def invert_lower(triangle: Tensor, size: int) -> Tensor:
    return pt.linalg.solve_triangular(triangle, np.eye(size), lower=True)


def check_covariance(covariance: Array) -> None:
    """Refuse matrices that are not symmetric and positive definite, beyond rounding."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    if (variances > 0).all():
        correlation = covariance / np.sqrt(variances)[..., None] / np.sqrt(variances)[..., None, :]
        if np.allclose(correlation, correlation.mT) and np.linalg.eigvalsh(correlation).min() > -1e-12:
            return
    raise ValueError("a draw of 'covariance' is not symmetric and positive definite")

"""Point identification, with one impact matrix for each draw: Cholesky, generalized and long-run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array
from creditshocks.errors import IdentificationError, IdentificationWarning, SpecificationError, warn
from creditshocks.kernels.algebra.linalg import is_stable
from creditshocks.structural.responses import select


def _as_order(order: Sequence[str] | None) -> tuple[str, ...] | None:
    if order is not None and (isinstance(order, str | set) or not hasattr(order, "__iter__")):
        raise SpecificationError(f"`order` must be a list of the series' names, not {order!r}.")
    return None if order is None else tuple(order)


def _ordering(order: Sequence[str] | None, series: Sequence[str]) -> list[int]:
    rows = select(order, series, "order")
    missing = [name for row, name in enumerate(series) if row not in rows]
    if missing:
        raise SpecificationError(f"`order` must list every series. Add {', '.join(map(repr, missing))}.")
    return rows


def lower_factor(covariance: Array) -> Array:
    """The Cholesky factor of each matrix."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError as error:
        raise IdentificationError("A draw's covariance is singular. Drop a series that the others explain.") from error


@dataclass(frozen=True)
class Cholesky:
    r"""Recursive identification: a shock does not move the series ordered before it on impact.

    The impact matrix is the lower triangular :math:`B` with :math:`BB' = \Sigma`. Each shock bears its series' name.

    Parameters
    ----------
    order
        Every series, from the slowest to the fastest. The default is the order of the columns.

    References
    ----------
    Sims (1980), Macroeconomics and reality, Econometrica 48.

    Examples
    --------
    >>> cs.Cholesky(order=["gdp", "inflation", "spread", "rate"])
    Cholesky(order=('gdp', 'inflation', 'spread', 'rate'))
    """

    order: Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", _as_order(self.order))

    def solve(self, covariance: Array, series: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
        """The impact matrices (..., equation, shock) and the shocks' names."""
        rows = _ordering(self.order, series)
        factor = lower_factor(covariance[..., rows, :][..., rows])
        return factor[..., np.argsort(rows), :], tuple(series[row] for row in rows)


@dataclass(frozen=True)
class Generalized:
    r"""Generalized impulse responses: one error moves by a standard deviation, and the others as they do with it.

    Column :math:`j` of the impact matrix is :math:`\Sigma e_j / \sqrt{\sigma_{jj}}`, whatever the order of the series.
    The shocks are correlated, so variance shares need not add to one, and there is no historical decomposition.

    References
    ----------
    Pesaran and Shin (1998), Generalized impulse response analysis in linear multivariate models, Economics Letters 58.

    Examples
    --------
    >>> cs.Generalized()
    Generalized()
    """

    def solve(self, covariance: Array, series: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
        """The impact matrices (..., equation, shock) and the shocks' names."""
        return covariance / np.sqrt(np.einsum("...ii->...i", covariance))[..., None, :], tuple(series)


@dataclass(frozen=True)
class LongRun:
    r"""Identification by long-run restrictions: a shock's cumulated effect on the series before it dies out.

    :math:`(I - A_1 - \dots - A_p)^{-1} B` is lower triangular with a positive diagonal. Enter the series whose level
    is restricted in differences. Each shock bears its series' name.

    Parameters
    ----------
    order
        Every series. Only the first shock has a lasting effect on the first. The default is the order of the columns.

    References
    ----------
    Blanchard and Quah (1989), The dynamic effects of aggregate demand and supply disturbances, American Economic
    Review 79.

    Examples
    --------
    >>> cs.LongRun(order=["gdp", "unemployment"])
    LongRun(order=('gdp', 'unemployment'))
    """

    order: Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", _as_order(self.order))

    def solve(self, covariance: Array, series: Sequence[str], lag_coefs: Array) -> tuple[Array, tuple[str, ...]]:
        """The impact matrices (..., equation, shock) and the shocks' names."""
        rows, count = _ordering(self.order, series), len(series)
        factor = lower_factor(covariance)
        gap = np.eye(count) - lag_coefs.reshape(*lag_coefs.shape[:-1], -1, count).sum(axis=-2)
        try:
            lasting = np.linalg.solve(gap, factor)[..., rows, :]
        except np.linalg.LinAlgError as error:
            raise IdentificationError("A draw has a unit root, so no long run. Difference the series.") from error
        rotation, triangle = np.linalg.qr(lasting.mT)
        rotation *= np.sign(np.einsum("...ii->...i", triangle))[..., None, :]
        _warn_of_explosive_draws(lag_coefs)
        return factor @ rotation, tuple(series[row] for row in rows)


def _warn_of_explosive_draws(lag_coefs: Array) -> None:
    flat = np.ascontiguousarray(lag_coefs).reshape(-1, *lag_coefs.shape[-2:])
    explosive = sum(not is_stable(matrix) for matrix in flat)
    if explosive:
        warn(
            f"{explosive} of {len(flat)} sets of lag coefficients are explosive, so their responses have no long run. "
            "They were kept. Difference the trending series, or limit the posterior to stable draws.",
            IdentificationWarning,
        )

"""An instrument's own likelihood, as in Caldara and Herbst (2019).

With w the whitened residuals, the standardised instrument is m = sigma (c'x + r q'w + noise), where x is a constant and
any controls. The direction q is uniform, r is half normal, c is standard normal, and sigma^2 is inverse Gamma. The
slopes r q are then N(0, g I) with g Beta(1/2, (n - 1)/2), since a normal vector's length times the root of that Beta is
half normal. Given g, the regression is conjugate. So all but g is integrated out exactly, and g lies on a fine grid.
"""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.errors import IdentificationError, IdentificationWarning, SpecificationError, warn
from creditshocks.lazy import special, stats
from creditshocks.structural.identification.resampling import FEW, effective_size


class InverseGamma(NamedTuple):
    shape: float
    scale: float


# The prior of sigma^2, and the number of points in the grid of g.
NOISE_PRIOR = InverseGamma(shape=1.0, scale=0.25)
_GRID = 200
# The whitened residuals' variances get a warning if they differ by this factor, and significantly at this level.
_UNEQUAL, _LEVEL = 3, 0.001


class Regression(NamedTuple):
    """By draw: the instrument's log marginal likelihood up to a constant, and one draw of q and of the relevance."""

    log_likelihood: Array
    direction: Array
    relevance: Array


def by_likelihood(
    errors: Array, values: Array, controls: Matrix, groups: Array, inverse: Array, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The weight of each draw within its chain, and by regime its (size, 1) direction and its relevance."""
    count, regimes, controls = groups.shape[-1], inverse.shape[2], _orthonormal(controls)
    if count < regimes and not np.allclose(inverse, inverse[:, :, :1], atol=0):
        raise SpecificationError(
            "`likelihood=True` cannot be `pooled` over regimes that have covariances of their own. Drop one of the two."
        )
    if controls.shape[1] > 1 and (dates := groups.sum(axis=2).mean(axis=(0, 1)).min()) < controls.shape[1] + 2:
        raise IdentificationError(
            f"`controls=True` adds {controls.shape[1]} regressors, and the instrument has only {dates:.0f} dates"
            f"{' in one regime' if count > 1 else ''}. Drop it, or fit fewer lags."
        )
    white = [errors @ inverse[:, :, group].mT for group in range(count)]
    for group, own in enumerate(white):
        _warn_if_unlike(own, groups[..., group])
    found = [
        regress(white[group][chain], values, controls, groups[chain, ..., group], rng)
        for chain, group in np.ndindex(len(errors), count)
    ]
    logs, directions, relevance = (
        np.reshape(own, (len(errors), count, *own[0].shape)).swapaxes(1, 2) for own in zip(*found, strict=True)
    )
    total = logs.sum(axis=-1)
    weights = np.exp(total - total.max(axis=1, keepdims=True))
    if controls.shape[1] == 1 and (kept := sum(map(effective_size, weights))) < FEW * weights.size:
        warn(
            f"The instrument says so much of the VAR's coefficients that only {kept:.0f} of {weights.size} draws "
            "count. Use `controls=True`, or fit many more draws.",
            IdentificationWarning,
        )
    return weights, directions[..., None].repeat(regimes // count, axis=2), relevance.repeat(regimes // count, axis=2)


def _warn_if_unlike(white: Array, member: Array) -> None:
    """The likelihood reads the shock's direction off a regression, which needs white residuals on its own dates."""
    dates, size = member.sum(axis=-1).mean(), white.shape[-1]
    spreads = np.linalg.eigvalsh(((white * member[..., None]).mT @ white).mean(axis=(0, 1)) / dates)
    unequal = dates * (size * np.log(spreads.mean()) - np.log(spreads).sum())
    if spreads[-1] > _UNEQUAL * spreads[0] and stats.chi2.sf(unequal, size * (size + 1) / 2 - 1) < _LEVEL:
        warn(
            f"The residuals' variances on the instrument's dates are {spreads[0]:.2f} to {spreads[-1]:.2f} times the "
            "model's, which biases `likelihood=True`. Fit on those dates alone, or with a `volatility`, or drop it.",
            IdentificationWarning,
        )


def _orthonormal(controls: Matrix) -> Matrix:
    """A constant, and uncorrelated columns of unit variance with the same span, so that units do not matter."""
    varying = controls[:, np.ptp(controls, axis=0) > 0]
    vectors, sizes, _ = np.linalg.svd((varying - varying.mean(axis=0)) / varying.std(axis=0), full_matrices=False)
    return np.column_stack([np.ones(len(controls)), np.sqrt(len(controls)) * vectors[:, sizes > 1e-8]])


def regress(white: Array, values: Vector, controls: Matrix, member: Matrix, rng: np.random.Generator) -> Regression:
    """Regress the instrument on each draw's whitened residuals, and draw the shock's direction and relevance.

    ``white`` is (draw, time, size), and ``member`` (draw, time) is one on the dates that count.
    """
    size, count = white.shape[-1], member.sum(axis=-1)
    rows = np.concatenate([white, np.broadcast_to(values[:, None], (*white.shape[:2], 1))], axis=-1) * member[..., None]
    distinct = member[:1] if (member == member[0]).all() else member
    root = np.linalg.cholesky([controls.T * own @ controls + np.eye(controls.shape[1]) for own in distinct])
    explained = np.linalg.inv(root) @ (controls.T @ rows)
    moments = rows.mT @ rows - explained.mT @ explained
    spreads, axes = np.linalg.eigh(moments[:, :size, :size])
    cross = (moments[:, None, size, :size] @ axes)[:, 0]

    # With one series the Beta is a point mass at one.
    grid = stats.beta.ppf((np.arange(_GRID) + 0.5) / _GRID, 0.5, (size - 1) / 2) if size > 1 else np.ones(1)
    variance = 1 / (spreads[:, None] + 1 / grid[:, None])
    shape = NOISE_PRIOR.shape + count / 2
    scale = NOISE_PRIOR.scale + (moments[:, size, size, None] - (variance @ cross[..., None] ** 2)[..., 0]) / 2
    by_grid = np.log(variance / grid[:, None]).sum(axis=-1) / 2 - shape[:, None] * np.log(scale)
    constant = special.gammaln(shape) - np.log(np.einsum("dii->di", root)).sum(axis=-1) - count * np.log(2 * np.pi) / 2

    chosen = np.arange(len(white)), (by_grid + rng.gumbel(size=by_grid.shape)).argmax(axis=-1)
    sigma = np.sqrt(scale[chosen] / rng.gamma(shape))[:, None]
    slopes = variance[chosen] * cross / sigma + np.sqrt(variance[chosen]) * rng.standard_normal(cross.shape)
    ratio = np.square(slopes).sum(axis=-1)
    direction = (axes @ slopes[..., None])[..., 0] / np.sqrt(ratio)[:, None]
    return Regression(constant + special.logsumexp(by_grid, axis=-1), direction, ratio / (1 + ratio))

"""The structural shocks and the arithmetic of a historical decomposition, along each draw's path of regimes."""

from collections.abc import Sequence

import numpy as np

from creditshocks.arrays import Array
from creditshocks.kernels.structural.histories import propagate
from creditshocks.kernels.structural.paths import BLEND
from creditshocks.structural.form import Part, Piece, blocks
from creditshocks.structural.reduced_form import ReducedForm

REMAINDER = "remainder"
INITIAL = "initial conditions"
# With so many series, matrix products beat the kernel's loops.
_BLAS_FROM = 12


def structural_shocks(reduced: ReducedForm, matrix: Array) -> Array:
    """The structural shocks (chain, draw, time, shock), under square impact matrices.

    ``matrix`` is (chain, draw, regime, equation, shock).
    """
    shocks = np.zeros(reduced.residuals.shape)
    for block in blocks(reduced.shape):
        residuals, weights = reduced.residuals[block], reduced.weights[block]
        if reduced.rule.link == BLEND:
            shocks[block] = np.linalg.solve(_by_date(matrix[block], weights), residuals[..., None])[..., 0]
            continue
        for regime, inverse in enumerate(np.linalg.inv(matrix[block]).swapaxes(0, 1)):
            shocks[block] += weights[..., regime, None] * (residuals @ inverse.mT)
    return shocks


def _by_date(by_regime: Array, weights: Array) -> Array:
    """Weight each regime's matrix (draw, regime, rows, columns) into each date's (draw, time, rows, columns)."""
    flat = by_regime.reshape(*by_regime.shape[:2], -1)
    return (weights @ flat).reshape(*weights.shape[:2], *by_regime.shape[2:])


def running_effects(impulses: Array, lag_coefs: Array, weights: Array, initial: Array | None = None) -> Array:
    """Run ``impulses`` (draw, time, series, component) through the VAR, and return their effects to date.

    ``lag_coefs`` is (draw, regime, equation, lag x series), ``weights`` (draw, time, regime), and ``initial``
    (draw, lag, series) starts the last component, the earliest date first.
    """
    draws, steps, series, components = impulses.shape
    parts = np.zeros((draws, components, steps + lag_coefs.shape[-1] // series, series))
    parts[:, :, :steps] = impulses[:, ::-1].transpose(0, 3, 1, 2)
    if initial is not None:
        parts[:, -1, steps:] = initial[:, ::-1]
    flat = parts.reshape(draws, components, -1)
    if series < _BLAS_FROM or lag_coefs.shape[1] > 1:
        propagate(flat, np.array(lag_coefs, order="C"), np.array(weights, order="C"))
    else:
        for now in range(steps - 1, -1, -1):
            parts[:, :, now] += flat[..., (now + 1) * series :][..., : lag_coefs.shape[-1]] @ lag_coefs[:, 0].mT
    return parts[:, :, steps - 1 :: -1].transpose(0, 2, 3, 1)


def effects(part: Part, pieces: Sequence[Piece], weights: Array, initial: Array | None = None) -> Array:
    """The contribution (draw, time, series, piece) of each piece of the errors, along the regimes' ``weights``.

    The effect of ``initial`` values (draw, lag, series), the earliest first, comes last.
    """
    (draws, steps, regimes), size = weights.shape, part.data.shape[-1]
    lag_coefs, inverse = part.solve(np.eye(size))
    components = len(pieces) if initial is None else len(pieces) + 1
    impulses = np.zeros((draws, components, steps, size))
    for number, (loadings, values) in enumerate(pieces):
        impact = inverse[..., loadings] if isinstance(loadings, list) else inverse @ loadings
        for k in range(regimes):
            own = impact[:, k] if impact.ndim == 4 else impact
            impulses[:, number] += (values * weights[..., k, None] if regimes > 1 else values) @ own.mT
    return running_effects(
        impulses.transpose(0, 2, 3, 1), lag_coefs.reshape(draws, regimes, size, -1), weights, initial
    )


def by_shock(errors: Array, shocks: Array) -> list[Piece]:
    """A piece for each of the (..., equation, shock) errors and its (draw, time, shock) values."""
    return [(errors[..., j, None], shocks[..., j, None]) for j in range(shocks.shape[-1])]

r"""The importance weights of zero restrictions (Arias, Rubio-Ramirez and Waggoner 2018), in closed form.

Their target is the posterior of the structural coefficients theta, with respect to volume on the surface where the
restricted responses beta(theta) vanish. By the coarea formula that is the unrestricted posterior times
delta(beta) sqrt(det(J J')), with J the Jacobian of beta. Drawing column j uniformly where its rows Z_j vanish
gives delta(beta_j) sqrt(det(Z_j P_j Z_j')), with P_j the projection off the earlier columns. The weight is the ratio.

The responses are Theta(z) = M(z)^-1, with M(z) the structural lag polynomial, so d Theta = -Theta dM Theta.
"""

from collections.abc import Sequence

import numpy as np

from creditshocks.arrays import Array, Indices, Vector


def log_zero_weights(
    rotation: Array, forms: Array, columns: Indices, regimes: Indices, responses: Array, own: Array, lags: int
) -> Vector:
    """Log weights of ``rotation`` (draw, size, column), whose columns stand in the order in which they were drawn.

    Zero ``z`` has the form ``forms[z]`` (horizon, response), and binds column ``columns[z]`` in regime ``regimes[z]``.
    ``responses`` (draw, regime, horizon, response, size) answer orthogonal shocks. ``own`` (draw, regime, horizon,
    size, size) are those of the series in the shocks' own equations, in the units that define the volume.
    """
    horizons = int(np.flatnonzero(forms.any(axis=(0, 2)))[-1]) + 1
    size = rotation.shape[-1]
    jacobian = np.zeros((len(rotation), len(forms), min(horizons, lags + 1), size, size))
    rows = np.zeros((len(rotation), len(forms), size))
    for zero, (form, column, regime) in enumerate(zip(forms, columns, regimes, strict=True)):
        moved = np.einsum("dhij,dj->dhi", own[:, regime, :horizons], rotation[:, :, column])
        for horizon in np.flatnonzero(form.any(axis=1)).tolist():
            reached = form[horizon] @ responses[:, regime, : horizon + 1]
            rows[:, zero] += reached[:, horizon]
            for lag in range(min(horizon, lags) + 1):
                span = horizon - lag + 1
                jacobian[:, zero, lag] += reached[:, :span].mT @ moved[:, :span][:, ::-1]
    # Regimes that share a rotation share the impact matrix, but each has lag coefficients of its own.
    same_regime = regimes[:, None] == regimes
    gram = _gram(jacobian[:, :, 0]) + _gram(jacobian[:, :, 1:]) * same_regime
    log_weights = np.linalg.slogdet(gram)[1]
    for column in np.unique(columns):
        log_weights -= np.linalg.slogdet(_gram(rows[:, columns == column] @ rotation[:, :, column:]))[1]
    return 0.5 * log_weights


def _gram(vectors: Array) -> Array:
    flat = vectors.reshape(*vectors.shape[:2], int(np.prod(vectors.shape[2:])))
    return flat @ flat.mT


def own_responses(responses: Array, rows: Sequence[int], standardize: bool) -> Array:
    """The ``rows`` of ``responses`` (draw, regime, horizon, response, size), over their typical error if asked."""
    own = responses[..., list(rows), :]
    if not standardize:
        return own
    variance = np.median(np.square(own[:, :, 0]).sum(axis=-1), axis=(0, 1))
    return own / np.sqrt(variance)[:, None]

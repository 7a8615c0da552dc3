"""The small-sample bias of local projections (Herbst and Johannsen 2024).

The error of the regression at horizon h holds the shocks of the h dates that follow. The controls are estimated from
those dates too, which correlates the error with the regressor. That pulls a persistent response towards zero.
"""

import numpy as np

from creditshocks.arrays import Array
from creditshocks.projections.design import Rows


def without_bias(paths: Array, rows: Rows, weights: Array) -> Array:
    r"""Correct ``paths`` (draw, regime, sign, horizon, response), from the ``rows`` of the regression on impact.

    .. math:: \tilde\theta_h = \hat\theta_h + \frac{1}{T - h} \sum_{j=1}^h a_j \tilde\theta_{h-j}

    Their :math:`a_j` is one plus the trace of the controls' autocorrelation matrix at lag j. That is the sum of the
    j-th diagonal of the controls' hat matrix, in which form it also covers country effects and dummies. With regimes,
    each element counts for the regime of the later shock, by its ``weights`` (country, date, regime).
    """
    places, horizons = rows.places, paths.shape[3]
    basis = np.zeros((*places.shape, rows.controls.basis.shape[1]))
    basis[places] = rows.controls.basis
    weights = np.where(places[..., None], weights, 0.0)
    products = np.einsum("ctk,ctl->kl", weights, weights)
    # For each lag j, a_j / T as a matrix over the regimes.
    shares = {}
    for lag in range(1, horizons):
        diagonal, later = np.einsum("ctj,ctj->ct", basis[:, :-lag], basis[:, lag:]), weights[:, lag:]
        shares[lag] = np.linalg.solve(products, np.einsum("ct,ctk,ctl->kl", diagonal, later, later))

    dates = places.sum() / places.any(axis=1).sum()
    corrected = np.moveaxis(paths, (3, 1), (0, 1)).copy()  # (horizon, regime, draw, sign, response)
    for horizon in range(1, horizons):
        bias = sum(np.tensordot(shares[lag], corrected[horizon - lag], 1) for lag in range(1, horizon + 1))
        corrected[horizon] += dates / max(dates - horizon, 1) * bias
    return np.moveaxis(corrected, (0, 1), (3, 1))

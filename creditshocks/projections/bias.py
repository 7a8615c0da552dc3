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
    shares = np.zeros((horizons, *products.shape))
    for lag in range(1, horizons):
        diagonal = np.einsum("ctj,ctj->ct", basis[:, :-lag], basis[:, lag:])
        shares[lag] = np.linalg.solve(products, np.einsum("ct,ctk,ctl->kl", diagonal, *[weights[:, lag:]] * 2))

    # The correction is linear, so it is found for the identity and then applied to all draws at once.
    dates, regimes = places.sum() / places.any(axis=1).sum(), len(products)
    correction = np.eye(horizons * regimes).reshape(horizons, regimes, -1)
    for horizon in range(1, horizons):
        earlier = np.einsum("jkl,jln->kn", shares[1 : horizon + 1], correction[horizon - 1 :: -1])
        correction[horizon] += dates / max(dates - horizon, 1) * earlier
    matrix = correction.reshape(horizons, regimes, horizons, regimes)
    return np.asarray(np.einsum("hkgl,dlsgr->dkshr", matrix, paths, optimize=True))

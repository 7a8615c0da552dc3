"""The parts of a conjugate prior's precision, as :mod:`creditshocks.kernels.priors.conjugate` takes them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.kernels.algebra.collapsed import PINNED
from creditshocks.kernels.priors.conjugate import LOOSENESS, SCALES, TIGHTNESS, ConjugatePrior

if TYPE_CHECKING:
    from creditshocks.models.priors.parameters import Parameters


def by_regime(on: "Parameters") -> ConjugatePrior:
    """With each regime as a regression of its own."""
    precision = np.where(on.free[:, 0], 1 / on.omega, PINNED)
    tightened = (on.lag > 0) & on.free[:, 0]
    # (series, 1, regressor): the lags whose prior a series' factor scales. Only a hierarchy has such factors.
    scaled = on.is_own[: len(on.hyper[SCALES:]), None]
    directions = np.eye(len(on.hyper))[on.hyper_rate > 0]
    if on.hyper_rate[SCALES:].any() and "tightness" in on.learned:
        # The lags' prior variance is the squared tightness over a scale, so those move well only together.
        together = np.ones(len(on.hyper))
        together[TIGHTNESS], together[LOOSENESS:SCALES] = 0.5, 0.0
        directions = np.insert(directions, 1, together, axis=0)
    return ConjugatePrior(
        fixed=np.where(tightened, 0.0, precision),
        tightened=np.where(tightened & ~scaled.any(axis=0), precision, 0.0),
        by_series=np.ascontiguousarray(np.where(tightened & scaled, precision, 0.0)),
        dummies=np.ascontiguousarray(on.prior.dummies(on)),
        hyper_shape=on.hyper_shape,
        hyper_rate=on.hyper_rate,
        directions=np.ascontiguousarray(directions),
        guessed=np.zeros(0, dtype=np.int64),
        guess_mean=np.zeros(0),
        guess_root=np.zeros((0, 0)),
    )


def side_by_side(on: "Parameters") -> ConjugatePrior:
    """As that of one regression, on a copy of the regressors for each regime."""
    prior, columns = on.conjugate, on.regimes * on.width
    sets, _, rows, _ = prior.dummies.shape
    apart = prior.dummies[:, :, :, None] * np.eye(on.regimes)[:, None, :, None]
    return replace(
        prior,
        fixed=prior.fixed.reshape(1, columns),
        tightened=prior.tightened.reshape(1, columns),
        by_series=prior.by_series.reshape(-1, 1, columns),
        dummies=apart.reshape(sets, 1, on.regimes * rows, columns),
    )

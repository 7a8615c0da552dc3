"""How close each regime's VAR is to exploding."""

import numpy as np
import pandas as pd

from creditshocks.arrays import Array
from creditshocks.diagnostics.convergence import spread
from creditshocks.kernels.algebra.linalg import is_stable
from creditshocks.structural.global_var.roots import dominant
from creditshocks.structural.tables import Summary

_QUANTILE_DRAWS = 200
# The sizes of companion matrix from which only the largest root is sought, and from which fewer draws are.
_WIDE, _HUGE = 100, 500


def largest_roots(lag_coefs: Array) -> Array:
    """The largest modulus among the companion matrix's eigenvalues, for (..., equation, lag x series)."""
    size, width = lag_coefs.shape[-2:]
    shift = np.eye(width - size, width)
    if width > _WIDE:
        each = [dominant(np.vstack([one, shift]))[0] for one in lag_coefs.reshape(-1, size, width)]
        return np.reshape(each, lag_coefs.shape[:-2])
    shifts = np.broadcast_to(shift, (*lag_coefs.shape[:-2], *shift.shape))
    return np.abs(np.linalg.eigvals(np.concatenate([lag_coefs, shifts], axis=-2))).max(axis=-1)


def root_table(lag_coefs: Array, regimes: tuple[str, ...] | None) -> pd.DataFrame:
    """By regime: the quantiles of the largest root in up to 200 draws, and the explosive share.

    That share is of all the draws, except in a wide system. ``lag_coefs`` is the posterior's.
    """
    lags, size = lag_coefs.shape[-3:-1]
    draws, width = lag_coefs.reshape(-1, len(regimes or [0]), lags, size, size).swapaxes(2, 3), lags * size
    some = draws[spread(len(draws), int(_QUANTILE_DRAWS * np.clip((_HUGE / width) ** 3, 0.1, 1)))]
    roots = largest_roots(some.reshape(*some.shape[:3], width))
    quantiles = np.quantile(roots, [0.05, 0.5, 0.95], axis=0).T
    table = Summary(quantiles, index=list(regimes or ["all"]), columns=["5%", "median", "95%"])
    if width > _WIDE:
        return table.assign(**{"explosive share": (roots >= 1).mean(axis=0)})
    stable = [
        [is_stable(one) for one in draw] for draw in np.ascontiguousarray(draws).reshape(len(draws), -1, size, width)
    ]
    return table.assign(**{"explosive share": np.logical_not(stable).mean(axis=0)})

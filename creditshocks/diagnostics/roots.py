"""How close each regime's VAR is to exploding."""

import numpy as np
import pandas as pd

from creditshocks.arrays import Array
from creditshocks.kernels.algebra.linalg import is_stable

_QUANTILE_DRAWS = 200


def largest_roots(lag_coefs: Array) -> Array:
    """The largest modulus among the companion matrix's eigenvalues, for (..., equation, lag x series)."""
    size, width = lag_coefs.shape[-2:]
    shift = np.broadcast_to(np.eye(width - size, width), (*lag_coefs.shape[:-2], width - size, width))
    return np.abs(np.linalg.eigvals(np.concatenate([lag_coefs, shift], axis=-2))).max(axis=-1)


def root_table(lag_coefs: Array, regimes: tuple[str, ...] | None) -> pd.DataFrame:
    """By regime: the explosive share of the draws, and the quantiles of the largest root in 200 of them.

    ``lag_coefs`` is (chain, draw, regime, equation, lag x series).
    """
    draws = lag_coefs.reshape(-1, *lag_coefs.shape[2:])
    spaced = draws[:: max(1, len(draws) // _QUANTILE_DRAWS)]
    table = pd.DataFrame(
        np.quantile(largest_roots(spaced), [0.05, 0.5, 0.95], axis=0).T,
        index=list(regimes or ["all"]),
        columns=["5%", "median", "95%"],
    )
    # In very large systems even the cheap test would outlast the sampler.
    tested = draws if draws.shape[-1] <= 100 else spaced
    table["explosive share"] = np.mean(
        [[not is_stable(np.ascontiguousarray(one)) for one in draw] for draw in tested], axis=0
    )
    return table

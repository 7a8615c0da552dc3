"""The VAR's recursion along a known path of regimes, for historical decompositions."""

from creditshocks.arrays import Array
from creditshocks.kernels.compiling import kernel


@kernel
def propagate(parts: Array, lag_coefs: Array, weights: Array) -> None:
    """Turn impulses into their running effects, in place.

    ``parts`` is (draw, component, (lags + time) x series), the latest date first, and ends with the initial values.
    ``lag_coefs`` is (draw, regime, equation, lag x series) and ``weights`` (draw, time, regime), the earliest first.
    """
    draws, regimes, series, width = lag_coefs.shape
    steps = weights.shape[1]
    for draw in range(draws):
        for component in range(parts.shape[1]):
            part = parts[draw, component]
            for t in range(steps):
                now = (steps - 1 - t) * series
                past = part[now + series :]
                for k in range(regimes):
                    if weights[draw, t, k] > 0.0:
                        for j in range(series):
                            total = 0.0
                            for i in range(width):
                                total += lag_coefs[draw, k, j, i] * past[i]
                            part[now + j] += weights[draw, t, k] * total

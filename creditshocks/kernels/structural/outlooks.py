"""One draw's predictive distributions from many dates, under a regime model."""

import math
from typing import Any

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.kernels.compiling import borrowing
from creditshocks.kernels.structural.paths import add_mean, weigh_regimes


@borrowing
def look_ahead(
    moments: Array,
    histories: Array,
    memories: Matrix,
    scales: Array,
    terms: Array,
    offsets: Array,
    impulse: Matrix,
    rows: Indices,
    sums: Array,
    noise: Array,
    uniforms: Matrix,
    system: tuple[Any, ...],
    scratch: tuple[Any, ...],
) -> None:
    """Fill ``moments`` (2, path, origin, step, row) with the mean and deviation of sums of the series ``rows``.

    ``sums`` (row, step, step) weights the path up to each step. Each is normal given its regime and the
    path before. ``histories`` is (origin, presample, series) and ``memories`` (origin, regime); ``scales``, ``terms``
    and ``offsets`` start with (origin, step). ``impulse`` (regime, equation) joins the first step's errors. All origins
    share ``noise`` (path, step, shock) and ``uniforms`` (path, step). ``scratch`` has room for a path, an impact
    matrix, the regressors, and two rows of regimes.
    """
    coefs, factor, link, loadings, feedback = system
    (origins, presample, size), steps, regimes = histories.shape, sums.shape[1], len(coefs)
    path, reach, spare, weights, memory = scratch
    for run in range(len(noise) * origins):
        p, origin = divmod(run, origins)
        for t in range(presample + steps):
            for i in range(size):
                path[t, i] = histories[origin, t, i] if t < presample else 0.0
        for k in range(regimes):
            memory[k] = memories[origin, k]
        for t in range(steps):
            now = presample + t
            weigh_regimes(
                weights, spare, memory, path, now, link, loadings, offsets[origin, t], feedback, uniforms[p, t]
            )
            add_mean(path, now, weights, coefs, terms[origin, t], spare)
            for i in range(size):
                for j in range(size):
                    reach[i, j] = 0.0
            for k in range(regimes):
                for i in range(size if weights[k] > 0.0 else 0):
                    path[now, i] += weights[k] * impulse[k, i] * (t == 0)
                    for j in range(size):
                        reach[i, j] += weights[k] * factor[k, i, j] * scales[origin, t, j]
            for place in range(len(rows)):
                mean = variance = 0.0
                for before in range(t + 1):
                    mean += sums[place, t, before] * path[presample + before, rows[place]]
                for j in range(size):
                    variance += (sums[place, t, t] * reach[rows[place], j]) ** 2
                moments[0, p, origin, t, place], moments[1, p, origin, t, place] = mean, math.sqrt(variance)
            for i in range(size):
                for j in range(size):
                    path[now, i] += reach[i, j] * noise[p, t, j]

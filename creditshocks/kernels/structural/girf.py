"""Pairs of simulated paths, with and without a shock, on common random numbers."""

from typing import Any

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.structural.paths import BLEND, simulate_path


@kernel
def average_response(
    response: Array,
    shift: Array,
    values: Matrix,
    dates: Indices,
    first_scores: Matrix,
    memories: Matrix,
    impulses: Array,
    noise: Array,
    uniforms: Matrix,
    system: tuple[Any, ...],
) -> None:
    """Add each path's share of the mean effect of each shock to ``response`` (horizon, series, shock).

    ``shift`` (horizon, regime, shock) gets the effect on the regimes' probabilities. Path ``i`` starts on the modelled
    date ``dates[i]`` of ``values``, with the regime weights whose logs are ``first_scores[i]``; the rule then remembers
    ``memories[i]``. ``impulses`` is (path, shock, series), ``noise`` (path, horizon, series) and ``uniforms``
    (path, horizon). The terms and offsets of ``system`` cover every date that a path reaches.
    """
    coefs, factor, terms, link, loadings, offset, feedback, presample = system
    steps, series, shocks = response.shape
    regimes = shift.shape[1]
    base, moved = np.empty((presample + steps, series)), np.empty((presample + steps, series))
    base_chances, moved_chances = np.empty((steps, regimes)), np.empty((steps, regimes))
    memory, no_loadings = np.empty(regimes), np.empty((regimes, 0, series))
    share = 1.0 / len(dates)
    # As a literal, the link would have simulate_path compiled a second time.
    given: Any = np.int64(BLEND)
    for i in range(len(dates)):
        date = dates[i]
        for t in range(presample):
            for j in range(series):
                base[t, j] = moved[t, j] = values[date + t, j]
        memory.fill(0.0)
        simulate_path(
            base[: presample + 1], base_chances[:1], memory, coefs, factor, terms[date : date + 1],
            given, no_loadings, first_scores[i : i + 1], feedback, noise[i, :1], uniforms[i, :1],
        )  # fmt: skip
        for shock in range(-1, shocks):
            path, chances = (base, base_chances) if shock < 0 else (moved, moved_chances)
            if shock >= 0:
                for j in range(series):
                    moved[presample, j] = base[presample, j] + impulses[i, shock, j]
            for k in range(regimes):
                memory[k] = memories[i, k]
            simulate_path(
                path, chances[1:], memory, coefs, factor, terms[date + 1 : date + steps], link, loadings,
                offset[date + 1 : date + steps], feedback, noise[i, 1:], uniforms[i, 1:],
            )  # fmt: skip
            if shock < 0:
                continue
            for t in range(steps):
                for j in range(series):
                    response[t, j, shock] += share * (moved[presample + t, j] - base[presample + t, j])
                for k in range(regimes if t else 0):
                    shift[t, k, shock] += share * (moved_chances[t, k] - base_chances[t, k])

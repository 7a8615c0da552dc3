"""Generalised impulse responses (Koop, Pesaran and Potter 1996).

A response is the mean difference between two simulated paths, with and without a shock, on common random numbers.
"""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.structural.paths import BLEND, Dynamics, simulate_using


class Starts(NamedTuple):
    """Where each path starts, and the shocks that hit it there."""

    dates: Indices  # (path,): the modelled date of impact
    log_weights: Matrix  # (path, regime): of the regimes on that date
    memories: Matrix  # (path, regime): what the rule remembers after that date
    impulses: Array  # (path, shock, series): each shock's effect on impact


@kernel
def average_response(
    response: Array,
    shift: Array,
    values: Matrix,
    presample: int,
    starts: Starts,
    dynamics: Dynamics,
    factor: Array,
    noise: Array,
    uniforms: Matrix,
) -> None:
    """Add each path's share of the mean effect of each shock to ``response`` (horizon, series, shock).

    ``shift`` (horizon, regime, shock) gets the effect on the regimes' probabilities. ``values`` (presample + time,
    series) are the data, and ``dynamics`` covers every date that a path reaches. ``factor`` (regime, equation, shock)
    turns ``noise`` (path, horizon, series) into errors, and ``uniforms`` (path, horizon) pick the regimes.
    """
    coefs, terms, link, loadings, offset, feedback = dynamics
    steps, series, shocks = response.shape
    regimes = shift.shape[1]
    base, moved = np.empty((presample + steps, series)), np.empty((presample + steps, series))
    base_chances, moved_chances = np.empty((steps, regimes)), np.empty((steps, regimes))
    memory, no_loadings = np.empty(regimes), np.empty((regimes, 0, series))
    scratch = np.empty(regimes + coefs.shape[2])
    share = 1.0 / len(starts.dates)
    for i in range(len(starts.dates)):
        date = starts.dates[i]
        for t in range(presample):
            for j in range(series):
                base[t, j] = moved[t, j] = values[date + t, j]

        # On impact the regimes' weights are given. A blend whose scores are their logs reproduces them.
        on_impact = Dynamics(coefs, terms[date : date + 1], BLEND, no_loadings, starts.log_weights[i : i + 1], feedback)
        memory.fill(0.0)
        first_period = base[: presample + 1]
        simulate_using(
            first_period, base_chances[:1], memory, on_impact, factor, noise[i, :1], uniforms[i, :1], scratch
        )

        later = slice(date + 1, date + steps)
        later_noise, later_uniforms = noise[i, 1:], uniforms[i, 1:]
        after_impact = Dynamics(coefs, terms[later], link, loadings, offset[later], feedback)
        for k in range(regimes):
            memory[k] = starts.memories[i, k]
        simulate_using(base, base_chances[1:], memory, after_impact, factor, later_noise, later_uniforms, scratch)

        for shock in range(shocks):
            for j in range(series):
                moved[presample, j] = base[presample, j] + starts.impulses[i, shock, j]
            for k in range(regimes):
                memory[k] = starts.memories[i, k]
            simulate_using(moved, moved_chances[1:], memory, after_impact, factor, later_noise, later_uniforms, scratch)
            for t in range(steps):
                for j in range(series):
                    response[t, j, shock] += share * (moved[presample + t, j] - base[presample + t, j])
            # A shock cannot change the regime of its own date.
            for t in range(1, steps):
                for k in range(regimes):
                    shift[t, k, shock] += share * (moved_chances[t, k] - base_chances[t, k])

"""Generalised impulse responses (Koop, Pesaran and Potter 1996).

A response is the mean difference between two simulated paths, with and without a shock, on common random numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.structural.paths import BLEND, Dynamics, Loudness, fill_loudness, simulate_using


class Starts(NamedTuple):
    """Where each path starts, and the shocks that hit it there."""

    dates: Indices  # (path,): the modelled date of impact
    log_weights: Matrix  # (path, regime): of the regimes on that date
    memories: Matrix  # (path, regime): what the rule remembers after that date
    impulses: Array  # (path, shock, series): each shock's effect on impact
    scales: Array  # (path, horizon, shock): those in the noise, which leave out the loudness


class Effects(NamedTuple):
    """The mean effects of each shock, as (horizon, ..., shock)."""

    on_series: Array
    on_chances: Array  # of the regimes
    on_log_sds: Array  # of each series' error. It is empty if they are not wanted.
    within_regimes: Array  # on the series, had each date kept its regime without the shock. It may be empty too.


@kernel
def average_response(
    effects: Effects,
    values: Matrix,
    presample: int,
    starts: Starts,
    dynamics: Dynamics,
    factor: Array,
    noise: Array,
    uniforms: Matrix,
) -> None:
    """Add each path's share of the mean effect of each shock to ``effects``.

    ``values`` (presample + time, series) are the data, and ``dynamics`` covers every date that a path reaches.
    ``factor`` (regime, equation, shock) turns ``noise`` (path, horizon, series) into errors, and ``uniforms`` (path,
    horizon) pick the regimes.
    """
    coefs, terms, link, loadings, offset, feedback, loudness = dynamics
    response, shift, widening, within = effects
    steps, series, shocks = response.shape
    regimes = shift.shape[1]
    base, moved = np.empty((presample + steps, series)), np.empty((presample + steps, series))
    base_chances, moved_chances = np.empty((steps, regimes)), np.empty((steps, regimes))
    memory, no_loadings = np.empty(regimes), np.empty((regimes, 0, series))
    scratch = np.empty(regimes + coefs.shape[2] + series)
    factors, base_sds, moved_sds = np.empty(series), np.empty(series), np.empty(series)
    held_scores, no_feedback = np.empty((steps - 1, regimes)), np.zeros((regimes, regimes))
    share = 1.0 / len(starts.dates)
    for i in range(len(starts.dates)):
        date = starts.dates[i]
        for t in range(presample):
            for j in range(series):
                base[t, j] = moved[t, j] = values[date + t, j]

        # On impact the regimes' weights are given. A blend whose scores are their logs reproduces them.
        on_impact = Dynamics(
            coefs, terms[date : date + 1], BLEND, no_loadings, starts.log_weights[i : i + 1], feedback, loudness
        )
        memory.fill(0.0)
        first_period = base[: presample + 1]
        simulate_using(
            first_period, base_chances[:1], memory, on_impact, factor, noise[i, :1], uniforms[i, :1], scratch
        )

        later = slice(date + 1, date + steps)
        later_noise, later_uniforms = noise[i, 1:], uniforms[i, 1:]
        after_impact = Dynamics(coefs, terms[later], link, loadings, offset[later], feedback, loudness)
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
            for t in range(1, len(widening)):
                before, scales = presample + t - 1, starts.scales[i, t]
                _fill_log_sds(base_sds, base[before], base_chances[t], scales, factor, loudness, factors)
                _fill_log_sds(moved_sds, moved[before], moved_chances[t], scales, factor, loudness, factors)
                for j in range(series):
                    widening[t, j, shock] += share * (moved_sds[j] - base_sds[j])

        if len(within) == 0:
            continue
        # With the logs of the baseline's chances as its scores, and the same uniforms, a rule repeats those regimes.
        for t in range(1, steps):
            for k in range(regimes):
                held_scores[t - 1, k] = math.log(base_chances[t, k]) if base_chances[t, k] > 0.0 else -np.inf
        held = Dynamics(coefs, terms[later], link, no_loadings, held_scores, no_feedback, loudness)
        for shock in range(shocks):
            for j in range(series):
                moved[presample, j] = base[presample, j] + starts.impulses[i, shock, j]
            simulate_using(moved, moved_chances[1:], memory, held, factor, later_noise, later_uniforms, scratch)
            for t in range(steps):
                for j in range(series):
                    within[t, j, shock] += share * (moved[presample + t, j] - base[presample + t, j])


@borrowing
def _fill_log_sds(
    log_sds: Vector, before: Vector, chances: Vector, scales: Vector, factor: Array, loudness: Loudness, factors: Vector
) -> None:
    """The expected log of each error's standard deviation, given the date ``before``. ``factors`` is working space."""
    fill_loudness(factors, before, loudness)
    for j in range(len(log_sds)):
        log_sds[j] = 0.0
        for k in range(len(chances)):
            variance = 0.0
            for i in range(len(scales)):
                variance += (factor[k, j, i] * scales[i] * factors[i]) ** 2
            log_sds[j] += 0.5 * chances[k] * math.log(variance)

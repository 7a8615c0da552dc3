"""Simulated futures of any model, free or pinned to given values."""

import math
from typing import Any

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.structural.paths import BLEND, LARGEST, pick, simulate_path


@kernel
def pinned_path(
    path: Matrix,
    weights: Matrix,
    noise: Matrix,
    start: Vector,
    system: tuple[Any, ...],
    pins: tuple[Any, ...],
    scratch: tuple[Any, ...],
) -> float:
    """Fill ``path`` and ``weights`` from standard normal ``noise``, and return the log density of the pinned values.

    ``noise`` is (time, series + 1); its last column picks the regime. At a date with pins, the draw moves to the
    nearest point that meets them, which leaves the other series with their conditional distribution. ``pins`` holds
    the values (time, series), NaN where free; each date's place among those with pins, or -1; the shocks' scales
    (time, shock); and by (place, regime) the gain, precision and log-determinant of that conditioning. ``start`` is the
    rule's memory before the first date.
    """
    coefs, factor, terms, link, loadings, offset, feedback = system
    values, pattern, scale, gain, precision, log_det = pins
    memory, shocks, uniforms, surprise, gap = scratch
    steps, series = len(noise), path.shape[1]
    presample = len(path) - len(weights)
    for k in range(memory.size):
        memory[k] = start[k]
    for t in range(steps):
        uniforms[t] = 0.5 * math.erfc(noise[t, series] / math.sqrt(2.0))
        for i in range(series):
            shocks[t, i] = scale[t, i] * noise[t, i]
    log_density, first = 0.0, 0
    for t in range(steps):
        if pattern[t] < 0 and t < steps - 1:
            continue
        end = t + 1
        simulate_path(
            path[: presample + end], weights[first:end], memory, coefs, factor, terms[first:end], link, loadings,
            offset[first:end], feedback, shocks[first:end], uniforms[first:end],
        )  # fmt: skip
        chosen = 0
        for date in range(first, end):
            chosen = pick(weights[date], 0.5 if link == LARGEST else uniforms[date])
            if link != BLEND:
                for k in range(memory.size):
                    weights[date, k] = 1.0 if k == chosen else 0.0
        first = end
        if pattern[t] < 0:
            continue
        for i in range(series):
            gap[i] = surprise[i] = 0.0
            if not math.isnan(values[t, i]):
                gap[i] = surprise[i] = values[t, i] - path[presample + t, i]
                for j in range(series):
                    surprise[i] += factor[chosen, i, j] * shocks[t, j]
        log_density -= 0.5 * log_det[pattern[t], chosen]
        for i in range(series):
            for j in range(series):
                log_density -= 0.5 * surprise[i] * precision[pattern[t], chosen, i, j] * surprise[j]
                path[presample + t, i] += gain[pattern[t], chosen, i, j] * gap[j]
    return log_density


@kernel
def slice_scenario(
    path: Matrix,
    weights: Matrix,
    noise: Matrix,
    start: Vector,
    system: tuple[Any, ...],
    pins: tuple[Any, ...],
    pinned_until: int,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Move ``noise`` towards its distribution given the pins, fill ``path``, and return the pins' log density.

    Elliptical slice sampling (Murray, Adams and MacKay 2010) needs no tuning and no gradient, so it also crosses
    the jumps that a change of regime makes.
    """
    steps, width = noise.shape
    scratch = (np.empty(start.size), np.empty((steps, width - 1)), np.empty(steps), np.empty(width), np.empty(width))
    direction, proposal = np.empty((pinned_until, width)), np.empty((pinned_until, width))
    current = pinned_path(path, weights, noise[:pinned_until], start, system, pins, scratch)
    for _ in range(sweeps):
        for t in range(pinned_until):
            for i in range(width):
                direction[t, i] = rng.standard_normal()
        level = current - rng.standard_exponential()
        angle = 2.0 * math.pi * rng.random()
        low, high = angle - 2.0 * math.pi, angle
        for _ in range(60):
            cosine, sine = math.cos(angle), math.sin(angle)
            for t in range(pinned_until):
                for i in range(width):
                    proposal[t, i] = cosine * noise[t, i] + sine * direction[t, i]
            density = pinned_path(path, weights, proposal, start, system, pins, scratch)
            if density > level:
                current = density
                for t in range(pinned_until):
                    for i in range(width):
                        noise[t, i] = proposal[t, i]
                break
            if angle < 0.0:
                low = angle
            else:
                high = angle
            angle = low + (high - low) * rng.random()
    return pinned_path(path, weights, noise, start, system, pins, scratch)


def conditioning(covariance: Array, patterns: Array) -> tuple[Array, Array, Array]:
    """Gain, precision and log-determinant by (pattern, regime), for ``patterns`` (pattern, series) of pinned series.

    ``covariance`` is (pattern, regime, series, series).
    """
    both = (patterns[:, :, None] & patterns[:, None, :])[:, None]
    padded = np.where(both, covariance, np.eye(patterns.shape[1]))
    precision = np.linalg.inv(padded) * both
    return covariance @ precision, precision, np.linalg.slogdet(padded)[1]

"""Random variates that NumPy lacks."""

import math

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.kernels.compiling import inlined, kernel

# Rejection takes a few tries. So many failures mean that the numbers are not finite.
_MOST_TRIES = 1000


@kernel
def generalized_inverse_gaussian(order: float, chi: float, psi: float, rng: np.random.Generator) -> float:
    """A draw from the density proportional to x^(order - 1) exp(-(chi / x + psi x) / 2).

    The log of the variate is log-concave. It is drawn by rejection under a flat top with two tangent tails, which
    takes under two tries at any scale (the approach of Devroye 2014, Statistics and Computing 24).
    """
    power = abs(order)
    squared = max(chi * psi, 1e-300)
    peak = math.sqrt(squared + power * power) + power
    bend = squared / peak
    # Around its mode the log-density is -bend (cosh y - 1) - power (e^y - y - 1). Tangents touch it near -1.
    reach = 1.0 / (bend + power)
    up = 1.0 + reach + math.sqrt(reach) * math.sqrt(reach + 2.0)
    right = math.log(up)
    reach = 1.0 / bend
    down = 1.0 + reach + math.sqrt(reach) * math.sqrt(reach + 2.0)
    left = math.log(down)
    if power > 0.0 and 1.0 / power + math.sqrt(2.0 / power) < left:
        left = 1.0 / power + math.sqrt(2.0 / power)
        down = math.exp(left)
    right_width = 1.0 / (0.5 * bend * (up - 1.0 / up) + power * (up - 1.0))
    left_width = 1.0 / (0.5 * bend * (down - 1.0 / down) + power * (1.0 - 1.0 / down))
    right -= right_width * (bend * (0.5 * (up + 1.0 / up) - 1.0) + power * (up - right - 1.0))
    left -= left_width * (bend * (0.5 * (down + 1.0 / down) - 1.0) + power * (1.0 / down + left - 1.0))
    for _ in range(_MOST_TRIES):
        spot = rng.random() * (left + right + left_width + right_width)
        drop = 0.0
        y = spot - left
        if spot > left + right:
            drop = rng.standard_exponential()
            y = right + drop * right_width if spot < left + right + right_width else -left - drop * left_width
        ratio = math.exp(y)
        if bend * (0.5 * (ratio + 1.0 / ratio) - 1.0) + power * (ratio - y - 1.0) - drop < rng.standard_exponential():
            return peak * ratio / psi if order >= 0.0 else chi / (peak * ratio)
    raise FloatingPointError("A shrinkage scale left the range of floating point. Use less diffuse hyperpriors.")


@inlined
def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis decision. NaN is a rejection."""
    return log_ratio > -rng.standard_exponential()


@inlined
def jittered_step(smallest: float, largest: float, rng: np.random.Generator) -> float:
    """A log-uniform step size. Some step in a wide range always suits, so nothing needs tuning."""
    return smallest * (largest / smallest) ** rng.random()


@inlined
def carry_category(chances: Vector, present: int, uniforms: Vector, t: int, redraw: bool, fresh: float) -> int:
    """With ``redraw``, the category that ``uniforms[t]`` selects from ``chances``, which are positive and add to one.

    Without it, that number is drawn so as to select the ``present`` category, from the ``fresh`` uniform number. Two
    sets of chances that agree thus agree on the category.
    """
    if not redraw:
        uniforms[t] = fresh * chances[present]
        for k in range(present):
            uniforms[t] += chances[k]
        return present
    below = 0.0
    for k in range(chances.size - 1):
        below += chances[k]
        if uniforms[t] < below:
            return k
    return chances.size - 1


@kernel
def von_mises(concentration: float, rng: np.random.Generator) -> float:
    """An angle with density proportional to exp(concentration cos x), by rejection from a uniform or a normal."""
    for _ in range(_MOST_TRIES):
        noise = rng.standard_normal() if concentration > 1.0 else 0.0
        half_turns = 0.5 * noise / math.sqrt(concentration) if concentration > 1.0 else 2.0 * rng.random() - 1.0
        angle = math.pi * half_turns
        if abs(angle) < math.pi and accept(concentration * (math.cos(angle) - 1.0) + 0.5 * noise**2, rng):
            return angle
    raise FloatingPointError("The shocks' variances left the range of floating point. Use a tighter prior.")


@kernel
def log_gamma_step(shape: float, rate: float, pull: float, precision: float, rng: np.random.Generator) -> float:
    """A slice step from zero, under the log-density (shape + pull) x - rate e^x - precision x^2 / 2."""
    level, width = -rate - rng.standard_exponential(), 12.0 / math.sqrt(shape + precision)
    low = -width * rng.random()
    high = low + width
    while True:
        x = low + (high - low) * rng.random()
        if (shape + pull - 0.5 * precision * x) * x - rate * math.exp(x) >= level or not high - low > 1e-12:
            return x
        low, high = (x, high) if x < 0.0 else (low, x)

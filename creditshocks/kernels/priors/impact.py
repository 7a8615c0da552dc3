"""The prior where each shock has a volatility of its own: a full matrix B turns errors into shocks.

Then Sigma^-1 = B'B. An inverse Wishart on Sigma and a uniform rotation give B the prior
|det B|^(nu - n) exp(-tr(B Psi B') / 2), which is the same for any order of the series.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.covariance import fill_precision
from creditshocks.kernels.algebra.linalg import cholesky, copy_into, dot, solve_lower, solve_lower_transposed
from creditshocks.kernels.algebra.variates import von_mises
from creditshocks.kernels.algebra.weighted_moments import rotated
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.system import System, unpack, variances_in


@kernel
def fill_precision_by_shock(whitener: Array, rotation: Array, power: float, precision: Array) -> None:
    """(regime x shock, equation, equation): each shock's part of the errors' precision, which has rank one."""
    regimes, size, _ = whitener.shape
    fill_precision(rotated(whitener, rotation).reshape(regimes * size, 1, size), power, precision)


@kernel
def draw_rows(
    unmixing: Matrix, columns: Matrix, scatter: Array, degrees: float, forwards: bool, rng: np.random.Generator
) -> None:
    """Draw each row b given the others, under |det B|^``degrees`` exp(-b' scatter[shock] b / 2).

    The method is that of Waggoner and Zha (2003, JEDC 28). The rows of ``columns`` are the columns of B's inverse, and
    are kept so.
    """
    size = len(unmixing)
    root, normal, row = np.empty((size, size)), np.empty(size), np.empty(size)
    for turn in range(size):
        j = turn if forwards else size - 1 - turn
        copy_into(root.reshape(-1), scatter[j].reshape(-1))
        if not cholesky(root, size):
            raise FloatingPointError("The data do not determine the impact matrix. Use a tighter prior.")
        copy_into(normal, columns[j])
        solve_lower(root, normal, size)
        length = math.sqrt(dot(normal, normal, size))
        for i in range(size):
            row[i] = rng.standard_normal()
        along = math.sqrt(2.0 * rng.standard_gamma(0.5 * (degrees + 1.0))) - dot(row, normal, size) / length
        for i in range(size):
            row[i] += along * normal[i] / length
        solve_lower_transposed(root, row, size)
        copy_into(unmixing[j], row)
        pivot = dot(row, columns[j], size)
        for i in range(size):
            columns[j, i] /= pivot
        for m in range(size):
            if m == j:
                continue
            overlap = dot(row, columns[m], size)
            for i in range(size):
                columns[m, i] -= overlap * columns[j, i]


@kernel
def turn_pairs(unmixing: Matrix, columns: Matrix, scatter: Array, forwards: bool, rng: np.random.Generator) -> None:
    """Turn each pair of rows by an exact draw of the angle. Alone, a row is held nearly still by the others.

    ``columns`` are as in :func:`draw_rows`, and turn along.
    """
    size = len(unmixing)
    for outer in range(size):
        j = outer if forwards else size - 1 - outer
        for inner in range(j):
            m = inner if forwards else j - 1 - inner
            first, second, even, odd = unmixing[j], unmixing[m], 0.0, 0.0
            for a in range(size):
                for b in range(size):
                    gap = scatter[m, a, b] - scatter[j, a, b]
                    even += 0.25 * gap * (first[a] * first[b] - second[a] * second[b])
                    odd += 0.5 * gap * first[a] * second[b]
            angle = 0.5 * (math.atan2(odd, even) + von_mises(math.hypot(even, odd), rng))
            if rng.random() < 0.5:
                angle += math.pi
            cosine, sine = math.cos(angle), math.sin(angle)
            for pair in (unmixing, columns):
                first, second = pair[j], pair[m]
                for i in range(size):
                    first[i], second[i] = cosine * first[i] + sine * second[i], cosine * second[i] - sine * first[i]


@kernel
def take_apart(unmixing: Matrix, rotation: Matrix, factor: Vector, variances: Vector) -> None:
    """Write B = rotation' W, with the whitener W as a triangular factor and variances, by Gram-Schmidt."""
    size = len(unmixing)
    for j in range(size):
        for i in range(size):
            rotation[j, i] = unmixing[i, j]
    for j in range(size - 1, -1, -1):
        variances[j] = 1.0 / dot(rotation[j], rotation[j], size)
        for m in range(j):
            slope = dot(rotation[j], rotation[m], size) * variances[j]
            factor[j * (j - 1) // 2 + m] = -slope
            for i in range(size):
                rotation[m, i] -= slope * rotation[j, i]
        for i in range(size):
            rotation[j, i] *= math.sqrt(variances[j])


@kernel
def draw_raw(rotation: Matrix, raw: Matrix, rng: np.random.Generator) -> None:
    """Draw standard normals given that their QR factorisation has this rotation. The PyMC model states it so."""
    raw.fill(0.0)
    for j in range(len(raw)):
        for m in range(j + 1):
            value = rng.standard_normal() if m < j else math.sqrt(2.0 * rng.standard_gamma(0.5 * (len(raw) - j)))
            for i in range(len(raw)):
                raw[i, j] += rotation[i, m] * value


@kernel
def _draw_impact(
    system: System,
    whitener: Matrix,
    rotation: Matrix,
    scatter: Array,
    count: float,
    power: float,
    unmixing: Matrix,
    forwards: bool,
    rng: np.random.Generator,
) -> None:
    """Draw one B, from the ``scatter`` (regime x shock, equation, equation) of its ``count`` rows."""
    size = len(unmixing)
    total, columns = np.zeros((size, size, size)), np.empty((size, size))
    for layer in range(len(scatter)):
        for a in range(size):
            for b in range(size):
                total[layer % size, a, b] += power * scatter[layer, a, b]
    for j in range(size):
        for i in range(size):
            total[j, i, i] += 2.0 * system.variance_scale[i]
            columns[j, i] = rotation[i, j]
        solve_lower(whitener, columns[j], size)
    if not forwards:
        turn_pairs(unmixing, columns, total, forwards, rng)
    # The first inverse Gamma has the shape (nu - n + 1) / 2.
    draw_rows(unmixing, columns, total, power * count + 2.0 * system.variance_shape[0] - 1.0, forwards, rng)
    if forwards:
        turn_pairs(unmixing, columns, total, forwards, rng)


@kernel
def _store(system: System, state: Vector, rotation: Array, unmixing: Array) -> None:
    """Write each B into the state, as a covariance and a rotation."""
    factor, variances = state[system.factor.places.deviation], variances_in(system, state)
    each = factor.size // system.factors
    for f in range(system.factors):
        take_apart(unmixing[f], rotation[f], factor[f * each :], variances[f])


@kernel
def update_impact(
    system: System,
    state: Vector,
    rotation: Array,
    scatter: Array,
    counts: Vector,
    power: float,
    unmixing: Array,
    forwards: bool,
    rng: np.random.Generator,
) -> None:
    """Draw B given the coefficients and the volatility, into the state and into ``unmixing``.

    Unless it goes ``forwards``, its steps come in the opposite order.
    """
    size = system.equations
    _, whitener = unpack(system, state)
    copy_into(unmixing.reshape(-1), rotated(whitener, rotation).reshape(-1))
    sharing = system.regimes // system.factors
    for f in range(system.factors):
        own, count = scatter[f * size : (f + sharing) * size], 0.0
        for regime in range(f, f + sharing):
            count += counts[regime]
        _draw_impact(system, whitener[f], rotation[f], own, count, power, unmixing[f], forwards, rng)
        for regime in range(f + 1, f + sharing):
            copy_into(unmixing[regime].reshape(-1), unmixing[f].reshape(-1))
    _store(system, state, rotation, unmixing)


@borrowing
def prior_of_level(system: System, unmixing: Array, shape: Vector, rate: Vector) -> None:
    """Fill the ``shape`` and ``rate`` (shock,) with which the prior resists a factor on each shock's variance."""
    size = system.equations
    shape.fill(0.0)
    rate.fill(0.0)
    for f in range(system.factors):
        for j in range(size):
            # The last inverse Gamma has the shape nu / 2.
            shape[j] += system.variance_shape[size - 1]
            for i in range(size):
                rate[j] += system.variance_scale[i] * unmixing[f, j, i] ** 2


@borrowing
def shift_impact(system: System, state: Vector, rotation: Array, unmixing: Array, shift: Vector) -> None:
    """Divide each shock's variance by exp(``shift``)."""
    for regime in range(system.regimes):
        for j in range(system.equations):
            for i in range(system.equations):
                unmixing[regime, j, i] *= math.exp(0.5 * shift[j])
    _store(system, state, rotation, unmixing)

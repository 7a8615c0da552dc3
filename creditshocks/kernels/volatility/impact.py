"""The full matrix B that turns errors into shocks with scales of their own, so that Sigma^-1 = B'B.

An inverse Wishart on Sigma and a uniform rotation give B the prior |det B|^(nu - n) exp(-tr(B Psi B') / 2), which is
the same for any order of the series. Rows are drawn as in Waggoner and Zha (2003, JEDC 28).
"""

import math

import numpy as np

from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.kernels.algebra.linalg import cholesky, copy_into, dot, solve_lower, solve_lower_transposed
from creditshocks.kernels.algebra.variates import von_mises
from creditshocks.kernels.compiling import kernel


@kernel
def draw_rows(unmixing: Matrix, columns: Matrix, scatter: Array, degrees: float, rng: np.random.Generator) -> None:
    """Each row b given the others, under |det B|^``degrees`` exp(-b' scatter[shock] b / 2).

    The rows of ``columns`` are the columns of B's inverse, and are kept so.
    """
    size = len(unmixing)
    root, normal, row = np.empty((size, size)), np.empty(size), np.empty(size)
    for j in range(size):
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
            overlap = dot(row, columns[m], size) if m != j else 0.0
            for i in range(size):
                columns[m, i] -= overlap * columns[j, i]


@kernel
def turn_pairs(unmixing: Matrix, scatter: Array, rng: np.random.Generator) -> None:
    """Turn each pair of rows by an exact draw of the angle. Alone, a row is held nearly still by the others."""
    size = len(unmixing)
    for j in range(size):
        for m in range(j):
            first, second, even, odd = unmixing[j], unmixing[m], 0.0, 0.0
            for a in range(size):
                for b in range(size):
                    gap = scatter[m, a, b] - scatter[j, a, b]
                    even += 0.25 * gap * (first[a] * first[b] - second[a] * second[b])
                    odd += 0.5 * gap * first[a] * second[b]
            angle = 0.5 * (math.atan2(odd, even) + von_mises(math.hypot(even, odd), rng))
            angle += math.pi * (rng.random() < 0.5)
            cosine, sine = math.cos(angle), math.sin(angle)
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
    """Standard normals whose QR factorisation has this rotation, as the PyMC model states it."""
    raw.fill(0.0)
    for j in range(len(raw)):
        for m in range(j + 1):
            value = rng.standard_normal() if m < j else math.sqrt(2.0 * rng.standard_gamma(0.5 * (len(raw) - j)))
            for i in range(len(raw)):
                raw[i, j] += rotation[i, m] * value

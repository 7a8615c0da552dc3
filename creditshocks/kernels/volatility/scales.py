"""What the sweep asks of a volatility: given the shocks, to draw its own variables and to weight each date anew."""

import math
from dataclasses import field
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import log_product
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.densities import shocks_in_every_regime
from creditshocks.kernels.records import NoSettings, Record, Step
from creditshocks.kernels.sums import Sums


class Evidence(NamedTuple):
    """What the shocks say of a layer's variance v on date t: the log-likelihood -shape log v - rates[layer, t] / v."""

    # Half the number of shocks in a layer, and half their sum of squares, both times the power of the likelihood.
    shape: float
    rates: Matrix


class Level(NamedTuple):
    """For each layer, a constant that the volatility adds to its log variances and the covariance gives up.

    A ``shift`` c changes the covariance's log-prior by ``shape`` c - ``rate`` (e^c - 1), Jacobian included.
    """

    shape: Vector
    rate: Vector
    shift: Vector


class VolatilityState(NamedTuple):
    """One chain's volatility, as a sweep sees it."""

    # If not, the sweep holds the dates' weights as they are, and the rest is empty.
    is_updated: bool
    # The volatility's own variables, end to end.
    part: Vector
    # (regime or 1, equation, shock): the normal variables behind ``Rows.rotation``.
    raw_rotation: Array
    # (time, shock): where the sweep leaves the shocks, at a scale of one.
    shocks: Matrix


VOLATILITY_HELD = VolatilityState(False, np.zeros(0), np.zeros((0, 0, 0)), np.zeros((0, 0)))


@borrowing
def keep_scales(
    settings: NoSettings, part: Vector, evidence: Evidence, level: Level, weights: Matrix, rng: np.random.Generator
) -> None:
    """The step of a volatility that is constant, or that is updated in Python."""


@borrowing
def no_relaxing(
    settings: NoSettings, part: Vector, evidence: Evidence, weights: Matrix, rng: np.random.Generator
) -> None:
    """As :func:`keep_scales`, in a gradual jump between modes. The update must be reversible."""


class Guide(NamedTuple):
    """The typical volatility of a mode, on a given path of the regimes."""

    # The mean of the volatility's own variables. One that has two bounds is taken by its logit between them, and one
    # that has a lower bound by the log of its distance from it.
    mean: Vector
    # What the shocks would typically say, as in ``Evidence``.
    shape: float
    rates: Vector


@borrowing
def hold_scales(
    settings: NoSettings,
    guide: Guide,
    part: Vector,
    weights: Matrix,
    noise: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Carry a volatility in a jump between modes. This default holds it as it is.

    Without ``redraw``, fill ``noise`` with how ``part`` differs from the ``guide``. With it, set ``part`` and the
    ``weights`` from that noise. Returns the log-prior of the noise, less any constant.
    """
    return 0.0


@inlined
def carry_number(guide: Guide, place: int, present: float, noise: Vector, redraw: bool) -> float:
    """Between a number on the real line and its distance from the guide's. Returns the number."""
    if not redraw:
        noise[place] = present - guide.mean[place]
    return guide.mean[place] + noise[place]


class Process(Record):
    """A volatility on one sample, for the kernels."""

    # It has the arguments of :func:`keep_scales`. It draws ``part``, and sets ``weights`` to one over the new scales.
    update: Step = Step(keep_scales)
    # It has the arguments of :func:`hold_scales`.
    carry: Step = Step(hold_scales)
    # It has the arguments of :func:`no_relaxing`.
    relax: Step = Step(no_relaxing)
    # Whether ``update`` uses ``level``.
    shifts_level: bool = False
    # (time,), for the volatility's own use: the dates since an episode began, say, or the breaks so far.
    spells: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))


@kernel
def fill_shocks(rows: Rows, sums: Sums, shocks: Matrix) -> None:
    """(time, shock): each date's shocks under its regime."""
    every = shocks_in_every_regime(rows.regression, sums.coefs, sums.unmixing)
    for t in range(len(shocks)):
        for j in range(shocks.shape[1]):
            shocks[t, j] = every[t, rows.path[t], j]


@kernel
def update_scales(
    process: Process, volatility: VolatilityState, weights: Matrix, level: Level, power: float, rng: np.random.Generator
) -> float:
    """Run the volatility's own step. Returns the log-likelihood, less its value with no residuals or weights."""
    shocks, layers = volatility.shocks, weights.shape[1]
    dates, size = shocks.shape
    each = size // layers
    squares, rates = np.zeros((layers, dates)), np.empty((layers, dates))
    for j in range(size):
        for t in range(dates):
            squares[j // each, t] += shocks[t, j] ** 2
    for layer in range(layers):
        for t in range(dates):
            rates[layer, t] = 0.5 * power * squares[layer, t]
    process.update(volatility.part, Evidence(0.5 * power * each, rates), level, weights, rng)
    total = each * log_product(weights.reshape(-1))
    for layer in range(layers):
        # The shocks came before the shift.
        shifted = math.exp(level.shift[layer])
        total += 0.5 * each * dates * level.shift[layer]
        for t in range(dates):
            total -= 0.5 * squares[layer, t] * shifted * weights[t, layer] ** 2
    return total

"""Regimes that are shrunk towards each other: each is a shared VAR, the *centre*, plus its own *difference*."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Matrix
from creditshocks.kernels.algebra.regression import Layout
from creditshocks.kernels.priors.pooling import Centre, no_centre, update_centre
from creditshocks.kernels.records import Step
from creditshocks.models.priors.coefficients import Coefficients

if TYPE_CHECKING:
    from creditshocks.models.priors.parameters import Parameters

# The prior standard deviations of other differences, as shares of that of one series' effect on another.
_OWN_LAG, _LATER_LAG, _CONSTANT_AT_UNKNOWN_BOUNDARY = 1 / 3, 1 / 6, 1.5
# A series whose residual is under this share of its standard deviation is near a trend. Its level has its differences
# narrowed in proportion, but to no less than the second number, since trends explain each other spuriously.
_NEAR_TREND, _NARROWEST = 0.4, 0.1
# The share of a normal variable's variance that lies between its two halves, and so is not seen within a regime.
_BETWEEN_REGIMES = 2 / np.pi


def pooled_cells(free: Array, tied: Array, lagged: int) -> Array:
    """(equation, regressor): those with a centre, which are the untied ones that two or more regimes have.

    If no lag is among them, the regimes have no dynamics to pool, and nothing has a centre.
    """
    cells = (free.sum(axis=0) > 1) & ~tied
    return cells if cells[:, :lagged].any() else np.zeros_like(cells)


def difference_variances(on: "Parameters") -> Matrix:
    """(equation, regressor): the prior variance of a regime's own difference, which is half that between two regimes.

    Between two regimes, a typical move of a regressor has effects that differ by ``difference_sd`` of the equation's
    residual standard deviations, times the shares above. These scales are not learned: most differences are near zero,
    so a learned scale would collapse, and hide the few that are not.
    """
    s, structure = on.scaling.residual_sd, on.structure
    rows = on.scaling.joined(on.sample)[:, : on.width]
    share = np.ones((on.size, 1)) * np.where(on.lag > 1, _LATER_LAG / np.maximum(on.lag - 1, 1), 1.0)
    share[on.is_own & (on.lag == 1)] = _OWN_LAG

    # A typical move is one standard deviation of a series, and more if it is near a trend, which narrows the prior. For
    # a series' changes it is their residual standard deviation.
    move, near_trend = np.ones(on.width), np.clip(s / _NEAR_TREND, _NARROWEST, 1.0)
    move[: on.lagged] = np.tile(1 / near_trend, on.sample.lags)
    for level, *changes in on.differenced:
        move[changes] = s[level]
    variance = (on.prior.difference_sd * share * s[:, None] / move) ** 2 / 2

    if structure.signal is not None:
        # Within a regime the signal moves less, and so does whatever follows it. Their effects get more room.
        signal = (structure.signal - structure.signal.mean()) / structure.signal.std()
        correlation = signal @ rows / len(signal) / np.maximum(rows.std(axis=0), 1e-9)
        variance /= np.where(on.is_own, 1.0, 1 - _BETWEEN_REGIMES * correlation**2)
    if on.sample.trend != "n":
        if structure.boundary is None:
            variance[:, on.lagged] *= _CONSTANT_AT_UNKNOWN_BOUNDARY**2
        if not on.scaling.centre.any():
            # A constant that is not centred must make up for what the slopes' differences do at the series' means.
            variance[:, on.lagged] += variance[:, : on.lagged] @ rows[:, : on.lagged].mean(axis=0) ** 2
    return np.asarray(variance)


def centre_step(centre: Coefficients, layout: Layout, at_once: bool = False) -> Step:
    """The kernel that updates the ``centre`` of the coefficients in ``layout``.

    It goes equation by equation if they do, unless it is to be drawn ``at_once``.
    """
    if not centre.size:
        return Step(no_centre)
    elements, zeros = np.arange(centre.size), np.zeros(centre.size, dtype=np.int64)
    each_alone = replace(
        centre.layout(),
        equation=zeros,
        regressor=zeros,
        first_regime=elements,
        stop_regime=elements + 1,
        blocks=np.arange(centre.size + 1),
        largest_block=1,
    )
    # The blocks of coefficients that have the same equations share one part of the centre.
    first_equation, last_equation = layout.equation[layout.blocks[:-1]], layout.equation[layout.blocks[1:] - 1]
    if (first_equation == last_equation).all() and not at_once:
        part_of_element, part_of_block = centre.equation, first_equation
    else:
        part_of_element, part_of_block = zeros, np.zeros_like(first_equation)
    parts, starts = np.unique(part_of_element, return_index=True)
    blocks = np.full((len(parts), np.bincount(part_of_block).max()), -1)
    for row, part in zip(blocks, parts, strict=True):
        own = np.flatnonzero(part_of_block == part)
        row[: len(own)] = own
    return Step(update_centre, Centre(each_alone, np.append(starts, centre.size), blocks))

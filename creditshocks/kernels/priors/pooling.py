"""The centre towards which the regimes' coefficients are shrunk.

A pooled coefficient is its prior mean, plus an element of the *centre* that the regimes share, plus its own
*difference*. A layout's deviations are then those differences. Given the centre the regimes are independent, so every
other update takes the centre as part of the prior mean. Only the kernels here move it.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import NormalPrior, draw_collapsed, fill_posterior, integrate
from creditshocks.kernels.algebra.linalg import (
    cholesky,
    copy_into,
    invert_factored,
    solve_lower,
    solve_lower_transposed,
)
from creditshocks.kernels.algebra.regression import (
    STABLE_TRIES,
    Layout,
    Regression,
    block_conditional,
    draw_coefficients,
    fill,
    regression_at,
    stays_stable,
    take_step,
)
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import NoSettings, Record
from creditshocks.kernels.system import System, mean_given_centre


class Centre(Record):
    """The centre is drawn in *parts*: all at once, or equation by equation if the regimes' coefficients are."""

    # Its elements and their shrinkage prior. Each element stands alone, as a regression on one constant.
    layout: Layout
    # Part f has the elements from ``bounds[f]`` up to ``bounds[f + 1]``.
    bounds: Indices
    # (part, regime): the blocks of coefficients that are shrunk towards it, or -1 where there are fewer.
    blocks: Indices


@borrowing
def no_centre(
    settings: NoSettings, layout: Layout, regression: Regression, state: Vector, rng: np.random.Generator
) -> None:
    """For a prior that does not pool."""


@kernel
def update_centre(
    centre: Centre, layout: Layout, regression: Regression, state: Vector, rng: np.random.Generator
) -> None:
    """Draw the centre and the differences from their joint conditional, then whatever the centre's prior learns."""
    for part in range(len(centre.blocks)):
        _draw_with_differences(centre, part, layout, regression, state, rng)
    _update_given_coefficients(centre.layout, layout, regression, state, rng)


@kernel
def _draw_with_differences(
    centre: Centre, part: int, layout: Layout, regression: Regression, state: Vector, rng: np.random.Generator
) -> None:
    """Draw one part of the centre with the differences integrated out, and then those given it.

    Tight differences would pin the centre to the present coefficients (Lindley and Smith 1972, JRSS B 34).
    """
    own, first, blocks = centre.layout, centre.bounds[part], centre.blocks[part]
    count, largest = centre.bounds[part + 1] - first, layout.largest_block
    values, local = state[own.places.deviation], state[own.places.local]

    # The normal conditional of a step from the present centre. Its prior comes first, then what each block says.
    precision, pull = np.zeros((count, count)), np.empty(count)
    for c in range(count):
        precision[c, c] = 1.0 / (own.base[first + c] * local[first + c])
        pull[c] = -precision[c, c] * values[first + c]
    factors, whitened = np.empty((blocks.size, largest, largest)), np.empty((blocks.size, largest))
    for k in range(blocks.size):
        if blocks[k] >= 0:
            if not block_conditional(layout, regression, regression.local, blocks[k], factors[k], whitened[k]):
                raise FloatingPointError("The data do not determine the coefficients. Use a tighter prior.")
            _add_block(layout, regression, blocks[k], factors[k], whitened[k], first, precision, pull)
    if not cholesky(precision, count):
        raise FloatingPointError("The data do not determine the regimes' centre. Use a tighter prior.")
    solve_lower(precision, pull, count)

    shift, steps = np.zeros(values.size), np.empty((blocks.size, largest))
    for _ in range(STABLE_TRIES):
        for c in range(count):
            shift[first + c] = pull[c] + rng.standard_normal()
        solve_lower_transposed(precision, shift[first:], count)
        stable = True
        for k in range(blocks.size):
            if blocks[k] >= 0 and stable:
                stable = _draw_step(layout, regression, blocks[k], factors[k], whitened[k], shift, steps[k], rng)
        if stable:
            for k in range(blocks.size):
                if blocks[k] >= 0:
                    start = layout.blocks[blocks[k]]
                    take_step(layout, regression, start, layout.blocks[blocks[k] + 1] - start, steps[k])
            for c in range(first, first + count):
                values[c] += shift[c]
            _hold_coefficients(layout, regression, shift)
            return
    # A run of unstable draws leaves all as it was, which keeps the truncated posterior exact.
    fill(layout, regression.mean, regression.deviation, regression.coefs)


@kernel
def _add_block(
    layout: Layout,
    regression: Regression,
    block: int,
    factor: Matrix,
    whitened: Vector,
    first: int,
    precision: Matrix,
    pull: Vector,
) -> None:
    """Add what one block's data say about the centre, whose elements are counted from ``first``.

    Let D be the differences' prior precision, and V and m their conditional covariance and mean, of which ``factor``
    and ``whitened`` are what :func:`block_conditional` left. The block adds D - D V D to ``precision``, and D m to
    ``pull``.
    """
    start = layout.blocks[block]
    size = layout.blocks[block + 1] - start
    covariance, to_mean, tightness = np.empty((size, size)), whitened.copy(), np.empty(size)
    for a in range(size):
        copy_into(covariance[a], factor[a, :size])
        tightness[a] = 1.0 / (layout.base[start + a] * regression.local[start + a])
    invert_factored(covariance)
    solve_lower_transposed(factor, to_mean, size)
    elements = layout.centre_element[start : start + size]
    for a in range(size):
        if elements[a] < 0:
            continue
        row = precision[elements[a] - first]
        pull[elements[a] - first] += tightness[a] * (regression.deviation[start + a] + to_mean[a])
        row[elements[a] - first] += tightness[a]
        for b in range(size):
            if elements[b] >= 0:
                row[elements[b] - first] -= tightness[a] * covariance[a, b] * tightness[b]


@borrowing
def _draw_step(
    layout: Layout,
    regression: Regression,
    block: int,
    factor: Matrix,
    whitened: Vector,
    shift: Vector,
    step: Vector,
    rng: np.random.Generator,
) -> bool:
    """Draw the ``step`` of a block's coefficients, given a ``shift`` of the centre. False if it would be unstable."""
    start = layout.blocks[block]
    size = layout.blocks[block + 1] - start
    for a in range(size):
        p = start + a
        element = layout.centre_element[p]
        step[a] = shift[element] / (layout.base[p] * regression.local[p]) if element >= 0 else 0.0
    solve_lower(factor, step, size)
    for a in range(size):
        step[a] += whitened[a] + rng.standard_normal()
    solve_lower_transposed(factor, step, size)
    return layout.stability.lagged == 0 or stays_stable(layout, regression, start, size, step)


@borrowing
def _hold_coefficients(layout: Layout, regression: Regression, shift: Vector) -> None:
    """Take a ``shift`` of the centre out of the differences, so that the coefficients stay as they are."""
    for p in range(regression.deviation.size):
        element = layout.centre_element[p]
        if element >= 0:
            regression.mean[p] += shift[element]
            regression.deviation[p] -= shift[element]


@kernel
def _update_given_coefficients(
    own: Layout, layout: Layout, regression: Regression, state: Vector, rng: np.random.Generator
) -> None:
    """Update the centre's shrinkage by that prior's own kernel, and then the centre, with the coefficients held.

    The regimes' coefficients are then the centre's data: each is one noisy observation of its element.
    """
    before = state[own.places.deviation].copy()
    shape = (before.size, 1, 1)
    precision, residual = np.zeros(shape), np.zeros(shape)
    for p in range(regression.deviation.size):
        element = layout.centre_element[p]
        if element >= 0:
            tightness = 1.0 / (layout.base[p] * regression.local[p])
            precision[element, 0, 0] += tightness
            residual[element, 0, 0] += tightness * regression.deviation[p]
    for c in range(before.size):
        residual[c, 0, 0] /= precision[c, 0, 0]
    observed = regression_at(own, state, np.ones(shape), precision, before.copy().reshape(shape), residual)
    own.update_shrinkage(own, observed, rng)
    draw_coefficients(own, observed, rng)

    shift = np.empty(before.size)
    for c in range(before.size):
        shift[c] = observed.deviation[c] - before[c]
    _hold_coefficients(layout, regression, shift)


@kernel
def collapse_with_centre(
    system: System,
    state: Vector,
    given_centre: NormalPrior,
    unmixing: Array,
    moments: Array,
    redraw: bool,
    deviation: Vector,
    rng: np.random.Generator,
) -> float:
    """As :func:`~creditshocks.kernels.algebra.collapsed.collapse`, of all regimes with the centre integrated out too.

    ``unmixing`` and ``moments`` are by regime. With ``redraw`` the centre in ``state`` is drawn from its conditional,
    and ``deviation`` (regime x equation x regressor) receives a draw of the differences from it.
    """
    layout, centre = system.coefs, state[system.coefs.centre]
    count, tightness = system.equations * system.width, given_centre.diagonal.reshape(-1)
    without_centre = mean_given_centre(system, state, np.zeros(centre.size))
    prior = NormalPrior(without_centre, given_centre.kronecker, given_centre.diagonal)
    factor, squares = np.zeros((deviation.size, deviation.size)), 0.0
    for k in range(system.regimes):
        squares += fill_posterior(prior, k, unmixing[k], moments[k], 1.0, k * count, factor, deviation)

    # For each element of the centre: its precision given the coefficients, and where those that share it lie.
    precision, local = np.empty(centre.size), state[system.centre.places.local]
    for c in range(centre.size):
        precision[c] = 1.0 / (system.centre.base[c] * local[c])
    places = np.empty((centre.size, deviation.size // (system.equations * layout.var_width)), np.int64)
    sharing = np.zeros(centre.size, np.int64)
    for p in range(layout.base.size):
        c = layout.centre_element[p]
        if c >= 0:
            place = layout.first_regime[p] * count + layout.equation[p] * system.width + layout.regressor[p]
            precision[c] += tightness[place]
            places[c, sharing[c]] = place
            sharing[c] += 1
    # Without the centre, the coefficients that share an element are correlated a priori.
    for c in range(centre.size):
        for a in places[c, : sharing[c]]:
            for b in places[c, : sharing[c]]:
                factor[a, b] -= tightness[a] * tightness[b] / precision[c]

    log_weight = integrate(factor, deviation) - 0.5 * squares
    if redraw:
        draw_collapsed(factor, deviation, rng)
        for c in range(centre.size):
            pull = 0.0
            for a in places[c, : sharing[c]]:
                pull += tightness[a] * deviation[a]
            centre[c] = (pull + math.sqrt(precision[c]) * rng.standard_normal()) / precision[c]
            for a in places[c, : sharing[c]]:
                deviation[a] -= centre[c]
    return log_weight

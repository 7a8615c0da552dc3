"""Gaussian regressions in several regimes, with independent normal priors on coefficients that may be tied or zero.

Coefficient p has the prior N(mean[p], base[p] x local[p]). A state holds its *deviation* from that mean and its *local*
variance, which a shrinkage prior learns and which is otherwise one. Everything works from cross-products.
"""

from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.linalg import cholesky, is_stable, solve_lower, solve_lower_transposed
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.records import Record, Step

# How often a draw is repeated in search of a stable VAR.
STABLE_TRIES = 25


class Groups(Record):
    """The coefficients that a shrinkage prior shrinks together, such as those of one lag in one regime.

    Group g has the coefficients ``members[start[g] : stop[g]]``, all of the same regimes. The groups of lags 1, 2, ...
    follow each other in a *sequence*.
    """

    members: Indices
    start: Indices
    stop: Indices
    # The group before it in its sequence, or -1 if it is the first.
    previous: Indices
    # One past the last group of its sequence.
    sequence_stop: Indices


class Stability(Record):
    """The limit of the prior to stable VARs."""

    # The regressors of a VAR that are lags. Zero means that there is no limit.
    lagged: int
    # (equation,): whether a series enters by its last level and its changes, rather than by its lags.
    differenced: Array


class RegressionPlaces(Record):
    """Where a layout's parts lie in a state. ``scale`` and ``shape`` have one number for each group."""

    deviation: slice
    local: slice
    scale: slice
    shape: slice


class Layout(Record):
    """Where each free coefficient sits, and its prior. The first seven arrays have one element for each."""

    equation: Indices
    regressor: Indices
    # It belongs to the regimes in ``range(first_regime, stop_regime)``: one, or all if it is tied.
    first_regime: Indices
    stop_regime: Indices
    fixed_mean: Vector
    base: Vector
    # The element of the regimes' centre that is added to its mean, or -1, and where that centre lies in a state.
    centre_element: Indices
    centre: slice
    # In a panel, where a country's state holds what the typical economy adds to each mean. It is empty otherwise.
    typical: slice
    # The coefficients from ``blocks[b]`` up to ``blocks[b + 1]`` are drawn together, ``largest_block`` at most.
    blocks: Indices
    largest_block: int
    # A block's draw has this correlation with its last one, given all else. Zero is the plain Gibbs step.
    correlation: float
    # The regressors of one VAR. Regimes that stand side by side in one regression each have so many.
    var_width: int
    stability: Stability
    groups: Groups
    places: RegressionPlaces
    # The shrinkage prior's own kernels, which :class:`~creditshocks.models.priors.shrinkage.ShrinkagePrior` describes.
    update_shrinkage: Step
    log_density_of_local: Step
    has_density_of_local: bool


class Regression(NamedTuple):
    """A layout's current values and its data. Every update keeps ``coefs`` and ``score`` in step with ``deviation``."""

    # (coefficient,): the prior means.
    mean: Vector
    # Views of the state, so that writing to them updates it.
    deviation: Vector
    local: Vector
    scale: Vector
    shape: Vector
    # (regime, column, column), with X'X in the leading block.
    moments: Array
    # (regime, equation, equation): the errors' inverse covariance, times the power of the likelihood.
    precision: Array
    # (regime, equation, regressor): the coefficients, and the residuals' cross-products with the regressors.
    coefs: Array
    score: Array


@kernel
def coefficient_means(layout: Layout, state: Vector) -> Vector:
    """What each coefficient is shrunk towards: its fixed mean, plus whatever it shares with other regimes or countries.

    Every update takes the prior means from here, and holds them fixed while it runs.
    """
    return means_given_centre(layout, state, state[layout.centre])


@kernel
def means_given_centre(layout: Layout, state: Vector, centre: Vector) -> Vector:
    """The same, with another ``centre`` than that in the state."""
    typical = state[layout.typical]
    if centre.size == 0 and typical.size == 0:
        return layout.fixed_mean
    means = layout.fixed_mean.copy()
    for p in range(typical.size):
        means[p] += typical[p]
    for p in range(means.size):
        if layout.centre_element[p] >= 0:
            means[p] += centre[layout.centre_element[p]]
    return means


@kernel
def regression_at(
    layout: Layout, state: Vector, moments: Array, precision: Array, coefs: Array, score: Array
) -> Regression:
    places = layout.places
    return Regression(
        mean=coefficient_means(layout, state),
        deviation=state[places.deviation],
        local=state[places.local],
        scale=state[places.scale],
        shape=state[places.shape],
        moments=moments,
        precision=precision,
        coefs=coefs,
        score=score,
    )


@borrowing
def fill(layout: Layout, mean: Vector, deviation: Vector, coefs: Array) -> None:
    """Write the coefficients into ``coefs`` (regime, equation, regressor)."""
    for p in range(deviation.size):
        for regime in range(layout.first_regime[p], layout.stop_regime[p]):
            coefs[regime, layout.equation[p], layout.regressor[p]] = mean[p] + deviation[p]


@kernel
def all_stable(layout: Layout, coefs: Array, first: int, stop: int) -> bool:
    """Whether the regimes in ``range(first, stop)`` meet the limit to stable VARs, if there is one."""
    lagged, size = layout.stability.lagged, coefs.shape[1]
    if lagged == 0:
        return True
    lag_coefs = np.empty((size, lagged))
    for regime in range(first, stop):
        for start in range(0, coefs.shape[2], layout.var_width):
            for j in range(size):
                for i in range(lagged):
                    lag_coefs[j, i] = coefs[regime, j, start + i]
                    if i >= size and layout.stability.differenced[i % size]:
                        lag_coefs[j, i - size] += lag_coefs[j, i]
                        lag_coefs[j, i] *= -1.0
            if not is_stable(lag_coefs):
                return False
    return True


@borrowing
def compute_score(moments: Array, coefs: Array, score: Array) -> None:
    """Y'X - B X'X, where ``moments`` holds the cross-products of [X Y]."""
    regimes, equations, width = coefs.shape
    for regime in range(regimes):
        for j in range(equations):
            for i in range(width):
                total = moments[regime, width + j, i]
                for m in range(width):
                    total -= coefs[regime, j, m] * moments[regime, i, m]
                score[regime, j, i] = total


@borrowing
def residual_scatter(moments: Array, coefs: Array, score: Array, scatter: Array) -> None:
    """(regime, equation, equation): the residuals' cross-products."""
    regimes, equations, width = coefs.shape
    for regime in range(regimes):
        for j in range(equations):
            for m in range(j + 1):
                total = moments[regime, width + j, width + m]
                for i in range(width):
                    total -= coefs[regime, j, i] * moments[regime, width + m, i]
                    total -= score[regime, j, i] * coefs[regime, m, i]
                scatter[regime, j, m] = total
                scatter[regime, m, j] = total


@borrowing
def block_precision(layout: Layout, start: int, size: int, moments: Array, precision: Array, factor: Matrix) -> None:
    """The likelihood's precision for a block, in the lower triangle of ``factor``."""
    equation, regressor = layout.equation, layout.regressor
    first_regime, stop_regime = layout.first_regime, layout.stop_regime
    for a in range(size):
        for b in range(a + 1):
            factor[a, b] = 0.0
    run = 0
    while run < size:
        # Neighbouring regressors of one equation fill contiguous memory, which vectorises.
        q = start + run
        length = 1
        while (
            run + length < size
            and regressor[q + length] == regressor[q] + length
            and equation[q + length] == equation[q]
            and first_regime[q + length] == first_regime[q]
            and stop_regime[q + length] == stop_regime[q]
        ):
            length += 1
        column, other = np.uint64(run), np.uint64(regressor[q])
        for a in range(run, size):
            p = start + a
            own = regressor[p]
            for regime in range(max(first_regime[p], first_regime[q]), min(stop_regime[p], stop_regime[q])):
                weight = precision[regime, equation[p], equation[q]]
                for b in range(np.uint64(min(length, a - run + 1))):
                    factor[a, column + b] += weight * moments[regime, own, other + b]
        run += length


@borrowing
def block_conditional(
    layout: Layout, regression: Regression, local: Vector, block: int, factor: Matrix, centre: Vector
) -> bool:
    """The normal conditional of a block of coefficients, given all others, the covariances and the ``local`` variances.

    Afterwards ``factor`` holds the Cholesky factor L of its precision, and L'^-1 (``centre`` + noise) is the step from
    the present values to a draw. Returns False if there is no such factor. The conditional of one equation takes in
    what every other equation says about it (Carriero, Chan, Clark and Marcellino 2022, Journal of Econometrics 227).
    """
    precision, score = regression.precision, regression.score
    start = layout.blocks[block]
    size = layout.blocks[block + 1] - start
    block_precision(layout, start, size, regression.moments, precision, factor)
    for a in range(size):
        p = start + a
        prior_precision = 1.0 / (layout.base[p] * local[p])
        factor[a, a] += prior_precision
        total = -prior_precision * regression.deviation[p]
        for regime in range(layout.first_regime[p], layout.stop_regime[p]):
            for j in range(score.shape[1]):
                total += precision[regime, layout.equation[p], j] * score[regime, j, layout.regressor[p]]
        centre[a] = total
    found = cholesky(factor, size)
    solve_lower(factor, centre, size)
    return found


@borrowing
def take_step(layout: Layout, regression: Regression, start: int, size: int, step: Vector) -> None:
    """Add ``step`` to ``size`` coefficients from ``start``."""
    deviation, moments, score = regression.deviation, regression.moments, regression.score
    for a in range(size):
        p, change = start + a, step[a]
        deviation[p] += change
        for regime in range(layout.first_regime[p], layout.stop_regime[p]):
            regression.coefs[regime, layout.equation[p], layout.regressor[p]] = regression.mean[p] + deviation[p]
            own, row = score[regime, layout.equation[p]], moments[regime, layout.regressor[p]]
            for i in range(own.size):
                own[i] -= change * row[i]


@borrowing
def stays_stable(layout: Layout, regression: Regression, start: int, size: int, step: Vector) -> bool:
    """Whether the VARs would be stable after ``step``. It is tried in ``regression.coefs``, and is left there."""
    coefs = regression.coefs
    first, stop = len(coefs), 0
    for p in range(start, start + size):
        first, stop = min(first, layout.first_regime[p]), max(stop, layout.stop_regime[p])
        moved = regression.deviation[p] + step[p - start]
        for regime in range(layout.first_regime[p], layout.stop_regime[p]):
            coefs[regime, layout.equation[p], layout.regressor[p]] = regression.mean[p] + moved
    return all_stable(layout, coefs, first, stop)


@kernel
def draw_coefficients(layout: Layout, regression: Regression, rng: np.random.Generator) -> None:
    """Draw each block of coefficients from its normal conditional, given the covariances and the local variances.

    With a negative ``layout.correlation`` the draw is overrelaxed (Adler 1981, Physical Review D 23).
    """
    blocks, largest = layout.blocks, layout.largest_block
    factor, centre, step = np.empty((largest, largest)), np.empty(largest), np.empty(largest)
    spread = np.sqrt(1.0 - layout.correlation**2)
    for block in range(blocks.size - 1):
        start, size = blocks[block], blocks[block + 1] - blocks[block]
        if not block_conditional(layout, regression, regression.local, block, factor, centre):
            raise FloatingPointError("The data do not determine the coefficients. Use a tighter prior.")
        for _ in range(STABLE_TRIES):
            for a in range(size):
                step[a] = (1.0 - layout.correlation) * centre[a] + spread * rng.standard_normal()
            solve_lower_transposed(factor, step, size)
            if layout.stability.lagged == 0 or stays_stable(layout, regression, start, size, step):
                take_step(layout, regression, start, size, step)
                break
        else:
            # A run of unstable draws leaves the block as it was, which keeps the truncated posterior exact.
            fill(layout, regression.mean, regression.deviation, regression.coefs)

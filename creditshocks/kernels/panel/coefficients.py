"""The coefficients of a panel: the typical economy's, and each country's departure from those (Jarocinski 2010).

A country's *departure* is a centre of its own, which its regimes share, plus each regime's difference. Given the
typical economy and the *spreads* of the departures' priors, the countries are independent. Narrow spreads would pin
the typical economy to the countries, so it is drawn with the departures integrated out, as a centre of regimes is.
"""

import math

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import draw_collapsed, integrate
from creditshocks.kernels.algebra.covariance import fill_precision, log_constants
from creditshocks.kernels.algebra.linalg import (
    add_into,
    copy_into,
    dot,
    log_product,
    multiply,
    solve_lower_rows,
)
from creditshocks.kernels.algebra.regression import (
    Layout,
    block_precision,
    compute_score,
    draw_coefficients,
    fill,
    regression_at,
    residual_scatter,
)
from creditshocks.kernels.algebra.variates import accept, jittered_step
from creditshocks.kernels.algebra.weighted_moments import Rows, weighted_moments
from creditshocks.kernels.compiling import borrowing, inlined, kernel
from creditshocks.kernels.priors.impact import fill_precision_by_shock
from creditshocks.kernels.priors.requests import layout_of
from creditshocks.kernels.records import Record, Step
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.sums import empty_sums
from creditshocks.kernels.system import System, fill_whiteners

# What is added to every squared spread, so that a spread of zero leaves a finite precision.
LEAST_VARIANCE = 1e-10
# A step of a spread costs a factorisation for every country, so a round moves only so many.
_SPREADS_A_ROUND = 2


class Departures(Record):
    """One level of the countries' departures. The tables are (country, element), and padded to one length."""

    # (country,): how many elements it has, and where in the panel's state its values and their local variances begin.
    sizes: Indices
    value_start: Indices
    local_start: Indices
    base: Matrix
    # The spread whose square multiplies ``base``, or -1 if the variance is fixed.
    kind: Indices


class Countries(Record):
    centres: Departures
    differences: Departures
    # (country, coefficient): the element of its own centre, and the typical coefficient, that it follows, or -1.
    centre_element: Indices
    typical_element: Indices
    # (country,): where its state holds what the typical economy adds to each coefficient.
    typical_start: Indices
    # Where the panel's state holds the spreads, which of them are learned, and the scale of their half-normal prior.
    spreads: slice
    learned: Indices
    spread_sd: float


class Typical(Record):
    """The typical economy's coefficients, as one regression whose cross-products are what the countries say of them."""

    layout: Layout
    # The step of :mod:`~creditshocks.kernels.priors.pooling`, if its prior pools the regimes.
    update_centre: Step
    has_centre: bool


@kernel
def fill_information(
    system: System, rule: RuleSteps, rows: Rows, state: Vector, information: Matrix, pull: Vector
) -> float:
    """One country's log-likelihood as a function of its departure d, given its regimes, covariances and volatility.

    That is the result + ``pull`` . d - d' ``information`` d / 2, less the logs of the dates' weights.
    """
    layout, sums = layout_of(system, rows.rotation), empty_sums(system, rows.weights.shape[1])
    size, precision, score = layout.base.size, np.empty_like(sums.scatter), np.empty_like(sums.coefs)
    rule.regression_rows(system, rows, state)
    weighted_moments(rows.regression, rows.weights, rows.path, sums.moments, sums.counts)
    fill_whiteners(system, state, sums.unmixing)
    if len(rows.rotation) > 0:
        fill_precision_by_shock(sums.unmixing, rows.rotation, 1.0, precision)
    else:
        fill_precision(sums.unmixing, 1.0, precision)
    fill(layout, layout.fixed_mean, state[layout.typical], sums.coefs)
    compute_score(sums.moments, sums.coefs, score)
    residual_scatter(sums.moments, sums.coefs, score, sums.scatter)

    information.fill(0.0)
    pull.fill(0.0)
    block_precision(layout, 0, size, sums.moments, precision, information)
    for p in range(size):
        for other in range(p):
            information[other, p] = information[p, other]
        for regime in range(layout.first_regime[p], layout.stop_regime[p]):
            for j in range(system.equations):
                pull[p] += precision[regime, layout.equation[p], j] * score[regime, j, layout.regressor[p]]
    squares = dot(precision.reshape(-1), sums.scatter.reshape(-1), precision.size)
    return log_constants(sums.unmixing, sums.counts) - 0.5 * squares


@inlined
def _local_variance(kind: int, spreads: Vector) -> float:
    return 1.0 if kind < 0 else spreads[kind] ** 2 + LEAST_VARIANCE


@kernel
def _tightness(level: Departures, country: int, spreads: Vector) -> Vector:
    """The prior precisions of a country's elements at one level."""
    found = np.empty(level.base.shape[1])
    for p in range(found.size):
        found[p] = 1.0 / (level.base[country, p] * _local_variance(level.kind[country, p], spreads))
    return found


@kernel
def integrate_departure(
    countries: Countries,
    country: int,
    spreads: Vector,
    information: Matrix,
    pull: Vector,
    factor: Matrix,
    whitened: Vector,
) -> float:
    """What a country's log-likelihood gains over no departure, when the departure is integrated out.

    Afterwards ``factor`` and ``whitened`` hold the departure's posterior, as in ``collapse``.
    """
    elements, tightness = countries.centre_element[country], _tightness(countries.differences, country, spreads)
    centre_alone = _tightness(countries.centres, country, spreads)
    centre_given = centre_alone.copy()
    for p in range(tightness.size):
        if elements[p] >= 0:
            centre_given[elements[p]] += tightness[p]
    copy_into(factor.reshape(-1), information.reshape(-1))
    copy_into(whitened, pull)
    # Without the centre, the coefficients that share one of its elements are correlated a priori.
    for p in range(tightness.size):
        factor[p, p] += tightness[p]
        if elements[p] >= 0:
            for other in range(p + 1):
                if elements[other] == elements[p]:
                    factor[p, other] -= tightness[p] * tightness[other] / centre_given[elements[p]]
    log_precision = log_product(tightness) + log_product(centre_alone) - log_product(centre_given)
    return integrate(factor, whitened) + 0.5 * log_precision


@kernel
def draw_departure(
    countries: Countries, country: int, factor: Matrix, whitened: Vector, state: Vector, rng: np.random.Generator
) -> None:
    """Draw a departure from what :func:`integrate_departure` left, and then the centre's part in it."""
    spreads, elements = state[countries.spreads], countries.centre_element[country]
    tightness = _tightness(countries.differences, country, spreads)
    precision = _tightness(countries.centres, country, spreads)
    draw_collapsed(factor, whitened, rng)
    centre = np.zeros(precision.size)
    for p in range(tightness.size):
        if elements[p] >= 0:
            precision[elements[p]] += tightness[p]
            centre[elements[p]] += tightness[p] * whitened[p]
    for c in range(centre.size):
        centre[c] = (centre[c] + math.sqrt(precision[c]) * rng.standard_normal()) / precision[c]
    for p in range(tightness.size):
        if elements[p] >= 0:
            whitened[p] -= centre[elements[p]]
    _store(countries.centres, country, centre, spreads, state)
    _store(countries.differences, country, whitened, spreads, state)


@borrowing
def _store(level: Departures, country: int, values: Vector, spreads: Vector, state: Vector) -> None:
    for p in range(level.sizes[country]):
        state[level.value_start[country] + p] = values[p]
        state[level.local_start[country] + p] = _local_variance(level.kind[country, p], spreads)


@kernel
def update_panel(
    countries: Countries, typical: Typical, information: Array, pull: Matrix, state: Vector, rng: np.random.Generator
) -> None:
    """Update the spreads, then the typical economy, both with the departures integrated out. Then draw the departures.

    ``information`` and ``pull`` are each country's, from :func:`fill_information`. The first is overwritten.
    """
    factors, whitened = _update_spreads(countries, information, pull, state[countries.spreads], rng)

    # The precision and the pull of a step in the typical coefficients.
    count, size = typical.layout.base.size, pull.shape[1]
    moments, score, lost = np.zeros((1, count, count)), np.zeros((1, 1, count)), np.empty((size, size))
    for c in range(len(pull)):
        elements, own = countries.typical_element[c], information[c]
        _add_by_element(elements, own, 1.0, moments[0])
        # A departure can make up for the step, and so takes this much of the information away.
        solve_lower_rows(factors[c], own, size)
        multiply(own, False, own, True, lost)
        _add_by_element(elements, lost, -1.0, moments[0])
        for p in range(size):
            if elements[p] >= 0:
                score[0, 0, elements[p]] += pull[c, p] - dot(own[p], whitened[c], size)

    step = _update_typical(typical, moments, score, state, rng)

    for c in range(len(pull)):
        elements, shared = countries.typical_element[c], state[countries.typical_start[c] :]
        for p in range(size):
            if elements[p] >= 0:
                shared[p] += step[elements[p]]
                for other in range(size):
                    whitened[c, other] -= information[c, p, other] * step[elements[p]]
        draw_departure(countries, c, factors[c], whitened[c], state, rng)


@kernel
def _update_spreads(
    countries: Countries, information: Array, pull: Matrix, spreads: Vector, rng: np.random.Generator
) -> tuple[Array, Matrix]:
    """Metropolis steps of some spreads. Returns the departures' posteriors at the spreads that then stand."""
    factors, whitened = np.empty_like(information), np.empty_like(pull)
    present = _integrate_all(countries, spreads, information, pull, factors, whitened)
    if not math.isfinite(present):
        raise FloatingPointError("The data do not determine a country's coefficients. Use a tighter prior.")
    trial_factors, trial_whitened = np.empty_like(information), np.empty_like(pull)
    count = countries.learned.size
    first = int(rng.random() * count)
    for turn in range(min(count, _SPREADS_A_ROUND)):
        kind, trial = countries.learned[(first + turn) % count], spreads.copy()
        trial[kind] = abs(spreads[kind] + jittered_step(0.05, 0.8, rng) / math.sqrt(len(pull)) * rng.standard_normal())
        proposed = _integrate_all(countries, trial, information, pull, trial_factors, trial_whitened)
        if accept(proposed - present + 0.5 * (spreads[kind] ** 2 - trial[kind] ** 2) / countries.spread_sd**2, rng):
            spreads[kind], present = trial[kind], proposed
            factors, trial_factors, whitened, trial_whitened = trial_factors, factors, trial_whitened, whitened
    return factors, whitened


@kernel
def _integrate_all(
    countries: Countries, spreads: Vector, information: Array, pull: Matrix, factors: Array, whitened: Matrix
) -> float:
    total = 0.0
    for c in range(len(pull)):
        total += integrate_departure(countries, c, spreads, information[c], pull[c], factors[c], whitened[c])
    return total


@borrowing
def _add_by_element(elements: Indices, matrix: Matrix, sign: float, total: Matrix) -> None:
    """Add a country's ``matrix`` to the ``total``, at the typical coefficients that its own follow."""
    for p in range(elements.size):
        if elements[p] >= 0:
            row = total[elements[p]]
            for other in range(elements.size):
                if elements[other] >= 0:
                    row[elements[other]] += sign * matrix[p, other]


@kernel
def _update_typical(typical: Typical, moments: Array, score: Array, state: Vector, rng: np.random.Generator) -> Vector:
    """The steps of a single economy's coefficients, centre and shrinkage. Returns how far the coefficients moved."""
    layout = typical.layout
    regression = regression_at(layout, state, moments, np.ones((1, 1, 1)), np.empty_like(score), score)
    fill(layout, regression.mean, regression.deviation, regression.coefs)
    step = -regression.coefs[0, 0]
    if typical.has_centre:
        typical.update_centre(layout, regression, state, rng)
    else:
        draw_coefficients(layout, regression, rng)
    layout.update_shrinkage(layout, regression, rng)
    add_into(step, regression.coefs[0, 0])
    return step

"""The Gibbs sweep of every model, as the list of its steps.

The sweep calls the blocks, and no block calls another. The rule's steps are in ``kernels/rules``, the prior's in
``kernels/priors`` and the volatility's in ``kernels/volatility``. :mod:`creditshocks.models.rounds` calls this, and
between its calls draws any missing values.
"""

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.kernels.algebra.covariance import log_constants, log_likelihood
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import borrowing, kernel
from creditshocks.kernels.jumps.acceptance import jump_between_modes
from creditshocks.kernels.jumps.annealing import jump_gradually
from creditshocks.kernels.jumps.mode_map import Jumps
from creditshocks.kernels.priors.impact import draw_raw
from creditshocks.kernels.priors.requests import (
    coefficients_regression,
    prior_of_level,
    shift_covariance,
    update_centre,
    update_coefficients,
    update_covariance,
    update_shrinkage,
)
from creditshocks.kernels.rules.steps import NO_REGIMES, REGIMES_AND_COEFFICIENTS, RuleSteps
from creditshocks.kernels.sums import Sums, empty_sums
from creditshocks.kernels.system import System, unpack
from creditshocks.kernels.volatility.scales import Level, Process, VolatilityState, fill_shocks, update_scales


@kernel
def sweep(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    rows: Rows,
    volatility: VolatilityState,
    state: Vector,
    power: float,
    sweeps: int,
    rng: np.random.Generator,
) -> float:
    """Update ``state`` in place ``sweeps`` times, under the likelihood raised to ``power``. Jumps need power one.

    Returns the log-likelihood given the regimes. It is minus infinity if the rule never found regimes that are allowed.
    """
    sums = empty_sums(system, rows.weights.shape[1])
    regression = coefficients_regression(system, rows, state, sums)
    result = -np.inf
    for number in range(sweeps):
        if jumps.tries > 0 and number % jumps.every == 0:
            jumps.rule.move_within_mode(system, jumps.modes, rows, state, rng)
        # Which regime holds on each date, and the rule's own parameters.
        drawn = rule.update_regimes(system, rows, state, sums, number, power, rng)
        if drawn == NO_REGIMES:
            continue
        if not rows.as_observed:
            rule.regression_rows(system, rows, state)
        rule.weighted_moments(system, rows, state, sums, number)
        update_coefficients(system, rows, state, sums, regression, drawn == REGIMES_AND_COEFFICIENTS, power, rng)
        update_centre(system, rows, state, regression, rng)
        update_shrinkage(system, rows, regression, rng)
        update_covariance(system, rows, state, sums, regression, power, rng)
        # Cointegrating relations, which only a country of a global VAR has.
        rule.update_relations(system, rows, state, sums, power, rng)
        if volatility.is_updated:
            result = _update_volatility(system, process, rows, volatility, state, sums, power, rng)
        else:
            result = log_likelihood(sums.unmixing, sums.scatter, sums.counts)
        if jumps.tries > 0 and ((number + 1) % jumps.every == 0 or number + 1 == sweeps):
            after_jump = _jump(system, rule, process, jumps, rows, volatility.part, state, rng)
            if not np.isnan(after_jump):
                # The jump may have moved the centre, which is part of the regression's prior mean.
                result, regression = after_jump, coefficients_regression(system, rows, state, sums)
    if volatility.is_updated:
        _draw_raw_rotations(rows, volatility, rng)
    return result


@borrowing
def _jump(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    rows: Rows,
    volatility: Vector,
    state: Vector,
    rng: np.random.Generator,
) -> float:
    """Returns NaN, or the new log-likelihood if the chain has moved to another mode."""
    if rng.random() >= jumps.chance:
        return np.nan
    if jumps.is_gradual:
        return jump_gradually(system, process, jumps, rows, volatility, state, rng)
    return jump_between_modes(system, rule, process, jumps, rows, volatility, state, rng)


@kernel
def _update_volatility(
    system: System,
    process: Process,
    rows: Rows,
    volatility: VolatilityState,
    state: Vector,
    sums: Sums,
    power: float,
    rng: np.random.Generator,
) -> float:
    """Draw each date's scales given the shocks, and return the log-likelihood.

    The data fix only the product of the volatility's level and the covariance, so either would pin the other. The
    volatility therefore shifts its level, against the covariance's prior, and the covariance takes the opposite shift.
    """
    layers, by_shock = rows.weights.shape[1], len(rows.rotation) > 0
    level = Level(shape=np.zeros(layers), rate=np.zeros(layers), shift=np.zeros(layers))
    fill_shocks(rows, sums, volatility.shocks)
    if process.shifts_level:
        prior_of_level(system, state, by_shock, sums.unmixing, level.shape, level.rate)
    result = update_scales(process, volatility, rows.weights, level, power, rng)
    shift_covariance(system, state, rows.rotation, sums.unmixing, level.shift)
    if not by_shock:
        return result + log_constants(sums.unmixing, sums.counts)
    # A full unmixing matrix does not show its determinant. The whitener does, but has already been shifted.
    _, whitener = unpack(system, state)
    return result + (log_constants(whitener, sums.counts) - 0.5 * len(rows.values) * level.shift.sum())


@borrowing
def _draw_raw_rotations(rows: Rows, volatility: VolatilityState, rng: np.random.Generator) -> None:
    """The PyMC model states each rotation through normal variables. Nothing in a sweep depends on them."""
    for k in range(len(rows.rotation)):
        draw_raw(rows.rotation[k], volatility.raw_rotation[k], rng)


@kernel
def make_draws(
    system: System,
    rule: RuleSteps,
    process: Process,
    jumps: Jumps,
    rows: Rows,
    volatility: VolatilityState,
    state: Vector,
    sweeps: int,
    states: Matrix,
    log_likelihoods: Vector,
    rng: np.random.Generator,
) -> None:
    """Fill ``states`` (draw, state) with the state after every so many sweeps, which saves a return to Python each."""
    for draw in range(len(states)):
        log_likelihoods[draw] = sweep(system, rule, process, jumps, rows, volatility, state, 1.0, sweeps, rng)
        copy_into(states[draw], state)

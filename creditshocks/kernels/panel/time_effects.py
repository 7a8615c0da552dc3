"""A panel's time effects: on each date, one normal vector that is added to the errors of every country."""

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.collapsed import draw_collapsed, integrate
from creditshocks.kernels.algebra.weighted_moments import Rows, rotated
from creditshocks.kernels.compiling import kernel
from creditshocks.kernels.densities import shocks_in_every_regime
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.system import System, unpack


@kernel
def add_evidence(
    system: System, rule: RuleSteps, rows: Rows, state: Vector, dates: Indices, precision: Array, pull: Matrix
) -> None:
    """Add what one country says of a step in the effects, whose present values are already out of its ``rows``.

    ``precision`` (time, equation, equation) and ``pull`` (time, equation) cover the panel's dates, of which the country
    has these ``dates``.
    """
    rule.regression_rows(system, rows, state)
    coefs, whitener = unpack(system, state)
    unmixing, last_layer = rotated(whitener, rows.rotation), rows.weights.shape[1] - 1
    shocks = shocks_in_every_regime(rows.regression, coefs, unmixing)
    for t in range(dates.size):
        regime, date = rows.path[t], dates[t]
        for shock in range(system.equations):
            weight, loadings = rows.weights[t, min(shock, last_layer)] ** 2, unmixing[regime, shock]
            for j in range(system.equations):
                pull[date, j] += weight * loadings[j] * shocks[t, regime, shock]
                for m in range(system.equations):
                    precision[date, j, m] += weight * loadings[j] * loadings[m]


@kernel
def draw_effects(precision: Array, pull: Matrix, effects: Matrix, rng: np.random.Generator) -> None:
    """Draw each date's ``effects`` from its normal conditional, given the precision and the pull of a step."""
    for t in range(len(effects)):
        if integrate(precision[t], pull[t]) == -np.inf:
            raise FloatingPointError("The data do not determine the time effects. Leave them out.")
        draw_collapsed(precision[t], pull[t], rng)
        for j in range(effects.shape[1]):
            effects[t, j] += pull[t, j]

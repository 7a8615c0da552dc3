"""What the sweep asks of a rule, and the answers that most rules give."""

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.kernels.algebra.linalg import copy_into
from creditshocks.kernels.algebra.weighted_moments import Rows, weighted_moments
from creditshocks.kernels.compiling import borrowing
from creditshocks.kernels.records import NoSettings, Record, Step
from creditshocks.kernels.sums import Sums
from creditshocks.kernels.system import System

# What ``update_regimes`` has drawn. With NO_REGIMES it found none that the prior allows, and the sweep is left out. A
# rule that integrates the coefficients out may draw them too, which spares the sweep its own draw.
NO_REGIMES, REGIMES, REGIMES_AND_COEFFICIENTS = 0, 1, 2


@borrowing
def keep_regimes(
    settings: NoSettings,
    system: System,
    rows: Rows,
    state: Vector,
    sums: Sums,
    number: int,
    power: float,
    rng: np.random.Generator,
) -> int:
    """Leave the regimes as they are in ``rows.path``."""
    return REGIMES


@borrowing
def keep_rows(settings: NoSettings, system: System, rows: Rows, state: Vector) -> None:
    """Fill ``rows.regression``, if the VARs do not see the rows as they are."""


@borrowing
def moments_by_regime(settings: NoSettings, system: System, rows: Rows, state: Vector, sums: Sums, number: int) -> None:
    """Sum the weighted cross-products of the dates that ``rows.path`` gives to each regime."""
    weighted_moments(rows.regression, rows.weights, rows.path, sums.moments, sums.counts)


class KnownMoments(Record):
    """Those of the sample as it was observed, under regimes that never change."""

    moments: Array
    counts: Vector


@borrowing
def known_moments(known: KnownMoments, system: System, rows: Rows, state: Vector, sums: Sums, number: int) -> None:
    """Take the cross-products that were summed ahead. They hold for all the sweeps of a call."""
    if number == 0:
        copy_into(sums.moments.reshape(-1), known.moments.reshape(-1))
        copy_into(sums.counts, known.counts)


@borrowing
def no_relations(
    settings: NoSettings, system: System, rows: Rows, state: Vector, sums: Sums, power: float, rng: np.random.Generator
) -> None:
    """For a model without cointegration."""


class RuleSteps(Record):
    """A rule's kernels, each with the arguments of its default. ``number`` counts the sweeps of one call from zero.

    Most rules give only the first. It updates the rule's part of the state, ``state[system.places.rule]``, and leaves
    each date's regime in ``rows.path``.
    """

    update_regimes: Step = Step(keep_regimes)
    weighted_moments: Step = Step(moments_by_regime)
    regression_rows: Step = Step(keep_rows)
    update_relations: Step = Step(no_relations)
    # A rule that moves in only one sweep out of so many is given so many times the sweeps.
    period: int = 1


# For sweeps of the VARs and the volatility, given the regimes.
REGIMES_HELD = RuleSteps()

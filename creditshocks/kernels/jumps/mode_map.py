"""What the chains saw of each mode while tuning, and what a jump asks of a rule."""

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Vector
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.compiling import borrowing
from creditshocks.kernels.records import NoSettings, Record, Step
from creditshocks.kernels.system import System


class ModeMap(Record):
    """A rule's *coordinates* are those of its own numbers that differ from one mode to another, such as a threshold."""

    # (mode,): its share of the posterior, roughly, and the number of draws that it was mapped from.
    share: Vector
    size: Vector
    # (origin, target): the chance of aiming at each mode.
    aim: Matrix
    # (time, regime, mode): the log-probability that the regime holds on each date.
    log_chances: Array
    # (mode, time, row, regime): from which a rule with hidden regimes proposes a path. The rows are the rule's own.
    path_guide: Array
    # (mode, coordinate), and (mode, coordinate, coordinate): a symmetric root of their covariance, and its inverse.
    coordinate_mean: Matrix
    coordinate_root: Array
    coordinate_inverse_root: Array
    # (mode,): the log-determinant of that root.
    coordinate_log_volume: Vector
    # (mode, regime, equation, equation): the covariance of the standardised errors.
    covariance: Array
    # (mode, element): the centre that the regimes share, if the prior pools them.
    centre: Matrix
    # (mode, coefficient): of the log of each local variance.
    log_local_mean: Matrix
    log_local_sd: Matrix
    # (mode, place): the mean of the volatility's part of a state, with each number taken to the whole real line.
    volatility_mean: Matrix
    # (mode, time, regime): half the date's sum of squared shocks at a scale of one, when that regime holds.
    rates: Array


@borrowing
def no_coordinates(settings: NoSettings, part: Vector, point: Vector) -> None:
    """Fill ``point`` with the coordinates of the rule's ``part`` of a state."""


@borrowing
def no_settling(
    settings: NoSettings,
    guide: Array,
    point: Vector,
    part: Vector,
    path: Indices,
    uniforms: Vector,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The log-prior of the coordinates ``point`` and of ``path``, less the log-probability of proposing that path.

    With ``redraw``, ``part`` is first set from the coordinates, and ``path`` from the mode's ``guide`` and the
    ``uniforms``. Without it, ``uniforms`` that would give the present path are drawn. The prior is normalised.
    """
    return 0.0


@borrowing
def no_move(
    settings: NoSettings, system: System, modes: ModeMap, rows: Rows, state: Vector, rng: np.random.Generator
) -> None:
    """Any other move that the map makes possible. The rule's own step follows, and draws the path afresh."""


class RuleJumps(Record):
    """A rule's kernels in a jump, each with the arguments of its default."""

    # (order, regime): the orders of the regimes under which the posterior is the same. The first changes nothing.
    orders: Indices
    # (order, place): the positions to take in a state, for each of those.
    permutations: Indices
    coordinates: Step = Step(no_coordinates)
    settle: Step = Step(no_settling)
    move_within_mode: Step = Step(no_move)
    # Whether the coordinates are whole numbers, each of which owns the points that round to it.
    is_discrete: bool = False
    # Whether a state's mode is told by its path of regimes, rather than by its coordinates.
    is_told_by_path: bool = False
    # The rows that each regime must keep.
    fewest_rows: int = 0


class Jumps(Record):
    """After every so many sweeps, and after the last, a chain makes so many tries. With none there are no jumps."""

    rule: RuleJumps
    modes: ModeMap
    every: int
    tries: int
    # Costly jumps are made only with this chance when they are due.
    chance: float = 1.0
    # Whether a jump is made in small steps, and their number over the root of the dates that change their regime.
    is_gradual: bool = False
    steps_per_root_date: float = 0.0


def _no_jumps() -> Jumps:
    vector, matrix, cube, by_four = (np.zeros((0,) * axes) for axes in range(1, 5))
    no_orders = np.zeros((0, 0), dtype=np.int64)
    modes = ModeMap(
        share=vector,
        size=vector,
        aim=matrix,
        log_chances=cube,
        path_guide=by_four,
        coordinate_mean=matrix,
        coordinate_root=cube,
        coordinate_inverse_root=cube,
        coordinate_log_volume=vector,
        covariance=by_four,
        centre=matrix,
        log_local_mean=matrix,
        log_local_sd=matrix,
        volatility_mean=matrix,
        rates=cube,
    )
    return Jumps(RuleJumps(no_orders, no_orders), modes, every=1, tries=0)


NO_JUMPS = _no_jumps()

"""What a rule may do besides what it must. A rule gains an ability by subclassing it."""

from abc import abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Values, Vector
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.jumps.mode_map import ModeMap
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.rules.base import Rule

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.samplers import EngineSampler


class Proposal(NamedTuple):
    """Where a rule would go in a jump from one mode on the map to another."""

    origin: int
    target: int
    # The map's regimes are the chain's when taken in this order.
    order: Indices
    # Of the rule's prior, times that of the reverse proposal over this one.
    log_ratio: float
    # The rule's new part of a state, and each date's new regime.
    part: Vector
    path: Indices


class JumpsBetweenModes(Rule):
    """It proposes its own state in another mode. :mod:`creditshocks.models.jumps` does the rest."""

    @abstractmethod
    def propose_jump(self, modes: ModeMap, part: Vector, path: Indices, rng: np.random.Generator) -> Proposal | None:
        """From the rule's ``part`` of a state and its ``path``. None leaves the chain where it is."""

    @property
    def can_jump(self) -> bool:
        """A jump integrates out each regime's coefficients, so none may be tied."""
        return self.sweeps_per_round > 0 and not self.parameters.coefs.has_ties

    def coordinates(self, parts: Matrix) -> Array:
        """(draw, regime, coordinate): the numbers in the rule's parts of states that differ between modes."""
        return np.zeros((len(parts), len(self.regimes), 0))

    def move_within_mode(self, modes: ModeMap, state: Vector, rows: Rows, rng: np.random.Generator) -> None:
        """Any other move that the map makes possible. A sweep follows, and draws the path afresh."""


class HasEvidence(Rule):
    """Under a conjugate prior its marginal likelihood may have a closed form."""

    @abstractmethod
    def evidence(self, hyper: Vector) -> float | None:
        """The log marginal likelihood at these hyperparameters, or None if this model's has no closed form."""


class HasTransitions(Rule):
    """A date's regime depends on the regime of the date before."""

    @abstractmethod
    def transitions(self, values: Values) -> Array:
        """(..., time or 1, regime, next regime): the probabilities of the moves into each date."""


class HasDiscreteVariable(Rule):
    """It has one integer variable, which NUTS cannot move."""

    @abstractmethod
    def draw_discrete(self, density: Matrix, rng: np.random.Generator) -> int:
        """Draw it from its conditional, given the (time, regime) log-densities."""


class ReshapesRows(Rule):
    """The regression that the kernels see is not on :attr:`rows` as they are."""

    @abstractmethod
    def regression_rows(self, rows: Matrix, state: Vector) -> Matrix:
        """That regression's [X Y], given the parameters and the rule in ``state``."""

    @abstractmethod
    def error_maps(self, coefs: Array, state: Vector) -> tuple[Array, Matrix]:
        """What turns one of :attr:`rows` into errors (regime, equation, column), and each date's shares of those.

        ``coefs`` are that regression's.
        """


class BlendsRegimes(ReshapesRows):
    """A date's mean is a weighted average of the regimes' means."""

    @abstractmethod
    def blend(self, values: Values, residuals: list[Array]) -> list[Array]:
        """The errors that each regime's covariance describes, from those that each regime alone would leave."""


class ChoosesSampler(Rule):
    """It has samplers of its own, or options of its own for them."""

    # The options of ``fit`` that it takes, beside ``temperatures``.
    options: tuple[str, ...] = ()

    @abstractmethod
    def sampler(self, engine: "VAREngine", options: GibbsOptions) -> "EngineSampler":
        """The one that ``options`` ask for."""


def regression_rows(rule: Rule, rows: Matrix, state: Vector) -> Matrix:
    """[X Y] as the VARs' kernels see it."""
    return rule.regression_rows(rows, state) if isinstance(rule, ReshapesRows) else rows

"""What a rule may do besides what it must. A rule gains an ability by subclassing it."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Array, Matrix, Values, Vector
from creditshocks.inference.protocol import Regimes
from creditshocks.kernels.jumps.mode_map import RuleJumps
from creditshocks.kernels.records import Step
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.rules.base import Rule

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.rounds import Rounds
    from creditshocks.models.samplers import EngineSampler


class JumpsBetweenModes(Rule):
    """It can be carried from one mode to another. :mod:`creditshocks.kernels.jumps` does the rest."""

    # How many modes a chain tries in turn, after each round of sweeps.
    tries = 1

    @property
    @abstractmethod
    def jumps(self) -> RuleJumps:
        """Its kernels in a jump."""

    @property
    def jumps_gradually(self) -> bool:
        """It must if dates change their regime outright, and each shock has a volatility of its own."""
        return self.parameters.structure.by_shock and self.parameters.system.regimes > 1

    @property
    def can_jump(self) -> bool:
        """A jump integrates out each regime's coefficients, so none may be tied.

        A gradual one draws them hundreds of times, and fails at the first unstable draw.
        """
        if self.jumps_gradually and (self.parameters.structure.stable or not self.parameters.prior.proper):
            return False
        return self.sweeps_per_round > 0 and not self.parameters.coefs.has_ties

    @property
    def grain(self) -> Vector:
        """For each coordinate, the least standard deviation that it is taken to have in a mode."""
        return np.zeros(0)

    @property
    def guide_shape(self) -> tuple[int, int, int]:
        """(time, row, regime) of :meth:`path_guides`."""
        return 0, 0, 0

    def path_guides(self, values: Values, regimes: Regimes, members: Matrix) -> Array:
        """(mode, time, row, regime), from one chain's draws and their (mode, draw) weights in each mode's mean."""
        return np.zeros((len(members), 0, 0, 0))

    def vary_start(self, rounds: "Rounds") -> None:
        """In the search for modes, perhaps move a fresh start to where plain ones seldom get."""

    def in_one_order(self, coordinates: Step, settle: Step, is_discrete: bool = False) -> RuleJumps:
        """:attr:`jumps` for a rule whose regimes cannot swap their labels."""
        order, places = np.arange(self.parameters.system.regimes), np.arange(self.parameters.length + self.length)
        fewest_rows = self.parameters.fewest_rows
        return RuleJumps(
            order[None], places[None], coordinates, settle, is_discrete=is_discrete, fewest_rows=fewest_rows
        )


class HasEvidence(Rule):
    """Under a conjugate prior its marginal likelihood may have a closed form."""

    @abstractmethod
    def evidence(self, hyper: Vector) -> float | None:
        """The log marginal likelihood at these hyperparameters, or None if this model's has no closed form."""


class HasTransitions(Rule):
    """A date's regime depends on the regime of the date before."""

    @property
    @abstractmethod
    def allowed(self) -> Matrix:
        """(time, regime): zero where another regime is known to hold, and otherwise one."""

    @abstractmethod
    def transitions(self, values: Values) -> Array:
        """(..., time or 1, regime, next regime): the probabilities of the moves into each date."""


class HasDiscreteVariable(Rule):
    """It has one integer variable, which NUTS cannot move."""

    @abstractmethod
    def draw_discrete(self, density: Matrix, rng: np.random.Generator) -> int:
        """Draw it from its conditional, given the (time, regime) log-densities."""


class ReshapesRows(Rule):
    """The regression that the kernels see is not on :attr:`rows` as they are. Its steps have a ``regression_rows``."""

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

"""The rule as a block. As it stands it is the linear model's: one regime holds throughout."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from creditshocks.arrays import Array, Indices, Matrix, Options, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.diagnostics.convergence import Limits
from creditshocks.inference.protocol import Regimes, Sampler
from creditshocks.kernels.rules.leaps import Modes
from creditshocks.kernels.system import CONJUGATE, gather_moments, update_system
from creditshocks.lazy import Tensor
from creditshocks.models.block import Block, Seen
from creditshocks.models.modes import Leap
from creditshocks.models.named import operations
from creditshocks.models.priors.parameters import Parameters
from creditshocks.models.samplers import EngineSampler
from creditshocks.structural.reduced_form import RegimeRule

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine


class Rule(Block):
    """Which regime holds on each date. Whatever depends on the observations must be a ``cached_property``."""

    # The variables that decide convergence, beside the responses, and the limits for those and the regimes' shares.
    judged: tuple[str, ...] = ()
    limits = Limits()
    # The model that users know it by.
    label = "VAR"
    # The hottest rung of a ladder of temperatures.
    lowest_power = 0.1
    # The regressors, besides the lags, on which responses rest.
    foreign: Indices = np.zeros(0, dtype=np.int64)

    def __init__(self, sample: Sample, parameters: Parameters, regimes: tuple[str, ...] = ()) -> None:
        self.sample, self.parameters, self.regimes = sample, parameters, regimes

    def on(self, sample: Sample) -> Self:
        """The same prior on the rule, conditioned on another sample."""
        other = copy.copy(self)
        for name in [name for name in vars(other) if isinstance(getattr(type(other), name, None), cached_property)]:
            delattr(other, name)
        other.sample = sample
        return other

    @property
    def series(self) -> Sequence[str]:
        """The names under which missing values are listed."""
        return self.sample.series

    # The likelihood, for PyMC and for draws

    def log_density(
        self, history: Tensor, errors: list[Tensor], whiteners: list[Tensor], named: Mapping[str, Tensor]
    ) -> Tensor:
        """(time,) log p(y[t] | the past), from each regime's errors and the (presample + time, series) history."""
        return operations.gaussian_log_density(errors[0], whiteners[0])

    def require_pymc(self) -> None:
        """Refuse PyMC's samplers where its model is not the posterior that the Gibbs sampler draws from."""

    def blend(self, values: Values, residuals: list[Array]) -> list[Array]:
        """The errors that each regime's covariance describes."""
        return residuals

    def infer(self, values: Values, density: Array) -> Regimes:
        """From the (chain, draw, time, regime) log-densities."""
        return Regimes.known(np.broadcast_to(1.0, density.shape), density[..., 0])

    def chances(self, values: Values, predicted: Array) -> Array:
        """(chain, draw, time, regime, next regime) into each date, from the chances ``predicted`` without any data."""
        return np.broadcast_to(predicted[..., None, :], (*predicted.shape, predicted.shape[-1]))

    def draw_weights(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> tuple[Array, Array]:
        """``weights`` and ``memory`` of a ``ReducedForm``."""
        return regimes.smoothed, regimes.smoothed

    def scores(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        """The rule for simulation."""
        return RegimeRule.single(shape, self.sample)

    def warnings(self, values: Values) -> list[str]:
        """What users must hear about these draws."""
        return []

    def evidence(self, hyper: Vector) -> float | None:
        """The log marginal likelihood under a conjugate prior, or None if it has no closed form."""
        return None if self.regimes else self.parameters.evidence(*self._fixed_moments, hyper)

    # Sampling

    @cached_property
    def rows(self) -> Matrix:
        """[X Y], standardised, with the guesses at any missing values."""
        return self.parameters.scaling.joined(self.sample)

    def standardised_rows(self, joined: Array) -> Array:
        """The linear map from (..., column) of the sample's [X Y] to :attr:`rows`."""
        scaling, regressors = self.parameters.scaling, joined[..., : self.parameters.width]
        observed = joined[..., self.parameters.width :] - regressors @ scaling.level.T
        return np.concatenate([regressors @ scaling.transform.T, observed / scaling.spread], axis=-1)

    def moments(self, rows: Matrix, path: Indices) -> tuple[Array, Vector]:
        """Cross-products and counts of the rows in each regime."""
        regimes, width = self.parameters.regimes, rows.shape[1]
        moments, counts = np.empty((regimes, width, width)), np.empty(regimes)
        gather_moments(rows, path.astype(np.int64), moments, counts)
        return moments, counts

    @cached_property
    def fixed_path(self) -> Indices:
        """Each date's regime, while the rule has nothing to learn."""
        return np.zeros(len(self.rows), dtype=np.int64)

    @cached_property
    def _fixed_moments(self) -> tuple[Array, Vector]:
        return self.moments(self.rows, self.fixed_path)

    def fixed_moments(self, rows: Matrix) -> tuple[Array, Vector]:
        """:meth:`moments` on :attr:`fixed_path`."""
        return self.moments(rows, self.fixed_path) if self.sample.gaps else self._fixed_moments

    def start(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Indices | None]:
        """The rule's part of a first state, and optionally a path of regimes to fit the VARs to before sampling."""
        return np.zeros(0), None

    def sweep(
        self, state: Vector, seen: Seen, path: Indices, power: float, sweeps: int, rng: np.random.Generator
    ) -> float:
        """Update the parameters and the rule in ``state``, and return the log-likelihood of the weighted rows.

        A rule that draws the regimes leaves them in ``path``.
        """
        return update_system(self.parameters.system, state, *self.fixed_moments(seen.rows), power, sweeps, True, rng)

    @property
    def batch(self) -> int:
        """The sweeps between leaps and between updates of a volatility, or 0 if the rule has nothing to learn."""
        return 0

    def regression(self, rows: Matrix, state: Vector, path: Indices) -> tuple[Matrix, Indices]:
        """The rows and their regimes as the kernels' system sees them, given the rule's state and ``path``."""
        return rows, self.fixed_path

    def error_maps(self, coefs: Array, state: Vector, path: Indices) -> tuple[Array, Matrix]:
        """What turns a row into errors (regime, equation, column), and each date's shares of those (time, regime).

        ``coefs`` are those of the kernels' system.
        """
        regimes, size, _ = coefs.shape
        maps = np.concatenate([-coefs, np.tile(np.eye(size), (regimes, 1, 1))], axis=-1)
        return maps, np.eye(regimes)[self.regression(self.rows, state, path)[1]]

    @property
    def is_exact(self) -> bool:
        """Whether one sweep gives an independent draw, under constant variance."""
        parameters = self.parameters
        fixed = not (self.batch or parameters.learned or parameters.structure.stable or self.sample.gaps)
        return fixed and parameters.system.kind == CONJUGATE

    # Modes

    @property
    def leaps(self) -> bool:
        """Whether it can leap between modes. That integrates out each regime's coefficients, so none may be tied."""
        return bool(self.regimes and self.batch and (self.parameters.coefs.owner < self.parameters.regimes).all())

    def marks(self, parts: Matrix) -> Array:
        """(draw, regime, mark): the numbers in the rule's parts of states that differ from one mode to another."""
        return np.zeros((len(parts), len(self.regimes), 0))

    def in_common_order(self, seen: Array) -> Array:
        """(chain, draw, regime, ...), which starts with each date's chance, with the regimes labelled alike."""
        return seen

    def glide(self, modes: Modes, state: Vector, seen: Seen, rng: np.random.Generator) -> None:
        """Any move within a mode that the map makes possible. A sweep follows, and draws the path afresh."""

    def leap(self, modes: Modes, part: Vector, path: Indices, rng: np.random.Generator) -> Leap | None:
        """Propose the rule's state in another mode, or nothing."""
        return None

    def sampler(self, engine: "VAREngine", options: Options) -> Sampler:
        return EngineSampler.tempered(engine, options)

    def step_sampler(self, engine: "VAREngine", options: Options) -> Sampler:
        """The sampler behind the PyMC step method."""
        return self.sampler(engine, options)

    def draw_discrete(self, density: Matrix, rng: np.random.Generator) -> int:
        """The rule's integer variable, if it has one, given the (time, regime) log-densities. NUTS cannot move it."""
        raise NotImplementedError

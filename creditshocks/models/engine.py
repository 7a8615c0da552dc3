"""A single economy's model: four blocks, which meet in the weighted rows of [X Y].

They are the parameters with their prior, the rule, the missing values and the volatility.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Options, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.errors import ImproperPriorError, SpecificationError
from creditshocks.inference.evidence import ladder_to_prior
from creditshocks.inference.protocol import Engine, InPyMC, Regimes, Sampler
from creditshocks.kernels.algebra.weighted_moments import Rows
from creditshocks.kernels.jumps.mode_map import NO_JUMPS, Jumps
from creditshocks.kernels.records import end_to_end
from creditshocks.kernels.rules.steps import REGIMES_HELD, RuleSteps
from creditshocks.kernels.sweep import sweep
from creditshocks.kernels.system import CONJUGATE, System
from creditshocks.kernels.volatility.scales import VOLATILITY_HELD
from creditshocks.lazy import PyMCModel, special
from creditshocks.models import generative
from creditshocks.models.anchor import AnchoredSampler
from creditshocks.models.block import Block
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.likelihood import Likelihood
from creditshocks.models.missing import Missing
from creditshocks.models.rounds import Rounds
from creditshocks.models.rules.abilities import ChoosesSampler, HasDiscreteVariable, HasEvidence
from creditshocks.models.rules.base import Rule
from creditshocks.models.rules.hidden import Hidden
from creditshocks.models.samplers import EngineSampler
from creditshocks.models.volatility import Constant
from creditshocks.models.volatility.base import Volatility
from creditshocks.models.volatility.scale import Scale
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.results import labelled

CONSTANT_VOLATILITY: Volatility = Constant()

# The sweeps that fit the VARs to a chain's first regimes, and those that first find shocks with scales of their own.
_FITTING_SWEEPS, _SHOCK_FINDING_SWEEPS = 5, 100


class Parts(NamedTuple):
    """Views of one chain's state."""

    # The parameters, then the rule's part. This is the state that kernels take.
    model: Vector
    missing: Vector
    volatility: Vector


class VAREngine(Engine, InPyMC):
    """A chain's state is the blocks' parts end to end: parameters, rule, missing values, volatility."""

    def __init__(self, rule: Rule, volatility: Volatility = CONSTANT_VOLATILITY) -> None:
        sample, parameters = rule.sample, rule.parameters
        self.sample, self.parameters, self.rule = sample, parameters, rule
        self.missing, self.volatility = Missing(rule), Scale(volatility, rule)
        self.has_gibbs = parameters.has_gibbs
        self.discrete = tuple(rule.prior_dims) if isinstance(rule, HasDiscreteVariable) else ()
        self.places = end_to_end({name: block.length for name, block in self.blocks.items()})
        self.length = self.places["volatility"].stop
        optional = {**rule.prior_dims, **self.missing.prior_dims, **parameters.prior_dims, **self.volatility.prior_dims}
        self.optional = (*optional, "log_likelihood")
        self.dims = {**parameters.dims, **rule.dims, **self.missing.dims, **self.volatility.dims, **optional}
        self.coords = {
            **({dims.REGIME: list(rule.regimes)} if rule.regimes else {}),
            dims.LAG: list(range(1, sample.lags + 1)),
            dims.EQUATION: list(sample.series),
            dims.SERIES: list(sample.series),
            dims.TERM: np.array(sample.terms.columns, dtype=str),
            dims.TIME: sample.time,
            **parameters.coords,
            **rule.coords,
            **self.missing.coords,
            **self.volatility.coords,
        }

    @property
    def blocks(self) -> dict[str, Block]:
        return {
            "parameters": self.parameters,
            "rule": self.rule,
            "missing": self.missing,
            "volatility": self.volatility,
        }

    def single(self, what: str) -> "VAREngine":
        return self

    def on(self, sample: Sample) -> Self:
        """The same prior and scaling, conditioned on another sample."""
        other = copy.copy(self)
        other.sample, other.rule = sample, self.rule.on(sample)
        other.missing, other.volatility = Missing(other.rule), Scale(self.volatility.model, other.rule)
        other.coords = {**self.coords, dims.TIME: sample.time}
        return other

    def with_observations(self, observed: Matrix) -> Self:
        """:meth:`on` other observations (time, series), after the same presample."""
        data, values = self.sample.data, np.vstack([self.sample.values[: self.sample.presample], observed])
        sample = replace(self.sample, data=pd.DataFrame(values, data.index, data.columns))
        # These are unchanged, and slow to build again.
        vars(sample).update(terms=self.sample.terms, time=self.sample.time)
        return self.on(sample)

    def build(self) -> PyMCModel:
        return generative.build(self)

    @property
    def observations(self) -> dict[str, Matrix]:
        return {dims.OBSERVED: self.observed}

    def draw_prior(self, model: PyMCModel, draws: int, rng: np.random.Generator) -> dict[str, Array]:
        return generative.draw_prior(self, model, draws, rng)

    def require_proper(self, what: str) -> None:
        if not self.parameters.prior.proper:
            raise ImproperPriorError(f"{what} needs a proper prior, and Flat is improper. Use another from cs.priors.")

    def require_complete(self, what: str, advice: str = "") -> None:
        """Missing values have no prior of their own, only the likelihood's density."""
        if len(self.sample.cells):
            row, column = self.sample.cells[0]
            raise ImproperPriorError(
                f"{what} needs complete data, and {self.rule.series[column]!r} is estimated at "
                f"{self.sample.data.index[row]}. Use series and dates that have no gaps.{advice}"
            )

    def require_gibbs(self, what: str) -> None:
        if not self.has_gibbs:
            raise SpecificationError(
                f"{what} does not cover a `Custom` prior. Sample it with `sampler='nuts'`, and compare it by LOO."
            )

    def require_pymc(self) -> None:
        if isinstance(self.rule, Hidden) and not self.parameters.prior.proper:
            raise ImproperPriorError(
                "With hidden regimes the Flat prior leaves the posterior improper, unless every regime keeps enough "
                "rows, which only the Gibbs sampler ensures. Use it, or a proper prior."
            )

    # A chain's state

    def split(self, state: Vector) -> Parts:
        places = self.places
        return Parts(state[: places["rule"].stop], state[places["missing"]], state[places["volatility"]])

    def _parts(self, states: Matrix) -> list[tuple[Block, Matrix]]:
        return [(block, states[:, self.places[name]]) for name, block in self.blocks.items()]

    def read(self, states: Matrix) -> dict[str, Array]:
        values = {name: value for block, part in self._parts(states) for name, value in block.read(part).items()}
        return {name: np.ascontiguousarray(values[name]) for name in self.dims}

    def write(self, values: Values) -> Matrix:
        return np.hstack([block.write(values, len(values["variances"])) for block in self.blocks.values()])

    def accepts(self, states: Matrix) -> bool:
        return all(block.accepts(part) for block, part in self._parts(states))

    def check_values(self, values: Values) -> None:
        for block in self.blocks.values():
            block.check(values)

    def has_variables_of(self, earlier: "VAREngine") -> bool:
        """Whether the same model on other dates has the same variables, which differ at most in their dates."""

        def undated(engine: VAREngine) -> dict[str, list[int]]:
            sizes = {dim: len(labels) for dim, labels in engine.coords.items()} | {dims.TIME: 0}
            return {name: [sizes[dim] for dim in own] for name, own in engine.dims.items()}

        terms = self.sample.terms.columns.equals(earlier.sample.terms.columns)
        return bool(terms) and self.places["rule"] == earlier.places["rule"] and undated(self) == undated(earlier)

    def rows_in(self, earlier: "VAREngine") -> Indices:
        """Each date's row in the sample of the ``earlier`` engine. The dates after it take its last."""
        index = earlier.sample.index
        return np.asarray(np.minimum(index.searchsorted(self.sample.index), len(index) - 1))

    def carried(self, earlier: "VAREngine", states: Matrix) -> Matrix:
        """(draw, state) like the ``states`` of an engine that :meth:`has_variables_of`, from which chains can start."""
        pairs, rows = zip(self.blocks.values(), earlier._parts(states), strict=True), self.rows_in(earlier)
        return np.hstack([block.carried(old, parts, rows) for block, (old, parts) in pairs])

    # Sampling

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        own, path = self.rule.start(quantile, rng)
        state = np.concatenate([self.parameters.start(rng), own, self.missing.start(rng), self.volatility.start(rng)])
        if path is None:
            return state
        parts = self.split(state)
        rows = self.unweighted_rows(path)
        self.sweep_unweighted(self.parameters.system, REGIMES_HELD, rows, parts.model, _FITTING_SWEEPS, rng)
        if self.volatility.model.by_shock and self.parameters.prior.proper:
            rounds = Rounds(self, state, 1.0, rng)
            if self.parameters.pools > 1:
                # Regimes with impact matrices of their own would pair their shocks at random, and stay so. The first
                # regime therefore finds the shocks alone, from all dates.
                rounds.path[:] = 0
            else:
                rounds.path[:] = path
            rounds.sweep(_SHOCK_FINDING_SWEEPS, REGIMES_HELD)
        return state

    def sweep(
        self,
        state: Vector,
        power: float,
        sweeps: int,
        rng: np.random.Generator,
        jumps: Jumps = NO_JUMPS,
        steps: RuleSteps | None = None,
    ) -> float:
        """Update ``state`` under the likelihood raised to ``power``, and return the log-likelihood.

        ``jumps`` between modes need power one. ``steps`` replace the rule's own.
        """
        try:
            return Rounds(self, state, power, rng).run(sweeps, steps or self.rule.steps, jumps)
        except FloatingPointError:
            if self.volatility.varies:
                self.volatility.refuse_still_series()
            raise

    def unweighted_rows(self, path: Indices) -> Rows:
        """The rows with no volatility, and with the guesses at any missing values."""
        values = self.rule.rows
        weights, rotation = self.volatility.no_weighting
        return Rows(values, weights, values, rotation, path, as_observed=True)

    def sweep_unweighted(
        self, system: System, steps: RuleSteps, rows: Rows, state: Vector, sweeps: int, rng: np.random.Generator
    ) -> float:
        """The kernel's sweeps alone, on :meth:`unweighted_rows`."""
        return sweep(system, steps, self.volatility.process, NO_JUMPS, rows, VOLATILITY_HELD, state, 1.0, sweeps, rng)

    @property
    def is_exact(self) -> bool:
        """Whether one sweep gives an independent draw."""
        parameters = self.parameters
        if self.rule.sweeps_per_round or self.volatility.varies or self.sample.gaps:
            return False
        return parameters.system.form == CONJUGATE and not (parameters.learned or parameters.structure.stable)

    def samplers(self, options: Options) -> list[Sampler]:
        self.require_gibbs("The Gibbs sampler")
        # It is the fit that relabels hidden regimes, once they are sampled.
        known = ("relabel",) if isinstance(self.rule, Hidden) else ()
        return [self._sampler(self._checked(options, known))]

    def step_sampler(self, options: Options) -> Sampler:
        self.require_pymc()
        return self._sampler(replace(self._checked(options), permutes=False))

    def _checked(self, options: Options, known: tuple[str, ...] = ()) -> GibbsOptions:
        own = self.rule.options if isinstance(self.rule, ChoosesSampler) else ()
        return GibbsOptions.of(options, (*own, *known))

    def _sampler(self, options: GibbsOptions) -> Sampler:
        if isinstance(self.rule, ChoosesSampler):
            return self.rule.sampler(self, options)
        return EngineSampler.tempered(self, options.temperatures)

    # Evidence

    def _evidence_at(self, hyper: Vector) -> float | None:
        """The log marginal likelihood at a conjugate prior's hyperparameters, or None if it has no closed form."""
        if not self.has_gibbs or self.parameters.structure.stable or self.volatility.varies:
            return None
        return self.rule.evidence(hyper) if isinstance(self.rule, HasEvidence) else None

    def exact_evidence(self) -> float | None:
        """Of the standardised data, or None if there is no closed form."""
        return self.parameters.prior.exact_evidence(self._evidence_at, self.parameters)

    def evidence_given_weights(self, values: Values) -> tuple[Callable[[Vector], float], Matrix] | None:
        """The log-density of the data and the logs of a conjugate prior's learned weights, and draws of those."""
        parameters, names = self.parameters, list(self.parameters.learned)
        if not names or not set(names) <= set(values) or self._evidence_at(parameters.hyper) is None:
            return None
        at = np.hstack(list(parameters.learned.values()))
        shape, rate = parameters.hyper_shape[at], parameters.hyper_rate[at]
        constant = (shape * np.log(rate) - special.gammaln(shape)).sum()

        def log_joint(logs: Vector) -> float:
            hyper = parameters.hyper.copy()
            hyper[at] = np.exp(logs)
            return float(constant + shape @ logs - rate @ hyper[at] + self._evidence_at(hyper))

        return log_joint, np.log(np.dstack([values[name] for name in names])).reshape(-1, len(at))

    def evidence_sampler(self, temperatures: int | None, modes: Matrix | None = None) -> Sampler:
        """Tempering all the way to the prior, with the regimes held if there is a map of the ``modes``.

        The rungs needed grow as the root of the number of parameters.
        """
        self.require_gibbs("The evidence")
        count = self.parameters.coefs.size + self.parameters.factor.size + self.volatility.length // 2
        ladder = ladder_to_prior(temperatures or 12 + int(3 * np.sqrt(count)))
        if modes is not None:
            return AnchoredSampler(self, ladder, modes)
        sampler = EngineSampler(self, ladder)
        sampler.effort, sampler.learns, sampler.search = 1, False, None
        return sampler

    @property
    def log_jacobian(self) -> float:
        return self.parameters.scaling.log_jacobian(self.sample)

    # Results

    def given(self, values: Values) -> Likelihood:
        return Likelihood(self, values)

    def given_states(self, states: Matrix) -> Likelihood:
        """With the (draw, state) ``states`` as one chain."""
        return self.given({name: value[None] for name, value in self.read(states).items()})

    def infer_regimes(self, values: Values) -> Regimes:
        return self.given(values).regimes

    def aligned(self, values: Values) -> dict[str, Array]:
        return self.volatility.aligned(values, self.given(values).covariance) if self.volatility.model.by_shock else {}

    def simulate(self, values: Values, rng: np.random.Generator) -> Array:
        return self.given(values).paths(rng)

    def predict(self, values: Values, rng: np.random.Generator) -> Array:
        return self.given(values).one_step(rng)

    def reduced_form(self, values: Values, names: tuple[str, ...] | None, rng: np.random.Generator) -> ReducedForm:
        return self.given(values).reduced_form(names, rng)

    @property
    def constants(self) -> xr.Dataset:
        sample, regressors = self.sample, self.sample.regressors.copy()
        coords = {dims.TIME: sample.time, dims.REGRESSOR: sample.regressor_names}
        if sample.gaps:
            # A regressor that any missing value touches becomes NaN.
            touched = (sample.effects @ (np.nan * sample.guesses)).reshape(len(regressors), -1)
            regressors += touched[:, : regressors.shape[1]]
        return xr.Dataset({"regressors": (tuple(coords), regressors)}, coords)

    def log_likelihood(self, values: Values) -> xr.DataArray:
        shape, whole = values["covariance"].shape[:2], self.sample.whole
        pointwise = np.empty((*shape, 0))
        if whole.any():
            pointwise = self.given(values).collect(lambda few: few.predictive.pointwise[..., whole])
        return labelled(pointwise, dims.OBSERVED, {dims.TIME: self.sample.time[whole]})

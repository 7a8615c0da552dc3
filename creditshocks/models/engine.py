"""A single economy's model: four blocks, which meet in the weighted rows of [X Y]."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Indices, Matrix, Options, Values, Vector
from creditshocks.data.sample import Sample
from creditshocks.errors import ImproperPriorError, SpecificationError
from creditshocks.inference.evidence import ladder_to_prior
from creditshocks.inference.protocol import Engine, Regimes, Sampler
from creditshocks.kernels.algebra.layers import Weighting
from creditshocks.kernels.system import update_system
from creditshocks.lazy import PyMCModel, special
from creditshocks.models import generative
from creditshocks.models.block import Block, Seen
from creditshocks.models.likelihood import Likelihood
from creditshocks.models.missing import Missing
from creditshocks.models.rules.base import Rule
from creditshocks.models.samplers import EngineSampler
from creditshocks.models.volatility import Constant
from creditshocks.models.volatility.base import Volatility
from creditshocks.models.volatility.scale import Scale
from creditshocks.structural.reduced_form import ReducedForm
from creditshocks.structural.results import labelled

CONSTANT_VOLATILITY = Constant()
# The signature of :meth:`Rule.sweep`.
Move = Callable[[Vector, Seen, Indices, float, int, np.random.Generator], float]


class VAREngine(Engine):
    """A chain's state is the blocks' parts end to end: parameters, rule, missing values, volatility."""

    def __init__(self, rule: Rule, volatility: Volatility = CONSTANT_VOLATILITY) -> None:
        sample, parameters = rule.sample, rule.parameters
        self.sample, self.parameters, self.rule = sample, parameters, rule
        self.missing, self.volatility, self.has_gibbs = Missing(rule), Scale(volatility, rule), parameters.has_gibbs
        self.edges = np.cumsum([0, *(block.length for block in self.blocks)]).tolist()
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
    def blocks(self) -> tuple[Block, ...]:
        return self.parameters, self.rule, self.missing, self.volatility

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
        vars(sample)["terms"] = self.sample.terms  # unchanged, and slow to build again
        return self.on(sample)

    def build(self) -> PyMCModel:
        return generative.build(self)

    def draw_prior(self, model: PyMCModel, draws: int, rng: np.random.Generator) -> dict[str, Array]:
        return generative.draw_prior(self, model, draws, rng)

    def require_proper(self, what: str) -> None:
        if not self.parameters.prior.proper:
            raise ImproperPriorError(f"{what} needs a proper prior, and Flat is improper. Use another from cs.priors.")

    def require_complete(self, what: str, advice: str = "") -> None:
        """Missing values have no prior of their own, only the likelihood's density."""
        for row, column in self.sample.cells[:1]:
            raise ImproperPriorError(
                f"{what} needs complete data, and {self.rule.series[column]!r} is estimated at "
                f"{self.sample.data.index[row]}. Use series and dates that have no gaps.{advice}"
            )

    def require_gibbs(self, what: str) -> None:
        if not self.has_gibbs:
            raise SpecificationError(
                f"{what} does not cover a `Custom` prior. Sample it with `sampler='nuts'`, and compare it by LOO."
            )

    # A chain's state

    def _parts(self, states: Matrix) -> list[tuple[Block, Matrix]]:
        return list(zip(self.blocks, np.split(states, self.edges[1:-1], axis=1), strict=True))

    def read(self, states: Matrix) -> dict[str, Array]:
        """(draw, ...) variables from (draw, state)."""
        values = {name: value for block, part in self._parts(states) for name, value in block.read(part).items()}
        return {name: np.ascontiguousarray(values[name]) for name in self.dims}

    def write(self, values: Values) -> Matrix:
        """The inverse of :meth:`read`, from the random variables alone."""
        return np.hstack([block.write(values, len(values["variances"])) for block in self.blocks])

    def accepts(self, states: Matrix) -> bool:
        return all(block.accepts(part) for block, part in self._parts(states))

    def check_values(self, values: Values) -> None:
        for block in self.blocks:
            block.check(values)

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        own, path = self.rule.start(quantile, rng)
        state = np.concatenate([self.parameters.start(rng), own, self.missing.start(rng), self.volatility.start(rng)])
        if path is not None:
            update_system(self.parameters.system, state, *self.rule.moments(self.rule.rows, path), 1.0, 5, True, rng)
        if path is not None and self.volatility.model.by_shock and self.parameters.prior.proper:
            # Regimes that found their shocks apart would pair them at random, and stay so. One finds them first.
            own, _, part = np.split(state, self.edges[2:4])
            self.volatility.sweep(self.rule.rows, 0 * path, own, part, self.volatility.weighting(part), 1.0, 100, rng)
        return state

    def sweep(
        self, state: Vector, power: float, sweeps: int, rng: np.random.Generator, move: Move | None = None
    ) -> float:
        """Update ``state`` under the likelihood to ``power``, and return the log-likelihood.

        ``move`` replaces the rule's own sweep. That takes turns with a sweep of the VARs and their volatility, and
        with a draw of any missing values, which needs power one.
        """
        move, path = move or self.rule.sweep, np.zeros(len(self.rule.rows), dtype=np.int64)
        if not (self.volatility.varies or self.missing.length):
            return move(state, Seen(self.rule.rows), path, power, sweeps, rng)
        try:
            return self._take_turns(state, move, path, power, sweeps, rng)
        except FloatingPointError:
            if self.volatility.varies:
                self.volatility.refuse_still_series()
            raise

    def _take_turns(
        self, state: Vector, move: Move, path: Indices, power: float, sweeps: int, rng: np.random.Generator
    ) -> float:
        rule, missing, volatility, (first, last) = self.rule, self.missing, self.volatility, self.edges[2:4]
        own, raw, part = state[:first], state[first:last], state[last:]
        weighting, energy = volatility.weighting(part) if volatility.varies else None, -np.inf
        batch = rule.batch or (1 if missing.length else sweeps)
        turns = 1 + volatility.model.by_shock if rule.batch else batch
        for done in range(0, sweeps, batch):
            rows = missing.rows(raw)
            if rule.batch or not weighting:
                # A hidden rule may find no path that the flat prior allows.
                if (found := move(own, Seen(rows, weighting), path, power, min(sweeps, batch), rng)) == -np.inf:
                    continue
                energy = found
            if weighting:
                energy = volatility.sweep(*rule.regression(rows, own, path), own, part, weighting, power, turns, rng)
            if missing.length:
                at, is_last = (raw, own, weighting, path), done + batch >= sweeps
                energy -= missing.energy(*at) if is_last else 0.0
                self._fill(own, raw, part, weighting, path, rng)
                energy += missing.energy(*at) if is_last else 0.0
        return energy

    def _fill(
        self,
        own: Vector,
        raw: Vector,
        part: Vector,
        weighting: Weighting | None,
        path: Indices,
        rng: np.random.Generator,
    ) -> None:
        """A jump across a gap may have come on either date, so outliers move with the missing values integrated out."""
        density = self.missing.update(raw, own, weighting, path, rng)
        if weighting and (offer := self.volatility.swapped(part, self.missing.holes, rng)):
            (trial, log_ratio), other, drawn = offer, self.volatility.weighting(offer[0]), raw.copy()
            if log_ratio + self.missing.update(drawn, own, other, path, rng) - density > -rng.standard_exponential():
                raw[:], part[:], weighting.weights[...] = drawn, trial, other.weights

    def samplers(self, options: Options) -> list[Sampler]:
        self.require_gibbs("The Gibbs sampler")
        return [self.rule.sampler(self, options)]

    # Evidence

    @property
    def _is_plain(self) -> bool:
        return self.has_gibbs and not (self.parameters.structure.stable or self.volatility.varies)

    def exact_evidence(self) -> float | None:
        """Of the standardised data, or None if there is no closed form."""
        return self.parameters.prior.exact_evidence(self.rule.evidence, self.parameters) if self._is_plain else None

    def evidence_given_weights(self, values: Values) -> tuple[Callable[[Vector], float], Matrix] | None:
        """The log-density of the data and the logs of a conjugate prior's learned weights, and draws of those."""
        parameters, names = self.parameters, list(self.parameters.learned)
        if not (self._is_plain and names and set(names) <= set(values)) or self.rule.evidence(parameters.hyper) is None:
            return None
        at = np.hstack(list(parameters.learned.values()))
        shape, rate = parameters.hyper_prior[at].T
        constant = (shape * np.log(rate) - special.gammaln(shape)).sum()

        def log_joint(logs: Vector) -> float:
            hyper = parameters.hyper.copy()
            hyper[at] = np.exp(logs)
            return float(constant + shape @ logs - rate @ hyper[at] + self.rule.evidence(hyper))

        return log_joint, np.log(np.dstack([values[name] for name in names])).reshape(-1, len(at))

    def evidence_sampler(self, temperatures: int | None) -> Sampler:
        """Tempering all the way to the prior. The rungs needed grow as the root of the number of parameters."""
        self.require_gibbs("The evidence")
        count = self.parameters.coefs.size + self.parameters.factor.size + self.volatility.length // 2
        sampler = EngineSampler(self, ladder_to_prior(temperatures or 12 + int(3 * np.sqrt(count))))
        sampler.effort, sampler.learns, sampler.searches = 1, False, False
        return sampler

    @property
    def log_jacobian(self) -> float:
        return self.parameters.scaling.log_jacobian(self.sample)

    # Results

    def given(self, values: Values) -> Likelihood:
        return Likelihood(self, values)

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
            regressors += (sample.effects @ (np.nan * sample.guesses)).reshape(len(regressors), -1)[
                :, : len(regressors.T)
            ]
        return xr.Dataset({"regressors": (tuple(coords), regressors)}, coords)

    def log_likelihood(self, values: Values) -> xr.DataArray:
        shape, whole = values["covariance"].shape[:2], self.sample.whole
        pointwise = np.empty((*shape, 0))
        if whole.any():
            pointwise = self.given(values).collect(lambda few: few.predictive.pointwise[..., whole])
        return labelled(pointwise, dims.OBSERVED, {dims.TIME: self.sample.time[whole]})

"""The machinery that all single-economy models share. A model's engine adds the rule that picks the regime."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from creditshocks import dims
from creditshocks.arrays import Array, Matrix, Vector
from creditshocks.data.arguments import whole_number
from creditshocks.data.sample import Sample
from creditshocks.errors import ImproperPriorError, SpecificationError
from creditshocks.inference.evidence import ladder_to_prior
from creditshocks.inference.protocol import Engine, Regimes, Sampler, Values
from creditshocks.inference.tempering import MOST_RUNGS, geometric_ladder
from creditshocks.kernels.conjugate import conjugate_posterior
from creditshocks.kernels.covariance import LOG_TWO_PI
from creditshocks.kernels.system import RULE, TIGHTNESS, TRIANGULAR, VARIANCES, gather_moments, sweep_fixed
from creditshocks.models.generative import draw_prior, observe, simulate_sample
from creditshocks.models.parameters import Parameters
from creditshocks.models.priors import Conjugate
from creditshocks.structural.reduced_form import ReducedForm, RegimeRule

OBSERVED = "y"


def normal_log_density(residuals: Array, covariance: Array) -> Array:
    """(..., time) from residuals (..., time, equation)."""
    root = np.linalg.cholesky(covariance)
    standard = residuals @ np.linalg.inv(root).swapaxes(-1, -2)
    constant = (np.log(np.diagonal(root, axis1=-2, axis2=-1)) + 0.5 * LOG_TWO_PI).sum(axis=-1)
    return -0.5 * np.einsum("...j,...j->...", standard, standard) - constant[..., None]


def check_covariance(covariance: Array) -> None:
    """Refuse matrices that are not symmetric and positive definite, beyond rounding."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    if (variances > 0).all():
        correlation = covariance / np.sqrt(variances)[..., None] / np.sqrt(variances)[..., None, :]
        if np.allclose(correlation, correlation.swapaxes(-1, -2)) and np.linalg.eigvalsh(correlation).min() > -1e-12:
            return
    raise ValueError("a draw of 'covariance' is not symmetric and positive definite")


class VAREngine(Engine):
    """A linear VAR as it stands. A regime model overrides the methods under "The rule"."""

    def __init__(self, sample: Sample, parameters: Parameters, regimes: tuple[str, ...] | None = None) -> None:
        self.sample, self.parameters, self.regimes = sample, parameters, regimes
        self.system = parameters.system

    # The rule

    @property
    def rule_dims(self) -> dict[str, tuple[str, ...]]:
        """The variables that the rule reports, in the user's units. The likelihood depends on these alone."""
        return {}

    @property
    def rule_prior_dims(self) -> dict[str, tuple[str, ...]]:
        """The rule's other random variables."""
        return {}

    def rule_variables(self) -> dict[str, Any]:
        """Create the rule's variables in the current PyMC model, and return those of ``rule_dims``."""
        return {}

    def log_density(self, history: Any, residuals: Sequence[Any], whitener: Any, rule: Mapping[str, Any]) -> Any:
        """(time,) tensor of log p(y[t] | the past), from each regime's residuals and the whole history."""
        from creditshocks.models.likelihood import gaussian_log_density

        return gaussian_log_density(residuals[0], whitener[0])

    def read_rule(self, parts: Matrix) -> dict[str, Array]:
        """The rule's variables from (draw, the rule's part of a state)."""
        return {}

    def write_rule(self, values: Values) -> Matrix:
        """The inverse of :meth:`read_rule`, from the random variables alone."""
        return np.zeros((len(values["variances"]), 0))

    def regime_rule(self, values: Values, shape: tuple[int, ...]) -> RegimeRule:
        """The rule for simulation, from (chain, draw, ...) values."""
        return RegimeRule.single(shape, self.sample)

    def infer_regimes(self, values: Values) -> Regimes:
        density = self.log_densities(values)
        return Regimes.known(np.broadcast_to(1.0, density.shape), density[..., 0])

    def draw_weights(self, values: Values, regimes: Regimes, rng: np.random.Generator) -> tuple[Array, Array]:
        """``weights`` and ``memory`` of a :class:`ReducedForm`."""
        return regimes.smoothed, regimes.smoothed

    def start_rule(self, quantile: float, rng: np.random.Generator) -> tuple[Vector, Array | None]:
        """The rule's part of a first state, and optionally a path of regimes to fit the VARs to before sampling."""
        return np.zeros(0), None

    def sweep(self, state: Vector, power: float, sweeps: int, rng: np.random.Generator) -> float:
        """Update ``state`` under the likelihood to ``power``, and return the log-likelihood."""
        return sweep_fixed(self.system, state, *self.fixed_moments, power, sweeps, rng)

    @property
    def effort(self) -> tuple[int, int, int, float]:
        """Defaults: sweeps between swaps, swaps a draw, temperatures, and the lowest power."""
        each = self.parameters.coefs.size // self.parameters.regimes
        # More coefficients pin the Normal-Gamma's shapes harder, and so slow them.
        return (int(np.clip(each // 10, 4, 12)) if self.system.kind == TRIANGULAR else 1), 1, 1, 0.1

    # Data

    @cached_property
    def joined(self) -> Matrix:
        return self.parameters.scaling.joined(self.sample)

    @cached_property
    def fixed_moments(self) -> tuple[Array, Vector]:
        return self.moments(np.zeros(len(self.joined), dtype=np.int64))

    def moments(self, path: Array) -> tuple[Array, Vector]:
        """Cross-products and counts of the rows in each regime."""
        regimes, width = self.parameters.regimes, self.joined.shape[1]
        moments, counts = np.empty((regimes, width, width)), np.empty(regimes)
        gather_moments(self.joined, path.astype(np.int64), moments, counts)
        return moments, counts

    def with_observations(self, observed: Matrix) -> Self:
        """The same prior, scaling and presample, conditioned on other observations (time, series)."""
        other = copy.copy(self)
        for name in [name for name in vars(other) if isinstance(getattr(type(other), name, None), cached_property)]:
            delattr(other, name)
        values = np.vstack([self.sample.values[: self.sample.presample], observed])
        other.sample = replace(self.sample, data=pd.DataFrame(values, self.sample.data.index, self.sample.data.columns))
        vars(other.sample)["terms"] = self.sample.terms  # unchanged, and slow to build again
        return other

    # Variables

    @property
    def coords(self) -> dict[str, Any]:
        sample = self.sample
        return {
            **({dims.REGIME: list(self.regimes)} if self.regimes else {}),
            dims.LAG: list(range(1, sample.lags + 1)),
            dims.EQUATION: list(sample.series),
            dims.SERIES: list(sample.series),
            dims.TERM: np.array(sample.terms.columns, dtype=str),
            dims.TIME: sample.time,
            **self.parameters.coefs.coords,
            **self.parameters.factor.coords,
        }

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        regime = (dims.REGIME,) if self.regimes else ()
        return {
            "lag_coefs": (*regime, dims.LAG, dims.EQUATION, dims.SERIES),
            "exog_coefs": (*regime, dims.EQUATION, dims.TERM),
            "covariance": (*regime, dims.EQUATION, dims.SERIES),
            **self.rule_dims,
            **self.rule_prior_dims,
            **self.parameters.dims,
        }

    @property
    def optional(self) -> tuple[str, ...]:
        return (*self.rule_prior_dims, *self.parameters.dims, "log_likelihood")

    def split_coefs(self, coefs: Any, covariance: Any, leading: tuple[int, ...]) -> dict[str, Any]:
        """Split (..., regime, equation, regressor) arrays or tensors into the variables that users read."""
        size, lagged = self.parameters.size, self.parameters.lagged
        shape = (*leading, *([len(self.regimes)] if self.regimes else []), size)
        return {
            "lag_coefs": coefs[..., :lagged]
            .reshape((*shape, self.sample.lags, size))
            .swapaxes(len(shape) - 1, len(shape)),
            "exog_coefs": coefs[..., lagged:].reshape((*shape, self.parameters.width - lagged)),
            "covariance": covariance.reshape((*shape, size)),
        }

    def read(self, states: Matrix) -> dict[str, Array]:
        values = self.parameters.read(states)
        values |= self.split_coefs(values["coefs"], values["covariance"], (len(states),))
        values |= self.read_rule(states[:, self.system.bounds[RULE] :])
        return {name: np.ascontiguousarray(values[name]) for name in self.dims}

    def write(self, values: Values) -> Matrix:
        return np.hstack([self.parameters.write(values), self.write_rule(values)])

    def check_values(self, values: Values) -> None:
        check_covariance(values["covariance"])

    def accepts(self, states: Matrix) -> bool:
        """See :meth:`Sampler.accepts`."""
        return bool((states[:, self.system.bounds[VARIANCES] : self.system.bounds[TIGHTNESS]] > 0).all())

    def stacked(self, values: Values) -> tuple[Array, Array]:
        """(chain, draw, regime, equation, regressor) coefficients and (chain, draw, regime, ...) covariances."""
        parameters = self.parameters
        shape = (*values["covariance"].shape[:2], parameters.regimes, parameters.size)
        lagged = values["lag_coefs"].swapaxes(-2, -3).reshape(*shape, parameters.lagged)
        terms = values["exog_coefs"].reshape(*shape, parameters.width - parameters.lagged)
        return np.concatenate([lagged, terms], axis=-1), values["covariance"].reshape(*shape, parameters.size)

    # The generative model

    def build(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from creditshocks.models.likelihood import log_stable

        with pm.Model(coords=self.coords) as model:
            coefs, whitener = self.parameters.variables()
            roots = [pt.linalg.inv(whitener[k]) for k in range(self.parameters.regimes)]
            for name, value in self.split_coefs(coefs, pt.stack([root @ root.T for root in roots]), ()).items():
                pm.Deterministic(name, value, dims=self.dims[name])
            if self.parameters.structure.stable:
                pm.Potential("stable", log_stable(coefs, self.parameters.lagged))
            observe(self, OBSERVED, coefs, whitener, self.rule_variables())
        return model

    def simulate(self, values: Values, rng: np.random.Generator) -> Array:
        coefs, covariance = self.stacked(values)
        return simulate_sample(
            self, coefs, np.linalg.cholesky(covariance), self.regime_rule(values, coefs.shape[:2]), rng
        )

    def draw_prior(self, model: Any, draws: int, rng: np.random.Generator) -> dict[str, Array]:
        self.require_proper("Simulation from the prior")
        return draw_prior(self, model, draws, rng)

    def require_proper(self, what: str) -> None:
        if self.parameters.flat:
            raise ImproperPriorError(f"{what} needs a proper prior, and Flat is improper. Use another from cs.priors.")

    # Sampling

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        rule, path = self.start_rule(quantile, rng)
        state = np.concatenate([self.parameters.start(rng), rule])
        if path is not None:
            sweep_fixed(self.system, state, *self.moments(path), 1.0, 5, rng)
        return state

    def samplers(self, options: Mapping[str, Any]) -> list[Sampler]:
        for name in set(options) - {"temperatures"}:
            raise SpecificationError(f"`{name}` is not an option of this model's Gibbs sampler.")
        sweeps, swaps, temperatures, lowest = self.effort
        if self.parameters.flat and options.get("temperatures", 1) != 1:
            self.require_proper("Tempering")
        count = options.get("temperatures", 1 if self.parameters.flat else temperatures)
        count = whole_number(count, "temperatures", most=MOST_RUNGS)
        return [EngineSampler(self, sweeps, swaps, geometric_ladder(count, lowest))]

    def step_sampler(self, options: Mapping[str, Any]) -> Sampler:
        """The sampler behind the PyMC step method."""
        return self.samplers(options)[0]

    @property
    def node_names(self) -> set[str]:
        """Everything that :meth:`build` names, as against what a user adds."""
        return {*self.dims, OBSERVED, "stable", "jeffreys"}

    @property
    def target_accept(self) -> float:
        """The default for NUTS, which needs small steps in the Normal-Gamma's funnels."""
        return 0.95 if self.system.kind == TRIANGULAR else 0.8

    def require_nuts(self) -> None:
        """Refuse NUTS where the PyMC model is not the posterior that the Gibbs sampler draws from."""

    # Evidence

    def conjugate_evidence(self, moments: Array, counts: Vector, tightness: float, parameters: Parameters) -> float:
        """The log marginal likelihood of standardised rows with known regimes, under conjugate ``parameters``."""
        system, size = parameters.system, parameters.size
        work = np.empty_like(moments), np.empty((system.factors, size, size)), np.empty((2, parameters.pools, size))
        return conjugate_posterior(
            system.ridge, parameters.mean, system.variance_prior, tightness, moments, counts, 1.0, *work
        )

    def evidence_given_tightness(self, tightness: float) -> float | None:
        """Under the conjugate prior, or None if the rule has no closed form."""
        return None if self.regimes else self.conjugate_evidence(*self.fixed_moments, tightness, self.parameters)

    def exact_evidence(self) -> float | None:
        """Of the standardised data, or None if there is no closed form."""
        prior = self.parameters.prior
        if not isinstance(prior, Conjugate) or self.parameters.structure.stable:
            return None
        at_default = self.evidence_given_tightness(prior.tightness or 0.2)
        if prior.tightness is not None or at_default is None:
            return at_default
        # On a smooth integrand that dies out at both ends, an even grid is exact to rounding.
        shape, rate = prior.tightness_prior
        centre, step = np.log(shape / rate), min(0.04, 0.4 / np.sqrt(shape))
        grid = centre + step * np.arange(-300, 120)
        log_prior = shape * (grid + np.log(rate)) - rate * np.exp(grid) - math.lgamma(shape)
        log_likelihood = np.array([self.evidence_given_tightness(tightness) for tightness in np.exp(grid)])
        return float(np.logaddexp.reduce(log_prior + log_likelihood) + np.log(step))

    def evidence_sampler(self, temperatures: int | None) -> Sampler:
        """Tempering all the way to the prior. The rungs needed grow as the root of the number of parameters."""
        count = self.parameters.coefs.size + self.parameters.factor.size
        return EngineSampler(self, 2, 1, ladder_to_prior(temperatures or 12 + int(3 * np.sqrt(count))))

    # Results

    def residuals(self, values: Values, regime: int) -> Array:
        """(chain, draw, time, equation), had ``regime`` held throughout."""
        return self.sample.observed - self.sample.regressors @ self.stacked(values)[0][:, :, regime].swapaxes(-1, -2)

    def log_densities(self, values: Values) -> Array:
        """(chain, draw, time, regime) of the observations under each regime."""
        covariance = self.stacked(values)[1]
        regimes = range(self.parameters.regimes)
        return np.stack([normal_log_density(self.residuals(values, k), covariance[:, :, k]) for k in regimes], axis=-1)

    def quantile_residuals(self, values: Values) -> Array:
        """(chain, draw, time, series): the normal quantile of each observation in its one-step predictive."""
        from scipy.special import log_ndtr, logsumexp, ndtri_exp

        sd = np.sqrt(np.diagonal(self.stacked(values)[1], axis1=-2, axis2=-1))
        standard = np.array([self.residuals(values, k) / sd[:, :, k, None] for k in range(self.parameters.regimes)])
        weights = np.moveaxis(self.infer_regimes(values).predicted, -1, 0)[..., None]
        below, above = (logsumexp(log_ndtr(sign * standard), b=weights, axis=0) for sign in (1, -1))
        return np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))

    def reduced_form(self, values: Values, names: tuple[str, ...] | None, rng: np.random.Generator) -> ReducedForm:
        coefs, covariance = self.stacked(values)
        if names is None:
            return ReducedForm.linear(self.sample, coefs[:, :, 0], covariance[:, :, 0])
        weights, memory = self.draw_weights(values, self.infer_regimes(values), rng)
        return ReducedForm(
            self.sample, names, coefs, covariance, self.regime_rule(values, coefs.shape[:2]), weights, memory
        )

    def groups(self, values: Values, omit: Sequence[str]) -> dict[str, xr.Dataset]:
        sample = self.sample
        coords = {dims.TIME: sample.time, dims.SERIES: list(sample.series)}
        groups = {"observed_data": xr.Dataset({OBSERVED: ((dims.TIME, dims.SERIES), sample.observed.copy())}, coords)}
        if "log_likelihood" not in omit:
            chains, draws = values["covariance"].shape[:2]
            pointwise = np.empty((chains, draws, len(sample.index)))
            for first in range(0, draws, 100):
                chunk = {name: value[:, first : first + 100] for name, value in values.items()}
                pointwise[:, first : first + 100] = self.infer_regimes(chunk).pointwise
            coords = {dims.CHAIN: np.arange(chains), dims.DRAW: np.arange(draws), dims.TIME: sample.time}
            groups["log_likelihood"] = xr.Dataset({OBSERVED: (tuple(coords), pointwise)}, coords)
        return groups

    @property
    def log_jacobian(self) -> float:
        return self.parameters.scaling.log_jacobian(self.sample)


class EngineSampler(Sampler):
    """Runs an engine's own sweep."""

    def __init__(self, engine: VAREngine, sweeps: int, swaps: int, ladder: Vector) -> None:
        self.engine, self.sweeps, self.swaps, self.ladder = engine, sweeps, swaps, ladder

    def start(self, quantile: float, rng: np.random.Generator) -> Vector:
        return self.engine.start(quantile, rng)

    def sweep(self, state: Vector, power: float, memory: Vector, tuning: bool, rng: np.random.Generator) -> float:
        return self.engine.sweep(state, power, self.sweeps, rng)

    def read(self, states: Matrix) -> dict[str, Array]:
        return self.engine.read(states)

    def accepts(self, states: Matrix) -> bool:
        return super().accepts(states) and self.engine.accepts(states)

"""The samplers of a threshold model, besides plain tempering."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from creditshocks.arrays import Vector
from creditshocks.errors import SpecificationError
from creditshocks.inference.tempering import Chain
from creditshocks.kernels.algebra.regression import all_stable
from creditshocks.kernels.rules.splits import LOWER
from creditshocks.kernels.rules.steps import RuleSteps
from creditshocks.kernels.rules.threshold_window import Bias
from creditshocks.kernels.system import CONJUGATE, unpack
from creditshocks.models.gibbs_options import GibbsOptions
from creditshocks.models.samplers import EngineSampler

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.rules.threshold import Threshold

# A model counts as large from so many coefficients.
LARGE = 250

_STABLE_TRIES = 100


def cumulated(log_weights: Vector) -> Vector:
    return np.cumsum(np.exp(log_weights - log_weights.max()))


def draw_from(cumulative: Vector, rng: np.random.Generator) -> int:
    return int(cumulative.searchsorted(rng.random() * cumulative[-1], side="right"))


def choose_sampler(engine: "VAREngine", rule: "Threshold", options: GibbsOptions) -> EngineSampler:
    """The one that ``mixing`` names, or the first that applies."""
    parameters, mixing, has_gaps = engine.parameters, options.mixing, bool(engine.sample.gaps)
    is_tempered = options.temperatures is not None
    if not rule.moves or (is_tempered and mixing in ("auto", "jumps", "tempering")):
        return EngineSampler.tempered(engine, options.temperatures)

    is_conjugate = parameters.system.form == CONJUGATE and not parameters.learned
    applies = {
        "exact": is_conjugate and not engine.volatility.varies and not has_gaps,
        "jumps": True,
        "bias": rule.slides and rule.grid.regimes == 2 and len(rule.grid.delays) == 1,
        "tempering": parameters.prior.proper and not has_gaps,
        "local": True,
    }
    usable = [name for name in applies if applies[name]]
    if mixing == "auto":
        mixing = usable[0]
    if mixing not in usable or is_tempered:
        listed = ", ".join(map(repr, usable))
        raise SpecificationError(f"`mixing={mixing!r}` does not suit this model or these options. It can use {listed}.")

    _ = rule.steps  # built once here rather than by every thread
    if mixing == "exact":
        return EnumerationSampler(engine, rule)
    if mixing == "bias":
        return BiasSampler(engine, rule)
    if mixing == "tempering":
        return EngineSampler.tempered(engine, 4 + int(np.sqrt(parameters.coefs.size) / 2))
    sampler = EngineSampler.tempered(engine, 1)
    if mixing == "local":
        sampler.search = None
    return sampler


class EnumerationSampler(EngineSampler):
    """Independent draws: the split from its exact marginal posterior, then all else given it.

    Under the limit to stable draws both are drawn again until they pass. If none does, the state stays, which is exact
    too, and shows as a lower ESS.
    """

    def __init__(self, engine: "VAREngine", rule: "Threshold") -> None:
        super().__init__(engine, np.ones(1), 1)
        self.effort, self.learns, self.search = 1, False, None
        self.rule, self.cumulative = rule, cumulated(rule.profile)
        system = engine.parameters.system
        self.unlimited = replace(
            system, coefs=replace(system.coefs, stability=replace(system.coefs.stability, lagged=0))
        )
        # With the split held, only the cross-products are the rule's.
        self.steps = RuleSteps(weighted_moments=rule.steps.weighted_moments)
        self.rows = engine.unweighted_rows(rule.fixed_path)

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        system, trial = self.engine.parameters.system, state.copy()
        for _ in range(_STABLE_TRIES):
            trial[system.places.rule] = self.rule.allowed[draw_from(self.cumulative, chain.rng)]
            energy = self.engine.sweep_unweighted(self.unlimited, self.steps, self.rows, trial, 1, chain.rng)
            coefs, _ = unpack(system, trial)
            if all_stable(system.coefs, coefs, 0, system.regimes):
                state[:] = trial
                return energy
        return np.nan


class BiasMemory(NamedTuple):
    """Views of a chain's memory, each with one number for each threshold."""

    bias: Vector
    # Two sums whose ratio estimates the odds of neighbouring thresholds, as in the kernel's ``Bias``.
    below: Vector
    above: Vector
    visits: Vector

    @classmethod
    def of(cls, memory: Vector) -> "BiasMemory":
        return cls(*memory.reshape(len(cls._fields), -1))


class BiasSampler(EngineSampler):
    """Two rungs: the posterior, and a copy whose valleys are filled in, so that its threshold roams between modes.

    The filling is a bias on the threshold, learned while tuning and then frozen. Swaps make the first rung exact
    whatever the bias is.
    """

    # How far under the highest peak of the log-posterior the valleys are filled up to.
    depth = 2.0

    def __init__(self, engine: "VAREngine", rule: "Threshold") -> None:
        super().__init__(engine, np.array([1.0, 0.0]))
        self.rule = rule
        if engine.parameters.coefs.size >= LARGE:
            # Here the prior's variances, which cost little to update, hold the threshold back the most. And a bias is
            # only as good as the crossings that it was learned from, of which a large model makes few.
            self.settled = rule.steps_with(period=4)
            self.roaming_dates, self.roaming_period, self.tuning_sweeps = 28, 5, 9
        else:
            self.settled = rule.steps_with(period=2)
            self.roaming_dates, self.roaming_period, self.tuning_sweeps = 16, 1, self.sweeps

    def first_memory(self) -> Vector:
        slope = np.diff(self.rule.profile, append=self.rule.profile[-1]).clip(-10, 10)
        zeros = np.zeros(len(slope))
        memory = np.concatenate(BiasMemory(zeros, 1e-3 * np.exp(-slope / 2), 1e-3 * np.exp(slope / 2), zeros))
        self._refill(BiasMemory.of(memory))
        return memory

    def _refill(self, memory: BiasMemory) -> None:
        height = np.append(0.0, np.cumsum(np.log(memory.above[:-1] / memory.below[:-1])))
        # Odds gathered on one crossing lag behind the chain. Shunning where it has been sends it back for more.
        height += 2.0 * np.log(memory.visits + 0.05 * memory.visits.mean() + 1.0)
        memory.bias[:] = np.maximum(height.max() - self.depth - height, 0.0)

    def learn(self, memory: Vector) -> None:
        # Older odds were gathered before the chain had settled.
        parts = BiasMemory.of(memory)
        for gathered in (parts.below, parts.above, parts.visits):
            gathered *= 0.5

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        engine, memory = self.engine, BiasMemory.of(chain.memory)
        split = state[engine.places["rule"]]
        if power == 1.0:
            if tuning:
                self._refill(memory)
            engine.sweep(state, 1.0, 1, chain.rng, self.jumps_of(chain), self.settled)
        elif tuning:
            bias = Bias(memory.bias[None], memory.below[None], memory.above[None])
            engine.sweep(state, 1.0, self.tuning_sweeps, chain.rng, steps=self._roaming(bias))
            thresholds = len(memory.visits)
            distance = (np.arange(thresholds) - split[LOWER]) / (0.02 * thresholds + 1)
            memory.visits[:] += np.exp(-0.5 * distance**2)
        else:
            bias = Bias(memory.bias[None], below=np.zeros((0, 0)), above=np.zeros((0, 0)))
            engine.sweep(state, 1.0, self.sweeps, chain.rng, steps=self._roaming(bias))
        return float(-memory.bias[int(split[LOWER])])

    def _roaming(self, bias: Bias) -> RuleSteps:
        return self.rule.steps_with(self.roaming_dates, self.roaming_period, bias)

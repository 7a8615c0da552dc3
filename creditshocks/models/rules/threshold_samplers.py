"""The samplers of a threshold model, besides plain tempering."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from creditshocks.arrays import Options, Vector
from creditshocks.data.arguments import position
from creditshocks.errors import SpecificationError
from creditshocks.inference.tempering import Chain
from creditshocks.kernels.algebra.regression import all_stable, fill
from creditshocks.kernels.system import CONJUGATE, RULE, update_system
from creditshocks.models.samplers import EngineSampler

if TYPE_CHECKING:
    from creditshocks.models.engine import VAREngine
    from creditshocks.models.rules.threshold import Threshold

MIXING = ("auto", "exact", "leaps", "bias", "tempering", "local")
LARGE = 250  # coefficients

_STABLE_TRIES = 100

NO_FLOW = np.zeros((0, 0, 0))


def cumulated(log_weights: Vector) -> Vector:
    return np.cumsum(np.exp(log_weights - log_weights.max()))


def draw_from(cumulative: Vector, rng: np.random.Generator) -> int:
    return int(cumulative.searchsorted(rng.random() * cumulative[-1], side="right"))


def choose_sampler(engine: "VAREngine", rule: "Threshold", options: Options) -> EngineSampler:
    """The one that ``mixing`` names, or the first that applies."""
    parameters, others = engine.parameters, {name: value for name, value in options.items() if name != "mixing"}
    mixing = MIXING[position(options.get("mixing", "auto"), MIXING, "mixing")]
    gaps = engine.sample.gaps
    possible = {
        "exact": parameters.system.kind == CONJUGATE and not (parameters.learned or engine.volatility.varies or gaps),
        "leaps": True,
        "bias": rule.slides and rule.grid.regimes == 2 and len(rule.grid.delays) == 1,
        "tempering": parameters.prior.proper and not gaps,
        "local": True,
    }
    if not rule.moves or (mixing in ("auto", "leaps", "tempering") and others):
        return EngineSampler.tempered(engine, others)
    mixing = next(filter(possible.get, possible)) if mixing == "auto" else mixing
    if not possible[mixing] or others:
        usable = ", ".join(map(repr, filter(possible.get, possible)))
        raise SpecificationError(f"`mixing={mixing!r}` does not suit this model or these options. It can use {usable}.")
    _ = rule.splits  # built once here rather than by every thread
    if mixing in ("exact", "bias"):
        return (EnumerationSampler if mixing == "exact" else FloodingSampler)(engine, rule)
    rungs = 4 + int(np.sqrt(parameters.coefs.size) / 2) if mixing == "tempering" else 1
    sampler = EngineSampler.tempered(engine, {"temperatures": rungs})
    sampler.searches &= mixing != "local"
    return sampler


class EnumerationSampler(EngineSampler):
    """Independent draws: the split from its exact marginal posterior, then all else given it.

    Under the limit to stable draws both are drawn again until they pass. If none does, the state stays, which is exact
    too, and shows as a lower ESS.
    """

    def __init__(self, engine: "VAREngine", rule: "Threshold") -> None:
        super().__init__(engine, np.ones(1), 1)
        self.effort, self.learns, self.searches = 1, False, False
        self.rule, self.cumulative, system = rule, cumulated(rule.profile), engine.parameters.system
        self.unlimited = replace(system, coefs=replace(system.coefs, lagged=0))

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        rule, system, trial, rng = self.rule, self.unlimited, state.copy(), chain.rng
        coefs = np.empty((system.regimes, system.equations, system.width))
        for _ in range(_STABLE_TRIES):
            chosen = draw_from(self.cumulative, rng)
            trial[system.bounds[RULE] :] = rule.allowed[chosen]
            moments, counts = rule.split_moments(chosen)
            energy = update_system(system, trial, moments, counts, 1.0, 1, True, rng)
            fill(system.coefs.cells, system.coefs.normal[0], trial[: system.bounds[1]], coefs)
            if all_stable(rule.parameters.system.coefs, coefs, 0, system.regimes):
                state[:] = trial
                return energy
        return np.nan


class FloodingSampler(EngineSampler):
    """Two rungs: the posterior, and a copy whose valleys are filled in, so that its threshold roams between modes.

    The filling is a bias on the threshold, learned while tuning and then frozen. Swaps make the first rung exact
    whatever the bias is. Memory holds the bias, two sums that estimate the odds of neighbouring thresholds, and the
    visits to each.
    """

    depth = 2.0

    def __init__(self, engine: "VAREngine", rule: "Threshold") -> None:
        # In a large model the shrinkage scales, which cost little to update, hold the threshold back the most.
        large = engine.parameters.coefs.size >= LARGE
        super().__init__(engine, np.array([1.0, 0.0]))
        # A bias is only as good as the crossings that it was learned from, and a large model makes few.
        self.tuning_sweeps = 9 if large else self.sweeps
        self.rule, self.settled = rule, {"updates": 4 if large else 2}
        self.roaming = {"window": rule.window(28 if large else 16), "updates": 5 if large else 1}

    def first_memory(self) -> Vector:
        slope = np.diff(self.rule.profile, append=self.rule.profile[-1]).clip(-10, 10)
        memory = np.concatenate([0 * slope, 1e-3 * np.exp(-slope / 2), 1e-3 * np.exp(slope / 2), 0 * slope])
        self._refill(memory)
        return memory

    def _refill(self, memory: Vector) -> None:
        bias, below, above, visits = memory.reshape(4, -1)
        height = np.append(0.0, np.cumsum(np.log(above[:-1] / below[:-1])))
        # Odds gathered on one crossing lag behind the chain. Shunning where it has been sends it back for more.
        height += 2.0 * np.log(visits + 0.05 * visits.mean() + 1.0)
        bias[:] = np.maximum(height.max() - self.depth - height, 0.0)

    def learn(self, memory: Vector) -> None:
        # Older odds were gathered before the chain had settled.
        memory.reshape(4, -1)[1:] *= 0.5

    def sweep(self, state: Vector, power: float, rounds: int, chain: Chain, tuning: bool) -> float:
        engine, parts, rng = self.engine, chain.memory.reshape(4, 1, -1), chain.rng
        split = state[engine.parameters.length :]
        if power == 1.0:
            if tuning:
                self._refill(chain.memory)
            engine.sweep(state, 1.0, 1, rng, self.leaping(chain.modes, power, self.rule.move(self.settled)))
        else:
            flow, sweeps = (parts[1:3], self.tuning_sweeps) if tuning else (NO_FLOW, self.sweeps)
            engine.sweep(state, 1.0, sweeps, rng, self.rule.move(self.roaming, parts[0], flow))
            if tuning:
                distance = (np.arange(parts.shape[2]) - split[1]) / (0.02 * parts.shape[2] + 1)
                parts[3, 0] += np.exp(-0.5 * distance**2)
        return float(-parts[0, 0, int(split[1])])

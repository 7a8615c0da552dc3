"""Estimators of the marginal likelihood: importance sampling, and bridge sampling under parallel tempering."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.executors import task_mapper
from creditshocks.inference.options import Execution
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain, advance, starting_quantiles
from creditshocks.lazy import stats

# The estimate by parallel tempering is the mean over this many independent chains.
CHAINS = 4
# Each chain is cut into this many batches, whose spread gives its standard error.
_BATCHES = 4
# A chain tunes for half as many iterations as it has draws, and for at least this many.
_LEAST_TUNING = 100
# The lowest power above zero, before tuning moves it.
_LOWEST_POWER = 1e-5

# The importance sampler's proposal is a Student t, whose tails should be heavier than the posterior's.
_PROPOSAL_DEGREES_OF_FREEDOM = 8
# Added to the diagonal of the proposal's covariance, to keep it positive definite.
_RIDGE = 1e-6

# The bisection starts this far, in logs, beyond the draws' own range. Its steps are enough for full precision.
_BRACKET_MARGIN = 20
_BISECTION_STEPS = 80
# An infinite log-ratio counts as this far from the others.
_FAR = 1000.0


class Evidence(float):
    """A log marginal likelihood in the data's own units: a float with a Monte Carlo ``error`` and a ``method``."""

    error: float
    method: str

    def __new__(cls, value: float, error: float = 0.0, method: str = "exact") -> "Evidence":
        evidence = super().__new__(cls, value)
        evidence.error, evidence.method = float(error), method
        return evidence

    @property
    def value(self) -> float:
        return float(self)

    def __repr__(self) -> str:
        return f"Evidence({self.value:.2f} +/- {self.error:.2f}, {self.method})"


class TemperedEstimate(NamedTuple):
    """A log marginal likelihood, its standard error, and the highest rate at which two rungs rejected their swaps."""

    value: float
    error: float
    worst_rejection: float


class Anchor(Sampler):
    """A sampler of a simpler model than the posterior's, from which that can be reached by bridge sampling."""

    @abstractmethod
    def log_ratios(self, of_posterior: Matrix, of_anchor: Matrix, rng: np.random.Generator) -> Matrix:
        """(draw, 2): the log of the posterior's unnormalised density over its own, at (draw, state) draws of each."""


class PosteriorChains(NamedTuple):
    """A fit's chains, which go on to supply an :class:`Anchor` with draws of the posterior."""

    sampler: Sampler
    chains: Sequence[Chain]
    tune: int


class _ChainEstimate(NamedTuple):
    value: float
    variance: float
    worst_rejection: float


def sampled_evidence(
    log_joint: Callable[[Vector], float], draws: Matrix, count: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the integral of exp(``log_joint``) and its standard error, by importance sampling.

    The ``count`` proposals come from a Student t that is fitted to the posterior ``draws`` (draw, parameter).
    """
    covariance = np.cov(draws.T) + _RIDGE * np.eye(draws.shape[1])
    proposal = stats.multivariate_t(draws.mean(axis=0), covariance, df=_PROPOSAL_DEGREES_OF_FREEDOM)
    points = proposal.rvs(count, rng).reshape(count, -1)
    with task_mapper(cores=1):
        log_weights = np.array([log_joint(point) for point in points]) - proposal.logpdf(points)
    weights = np.exp(log_weights - log_weights.max())
    return float(log_weights.max() + np.log(weights.mean())), float(weights.std() / weights.mean() / np.sqrt(count))


def ladder_to_prior(rungs: int) -> Vector:
    """Powers of the likelihood from 1, the posterior, down to 0, the prior. Tuning moves those in between."""
    return np.append(np.geomspace(1.0, _LOWEST_POWER, rungs - 1), 0.0)


def bridge_ladder(ladder: Vector, energies: Matrix) -> float:
    """The log-ratio of the first rung's normalising constant to the last's, from (draw, rung) log-likelihoods.

    Each pair of neighbours is joined by the optimal bridge (Meng and Wong 1996, Statistica Sinica 6), whose equation
    is monotone in the log-ratio and is solved by bisection.
    """
    gaps = -np.diff(ladder)
    colder, hotter = gaps * energies[:, :-1], gaps * energies[:, 1:]
    low = np.minimum(np.median(hotter, axis=0), np.median(colder, axis=0)) - _BRACKET_MARGIN
    high = np.maximum(hotter.max(axis=0), colder.max(axis=0)) + _BRACKET_MARGIN
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        excess = (np.tanh((hotter - middle) / 2) + np.tanh((colder - middle) / 2)).mean(axis=0)
        low, high = np.where(excess > 0, middle, low), np.where(excess > 0, high, middle)
    return float(middle.sum())


def _with_variance(ladder: Vector, energies: Matrix) -> Vector:
    """:func:`bridge_ladder`, and its variance as the batches suggest it."""
    batches = [bridge_ladder(ladder, batch) for batch in np.array_split(energies, _BATCHES)]
    return np.array([bridge_ladder(ladder, energies), np.var(batches, ddof=1) / _BATCHES])


def _estimate_of_chain(
    sampler: Sampler, number: int, seed: np.random.SeedSequence, draws: int, posterior: PosteriorChains | None
) -> _ChainEstimate:
    tune = max(draws // 2, _LEAST_TUNING)
    stretch = advance(
        sampler, Chain.begin(sampler, starting_quantiles(CHAINS)[number], seed), tune + draws, tune, thin=1
    )
    estimate, rng = _with_variance(stretch.chain.ladder, stretch.energies), stretch.chain.rng
    if posterior is not None and isinstance(sampler, Anchor):
        chain = replace(posterior.chains[number % len(posterior.chains)], rng=rng.spawn(1)[0])
        ratios = sampler.log_ratios(
            advance(posterior.sampler, chain, draws, posterior.tune, thin=1).states, stretch.states, rng
        )
        middle = np.median(ratios[np.isfinite(ratios)]) if np.isfinite(ratios).any() else np.nan
        estimate += _with_variance(np.array([1.0, 0.0]), ratios.clip(middle - _FAR, middle + _FAR))
    value, variance = estimate
    return _ChainEstimate(value, variance, worst_rejection=float(stretch.chain.rejection_rates.max()))


def tempered_evidence(
    sampler: Sampler, draws: int, entropy: int, execution: Execution, posterior: PosteriorChains | None = None
) -> TemperedEstimate:
    """The log marginal likelihood from new chains, on a ladder that reaches from the posterior to the prior.

    At power zero the chains draw from the prior itself, with every order of the regimes' labels and with any
    truncation, so neither needs a correction. If the sampler is an :class:`Anchor`, one more bridge leads from the top
    of its ladder to the ``posterior``. The error is the larger of what the batches within chains and the spread between
    chains suggest.
    """
    seeds = np.random.SeedSequence(entropy).spawn(CHAINS)
    tasks = [(sampler, number, seed, draws, posterior) for number, seed in enumerate(seeds)]
    with task_mapper(execution.executor, execution.cores) as run_tasks:
        values, variances, rejections = np.array(run_tasks(_estimate_of_chain, tasks)).T
    variance = max(variances.mean(), values.var(ddof=1))
    return TemperedEstimate(float(values.mean()), float(np.sqrt(variance / CHAINS)), float(rejections.max()))

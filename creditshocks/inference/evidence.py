"""The marginal likelihood, in general from a ladder of tempered posteriors that reaches down to the prior."""

from collections.abc import Callable

import numpy as np

from creditshocks.arrays import Matrix, Vector
from creditshocks.executors import Executor, task_mapper
from creditshocks.inference.protocol import Sampler
from creditshocks.inference.tempering import Chain, advance
from creditshocks.lazy import stats

_BATCHES = 4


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


def sampled_evidence(
    log_joint: Callable[[Vector], float], draws: Matrix, count: int, rng: np.random.Generator
) -> tuple[float, float]:
    """The log-integral of ``log_joint`` and its standard error, from a Student t fitted to its (draw, number)."""
    proposal = stats.multivariate_t(draws.mean(axis=0), np.cov(draws.T) + 1e-6 * np.eye(draws.shape[1]), df=8)
    points = proposal.rvs(count, rng).reshape(count, -1)
    with task_mapper(cores=1):
        log_weights = np.array([log_joint(point) for point in points]) - proposal.logpdf(points)
    weights = np.exp(log_weights - log_weights.max())
    return float(log_weights.max() + np.log(weights.mean())), float(weights.std() / weights.mean() / np.sqrt(count))


def ladder_to_prior(rungs: int) -> Vector:
    """Powers from 1 to 0, for tuning to respace."""
    return np.append(np.geomspace(1.0, 1e-5, rungs - 1), 0.0)


def bridge_ladder(ladder: Vector, energies: Matrix) -> float:
    """log Z(first rung) - log Z(last rung), from (draw, rung) log-likelihoods.

    Each pair of neighbours is joined by the optimal bridge (Meng and Wong 1996, Statistica Sinica 6), whose equation
    is monotone in the log-ratio and is solved by bisection.
    """
    gaps = -np.diff(ladder)
    colder, hotter = gaps * energies[:, :-1], gaps * energies[:, 1:]
    low = np.minimum(np.median(hotter, axis=0), np.median(colder, axis=0)) - 20
    high = np.maximum(hotter.max(axis=0), colder.max(axis=0)) + 20
    for _ in range(80):
        middle = (low + high) / 2
        excess = (np.tanh((hotter - middle) / 2) + np.tanh((colder - middle) / 2)).mean(axis=0)
        low, high = np.where(excess > 0, middle, low), np.where(excess > 0, high, middle)
    return float(middle.sum())


def _one_ladder(
    sampler: Sampler, quantile: float, seed: np.random.SeedSequence, draws: int, tune: int
) -> tuple[float, float, float]:
    chain, _, stats = advance(sampler, Chain.begin(sampler, quantile, seed), tune + draws, tune, 1)
    batches = [bridge_ladder(chain.ladder, batch) for batch in np.array_split(stats["energies"], _BATCHES)]
    worst = float(chain.rejections[:-1].max() / chain.rejections[-1])
    return bridge_ladder(chain.ladder, stats["energies"]), float(np.var(batches, ddof=1) / _BATCHES), worst


def tempered_evidence(
    sampler: Sampler, chains: int, draws: int, tune: int, entropy: int, cores: int | None, executor: Executor | None
) -> tuple[float, float, float]:
    """The estimate, its standard error, and the highest rejection rate between two rungs.

    At power zero the chains draw from the prior, labels and truncation included, so neither needs a correction. The
    error is the larger of what the batches within chains and the spread between chains suggest.
    """
    seeds = np.random.SeedSequence(entropy).spawn(chains)
    tasks = [(sampler, (chain + 1) / (chains + 1), seed, draws, tune) for chain, seed in enumerate(seeds)]
    with task_mapper(executor, cores) as run_tasks:
        estimates, variances, rejections = np.array(run_tasks(_one_ladder, tasks)).T
    variance = max(variances.mean(), estimates.var(ddof=1))
    return float(estimates.mean()), float(np.sqrt(variance / chains)), float(rejections.max())

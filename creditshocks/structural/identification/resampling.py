"""Turn weighted candidates into equally weighted draws, chain by chain, and say what was lost."""

from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Indices, Vector
from creditshocks.errors import IdentificationError, IdentificationWarning, warn

# There is a warning if the effective draws are under this share of all draws.
FEW = 0.1


@dataclass(frozen=True, eq=False)
class Resampled:
    """``picks`` (chain, draw) are positions among the candidates, and ``source`` their draws within each chain."""

    picks: Indices
    source: Indices
    effective_draws: float


def effective_size(weights: Vector) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / np.square(weights).sum()) if weights.any() else 0.0


def systematic(weights: Vector, count: int, rng: np.random.Generator) -> Indices:
    """Positions, in order, each about as often as its weight says."""
    total = np.cumsum(weights)
    points = (np.arange(count) + rng.uniform(0.001, 0.999)) * total[-1] / count
    return np.asarray(np.searchsorted(total, points))


def resample(draws: Indices, weights: Vector, shape: tuple[int, int], rng: np.random.Generator) -> Resampled:
    """Systematic resampling of candidates, which belong to the flat ``draws`` of a (chain, draw) posterior.

    Draws stay in order, so the result's autocorrelation still shows that of the chains.
    """
    chains, length = shape
    order = np.argsort(draws, kind="stable")
    picks = np.empty(shape, dtype=np.int64)
    for chain in range(chains):
        own = order[(draws[order] // length == chain) & (weights[order] > 0)]
        if own.size == 0:
            raise IdentificationError(
                f"No draw of chain {chain} could be identified. Fit more draws, loosen the restrictions or raise "
                "`max_tries`, and check with `fit.diagnose()` that the chains agree."
            )
        picks[chain] = own[systematic(weights[own], length, rng)]
    kept = draws[picks]
    effective = effective_size(np.bincount(kept.ravel()).astype(float))
    if effective < FEW * kept.size:
        warn(
            f"Identification leaves about {effective:.0f} effective draws of {kept.size}, so bands are noisy. "
            "Fit more draws, or loosen the restrictions.",
            IdentificationWarning,
        )
    return Resampled(picks, kept % length, effective)

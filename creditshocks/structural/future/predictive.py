"""Predictive distributions as mixtures of normals, whose tails and densities need no smoothing."""

from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array
from creditshocks.lazy import special

# The search for a quantile takes at most so many steps, and stops at this relative error in the tail's probability.
_MOST_STEPS, _TOLERANCE = 200, 1e-7
_SHUFFLES = 4


def _density(z: Array) -> Array:
    return np.asarray(np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))


def _mean_distance(mean: Array, sd: Array) -> Array:
    """E|X| of a normal."""
    return np.asarray(mean * special.erf(mean / sd / np.sqrt(2)) + 2 * sd * _density(mean / sd))


@dataclass(frozen=True, eq=False)
class Predictive:
    """A mixture of equally likely normals, which lie along the first axis. Results have the shape of the other axes."""

    mean: Array
    sd: Array

    def cdf(self, value: Array | float) -> Array:
        return np.asarray(special.ndtr((value - self.mean) / self.sd).mean(axis=0))

    def log_density(self, value: Array) -> Array:
        each = -0.5 * np.square((value - self.mean) / self.sd) - np.log(self.sd * np.sqrt(2 * np.pi))
        return np.asarray(special.logsumexp(each, axis=0) - np.log(len(each)))

    def quantile(self, prob: float) -> Array:
        """The quantile at ``prob``, by Newton's method with bisection as its fallback."""
        each = self.mean + self.sd * special.ndtri(prob)
        low, high, point = each.min(axis=0), each.max(axis=0), np.median(each, axis=0)
        for _ in range(_MOST_STEPS):
            z = (point - self.mean) / self.sd
            miss = special.ndtr(z).mean(axis=0) - prob
            if (done := ~(np.abs(miss) > _TOLERANCE * min(prob, 1 - prob))).all():
                break
            low, high = np.where(miss < 0, point, low), np.where(miss < 0, high, point)
            newton = point - miss / np.maximum((_density(z) / self.sd).mean(axis=0), 1e-200)
            point = np.where(done, point, np.where((newton > low) & (newton < high), newton, (low + high) / 2))
        return np.asarray(point)

    def shortfall(self, prob: float) -> Array:
        """The expected shortfall: the mean below the quantile, or above it for ``prob`` over a half."""
        side = 1 if prob <= 0.5 else -1
        z = side * (self.quantile(prob) - self.mean) / self.sd
        return np.asarray(
            (self.mean * special.ndtr(z) - side * self.sd * _density(z)).mean(axis=0) / min(prob, 1 - prob)
        )

    def crps(self, value: Array) -> Array:
        """The continuous ranked probability score, E|X - value| - E|X - X'| / 2.

        The second term is estimated from a few shuffles of the components, and not from all their pairs.
        """
        rng = np.random.default_rng(0)
        others = [rng.permutation(len(self.mean)) for _ in range(_SHUFFLES)]
        apart = [_mean_distance(self.mean - self.mean[own], np.hypot(self.sd, self.sd[own])) for own in others]
        return np.asarray(_mean_distance(self.mean - value, self.sd).mean(axis=0) - 0.5 * np.mean(apart, axis=(0, 1)))

"""Predictive distributions as mixtures of normals, whose tails and densities need no smoothing."""

from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array
from creditshocks.lazy import special


def _density(z: Array) -> Array:
    return np.asarray(np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))


def _mean_distance(mean: Array, sd: Array) -> Array:
    """E|X| of a normal."""
    return np.asarray(mean * special.erf(mean / sd / np.sqrt(2)) + 2 * sd * _density(mean / sd))


@dataclass(frozen=True, eq=False)
class Predictive:
    """Equally likely normals along the first axis. Every result has the shape of the other axes."""

    mean: Array
    sd: Array

    def cdf(self, value: Array | float) -> Array:
        return np.asarray(special.ndtr((value - self.mean) / self.sd).mean(axis=0))

    def log_density(self, value: Array) -> Array:
        each = -0.5 * np.square((value - self.mean) / self.sd) - np.log(self.sd * np.sqrt(2 * np.pi))
        return np.asarray(special.logsumexp(each, axis=0) - np.log(len(each)))

    def quantile(self, prob: float) -> Array:
        """By Newton's method, which falls back on halving a bracket."""
        each = self.mean + self.sd * special.ndtri(prob)
        low, high, point = each.min(axis=0), each.max(axis=0), np.median(each, axis=0)
        for _ in range(200):
            z = (point - self.mean) / self.sd
            miss = special.ndtr(z).mean(axis=0) - prob
            if (done := ~(np.abs(miss) > 1e-7 * min(prob, 1 - prob))).all():
                break
            low, high = np.where(miss < 0, point, low), np.where(miss < 0, high, point)
            newton = point - miss / np.maximum((_density(z) / self.sd).mean(axis=0), 1e-200)
            point = np.where(done, point, np.where((newton > low) & (newton < high), newton, (low + high) / 2))
        return np.asarray(point)

    def shortfall(self, prob: float) -> Array:
        """The mean beyond a quantile: below it, or above it for ``prob`` over a half."""
        side = 1 if prob <= 0.5 else -1
        z = side * (self.quantile(prob) - self.mean) / self.sd
        return np.asarray(
            (self.mean * special.ndtr(z) - side * self.sd * _density(z)).mean(axis=0) / min(prob, 1 - prob)
        )

    def crps(self, value: Array) -> Array:
        """E|X - value| - E|X - X'| / 2, the second from a few shuffles rather than from all pairs."""
        rng = np.random.default_rng(0)
        others = [rng.permutation(len(self.mean)) for _ in range(4)]
        apart = [_mean_distance(self.mean - self.mean[own], np.hypot(self.sd, self.sd[own])) for own in others]
        return np.asarray(_mean_distance(self.mean - value, self.sd).mean(axis=0) - 0.5 * np.mean(apart, axis=(0, 1)))

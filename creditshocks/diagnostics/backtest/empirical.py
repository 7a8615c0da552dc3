"""A predictive distribution that is known by a sample from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from creditshocks.arrays import Array, Vector
from creditshocks.structural.future.predictive import Predictive

# Every sample is stood for by so many of its own quantiles, so that samples of different sizes fit in one array.
_POINTS = 1000


@dataclass(frozen=True, eq=False)
class Empirical(Predictive):
    """Its quantiles are those of the ``samples``, listed by horizon and then by series.

    The other scores need a density, so each value is smoothed by a normal kernel, at Silverman's bandwidth.
    """

    samples: Sequence[Sequence[Vector]]

    @classmethod
    def of(cls, samples: Sequence[Sequence[Vector]]) -> "Empirical":
        evenly = (np.arange(_POINTS) + 0.5) / _POINTS
        points = np.array([[np.quantile(own, evenly, method="inverted_cdf") for own in row] for row in samples])
        widths = np.array([[_bandwidth(own) for own in row] for row in samples])
        mean = np.moveaxis(points, -1, 0)
        return cls(mean, np.broadcast_to(widths, mean.shape), samples)

    def quantile(self, prob: float) -> Array:
        return np.array([[np.quantile(own, prob) for own in row] for row in self.samples])


def _bandwidth(values: Vector) -> float:
    lower, upper = np.quantile(values, [0.25, 0.75])
    spread = min(values.std(), (upper - lower) / 1.34) or values.std()
    return float(0.9 * spread * min(len(values), _POINTS) ** -0.2 + 1e-100)

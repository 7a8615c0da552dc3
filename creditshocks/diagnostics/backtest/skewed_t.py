"""The skewed t of Azzalini and Capitanio (2003), fitted to four quantiles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from creditshocks.arrays import Array
from creditshocks.lazy import special, stats
from creditshocks.structural.future.predictive import Predictive

MATCHED = (0.05, 0.25, 0.75, 0.95)
# One degree of freedom would leave no mean to score.
_DEGREES = np.arange(2.0, 31.0)
# The shape is the tangent of one of these angles.
_ANGLES = np.linspace(-1.54, 1.54, 309)
# Consecutive Fibonacci numbers: the lattice's stride, and the number of normals in the mixture.
_STRIDE, _NORMALS = 2584, 4181


@cache
def _standard_quantiles() -> Array:
    """(degrees, angle, matched), where the shape is the angle's tangent."""
    points, table = np.sinh(np.linspace(-3.0, 3.0, 601)), []
    for degrees in _DEGREES:
        # The distribution function is Student's, less an integral over the angle.
        slopes = (1 + points**2 / (degrees * np.cos(_ANGLES)[:, None] ** 2)) ** (-degrees / 2)
        areas = (slopes.cumsum(axis=0) - slopes / 2) * (_ANGLES[1] - _ANGLES[0])
        below = special.stdtr(degrees, points) - (areas - areas[len(_ANGLES) // 2]) / np.pi
        table.append([np.interp(MATCHED, np.maximum.accumulate(own), points) for own in below])
    return np.array(table)


@dataclass(frozen=True, eq=False)
class SkewedT(Predictive):
    """A skewed t, held as a mixture of normals. Its density is exact, and its quantiles are those it was fitted to."""

    location: Array
    scale: Array
    shape: Array
    degrees: Array
    source: Callable[[float], Array]

    @classmethod
    def matching(cls, source: Callable[[float], Array]) -> "SkewedT":
        """The nearest by least squares. Quantiles that cross are sorted first."""
        wanted, table = np.sort([source(prob) for prob in MATCHED], axis=0), _standard_quantiles().reshape(-1, 4)
        centred = table - table.mean(axis=1, keepdims=True)
        products, squares = np.tensordot(centred, wanted, 1), np.square(centred).sum(axis=1)
        best = (products.T / np.sqrt(squares)).T.argmax(axis=0)
        scale = np.maximum(np.take_along_axis(products, best[None], 0)[0] / squares[best], 1e-12)
        location = wanted.mean(axis=0) - scale * table.mean(axis=1)[best]
        degrees, angle = _DEGREES[best // len(_ANGLES)], _ANGLES[best % len(_ANGLES)]
        # A Fibonacci lattice covers the half-normal and the chi-squared variable evenly.
        lattice = (np.arange(_NORMALS)[:, None] * [1, _STRIDE] % _NORMALS + 0.5) / _NORMALS
        half, chance = lattice.T.reshape(2, -1, *[1] * scale.ndim)
        spread = scale * np.sqrt(degrees / special.chdtri(degrees, chance))
        mean = location + spread * np.sin(angle) * special.ndtri(0.5 + half / 2)
        return cls(mean, spread * np.cos(angle), location, scale, np.tan(angle), degrees, source)

    def quantile(self, prob: float) -> Array:
        return self.source(prob)

    def log_density(self, value: Array) -> Array:
        z, degrees = (value - self.location) / self.scale, self.degrees
        tilt = stats.t.logcdf(self.shape * z * np.sqrt((degrees + 1) / (degrees + z * z)), degrees + 1)
        return np.asarray(np.log(2 / self.scale) + stats.t.logpdf(z, degrees) + tilt)

"""What every part of a model owns: its PyMC variables, their labels, and its stretch of a chain's state."""

from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from creditshocks.arrays import Array, Coords, Dims, Indices, Matrix, Values
from creditshocks.lazy import Tensor


class Weighting(NamedTuple):
    """What the other blocks see of the volatility."""

    # (time, layer): one over each date's scales.
    weights: Matrix
    # (regime or 1, equation, shock). It is empty unless each shock has a scale of its own.
    rotation: Array


class Block:
    """A part of a model, on its sample. The defaults are those of a part with no variables.

    ``dims`` has the variables that results are computed from, in the user's units, and ``prior_dims`` the other random
    variables, which ``fit(omit=...)`` may drop. ``length`` counts the block's numbers in a state.
    """

    dims: Dims = MappingProxyType({})
    prior_dims: Dims = MappingProxyType({})
    coords: Coords = MappingProxyType({})
    length = 0

    def variables(self) -> dict[str, Tensor]:
        """Create the variables in the current PyMC model, and return those of ``dims``."""
        return {}

    def read(self, parts: Matrix) -> dict[str, Array]:
        """(draw, ...) variables from (draw, length)."""
        return {}

    def write(self, values: Values, draws: int) -> Matrix:
        """The inverse of :meth:`read`, from the random variables alone."""
        return np.zeros((draws, 0))

    def check(self, values: Values) -> None:
        """Raise a ValueError if (chain, draw, ...) values from elsewhere cannot be draws."""

    def accepts(self, parts: Matrix) -> bool:
        """Whether a sweep can start from (rung, length) that came from a file."""
        return True

    def carried(self, earlier: Self, parts: Matrix, rows: Indices) -> Matrix:
        """A start like the (draw, length) ``parts`` of the same block on ``earlier`` dates, whose ``rows`` ours are."""
        return parts

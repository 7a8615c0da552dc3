"""Refusing, before any work, what would not fit in memory."""

import math
from collections.abc import Iterable

from creditshocks.compat import memory_limit
from creditshocks.data.arguments import positive_number
from creditshocks.errors import SpecificationError

_GIGABYTES_A_FLOAT = 8e-9
# A larger count would overflow a float.
_LARGEST_COUNT = 1e300


def check_size(shape: Iterable[int], advice: str, max_gb: float | None = None, what: str = "That result") -> None:
    """Refuse an array of floats above ``max_gb``, or above half the memory, since making it takes a copy."""
    sides = list(map(int, shape))
    gigabytes = _GIGABYTES_A_FLOAT * min(math.prod(sides), _LARGEST_COUNT)
    memory = 1e-9 * memory_limit()
    figure = f"{gigabytes:,.0f}" if 100 <= gigabytes < 1e12 else f"{gigabytes:.3g}"
    size = f"{what} would take {figure} GB ({' x '.join(map(str, sides))} numbers)"
    if max_gb is not None:
        advice = f"{advice}, use fewer draws with `thin`"
        if positive_number(max_gb, "max_gb") < gigabytes and max_gb < memory / 2:
            raise SpecificationError(f"{size}, and `max_gb` is {max_gb:g}. {advice}, or raise `max_gb`.")
    if gigabytes > memory / 2:
        raise SpecificationError(f"{size}, over half of the {memory:.3g} GB of memory here. {advice}.")
